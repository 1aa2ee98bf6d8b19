"""Kannisto's curve for the death rates of old age, which rise as Gompertz's do and then level off below 1.

    logit m(x) = level + slope (x - 80)

x is the exact age, so an age group has the rate of its middle.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.life_table import GOMPERTZ_SLOPE, LifeTables

REFERENCE_AGE = 80  # Chosen: it only centres the line
LAST_AGE = 125  # Chosen: next to nobody lives beyond it
SCORING_STEPS = 30  # Chosen: ample for two parameters
HIGHEST_RATE = 0.9  # Chosen: keeps the logit of a rate that anchors a curve finite
SLOPES = (0.05, 0.2)  # Chosen: about half and twice the usual slope
LEVEL_SHIFTS = (-12.0, 12.0)  # Chosen: far beyond what any open group's rate needs
BISECTIONS = 50  # Chosen: narrows either range to rounding error


@dataclass(frozen=True)
class Kannisto:
    """One curve."""

    level: float
    slope: float

    @classmethod
    def fit(cls, ages: Floats, deaths: Floats, exposure: Floats) -> Self:
        """Maximise the Poisson likelihood of the deaths, by Fisher's scoring."""
        design = np.column_stack([np.ones(len(ages)), ages - REFERENCE_AGE])
        gompertz_exposure = exposure @ np.exp(GOMPERTZ_SLOPE * design[:, 1])
        line = np.array([np.log(deaths.sum() / gompertz_exposure), GOMPERTZ_SLOPE])
        for _ in range(SCORING_STEPS):
            rates = special.expit(design @ line)
            score = design.T @ ((deaths - exposure * rates) * (1 - rates))
            information = design.T * (exposure * rates * (1 - rates) ** 2) @ design
            step = np.linalg.lstsq(information, score)[0]
            line += step / max(1.0, np.abs(design @ step).max())  # moves no logit by more than 1
        return cls(level=float(line[0]), slope=float(line[1]))

    def rates(self, ages: Floats) -> Floats:
        """Give the death rates at exact ages."""
        return np.asarray(special.expit(self.level + self.slope * (ages - REFERENCE_AGE)))

    def open_rate(self, first_age: int) -> float:
        """Give the rate of the open group from an age on: one over the life expectancy there."""
        return float(open_rates(np.array(self.level), np.array(self.slope), first_age))


def open_rates(level: Floats, slope: Floats, first_age: int) -> Floats:
    """Give the rate of the open group from an age on, for many curves at once."""
    starts = np.arange(first_age, max(first_age, LAST_AGE) + 1)
    rates = special.expit(level + np.multiply.outer(starts + 0.5 - REFERENCE_AGE, slope))
    return np.asarray(1 / LifeTables(starts).expectancy(rates)[0])


def split_open_group(last_closed_rate: Floats, last_closed_age: float, open_rate: Floats, starts: Ints) -> Floats:
    """Split an open group into the groups at `starts`, as (age, column), and keep its life expectancy.

    Each column's curve passes through the rate of the last closed group, whose middle is at `last_closed_age`, with the
    slope that gives that life expectancy. If no plausible slope does, the curve is then moved up or down.
    """
    anchor = special.logit(np.minimum(last_closed_rate, HIGHEST_RATE))
    width = starts[1] - starts[0]
    all_starts = np.arange(starts[0], LAST_AGE + 1, width)
    years_on = (all_starts + width / 2 - last_closed_age)[:, np.newaxis]
    life_tables = LifeTables(all_starts)

    def curve(slope: Floats, shift: Floats | float) -> Floats:
        return np.asarray(special.expit(anchor + shift + slope * years_on))

    def pooled_rate(rates: Floats) -> Floats:
        return np.asarray(1 / life_tables.expectancy(rates)[0])

    slope = _bisect(lambda slope: pooled_rate(curve(slope, 0.0)), open_rate, SLOPES)
    shift = _bisect(lambda shift: pooled_rate(curve(slope, shift)), open_rate, LEVEL_SHIFTS)
    rates = curve(slope, shift)
    top = len(starts) - 1
    split = np.vstack([rates[:top], 1 / life_tables.expectancy(rates)[top]])
    # No curve reaches a rate of 1, and a constant rate keeps the life expectancy too.
    return np.where(open_rate < HIGHEST_RATE, split, open_rate)


def _bisect(rising: Callable[[Floats], Floats], wanted: Floats, limits: tuple[float, float]) -> Floats:
    """Find where a rising function takes each wanted value, or else the nearer limit."""
    low = np.full(len(wanted), limits[0])
    high = np.full(len(wanted), limits[1])
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        is_too_high = rising(middle) > wanted
        low = np.where(is_too_high, low, middle)
        high = np.where(is_too_high, middle, high)
    return np.asarray((low + high) / 2)
