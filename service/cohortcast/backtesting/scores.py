"""Score a backtest's stored cells, grouped as the reader asks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from cohortcast.backtesting import measures as scores
from cohortcast.backtesting.cells import SIZES
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.keyed_tables import stacked
from cohortcast.core.tidy import YEAR, Table, ranks_of, texts
from cohortcast.stats.arrays import Floats, Ints
from cohortcast_schemas import BacktestRequest

ScoreTable = Literal["scores", "deviations", "ranks"]


@dataclass(frozen=True)
class ScoreQuery:
    table: ScoreTable = "scores"
    by: Sequence[str] = ()
    discount: float = 0.85
    weighted: bool = True


def score_table(cells: Table, request: BacktestRequest, query: ScoreQuery) -> Table:
    usable = ["horizon", "origin", YEAR, "size", *cells.keys, *cells.labels]
    if unknown := [name for name in query.by if name not in usable]:
        raise Invalid(
            "unknown_column", f"Scores cannot be grouped by {listing(unknown)}. They can by: {listing(usable, 30)}."
        )
    if not len(cells):
        raise Invalid("no_rows", "The filters leave no cell to score. Remove one.")
    by, kept = list(dict.fromkeys(query.by)), set(cells["candidate"])
    labels = [str(candidate.label) for candidate in request.candidates if candidate.label in kept]
    orders = {"candidate": labels, "size": list(SIZES)}

    def grouped(columns: Sequence[str]) -> tuple[Ints, Table]:
        numbers = np.zeros(len(cells), dtype=np.int64)
        for name in columns:
            ranks = (
                pd.Index(orders[name]).get_indexer(pd.Index(cells[name])) if name in orders else ranks_of(cells, name)
            )
            numbers = np.unique(numbers * (ranks.max() + 1) + ranks, return_inverse=True)[1]
        return numbers, Table.of(cells.only(columns).take(np.unique(numbers, return_index=True)[1]).arrays)

    scored = scores.Cells(
        cells["actual"],
        cells["forecast"],
        {level: (cells[f"lower_{level}"], cells[f"upper_{level}"]) for level in request.levels},
        cells["weight"] if query.weighted else np.ones(len(cells)),
        cells["horizon"],
        grouped(["origin", YEAR])[0],
    )

    def measures(groups: Ints) -> dict[str, Floats | Ints]:
        return scores.score(scored, groups, in_logs=request.scale == "log", discount=query.discount)

    if query.table == "ranks":
        groups, rows = grouped([*by, *(key for key in cells.keys if key not in by), "candidate"])
        errors = np.nan_to_num(measures(groups)["discounted_mae"].astype(float)).reshape(-1, len(labels))
        return _ranks(Table.of(rows.only(by).take(slice(None, None, len(labels))).arrays, by), errors, labels)
    groups, rows = grouped(["candidate", *by])
    return rows.beside(measures(groups)) if query.table == "scores" else _deviations(rows, groups, scored.deviations)


def _deviations(rows: Table, groups: Ints, deviations: Floats) -> Table:
    edges, known = scores.DEVIATION_EDGES, ~np.isnan(deviations)
    counts = np.zeros((len(rows), len(edges) - 1), dtype=np.int64)
    np.add.at(counts, (groups[known], np.digitize(deviations[known], edges[1:-1])), 1)
    ends = np.where(np.isfinite(edges), edges, np.nan)
    columns = {
        "from_percent": np.tile(ends[:-1], len(rows)),
        "below_percent": np.tile(ends[1:], len(rows)),
        "cells": counts.ravel(),
    }
    columns["percent_of_cells"] = (100 * counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)).ravel()
    return rows.take(np.arange(len(rows)).repeat(counts.shape[1])).beside(columns)


def _ranks(series: Table, errors: Floats, labels: list[str]) -> Table:
    """Bell et al.'s comparison: each series ranks the candidates. `series` has each row's group as its key."""
    parts = []
    for rows in np.split(np.arange(len(errors)), series.key_starts()[1:]):
        ranks, statistic, p_value = scores.friedman(errors[rows])
        columns = {"series": len(rows), "mean_rank": ranks.mean(axis=0), "first_places": (ranks == 1).sum(axis=0)}
        columns |= {"friedman": statistic, "friedman_p": p_value}
        head = Table.of({"candidate": texts(labels), **series.take(rows[:1].repeat(len(labels))).arrays})
        parts.append(
            {"ranks": head.beside({name: np.broadcast_to(column, len(labels)) for name, column in columns.items()})}
        )
    return stacked(parts)["ranks"]
