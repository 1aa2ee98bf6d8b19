"""Fill in what a backtest's request left open, and say what each fit gets to see."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import YEAR, Table
from cohortcast.models.base import Data, Model
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.models.panel import Timeline
from cohortcast.runs.selection import narrow
from cohortcast.server.workflows.inputs import refuse_unknown_roles
from cohortcast.stats.arrays import Ints
from cohortcast_schemas import BacktestRequest, Candidate
from cohortcast_schemas.options.base import ModelOptions

BASELINES = ("constant", "drift")
USUAL_ORIGINS, USUAL_HISTORY = 4, 10


def roles_of(candidates: Iterable[Candidate]) -> dict[str, Any]:
    models = [CATALOGUE[candidate.model] for candidate in candidates] or CATALOGUE.values()
    return {name: role for model in models for name, role in model.roles.items()}


def stated_futures(request: BacktestRequest) -> list[str]:
    roles = roles_of(request.candidates)
    return [name for name in request.inputs if not roles[name].is_history]


def leader(request: BacktestRequest) -> Candidate:
    """The candidate whose model says what was observed. Models for any values are run on what it observed."""
    return next((c for c in request.candidates if not CATALOGUE[c.model].takes_any_values), request.candidates[0])


def plan(request: BacktestRequest, loaded: Data) -> BacktestRequest:
    request = request.model_copy(update={"candidates": request.candidates or _usual_candidates(request, loaded)})
    if estimators := [c.model for c in request.candidates if not CATALOGUE[c.model].looks_ahead]:
        raise Invalid(
            "unsuitable_options", f"{estimators[0]} makes no forecast. Its diagnostics test it against the censuses."
        )
    refuse_unknown_roles(roles_of(request.candidates), request)
    model = CATALOGUE[leader(request).model]
    data = narrow(loaded, model, request.from_year, request.to_year)
    years = Timeline.of(data.table[YEAR]).years
    horizon = request.horizon or max(1, min(model.default_horizon, len(years) // 3))
    ends = range(len(years) - 1 - horizon, min(request.window or USUAL_HISTORY, len(years) // 2) - 2, -horizon)
    origins = request.origins or sorted(int(years[end]) for end in ends[:USUAL_ORIGINS] if end >= 0)
    if (
        not origins
        or not np.isin(origins, np.intersect1d(years[:-1], data.table[YEAR]) if request.origins else years).all()
    ):
        raise Invalid(
            "unsuitable_origins",
            f"The years used run from {years[0]} to {years[-1]}. Each origin must be one of them, with years before "
            f"it to fit and after it to score; these are: {listing(origins)}. Change `origins`, or shorten `horizon`.",
        )
    table = request.table or model.forecast_tables[0]
    for other in (CATALOGUE[candidate.model] for candidate in request.candidates):
        if table not in other.forecast_tables and (other is model or not other.takes_any_values):
            raise Invalid(
                "unknown_table",
                f"{other.name} has no forecast table {table!r}, only {listing(other.forecast_tables)}. Name a `table` "
                "that every candidate has.",
            )
    pinned = {"value": data.value, "from_year": int(years[0]), "to_year": int(years[-1])}
    planned = request.model_copy(update=pinned | {"horizon": horizon, "origins": origins, "table": table})
    if not request.origins:
        # Where the usual origins fall in gaps or come too early, the latest years stand in.
        planned.origins = (
            _usable(planned, loaded, origins) or _usable(planned, loaded, years[-5:-1].tolist()) or origins
        )
    return planned


def _usable(request: BacktestRequest, loaded: Data, origins: list[int]) -> list[int]:
    usable = []
    for origin in origins:
        with suppress(Invalid):
            usable.append(prepare_round(request, loaded, origin).origin)
    return usable


def _usual_candidates(request: BacktestRequest, loaded: Data) -> list[Candidate]:
    suited = []
    # A column with a model's own name, such as headship_rate, speaks for that model.
    for model in sorted(CATALOGUE.values(), key=lambda m: set(m.preferred_values[:1]).isdisjoint(loaded.table.values)):
        if model.takes(loaded.table.keys, loaded.table.values) and set(loaded.inputs) <= set(model.roles):
            try:
                data = narrow(loaded, model, request.from_year, request.to_year)
                history = {role: given for role, given in data.inputs.items() if model.roles[role].is_history}
                model.check(replace(data, inputs=history), model.options_type())
            except Invalid:
                continue
            suited = [model.name]
            break
    return [Candidate(model=name, label=name) for name in dict.fromkeys([*suited, *BASELINES])]


@dataclass(frozen=True)
class Trial:
    """One candidate at one origin."""

    label: str
    model: Model[Any]
    data: Data
    options: ModelOptions
    table: str


@dataclass(frozen=True)
class Round:
    """Everything at one origin."""

    origin: int
    years: Ints  # those to score
    past: Table  # what had been observed by the origin
    outcomes: Table
    trials: list[Trial]


def prepare_round(request: BacktestRequest, loaded: Data, origin: int) -> Round:
    assert request.from_year and request.to_year and request.horizon and request.table
    lead = leader(request)
    lead_model = CATALOGUE[lead.model]
    loaded = replace(loaded, value=request.value)
    step = Timeline.of(narrow(loaded, lead_model, request.from_year, request.to_year).table[YEAR]).step
    first = max(request.from_year, origin - step * (request.window - 1) if request.window else 0)
    years = np.arange(origin + step, min(origin + step * request.horizon, request.to_year) + 1, step)
    if request.complete:
        everyone, loaded = loaded, _complete_keys(loaded, np.arange(first, years[-1] + 1, step))
        if len(loaded.table) < len(everyone.table) and (stated := stated_futures(request)):
            raise Invalid(
                "unsuitable_options",
                f"At the origin {origin}, `complete` drops keys that the input {stated[0]} still counts. Remove one.",
            )

    def history(model: Model[Any]) -> Data:
        data = replace(narrow(loaded, model, first, origin), horizon=len(years), at_origin=True)
        if (timeline := Timeline.of(data.table[YEAR])).last_year != origin or (
            timeline.step != step and len(timeline.years) > 1
        ):
            raise Invalid(
                "unsuitable_origins", "It has no value, or the years before it step differently. Name other `origins`."
            )
        return data

    def observed(data: Data) -> Table:
        tables = lead_model.observe(data, lead_options)
        if request.table not in tables:
            raise Invalid(
                "unknown_table",
                f"The series gives nothing to score {request.table} against. Choose from: {listing(tables)}.",
            )
        return tables[str(request.table)]

    label = lead.label
    try:
        lead_options = lead_model.check(history(lead_model), lead.typed_options())
        past, trials = observed(history(lead_model)), []
        for candidate in request.candidates:
            label, model = candidate.label, CATALOGUE[candidate.model]
            on_observed = model.takes_any_values and not lead_model.takes_any_values
            data = _as_series(past, len(years)) if on_observed else history(model)
            table = model.forecast_tables[0] if on_observed else request.table
            trials.append(Trial(str(label), model, data, model.check(data, candidate.typed_options()), table))
        outcomes = observed(narrow(loaded, lead_model, first, int(years[-1])))
    except Invalid as refusal:
        raise Invalid(refusal.code, f"{label} at the origin {origin}: {refusal.detail}") from None
    _check_scoring(request, outcomes)
    return Round(origin, years, past, outcomes.take(outcomes[YEAR] > origin), trials)


def _as_series(observed: Table, horizon: int) -> Data:
    """Every derived table counts or rates something, which the name tells the models."""
    identity = observed.only([*observed.keys, *observed.labels, YEAR])
    return Data(identity.beside({"observed_count": observed["actual"]}), "observed_count", horizon=horizon)


def _complete_keys(data: Data, years: Ints) -> Data:
    numbers = data.table.key_numbers()
    present = np.bincount(numbers, np.isin(data.table[YEAR], years) & (data.table[str(data.value)] > 0))
    if not (present == len(years)).any():
        raise Invalid("no_rows", f"No key is above 0 in every year from {years[0]} to {years[-1]}. Remove `complete`.")
    return replace(data, table=data.table.take((present == len(years))[numbers]))


def _check_scoring(request: BacktestRequest, outcomes: Table) -> None:
    if request.weights is not None and (
        request.weights not in outcomes.values or (outcomes[request.weights] < 0).any()
    ):
        raise Invalid(
            "unknown_column", f"`weights` must be a column with no negative value, among: {listing(outcomes.values)}."
        )
    for column, wanted in request.score_where.items():
        if column not in (*outcomes.keys, *outcomes.labels):
            known = listing([*outcomes.keys, *outcomes.labels])
            raise Invalid("unknown_column", f"`score_where` names {column!r}. The table's keys and labels: {known}.")
        if not set(wanted) & set(outcomes[column]):
            raise Invalid(
                "no_rows",
                f"`score_where` keeps no row. Its {column} can be: {listing(dict.fromkeys(outcomes[column]))}.",
            )
