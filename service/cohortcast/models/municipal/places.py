"""What the models for places share: their inputs, their reading of the history, and their tables."""

from abc import abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.forecast_tables import TableDescription
from cohortcast.core.paths import Paths, PathsByKey
from cohortcast.core.roles import Role
from cohortcast.core.tidy import Table, Tables
from cohortcast.core.timeline import Timeline
from cohortcast.models.base import ForecastRequest, Model, Options
from cohortcast.models.descriptions import Measures
from cohortcast.models.municipal import boundaries, control
from cohortcast.models.municipal.history import BREAKDOWNS, check_places, check_years, without_false_zeros
from cohortcast.models.municipal.membership import observed_sums
from cohortcast.models.municipal.projection import Projection, adjust, tables_of
from cohortcast.models.panel import Panel
from cohortcast.stats.arrays import Bools, any_in_row, last_values
from cohortcast_schemas import Notice


@dataclass(frozen=True)
class Places:
    panel: Panel
    flags: dict[str, Bools]
    parameters: dict[str, Table]
    warnings: list[Notice]


class PlacesModel(Model[Options, Any]):
    fit_type = dict
    needs = "`population` (or another count) by `place`; the label `parent` adds sums by parent."
    forecast_tables = ("places", "parents", "total")
    default_horizon = 3
    preferred_values = ("population",)
    inputs = (
        Role(
            name=boundaries.ROLE,
            description="Transfers, past and future: from_place, to_place, year, and persons or share.",
            kinds=("persons", "proportion"),
            columns=("persons", "share"),
            by_age=False,
        ),
        Role(
            name=control.ROLE,
            description="A total for each forecast year, to which the places are scaled.",
            kinds=("persons", "events", "count"),
            columns=("population",),
            by_age=False,
            takes_run=True,
            usual_table="total",
        ),
    )
    fewest_years: ClassVar[int]

    def takes(self, keys: Collection[str], values: Collection[str]) -> bool:
        return "place" in keys or ("population" in values and BREAKDOWNS.isdisjoint(keys))

    def check(self, data: Data, options: Options) -> Options:
        check_places(data)
        panel = self.places(data).panel
        check_years(data, panel)
        panel.require_years(self.fewest_years, self.name)
        return options

    def places(self, data: Data) -> Places:
        given = Panel.of(data)
        panel, restated, future, warnings = boundaries.restate(data, given)
        panel = replace(panel, values=without_false_zeros(panel.values))
        flags = panel.flags() | {
            "boundary_restated": restated,
            "zeros_ignored": any_in_row((given.values == 0) & np.isnan(panel.values)),
            "zero_population": last_values(panel.values) == 0,
        }
        totals, doubts = control.control_parameters(data, panel)
        parameters = future | totals | {"timeline": panel.timeline.table()}
        return Places(panel, flags, parameters, panel.notices() + warnings + doubts)

    @abstractmethod
    def project(self, parameters: Tables, options: Options, outlook: ForecastRequest) -> Projection:
        """On today's boundaries, and before any control total."""

    @np.errstate(over="ignore", invalid="ignore")  # an explosive fit may overflow, and its rows say so
    def forecast(self, parameters: Tables, options: Options, outlook: ForecastRequest) -> Tables:
        years = Timeline.stored_in(parameters).future(outlook.horizon)
        return tables_of(self.adjusted(parameters, options, outlook), years, outlook)

    def adjusted(self, parameters: Tables, options: Options, outlook: ForecastRequest) -> Projection:
        years = Timeline.stored_in(parameters).future(outlook.horizon)
        return adjust(self.project(parameters, options, outlook), parameters, years, outlook)

    def describe_tables(self, measures: Measures, options: Options) -> dict[str, TableDescription]:
        return {
            "places": measures.like_series(),
            "parents": measures.like_series(" by parent"),
            "total": measures.like_series(" in total", is_headline=True),
        }

    def joint_tables(self, options: Options) -> tuple[str, ...]:
        return ("places",)

    def joint_paths(self, parameters: Tables, options: Options, outlook: ForecastRequest, draws: int) -> Paths:
        projection = self.adjusted(parameters, options, replace(outlook, levels=(80,)))
        years = Timeline.stored_in(parameters).future(outlook.horizon)
        return PathsByKey(projection.keys, years, projection.centre, projection.paths)

    def observe(self, data: Data, options: Options) -> Tables:
        places = super().observe(data, options)["places"]
        return {"places": places} | observed_sums(places, boundaries.changes_of(data))
