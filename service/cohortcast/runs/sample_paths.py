"""Lays a run's sample paths out as a tidy table."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.filters import RowFilter
from cohortcast.core.forecast_tables import FORECAST
from cohortcast.core.keyed_tables import by_year, crossed, key_count
from cohortcast.core.paths import QUANTILE_LEVELS, Paths, paths_within_bounds
from cohortcast.core.tidy import FLAGS, YEAR, Filters, Table, column_name_taken, row_order
from cohortcast.models.base import ForecastRequest
from cohortcast.runs.fitted_run import FittedRun, choose_table, settled_horizon
from cohortcast.runs.forecaster import Forecaster
from cohortcast.stats.arrays import Ints
from cohortcast_schemas.common import MOST_PATHS

PATH = "path"
VALUE = "value"
WITHIN_BOUNDS = "within_bounds"


@dataclass(frozen=True, kw_only=True)
class PathsRequest:
    """What is asked of a run's paths. It needs the run's tables no more."""

    forecaster: Forecaster
    table: str
    horizon: int
    count: int
    filters: Filters
    most_rows: int  # that the answer can have

    @classmethod
    def of(cls, run: FittedRun, table: str | None, horizon: int | None, count: int, rows: RowFilter) -> Self:
        """Check a request against the run's tables."""
        name = choose_table(table, run.forecasts, "forecast")
        stored = run.forecasts[name]
        if FORECAST not in stored.kinds:
            others = listing(other for other, source in run.forecasts.items() if FORECAST in source.kinds)
            raise Invalid("unknown_table", f"The table {name} has no sample paths. Choose from: {others}.")
        for column in (PATH, VALUE):
            if column in stored.kinds:
                raise column_name_taken(column)

        horizon = settled_horizon(run.forecaster, run.request, horizon)
        kinds = {column: kind for column, kind in stored.kinds.items() if column not in ("model_used", FLAGS)}
        filters = rows.for_table(name, kinds, run.spellings)
        of_keys = stored.matching({column: values for column, values in filters.items() if column != YEAR})
        own_horizon = run.request.horizon or 1
        rows_per_path = len(of_keys) * horizon // own_horizon
        if YEAR in filters:
            rows_per_path = min(rows_per_path, len(of_keys.key_starts()) * len(filters[YEAR]))
        return cls(
            forecaster=run.forecaster,
            table=name,
            horizon=horizon,
            count=count,
            filters=filters,
            most_rows=rows_per_path * count,
        )


def paths_table(asked: PathsRequest) -> Table:
    """Give a row for each key, path and year. A path is the same whatever else is asked for."""
    paths, flag = _drawn(asked)
    rows = _wanted_keys(paths.keys, asked.filters)
    is_wanted_year = np.isin(paths.years, np.array(asked.filters.get(YEAR, paths.years)))
    drawn_rows = rows if len(rows) else np.array([0])  # even an empty table has its columns
    draws = paths.first_draws(drawn_rows, is_wanted_year, asked.count)
    if draws.shape[2] < asked.count:
        raise Invalid(
            "invalid_parameter",
            f"The run has {draws.shape[2]} paths. Ask for no more, or run it again with a higher option `paths`.",
        )

    keys = crossed(paths.keys.take(drawn_rows), PATH, map(str, range(1, asked.count + 1)))
    values = draws.swapaxes(1, 2).reshape(len(keys), draws.shape[1])
    columns = {VALUE: np.where(np.isfinite(values), values, np.nan), FLAGS: np.array(flag, dtype=object)}
    table = by_year(keys, paths.years[is_wanted_year], columns)
    return table if len(rows) else table.take(slice(0))


def _drawn(asked: PathsRequest) -> tuple[Paths, str]:
    """Give the model's own paths, or else paths within the bounds and the flag that says so."""
    forecaster = asked.forecaster
    request = ForecastRequest(asked.horizon, (), forecaster.seed, asked.table, forecaster.upstream, asked.filters)
    paths = forecaster.model.sample_paths(forecaster.fit, forecaster.options, request, MOST_PATHS)
    if paths is not None:
        return paths, ""
    bounds = forecaster.table(asked.table, asked.horizon, QUANTILE_LEVELS)
    return paths_within_bounds(bounds, forecaster.seed, MOST_PATHS), WITHIN_BOUNDS


def _wanted_keys(keys: Table, filters: Filters) -> Ints:
    """Find the keys that pass the filters, in the order of every other table."""
    if not keys.columns:
        return np.arange(key_count(keys))
    in_order = row_order(replace(keys, arrays={**keys.arrays, YEAR: np.zeros(len(keys), dtype=np.int64)}))
    is_wanted = keys.matches({column: values for column, values in filters.items() if column != YEAR})
    return np.asarray(in_order[is_wanted[in_order]])
