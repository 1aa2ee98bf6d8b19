"""Submit and read backtests. They are stored, queued, cancelled and replayed as runs are."""

from uuid import UUID

from cohortcast.backtesting.candidates import roles_of, stated_futures
from cohortcast.backtesting.computation import trial_count
from cohortcast.backtesting.origins import prepare_origin
from cohortcast.backtesting.plan import plan_backtest
from cohortcast.backtesting.scores import ScoreQuery, score_table
from cohortcast.runs.fitted_run import gather, main_series
from cohortcast.server.settings import Settings
from cohortcast.server.store.database import Database
from cohortcast.server.store.runs import StoredRun
from cohortcast.server.workflows import runs
from cohortcast.server.workflows.sources import find_inputs, sources_of, spellings_of
from cohortcast.server.workflows.table_queries import Slice, StoredRows, TableQuery
from cohortcast_schemas import Backtest, BacktestRequest


def submit(database: Database, settings: Settings, request: BacktestRequest, user: str, backtest_id: UUID) -> UUID:
    """Check a backtest against its data, and queue a task for each of its trials."""
    roles = roles_of(request.candidates)
    with database.reading() as connection:
        if not runs.admit(connection, settings, backtest_id):
            return backtest_id
        inputs = find_inputs(connection, roles, request)
        sources = sources_of(connection, inputs)
        gathered = gather(request, sources, roles)
    planned = plan_backtest(request, gathered, main_series(sources).description.reading.spellings)
    # The earliest origin has the least history, so it is the one to check at once.
    earliest = prepare_origin(planned, gathered, planned.origins[0])
    trials = trial_count(planned)
    runs.limit_rows(trials * len(earliest.outcomes), settings)
    return runs.enqueue(database, "backtest", planned, inputs, user, backtest_id, parts=range(1, trials + 1))


def view(stored: StoredRun) -> Backtest:
    """Describe a backtest as the API shows it."""
    conditional = bool(stated_futures(stored.backtest_request))
    return Backtest(**runs.job_fields(stored, ("scores", "cells", "provenance")), conditional=conditional)


def scores(database: Database, backtest_id: UUID, asked: ScoreQuery, query: TableQuery) -> Slice:
    """Score the cells that the query's filters keep. Its page is one of the scores."""
    with database.reading() as connection:
        backtest = runs.require_succeeded(connection, "backtest", backtest_id)
        stored = StoredRows(connection, backtest.tables["cells"]["cells"])
        cells = stored.matching(query.for_table("cells", stored.kinds, spellings_of(connection, backtest)))
    table = score_table(cells, backtest.backtest_request, asked)
    return Slice(asked.table, table.take(query.page), len(table))
