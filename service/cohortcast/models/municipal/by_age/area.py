"""Measures the ratios of the whole area's cells to their sources. This is equation 1."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cohortcast.models.municipal.by_age.cohorts import Cohorts
from cohortcast.stats.arrays import Floats

PRIOR_PEOPLE = 10  # Chosen: a cohort of a few says little of survival, and an empty one nothing
LAST_PERIOD_PEOPLE = 500  # Chosen: in a cell of so many, the last ratio counts as much as the mean
STAND_IN_PERSONS = 0.5  # Chosen: the usual stand-in for a count of 0, which has no log
# Chosen: round figures for Gompertz's law in rich countries. They matter only in cells of a few people.
DEATH_RATE_AT_65 = 0.01
GOMPERTZ_SLOPE = 0.105
OPEN_GROUP_EXCESS = 0.08  # of an open group's death rate over that at its first age


class AreaPeriod(NamedTuple):
    """Holds the area's persons (sex, age) in one period."""

    after: Floats
    sources: Floats

    def ratio(self, cohorts: Cohorts) -> Floats:
        """Divide the cells by their sources, as if each cohort had a few more people, who survive as is usual."""
        ratio = (self.after + PRIOR_PEOPLE * _usual_survival(cohorts)) / (self.sources + PRIOR_PEOPLE)
        born = slice(cohorts.shift)
        mothers = np.maximum(self.sources[:, born], STAND_IN_PERSONS)
        ratio[:, born] = np.maximum(self.after[:, born], STAND_IN_PERSONS) / mothers
        return np.asarray(ratio)


class AreaRatios(NamedTuple):
    """Holds log R (sex, age)."""

    mean: Floats
    last: Floats


def area_ratios(periods: Sequence[AreaPeriod], weights: Floats, cohorts: Cohorts) -> AreaRatios:
    """Average the periods' ratios, and draw the last towards that as far as its cells are small."""
    ratios = [period.ratio(cohorts) for period in periods]
    mean = np.log(np.average(ratios, axis=0, weights=weights))
    people = periods[-1].after
    return AreaRatios(mean=mean, last=mean + (np.log(ratios[-1]) - mean) * people / (people + LAST_PERIOD_PEOPLE))


def _usual_survival(cohorts: Cohorts) -> Floats:
    """Give the share of each cell's source that usually outlives a period."""
    halfway_age = cohorts.starts + (cohorts.width - cohorts.period) / 2
    death_rates = DEATH_RATE_AT_65 * np.exp(GOMPERTZ_SLOPE * (halfway_age - 65))
    death_rates[-1] += OPEN_GROUP_EXCESS
    return np.asarray(np.exp(-cohorts.period * death_rates))
