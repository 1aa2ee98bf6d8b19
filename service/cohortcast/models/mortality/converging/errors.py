"""The errors of a forecast of `mortality`: how large they are, and which ages and populations share them.

For y years ahead, the variance of a log rate is

    (6)  q(x) y + year_sd^2 + (u(x) G(y))^2 + variance of J + v(x, y)

q is that of a random walk, year_sd that of a year's passing shock to all ages, and u the error of the decline, whose
effect G(y) grows more slowly than y. v is chance, as in `residuals.py`. Classic bounds count the first two terms alone.
"""

from dataclasses import replace

import numpy as np

from cohortcast.models.mortality.converging.declines import opens_early
from cohortcast.models.mortality.converging.history import (
    NEAR_AGES,
    PAST_HALF_LIFE,
    USUAL_YEAR_SD,
    Estimate,
    History,
)
from cohortcast.models.mortality.converging.parameters import MortalityPopulation
from cohortcast.models.mortality.residuals import SECOND_DIFFERENCE_VARIANCE, ResidualModel, future_noise_sd
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.fan import Fan, Source, correlation_root
from cohortcast.stats.smoothing import age_kernel, smooth

WALK_YEARS = 5  # Chosen: over this span, lasting moves stand out from passing ones
USUAL_WALK_SD = 0.012  # Tuned: benchmarks.mortality. Of a year's lasting move in a log rate
PRIOR_YEARS = 10  # Tuned: benchmarks.mortality. The years of history that count as much as the usual figures
TREND_AGES = (40, 90)  # Tuned: benchmarks.mortality. Between them, the error of the decline falls in a line
TREND_SE = (0.010, 0.005)  # Tuned: benchmarks.mortality. At those ages
OPEN_GROUP_RESPONSE = 0.5  # Chosen: about how far an early open group's log rate moves with those of its ages
TREND_ERROR_YEARS = 60  # Chosen: the error of the decline wears off over this span, so far bounds stay plausible
ALL_AGES_SHARE = 0.2  # Tuned: benchmarks.mortality. The part of the variances that moves all ages alike
CORRELATED_AGES = 5.0  # Chosen: the spread, in years of age, over which the rest is alike
SHARED = 0.8  # Chosen: the correlation of the errors of two populations, such as the sexes, apart from chance
DEGREES_OF_FREEDOM = 10.0  # Chosen: errors of trend have heavier tails than the normal curve


def fit_errors(history: History, level: Estimate, decline_variance: Floats) -> ResidualModel:
    """Estimate the terms of equation 6 that are by age. `decline_variance` is what a short or noisy history adds."""
    walk_sd = np.sqrt(_walk_variance(history))
    # Where rates have wandered the most, their trends have also turned the most.
    turn_se = np.interp(history.surface.starts, TREND_AGES, TREND_SE) * np.sqrt(walk_sd / USUAL_WALK_SD)
    trend_se = np.sqrt(turn_se**2 + decline_variance)
    if opens_early(history.surface.groups):
        trend_se[-1] *= OPEN_GROUP_RESPONSE
    return ResidualModel(
        jump_off=level.value,
        jump_off_se=np.sqrt(level.variance),
        noise_sd=np.sqrt(history.noise[:, -1]),
        misfit_sigma=walk_sd,
        trend_se=trend_se,
    )


def without_swings_in_open_group(population: MortalityPopulation) -> MortalityPopulation:
    """Give an early open group no more than the usual walk, for life tables.

    Its rate also swings as large and small cohorts enter it, which says nothing of how long people live.
    """
    by_age = population.by_age
    if not opens_early(replace(by_age.ages.groups, is_open=population.by_population.has_open_group)):
        return population
    errors = by_age.residuals
    kept = np.ones(len(errors.misfit_sigma))
    kept[-1] = min(1.0, USUAL_WALK_SD / errors.misfit_sigma[-1])
    calmer = replace(errors, misfit_sigma=errors.misfit_sigma * kept, trend_se=errors.trend_se * np.sqrt(kept))
    return replace(population, by_age=replace(by_age, residuals=calmer))


def year_sd(history: History) -> float:
    """Estimate the passing shock from the bends of the mean log rate, in which each age counts by its deaths."""
    mean = history.over_all_ages()
    variance = _bend_variance(history, mean.value, mean.variance, lag=1)
    if variance is None:
        return USUAL_YEAR_SD
    own = np.maximum(variance, 0.0) / SECOND_DIFFERENCE_VARIANCE
    return float(np.sqrt(_with_prior(history, own, USUAL_YEAR_SD**2)))


def hidden_shock_sd(history: History, past_decline: Floats) -> float:
    """Estimate how far a short history's last year may be from an ordinary one, by its scatter around the trend."""
    has_data = history.surface.has_data
    mean = history.over_all_ages()
    detrended = mean.value + np.average(past_decline, weights=history.deaths) * history.surface.years
    usual_variance = USUAL_YEAR_SD**2 + mean.variance[has_data].mean()
    return float(np.sqrt(history.hidden_share * max(detrended[has_data].var(ddof=1) - usual_variance, 0.0)))


def _walk_variance(history: History) -> Floats:
    """Estimate q from how far the change over five years strays from that over the five before."""
    surface = history.surface
    lag = max(1, WALK_YEARS // surface.step)
    variance = _bend_variance(history, surface.values, history.noise, lag)
    if variance is None:
        return np.full(len(surface.starts), USUAL_WALK_SD**2)
    # Where chance dwarfs the walk, what is left of it says little, so such ages lean on their neighbours.
    by_year = smooth(variance, surface.starts, NEAR_AGES, history.deaths) / (2 * lag * surface.step)
    usual_bend = 2 * lag * surface.step * USUAL_WALK_SD**2
    clarity = usual_bend / (usual_bend + history.noise[:, -1])
    own = USUAL_WALK_SD**2 + clarity * (np.maximum(by_year, 0.0) - USUAL_WALK_SD**2)
    return _with_prior(history, own, USUAL_WALK_SD**2)


def _bend_variance(history: History, values: Floats, noise: Floats, lag: int) -> Floats | None:
    """Give the mean square of the second differences at a lag, beyond chance; or None if the years give none."""
    earlier = slice(None, -2 * lag)
    middle = slice(lag, -lag)
    later = slice(2 * lag, None)
    has_data = history.surface.has_data
    weights = history.weights(PAST_HALF_LIFE)[later] * has_data[middle] * has_data[earlier]
    if not weights.any():
        return None
    bends = values[..., later] - 2 * values[..., middle] + values[..., earlier]
    by_chance = noise[..., later] + 4 * noise[..., middle] + noise[..., earlier]
    return np.asarray(np.average(bends**2 - by_chance, axis=-1, weights=weights))


def _with_prior(history: History, own: Floats, usual: float) -> Floats:
    """Weigh a population's own variance against the usual one, by the length of its history."""
    years = int(history.surface.has_data.sum())
    return (years * own + PRIOR_YEARS * usual) / (years + PRIOR_YEARS)


def fan_around(centre: Floats, population: MortalityPopulation, step: int, *, is_classic: bool) -> Fan:
    """Give the terms of equation 6 as sources of error. Their order sets their seeds."""
    errors = population.by_age.residuals
    pattern = _pattern_by_age(population.by_age.ages.age_start)
    walk = Source.recurring(np.sqrt(step) * errors.misfit_sigma[:, np.newaxis] * pattern)
    passing = Source.recurring(np.full(len(centre), population.by_population.year_sd), persistence=0.0)
    sources = [*_partly_shared(walk), *_partly_shared(passing)]
    if is_classic:
        return Fan(centre=centre, sources=sources, degrees_of_freedom=np.inf)

    years_ahead = step * np.arange(1.0, centre.shape[1] + 1)
    growth = years_ahead / np.sqrt(1 + years_ahead / TREND_ERROR_YEARS)
    sources += _partly_shared(Source.lasting(errors.trend_se[:, np.newaxis] * pattern, growth))

    has_counts = population.by_population.has_counts
    independent = np.eye(len(centre))
    noise_sd = future_noise_sd(errors, centre, has_counts=has_counts)
    jump_off = Source.lasting(errors.jump_off_se * independent, np.ones(1))
    noise = Source.recurring(independent, persistence=0.0, scale=noise_sd)
    sources += [replace(source, is_chance=has_counts) for source in (jump_off, noise)]
    return Fan(centre=centre, sources=sources, degrees_of_freedom=DEGREES_OF_FREEDOM)


def _pattern_by_age(starts: Ints) -> Floats:
    """Make loadings (age, state) of unit variance: one state for all ages, and others for broad ranges of them."""
    # States that lie much closer than the kernel's spread would add nothing but time.
    _, centres = np.unique(np.ceil(starts / CORRELATED_AGES), return_index=True)
    by_range = correlation_root(age_kernel(starts, CORRELATED_AGES)[:, centres])
    return np.column_stack([np.full(len(starts), np.sqrt(ALL_AGES_SHARE)), np.sqrt(1 - ALL_AGES_SHARE) * by_range])


def _partly_shared(source: Source) -> list[Source]:
    """Split a source into the part that all populations draw alike, and each one's own."""
    return [
        replace(source, loadings=np.sqrt(SHARED) * source.loadings, shared=True),
        replace(source, loadings=np.sqrt(1 - SHARED) * source.loadings),
    ]
