"""Adds up a fan's errors along the diagonals that cohorts follow, exactly and without draws.

The error of a cohort's figure, from the cell x at the step h onwards, is taken to be linear in the fan's errors:

    y(x, h) = weight(x, h) error(x, h) + carried(x, h) y(x + 1, h + jump(x))

For each source, y(x, h) is then u(x, h) @ state(h), plus the effect of later shocks, which has the variance w(x, h).
Both follow from the next cell's, so one pass from the last cell to the first gives every variance.
"""

from dataclasses import dataclass

import numpy as np

from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.fan import Fan, Source


@dataclass(frozen=True, kw_only=True)
class Diagonals:
    """Holds the terms of the equation at the head of this module."""

    weight: Floats  # (cell, step)
    carried: Floats  # (cell, step); the last cell's is not used
    jumps: Ints  # (cell,): the steps from each cell to the next; the last is not used


def variance_along_diagonals(fan: Fan, diagonals: Diagonals, horizon: int) -> Floats:
    """Compute the variance of y as (cell, step), for the first `horizon` steps. The fan must cover their diagonals."""
    return np.asarray(sum(_variance_from(source, fan, diagonals, horizon) for source in fan.sources))


def _variance_from(source: Source, fan: Fan, diagonals: Diagonals, horizon: int) -> Floats:
    cells, steps = fan.centre.shape
    scale = np.broadcast_to(source.scale, (cells, fan.head_start + steps))[:, fan.head_start :]
    own_weight = diagonals.weight * scale
    jumps = diagonals.jumps[:-1]
    built_up = _state_variances(source, max(fan.head_start + horizon, int(jumps.max(initial=0))))
    before_start = built_up[fan.head_start + 1 : fan.head_start + horizon + 1]
    if source.shock is None:
        before_start = np.ones(horizon)

    variance = np.empty((cells, horizon))
    on_state = np.zeros((steps, source.loadings.shape[1]))  # u
    of_later_shocks = np.zeros(steps)  # w
    for cell in reversed(range(cells)):
        if cell < cells - 1:
            jump = int(jumps[cell])
            onward = np.minimum(np.arange(steps) + jump, steps - 1)
            carried = diagonals.carried[cell]
            on_later_state = on_state[onward] * carried[:, np.newaxis]
            of_later_shocks = carried**2 * of_later_shocks[onward] + _spread(on_later_state, built_up[[jump]])
            on_state = _moved_back(on_later_state, source.transition, jump)
        on_state += np.outer(own_weight[cell], source.loadings[cell])
        variance[cell] = of_later_shocks[:horizon] + _spread(on_state[:horizon], before_start)
    return variance


def _state_variances(source: Source, steps: int) -> Floats:
    """Give the variance that the shocks of 0, 1, ... `steps` steps give the state: numbers, or else matrices."""
    if source.shock is None:
        return np.zeros(steps + 1)
    if isinstance(source.transition, float):
        return np.append(0.0, np.cumsum(source.transition ** (2 * np.arange(steps))))
    shock = np.asarray(source.shock)
    variances = [np.zeros(source.transition.shape)]
    for _ in range(steps):
        variances.append(source.transition @ variances[-1] @ source.transition.T + shock @ shock.T)
    return np.array(variances)


def _spread(on_state: Floats, state_variances: Floats) -> Floats:
    """Compute the variance of `on_state` (step, state) times the state, which has one variance or one for each step."""
    if state_variances.ndim == 1:
        return np.asarray(np.einsum("ts,ts->t", on_state, on_state) * state_variances)
    weighted = (on_state[:, np.newaxis] @ state_variances)[:, 0]
    return np.asarray(np.einsum("ts,ts->t", weighted, on_state))


def _moved_back(on_state: Floats, transition: Floats | float, steps: int) -> Floats:
    """Turn weights on a later state into weights on the state so many steps before."""
    if isinstance(transition, float):
        return on_state * transition**steps
    return np.asarray(on_state @ np.linalg.matrix_power(transition, steps))
