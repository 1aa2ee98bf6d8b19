"""Fit the shared weights, and forecast with them."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from cohortcast.models.municipal.pooling.errors import LEVELS, past_errors, scale_rule, spread_of
from cohortcast.models.municipal.pooling.history import RATES, History, Outlooks
from cohortcast.stats.arrays import Floats, Ints, count_observed, divide, last_values

FITTED_STEPS = 3
TRAINING_DECAY = 0.9
# What a small panel leans on: weights near those that large panels give, worth this many examples.
USUAL_WEIGHTS, USUAL_EXAMPLES = np.array([0.25, 0.3, 0.15, 0.1]), 50
LATER_DAMPING = 0.95
GROWTH_OF_ERROR = 0.8  # beyond the fitted steps: between a random walk's 0.5 and a wrong trend's 1


@dataclass(frozen=True)
class PooledFit:
    """By step ahead, up to FITTED_STEPS; then by place."""

    weights: Floats  # (step, rate)
    quantiles: Floats  # (step, level): of the absolute error of a place whose scale is 1
    common_sigma: Floats
    parent_share: Floats  # of the variance of a place's own error that it shares with its parent
    examples: Ints
    rates: Floats
    scale: Floats

    def growth(self, ahead: Ints) -> Floats:
        """(place, step). Beyond the fitted steps, their mean yearly growth goes on, and fades."""
        fitted = len(self.weights)
        reached = np.take_along_axis(self.rates @ self.weights.T, np.minimum(ahead, fitted) - 1, axis=1)
        later = LATER_DAMPING * (1 - LATER_DAMPING ** np.maximum(ahead - fitted, 0)) / (1 - LATER_DAMPING)
        return np.asarray(reached * (1 + later / fitted))

    def half_width(self, ahead: Ints, scale: Floats, z: Floats) -> Floats:
        """Of the interval that reaches to `z` on a normal curve. Arguments broadcast as (place, step, ...)."""
        fitted, grid = len(self.weights), np.append(0, special.ndtri(0.5 + LEVELS / 200))
        step, z = np.minimum(ahead, fitted) - 1, np.minimum(z, grid[-1])
        table = np.concatenate([np.append(0, row) for row in self.quantiles])
        own = np.interp(z + 10 * step, (grid + 10 * np.arange(fitted)[:, None]).ravel(), table)
        return np.asarray(np.hypot(scale * own, z * self.common_sigma[step]) * (ahead / (step + 1)) ** GROWTH_OF_ERROR)

    def common_share(self, ahead: Ints, scale: Floats) -> Floats:
        """The share of a place's variance that all places have in common."""
        step = np.minimum(ahead, len(self.weights)) - 1
        common = self.common_sigma[step] ** 2
        return divide(common, common + (scale * self.quantiles[step, 67]) ** 2, 0.0)


def fit_pooled(history: History) -> PooledFit:
    steps = history.growth.shape[1]
    starts = [start for start in range(2, steps) if (~history.seams[:start]).sum() >= 2]
    outlooks = {start: history.outlook_at(start) for start in starts}
    rates, volatility = history.outlook_at(steps)
    weights, errors = [], []
    for ahead in range(1, FITTED_STEPS + 1):
        usable = [start for start in starts if start + ahead <= steps]
        if ahead > 1 and len(usable) < 3:
            break
        weights.append(_fit_weights(history, outlooks, usable, ahead))
        errors.append(past_errors(history, outlooks, usable, ahead, weights[-1]))

    del outlooks  # for 100,000 places, a tenth of the peak memory
    scale_of = scale_rule(errors[0])
    spreads = [spread_of(part, scale_of(part.sizes, part.volatility), history.parents[part.places]) for part in errors]
    quantiles, common, parent_share = (np.array(column) for column in zip(*spreads, strict=True))
    return PooledFit(
        np.array(weights),
        np.maximum.accumulate(quantiles),
        np.maximum.accumulate(common),
        parent_share,
        np.array([len(part.errors) for part in errors]),
        rates,
        scale_of(np.nan_to_num(last_values(history.people), nan=1.0), volatility),
    )


def _fit_weights(history: History, outlooks: Outlooks, starts: list[int], ahead: int) -> Floats:
    """Least absolute deviations, by reweighted least squares; none negative, and their sum at most `ahead`."""
    parts = [(np.zeros((0, len(RATES))), np.zeros(0), np.zeros(0))]
    for start in starts:
        (rates, volatility), following = outlooks[start], history.calm[:, start : start + ahead]
        target = ahead * divide(np.nansum(following, axis=1), count_observed(following))
        rows = ~np.isnan(target + volatility)
        parts.append((rates[rows], target[rows], np.full(rows.sum(), TRAINING_DECAY ** (starts[-1] - start))))
    design, target, importance = (np.concatenate(column) for column in zip(*parts, strict=True))
    del parts  # as large as the design
    usual = USUAL_WEIGHTS * np.sum(LATER_DAMPING ** np.arange(ahead))
    if not (design.any() and target.any()):
        return np.asarray(usual)
    residuals, smallest = target, 0.03 * np.abs(target).mean()
    for _ in range(12):
        weighted = design.T * (importance / np.maximum(np.abs(residuals), smallest))
        moments = weighted @ design
        root = np.linalg.cholesky(moments + 1e-7 * np.trace(moments) * np.eye(len(RATES)))
        found = optimize.nnls(root.T, np.linalg.solve(root, weighted @ target))[0]
        residuals = target - design @ found
    found *= ahead / max(found.sum(), ahead)
    return np.asarray((len(target) * found + USUAL_EXAMPLES * usual) / (len(target) + USUAL_EXAMPLES))
