"""Fits an AR(2) on levels with no intercept, by least squares, for many series at once, and runs it forward.

P(t) = phi1 P(t-1) + phi2 P(t-2) + e(t)
"""

from dataclasses import dataclass

import numpy as np

from cohortcast.stats.arrays import Floats, Ints, divide

COEFFICIENTS = 2
COLLINEAR = 1e-12  # Chosen: a singular value this far below the largest is rounding error


@dataclass(frozen=True)
class LeastSquares:
    """Holds the least-squares estimates of every series."""

    phi: Floats  # (series, 2)
    phi_standard_error: Floats  # (series, 2)
    phi_correlation: Floats  # (series,): between the errors of phi1 and phi2
    sigma: Floats  # (series,), NaN with fewer than three equations
    equations: Ints  # (series,)
    residuals: Floats  # (series, step), from the third step on


def fit_ar2(panel: Floats) -> LeastSquares:
    """Fit every run of three values in a row of `panel` (series, step). Collinear lags get the shortest solution."""
    response = panel[:, 2:]
    lags = np.stack([panel[:, 1:-1], panel[:, :-2]], axis=2)  # (series, equation, lag)
    is_complete = ~(np.isnan(response) | np.isnan(lags).any(axis=2))
    response = np.where(is_complete, response, 0.0)
    lags = np.where(is_complete[:, :, np.newaxis], lags, 0.0)

    pseudoinverse = np.linalg.pinv(lags, rcond=COLLINEAR)  # (series, lag, equation)
    phi = np.einsum("skt,st->sk", pseudoinverse, response)
    residuals = response - np.einsum("stk,sk->st", lags, phi)
    equations = is_complete.sum(axis=1)
    sigma = np.sqrt(divide((residuals**2).sum(axis=1), equations - COEFFICIENTS))

    # The covariance of phi is sigma^2 times the pseudoinverse times its transpose.
    unit_errors = np.linalg.norm(pseudoinverse, axis=2)
    unit_covariance = (pseudoinverse[:, 0] * pseudoinverse[:, 1]).sum(axis=1)
    return LeastSquares(
        phi=phi,
        phi_standard_error=sigma[:, np.newaxis] * unit_errors,
        phi_correlation=divide(unit_covariance, unit_errors.prod(axis=1), 0.0).clip(-1, 1),
        sigma=sigma,
        equations=equations,
        residuals=np.where(is_complete, residuals, np.nan),
    )


def run_forward(phi: Floats, shocks: Floats, previous: Floats | float = 0.0, last: Floats | float = 0.0) -> Floats:
    """Continue x(t) = phi1 x(t-1) + phi2 x(t-2) + shock(t) from two values, for `shocks` (series, step, ...)."""
    shape_of_a_step = (len(phi),) + (1,) * (shocks.ndim - 2)
    phi1 = phi[:, 0].reshape(shape_of_a_step)
    phi2 = phi[:, 1].reshape(shape_of_a_step)
    path = np.empty_like(shocks)
    for step in range(shocks.shape[1]):
        path[:, step] = phi1 * last + phi2 * previous + shocks[:, step]
        previous = last
        last = path[:, step]
    return path


def variance_multipliers(phi: Floats, horizon: int) -> Floats:
    """Give (series, step) the forecast variance over sigma squared: the running sum of the squared psi weights."""
    impulse = np.zeros((len(phi), horizon))
    impulse[:, 0] = 1.0
    psi_weights = run_forward(phi, impulse)
    return np.cumsum(psi_weights**2, axis=1)


def estimation_effects(phi: Floats, standard_error: Floats, correlation: Floats, path: Floats) -> Floats:
    """Give (series, step, 2) how two independent unit errors in the estimates move the forecast, to first order.

    `path` (series, 2 + step) is the last two values followed by the forecast.
    """
    effect_of_phi1 = run_forward(phi, path[:, 1:-1]) * standard_error[:, :1]
    effect_of_phi2 = run_forward(phi, path[:, :-2]) * standard_error[:, 1:]
    rho = correlation[:, np.newaxis]
    return np.stack([effect_of_phi1 + rho * effect_of_phi2, np.sqrt(1 - rho**2) * effect_of_phi2], axis=2)
