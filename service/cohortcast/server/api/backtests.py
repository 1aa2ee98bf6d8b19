"""Routes under /v1/backtests."""

from typing import Annotated, Any, Literal
from uuid import UUID

from fastapi import APIRouter, Body, Path, Query, Request, Response
from pydantic import Field

from cohortcast.backtesting.scores import ScoreQuery, ScoreTable
from cohortcast.server.api.access import Caller
from cohortcast.server.api.context import Configured, Store, Workers, example
from cohortcast.server.api.idempotency import NewId
from cohortcast.server.api.problems import documented
from cohortcast.server.api.runs import RESULT_ROUTE, JobFilters
from cohortcast.server.api.tables import (
    DOWNLOADS,
    NOT_MODIFIED,
    TableParameters,
    list_answer,
    table_answer,
    tagged_json,
)
from cohortcast.server.api.waiting import Wait, after_waiting, announce, submitted
from cohortcast.server.workflows import backtests, demo, results, runs
from cohortcast.server.workflows.provenance import provenance
from cohortcast.server.workflows.replay import replay
from cohortcast_schemas import Backtest, BacktestPage, BacktestRequest, Provenance, Replay
from cohortcast_schemas.common import Horizon, Text, Year

router = APIRouter(prefix="/v1/backtests", tags=["Backtests"])

BacktestId = Annotated[UUID, Path(openapi_examples=example(str(demo.run_id("backtest"))))]
SpareId = Annotated[UUID, Path(openapi_examples=example(str(demo.run_id("cancelled backtest"))))]


class CellFilters(TableParameters):
    FILTERS = (*TableParameters.FILTERS, "origin", "horizon")

    origin: list[Year] = []
    horizon: list[Horizon] = []


class CellParameters(CellFilters):
    table: Literal["cells", "fits", "left_out", "left_out_by_candidate"] = "cells"


class ScoreParameters(CellFilters):
    table: ScoreTable = "scores"
    by: list[Text] = []
    """`horizon`, `origin`, `year`, `size`, or any key or label."""
    discount: float = Field(0.85, gt=0, le=1)
    """The weight of each step against the one before, in the discounted errors and the ranks."""
    weighted: bool = True
    """False sets the backtest's `weights` aside."""


@router.post(
    "",
    summary="Compare models on a series' own past",
    status_code=201,
    response_description="The backtest has ended; `status` says how.",
    responses={202: {"model": Backtest, "description": "The backtest is queued or running."}},
)
async def start_backtest(
    body: Annotated[BacktestRequest, Body(openapi_examples=example(demo.BACKTEST))],
    database: Store,
    settings: Configured,
    workers: Workers,
    new_id: NewId,
    user: Caller,
    response: Response,
    wait: Wait = 0,
) -> Backtest:
    backtest_id = await submitted(lambda: backtests.submit(database, settings, body, user, new_id))
    workers.wake()
    return backtests.view(announce(response, await after_waiting(database, "backtest", backtest_id, wait)))


@router.get("", summary="List backtests", response_model=BacktestPage, responses=DOWNLOADS)
def list_backtests(asked: Annotated[JobFilters, Query()], database: Store, request: Request) -> Any:
    """Newest first."""
    found, total = runs.search(database, asked.series, *asked.window(request), kind="backtest", status=asked.status)
    return list_answer(request, asked, "backtests", Backtest, [backtests.view(stored) for stored in found], total)


@router.get(
    "/{backtest_id}", summary="Follow a backtest", response_model=Backtest, responses=NOT_MODIFIED | documented(404)
)
async def describe_backtest(backtest_id: BacktestId, database: Store, request: Request, wait: Wait = 0) -> Response:
    return tagged_json(request, backtests.view(await after_waiting(database, "backtest", backtest_id, wait)))


@router.get("/{backtest_id}/scores", summary="Score the candidates", **RESULT_ROUTE)
def read_scores(
    backtest_id: BacktestId, asked: Annotated[ScoreParameters, Query()], database: Store, request: Request
) -> Response:
    """A row for each candidate and group. Filters choose the cells that are scored."""
    wanted = ScoreQuery(asked.table, asked.by, asked.discount, asked.weighted)
    return table_answer(
        request,
        asked,
        backtests.scores(database, backtest_id, wanted, asked.query(request)),
        str(backtest_id),
        lambda: provenance(database, "backtest", backtest_id),
    )


@router.get("/{backtest_id}/cells", summary="Read each forecast beside what happened", **RESULT_ROUTE)
def read_cells(
    backtest_id: BacktestId, asked: Annotated[CellParameters, Query()], database: Store, request: Request
) -> Response:
    part = results.stored_table(database, backtest_id, "cells", asked.table, asked.query(request), "backtest")
    return table_answer(request, asked, part, str(backtest_id), lambda: provenance(database, "backtest", backtest_id))


@router.get(
    "/{backtest_id}/provenance",
    summary="Name the inputs, candidates and software behind a backtest",
    response_model=Provenance,
    responses=NOT_MODIFIED | documented(404, 409),
)
def read_backtest_provenance(backtest_id: BacktestId, database: Store, request: Request) -> Response:
    return tagged_json(request, provenance(database, "backtest", backtest_id))


@router.post("/{backtest_id}/replay", summary="Recompute a backtest and compare", responses=documented(404, 409))
def replay_backtest(backtest_id: BacktestId, database: Store) -> Replay:
    return replay(database, "backtest", backtest_id)


@router.post("/{backtest_id}/cancel", summary="Cancel a backtest", responses=documented(404, 409))
def cancel_backtest(backtest_id: SpareId, database: Store) -> Backtest:
    return backtests.view(runs.cancel(database, "backtest", backtest_id))


@router.delete("/{backtest_id}", summary="Delete a backtest", status_code=204, responses=documented(404))
def delete_backtest(backtest_id: SpareId, database: Store) -> None:
    runs.delete(database, "backtest", backtest_id)
