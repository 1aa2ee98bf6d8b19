"""Reads the input `regressors`, and lays its columns out beside each key of the series."""

import json
from collections.abc import Mapping
from typing import NamedTuple, NoReturn, Self, get_args

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.flags import naming
from cohortcast.core.inputs import alignment_notices
from cohortcast.core.keyed_tables import key_count, key_tuples
from cohortcast.core.notices import notice
from cohortcast.core.roles import Role
from cohortcast.core.tidy import YEAR, Table
from cohortcast.core.timeline import Timeline
from cohortcast.models.arima.parameters import StoredRegressors
from cohortcast.models.panel import Panel
from cohortcast.stats.arrays import Bools, Floats, Ints, any_in_row
from cohortcast_schemas import Notice
from cohortcast_schemas.common import MAX_HORIZON
from cohortcast_schemas.options.time_series import REGRESSOR_PREFIX
from cohortcast_schemas.quantities import QuantityKind

REGRESSORS = Role(
    name="regressors",
    description="Further columns that explain the series, for every year of its history and up to the horizon.",
    kinds=get_args(QuantityKind),
    by_age=False,
    takes_run=True,
)
MOST_REGRESSORS = 20  # Chosen: yearly series cannot bear more, and a fit's cost grows with their square


class Regressors(NamedTuple):
    """The regressors of some keys, over the history and any steps after it."""

    terms: list[str]
    values: Floats  # (key, regressor, year); 0 in a year where the key itself has no value
    sizes: Floats  # (key, regressor): the largest value in the history, by which the fit divides to be free of units

    @classmethod
    def of(cls, stored: StoredRegressors | None, keys: Table, history: Floats, horizon: int) -> Self:
        """Lay the stored columns out for these keys, whose own values are `history` (key, year)."""
        past_steps = history.shape[1]
        steps = past_steps + horizon
        if stored is None:
            return cls([], np.zeros((len(history), 0, steps)), np.ones((len(history), 0)))
        if steps > len(stored.year):
            reach = len(stored.year) - past_steps
            raise Invalid(
                "input_mismatch",
                f"The input regressors reaches to {stored.year[-1]}, and the forecast needs it in every year. Ask "
                f"for a horizon of {reach} at most, or make a new run with regressors that go further.",
            )
        values = np.stack(list(stored.columns.values()), axis=1)[_positions(keys, stored.keys), :, :steps]
        past = values[..., :past_steps]
        np.copyto(past, 0.0, where=np.isnan(history)[:, np.newaxis])
        sizes = np.abs(past).max(axis=-1)
        return cls(list(stored.columns), values, np.where(sizes > 0, sizes, 1.0))

    def take(self, rows: Ints) -> Self:
        return self._replace(values=self.values[rows], sizes=self.sizes[rows])


def read_regressors(data: Data, panel: Panel) -> StoredRegressors | None:
    """Give the input's figures for the panel's keys, as far ahead as all have them. Refuse it if any are lacking."""
    given = data.inputs.get(REGRESSORS.name)
    if given is None:
        return None
    shared_keys = _shared_keys(given.table, panel.keys)
    first_rows = given.table.first_rows().only(shared_keys)
    positions = _positions(panel.keys, first_rows)
    if (positions < 0).any():
        _refuse(
            f"has no rows for some keys of the series.{naming(panel.keys, positions < 0)} Add them, or leave those "
            "keys out of the run with `where_not`."
        )

    keys = first_rows.take(np.unique(positions))
    years = np.concatenate([panel.timeline.years, panel.timeline.future(MAX_HORIZON)])
    years = years[years <= max(given.table[YEAR].max(), panel.timeline.future(1)[0])]
    columns = {column: _figures(given, column, keys, years) for column in _columns_used(given)}
    _require_history(columns, _positions(panel.keys, keys), panel)
    steps = len(panel.timeline.years) + _steps_ahead(columns, keys, panel.timeline, data)
    return StoredRegressors(
        keys=keys,
        year=years[:steps],
        columns={REGRESSOR_PREFIX + column: figures[:, :steps] for column, figures in columns.items()},
    )


def regressor_notices(data: Data, panel: Panel, is_dropped: Mapping[str, Bools]) -> list[Notice]:
    """Say how the input was taken. `is_dropped` marks, by term, the fitted keys that could not identify it."""
    given = data.inputs.get(REGRESSORS.name)
    if given is None:
        return []
    message = (
        f"The future values of the regressors ({listing(_columns_used(given))}) are taken as certain, so the "
        "intervals leave out any error in them."
    )
    if given.upstream is not None:
        message += f" After {given.upstream.timeline.last_year} they are the central forecast of the input's run."
    warnings = [notice("future_assumed", message)]

    shared_keys = _shared_keys(given.table, panel.keys)
    borrowed = [f"{key} {given.table[key][0]}" for key in given.table.keys if key not in shared_keys]
    if borrowed:
        warnings += alignment_notices(REGRESSORS, [f"it is of {listing(borrowed)}, and was used as it stands"])

    for term, mask in is_dropped.items():
        if mask.any():
            message = (
                f"The regressor {term.removeprefix(REGRESSOR_PREFIX)} has no effect on the forecast: in the years "
                "fitted it never changes, or only repeats the trend or other regressors. Leave it out of the "
                f'input, or state its effect per unit, as in "fixed": {json.dumps({term: 0.5}, ensure_ascii=False)}.'
            )
            warnings.append(notice("term_dropped", message + naming(panel.keys, mask)))
    return warnings


def _refuse(predicate: str) -> NoReturn:
    raise Invalid("input_mismatch", f"The input regressors {predicate}")


def _columns_used(given: Data) -> list[str]:
    """List the value column that the input names, or else all that it has."""
    columns = [given.value] if given.value else given.table.values
    remedy = 'Name one, as in "regressors": {"series": ..., "value": ...}, or upload only the columns that you need.'
    if len(columns) > MOST_REGRESSORS:
        _refuse(f"has {len(columns)} value columns, and a run takes up to {MOST_REGRESSORS}. {remedy}")
    for column in columns:
        if f"{column}_se" in columns:
            _refuse(f"has the column {column}_se, whose name is that of the standard error of {column}. {remedy}")
    return columns


def _shared_keys(table: Table, ours: Table) -> list[str]:
    """List the keys by which the input is matched. Under any other it must be one population, such as the nation."""
    shared = []
    for key in table.keys:
        labels = list(dict.fromkeys(table[key]))
        if key in ours.keys and (len(labels) > 1 or labels[0] in ours[key]):
            shared.append(key)
        elif len(labels) > 1:
            choice = json.dumps({key: labels[:1]}, ensure_ascii=False)
            _refuse(
                f'differs by {key}, which is no key of the series. Choose one: give the input "where": {choice}, or, '
                "if it is a run, name a `table` without that key. To use several, upload them as columns."
            )
    return shared


def _positions(rows: Table, among: Table) -> Ints:
    """Find each row's key among some distinct ones, which may have fewer columns. It is -1 where there is none."""
    if not among.keys:
        return np.zeros(key_count(rows), dtype=np.int64)
    known = {key: position for position, key in enumerate(key_tuples(among, among.keys))}
    return np.array([known.get(key, -1) for key in key_tuples(rows, among.keys)], dtype=np.int64)


def _figures(given: Data, column: str, keys: Table, years: Ints) -> Floats:
    """Lay one column out as (key, year). A run gives what it observed, and then its forecast."""
    figures = _spread(given.table, column, keys, years)
    if given.upstream is None:
        return figures
    try:
        history = given.upstream.history
    except KeyError:
        _refuse("is a table that has no history to fit. Name another `table` of that run.")
    # The history may hold other populations than the one that was forecast.
    lone_keys = {key: [given.table[key][0]] for key in given.table.keys if key not in keys.keys}
    observed = _spread(history.matching(lone_keys), "actual", keys, years)
    return np.where(years > given.upstream.timeline.last_year, figures, observed)


def _spread(table: Table, column: str, keys: Table, years: Ints) -> Floats:
    figures = np.full((key_count(keys), len(years)), np.nan)
    rows = _positions(table.first_rows(), keys)[table.key_numbers()]
    is_used = (rows >= 0) & np.isin(table[YEAR], years)
    figures[rows[is_used], np.searchsorted(years, table[YEAR][is_used])] = table[column][is_used]
    return figures


def _require_history(columns: Mapping[str, Floats], positions: Ints, panel: Panel) -> None:
    """Refuse a regressor that lacks a year in which its key has a value."""
    years = panel.timeline.years
    for column, figures in columns.items():
        is_lacking = np.isnan(figures[positions, : len(years)]) & ~np.isnan(panel.values)
        if not is_lacking.any():
            continue
        lacking_years = years[is_lacking.any(axis=0)]
        remedy = "Fill those years in"
        if lacking_years[-1] < years[-1]:
            remedy += f", or set from_year to {lacking_years[-1] + panel.timeline.step}"
        _refuse(
            f"has no {column} for {listing(lacking_years)}, where the series has a value."
            f"{naming(panel.keys, any_in_row(is_lacking))} {remedy}."
        )


def _steps_ahead(columns: Mapping[str, Floats], keys: Table, timeline: Timeline, data: Data) -> int:
    """Count the steps after the history that every regressor has without a break. Refuse fewer than the horizon."""
    future = np.stack(list(columns.values()))[..., len(timeline.years) :]
    is_lacking = np.pad(np.isnan(future), ((0, 0), (0, 0), (0, 1)), constant_values=True)  # (column, key, step)
    reach = int(is_lacking.any(axis=(0, 1)).argmax())
    if reach >= data.horizon:
        return reach

    years = timeline.future(data.horizon)
    lacking_columns = [column for column, mask in zip(columns, is_lacking, strict=True) if mask[:, reach].any()]
    is_run = data.inputs[REGRESSORS.name].upstream is not None
    remedy = "Make its run again with a longer horizon" if is_run else "Add the values that you expect"
    if data.at_origin:
        remedy += f", or set to_year to {years[reach] - timeline.step}, with earlier origins"
    elif reach > 0:
        remedy += f", or set horizon to {reach}"
    return _refuse(
        f"must reach to the horizon, {years[-1]}, but has no {listing(lacking_columns)} for {years[reach]}."
        f"{naming(keys, any_in_row(is_lacking[..., reach].T))} {remedy}."
    )
