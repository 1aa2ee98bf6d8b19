"""Refuse a file that lists the same people at several geographic levels, such as by county and again by town."""

from collections.abc import Sequence

import numpy as np

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import YEAR, Numbers
from cohortcast.files.columns import Column
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.vocabulary import is_total_of_places
from cohortcast.files.remedies import adding, as_query

MOST_LEVELS = 20  # Chosen: a column with more distinct texts names places, and not their levels
SAME_SUM_TOLERANCE = 1e-6  # Chosen: relative; tight, since a match refuses the file


def refuse_mixed_levels(grid: Grid, values: Numbers, candidates: Sequence[str]) -> None:
    """Refuse the grid if one of the candidate columns divides it into groups that add up to the same in every year.

    Such groups are the same people, at two levels. `values` has a figure for each row.
    """
    if len(grid.columns[YEAR].distinct) == 1:
        return  # one year's sums may agree by chance
    for name in candidates:
        if 1 < len(grid.columns[name].distinct) <= MOST_LEVELS:
            _refuse_equal_sums(grid, name, values)


def _refuse_equal_sums(grid: Grid, name: str, values: Numbers) -> None:
    levels = grid.columns[name]
    sums = _sums_by_level_and_year(levels, grid.columns[YEAR], values)
    row_counts = np.bincount(levels.codes)
    for finer in np.argsort(-row_counts):
        if not np.ptp(sums[finer]) > 0:
            continue  # sums that never change, as those of shares, agree for another reason
        has_same_sums = np.isclose(sums, sums[finer], rtol=SAME_SUM_TOLERANCE, atol=0).all(axis=1)
        coarser = levels.distinct[has_same_sums & (row_counts < row_counts[finer])]
        # A level that calls itself a total is no reason to refuse.
        if any(not is_total_of_places(level) for level in coarser):
            remedy = adding(where=f"{name}:{levels.distinct[finer]}")
            raise Invalid(
                "mixed_levels",
                f"The file mixes geographic levels, so it counts people more than once: the rows with {name} "
                f"{levels.distinct[finer]} add up to those with {listing(coarser)}. Its levels are "
                f"{listing(levels.distinct, MOST_LEVELS)}. Choose one, such as the finest that covers everyone: "
                f"{as_query(remedy)}",
                remedies=[remedy],
            )


def _sums_by_level_and_year(levels: Column, years: Column, values: Numbers) -> Numbers:
    """Sum the values into an array by (level, year). A missing value counts as 0."""
    level_count = len(levels.distinct)
    year_count = len(years.distinct)
    cells = levels.codes * year_count + years.codes
    sums = np.bincount(cells, weights=np.nan_to_num(values), minlength=level_count * year_count)
    return np.asarray(sums, dtype=np.float64).reshape(level_count, year_count)
