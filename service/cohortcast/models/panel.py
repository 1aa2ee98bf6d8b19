"""One value column as a matrix, with a row for each key that is still alive and a column for each time step."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.flags import naming
from cohortcast.core.notices import notice
from cohortcast.core.tidy import YEAR, Table
from cohortcast.core.timeline import Timeline, spread
from cohortcast.stats.arrays import Bools, Floats, count_gaps, count_observed
from cohortcast_schemas import Notice

LONGEST_SILENCE = 2  # Chosen: a key with more empty steps at its end is retired in all but name
GIVEN_AWAY = "boundary_change"  # the reason for a key whose people a stated change gave to others


@dataclass(frozen=True)
class Panel:
    """The keys that have a row in the last year, and a recent value. The others are `left_out`."""

    keys: Table
    values: Floats  # (key, step), NaN where there is none
    timeline: Timeline
    left_out: Table

    @classmethod
    def of(cls, data: Data) -> Self:
        """Lay out the data's value column."""
        timeline = Timeline.of(data.table[YEAR])
        keys, values, last_years = spread(data.table, data.column, timeline)
        retired = last_years < timeline.last_year
        silent = count_observed(values[:, -1 - LONGEST_SILENCE :]) == 0
        gone = retired | silent
        reasons = np.where(retired[gone], "retired", "no_recent_values")
        left_out = keys.take(gone).beside({"last_year": last_years[gone], "reason": reasons})
        return cls(keys.take(~gone), values[~gone], timeline, left_out)

    def require_years(self, needed: int, purpose: str) -> None:
        """Refuse a selection that is too short as a whole. A short key in a longer panel gets a fallback instead."""
        found = int((~np.isnan(self.values)).any(axis=0).sum())
        if count_observed(self.values).max(initial=0) < 2:
            found = min(found, 1)  # no key has a change to learn from, however many years the keys span together
        if found < needed:
            raise Invalid(
                "too_few_years",
                f"Too few years: {purpose} needs {needed}, and {found} were found. "
                "Add years, widen from_year and to_year, or choose a simpler model.",
            )

    def flags(self) -> dict[str, Bools]:
        """Raise the flags that a key's history earns under any model."""
        observed = count_observed(self.values)
        never_changes = np.nanmin(self.values, axis=1) == np.nanmax(self.values, axis=1)
        return {
            "gap": count_gaps(self.values) > 0,
            "last_year_missing": np.isnan(self.values[:, -1]),
            "constant_series": (observed > 1) & never_changes,
            "borrowed_variance": observed == 1,
        }

    def notices(self) -> list[Notice]:
        """Warn of the keys that were left out, unless a stated boundary change explains them."""
        unexplained = self.left_out["reason"] != GIVEN_AWAY
        if not unexplained.any():
            return []
        message = (
            f"Keys with no row in {self.timeline.last_year}, or no value in the last {LONGEST_SILENCE + 1} steps, "
            "get no forecast and are in no sum. The diagnostics table left_out lists them."
        )
        return [notice("left_out", message + naming(self.left_out, unexplained))]
