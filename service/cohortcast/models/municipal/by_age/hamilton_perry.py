"""Hamilton and Perry's (1962) method: each place repeats its own last ratios of cells to their sources."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortcast.models.municipal.by_age.cohorts import Cohorts
from cohortcast.models.municipal.by_age.history import History
from cohortcast.stats.arrays import Floats, divide


@dataclass(frozen=True, kw_only=True)
class HamiltonPerry:
    """Holds the cohort-change ratios and, for the children, the child-woman ratios."""

    ratio: Floats  # (place, sex, age)

    @classmethod
    def fit(cls, history: History) -> Self:
        """Measure the last period. A place that lacks it has the area's ratios, and an empty cohort's is 1."""
        end = int(history.period_ends()[-1])
        before = history.people[..., end - history.period_steps]
        after = history.people[..., end]
        has_both_ends = (before.sum(axis=(1, 2)) > 0) & (after.sum(axis=(1, 2)) > 0)
        sources = history.cohorts.sources(before, after)
        of_area = divide(after[has_both_ends].sum(axis=0), sources[has_both_ends].sum(axis=0), 1.0)

        ratio = divide(after, sources, 1.0)
        born = slice(history.cohorts.shift)
        ratio[..., born] = np.where(sources[..., born] > 0, ratio[..., born], of_area[:, born])
        ratio[~has_both_ends] = of_area
        return cls(ratio=ratio)

    def periods(self, base: Floats, cohorts: Cohorts) -> Iterator[Floats]:
        """Yield the cells at the end of each period to come."""
        people = base
        born = slice(cohorts.shift)
        while True:
            people = cohorts.moved_up(people) * self.ratio
            people[..., born] = cohorts.mothers(people) * self.ratio[..., born]
            yield people
