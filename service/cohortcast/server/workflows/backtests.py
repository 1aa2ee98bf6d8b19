"""Submit and read backtests. They are stored, queued, cancelled and replayed as runs are."""

from uuid import UUID

from cohortcast.backtesting.origins import plan, prepare_round, roles_of, stated_futures
from cohortcast.backtesting.scores import ScoreQuery, score_table
from cohortcast.server.settings import Settings
from cohortcast.server.store import tidy_tables
from cohortcast.server.store.database import Database
from cohortcast.server.store.runs import StoredRun
from cohortcast.server.workflows import runs
from cohortcast.server.workflows.inputs import find_inputs, load_inputs
from cohortcast.server.workflows.table_queries import Slice, TableQuery, filters_of
from cohortcast_schemas import Backtest, BacktestRequest


def submit(database: Database, settings: Settings, request: BacktestRequest, user: str, backtest_id: UUID) -> UUID:
    """The earliest origin has the least history, so it is checked at once."""
    with database.reading() as connection:
        if not runs.admit(connection, settings, backtest_id):
            return backtest_id
        inputs = find_inputs(connection, roles_of(request.candidates), request)
        loaded = load_inputs(connection, request, inputs)
    planned = plan(request, loaded)
    fits = len(planned.origins) * len(planned.candidates)
    runs.limit_rows(fits * len(prepare_round(planned, loaded, planned.origins[0]).outcomes), settings)
    return runs.enqueue(database, "backtest", planned, inputs, user, backtest_id, range(1, fits + 1))


def view(stored: StoredRun) -> Backtest:
    conditional = bool(stated_futures(BacktestRequest.model_validate(stored.request)))
    return Backtest(**runs.job_fields(stored, ("scores", "cells", "provenance")), conditional=conditional)


def scores(database: Database, backtest_id: UUID, asked: ScoreQuery, query: TableQuery) -> Slice:
    """Filters choose the cells to score; the page is of the scores."""
    with database.reading() as connection:
        backtest = runs.require_succeeded(connection, "backtest", backtest_id)
        stored = tidy_tables.describe(connection, backtest.tables["cells"]["cells"])
        cells = tidy_tables.load(connection, stored, filters_of("cells", stored.kinds, query))
    table = score_table(cells, BacktestRequest.model_validate(backtest.request), asked)
    return Slice(asked.table, table.take(query.rows), len(table))
