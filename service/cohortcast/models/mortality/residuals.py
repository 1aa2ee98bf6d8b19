"""What a model of the age pattern leaves unexplained: where to start from, and how much more to doubt."""

from dataclasses import replace

import numpy as np

from cohortcast.core.tidy import Table
from cohortcast.models.ages.surfaces import Surface
from cohortcast.stats.arrays import Floats, divide
from cohortcast.stats.fan import Source, correlation_root
from cohortcast.stats.smoothing import age_kernel, smooth, weighted_slopes

RECENT_YEARS = 3
LOCAL_MISFIT = 0.03  # how far one age's true rate strays from its neighbours' pattern, in logs
WANDER_YEARS = 10
# The doubt about a future trend, as a share of the typical past one. Proportions turn more often than mortality.
TREND_DOUBT = {"log": 0.5, "logit": 1.0}
COMMON_SHARE = 0.5  # of that doubt, as a standard deviation, that moves all ages alike
ALIKE_AGES = 5.0


def describe_misfit(
    surface: Surface, fitted: Floats, jump_off: str, transform: str, modelled: Floats | None = None
) -> dict[str, Floats]:
    """Columns for the table `by_age`, on the model's scale.

    Moves along the columns of `modelled` are already counted as the model's own shocks.
    """
    residuals, starts = (surface.values - fitted)[:, surface.has_data], surface.starts
    noise = _noise_variance(surface, fitted, residuals)
    recent = max(1, RECENT_YEARS // surface.step)
    if jump_off == "fitted":
        offset, start_variance = np.zeros(len(fitted)), (residuals**2).mean(axis=1)
    elif jump_off == "observed":
        offset, start_variance = residuals[:, -1], noise[:, -1]
    else:
        own, start_variance = residuals[:, -recent:].mean(axis=1), noise[:, -1] / recent
        nearby = smooth(own, starts, weights=1 / (LOCAL_MISFIT**2 + start_variance))
        offset = nearby + (own - nearby) * LOCAL_MISFIT**2 / (LOCAL_MISFIT**2 + start_variance)

    lag = max(1, min(WANDER_YEARS // surface.step, residuals.shape[1] // 2))
    missed = weighted_slopes(residuals, np.ones(residuals.shape[1]))  # the trend that the model does not follow
    moves = residuals[:, lag:] - residuals[:, :-lag] - lag * missed[:, None]
    if modelled is not None:
        moves -= modelled @ np.linalg.pinv(modelled) @ moves
    excess = moves**2 - noise[:, lag:] - noise[:, :-lag]
    wander = np.maximum(smooth(excess.mean(axis=1), starts) / lag, 0.0)
    slopes = (surface.values[:, -1] - surface.values[:, 0]) / (len(surface.years) - 1)
    trend_doubt = TREND_DOUBT[transform] * np.sqrt((smooth(slopes, starts) ** 2).mean())
    return {
        "jump_off": fitted[:, -1] + offset,
        "jump_off_se": np.sqrt(start_variance),
        "noise_sd": np.sqrt(noise[:, -1]),
        "misfit_sigma": np.sqrt(wander),
        "trend_se": np.maximum(trend_doubt, np.abs(smooth(missed, starts))),
    }


def _noise_variance(surface: Surface, fitted: Floats, residuals: Floats) -> Floats:
    """Poisson where there are counts; otherwise what makes the residuals zigzag."""
    if surface.exposure is not None:
        seen = np.where(surface.exposure > 0, surface.exposure, surface.exposure.mean(axis=1, keepdims=True))
        return np.minimum(divide(1.0, seen * np.exp(fitted)), 1.0)[:, surface.has_data]
    zigzag = (np.diff(residuals, 2) ** 2).mean(axis=1) / 6
    return np.broadcast_to(zigzag[:, None], residuals.shape)


def misfit_sources(by_age: Table, centre: Floats, steps_seen: int, *, counts: bool, shared: bool) -> list[Source]:
    """The errors that a model's own indexes leave out. `by_age` has the modelled ages."""
    ahead, apart = np.arange(1.0, centre.shape[1] + 1), np.eye(len(by_age))
    alike = correlation_root(age_kernel(by_age["age_start"], ALIKE_AGES))
    wander, trend = by_age["misfit_sigma"][:, None], by_age["trend_se"][:, None]
    noise = by_age["noise_sd"][:, None] * np.ones_like(centre)
    if counts:
        noise = np.minimum(noise * np.exp((by_age["jump_off"][:, None] - centre).clip(max=50) / 2), 1.0)
    in_trend = [
        Source.recurring(wander * alike),
        Source.lasting(wander * alike, ahead / np.sqrt(steps_seen)),
        Source.lasting(trend * np.sqrt(1 - COMMON_SHARE**2) * alike, ahead),
        Source.lasting(trend * COMMON_SHARE, ahead),
    ]
    by_chance = [
        Source.lasting(by_age["jump_off_se"] * apart, np.ones(1)),
        Source.recurring(apart, persistence=0.0, scale=noise),
    ]
    return [replace(s, shared=shared) for s in in_trend] + [replace(s, is_chance=bool(counts)) for s in by_chance]
