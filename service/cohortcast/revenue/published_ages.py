"""Gives the ages of a run's places as an edition publishes them.

An override turns a place's total into total * factor + fixed. In the central path and in every draw, a cell becomes

    cell * factor + fixed * cell / total

So the ages add up to the published total, and keep their proportions. They stay uncertain where the total is fixed.
A place in which the model has nobody takes the proportions of the whole area.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.flags import joined
from cohortcast.core.forecast_tables import FORECAST
from cohortcast.core.tidy import FLAGS, YEAR, Table, TableSource
from cohortcast.models.cohort import indicators
from cohortcast.revenue.published_places import PublishedPlaces
from cohortcast.stats.arrays import Bools, Floats, Ints, divide
from cohortcast.stats.intervals import Bands
from cohortcast_schemas import MunicipalCohortOptions

POPULATION = "population"
INDICATORS = "indicators"
ROWS_AT_ONCE = 100_000  # Chosen: of a stored table; they take some 50 MB while they are decoded


class AgeTables(NamedTuple):
    """Holds the tables that break the places down, under their names."""

    population: Table
    indicators: Table


@dataclass(frozen=True, kw_only=True)
class PublishedAges:
    """Holds the model's cells, and applies an edition's overrides to one place at a time."""

    places: PublishedPlaces
    modelled: Floats  # (place, sex, age, step), as the run stored them

    @classmethod
    def of(cls, places: PublishedPlaces, population: TableSource) -> Self:
        """Read the central figures of the run's table `population`, some places at a time."""
        grid = places.overlay.grid
        codes = list(grid.row_of)
        groups = places.forecaster.fit.groups
        places_at_once = max(ROWS_AT_ONCE * len(codes) // population.row_count, 1)
        figures = []
        for start in range(0, len(codes), places_at_once):
            rows = population.matching({population.keys[0]: codes[start : start + places_at_once]})
            figures.append(rows[FORECAST])
        modelled = np.concatenate(figures).reshape(len(codes), -1, len(groups), len(grid.years))
        return cls(places=places, modelled=modelled)

    @property
    def groups(self) -> AgeGroups:
        groups: AgeGroups = self.places.forecaster.fit.groups
        return groups

    def central(self, place: int) -> Floats:
        """Give a place's published (sex, age, step)."""
        return self._overridden(place, self.modelled[place, ..., np.newaxis])[..., 0]

    def draws(self, places: Ints, steps: int) -> Iterator[Floats]:
        """Yield the published (sex, age, step, draw) of each of these places, for the first so many steps."""
        paths = self.places.forecaster.paths(POPULATION, steps, self.places.draw_count)
        sex_count, age_count = self.modelled.shape[1:3]
        cells = np.arange(sex_count * age_count)
        for place in places.tolist():
            drawn = paths.draws(place * len(cells) + cells)
            yield self._overridden(place, drawn.reshape(sex_count, age_count, steps, -1))

    def on_tables(self, modelled: AgeTables) -> AgeTables:
        """Give the published tables. The rows that no override touches stay as they are."""
        overlay = self.places.overlay
        altered = np.flatnonzero(overlay.is_altered.any(axis=1))
        population = _Revision(modelled.population, self.places)
        found = _Revision(modelled.indicators, self.places)
        is_ratio = np.isin(found.table["indicator"][found.rows_of(0)[:, 0]], list(indicators.UNITS))
        for place, draws in zip(altered.tolist(), self.draws(altered, len(self.places.years)), strict=True):
            paths = np.concatenate([self.central(place)[..., np.newaxis], draws], axis=3)
            is_fixed = overlay.factor[place] == 0
            population.scale(place, overlay.factor[place])
            population.replace(place, paths.reshape(-1, *paths.shape[2:]), is_fixed)

            # Scaling moves no ratio, unless it fills an empty place or empties one.
            is_filled_or_emptied = is_fixed & (self.places.borrows_ages[place] | (overlay.fixed[place] == 0))
            found.scale(place, np.where(is_ratio[:, np.newaxis], 1.0, overlay.factor[place]))
            is_replaced = np.where(is_ratio[:, np.newaxis], is_filled_or_emptied, is_fixed)
            found.replace(place, self._indicators(paths), is_replaced)
        return AgeTables(population=population.finished(), indicators=found.finished())

    def _overridden(self, place: int, cells: Floats) -> Floats:
        """Apply the overrides to one place's (sex, age, step, path)."""
        overlay = self.places.overlay
        steps = cells.shape[2]
        if not overlay.is_altered[place, :steps].any():
            return cells
        factor = overlay.factor[place, :steps, np.newaxis]
        fixed = overlay.fixed[place, :steps, np.newaxis]
        central_shares = _shares(self.modelled[place], otherwise=self._area_shares)
        shares = _shares(cells, otherwise=central_shares[..., :steps, np.newaxis])
        return np.where(factor == 0, 0.0, cells * factor) + fixed * shares

    @cached_property
    def _area_shares(self) -> Floats:
        """These are (sex, age, step). If there is nobody anywhere, the cells share alike."""
        area = np.nansum(self.modelled, axis=0)
        return _shares(area, otherwise=np.full(area.shape, 1 / area[..., 0].size))

    def _indicators(self, paths: Floats) -> Floats:
        """Turn (sex, age, step, path) into (indicator, step, path)."""
        options = self.places.request.options
        assert isinstance(options, MunicipalCohortOptions)
        found = indicators.indicators(paths.reshape(*paths.shape[:2], -1), self.groups, options)
        return np.array(list(found.values())).reshape(-1, *paths.shape[2:])


def _shares(cells: Floats, otherwise: Floats) -> Floats:
    """Divide (sex, age, ...) by their total, where that is a number above 0."""
    total = cells.sum(axis=(0, 1))
    return np.where(np.isfinite(total) & (total > 0), divide(cells, total), otherwise)


class _Revision:
    """Holds a copy of a table's figures while they are revised. Each place has the same number of rows, in a block."""

    def __init__(self, table: Table, places: PublishedPlaces) -> None:
        self.table = table
        self.places = places
        self.levels = places.request.levels
        names = [FORECAST, *(f"{side}_{level}" for level in self.levels for side in ("lower", "upper"))]
        self.figures = {name: table[name].copy() for name in names}

    def rows_of(self, place: int) -> Ints:
        """Give the positions of a place's rows, as (key, step)."""
        place_count, steps = self.places.overlay.grid.shape
        rows_per_place = len(self.table) // place_count
        return place * rows_per_place + np.arange(rows_per_place).reshape(-1, steps)

    def scale(self, place: int, factors: Floats) -> None:
        """Multiply a place's figures and their bounds."""
        rows = self.rows_of(place)
        for column in self.figures.values():
            column[rows] *= factors

    def replace(self, place: int, paths: Floats, is_replaced: Bools) -> None:
        """Take some of a place's figures and their bounds from its `paths` (key, step, path)."""
        rows = self.rows_of(place)
        is_replaced = np.broadcast_to(is_replaced, rows.shape)
        rows = rows[is_replaced]
        bands = Bands.from_draws(paths[is_replaced][:, 0], paths[is_replaced][:, 1:], self.levels)
        self.figures[FORECAST][rows] = bands.centre
        for level, lower, upper in zip(self.levels, bands.lower, bands.upper, strict=True):
            self.figures[f"lower_{level}"][rows] = lower
            self.figures[f"upper_{level}"][rows] = upper

    def finished(self) -> Table:
        """Give the revised table, with the flags that the overrides raise on its places."""
        grid = self.places.overlay.grid
        place_of_row = np.arange(len(grid.row_of)).repeat(len(self.table) // len(grid.row_of))
        step_of_row = np.searchsorted(grid.years, self.table[YEAR])
        by_place = {**self.places.overlay.flags, "ages_borrowed": self.places.borrows_ages}
        raised = {code: mask[place_of_row, step_of_row] for code, mask in by_place.items()}
        return self.table.with_columns({**self.figures, FLAGS: joined(raised, self.table[FLAGS])})
