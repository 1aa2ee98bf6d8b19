"""Measures the method's past errors, by size and volatility, and the parts that places share: equations 7 to 10."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from scipy import special

from cohortcast.models.municipal.pooling.growth import GrowthHistory, Predictors
from cohortcast.stats.arrays import Floats, Ints, divide

LEVELS = np.array([*range(1, 100), 99.9])  # in per cent: those at which the errors' quantiles are kept
RECURRING_SEAMS = 2  # Tuned: benchmarks.municipal
FEWEST_PLACES_FOR_COMMON = 5  # Chosen: among fewer, the median error is a place's own
MOST_SIZE_BANDS = 8  # Chosen: enough to follow how errors fall with size
ERRORS_IN_A_BAND = 100  # Chosen: the fewest that give a steady quantile
TYPICAL_QUANTILE = 0.7  # Chosen: about one standard deviation, and not moved by jumps
SMALLEST_TYPICAL_ERROR = 0.1  # Chosen: a share of the mean error, so that no band's scale is 0
NEW_PLACE_FACTOR = 3.0  # Chosen: a place with no volatility of its own gets twice the scale of its size
PRIOR_DEGREES_OF_FREEDOM = 4  # Chosen: Student's t then has heavy tails, and a mean absolute value of 1
PRIOR_ERRORS = 100  # Chosen: the prior shape rules a single place, and hardly moves a large panel
FEW_ERRORS_ALLOWANCE = 4  # Chosen: widens the prior by 4 / n, since few errors tend to understate the spread


@dataclass(frozen=True, kw_only=True)
class PastErrors:
    """Holds the errors at one number of steps ahead. Each array but `common` has an entry for each error."""

    own: Floats  # u: the error less the common one of its origin
    common: Floats  # c: (origin,)
    places: Ints
    origins: Ints
    sizes: Floats  # the place's people at the origin
    volatility: Floats  # the place's, at the origin

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Join the errors of several origins."""
        names = [field.name for field in fields(cls)]
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})


def past_errors(
    history: GrowthHistory, predictors: Mapping[int, Predictors], steps_ahead: int, weights: Floats
) -> PastErrors:
    """Equation 7: test the weights from each past origin, against growth that is not winsorised.

    An error across a seam counts only if seams recur in the window, so that another is to be expected.
    """
    growth = history.growth
    if history.seams.sum() < RECURRING_SEAMS:
        growth = np.where(history.seams, np.nan, growth)

    by_origin = []
    for origin, known in predictors.items():
        errors = growth[:, origin : origin + steps_ahead].sum(axis=1) - known.rates @ weights
        places = np.flatnonzero(~np.isnan(errors) & ~np.isnan(known.volatility))
        if not len(places):
            continue
        common = np.median(errors[places]) if len(places) >= FEWEST_PLACES_FOR_COMMON else 0.0
        of_origin = PastErrors(
            own=errors[places] - common,
            common=np.array([common]),
            places=places,
            origins=np.full(len(places), origin),
            sizes=history.people[places, origin],
            volatility=known.volatility[places],
        )
        by_origin.append(of_origin)
    if not by_origin:
        return _random_walk_errors(history, steps_ahead)
    return PastErrors.joined(by_origin)


def _random_walk_errors(history: GrowthHistory, steps_ahead: int) -> PastErrors:
    """Take the changes themselves for the errors, where the history is too short to test anything against."""
    places, origins = np.nonzero(~np.isnan(history.growth))
    return PastErrors(
        own=history.growth[places, origins] * np.sqrt(steps_ahead),
        common=np.zeros(1),
        places=places,
        origins=origins,
        sizes=history.people[places, origins],
        volatility=np.ones(len(places)),
    )


@dataclass(frozen=True, kw_only=True)
class ScaleRule:
    """Equation 8: a place's scale is half the typical error at its size, and half its own volatility."""

    log_sizes: Floats  # (band,): the mean of each band of size
    typical_errors: Floats  # A: (band,)
    volatility_factor: float  # k: puts the volatility on the footing of the typical errors
    has_errors: bool = True

    @classmethod
    def fit(cls, past: PastErrors) -> Self:
        """Derive the rule from the errors one step ahead."""
        if not past.own.any():
            return cls(log_sizes=np.zeros(0), typical_errors=np.zeros(0), volatility_factor=0.0, has_errors=False)
        band_count = np.clip(len(past.sizes) // ERRORS_IN_A_BAND, 1, MOST_SIZE_BANDS)
        bands = np.array_split(np.argsort(past.sizes, kind="stable"), band_count)
        absolute_errors = np.abs(past.own)
        typical_errors = np.array([np.quantile(absolute_errors[band], TYPICAL_QUANTILE) for band in bands])
        typical_errors = np.maximum(typical_errors, SMALLEST_TYPICAL_ERROR * absolute_errors.mean())
        return cls(
            log_sizes=np.array([np.log(past.sizes[band]).mean() for band in bands]),
            typical_errors=typical_errors,
            volatility_factor=float(divide(typical_errors.mean(), past.volatility.mean(keepdims=True), 0.0)[0]),
        )

    def scale(self, sizes: Floats, volatility: Floats) -> Floats:
        """Give the scale s of places with these sizes and volatilities. With no error ever made, it is 1."""
        if not self.has_errors:
            return np.ones(len(sizes))
        by_size = np.interp(np.log(sizes), self.log_sizes, self.typical_errors)
        by_volatility = np.where(np.isnan(volatility), NEW_PLACE_FACTOR * by_size, self.volatility_factor * volatility)
        return np.asarray((by_size + by_volatility) / 2)


@dataclass(frozen=True, kw_only=True)
class ErrorDistribution:
    """Describes the errors at one number of steps ahead."""

    quantiles: Floats  # q: (level,), of the absolute error of a place whose scale is 1
    common_sigma: float  # the root mean square of the common errors
    parent_share: float  # rho: the share of the variance of a place's own error that its whole parent has

    @classmethod
    def of(cls, past: PastErrors, rule: ScaleRule, parents: Ints) -> Self:
        """Describe the past errors. `parents` (place,) numbers each place's parent."""
        if not len(past.own):
            return cls(quantiles=np.zeros(len(LEVELS)), common_sigma=0.0, parent_share=0.0)
        scaled_errors = past.own / rule.scale(past.sizes, past.volatility)
        return cls(
            quantiles=_absolute_quantiles(scaled_errors),
            common_sigma=float(np.sqrt((past.common**2).mean())),
            parent_share=_correlation_within_parents(scaled_errors, past.origins, parents[past.places]),
        )


def _absolute_quantiles(scaled_errors: Floats) -> Floats:
    """Equation 9: give the quantiles at `LEVELS`. With few errors they lean on the shape of Student's t."""
    count = len(scaled_errors)
    absolute = np.abs(scaled_errors)
    student = special.stdtrit(PRIOR_DEGREES_OF_FREEDOM, 0.5 + LEVELS / 200)
    prior = absolute.mean() * student * (1 + FEW_ERRORS_ALLOWANCE / count)
    observed = np.quantile(absolute, LEVELS / 100)
    return np.asarray((count * observed + PRIOR_ERRORS * prior) / (count + PRIOR_ERRORS))


def _correlation_within_parents(scaled_errors: Floats, origins: Ints, parents: Ints) -> float:
    """Equation 10: correlate the normal scores of two places that have one parent and one origin."""
    ordered = np.sort(scaled_errors)
    smaller = np.searchsorted(ordered, scaled_errors)
    smaller_or_equal = np.searchsorted(ordered, scaled_errors, "right")
    scores = special.ndtri((smaller + smaller_or_equal) / (2 * len(scaled_errors)))

    _, groups = np.unique(origins * (parents.max() + 1) + parents, return_inverse=True)
    group_sizes = np.bincount(groups)
    # The square of a sum, less the sum of the squares, leaves the products of all pairs.
    pair_products = np.bincount(groups, scores) ** 2 - np.bincount(groups, scores**2)
    correlation = divide((pair_products / group_sizes).sum(), (group_sizes - 1).sum(keepdims=True), 0.0)
    return float(np.clip(correlation[0], 0.0, 1.0))
