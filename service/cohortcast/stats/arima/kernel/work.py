"""Defines the scratch arrays that the kernel's functions share.

Every call passes all of these arrays, so short vectors are kept as the named rows of two matrices.
"""

import math
from typing import NamedTuple

import numpy as np

from cohortcast.stats.arima.kernel.compiling import compiled
from cohortcast.stats.arrays import Floats, Ints

# The entries of `Work.sizes`. They are in an array because a tuple's own fields cannot change from series to series.
P = 0  # the AR order
Q = 1  # the MA order
ROWS = 2  # the length of the differenced series, from its first value to its last
COLUMNS = 3  # the columns in use, the series included
MISSING = 4  # the columns that stand for missing years
FREE = 5  # the ARMA coefficients to estimate
SIZES = 6

# The rows of `Work.moments`, each by lag. The module `autocovariances` defines them.
THETA = 0
PSI = 1
MA_COV = 2
MIXED_COV = 3
AR_COV = 4
ARMA_COV = 5
PARTIAL = 6
MOMENTS = 7

# The rows of `Work.vectors`, each with an entry for every free coefficient.
POINT = 0  # where the search stands
GRADIENT = 1  # at that point
DIRECTION = 2  # of the line search; afterwards, the step that was taken
TRIAL = 3  # the point that the line search is trying
GRADIENT_CHANGE = 4  # over the last step
PREDICTED_STEP = 5  # the inverse Hessian times that change
BEST = 6  # the best point of all descents so far
VECTORS = 7

NO_REGRESSOR = -1


class Work(NamedTuple):
    """Holds the scratch arrays, which are allocated once for a panel.

    A "column" is a column of the regression: first an indicator for each missing year, then the regressors, and last
    the series itself, which is called the target. Each is stored along the second axis, so that it is contiguous.
    """

    sizes: Ints
    coefficients: Floats  # (p + q,): AR, then MA
    fixed: Floats  # like `coefficients`, with NaN where one is free
    columns: Floats  # (column, row), differenced
    innovations: Floats  # (column, row): the columns after the AR filter and the inverse of L
    band: Floats  # (row, lag): the factor L, with L[t, t - lag] at [t, lag]
    variances: Floats  # (row,): the diagonal factor D
    cross: Floats  # (column, column): the lower Cholesky factor of the innovations' weighted cross products
    moments: Floats
    vectors: Floats
    inverse_hessian: Floats  # (free, free): as the search estimates it
    regressor_of: Ints  # (column,): the row of the design that each column came from, or NO_REGRESSOR


@compiled
def allocate(p: int, q: int, rows: int, columns: int, fixed: Floats) -> Work:
    """Allocate for series of up to `rows` steps and `columns` columns."""
    sizes = np.zeros(SIZES, np.int64)
    sizes[P] = p
    sizes[Q] = q
    for value in fixed:
        if math.isnan(value):
            sizes[FREE] += 1
    lags = p + q + 2
    return Work(
        sizes=sizes,
        coefficients=np.zeros(p + q),
        fixed=fixed,
        columns=np.zeros((columns, rows)),
        innovations=np.zeros((columns, rows)),
        band=np.zeros((rows, lags)),
        variances=np.zeros(rows),
        cross=np.zeros((columns, columns)),
        moments=np.zeros((MOMENTS, lags)),
        vectors=np.zeros((VECTORS, lags)),
        inverse_hessian=np.zeros((lags, lags)),
        regressor_of=np.zeros(columns, np.int64),
    )
