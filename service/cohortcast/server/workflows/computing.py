"""Compute a stored run."""

import hashlib
import platform
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import version

import orjson

from cohortcast.backtesting.cells import Fitted, compute_cells, fit_trial
from cohortcast.backtesting.origins import prepare_round
from cohortcast.core.flags import forecast_notices
from cohortcast.models.base import Outlook, Progress, Tables
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.runs.selection import narrow
from cohortcast.server.store.database import Database
from cohortcast.server.store.runs import StoredRun
from cohortcast.server.workflows.inputs import REQUESTS, load_inputs
from cohortcast_schemas import BacktestRequest, Notice
from cohortcast_schemas.runs import BaseRunRequest, DataRequest

FIT_SHARE = 0.9
LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels", "numba")


@dataclass(frozen=True)
class Result:
    sections: dict[str, Tables]
    warnings: list[Notice]

    @cached_property
    def table_hashes(self) -> dict[str, str]:
        sections = self.sections.items()
        return {f"{part}/{name}": table.content_hash() for part, tables in sections for name, table in tables.items()}

    @property
    def hash(self) -> str:
        return "sha256:" + hashlib.sha256(orjson.dumps(self.table_hashes, option=orjson.OPT_SORT_KEYS)).hexdigest()


@cache
def software() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in ("cohortcast", *LIBRARIES)}}


def request_of(run: StoredRun) -> DataRequest:
    return REQUESTS.validate_python(run.request) if run.kind == "run" else BacktestRequest.model_validate(run.request)


def compute(
    database: Database, run: StoredRun, progress: Progress, stored_fit: Callable[[int], Fitted] | None = None
) -> Result:
    request = request_of(run)
    with database.reading() as connection:
        loaded = load_inputs(connection, request, run.inputs)
    if isinstance(request, BacktestRequest):
        tables, warnings = compute_cells(request, loaded, stored_fit)
        return Result({"cells": tables}, [*loaded.warnings, *warnings])
    assert isinstance(request, BaseRunRequest)
    model = CATALOGUE[request.model]
    data = narrow(loaded, model, request.from_year, request.to_year)
    fit = model.fit(data, request.options, lambda done: progress(FIT_SHARE * done))
    progress(FIT_SHARE)
    forecast = model.forecast(
        fit.parameters,
        request.options,
        Outlook(data.horizon, tuple(request.levels), request.seed, upstream=data.upstreams),
    )
    warnings = [*loaded.warnings, *fit.warnings, *forecast_notices(next(iter(forecast.values())))]
    return Result({"forecast": forecast, "parameters": fit.parameters, "diagnostics": fit.diagnostics}, warnings)


def compute_fit(database: Database, backtest: StoredRun, number: int, progress: Progress) -> Fitted:
    request = BacktestRequest.model_validate(backtest.request)
    with database.reading() as connection:
        loaded = load_inputs(connection, request, backtest.inputs)
    origin, candidate = divmod(number, len(request.candidates))
    this = prepare_round(request, loaded, request.origins[origin])
    return fit_trial(request, this, this.trials[candidate], progress)
