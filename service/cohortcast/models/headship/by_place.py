"""Applies the proportions of `headship` to every place of a run."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from cohortcast.core.keyed_tables import key_count, key_tuples
from cohortcast.core.paths import Paths
from cohortcast.models.ages.future_population import FuturePopulation
from cohortcast.models.headship.categories import Cell, Layout
from cohortcast.models.headship.parameters import HeadshipEstimates
from cohortcast.models.headship.people import AREA_KEYS, areas_of, people_of_areas, table_of_keys
from cohortcast.models.place_households.tables import Rows
from cohortcast.stats.arrays import Floats
from cohortcast.stats.fan import DRAWS
from cohortcast_schemas import HeadshipOptions

HOUSEHOLDS = "households"

# For each of a table's keys within one place, the rows of the series that are summed into it.
Parts = dict[tuple[str, ...], list[int]]


@dataclass(frozen=True, kw_only=True)
class HeadshipRates:
    """Each area's proportions. All the places of an area share their paths, and so their errors."""

    estimates: HeadshipEstimates
    people: FuturePopulation
    options: HeadshipOptions
    proportions: Paths

    def rows(self, area: int) -> dict[str, Rows]:
        parts = self._parts(area)
        tables = {name: Rows(table_of_keys(keys, list(parts[name]))) for name, keys in self._keys_by_table.items()}
        heads = self.estimates.take(np.concatenate(list(parts[HOUSEHOLDS].values())))
        return tables | {HOUSEHOLDS: Rows(tables[HOUSEHOLDS].keys, heads.model_used, heads.flags)}

    def counts(self, area: int, people: Floats, tables: Collection[str]) -> dict[str, Floats]:
        households: dict[int, Floats] = {}
        for cell, proportions in zip(self._cells_by_area[area], self._drawn(area), strict=True):
            households |= self._layout.households(cell, proportions, people[cell.people_row % len(people)])
        parts = self._parts(area)
        return {
            name: np.array([sum(households[row] for row in rows) for rows in parts[name].values()]) for name in tables
        }

    @cached_property
    def _layout(self) -> Layout:
        return Layout.of(self.estimates.keys, people_of_areas(self.estimates.keys, self.people), self.options)

    @cached_property
    def _keys_by_table(self) -> dict[str, Sequence[str]]:
        """These are the keys that each table has within one place."""
        tables = {HOUSEHOLDS: self.estimates.keys.keys, **self._layout.keys_of_sums()}
        return {name: [key for key in keys if key not in AREA_KEYS] for name, keys in tables.items()}

    @cached_property
    def _cells_by_area(self) -> list[list[Cell]]:
        by_area: list[list[Cell]] = [[] for _ in range(key_count(areas_of(self.estimates.keys)))]
        cell_count = len(self.people.cells_of_a_place)
        for cell in self._layout.cells:
            by_area[cell.people_row // cell_count].append(cell)
        return by_area

    def _parts(self, area: int) -> dict[str, Parts]:
        layout = self._layout
        rows = [
            row
            for cell in self._cells_by_area[area]
            for name, row in cell.series_rows.items()
            if layout.categories[name].household
        ]
        series = layout.series.take(np.array(rows))
        parts: dict[str, Parts] = {name: {} for name in self._keys_by_table}
        for name, keys in self._keys_by_table.items():
            for row, key in zip(rows, key_tuples(series, keys), strict=True):
                parts[name].setdefault(key, []).append(row)
        return parts

    @cached_property
    def _drawn(self) -> Callable[[int], list[Floats]]:
        """This gives an area's proportions, as (category, step, path) for each cell, and keeps the last area's."""

        @lru_cache(maxsize=1)
        def draw(area: int) -> list[Floats]:
            rows_by_cell = [np.array(list(cell.series_rows.values())) for cell in self._cells_by_area[area]]
            return [self.proportions.of_keys(rows)[..., : 1 + DRAWS].copy() for rows in rows_by_cell]

        return draw
