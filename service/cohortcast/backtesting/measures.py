"""Measures of forecast error, for many groups of cells at once.

For a forecast f of an actual value y, h steps ahead, with bounds l and u at the level 1 - alpha:

    error           f - y, or log f - log y
    deviation       100 (f - y) / |y|                                   Palit et al.
    misallocation   50 sum |f / sum f - y / sum y|                      Palit et al.
    discounting     a weight of discount^(h - 1)                        Bell et al. (1986)
    interval score  u - l + (2 / alpha) (distance of y outside [l, u])  in per cent of y
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from cohortcast.stats.arrays import Floats, Ints, divide

DEVIATION_EDGES = np.array([-np.inf, -45, -35, -25, -15, -5, 5, 15, 25, 35, 45, np.inf])  # Palit et al., in per cent


class Interval(NamedTuple):
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Cells:
    """The cells to score, with an entry for each in every array."""

    actual: Floats
    forecast: Floats
    intervals: Mapping[int, Interval]  # by level
    weights: Floats
    horizons: Ints
    occasions: Ints  # a number for each origin and year

    @property
    def deviations(self) -> Floats:
        """These are the errors in per cent of the actual value, and NaN where that is 0."""
        return 100 * divide(self.forecast - self.actual, np.abs(self.actual))


class FriedmanTest(NamedTuple):
    ranks: Floats  # (series, candidate)
    statistic: float
    p_value: float


def group_means(groups: Ints, values: Floats, weights: Floats) -> Floats:
    """Compute each group's weighted mean, skipping missing values."""
    known = ~np.isnan(values)
    weighted_sums = np.bincount(groups, np.where(known, values, 0.0) * weights)
    return divide(weighted_sums, np.bincount(groups, known * weights))


def score(cells: Cells, groups: Ints, *, in_logs: bool, discount: float) -> dict[str, Floats | Ints]:
    """Compute every measure for each group. `groups` numbers the cells from 0. Percentages are always of levels."""
    if in_logs:
        errors = np.log(cells.forecast) - np.log(cells.actual)
    else:
        errors = cells.forecast - cells.actual
    discounted = cells.weights * discount ** (cells.horizons - 1.0)

    def mean(values: Floats, weights: Floats = cells.weights) -> Floats:
        return group_means(groups, values, weights)

    measures: dict[str, Floats | Ints] = {
        "cells": np.bincount(groups),
        "mae": mean(np.abs(errors)),
        "rmse": np.sqrt(mean(errors**2)),
        "mse": mean(errors**2),
        "mape": mean(np.abs(cells.deviations)),
        "bias": mean(errors),
        "percent_bias": mean(cells.deviations),
        "misallocation": _misallocation(cells, groups),
        "discounted_mae": mean(np.abs(errors), discounted),
        "discounted_rmse": np.sqrt(mean(errors**2, discounted)),
    }
    for level, (lower, upper) in cells.intervals.items():
        distance_outside = np.maximum(lower - cells.actual, 0) + np.maximum(cells.actual - upper, 0)
        interval_score = upper - lower + 200 / (100 - level) * distance_outside
        measures[f"coverage_{level}"] = 100 * mean((distance_outside == 0).astype(float))
        measures[f"interval_score_{level}"] = 100 * mean(divide(interval_score, np.abs(cells.actual)))
    measures["zero_actuals"] = np.bincount(groups, cells.actual == 0).astype(np.int64)
    return measures


def _misallocation(cells: Cells, groups: Ints) -> Floats:
    """Compute the per cent of a fund, shared within a group, that would go astray: the mean over its occasions."""
    fund_codes = groups * (cells.occasions.max() + 1) + cells.occasions
    _, first_cells, funds = np.unique(fund_codes, return_index=True, return_inverse=True)
    forecast_shares = divide(cells.forecast, np.bincount(funds, cells.forecast)[funds])
    actual_shares = divide(cells.actual, np.bincount(funds, cells.actual)[funds])
    astray = np.bincount(funds, np.abs(forecast_shares - actual_shares)).astype(float) * 50
    return group_means(groups[first_cells], astray, np.ones(len(first_cells)))


def friedman(errors: Floats) -> FriedmanTest:
    """Rank the candidates within each row of (series, candidate), and test whether their ranks differ.

    The statistic is corrected for ties. SciPy's own test takes no fewer than three candidates.
    """
    from scipy.stats import rankdata  # slow to import, and seldom needed

    series_count, candidate_count = errors.shape
    ranks = rankdata(errors, axis=1)
    centred = ranks - (candidate_count + 1) / 2
    if series_count < 2 or not centred.any():
        return FriedmanTest(ranks, np.nan, np.nan)
    statistic = (candidate_count - 1) * (centred.sum(axis=0) ** 2).sum() / (centred**2).sum()
    return FriedmanTest(ranks, statistic, special.chdtrc(candidate_count - 1, statistic))
