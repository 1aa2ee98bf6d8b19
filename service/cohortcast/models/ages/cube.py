"""A table by age as an array of populations, ages and years."""

from dataclasses import dataclass
from typing import Self, get_args

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import YEAR, Table
from cohortcast.models.base import Data
from cohortcast.models.panel import Timeline, spread
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.life_table import Sex


def sex_named(label: object) -> Sex | None:
    """Uploads give the sexes these names. Any other label is a population of unknown sex."""
    return next((sex for sex in get_args(Sex) if sex == label), None)


@dataclass(frozen=True)
class Cube:
    """A population is one combination of the keys other than age."""

    table: Table
    populations: Table  # has no columns, and so no length, if age is the only key
    groups: AgeGroups
    timeline: Timeline
    population_of_key: Ints
    group_of_key: Ints

    @classmethod
    def of(cls, data: Data, what: str = "the series") -> Self:
        table = data.table
        if "age" not in table.keys:
            raise Invalid(
                "missing_column",
                f"The model needs the key age, and {what} has the keys: {listing(table.keys)}. "
                "Upload it with rename=COLUMN:age.",
            )
        heads = table.take(np.append(table.key_starts()[1:], len(table)) - 1)
        groups = AgeGroups.of(heads["age"], data.open_age)
        others = heads.only([name for name in (*table.keys, *table.labels) if name != "age"])
        numbers = others.key_numbers() if others.keys else np.zeros(len(heads), dtype=np.int64)
        populations = others.take(others.key_starts())
        describing = [name for name in others.labels if (populations[name][numbers] == others[name]).all()]
        position = {label: position for position, label in enumerate(groups.labels)}
        return cls(
            table,
            populations.only([*others.keys, *describing]),
            groups,
            Timeline.of(table[YEAR]),
            numbers,
            np.array([position[label] for label in heads["age"]]),
        )

    def __len__(self) -> int:
        return int(self.population_of_key[-1]) + 1

    def values(self, column: str) -> Floats:
        cube = np.full((len(self), len(self.groups), len(self.timeline.years)), np.nan)
        cube[self.population_of_key, self.group_of_key] = spread(self.table, column, self.timeline)[1]
        return cube

    @property
    def last_years(self) -> Ints:
        """Of each population's rows."""
        last = np.zeros(len(self), dtype=np.int64)
        np.maximum.at(last, self.population_of_key[self.table.key_numbers()], self.table[YEAR])
        return last
