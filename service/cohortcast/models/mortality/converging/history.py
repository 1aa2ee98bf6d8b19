"""What one population's history says by itself: its smooth course, its noise, its declines and its latest level."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.models.mortality.converging.declines import long_term_shares, opens_early
from cohortcast.models.mortality.ordinary_years import OrdinarySurface
from cohortcast.models.mortality.residuals import LARGEST_NOISE, SECOND_DIFFERENCE_VARIANCE
from cohortcast.stats.arrays import Floats
from cohortcast.stats.smoothing import age_kernel, smooth

NEAR_AGES = 4.0  # Tuned: benchmarks.mortality. The kernel's spread, in years of age
PAST_HALF_LIFE = 30.0  # Chosen: in years; the long run, in which earlier centuries have no say
RECENT_HALF_LIFE = 3.0  # Tuned: benchmarks.mortality
LEVEL_HALF_LIFE = 5.0  # Tuned: benchmarks.mortality
LATEST_HALF_LIFE = 0.5  # Tuned: benchmarks.mortality
AMPLE_DEATHS = 2000  # Tuned: benchmarks.mortality. With these in a year, an age's latest move is half believed
OPEN_GROUP_OWN_WEIGHT = 0.5  # Tuned: benchmarks.old_ages. Its rate also moves as its people grow younger or older
USUAL_YEAR_SD = 0.015  # Chosen: about how far a hard or a mild winter moves all of a nation's rates
HIDDEN_SHOCK_SD = 0.1  # Chosen: about how far a pandemic's year, or the return from it, moves them
# Chosen: with the fewest years, any may be such a year; from twelve, the search for unusual years would show it.
HIDDEN_SHARE_BY_YEARS = {3: 1.0, 12: 0.0}
SMALLEST_NOISE = 1e-8  # Chosen: keeps weights finite where rates lie exactly on a line
LEAST_WEIGHT = 1e-9  # Chosen: keeps a line defined where only one year with data is near


class Estimate(NamedTuple):
    """A figure for each age or year, with its variance."""

    value: Floats
    variance: Floats

    def drawn_to(self, prior: Floats, prior_sd: float) -> Floats:
        """Give the posterior mean under a normal prior."""
        return prior + (self.value - prior) * prior_sd**2 / (prior_sd**2 + self.variance)


@dataclass(frozen=True, kw_only=True)
class History:
    """One population's ordinary years. Matrices are (age, year)."""

    surface: OrdinarySurface
    fitted: Floats  # log rates
    noise: Floats  # the variance of a log rate by chance, which is one over the expected deaths

    @classmethod
    def of(cls, surface: OrdinarySurface) -> Self:
        """Fit each age's course with a local line, and add what each year does to the ages around it."""
        trend = _local_lines(surface)
        noise = _noise(surface, trend)
        kernel = age_kernel(surface.starts, NEAR_AGES) / np.sqrt(noise[:, -1])
        by_year = kernel @ (surface.values - trend) / kernel.sum(axis=1, keepdims=True)
        return cls(surface=surface, fitted=trend + by_year, noise=noise)

    @property
    def deaths(self) -> Floats:
        """These are each age's deaths in a recent year. Without exposure, they are what the noise suggests."""
        return np.asarray((1 / self.noise) @ self.weights(LEVEL_HALF_LIFE))

    @property
    def hidden_share(self) -> float:
        """This falls from 1 to 0 as the history grows long enough to tell a trend from unusual years."""
        years = self.surface.has_data.sum()
        return float(np.interp(years, list(HIDDEN_SHARE_BY_YEARS), list(HIDDEN_SHARE_BY_YEARS.values())))

    def over_all_ages(self) -> Estimate:
        """Give each year's mean log rate, in which each age counts by its deaths."""
        shares = self.deaths / self.deaths.sum()
        return Estimate(value=shares @ self.surface.values, variance=shares**2 @ self.noise)

    def weights(self, half_life: float) -> Floats:
        """Weigh the years with data, by half as much for every `half_life` years back. The weights sum to 1."""
        return _weights(self.surface, self.surface.years[-1], half_life)

    def decline(self, half_life: float) -> Estimate:
        """Apply equation 1: the yearly fall of each age's least-squares line, smoothed over age."""
        coefficients = _slope_coefficients(self.surface.years.astype(float), self.weights(half_life))
        kernel = _decline_kernel(self.surface.groups)
        by_chance = kernel**2 @ self.noise @ coefficients**2
        year_variance = USUAL_YEAR_SD**2 + self.hidden_share * HIDDEN_SHOCK_SD**2
        by_years = year_variance * (coefficients**2).sum()
        return Estimate(value=-kernel @ self.surface.values @ coefficients, variance=by_chance + by_years)

    def level(self, decline: Floats) -> Estimate:
        """Apply equation 4: the log rates of the last year, from all years carried to it along `decline`."""
        surface = self.surface
        # Rates are averaged, and not their logs, whose mean is too low where deaths are few.
        carried = np.exp(surface.values - np.outer(decline, surface.years[-1] - surface.years))
        level_weights = self.weights(LEVEL_HALF_LIFE)
        latest_weights = self.weights(LATEST_HALF_LIFE)
        level = carried @ level_weights
        own_move = carried @ latest_weights / level
        near_move = smooth(own_move, surface.starts, NEAR_AGES, np.sqrt(self.deaths))
        trust = self.deaths / (self.deaths + AMPLE_DEATHS)

        latest_variance = self.noise @ latest_weights**2
        ages_near = age_kernel(surface.starts, NEAR_AGES).sum(axis=1)
        variance = np.maximum(self.noise @ level_weights**2, latest_variance * (trust + (1 - trust) / ages_near))
        return Estimate(value=np.log(level * (trust * own_move + (1 - trust) * near_move)), variance=variance)


def _decline_kernel(groups: AgeGroups) -> Floats:
    """Weigh the ages around each. An early open group falls more slowly, so it only takes its share of theirs."""
    kernel = age_kernel(groups.starts, NEAR_AGES)
    if not opens_early(groups):
        return np.asarray(kernel / kernel.sum(axis=1, keepdims=True))
    kernel[:-1, -1] = 0.0
    kernel /= kernel.sum(axis=1, keepdims=True)
    shares = long_term_shares(groups)
    kernel[-1] = (1 - OPEN_GROUP_OWN_WEIGHT) * kernel[-2] * shares[-1] / (kernel[-2] @ shares)
    kernel[-1, -1] = OPEN_GROUP_OWN_WEIGHT
    return kernel


def _weights(surface: OrdinarySurface, year: int, half_life: float) -> Floats:
    nearness = np.maximum(0.5 ** (np.abs(surface.years - year) / half_life), LEAST_WEIGHT)
    weights = nearness * surface.has_data
    return np.asarray(weights / weights.sum())


def _slope_coefficients(years: Floats, weights: Floats) -> Floats:
    """Give what each year's value is multiplied by in a weighted least-squares slope."""
    centred = years - weights @ years
    return np.asarray(weights * centred / (weights @ centred**2))


def _local_lines(surface: OrdinarySurface) -> Floats:
    """Give each year the value of the least-squares line through the years around it."""
    years = surface.years.astype(float)
    columns = []
    for year in surface.years:
        weights = _weights(surface, year, LEVEL_HALF_LIFE)
        coefficients = weights + (year - weights @ years) * _slope_coefficients(years, weights)
        columns.append(surface.values @ coefficients)
    return np.column_stack(columns)


def _noise(surface: OrdinarySurface, trend: Floats) -> Floats:
    """Give the variance of each log rate by chance: Poisson's, or else what its second differences show."""
    if surface.counts is not None:
        exposure = surface.counts.exposure
        exposure = np.where(exposure > 0, exposure, exposure.mean(axis=1, keepdims=True))
        expected_deaths = np.maximum(exposure * np.exp(trend), 1 / LARGEST_NOISE)
        return np.asarray(1 / expected_deaths)

    bends = np.diff((surface.values - trend)[:, surface.has_data], 2)
    bends -= np.median(bends, axis=0)  # a shock to all ages is no noise
    weights = _weights(surface, surface.years[-1], 2 * LEVEL_HALF_LIFE)[surface.has_data][2:]
    variance = smooth(np.average(bends**2, axis=1, weights=weights), surface.starts) / SECOND_DIFFERENCE_VARIANCE
    return np.broadcast_to(variance.clip(SMALLEST_NOISE, LARGEST_NOISE)[:, np.newaxis], trend.shape)
