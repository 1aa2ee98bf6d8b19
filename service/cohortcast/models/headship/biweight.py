"""Tukey's biweight estimate of location, with Kafadar's (1982) variance."""

from typing import NamedTuple

import numpy as np

from cohortcast.stats.arrays import Floats, count_observed, divide, row_medians

CUTOFF = 4  # in median absolute deviations


class Biweight(NamedTuple):
    location: Floats
    variance: Floats  # of one observation
    reach: Floats  # a value further than this from the location has no weight


def biweight(panel: Floats) -> Biweight:
    """For each row. One with no spread about its median gets that median, and the ordinary variance."""
    median, count = row_medians(panel), count_observed(panel)
    reach = CUTOFF * row_medians(np.abs(panel - median[:, None]))
    reach[reach < 1e-12] = 0.0
    location = median
    for _ in range(1000):
        distance = np.nan_to_num(panel - location[:, None])
        squared = np.where(np.isnan(panel), 1.0, np.minimum(divide(distance, reach[:, None], 1.0) ** 2, 1.0))
        weights = (1 - squared) ** 2
        move = divide((weights * distance).sum(axis=1), weights.sum(axis=1), 0.0)
        location = location + move
        if np.abs(move).max(initial=0) < 1e-14:
            break
    slope = ((1 - squared) * (1 - 5 * squared)).sum(axis=1)
    robust = divide(count * (distance**2 * weights**2).sum(axis=1), slope * np.maximum(1, slope - 1))
    deviations = panel - divide(np.nansum(panel, axis=1), count)[:, None]
    ordinary = divide(np.nansum(deviations**2, axis=1), count - 1)
    return Biweight(location, np.where(np.isnan(robust), ordinary, robust), reach)
