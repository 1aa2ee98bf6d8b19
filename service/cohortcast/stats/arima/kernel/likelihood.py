"""Computes the exact likelihood at given ARMA coefficients.

Leave the first p values of the differenced series as they are, and filter the later ones by the AR polynomial. The
result has a banded covariance matrix, sigma^2 L D L' (Ansley 1979), and solving by L gives independent innovations
with the variances sigma^2 D. With the regression terms and sigma profiled out, and up to a constant,

    deviance = -2 log likelihood = log det D + log det M + (n - m) log S

Here n is the number of rows, and S is the residual sum of squares of the innovations, weighted by 1 / D. Each of the m
missing years is a regressor of its own, and M holds their weighted cross products. With that determinant, the result
equals skipping those years in a Kalman filter (Gomez, Maravall and Pena 1999).
"""

import math

from cohortcast.stats.arima.kernel.autocovariances import fill_autocovariances
from cohortcast.stats.arima.kernel.compiling import hot, inlined
from cohortcast.stats.arima.kernel.work import ARMA_COV, COLUMNS, MA_COV, MISSING, MIXED_COV, ROWS, P, Q, Work
from cohortcast.stats.arrays import Floats

LARGEST_PRODUCT = 1e100  # Chosen: far from overflow, and seldom reached


@inlined
def _bandwidth(row: int, p: int, q: int) -> int:
    """Count the earlier rows with which a row of the filtered series is correlated."""
    if row < p:
        return row
    return min(row, q)


@inlined
def _covariance(moments: Floats, row: int, lag: int, p: int) -> float:
    """Look up the covariance of the filtered series between `row` and `row - lag`."""
    if row < p:  # neither is filtered
        kind = ARMA_COV
    elif row - lag < p:  # only the later one is
        kind = MIXED_COV
    else:
        kind = MA_COV
    return float(moments[kind, lag])


@hot
def factorise(work: Work, rows: int) -> float:
    """Fill `band` with L and `variances` with D. Return log det D, or NaN if the matrix is not positive definite."""
    p = work.sizes[P]
    q = work.sizes[Q]
    band = work.band
    variances = work.variances
    log_determinant = 0.0
    product = 1.0  # of the variances that are not yet in the logarithm, which is too slow to take for each row
    for t in range(rows):
        bandwidth = _bandwidth(t, p, q)
        variance = work.moments[ARMA_COV, 0] if t < p else work.moments[MA_COV, 0]
        for lag in range(bandwidth, 0, -1):
            earlier = t - lag
            covariance = _covariance(work.moments, t, lag, p)
            for further in range(lag + 1, bandwidth + 1):
                covariance -= band[t, further] * band[earlier, further - lag] * variances[t - further]
            weight = covariance / variances[earlier]
            band[t, lag] = weight
            variance -= weight * covariance
        if not variance > 0.0:
            return math.nan
        variances[t] = variance
        product *= variance
        if product > LARGEST_PRODUCT:
            log_determinant += math.log(product)
            product = 1.0
    return log_determinant + math.log(product)


@inlined
def _fill_innovations(work: Work) -> None:
    """Filter every column by the AR polynomial, and solve by L."""
    p = work.sizes[P]
    q = work.sizes[Q]
    phi = work.coefficients
    band = work.band
    columns = work.columns
    innovations = work.innovations
    for t in range(work.sizes[ROWS]):
        ar_lags = 0 if t < p else p
        bandwidth = _bandwidth(t, p, q)
        for column in range(work.sizes[COLUMNS]):
            value = columns[column, t]
            for j in range(ar_lags):
                value -= phi[j] * columns[column, t - 1 - j]
            for lag in range(1, bandwidth + 1):
                value -= band[t, lag] * innovations[column, t - lag]
            innovations[column, t] = value


@inlined
def _fill_cross(work: Work) -> None:
    """Fill `cross` with the Cholesky factor of the innovations' cross products, weighted by 1 / D."""
    rows = work.sizes[ROWS]
    innovations = work.innovations
    cross = work.cross
    for i in range(work.sizes[COLUMNS]):
        for j in range(i + 1):
            total = 0.0
            for t in range(rows):
                total += innovations[i, t] * innovations[j, t] / work.variances[t]
            for k in range(j):
                total -= cross[i, k] * cross[j, k]
            if i == j:
                cross[i, j] = math.sqrt(total)
            else:
                cross[i, j] = total / cross[j, j]


@hot
def profile_deviance(work: Work) -> float:
    """Compute the deviance at `coefficients`. It is infinite where the likelihood does not exist."""
    if not fill_autocovariances(work):
        return math.inf
    rows = work.sizes[ROWS]
    missing = work.sizes[MISSING]
    target = work.sizes[COLUMNS] - 1
    deviance = factorise(work, rows)
    _fill_innovations(work)
    _fill_cross(work)

    # The squares of the first diagonal entries multiply to det M, and the square of the last one is S.
    for column in range(missing):
        deviance += 2.0 * math.log(work.cross[column, column])
    deviance += 2.0 * (rows - missing) * math.log(work.cross[target, target])
    return deviance if math.isfinite(deviance) else math.inf


@hot
def first_order_deviance(work: Work) -> float:
    """Compute `profile_deviance` in one pass for the commonest case: p and q up to 1, no gaps, one regressor at most.

    The covariance matrix is then tridiagonal, and its leading minors follow a linear recurrence:

        minor(t) = (1 + theta^2) minor(t-1) - theta^2 minor(t-2),    D(t) = minor(t) / minor(t-1)

    No step of it waits for a division, which makes it fast.
    """
    p = work.sizes[P]
    rows = work.sizes[ROWS]
    target = work.sizes[COLUMNS] - 1
    columns = work.columns
    phi = work.coefficients[0] if p > 0 else 0.0
    theta = work.coefficients[p] if work.sizes[Q] > 0 else 0.0
    if not abs(phi) < 1.0:
        return math.inf

    previous_minor = 1.0
    minor = 1.0 + (phi + theta) ** 2 / (1.0 - phi * phi)  # the variance of an ARMA(1, 1)
    precision = 1.0 / minor
    # x and y are the innovations of the regressor and of the series. Without a regressor, x goes unused.
    x = columns[0, 0]
    y = columns[target, 0]
    sum_xx = x * x * precision
    sum_xy = x * y * precision
    sum_yy = y * y * precision
    for t in range(1, rows):
        x = columns[0, t] - phi * columns[0, t - 1] - theta * precision * x
        y = columns[target, t] - phi * columns[target, t - 1] - theta * precision * y
        next_minor = (1.0 + theta * theta) * minor - theta * theta * previous_minor
        previous_minor = minor
        minor = next_minor
        precision = previous_minor / minor
        sum_xx += x * x * precision
        sum_xy += x * y * precision
        sum_yy += y * y * precision

    sum_of_squares = sum_yy
    if target > 0:
        sum_of_squares -= sum_xy * sum_xy / sum_xx
    deviance = math.log(minor) + rows * math.log(sum_of_squares)
    return deviance if math.isfinite(deviance) else math.inf
