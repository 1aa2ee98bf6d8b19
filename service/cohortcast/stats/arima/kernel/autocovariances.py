"""Computes the covariances of an ARMA process whose innovations e have unit variance.

    w(t) = phi(1) w(t-1) + ... + phi(p) w(t-p) + z(t)
    z(t) = theta(0) e(t) + ... + theta(q) e(t-q),    theta(0) = 1

These fill the rows of `Work.moments`, by the lag k:

    PSI        psi(k) = theta(k) + sum of phi(i) psi(k-i), the response of w(t+k) to e(t)
    MA_COV     cov(z(t), z(t-k)) = sum of theta(j) theta(j-k)
    MIXED_COV  cov(z(t), w(t-k)) = sum of theta(j) psi(j-k)
    AR_COV     the autocovariance of the AR part alone, by the Durbin-Levinson recursion
    ARMA_COV   cov(w(t), w(t-k)) = sum of MA_COV(|j|) AR_COV(|k+j|), for j from -q to q
"""

from cohortcast.stats.arima.kernel.compiling import inlined
from cohortcast.stats.arima.kernel.work import AR_COV, ARMA_COV, MA_COV, MIXED_COV, PARTIAL, PSI, THETA, P, Q, Work
from cohortcast.stats.arrays import Floats

# The signs with which the coefficients enter their polynomials: 1 - phi(1) B - ..., and 1 + theta(1) B + ...
AR_SIGN = -1.0
MA_SIGN = 1.0


@inlined
def durbin_levinson_step(polynomial: Floats, start: int, degree: int, partial: float, sign: float) -> None:
    """Raise the polynomial whose coefficients begin at `start` by one degree, in place.

    Each coefficient c(j) gains sign * partial * c(degree + 1 - j), and `partial` becomes the last one.
    """
    for j in range((degree + 1) // 2):
        low = polynomial[start + j]
        high = polynomial[start + degree - 1 - j]
        polynomial[start + j] = low + sign * partial * high
        polynomial[start + degree - 1 - j] = high + sign * partial * low
    polynomial[start + degree] = partial


@inlined
def fill_autocovariances(work: Work) -> bool:
    """Fill `moments` at `coefficients`. Return False if the AR part is not stationary."""
    p = work.sizes[P]
    q = work.sizes[Q]
    moments = work.moments
    _fill_ma_covariances(moments, work.coefficients, p, q)
    if not _fill_ar_covariances(moments, work.coefficients, p, q):
        return False
    for lag in range(p):
        moments[ARMA_COV, lag] = moments[MA_COV, 0] * moments[AR_COV, lag]
        for j in range(1, q + 1):
            on_both_sides = moments[AR_COV, lag + j] + moments[AR_COV, abs(lag - j)]
            moments[ARMA_COV, lag] += moments[MA_COV, j] * on_both_sides
    return True


@inlined
def _fill_ma_covariances(moments: Floats, coefficients: Floats, p: int, q: int) -> None:
    """Fill THETA, PSI, MA_COV and MIXED_COV up to lag q."""
    theta = moments[THETA]
    psi = moments[PSI]
    theta[0] = 1.0
    psi[0] = 1.0
    for lag in range(1, q + 1):
        theta[lag] = coefficients[p + lag - 1]
        psi[lag] = theta[lag]
        for i in range(min(lag, p)):
            psi[lag] += coefficients[i] * psi[lag - 1 - i]

    for lag in range(q + 1):
        moments[MA_COV, lag] = 0.0
        moments[MIXED_COV, lag] = 0.0
        for j in range(lag, q + 1):
            moments[MA_COV, lag] += theta[j] * theta[j - lag]
            moments[MIXED_COV, lag] += theta[j] * psi[j - lag]


@inlined
def _fill_ar_covariances(moments: Floats, coefficients: Floats, p: int, q: int) -> bool:
    """Fill AR_COV below lag p + q. Return False unless every partial autocorrelation lies strictly within +-1."""
    polynomial = moments[PARTIAL]
    for j in range(p):
        polynomial[j] = coefficients[j]

    # Run the recursion backwards. Each step lowers the degree, and leaves its partial autocorrelation in place.
    variance = 1.0
    for degree in range(p - 1, -1, -1):
        partial = polynomial[degree]
        if not abs(partial) < 1.0:
            return False
        inflation = 1.0 / (1.0 - partial * partial)
        variance *= inflation
        durbin_levinson_step(polynomial, 0, degree, partial, -AR_SIGN)
        for j in range(degree):
            polynomial[j] *= inflation

    # Run it forwards again. The Yule-Walker equations of each degree give the autocovariance at that lag.
    covariances = moments[AR_COV]
    covariances[0] = variance
    for lag in range(1, p + q):
        if lag <= p:
            durbin_levinson_step(polynomial, 0, lag - 1, polynomial[lag - 1], AR_SIGN)
        covariances[lag] = 0.0
        for j in range(min(lag, p)):
            covariances[lag] += polynomial[j] * covariances[lag - 1 - j]
    return True
