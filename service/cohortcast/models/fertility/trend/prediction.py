"""Forecasts one population by `fertility`. The equations' numbers are those at the head of `model.py`.

In the fan, the error of an age's row is 4 times the relative error of its root, which is the error of its log rate
to first order. It leaves out the error of the TFR, since `rate_paths` rescales every path to a TFR of its own.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from cohortcast.core.timeline import Timeline
from cohortcast.models.fertility.fading import with_fading_excess
from cohortcast.models.fertility.log_rates import fan_centre, log_tfr_of
from cohortcast.models.fertility.targets import OwnForecast
from cohortcast.models.fertility.trend.chance import with_chance
from cohortcast.models.fertility.trend.damped_trend import DampedTrend
from cohortcast.models.fertility.trend.parameters import TrendByAge, TrendPopulation
from cohortcast.models.fertility.trend.trends import (
    POWER,
    TFR_TREND,
    moved_roots,
    pattern_trend,
    shared_by_neighbours,
)
from cohortcast.stats.arrays import Floats
from cohortcast.stats.fan import ALL_SOURCES, Fan, Source, Stream
from cohortcast_schemas import FertilityTrendOptions

DEGREES_OF_FREEDOM = 5.0  # Tuned: benchmarks.fertility. Calm decades and upheavals give errors with heavy tails
# Tuned: benchmarks.fertility. The share of an error that a year keeps. Far ahead, a random walk's were too wide.
ERROR_PERSISTENCE = 0.993
# An error whose size is known is normal. At this multiple, Student's t gives it the same 80% bounds.
KNOWN_SIZE = float(special.ndtri(0.9) / special.stdtrit(DEGREES_OF_FREEDOM, 0.9))
SMALLEST_DRAWN_ROOT = 0.01  # Chosen: as a share of the central one; a path's rate is then as good as 0


def own_forecast(fit: TrendPopulation, options: FertilityTrendOptions, timeline: Timeline) -> OwnForecast:
    """Describe a population's forecast from the series' last year, before any target."""
    by_age = fit.by_age.take(fit.ages.modelled)
    widths = by_age.ages.age_width
    pulse_steps = (timeline.last_year - fit.by_population.last_ordinary_year) // timeline.step

    def fan(horizon: int) -> Fan:
        ordinary = _ordinary_fan(fit, options, pulse_steps + horizon, timeline.step)
        if by_age.pulse_log_rate is None:
            return ordinary
        return with_fading_excess(ordinary, by_age.pulse_log_rate, widths, pulse_steps, timeline.step)

    last_log_tfr = fit.by_population.log_tfr
    if by_age.pulse_log_rate is not None:
        last_log_tfr = float(log_tfr_of(by_age.pulse_log_rate, widths))
    return OwnForecast(key=fit.key, ages=fit.ages, last_log_tfr=last_log_tfr, fan=fan)


def _ordinary_fan(fit: TrendPopulation, options: FertilityTrendOptions, horizon: int, step: int) -> Fan:
    """Carry equations 2 and 3 on from the last ordinary year."""
    by_age = fit.by_age.take(fit.ages.modelled)
    groups = by_age.ages.groups
    whole = fit.by_population
    pattern = pattern_trend(groups, by_age.shock_size)

    log_tfr = whole.log_tfr + TFR_TREND.changes(np.array([whole.slope]), horizon, step)[0]
    roots = moved_roots(by_age.root[:, np.newaxis], pattern.changes(by_age.slope, horizon, step))
    centre = fan_centre(POWER * np.log(roots), log_tfr, groups.widths)

    # How the fan's rows respond to an error in log TFR, and in each root.
    of_tfr = np.append(np.zeros(len(groups)), 1.0)[:, np.newaxis]
    of_roots = np.vstack([np.diag(POWER / by_age.root), np.zeros(len(groups))])
    shocks = [_future_shocks(TFR_TREND, of_tfr, step), _future_shocks(pattern, of_roots, step)]
    if options.intervals == "classic":
        chance = Source.recurring(whole.chance_sd * of_tfr, persistence=0.0)
        return Fan(centre=centre, sources=[*shocks, chance], degrees_of_freedom=np.inf)

    chance = Source.recurring(KNOWN_SIZE * whole.chance_sd * of_tfr, persistence=0.0)
    tfr_start = np.hypot(whole.log_tfr_se, TFR_TREND.changes(np.array([whole.slope_se]), horizon, step))
    starts = [Source.lasting(of_tfr, KNOWN_SIZE * tfr_start), _start_of_pattern(by_age, pattern, horizon, step)]
    return Fan(centre=centre, sources=[*shocks, chance, *starts], degrees_of_freedom=DEGREES_OF_FREEDOM)


def _future_shocks(trend: DampedTrend, responses: Floats, step: int) -> Source:
    """Describe the error from a trend's shocks, given how the fan's rows respond to its levels."""
    dynamics = trend.dynamics(step, ERROR_PERSISTENCE)
    loadings = np.hstack([responses, np.zeros_like(responses)])
    return Source(loadings=loadings, scale=np.ones((1, 1)), transition=dynamics.transition, shock=dynamics.shock)


def _start_of_pattern(by_age: TrendByAge, pattern: DampedTrend, horizon: int, step: int) -> Source:
    """Describe the error in the estimates of the last roots and their slopes, which are taken as independent."""
    of_roots = np.hypot(by_age.root_se[:, np.newaxis], pattern.changes(by_age.slope_se, horizon, step))
    growth = KNOWN_SIZE * POWER * of_roots / by_age.root[:, np.newaxis]
    below_the_ages = ((0, 1), (0, 0))  # the row of log TFR
    loadings = shared_by_neighbours(by_age.ages.groups)
    return Source.lasting(np.pad(loadings, below_the_ages), np.pad(growth, below_the_ages))


def rate_paths(fit: TrendPopulation, fan: Fan, seed: int, number: int, draws: int) -> Iterator[Floats]:
    """Yield rates per woman as (age, path) for each step, the central path first. Each adds up to its drawn TFR."""
    modelled = fit.ages.modelled
    widths = fit.ages.age_width[modelled]
    random = np.random.default_rng([seed, number + 1, ALL_SOURCES, Stream.fertility])

    def adding_up(rates: Floats, tfr: Floats) -> Floats:
        return np.asarray(rates * (tfr / (widths @ rates)))

    for paths in fan.centre_and_paths(seed, number, Stream.fertility, draws):
        tfr = np.exp(paths[-1])
        central_log_rates = paths[:-1, :1]
        relative_roots = 1 + (paths[:-1] - central_log_rates) / POWER
        underlying = adding_up(np.exp(central_log_rates) * relative_roots.clip(SMALLEST_DRAWN_ROOT) ** POWER, tfr)
        observed = with_chance(underlying[:, 1:], fit.by_age.women[modelled], random)

        rates = np.repeat(fit.ages.held[:, np.newaxis], paths.shape[1], axis=1)
        rates[modelled] = np.column_stack([underlying[:, 0], adding_up(observed, tfr[1:])])
        yield rates
