"""Forecasts with the pooled method: its growth, its bounds and its joint draws, which are equations 6, 11 and 12."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import special

from cohortcast.models.municipal.pooling.errors import LEVELS
from cohortcast.models.municipal.pooling.growth import RATES
from cohortcast.models.municipal.pooling.weights import DAMPING
from cohortcast.stats.arrays import Floats, Ints, divide
from cohortcast.stats.joint_shocks import DRAWS

ERROR_GROWTH = 0.8  # Chosen: a power of the horizon, between a random walk's 0.5 and a wrong trend's 1
# The 68% interval, which ends at the probability 0.84, reaches one standard deviation on a normal curve.
ONE_SIGMA_COLUMN = LEVELS.tolist().index(68)
ONE_SIGMA_PROBABILITY = 0.84
LEVEL_SCORES = special.ndtri(0.5 + LEVELS / 200)  # how far each level's interval reaches on a normal curve
WIDEST = 600  # Chosen: in logs; a place that grew fiftyfold in a year would else get an infinite bound
STEP_SPACING = 10  # Chosen: larger than any score, so that the steps' quantiles can lie on one axis
BUDGET_STEPS = 3  # Chosen: this far the past errors are measured, and count whatever growth lasted

# These follow the run's seed, and set the kinds of random stream apart.
COMMON_STREAM = 0
PARENT_STREAM = 1
PLACE_STREAM = 2
LASTING_STREAM = 3


def normal_score(level: int) -> Floats:
    """Give the z at which an interval of this level, in per cent, ends on a normal curve."""
    return np.asarray(special.ndtri(0.5 + level / 200))


@dataclass(frozen=True, kw_only=True)
class PooledMethod:
    """Holds the fitted method. Its `step` axes run over the H steps ahead that were fitted."""

    weights: Floats  # b: (step, rate)
    quantiles: Floats  # q: (step, level)
    common_sigma: Floats  # (step,)
    parent_share: Floats  # rho: (step,)
    examples: Ints  # (step,): how many past errors there are
    rates: Floats  # x: (place, rate), at the last origin
    scale: Floats  # s: (place,)

    def with_normal_errors(self) -> Self:
        """Replace the quantiles by those of the normal curve with the same 68% interval, for classic bounds."""
        normal_shape = LEVEL_SCORES / special.ndtri(ONE_SIGMA_PROBABILITY)
        return replace(self, quantiles=np.outer(self.quantiles[:, ONE_SIGMA_COLUMN], normal_shape))

    def fitted_step(self, ahead: Ints) -> Ints:
        """Find the position on the `step` axes that serves so many steps ahead: that of min(h, H)."""
        return np.minimum(ahead, len(self.weights)) - 1

    def growth(self, ahead: Ints) -> Floats:
        """Equation 6: give the log growth G over `ahead` (place, step) steps."""
        fitted_steps = len(self.weights)
        fitted_growth = np.take_along_axis(self.rates @ self.weights.T, self.fitted_step(ahead), axis=1)
        further_steps = np.maximum(ahead - fitted_steps, 0)
        damped_steps = DAMPING * (1 - DAMPING**further_steps) / (1 - DAMPING)  # 0.95 + 0.95^2 + ...
        return np.asarray(fitted_growth * (1 + damped_steps / fitted_steps))

    def shortfall(self, ahead: Ints, growth: Floats) -> Floats:
        """Equation 11: give D (place, step), by which G falls short if a place's steady growth or decline lasts."""
        recent = self.rates[:, [RATES.index("recent")]]
        mean = self.rates[:, [RATES.index("mean")]]
        direction = np.where(recent * mean > 0, np.sign(mean), 0.0)
        steady_pace = np.minimum(np.abs(recent), np.abs(mean))
        short_by = np.maximum(ahead * steady_pace - direction * growth, 0.0)
        return np.where(ahead > BUDGET_STEPS, direction * short_by, 0.0)

    def half_width(self, ahead: Ints, scale: Floats, z: Floats, shortfall: Floats | None = None) -> Floats:
        """Equation 11: give the half-width W in logs at the normal score `z`. The arguments broadcast together."""
        step = self.fitted_step(ahead)
        z = np.minimum(z, LEVEL_SCORES[-1])
        own = scale * self._quantile(step, z)
        common = z * self.common_sigma[step]
        width = np.hypot(own, common) * self.widening(ahead)
        if shortfall is not None:
            width = np.hypot(width, z * shortfall)
        return np.asarray(np.minimum(width, WIDEST))

    def widening(self, ahead: Ints) -> Floats:
        """Give the factor by which the errors have grown since the last fitted step."""
        return np.asarray((ahead / (self.fitted_step(ahead) + 1)) ** ERROR_GROWTH)

    def _quantile(self, step: Ints, z: Floats) -> Floats:
        """Interpolate q between the levels. The steps lie side by side on one axis, so that one call serves all."""
        scores = np.append(0, LEVEL_SCORES)
        offsets = STEP_SPACING * np.arange(len(self.quantiles))[:, np.newaxis]
        quantiles = np.pad(self.quantiles, ((0, 0), (1, 0)))
        return np.asarray(np.interp(z + STEP_SPACING * step, (scores + offsets).ravel(), quantiles.ravel()))


@dataclass(frozen=True, kw_only=True)
class JointErrors:
    """Equation 12: draws errors in logs from a shock for all places, one for each parent and one for each place."""

    method: PooledMethod
    ahead: Ints  # (place, step)
    parents: Ints  # (place,)
    seed: int
    shortfall: Floats | None = None  # D: (place, step), for lasting intervals

    def of(self, rows: Ints) -> Floats:
        """Draw (place, step, draw) for the places at `rows`. The second half of the draws mirrors the first."""
        method = self.method
        ahead = self.ahead[rows, :, np.newaxis]
        scale = method.scale[rows, np.newaxis, np.newaxis]
        step = method.fitted_step(ahead)

        common_variance = method.common_sigma[step] ** 2
        own_variance = (scale * method.quantiles[step, ONE_SIGMA_COLUMN]) ** 2
        # The shares of the variance of z: f, (1 - f) rho and (1 - f) (1 - rho).
        common_share = divide(common_variance, common_variance + own_variance, 0.0)
        parent_share = (1 - common_share) * method.parent_share[step]
        place_share = (1 - common_share - parent_share).clip(0)

        z = (
            np.sqrt(common_share) * self._random_walks(COMMON_STREAM, np.zeros_like(rows))
            + np.sqrt(parent_share) * self._random_walks(PARENT_STREAM, self.parents[rows])
            + np.sqrt(place_share) * self._random_walks(PLACE_STREAM, rows)
        )
        shortfall = None
        if self.shortfall is not None:
            shortfall = self.shortfall[rows, :, np.newaxis]
            z = self._with_lasting_shock(z, (common_variance + own_variance) * method.widening(ahead) ** 2, shortfall)
        errors = np.sign(z) * method.half_width(ahead, scale, np.abs(z), shortfall)
        return np.concatenate([errors, -errors], axis=2)

    def _with_lasting_shock(self, z: Floats, variance: Floats, shortfall: Floats) -> Floats:
        """Mix in one shock for all places and steps, of how far growth and decline last. The variance stays 1."""
        lasting_share = divide(shortfall**2, shortfall**2 + variance, 0.0)
        shock = np.random.default_rng([self.seed, LASTING_STREAM]).standard_normal(DRAWS // 2)
        return np.asarray(np.sqrt(1 - lasting_share) * z + np.sign(shortfall) * np.sqrt(lasting_share) * shock)

    def _random_walks(self, stream: int, numbers: Ints) -> Floats:
        """Draw random walks (row, step, draw), scaled to a variance of 1 at every step.

        `numbers` (row,) identifies each row's place or parent. Rows with the same number get the same walks.
        """
        horizon = self.ahead.shape[1]
        distinct, position = np.unique(numbers, return_inverse=True)
        generators = [np.random.default_rng([self.seed, stream, number]) for number in distinct]
        shocks = np.array([generator.standard_normal((horizon, DRAWS // 2)) for generator in generators])
        walks = shocks.cumsum(axis=1) / np.sqrt(np.arange(1, horizon + 1))[:, np.newaxis]
        return np.asarray(walks[position])
