"""Lay one key's values out as a matrix of figures, in which sums can be compared.

The values of a key, such as its places or its ages, are numbered in the order in which the table first has them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from cohortcast.core.tidy import STANDARD_KEYS, YEAR, Table, ranks_of
from cohortcast.stats.arrays import Bools, Floats, Ints

MOST_COLUMNS = 64  # Chosen: far more than it takes to rule chance out
MOST_CELLS = 2_000_000  # Chosen: bounds the time and the memory for a key with very many values
FEWEST_COLUMNS = 4  # Chosen: kept however many values there are
FEWEST_SERIES = 4  # Chosen: so many groups by the other keys are compared, even if that leaves fewer years
ROWS_SAMPLED = 500  # Chosen: enough to show how a column is rounded, and how it grows
ROUNDING_UNITS = np.array([1000, 500, 100, 50, 10, 5, 1, 0.1, 0.01, 0.001])  # Chosen: those that publishers use
SMALLEST_NEW_PLACE = 100  # Chosen: a count may rise from 0 to less than this of itself
FLOAT_NOISE = 1e-6  # Chosen: absorbs the rounding of floats, and is far below the finest unit


@dataclass(frozen=True)
class KeyFigures:
    """One key's values, each with its figures in the same columns.

    A column is one year of one combination of the other keys. A large table gives only its latest years, and its
    fullest and largest combinations.
    """

    key: str
    last_rows: Table  # (values,): a row of each, for its name and its parent
    first_positions: Ints  # (values,): where each first occurs in the table
    cells: Floats  # (values, columns); a missing figure counts as 0
    is_missing: Bools  # (values, columns)
    years: Ints  # (columns,)

    @property
    def labels(self) -> np.ndarray:
        return self.last_rows[self.key]

    @cached_property
    def names(self) -> np.ndarray:
        """These are the places' names, or else the labels."""
        if "name" not in self.last_rows or not self.may_name_places:
            return self.labels
        return np.where(pd.isna(self.last_rows["name"]), self.labels, self.last_rows["name"])

    @property
    def may_name_places(self) -> bool:
        """This tells whether the key is the place, or is one of the user's own in a table that has no place."""
        if "place" in self.last_rows.keys:
            return self.key == "place"
        return self.key not in STANDARD_KEYS

    def __len__(self) -> int:
        return len(self.cells)

    @cached_property
    def sizes(self) -> Floats:
        """These are the values' sums over all columns."""
        return np.asarray(np.abs(self.cells).sum(axis=1))

    @cached_property
    def latest(self) -> Floats:
        """These are the values' figures in the last year that most of them have, in the largest column of that year."""
        counts = (~self.is_missing).sum(axis=0)
        is_well_filled = counts >= counts.max() / 2
        is_latest = is_well_filled & (self.years == self.years[is_well_filled].max())
        return self.cells[:, np.where(is_latest, np.abs(self.cells).sum(axis=0), -1).argmax()]

    @cached_property
    def is_signed(self) -> bool:
        """This tells whether some figures are negative, so that a part may be larger than its whole."""
        return bool((self.cells < 0).any())

    @cached_property
    def units(self) -> Floats:
        """These are the units to which the columns are rounded."""
        return np.asarray(rounding_units(self._sample).min(axis=0))

    @cached_property
    def usual_levels(self) -> Floats:
        """These are the columns' figures for a value that starts at 1 and grows as the median one does."""
        growth = [1.0]
        for before, after in zip(self._sample.T[:-1], self._sample.T[1:], strict=True):
            has_both = (before > 0) & (after > 0)
            growth.append(float(np.median(after[has_both] / before[has_both])) if has_both.any() else 1.0)
        return np.cumprod(growth, dtype=np.float64)

    @property
    def _sample(self) -> Floats:
        return self.cells[:: len(self) // ROWS_SAMPLED + 1]


def rounding_units(figures: Floats) -> Floats:
    """Give for each figure the largest usual unit of which it is a multiple, or else the finest."""
    multiples = figures[..., np.newaxis] / ROUNDING_UNITS
    fits = np.abs(multiples - np.rint(multiples)) < FLOAT_NOISE
    fits[..., -1] = True
    return np.asarray(ROUNDING_UNITS[fits.argmax(axis=-1)])


def _is_before_founding(series: Floats) -> Bools:
    """Mark, by (series, year), the zeros that some publishers give for the years before a place existed."""
    has_begun = np.logical_or.accumulate(np.nan_to_num(series) != 0, axis=1)
    first_figures = series[np.arange(len(series)), has_begun.argmax(axis=1)]
    return np.asarray(~has_begun & (first_figures >= SMALLEST_NEW_PLACE)[:, np.newaxis])


@dataclass(frozen=True)
class Rows:
    """A table's column of figures, with what the layouts by all of its keys have in common."""

    table: Table
    figures: Floats  # (rows,)
    starts: Ints  # (keys,): the first row of each combination of the keys
    last_rows: Table  # (keys,)

    @classmethod
    def of(cls, table: Table, column: str) -> Self:
        """Prepare a table whose rows of one key are adjacent."""
        starts = table.key_starts()
        return cls(table, table[column], starts, table.take(np.append(starts[1:], len(table)) - 1))

    @cached_property
    def lengths(self) -> Ints:
        """These are the numbers of rows of the keys."""
        return np.diff(self.starts, append=len(self.table))

    @cached_property
    def has_figure(self) -> Bools:
        return ~np.isnan(self.figures)

    def varies(self, key: str) -> bool:
        """Tell whether a key has several values."""
        return bool((self.last_rows[key] != self.last_rows[key][:1]).any())

    def combinations_without(self, key: str) -> Ints:
        """Number the combinations of the other keys in their sorted order, and give each key's number."""
        combinations = np.zeros(len(self.starts), dtype=np.int64)
        for other in self.table.keys:
            if other != key:
                ranks = ranks_of(self.last_rows, other)
                _, combinations = np.unique(combinations * (ranks.max() + 1) + ranks, return_inverse=True)
        return combinations

    def by(self, key: str) -> KeyFigures:
        """Lay the figures out by one key."""
        value_of_key, labels = pd.factorize(self.last_rows[key])
        column_count = int(np.clip(MOST_CELLS // len(labels), FEWEST_COLUMNS, MOST_COLUMNS))
        rank_of_key = self._series_ranks(key)
        series_count = int(rank_of_key.max()) + 1

        year_count = column_count // min(series_count, FEWEST_SERIES)
        years = self._years_with_figures[-year_count:]
        series_count = min(series_count, column_count // len(years))
        is_used = np.repeat(rank_of_key < series_count, self.lengths) & self.has_figure
        rows = np.flatnonzero(is_used & (self.table[YEAR] >= years[0]))

        keys = np.searchsorted(self.starts, rows, side="right") - 1
        columns = rank_of_key[keys] * len(years) + np.searchsorted(years, self.table[YEAR][rows])
        cells = np.full((len(labels), series_count * len(years)), np.nan)
        cells[value_of_key[keys], columns] = self.figures[rows]
        if key == "place":
            cells[_is_before_founding(cells.reshape(-1, len(years))).reshape(cells.shape)] = np.nan
        return self._key_figures(key, value_of_key, cells, np.tile(years, series_count))

    def summed_by(self, key: str) -> KeyFigures:
        """Lay out every figure by one key and the year, summed over the other keys. A missing one counts as 0."""
        value_of_key, labels = pd.factorize(self.last_rows[key])
        years = self._years_with_figures
        column_of_row = np.searchsorted(years[:-1], self.table[YEAR])
        if len(labels) * len(years) > MOST_CELLS:
            years = years[-1:]
            column_of_row[:] = 0
        positions = np.repeat(value_of_key, self.lengths) * len(years) + column_of_row
        sums = np.bincount(positions, weights=np.nan_to_num(self.figures), minlength=len(labels) * len(years))
        return self._key_figures(key, value_of_key, sums.astype(float).reshape(len(labels), len(years)), years)

    @cached_property
    def _years_with_figures(self) -> Ints:
        """These are the years that have a figure, or else the first row's."""
        years = self.table[YEAR]
        return np.sort(pd.unique(years[self.has_figure] if self.has_figure.any() else years[:1]))

    @cached_property
    def _sizes(self) -> Floats:
        return np.add.reduceat(np.where(self.has_figure, np.abs(self.figures), 0.0), self.starts)

    @cached_property
    def _has_latest_figure(self) -> Bools:
        is_latest = self.has_figure & (self.table[YEAR] == self._years_with_figures[-1])
        return np.logical_or.reduceat(is_latest, self.starts)

    def _series_ranks(self, key: str) -> Ints:
        """Rank the combinations of the other keys, the fullest and then the largest first, and give each key's rank."""
        series = self.combinations_without(key)
        order = np.lexsort([-np.bincount(series, self._sizes), -np.bincount(series, self._has_latest_figure)])
        return np.argsort(order)[series]

    def _key_figures(self, key: str, value_of_key: Ints, cells: Floats, years: Ints) -> KeyFigures:
        _, first_keys = np.unique(value_of_key, return_index=True)
        is_missing = np.isnan(cells)
        is_filled = ~is_missing.all(axis=0) | is_missing.all()
        return KeyFigures(
            key=key,
            last_rows=self.last_rows.take(first_keys),
            first_positions=self.starts[first_keys],
            cells=np.nan_to_num(cells[:, is_filled]),
            is_missing=is_missing[:, is_filled],
            years=years[is_filled],
        )
