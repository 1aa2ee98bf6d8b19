"""Implements Brass's relational logit, for survivorship and for proportions by age.

Brass (1971) relates the logit of survivorship l(x) to that of a standard:

    Y(x) = ln((1 - l(x)) / l(x)) / 2
    Y(x) = alpha + beta Ys(x)

Keilman (2016, eq. 9) lets the logit of a proportion walk at random, with a drift that depends on the standard:

    Y(x, t) - Y(x, t-1) = a + b Ys(x) + d

Both are fitted by ordinary least squares. A third term, c Ys(x)^2, may be added to the second.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from cohortcast.stats.arrays import Floats, Ints

# The logits of W. Brass's general standard (1971) at ages 1 to 99, as tabulated by G. Rodriguez.
# fmt: off
GENERAL_STANDARD = np.array([
    -0.8670, -0.7152, -0.6552, -0.6219, -0.6015, -0.5879, -0.5766, -0.5666, -0.5578, -0.5498,
    -0.5431, -0.5365, -0.5296, -0.5220, -0.5131, -0.5043, -0.4941, -0.4824, -0.4694, -0.4551,
    -0.4401, -0.4248, -0.4103, -0.3963, -0.3829, -0.3686, -0.3549, -0.3413, -0.3280, -0.3150,
    -0.3020, -0.2889, -0.2757, -0.2627, -0.2496, -0.2364, -0.2230, -0.2094, -0.1956, -0.1816,
    -0.1674, -0.1530, -0.1381, -0.1229, -0.1073, -0.0911, -0.0745, -0.0574, -0.0396, -0.0212,
    -0.0021, 0.0177, 0.0383, 0.0598, 0.0821, 0.1055, 0.1299, 0.1554, 0.1821, 0.2100,
    0.2394, 0.2701, 0.3024, 0.3364, 0.3721, 0.4097, 0.4494, 0.4912, 0.5353, 0.5818,
    0.6311, 0.6832, 0.7385, 0.7971, 0.8593, 0.9255, 0.9960, 1.0712, 1.1516, 1.2375,
    1.3296, 1.4284, 1.5346, 1.6489, 1.7722, 1.9053, 2.0493, 2.2051, 2.3740, 2.5573,
    2.7564, 2.9727, 3.2079, 3.4639, 3.7424, 4.0456, 4.3758, 4.7353, 5.1270,
])
# fmt: on
LAST_STANDARD_AGE = len(GENERAL_STANDARD)

TINY = 1e-300  # Chosen: keeps R squared defined when the targets do not vary


def logit_of(log_survivors: Floats) -> Floats:
    """Compute Brass's logit from ln l(x). Working in logs keeps the digits of survivorship near 0 and near 1."""
    log_dead = np.log(-np.expm1(log_survivors))
    return np.asarray((log_dead - log_survivors) / 2)


def log_survivors_of(logit: Floats) -> Floats:
    """Compute ln l(x) from Brass's logit."""
    return np.asarray(special.log_expit(-2 * logit))


def general_log_survivors(ages: Ints) -> Floats:
    """Compute ln l(x) of the general standard. Beyond the table's last age, the logit goes on by its last step."""
    tabulated = GENERAL_STANDARD[np.clip(ages, 1, LAST_STANDARD_AGE) - 1]
    last_step = GENERAL_STANDARD[-1] - GENERAL_STANDARD[-2]
    years_beyond = np.maximum(ages - LAST_STANDARD_AGE, 0)
    logits = tabulated + last_step * years_beyond
    return np.where(ages == 0, 0.0, log_survivors_of(logits))


@dataclass(frozen=True)
class Regression:
    """Holds the least-squares fits of several targets on one design."""

    coefficients: Floats  # (term, target)
    standard_errors: Floats  # (term, target)
    sigma: Floats  # (target,): the standard deviation of the residuals
    r_squared: Floats  # (target,)


class RelationalDrift(NamedTuple):
    """Holds the fit of Keilman's eq. 9."""

    regression: Regression  # has one target, and the terms a, b and perhaps c
    drift: Floats  # (age,): the fitted change per step


def relate(logits: Floats, standard: Floats) -> Regression:
    """Estimate alpha and beta for each year of `logits` (age, year), against the standard's logits (age,)."""
    design = np.vander(standard, 2, increasing=True)
    return _regress(design, logits)


def relational_drift(changes: Floats, standard: Floats, terms: int = 2) -> RelationalDrift:
    """Fit Keilman's eq. 9: regress all `changes` (age, step) on the first `terms` powers of their age's standard."""
    powers = np.vander(standard, terms, increasing=True)
    design = np.repeat(powers, changes.shape[1], axis=0)
    regression = _regress(design, changes.reshape(-1, 1))
    return RelationalDrift(regression=regression, drift=powers @ regression.coefficients[:, 0])


def _regress(design: Floats, targets: Floats) -> Regression:
    """Fit each column of `targets` (observation, target) on `design` (observation, term) by least squares."""
    observations, terms = design.shape
    pseudo_inverse = np.linalg.pinv(design)
    coefficients = pseudo_inverse @ targets

    residuals = targets - design @ coefficients
    residual_squares = (residuals**2).sum(axis=0)
    total_squares = ((targets - targets.mean(axis=0)) ** 2).sum(axis=0)
    degrees_of_freedom = max(observations - terms, 1)
    sigma = np.sqrt(residual_squares / degrees_of_freedom)

    # The lengths of the pseudo-inverse's rows are the square roots of the diagonal of (X'X)^-1.
    unit_errors = np.linalg.norm(pseudo_inverse, axis=1)
    return Regression(
        coefficients=coefficients,
        standard_errors=np.outer(unit_errors, sigma),
        sigma=sigma,
        r_squared=1 - residual_squares / np.maximum(total_squares, TINY),
    )
