"""Says where the people of each cell come from, a period earlier."""

from dataclasses import dataclass

import numpy as np

from cohortcast.stats.arrays import Floats, Ints

USUAL_PERIOD = 5  # Convention: the years for which the constants are stated


@dataclass(frozen=True, kw_only=True)
class Cohorts:
    """Moves arrays that end in (sex, age) on by a period. The groups are equally wide, and the last is open."""

    starts: Ints
    period: int  # in years
    mothers_sex: int | None  # the position of the women, or None if everyone counts
    mothers_ages: tuple[int, int]  # the first and the last, for children under five

    @property
    def width(self) -> int:
        return int(self.starts[1] - self.starts[0])

    @property
    def shift(self) -> int:
        """This counts the groups by which a cohort moves up, and so the groups that are born within a period."""
        return self.period // self.width

    @property
    def periods(self) -> float:
        """This is the period as a multiple of five years."""
        return self.period / USUAL_PERIOD

    def moved_up(self, people: Floats) -> Floats:
        """Give each cell its cohort's people. The open group keeps its own too, and the children have none."""
        moved = np.zeros_like(people)
        moved[..., self.shift :] = people[..., : -self.shift]
        moved[..., -1] = people[..., -self.shift - 1 :].sum(axis=-1)
        return moved

    def mothers(self, people: Floats) -> Floats:
        """Count the mothers of each group of children, as (..., 1, group). Those of the 5 to 9 are five years older."""
        women = people.sum(axis=-2) if self.mothers_sex is None else people[..., self.mothers_sex, :]
        first, last = self.mothers_ages
        counts = []
        for age in self.starts[: self.shift]:
            older_by = age // USUAL_PERIOD * USUAL_PERIOD
            counts.append(women[..., (self.starts >= first + older_by) & (self.starts <= last + older_by)].sum(axis=-1))
        return np.stack(counts, axis=-1)[..., np.newaxis, :]

    def sources(self, before: Floats, after: Floats) -> Floats:
        """Give each cell's source: its cohort at the period's start or, for children, the mothers at its end."""
        sources = self.moved_up(before)
        sources[..., : self.shift] = self.mothers(after)
        return sources
