"""Measures of forecast error, for many groups of cells at once."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from cohortcast.stats.arrays import Floats, Ints, divide

# Palit et al.'s classes of per cent deviation.
DEVIATION_EDGES = np.array([-np.inf, -45, -35, -25, -15, -5, 5, 15, 25, 35, 45, np.inf])


@dataclass(frozen=True)
class Cells:
    actual: Floats
    forecast: Floats
    bounds: Mapping[int, tuple[Floats, Floats]]
    weights: Floats
    horizons: Ints
    occasions: Ints  # one for each origin and year

    @property
    def deviations(self) -> Floats:
        """In per cent of the actual value; NaN where that is 0."""
        return 100 * divide(self.forecast - self.actual, np.abs(self.actual))


def group_means(groups: Ints, values: Floats, weights: Floats) -> Floats:
    known = ~np.isnan(values)
    return divide(np.bincount(groups, np.where(known, values, 0.0) * weights), np.bincount(groups, known * weights))


def score(cells: Cells, groups: Ints, *, in_logs: bool, discount: float) -> dict[str, Floats | Ints]:
    """`groups` numbers the cells from 0. Percentages are always of levels."""
    scaled = np.log if in_logs else np.asarray
    actual, weights = scaled(cells.actual), cells.weights
    error, discounted = scaled(cells.forecast) - actual, weights * discount ** (cells.horizons - 1.0)

    def mean(values: Floats, weights: Floats = weights) -> Floats:
        return group_means(groups, values, weights)

    measures: dict[str, Floats | Ints] = {
        "cells": np.bincount(groups),
        "mae": mean(np.abs(error)),
        "rmse": np.sqrt(mean(error**2)),
        "mse": mean(error**2),
        "mape": mean(np.abs(cells.deviations)),
        "bias": mean(error),
        "percent_bias": mean(cells.deviations),
        "misallocation": _misallocation(cells, groups),
        "discounted_mae": mean(np.abs(error), discounted),
        "discounted_rmse": np.sqrt(mean(error**2, discounted)),
    }
    for level, (lower, upper) in cells.bounds.items():
        misses = np.maximum(lower - cells.actual, 0) + np.maximum(cells.actual - upper, 0)
        measures[f"coverage_{level}"] = 100 * mean((misses == 0).astype(float))
        penalised = upper - lower + 200 / (100 - level) * misses
        measures[f"interval_score_{level}"] = 100 * mean(divide(penalised, np.abs(cells.actual)))
    return measures | {"zero_actuals": np.bincount(groups, cells.actual == 0).astype(np.int64)}


def _misallocation(cells: Cells, groups: Ints) -> Floats:
    """The per cent of a fund, shared within the group, that would go astray: the mean over its occasions."""
    _, first, funds = np.unique(
        groups * (cells.occasions.max() + 1) + cells.occasions, return_index=True, return_inverse=True
    )
    forecast, actual = (divide(values, np.bincount(funds, values)[funds]) for values in (cells.forecast, cells.actual))
    return group_means(
        groups[first], np.bincount(funds, np.abs(forecast - actual)).astype(float) * 50, np.ones(len(first))
    )


def friedman(errors: Floats) -> tuple[Floats, float, float]:
    """Ranks within each row of (series, candidate), and Friedman's statistic, corrected for ties, with its p-value."""
    ranks = (errors[:, :, None] > errors[:, None]).sum(axis=2) + (
        (errors[:, :, None] == errors[:, None]).sum(axis=2) + 1
    ) / 2
    centred = ranks - (errors.shape[1] + 1) / 2
    if len(errors) < 2 or not centred.any():
        return ranks, np.nan, np.nan
    statistic = (errors.shape[1] - 1) * (centred.sum(axis=0) ** 2).sum() / (centred**2).sum()
    return ranks, statistic, special.chdtrc(errors.shape[1] - 1, statistic)
