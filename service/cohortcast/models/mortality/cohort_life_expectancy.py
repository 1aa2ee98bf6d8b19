"""The years that those of a given age in a forecast year can expect to live, as the death rates go on changing.

With n the width of the group that starts at the age x, and L / l and q from the period life table's rules:

    (C1)  e(x, t) = L / l + (1 - q) e(x + n, t + n),    at the rate m(x, t + (n - 1) / 2)
    (C2)  e(w, t) = 1 / m(w, t + 1 / m - 1 / 2)         in the open group

So a group's rate is taken halfway through the cohort's stay in it, and the open group's at its mean remaining life.
Under rates that never change, this is the period life expectancy.

Drawing a century of rates would take several times as long as the rest of a run. So the bounds start from the exact
variance of e to first order. An error of that size is then expressed as a shift of all the log rates by some number of
their standard errors, and e is computed at that shift, which restores its skew.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortcast.models.mortality.life_expectancy import death_rates
from cohortcast.stats.arrays import Floats, divide
from cohortcast.stats.diagonal_errors import Diagonals, variance_along_diagonals
from cohortcast.stats.fan import Fan
from cohortcast.stats.intervals import Bands
from cohortcast.stats.life_table import LifeTables

LONGEST_STAY = 30  # Chosen: in years; an open group with a longer mean remaining life has no plausible rate
_POSITIVE_SHIFTS = np.array(
    [0.01, 0.4, 0.8, 1.2, 1.6, 2.0, 2.5, 3.5, 6.0, 64.0]
)  # Chosen: closest where most bounds lie
SHIFTS = np.concatenate([-_POSITIVE_SHIFTS[::-1], [0.0], _POSITIVE_SHIFTS])  # in standard errors
PATHS_AT_ONCE = 50  # Chosen: keeps the life tables' arrays to a few megabytes each
NUDGE = 1e-6  # Chosen: a change of log rates that is small, and yet far above their rounding errors


@dataclass(frozen=True, kw_only=True)
class CohortLifeTables:
    """Follows cohorts through log death rates (age, step, ...), which must run on for `further_steps`."""

    period: LifeTables
    step: int  # in years
    leads: Floats  # (age,): the steps from a cohort's entering a group to the rate that it meets there

    @classmethod
    def of(cls, period: LifeTables, step: int, first_log_rates: Floats) -> Self:
        """Set the leads of equations C1 and C2. That of the open group rests on the first step's rates."""
        stay_in_open_group = min(1 / float(death_rates(first_log_rates[-1:])[0]), LONGEST_STAY)
        lead_years = np.append((np.diff(period.starts) - 1) / 2, max(stay_in_open_group - 0.5, 0.0))
        return cls(period=period, step=step, leads=lead_years / step)

    @property
    def further_steps(self) -> int:
        """These are the steps beyond the horizon in which the youngest cohort still meets rates."""
        steps_in_groups = np.ceil(np.diff(self.period.starts) / self.step).sum()
        return int(steps_in_groups) + math.ceil(float(self.leads.max())) + 1

    def expectancy(self, log_rates: Floats) -> Floats:
        """Apply equations C1 and C2."""
        rates = death_rates(self._rates_met(log_rates))
        dying = self.period.dying(rates)
        expectancy = np.empty(rates.shape)
        expectancy[-1] = 1 / rates[-1]
        for age in reversed(range(len(dying.probability))):
            on_leaving = _later(expectancy[age + 1], self._steps_in(age))
            expectancy[age] = dying.years_per_entrant[age] + (1 - dying.probability[age]) * on_leaving
        return expectancy

    def bands(self, fan: Fan, horizon: int, levels: Sequence[int]) -> Bands:
        """Give the expectancy (age, step) with its bounds, for the first `horizon` steps of a fan of log rates."""
        expectancy = self.expectancy(fan.centre)
        whole_leads = np.rint(self.leads).astype(np.int64)
        variance = variance_along_diagonals(fan, self._diagonals(fan.centre, expectancy), horizon + whole_leads.max())
        on_entering = np.take_along_axis(variance, whole_leads[:, np.newaxis] + np.arange(horizon), axis=1)

        shifts = fan.standard_errors()[..., np.newaxis] * SHIFTS
        at_shifts = self.expectancy(fan.centre[..., np.newaxis] - shifts)[:, :horizon]
        middle = len(SHIFTS) // 2
        gain_per_shift = (at_shifts[..., middle + 1] - at_shifts[..., middle - 1]) / (2 * SHIFTS[middle + 1])
        error_as_shift = divide(np.sqrt(on_entering), gain_per_shift, 0.0)

        degrees_of_freedom = np.full(len(expectancy), fan.degrees_of_freedom)
        bounds = Bands.student(np.zeros(error_as_shift.shape), error_as_shift, degrees_of_freedom, levels)
        return bounds.map(lambda shift: _at_shift(at_shifts, shift))

    def paths(self, log_rates_by_step: Iterable[Floats], horizon: int) -> Iterator[Floats]:
        """Yield the expectancy (age, path) for each of the first `horizon` steps, from log rates (age, path)."""
        log_rates = np.stack(list(log_rates_by_step), axis=1)
        expectancy = np.empty((len(log_rates), horizon, log_rates.shape[2]))
        for first in range(0, log_rates.shape[2], PATHS_AT_ONCE):
            some = slice(first, first + PATHS_AT_ONCE)
            expectancy[..., some] = self.expectancy(log_rates[..., some])[:, :horizon]
        return iter(expectancy.swapaxes(0, 1))

    def _diagonals(self, log_rates: Floats, expectancy: Floats) -> Diagonals:
        """Differentiate equations C1 and C2. Each cell stands at the whole step in which its rate is met."""
        met = self._rates_met(log_rates)
        dying = self.period.dying(death_rates(met))
        nudged = self.period.dying(death_rates(met + NUDGE))
        closed_ages = range(len(dying.probability))
        on_leaving = np.array([_later(expectancy[age + 1], self._steps_in(age)) for age in closed_ages])
        more_years = nudged.years_per_entrant - dying.years_per_entrant
        more_dying = nudged.probability - dying.probability
        weight = np.vstack([(more_years - more_dying * on_leaving) / NUDGE, -expectancy[-1:]])
        surviving = np.vstack([1 - dying.probability, np.zeros_like(met[-1:])])

        whole_leads = np.rint(self.leads).astype(np.int64)
        on_entering = (np.arange(met.shape[1]) - whole_leads[:, np.newaxis]).clip(min=0)
        steps_from_first_age = (self.period.starts - self.period.starts[0]) / self.step + self.leads
        return Diagonals(
            weight=np.take_along_axis(weight, on_entering, axis=1),
            carried=np.take_along_axis(surviving, on_entering, axis=1),
            jumps=np.diff(np.rint(steps_from_first_age), append=0).astype(np.int64),
        )

    def _rates_met(self, log_rates: Floats) -> Floats:
        """Give the log rate that is met by those who enter each group at each step."""
        return np.array([_later(own, lead) for own, lead in zip(log_rates, self.leads, strict=True)])

    def _steps_in(self, age: int) -> float:
        return float(self.period.starts[age + 1] - self.period.starts[age]) / self.step


def _at_shift(at_shifts: Floats, shift: Floats) -> Floats:
    """Interpolate the expectancy (age, step, shift), in logs, at a `shift` that ends in (age, step)."""
    position = np.interp(shift, SHIFTS, np.arange(len(SHIFTS)))
    knot = np.minimum(position.astype(int), len(SHIFTS) - 2)
    ages, steps = np.indices(at_shifts.shape[:2])
    below = at_shifts[ages, steps, knot]
    return np.asarray(below * (at_shifts[ages, steps, knot + 1] / below) ** (position - knot))


def _later(by_step: Floats, steps: float) -> Floats:
    """Read figures (step, ...) so many steps later, in a line between whole steps. The last is held."""
    whole_steps, part = divmod(steps, 1)
    last = len(by_step) - 1
    before = np.minimum(np.arange(len(by_step)) + int(whole_steps), last)
    if part == 0:
        return by_step[before]
    return np.asarray((1 - part) * by_step[before] + part * by_step[np.minimum(before + 1, last)])
