"""Read a run's result: its stored tables, or its forecast for another horizon or other levels."""

from collections.abc import Sequence
from uuid import UUID

from cohortcast.runs.comparison import side_by_side
from cohortcast.runs.fitted_run import FittedRun, choose_table, forecast_again
from cohortcast.runs.sample_paths import PathsRequest, paths_table
from cohortcast.server.settings import Settings
from cohortcast.server.store.database import Database
from cohortcast.server.store.runs import Kind
from cohortcast.server.workflows.comparisons import variants_of
from cohortcast.server.workflows.runs import limit_rows, require_succeeded
from cohortcast.server.workflows.sources import fitted_run, spellings_of
from cohortcast.server.workflows.table_queries import Slice, StoredRows, TableQuery, slice_stored


def stored_table(
    database: Database, run_id: UUID, section: str, name: str | None, query: TableQuery, kind: Kind = "run"
) -> Slice:
    """Read a table of one section as it was stored."""
    with database.reading() as connection:
        run = require_succeeded(connection, kind, run_id)
        name = choose_table(name, run.tables[section], section)
        rows = StoredRows(connection, run.tables[section][name])
        return slice_stored(name, rows, query, spellings_of(connection, run))


def forecast(
    database: Database,
    settings: Settings,
    run_id: UUID,
    name: str | None,
    horizon: int | None,
    levels: Sequence[int],
    query: TableQuery,
) -> Slice:
    """Read the stored forecast, or compute another horizon or other levels from the stored parameters."""
    with database.reading() as connection:
        run = require_succeeded(connection, "run", run_id)
        fitted = fitted_run(connection, run)
        name = choose_table(name, fitted.forecasts, "forecast")
        stored = StoredRows(connection, run.tables["forecast"][name])
        if fitted.is_stored(horizon, levels):
            return slice_stored(name, stored, query, fitted.spellings)
        limit_rows(_rows_at(fitted, name, horizon), settings)
        filters = query.for_table(name, stored.kinds, fitted.spellings)
        forecaster = fitted.forecaster
    table = forecast_again(forecaster, fitted.request, name, horizon, levels, filters)
    return Slice(name, table.take(query.page), len(table))


def sample_paths(
    database: Database,
    settings: Settings,
    run_id: UUID,
    name: str | None,
    horizon: int | None,
    count: int,
    query: TableQuery,
) -> Slice:
    """Draw sample paths from the stored parameters."""
    with database.reading() as connection:
        fitted = fitted_run(connection, require_succeeded(connection, "run", run_id))
        asked = PathsRequest.of(fitted, name, horizon, count, query)
    limit_rows(asked.most_rows, settings, "Ask for fewer `paths`, filter by `year` or a key")
    table = paths_table(asked)
    return Slice(asked.table, table.take(query.page), len(table))


def compared_forecasts(
    database: Database,
    settings: Settings,
    run_ids: Sequence[UUID],
    name: str | None,
    horizon: int | None,
    levels: Sequence[int],
    query: TableQuery,
) -> Slice:
    """Read one table of several runs, the main one first, with their ids in the column `run`."""
    main_id, *compared = run_ids
    with database.reading() as connection:
        runs = {str(variant.stored.id): variant.fitted for variant in variants_of(connection, main_id, compared)}
        name = choose_table(name, runs[str(main_id)].forecasts, "forecast")
        limit_rows(sum(_rows_at(run, name, horizon) for run in runs.values() if name in run.forecasts), settings)
        table = side_by_side(runs, name, horizon, levels, query)
    return Slice(name, table.take(query.page), len(table))


def _rows_at(run: FittedRun, name: str, horizon: int | None) -> int:
    """Count the rows that a table has at a horizon, or at the run's own."""
    own_horizon = run.request.horizon or 1
    return run.forecasts[name].row_count * (horizon or own_horizon) // own_horizon
