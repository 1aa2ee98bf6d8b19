"""Score a backtest's cells, grouped as the reader asks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from cohortcast.backtesting import measures
from cohortcast.backtesting.cells import SIZES
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.filters import MOST_COLUMNS_LISTED
from cohortcast.core.forecast_tables import FORECAST
from cohortcast.core.keyed_tables import concatenated
from cohortcast.core.tidy import YEAR, Table, ranks_of, texts
from cohortcast.stats.arrays import Floats, Ints
from cohortcast_schemas import BacktestRequest

ScoreTable = Literal["scores", "deviations", "ranks"]
USUAL_DISCOUNT = 0.85  # Bell et al. (1986)


@dataclass(frozen=True)
class ScoreQuery:
    """The table of scores that a reader asks for."""

    table: ScoreTable = "scores"
    by: Sequence[str] = ()
    discount: float = USUAL_DISCOUNT
    weighted: bool = True


class _Groups(NamedTuple):
    numbers: Ints  # each cell's group, from 0
    rows: Table  # a row for each group


def score_table(cells: Table, request: BacktestRequest, query: ScoreQuery) -> Table:
    """Score these cells of a backtest."""
    usable = ["horizon", "origin", YEAR, "size", *cells.keys, *cells.labels]
    if unknown := [name for name in query.by if name not in usable]:
        raise Invalid(
            "unknown_column",
            f"Scores cannot be grouped by {listing(unknown)}. They can by: {listing(usable, MOST_COLUMNS_LISTED)}.",
        )
    if not len(cells):
        raise Invalid("no_rows", "The filters leave no cell to score. Remove one.")
    by = list(dict.fromkeys(query.by))
    present = set(cells["candidate"])
    candidates = [str(candidate.label) for candidate in request.candidates if candidate.label in present]
    scored = measures.Cells(
        actual=cells["actual"],
        forecast=cells[FORECAST],
        intervals={
            level: measures.Interval(cells[f"lower_{level}"], cells[f"upper_{level}"]) for level in request.levels
        },
        weights=cells["weight"] if query.weighted else np.ones(len(cells)),
        horizons=cells["horizon"],
        occasions=_grouped(cells, ["origin", YEAR], candidates).numbers,
    )
    in_logs = request.scale == "log"

    if query.table == "ranks":
        other_keys = [key for key in cells.keys if key not in by]
        groups = _grouped(cells, [*by, *other_keys, "candidate"], candidates)
        errors = measures.score(scored, groups.numbers, in_logs=in_logs, discount=query.discount)["discounted_mae"]
        series = groups.rows.only(by).take(slice(None, None, len(candidates)))
        by_candidate = np.nan_to_num(errors.astype(float)).reshape(-1, len(candidates))
        return _ranks(Table.of(series.arrays, keys=by), by_candidate, candidates)

    groups = _grouped(cells, ["candidate", *by], candidates)
    if query.table == "deviations":
        return _deviations(groups, scored.deviations)
    return groups.rows.beside(measures.score(scored, groups.numbers, in_logs=in_logs, discount=query.discount))


def _grouped(cells: Table, columns: Sequence[str], candidates: list[str]) -> _Groups:
    """Number the groups in the order in which they are shown: candidates as requested, and sizes from small."""
    stated_orders = {"candidate": candidates, "size": list(SIZES)}
    numbers = np.zeros(len(cells), dtype=np.int64)
    for name in columns:
        if name in stated_orders:
            ranks = pd.Index(stated_orders[name]).get_indexer(pd.Index(cells[name]))
        else:
            ranks = ranks_of(cells, name)
        numbers = np.unique(numbers * (ranks.max() + 1) + ranks, return_inverse=True)[1]
    first_cells = np.unique(numbers, return_index=True)[1]
    return _Groups(numbers, Table.of(cells.only(columns).take(first_cells).arrays))


def _deviations(groups: _Groups, deviations: Floats) -> Table:
    """Count each group's cells by class of per cent deviation, as Palit et al. do."""
    edges = measures.DEVIATION_EDGES
    group_count = len(groups.rows)
    class_count = len(edges) - 1
    known = ~np.isnan(deviations)
    counts = np.zeros((group_count, class_count), dtype=np.int64)
    np.add.at(counts, (groups.numbers[known], np.digitize(deviations[known], edges[1:-1])), 1)

    shown_edges = np.where(np.isfinite(edges), edges, np.nan)
    percentages = 100 * counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    columns = {
        "from_percent": np.tile(shown_edges[:-1], group_count),
        "below_percent": np.tile(shown_edges[1:], group_count),
        "cells": counts.ravel(),
        "percent_of_cells": percentages.ravel(),
    }
    return groups.rows.take(np.arange(group_count).repeat(class_count)).beside(columns)


def _ranks(series: Table, errors: Floats, candidates: list[str]) -> Table:
    """Let each series rank the candidates, as Bell et al. do. `series` has each row's group as its key."""
    parts = []
    for rows in np.split(np.arange(len(errors)), series.key_starts()[1:]):
        test = measures.friedman(errors[rows])
        group = series.take(rows[:1].repeat(len(candidates)))
        columns = {
            "series": np.full(len(candidates), len(rows)),
            "mean_rank": test.ranks.mean(axis=0),
            "first_places": (test.ranks == 1).sum(axis=0),
            "friedman": np.full(len(candidates), test.statistic),
            "friedman_p": np.full(len(candidates), test.p_value),
        }
        parts.append(Table.of({"candidate": texts(candidates), **group.arrays}).beside(columns))
    return concatenated(parts)
