"""Differences one series, and estimates its regression terms by generalised least squares.

    (1 - B)^d y = (1 - B)^d X beta + w,    w an ARMA process

`load_series` first fits beta by ordinary least squares, and `regress` then fits what that left. Working on the ordinary
residuals keeps a large level from swamping small errors. Both leave a lower triangular factor C of the cross products
of [X, y] in `cross`. With Cxx its block for X and cyx the last row's entries for X,

    Cxx' beta = cyx,    var(beta) = sigma^2 (Cxx Cxx')^-1
"""

import math
from typing import NamedTuple

from cohortcast.stats.arima.kernel.compiling import compiled, hot, inlined
from cohortcast.stats.arima.kernel.likelihood import profile_deviance
from cohortcast.stats.arima.kernel.work import COLUMNS, MISSING, NO_REGRESSOR, ROWS, Work
from cohortcast.stats.arrays import Floats

EXACT_FIT = 1e-11  # Chosen: residuals this small, relative to the data, are rounding
COLLINEAR = 1e-7  # Chosen: a regressor with less length left than this only repeats the columns before it


class LoadedSeries(NamedTuple):
    """Describes the series that is in the scratch arrays."""

    first: int  # the position of its first value
    last: int  # the position of its last value
    exact: bool  # whether the regressors explain it exactly


@compiled
def design_of(designs: Floats, series: int) -> Floats:
    """Pick one series' design from (series, regressor, step). A single design serves them all."""
    design: Floats = designs[min(series, len(designs) - 1)]
    return design


@hot
def load_series(work: Work, series: Floats, design: Floats, d: int) -> LoadedSeries:
    """Difference a series and its regressors into `columns`, leaving out the regressors that it cannot identify.

    `design` is (regressor, step), and may reach beyond the series. Afterwards the target's row of `innovations` holds
    the ordinary residuals, scaled to length 1.
    """
    first = 0
    while math.isnan(series[first]):
        first += 1
    last = len(series) - 1
    while math.isnan(series[last]):
        last -= 1
    work.sizes[ROWS] = last + 1 - first - d

    missing = _load_missing_years(work, series, first, last, design.shape[1] - first, d)
    work.sizes[MISSING] = missing
    target = _load_regressors(work, design, first, d)
    work.sizes[COLUMNS] = target + 1

    # A gap is filled with the value before it. Any value would do, since the gap has a regressor of its own.
    level = 0.0
    largest = 0.0
    for t in range(last + 1 - first):
        if not math.isnan(series[first + t]):
            level = series[first + t]
        largest = max(largest, abs(level))
        work.columns[target, t] = level
    _difference(work.columns[target], last + 1 - first, d)
    residual_length = _orthogonalise(work, target)
    return LoadedSeries(first=first, last=last, exact=residual_length <= EXACT_FIT * largest)


@inlined
def _load_missing_years(work: Work, series: Floats, first: int, last: int, length: int, d: int) -> int:
    """Fill the first columns with a differenced indicator for each missing year, and return their number."""
    column = 0
    for year in range(first, last):
        if not math.isnan(series[year]):
            continue
        for t in range(length):
            work.columns[column, t] = 1.0 if first + t == year else 0.0
        _difference(work.columns[column], length, d)
        _orthogonalise(work, column)
        work.regressor_of[column] = NO_REGRESSOR
        column += 1
    return column


@inlined
def _load_regressors(work: Work, design: Floats, first: int, d: int) -> int:
    """Fill the next columns with the differenced regressors, and return the first column that is still unused."""
    column = int(work.sizes[MISSING])
    length = design.shape[1] - first
    for regressor in range(len(design)):
        for t in range(length):
            work.columns[column, t] = design[regressor, first + t]
        _difference(work.columns[column], length, d)
        if _orthogonalise(work, column) > COLLINEAR:
            work.regressor_of[column] = regressor
            column += 1
    return column


@inlined
def _difference(values: Floats, length: int, d: int) -> None:
    """Difference the first `length` values d times, in place."""
    for times in range(d):
        for t in range(length - times - 1):
            values[t] = values[t + 1] - values[t]


@hot
def _orthogonalise(work: Work, column: int) -> float:
    """Take a step of modified Gram-Schmidt, and return the length that the earlier columns leave of this one.

    The orthonormal basis goes into `innovations`, and the triangular factor into `cross`.
    """
    rows = work.sizes[ROWS]
    basis = work.innovations
    for t in range(rows):
        basis[column, t] = work.columns[column, t]

    for earlier in range(column):
        overlap = 0.0
        for t in range(rows):
            overlap += basis[column, t] * basis[earlier, t]
        for t in range(rows):
            basis[column, t] -= overlap * basis[earlier, t]
        work.cross[column, earlier] = overlap

    sum_of_squares = 0.0
    for t in range(rows):
        sum_of_squares += basis[column, t] ** 2
    length = math.sqrt(sum_of_squares)
    for t in range(rows):
        basis[column, t] /= length
    work.cross[column, column] = length
    return length


@inlined
def _back_substitute(work: Work, beta: Floats) -> None:
    """Solve Cxx' beta = cyx."""
    target = work.sizes[COLUMNS] - 1
    cross = work.cross
    for column in range(target - 1, -1, -1):
        total = cross[target, column]
        for later in range(column + 1, target):
            total -= cross[later, column] * beta[later]
        beta[column] = total / cross[column, column]


@hot
def regress(work: Work, exact: bool, beta: Floats, correction: Floats) -> float:
    """Fill `beta` by generalised least squares at `coefficients`, and return the deviance.

    Call it straight after `load_series`. It leaves the regression's residuals in the target's row of `columns`, and
    their innovations in that of `innovations`. `correction` is scratch space.
    """
    rows = work.sizes[ROWS]
    target = work.sizes[COLUMNS] - 1

    # Replace the series by its ordinary residuals.
    _back_substitute(work, beta)
    residual_length = work.cross[target, target]
    for t in range(rows):
        work.columns[target, t] = 0.0 if exact else work.innovations[target, t] * residual_length

    deviance = profile_deviance(work)
    _back_substitute(work, correction)
    for column in range(target):
        beta[column] += correction[column]
    for t in range(rows):
        for column in range(target):
            work.innovations[target, t] -= correction[column] * work.innovations[column, t]
            work.columns[target, t] -= correction[column] * work.columns[column, t]
    return deviance


@inlined
def estimation_variance(work: Work, weights: Floats, count: int) -> float:
    """Compute the variance, over sigma squared, of a weighted sum of the first `count` entries of beta.

    That is the squared length of Cxx^-1 weights, which overwrites `weights`.
    """
    total = 0.0
    for column in range(count):
        for earlier in range(column):
            weights[column] -= work.cross[column, earlier] * weights[earlier]
        weights[column] /= work.cross[column, column]
        total += weights[column] ** 2
    return total
