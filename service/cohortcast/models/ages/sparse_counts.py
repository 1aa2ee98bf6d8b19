"""Rates by age and year for a population so small that many of its cells have no event.

Each rate is replaced by its posterior mean, for Poisson events under a gamma prior:

    rate = prior rate * (events + k) / (prior rate * exposure + k)

where k is the prior's weight in events. The prior is built from the outside in, each step by that same rule: the
age's rate over all years, a log-linear trend, the cells nearby, and the year's level. The expected events so keep
their sum.
"""

import numpy as np

from cohortcast.models.ages.measures import Measure
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.smoothing import age_kernel

PRIOR_EVENTS = 25  # Chosen: a rate then strays by a fifth, one over the root of this, from what its surroundings say
# The weight, in events, that holds a year's level to the trend.
PRIOR_EVENTS_OF_A_YEAR = {
    "mortality": 1000.0,  # Chosen: mortality strays some 3% from its trend
    "fertility": 1.0,  # Chosen: fertility has no trend to return to
}
NEAR_AGES = 2.0  # Chosen: the kernel's spread, in years of age, for an age's rate over all years
BROAD_AGES = 4.0  # Chosen: its spread for the cells nearby, which are fewer
NEAR_STEPS = 4.0  # Chosen: its spread over time, for those cells
FEWEST_EVENTS = 0.5  # Chosen: keeps above 0 the rate of an age with no events nearby
ROUNDS = 2  # Chosen: the age pattern and the trend each rest on the other, and barely move after this

SLOPE_PRIOR_SD = 0.1  # Chosen: of the change in log rates in a step; it keeps the trend finite
TILT_PRIOR_SD = 0.02  # Chosen: of that change's difference between young and old, likewise
LARGEST_AGE_SCORE = 3  # Chosen: in standard deviations; ages far from most events get no steeper slope
NEWTON_STEPS = 20  # Chosen: ample for three parameters


def posterior_rates(measure: Measure, events: Floats, exposure: Floats, starts: Ints) -> Floats:
    """Estimate rates from counts in persons. All arrays are (age, year), and a missing cell has no weight."""
    is_known = (exposure > 0) & ~np.isnan(events)
    events = np.where(is_known, events, 0.0)
    exposure = np.where(is_known, exposure, 0.0)

    rates = _age_pattern_with_trend(events, exposure, starts)

    steps = np.arange(events.shape[1])
    across_ages = age_kernel(starts, BROAD_AGES)
    along_years = np.exp(-0.5 * ((steps[:, np.newaxis] - steps) / NEAR_STEPS) ** 2)
    events_nearby = across_ages @ events @ along_years
    expected_nearby = across_ages @ (rates * exposure) @ along_years
    rates *= _posterior_ratio(events_nearby, expected_nearby)

    expected_by_year = (rates * exposure).sum(axis=0)
    rates *= _posterior_ratio(events.sum(axis=0), expected_by_year, PRIOR_EVENTS_OF_A_YEAR[measure])

    return rates * _posterior_ratio(events, rates * exposure)


def smoothing_message(measure: Measure) -> str:
    """Word the warning that the rates were replaced by `posterior_rates`."""
    events = "deaths" if measure == "mortality" else "births"
    message = (
        f"Many cells have no {events}, so each rate was drawn towards those of nearby ages and years, the more the "
        "fewer it rests on. The age pattern and its trend are rough; a larger area would give surer ones."
    )
    if measure == "fertility":
        message += " The intervals of the rates and the mean age leave out chance, so observed ones will stray further."
    return message


def _posterior_ratio(events: Floats, expected: Floats, prior_events: float = PRIOR_EVENTS) -> Floats:
    """Compute the posterior mean of events over expected events, under a gamma prior with a mean of 1."""
    return (events + prior_events) / (expected + prior_events)


def _age_pattern_with_trend(events: Floats, exposure: Floats, starts: Ints) -> Floats:
    """Estimate each age's rate over all years, and the trend, in turn; and give their product."""
    near = age_kernel(starts, NEAR_AGES)
    events_by_age = events.sum(axis=1)
    trend = np.ones(events.shape)
    for _ in range(ROUNDS):
        at_risk = (exposure * trend).sum(axis=1)
        by_age = np.maximum(near @ events_by_age, FEWEST_EVENTS) / (near @ at_risk)
        by_age *= _posterior_ratio(events_by_age, by_age * at_risk)
        trend = _poisson_trend(events, by_age[:, np.newaxis] * exposure, starts)
    return np.asarray(by_age[:, np.newaxis] * trend)


def _poisson_trend(events: Floats, expected: Floats, starts: Ints) -> Floats:
    """Fit log(events / expected) = level + (slope + tilt * age) * time, by penalised Poisson likelihood."""
    age_count, step_count = events.shape
    time = np.arange(step_count) - (step_count - 1) / 2
    ages = _standardised(starts, weights=expected.sum(axis=1))
    design = np.column_stack([np.ones(events.size), np.tile(time, age_count), np.outer(ages, time).ravel()])
    prior_precision = np.diag([0.0, *np.array([SLOPE_PRIOR_SD, TILT_PRIOR_SD]) ** -2])

    coefficients = np.array([np.log(events.sum() / expected.sum()), 0, 0])
    for _ in range(NEWTON_STEPS):
        fitted = expected.ravel() * np.exp(design @ coefficients)
        information = design.T * fitted @ design + prior_precision
        score = design.T @ (events.ravel() - fitted) - prior_precision @ coefficients
        step = np.linalg.solve(information, score)
        coefficients += step / max(1.0, np.abs(design @ step).max())  # moves no log rate by more than 1
    return np.asarray(np.exp(design @ coefficients).reshape(events.shape))


def _standardised(ages: Ints, weights: Floats) -> Floats:
    """Express ages in weighted standard deviations from their weighted mean."""
    centred = ages - np.average(ages, weights=weights)
    deviation = max(np.sqrt(np.average(centred**2, weights=weights)), 1.0)
    return np.asarray(np.clip(centred / deviation, -LARGEST_AGE_SCORE, LARGEST_AGE_SCORE))
