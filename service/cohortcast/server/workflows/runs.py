"""Submit, follow, cancel and delete runs. A backtest is stored as a run of another kind."""

import logging
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple, get_args
from uuid import UUID

import sqlalchemy as sa

from cohortcast.core.errors import Busy, Conflict, Invalid, NotFound, listing
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.runs.computation import plan_run
from cohortcast.runs.fitted_run import gather, main_series
from cohortcast.runs.requests import MAIN_ROLE, named_inputs
from cohortcast.server import runtime
from cohortcast.server.settings import Settings
from cohortcast.server.store import publications as publication_store
from cohortcast.server.store import runs as store
from cohortcast.server.store import series as series_store
from cohortcast.server.store import tasks
from cohortcast.server.store.database import Database
from cohortcast.server.store.runs import Kind, StoredInputs, StoredRun
from cohortcast.server.store.series import StoredVersion
from cohortcast.server.workflows import audit
from cohortcast.server.workflows.sources import find_inputs, sources_of, table_descriptions
from cohortcast_schemas import Notice, Run
from cohortcast_schemas.audit import AuditAction
from cohortcast_schemas.runs import BaseRunRequest, DataRequest, RunStatus, RunTables

log = logging.getLogger(__name__)

QUEUE_RETRY_SECONDS = 10  # Chosen: long enough for a few usual runs to end
DELETIONS: dict[Kind, AuditAction] = {"run": "run_deleted", "backtest": "backtest_deleted"}


class RunPage(NamedTuple):
    runs: list[StoredRun]
    total: int  # on all pages


class QueueState(NamedTuple):
    counts: dict[tuple[str, str], int]  # by kind and status
    longest_wait: float  # the seconds that the oldest queued one has waited


def submit(database: Database, settings: Settings, request: BaseRunRequest, user: str, run_id: UUID) -> UUID:
    """Check the request against its data, pin everything that it left open, and queue it."""
    roles = CATALOGUE[request.model].roles
    with database.reading() as connection:
        if not admit(connection, settings, run_id):
            return run_id
        inputs = find_inputs(connection, roles, request)
        sources = sources_of(connection, inputs)
        gathered = gather(request, sources, roles)
    plan = plan_run(request, gathered, main_series(sources).description)
    limit_rows(plan.forecast_rows, settings)
    return enqueue(database, "run", plan.request, inputs, user, run_id, [tasks.RESULT], plan.warnings)


def admit(connection: sa.Connection, settings: Settings, run_id: UUID) -> bool:
    """Refuse a run if the queue is full. Give False if the same request has made this run before."""
    if store.find(connection, run_id):
        return False
    if store.count_unfinished(connection) >= settings.max_queued:
        message = f"{settings.max_queued:,} runs are waiting already. Try again later, or cancel some."
        raise Busy("queue_full", message, retry_after=QUEUE_RETRY_SECONDS)
    return True


def limit_rows(rows: int, settings: Settings, remedy: str = "Shorten `horizon`, select fewer keys") -> None:
    """Refuse a result whose largest table would have too many rows."""
    if rows > settings.max_result_rows:
        raise Invalid(
            "result_too_large",
            f"The result would have a table of {rows:,} rows, and the limit is {settings.max_result_rows:,}. "
            f"{remedy}, or ask for a higher COHORTCAST_MAX_RESULT_ROWS.",
        )


def enqueue(
    database: Database,
    kind: Kind,
    request: DataRequest,
    inputs: StoredInputs,
    user: str,
    run_id: UUID,
    parts: Iterable[int],
    warnings: Sequence[Notice] = (),
) -> UUID:
    """Store a planned request with its versions pinned, and add a task for each of its parts."""
    pinned = _with_versions(request, inputs).model_dump(mode="json")
    with database.writing() as connection:
        for role, found in inputs.items():
            if not _hold(connection, found):
                raise Invalid("input_deleted", f"The input {role} was just deleted. Supply it again.")
        if store.add(connection, run_id, kind, pinned, inputs, user, [warning.model_dump() for warning in warnings]):
            tasks.add(connection, run_id, kind, parts)
            log.info("A run was queued", extra={"run": run_id})
    return run_id


def find(database: Database, kind: Kind, run_id: UUID) -> StoredRun:
    """Find a run in a transaction of its own, or refuse."""
    with database.reading() as connection:
        return require(connection, kind, run_id)


def is_unfinished(database: Database, run_id: UUID) -> bool:
    """Tell whether a run is still queued or running."""
    return store.status(database, run_id) in store.UNFINISHED


def search(database: Database, series: str | None, offset: int, limit: int, **wanted: str | None) -> RunPage:
    """List the runs on a series, or on any, whose columns have the wanted values."""
    with database.reading() as connection:
        return RunPage(*store.search(connection, series, wanted, offset, limit))


def queue_state(database: Database) -> QueueState:
    """Count the runs and backtests in each status."""
    counts = {(kind, status): 0 for kind in get_args(Kind) for status in get_args(RunStatus)}
    longest_wait = 0.0
    with database.reading() as connection:
        groups = store.count_by_status(connection)
    for kind, status, count, oldest in groups:
        counts[kind, status] = count
        if status == "queued":
            longest_wait = max(longest_wait, (datetime.now(UTC) - oldest).total_seconds())
    return QueueState(counts, longest_wait)


def cancel(database: Database, kind: Kind, run_id: UUID) -> StoredRun:
    """Stop a run that has not ended."""
    with database.writing() as connection:
        tasks.end_run(connection, run_id, status="cancelled")
        run = require(connection, kind, run_id)
    if run.status != "cancelled":
        raise Conflict(
            f"{kind}_finished", f"The {kind} has already {run.status}. DELETE /v1/{kind}s/{run_id} removes it."
        )
    return run


def delete(database: Database, kind: Kind, run_id: UUID, user: str) -> None:
    """Delete a run, unless it is published or something rests on it."""
    with database.writing() as connection:
        run = require(connection, kind, run_id, lock=True)
        if names := publication_store.publishing(connection, run_id):
            raise Conflict(
                "run_published", f"The run is published as {listing(names)}, and editions are for good. Keep it."
            )
        if users := [*store.users(connection, run_id), *series_store.made_from(connection, run_id)]:
            raise Conflict("run_in_use", f"The run is an input of {listing(users, 3)}. Delete those first.")
        tasks.end_run(connection, run_id, status="cancelled")
        store.delete(connection, run)
        detail = f"made by {run.created_by} from {run.series.name}, version {run.series.version}"
        audit.record(connection, user, DELETIONS[kind], run_id, detail)


def require(connection: sa.Connection, kind: Kind, run_id: UUID, *, lock: bool = False) -> StoredRun:
    """Find a run of this kind, or refuse."""
    run = store.find(connection, run_id, lock=lock)
    if run is None or run.kind != kind:
        raise NotFound(f"{kind}_not_found", f"No {kind} has the id {run_id}. GET /v1/{kind}s lists them.")
    return run


def require_succeeded(connection: sa.Connection, kind: Kind, run_id: UUID) -> StoredRun:
    """Find a run that has a result, or refuse."""
    run = require(connection, kind, run_id)
    if run.status == "succeeded":
        return run
    message = f"The {kind} has no result: its status is {run.status}."
    if run.error:
        message += f" {run.error['message']}"
    if run.status in store.UNFINISHED:
        message += f" Wait for it with GET /v1/{kind}s/{run_id}?wait=60."
    else:
        message += " Start a new one."
    raise Conflict(f"{kind}_not_succeeded", message)


def view(run: StoredRun) -> Run:
    """Describe a run as the API shows it."""
    tables = RunTables(**{section: list(names) for section, names in run.tables.items()})
    described = table_descriptions(run)
    quantities = {name: described[name].quantity for name in tables.forecast}
    fields = job_fields(run, ("forecast", "parameters", "diagnostics", "paths", "provenance"))
    return Run(**fields, tables=tables, quantities=quantities)


def job_fields(run: StoredRun, linked_parts: Sequence[str]) -> dict[str, Any]:
    """Give the fields that the views of a run and of a backtest share, with the request as it was stored."""
    here = runtime.link(f"/v1/{run.kind}s/{run.id}")
    series = run.series
    links = {"self": here, "series": runtime.link(f"/v1/series/{series.name}?version={series.version}")}
    return {
        **run.stored_request,
        "id": run.id,
        "status": run.status,
        "progress": run.progress,
        "unit": series.description.unit,
        "reference_date": series.description.reference_date,
        "open_age": series.description.open_age,
        "warnings": run.warnings,
        "error": run.error,
        "created_at": run.created_at,
        "created_by": run.created_by,
        "started_at": run.started_at,
        "finished_at": run.finished_at,
        "links": links | {part: f"{here}/{part}" for part in linked_parts},
    }


def _with_versions(request: DataRequest, inputs: StoredInputs) -> DataRequest:
    """Name the version of every series, so that a later upload does not change the run."""
    pinned = {}
    for role, wanted in named_inputs(request).items():
        found = inputs[role]
        pinned[role] = wanted
        if isinstance(found, StoredVersion):
            pinned[role] = wanted.model_copy(update={"version": found.version})
    main = pinned.pop(MAIN_ROLE)
    assert isinstance(main, DataRequest)
    return main.model_copy(update={"inputs": pinned})


def _hold(connection: sa.Connection, found: StoredVersion | StoredRun) -> bool:
    if isinstance(found, StoredRun):
        return store.hold(connection, found.id)
    return series_store.hold(connection, found.id)
