"""Queries on tasks. Every change takes its run's lock first, so that changes to one run come one at a time."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

import sqlalchemy as sa

from cohortcast.server.store import postgres_queue, tidy_tables
from cohortcast.server.store.runs import UNFINISHED, Kind
from cohortcast.server.store.schema import runs, tasks

RESULT = 0  # the part that stores a run's result


@dataclass(frozen=True)
class Task:
    run_id: UUID
    part: int
    attempt: int = 0
    losses: int = 0

    @property
    def row(self) -> sa.ColumnElement[bool]:
        return (tasks.c.run_id == self.run_id) & (tasks.c.part == self.part)


def add(connection: sa.Connection, run_id: UUID, lane: Kind, parts: Iterable[int]) -> None:
    fresh = {"run_id": run_id, "lane": lane, "status": "queued", "attempt": 0, "losses": 0, "progress": 0.0}
    rows = [fresh | {"part": part, "job_id": postgres_queue.defer(connection, run_id, part, lane)} for part in parts]
    connection.execute(tasks.insert(), rows)


def waiting(connection: sa.Connection, lane: Kind, limit: int) -> list[Task]:
    """Oldest first, after which come those that have lost a worker. Some may be under way."""
    query = sa.select(tasks.c.run_id, tasks.c.part).join(runs).where(tasks.c.status != "done", tasks.c.lane == lane)
    lost = tasks.c.losses + sa.case((tasks.c.status == "running", 1), else_=0)
    return [
        Task(*row) for row in connection.execute(query.order_by(lost, runs.c.created_at, tasks.c.part).limit(limit))
    ]


def begin(connection: sa.Connection, task: Task) -> Task | None:
    """A new attempt, which supersedes any other. None if there is nothing left to do."""
    found = (
        _lock(connection, task.run_id) and connection.execute(tasks.select().where(task.row).with_for_update()).first()
    )
    if not found or found.status == "done":
        return None
    begun = replace(task, attempt=found.attempt + 1, losses=found.losses + (found.status == "running"))
    connection.execute(
        tasks.update()
        .where(task.row)
        .values(status="running", attempt=begun.attempt, losses=begun.losses, seen_at=sa.func.now())
    )
    started = sa.func.coalesce(runs.c.started_at, sa.literal(datetime.now(UTC), runs.c.started_at.type))
    connection.execute(runs.update().where(runs.c.id == task.run_id).values(status="running", started_at=started))
    return begun


def vouch(connection: sa.Connection, task: Task) -> None:
    """Takes no lock on the run, and waits for none on the task."""
    free = sa.select(tasks.c.part).where(task.row).with_for_update(skip_locked=True)
    if connection.scalar(free) is not None:
        connection.execute(tasks.update().where(task.row).values(seen_at=sa.func.now()))


def is_current(connection: sa.Connection, task: Task) -> bool:
    """False if the run has ended, or the task has gone to another worker."""
    current = sa.select(tasks.c.part).where(task.row, tasks.c.status == "running", tasks.c.attempt == task.attempt)
    return connection.scalar(current) is not None


def hold(connection: sa.Connection, task: Task) -> bool:
    """As `is_current`, and the answer stays true until the transaction ends."""
    held = (
        _lock(connection, task.run_id) and connection.execute(tasks.select().where(task.row).with_for_update()).first()
    )
    return bool(held) and is_current(connection, task)


def update(connection: sa.Connection, task: Task, **columns: Any) -> None:
    """For a task that is held. Its run's progress and status follow."""
    connection.execute(tasks.update().where(task.row).values(**columns))
    own = sa.select(sa.func.avg(tasks.c.progress), sa.func.count().filter(tasks.c.status != "queued"))
    progress, begun = connection.execute(own.where(tasks.c.run_id == task.run_id)).one()
    state = {"progress": min(progress, 0.99), "status": "running" if begun else "queued"}
    connection.execute(runs.update().where(runs.c.id == task.run_id).values(state))


def of_run(connection: sa.Connection, run_id: UUID, part: int) -> Any:
    return connection.execute(tasks.select().where(Task(run_id, part).row)).one()


def all_done(connection: sa.Connection, run_id: UUID) -> bool:
    return not connection.scalar(sa.select(sa.exists().where(tasks.c.run_id == run_id, tasks.c.status != "done")))


def end_run(connection: sa.Connection, run_id: UUID, **columns: Any) -> None:
    """Give an unfinished run its final state, and remove its tasks with what they had stored."""
    if _lock(connection, run_id):
        connection.execute(runs.update().where(runs.c.id == run_id).values(finished_at=datetime.now(UTC), **columns))
        left = connection.execute(tasks.delete().where(tasks.c.run_id == run_id).returning(tasks.c.table_id)).scalars()
        tidy_tables.delete(connection, [table_id for table_id in left if table_id is not None])


def _lock(connection: sa.Connection, run_id: UUID) -> bool:
    if connection.dialect.name == "postgresql":
        # A machine that freezes while it holds the lock must not hold it for ever.
        connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = '30s'")
    unfinished = sa.select(runs.c.id).where(runs.c.id == run_id, runs.c.status.in_(UNFINISHED))
    return connection.scalar(unfinished.with_for_update()) is not None
