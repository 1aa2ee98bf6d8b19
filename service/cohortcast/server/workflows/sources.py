"""Find the series and runs that a request names, and offer them as the library takes them."""

from collections.abc import Iterable, Mapping
from uuid import UUID

import sqlalchemy as sa

from cohortcast.core.errors import Invalid, NotFound
from cohortcast.core.roles import Role
from cohortcast.core.series import Series
from cohortcast.core.spellings import Spellings
from cohortcast.runs.fitted_run import FittedRun, Sources
from cohortcast.runs.requests import named_inputs, refuse_unknown_roles
from cohortcast.runs.table_descriptions import TableDescriptions, describe_tables
from cohortcast.server.store import runs as run_store
from cohortcast.server.store.runs import StoredInputs, StoredRun
from cohortcast.server.store.series import StoredVersion
from cohortcast.server.workflows import series
from cohortcast.server.workflows.table_queries import stored_rows
from cohortcast_schemas import RunInput
from cohortcast_schemas.runs import DataRequest

LONGEST_CHAIN = 20  # Chosen: loading, provenance and replay follow every link, so there can only be so many


def find_inputs(connection: sa.Connection, roles: Mapping[str, Role], request: DataRequest) -> StoredInputs:
    """Find every input of a request, or refuse it."""
    refuse_unknown_roles(roles, request)
    found: dict[str, StoredVersion | StoredRun] = {}
    for role, wanted in named_inputs(request).items():
        if isinstance(wanted, RunInput):
            found[role] = _succeeded_run(connection, wanted.run)
            continue
        try:
            found[role] = series.require(connection, wanted.series, wanted.version)
        except NotFound as missing:
            raise Invalid(missing.code, missing.detail) from None
    if _count_runs(found.values()) > LONGEST_CHAIN:
        message = f"The run would rest on over {LONGEST_CHAIN} others. Save one of them as a series, and use that."
        raise Invalid("chain_too_long", message)
    return found


def sources_of(connection: sa.Connection, inputs: StoredInputs) -> Sources:
    """Offer stored inputs to the library. Their tables are read through this connection, when they are needed."""
    sources: dict[str, Series | FittedRun] = {}
    for role, found in inputs.items():
        if isinstance(found, StoredRun):
            sources[role] = fitted_run(connection, found)
        else:
            sources[role] = series.as_source(connection, found)
    return sources


def fitted_run(connection: sa.Connection, run: StoredRun) -> FittedRun:
    """Offer a run that has succeeded to the library."""
    return FittedRun(
        request=run.run_request,
        sources=sources_of(connection, run.inputs),
        forecasts=stored_rows(connection, run.tables["forecast"]),
        parameters=stored_rows(connection, run.tables["parameters"]),
        diagnostics=stored_rows(connection, run.tables["diagnostics"]),
    )


def spellings_of(connection: sa.Connection, run: StoredRun) -> Spellings:
    """Give the spellings by which a run's tables are filtered, which are those of its series."""
    return series.with_all_spellings(connection, run.series).reading.spellings


def table_descriptions(run: StoredRun) -> TableDescriptions:
    """Say what a run's forecast tables hold, or will hold, without reading any."""
    described = {
        role: table_descriptions(found) if isinstance(found, StoredRun) else found.description
        for role, found in run.inputs.items()
    }
    return describe_tables(run.run_request, described)


def _succeeded_run(connection: sa.Connection, run_id: UUID) -> StoredRun:
    run = run_store.find(connection, run_id)
    if run is not None and "forecast" in run.tables:
        return run
    code = "run_not_succeeded" if run is not None and run.kind == "run" else "run_not_found"
    raise Invalid(code, f"No run {run_id} has succeeded. GET /v1/runs?status=succeeded lists them.")


def _count_runs(inputs: Iterable[StoredVersion | StoredRun]) -> int:
    return sum(1 + _count_runs(found.inputs.values()) for found in inputs if isinstance(found, StoredRun))
