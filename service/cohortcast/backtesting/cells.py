"""Line the candidates' forecasts at one origin up with what happened. A cell is one key, origin and year."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohortcast.backtesting.origins import Origin
from cohortcast.core.forecast_tables import FORECAST
from cohortcast.core.tidy import YEAR, Table, texts
from cohortcast.stats.arrays import Bools, Floats, Ints, divide
from cohortcast_schemas import BacktestRequest

# Chosen: the classes of size, by the least value at the origin that each takes.
SIZES = {"small": 0, "medium": 1_000, "large": 10_000}
NOT_FOUND = -1

# By column, one candidate's forecast and bounds for each outcome.
Figures = dict[str, Floats]


@dataclass(frozen=True)
class OriginCells:
    """One origin's cells. Each is scored for every candidate or for none."""

    by_candidate: list[Table]
    left_out: Counter[str]  # by reason
    caused_by: Counter[tuple[str, str]]  # by candidate and reason: the cells that were left out on its account


def line_up_cells(origin: Origin, forecasts: Mapping[str, Table], request: BacktestRequest) -> OriginCells:
    """Set each candidate's forecast beside each outcome, and count the cells that cannot be scored."""
    outcomes = origin.outcomes.matching(request.score_where)
    figures = {label: _figures_for(outcomes, forecast, request.levels) for label, forecast in forecasts.items()}
    weights = outcomes[request.weights] if request.weights else np.ones(len(outcomes))

    failings = {label: _failings(own, request) for label, own in figures.items()}
    reasons = _reasons_not_scored(origin, outcomes, weights, failings, request)
    left_out = Counter(reasons[reasons != ""].tolist())
    left_out += Counter(no_actual=_count_without_outcome(next(iter(forecasts.values())), outcomes, request))

    # Where the outcome itself is 0, no candidate could be scored in logs, so none is to blame.
    could_be_scored = (outcomes["actual"] > 0) | (request.scale != "log")
    caused_by: Counter[tuple[str, str]] = Counter()
    for label, own in failings.items():
        for reason, fails in own.items():
            caused_by[label, reason] = int((fails & could_be_scored & (reasons == reason)).sum())

    scored = reasons == ""
    keys = outcomes.take(scored).only([*outcomes.keys, *outcomes.labels, YEAR])
    shared = _shared_columns(origin, outcomes.take(scored), weights[scored], is_weighted=bool(request.weights))
    by_candidate = []
    for label, own_figures in figures.items():
        own_columns = {name: column[scored] for name, column in own_figures.items()}
        by_candidate.append(keys.beside({"candidate": np.full(len(keys), label), **shared, **own_columns}))
    return OriginCells(by_candidate, left_out, +caused_by)


def _figures_for(outcomes: Table, forecast: Table, levels: list[int]) -> Figures:
    rows = _rows_in(forecast, outcomes, [*outcomes.keys, YEAR])
    columns = [FORECAST, *(f"{side}_{level}" for level in levels for side in ("lower", "upper"))]
    return {column: _picked(forecast[column], rows) for column in columns}


def _failings(figures: Figures, request: BacktestRequest) -> dict[str, Bools]:
    """Mark the cells that one candidate's figures cannot be scored in, by reason."""
    return {
        "no_forecast": np.asarray(np.isnan(list(figures.values())).any(axis=0)),
        "not_positive": (figures[FORECAST] <= 0) & (request.scale == "log"),
    }


def _reasons_not_scored(
    origin: Origin,
    outcomes: Table,
    weights: Floats,
    failings: Mapping[str, Mapping[str, Bools]],
    request: BacktestRequest,
) -> NDArray[np.str_]:
    """Give each cell the first reason for which it is left out, or an empty text."""

    def any_candidate(reason: str) -> Bools:
        return np.asarray(np.any([own[reason] for own in failings.values()], axis=0))

    outcome_has_no_log = (outcomes["actual"] <= 0) & (request.scale == "log")
    conditions = {
        "no_actual": np.isnan(outcomes["actual"]),
        "no_forecast": any_candidate("no_forecast"),
        "parts_changed": _parts_changed(origin.past, outcomes),
        "no_weight": np.isnan(weights),
        "not_positive": outcome_has_no_log | any_candidate("not_positive"),
    }
    return np.select(list(conditions.values()), list(conditions), "")


def _count_without_outcome(forecast: Table, outcomes: Table, request: BacktestRequest) -> int:
    """Count the forecasts for which the series has no row at all."""
    wanted = forecast.matching({column: kept for column, kept in request.score_where.items() if column in forecast})
    return int((_rows_in(outcomes, wanted, [*outcomes.keys, YEAR]) == NOT_FOUND).sum())


def _shared_columns(origin: Origin, outcomes: Table, weights: Floats, *, is_weighted: bool) -> dict[str, Any]:
    steps = np.searchsorted(origin.years_scored, outcomes[YEAR])
    if is_weighted:
        weights = divide(weights, np.bincount(steps, weights)[steps], 0.0)
    known_past = origin.past.take(~np.isnan(origin.past["actual"]))
    size_at_origin = np.nan_to_num(_at_origin(known_past, "actual", outcomes))
    size_classes = np.digitize(size_at_origin, list(SIZES.values())[1:])
    return {
        "origin": np.full(len(outcomes), origin.year),
        "horizon": steps + 1,
        "size": texts(SIZES)[size_classes],
        "weight": weights,
        "actual": outcomes["actual"],
    }


def _parts_changed(past: Table, outcomes: Table) -> Bools:
    """Mark the sums that are no longer over the places that they had at the origin."""
    if "membership" not in outcomes.values:
        return np.zeros(len(outcomes), dtype=bool)
    return np.asarray(outcomes["membership"] != _at_origin(past, "membership", outcomes))


def _at_origin(past: Table, column: str, wanted: Table) -> Floats:
    """Give each wanted row its key's last value in the past."""
    latest = past.last_rows()
    return _picked(latest[column], _rows_in(latest, wanted, list(wanted.keys)))


def _rows_in(table: Table, wanted: Table, columns: list[str]) -> Ints:
    """Find, for each wanted row, the row of `table` that agrees with it on these columns."""
    if not columns:
        return np.zeros(len(wanted), dtype=np.int64)
    present = pd.MultiIndex.from_frame(table.only(columns).frame())
    sought = pd.MultiIndex.from_frame(wanted.only(columns).frame())
    return np.asarray(present.get_indexer(sought), dtype=np.int64)


def _picked(column: Floats, rows: Ints) -> Floats:
    """Pick these rows of a column. `NOT_FOUND` picks the NaN that is put at its end."""
    return np.append(column, np.nan)[rows]
