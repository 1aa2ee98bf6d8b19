"""Descends from one point to a local minimum of the deviance, by BFGS projected onto the limits of the search space.

Each iteration moves along -H g, where g is the gradient by one-sided differences and H estimates the inverse Hessian.
The step is shortened until Armijo's condition holds. With s that step and y the change in g, the BFGS update is

    H += ((1 + y'Hy / s'y) s s' - Hy s' - s (Hy)') / s'y

A coordinate at its limit is held there for as long as the gradient does not lead back inside.
"""

import math
from typing import NamedTuple

from cohortcast.stats.arima.kernel.compiling import hot, inlined
from cohortcast.stats.arima.kernel.objective import MA_LIMIT, deviance_at, limit_of
from cohortcast.stats.arima.kernel.work import (
    BEST,
    DIRECTION,
    FREE,
    GRADIENT,
    GRADIENT_CHANGE,
    POINT,
    PREDICTED_STEP,
    ROWS,
    TRIAL,
    Work,
)
from cohortcast.stats.arrays import Floats

MAX_ITERATIONS = 200  # Chosen: bounds the time of a descent that does not converge
GRADIENT_STEP = 1e-7  # Chosen: near the square root of the rounding error in the deviance
GRADIENT_TOLERANCE = 1e-4  # Chosen: a slope this small no longer moves the estimates
NEARLY_FLAT = 10 * GRADIENT_TOLERANCE  # Chosen: below this slope, a failed line search is not worth a restart
STALLED_TOLERANCE = 2e-2  # Chosen: rounding can stop a line search this close to the optimum
SAME_BASIN = 0.02  # Chosen: a descent that comes this near the best point would only end there too

LONGEST_STEP = 0.6  # Chosen: in any coordinate; a longer step could leap into another basin
MOST_TRIALS = 12  # Chosen: by then a step has shrunk to about the size of GRADIENT_STEP
BACKTRACKING = 0.3  # Chosen: the share of a failed step that is tried next
SUFFICIENT_DECREASE = 1e-4  # Chosen: the customary constant of Armijo's condition
CONCAVE_GROWTH = 3.0  # Chosen: where the deviance is concave, longer steps are safe

INSIDE_UNIT_ROOT = 0.98  # Chosen: far enough from an MA unit root for the deviance to differ
LEAST_GAIN_INSIDE = 1e-9  # Chosen: a smaller gain is rounding


class Descent(NamedTuple):
    """Holds the outcome of a descent, whose last point is left in POINT."""

    deviance: float
    converged: bool


@hot
def descend(work: Work, deviance: float, best_deviance: float) -> Descent:
    """Descend from POINT, where the deviance is `deviance`. Give up on arriving near BEST without beating it."""
    _reset_inverse_hessian(work)
    just_reset = True
    steepest = _fill_gradient(work, deviance)
    for _ in range(MAX_ITERATIONS):
        lower = deviance
        if steepest > GRADIENT_TOLERANCE:
            lower = _line_search(work, deviance)

        if lower < deviance:
            from_best = distance(work.vectors[POINT], work.vectors[BEST], work.sizes[FREE])
            if lower > best_deviance and from_best < SAME_BASIN:
                return Descent(deviance=lower, converged=False)
            deviance = lower
            steepest = _fill_gradient(work, deviance)
            _update_inverse_hessian(work)
            just_reset = False
            continue

        # No step helped. Either this is the minimum, or H has gone astray and the descent restarts from here.
        if just_reset or steepest < NEARLY_FLAT:
            lower = _step_inside(work, deviance)
            if lower == deviance:
                break
            deviance = lower
            steepest = _fill_gradient(work, deviance)
        _reset_inverse_hessian(work)
        just_reset = True
    return Descent(deviance=deviance, converged=steepest < STALLED_TOLERANCE)


@inlined
def distance(first: Floats, second: Floats, coordinates: int) -> float:
    """Measure the distance between two points as their largest difference in any coordinate."""
    largest = 0.0
    for i in range(coordinates):
        largest = max(largest, abs(first[i] - second[i]))
    return largest


@inlined
def _is_held(work: Work, coordinate: int) -> bool:
    """Tell whether a coordinate is at its limit, with no slope that leads back inside."""
    position = work.vectors[POINT, coordinate]
    slope = work.vectors[GRADIENT, coordinate]
    return bool(abs(position) >= limit_of(work, coordinate) and slope * position < GRADIENT_TOLERANCE)


@hot
def _fill_gradient(work: Work, deviance: float) -> float:
    """Fill GRADIENT and GRADIENT_CHANGE at POINT. Return the steepest slope of the coordinates that are not held."""
    point = work.vectors[POINT]
    gradient = work.vectors[GRADIENT]
    steepest = 0.0
    for i in range(work.sizes[FREE]):
        position = point[i]
        step = -GRADIENT_STEP if position > 0 else GRADIENT_STEP  # inwards, so as to stay within the limits
        point[i] = position + step
        slope = (deviance_at(work, point) - deviance) / step
        point[i] = position

        work.vectors[GRADIENT_CHANGE, i] = slope - gradient[i]
        gradient[i] = slope
        if not _is_held(work, i):
            steepest = max(steepest, abs(slope)) if math.isfinite(slope) else math.inf
    return steepest


@inlined
def _fill_direction(work: Work) -> float:
    """Fill DIRECTION with -H g over the coordinates that are not held, and return its largest absolute entry."""
    free = work.sizes[FREE]
    direction = work.vectors[DIRECTION]
    longest = 0.0
    for i in range(free):
        direction[i] = 0.0
        for j in range(free):
            if not (_is_held(work, i) or _is_held(work, j)):
                direction[i] -= work.inverse_hessian[i, j] * work.vectors[GRADIENT, j]
        longest = max(longest, abs(direction[i]))
    return longest


@hot
def _line_search(work: Work, deviance: float) -> float:
    """Move POINT downhill, and leave the step in DIRECTION. Return the new deviance, or the old if no step helps."""
    free = work.sizes[FREE]
    point = work.vectors[POINT]
    direction = work.vectors[DIRECTION]
    trial = work.vectors[TRIAL]
    length = min(1.0, LONGEST_STEP / _fill_direction(work))
    for _ in range(MOST_TRIALS):
        expected_change = 0.0
        for i in range(free):
            limit = limit_of(work, i)
            trial[i] = min(limit, max(-limit, point[i] + length * direction[i]))
            expected_change += work.vectors[GRADIENT, i] * (trial[i] - point[i])

        trial_deviance = deviance_at(work, trial)
        if trial_deviance < deviance + SUFFICIENT_DECREASE * min(expected_change, 0.0):
            for i in range(free):
                direction[i] = trial[i] - point[i]
                point[i] = trial[i]
            return trial_deviance
        length *= BACKTRACKING
    return deviance


@hot
def _reset_inverse_hessian(work: Work) -> None:
    """Set H to the identity over the number of rows, since the deviance's curvature grows with that number."""
    for i in range(work.sizes[FREE]):
        for j in range(work.sizes[FREE]):
            work.inverse_hessian[i, j] = 1.0 / work.sizes[ROWS] if i == j else 0.0


@hot
def _update_inverse_hessian(work: Work) -> None:
    """Apply the BFGS update, in the notation at the head of this module, over the coordinates that moved."""
    free = work.sizes[FREE]
    h = work.inverse_hessian
    s = work.vectors[DIRECTION]
    y = work.vectors[GRADIENT_CHANGE]
    hy = work.vectors[PREDICTED_STEP]

    sy = 0.0
    for i in range(free):
        if s[i] == 0.0:
            y[i] = 0.0
        sy += s[i] * y[i]

    yhy = 0.0
    for i in range(free):
        hy[i] = 0.0
        for j in range(free):
            hy[i] += h[i, j] * y[j]
        yhy += hy[i] * y[i]

    for i in range(free):
        for j in range(free):
            if sy > 0.0:
                outer = s[i] * s[j] * (1.0 + yhy / sy)
                h[i, j] += (outer - hy[i] * s[j] - hy[j] * s[i]) / sy
            else:
                h[i, j] *= CONCAVE_GROWTH


@hot
def _step_inside(work: Work, deviance: float) -> float:
    """Move POINT off an MA unit root if that is better, and return the deviance.

    The likelihood is always flat at such a root, so a zero gradient there proves nothing.
    """
    point = work.vectors[POINT]
    for i in range(work.sizes[FREE]):
        position = point[i]
        if abs(position) == MA_LIMIT and limit_of(work, i) == MA_LIMIT:
            point[i] = INSIDE_UNIT_ROOT * position
            deviance_inside = deviance_at(work, point)
            if deviance_inside < deviance - LEAST_GAIN_INSIDE:
                return deviance_inside
            point[i] = position
    return deviance
