"""The six structures, and the two links between their predictor and the death rate.

With u = x less the mean of the fitted ages, s the mean of u^2, and c = t - x the year of birth:

    apc   a(x) + k1(t) + g(c)
    cbd   k1(t) + u k2(t)
    m6    k1(t) + u k2(t) + g(c)
    m7    k1(t) + u k2(t) + (u^2 - s) k3(t) + g(c)
    plat  a(x) + k1(t) - u k2(t) + g(c)
    rh    a(x) + b1(x) k1(t) + g(c)

Some moves of the effects leave the predictor as it is, so they are fixed as in StMoMo. Beside a(x), each k sums to 0.
b1 sums to 1. g sums to 0, and has no line or parabola in c that the other terms could take up.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cohortcast.stats.arrays import Floats, Ints

INDEX_NAMES = ("k1", "k2", "k3")
RESPONSE_NAMES = ("b1", "b2", "b3")


@dataclass(frozen=True, kw_only=True)
class Structure:
    """The terms of one predictor."""

    has_age_effect: bool  # without it, the predictor is a line or a parabola in age, which suits older ages alone
    indexes: int  # how many k it has
    cohort_constraints: int  # g has no part in this many powers of c, from the 0th; with none, there is no g
    slope_sign: int = 1  # of the term in k2
    is_bilinear: bool = False  # whether b1 is estimated

    @property
    def has_cohort_effect(self) -> bool:
        """This tells whether the predictor has g."""
        return self.cohort_constraints > 0

    @property
    def cohort_effect_wanders(self) -> bool:
        """This tells whether the AR(1) is of the changes of g. Once a parabola is taken out, it is of g itself."""
        return self.cohort_constraints <= 2

    def responses(self, ages: Ints) -> Floats:
        """Give what multiplies each k, as (age, index), where that is not estimated."""
        centred = ages - ages.mean()
        columns = [np.ones(len(ages)), self.slope_sign * centred, centred**2 - np.mean(centred**2)]
        return np.column_stack(columns[: self.indexes])

    def most_parameters(self, ages: int, years: int) -> int:
        """Count the effects of a table of this size, before any constraint."""
        by_age = int(self.has_age_effect) + int(self.is_bilinear)
        cohorts = ages + years - 1 if self.has_cohort_effect else 0
        return by_age * ages + self.indexes * years + cohorts


STRUCTURES = {
    "apc": Structure(has_age_effect=True, indexes=1, cohort_constraints=2),
    "cbd": Structure(has_age_effect=False, indexes=2, cohort_constraints=0),
    "m6": Structure(has_age_effect=False, indexes=2, cohort_constraints=2),
    "m7": Structure(has_age_effect=False, indexes=3, cohort_constraints=3),
    "plat": Structure(has_age_effect=True, indexes=2, cohort_constraints=3, slope_sign=-1),
    "rh": Structure(has_age_effect=True, indexes=1, cohort_constraints=1, is_bilinear=True),
}


def probability_of_dying(rates: Floats) -> Floats:
    """Turn central death rates m into q, with deaths in the middle of the year."""
    return np.minimum(rates / (1 + rates / 2), 1.0)


def log_rates_of(predictor: Floats, link: str) -> Floats:
    """Give log m. Under `logit` the predictor is the logit of q, and m = q / (1 - q / 2)."""
    if link == "log":
        return predictor
    return np.asarray(special.log_expit(predictor) - np.log1p(-special.expit(predictor) / 2))


def log_rate_slopes(predictor: Floats, link: str) -> Floats:
    """Give the derivative of `log_rates_of`, which takes an error of the predictor to one of log m."""
    if link == "log":
        return np.ones_like(predictor)
    dying = special.expit(predictor)
    return np.asarray((1 - dying) / (1 - dying / 2))
