"""Spread net migrants over the ages and sexes that their input does not tell apart.

The standard pattern is the base population times the model schedule of Rogers and Castro (1981), with the fundamental
parameters that the R package migest gives for it:

    M(x) = a1 exp(-alpha1 x) + a2 exp(-alpha2 (x - mu2) - exp(-lambda2 (x - mu2))) + c

The past pattern P is the mean residual of a year. It has gains and losses, and their sum may be near 0 or of the other
sign than the total T, so it is not scaled. Each cell takes a share of the difference instead:

    I(x) = P(x) + (T - sum of P) |P(x)| / sum of |P|

Where P has one sign, that is the same as scaling it.
"""

import numpy as np

from cohortcast.models.cohort.base_population import BasePopulation
from cohortcast.models.cohort.fit import Migration
from cohortcast.models.cohort.splitting import edges_of, split_totals
from cohortcast.stats.arrays import Floats, divide
from cohortcast.stats.smoothing import smooth

# Rogers and Castro (1981), as in migest's rc9.fund.
CHILD_LEVEL = 0.02  # a1
CHILD_DESCENT = 0.1  # alpha1
LABOUR_LEVEL = 0.06  # a2
LABOUR_DESCENT = 0.1  # alpha2
LABOUR_AGE = 20  # mu2
LABOUR_ASCENT = 0.4  # lambda2
CONSTANT = 0.003  # c

POPULATION_SPREAD = 5.0  # Chosen: in years of age; migrants do not follow the sizes of single cohorts
LEAST_WEIGHT = 1e-6  # Chosen: of the largest age, so that an age with nobody in it can still take migrants
LARGEST_STRETCH = 10  # Chosen: past moves that are fewer than this part of the total may be mere errors of counting


def standard_pattern(base: BasePopulation, last_age: int) -> Floats:
    """Give positive weights (sex, single age). The population's open group stands at its first age."""
    counts = base.counts[..., -1]
    closed = (counts[:, :-1] / base.width).repeat(base.width, axis=1)
    closed_ages = np.arange(closed.shape[1])
    people = np.zeros((len(base.sexes), last_age + 1))
    people[:, closed_ages] = [smooth(of_sex, closed_ages, POPULATION_SPREAD) for of_sex in closed]
    people[:, len(closed_ages)] = counts[:, -1]
    people += LEAST_WEIGHT * (people.max() or 1)

    ages = np.arange(last_age + 1)
    children = CHILD_LEVEL * np.exp(-CHILD_DESCENT * ages)
    since_labour_age = ages - LABOUR_AGE
    workers = LABOUR_LEVEL * np.exp(-LABOUR_DESCENT * since_labour_age - np.exp(-LABOUR_ASCENT * since_labour_age))
    return np.asarray(people * (children + workers + CONSTANT))


def past_pattern(residuals: Migration, base: BasePopulation, last_age: int) -> Floats:
    """Give the mean net migrants of a past year, as (sex, single age), by their age at that year's end."""
    assert residuals.residual is not None
    by_group = residuals.residual.mean(axis=1).reshape(len(base.sexes), -1) / base.width
    edges = edges_of(base.groups)
    at_end_of_step = split_totals(by_group.T, edges, np.ones(edges[-1]))

    # Residuals are by the age at a step's end, and on average the migrants came in its middle year.
    ages_on_arrival = (np.arange(edges[-1]) - base.width // 2).clip(0, last_age)
    pattern = np.zeros((last_age + 1, len(base.sexes)))
    np.add.at(pattern, ages_on_arrival, at_end_of_step)
    return pattern.T


def can_carry(past: Floats, totals: Floats) -> bool:
    """Tell whether past moves were many enough to give a pattern for these migrants (sex, age, year)."""
    largest_total = np.abs(totals.sum(axis=(0, 1))).max()
    return bool(largest_total < LARGEST_STRETCH * np.abs(past).sum())


def spread(totals: Floats, standard: Floats, past: Floats | None) -> Floats:
    """Spread migrants (sex, age, year) along each of the first two axes on which they have a single total."""
    axes = tuple(axis for axis in (0, 1) if totals.shape[axis] == 1)
    shares = standard / standard.sum(axis=axes, keepdims=True)
    if past is None:
        return np.asarray(totals * shares[..., np.newaxis])

    moves = np.abs(past).sum(axis=axes, keepdims=True)
    shares = np.where(moves > 0, divide(np.abs(past), moves, 0.0), shares)
    difference = totals - past.sum(axis=axes, keepdims=True)[..., np.newaxis]
    return np.asarray(past[..., np.newaxis] + difference * shares[..., np.newaxis])
