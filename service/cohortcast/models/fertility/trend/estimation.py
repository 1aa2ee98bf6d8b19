"""Finds one population's present level and slopes. The equations' numbers are those at the head of `model.py`."""

from dataclasses import replace
from functools import partial

import numpy as np

from cohortcast.models.fertility.histories import History, PopulationEstimate
from cohortcast.models.fertility.trend.chance import log_tfr_variance, women_at_risk
from cohortcast.models.fertility.trend.parameters import TrendByAge, TrendByPopulation, TrendPopulation
from cohortcast.models.fertility.trend.short_history import passing_variance
from cohortcast.models.fertility.trend.trends import POWER, TFR_TREND, pattern_trend, shock_sizes
from cohortcast.models.fertility.unusual_years import before_last_pulse, years_set_aside
from cohortcast.stats.arrays import Floats, Ints
from cohortcast_schemas import FertilityTrendOptions

SMALLEST_ROOT = 0.01  # Chosen: a share of one in a hundred million; the filter may overshoot at an age with no births
STEPS_FOR_SHOCK_SIZES = 5  # Chosen: the mean of so many is steady even in a small population


def estimate_population(history: History, options: FertilityTrendOptions) -> PopulationEstimate[TrendPopulation]:
    """Filter equations 2 and 3 through the years up to the last ordinary one."""
    whole = history.surface
    set_aside = years_set_aside(whole, options)
    surface = before_last_pulse(whole, set_aside)
    kept = slice(len(surface.years))
    is_ordinary = ~set_aside.is_unusual[kept]
    is_step = set_aside.is_step[kept]
    women = women_at_risk(history, ~set_aside.is_unusual)[:, kept]
    ages = surface.age_rows()
    groups = ages.take(ages.modelled).groups

    rates = np.exp(surface.values)
    tfr = groups.widths @ rates
    tfr_noise = log_tfr_variance(rates, women, groups.widths)
    log_tfr = np.log(tfr)[np.newaxis]
    filter_tfr = partial(TFR_TREND.filter, log_tfr, is_used=is_ordinary, is_new_level=is_step, step=surface.step)
    surprises = (log_tfr - filter_tfr(tfr_noise[np.newaxis]).expected)[0, is_ordinary]
    passing = passing_variance(surprises, tfr_noise[is_ordinary], int(is_ordinary.sum()), surface.step)
    level = filter_tfr(tfr_noise[np.newaxis] + passing)

    roots = (rates / tfr) ** (1 / POWER)
    root_noise = (roots / POWER) ** 2 * (1 / (rates * women) + passing)
    sizes = shock_sizes(groups, roots[:, is_ordinary][:, -STEPS_FOR_SHOCK_SIZES:].mean(axis=1))
    pattern = pattern_trend(groups, sizes).filter(
        roots, root_noise, is_used=is_ordinary, is_new_level=is_step, step=surface.step
    )

    last_roots = pattern.level.clip(SMALLEST_ROOT)
    last_rates = _rates_from(last_roots[:, np.newaxis], level.level, groups.widths)
    by_age = TrendByAge(
        keys=ages.keys,
        root=surface.on_all_ages(last_roots),
        root_se=surface.on_all_ages(pattern.level_se),
        slope=surface.on_all_ages(pattern.slope),
        slope_se=surface.on_all_ages(pattern.slope_se),
        shock_size=surface.on_all_ages(sizes),
        women=surface.on_all_ages(women[:, -1]),
        ages=ages,
    )
    if len(surface.years) < len(whole.years):
        by_age = replace(by_age, pulse_log_rate=whole.on_all_ages(whole.values[:, -1]))
    by_population = TrendByPopulation(
        keys=surface.key,
        last_ordinary_year=int(surface.years[-1]),
        log_tfr=level.level.item(),
        log_tfr_se=level.level_se.item(),
        slope=level.slope.item(),
        slope_se=level.slope_se.item(),
        chance_sd=np.sqrt(log_tfr_variance(last_rates, women[:, -1:], groups.widths) + passing).item(),
    )
    return PopulationEstimate(
        fit=TrendPopulation(by_age=by_age, by_population=by_population),
        diagnostics={},
        warnings=[],
        fitted=_rates_from(pattern.expected.clip(SMALLEST_ROOT), level.expected[0], groups.widths),
    )


def _rates_from(roots: Floats, log_tfr: Floats, widths: Ints) -> Floats:
    """Apply equation 1 to roots (age, column), so that each column's rates add up to its TFR."""
    shares = roots**POWER
    return np.asarray(np.exp(log_tfr) * shares / (widths @ shares))
