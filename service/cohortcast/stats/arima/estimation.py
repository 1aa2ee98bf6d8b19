"""Fits one ARIMA order to a panel by exact likelihood, and predicts from it.

    (1 - ar1 B - ... - arp B^p) (1 - B)^d (y - X beta) = (1 + ma1 B + ... + maq B^q) e,    e ~ N(0, sigma^2)

MA terms carry a plus sign, as in R and statsmodels. The likelihood is that of the differenced series, with missing
years skipped. The package `kernel` does the arithmetic; this module prepares its arrays and reads its results.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cohortcast.stats.arima.starts import plan_search
from cohortcast.stats.arrays import Bools, Floats, Ints, count_gaps, count_observed, divide

LEAST_CURVATURE = 1e-4  # Chosen: a flatter likelihood would give a standard error above 100


class Order(NamedTuple):
    """Counts a model's AR terms, differences and MA terms."""

    p: int
    d: int
    q: int


@dataclass(frozen=True)
class ArimaFit:
    """Holds the fits of one order to every series of a panel. An array with no shape given is (series,)."""

    order: Order
    arma: Floats  # (series, p + q): AR, then MA
    hessian: Floats  # (series, p + q, p + q), of minus the log-likelihood
    regression: Floats  # (series, regressor); NaN where the series cannot identify the regressor
    regression_variance: Floats  # (series, regressor), over sigma squared
    sum_of_squares: Floats
    observations: Ints  # after differencing
    estimated: Ints  # the number of coefficients, not counting sigma
    loglik: Floats  # NaN for an exact fit, whose likelihood is unbounded
    converged: Bools
    residuals: Floats  # (series, step)
    one_step_errors: Floats  # (series, step): each value less its forecast from those before; NaN where there is none

    @property
    def sigma(self) -> Floats:
        """Compute the maximum-likelihood estimate of the innovations' standard deviation."""
        return np.sqrt(self.sum_of_squares / self.observations)

    @property
    def aicc(self) -> Floats:
        """Compute AIC with its correction for small samples, or NaN where there are too few observations."""
        parameters = self.estimated + 1  # sigma counts too
        correction = divide(2 * parameters * (parameters + 1), self.observations - parameters - 1)
        return -2 * self.loglik + 2 * parameters + correction

    @property
    def arma_errors(self) -> Floats:
        """Compute the standard errors of `arma`, or NaN where the likelihood is not curved like a maximum."""
        standard_errors = np.full(self.arma.shape, np.nan)
        if self.arma.shape[1] == 0:
            return standard_errors
        finite = np.flatnonzero(np.isfinite(self.hessian).all(axis=(1, 2)))
        smallest_eigenvalue = np.linalg.eigvalsh(self.hessian[finite])[:, 0]
        curved = finite[smallest_eigenvalue > LEAST_CURVATURE]
        covariance = np.linalg.inv(self.hessian[curved])
        standard_errors[curved] = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
        return standard_errors

    @property
    def regression_errors(self) -> Floats:
        """Compute the standard errors of `regression`."""
        return self.sigma[:, np.newaxis] * np.sqrt(self.regression_variance)


class Prediction(NamedTuple):
    """Holds predictions (series, step). Variances are in units of sigma squared."""

    mean: Floats
    variance: Floats  # takes the regression's estimates as known
    variance_with_regression: Floats  # counts their error too
    # How well the ARMA coefficients suit the history. These are (series,).
    sum_of_squares: Floats
    degrees_of_freedom: Floats  # the observations, less the regression terms
    restricted_deviance: Floats  # -2 log likelihood with the regression terms integrated out, up to a constant


def constant_regressor(steps: int, d: int) -> Floats:
    """Make the trend whose d-th difference is 1. Its coefficient is a mean, a drift or an acceleration."""
    return np.arange(steps, dtype=float) ** d / math.factorial(d)


def fit_arima(panel: Floats, design: Floats, order: Order, fixed: Floats | None = None) -> ArimaFit:
    """Fit each row of `panel` (series, step).

    `design` is in levels: (regressor, step), or (series, regressor, step) if each series has its own.
    `fixed` holds the AR and then the MA coefficients, with NaN where free.
    """
    from cohortcast.stats.arima import kernel

    series = len(panel)
    terms = order.p + order.q
    if fixed is None:
        fixed = np.full(terms, np.nan)
    free_ar = int(np.isnan(fixed[: order.p]).sum())
    free_ma = int(np.isnan(fixed[order.p :]).sum())
    search = plan_search(free_ar, free_ma, has_fixed_ar=free_ar < order.p)

    out = kernel.Estimates(
        arma=np.zeros((series, terms)),
        hessian=np.full((series, terms, terms), np.nan),
        regression=np.full((series, design.shape[-2]), np.nan),
        regression_variance=np.full((series, design.shape[-2]), np.nan),
        sum_of_squares=np.zeros(series),
        deviance=np.zeros(series),
        converged=np.zeros(series, np.int64),
        residuals=np.full(panel.shape, np.nan),
        one_step_errors=np.full(panel.shape, np.nan),
    )
    kernel.fit(
        panel=_for_kernel(panel),
        designs=_designs_for_kernel(design),
        order=(order.p, order.d, order.q),
        fixed=_for_kernel(fixed),
        starts=search.starts,
        descents=search.descents,
        gaps=_most_gaps(panel),
        out=out,
    )

    observations = count_observed(panel) - order.d
    is_exact = ~(out.sum_of_squares > 0)
    omitted_constant = observations * (1 + np.log(2 * np.pi / observations))
    loglik = -(out.deviance + omitted_constant) / 2
    return ArimaFit(
        order=order,
        arma=out.arma,
        hessian=out.hessian,
        regression=out.regression,
        regression_variance=out.regression_variance,
        sum_of_squares=out.sum_of_squares,
        observations=observations,
        estimated=np.where(is_exact, 0, free_ar + free_ma) + count_observed(out.regression),
        loglik=np.where(is_exact, np.nan, loglik),
        converged=out.converged.astype(bool),
        residuals=out.residuals,
        one_step_errors=np.where(np.isnan(panel), np.nan, out.one_step_errors),
    )


def predict_arima(panel: Floats, design: Floats, order: Order, arma: Floats) -> Prediction:
    """Predict the steps that `design` has beyond `panel`, at the coefficients `arma` (series, p + q)."""
    from cohortcast.stats.arima import kernel

    shape = (len(panel), design.shape[-1] - panel.shape[1])
    out = kernel.Predictions(
        mean=np.zeros(shape),
        variance=np.zeros(shape),
        variance_with_regression=np.zeros(shape),
        sum_of_squares=np.zeros(len(panel)),
        degrees_of_freedom=np.zeros(len(panel)),
        restricted_deviance=np.zeros(len(panel)),
    )
    kernel.predict(
        panel=_for_kernel(panel),
        designs=_designs_for_kernel(design),
        order=(order.p, order.d, order.q),
        arma=_for_kernel(arma),
        gaps=_most_gaps(panel),
        out=out,
    )
    return Prediction(**out._asdict())


def design_for(design: Floats, rows: Ints | slice) -> Floats:
    """Give the design of some of the series, which is the whole design if they all share it."""
    return design if design.ndim == 2 else design[rows]


def joined_designs(*designs: Floats) -> Floats:
    """Set designs one below the other. If any has rows for each series, so has the result."""
    series = np.broadcast_shapes(*(design.shape[:-2] for design in designs))
    return np.concatenate([np.broadcast_to(design, series + design.shape[-2:]) for design in designs], axis=-2)


def _designs_for_kernel(design: Floats) -> Floats:
    return _for_kernel(design[np.newaxis] if design.ndim == 2 else design)


def _for_kernel(array: Floats) -> Floats:
    """Copy an array into one layout, always writable, so that the kernel is compiled only once."""
    return np.array(array, dtype=np.float64, order="C")


def _most_gaps(panel: Floats) -> int:
    return int(count_gaps(panel).max(initial=0))
