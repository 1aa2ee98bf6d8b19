"""Queries on runs. Every change of status is conditional, so that a run ends once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, Literal
from uuid import UUID

import sqlalchemy as sa

from cohortcast.runs.requests import MAIN_ROLE, RUN_REQUESTS
from cohortcast.server.store import tidy_tables
from cohortcast.server.store.database import Database
from cohortcast.server.store.names import insert_into
from cohortcast.server.store.paging import page_of
from cohortcast.server.store.schema import run_inputs, run_tables, runs, series
from cohortcast.server.store.series import VERSIONS, StoredVersion
from cohortcast_schemas import BacktestRequest
from cohortcast_schemas.runs import BaseRunRequest, DataRequest, RunStatus

Kind = Literal["run", "backtest"]
UNFINISHED = ("queued", "running")
RUNS_AT_ONCE = 1_000


@dataclass(frozen=True)
class StoredRun:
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
        if self.kind == "backtest":
            return BacktestRequest.model_validate(self.stored_request)
        return RUN_REQUESTS.validate_python(self.stored_request)

    @property
    def run_request(self) -> BaseRunRequest:
        assert isinstance(self.request, BaseRunRequest)
        return self.request

    @property
    def backtest_request(self) -> BacktestRequest:
        assert isinstance(self.request, BacktestRequest)
        return self.request

    @property
    def series(self) -> StoredVersion:
        """This is the version that the run was fitted to."""
        version = self.inputs[MAIN_ROLE]
        assert isinstance(version, StoredVersion)
        return version


# By role: a version of a series, or a run that has succeeded.
StoredInputs = Mapping[str, StoredVersion | StoredRun]


def add(
    connection: sa.Connection,
    run_id: UUID,
    kind: Kind,
    request: dict[str, Any],
    inputs: StoredInputs,
    user: str,
    warnings: list[dict[str, str]],
) -> bool:
    """False, and nothing changes, if the id is taken."""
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
    for role, found in inputs.items() if added else ():
        link = {"input_run_id": found.id} if isinstance(found, StoredRun) else {"version_id": found.id}
        connection.execute(run_inputs.insert().values(run_id=run_id, role=role, **link))
    return bool(added)


def hold(connection: sa.Connection, run_id: UUID) -> bool:
    """Keep a run from being deleted until the transaction ends. False if it is gone."""
    return connection.scalar(sa.select(runs.c.id).where(runs.c.id == run_id).with_for_update(read=True)) is not None


def users(connection: sa.Connection, run_id: UUID) -> Sequence[UUID]:
    return connection.scalars(
        sa.select(run_inputs.c.run_id).distinct().where(run_inputs.c.input_run_id == run_id)
    ).all()


def find(connection: sa.Connection, run_id: UUID, *, lock: bool = False) -> StoredRun | None:
    query = runs.select().where(runs.c.id == run_id)
    rows = connection.execute(query.with_for_update() if lock else query).all()
    return next(iter(_with_links(connection, rows)), None)


def status(database: Database, run_id: UUID) -> str | None:
    """A glance, since each waiting client asks up to a hundred times a second."""
    found: str | None = database.glance("SELECT (SELECT status FROM runs WHERE id = ?)", (run_id.hex,))[0]
    return found


def search(
    connection: sa.Connection, series_name: str | None, wanted: Mapping[str, str | None], offset: int, limit: int
) -> tuple[list[StoredRun], int]:
    query = runs.select().filter_by(**{name: value for name, value in wanted.items() if value is not None})
    if series_name is not None:
        users = VERSIONS.join(run_inputs).where(series.c.name == series_name)
        query = query.where(runs.c.id.in_(users.with_only_columns(run_inputs.c.run_id)))
    rows, total = page_of(connection, query.order_by(runs.c.created_at.desc(), runs.c.id), offset, limit)
    batches = (rows[start : start + RUNS_AT_ONCE] for start in range(0, len(rows), RUNS_AT_ONCE))
    return [run for batch in batches for run in _with_links(connection, batch)], total


def count_unfinished(connection: sa.Connection) -> int:
    return connection.scalar(sa.select(sa.func.count()).where(runs.c.status.in_(UNFINISHED))) or 0


def count_by_status(connection: sa.Connection) -> Sequence[Any]:
    """For each kind and status: how many there are, and when the oldest was made."""
    groups = (runs.c.kind, runs.c.status)
    return connection.execute(
        sa.select(*groups, sa.func.count(), sa.func.min(runs.c.created_at)).group_by(*groups)
    ).all()


def link_tables(connection: sa.Connection, run_id: UUID, table_ids: Mapping[tuple[str, str], int]) -> None:
    """By section and name, in the order in which they are to be listed."""
    links = [
        {"run_id": run_id, "section": section, "name": name, "position": position, "table_id": table_id}
        for position, ((section, name), table_id) in enumerate(table_ids.items())
    ]
    connection.execute(run_tables.insert(), links)


def delete(connection: sa.Connection, run: StoredRun) -> None:
    connection.execute(runs.delete().where(runs.c.id == run.id))
    tidy_tables.delete(connection, [table for section in run.tables.values() for table in section.values()])


def _with_links(connection: sa.Connection, rows: Sequence[Any]) -> list[StoredRun]:
    found = {row.id: _unlinked(row) for row in rows}
    # A long page has more ids than either database takes parameters.
    ids = sa.bindparam("ids", list(found), runs.c.id.type, expanding=True, literal_execute=len(found) > 1)
    inputs = VERSIONS.join(run_inputs).add_columns(run_inputs.c.run_id, run_inputs.c.role)
    for *version, run_id, role in connection.execute(inputs.where(run_inputs.c.run_id.in_(ids))):
        found[run_id].inputs[role] = StoredVersion(*version)
    links_to_runs = run_inputs.select().where(run_inputs.c.run_id.in_(ids), run_inputs.c.version_id.is_(None))
    if links := connection.execute(links_to_runs).all():
        upstream_rows = connection.execute(runs.select().where(runs.c.id.in_({link.input_run_id for link in links})))
        upstream = {run.id: run for run in _with_links(connection, upstream_rows.all())}
        for link in links:
            found[link.run_id].inputs[link.role] = upstream[link.input_run_id]
    tables = run_tables.select().where(run_tables.c.run_id.in_(ids)).order_by(run_tables.c.position)
    for link in connection.execute(tables):
        found[link.run_id].tables.setdefault(link.section, {})[link.name] = link.table_id
    return list(found.values())


def _unlinked(row: Any) -> StoredRun:
    columns = dict(row._mapping)
    return StoredRun(stored_request=columns.pop("request"), **columns)
