"""Draws future shocks for many series that keep the correlation of their past ones.

A draw mixes each series' past shocks e(i, t) with standard normal weights w that all series share:

    shock(i, h) = stretch(i) * sum over t of e(i, t) w(h, t) / |e(i, .)|
    stretch(i)  = sqrt(v / chi-squared(v)),    v the degrees of freedom of series i

The sum has unit variance, and the stretch turns it into Student's t. The correlation between series is that of their
past shocks, so neighbours who traded people cancel in a sum, and a common trend adds up.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from cohortcast.stats.arrays import Floats, Ints, count_observed

DRAWS = 2000  # Chosen: weighs the steadiness of the bounds against time and memory
FEWEST_SHOCKS = 3  # Chosen: fewer past shocks say next to nothing about a series' correlations
SHOCK_YEARS = 30  # Chosen: the most past years that a model need keep, which bounds the size of its fit


def student_stretches(degrees_of_freedom: Floats, random: np.random.Generator, count: int) -> Floats:
    """Draw the factors (degrees of freedom, draw) that turn normal draws into Student's t.

    The chi-squared values are evenly spaced quantiles in a random order, which all rows share. Infinite degrees of
    freedom give factors of 1.
    """
    probabilities = (random.permutation(count) + 0.5) / count
    is_finite = np.isfinite(degrees_of_freedom)
    finite = degrees_of_freedom[is_finite, np.newaxis]
    chi_squared = special.chdtri(finite, probabilities)
    stretches = np.ones((len(degrees_of_freedom), count))
    stretches[is_finite] = np.sqrt(finite / chi_squared)
    return stretches


@dataclass(frozen=True)
class JointShocks:
    """Holds the random parts of the draws, from which the shocks of any series can be made when they are needed."""

    loadings: Floats  # (series, past year): the past shocks, scaled to rows of length 1
    weights: Floats  # (step, past year, draw)
    stretches: Floats  # (distinct degrees of freedom, draw)
    stretch_rows: Ints  # (series,): each series' row of `stretches`

    @classmethod
    def draw(cls, past: Floats, degrees_of_freedom: Floats, steps: int, seed: int) -> Self:
        """Draw for the series of `past` (series, past year). The first steps are the same however many follow."""
        loadings_random, weights_random, stretch_random = np.random.default_rng(seed).spawn(3)
        pairs = DRAWS // 2

        # Mirrored pairs put the median of the draws on the central path.
        weights = weights_random.standard_normal((steps, past.shape[1], pairs))
        distinct, stretch_rows = np.unique(degrees_of_freedom, return_inverse=True)
        stretches = student_stretches(distinct, stretch_random, pairs)
        return cls(
            loadings=_unit_loadings(past, loadings_random),
            weights=np.concatenate([weights, -weights], axis=2),
            stretches=np.tile(stretches, 2),
            stretch_rows=stretch_rows,
        )

    def of(self, rows: Ints) -> Floats:
        """Make the shocks (series, step, draw) of some series: Student's t with each one's degrees of freedom."""
        loadings = self.loadings[rows]
        stretch = self.stretches[self.stretch_rows[rows]]
        shocks_by_step = [(loadings @ weights) * stretch for weights in self.weights]
        return np.stack(shocks_by_step, axis=1)


def _unit_loadings(past: Floats, random: np.random.Generator) -> Floats:
    """Scale each row of past shocks to length 1. A series with too few shocks, or only zeros, gets random ones."""
    loadings = np.nan_to_num(past)
    is_unknown = (count_observed(past) < FEWEST_SHOCKS) | ~loadings.any(axis=1)
    loadings[is_unknown] = random.standard_normal((int(is_unknown.sum()), past.shape[1]))
    loadings /= np.linalg.norm(loadings, axis=1, keepdims=True)
    return loadings
