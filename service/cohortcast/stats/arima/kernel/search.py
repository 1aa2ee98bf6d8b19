"""Maximises the likelihood from several starts, since it often has several maxima, and measures its curvature."""

import math

from cohortcast.stats.arima.kernel.compiling import hot, inlined
from cohortcast.stats.arima.kernel.descent import descend, distance
from cohortcast.stats.arima.kernel.likelihood import profile_deviance
from cohortcast.stats.arima.kernel.objective import deviance_at
from cohortcast.stats.arima.kernel.work import BEST, FREE, POINT, Work
from cohortcast.stats.arrays import Floats

START_SPACING = 0.7  # Chosen: starts nearer to each other than this tend to lead to the same maximum
LEAST_GAIN = 1e-7  # Chosen: a later descent that gains less has found the same maximum again
HESSIAN_STEP = 1e-4  # Chosen: near the fourth root of the rounding error, as suits second differences


@hot
def maximise(work: Work, starts: Floats, start_deviances: Floats, descents: int) -> bool:
    """Set `coefficients` to the best maximum that is found, and return whether its descent converged.

    The first descent is from the first of `starts` (start, free). The others are from the best starts that lie apart.
    `start_deviances` is scratch space, in which infinity marks a start that is impossible or used up.
    """
    free = work.sizes[FREE]
    point = work.vectors[POINT]
    best_point = work.vectors[BEST]
    for start in range(len(starts)):
        start_deviances[start] = deviance_at(work, starts[start])

    # If every start is impossible, the origin stands.
    for i in range(free):
        best_point[i] = 0.0
    best_deviance = math.inf
    converged = False
    for descent in range(descents):
        chosen = _choose_start(start_deviances, descent)
        deviance = start_deviances[chosen]
        if deviance == math.inf:
            break
        start_deviances[chosen] = math.inf
        if descent > 0:
            _rule_out_neighbours(starts, start_deviances, chosen)

        _copy(starts[chosen], point, free)
        outcome = descend(work, deviance, best_deviance)
        if outcome.deviance < best_deviance - LEAST_GAIN:
            best_deviance = outcome.deviance
            converged = outcome.converged
            _copy(point, best_point, free)

    deviance_at(work, best_point)  # sets the coefficients
    return converged


@inlined
def _choose_start(start_deviances: Floats, descent: int) -> int:
    """Choose the first start for the first descent if it is possible, and otherwise the best that is left."""
    if descent == 0 and start_deviances[0] != math.inf:
        return 0
    chosen = 0
    for start in range(len(start_deviances)):
        if start_deviances[start] < start_deviances[chosen]:
            chosen = start
    return chosen


@inlined
def _rule_out_neighbours(starts: Floats, start_deviances: Floats, chosen: int) -> None:
    for start in range(len(starts)):
        if distance(starts[start], starts[chosen], starts.shape[1]) < START_SPACING:
            start_deviances[start] = math.inf


@inlined
def _copy(source: Floats, destination: Floats, count: int) -> None:
    for i in range(count):
        destination[i] = source[i]


@hot
def fill_hessian(work: Work, hessian: Floats) -> None:
    """Fill the Hessian of minus the log-likelihood at `coefficients`. A fixed one gets a row of the identity."""
    deviance = profile_deviance(work)
    for i in range(len(work.coefficients)):
        # The diagonal comes first, because the other entries of the row need it.
        for j in range(i, -1, -1):
            if not (math.isnan(work.fixed[i]) and math.isnan(work.fixed[j])):
                entry = 1.0 if i == j else 0.0
            elif i == j:
                entry = _second_derivative(work, i, i, deviance)
            else:
                # Moving both coefficients together measures H[i, i] + 2 H[i, j] + H[j, j].
                entry = (_second_derivative(work, i, j, deviance) - hessian[i, i] - hessian[j, j]) / 2
            hessian[i, j] = entry
            hessian[j, i] = entry


@inlined
def _second_derivative(work: Work, i: int, j: int, deviance: float) -> float:
    """Take the central second difference of half the deviance, as coefficients i and j move together."""
    coefficients = work.coefficients
    at_i = coefficients[i]
    at_j = coefficients[j]
    second_difference = -2.0 * deviance
    for move in (HESSIAN_STEP, -HESSIAN_STEP):
        coefficients[i] = at_i + move
        coefficients[j] = at_j + move
        second_difference += profile_deviance(work)
    coefficients[i] = at_i
    coefficients[j] = at_j
    return second_difference / (2.0 * HESSIAN_STEP * HESSIAN_STEP)
