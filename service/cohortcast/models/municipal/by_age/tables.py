"""Makes the forecast tables and their paths. Every sum comes from the cells' draws, a place at a time."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from cohortcast.core.flags import joined
from cohortcast.core.forecast_tables import forecast_table
from cohortcast.core.keyed_tables import NO_KEYS, crossed
from cohortcast.core.paths import Paths, PathsByKey, sum_in_order
from cohortcast.core.tidy import YEAR, Table
from cohortcast.models.base import ForecastRequest
from cohortcast.models.cohort.indicators import indicators
from cohortcast.models.municipal.by_age.cells import cell_keys
from cohortcast.models.municipal.by_age.central import CentralPath, sum_of_cells
from cohortcast.models.municipal.by_age.draws import Draws
from cohortcast.models.municipal.by_age.given_totals import PLACE_TOTALS
from cohortcast.models.municipal.by_age.parameters import MunicipalCohortFit
from cohortcast.models.municipal.sums import MODEL_USED, parent_paths, parents_of, total_paths
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.intervals import Bands
from cohortcast_schemas import MunicipalCohortOptions

TABLES_BY_PLACE = ("places", "population", "indicators")


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """Holds a projection to one horizon."""

    fit: MunicipalCohortFit
    options: MunicipalCohortOptions
    request: ForecastRequest

    @cached_property
    def central(self) -> CentralPath:
        return CentralPath.of(self.fit, self.request)

    @cached_property
    def draws(self) -> Draws:
        is_normal = self.options.intervals == "classic"
        return Draws(fit=self.fit, central=self.central, seed=self.request.seed, is_normal=is_normal)

    def tables(self, wanted: Collection[str]) -> dict[str, Table]:
        """Make these tables, drawing each place once at most."""
        central = self.central
        has_sums = "parents" in wanted or "total" in wanted
        places = np.arange(len(central.places)) if has_sums else self.request.wanted_among(central.places)
        by_place = [name for name in TABLES_BY_PLACE if name in wanted]
        bands = self._bands(by_place, places, with_sums=has_sums)
        tables = {name: self._table_by_place(name, places, bands[name]) for name in by_place}
        if has_sums:
            tables |= self._tables_of_sums(bands)
        return {name: tables[name] for name in wanted if name in tables}

    def _bands(self, tables: Sequence[str], places: Ints, *, with_sums: bool) -> dict[str, Bands]:
        """Bound each table by the draws, unless the error law or the run that gives the totals has its bounds."""
        cells_follow_the_law = "population" in tables and self.draws.follow_the_law
        to_draw = list(tables)
        if cells_follow_the_law:
            to_draw.remove("population")
        bands = self._drawn_bands(to_draw, places, with_sums=with_sums)
        if cells_follow_the_law:
            bands["population"] = self._bands_by_law(places)
        if "places" in tables:
            bands["places"] = self._with_bounds_of_run(bands["places"], places)
        return bands

    def _tables_of_sums(self, bands: Mapping[str, Bands]) -> dict[str, Table]:
        """Make `total`, and `parents` if the places have any."""
        central = self.central
        tables = {"total": forecast_table(NO_KEYS, central.years, bands["total"], MODEL_USED)}
        if "parent" in central.places:
            parents = parents_of(central.places).keys
            tables["parents"] = forecast_table(parents, central.years, bands["parents"], MODEL_USED)
        return tables

    def _drawn_bands(self, tables: Sequence[str], places: Ints, *, with_sums: bool) -> dict[str, Bands]:
        """Bound these tables by place and, `with_sums`, the parents and the total."""
        if not tables and not with_sums:
            return {}
        central = self.central
        levels = self.request.levels
        by_place: dict[str, dict[int, Bands]] = {name: {} for name in tables}
        parent_bands = []
        area_draws = np.zeros(())
        for members in parents_of(central.places).members:
            parent_draws = np.zeros(())
            for place in np.intersect1d(members, places).tolist():
                cells = self.draws.of_place(place)
                total = self._rows_of("places", cells)
                parent_draws = parent_draws + total
                for name in tables:
                    centre = self._rows_of(name, central.people[place, ..., np.newaxis])[..., 0]
                    draws = total if name == "places" else self._rows_of(name, cells)
                    if name == "indicators":
                        # A draw that empties a tiny place has no ratios, and must not void the others' bounds.
                        draws = np.where(np.isnan(draws), centre[..., np.newaxis], draws)
                    by_place[name][place] = Bands.from_draws(centre, draws, levels)
            if with_sums:
                parent_bands.append(
                    Bands.from_draws(sum_in_order(central.totals[members])[np.newaxis], parent_draws, levels)
                )
                area_draws = area_draws + parent_draws

        bands = {name: Bands.stack([own[place] for place in places.tolist()]) for name, own in by_place.items()}
        if with_sums:
            bands["parents"] = Bands.stack(parent_bands)
            bands["total"] = Bands.from_draws(sum_in_order(central.totals)[np.newaxis], area_draws, levels)
        return bands

    def paths(self, table: str, draws: int) -> Paths:
        """Give a table's paths. If more are asked for than the model draws, they repeat."""
        if table == "parents":
            return parent_paths(self.paths("places", draws))
        if table == "total":
            return total_paths(self.paths("places", draws))
        people = self.central.people
        everyone = np.arange(len(people))
        central = np.concatenate([self._rows_of(table, cells[..., np.newaxis])[..., 0] for cells in people])
        rows_per_place = len(central) // len(people)

        @lru_cache(maxsize=1)  # a place's rows are asked for in several batches
        def of_place(place: int) -> Floats:
            return self._rows_of(table, self.draws.of_place(place))

        def draw(rows: Ints) -> Floats:
            drawn = np.array([of_place(row // rows_per_place)[row % rows_per_place] for row in rows.tolist()])
            if drawn.shape[2] == draws:
                return drawn
            return drawn[..., np.arange(draws) % drawn.shape[2]]

        return PathsByKey(keys=self._keys(table, everyone), years=self.central.years, central=central, draw=draw)

    def _rows_of(self, table: str, cells: Floats) -> Floats:
        """Turn one place's (sex, age, step, path) into the (row, step, path) of a table."""
        steps_and_paths = cells.shape[2:]
        if table == "population":
            return cells.reshape(-1, *steps_and_paths)
        if table == "places":
            return sum_of_cells(cells)[np.newaxis]
        # With one column alone, the sums over ages would be taken in another order, and differ in the last digit.
        columns = cells.reshape(*cells.shape[:2], -1)
        count = columns.shape[2]
        found = indicators(columns.repeat(2, axis=2) if count == 1 else columns, self.fit.groups, self.options)
        return np.array([figures[:count] for figures in found.values()]).reshape(-1, *steps_and_paths)

    def _keys(self, table: str, places: Ints) -> Table:
        keys = self.central.places.take(places)
        if table == "population":
            return cell_keys(keys, self.fit.sexes, self.fit.groups)
        if table == "indicators":
            return crossed(keys, "indicator", indicators(self.central.people[0], self.fit.groups, self.options))
        return keys

    def _bands_by_law(self, places: Ints) -> Bands:
        horizon = self.request.horizon
        centre = self.central.people[places].reshape(-1, horizon)
        degrees_of_freedom = np.full(len(centre), self.draws.degrees_of_freedom)
        scales = self.draws.scales(places).reshape(-1, horizon)
        return Bands.student(centre, scales, degrees_of_freedom, self.request.levels)

    def _with_bounds_of_run(self, drawn: Bands, places: Ints) -> Bands:
        """Take the bounds of the run that gives the places' totals, so that each place has one interval."""
        totals = self.central.place_totals
        if totals is None or totals.upstream is None or self.central.control is not None:
            return drawn
        if any(len(rows) > 1 for rows in totals.members):
            return drawn
        years = self.central.years
        forecast = self.request.upstream[PLACE_TOTALS.name].forecast(int(years[-1]), drawn.levels)
        forecast = forecast.take(np.isin(forecast[YEAR], years))
        rows = np.concatenate(totals.members)[places]

        def bounds(side: str) -> Floats:
            return totals.conversion * np.array(
                [forecast[f"{side}_{level}"].reshape(-1, len(years))[rows] for level in drawn.levels]
            )

        return replace(
            drawn, lower=np.minimum(bounds("lower"), drawn.centre), upper=np.maximum(bounds("upper"), drawn.centre)
        )

    def _table_by_place(self, table: str, places: Ints, bands: Bands) -> Table:
        rows_per_place = len(bands.centre) // len(places)
        origins = self.central.origins[places]
        flags = self.central.flags[places].repeat(rows_per_place)
        if table == "population":
            own = self.fit.by_cell.flags.reshape(-1, rows_per_place)[origins].ravel()
            flags = joined({codes: own == codes for codes in set(own) - {""}}, flags)
        model_used = self.fit.by_place.model_used[origins].repeat(rows_per_place)
        return forecast_table(
            self._keys(table, places), self.central.years, bands, model_used, flags, non_negative=True
        )
