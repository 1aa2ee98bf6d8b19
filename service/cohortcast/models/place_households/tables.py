"""Multiplies rates by each place's people, path by path. One place's paths, and one area's, are held at a time."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from cohortcast.core.fits import Texts
from cohortcast.core.forecast_tables import TableDescription, forecast_table
from cohortcast.core.keyed_tables import NO_KEYS, concatenated, key_count
from cohortcast.core.paths import Paths, PathsByRow
from cohortcast.core.tidy import Table, row_order
from cohortcast.models.ages.future_population import NO_AREA, POPULATION, FuturePopulation
from cohortcast.models.base import ForecastRequest
from cohortcast.models.descriptions import table_of_counts
from cohortcast.models.municipal.sums import MODEL_USED, parents_of
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.fan import DRAWS
from cohortcast.stats.intervals import Bands
from cohortcast_schemas import Quantity

TOTAL = "total"  # each place's households
PARENTS = "parents"
ALL_PLACES = "all_places"
SUMS = (PARENTS, ALL_PLACES)


class Rows(NamedTuple):
    """The rows that one place has in a table."""

    keys: Table  # beside those of the place
    model_used: Texts | str = MODEL_USED
    flags: Texts | str = ""


class Rates(Protocol):
    """A model's forecast of each area's rates."""

    def rows(self, area: int) -> dict[str, Rows]:
        """Describe the tables of counts, for a place in this area."""

    def counts(self, area: int, people: Floats, tables: Collection[str]) -> dict[str, Floats]:
        """Turn a place's people (sex and age, step, path) into at least these tables, each as (row, step, path)."""


def describe_sums(households: Quantity) -> dict[str, TableDescription]:
    """Describe the tables that sum the places."""
    return {
        PARENTS: table_of_counts("Households by parent", "Households", households, "households"),
        ALL_PLACES: table_of_counts(
            "Households in all places", "Households", households, "households", is_headline=True
        ),
    }


@dataclass(frozen=True)
class PlacePeople:
    """Draws the people of one place at a time, in the model's sexes and ages."""

    fit: FuturePopulation
    request: ForecastRequest

    @property
    def places(self) -> Table:
        assert self.fit.population_places is not None
        return self.fit.population_places.keys

    @property
    def area(self) -> Ints:
        assert self.fit.population_places is not None
        return self.fit.population_places.area

    @property
    def years(self) -> Ints:
        return self.fit.population.year[: self.request.horizon]

    def of_place(self, place: int) -> Floats:
        """Give (sex and age, step, path). Path 0 is the central one. In observed years, all are alike."""
        cell_count = len(self.fit.population.keys) // len(self.places)
        cells = slice(place * cell_count, (place + 1) * cell_count)
        return self.fit.paths_of(cells, self._drawn, len(self.years), DRAWS)

    def of_area(self, area: int) -> Floats | None:
        """Sum the places that take this area's rates, if any does."""
        places = np.flatnonzero(self.area == area).tolist()
        if not places:
            return None
        return np.asarray(sum(self.of_place(place) for place in places))

    @cached_property
    def _drawn(self) -> Paths:
        return self.request.upstream[POPULATION].paths(int(self.years[-1]), DRAWS)


@dataclass(frozen=True)
class PlaceCounts:
    """The tables of counts by place, and their sums."""

    people: PlacePeople
    rates: Rates

    def tables(self) -> dict[str, Table]:
        """Make the tables that the request asks for, drawing each place once."""
        request = self.people.request
        wanted = [name for name in self._names if request.only in (None, name)]
        if not wanted:
            return {}
        by_place = [name for name in wanted if name not in SUMS]
        if by_place == wanted:
            places = self._counted[request.wanted_among(self.people.places.take(self._counted))]
            bands = self._bands_without_sums(by_place, places)
        else:
            bands = self._bands_with_sums(by_place)
        return {name: self._table(name, bands.pop(name)) for name in wanted}

    def _bands_without_sums(self, tables: list[str], places: Ints) -> dict[str, dict[int, Bands]]:
        """Bound these tables for some of the places."""
        bands: dict[str, dict[int, Bands]] = {name: {} for name in tables}
        for place in places.tolist():
            counts = self._counts(place, tables)
            for name in tables:
                bands[name][place] = self._bands(counts[name])
        return bands

    def _bands_with_sums(self, tables: list[str]) -> dict[str, dict[int, Bands]]:
        """Bound these tables for every place, and from the same draws the parents and all places together."""
        bands: dict[str, dict[int, Bands]] = {name: {} for name in (*tables, PARENTS)}
        all_places = np.zeros(())
        for parent, members in enumerate(self._members):
            parent_total = np.zeros(())
            for place in np.intersect1d(members, self._counted, assume_unique=True).tolist():
                counts = self._counts(place, [*tables, TOTAL])
                for name in tables:
                    bands[name][place] = self._bands(counts[name])
                parent_total = parent_total + counts[TOTAL]
            if parent in self._whole_parents:
                bands[PARENTS][parent] = self._bands(parent_total)
            all_places = all_places + parent_total
        bands[ALL_PLACES] = {0: self._bands(all_places)}
        return bands

    def paths(self, table: str) -> Paths | None:
        """Give the paths behind one table, or None if there is no such table."""
        if table not in self._names:
            return None
        if table == ALL_PLACES:
            return PathsByRow(NO_KEYS, self.people.years, lambda _: self._sum_of(np.concatenate(self._members)))
        if table == PARENTS:
            parents = self._whole_parents
            keys = self._rows(table, parents).keys
            return PathsByRow(keys, self.people.years, lambda row: self._sum_of(self._members[parents[row]]))

        places = self._counted
        row_counts = [key_count(self._rows_of_place(table, place).keys) for place in places]
        first_rows = np.cumsum([0, *row_counts])

        @lru_cache(maxsize=1)  # a place's rows are asked for in turn
        def of_place(place: int) -> Floats:
            return self._counts(place, [table])[table]

        def of_row(row: int) -> Floats:
            position = np.searchsorted(first_rows, row, "right") - 1
            return np.asarray(of_place(int(places[position]))[row - first_rows[position]])

        return PathsByRow(self._rows(table, places.tolist()).keys, self.people.years, of_row)

    @cached_property
    def _names(self) -> list[str]:
        """These are the tables that can be given. A sum needs every one of its places."""
        names = list(self.rates.rows(int(self.people.area[self._counted[0]])))
        if TOTAL in names and "parent" in self.people.places and self._whole_parents:
            names.append(PARENTS)
        if TOTAL in names and len(self._counted) == len(self.people.places):
            names.append(ALL_PLACES)
        return names

    @cached_property
    def _counted(self) -> Ints:
        return np.flatnonzero(self.people.area != NO_AREA)

    @cached_property
    def _members(self) -> list[Ints]:
        return parents_of(self.people.places).members

    @cached_property
    def _whole_parents(self) -> list[int]:
        return [parent for parent, members in enumerate(self._members) if NO_AREA not in self.people.area[members]]

    @cached_property
    def _rows_of_area(self) -> Callable[[int], dict[str, Rows]]:
        return lru_cache(maxsize=None)(self.rates.rows)

    def _rows_of_place(self, table: str, place: int) -> Rows:
        return self._rows_of_area(int(self.people.area[place]))[table]

    def _counts(self, place: int, tables: Collection[str]) -> dict[str, Floats]:
        return self.rates.counts(int(self.people.area[place]), self.people.of_place(place), tables)

    def _sum_of(self, places: Ints) -> Floats:
        """Sum these places' households, as (step, path)."""
        return np.asarray(sum(self._counts(place, [TOTAL])[TOTAL][0] for place in places.tolist()))

    def _bands(self, paths: Floats) -> Bands:
        return Bands.from_draws(paths[..., 0], paths[..., 1:], self.people.request.levels)

    def _rows(self, table: str, positions: list[int]) -> Rows:
        """Describe a table's rows, for the places or the parents at these positions."""
        if table == ALL_PLACES:
            return Rows(NO_KEYS)
        if table == PARENTS:
            return Rows(parents_of(self.people.places).keys.take(np.array(positions)))
        own_rows = [self._rows_of_place(table, place) for place in positions]
        row_counts = [key_count(rows.keys) for rows in own_rows]
        places = self.people.places.take(np.repeat(positions, row_counts))
        inner = concatenated([rows.keys for rows in own_rows])
        keys = replace(places.beside(inner.arrays), keys=(*places.keys, *inner.keys))

        def for_each_row(texts: list[Texts | str]) -> Texts:
            return np.concatenate([np.full(count, own, object) for own, count in zip(texts, row_counts, strict=True)])

        return Rows(
            keys=keys.only([*keys.keys, *keys.labels]),
            model_used=for_each_row([rows.model_used for rows in own_rows]),
            flags=for_each_row([rows.flags for rows in own_rows]),
        )

    def _table(self, name: str, bands: dict[int, Bands]) -> Table:
        positions = sorted(bands)
        rows = self._rows(name, positions)
        stacked = Bands.stack([bands.pop(position) for position in positions])
        flags = None if isinstance(rows.flags, str) else rows.flags
        table = forecast_table(rows.keys, self.people.years, stacked, rows.model_used, flags)
        return table if name in SUMS else table.take(row_order(table))
