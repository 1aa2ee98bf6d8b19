"""Applies the shares of `household_positions` to every place of a run."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from cohortcast.core.keyed_tables import NO_KEYS, concatenated, crossed
from cohortcast.core.notices import notice
from cohortcast.core.paths import PathsByRow
from cohortcast.models.ages.future_population import FuturePopulation
from cohortcast.models.place_households.tables import PlacePeople, Rows
from cohortcast.models.positions.hierarchy import POSITIONS
from cohortcast.models.positions.households import households_of, households_per_person, models_used
from cohortcast.models.positions.prediction import AreaForecast
from cohortcast.stats.arrays import Floats, Ints
from cohortcast_schemas import Notice

MOST_PERSONS_KEYS = 200_000  # Chosen: 25 steps of that many make a table of five million rows


def has_persons_by_age(people: FuturePopulation) -> bool:
    """Tell whether the places are few enough for `persons` to be given by sex and age."""
    return len(people.population.keys) * len(POSITIONS) <= MOST_PERSONS_KEYS


def persons_notices(people: FuturePopulation) -> list[Notice]:
    """Say so if `persons` is summed over sex and age."""
    if has_persons_by_age(people):
        return []
    message = (
        "With so many places, the table persons is by place and position, summed over sex and age. For those, "
        "multiply the table shares by the run's population, or give a run of fewer places."
    )
    return [notice("keys_summed", message)]


@dataclass(frozen=True)
class PositionRates:
    """Each area's shares. All the places of an area share their paths, and so their errors."""

    areas: list[AreaForecast]
    people: PlacePeople

    def people_to_balance(self, area: int) -> Floats | None:
        """Give the people (sex, age, step, path) among whom couples are balanced: all the area's places together."""
        if not self.areas[area].options.coherent:
            return None
        people = self._people_of_area(area)
        if people is None:
            return None
        return people.reshape(self.areas[area].sex_count, -1, *people.shape[1:])

    def share_paths(self, years: Ints) -> PathsByRow:
        """Give the paths of the table `shares`, an area at a time."""
        keys = concatenated([area.fit.last_shares.keys for area in self.areas])

        def of_row(row: int) -> Floats:
            area, cell = divmod(row, len(keys) // len(self.areas))
            shares = self._shares(area)
            return np.asarray(shares.reshape(-1, *shares.shape[3:])[cell])

        return PathsByRow(keys, years, of_row)

    def rows(self, area: int) -> dict[str, Rows]:
        cells = self.areas[area].fit.last_shares
        persons = Rows(crossed(NO_KEYS, "position", POSITIONS))
        if has_persons_by_age(self.people.fit):
            keys = cells.keys.only([key for key in cells.keys.keys if key in ("sex", "position", "age")])
            persons = Rows(keys, models_used(cells), cells.flags)
        household_types = crossed(NO_KEYS, "position", households_per_person(self.areas[area].options))
        return {"persons": persons, "households": Rows(household_types), "total": Rows(NO_KEYS)}

    def counts(self, area: int, people: Floats, tables: Collection[str]) -> dict[str, Floats]:
        shares = self._shares(area)
        by_sex = people.reshape(len(shares), -1, *people.shape[1:])
        by_position = np.einsum("spatd,satd->ptd", shares, by_sex)
        households = households_of(by_position, self.areas[area].options)
        counts = {"persons": by_position, "households": households, "total": households.sum(axis=0, keepdims=True)}
        if "persons" in tables and has_persons_by_age(self.people.fit):
            counts["persons"] = (shares * by_sex[:, np.newaxis]).reshape(-1, *people.shape[1:])
        return counts

    @cached_property
    def _people_of_area(self) -> Callable[[int], Floats | None]:
        return lru_cache(maxsize=1)(self.people.of_area)

    @cached_property
    def _shares(self) -> Callable[[int], Floats]:
        """This gives an area's shares as (sex, position, age, step, path), and keeps the last area's."""

        @lru_cache(maxsize=1)
        def draw(area: int) -> Floats:
            by_step = self.areas[area].share_paths(self.people_to_balance(area), area, self.people.request)
            return np.stack(list(by_step), axis=3)

        return draw
