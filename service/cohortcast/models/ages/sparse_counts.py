"""Rates by age and year for a population so small that many of its cells have no event."""

import numpy as np

from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.smoothing import age_kernel

PRIOR_EVENTS = 25  # a rate is taken to stray by a fifth, one over the root of this, from what its surroundings say
NEAR_AGES, BROAD_AGES, NEAR_STEPS = 2.0, 4.0, 4.0
# Of the change in a step, and of its difference between young and old. They keep the trend finite.
SLOPE_DOUBTS = np.array([0.1, 0.02])


def steadied_rates(events: Floats, exposure: Floats, starts: Ints, year_prior: float) -> Floats:
    """Each cell's posterior mean, Poisson with a gamma prior, so that the expected events keep their sum.

    The prior is built from the outside in: the age's rate over all years, the trend, the cells nearby, and the
    year's level. `year_prior` is the weight, in events, that holds a year's level to the trend.
    """

    def ratio(seen: Floats, expected: Floats, prior: float = PRIOR_EVENTS) -> Floats:
        return (seen + prior) / (expected + prior)

    near, trend = age_kernel(starts, NEAR_AGES), np.ones(events.shape)
    for _ in range(2):
        at_risk = (exposure * trend).sum(axis=1)
        by_age = np.maximum(near @ events.sum(axis=1), 0.5) / (near @ at_risk)
        by_age *= ratio(events.sum(axis=1), by_age * at_risk)
        trend = _trend(events, by_age[:, None] * exposure, starts)
    rates = by_age[:, None] * trend

    steps = np.arange(events.shape[1])
    across, along = age_kernel(starts, BROAD_AGES), np.exp(-0.5 * ((steps[:, None] - steps) / NEAR_STEPS) ** 2)
    rates *= ratio(across @ events @ along, across @ (rates * exposure) @ along)
    rates *= ratio(events.sum(axis=0), (rates * exposure).sum(axis=0), year_prior)
    return np.asarray(rates * ratio(events, rates * exposure))


def _trend(events: Floats, expected: Floats, starts: Ints) -> Floats:
    """The Poisson fit of events over expected: a straight line in logs, whose slope changes evenly with age."""
    steps, weights = np.arange(events.shape[1]) - (events.shape[1] - 1) / 2, expected.sum(axis=1)
    ages = starts - np.average(starts, weights=weights)
    ages = np.clip(ages / max(np.sqrt(np.average(ages**2, weights=weights)), 1.0), -3, 3)
    design = np.column_stack([np.ones(events.size), np.tile(steps, len(ages)), np.outer(ages, steps).ravel()])
    line, prior = np.array([np.log(events.sum() / expected.sum()), 0, 0]), np.diag([0.0, *SLOPE_DOUBTS**-2])
    for _ in range(20):
        fitted = expected.ravel() * np.exp(design @ line)
        move = np.linalg.solve(design.T * fitted @ design + prior, design.T @ (events.ravel() - fitted) - prior @ line)
        line += move / max(1.0, np.abs(design @ move).max())
    return np.asarray(np.exp(design @ line).reshape(events.shape))
