"""What each candidate gets to see at one origin, and what happened afterwards."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cohortcast.backtesting.candidates import inputs_with_future, leader
from cohortcast.backtesting.origin_options import options_within
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.keyed_tables import key_tuples
from cohortcast.core.tidy import YEAR, Table
from cohortcast.core.timeline import Timeline
from cohortcast.models.arima.regressors import REGRESSORS
from cohortcast.models.base import Model
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.models.municipal.history import BREAKDOWNS
from cohortcast.runs.interventions import is_automatic, with_findings
from cohortcast.runs.unusual_years.search import find_unusual_years
from cohortcast.runs.years import series_within_years, within_years
from cohortcast.stats.arrays import Ints
from cohortcast_schemas import BacktestRequest, Candidate, Quantity
from cohortcast_schemas.options.base import ModelOptions


@dataclass(frozen=True)
class Trial:
    """One candidate at one origin, ready to be fitted."""

    label: str
    model: Model[Any, Any]
    data: Data
    options: ModelOptions
    table: str


@dataclass(frozen=True)
class Origin:
    """Everything at one origin."""

    year: int
    years_scored: Ints
    past: Table  # what had been observed by the origin
    outcomes: Table  # what was observed in the years scored
    trials: list[Trial]


@dataclass(frozen=True)
class _Window:
    """The years that a fit sees, and those that it is scored on."""

    first: int
    origin: int
    step: int
    scored: Ints

    def history(self, gathered: Data, model: Model[Any, Any]) -> Data:
        """Cut the data at the origin."""
        data = within_years(gathered, model, self.first, self.origin)
        timeline = Timeline.of(data.table[YEAR])
        steps_otherwise = timeline.step != self.step and len(timeline.years) > 1
        if timeline.last_year != self.origin or steps_otherwise:
            raise Invalid(
                "unsuitable_origins", "It has no value, or the years before it step differently. Name other `origins`."
            )
        return replace(data, horizon=len(self.scored), at_origin=True)


def prepare_origin(request: BacktestRequest, gathered: Data, year: int) -> Origin:
    """Check every candidate of a planned request at one origin."""
    leading = leader(request)
    model = CATALOGUE[leading.model]
    gathered = _summed_once(request, replace(gathered, value=request.value), model)
    window = _window(request, gathered, model, year)
    if request.complete:
        gathered = _complete_keys(request, gathered, window, model)

    with _blaming(leading, year):
        history = window.history(gathered, model)
        options = model.check(history, options_within(leading.typed_options(), history))
        past = _observed(request, model, history, options)
    leading_trial = Trial(str(leading.label), model, history, options, str(request.table))
    trials = []
    for candidate in request.candidates:
        with _blaming(candidate, year):
            trials.append(_trial(request, candidate, gathered, window, past, leading_trial))
    with _blaming(leading, year):
        to_the_end = within_years(gathered, model, window.first, int(window.scored[-1]))
        observed = _observed(request, model, to_the_end, options)

    _check_weights(request, observed)
    _check_score_where(request, observed)
    return Origin(year, window.scored, past, observed.take(observed[YEAR] > year), trials)


def _summed_once(request: BacktestRequest, gathered: Data, leading: Model[Any, Any]) -> Data:
    """Sum the sexes and ages now if no candidate needs them, so that `complete` judges places and not their parts."""
    models = [CATALOGUE[candidate.model] for candidate in request.candidates]
    if leading.keys_summed_first and all(model.keys_summed_first or model.takes_any_values for model in models):
        return series_within_years(gathered, leading, request.from_year, request.to_year)
    return gathered


@contextmanager
def _blaming(candidate: Candidate, origin: int) -> Iterator[None]:
    """Say which candidate and origin a refusal is about."""
    try:
        yield
    except Invalid as refusal:
        raise Invalid(refusal.code, f"{candidate.label} at the origin {origin}: {refusal.detail}") from None


def _window(request: BacktestRequest, gathered: Data, model: Model[Any, Any], origin: int) -> _Window:
    assert request.from_year and request.to_year and request.horizon
    step = Timeline.of(within_years(gathered, model, request.from_year, request.to_year).table[YEAR]).step
    first = request.from_year
    if request.window:
        first = max(first, origin - step * (request.window - 1))
    last_scored = min(origin + step * request.horizon, request.to_year)
    return _Window(first=first, origin=origin, step=step, scored=np.arange(origin + step, last_scored + 1, step))


def _complete_keys(request: BacktestRequest, data: Data, window: _Window, leading: Model[Any, Any]) -> Data:
    """Keep the keys that are above 0 in every year of the window and the horizon.

    A model for places keeps or loses a place whole. Without its empty ages, a place would have other totals.
    """
    years = np.arange(window.first, window.scored[-1] + 1, window.step)
    key_numbers = data.table.key_numbers()
    if "places" in leading.forecast_tables:
        key_numbers = _place_numbers(data.table)
    is_positive = np.isin(data.table[YEAR], years) & (data.table[data.column] > 0)
    has_people = np.zeros((key_numbers.max() + 1, len(years)), dtype=bool)
    has_people[key_numbers[is_positive], np.searchsorted(years, data.table[YEAR][is_positive])] = True
    is_complete = np.asarray(has_people.all(axis=1))
    if not is_complete.any():
        raise Invalid("no_rows", f"No key is above 0 in every year from {years[0]} to {years[-1]}. Remove `complete`.")
    # A regressor is matched to each key, and is no sum of them.
    stated = [name for name in inputs_with_future(request) if name != REGRESSORS.name]
    if stated and not is_complete.all():
        raise Invalid(
            "unsuitable_options",
            f"At the origin {window.origin}, `complete` drops keys that the input {stated[0]} still counts. "
            "Remove one.",
        )
    return replace(data, table=data.table.take(is_complete[key_numbers]))


def _place_numbers(table: Table) -> Ints:
    """Give each row the number of its place, whatever its sex and age."""
    place_keys = [key for key in table.keys if key not in BREAKDOWNS]
    numbers: dict[tuple[str, ...], int] = {}
    of_keys = [numbers.setdefault(place, len(numbers)) for place in key_tuples(table.first_rows(), place_keys)]
    return np.asarray(np.array(of_keys)[table.key_numbers()])


def _observed(request: BacktestRequest, model: Model[Any, Any], data: Data, options: ModelOptions) -> Table:
    tables = model.observe(data, options)
    if request.table not in tables:
        raise Invalid(
            "unknown_table",
            f"The series gives nothing to score {request.table} against. Choose from: {listing(tables)}.",
        )
    return tables[str(request.table)]


def _trial(
    request: BacktestRequest, candidate: Candidate, gathered: Data, window: _Window, past: Table, leading: Trial
) -> Trial:
    model = CATALOGUE[candidate.model]
    fits_observed_table = model.takes_any_values and not leading.model.takes_any_values
    if fits_observed_table:
        _require_observed_past(past, leading)
        inputs = {name: given for name, given in gathered.inputs.items() if name in model.roles}
        data = replace(_as_series(past, len(window.scored)), inputs=inputs, at_origin=True)
        table = model.forecast_tables[0]
    else:
        data = window.history(gathered, model)
        table = str(request.table)

    stated = candidate.typed_options()
    options = options_within(stated, data)
    trial = Trial(str(candidate.label), model, data, model.check(data, options), table)
    if not is_automatic(stated):
        return trial
    # An observed table does not say what it measures, so its unusual years are those of the data behind it.
    searched = leading if fits_observed_table else trial
    findings = find_unusual_years(searched.model, searched.data, searched.options)
    return replace(trial, options=with_findings(model, data, options, findings).options)


def _require_observed_past(past: Table, leading: Trial) -> None:
    if np.isnan(past["actual"]).all():
        raise Invalid(
            "too_few_years",
            f"The years up to then give no figure of {leading.table} to carry forward. Name only "
            f"{leading.model.name} under `candidates`, or give more years before the origin.",
        )


def _as_series(observed: Table, horizon: int) -> Data:
    """Offer an observed table to a model for any values. Every such table counts or rates something."""
    table = observed.only([*observed.keys, *observed.labels, YEAR]).beside({"observed_count": observed["actual"]})
    quantities = {"observed_count": Quantity(kind="count", basis="model")}
    return Data(table, "observed_count", quantities, horizon=horizon)


def _check_weights(request: BacktestRequest, observed: Table) -> None:
    if request.weights is None:
        return
    if request.weights not in observed.values or (observed[request.weights] < 0).any():
        raise Invalid(
            "unknown_column", f"`weights` must be a column with no negative value, among: {listing(observed.values)}."
        )


def _check_score_where(request: BacktestRequest, observed: Table) -> None:
    usable = [*observed.keys, *observed.labels]
    for column, wanted in request.score_where.items():
        if column not in usable:
            raise Invalid(
                "unknown_column", f"`score_where` names {column!r}. The table's keys and labels: {listing(usable)}."
            )
        if not set(wanted) & set(observed[column]):
            raise Invalid(
                "no_rows",
                f"`score_where` keeps no row. Its {column} can be: {listing(dict.fromkeys(observed[column]))}.",
            )
