"""A damped trend that is seen through noise, for one series or several, and its Kalman filter.

    slope(t)    = carry @ slope(t-1) + slope_shocks @ u(t)
    level(t)    = level(t-1) + slope(t) + level_shocks @ v(t)
    observed(t) = level(t) + noise(t)

t counts years, and u and v are standard normal. The state is the levels, followed by the slopes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cohortcast.stats.arrays import Bools, Floats

UNKNOWN_LEVEL = 100.0  # Chosen: a variance so large that the next observation alone sets the level
YEARS_OF_FIRST_SLOPE = 30  # Chosen: enough years of shocks for the slopes to reach their usual size


class Dynamics(NamedTuple):
    """One step of the state: state = transition @ state + shock @ standard normal noise."""

    transition: Floats
    shock: Floats


class Filtered(NamedTuple):
    """What the filter knows in the last year, by series, and what it had expected of each year."""

    level: Floats
    slope: Floats
    level_se: Floats
    slope_se: Floats
    expected: Floats  # (series, step): the level forecast from the step before; NaN in the first, and at a new level


@dataclass(frozen=True, kw_only=True)
class DampedTrend:
    """The matrices of the equations above. Each has a row for each series."""

    carry: Floats
    slope_shocks: Floats
    level_shocks: Floats

    def dynamics(self, years: int, level_persistence: float = 1.0) -> Dynamics:
        """Join several years into one step. `level_persistence` is the share of a level that a year keeps."""
        size = len(self.carry)
        transition = np.block([[level_persistence * np.eye(size), self.carry], [np.zeros((size, size)), self.carry]])
        shock = np.block(
            [[self.slope_shocks, self.level_shocks], [self.slope_shocks, np.zeros_like(self.level_shocks)]]
        )
        shocks = [shock]
        for _ in range(years - 1):
            shocks.append(transition @ shocks[-1])
        return Dynamics(transition=np.linalg.matrix_power(transition, years), shock=np.hstack(shocks))

    def changes(self, slope: Floats, horizon: int, step: int) -> Floats:
        """Sum what is left of the last slopes in each year ahead, into the levels' changes (series, step)."""
        slopes = []
        for _ in range(horizon * step):
            slope = self.carry @ slope
            slopes.append(slope)
        return np.cumsum(slopes, axis=0)[step - 1 :: step].T

    def filter(self, observed: Floats, noise: Floats, *, is_used: Bools, is_new_level: Bools, step: int) -> Filtered:
        """Go through `observed` (series, step), whose variances are `noise`. The masks are (step,)."""
        size = len(self.carry)
        levels = slice(size)
        slopes = slice(size, None)
        transition, shock = self.dynamics(step)
        shock_covariance = shock @ shock.T

        state = np.zeros(2 * size)
        covariance = np.zeros((2 * size, 2 * size))
        covariance[slopes, slopes] = self._usual_slope_covariance()
        first = int(is_used.argmax())
        state[levels] = observed[:, first]
        covariance[levels, levels] = np.diag(noise[:, first])

        expected = np.full(observed.shape, np.nan)
        for now in range(first + 1, len(is_used)):
            state = transition @ state
            covariance = transition @ covariance @ transition.T + shock_covariance
            if is_new_level[now]:
                covariance[levels, levels] += UNKNOWN_LEVEL * np.eye(size)
            else:
                expected[:, now] = state[levels]
            if is_used[now]:
                gain = np.linalg.solve(covariance[levels, levels] + np.diag(noise[:, now]), covariance[levels]).T
                state = state + gain @ (observed[:, now] - state[levels])
                covariance = covariance - gain @ covariance[levels]
                covariance = (covariance + covariance.T) / 2  # rounding must not build up

        errors = np.sqrt(np.diag(covariance).clip(0))
        return Filtered(state[levels], state[slopes], errors[levels], errors[slopes], expected)

    def _usual_slope_covariance(self) -> Floats:
        """Compute how large the slopes are before anything is known of them."""
        covariance = np.zeros_like(self.carry)
        for _ in range(YEARS_OF_FIRST_SLOPE):
            covariance = self.carry @ covariance @ self.carry.T + self.slope_shocks @ self.slope_shocks.T
        return covariance
