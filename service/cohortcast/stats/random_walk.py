"""Fits and forecasts the random walk, with or without drift, for panels with gaps.

    y(t) = y(t-1) + drift + sigma e(t)

A change over a span of s steps has the mean s drift and the variance s sigma^2. Weighted least squares over n changes,
which span T steps in all, gives

    drift   = sum of the changes / T,    with the standard error sigma / sqrt(T)
    sigma^2 = sum of (change - s drift)^2 / s, over n - 1 degrees of freedom (n without drift)

The forecast h steps after the last value is y + h drift, with the variance h sigma^2 + (h se(drift))^2.

Where the level is known to step, the change across that step is left out of all the sums.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cohortcast.stats.arrays import (
    MAD_TO_SIGMA,
    Bools,
    Floats,
    Ints,
    count_observed,
    divide,
    last_observed,
    last_values,
    row_medians,
)

FEWEST_CHANGES = 8  # Chosen: fewer changes do not show what is usual for a series
SMALLEST_SHOCK = 0.05  # Chosen: a surprise under about 5% is not worth a warning, however smooth the series
SHOCK_DEVIATIONS = 4  # Chosen: normal changes almost never lie this many standard deviations out


class Changes(NamedTuple):
    """Holds a panel's changes. Both arrays are (series, step - 1), with NaN where no change ends."""

    change: Floats  # each value less the last one observed before it
    span: Floats  # the steps between those two values


class Prediction(NamedTuple):
    """Holds forecasts (series, step) and their standard errors."""

    centre: Floats
    standard_error: Floats


def changes(panel: Floats, is_step: Bools | None = None) -> Changes:
    """Compute each value's change from the one before it, across any gap, but not across a step of the level."""
    steps = np.arange(panel.shape[1])
    observed_steps = np.where(np.isnan(panel), 0, steps)
    previous_step = np.maximum.accumulate(observed_steps, axis=1)[:, :-1]
    change = panel[:, 1:] - np.take_along_axis(panel, previous_step, axis=1)
    if is_step is not None and is_step.any():
        level = np.cumsum(is_step)
        change[level[1:] != level[previous_step]] = np.nan
    span = np.where(np.isnan(change), np.nan, steps[1:] - previous_step)
    return Changes(change=change, span=span)


def one_step_forecasts(panel: Floats, drift: Floats, is_step: Bools) -> Floats:
    """Forecast each step from the last value before it, at a `drift` that broadcasts to (series, step).

    There is no forecast of the first step, or across a step of the level.
    """
    steps = np.arange(panel.shape[1])
    last_seen = np.maximum.accumulate(np.where(np.isnan(panel), 0, steps), axis=1)
    origin = np.pad(last_seen[:, :-1], ((0, 0), (1, 0)))
    level = np.cumsum(is_step)
    forecasts = np.take_along_axis(panel, origin, axis=1) + drift * (steps - origin)
    return np.where((steps > 0) & (level == level[origin]), forecasts, np.nan)


def on_last_level(panel: Floats, is_step: Bools) -> Floats:
    """Shift the values before each step of the level, so that the change across it is the mean of the others."""
    if not is_step.any():
        return panel
    every = changes(panel)
    ordinary = changes(panel, is_step)
    drift = divide(np.nansum(ordinary.change, axis=1), np.nansum(ordinary.span, axis=1), 0.0)
    surprise = np.nan_to_num(every.change - drift[:, np.newaxis] * every.span)
    step_sizes = np.where(np.isnan(ordinary.change), surprise, 0.0)
    later_steps = np.cumsum(step_sizes[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(panel + np.pad(later_steps, ((0, 0), (0, 1))))


def ends_in_a_shock(logs: Floats) -> Bools:
    """Tell for each row whether its last change is far outside the others, as when a year is only partly counted."""
    change, span = changes(logs)
    growth = divide(change, span)
    surprise = np.abs(growth - row_medians(growth)[:, np.newaxis])
    limit = np.maximum(SMALLEST_SHOCK, SHOCK_DEVIATIONS * MAD_TO_SIGMA * row_medians(surprise))
    # A slice and not an index, because a panel of one step has no changes.
    last_is_far = (surprise[:, -1:] > limit[:, np.newaxis]).any(axis=1)
    return np.asarray(last_is_far & (count_observed(growth) >= FEWEST_CHANGES))


@dataclass(frozen=True)
class RandomWalk:
    """Holds a fitted random walk for each series of a panel. Every field is (series,)."""

    last: Floats  # the last value observed
    steps_behind: Ints  # from that value to the panel's end
    drift: Floats
    drift_se: Floats
    sigma: Floats
    degrees_of_freedom: Ints

    @classmethod
    def fit(
        cls, panel: Floats, drifting: Bools | bool = False, *, proportional: bool = True, is_step: Bools | None = None
    ) -> Self:
        """Fit each row of `panel` (series, step), with a drift where `drifting` is true.

        A row that is too short to have a sigma of its own borrows the median of the others. That median is taken
        relative to each row's last value, unless `proportional` is false.
        """
        change, span = changes(panel, is_step)
        last = last_values(panel)
        total_span = np.nansum(span, axis=1)
        drift = np.where(drifting, divide(np.nansum(change, axis=1), total_span, 0.0), 0.0)

        residuals = change - drift[:, np.newaxis] * span
        degrees_of_freedom = count_observed(change) - np.where(drifting, 1, 0)
        sigma = np.sqrt(divide(np.nansum(residuals**2 / span, axis=1), degrees_of_freedom))
        size = np.abs(last) if proportional else np.ones(len(last))
        _lend_to_short_rows(sigma, degrees_of_freedom, size)

        return cls(
            last=last,
            steps_behind=panel.shape[1] - 1 - last_observed(panel),
            drift=drift,
            drift_se=np.where(drifting, divide(sigma, np.sqrt(total_span), 0.0), 0.0),
            sigma=sigma,
            degrees_of_freedom=degrees_of_freedom,
        )

    def predict(self, horizon: int) -> Prediction:
        """Forecast the `horizon` steps that follow the panel's end."""
        ahead = np.arange(1, horizon + 1) + self.steps_behind[:, np.newaxis]
        shock_variance = ahead * self.sigma[:, np.newaxis] ** 2
        drift_variance = (ahead * self.drift_se[:, np.newaxis]) ** 2
        return Prediction(
            centre=self.last[:, np.newaxis] + self.drift[:, np.newaxis] * ahead,
            standard_error=np.sqrt(shock_variance + drift_variance),
        )

    def errors(self, row: int, horizon: int, random: np.random.Generator, count: int) -> Floats:
        """Draw one series' normal errors as (step, draw). Later steps never change earlier ones."""
        behind = self.steps_behind[row]
        drift_error = self.drift_se[row] * random.standard_normal(count)
        catch_up = np.sqrt(behind) * random.standard_normal(count)
        walk = catch_up + random.standard_normal((horizon, count)).cumsum(axis=0)
        return np.asarray(self.sigma[row] * walk + np.outer(behind + np.arange(1, horizon + 1), drift_error))


def _lend_to_short_rows(sigma: Floats, degrees_of_freedom: Ints, size: Floats) -> None:
    """Give the rows with no degrees of freedom the medians of the other rows, in place."""
    borrows = degrees_of_freedom <= 0
    if not borrows.any():
        return
    lends = ~borrows & (size > 0)
    if lends.any():
        relative_sigma = float(np.median(sigma[lends] / size[lends]))
        degrees_of_freedom[borrows] = np.median(degrees_of_freedom[lends])
    else:
        relative_sigma = 0.0
        degrees_of_freedom[borrows] = 1
    sigma[borrows] = relative_sigma * size[borrows]
