"""The long-term decline by age, and how the first one fades into it."""

import numpy as np

from cohortcast.stats.arrays import Floats, Ints

FADING_YEARS = 40  # Chosen: 50 scores the same, and would put off the decline that the user sets
TAPER_AGES = (85, 105)  # Tuned: benchmarks.mortality. Between them, the long-term decline falls in a line to 0


def final_decline(long_term_decline: float, starts: Ints) -> Floats:
    """Turn the share by which rates fall in a year into the fall of each age's log rate."""
    return np.asarray(-np.log1p(-long_term_decline * np.interp(starts, TAPER_AGES, [1.0, 0.0])))


def years_at_first_decline(years_ahead: Floats) -> Floats:
    """Give W(y) of equation 5: the integral of a weight that falls from 1 to 0 along half a cosine wave."""
    fading = np.minimum(years_ahead, FADING_YEARS)
    return np.asarray((fading + FADING_YEARS / np.pi * np.sin(np.pi * fading / FADING_YEARS)) / 2)


def fall(first: Floats, final: Floats, years_ahead: Floats) -> Floats:
    """Apply equation 5: how far the log rates have fallen, as (age, step)."""
    return np.outer(final, years_ahead) + np.outer(first - final, years_at_first_decline(years_ahead))
