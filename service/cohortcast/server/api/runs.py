"""Defines the routes under /v1/runs."""

from typing import Annotated, Any
from uuid import UUID

from fastapi import APIRouter, Body, Path, Query, Request, Response
from pydantic import Field

from cohortcast.runs.comparison import MOST_COMPARED
from cohortcast.server.api.access import Caller
from cohortcast.server.api.context import Configured, Store
from cohortcast.server.api.contract import DOWNLOADS, NOT_MODIFIED, ONE_OBJECT, RESULT_ROUTE, documented, example
from cohortcast.server.api.etags import tagged_json
from cohortcast.server.api.idempotency import NewId
from cohortcast.server.api.routing import GuardedRoute, light
from cohortcast.server.api.table_answers import list_answer, table_answer
from cohortcast.server.api.table_parameters import Paging, TableParameters
from cohortcast.server.api.waiting import SubmittingRoute, Wait, after_waiting, queued_as
from cohortcast.server.settings import Settings
from cohortcast.server.store.database import Database
from cohortcast.server.workflows import demo, models, results, runs
from cohortcast.server.workflows.provenance import provenance
from cohortcast.server.workflows.replay import replay
from cohortcast.server.workflows.table_queries import Slice
from cohortcast_schemas import Provenance, Replay, Run, RunPage, RunRequest, common
from cohortcast_schemas.common import USUAL_PATHS, Horizon, Level, Name, PathCount, Text
from cohortcast_schemas.runs import RunStatus

router = APIRouter(prefix="/v1/runs", tags=["Runs"], route_class=GuardedRoute)
submissions = APIRouter(prefix="/v1/runs", tags=["Runs"], route_class=SubmittingRoute)

RunId = Annotated[UUID, Path(openapi_examples=example(str(demo.run_id("municipal_ar2"))))]
# The examples that cancel and delete use a run that no other example needs.
SpareRunId = Annotated[UUID, Path(openapi_examples=example(str(demo.run_id("cancelled"))))]
EXAMPLES: dict[str, Any] = {
    model.name: {"summary": model.name, "value": model.example} for model in models.describe_all()
}


class JobFilters(Paging):
    """Filters a list of runs or backtests."""

    series: Name | None = None
    status: RunStatus | None = None


class RunFilters(JobFilters):
    """Filters a list of runs by model too."""

    model: Name | None = None


class ResultParameters(TableParameters):
    """Asks for one of a run's tables."""

    table: Text | None = None
    """One of the run's `tables`; the first by default."""


class Comparing(common.Request):
    """Names the runs to set beside this one."""

    compare: list[UUID] = Field([], max_length=MOST_COMPARED)
    """Other runs, such as a high and a low variant. A table gains the column `run`; a chart uses their `note`."""


class ComparisonOrigin(Provenance):
    """Says where the figures of a comparison came from, for a download."""

    compared: list[Provenance]


class ForecastParameters(ResultParameters, Comparing):
    """Asks for a forecast table, perhaps at another horizon or other levels than the run's."""

    horizon: Horizon | None = None
    levels: list[Level] = Field([], max_length=20)


class PathsParameters(ResultParameters):
    """Asks for sample paths of a forecast table."""

    paths: PathCount = USUAL_PATHS
    """How many. A path is the same whatever else is asked for."""
    horizon: Horizon | None = None


@submissions.post(
    "",
    summary="Fit a model and forecast",
    status_code=201,
    response_model=Run,
    response_description="The run has ended; `status` says how.",
    responses={202: {"model": Run, "description": "The run is queued or running."}},
)
def start_run(
    body: Annotated[RunRequest, Body(openapi_examples=EXAMPLES)],
    database: Store,
    settings: Configured,
    new_id: NewId,
    user: Caller,
    wait: Wait = 0,
) -> Response:
    return queued_as("run", runs.submit(database, settings, body, user, new_id))


@router.get("", summary="List runs", response_model=RunPage, responses=DOWNLOADS)
def list_runs(asked: Annotated[RunFilters, Query()], database: Store, request: Request) -> Any:
    """Newest first."""
    window = asked.window(request)
    found, total = runs.search(
        database, asked.series, window.offset, window.limit, kind="run", model=asked.model, status=asked.status
    )
    views = [runs.view(run) for run in found]
    return list_answer(request, asked, "runs", Run, views, total)


@router.get("/{run_id}", summary="Follow a run", response_model=Run, responses=ONE_OBJECT)
@light
async def describe_run(run_id: RunId, database: Store, request: Request, wait: Wait = 0) -> Response:
    run = await after_waiting(database, "run", run_id, wait)
    return tagged_json(request, runs.view(run))


@router.get("/{run_id}/forecast", summary="Read the forecast", **RESULT_ROUTE)
def read_forecast(
    run_id: RunId,
    asked: Annotated[ForecastParameters, Query()],
    database: Store,
    settings: Configured,
    request: Request,
) -> Response:
    """Another `horizon` or other `levels` are computed from the stored parameters, with no new fit."""
    if asked.compare:
        return _comparison_answer(request, asked, database, settings, run_id)
    part = results.forecast(database, settings, run_id, asked.table, asked.horizon, asked.levels, asked.query(request))
    return _result_answer(request, asked, part, database, run_id, "forecast")


@router.get("/{run_id}/paths", summary="Read sample paths of the forecast", **RESULT_ROUTE)
def read_paths(
    run_id: RunId, asked: Annotated[PathsParameters, Query()], database: Store, settings: Configured, request: Request
) -> Response:
    """A row for each key, `path` and year. Sum or divide within a path, and then take quantiles over the paths."""
    query = asked.query(request)
    part = results.sample_paths(database, settings, run_id, asked.table, asked.horizon, asked.paths, query)
    return _result_answer(request, asked, part, database, run_id, "paths")


@router.get("/{run_id}/parameters", summary="Read the fitted parameters", **RESULT_ROUTE)
def read_parameters(
    run_id: RunId, asked: Annotated[ResultParameters, Query()], database: Store, request: Request
) -> Response:
    part = results.stored_table(database, run_id, "parameters", asked.table, asked.query(request))
    return _result_answer(request, asked, part, database, run_id, "parameters")


@router.get("/{run_id}/diagnostics", summary="Read the diagnostics", **RESULT_ROUTE)
def read_diagnostics(
    run_id: RunId, asked: Annotated[ResultParameters, Query()], database: Store, request: Request
) -> Response:
    part = results.stored_table(database, run_id, "diagnostics", asked.table, asked.query(request))
    return _result_answer(request, asked, part, database, run_id, "diagnostics")


@router.get(
    "/{run_id}/provenance",
    summary="Name the inputs, options and software behind a run",
    response_model=Provenance,
    responses=NOT_MODIFIED | documented(404, 409),
)
@light
def read_provenance(run_id: RunId, database: Store, request: Request) -> Response:
    return tagged_json(request, provenance(database, "run", run_id))


@router.post("/{run_id}/replay", summary="Recompute a run and compare", responses=documented(404, 409))
def replay_run(run_id: RunId, database: Store) -> Replay:
    """The stored run never changes."""
    return replay(database, "run", run_id)


@router.post("/{run_id}/cancel", summary="Cancel a run", responses=documented(404, 409))
@light
def cancel_run(run_id: SpareRunId, database: Store) -> Run:
    cancelled = runs.cancel(database, "run", run_id)
    return runs.view(cancelled)


@router.delete("/{run_id}", summary="Delete a run", status_code=204, responses=documented(404, 409))
def delete_run(run_id: SpareRunId, database: Store, user: Caller) -> None:
    runs.delete(database, "run", run_id, user)


def _result_answer(
    request: Request, asked: TableParameters, part: Slice, database: Database, run_id: UUID, section: str
) -> Response:
    """Answer with rows from one section of a run's result. A file that has room for it carries the provenance."""
    return table_answer(
        request, asked, part, file_stem=f"{run_id}-{section}", origin=lambda: provenance(database, "run", run_id)
    )


def _comparison_answer(
    request: Request, asked: ForecastParameters, database: Database, settings: Settings, run_id: UUID
) -> Response:
    run_ids = list(dict.fromkeys([run_id, *asked.compare]))
    query = asked.query(request)
    part = results.compared_forecasts(database, settings, run_ids, asked.table, asked.horizon, asked.levels, query)

    def origin() -> ComparisonOrigin:
        main, *compared = (provenance(database, "run", each) for each in run_ids)
        return ComparisonOrigin(**dict(main), compared=compared)

    return table_answer(request, asked, part, file_stem=f"{run_id}-comparison", origin=origin)
