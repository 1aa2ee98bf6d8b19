"""The long-term decline by age, and how the first one fades into it."""

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.models.ages.rates import HIGHEST_OPEN_AGE
from cohortcast.stats.arrays import Floats
from cohortcast.stats.kannisto import LAST_AGE, Kannisto
from cohortcast.stats.life_table import LifeTables

FADING_YEARS = 40  # Chosen: 50 scores the same, and would put off the decline that the user sets
TAPER_AGES = (85, 105)  # Tuned: benchmarks.mortality. Between them, the long-term decline falls in a line to 0
USUAL_CURVE = Kannisto(level=-4.0, slope=0.18)  # Tuned: benchmarks.old_ages. Old age in the decades to come
SMALL_FALL = 0.01  # Chosen: of the log rates, for a numerical derivative


def final_decline(long_term_decline: float, groups: AgeGroups) -> Floats:
    """Turn the share by which rates fall in a year into the fall of each age's log rate."""
    return np.asarray(-np.log1p(-long_term_decline * long_term_shares(groups)))


def long_term_shares(groups: AgeGroups) -> Floats:
    """Give the part of the long-term decline that each group has."""
    shares = np.interp(groups.starts, TAPER_AGES, [1.0, 0.0])
    if opens_early(groups):
        shares[-1] = _open_group_share(int(groups.starts[-1]))
    return np.asarray(shares)


def opens_early(groups: AgeGroups) -> bool:
    """Tell whether the top group holds so many ages that its rate does not move as theirs do."""
    return bool(groups.is_open and groups.starts[-1] < HIGHEST_OPEN_AGE)


def _open_group_share(first_age: int) -> float:
    """Give the part of the long-term decline by which an open group's rate falls when each of its ages has its own.

    It is well below 1, since those who are saved move on to ages with higher rates.
    """
    ages = np.arange(first_age, LAST_AGE + 1)
    rates = USUAL_CURVE.rates(np.asarray(ages + 0.5, dtype=np.float64))
    fallen = rates * np.exp(-SMALL_FALL * np.interp(ages, TAPER_AGES, [1.0, 0.0]))
    before, after = LifeTables(ages).expectancy(np.column_stack([rates, fallen]))[0]
    return float(np.log(after / before) / SMALL_FALL)


def years_at_first_decline(years_ahead: Floats) -> Floats:
    """Give W(y) of equation 5: the integral of a weight that falls from 1 to 0 along half a cosine wave."""
    fading = np.minimum(years_ahead, FADING_YEARS)
    return np.asarray((fading + FADING_YEARS / np.pi * np.sin(np.pi * fading / FADING_YEARS)) / 2)


def fall(first: Floats, final: Floats, years_ahead: Floats) -> Floats:
    """Apply equation 5: how far the log rates have fallen, as (age, step)."""
    return np.outer(final, years_ahead) + np.outer(first - final, years_at_first_decline(years_ahead))
