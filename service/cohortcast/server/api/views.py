"""Routes that answer with a chart or a page."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response

from cohortcast.reports.chart_choice import ChartKind, ChartRequest
from cohortcast.reports.drawing import Chart
from cohortcast.server.api.access import credentials_of
from cohortcast.server.api.backtests import BacktestId
from cohortcast.server.api.context import Store
from cohortcast.server.api.problems import documented
from cohortcast.server.api.publications import EditionParameters, Published
from cohortcast.server.api.runs import RunId
from cohortcast.server.api.tables import BINARY, NOT_MODIFIED, Filters, accepted, tagged
from cohortcast.server.workflows import charts, keys, pages
from cohortcast_schemas.common import Name, Text

for_analysts, for_readers = APIRouter(), APIRouter()

PICTURES = {"svg": "image/svg+xml", "png": "image/png"}
# Even if some text escaped its quoting, it could run no script and load nothing.
CONFINED = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; "
    "base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
}


def _answering(content: dict[str, Any]) -> dict[str, Any]:
    return {"response_class": Response, "responses": {200: {"content": content}} | NOT_MODIFIED | documented(404, 409)}


CHART_ROUTE = _answering({PICTURES["svg"]: {"schema": {"type": "string"}}, PICTURES["png"]: BINARY})
REPORT_ROUTE = _answering({"text/html": {"schema": {"type": "string"}}})


class PictureParameters(Filters):
    format: Literal["svg", "png"] | None = None
    """SVG by default. The Accept header serves too."""

    def answer(self, request: Request, chart: Chart) -> Response:
        chosen = self.format or accepted(request, PICTURES)
        content = chart.render("png" if chosen == "png" else "svg")
        return tagged(request, content, PICTURES[chosen], CONFINED | {"Vary": "Accept"})


class ChartParameters(PictureParameters):
    kind: ChartKind | None = None
    """By default `ages` for a table with many ages, and otherwise `fan`."""
    table: Text | None = None
    """By default the shortest that the filters fit."""

    @property
    def chart_request(self) -> ChartRequest:
        return ChartRequest(self.kind, self.table, self.selection)


class EditionChartParameters(EditionParameters, ChartParameters):
    pass


def _page(request: Request, content: bytes) -> Response:
    return tagged(request, content, "text/html", CONFINED)


@for_analysts.get("/v1/runs/{run_id}/chart", tags=["Runs"], summary="Draw a run", **CHART_ROUTE)
def draw_run(run_id: RunId, asked: Annotated[ChartParameters, Query()], database: Store, request: Request) -> Response:
    return asked.answer(request, charts.run_chart(database, run_id, asked.chart_request))


@for_analysts.get("/v1/runs/{run_id}/report", tags=["Runs"], summary="Report a run on one page", **REPORT_ROUTE)
def report_run(run_id: RunId, asked: Annotated[Filters, Query()], database: Store, request: Request) -> Response:
    return _page(request, pages.run_report(database, run_id, asked.selection))


@for_analysts.get(
    "/v1/backtests/{backtest_id}/chart",
    tags=["Backtests"],
    summary="Draw errors and coverage by horizon",
    **CHART_ROUTE,
)
def draw_backtest(
    backtest_id: BacktestId, asked: Annotated[PictureParameters, Query()], database: Store, request: Request
) -> Response:
    return asked.answer(request, charts.backtest_chart(database, backtest_id, asked.selection))


@for_analysts.get(
    "/v1/backtests/{backtest_id}/report", tags=["Backtests"], summary="Report a backtest on one page", **REPORT_ROUTE
)
def report_backtest(
    backtest_id: BacktestId, asked: Annotated[Filters, Query()], database: Store, request: Request
) -> Response:
    return _page(request, pages.backtest_report(database, backtest_id, asked.selection))


@for_readers.get("/v1/publications/{name}/chart", tags=["Publications"], summary="Draw an edition", **CHART_ROUTE)
def draw_edition(
    name: Published, asked: Annotated[EditionChartParameters, Query()], database: Store, request: Request
) -> Response:
    return asked.answer(request, charts.edition_chart(database, name, asked.choice, asked.chart_request))


@for_readers.get("/", include_in_schema=False)
def index(database: Store, request: Request, q: Annotated[Text, Query()] = "") -> Response:
    with_drafts = keys.allows(database, credentials_of(request), keys.Role.analyst)
    return _page(request, pages.index(database, q, with_drafts=with_drafts))


@for_readers.get("/publications/{name}/places/{place:path}", include_in_schema=False)
def place_page(
    name: Name, place: Text, asked: Annotated[EditionParameters, Query()], database: Store, request: Request
) -> Response:
    return _page(request, pages.place(database, credentials_of(request), name, place, asked.choice, "../../../"))
