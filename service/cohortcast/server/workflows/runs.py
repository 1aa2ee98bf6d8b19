"""Submit, follow, cancel and delete runs. A backtest is stored as a run of another kind."""

import logging
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any, get_args
from uuid import UUID

import sqlalchemy as sa

from cohortcast.core.errors import Busy, Conflict, Invalid, NotFound, listing
from cohortcast.core.tidy import YEAR
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.runs.selection import narrow, odd_year_notices, trimming_notices
from cohortcast.server.settings import Settings
from cohortcast.server.store import publications as publication_store
from cohortcast.server.store import runs as store
from cohortcast.server.store import series as series_store
from cohortcast.server.store import tasks
from cohortcast.server.store.database import Database
from cohortcast.server.store.runs import MAIN_ROLE, Kind, StoredRun
from cohortcast.server.store.series import StoredVersion
from cohortcast.server.workflows.inputs import Inputs, find_inputs, load_inputs, sources
from cohortcast_schemas import Notice, Run
from cohortcast_schemas.runs import BaseRunRequest, DataRequest, RunStatus, RunTables

log = logging.getLogger(__name__)


def submit(database: Database, settings: Settings, request: BaseRunRequest, user: str, run_id: UUID) -> UUID:
    """Check the request against its data, pin everything that it left open, and queue it."""
    model = CATALOGUE[request.model]
    with database.reading() as connection:
        if not admit(connection, settings, run_id):
            return run_id
        inputs = find_inputs(connection, model.roles, request)
        data = narrow(load_inputs(connection, request, inputs), model, request.from_year, request.to_year)
    limit_rows(len(data.table.key_starts()) * data.horizon, settings)
    years = {"from_year": int(data.table[YEAR].min()), "to_year": int(data.table[YEAR].max()), "horizon": data.horizon}
    pinned = request.model_copy(update=years | {"value": data.value, "options": model.check(data, request.options)})
    warnings = trimming_notices(request, _series(inputs), data) + odd_year_notices(data)
    return enqueue(database, "run", pinned, inputs, user, run_id, [tasks.RESULT], warnings)


def admit(connection: sa.Connection, settings: Settings, run_id: UUID) -> bool:
    """False if the same request has made this run before."""
    if store.find(connection, run_id):
        return False
    if store.count_unfinished(connection) >= settings.max_queued:
        message = f"{settings.max_queued:,} runs are waiting already. Try again later, or cancel some."
        raise Busy("queue_full", message, retry_after=10)
    return True


def limit_rows(rows: int, settings: Settings) -> None:
    if rows > settings.max_result_rows:
        raise Invalid(
            "result_too_large",
            f"The result would have a table of {rows:,} rows, and the limit is {settings.max_result_rows:,}. Shorten "
            "`horizon`, select fewer keys, or ask for a higher COHORTCAST_MAX_RESULT_ROWS.",
        )


def enqueue(
    database: Database,
    kind: Kind,
    request: DataRequest,
    inputs: Inputs,
    user: str,
    run_id: UUID,
    parts: Iterable[int],
    warnings: Sequence[Notice] = (),
) -> UUID:
    versions = {role: {"version": found.version} for role, found in inputs.items() if isinstance(found, StoredVersion)}
    further = {
        role: s.model_copy(update=versions.get(role)) for role, s in sources(request).items() if role != MAIN_ROLE
    }
    pinned = request.model_copy(update={**versions[MAIN_ROLE], "inputs": further})
    with database.writing() as connection:
        for role, found in inputs.items():
            if not (
                store.hold(connection, found) if isinstance(found, UUID) else series_store.hold(connection, found.id)
            ):
                raise Invalid("input_deleted", f"The input {role} was just deleted. Supply it again.")
        if store.add(
            connection, run_id, kind, pinned.model_dump(mode="json"), inputs, user, [w.model_dump() for w in warnings]
        ):
            tasks.add(connection, run_id, kind, parts)
            log.info("A run was queued", extra={"run": run_id})
    return run_id


def find(database: Database, kind: Kind, run_id: UUID) -> StoredRun:
    with database.reading() as connection:
        return require(connection, kind, run_id)


def is_unfinished(database: Database, run_id: UUID) -> bool:
    return store.status(database, run_id) in store.UNFINISHED


def search(
    database: Database, series: str | None, offset: int, limit: int, **wanted: str | None
) -> tuple[list[StoredRun], int]:
    with database.reading() as connection:
        return store.search(connection, series, wanted, offset, limit)


def census(database: Database) -> tuple[dict[tuple[str, str], int], float]:
    """The count for each kind and status, and the seconds that the oldest queued one has waited."""
    counts = {(kind, status): 0 for kind in get_args(Kind) for status in get_args(RunStatus)}
    with database.reading() as connection:
        groups = store.census(connection)
    waits = [(datetime.now(UTC) - oldest).total_seconds() for _, status, _, oldest in groups if status == "queued"]
    return counts | {(kind, status): count for kind, status, count, _ in groups}, max(waits, default=0.0)


def cancel(database: Database, kind: Kind, run_id: UUID) -> StoredRun:
    with database.writing() as connection:
        tasks.end_run(connection, run_id, status="cancelled")
        run = require(connection, kind, run_id)
    if run.status != "cancelled":
        raise Conflict(
            f"{kind}_finished", f"The {kind} has already {run.status}. DELETE /v1/{kind}s/{run_id} removes it."
        )
    return run


def delete(database: Database, kind: Kind, run_id: UUID) -> None:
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


def require(connection: sa.Connection, kind: Kind, run_id: UUID, *, lock: bool = False) -> StoredRun:
    if (run := store.find(connection, run_id, lock=lock)) and run.kind == kind:
        return run
    raise NotFound(f"{kind}_not_found", f"No {kind} has the id {run_id}. GET /v1/{kind}s lists them.")


def require_succeeded(connection: sa.Connection, kind: Kind, run_id: UUID) -> StoredRun:
    run = require(connection, kind, run_id)
    if run.status == "succeeded":
        return run
    waiting = run.status in store.UNFINISHED
    remedy = f"Wait for it with GET /v1/{kind}s/{run_id}?wait=60." if waiting else "Start a new one."
    cause = f" {run.error['message']}" if run.error else ""
    raise Conflict(f"{kind}_not_succeeded", f"The {kind} has no result: its status is {run.status}.{cause} {remedy}")


def view(run: StoredRun) -> Run:
    tables = RunTables(**{section: list(names) for section, names in run.tables.items()})
    return Run(**job_fields(run, ("forecast", "parameters", "diagnostics", "provenance")), tables=tables)


def job_fields(run: StoredRun, parts: Sequence[str]) -> dict[str, Any]:
    here, series = f"/v1/{run.kind}s/{run.id}", _series(run.inputs)
    links = {"self": here, "series": f"/v1/series/{series.name}?version={series.version}"}
    return {
        **run.request,
        **{name: series.description[name] for name in ("unit", "reference_date", "open_age")},
        **{name: getattr(run, name) for name in ("id", "status", "progress", "warnings", "error")},
        **{name: getattr(run, name) for name in ("created_at", "created_by", "started_at", "finished_at")},
        "links": links | {part: f"{here}/{part}" for part in parts},
    }


def _series(inputs: Inputs) -> StoredVersion:
    series = inputs[MAIN_ROLE]
    assert isinstance(series, StoredVersion)
    return series
