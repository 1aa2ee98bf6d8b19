"""What `lee_carter` and `brass` make of their residuals: the jump-off, and the errors that full bounds add.

With r(x, t) the observed less the fitted value on the model's scale, T the last year and n the steps fitted:

    (R1)  noise        v(x, t) = 1 / fitted deaths, at most 1; without exposure, mean of (second difference of r)^2 / 6
    (R2)  jump-off     J(x) = fitted(x, T) + offset(x)
              fitted:      offset = 0                          variance = mean of r^2
              observed:    offset = r(x, T)                    variance = v(x, T)
              smoothed:    offset = near + w (own - near)      variance = v(x, T) / 3
                           own is the mean of r over the last 3 years, w = 0.03^2 / (0.03^2 + variance),
                           and near is own smoothed over age, with each age also weighted by its w
    (R3)  random walk  q(x) = mean of ((r(t) - r(t-10) - 10 s(x))^2 - v(t) - v(t-10)) / 10, smoothed over age,
                       where s(x) is the slope of r over time
    (R4)  trend        u(x) = the larger of |s(x)|, smoothed, and a share of the typical slope of the values
    (R5)  the variance added h steps on = q (h + h^2 / n) + (u h)^2 + variance of J + v(x, T + h),
          where v(x, T + h) = v(x, T) exp(J(x) - log m(x, T + h)), at most 1; without exposure, v(x, T)

The spans of 3 and 10 are in years, and so are fewer steps where a step is longer than a year.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cohortcast.core.fits import Record
from cohortcast.models.ages.surfaces import Surface
from cohortcast.stats.arrays import Floats, Ints, divide
from cohortcast.stats.fan import Source, correlation_root
from cohortcast.stats.smoothing import age_kernel, smooth, weighted_slopes
from cohortcast_schemas.options.by_age import AgePatternOptions

JUMP_OFF_YEARS = 3  # Tuned: benchmarks.by_age
LOCAL_SD = 0.03  # Chosen: how far one age's true log rate strays from its neighbours' pattern
RANDOM_WALK_YEARS = 10  # Tuned: benchmarks.by_age
# The standard error of a future trend, as a share of the typical past one.
TREND_ERROR_SHARE = {
    "log": 0.5,  # Tuned: benchmarks.by_age
    "logit": 1.0,  # Chosen: proportions turn more often than mortality does
}
COMMON_SHARE = 0.5  # Tuned: benchmarks.by_age. The part of that standard error that moves all ages alike
CORRELATED_AGES = 5.0  # Chosen: the spread, in years of age, over which the other errors are alike
LARGEST_NOISE = 1.0  # Chosen: below one expected death, 1 / deaths overstates the variance of a log count
LARGEST_LOG_FALL = 50  # Chosen: keeps exp finite
SECOND_DIFFERENCE_VARIANCE = 6  # of unit white noise: 1 + 2^2 + 1


@dataclass(frozen=True, kw_only=True)
class ResidualModel(Record):
    """The columns of `by_age` that come from the residuals, on the model's scale."""

    jump_off: Floats  # J, from which the forecast starts
    jump_off_se: Floats
    noise_sd: Floats  # the root of v in the last year
    misfit_sigma: Floats  # the root of q: a step of the residuals' random walk
    trend_se: Floats  # u


class _JumpOff(NamedTuple):
    """What is added to each age's last fitted value, and the variance of their sum."""

    offset: Floats
    variance: Floats


def fit_residuals(
    surface: Surface, fitted: Floats, options: AgePatternOptions, own_responses: Floats | None = None
) -> ResidualModel:
    """Apply equations R1 to R4 to the fitted values (age, year).

    `own_responses` (age, index) are the age patterns of the model's own indexes. Changes of the residuals along them
    are left out of q, since the model already counts them as shocks.
    """
    residuals = (surface.values - fitted)[:, surface.has_data]
    noise = _noise_variance(surface, fitted, residuals)
    jump_off = _jump_off(surface, residuals, noise, options.jump_off)
    residual_slopes = weighted_slopes(residuals, np.ones(residuals.shape[1]))
    walk_variance = _random_walk_variance(surface, residuals, residual_slopes, noise, own_responses)
    trend_se = _trend_standard_error(surface, residual_slopes, options.transform)
    return ResidualModel(
        jump_off=surface.on_all_ages(fitted[:, -1] + jump_off.offset),
        jump_off_se=surface.on_all_ages(np.sqrt(jump_off.variance)),
        noise_sd=surface.on_all_ages(np.sqrt(noise[:, -1])),
        misfit_sigma=surface.on_all_ages(np.sqrt(walk_variance)),
        trend_se=surface.on_all_ages(trend_se),
    )


def _noise_variance(surface: Surface, fitted: Floats, residuals: Floats) -> Floats:
    """Apply equation R1, for each (age, year with data)."""
    if surface.counts is None:
        variance = (np.diff(residuals, 2) ** 2).mean(axis=1) / SECOND_DIFFERENCE_VARIANCE
        return np.broadcast_to(variance[:, np.newaxis], residuals.shape)
    exposure = surface.counts.exposure
    exposure = np.where(exposure > 0, exposure, exposure.mean(axis=1, keepdims=True))
    fitted_deaths = exposure * np.exp(fitted)
    return np.minimum(divide(1.0, fitted_deaths), LARGEST_NOISE)[:, surface.has_data]


def _jump_off(surface: Surface, residuals: Floats, noise: Floats, rule: str) -> _JumpOff:
    """Apply equation R2."""
    if rule == "fitted":
        return _JumpOff(offset=np.zeros(len(residuals)), variance=(residuals**2).mean(axis=1))
    if rule == "observed":
        return _JumpOff(offset=residuals[:, -1], variance=noise[:, -1])

    steps = max(1, JUMP_OFF_YEARS // surface.step)
    own = residuals[:, -steps:].mean(axis=1)
    variance = noise[:, -1] / steps
    return _JumpOff(offset=shrunk_to_neighbours(own, variance, surface.starts), variance=variance)


def shrunk_to_neighbours(own: Floats, variance: Floats, starts: Ints) -> Floats:
    """Draw each age's estimate towards its neighbours' precision-weighted mean, the more the larger its variance."""
    near = smooth(own, starts, weights=1 / (LOCAL_SD**2 + variance))  # these weights are proportional to w
    return near + (own - near) * LOCAL_SD**2 / (LOCAL_SD**2 + variance)


def _random_walk_variance(
    surface: Surface, residuals: Floats, slopes: Floats, noise: Floats, own_responses: Floats | None
) -> Floats:
    """Apply equation R3. The lag is at most half of the history."""
    lag = max(1, min(RANDOM_WALK_YEARS // surface.step, residuals.shape[1] // 2))
    moves = residuals[:, lag:] - residuals[:, :-lag] - lag * slopes[:, np.newaxis]
    if own_responses is not None:
        moves -= own_responses @ np.linalg.pinv(own_responses) @ moves
    beyond_noise = moves**2 - noise[:, lag:] - noise[:, :-lag]
    variance = smooth(beyond_noise.mean(axis=1), surface.starts) / lag
    return np.asarray(np.maximum(variance, 0.0))


def _trend_standard_error(surface: Surface, residual_slopes: Floats, transform: str) -> Floats:
    """Apply equation R4. The typical slope is the root mean square of the ages' smoothed mean changes."""
    mean_changes = (surface.values[:, -1] - surface.values[:, 0]) / (len(surface.years) - 1)
    typical_slope = np.sqrt((smooth(mean_changes, surface.starts) ** 2).mean())
    absolute_slopes = np.abs(smooth(residual_slopes, surface.starts))
    return np.asarray(np.maximum(TREND_ERROR_SHARE[transform] * typical_slope, absolute_slopes))


def residual_sources(
    residuals: ResidualModel, starts: Ints, centre: Floats, *, steps_fitted: int, has_counts: bool, shared: bool
) -> list[Source]:
    """Give the terms of equation R5 as sources of error around `centre` (modelled age, step).

    With `shared`, all populations draw the same errors of trend. The order of the sources sets their seeds.
    """
    ahead = np.arange(1.0, centre.shape[1] + 1)
    correlated = correlation_root(age_kernel(starts, CORRELATED_AGES))
    walk_sigma = residuals.misfit_sigma[:, np.newaxis]
    trend_se = residuals.trend_se[:, np.newaxis]
    random_walk = Source.recurring(walk_sigma * correlated)
    drift_of_random_walk = Source.lasting(walk_sigma * correlated, ahead / np.sqrt(steps_fitted))
    trend_by_age = Source.lasting(trend_se * np.sqrt(1 - COMMON_SHARE**2) * correlated, ahead)
    common_trend = Source.lasting(trend_se * COMMON_SHARE, ahead)

    independent = np.eye(len(starts))
    noise_sd = future_noise_sd(residuals, centre, has_counts=has_counts)
    jump_off = Source.lasting(residuals.jump_off_se * independent, np.ones(1))
    noise = Source.recurring(independent, persistence=0.0, scale=noise_sd)

    of_trend = [random_walk, drift_of_random_walk, trend_by_age, common_trend]
    sources = [replace(source, shared=shared) for source in of_trend]
    sources += [replace(source, is_chance=has_counts) for source in (jump_off, noise)]
    return sources


def future_noise_sd(residuals: ResidualModel, centre: Floats, *, has_counts: bool) -> Floats:
    """Give the root of v(x, T + h). Poisson noise grows as the rate falls, at the last year's exposure."""
    noise_sd = residuals.noise_sd[:, np.newaxis] * np.ones_like(centre)
    if not has_counts:
        return noise_sd
    log_fall = (residuals.jump_off[:, np.newaxis] - centre).clip(max=LARGEST_LOG_FALL)
    return np.asarray(np.minimum(noise_sd * np.exp(log_fall / 2), np.sqrt(LARGEST_NOISE)))
