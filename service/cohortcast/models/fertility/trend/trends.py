"""The two damped trends of `fertility`, with their constants. Equations 2 and 3 of `model.py`."""

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.models.fertility.trend.damped_trend import DampedTrend
from cohortcast.stats.arrays import Floats
from cohortcast.stats.fan import correlation_root
from cohortcast.stats.smoothing import age_kernel

POWER = 4  # Tuned: benchmarks.fertility. In this root of the shares, changes are of one size at most ages

TFR_DAMPING = 0.5  # Tuned: benchmarks.fertility. The share of the slope of log TFR that a year keeps
TFR_SHOCK = 0.023  # Tuned: benchmarks.fertility. The yearly shock to that slope

PATTERN_DAMPING = 0.93  # Tuned: benchmarks.fertility. A shift in timing lasts far longer than one in level
AGEING = 0.25  # Tuned: benchmarks.fertility. The years of age by which the slopes move up in a year
PATTERN_SHOCK = 0.0012  # Tuned: benchmarks.fertility. The yearly shock to the slope of an age's root
CORRELATED_AGES = 3.0  # Tuned: benchmarks.fertility. The spread of the kernel over which ages share that shock
OWN_SHOCK = 0.0005  # Tuned: benchmarks.fertility. The yearly shock to the root of a single age alone
# Tuned: benchmarks.fertility. Multiples of the pattern's shocks, by the root: less in the tails and at the peak.
SIZE_BY_ROOT = {0.0: 0.2, 0.3: 1.0, 0.4: 1.0, 0.55: 0.65}
# Tuned: benchmarks.fertility. Further multiples, by age: births to the young have changed most. Chosen beyond 15-45.
SIZE_BY_AGE = {12: 1.0, 15: 1.9, 19: 1.9, 26: 1.15, 33: 1.1, 45: 0.8, 52: 0.4}

TFR_TREND = DampedTrend(
    carry=np.array([[TFR_DAMPING]]), slope_shocks=np.array([[TFR_SHOCK]]), level_shocks=np.zeros((1, 0))
)


def shock_sizes(groups: AgeGroups, roots: Floats) -> Floats:
    """Say how far each age's root moves, as a multiple of the usual."""
    by_root = np.interp(roots, list(SIZE_BY_ROOT), list(SIZE_BY_ROOT.values()))
    by_age = np.interp(groups.middles, list(SIZE_BY_AGE), list(SIZE_BY_AGE.values()))
    return np.asarray(by_root * by_age)


def shared_by_neighbours(groups: AgeGroups) -> Floats:
    """Make loadings (age, noise) of unit variance, for an error that is alike at nearby ages."""
    return correlation_root(age_kernel(groups.starts, CORRELATED_AGES))


def pattern_trend(groups: AgeGroups, sizes: Floats) -> DampedTrend:
    """Describe how the roots of these groups move, given their `shock_sizes`."""
    middles = groups.middles
    # Each age takes the slope of a slightly younger one, and the youngest keeps its own.
    moved_up = np.column_stack([np.interp(middles - AGEING, middles, one_age) for one_age in np.eye(len(middles))])
    return DampedTrend(
        carry=PATTERN_DAMPING * moved_up,
        slope_shocks=PATTERN_SHOCK * sizes[:, np.newaxis] * shared_by_neighbours(groups),
        level_shocks=np.diag(OWN_SHOCK * sizes / np.sqrt(groups.widths)),
    )


def moved_roots(roots: Floats, changes: Floats) -> Floats:
    """Add changes to roots. A fall slows in proportion as it goes on, so that no rate reaches 0."""
    return np.where(changes > 0, roots + changes, roots * np.exp(changes.clip(max=0) / roots))
