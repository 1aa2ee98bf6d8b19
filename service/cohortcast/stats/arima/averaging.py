"""Averages predictions over the AR and MA coefficients that the history allows, so that intervals count their error.

A fixed pattern of points is laid around each series' estimates, and each point k gets a weight w(k) from its restricted
likelihood, in which the regression terms and sigma are integrated out. That undoes the bias by which an estimated mean
or drift pulls the AR coefficients down. With m(k) and s(k) the prediction and its standard error at a point,

    mean  = sum of w(k) m(k)
    scale = sum of w(k) sqrt(s(k)^2 + (m(k) - mean)^2)

Scales are averaged, and not variances, which the few points near a unit root would rule.

A point's coordinates are the arcsines of the partial autocorrelations. Every point is then stationary and invertible,
and each estimate has a standard error near 1 / sqrt(observations), whatever its value. The prior is flat in an AR
coordinate, as Jeffreys' is for an AR(1), and flat in an MA partial autocorrelation itself. Beside a fixed coefficient,
the others of its polynomial are their own coordinates.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from cohortcast.stats.arima.estimation import Order, design_for, predict_arima
from cohortcast.stats.arrays import Bools, Floats, Ints, count_observed

POINTS_FOR_ONE = 9  # Chosen: for one free coefficient, where few points suffice
POINTS_PER_COEFFICIENT = 16  # Chosen: for several; weighs the noise in the bounds against time
# The points spread by 1 + EXTRA_SPREAD / dimensions standard errors, so that they reach the tails.
EXTRA_SPREAD = 1.8  # Tuned: benchmarks.arima_coverage
# The likelihood is raised to the power 1 + SHARPENING / observations. On very short series the prior would otherwise
# rule, and the intervals would be too wide where the changes are independent, and too narrow where they persist.
SHARPENING = 10  # Tuned: benchmarks.arima_coverage
ON_BOUNDARY = 1e-9  # Chosen: a partial autocorrelation whose square is this near 1 differs from it by rounding
MOST_CELLS = 2_000_000  # Chosen: points times series times steps that are held at once; 16 MB an array


class Average(NamedTuple):
    """Holds the averaged predictions (series, step). They are NaN for a series with no likelihood at any point."""

    mean: Floats
    scale: Floats  # of Student's t
    degrees_of_freedom: Floats  # (series,)


class _Points(NamedTuple):
    coefficients: Floats  # (point, series, coefficient)
    log_prior: Floats  # (point, series): over the density with which the points were laid, and up to a constant


def average_predictions(panel: Floats, design: Floats, order: Order, arma: Floats, is_free: Bools) -> Average:
    """Predict as `predict_arima` does, over the values that the coefficients marked by `is_free` (p + q,) may have."""
    cells_per_series = len(_pattern(int(is_free.sum()))) * design.shape[-1]
    batch_size = max(1, MOST_CELLS // cells_per_series)
    batches = []
    for start in range(0, len(panel), batch_size):
        rows = slice(start, start + batch_size)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            batches.append(_average(panel[rows], design_for(design, rows), order, arma[rows], is_free))
    return Average(*(np.concatenate(parts) for parts in zip(*batches, strict=True)))


def _average(panel: Floats, design: Floats, order: Order, arma: Floats, is_free: Bools) -> Average:
    observations = count_observed(panel) - order.d
    points = _points_around(arma, order, is_free, observations)
    predictions = [predict_arima(panel, design, order, coefficients) for coefficients in points.coefficients]

    deviances = np.array([each.restricted_deviance for each in predictions])
    log_weights = points.log_prior - (1 + SHARPENING / observations) * deviances / 2
    log_weights = np.where(np.isfinite(log_weights), log_weights, -np.inf)
    weights = np.exp(log_weights - log_weights.max(axis=0))[..., np.newaxis]

    means = np.array([each.mean for each in predictions])
    sigmas_squared = np.array([each.sum_of_squares / each.degrees_of_freedom for each in predictions])
    variances = np.array([each.variance_with_regression for each in predictions]) * sigmas_squared[..., np.newaxis]
    mean = _weighted_mean(means, weights)
    scale = _weighted_mean(np.sqrt(variances + (means - mean) ** 2), weights)
    return Average(mean=mean, scale=scale, degrees_of_freedom=predictions[0].degrees_of_freedom)


def _weighted_mean(figures: Floats, weights: Floats) -> Floats:
    """Average over the points. They are added in turn, so that no last digit depends on the horizon or the batch."""
    terms = np.where(weights > 0, weights * figures, 0.0)
    return np.asarray(sum(terms) / sum(weights))


@cache
def _pattern(dimensions: int) -> Floats:
    """Spread points (point, dimension) evenly inside the unit cube, and symmetrically about its centre."""
    if dimensions == 0:
        return np.zeros((1, 0))
    if dimensions == 1:
        return (np.arange(POINTS_FOR_ONE)[:, np.newaxis] + 0.5) / POINTS_FOR_ONE
    from scipy.stats import qmc  # slow to import

    # Halton's first point is a corner.
    half = qmc.Halton(dimensions, scramble=False).random(1 + POINTS_PER_COEFFICIENT * dimensions // 2)[1:]
    return np.vstack([np.full(dimensions, 0.5), half, 1 - half])


def _points_around(arma: Floats, order: Order, is_free: Bools, observations: Ints) -> _Points:
    dimensions = int(is_free.sum())
    spread = (1 + EXTRA_SPREAD / max(dimensions, 1)) / np.sqrt(observations)[:, np.newaxis]
    shares = np.full((len(_pattern(dimensions)), 1, len(is_free)), 0.5)
    shares[:, 0, is_free] = _pattern(dimensions)

    ar = _polynomials_around(arma[:, : order.p], is_free[: order.p], shares[..., : order.p], spread, is_ma=False)
    ma = _polynomials_around(-arma[:, order.p :], is_free[order.p :], shares[..., order.p :], spread, is_ma=True)
    return _Points(np.concatenate([ar.coefficients, -ma.coefficients], axis=-1), ar.log_prior + ma.log_prior)


def _polynomials_around(estimates: Floats, is_free: Bools, shares: Floats, spread: Floats, *, is_ma: bool) -> _Points:
    """Lay points for one polynomial 1 - c1 B - ..., at these quantiles of a normal curve around its estimates."""
    if not is_free.all():
        scores = special.ndtri(shares)  # 0 for a fixed coefficient
        return _Points(estimates + spread * scores, (scores**2).sum(axis=-1) / 2)

    # The normal curve is cut off where a partial autocorrelation reaches 1 or -1.
    centre = np.arcsin(_partial_autocorrelations(estimates))
    lowest = special.ndtr((-np.pi / 2 - centre) / spread)
    highest = special.ndtr((np.pi / 2 - centre) / spread)
    scores = special.ndtri(lowest + shares * (highest - lowest))
    angles = centre + spread * scores
    log_prior = scores**2 / 2
    if is_ma:
        log_prior += np.log(np.cos(angles))
    return _Points(_coefficients_from(np.sin(angles)), log_prior.sum(axis=-1))


def _partial_autocorrelations(coefficients: Floats) -> Floats:
    """Run the Durbin-Levinson recursion backwards. Below a partial autocorrelation of 1 or -1 it needs a limit."""
    partials = coefficients.copy()
    for degree in reversed(range(coefficients.shape[-1])):
        last = partials[..., degree : degree + 1].clip(-1, 1)
        lower = partials[..., :degree]
        is_inside = 1 - last**2 > ON_BOUNDARY
        partials[..., :degree] = np.where(is_inside, (lower + last * lower[..., ::-1]) / (1 - last**2), lower / 2)
    return partials.clip(-1, 1)


def _coefficients_from(partials: Floats) -> Floats:
    """Run the Durbin-Levinson recursion."""
    coefficients = partials.copy()
    for degree in range(partials.shape[-1]):
        lower = coefficients[..., :degree]
        coefficients[..., :degree] = lower - partials[..., degree : degree + 1] * lower[..., ::-1]
    return coefficients
