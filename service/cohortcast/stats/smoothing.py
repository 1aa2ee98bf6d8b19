"""Smooths values over age, and fills gaps and fits trends over time.

Smoothing is a weighted mean under a Gaussian kernel (the Nadaraya-Watson estimator):

    smoothed(x) = sum of K(x, y) w(y) value(y) / sum of K(x, y) w(y),    K(x, y) = exp(-((x - y) / spread)^2 / 2)
"""

import numpy as np

from cohortcast.stats.arrays import Floats, Ints

DEFAULT_SPREAD = 2.0  # Chosen: in years of age; evens out noise between neighbours and keeps the shape by age


def age_kernel(starts: Ints, spread: float) -> Floats:
    """Compute the Gaussian weights (age, age). Age 0 is unlike its neighbours, and is kept apart from them."""
    distance = starts[:, np.newaxis] - starts
    weights = np.exp(-0.5 * (distance / spread) ** 2)
    is_infant = starts == 0
    are_alike = is_infant[:, np.newaxis] == is_infant
    return np.where(are_alike, weights, 0.0)


def smooth(values: Floats, starts: Ints, spread: float = DEFAULT_SPREAD, weights: Floats | float = 1.0) -> Floats:
    """Smooth `values` (age,) over the age groups that begin at `starts`."""
    kernel = age_kernel(starts, spread) * weights
    return np.asarray(kernel @ values / kernel.sum(axis=1))


def interpolate_rows(values: Floats) -> Floats:
    """Fill each row's gaps along a straight line. Its ends repeat the nearest value, and an empty row stays empty."""
    filled = values.copy()
    steps = np.arange(values.shape[1])
    missing = np.isnan(values)
    partly_missing = missing.any(axis=1) & ~missing.all(axis=1)
    for row in np.flatnonzero(partly_missing):
        known = ~missing[row]
        filled[row, ~known] = np.interp(steps[~known], steps[known], values[row, known])
    return filled


def weighted_slopes(values: Floats, weights: Floats) -> Floats:
    """Fit a line to each row of `values` (row, step) by least squares with `weights` (step,), and return its slope."""
    steps = np.arange(len(weights))
    centred = steps - np.average(steps, weights=weights)
    return np.asarray(values @ (weights * centred) / (weights @ centred**2))
