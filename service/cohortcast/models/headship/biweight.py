"""Computes Tukey's biweight estimate of location T, with Kafadar's (1982) variance.

With s the median absolute deviation of the n values x, and sums over those with |u| < 1:

    u        = (x - T) / (c s)
    T        = sum of x (1 - u^2)^2 / sum of (1 - u^2)^2,    by iteration from the median
    A        = sum of (1 - u^2) (1 - 5 u^2)
    variance = n * sum of (x - T)^2 (1 - u^2)^4 / (A max(1, A - 1))
"""

from typing import NamedTuple

import numpy as np

from cohortcast.stats.arrays import Floats, count_observed, divide, row_medians

CUTOFF = 4  # Bell et al. (1986), section 4.3: c, in median absolute deviations
NO_SPREAD = 1e-12  # Chosen: a smaller c s is rounding error
MOST_ITERATIONS = 1000  # Chosen: bounds the time of an iteration that does not converge
TOLERANCE = 1e-14  # Chosen: a smaller move of T is rounding error


class Biweight(NamedTuple):
    """The estimates for each row of a panel. Every field is (series,)."""

    location: Floats  # T
    variance: Floats  # of one observation
    reach: Floats  # c s: a value further than this from the location has no weight


def biweight(panel: Floats) -> Biweight:
    """Estimate each row of `panel`. One with no spread about its median gets that median, and the ordinary variance."""
    median = row_medians(panel)
    reach = CUTOFF * row_medians(np.abs(panel - median[:, np.newaxis]))
    reach[reach < NO_SPREAD] = 0.0

    location = median
    for _ in range(MOST_ITERATIONS):
        deviations = np.nan_to_num(panel - location[:, np.newaxis])
        u = divide(deviations, reach[:, np.newaxis], otherwise=1.0)
        # A u^2 of 1 takes a missing or a distant value out of every sum.
        u_squared = np.where(np.isnan(panel), 1.0, np.minimum(u**2, 1.0))
        weights = (1 - u_squared) ** 2
        move = divide((weights * deviations).sum(axis=1), weights.sum(axis=1), otherwise=0.0)
        location = location + move
        if np.abs(move).max(initial=0) < TOLERANCE:
            break

    a = ((1 - u_squared) * (1 - 5 * u_squared)).sum(axis=1)
    weighted_squares = (deviations**2 * weights**2).sum(axis=1)
    robust_variance = divide(count_observed(panel) * weighted_squares, a * np.maximum(1, a - 1))
    variance = np.where(np.isnan(robust_variance), _ordinary_variance(panel), robust_variance)
    return Biweight(location=location, variance=variance, reach=reach)


def _ordinary_variance(panel: Floats) -> Floats:
    count = count_observed(panel)
    mean = divide(np.nansum(panel, axis=1), count)
    return divide(np.nansum((panel - mean[:, np.newaxis]) ** 2, axis=1), count - 1)
