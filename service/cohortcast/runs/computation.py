"""The steps of a run: plan it, which is quick and refuses what cannot work; then fit it, and forecast."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import orjson

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.flags import forecast_notices
from cohortcast.core.series import SeriesDescription
from cohortcast.core.tidy import YEAR, Table, Tables
from cohortcast.models.base import Model, Progress
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.models.municipal.history import BREAKDOWNS
from cohortcast.runs.forecaster import Forecaster
from cohortcast.runs.held_shocks import held_shock_notices
from cohortcast.runs.interventions import checked_options
from cohortcast.runs.overlap_guard import overlap_notices
from cohortcast.runs.years import odd_year_notices, trimming_notices, within_years
from cohortcast_schemas import Notice
from cohortcast_schemas.runs import BaseRunRequest

FIT_SHARE = 0.9  # Chosen: the share of a run's progress that is given to fitting


@dataclass(frozen=True)
class Plan:
    """A request with every default filled in, and the warnings that planning raised."""

    request: BaseRunRequest
    warnings: list[Notice]
    forecast_rows: int  # roughly, in the largest table


@dataclass(frozen=True)
class Fitted:
    """A run between its fit and its forecast. It holds no row of the series, which may be as large as the result."""

    forecaster: Forecaster
    horizon: int
    diagnostics: Tables
    warnings: list[Notice]


@dataclass(frozen=True)
class Result:
    """The tables of a run or a backtest, by section and name."""

    sections: Mapping[str, Tables]
    warnings: list[Notice]

    @property
    def tables(self) -> dict[str, Table]:
        """These are all the tables, under names such as `forecast/places`."""
        return {
            f"{section}/{name}": table for section, tables in self.sections.items() for name, table in tables.items()
        }

    @cached_property
    def table_hashes(self) -> dict[str, str]:
        return {name: table.content_hash() for name, table in self.tables.items()}

    def hash_of(self, names: Iterable[str]) -> str:
        """Hash these tables together. The hash of all is stored with a run, so its definition can never change."""
        hashes = {name: self.table_hashes.get(name) for name in names}
        return "sha256:" + hashlib.sha256(orjson.dumps(hashes, option=orjson.OPT_SORT_KEYS)).hexdigest()


def plan_run(request: BaseRunRequest, gathered: Data, series: SeriesDescription) -> Plan:
    """Check a request against its data, and pin everything that it left open."""
    model = CATALOGUE[request.model]
    data = within_years(gathered, model, request.from_year, request.to_year)
    try:
        settled = checked_options(model, data, request.options)
    except Invalid as refusal:
        if refusal.code == "too_many_keys" and (advice := _advice_to_join_keys(data, model, series)):
            raise Invalid(refusal.code, f"{refusal.detail} {advice}") from None
        raise
    pinned = {
        "value": data.value,
        "from_year": int(data.table[YEAR].min()),
        "to_year": int(data.table[YEAR].max()),
        "horizon": data.horizon,
        "options": settled.options,
    }
    return Plan(
        request=request.model_copy(update=pinned),
        warnings=[
            *trimming_notices(data, series, request.to_year),
            *odd_year_notices(data),
            *settled.warnings,
            *held_shock_notices(data, settled.options),
        ],
        forecast_rows=len(data.table.key_starts()) * data.horizon,
    )


def _advice_to_join_keys(data: Data, model: Model[Any, Any], series: SeriesDescription) -> str | None:
    """Say how to make one key of several that may name a place together, by the headers that they had in the file."""
    own_keys = [key for key in model.summed_keys(data.table.keys) if key not in BREAKDOWNS]
    value_counts = {key: len(set(data.table[key])) for key in own_keys}
    coarsest_first = sorted((key for key in own_keys if value_counts[key] > 1), key=value_counts.__getitem__)
    if len(coarsest_first) < 2:
        return None
    headers = {key: key for key in series.keys} | {new: old for old, new in series.reading.renamed.items()}
    joined = "+".join(headers[key] for key in coarsest_first)
    keys = ",".join([joined, *(headers[key] for key in series.keys if key not in coarsest_first)])
    return (
        f"If the keys together name a place, as a county and a town do, upload the file with keys={keys} "
        "(in an address, write + as %2B)."
    )


def compute_run(request: BaseRunRequest, gathered: Data, progress: Progress) -> Result:
    """Fit and forecast a planned request."""
    return forecast_run(request, fit_run(request, gathered, progress))


def fit_run(request: BaseRunRequest, gathered: Data, progress: Progress) -> Fitted:
    """Do all the work on a planned request that needs its data."""
    model = CATALOGUE[request.model]
    data = within_years(gathered, model, request.from_year, request.to_year)
    estimation = model.fit(data, request.options, lambda done: progress(FIT_SHARE * done))
    progress(FIT_SHARE)

    parameters = estimation.fit.to_tables()
    return Fitted(
        forecaster=Forecaster(model, parameters, request.options, request.seed, data.upstreams),
        horizon=data.horizon,
        diagnostics=estimation.diagnostics,
        warnings=[*data.warnings, *overlap_notices(data, model), *estimation.warnings],
    )


def forecast_run(request: BaseRunRequest, fitted: Fitted) -> Result:
    """Forecast from a fit, and put the run's result together."""
    forecasts = fitted.forecaster.forecast(fitted.horizon, request.levels)
    first_table = next(iter(forecasts.values()))
    forecaster = fitted.forecaster
    of_forecasts = [*forecast_notices(first_table), *forecaster.model.forecast_notices(forecaster.fit, forecasts)]
    return Result(
        sections={"forecast": forecasts, "parameters": fitted.forecaster.parameters, "diagnostics": fitted.diagnostics},
        warnings=[*fitted.warnings, *of_forecasts],
    )


def no_progress(done: float) -> None:
    """Take a report of progress that nobody follows."""
