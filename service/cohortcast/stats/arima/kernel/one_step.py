"""Computes the error of each value's forecast from the values before it, at the fitted coefficients.

In a series without gaps, these are the innovations. After a gap they are not, since the regression fills a missing
year with hindsight. So the missing years are estimated anew from the rows so far, by recursive least squares: each row
is rotated into a triangular factor, and what is left of it, over the product of the rotations' cosines, is its error.
"""

import math

from cohortcast.stats.arima.kernel.compiling import hot, inlined
from cohortcast.stats.arima.kernel.work import COLUMNS, MISSING, ROWS, Work
from cohortcast.stats.arrays import Floats


@hot
def store_one_step_errors(work: Work, first_step: int, triangle: Floats, row: Floats, errors: Floats) -> None:
    """Store the error of each step that the earlier ones can predict. Call it straight after `regress`.

    `first_step` is that of the first differenced value. `triangle` (gap, gap + 1) and `row` are scratch space.
    """
    missing = work.sizes[MISSING]
    target = work.sizes[COLUMNS] - 1
    for i in range(missing):
        for j in range(missing + 1):
            triangle[i, j] = 0.0

    for t in range(work.sizes[ROWS]):
        deviation = math.sqrt(work.variances[t])
        for column in range(missing):
            row[column] = work.innovations[column, t] / deviation
        row[missing] = work.innovations[target, t] / deviation
        cosines = _rotate_into(triangle, row, missing)
        # A row that is the first to bear on a missing year is used up in estimating it.
        if cosines > 0.0:
            errors[first_step + t] = row[missing] * deviation / cosines


@inlined
def _rotate_into(triangle: Floats, row: Floats, missing: int) -> float:
    """Zero the row's first `missing` entries by Givens rotations, and return the product of their cosines."""
    cosines = 1.0
    for i in range(missing):
        if row[i] == 0.0:
            continue
        length = math.sqrt(triangle[i, i] ** 2 + row[i] ** 2)
        cosine = triangle[i, i] / length
        sine = row[i] / length
        for j in range(i, missing + 1):
            above = triangle[i, j]
            triangle[i, j] = cosine * above + sine * row[j]
            row[j] = cosine * row[j] - sine * above
        cosines *= cosine
    return cosines
