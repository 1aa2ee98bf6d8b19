"""Fits either method to a history, and gives its central path for every step of the series."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortcast.models.municipal.by_age.cohorts import Cohorts
from cohortcast.models.municipal.by_age.hamilton_perry import HamiltonPerry
from cohortcast.models.municipal.by_age.history import History
from cohortcast.models.municipal.by_age.shares import ShareMethod
from cohortcast.models.municipal.by_age.trend import halfway_to_trend, yearly_growth
from cohortcast.stats.arrays import Floats, divide

WAVE_KEPT = 0.8  # Tuned: benchmarks.places_by_age. The share that a cohort takes into each further period


@dataclass(frozen=True, kw_only=True)
class Projector:
    """Holds all that the central path needs."""

    base: Floats  # (place, sex, age)
    cohorts: Cohorts
    step: int  # of the series, in years
    method: ShareMethod | HamiltonPerry
    growth: Floats | None  # (place,): the trend of the totals, which Hamilton and Perry do without
    waves: list[Floats]  # for each step inside a period, as `_waves` gives them; or none

    @classmethod
    def fit(cls, history: History, method: str) -> Self:
        """Estimate the method of this name."""
        base = history.base()
        step = int(history.years[1] - history.years[0])
        if method == "hamilton_perry":
            ratios = HamiltonPerry.fit(history)
            return cls(base=base, cohorts=history.cohorts, step=step, method=ratios, growth=None, waves=[])
        return cls(
            base=base,
            cohorts=history.cohorts,
            step=step,
            method=ShareMethod.fit(history, base),
            growth=yearly_growth(history),
            waves=_waves(history),
        )

    def steps(self, *, with_trend: bool = True) -> Iterator[Floats]:
        """Yield the cells at each step after the base, without end."""
        for number, people in enumerate(self._by_cohorts_alone(), start=1):
            if with_trend and self.growth is not None:
                yield halfway_to_trend(people, self.base, self.growth, number * self.step, self.cohorts.starts)
            else:
                yield people

    def _by_cohorts_alone(self) -> Iterator[Floats]:
        """Apply equation 8 within each period."""
        steps_in_period = self.cohorts.period // self.step
        waves = self.waves
        before = self.base
        for after in self.method.periods(self.base, self.cohorts):
            waves = [WAVE_KEPT * self._carried(wave) for wave in waves]
            for inside in range(1, steps_in_period):
                on_line = before + (after - before) * inside / steps_in_period
                yield _with_wave(on_line, waves[inside - 1]) if waves else on_line
            yield after
            before = after

    def _carried(self, wave: Floats) -> Floats:
        """Move a wave up with its cohorts. The open group has so many cohorts that it has none."""
        shift = self.cohorts.shift
        carried = np.zeros_like(wave)
        carried[..., shift:-1] = wave[..., : -shift - 1]
        return carried


def _waves(history: History) -> list[Floats]:
    """Give each cell's relative distance from a straight line, at the steps inside the last period.

    A large year of births passes through each five-year group in turn, so these distances return a period later.
    """
    steps = history.period_steps
    if steps == 1 or history.is_break[-steps:].any():
        return []
    before = history.people[..., -1 - steps]
    after = history.people[..., -1]
    waves = []
    for inside in range(1, steps):
        on_line = before + (after - before) * inside / steps
        observed = history.people[..., inside - steps - 1]
        at_same_total = (
            observed * divide(on_line.sum(axis=(1, 2)), observed.sum(axis=(1, 2)))[:, np.newaxis, np.newaxis]
        )
        waves.append(np.nan_to_num(divide(at_same_total, on_line) - 1))
    return waves


def _with_wave(on_line: Floats, wave: Floats) -> Floats:
    """Apply a wave, and keep each place's total."""
    people = on_line * (1 + wave)
    factors = divide(on_line.sum(axis=(1, 2)), people.sum(axis=(1, 2)), 0.0)
    return np.asarray(people * factors[:, np.newaxis, np.newaxis])
