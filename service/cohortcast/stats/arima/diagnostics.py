"""Computes tests and roots for many series at once. They are tested against statsmodels, which takes one at a time.

With n values, their autocorrelations r(k), and the running sums S(t) of their deviations from the mean:

    Ljung-Box  Q = n (n + 2) * sum of r(k)^2 / (n - k)
    KPSS       sum of S(t)^2 / (n^2 * long-run variance), that variance under Bartlett's weights
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from cohortcast.stats.arrays import Floats, Ints, count_observed, divide

MOST_LJUNG_BOX_LAGS = 10  # Chosen: the customary number for a series without seasons
VALUES_PER_LAG = 5  # Chosen: autocorrelations at longer lags rest on too few pairs
SPARE_LAGS = 3  # Chosen: the degrees of freedom that the test should keep
MODULUS_DECIMALS = 9  # Chosen: conjugate roots then tie despite rounding, and stay together


class LjungBox(NamedTuple):
    """Holds Ljung and Box's test of whether residuals are white noise. Every field is (series,)."""

    statistic: Floats
    lags: Ints
    p_value: Floats  # NaN without degrees of freedom


def _centred(panel: Floats) -> Floats:
    """Compute the deviations from each row's mean, with 0 where a value is missing."""
    means = divide(np.nansum(panel, axis=1), count_observed(panel))
    return np.nan_to_num(panel - means[:, np.newaxis])


def _lagged_products(centred: Floats, lag: int) -> Floats:
    """Sum x(t) x(t - lag) over each row."""
    later = centred[:, lag:]
    earlier = centred[:, : centred.shape[1] - lag]
    return np.asarray(np.einsum("st,st->s", later, earlier))


def autocorrelations(panel: Floats, lags: int) -> Floats:
    """Compute the autocorrelations (series, lag) at the lags from 1 to `lags`."""
    centred = _centred(panel)
    products = np.stack([_lagged_products(centred, lag) for lag in range(lags + 1)], axis=1)
    return divide(products[:, 1:], products[:, :1])


def ljung_box(residuals: Floats, arma_terms: int) -> LjungBox:
    """Test each row of `residuals` (series, step), from a model with `arma_terms` AR and MA coefficients."""
    size = count_observed(residuals)
    lags = np.minimum(MOST_LJUNG_BOX_LAGS, size // VALUES_PER_LAG)
    lags = np.maximum(lags, arma_terms + SPARE_LAGS)
    lags = np.minimum(lags, size - 1)

    every_lag = np.arange(1, lags.max() + 1)
    terms = divide(autocorrelations(residuals, len(every_lag)) ** 2, size[:, np.newaxis] - every_lag)
    is_used = every_lag <= lags[:, np.newaxis]
    statistic = size * (size + 2) * np.where(is_used, terms, 0).sum(axis=1)
    degrees_of_freedom = np.where(lags > arma_terms, lags - arma_terms, np.nan)
    return LjungBox(statistic=statistic, lags=lags, p_value=special.chdtrc(degrees_of_freedom, statistic))


def kpss(panel: Floats) -> Floats:
    """Compute each row's KPSS statistic for a stationary level, with floor(3 sqrt(n) / 13) lags; 0 if it is flat."""
    centred = _centred(panel)
    size = count_observed(panel)
    lags = (3 * np.sqrt(size) / 13).astype(int)

    long_run_squares = _lagged_products(centred, 0)  # n times the long-run variance
    for lag in range(1, lags.max(initial=0) + 1):
        bartlett_weight = np.maximum(0, 1 - lag / (lags + 1))
        long_run_squares += 2 * bartlett_weight * _lagged_products(centred, lag)

    squared_running_sums = np.where(np.isnan(panel), 0, centred.cumsum(axis=1) ** 2)
    return divide(squared_running_sums.sum(axis=1), size * long_run_squares, 0.0)


def inverse_roots(coefficients: Floats) -> NDArray[np.complex128]:
    """Find the inverse roots of 1 - c1 B - c2 B^2 - ... for each row of `coefficients` (series, degree).

    The largest come first. Those of a stationary AR lie inside the unit circle.
    """
    series, degree = coefficients.shape
    if degree > 1:
        companion = np.tile(np.eye(degree, k=-1), (series, 1, 1))
        companion[:, 0] = coefficients
        roots = np.linalg.eigvals(companion).astype(np.complex128)
    else:
        roots = coefficients.astype(np.complex128)
    modulus = np.abs(roots).round(MODULUS_DECIMALS)
    order = np.lexsort((-roots.imag, -modulus), axis=1)
    return np.take_along_axis(roots, order, axis=1)


def largest_inverse_root(coefficients: Floats) -> Floats:
    """Find the largest modulus of each row's inverse roots, or 0 if there are no coefficients."""
    return np.asarray(np.abs(inverse_roots(coefficients)).max(axis=1, initial=0.0))
