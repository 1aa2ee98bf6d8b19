"""Fit every candidate at every origin, and gather a backtest's tables and warnings."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, get_type_hints

import numpy as np

from cohortcast.backtesting.candidates import has_targets, inputs_with_future, leader
from cohortcast.backtesting.cells import line_up_cells
from cohortcast.backtesting.origins import Origin, Trial, prepare_origin
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.forecast_tables import FORECAST
from cohortcast.core.keyed_tables import concatenated
from cohortcast.core.notices import notice
from cohortcast.core.tidy import YEAR, Table, row_order
from cohortcast.models.base import Progress
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.runs.computation import Result, no_progress
from cohortcast.runs.forecaster import Forecaster
from cohortcast.runs.overlap_guard import overlap_notices
from cohortcast.runs.years import within_years
from cohortcast_schemas import ArimaOptions, BacktestRequest, Notice
from cohortcast_schemas.options.base import ModelOptions

FAILINGS_IN_WORDS = {"no_forecast": "gave no figure", "not_positive": "forecast 0 or less"}


class TrialForecast(NamedTuple):
    """What one candidate forecast at one origin. Trials are numbered from 0, by origin and then by candidate."""

    forecast: Table
    flags: str  # the codes of the fit's warnings


class _FitRow(NamedTuple):
    candidate: str
    origin: int
    from_year: int
    options: str
    flags: str


class _LeftOutRow(NamedTuple):
    origin: int
    reason: str
    cells: int


class _CauseRow(NamedTuple):
    candidate: str
    origin: int
    reason: str
    cells: int


def trial_count(request: BacktestRequest) -> int:
    return len(request.origins) * len(request.candidates)


def compute_trial(request: BacktestRequest, gathered: Data, number: int, progress: Progress) -> TrialForecast:
    """Fit one trial on its own, so that several workers can share a backtest."""
    origin_number, candidate_number = divmod(number, len(request.candidates))
    origin = prepare_origin(request, gathered, request.origins[origin_number])
    return _fit(request, origin, origin.trials[candidate_number], progress)


def compute_backtest(
    request: BacktestRequest, gathered: Data, computed: Callable[[int], TrialForecast] | None = None
) -> Result:
    """Compute a planned backtest. `computed` gives the trials by number, if they were fitted beforehand."""
    cells: list[Table] = []
    fits: list[_FitRow] = []
    left_out: list[_LeftOutRow] = []
    causes: list[_CauseRow] = []
    cut_short: list[int] = []
    for year in request.origins:
        origin = prepare_origin(request, gathered, year)
        if len(origin.years_scored) != request.horizon:
            cut_short.append(year)

        forecasts = {}
        for trial in origin.trials:
            made = computed(len(fits)) if computed else _fit(request, origin, trial, no_progress)
            forecasts[trial.label] = made.forecast
            from_year = int(trial.data.table[YEAR].min())
            fits.append(_FitRow(trial.label, year, from_year, _as_text(trial.options), made.flags))

        lined_up = line_up_cells(origin, forecasts, request)
        cells += lined_up.by_candidate
        left_out += [_LeftOutRow(year, reason, count) for reason, count in sorted(lined_up.left_out.items())]
        causes += [_CauseRow(label, year, reason, count) for (label, reason), count in lined_up.caused_by.items()]

    all_cells = concatenated(cells)
    if not len(all_cells):
        raise _nothing_to_score(causes)
    tables = {
        "cells": all_cells.take(row_order(all_cells)),
        "fits": _table_of(_FitRow, fits),
        "left_out": _table_of(_LeftOutRow, left_out),
        "left_out_by_candidate": _table_of(_CauseRow, causes),
    }
    model = CATALOGUE[leader(request).model]
    data = within_years(replace(gathered, value=request.value), model, request.from_year, request.to_year)
    warnings = [
        *data.warnings,
        *overlap_notices(data, model),
        *_left_out_notices(left_out, causes),
        *_horizon_notices(cut_short),
        *_conditional_notices(request),
        *_target_notices(request),
    ]
    return Result({"cells": tables}, warnings)


def _fit(request: BacktestRequest, origin: Origin, trial: Trial, progress: Progress) -> TrialForecast:
    estimation = trial.model.fit(trial.data, trial.options, progress)
    parameters = estimation.fit.to_tables()
    forecaster = Forecaster(trial.model, parameters, trial.options, request.seed, trial.data.upstreams)
    tables = forecaster.forecast(len(origin.years_scored), request.levels, only=trial.table)
    if trial.table not in tables or FORECAST not in tables[trial.table]:
        lacking = listing(role for role in trial.model.roles if role not in request.inputs)
        causes = "".join(f" {each.message}" for each in estimation.warnings if each.code in ("left_out", "no_total"))
        raise Invalid(
            "unknown_table",
            f"{trial.label} gives no forecasts in a table {trial.table}.{causes} Name another, or add the input that "
            f"it needs. Inputs not given: {lacking}.",
        )
    codes = dict.fromkeys(warning.code for warning in estimation.warnings)
    return TrialForecast(tables[trial.table], "|".join(codes))


def _as_text(options: ModelOptions) -> str:
    """Write a fit's options for the table `fits`. Those that release 1.0.0 lacked stand there only when they are used.

    Otherwise its stored backtests would not replay.
    """
    later_options = {"targets"} if isinstance(options, ArimaOptions) else {"targets", "interventions"}
    return options.model_dump_json(exclude={name for name in later_options if not getattr(options, name, None)})


def _table_of(row_type: type, rows: Sequence[Any]) -> Table:
    """Make a table from named tuples, with the right types even if there are none."""
    columns = {}
    for name, kind in get_type_hints(row_type).items():
        columns[name] = np.array([getattr(row, name) for row in rows], dtype=object if kind is str else kind)
    return Table.of(columns)


def _nothing_to_score(causes: list[_CauseRow]) -> Invalid:
    message = (
        "No cell has both an actual value and a forecast from every candidate. Check their ages, and that "
        "`horizon`, in the series' own steps, reaches a step of theirs."
    )
    if causes:
        message += f" These candidates failed: {_failings_in_words(causes)}."
    return Invalid("no_rows", message)


def _left_out_notices(left_out: list[_LeftOutRow], causes: list[_CauseRow]) -> list[Notice]:
    warnings = []
    if left_out:
        count = counted(sum(row.cells for row in left_out), "cell")
        warnings.append(notice("cells_left_out", f"{count} could not be scored; the table left_out says why."))
    if causes:
        message = (
            f"Some cells are left out for every candidate because of one: {_failings_in_words(causes)}. The scores "
            "flatter those candidates, since their worst cells are missing. The table left_out_by_candidate has them "
            "by origin."
        )
        if any(row.reason == "not_positive" for row in causes):
            message += ' With "scale": "level", forecasts of 0 are scored.'
        warnings.append(notice("candidate_flattered", message))
    return warnings


def _failings_in_words(causes: list[_CauseRow]) -> str:
    totals: Counter[tuple[str, str]] = Counter()
    for row in causes:
        totals[row.candidate, row.reason] += row.cells
    return "; ".join(
        f"{candidate} {FAILINGS_IN_WORDS[reason]} in {counted(cells, 'cell')}"
        for (candidate, reason), cells in totals.items()
    )


def _horizon_notices(cut_short: list[int]) -> list[Notice]:
    if not cut_short:
        return []
    message = f"The data end within the horizon of these origins, so fewer steps are scored: {listing(cut_short)}."
    return [notice("horizon_cut", message)]


def _conditional_notices(request: BacktestRequest) -> list[Notice]:
    stated = set(inputs_with_future(request))
    if not stated:
        return []
    message = "The scores are conditional: the forecasts were told the future that the inputs state."
    untold = [each.label for each in request.candidates if not stated <= set(CATALOGUE[each.model].roles)]
    if untold:
        message += f" These candidates take no such input, so they are at a disadvantage: {listing(untold)}."
    return [notice("conditional_scores", message)]


def _target_notices(request: BacktestRequest) -> list[Notice]:
    told = [candidate.label for candidate in request.candidates if has_targets(candidate)]
    if not told:
        return []
    message = (
        f"The scores are conditional: these candidates were told where to head, by their targets: {listing(told)}. "
        "A target that was chosen with hindsight flatters them."
    )
    return [notice("conditional_scores", message)]
