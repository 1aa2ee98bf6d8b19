"""Holds central paths with their prediction intervals, made from a distribution or from draws.

An interval at a level of L per cent runs from the quantile 0.5 - L/200 to the quantile 0.5 + L/200. From a
distribution that is

    centre +- t(0.5 + L/200, degrees of freedom) * scale
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from cohortcast.stats.arrays import Bools, Floats, Ints


def _half_coverage(levels: Sequence[int]) -> Floats:
    """Compute the probability between the median and either bound, for levels in per cent."""
    return np.array(levels) / 200


def _quantiles_of_sorted(draws: Floats, probabilities: Floats) -> Floats:
    """Give what `np.quantile` does along the last axis, to the last digit, without its sorting them again."""
    last = draws.shape[-1] - 1
    quantiles = np.empty((len(probabilities), *draws.shape[:-1]))
    for row, position in enumerate(last * probabilities):
        below = draws[..., int(position)]
        above = draws[..., min(int(position) + 1, last)]
        part = position - int(position)
        if part < 0.5:
            quantiles[row] = below + (above - below) * part
        else:
            quantiles[row] = above - (above - below) * (1 - part)
    # Missing draws sort last, and leave every quantile unknown.
    return np.where(np.isnan(draws[..., -1]), np.nan, quantiles)


@dataclass(frozen=True)
class Bands:
    """Holds the central paths of several series, and their bounds at several levels."""

    levels: tuple[int, ...]  # in per cent
    centre: Floats  # (series, step)
    lower: Floats  # (level, series, step)
    upper: Floats  # (level, series, step)

    @classmethod
    def student(cls, centre: Floats, scale: Floats, degrees_of_freedom: Floats, levels: Sequence[int]) -> Self:
        """Make bounds from Student's t, with `scale` (series, step) and `degrees_of_freedom` (series,).

        Infinite degrees of freedom give normal bounds.
        """
        # Quantiles of t are slow to compute, and most series share their degrees of freedom.
        distinct, position_of_series = np.unique(degrees_of_freedom, return_inverse=True)
        probabilities = (0.5 + _half_coverage(levels))[:, np.newaxis]
        normal_quantiles = special.ndtri(probabilities)
        student_quantiles = special.stdtrit(distinct, probabilities)
        quantiles = np.where(np.isinf(distinct), normal_quantiles, student_quantiles)
        half_width = quantiles[:, position_of_series, np.newaxis] * scale
        return cls(levels=tuple(levels), centre=centre, lower=centre - half_width, upper=centre + half_width)

    @classmethod
    def from_draws(cls, centre: Floats, draws: Floats, levels: Sequence[int]) -> Self:
        """Make bounds from the quantiles of `draws` (series, step, draw), widened if need be to hold the centre."""
        half_coverage = _half_coverage(levels)
        probabilities = np.concatenate([0.5 - half_coverage, 0.5 + half_coverage])
        quantiles = _quantiles_of_sorted(np.sort(draws), probabilities)
        lower, upper = np.split(quantiles, 2)
        return cls(
            levels=tuple(levels),
            centre=centre.copy(),  # it is often a view of the draws, and would keep them all in memory
            lower=np.minimum(lower, centre),
            upper=np.maximum(upper, centre),
        )

    @classmethod
    def from_steps(cls, centre: Floats, steps: Iterable[Floats], levels: Sequence[int]) -> Self:
        """Make bounds as `from_draws` does, from draws (series, draw) that come one step at a time."""
        bands_by_step = []
        for step_centre, step_draws in zip(centre.T, steps, strict=True):
            bands_by_step.append(cls.from_draws(step_centre, step_draws, levels))
        return cls.in_turn(bands_by_step)

    @classmethod
    def in_turn(cls, steps: Sequence[Self]) -> Self:
        """Join the bands of single steps, whose centres are (series,), along a new last axis."""
        return cls(
            levels=steps[0].levels,
            centre=np.stack([step.centre for step in steps], axis=-1),
            lower=np.stack([step.lower for step in steps], axis=-1),
            upper=np.stack([step.upper for step in steps], axis=-1),
        )

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        """Join the bands of several groups of series, one below the other."""
        return cls(
            levels=parts[0].levels,
            centre=np.concatenate([part.centre for part in parts]),
            lower=np.concatenate([part.lower for part in parts], axis=1),
            upper=np.concatenate([part.upper for part in parts], axis=1),
        )

    def among(self, held: Floats) -> Self:
        """Put these series where `held` (series,) is NaN. The other series stay at their held value, bounds too."""
        is_forecast = np.isnan(held)

        def place(part: Floats) -> Floats:
            shape = (*part.shape[:-2], len(held), part.shape[-1])
            whole = np.broadcast_to(held[:, np.newaxis], shape).copy()
            whole[..., is_forecast, :] = part
            return whole

        return self.map(place)

    def map(self, rising: Callable[[Floats], Floats]) -> Self:
        """Apply a function to the centre and the bounds. It must never decrease, or the bounds would swap."""
        return type(self)(
            levels=self.levels,
            centre=rising(self.centre),
            lower=rising(self.lower),
            upper=rising(self.upper),
        )

    def take(self, rows: Ints | Bools) -> Self:
        """Select some of the series, by position or by a mask."""
        return type(self)(
            levels=self.levels,
            centre=self.centre[rows],
            lower=self.lower[:, rows],
            upper=self.upper[:, rows],
        )
