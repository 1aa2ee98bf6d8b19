"""Reduce each value's figures to one number, by which sums can be looked up before they are compared in full."""

from dataclasses import dataclass

import numpy as np

from cohortcast.core.overlaps.agreement import rounding_reach
from cohortcast.core.overlaps.figures import KeyFigures
from cohortcast.stats.arrays import Bools, Floats, Ints

WEIGHTS = np.sqrt([1.0, 0.7, 0.3])  # Chosen: no ratio of theirs is rational, so unlike figures give unlike numbers
MOST_PROBES = 3  # Chosen: each repeats the search, for parts that are missing in other years


@dataclass(frozen=True)
class Probe:
    """A few columns in which the same values have figures."""

    cells: Floats  # (values, columns)
    units: Floats  # (columns,)

    def number(self, cells: Floats) -> Floats:
        """Blend the columns, which are the last axis, into one number. That of a sum is the sum of the numbers."""
        return cells @ WEIGHTS[: len(self.units)]

    def slack(self, count: int) -> float:
        """Give how far the numbers of so many rounded figures may fail to cancel."""
        return float(self.number(self.units)) * rounding_reach(count)

    def cancel(self, differences: Floats, counts: int | Ints) -> Bools:
        """Mark the differences (sum, column) that the rounding of so many figures explains."""
        distinct, positions = np.unique(counts, return_inverse=True)
        reaches = np.array([rounding_reach(count) for count in distinct.tolist()])[positions]
        return np.asarray((np.abs(differences) <= reaches[..., np.newaxis] * self.units).all(axis=-1))


def probes_of(figures: KeyFigures) -> list[Probe]:
    """Probe the latest columns, and then the fullest of those in which other values are missing."""
    by_pattern: dict[bytes, list[int]] = {}
    for column in np.argsort(-figures.years, kind="stable").tolist():
        by_pattern.setdefault(figures.is_missing[:, column].tobytes(), []).append(column)
    latest, *others = by_pattern.values()
    others.sort(key=lambda columns: figures.is_missing[:, columns[0]].sum())
    chosen = [columns[: len(WEIGHTS)] for columns in [latest, *others][:MOST_PROBES]]
    return [Probe(figures.cells[:, columns], figures.units[columns]) for columns in chosen]


def nearest(ascending: Floats, targets: Floats) -> Ints:
    """Find the position of the number that is nearest to each target. There must be two numbers or more."""
    above = np.clip(np.searchsorted(ascending, targets), 1, len(ascending) - 1)
    is_below_nearer = targets - ascending[above - 1] <= ascending[above] - targets
    return np.asarray(above - is_below_nearer)
