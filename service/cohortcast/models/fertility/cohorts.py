"""Completed cohort fertility: the children that the women born in one year have in all.

A row's year Y is the one in which its cohort is at the last age, so the table has the years of every other. With n the
width of an age group, and lag(x) the years from the middle of the group x to that of the last:

    completed(Y) = sum over x of n f(x, Y - lag(x))

f is observed up to the series' last year and forecast after it, and follows a line between two steps.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.flags import joined
from cohortcast.core.forecast_tables import forecast_table
from cohortcast.core.tidy import FLAGS, YEAR, Table
from cohortcast.stats.arrays import Bools, Floats, Ints
from cohortcast.stats.intervals import Bands
from cohortcast.stats.smoothing import interpolate_rows

YEAR_OF_BIRTH = "year_of_birth"
LARGEST_SHARE_LACKING = 0.01  # Chosen: of the TFR; a guess at so little is out by under 0.02 children


@dataclass(frozen=True)
class Diagonals:
    """Says which rates each cohort lives through."""

    weights: Floats  # (steps before the cohort's last, age): the years for which that rate applies

    @classmethod
    def of(cls, groups: AgeGroups, step: int) -> Self:
        """Lay the diagonals over these age groups, in steps of so many years."""
        lags = (groups.middles[-1] - groups.middles) / step
        steps_back = np.arange(np.ceil(lags[0]) + 1)
        nearness = 1 - np.abs(steps_back[:, np.newaxis] - lags)
        return cls(weights=nearness.clip(0) * groups.widths)

    @property
    def span(self) -> int:
        """This counts the steps that one cohort's childbearing touches."""
        return len(self.weights)

    def sums(self, rates: Floats) -> Floats:
        """Sum rates (age, step) for the cohort that ends in each step. Steps before the first count as 0."""
        steps = rates.shape[1]
        sums = np.zeros(steps)
        for lag, weights in enumerate(self.weights[:steps]):
            sums[lag:] += weights @ rates[:, : steps - lag]
        return sums

    def observed(self, rates: Floats) -> Floats:
        """Give the completed fertility (step,) of past cohorts, or NaN for one that lacks more than a trifle."""
        history = _FilledHistory.of(rates, steps_before=self.span)
        completed = self.sums(history.rates)
        guessed = self.sums(history.rates * history.is_missing)
        return np.where(guessed > LARGEST_SHARE_LACKING * completed, np.nan, completed)[self.span :]


@dataclass(frozen=True, kw_only=True)
class _FilledHistory:
    """Past rates with no gap. All are (age, step)."""

    rates: Floats
    is_missing: Bools
    is_before_data: Bools  # missing, with no earlier rate of that age to interpolate from

    @classmethod
    def of(cls, observed: Floats, steps_before: int) -> Self:
        """Put some empty steps before the observed rates, and fill them and every gap from the nearest years."""
        padded = np.pad(observed, ((0, 0), (steps_before, 0)), constant_values=np.nan)
        is_missing = np.isnan(padded)
        return cls(
            rates=np.nan_to_num(interpolate_rows(padded)),
            is_missing=is_missing,
            is_before_data=np.logical_and.accumulate(is_missing, axis=1),
        )


@dataclass(frozen=True, kw_only=True)
class LivingCohorts:
    """One population's cohorts that end in the forecast's steps. The arrays have an entry for each of the next span."""

    diagonals: Diagonals
    born_so_far: Floats  # children per woman, by the series' last year
    is_incomplete: Bools  # too much of that lies before the data
    is_filled: Bools  # some of it was taken from the nearest years
    years_since_birth: int  # in a cohort's last year

    @classmethod
    def of(cls, past_rates: Floats, groups: AgeGroups, step: int, period_years: int) -> Self:
        """Sum the observed rates (age, step), which reach to the series' last year."""
        diagonals = Diagonals.of(groups, step)
        history = _FilledHistory.of(past_rates, steps_before=diagonals.span)

        def so_far(rates: Floats) -> Floats:
            return diagonals.sums(np.pad(rates, ((0, 0), (0, diagonals.span))))[-diagonals.span :]

        last_tfr = groups.widths @ history.rates[:, -1]
        is_incomplete = so_far(history.rates * history.is_before_data) > LARGEST_SHARE_LACKING * last_tfr
        # A period is named by its first year, and its rates belong to its middle.
        years_since_birth = groups.middles[-1] - period_years / 2
        return cls(
            diagonals=diagonals,
            born_so_far=so_far(history.rates),
            is_incomplete=is_incomplete,
            is_filled=(so_far(history.rates * history.is_missing) > 0) & ~is_incomplete,
            years_since_birth=int(np.ceil(years_since_birth)),
        )

    def table(self, key: Table, years: Ints, bands: Bands, model: str) -> Table:
        """Lay the bounds out, with each cohort's year of birth and what it lacks."""
        table = forecast_table(key, years, bands, model)
        flags = {
            "cohort_incomplete": _for_steps(self.is_incomplete, len(years)),
            "cohort_filled": _for_steps(self.is_filled, len(years)),
        }
        # An incomplete cohort is null on purpose, which is no overflow.
        raised = np.where(flags["cohort_incomplete"], "", table[FLAGS])
        table = table.with_columns({YEAR_OF_BIRTH: years - self.years_since_birth, FLAGS: joined(flags, raised)})
        return table.only(_with_birth_after_year(table.columns))


class RunningSums:
    """Follows the living cohorts along sample paths, a step at a time."""

    def __init__(self, cohorts: LivingCohorts) -> None:
        self._weights = cohorts.diagonals.weights
        self._born = np.where(cohorts.is_incomplete, np.nan, cohorts.born_so_far)[:, np.newaxis]

    def advance(self, rates: Floats) -> Floats:
        """Add the next step's rates (age, path), and give the paths of the cohort that ends in it."""
        born = self._born + self._weights @ rates
        self._born = np.pad(born[1:], ((0, 1), (0, 0)))
        return np.asarray(born[0])


def _for_steps(mask: Bools, steps: int) -> Bools:
    """Cut or lengthen a mask of the living cohorts. Later ones have no past, and so lack nothing."""
    return np.pad(mask, (0, steps))[:steps]


def _with_birth_after_year(columns: Sequence[str]) -> list[str]:
    ordered = [name for name in columns if name != YEAR_OF_BIRTH]
    ordered.insert(ordered.index(YEAR) + 1, YEAR_OF_BIRTH)
    return ordered
