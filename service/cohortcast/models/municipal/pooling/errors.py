"""The method's past errors: by size and volatility, and the parts that places share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from cohortcast.models.municipal.pooling.history import History, Outlooks
from cohortcast.stats.arrays import Floats, Ints, divide

LEVELS = np.array([*range(1, 100), 99.9])
SIZE_BANDS, ERRORS_IN_A_BAND = 8, 100
NEW_PLACE_DOUBT = 3.0  # the volatility that stands in for none, as a multiple of the usual
FEWEST_FOR_COMMON = 5  # places; with fewer, their median error is their own
USUAL_FREEDOM, USUAL_EXAMPLES = 4, 100  # few errors lean on the shape of Student's t


@dataclass(frozen=True)
class Errors:
    errors: Floats  # each less the median of its start
    common: Floats  # those medians
    places: Ints
    starts: Ints
    sizes: Floats
    volatility: Floats


def past_errors(history: History, outlooks: Outlooks, starts: list[int], ahead: int, weights: Floats) -> Errors:
    """Jumps count in full. A seam counts only if seams recur in the window, so that another is to be expected."""
    none = np.zeros(0)
    parts = [(none, none, none.astype(int), none.astype(int), none, none)]
    growth = history.growth if history.seams.sum() >= 2 else np.where(history.seams, np.nan, history.growth)
    for start in starts:
        (rates, volatility), following = outlooks[start], growth[:, start : start + ahead]
        errors = following.sum(axis=1) - rates @ weights
        if len(places := np.flatnonzero(~np.isnan(errors + volatility))):
            common = np.median(errors[places]) if len(places) >= FEWEST_FOR_COMMON else 0.0
            described = np.full(len(places), start), history.people[places, start], volatility[places]
            parts.append((errors[places] - common, np.array([common]), places, *described))
    if len(parts) == 1:
        # With nothing to test against, the changes themselves are the errors of a random walk.
        places, steps = np.nonzero(~np.isnan(history.growth))
        described = steps, history.people[places, steps], np.ones(len(places))
        parts.append((history.growth[places, steps] * np.sqrt(ahead), np.zeros(1), places, *described))
    return Errors(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def scale_rule(past: Errors) -> Callable[[Floats, Floats], Floats]:
    """A place's scale: half the typical error at its size, and half its own volatility, put on the same footing."""
    if not past.errors.any():
        return lambda sizes, _: np.ones(len(sizes))
    bands = np.array_split(
        np.argsort(past.sizes, kind="stable"), np.clip(len(past.sizes) // ERRORS_IN_A_BAND, 1, SIZE_BANDS)
    )
    middles = [np.log(past.sizes[band]).mean() for band in bands]
    typical = np.array([np.quantile(np.abs(past.errors[band]), 0.7) for band in bands])
    typical = np.maximum(typical, 0.1 * np.abs(past.errors).mean())
    footing = float(divide(typical.mean(), past.volatility.mean(keepdims=True), 0.0)[0])

    def scale(sizes: Floats, volatility: Floats) -> Floats:
        by_size = np.interp(np.log(sizes), middles, typical)
        return np.asarray(
            (by_size + np.where(np.isnan(volatility), NEW_PLACE_DOUBT * by_size, footing * volatility)) / 2
        )

    return scale


def spread_of(past: Errors, scale: Floats, parents: Ints) -> tuple[Floats, float, float]:
    """The quantiles of the scaled absolute errors, the common shock's sigma, and the parent's share of the rest."""
    ratios, count = past.errors / scale, len(past.errors)
    if not count:
        return np.zeros(len(LEVELS)), 0.0, 0.0
    # The mean absolute value of Student's t with four degrees of freedom is 1.
    usual = np.abs(ratios).mean() * special.stdtrit(USUAL_FREEDOM, 0.5 + LEVELS / 200) * (1 + 4 / count)
    quantiles = (count * np.quantile(np.abs(ratios), LEVELS / 100) + USUAL_EXAMPLES * usual) / (count + USUAL_EXAMPLES)

    # The correlation of ranks between two places of one parent, at the same start.
    scores = special.ndtri(
        (np.searchsorted(np.sort(ratios), ratios) + np.searchsorted(np.sort(ratios), ratios, "right")) / (2 * count)
    )
    groups = np.unique(past.starts * (parents.max() + 1) + parents, return_inverse=True)[1]
    sizes = np.bincount(groups)
    products = (np.bincount(groups, scores) ** 2 - np.bincount(groups, scores**2)) / sizes
    share = float(divide(products.sum(), (sizes - 1).sum(keepdims=True), 0.0)[0])
    return quantiles, float(np.sqrt((past.common**2).mean())), min(max(share, 0.0), 1.0)
