"""Sets the forecasts of several runs side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.filters import RowFilter
from cohortcast.core.tidy import Table, all_rows, column_name_taken
from cohortcast.core.timeline import Timeline
from cohortcast.runs.fitted_run import FittedRun, forecast_again
from cohortcast_schemas import Quantity

RUN = "run"  # the column that tells the runs apart
MOST_COMPARED = 6  # Chosen: with the main run, as many as a chart has colours for


def why_not_comparable(main: FittedRun, other: FittedRun, table: str) -> str | None:
    """Say, in a clause about `other`, why its table cannot stand beside the main run's."""
    if table not in other.forecasts:
        return f"has no table {table}, but {listing(other.forecasts)}"
    keys = other.forecasts[table].keys
    main_keys = main.forecasts[table].keys
    if set(keys) != set(main_keys):
        return f"has the keys {listing(keys)} in {table}, and not {listing(main_keys)}"
    described = other.descriptions[table]
    main_described = main.descriptions[table]
    if not _measure_alike(described.quantity, main_described.quantity):
        return f"has {table} in another measure or scale: {described.unit}, and not {main_described.unit}"
    counts_by_step = described.quantity.subject == "change" or table == "deaths"
    if counts_by_step and _step(other) != _step(main):
        return f"counts {table} over steps of {_step(other)} years, and not {_step(main)}"
    return None


def require_comparable(main: FittedRun, others: Mapping[str, FittedRun], table: str) -> None:
    """Refuse runs whose figures would mislead in one column or on one axis."""
    for label, other in others.items():
        obstacle = why_not_comparable(main, other, table)
        if obstacle is not None:
            raise Invalid("not_comparable", f"The run {label} {obstacle}. Choose another `table`, or leave it out.")


def side_by_side(
    runs: Mapping[str, FittedRun], table: str, horizon: int | None, levels: Sequence[int], rows: RowFilter
) -> Table:
    """Give each run's rows in turn, under its label. The first run is the main one, and sets the default levels."""
    main = next(iter(runs.values()))
    require_comparable(main, runs, table)
    levels = levels or main.request.levels
    parts = {}
    for label, run in runs.items():
        stored = run.forecasts[table]
        filters = rows.for_table(table, stored.kinds, run.spellings)
        if run.is_stored(horizon, levels):
            parts[label] = stored.matching(filters)
        else:
            parts[label] = forecast_again(run.forecaster, run.request, table, horizon, levels, filters)
    return _stacked(parts)


def _step(run: FittedRun) -> int:
    """Give the years in one step of a run."""
    if "timeline" not in run.parameters:
        return run.series.description.step
    return Timeline.from_table(all_rows(run.parameters["timeline"])).step


def _measure_alike(one: Quantity, other: Quantity) -> bool:
    """Tell whether nothing that is known sets two quantities apart."""
    kinds = {one.kind, other.kind} - {"unknown"}
    subjects = {one.subject, other.subject} - {None}
    return one.scale == other.scale and len(kinds) <= 1 and len(subjects) <= 1


def _stacked(parts: Mapping[str, Table]) -> Table:
    """Join the runs' tables, with `run` as their first key. A column that a run lacks is empty in its rows."""
    tables = list(parts.values())
    if any(RUN in table for table in tables):
        raise column_name_taken(RUN)
    columns = {RUN: np.repeat(np.array(list(parts), dtype=object), [len(table) for table in tables])}
    for name in dict.fromkeys(name for table in tables for name in table.columns):
        columns[name] = _joined_column(tables, name)
    labels = dict.fromkeys(label for table in tables for label in table.labels)
    return Table.of(columns, keys=(RUN, *tables[0].keys), labels=tuple(labels))


def _joined_column(tables: Sequence[Table], name: str) -> NDArray[Any]:
    having = next(table for table in tables if name in table)
    empty = None if having[name].dtype == object else np.nan
    return np.concatenate([table[name] if name in table else np.full(len(table), empty) for table in tables])
