"""A panel's growth without its seams and jumps, and the four rates that predict it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortcast.stats.arrays import MAD_TO_SIGMA, Bools, Floats, Ints, count_observed, divide, last_values, row_medians

RATES = ("last", "recent", "mean", "parent")
LONGEST_WINDOW = 25  # changes
RECENT_DECAY, VOLATILITY_DECAY = 0.7, 0.8
CLIP_DEVIATIONS = 3
SEAM_SIZE, SEAM_FACTOR, SEAM_PLACES = 0.02, 3, 20

Outlooks = dict[int, tuple[Floats, Floats]]


@dataclass(frozen=True)
class History:
    people: Floats
    parents: Ints
    growth: Floats
    seams: Bools  # by column
    calm: Floats  # growth less the seams, with jumps clipped

    @classmethod
    def of(cls, people: Floats, parents: Ints) -> Self:
        people = np.where(people > 0, people, np.nan)[:, -LONGEST_WINDOW - 1 :]
        growth = np.diff(np.log(people))
        unrest = row_medians(np.abs(growth - row_medians(growth)[:, None]).T)
        unrest[count_observed(growth.T) < SEAM_PLACES] = np.nan
        seams = (unrest > SEAM_SIZE) & (unrest > SEAM_FACTOR * row_medians(unrest[None])[0])
        calm = np.where(seams, np.nan, growth)
        usual = row_medians(calm)[:, None]
        spread = MAD_TO_SIGMA * row_medians(np.abs(calm - usual))
        reach = CLIP_DEVIATIONS * np.maximum(spread, row_medians(spread[None]))[:, None]
        return cls(people, parents, growth, seams, np.clip(calm, usual - reach, usual + reach))

    def outlook_at(self, step: int) -> tuple[Floats, Floats]:
        """The four rates and the volatility, from the changes before a step. A new place has its parent's rates."""
        past = self.calm[:, :step]
        known = ~np.isnan(past)
        age = np.cumsum(known[:, ::-1], axis=1)[:, ::-1] - 1.0

        def average(values: Floats, decay: float) -> Floats:
            weights = known * decay**age
            return divide((np.nan_to_num(values) * weights).sum(axis=1), weights.sum(axis=1))

        last, recent, settled = last_values(past), average(past, RECENT_DECAY), known.sum(axis=1) >= 2
        weights = np.nan_to_num(self.people[:, step]) * settled
        change = weights * np.nan_to_num(last)
        everywhere = float(divide(change.sum(), weights.sum(keepdims=True), 0.0)[0])
        parent = divide(np.bincount(self.parents, change), np.bincount(self.parents, weights), everywhere)[self.parents]
        own = np.where(settled[:, None], np.column_stack([last, recent, average(past, 1.0)]), parent[:, None])
        volatility = np.where(settled, average(np.abs(past - recent[:, None]), VOLATILITY_DECAY), np.nan)
        return np.column_stack([own, parent]), volatility
