"""Forecasts each key's proportion from a fit of `headship`, as bounds and as joint draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from cohortcast.core.forecast_tables import degrees_of_freedom
from cohortcast.core.paths import PathsByKey
from cohortcast.models.headship.parameters import CONSTANT, REGRESSION_1978, HeadshipFit
from cohortcast.models.headship.regression_1978 import regression_logits
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.intervals import Bands
from cohortcast.stats.joint_shocks import JointShocks
from cohortcast_schemas import HeadshipOptions

# How a key's drawn shocks are used, by their position.
CATCH_UP_SHOCK = 0  # for all the steps between its last value and the series' last year
SLOPE_SHOCK = 1  # for the error in its slope
FIRST_STEP_SHOCK = 2  # this and the rest are for the forecast steps


@dataclass(frozen=True, kw_only=True)
class LogitForecast:
    """The central logits, and what their errors are made of."""

    fit: HeadshipFit
    centre: Floats  # (key, step)
    behind: Ints  # (key, 1): the steps from the last value to the series' last year
    ahead: Floats  # (key, step): h, the steps from the last value
    slope_se: Floats  # (key, 1), with `trend_se` in it where that counts
    degrees_of_freedom: Floats  # (key,)

    @classmethod
    def of(cls, fit: HeadshipFit, options: HeadshipOptions, horizon: int) -> Self:
        """Continue each key's line to the horizon."""
        estimates = fit.estimates
        behind = ((fit.timeline.last_year - estimates.last_year) // fit.timeline.step)[:, np.newaxis]
        ahead = behind + np.arange(1.0, horizon + 1)
        centre = special.logit(estimates.last_proportion)[:, np.newaxis] + estimates.slope[:, np.newaxis] * ahead
        regressed = estimates.method == REGRESSION_1978
        if regressed.any():
            centre[regressed] = regression_logits(
                estimates.take(regressed), ahead[regressed], behind[regressed], options
            )

        slope_se = estimates.slope_se
        if options.intervals == "full":
            # A slope that bends allows for a turn of the trend already.
            trend_se = np.where(estimates.bend == 0, np.nan_to_num(estimates.trend_se), 0.0)
            slope_se = np.hypot(slope_se, trend_se)
        return cls(
            fit=fit,
            centre=centre,
            behind=behind,
            ahead=ahead,
            slope_se=slope_se[:, np.newaxis],
            degrees_of_freedom=degrees_of_freedom(estimates.degrees_of_freedom, options),
        )

    def standard_error(self) -> Floats:
        """Compute the root of V(h), as (key, step)."""
        sigma = self.fit.estimates.sigma[:, np.newaxis]
        bend = self.fit.estimates.bend[:, np.newaxis]
        h = self.ahead
        # The sum of (1 + bend j)^2 over j < h, in closed form. With no bend it is h.
        squared_weights = h * (1 + bend * (h - 1) + bend**2 * (h - 1) * (2 * h - 1) / 6)
        return np.sqrt(sigma**2 * squared_weights + (self.slope_se * h) ** 2)

    def proportion_bands(self, levels: Sequence[int]) -> Bands:
        """Compute the central proportions and their bounds, from 0 to 1."""
        estimates = self.fit.estimates
        standard_error = self.standard_error()
        # The way through the logit and back would change the last digits of a value that stays as it is.
        stays = (standard_error == 0) & (estimates.method == CONSTANT)[:, np.newaxis]

        def as_proportions(logits: Floats) -> Floats:
            return np.where(stays, estimates.last_proportion[:, np.newaxis], special.expit(logits))

        return Bands.student(self.centre, standard_error, self.degrees_of_freedom, levels).map(as_proportions)

    def proportion_paths(self, central: Floats, seed: int) -> PathsByKey:
        """Draw proportions around `central` (key, step), with the correlation of the keys' past shocks."""
        estimates = self.fit.estimates
        horizon = self.centre.shape[1]
        joint = JointShocks.draw(self.fit.shocks.shock, self.degrees_of_freedom, FIRST_STEP_SHOCK + horizon, seed)

        def draw(rows: Ints) -> Floats:
            shocks = joint.of(rows)  # (key, shock, draw)
            sigma = estimates.sigma[rows, np.newaxis, np.newaxis]
            bend = estimates.bend[rows, np.newaxis, np.newaxis]
            catch_up = np.sqrt(self.behind[rows, :, np.newaxis]) * shocks[:, [CATCH_UP_SHOCK]]
            walk = shocks[:, FIRST_STEP_SHOCK:].cumsum(axis=1) + catch_up
            earlier_walks = walk.cumsum(axis=1) - walk  # in this sum, a shock of j steps ago counts j times
            from_shocks = sigma * (walk + bend * earlier_walks)
            from_slope = (self.slope_se[rows] * self.ahead[rows])[:, :, np.newaxis] * shocks[:, [SLOPE_SHOCK]]
            return np.asarray(special.expit(self.centre[rows, :, np.newaxis] + from_shocks + from_slope))

        return PathsByKey(keys=estimates.keys, years=self.fit.timeline.future(horizon), central=central, draw=draw)
