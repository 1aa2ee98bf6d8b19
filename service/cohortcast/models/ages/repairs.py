"""The rules for zero and missing cells. Every array here is (age, year)."""

from dataclasses import dataclass

import numpy as np

from cohortcast.stats.arrays import Bools, Floats, any_in_row, divide
from cohortcast.stats.smoothing import interpolate_rows
from cohortcast.stats.transforms import Transform

STAND_IN_DEATHS = 0.5  # Chosen: midway between no death and one
UNLIKELY_ZERO = 7.0  # Chosen: the expected deaths at which a zero has a chance of under 1 in 1,000
RARE_SHARE = 0.1  # Chosen: zeros in no more than this share of an age's years look like errors

# By the warning's code.
EXPLANATIONS = {
    "missing_cells": "Cells with no value or no exposure were interpolated between the years around them",
    "doubtful_zeros": "Zeros (or proportions of 1) that the years around them make unlikely were read as missing",
    "zero_deaths": "Cells with no deaths count as half a death wherever a log rate is needed",
    "zero_cells": "Zeros count as half the smallest value of their age, and proportions of 1 likewise",
    "empty_age_pooled": "Ages with no deaths in any year share the pooled rate of the nearest age that has some",
}


@dataclass(frozen=True, kw_only=True)
class DeathCounts:
    """Deaths and exposure in persons. Both are 0 where a cell is missing, so that it has no weight."""

    deaths: Floats
    exposure: Floats


@dataclass(frozen=True, kw_only=True)
class Repaired:
    """One population's values with no gap, and what was done to them."""

    values: Floats  # on the model's scale; a row is NaN if its age has no usable value
    cells: dict[str, Bools]  # the cells that were repaired, by the warning's code
    counts: DeathCounts | None = None


def repair_counts(deaths: Floats, exposure: Floats) -> Repaired:
    """Make log death rates from counts in persons."""
    is_known = (exposure > 0) & ~np.isnan(deaths)
    deaths = np.where(is_known, deaths, 0.0)
    exposure = np.where(is_known, exposure, 0.0)

    has_deaths = any_in_row(deaths > 0)
    is_empty_age = any_in_row(is_known) & ~has_deaths
    if is_empty_age.any() and has_deaths.any():
        deaths = _with_empty_ages_pooled(deaths, exposure, is_empty_age)

    is_zero = is_known & (deaths == 0)
    is_doubtful = is_zero & (_expected_deaths(deaths, exposure, is_zero) > UNLIKELY_ZERO)
    exposure[is_doubtful] = 0.0

    rates = divide(np.where(is_zero, STAND_IN_DEATHS, deaths), exposure)
    values = interpolate_rows(np.log(rates))
    if not has_deaths.any():
        values[:] = np.nan
    cells = {
        "missing_cells": ~is_known,
        "doubtful_zeros": is_doubtful,
        "zero_deaths": is_zero & ~is_doubtful,
        "empty_age_pooled": is_empty_age[:, np.newaxis] & is_known,
    }
    return Repaired(values=values, cells=cells, counts=DeathCounts(deaths=deaths, exposure=exposure))


def _with_empty_ages_pooled(deaths: Floats, exposure: Floats, is_empty_age: Bools) -> Floats:
    """Share the deaths of the nearest age that has some with each empty age, in proportion to their exposure."""
    empty_ages = np.flatnonzero(is_empty_age)
    ages_with_deaths = np.flatnonzero(any_in_row(deaths > 0))
    distances = np.abs(empty_ages[:, np.newaxis] - ages_with_deaths)
    pool_of_age = np.arange(len(deaths))
    pool_of_age[empty_ages] = ages_with_deaths[distances.argmin(axis=1)]

    shared = deaths.copy(order="K")
    for pool in np.unique(pool_of_age[empty_ages]):
        members = pool_of_age == pool
        pooled_rate = divide(deaths[members].sum(axis=0), exposure[members].sum(axis=0), 0.0)
        shared[members] = exposure[members] * pooled_rate
    return shared


def _expected_deaths(deaths: Floats, exposure: Floats, is_zero: Bools) -> Floats:
    """Apply to each cell the lower of two rates: that of the years around it, and that of its age in all years."""
    rates_without_zeros = divide(np.where(is_zero, np.nan, deaths), exposure)
    rates_around = np.exp(interpolate_rows(np.log(rates_without_zeros)))
    rates_in_all_years = divide(deaths.sum(axis=1), exposure.sum(axis=1))
    return np.asarray(np.minimum(rates_around, rates_in_all_years[:, np.newaxis]) * exposure)


def repair_rates(rates: Floats, transform: Transform) -> Repaired:
    """Transform rates or proportions. With no counts to judge by, a zero is doubtful if its age has few."""
    is_missing = np.isnan(rates)
    is_on_edge = transform.outside(rates)  # 0, or a proportion of 1
    few_years = np.maximum(1, RARE_SHARE * (~is_missing).sum(axis=1))
    is_rare_at_age = is_on_edge.sum(axis=1) <= few_years
    is_doubtful = is_on_edge & is_rare_at_age[:, np.newaxis]
    needs_stand_in = is_on_edge & ~is_doubtful

    inside = np.where(is_on_edge, np.nan, rates)
    lowest = np.fmin.reduce(inside, axis=1, keepdims=True)
    highest = np.fmax.reduce(inside, axis=1, keepdims=True)
    stand_ins = np.where(rates <= 0, lowest / 2, (1 + highest) / 2)
    values = interpolate_rows(transform.forward(np.where(needs_stand_in, stand_ins, inside)))

    is_usable = ~np.isnan(values)
    cells = {
        "missing_cells": is_missing,
        "doubtful_zeros": is_doubtful & is_usable,
        "zero_cells": needs_stand_in & is_usable,
    }
    return Repaired(values=values, cells=cells)
