"""Fit every candidate at every origin, and line the forecasts up with what happened."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohortcast.backtesting.origins import Round, Trial, prepare_round, stated_futures
from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.keyed_tables import stacked
from cohortcast.core.tidy import YEAR, Table, row_order, texts
from cohortcast.models.base import Data, Outlook, Progress, Tables
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.stats.arrays import Bools, Ints, divide
from cohortcast_schemas import BacktestRequest, Notice

SIZES = {"small": 0, "medium": 1_000, "large": 10_000}


class Fitted(NamedTuple):
    """One candidate at one origin. Fits are numbered from 0, by origin and then by candidate."""

    forecast: Table
    flags: str


def fit_trial(request: BacktestRequest, this: Round, trial: Trial, progress: Progress) -> Fitted:
    fit = trial.model.fit(trial.data, trial.options, progress)
    outlook = Outlook(len(this.years), tuple(request.levels), request.seed, trial.table, trial.data.upstreams)
    tables = trial.model.forecast(fit.parameters, trial.options, outlook)
    if trial.table not in tables or "forecast" not in tables[trial.table]:
        lacking = listing(role for role in trial.model.roles if role not in request.inputs)
        raise Invalid(
            "unknown_table",
            f"{trial.label} gives no forecasts in a table {trial.table}. Name another, or add the input that it "
            f"needs. Inputs not given: {lacking}.",
        )
    return Fitted(tables[trial.table], "|".join(dict.fromkeys(warning.code for warning in fit.warnings)))


def compute_cells(
    request: BacktestRequest, loaded: Data, stored: Callable[[int], Fitted] | None
) -> tuple[Tables, list[Notice]]:
    """With no `stored` fits, they are made here."""
    parts, left_out, cut_short = [], [], []
    fits: list[tuple[str, int, int, str, str]] = []
    for origin in request.origins:
        this, forecasts = prepare_round(request, loaded, origin), {}
        cut_short += [origin] if len(this.years) != request.horizon else []
        for trial in this.trials:
            forecasts[trial.label], flags = (
                stored(len(fits)) if stored else fit_trial(request, this, trial, lambda _: None)
            )
            fits.append(
                (trial.label, origin, int(trial.data.table[YEAR].min()), trial.options.model_dump_json(), flags)
            )
        cells, reasons = _line_up(this, forecasts, request)
        parts += [{"cells": table} for table in cells]
        left_out += [(origin, reason, count) for reason, count in sorted(reasons.items())]

    cells_table = stacked(parts)["cells"]
    if not len(cells_table):
        raise Invalid(
            "no_rows",
            "No cell has both an actual value and a forecast from every candidate. Check their ages, and that "
            "`horizon`, in the series' own steps, reaches a step of theirs.",
        )
    warnings = []
    if left_out:
        message = (
            f"{counted(sum(row[2] for row in left_out), 'cell')} could not be scored; the table left_out says why."
        )
        warnings.append(Notice(code="cells_left_out", message=message))
    if cut_short:
        message = f"The data end within the horizon of these origins, so fewer steps are scored: {listing(cut_short)}."
        warnings.append(Notice(code="horizon_cut", message=message))
    if stated := stated_futures(request):
        message = "The scores are conditional: the forecasts were told the future that the inputs state."
        if untold := [c.label for c in request.candidates if not set(stated) <= set(CATALOGUE[c.model].roles)]:
            message += f" These candidates take no such input, so they are at a disadvantage: {listing(untold)}."
        warnings.append(Notice(code="conditional_scores", message=message))
    return {
        "cells": cells_table.take(row_order(cells_table)),
        "fits": _table(fits, candidate=object, origin=int, from_year=int, options=object, flags=object),
        "left_out": _table(left_out, origin=int, reason=object, cells=int),
    }, warnings


def _table(rows: list[Any], **kinds: type) -> Table:
    return Table.of(
        {name: np.array([row[n] for row in rows], dtype=kind) for n, (name, kind) in enumerate(kinds.items())}
    )


def _rows_in(table: Table, wanted: Table, columns: list[str]) -> Ints:
    """For each row of `wanted`, the position of the row of `table` that agrees on these columns, or -1."""
    if not columns:
        return np.zeros(len(wanted), dtype=np.int64)
    have, want = (pd.MultiIndex.from_frame(t.only(columns).frame()) for t in (table, wanted))
    return np.asarray(have.get_indexer(want), dtype=np.int64)


def _pick(table: Table, column: str, rows: Ints) -> NDArray[Any]:
    return np.append(table[column], np.nan)[rows]


def _at_origin(past: Table, column: str, wanted: Table) -> NDArray[Any]:
    latest = past.take(np.append(past.key_starts()[1:], len(past)) - 1)
    return _pick(latest, column, _rows_in(latest, wanted, list(wanted.keys)))


def _parts_changed(past: Table, truth: Table) -> Bools:
    if "membership" not in truth.values:
        return np.zeros(len(truth), dtype=bool)
    return np.asarray(truth["membership"] != _at_origin(past, "membership", truth))


def _line_up(this: Round, forecasts: dict[str, Table], request: BacktestRequest) -> tuple[list[Table], Counter[str]]:
    """A cell is scored for every candidate or for none."""
    truth = this.outcomes.matching(request.score_where)
    identity, numbers = (
        [*truth.keys, YEAR],
        ["forecast", *(f"{side}_{n}" for n in request.levels for side in ("lower", "upper"))],
    )
    found = {label: _rows_in(table, truth, identity) for label, table in forecasts.items()}
    picked = {label: {name: _pick(forecasts[label], name, rows) for name in numbers} for label, rows in found.items()}
    weights = truth[request.weights] if request.weights else np.ones(len(truth))
    positive = np.all([truth["actual"] > 0, *(own["forecast"] > 0 for own in picked.values())], axis=0)
    faults = {
        "no_actual": np.isnan(truth["actual"]),
        "no_forecast": np.isnan([column for own in picked.values() for column in own.values()]).any(axis=0),
        "parts_changed": _parts_changed(this.past, truth),
        "no_weight": np.isnan(weights),
        "not_positive": ~positive & (request.scale == "log"),
    }
    reason = np.select(list(faults.values()), list(faults), "")
    reasons, scored = Counter(reason[reason != ""].tolist()), reason == ""
    first = next(iter(forecasts.values()))
    first = first.matching({column: wanted for column, wanted in request.score_where.items() if column in first})
    reasons += Counter(no_actual=int((_rows_in(truth, first, identity) < 0).sum()))

    truth, weights = truth.take(scored), weights[scored]
    steps = np.searchsorted(this.years, truth[YEAR])
    at_origin = _at_origin(this.past.take(~np.isnan(this.past["actual"])), "actual", truth)
    shared = {
        "origin": np.full(len(truth), this.origin),
        "horizon": steps + 1,
        "size": texts(SIZES)[np.digitize(np.nan_to_num(at_origin), list(SIZES.values())[1:])],
        "weight": divide(weights, np.bincount(steps, weights)[steps], 0.0) if request.weights else weights,
        "actual": truth["actual"],
    }
    keys = truth.only([*truth.keys, *truth.labels, YEAR])
    return [
        keys.beside(
            {
                "candidate": np.full(len(truth), label),
                **shared,
                **{name: column[scored] for name, column in own.items()},
            }
        )
        for label, own in picked.items()
    ], reasons
