"""Find and load what a request names: its series, and any further series or runs."""

import re
from collections.abc import Mapping
from dataclasses import replace
from uuid import UUID

import sqlalchemy as sa
from pydantic import TypeAdapter

from cohortcast.core.errors import Invalid, NotFound, listing
from cohortcast.core.tidy import FLAGS, Table, column_name_taken
from cohortcast.models.base import Data, Role, Tables, Upstream
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.runs.selection import narrow, select_rows, with_labels_carried
from cohortcast.server.store import runs as run_store
from cohortcast.server.store import tidy_tables
from cohortcast.server.store.runs import MAIN_ROLE, StoredRun
from cohortcast.server.store.series import StoredVersion
from cohortcast.server.workflows.series import require
from cohortcast_schemas import Notice, RunInput, RunRequest, SeriesInput
from cohortcast_schemas.runs import BaseRunRequest, DataRequest

REQUESTS: TypeAdapter[BaseRunRequest] = TypeAdapter(RunRequest)
LONGEST_CHAIN = 20
FORECAST_COLUMNS = re.compile(r"forecast|model_used|flags|(lower|upper)_[0-9]+")

# By role: a version of a series, or a run that has succeeded.
Inputs = Mapping[str, StoredVersion | UUID]


def sources(request: DataRequest) -> dict[str, SeriesInput | RunInput]:
    """Every input by role, the request's own series first."""
    further = {role: SeriesInput(series=s) if isinstance(s, str) else s for role, s in request.inputs.items()}
    return {MAIN_ROLE: request, **further}


def refuse_unknown_roles(roles: Mapping[str, Role], request: DataRequest) -> None:
    if unknown := [role for role in request.inputs if role not in roles]:
        taken = f"use one of: {listing(roles)}" if roles else "name a model that takes it"
        raise Invalid("unknown_input", f"No model here takes the input {listing(unknown)}. Remove it, or {taken}.")
    for role, source in request.inputs.items():
        if isinstance(source, RunInput) and not roles[role].takes_run:
            raise Invalid("unknown_input", f"The input {role} takes a series, not a run. Upload one, and name it.")


def find_inputs(connection: sa.Connection, roles: Mapping[str, Role], request: DataRequest) -> Inputs:
    refuse_unknown_roles(roles, request)
    _limit_chain(connection, [source.run for source in request.inputs.values() if isinstance(source, RunInput)])
    try:
        return {
            role: source.run if isinstance(source, RunInput) else require(connection, source.series, source.version)
            for role, source in sources(request).items()
        }
    except NotFound as missing:
        raise Invalid(missing.code, missing.detail) from None


def load_inputs(connection: sa.Connection, request: DataRequest, inputs: Inputs) -> Data:
    """Every year of the selected rows."""
    loaded = {}
    for role, source in sources(request).items():
        if isinstance(source, RunInput):
            loaded[role] = _load_run(connection, source, role)
        elif isinstance(version := inputs[role], StoredVersion):
            loaded[role] = _load(connection, source, version, request.to_year if role == MAIN_ROLE else None)
    main = loaded.pop(MAIN_ROLE)
    if taken := [name for name in (*main.table.keys, *main.table.labels) if FORECAST_COLUMNS.fullmatch(name)]:
        raise column_name_taken(taken[0])
    warnings = [warning for data in (main, *loaded.values()) for warning in data.warnings]
    for role, data in loaded.items():
        if role != "exposure" and len({main.reference_date, data.reference_date} - {None}) > 1:
            message = (
                f"The series refers to {main.reference_date}, and the input {role} to {data.reference_date}. Both "
                "were taken as they stand."
            )
            warnings.append(Notice(code="reference_dates_differ", message=message))
    return replace(main, inputs=loaded, horizon=request.horizon or 0, warnings=warnings)


def observed(connection: sa.Connection, run: StoredRun) -> tuple[Tables, Data]:
    """The history of each forecast table, as the run saw it; and the run's data."""
    request = REQUESTS.validate_python(run.request)
    model = CATALOGUE[request.model]
    data = narrow(load_inputs(connection, request, run.inputs), model, request.from_year, request.to_year)
    return model.observe(data, request.options), data


def load_section(connection: sa.Connection, run: StoredRun, section: str) -> dict[str, Table]:
    tables = run.tables[section].items()
    return {name: tidy_tables.load(connection, tidy_tables.describe(connection, table)) for name, table in tables}


def upstream_of(connection: sa.Connection, request: DataRequest) -> dict[str, Upstream]:
    runs = {role: _load_run(connection, s, role) for role, s in request.inputs.items() if isinstance(s, RunInput)}
    return {role: data.upstream for role, data in runs.items() if data.upstream}


def _load_run(connection: sa.Connection, source: RunInput, role: str) -> Data:
    name, table = load_forecast(connection, source, prefer_total=role == "control_total")
    run = run_store.find(connection, source.run)
    assert run is not None
    request, series = REQUESTS.validate_python(run.request), run.inputs[MAIN_ROLE]
    assert isinstance(series, StoredVersion)
    model, upstream = CATALOGUE[request.model], None
    if name == model.forecast_tables[0] and model.path_measure(request.options):
        history, data = observed(connection, run)
        parameters = load_section(connection, run, "parameters")
        upstream = Upstream(model, parameters, request.options, request.seed, history[name], data.upstreams)
    described = series.description
    return Data(
        table,
        "forecast",
        described["unit"],
        described["open_age"],
        reference_date=described["reference_date"],
        upstream=upstream,
    )


def _limit_chain(connection: sa.Connection, ahead: list[UUID]) -> None:
    """Loading, provenance and replay follow every link, so there can only be so many."""
    for _ in range(LONGEST_CHAIN):
        run = run_store.find(connection, ahead.pop()) if ahead else None
        ahead += [found for found in run.inputs.values() if isinstance(found, UUID)] if run else []
    if ahead:
        message = f"The run would rest on over {LONGEST_CHAIN} others. Save one of them as a series, and use that."
        raise Invalid("chain_too_long", message)


def load_forecast(connection: sa.Connection, source: RunInput, *, prefer_total: bool) -> tuple[str, Table]:
    run = run_store.find(connection, source.run)
    if run is None or "forecast" not in run.tables:
        raise Invalid(
            "run_not_succeeded" if run and run.kind == "run" else "run_not_found",
            f"No run {source.run} has succeeded. GET /v1/runs?status=succeeded lists them.",
        )
    tables = run.tables["forecast"]
    name = source.table or ("total" if prefer_total and "total" in tables else next(iter(tables)))
    table = tidy_tables.load(connection, tidy_tables.describe(connection, tables[name])) if name in tables else None
    if table is None or "forecast" not in table:
        raise Invalid("unknown_table", f"The run has no forecasts in a table {name!r}. Its tables: {listing(tables)}.")
    return name, table.only([column for column in table.columns if column not in ("model_used", FLAGS)])


def _load(connection: sa.Connection, source: SeriesInput, version: StoredVersion, to_year: int | None) -> Data:
    table = tidy_tables.load(connection, tidy_tables.describe(connection, version.table_id))
    value = source.value and (
        source.value
        if source.value in table
        else version.description["reading"]["renamed"].get(source.value, source.value)
    )
    if value is not None and value not in table.values:
        raise Invalid(
            "unknown_column",
            f"{source.series} has no value column {source.value!r}. Choose from: {listing(table.values, 30)}.",
        )
    table, warnings = with_labels_carried(table, source.series)
    table, left_out = select_rows(table, source, to_year), []
    for key, totals in version.description["totals"].items():
        # Models tell the sexes' total apart by themselves. Places never mix with their totals, even on request.
        summing = table.matches({key: totals})
        if key != "sex" and (key == "place" or key not in source.where) and summing.any() and not summing.all():
            left_out.append(f"{key} {listing(dict.fromkeys(table[key][summing]))}")
            table = table.take(~summing)
    message = (
        f"Totals in {source.series} were left out: {'; '.join(left_out)}. To forecast one, select it with `where`."
    )
    warnings += [Notice(code="totals_left_out", message=message)] if left_out else []
    return Data(
        table,
        value,
        version.description["unit"],
        version.description["open_age"],
        warnings=warnings,
        reference_date=version.description["reference_date"],
    )
