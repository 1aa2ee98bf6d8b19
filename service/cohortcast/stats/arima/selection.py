"""Chooses each series' ARIMA order: d by repeated KPSS tests, and then p, q and the constant by the lowest AICc."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from cohortcast.stats.arima.diagnostics import kpss, largest_inverse_root
from cohortcast.stats.arima.estimation import ArimaFit, Order, constant_regressor, design_for, fit_arima, joined_designs
from cohortcast.stats.arrays import Bools, Floats, Ints, count_observed, divide

# The first difference is tested at 10%, and the second at 1%. On short series the test seldom rejects, and a missed
# trend costs more than a needless first difference; a needless second one turns the last jump into a trend.
KPSS_LIMITS = (0.347, 0.739)  # Kwiatkowski, Phillips, Schmidt and Shin (1992)
FEWEST_FOR_KPSS = 3  # Chosen: the residual degrees of freedom without which the test is not heeded
# Chosen: about one long random walk in a hundred strays less than this share of what is expected of it, and fewer
# short ones do. A mean that is wrongly fixed gives bounds that never widen.
LEAST_STRAYING = 0.15
LEAST_LENGTH = 1e-7  # Chosen: as in the kernel, a regressor that adds less only repeats the others

YEARS_PER_TERM = 10  # Chosen: keeps short series from being overfitted
MOST_TERMS = 4  # Chosen: bounds p + q, and so the time of the choice
MOST_LAGS = 3  # Chosen: bounds each of p and q likewise
FEWEST_FOR_AICC = 7  # Chosen: on fewer years the correction in AICc forbids even a plain drift, however steady
ROOT_LIMIT = 0.99  # Chosen: an inverse root this large is as good as on the unit circle
LEAST_GAIN = 1e-6  # Chosen: a smaller gain in the criterion is a tie

# Whether a constant is tried, by d: a level always has its mean, a drift is open, and an acceleration is never chosen.
CONSTANTS_TRIED = {0: (True,), 1: (False, True), 2: (False,)}


class Candidate(NamedTuple):
    """Names a model: its order, and whether it has a constant."""

    order: Order
    constant: bool


def with_constant(design: Floats, candidate: Candidate) -> Floats:
    """Put the constant before the rows of `design`. A row of zeros stands for no constant."""
    steps = design.shape[-1]
    first_row = constant_regressor(steps, candidate.order.d) if candidate.constant else np.zeros(steps)
    return joined_designs(first_row[np.newaxis], design)


def choose_orders(
    panel: Floats, design: Floats, constant: bool | None, *, mean_must_show: bool = False
) -> list[Candidate]:
    """Choose a model for each row of `panel` (series, step). With `constant` None, that is chosen too.

    A candidate that did not converge, or has a root near the unit circle, is passed over. With `mean_must_show`, a
    series is also differenced unless it stays far closer to its mean than a random walk would.
    """
    differences = _choose_differences(panel, design, mean_must_show=mean_must_show)
    observed = count_observed(panel)
    is_short = observed < FEWEST_FOR_AICC
    allowed_terms = np.clip((observed - differences) // YEARS_PER_TERM, 1, MOST_TERMS)
    allowed_terms[is_short] = 0

    chosen = [_simplest(d, constant) for d in differences.tolist()]
    best_criterion = np.full(len(panel), np.inf)
    for candidate in _candidates(constant):
        p, d, q = candidate.order
        can_improve = best_criterion > -np.inf
        rows = np.flatnonzero((differences == d) & (allowed_terms >= p + q) & can_improve)
        if len(rows) == 0:
            continue
        fit = fit_arima(panel[rows], with_constant(design_for(design, rows), candidate), candidate.order)
        criterion = _criterion(fit, is_short[rows])
        is_better = _is_admissible(fit) & (criterion < best_criterion[rows] - LEAST_GAIN)
        best_criterion[rows[is_better]] = criterion[is_better]
        for row in rows[is_better]:
            chosen[row] = candidate
    return chosen


def _choose_differences(panel: Floats, design: Floats, *, mean_must_show: bool) -> Ints:
    """Difference each series for as long as the KPSS test rejects a stationary level, and return how often."""
    differences = np.zeros(len(panel), dtype=np.int64)
    for d, limit in enumerate(KPSS_LIMITS):
        rows = np.flatnonzero(differences == d)
        if len(rows) == 0:
            break
        fit = _fit_white_noise(panel[rows], design_for(design, rows), d)
        is_long_enough = fit.observations - fit.estimated >= FEWEST_FOR_KPSS
        is_rejected = kpss(fit.residuals) > limit
        differences[rows[is_rejected & is_long_enough]] = d + 1
        if d == 0 and mean_must_show:
            differences[~_shows_a_mean(panel, design, fit)] = 1
    return differences


def _fit_white_noise(panel: Floats, design: Floats, d: int) -> ArimaFit:
    white_noise = Candidate(order=Order(p=0, d=d, q=0), constant=True)
    return fit_arima(panel, with_constant(design, white_noise), white_noise.order)


def _shows_a_mean(panel: Floats, design: Floats, levels: ArimaFit) -> Bools:
    """Mark the series that stray from their mean far less than a random walk with the same changes would.

    KPSS takes a fixed mean for granted until it is disproved, which a short series cannot do. This test asks for proof.
    `levels` is the fit of a mean and the design. The changes are measured about their own mean, so a trend fails too.
    """
    changes = _fit_white_noise(panel, design, d=1)
    variance_of_changes = divide(changes.sum_of_squares, changes.observations - changes.estimated, 0.0)
    expected = variance_of_changes * _squares_left_by_a_walk(panel, design)
    return np.asarray(levels.sum_of_squares <= LEAST_STRAYING * expected)


def _squares_left_by_a_walk(panel: Floats, design: Floats) -> Floats:
    """Compute the residual sum of squares to expect when a walk of unit changes is fitted by a mean and the design.

    The walk is a sum of steps, one from each year on, so this is the sum of what the fit leaves of each step.
    """
    is_observed = ~np.isnan(panel)
    steps = panel.shape[1]
    regressors = joined_designs(np.ones((1, steps)), design) * is_observed[:, np.newaxis]
    _, lengths, basis = np.linalg.svd(regressors, full_matrices=False)
    basis = basis * (lengths > LEAST_LENGTH)[..., np.newaxis]
    overlaps_with_steps = np.cumsum(basis[..., ::-1], axis=-1)
    squares_of_steps = is_observed @ np.arange(1.0, steps + 1)
    return np.asarray(squares_of_steps - (overlaps_with_steps**2).sum(axis=(1, 2)))


def _constants_tried(d: int, constant: bool | None) -> tuple[bool, ...]:
    return CONSTANTS_TRIED[d] if constant is None else (constant,)


def _simplest(d: int, constant: bool | None) -> Candidate:
    """Return the model that stands if no candidate is admissible."""
    return Candidate(order=Order(p=0, d=d, q=0), constant=_constants_tried(d, constant)[0])


def _candidates(constant: bool | None) -> Iterator[Candidate]:
    """Yield the simplest candidates first, so that a tie goes to the simpler."""
    lags = range(MOST_LAGS + 1)
    for p, q in sorted(product(lags, lags), key=sum):
        for d in CONSTANTS_TRIED:
            for has_constant in _constants_tried(d, constant):
                yield Candidate(order=Order(p=p, d=d, q=q), constant=has_constant)


def _criterion(fit: ArimaFit, is_short: Bools) -> Floats:
    """Compute AICc, or plain AIC for a short series. An exact fit gets minus infinity, which nothing beats."""
    aic = 2 * (fit.estimated - fit.loglik)  # without the term for sigma, which all candidates share
    criterion = np.where(is_short, aic, fit.aicc)
    return np.where(fit.sum_of_squares == 0, -np.inf, criterion)


def _is_admissible(fit: ArimaFit) -> Bools:
    """Mark the series whose search converged with every inverse root clear of the unit circle."""
    ar = fit.arma[:, : fit.order.p]
    ma = fit.arma[:, fit.order.p :]
    largest_root = np.maximum(largest_inverse_root(ar), largest_inverse_root(-ma))
    return fit.converged & (largest_root < ROOT_LIMIT)
