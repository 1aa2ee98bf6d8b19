"""A vector autoregression in first differences, with no constant, and with coefficients held at zero."""

from dataclasses import dataclass

import numpy as np

from cohortcast.stats.arrays import Bools, Floats
from cohortcast.stats.fan import covariance_root

LARGEST_ROOT = 0.98


@dataclass(frozen=True)
class Var:
    coefficients: Floats  # (equation, lag, variable)
    covariance: Floats

    @property
    def transition(self) -> Floats:
        """For the state: the latest differences, newest first."""
        size, lags, _ = self.coefficients.shape
        return np.vstack([self.coefficients.reshape(size, -1), np.eye(size * (lags - 1), size * lags)])

    @property
    def largest_root(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.transition)).max())

    def stabilised(self) -> "Var":
        """With every root pulled in by one factor, so that the largest is LARGEST_ROOT."""
        shrink = (LARGEST_ROOT / self.largest_root) ** np.arange(1, self.coefficients.shape[1] + 1)
        return Var(self.coefficients * shrink[:, None], self.covariance)

    def predict_changes(self, levels: Floats, horizon: int) -> Floats:
        """(step, variable), after the `levels`, which are (year, variable)."""
        size, lags, _ = self.coefficients.shape
        state, transition, changes = np.diff(levels, axis=0)[::-1][:lags].ravel(), self.transition, []
        for _ in range(horizon):
            state = transition @ state
            changes.append(state[:size])
        return np.array(changes)

    def level_errors(self) -> tuple[Floats, Floats]:
        """The transition and shock matrices of a state whose first entries are the errors in the levels."""
        size, changes = len(self.covariance), self.transition
        transition = np.block([[np.eye(size), changes[:size]], [np.zeros((len(changes), size)), changes]])
        root = covariance_root(self.covariance)
        return transition, np.vstack([root, root, np.zeros((len(changes) - size, size))])


def _lagged(levels: Floats, lags: int) -> tuple[Floats, Floats]:
    changes = np.diff(levels, axis=0)
    return changes[lags:], np.hstack([changes[lags - lag : len(changes) - lag] for lag in range(1, lags + 1)])


def _least_squares(design: Floats, target: Floats) -> tuple[Floats, Floats]:
    coefficients = np.asarray(np.linalg.lstsq(design, target, rcond=1e-10)[0], dtype=np.float64)
    return coefficients, target - design @ coefficients


def fit_var(levels: Floats, free: Bools, spent: int = 0, *, joint: bool = False) -> tuple[Var, Floats]:
    """The VAR and its coefficients' standard errors. `spent` counts years that were replaced by estimates.

    Jointly, this is iterated generalised least squares, which ends at the maximum of the likelihood.
    """
    targets, design = _lagged(levels, free.shape[1])
    equation, term = np.nonzero(free.reshape(len(free), -1))
    freedom = len(targets) - spent - free.sum(axis=(1, 2))
    moments, products = (design.T @ design)[np.ix_(term, term)], design.T @ targets
    coefficients, errors = np.zeros((2, len(free), design.shape[1]))

    def solve(precision: Floats) -> Floats:
        inverse = np.linalg.pinv(precision[np.ix_(equation, equation)] * moments, hermitian=True)
        coefficients[equation, term] = inverse @ (products @ precision)[term, equation]
        errors[equation, term] = np.sqrt(inverse.diagonal().clip(0))
        residuals = targets - design @ coefficients.T
        return np.asarray(residuals.T @ residuals / np.sqrt(np.outer(freedom, freedom)))

    covariance = solve(np.eye(len(free)))
    errors *= np.sqrt(covariance.diagonal())[:, None]
    for _ in range(200 if joint else 0):
        before = coefficients.copy()
        covariance = solve(np.linalg.pinv(covariance * np.sqrt(np.outer(freedom, freedom)) / freedom.mean()))
        if np.abs(coefficients - before).max() < 1e-10:
            break
    return Var(coefficients.reshape(free.shape), covariance), errors.reshape(free.shape)


def choose_terms(levels: Floats, lags: int) -> Bools:
    """Each equation has its own first lag; another term joins while it lowers the extended BIC.

    The extension (Chen and Chen 2008) charges for the number of candidates, some of which fit by chance.
    """
    targets, design = _lagged(levels, lags)
    count, size = targets.shape
    price = np.log(count) + 2 * np.log(design.shape[1])
    free = np.eye(size, design.shape[1], dtype=bool)
    for target, chosen in zip(targets.T, free, strict=True):
        while True:
            trials = [chosen | alone for alone in np.eye(len(chosen), dtype=bool)]
            squares = np.array([(_least_squares(design[:, trial], target)[1] ** 2).sum() + 1e-20 for trial in trials])
            if count * np.log(squares[chosen][0] / squares.min()) <= price:
                break
            chosen[squares.argmin()] = True
    return free.reshape(size, lags, size)


def without_unusual_years(series: Floats, unusual: Bools, own_lags: Bools) -> tuple[Floats, float]:
    """The series less the effect of an indicator for each unusual year, and the root mean squared residual.

    The effects and an autoregression of the differences on `own_lags` are estimated in turn, by least squares.
    """
    cleaned, lags = series.copy(), len(own_lags)
    pulses, pulse_lags = _lagged(np.eye(len(series))[:, unusual], lags)
    pulse_lags = pulse_lags.reshape(len(pulses), lags, -1)[:, own_lags]
    coefficients = np.zeros(own_lags.sum())
    for _ in range(200):
        target, design = _lagged(cleaned[:, None], lags)
        residuals = target[:, 0] - design[:, own_lags] @ coefficients
        effects = _least_squares(pulses - np.einsum("tlp,l->tp", pulse_lags, coefficients), residuals)[0]
        cleaned[unusual] -= effects
        target, design = _lagged(cleaned[:, None], lags)
        before, (coefficients, residuals) = coefficients, _least_squares(design[:, own_lags], target[:, 0])
        if np.abs(coefficients - before).max(initial=0) < 1e-9:
            break
    return cleaned, float(np.sqrt((residuals**2).mean()))
