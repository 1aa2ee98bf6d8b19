"""Gives a run's places as an edition publishes them: under its overrides, with their draws and their sums."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortcast.core.errors import Invalid
from cohortcast.core.flags import joined
from cohortcast.core.forecast_tables import FORECAST
from cohortcast.core.keyed_tables import keys_of
from cohortcast.core.paths import Paths, PathsByKey
from cohortcast.core.tidy import FLAGS, Table, all_rows
from cohortcast.models.municipal.boundaries import Change, changes_ahead
from cohortcast.models.municipal.sums import sum_tables
from cohortcast.revenue.eligibility import first_table, why_not_places
from cohortcast.revenue.overrides import Overlay
from cohortcast.runs.fitted_run import FittedRun
from cohortcast.runs.forecaster import Forecaster
from cohortcast.stats import fan
from cohortcast.stats.arrays import Bools, Floats, Ints
from cohortcast.stats.joint_shocks import DRAWS
from cohortcast_schemas import MunicipalCohortOptions, Override, Quantity
from cohortcast_schemas.runs import BaseRunRequest

NOT_BY_PLACE = "not_by_place"


@dataclass(frozen=True, kw_only=True)
class PublishedPlaces:
    """Holds a run's first table under an edition's overrides. It needs the run's stored tables no more."""

    name: str  # of that table
    table: Table
    quantity: Quantity
    overlay: Overlay
    is_by_age: bool  # whether the run has each place's ages too
    borrows_ages: Bools  # (place, year): whether, in such a run, an override gives people to an empty place
    changes: list[Change]  # the future ones
    request: BaseRunRequest
    forecaster: Forecaster
    model_total: Table | None  # the run's own table `total`, if it has one

    @classmethod
    def of(cls, run: FittedRun, overrides: Sequence[Override]) -> Self:
        """Apply the overrides. A run that is not of persons by place is refused as `NOT_BY_PLACE`."""
        name = first_table(run)
        modelled = all_rows(run.forecasts[name])
        obstacle = why_not_places(run, modelled)
        if obstacle is not None:
            raise Invalid(NOT_BY_PLACE, f"A look-up, overrides and allocations need persons by place. {obstacle}")
        changes = changes_ahead(run.forecaster.parameters)
        overlay = Overlay.of(modelled, overrides, changes)
        table = overlay.on_table(modelled)
        is_by_age = isinstance(run.request.options, MunicipalCohortOptions)
        has_people = overlay.grid.matrix(modelled[FORECAST] > 0, absent=False)
        borrows_ages = is_by_age & (overlay.fixed > 0) & ~has_people
        flags = joined({"ages_borrowed": overlay.grid.column(borrows_ages)}, table[FLAGS])
        return cls(
            name=name,
            table=table.with_columns({FLAGS: flags}),
            quantity=run.descriptions[name].quantity,
            overlay=overlay,
            is_by_age=is_by_age,
            borrows_ages=borrows_ages,
            changes=changes,
            request=run.request,
            forecaster=run.forecaster,
            model_total=all_rows(run.forecasts["total"]) if "total" in run.forecasts else None,
        )

    @classmethod
    def if_any(cls, run: FittedRun, overrides: Sequence[Override]) -> Self | None:
        """Do as `of` does, but give None for another kind of run with no overrides, which is published as it is."""
        try:
            return cls.of(run, overrides)
        except Invalid as refusal:
            if refusal.code == NOT_BY_PLACE and not overrides:
                return None
            raise

    @property
    def years(self) -> Ints:
        return self.overlay.grid.years

    @property
    def keys(self) -> Table:
        """These are the places, with a row for each."""
        return keys_of(self.table.first_rows())

    @property
    def draw_count(self) -> int:
        """This is how many draws the model has. More would only repeat them."""
        return fan.DRAWS if self.is_by_age else DRAWS

    def paths(self, steps: int) -> Paths:
        """Draw the published figures for at least the first so many steps, with the places in the table's order."""
        modelled = self.forecaster.paths(self.name, steps, self.draw_count)
        keys = self.keys
        key = keys.keys[0]
        model_row_of = {code: row for row, code in enumerate(modelled.keys[key])}
        model_rows = np.array([model_row_of[code] for code in keys[key]])

        def draw(rows: Ints) -> Floats:
            return self.overlay.on_draws(modelled.draws(model_rows[rows]), rows)

        central = self.overlay.grid.matrix(self.table[FORECAST], absent=np.nan)[:, : len(modelled.years)]
        return PathsByKey(keys=keys, years=modelled.years, central=central, draw=draw)

    def own_tables(self) -> dict[str, Table]:
        """Give the tables in which the edition differs from its run: the places, and their sums if overridden."""
        tables = {self.name: self.table}
        is_altered = self.overlay.alters_year
        if self.model_total is None or not is_altered.any():
            return tables
        tables |= sum_tables(self.paths(len(self.years)), self.request.levels)
        if self.forecaster.upstream:
            # Until an override alters it, the total keeps the exact bounds of the run that controls it.
            total = tables["total"]
            kept = {name: np.where(is_altered, total[name], self.model_total[name]) for name in total.values}
            tables["total"] = total.with_columns(kept)
        return tables
