"""Turn probabilities of dying into death rates.

The probability q of a closed group becomes the rate m that gives it back under the life table's own rules.

In an open group q is 1, whatever the rate. There the force of mortality is taken to go on rising as in Gompertz's law,
mu(x + t) = mu(x) exp(b t), and the group's rate is one over the life expectancy that follows:

    mu(x) = m exp(b n / 2)                            from the group before, of width n and rate m
    e(x)  = exp(z) E1(z) / b,    z = mu(x) / b        where E1 is the exponential integral

The slope b is that of the population's log rates over the ages just below x.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from cohortcast.core.ages import AgeGroups
from cohortcast.core.cube import Cube, sex_named
from cohortcast.core.errors import Invalid
from cohortcast.core.keyed_tables import key_count
from cohortcast.core.notices import notice
from cohortcast.core.tidy import Table, texts
from cohortcast.stats.arrays import Floats, count_observed, divide
from cohortcast.stats.life_table import GOMPERTZ_SLOPE, LifeTables, Sex
from cohortcast_schemas import Notice

SLOPE_AGES = 10  # Chosen: the years of age that give the slope; few, since it steepens with age
LOWEST_SLOPE = 0.05  # Chosen: about half the usual slope, so that noise cannot flatten the curve
HIGHEST_SLOPE = 0.15  # Chosen: as far above it
YOUNGEST_ADDED_GROUP = 65  # Chosen: from a younger age, most lives would end in the extrapolated group
TINY_PROBABILITY = 1e-12  # Chosen: stands in for 0 and for a missing cell, which have no log
LARGEST_Z = 500  # Chosen: keeps exp(z) finite


@dataclass(frozen=True, kw_only=True)
class Converted:
    """Death rates that were made from probabilities."""

    groups: AgeGroups  # those of the series, and an open one above them if they ended in a closed one
    rates: Floats  # (population, age, year)
    warning: Notice


def sex_of(populations: Table, row: int = 0) -> Sex:
    """Give the sex whose life-table rules apply to one population."""
    if "sex" not in populations:
        return "total"
    return sex_named(populations["sex"][row]) or "total"


def death_rates_from(probabilities: Floats, cube: Cube, column: str) -> Converted:
    """Convert probabilities (population, age, year). Missing cells stay missing, and zeros stay 0."""
    if (probabilities > 1).any():
        raise Invalid(
            "implausible_rates",
            f"{column} gives probabilities of up to {np.nanmax(probabilities):.4g}, and none can be above 1. If they "
            f"are per 1,000, upload the series with quantity={column}:probability:1000.",
        )
    groups = cube.groups
    sentences = [
        f"{column} holds probabilities of dying within each age group. They were converted to death rates by the life "
        "table's rules, and the rates shown are death rates."
    ]

    top_group = probabilities[:, -1]
    if not (top_group < 1).any():
        groups = replace(groups, is_open=True)
    elif groups.is_open:
        sentences.append(
            f"At {groups.labels[-1]}, a probability below 1 was taken to span the width of the group before."
        )
    elif groups.last_age + 1 >= YOUNGEST_ADDED_GROUP:
        groups = with_open_group(groups)
        probabilities = np.concatenate([probabilities, np.ones_like(probabilities[:, -1:])], axis=1)
        sentences.append(f"The ages stop at {cube.groups.labels[-1]}, so the group {groups.labels[-1]} was added.")

    certain_ages = groups.labels[(probabilities == 1).any(axis=(0, 2))]
    if len(certain_ages):
        sentences.append(
            f"At the age {certain_ages[0]} all die, so the probability tells nothing of the rate. That was "
            "extrapolated by Gompertz's law from the ages just below. Life expectancy rests on it, and its intervals "
            "leave out the error of that rule."
        )

    rates = [
        _population_rates(probabilities[row], groups, sex_of(cube.populations, row))
        for row in range(key_count(cube.populations))
    ]
    return Converted(
        groups=groups, rates=np.stack(rates), warning=notice("probabilities_converted", " ".join(sentences))
    )


def with_added_exposure(exposure: Floats, converted: Converted) -> Floats:
    """Extend exposure (population, age, year) to a group that was added, as in a stationary population."""
    if exposure.shape[1] == len(converted.groups):
        return exposure
    closed_rate = converted.rates[:, -2]
    open_rate = converted.rates[:, -1]
    deaths = exposure[:, -1] * closed_rate
    survivors = divide(deaths, np.expm1(converted.groups.widths[-2] * closed_rate))
    added = divide(survivors, open_rate)
    return np.concatenate([exposure, added[:, np.newaxis]], axis=1)


def with_open_group(groups: AgeGroups) -> AgeGroups:
    """Add an open group above closed ones."""
    start = groups.last_age + 1
    return AgeGroups(
        labels=texts([*groups.labels, f"{start}+"]),
        starts=np.append(groups.starts, start),
        widths=np.append(groups.widths, groups.widths[-1]),
        is_open=True,
    )


def _population_rates(probabilities: Floats, groups: AgeGroups, sex: Sex) -> Floats:
    """Convert one population's probabilities (age, year)."""
    # With one more edge, the life table takes the top group as closed too.
    edges = np.append(groups.starts, groups.starts[-1] + groups.widths[-1])
    is_convertible = (probabilities > 0) & (probabilities < 1)
    rates = LifeTables(edges, sex).rates_from(np.where(is_convertible, probabilities, TINY_PROBABILITY))
    rates[~is_convertible] = np.nan
    rates[probabilities == 0] = 0.0

    for age in range(1, len(groups)):
        all_die = probabilities[age] == 1
        if all_die.any():
            rates[age, all_die] = _open_group_rates(rates[:, all_die], groups, age)
    return rates


def _open_group_rates(rates: Floats, groups: AgeGroups, age: int) -> Floats:
    """Extrapolate the rate at this position, for the years in which it is open. It is missing after a rate of 0."""
    slope = _gompertz_slope(rates, groups, age)
    rate_before = np.where(rates[age - 1] > 0, rates[age - 1], np.nan)
    force = rate_before * np.exp(slope * groups.widths[age - 1] / 2)
    z = np.minimum(force / slope, LARGEST_Z)
    expectancy = np.exp(z) * special.exp1(z) / slope
    return np.asarray(1 / expectancy)


def _gompertz_slope(rates: Floats, groups: AgeGroups, age: int) -> float:
    """Fit a line to the logs of the mean rates over the years, in the groups just below this position."""
    mean_rates = divide(np.nansum(rates, axis=1), count_observed(rates))
    top = groups.starts[age]
    two_groups_below = groups.starts[max(age - 2, 0)]
    youngest = min(top - SLOPE_AGES, two_groups_below)
    used = (groups.starts >= youngest) & (groups.starts < top) & (mean_rates > 0)
    if used.sum() < 2:
        return GOMPERTZ_SLOPE
    slope, _ = np.polyfit(groups.middles[used], np.log(mean_rates[used]), deg=1)
    return float(np.clip(slope, LOWEST_SLOPE, HIGHEST_SLOPE))
