"""Queries runs and backtests, which share one table. Their status changes only through the module `tasks`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, Literal, NamedTuple
from uuid import UUID

import sqlalchemy as sa

from cohortcast.runs.requests import MAIN_ROLE, RUN_REQUESTS
from cohortcast.server.store import tidy_tables
from cohortcast.server.store.database import Database
from cohortcast.server.store.names import insert_into
from cohortcast.server.store.paging import Page, page_of
from cohortcast.server.store.schema import run_inputs, run_tables, runs, series
from cohortcast.server.store.series import VERSIONS, StoredVersion
from cohortcast_schemas import BacktestRequest
from cohortcast_schemas.runs import BaseRunRequest, DataRequest, RunStatus

Kind = Literal["run", "backtest"]
UNFINISHED = ("queued", "running")
RUNS_AT_ONCE = 1_000  # Chosen: bounds the length of a query that lists runs by id


@dataclass(frozen=True)
class StoredRun:
    """Holds a row of `runs`, with its inputs by role and the ids of its tables."""

    id: UUID
    kind: Kind
    model: str | None
    stored_request: dict[str, Any]
    status: RunStatus
    progress: float
    warnings: list[dict[str, str]]
    error: dict[str, str] | None
    software: dict[str, str] | None
    result_hash: str | None
    created_at: datetime
    created_by: str
    started_at: datetime | None
    finished_at: datetime | None
    inputs: dict[str, "StoredVersion | StoredRun"] = field(default_factory=dict)
    tables: dict[str, dict[str, int]] = field(default_factory=dict)  # section, name, id of the tidy table

    @cached_property
    def request(self) -> DataRequest:
        """Parse the stored request, as that of a run or of a backtest."""
        if self.kind == "backtest":
            return BacktestRequest.model_validate(self.stored_request)
        return RUN_REQUESTS.validate_python(self.stored_request)

    @property
    def run_request(self) -> BaseRunRequest:
        """Return the request of what is known to be a run."""
        assert isinstance(self.request, BaseRunRequest)
        return self.request

    @property
    def backtest_request(self) -> BacktestRequest:
        """Return the request of what is known to be a backtest."""
        assert isinstance(self.request, BacktestRequest)
        return self.request

    @property
    def series(self) -> StoredVersion:
        """Return the version that the run was fitted to."""
        version = self.inputs[MAIN_ROLE]
        assert isinstance(version, StoredVersion)
        return version


# By role: a version of a series, or a run that has succeeded.
StoredInputs = Mapping[str, StoredVersion | StoredRun]


class StatusCount(NamedTuple):
    """Counts the runs of one kind that have one status."""

    kind: Kind
    status: RunStatus
    number: int
    oldest: datetime  # when the first of them was made


def add(
    connection: sa.Connection,
    run_id: UUID,
    kind: Kind,
    request: dict[str, Any],
    inputs: StoredInputs,
    user: str,
    warnings: list[dict[str, str]],
) -> bool:
    """Store a new run as queued, with its inputs by role. If the id is taken, change nothing and return False."""
    insert = insert_into(connection, runs).on_conflict_do_nothing().returning(runs.c.id)
    added = connection.scalar(
        insert.values(
            id=run_id,
            kind=kind,
            model=request.get("model"),
            request=request,
            status="queued",
            progress=0.0,
            warnings=warnings,
            created_at=datetime.now(UTC),
            created_by=user,
        )
    )
    if added is None:
        return False
    for role, source in inputs.items():
        link = run_inputs.insert().values(run_id=run_id, role=role)
        if isinstance(source, StoredRun):
            connection.execute(link.values(input_run_id=source.id))
        else:
            connection.execute(link.values(version_id=source.id))
    return True


def hold(connection: sa.Connection, run_id: UUID) -> bool:
    """Keep a run from being deleted until the transaction ends. Return False if it is gone."""
    query = sa.select(runs.c.id).where(runs.c.id == run_id).with_for_update(read=True)
    return connection.scalar(query) is not None


def users(connection: sa.Connection, run_id: UUID) -> Sequence[UUID]:
    """List the runs that have this one as an input."""
    query = sa.select(run_inputs.c.run_id).distinct().where(run_inputs.c.input_run_id == run_id)
    return connection.scalars(query).all()


def find(connection: sa.Connection, run_id: UUID, *, lock: bool = False) -> StoredRun | None:
    """Find a run. With `lock`, no other transaction can change or hold it until this one ends."""
    query = runs.select().where(runs.c.id == run_id)
    if lock:
        query = query.with_for_update()
    row = connection.execute(query).first()
    if row is None:
        return None
    [run] = _with_links(connection, [row])
    return run


def status(database: Database, run_id: UUID) -> str | None:
    """Glance at a run's status, for which a waiting client asks up to 100 times a second. It is None if gone."""
    found: str | None
    [found] = database.glance("SELECT (SELECT status FROM runs WHERE id = ?)", (run_id.hex,))
    return found


def search(
    connection: sa.Connection, series_name: str | None, wanted: Mapping[str, str | None], offset: int, limit: int
) -> Page[StoredRun]:
    """List the runs that use a series and whose columns have the wanted values, newest first. None allows any."""
    query = runs.select()
    for column, value in wanted.items():
        if value is not None:
            query = query.where(runs.c[column] == value)
    if series_name is not None:
        uses_of_series = VERSIONS.join(run_inputs).where(series.c.name == series_name)
        query = query.where(runs.c.id.in_(uses_of_series.with_only_columns(run_inputs.c.run_id)))
    page = page_of(connection, query.order_by(runs.c.created_at.desc(), runs.c.id), offset, limit)

    found = []
    for start in range(0, len(page.rows), RUNS_AT_ONCE):
        found.extend(_with_links(connection, page.rows[start : start + RUNS_AT_ONCE]))
    return Page(rows=found, total=page.total)


def count_unfinished(connection: sa.Connection) -> int:
    """Count the runs and backtests that are queued or running."""
    query = sa.select(sa.func.count()).where(runs.c.status.in_(UNFINISHED))
    return connection.execute(query).scalar_one()


def count_by_status(connection: sa.Connection) -> list[StatusCount]:
    """Count the runs of each kind and status. A combination that no run has is left out."""
    query = sa.select(
        runs.c.kind,
        runs.c.status,
        sa.func.count().label("number"),
        sa.func.min(runs.c.created_at).label("oldest"),
    ).group_by(runs.c.kind, runs.c.status)
    return [StatusCount(**row._mapping) for row in connection.execute(query)]


def link_tables(connection: sa.Connection, run_id: UUID, table_ids: Mapping[tuple[str, str], int]) -> None:
    """Attach stored tables to a run. They are keyed by section and name, in the order in which they are listed."""
    links = []
    for position, ((section, name), table_id) in enumerate(table_ids.items()):
        links.append({"run_id": run_id, "section": section, "name": name, "position": position, "table_id": table_id})
    connection.execute(run_tables.insert(), links)


def delete(connection: sa.Connection, run: StoredRun) -> None:
    """Delete a run with its tables."""
    table_ids: list[int] = []
    for section in run.tables.values():
        table_ids.extend(section.values())
    connection.execute(runs.delete().where(runs.c.id == run.id))
    tidy_tables.delete(connection, table_ids)


def _with_links(connection: sa.Connection, rows: Sequence[Any]) -> list[StoredRun]:
    """Complete rows of `runs` with their inputs and tables, in a few queries for all of them."""
    found = {row.id: _unlinked(row) for row in rows}
    # Several ids are written into the SQL, because a long page has more than either database takes as parameters.
    run_ids = sa.bindparam("ids", list(found), runs.c.id.type, expanding=True, literal_execute=len(found) > 1)

    series_inputs = VERSIONS.join(run_inputs).add_columns(run_inputs.c.run_id, run_inputs.c.role)
    for *version, run_id, role in connection.execute(series_inputs.where(run_inputs.c.run_id.in_(run_ids))):
        found[run_id].inputs[role] = StoredVersion(*version)

    inputs_from_runs = run_inputs.select().where(run_inputs.c.run_id.in_(run_ids), run_inputs.c.version_id.is_(None))
    links = connection.execute(inputs_from_runs).all()
    upstream = _find_all(connection, {link.input_run_id for link in links})
    for link in links:
        found[link.run_id].inputs[link.role] = upstream[link.input_run_id]

    tables = run_tables.select().where(run_tables.c.run_id.in_(run_ids)).order_by(run_tables.c.position)
    for link in connection.execute(tables):
        section = found[link.run_id].tables.setdefault(link.section, {})
        section[link.name] = link.table_id
    return list(found.values())


def _find_all(connection: sa.Connection, run_ids: set[UUID]) -> dict[UUID, StoredRun]:
    """Find several runs with their own inputs, and so on up the chain."""
    if not run_ids:
        return {}
    rows = connection.execute(runs.select().where(runs.c.id.in_(run_ids))).all()
    return {run.id: run for run in _with_links(connection, rows)}


def _unlinked(row: Any) -> StoredRun:
    """Make a run from its row, as yet without inputs and tables."""
    columns = dict(row._mapping)
    stored_request = columns.pop("request")
    return StoredRun(stored_request=stored_request, **columns)
