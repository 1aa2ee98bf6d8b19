"""Kannisto's curve for each year, which carries death rates on beyond their last closed group.

    logit m(x) = a + b x

The curve is fitted to the last ten years of age. Its slope b is from the years around, and its level from the year
itself. Below age 80 the rates still steepen with age, so a slope from there is too flat. It is drawn towards the one
that leads to the usual rate at 100, at which populations differ little. So is a slope from few deaths.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from cohortcast.core.ages import AgeGroups
from cohortcast.models.ages.rates import HIGHEST_OPEN_AGE, LOWEST_OPEN_AGE
from cohortcast.stats.arrays import Floats, Ints, divide
from cohortcast.stats.kannisto import HIGHEST_RATE, REFERENCE_AGE, SLOPES, Kannisto, open_rates

FITTED_AGES = 10  # Tuned: benchmarks.old_ages. The years of age below the new group; 15 and 20 did worse
FEWEST_GROUPS = 3  # two give a curve, against which the third is judged
PIVOT_YEARS = 2.5  # Chosen: so far below the new group, the curve leaves the line through the data
NEAR_YEARS = 5.0  # Chosen: the spread, in years, over which the slope is taken to be alike
STEEPENING_UNTIL = 80  # Chosen: the age from which the curve is usually fitted
RATE_AT_100 = 0.47  # Chosen: about that of rich countries, for both sexes
USUAL_SLOPE_WEIGHT = 0.6  # Tuned: benchmarks.old_ages. It holds where all the fitted ages are below 80
SLOPE_SD = 0.015  # Chosen: about how far true slopes lie from that usual one
LOWEST_CURVE = Kannisto(level=-4.4, slope=0.11)  # Chosen: half of the lowest national rates; lower ones are of a cause
LOWEST_LEVEL = 0.2  # Chosen: of the years around; a year with no deaths at the fitted ages still needs a curve


class YearlyCurves(NamedTuple):
    """A curve for each population and year. Its level is NaN where the fitted ages have no rate."""

    level: Floats  # the logit of the rate at the reference age
    slope: Floats

    @classmethod
    def fit(cls, groups: AgeGroups, years: Ints, rates: Floats, deaths: Floats | None = None) -> Self:
        """Fit the last of these closed groups. `rates` and `deaths` are (population, age, year)."""
        end = groups.last_age + 1
        first = min(int(np.searchsorted(groups.starts, end - FITTED_AGES)), len(groups) - 2)
        ages = groups.middles[first:]
        own = rates[:, first:]
        logits = _logits_over_near_years(own, ages, years)
        centred = ages - ages.mean()
        at_centre = logits.mean(axis=1)
        own_slope = centred @ logits / (centred @ centred)
        usual_slope = (special.logit(RATE_AT_100) - at_centre) / (HIGHEST_OPEN_AGE - ages.mean())
        if deaths is not None:
            near_deaths = np.nan_to_num(deaths[:, first:]).sum(axis=1) @ _near_years(years)
            evidence = near_deaths * ages.var() * SLOPE_SD**2
            own_slope = usual_slope + (own_slope - usual_slope) * evidence / (evidence + 1)
        own_slope = own_slope.clip(*SLOPES)

        on_line = special.expit(at_centre[:, np.newaxis] + own_slope[:, np.newaxis] * centred[:, np.newaxis])
        this_year = divide(np.nansum(own, axis=1), on_line.sum(axis=1, where=~np.isnan(own)))
        at_pivot = special.expit(at_centre + own_slope * (end - PIVOT_YEARS - ages.mean()))
        at_pivot = np.minimum(at_pivot * np.maximum(this_year, LOWEST_LEVEL), HIGHEST_RATE)

        weight = USUAL_SLOPE_WEIGHT * np.mean(ages < STEEPENING_UNTIL)
        slope = (own_slope + weight * (usual_slope - own_slope)).clip(*SLOPES)
        return cls(level=special.logit(at_pivot) + slope * (REFERENCE_AGE - end + PIVOT_YEARS), slope=slope)

    def rates_at(self, age: float) -> Floats:
        """Give the rates at an exact age."""
        return np.asarray(special.expit(self.level + self.slope * (age - REFERENCE_AGE)))

    def rates_from(self, age: int) -> Floats:
        """Give the rates of the open group from an age on."""
        return open_rates(self.level, self.slope, age)


def can_have_curves(groups: AgeGroups, rates: Floats) -> bool:
    """Tell whether the top groups are narrow, short of 100, and have the rates of all causes of death."""
    if len(groups) < FEWEST_GROUPS or groups.widths[-FEWEST_GROUPS:].max() > FITTED_AGES:
        return False
    if not LOWEST_OPEN_AGE <= groups.last_age + 1 <= HIGHEST_OPEN_AGE:
        return False
    is_fitted = groups.starts > groups.last_age - FITTED_AGES
    multiples = rates[:, is_fitted] / LOWEST_CURVE.rates(groups.middles[is_fitted])[:, np.newaxis]
    known = multiples[~np.isnan(multiples)]
    return bool(len(known) and known.mean() >= 1)


def _logits_over_near_years(own: Floats, ages: Floats, years: Ints) -> Floats:
    """Average rates (population, age, year) over the years around each, as far as they have values, and take logits."""
    kernel = _near_years(years)
    usual = divide(np.nan_to_num(own) @ kernel, ~np.isnan(own) @ kernel)
    return np.asarray(special.logit(usual.clip(LOWEST_CURVE.rates(ages)[:, np.newaxis] / 2, HIGHEST_RATE)))


def _near_years(years: Ints) -> Floats:
    return np.asarray(np.exp(-0.5 * ((years[:, np.newaxis] - years) / NEAR_YEARS) ** 2))
