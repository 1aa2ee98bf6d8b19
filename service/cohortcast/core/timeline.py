"""The years of a series, and its values laid out over them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cohortcast.core.errors import Invalid
from cohortcast.core.fits import Record
from cohortcast.core.keyed_tables import keys_of
from cohortcast.core.tidy import YEAR, Table, year_step
from cohortcast.stats.arrays import Floats, Ints

MOST_STEPS = 1_000  # Chosen: a longer span is a mistyped year
MOST_CELLS = 50_000_000  # Chosen: one matrix then takes 400 MB


@dataclass(frozen=True)
class Timeline(Record):
    """Evenly spaced years."""

    first_year: int
    last_year: int
    step: int

    @classmethod
    def of(cls, years: Ints) -> "Timeline":
        """Span these years with the largest step on which they all lie."""
        return Timeline(int(years.min()), int(years.max()), year_step(years))

    @property
    def years(self) -> Ints:
        return np.arange(self.first_year, self.last_year + 1, self.step)

    def future(self, horizon: int) -> Ints:
        """Give the years of the steps after the last."""
        return self.last_year + self.step * np.arange(1, horizon + 1)


class Spread(NamedTuple):
    """One column as a matrix."""

    keys: Table  # with their latest labels
    values: Floats  # (key, step), NaN where there is none
    last_years: Ints  # of each key's last row


def spread(table: Table, column: str, timeline: Timeline) -> Spread:
    """Lay a column out with a row for each key and a column for each step."""
    key_numbers = table.key_numbers()
    key_count = int(key_numbers[-1]) + 1
    step_count = len(timeline.years)
    if step_count > MOST_STEPS or key_count * step_count > MOST_CELLS:
        raise Invalid(
            "too_many_years",
            f"{timeline.first_year} to {timeline.last_year} is {step_count:,} steps for {key_count:,} keys; the limits "
            f"are {MOST_STEPS:,} steps and {MOST_CELLS:,} cells. Look for a mistyped year, or set from_year.",
        )
    steps = (table[YEAR] - timeline.first_year) // timeline.step
    values = np.full((key_count, step_count), np.nan)
    values[key_numbers, steps] = table[column]
    latest = table.take(np.flatnonzero(np.diff(key_numbers, append=key_count)))
    return Spread(keys=keys_of(latest), values=values, last_years=latest[YEAR])
