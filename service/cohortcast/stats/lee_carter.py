"""Estimates Lee and Carter's bilinear model for a matrix (age, year).

    log m(x, t) = ax + bx kt,    where bx sums to 1 and kt to 0

- `fit_svd` is least squares, by the first singular vectors (Lee and Carter 1992).
- `solve_index` is their second stage, which estimates each kt again to match a target such as the year's deaths.
- `fit_poisson` maximises the likelihood of D(x, t) ~ Poisson(E(x, t) m(x, t)) (Brouhns, Denuit and Vermunt 2002).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from cohortcast.stats.arrays import Floats, divide

NEGLIGIBLE = 1e-12  # Chosen: a difference in log rates this small is rounding
NEGLIGIBLE_SQUARE = 1e-24  # Chosen: the square of that
CANCELLED_SHARE = 1e-6  # Chosen: below this share of its absolute sum, the sum of bx is too small to divide by

MOST_SWEEPS = 300  # Chosen: bounds the time of a Poisson fit that does not converge
SWEEP_TOLERANCE = 1e-10  # Chosen: the largest change of a fitted log rate in a sweep that counts as converged
RUNAWAY = 12.0  # Chosen: a fitted log rate this far from its age's mean is an estimate on its way to infinity

# Moves of kt in the second stage are measured by the change in the log rate of the age with the largest |bx|.
MOST_INDEX_STEPS = 40  # Chosen: Newton's method needs far fewer where there is a root
DIFFERENCE_STEP = 1e-6  # Chosen: the move for a numerical derivative
LONGEST_INDEX_STEP = 0.5  # Chosen: keeps Newton's method from overshooting
FARTHEST_INDEX_MOVE = 3  # Chosen: a root farther away no longer describes the same rates
ROOT_TOLERANCE = 1e-9  # Chosen: the largest discrepancy that counts as a root
WEAKEST_HOLD = 0.5  # Chosen: the least share of its effect that kt must keep where the signs of bx differ


@dataclass(frozen=True)
class Bilinear:
    """Holds the parameters of ax + bx kt."""

    ax: Floats  # (age,): the mean pattern
    bx: Floats  # (age,): how strongly each age follows the index
    kt: Floats  # (year,): the index

    @property
    def fitted(self) -> Floats:
        """Compute the fitted values (age, year)."""
        return self.ax[:, np.newaxis] + np.outer(self.bx, self.kt)


class PoissonFit(NamedTuple):
    """Holds the outcome of `fit_poisson`."""

    parameters: Bilinear
    converged: bool


def _normalised(ax: Floats, bx: Floats, kt: Floats) -> Bilinear:
    """Make bx sum to 1 and kt to 0, with the same fitted values.

    Where the signs of bx cancel, its absolute values sum to 1 instead.
    """
    centred_ax = ax + bx * kt.mean()
    absolute_sum = np.abs(bx).sum()
    if np.ptp(kt) * absolute_sum < NEGLIGIBLE:
        # Nothing changes over time, so any bx fits as well as another.
        return Bilinear(ax=centred_ax, bx=np.full(len(bx), 1 / len(bx)), kt=np.zeros(len(kt)))
    total = bx.sum() if abs(bx.sum()) > CANCELLED_SHARE * absolute_sum else absolute_sum
    return Bilinear(ax=centred_ax, bx=bx / total, kt=(kt - kt.mean()) * total)


def fit_svd(values: Floats) -> Bilinear:
    """Fit `values` (age, year), such as log rates, by least squares."""
    ax = values.mean(axis=1)
    age_vectors, singular_values, year_vectors = np.linalg.svd(values - ax[:, np.newaxis], full_matrices=False)
    return _normalised(ax, bx=age_vectors[:, 0], kt=singular_values[0] * year_vectors[0])


def explained_share(values: Floats) -> float:
    """Compute the first singular value's share of the variation over time, or NaN if nothing varies."""
    centred = values - values.mean(axis=1, keepdims=True)
    squares = np.linalg.svd(centred, compute_uv=False) ** 2
    if squares[0] > NEGLIGIBLE_SQUARE:
        return float(squares[0] / squares.sum())
    return np.nan


def fit_poisson(start: Bilinear, deaths: Floats, exposure: Floats, penalty: float = 0.0) -> PoissonFit:
    """Maximise the Poisson likelihood of `deaths` (age, year), by updating ax, kt and bx in turn.

    A cell with no exposure has no weight. `penalty` is the precision of a normal prior on each bx kt.
    """
    fit = start
    for _ in range(MOST_SWEEPS):
        fitted_before = fit.fitted
        fit = _poisson_sweep(fit, deaths, exposure, penalty)
        if np.abs(fit.bx).max() * np.abs(fit.kt).max() > RUNAWAY:
            break
        if np.abs(fit.fitted - fitted_before).max() < SWEEP_TOLERANCE:
            return PoissonFit(parameters=fit, converged=True)
    return PoissonFit(parameters=fit, converged=False)


def _poisson_sweep(fit: Bilinear, deaths: Floats, exposure: Floats, penalty: float) -> Bilinear:
    """Solve for ax exactly, then take one Newton step for kt and one for bx."""
    expected = exposure * np.exp(fit.fitted)
    fit = replace(fit, ax=fit.ax + np.log(deaths.sum(axis=1) / expected.sum(axis=1)))

    expected = exposure * np.exp(fit.fitted)
    fit = replace(fit, kt=_newton_update(fit.kt, fit.bx, deaths.T, expected.T, penalty))

    expected = exposure * np.exp(fit.fitted)
    bx = _newton_update(fit.bx, fit.kt, deaths, expected, penalty)
    return _normalised(fit.ax, bx, fit.kt)


def _newton_update(factor: Floats, other: Floats, deaths: Floats, expected: Floats, penalty: float) -> Floats:
    """Update one factor of bx kt while the other is held. `deaths` and `expected` are (factor, other)."""
    prior_precision = penalty * (other @ other)
    score = (deaths - expected) @ other - prior_precision * factor
    information = expected @ other**2 + prior_precision
    step = divide(score, information, 0.0)
    longest = 1 / max(float(np.abs(other).max()), NEGLIGIBLE)  # moves no log rate by more than 1
    return np.asarray(factor + step.clip(-longest, longest))


def solve_index(fit: Bilinear, discrepancy: Callable[[Floats], Floats]) -> Bilinear | None:
    """Move each year's kt by Newton's method until its discrepancy is 0.

    `discrepancy` takes fitted values (age, year) and gives each year's distance from its target. The result is None
    if a year has no root nearby, or if the signs of bx cancel so far that kt has little hold on the discrepancy.
    """
    unit = 1 / np.abs(fit.bx).max()  # the move of kt that changes the most responsive log rate by 1
    small_move = DIFFERENCE_STEP * unit
    if _has_little_hold(fit, discrepancy, small_move):
        return None

    kt = fit.kt
    for _ in range(MOST_INDEX_STEPS):
        remaining = discrepancy(replace(fit, kt=kt).fitted)
        if (np.abs(remaining) < NEGLIGIBLE).all():
            break
        after_small_move = discrepancy(replace(fit, kt=kt + small_move).fitted)
        slope = (after_small_move - remaining) / DIFFERENCE_STEP
        step = divide(remaining * np.sign(slope), np.abs(slope), 0.0)  # remaining / slope, or 0 where it is flat
        kt = kt - unit * step.clip(-LONGEST_INDEX_STEP, LONGEST_INDEX_STEP)

    is_root = np.abs(remaining) < ROOT_TOLERANCE
    is_near = np.abs(kt - fit.kt) < FARTHEST_INDEX_MOVE * unit
    if not (is_root & is_near).all():
        return None
    return replace(fit, kt=kt)


def _has_little_hold(fit: Bilinear, discrepancy: Callable[[Floats], Floats], small_move: float) -> bool:
    """Tell whether, in any year, a move of kt does much less than it would if all bx had the same sign."""
    at_start = discrepancy(fit.fitted)
    effect = discrepancy(fit.fitted + small_move * fit.bx[:, np.newaxis]) - at_start
    effect_with_one_sign = discrepancy(fit.fitted + small_move * np.abs(fit.bx)[:, np.newaxis]) - at_start
    return bool((np.abs(effect) < WEAKEST_HOLD * np.abs(effect_with_one_sign)).any())


def poisson_deviance(deaths: Floats, expected: Floats) -> float:
    """Compute the deviance: twice the sum of D ln(D / expected) - D + expected."""
    return float(2 * special.kl_div(deaths, expected).sum())


def poisson_loglik(deaths: Floats, expected: Floats) -> float:
    """Compute the log-likelihood: the sum of D ln(expected) - expected - ln D!."""
    by_cell = special.xlogy(deaths, expected) - expected - special.gammaln(deaths + 1)
    return float(by_cell.sum())
