"""Horiuchi and Coale's correction of the life expectancy in an open group whose people are growing in number.

Such a group is younger than a life table's, so its deaths over its person-years, M, are below the life table's rate:

    m = M exp(beta r M^-alpha),    e = 1 / m

r is the yearly growth of its person-years. Only life tables take m: the group's own people go on dying at M.

Without exposure, m is the rate from `yearly_curves.py` if that is above M. A rate that is a life table's already is
seldom far below the curve.
"""

from dataclasses import replace

import numpy as np

from cohortcast.models.ages.surfaces import Surface
from cohortcast.models.mortality.converging.yearly_curves import YearlyCurves, can_have_curves
from cohortcast.stats.arrays import Floats
from cohortcast_schemas import Notice

ALPHA = 1.4  # Chosen: the value in common use for the formula, and not tuned here
BETA = 0.095  # Chosen: likewise
OPEN_AGES = (65, 90)  # Chosen: those values hold from the first, and after the last there is nothing to gain
GROWTH_YEARS = 10  # Tuned: benchmarks.old_ages. 5 and 15 did about as well
NEAR_YEARS = 2.0  # Chosen: the spread, in years, over which M is averaged, so that chance is not raised to a power
LONGEST_LIFESPAN = 105  # Chosen: a group whose people would live longer has the deaths of one cause
NEGLIGIBLE_CHANGE = 0.0005  # Chosen: it rounds to 0.0%
FACTORS = (0.8, 1.5)  # Chosen: wider than any nation needs


def open_rate_factors(surface: Surface) -> Floats:
    """Give m / M for each year. It is 1 unless an early open group has the series' own deaths, of all causes."""
    unchanged = np.ones(len(surface.years))
    start = int(surface.groups.starts[-1])
    if surface.top_group != "given" or not surface.groups.is_open or not OPEN_AGES[0] <= start <= OPEN_AGES[1]:
        return unchanged
    rates = _over_near_years(surface, np.exp(surface.values[-1]))
    if start + 1 / rates.mean() > LONGEST_LIFESPAN:
        return unchanged

    if surface.counts is not None:
        log_factors = BETA * _growth(surface, surface.counts.exposure[-1]) * rates**-ALPHA
        return np.asarray(np.exp(log_factors.clip(*np.log(FACTORS))))
    closed_groups = surface.groups.take(slice(len(surface.groups) - 1))
    closed_rates = np.exp(surface.values[np.newaxis, :-1])
    if not can_have_curves(closed_groups, closed_rates):
        return unchanged
    on_curves = YearlyCurves.fit(closed_groups, surface.years, closed_rates).rates_from(start)[0]
    return np.asarray((_over_near_years(surface, on_curves) / rates).clip(1, FACTORS[1]))


def _over_near_years(surface: Surface, by_year: Floats) -> Floats:
    kernel = np.exp(-0.5 * ((surface.years[:, np.newaxis] - surface.years) / NEAR_YEARS) ** 2)
    return np.asarray(kernel @ by_year / kernel.sum(axis=1))


def _growth(surface: Surface, exposure: Floats) -> Floats:
    """Give the yearly growth over the ten years up to each; the first ten years share theirs."""
    is_known = exposure > 0
    if is_known.sum() <= 1:
        return np.zeros(len(exposure))
    changes = np.diff(np.interp(surface.years, surface.years[is_known], np.log(exposure[is_known]))) / surface.step
    span = min(max(GROWTH_YEARS // surface.step, 1), len(changes))
    # A median is not moved by a merger of places, or by the correction that a census brings.
    growth = np.median(np.lib.stride_tricks.sliding_window_view(changes, span), axis=1)
    return np.concatenate([np.full(span, growth[0]), growth])


def for_life_tables(surface: Surface) -> Surface:
    """Put m in the place of M among the observed rates."""
    observed = surface.observed.copy()
    observed[-1] *= open_rate_factors(surface)
    return replace(surface, observed=observed)


def growth_notices(surface: Surface, factor: float) -> list[Notice]:
    """Say by how much the life tables' rate differs from that of the table `rates`."""
    if abs(factor - 1) < NEGLIGIBLE_CHANGE:
        return []
    label = surface.groups.labels[-1]
    side = "above" if factor > 1 else "below"
    message = (
        f"Life expectancy takes the death rate at {label} as {abs(factor - 1):.1%} {side} that in the table rates, "
        "and past years are corrected likewise. "
    )
    if surface.counts is None:
        message += (
            "That rate is too low for the curve (Kannisto's) through the ages below it, as happens where the old are "
            "growing in number. With the exposure, the correction is more exact."
        )
    else:
        trend, kind = ("grown", "younger") if factor > 1 else ("fallen", "older")
        message += (
            f"The people of that group have {trend} in number, so they are {kind} than a life table's (Horiuchi and "
            "Coale's correction)."
        )
    return [surface.notice("old_ages_closed", message)]
