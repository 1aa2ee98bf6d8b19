"""The slopes of logit proportions: Bell et al.'s two models, their rule for choosing, and the alternatives."""

import numpy as np

from cohortcast.models.headship.biweight import biweight
from cohortcast.stats.arima.estimation import Order, fit_arima, predict_arima
from cohortcast.stats.arrays import Bools, Floats, Ints, count_observed, divide, last_values
from cohortcast.stats.random_walk import RandomWalk, changes

FEWEST_YEARS = 5
TWICE_DIFFERENCED = Order(0, 2, 1)
# The paper judges by eye whether the two forecasts differ; these make a rule of it.
LARGEST_THETA, SMALLEST_GAP = 0.999, 0.25
REGRESSION_YEARS = 15
NOISY = 25  # times the family's median variance: such a series borrows from the pool, and has no say in it


def usable_proportions(values: Floats) -> tuple[Floats, Bools, Bools]:
    """The paper's treatment of 0 and 1; which rows had some replaced; and which lost a leading stretch."""
    edge = (values <= 0) | (values >= 1)
    edges_so_far, seen_so_far = edge.cumsum(axis=1), (~np.isnan(values)).cumsum(axis=1)
    ends_dense_stretch = edge & (2 * edges_so_far >= seen_so_far) & (edges_so_far >= 2)
    ends_dense_stretch &= seen_so_far[:, -1:] - seen_so_far >= FEWEST_YEARS
    dropped = np.logical_or.accumulate(ends_dense_stretch[:, ::-1], axis=1)[:, ::-1]
    inside = np.where(edge | dropped, np.nan, values)
    lowest, highest = (pick.reduce(inside, axis=1, keepdims=True) for pick in (np.fmin, np.fmax))
    replaced = edge & ~dropped
    usable = np.where(replaced, np.where(values <= 0, lowest / 2, (1 + highest) / 2), inside)
    return usable, np.asarray(replaced.any(axis=1)), dropped[:, 0]


def estimate_slopes(logits: Floats, families: Ints) -> dict[str, Floats]:
    """Every scenario's estimates, for rows long enough. Series of one family are pooled."""
    walk, (change, span) = RandomWalk.fit(logits, drifting=True), changes(logits)
    robust, count = biweight(change / span), count_observed(change)
    fit = fit_arima(logits, np.zeros((0, logits.shape[1])), TWICE_DIFFERENCED)
    ahead = predict_arima(logits, np.zeros((0, logits.shape[1] + 2)), TWICE_DIFFERENCED, fit.arma).mean
    return {
        "differences": count.astype(float),
        "mean_drift": walk.drift,
        "mean_drift_se": walk.drift_se,
        "variance_of_differences": walk.sigma**2,
        "biweight_drift": robust.location,
        "biweight_drift_se": np.sqrt(robust.variance / count),
        "biweight_variance": robust.variance * count / np.nansum(1 / span, axis=1),  # of one step, where gaps are
        "last_change_in_reaches": divide(np.abs(last_values(change / span) - robust.location), robust.reach),
        "theta": 0.0 - fit.arma[:, 0],
        "ma_slope": ahead[:, 1] - ahead[:, 0],
        "ma_variance": fit.sigma**2,
        "ma_loglik": fit.loglik,
        **_shrunk(walk, families),
    }


def prefers_changing_slope(slopes: dict[str, Floats]) -> Bools:
    gap = np.abs(slopes["ma_slope"] - slopes["mean_drift"])
    return (slopes["theta"] < LARGEST_THETA) & (gap > SMALLEST_GAP * np.sqrt(slopes["variance_of_differences"]) + 1e-12)


def _shrunk(walk: RandomWalk, families: Ints) -> dict[str, Floats]:
    """Each drift moves towards its family's mean, as far as the family's spread is only sampling error.

    A trend may turn, so the doubt about it is as large as the family's drifts are, net of that error.
    """
    pooled, noise, doubt = walk.drift.copy(), walk.drift_se**2, np.zeros(len(families))
    for members in (families == family for family in np.unique(families)):
        steady = members & (noise <= NOISY * np.median(noise[members]))
        if steady.sum() > 1:
            centre, spread = walk.drift[steady].mean(), max(0.0, walk.drift[steady].var(ddof=1) - noise[steady].mean())
            pooled[members] = centre + divide(spread, spread + noise[members], 1.0) * (walk.drift[members] - centre)
        doubt[members] = np.sqrt(max(0.0, (walk.drift[steady] ** 2 - noise[steady]).mean()))
    return {"pooled_drift": pooled, "trend_se": doubt}


def regression_of_1978(proportions: Floats) -> dict[str, Floats]:
    """A line through ln p, or through ln(1 - p) where ln p rises; its level is that of the last year."""
    recent = proportions[:, -REGRESSION_YEARS:]
    steps = np.where(np.isnan(recent), np.nan, np.arange(1.0 - recent.shape[1], 1))
    middle = np.nanmean(steps, axis=1)

    def line(values: Floats) -> tuple[Floats, Floats]:
        centred = steps - middle[:, None]
        slope = divide(np.nansum(centred * values, axis=1), np.nansum(centred**2, axis=1), 0.0)
        return np.nanmean(values, axis=1) - slope * middle, slope

    direct, mirrored = line(np.log(recent)), line(np.log1p(-recent))
    rising = (direct[1] > 0) & (mirrored[1] < direct[1])
    level, slope = np.where(rising, mirrored, direct)
    return {"line_level": level, "line_slope": slope, "line_mirrored": rising.astype(float)}
