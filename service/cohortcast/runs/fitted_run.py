"""A run that has been fitted, wherever its tables are kept; and the gathering of series and runs into a run's data."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.filters import MOST_COLUMNS_LISTED
from cohortcast.core.forecast_tables import FORECAST, TableDescription
from cohortcast.core.notices import notice
from cohortcast.core.roles import Role
from cohortcast.core.series import Series
from cohortcast.core.spellings import Spellings
from cohortcast.core.tidy import FLAGS, YEAR, Filters, Table, Tables, TableSource, all_rows, column_name_taken
from cohortcast.models.base import Model
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.runs.forecaster import Forecaster, UpstreamTable
from cohortcast.runs.requests import MAIN_ROLE, named_inputs
from cohortcast.runs.selection import select
from cohortcast.runs.table_descriptions import describe_tables, table_for_role
from cohortcast.runs.years import within_years
from cohortcast_schemas import Notice, RunInput, SeriesInput
from cohortcast_schemas.runs import BaseRunRequest, DataRequest

FORECAST_COLUMNS = re.compile(r"forecast|model_used|flags|(lower|upper)_[0-9]+")
# For names that a reader may look for among the forecast tables.
HINTS = {"paths": "Sample paths are under `paths`, beside `forecast`. ", "fitted": "That is one of the diagnostics. "}
EVENT_SUBJECTS = ("births", "deaths", "migration")


class NamedTable(NamedTuple):
    name: str
    table: Table


@dataclass(frozen=True)
class FittedRun:
    """A run with its result. Tables are fetched when they are first needed."""

    request: BaseRunRequest  # with every default filled in
    sources: "Sources"
    forecasts: Mapping[str, TableSource]
    parameters: Mapping[str, TableSource]
    diagnostics: Mapping[str, TableSource]

    @property
    def model(self) -> Model[Any, Any]:
        return CATALOGUE[self.request.model]

    @property
    def series(self) -> Series:
        return main_series(self.sources)

    @property
    def spellings(self) -> Spellings:
        return self.series.description.reading.spellings

    @cached_property
    def descriptions(self) -> dict[str, TableDescription]:
        """These say what each forecast table holds."""
        described = {
            role: source.descriptions if isinstance(source, FittedRun) else source.description
            for role, source in self.sources.items()
        }
        return describe_tables(self.request, described)

    @cached_property
    def data(self) -> Data:
        """These are the rows that the run was fitted to."""
        gathered = gather(self.request, self.sources, self.model.roles)
        return within_years(gathered, self.model, self.request.from_year, self.request.to_year)

    @cached_property
    def history(self) -> Tables:
        """This is the past of each forecast table, as the run saw it."""
        return self.model.observe(self.data, self.request.options)

    @cached_property
    def forecaster(self) -> Forecaster:
        """This holds the parameters in memory, and so needs the run's tables no more."""
        upstream = {}
        for role, wanted in self.request.inputs.items():
            source = self.sources[role]
            if isinstance(source, FittedRun) and isinstance(wanted, RunInput):
                upstream[role] = source.upstream(table_for_role(self.model.roles[role], wanted.table, source.forecasts))
        parameters = {name: all_rows(table) for name, table in self.parameters.items()}
        return Forecaster(self.model, parameters, self.request.options, self.request.seed, upstream)

    def upstream(self, table: str) -> UpstreamTable:
        """Offer one of the run's tables to another run."""
        return UpstreamTable(self.forecaster, table, self.data)

    def figures(self, role: Role | None, named: str | None) -> NamedTable:
        """Fetch the forecasts and bounds of the table that is named, or that the role usually takes."""
        name = table_for_role(role, named, self.forecasts)
        if name not in self.forecasts or FORECAST not in self.forecasts[name].kinds:
            raise Invalid(
                "unknown_table", f"The run has no forecasts in a table {name!r}. Its tables: {listing(self.forecasts)}."
            )
        table = all_rows(self.forecasts[name])
        return NamedTable(name, table.only([column for column in table.columns if column not in ("model_used", FLAGS)]))

    def is_stored(self, horizon: int | None, levels: Sequence[int]) -> bool:
        """Tell whether the run's own tables have this horizon and these levels. Empty ones mean the run's own."""
        same_levels = not levels or sorted(set(levels)) == self.request.levels
        return same_levels and horizon in (None, self.request.horizon)


# By role, with the run's own series under MAIN_ROLE.
Sources = Mapping[str, Series | FittedRun]


def forecast_again(
    forecaster: Forecaster,
    request: BaseRunRequest,
    table: str,
    horizon: int | None,
    levels: Sequence[int],
    filters: Filters,
) -> Table:
    """Compute the filtered rows of one table for another horizon or other levels, with no new fit."""
    horizon = settled_horizon(forecaster, request, horizon)
    return forecaster.table(table, horizon, sorted(set(levels)) or request.levels, filters).matching(filters)


def settled_horizon(forecaster: Forecaster, request: BaseRunRequest, horizon: int | None) -> int:
    """Give the horizon that a reader asked for, or else the run's own."""
    assert request.horizon is not None
    horizon = horizon or request.horizon
    if horizon != request.horizon and not forecaster.model.looks_ahead:
        raise Invalid(
            "invalid_parameter", f"{request.model} estimates the years that it has data for. Remove `horizon`."
        )
    return horizon


def choose_table(named: str | None, names: Collection[str], section: str) -> str:
    """Give the table that a reader named, or else the first."""
    if named is None:
        return next(iter(names))
    if named not in names:
        choices = listing(names, MOST_COLUMNS_LISTED)
        hint = HINTS.get(named, "") if section == "forecast" else ""
        raise Invalid("unknown_table", f"The run has no {section} table {named!r}. {hint}Choose from: {choices}.")
    return named


def main_series(sources: Sources) -> Series:
    series = sources[MAIN_ROLE]
    assert isinstance(series, Series)
    return series


def gather(request: DataRequest, sources: Sources, roles: Mapping[str, Role]) -> Data:
    """Fetch every year of the rows that a request selects, with its further inputs."""
    main = select(main_series(sources), request, request.to_year)
    for name in (*main.table.keys, *main.table.labels):
        if FORECAST_COLUMNS.fullmatch(name):
            raise column_name_taken(name)

    inputs = {}
    for role, wanted in named_inputs(request).items():
        if role != MAIN_ROLE:
            inputs[role] = _further_input(roles[role], wanted, sources[role])
    warnings = [warning for data in (main, *inputs.values()) for warning in data.warnings]
    warnings += _reference_date_notices(main, inputs)
    for role, source in sources.items():
        if role in inputs and isinstance(source, Series):
            warnings += _unknown_period_notices(role, source, inputs[role])
    return replace(main, inputs=inputs, horizon=request.horizon or 0, warnings=warnings)


def _further_input(role: Role, wanted: SeriesInput | RunInput, source: Series | FittedRun) -> Data:
    if isinstance(source, Series):
        assert isinstance(wanted, SeriesInput)
        return select(source, wanted, to_year=None)
    assert isinstance(wanted, RunInput)
    name, table = source.figures(role, wanted.table)
    described = source.series.description
    return Data(
        table=table,
        value=FORECAST,
        quantities={FORECAST: source.descriptions[name].quantity},
        unit=described.unit,
        open_age=described.open_age,
        reference_date=described.reference_date,
        upstream=source.upstream(name),
    )


def _unknown_period_notices(role: str, series: Series, given: Data) -> list[Notice]:
    """Warn of events by periods whose length is not known: they differ, or release 1.0.0 stored the series."""
    described = series.description
    had_periods = any(decision.code == "periods" for decision in described.reading.decisions)
    has_events = any(each.is_count and each.subject in EVENT_SUBJECTS for each in described.quantities.values())
    skips_years = (np.diff(np.unique(given.table[YEAR])) > 1).any()
    if described.period_years or not (had_periods and has_events and skips_years):
        return []
    message = (
        f"The input {role} was read from periods whose length is not known, so each count was taken as one year's. "
        "If they are totals, upload periods of one length, with period_years=N. If not, add period_years=1."
    )
    return [notice("period_totals", message)]


def _reference_date_notices(main: Data, inputs: Mapping[str, Data]) -> list[Notice]:
    warnings = []
    for role, given in inputs.items():
        if role == "exposure":
            continue  # person-years belong to the whole year, whichever day they were estimated from
        if main.reference_date and given.reference_date and main.reference_date != given.reference_date:
            message = (
                f"The series refers to {main.reference_date}, and the input {role} to {given.reference_date}. Both "
                "were taken as they stand."
            )
            warnings.append(notice("reference_dates_differ", message))
    return warnings
