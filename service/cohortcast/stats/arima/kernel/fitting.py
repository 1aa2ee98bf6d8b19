"""Fits every series of a panel: searches for its ARMA coefficients, then estimates its regression terms at them."""

import math
from typing import NamedTuple

import numpy as np

from cohortcast.stats.arima.kernel.compiling import compiled, inlined
from cohortcast.stats.arima.kernel.one_step import store_one_step_errors
from cohortcast.stats.arima.kernel.regression import design_of, estimation_variance, load_series, regress
from cohortcast.stats.arima.kernel.search import fill_hessian, maximise
from cohortcast.stats.arima.kernel.work import COLUMNS, FREE, MISSING, ROWS, Work, allocate
from cohortcast.stats.arrays import Floats, Ints

SEARCH_GRID = 2.0**24  # Chosen: far coarser than rounding error, and far finer than the error of any estimate


class Estimates(NamedTuple):
    """Holds the arrays that `fit` fills in."""

    arma: Floats  # (series, p + q)
    hessian: Floats  # (series, p + q, p + q)
    regression: Floats  # (series, regressor); left as it was where a series cannot identify the regressor
    regression_variance: Floats  # (series, regressor), over sigma squared
    sum_of_squares: Floats  # (series,)
    deviance: Floats  # (series,)
    converged: Ints  # (series,): 1 or 0
    residuals: Floats  # (series, step): innovations, scaled to the same variance
    one_step_errors: Floats  # (series, step)


@compiled
def fit(
    panel: Floats,
    designs: Floats,
    order: tuple[int, int, int],
    fixed: Floats,
    starts: Floats,
    descents: int,
    gaps: int,
    out: Estimates,
) -> None:
    """Fit every row of `panel` (series, step) on `designs` (series or 1, regressor, step).

    `fixed` (p + q,) is NaN for a free coefficient. The search makes up to `descents` descents from `starts`
    (start, free). `gaps` is the most missing years that any series has inside its history.
    """
    p, d, q = order
    most_columns = gaps + designs.shape[1] + 1
    work = allocate(p, q, panel.shape[1], most_columns, fixed)
    beta = np.zeros(most_columns)
    scratch = np.zeros(most_columns)
    start_deviances = np.zeros(len(starts))
    triangle = np.zeros((gaps, gaps + 1))

    for series in range(len(panel)):
        design = design_of(designs, series)
        loaded = load_series(work, panel[series], design, d)
        for j in range(p + q):
            work.coefficients[j] = 0.0 if math.isnan(fixed[j]) else fixed[j]

        out.converged[series] = 1
        if work.sizes[FREE] > 0 and not loaded.exact:
            _replace_by_rounded_residuals(work)
            out.converged[series] = maximise(work, starts, start_deviances, descents)
            fill_hessian(work, out.hessian[series])
            load_series(work, panel[series], design, d)  # again, without the rounding

        out.deviance[series] = regress(work, loaded.exact, beta, scratch)
        target = work.sizes[COLUMNS] - 1
        out.sum_of_squares[series] = work.cross[target, target] ** 2
        for j in range(p + q):
            out.arma[series, j] = work.coefficients[j]
        _store_residuals(work, panel[series], loaded.first + d, out.residuals[series])
        store_one_step_errors(work, loaded.first + d, triangle, scratch, out.one_step_errors[series])
        _store_regression(work, beta, scratch, out.regression[series], out.regression_variance[series])


@inlined
def _replace_by_rounded_residuals(work: Work) -> None:
    """Put the ordinary residuals, of length 1 and rounded, in the place of the series.

    The search then sees the same bits whatever the unit of the data.
    """
    target = work.sizes[COLUMNS] - 1
    for t in range(work.sizes[ROWS]):
        work.columns[target, t] = np.rint(work.innovations[target, t] * SEARCH_GRID) / SEARCH_GRID


@inlined
def _store_residuals(work: Work, series: Floats, first_step: int, residuals: Floats) -> None:
    """Store the scaled innovation of each observed step. `first_step` is that of the first differenced value."""
    target = work.sizes[COLUMNS] - 1
    for t in range(work.sizes[ROWS]):
        step = first_step + t
        if not math.isnan(series[step]):
            residuals[step] = work.innovations[target, t] / math.sqrt(work.variances[t])


@inlined
def _store_regression(work: Work, beta: Floats, weights: Floats, estimates: Floats, variances: Floats) -> None:
    """Store each identified regressor's estimate and variance. `weights` is scratch space."""
    target = work.sizes[COLUMNS] - 1
    for column in range(work.sizes[MISSING], target):
        for other in range(target):
            weights[other] = 1.0 if other == column else 0.0
        regressor = work.regressor_of[column]
        estimates[regressor] = beta[column]
        variances[regressor] = estimation_variance(work, weights, target)
