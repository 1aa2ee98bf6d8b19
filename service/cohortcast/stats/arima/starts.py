"""Chooses the points from which the kernel may search the likelihood, and how many of them it descends from.

The points lie in the search space that `kernel.objective` describes. None is random, so a fit always repeats.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from cohortcast.stats.arrays import Floats

# Up to two free coefficients get a grid of starts.
MOST_FREE_ON_GRID = 2  # Chosen: a grid grows fivefold with each coefficient
AR_GRID = (-1.4, -0.5, 0.3, 1.0, 1.7)  # Chosen: partial autocorrelations from about -0.9 to 0.9, as their atanh
MA_GRID = (-1.0, -0.6, 0.0, 0.6, 1.0)  # Chosen: includes the unit roots, where maxima often lie
DESCENTS_ON_GRID = {0: 1, 1: 2, 2: 4}  # Chosen: by the number of free coefficients

# More free coefficients get scattered starts, in numbers that grow with the order as the local maxima do.
STARTS_PER_COEFFICIENT = 40  # Chosen: a start costs only one evaluation of the likelihood
DESCENTS_PER_COEFFICIENT = 8  # Chosen: weighs missed maxima against time
AR_REACH = 1.5  # Chosen: partial autocorrelations up to about 0.9
MA_REACH = 1.1  # Chosen: clipping to +-1 then puts some starts on a unit root

# Beside fixed AR terms, the stationary region may be small and far from the usual starts.
EXTRA_STARTS_PER_COEFFICIENT = 300  # Chosen: dense enough to hit a small region
EXTRA_AR_REACH = 2.5  # Chosen: these are coefficients, which can exceed 1 in a stationary model


class SearchPlan(NamedTuple):
    """Tells the kernel how to search."""

    starts: Floats  # (start, free coefficient); the origin comes first
    descents: int


def plan_search(free_ar: int, free_ma: int, *, has_fixed_ar: bool) -> SearchPlan:
    """Plan the search for these numbers of free AR and MA coefficients."""
    free = free_ar + free_ma
    starts = _usual_starts(free_ar, free_ma)
    if has_fixed_ar and free_ar > 0:
        extra = _scattered(free, EXTRA_STARTS_PER_COEFFICIENT * free)
        extra[:, :free_ar] *= EXTRA_AR_REACH
        starts = np.vstack([starts, extra])

    if free <= MOST_FREE_ON_GRID:
        return SearchPlan(starts=starts, descents=DESCENTS_ON_GRID[free])
    return SearchPlan(starts=starts, descents=DESCENTS_PER_COEFFICIENT * free)


@cache
def _usual_starts(free_ar: int, free_ma: int) -> Floats:
    """List the origin, and then points spread evenly over the search space."""
    free = free_ar + free_ma
    if free <= MOST_FREE_ON_GRID:
        axes = [AR_GRID] * free_ar + [MA_GRID] * free_ma
        spread = np.array(list(product(*axes)))
    else:
        spread = _scattered(free, STARTS_PER_COEFFICIENT * free)
        spread[:, :free_ar] *= AR_REACH
        spread[:, free_ar:] = np.clip(MA_REACH * spread[:, free_ar:], -1, 1)
    return np.vstack([np.zeros((1, free)), spread])


def _scattered(dimensions: int, count: int) -> Floats:
    """Spread Halton's points over [-1, 1] in every dimension, leaving out the first of `count`, which is a corner."""
    from scipy.stats import qmc  # slow to import, and seldom needed

    in_unit_cube = qmc.Halton(dimensions, scramble=False).random(count)[1:]
    return np.asarray(2 * in_unit_cube - 1)
