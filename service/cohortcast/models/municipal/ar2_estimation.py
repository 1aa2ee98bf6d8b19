"""AR(2) on levels with no intercept, by least squares, for many series at once."""

from dataclasses import dataclass

import numpy as np

from cohortcast.stats.arrays import Floats, Ints, divide

COLLINEAR = 1e-12


@dataclass(frozen=True)
class Ar2Fit:
    phi: Floats  # (series, 2)
    phi_error: Floats
    phi_correlation: Floats
    sigma: Floats  # NaN with fewer than three equations
    equations: Ints
    residuals: Floats  # from the third step on


def fit_ar2(panel: Floats) -> Ar2Fit:
    """Uses every run of three values in a row. Collinear lags get the solution of least length."""
    target, lags = panel[:, 2:], np.stack([panel[:, 1:-1], panel[:, :-2]], axis=2)
    complete = ~(np.isnan(target) | np.isnan(lags).any(axis=2))
    target, lags = np.where(complete, target, 0.0), np.where(complete[:, :, None], lags, 0.0)
    inverse = np.linalg.pinv(lags, rcond=COLLINEAR)
    phi = np.einsum("skt,st->sk", inverse, target)
    residuals = target - np.einsum("stk,sk->st", lags, phi)

    equations = complete.sum(axis=1)
    sigma = np.sqrt(divide((residuals**2).sum(axis=1), equations - 2))
    spread = np.linalg.norm(inverse, axis=2)
    correlation = divide((inverse[:, 0] * inverse[:, 1]).sum(axis=1), spread.prod(axis=1), 0.0).clip(-1, 1)
    return Ar2Fit(phi, sigma[:, None] * spread, correlation, sigma, equations, np.where(complete, residuals, np.nan))


def recur(phi: Floats, before: Floats | float, last: Floats | float, pushes: Floats) -> Floats:
    """x[t] = phi1 x[t-1] + phi2 x[t-2] + push[t], for `pushes` of shape (series, step, ...)."""
    phi1, phi2 = phi.T.reshape(2, len(phi), *[1] * (pushes.ndim - 2))
    path = np.empty_like(pushes)
    for step in range(pushes.shape[1]):
        path[:, step] = phi1 * last + phi2 * before + pushes[:, step]
        before, last = last, path[:, step]
    return path


def shock_variance(phi: Floats, horizon: int) -> Floats:
    """The forecast variance over sigma squared: the running sum of the squared psi weights."""
    impulse = np.zeros((len(phi), horizon))
    impulse[:, 0] = 1.0
    return np.cumsum(recur(phi, 0.0, 0.0, impulse) ** 2, axis=1)


def estimation_effects(phi: Floats, error: Floats, correlation: Floats, path: Floats) -> Floats:
    """How two independent unit errors in the estimates move the forecast, to first order.

    `path` is the last two values followed by the forecast. The result is (series, step, 2).
    """
    by_phi1 = recur(phi, 0.0, 0.0, path[:, 1:-1]) * error[:, :1]
    by_phi2 = recur(phi, 0.0, 0.0, path[:, :-2]) * error[:, 1:]
    shared = correlation[:, None]
    return np.stack([by_phi1 + shared * by_phi2, np.sqrt(1 - shared**2) * by_phi2], axis=2)
