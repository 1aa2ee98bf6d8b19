"""Queries tasks: the work that unfinished runs still need.

A task is queued, running or done. A worker takes it by raising its `attempt`, and every later write is conditional on
that attempt, so nothing is stored twice. Every change takes its run's lock first, so that the changes to one run come
one at a time.
"""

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
MOST_PROGRESS = 0.99  # Chosen: a run shows 1 only once its result is stored
IDLE_LOCK_SECONDS = 30  # Chosen: a machine that freezes while it holds a run's lock must not hold it for ever


@dataclass(frozen=True)
class Task:
    """Names one part of a run's work, and the attempt at it."""

    run_id: UUID
    part: int
    attempt: int = 0  # 0 until the task has begun
    losses: int = 0  # the earlier attempts whose worker never came back

    @property
    def row(self) -> sa.ColumnElement[bool]:
        """Select this task's row, whatever its attempt."""
        return (tasks.c.run_id == self.run_id) & (tasks.c.part == self.part)


@dataclass(frozen=True)
class StoredPart:
    """Holds what a finished part of a backtest left for the part that stores the result."""

    table_id: int
    summary: Any


def add(connection: sa.Connection, run_id: UUID, lane: Kind, parts: Iterable[int]) -> None:
    """Queue a task for each of these parts of a run."""
    rows = []
    for part in parts:
        job_id = postgres_queue.defer(connection, run_id, part, lane)
        rows.append(
            {
                "run_id": run_id,
                "part": part,
                "lane": lane,
                "status": "queued",
                "attempt": 0,
                "losses": 0,
                "progress": 0.0,
                "job_id": job_id,
            }
        )
    connection.execute(tasks.insert(), rows)


def waiting(connection: sa.Connection, lane: Kind, limit: int) -> list[Task]:
    """List a lane's unfinished tasks, oldest first, but with those that have lost a worker last.

    Some of them may be under way. For the order, such an attempt counts as lost.
    """
    losses = tasks.c.losses + sa.case((tasks.c.status == "running", 1), else_=0)
    query = (
        sa.select(tasks.c.run_id, tasks.c.part)
        .join(runs)
        .where(tasks.c.status != "done", tasks.c.lane == lane)
        .order_by(losses, runs.c.created_at, tasks.c.part)
        .limit(limit)
    )
    return [Task(run_id=row.run_id, part=row.part) for row in connection.execute(query)]


def begin(connection: sa.Connection, task: Task) -> Task | None:
    """Begin a new attempt, which supersedes any other. Return None if there is nothing left to do."""
    row = _lock_task(connection, task)
    if row is None or row.status == "done":
        return None
    losses = row.losses
    if row.status == "running":
        losses += 1
    begun = replace(task, attempt=row.attempt + 1, losses=losses)
    connection.execute(
        tasks.update()
        .where(task.row)
        .values(status="running", attempt=begun.attempt, losses=begun.losses, seen_at=sa.func.now())
    )

    now = sa.literal(datetime.now(UTC), runs.c.started_at.type)
    first_start = sa.func.coalesce(runs.c.started_at, now)
    connection.execute(runs.update().where(runs.c.id == task.run_id).values(status="running", started_at=first_start))
    return begun


def vouch(connection: sa.Connection, task: Task) -> None:
    """Record that the task's worker is alive. This takes no lock on the run, and waits for none on the task."""
    if_unlocked = sa.select(tasks.c.part).where(task.row).with_for_update(skip_locked=True)
    if connection.scalar(if_unlocked) is not None:
        connection.execute(tasks.update().where(task.row).values(seen_at=sa.func.now()))


def is_current(connection: sa.Connection, task: Task) -> bool:
    """Tell whether this attempt still counts. It does not once the run has ended, or another worker has the task."""
    query = sa.select(tasks.c.part).where(task.row, tasks.c.status == "running", tasks.c.attempt == task.attempt)
    return connection.scalar(query) is not None


def hold(connection: sa.Connection, task: Task) -> bool:
    """Tell whether this attempt still counts, and lock it so that the answer stays true for this transaction."""
    return _lock_task(connection, task) is not None and is_current(connection, task)


def update(connection: sa.Connection, task: Task, **columns: Any) -> None:
    """Change a task that is held, and bring its run's progress and status into line."""
    connection.execute(tasks.update().where(task.row).values(**columns))

    query = sa.select(
        sa.func.avg(tasks.c.progress).label("progress"),
        sa.func.count().filter(tasks.c.status != "queued").label("begun"),
    )
    all_parts = connection.execute(query.where(tasks.c.run_id == task.run_id)).one()
    progress = min(all_parts.progress, MOST_PROGRESS)
    status = "running" if all_parts.begun > 0 else "queued"
    connection.execute(runs.update().where(runs.c.id == task.run_id).values(progress=progress, status=status))


def of_run(connection: sa.Connection, run_id: UUID, part: int) -> StoredPart:
    """Read what a finished part of a run has stored."""
    query = sa.select(tasks.c.table_id, tasks.c.summary).where(Task(run_id, part).row)
    row = connection.execute(query).one()
    return StoredPart(table_id=row.table_id, summary=row.summary)


def all_done(connection: sa.Connection, run_id: UUID) -> bool:
    """Tell whether every task that a run has so far is done."""
    any_unfinished = sa.exists().where(tasks.c.run_id == run_id, tasks.c.status != "done")
    return not connection.scalar(sa.select(any_unfinished))


def end_run(connection: sa.Connection, run_id: UUID, **columns: Any) -> None:
    """Give a run its final state, and remove its tasks with what they had stored. A run that has ended stays so."""
    if not _lock_unfinished_run(connection, run_id):
        return
    connection.execute(runs.update().where(runs.c.id == run_id).values(finished_at=datetime.now(UTC), **columns))
    table_ids = connection.scalars(tasks.delete().where(tasks.c.run_id == run_id).returning(tasks.c.table_id))
    tidy_tables.delete(connection, [table_id for table_id in table_ids if table_id is not None])


def _lock_task(connection: sa.Connection, task: Task) -> Any | None:
    """Lock a task's run and then the task, and return its row. Return None if the run has ended."""
    if not _lock_unfinished_run(connection, task.run_id):
        return None
    return connection.execute(tasks.select().where(task.row).with_for_update()).first()


def _lock_unfinished_run(connection: sa.Connection, run_id: UUID) -> bool:
    """Lock a run for this transaction. Return False if it has ended or is gone."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(f"SET LOCAL idle_in_transaction_session_timeout = '{IDLE_LOCK_SECONDS}s'")
    query = sa.select(runs.c.id).where(runs.c.id == run_id, runs.c.status.in_(UNFINISHED))
    return connection.scalar(query.with_for_update()) is not None
