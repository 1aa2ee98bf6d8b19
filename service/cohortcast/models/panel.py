"""One value column as a matrix: a row for each key, a column for each time step."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortcast.core.errors import Invalid
from cohortcast.core.flags import naming
from cohortcast.core.tidy import YEAR, Table, year_step
from cohortcast.models.base import Data, Tables
from cohortcast.models.results import keys_of
from cohortcast.stats.arrays import Bools, Floats, Ints, count_gaps, count_observed
from cohortcast_schemas import Notice

LONGEST_SILENCE = 2  # steps; a key with more empty ones at its end is retired in all but name
GIVEN_AWAY = "boundary_change"  # the reason for a key whose people a stated change gave to others
MOST_STEPS = 1_000
MOST_CELLS = 50_000_000


@dataclass(frozen=True)
class Timeline:
    first_year: int
    last_year: int
    step: int

    @classmethod
    def of(cls, years: Ints) -> Self:
        return cls(int(years.min()), int(years.max()), year_step(years))

    @classmethod
    def stored_in(cls, parameters: Tables) -> Self:
        return cls(*(int(parameters["timeline"][name][0]) for name in ("first_year", "last_year", "step")))

    def table(self) -> Table:
        return Table.of({"first_year": [self.first_year], "last_year": [self.last_year], "step": [self.step]})

    @property
    def years(self) -> Ints:
        return np.arange(self.first_year, self.last_year + 1, self.step)

    def future(self, horizon: int) -> Ints:
        return self.last_year + self.step * np.arange(1, horizon + 1)


def spread(table: Table, column: str, timeline: Timeline) -> tuple[Table, Floats, Ints]:
    """Each key with its latest labels, the matrix of its values, and the year of its last row."""
    numbers, steps = table.key_numbers(), len(timeline.years)
    count = int(numbers[-1]) + 1
    if steps > MOST_STEPS or count * steps > MOST_CELLS:
        raise Invalid(
            "too_many_years",
            f"{timeline.first_year} to {timeline.last_year} is {steps:,} steps for {count:,} keys; the limits "
            f"are {MOST_STEPS:,} steps and {MOST_CELLS:,} cells. Look for a mistyped year, or set from_year.",
        )
    values = np.full((count, steps), np.nan)
    values[numbers, (table[YEAR] - timeline.first_year) // timeline.step] = table[column]
    latest = table.take(np.flatnonzero(np.diff(numbers, append=count)))
    return keys_of(latest), values, latest[YEAR]


@dataclass(frozen=True)
class Panel:
    """The keys that have a row in the last year, and a recent value. The others are `left_out`."""

    keys: Table
    values: Floats
    timeline: Timeline
    left_out: Table

    @classmethod
    def of(cls, data: Data) -> Self:
        assert data.value is not None
        timeline = Timeline.of(data.table[YEAR])
        keys, values, last_year = spread(data.table, data.value, timeline)
        retired = last_year < timeline.last_year
        gone = retired | (count_observed(values[:, -1 - LONGEST_SILENCE :]) == 0)
        reasons = {"last_year": last_year[gone], "reason": np.where(retired[gone], "retired", "no_recent_values")}
        return cls(keys.take(~gone), values[~gone], timeline, keys.take(gone).beside(reasons))

    def require_years(self, needed: int, purpose: str) -> None:
        """Refuse a selection that is too short as a whole. A short key in a longer panel gets a fallback."""
        found = int((~np.isnan(self.values)).any(axis=0).sum())
        if count_observed(self.values).max() < 2:
            found = 1
        if found < needed:
            raise Invalid(
                "too_few_years",
                f"Too few years: {purpose} needs {needed}, and {found} were found. "
                "Add years, widen from_year and to_year, or choose a simpler model.",
            )

    def flags(self) -> dict[str, Bools]:
        observed = count_observed(self.values)
        return {
            "gap": count_gaps(self.values) > 0,
            "last_year_missing": np.isnan(self.values[:, -1]),
            "constant_series": (observed > 1) & (np.nanmin(self.values, 1) == np.nanmax(self.values, 1)),
            "borrowed_variance": observed == 1,
        }

    def notices(self) -> list[Notice]:
        unexplained = self.left_out["reason"] != GIVEN_AWAY
        if not unexplained.any():
            return []
        message = (
            f"Keys with no row in {self.timeline.last_year}, or no value in the last {LONGEST_SILENCE + 1} steps, "
            "get no forecast and are in no sum. The diagnostics table left_out lists them."
        )
        return [Notice(code="left_out", message=message + naming(self.left_out, unexplained))]
