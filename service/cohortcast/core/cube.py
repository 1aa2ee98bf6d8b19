"""A table by age as an array of populations, ages and years."""

from dataclasses import dataclass, replace
from typing import Self, get_args

import numpy as np

from cohortcast.core.age_cells import figure_columns
from cohortcast.core.age_labels import OPEN_GROUP, parse_age, standard_age
from cohortcast.core.age_layouts import in_shared_ages, intervals_of
from cohortcast.core.ages import AgeGroups
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.open_groups import with_open_group_placed
from cohortcast.core.tidy import YEAR, Table, row_order, texts
from cohortcast.core.timeline import Timeline, spread
from cohortcast.core.unknown_ages import with_unknown_ages_spread
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.life_table import Sex
from cohortcast_schemas import Notice

OLDEST_AGE = 150  # Chosen: above the end of any life table


def sex_named(label: object) -> Sex | None:
    """Recognise the names that reading gives the sexes. Any other label is a population of unknown sex."""
    for sex in get_args(Sex):
        if sex == label:
            return sex  # type: ignore[no-any-return]
    return None


def with_settled_ages(data: Data, what: str, within: AgeGroups | None = None) -> Data:
    """Give the data with known ages alone, in one set of groups. Their warnings are then those of this step."""
    data = replace(data, table=_in_standard_ages(data.table), warnings=())
    if data.value is not None and data.quantity.kind == "unknown":
        # A model of rates says that they are rates, and every other model by age counts people.
        data = data.taken_as("count")
    _refuse_codes_as_ages(data.table, what)
    data = with_unknown_ages_spread(data, what)
    return in_shared_ages(data, what, () if within is None else intervals_of(within))


def _refuse_codes_as_ages(table: Table, what: str) -> None:
    """Refuse figures at an age such as 999, which is the total to some offices and the unknown age to others."""
    codes = [label for label in set(table.first_rows()["age"]) if label.isdigit() and int(label) > OLDEST_AGE]
    for code in sorted(codes):
        rows = table.matching({"age": [code]})
        if any(np.nan_to_num(rows[name]).any() for name in figure_columns(rows)):
            raise Invalid(
                "unreadable_age",
                f"In {what}, the age {code} must be a code. Upload it again with recode=age:{code}:unknown if those "
                f"are of unknown age, or with recode=age:{code}:total if they are all ages together.",
            )


def _oldest_start(table: Table) -> int:
    """Give the highest age at which any row's group starts."""
    return max((span.first for label in set(table.first_rows()["age"]) if (span := parse_age(label))), default=0)


def _in_standard_ages(table: Table) -> Table:
    """Respell the ages of a series that was stored before they could be read."""
    labels = set(table.first_rows()["age"])
    standard = {label: standard_age(label) or label for label in labels}
    if all(label == age != OPEN_GROUP for label, age in standard.items()):
        return table
    respelt = table.with_columns({"age": texts(standard[label] for label in table["age"])})
    placed = with_open_group_placed(respelt)
    return placed.take(row_order(placed))


@dataclass(frozen=True)
class Cube:
    """A table laid out by population, which is one combination of the keys other than age."""

    table: Table
    populations: Table  # has no columns, and so no length, if age is the only key
    groups: AgeGroups
    timeline: Timeline
    population_of_key: Ints
    group_of_key: Ints
    warnings: tuple[Notice, ...] = ()  # what was done to the ages, which whoever uses the figures must pass on
    is_top_summed: bool = False  # whether the top group was made by summing older ones

    @classmethod
    def of(cls, data: Data, what: str = "the series", within: AgeGroups | None = None) -> Self:
        """Lay the data out, in age groups that all years and populations share, and that split none of `within`.

        `what` names the data in a refusal or a warning.
        """
        if "age" not in data.table.keys:
            raise Invalid(
                "missing_column",
                f"The model needs the key age, and {what} has the keys: {listing(data.table.keys)}. "
                "Upload it with rename=COLUMN:age.",
            )
        oldest_start = _oldest_start(data.table)
        data = with_settled_ages(data, what, within)
        table = data.table
        keys = table.last_rows()
        groups = AgeGroups.of(keys["age"], data.open_age)
        group_named = {label: position for position, label in enumerate(groups.labels)}

        without_age = keys.only([name for name in (*table.keys, *table.labels) if name != "age"])
        population_of_key = np.zeros(len(keys), dtype=np.int64)
        if without_age.keys:
            population_of_key = without_age.key_numbers()
        populations = without_age.first_rows()
        # A label that differs between ages describes the age, and not the population.
        labels = [
            name for name in without_age.labels if (populations[name][population_of_key] == without_age[name]).all()
        ]
        return cls(
            table=table,
            populations=populations.only([*without_age.keys, *labels]),
            groups=groups,
            timeline=Timeline.of(table[YEAR]),
            population_of_key=population_of_key,
            group_of_key=np.array([group_named[label] for label in keys["age"]]),
            warnings=tuple(data.warnings),
            is_top_summed=bool(groups.starts[-1] < oldest_start),
        )

    def __len__(self) -> int:
        return int(self.population_of_key[-1]) + 1

    def values(self, column: str) -> Floats:
        """Give a column as (population, age, year), with NaN where it has no value."""
        cube = np.full((len(self), len(self.groups), len(self.timeline.years)), np.nan)
        cube[self.population_of_key, self.group_of_key] = spread(self.table, column, self.timeline).values
        return cube

    @property
    def key_positions(self) -> Ints:
        """This is (population, age): the position of each among the table's keys, or -1."""
        positions = np.full((len(self), len(self.groups)), -1)
        positions[self.population_of_key, self.group_of_key] = np.arange(len(self.group_of_key))
        return positions

    @property
    def last_years(self) -> Ints:
        """This is the year of each population's last row."""
        last = np.zeros(len(self), dtype=np.int64)
        np.maximum.at(last, self.population_of_key[self.table.key_numbers()], self.table[YEAR])
        return last
