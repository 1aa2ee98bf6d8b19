"""Maps the space in which the likelihood is searched onto the ARMA coefficients.

A point has a coordinate for each free coefficient, AR first. What it means depends on the block, AR or MA:

- A wholly free AR block is searched by the atanh of its partial autocorrelations, so it is always stationary.
- A wholly free MA block is searched by its partial autocorrelations within [-1, 1], so that a root may sit on the unit
  circle, but not inside it.
- A partly fixed block is searched by its coefficients themselves.
"""

import math

from cohortcast.stats.arima.kernel.autocovariances import AR_SIGN, MA_SIGN, durbin_levinson_step
from cohortcast.stats.arima.kernel.compiling import hot, inlined
from cohortcast.stats.arima.kernel.likelihood import first_order_deviance, profile_deviance
from cohortcast.stats.arima.kernel.work import COLUMNS, FREE, MISSING, P, Q, Work
from cohortcast.stats.arrays import Floats

AR_LIMIT = 6.0  # Chosen: on the atanh scale, this allows partial autocorrelations up to 0.999988
MA_LIMIT = 1.0  # a root on the unit circle


@inlined
def _block_is_free(fixed: Floats, start: int, size: int) -> bool:
    """Tell whether none of the `size` coefficients from `start` is fixed."""
    is_free = True
    for j in range(start, start + size):
        if not math.isnan(fixed[j]):
            is_free = False
    return is_free


@inlined
def _set_block(coefficients: Floats, fixed: Floats, start: int, size: int, sign: float, coordinates: Floats) -> int:
    """Set the AR or the MA coefficients from the first of `coordinates`, and return how many of those were used."""
    if _block_is_free(fixed, start, size):
        for degree in range(size):
            partial = math.tanh(coordinates[degree]) if sign == AR_SIGN else coordinates[degree]
            durbin_levinson_step(coefficients, start, degree, partial, sign)
        return size

    used = 0
    for j in range(start, start + size):
        if math.isnan(fixed[j]):
            coefficients[j] = coordinates[used]
            used += 1
        else:
            coefficients[j] = fixed[j]
    return used


@hot
def deviance_at(work: Work, point: Floats) -> float:
    """Set `coefficients` from a point of the search space, and return the deviance there."""
    p = work.sizes[P]
    q = work.sizes[Q]
    used_by_ar = _set_block(work.coefficients, work.fixed, 0, p, AR_SIGN, point)
    _set_block(work.coefficients, work.fixed, p, q, MA_SIGN, point[used_by_ar:])

    regressors = work.sizes[COLUMNS] - 1
    if p <= 1 and q <= 1 and regressors <= 1 and work.sizes[MISSING] == 0:
        return first_order_deviance(work)
    return profile_deviance(work)


@inlined
def limit_of(work: Work, coordinate: int) -> float:
    """Return the largest absolute value that a coordinate may take."""
    q = work.sizes[Q]
    if coordinate >= work.sizes[FREE] - q and _block_is_free(work.fixed, work.sizes[P], q):
        return MA_LIMIT
    return AR_LIMIT
