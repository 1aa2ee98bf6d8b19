"""Holds what the two projections for places share: their inputs, their reading of the history, and their tables.

A model projects the places on today's boundaries. Future boundary changes are applied to that, then the control
total, and the sums come last.
"""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, Self, TypeVar

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.fits import Fit, Record
from cohortcast.core.forecast_tables import TableDescription, forecast_table
from cohortcast.core.notices import notice
from cohortcast.core.paths import Paths
from cohortcast.core.roles import KIND_IN_WORDS
from cohortcast.core.tidy import Table, Tables, row_order
from cohortcast.core.timeline import Timeline
from cohortcast.models.base import ForecastRequest, Model, Options
from cohortcast.models.descriptions import Measures
from cohortcast.models.municipal.boundaries import BOUNDARY_CHANGES, FutureChanges, stated_changes
from cohortcast.models.municipal.control import CONTROL_TOTAL, ControlTotals, projection_control
from cohortcast.models.municipal.future_boundaries import with_boundary_changes
from cohortcast.models.municipal.history import (
    BREAKDOWNS,
    check_even_years,
    check_last_year,
    check_places,
    without_false_zeros,
)
from cohortcast.models.municipal.membership import observed_sums
from cohortcast.models.municipal.projection import Projection
from cohortcast.models.municipal.restatement import PastMoves, restate
from cohortcast.models.municipal.scaling import scaled_to_control
from cohortcast.models.municipal.sums import parent_paths, sum_tables, total_paths
from cohortcast.models.ordinary_years import OrdinaryYears
from cohortcast.models.panel import Panel
from cohortcast.stats.arrays import Bools, Floats, Ints, any_in_row, last_observed, last_values
from cohortcast_schemas import Intervention, Notice, Quantity


@dataclass(frozen=True, kw_only=True)
class AreaFit(Fit):
    """Holds the part of a fit that is the same under either model."""

    boundary_changes: FutureChanges | None
    control_total: ControlTotals | None
    timeline: Timeline


@dataclass(frozen=True, kw_only=True)
class Start(Record):
    """Holds the figure that each place is projected from, in a run with interventions: its last ordinary one."""

    start_year: Ints
    start_estimate: Floats

    @classmethod
    def of(cls, ordinary: OrdinaryYears) -> Self | None:
        """Give None for a run with no interventions, whose places start from their last estimates."""
        if not ordinary.interventions:
            return None
        years = ordinary.panel.timeline.years
        return cls(start_year=years[last_observed(ordinary.values)], start_estimate=last_values(ordinary.values))


class _HasArea(Protocol):
    @property
    def area(self) -> AreaFit: ...


PlacesFit = TypeVar("PlacesFit", bound=_HasArea)


@dataclass(frozen=True)
class Places:
    """Holds the history that a model is fitted to, with the flags and warnings that reading it raised."""

    panel: Panel  # on today's boundaries
    ordinary: OrdinaryYears  # what the interventions leave of it
    flags: dict[str, Bools]
    area: AreaFit
    warnings: list[Notice]
    moves: Sequence[PastMoves]  # that brought the history to today's boundaries


def read_places(data: Data, interventions: Sequence[Intervention] = ()) -> Places:
    """Lay out the places' history, and read the further inputs."""
    as_given = Panel.of(data)
    restatement = restate(data, as_given)
    panel = replace(restatement.panel, values=without_false_zeros(restatement.panel.values))
    ordinary = OrdinaryYears.of(panel, interventions, are_places=True)
    control = projection_control(data, ordinary)

    flags = ordinary.flags()
    flags["boundary_restated"] = restatement.is_restated
    flags["zeros_ignored"] = any_in_row((as_given.values == 0) & np.isnan(panel.values))
    flags["zero_population"] = last_values(ordinary.values) == 0
    return Places(
        panel=panel,
        ordinary=ordinary,
        flags=flags,
        area=AreaFit(boundary_changes=restatement.future, control_total=control.totals, timeline=panel.timeline),
        warnings=[
            *panel.notices(),
            *restatement.warnings,
            *control.warnings,
            *_additivity_notices(data, panel),
            *ordinary.notices(),
        ],
        moves=restatement.moves,
    )


class PlacesModel(Model[Options, PlacesFit]):
    """Projects places. A subclass supplies `fit` and `project`."""

    needs = "`population` (or another count) by `place`; any sexes and ages are summed. `parent` adds sums by parent."
    forecast_tables = ("places", "parents", "total")
    default_horizon = 3
    preferred_values = ("population",)
    inputs = (BOUNDARY_CHANGES, CONTROL_TOTAL)
    keys_summed_first = ("sex", "age")
    fewest_years: ClassVar[int]

    def takes(self, keys: Collection[str], values: Mapping[str, Quantity]) -> bool:
        if BREAKDOWNS.isdisjoint(keys):
            return "place" in keys or "population" in values
        adds_up = any(quantity.is_count or quantity.kind == "unknown" for quantity in values.values())
        return "place" in keys and "position" not in keys and adds_up

    def summed_keys(self, keys: Collection[str]) -> list[str]:
        return list(keys)

    def check(self, data: Data, options: Options) -> Options:
        check_places(data)
        places = read_places(data, options.named_interventions)
        check_last_year(data, places.panel)
        check_even_years(places.panel)
        places.ordinary.require_years(self.fewest_years, self.name)
        return options

    @abstractmethod
    def project(self, fit: PlacesFit, options: Options, request: ForecastRequest) -> Projection:
        """Project the places on today's boundaries, and before any control total."""

    @np.errstate(over="ignore", invalid="ignore")  # an explosive fit may overflow, and its rows say so
    def forecast(self, fit: PlacesFit, options: Options, request: ForecastRequest) -> Tables:
        projection = self._adjusted_projection(fit, options, request)
        tables = {}
        if request.only in (None, "places"):
            tables["places"] = _places_table(projection, request)
        if request.only == "places":
            return tables

        total_bounds = None
        if projection.total_bands_at is not None:
            total_bounds = projection.total_bands_at(request.levels)
        return tables | sum_tables(projection.paths, request.levels, total_bounds)

    def describe_tables(self, measures: Measures, options: Options) -> dict[str, TableDescription]:
        return {
            "places": measures.like_series(),
            "parents": measures.like_series(" by parent"),
            "total": measures.like_series(" in total", is_headline=True),
        }

    def joint_tables(self, options: Options) -> tuple[str, ...]:
        return self.forecast_tables

    @np.errstate(over="ignore", invalid="ignore")
    def joint_paths(self, fit: PlacesFit, options: Options, request: ForecastRequest, draws: int) -> Paths:
        places = self._adjusted_projection(fit, options, request).paths
        if request.only == "parents":
            return parent_paths(places)
        if request.only == "total":
            return total_paths(places)
        return places

    def observe(self, data: Data, options: Options) -> Tables:
        places = super().observe(data, options)["places"]
        return {"places": places} | observed_sums(places, stated_changes(data).changes)

    def _adjusted_projection(self, fit: PlacesFit, options: Options, request: ForecastRequest) -> Projection:
        projection = self.project(fit, options, request)
        fitted_places = projection.paths.keys
        if fit.area.boundary_changes is not None:
            projection = with_boundary_changes(projection, fit.area.boundary_changes.changes)
        if fit.area.control_total is not None:
            projection = scaled_to_control(projection, fit.area.control_total, fitted_places, request)
        return projection


def _places_table(projection: Projection, request: ForecastRequest) -> Table:
    paths = projection.paths
    rows = request.wanted_among(paths.keys)
    places = forecast_table(
        paths.keys.take(rows),
        paths.years,
        projection.bands_at(rows, request.levels),
        projection.model_used[rows],
        projection.flags[rows],
        non_negative=True,
    )
    return places.take(row_order(places))


def _additivity_notices(data: Data, panel: Panel) -> list[Notice]:
    """Warn that rates and the like were summed as if they were counts."""
    quantity = data.quantity
    if quantity.is_count or quantity.kind == "unknown" or len(panel.values) == 1:
        return []
    message = (
        f"{data.column} holds {KIND_IN_WORDS[quantity.kind]}, which do not add up, so the tables parents and total "
        "mean nothing. Use the table places alone, or project the counts behind it."
    )
    return [notice("not_additive", message)]
