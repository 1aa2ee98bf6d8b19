"""Predicts every series of a panel at given ARMA coefficients, with variances.

The factors L and D of `likelihood` are carried on into the future, which makes the predictions exact for a finite
history. On the differenced scale, with w the regression's residuals and u their innovations (0 in the future),

    w(t)    = sum of phi(j) w(t-j) + sum of L[t, t-k] u(t-k)
    mean(t) = x(t)' beta + w(t)

Summing d times gives the levels. Over sigma squared, the variance of a prediction is

    sum over the future rows s of D(s) response(s, t)^2  +  g(t)' var(beta) g(t)

where g(t) is the part of x(t) that the same ARMA prediction, made from the past of x, would not foresee.
"""

import math
from typing import NamedTuple

import numpy as np

from cohortcast.stats.arima.kernel.compiling import compiled, hot, inlined
from cohortcast.stats.arima.kernel.likelihood import factorise
from cohortcast.stats.arima.kernel.regression import design_of, estimation_variance, load_series, regress
from cohortcast.stats.arima.kernel.work import COLUMNS, MISSING, ROWS, P, Q, Work, allocate
from cohortcast.stats.arrays import Floats


class Predictions(NamedTuple):
    """Holds the arrays that `predict` fills in. The first three are (series, future step), the others (series,)."""

    mean: Floats
    variance: Floats  # over sigma squared; from future innovations and missing years
    variance_with_regression: Floats  # from the error of the regression's estimates too
    sum_of_squares: Floats
    degrees_of_freedom: Floats  # the observations, less the regression terms
    restricted_deviance: Floats


@compiled
def predict(
    panel: Floats, designs: Floats, order: tuple[int, int, int], arma: Floats, gaps: int, out: Predictions
) -> None:
    """Predict the steps that `designs` (series or 1, regressor, step) has beyond `panel` (series, step).

    `arma` is (series, p + q). `gaps` is the most missing years that any series has inside its history.
    """
    p, d, q = order
    past_steps = panel.shape[1]
    all_steps = designs.shape[2]
    most_columns = gaps + designs.shape[1] + 1
    work = allocate(p, q, all_steps, most_columns, np.zeros(p + q))
    beta = np.zeros(most_columns)
    scratch = np.zeros(most_columns)
    path = np.zeros(all_steps)
    variance = np.zeros(all_steps)
    unforeseen = np.zeros((most_columns, all_steps))

    for series in range(len(panel)):
        loaded = load_series(work, panel[series], design_of(designs, series), d)
        for j in range(p + q):
            work.coefficients[j] = arma[series, j]
        deviance = regress(work, loaded.exact, beta, scratch)
        _store_likelihood(work, deviance, series, out)

        # Rows count from the first differenced value. Those from ROWS up to `end` are predicted.
        first_step = loaded.first + d
        end = all_steps - first_step
        factorise(work, end)
        _fill_innovation_variance(work, end, d, path, variance)
        _fill_unforeseen(work, end, d, path, unforeseen)
        _fill_mean(work, panel[series], loaded.last, beta, end, d, path)

        missing = work.sizes[MISSING]
        target = work.sizes[COLUMNS] - 1
        for step in range(all_steps - past_steps):
            t = past_steps + step - first_step
            from_missing_years = _variance_from_estimates(work, unforeseen, t, missing, scratch)
            from_all_estimates = _variance_from_estimates(work, unforeseen, t, target, scratch)
            out.mean[series, step] = path[t]
            out.variance[series, step] = variance[t] + from_missing_years
            out.variance_with_regression[series, step] = variance[t] + from_all_estimates


@inlined
def _store_likelihood(work: Work, deviance: float, series: int, out: Predictions) -> None:
    """Store the deviance with the regression terms integrated out, as the missing years already are."""
    target = work.sizes[COLUMNS] - 1
    residual_length = work.cross[target, target]
    for column in range(work.sizes[MISSING], target):
        deviance += 2.0 * math.log(work.cross[column, column] / residual_length)
    out.restricted_deviance[series] = deviance
    out.sum_of_squares[series] = residual_length**2
    out.degrees_of_freedom[series] = work.sizes[ROWS] - target


@inlined
def _integrate(path: Floats, begin: int, end: int, d: int) -> None:
    """Undo d differences between the rows `begin` and `end`, in place, as if all earlier values were 0."""
    for _ in range(d):
        for t in range(begin + 1, end):
            path[t] += path[t - 1]


@hot
def _extrapolate(work: Work, column: int, end: int, path: Floats) -> None:
    """Fill `path` with a column's observed rows, followed by their ARMA prediction."""
    rows = work.sizes[ROWS]
    for t in range(rows):
        path[t] = work.columns[column, t]
    for t in range(rows, end):
        path[t] = 0.0
        for j in range(work.sizes[P]):
            path[t] += work.coefficients[j] * path[t - 1 - j]
        nearest_observed_lag = t - rows + 1
        for lag in range(nearest_observed_lag, min(work.sizes[Q], t) + 1):
            path[t] += work.band[t, lag] * work.innovations[column, t - lag]


@inlined
def _fill_innovation_variance(work: Work, end: int, d: int, response: Floats, variance: Floats) -> None:
    """Fill `variance` with what the future innovations add to each level. `response` is scratch space."""
    for t in range(end):
        variance[t] = 0.0
    for shock in range(work.sizes[ROWS], end):
        response[shock] = 1.0
        for t in range(shock + 1, end):
            lag = t - shock
            response[t] = work.band[t, lag] if lag <= work.sizes[Q] else 0.0
            for j in range(min(work.sizes[P], lag)):
                response[t] += work.coefficients[j] * response[t - 1 - j]
        _integrate(response, shock, end, d)
        for t in range(shock, end):
            variance[t] += work.variances[shock] * response[t] ** 2


@inlined
def _fill_unforeseen(work: Work, end: int, d: int, path: Floats, unforeseen: Floats) -> None:
    """Fill `unforeseen` (column, row) with g, in levels. `path` is scratch space."""
    rows = work.sizes[ROWS]
    target = work.sizes[COLUMNS] - 1
    for column in range(target):
        _extrapolate(work, column, end, path)
        for t in range(rows, end):
            unforeseen[column, t] = work.columns[column, t] - path[t]
        _integrate(unforeseen[column], rows, end, d)


@inlined
def _fill_mean(work: Work, series: Floats, last: int, beta: Floats, end: int, d: int, path: Floats) -> None:
    """Fill the future rows of `path` with the predicted levels. `last` is the position of the last value."""
    rows = work.sizes[ROWS]
    target = work.sizes[COLUMNS] - 1
    _extrapolate(work, target, end, path)
    for t in range(rows, end):
        for column in range(target):
            path[t] += beta[column] * work.columns[column, t]

    if d == 2:
        # Start from the last first difference. `load_series` carries a value across a gap, and so must this.
        before_last = last - 1
        while math.isnan(series[before_last]):
            before_last -= 1
        path[rows] += series[last] - series[before_last]
    _integrate(path, rows, end, d)

    last_level = series[last] if d > 0 else 0.0
    for t in range(rows, end):
        path[t] += last_level


@inlined
def _variance_from_estimates(work: Work, unforeseen: Floats, row: int, count: int, weights: Floats) -> float:
    """Compute g' var(beta) g at one row, for the first `count` columns. `weights` is scratch space."""
    for column in range(count):
        weights[column] = unforeseen[column, row]
    return estimation_variance(work, weights, count)
