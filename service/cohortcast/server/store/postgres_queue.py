"""Delivers tasks through procrastinate, on Postgres. A job only points to its task, which holds the state."""

from functools import cache
from typing import Any
from uuid import UUID

import procrastinate
import sqlalchemy as sa

from cohortcast.server.store.schema import tasks

JOB_NAME = "compute"
SWEEP_LOCK = 0x636F686F7275  # Chosen: a number that other programs on the database are unlikely to use

# The columns of procrastinate's own tables that the sweep needs.
_jobs = sa.table("procrastinate_jobs", sa.column("id"), sa.column("status"), sa.column("worker_id"))
_workers = sa.table("procrastinate_workers", sa.column("id"), sa.column("last_heartbeat"))
_job_status = sa.cast(_jobs.c.status, sa.Text)


@cache
def _app() -> procrastinate.App:
    return procrastinate.App(connector=procrastinate.SyncPsycopgConnector())


def defer(connection: sa.Connection, run_id: UUID, part: int, lane: str) -> int | None:
    """Queue a job for a task in the caller's transaction, and return the job's id.

    On SQLite this returns None, because the tasks themselves are the queue there.
    """
    if connection.dialect.name != "postgresql":
        return None
    driver_connection = connection.connection.driver_connection
    try:
        job = _app().configure_task(JOB_NAME, queue=lane, connection=driver_connection)
        return job.defer(run=str(run_id), part=part)
    except procrastinate.exceptions.ConnectorException as error:
        raise sa.exc.OperationalError(None, None, error) from error


def recover(connection: sa.Connection, seconds: float) -> int:
    """Give a new job to each task whose worker has been silent for `seconds`, or whose job has ended without it.

    Return the number of those tasks. While another process is sweeping, this does nothing.
    """
    if not connection.scalar(sa.select(sa.func.pg_try_advisory_xact_lock(SWEEP_LOCK))):
        return 0
    query = tasks.select().where(_has_no_live_job(seconds) | _has_fallen_silent(seconds))
    stranded = connection.execute(query.with_for_update(skip_locked=True)).all()
    for task in stranded:
        _queue_again(connection, task)
    _delete_abandoned_jobs(connection)
    return len(stranded)


def _is_within(seconds: float, moment: sa.ColumnElement[Any]) -> sa.ColumnElement[bool]:
    """Test whether a moment lies less than `seconds` back, by the database's clock."""
    return sa.func.extract("epoch", sa.func.now() - moment) < seconds


def _has_no_live_job(seconds: float) -> sa.ColumnElement[bool]:
    """Select the queued tasks whose job neither waits nor is in the hands of a live worker."""
    live_workers = sa.select(_workers.c.id).where(_is_within(seconds, _workers.c.last_heartbeat))
    job_is_live = (_job_status == "todo") | _jobs.c.worker_id.in_(live_workers)
    return (tasks.c.status == "queued") & ~sa.exists().where(_jobs.c.id == tasks.c.job_id, job_is_live)


def _has_fallen_silent(seconds: float) -> sa.ColumnElement[bool]:
    """Select the running tasks that nobody vouches for.

    These go by their own sign of life, because procrastinate's heartbeat stops while a worker drains.
    """
    return (tasks.c.status == "running") & ~_is_within(seconds, tasks.c.seen_at)


def _queue_again(connection: sa.Connection, task: Any) -> None:
    """Give a row of `tasks` a new job. If it was under way, that attempt counts as lost."""
    losses = task.losses
    if task.status == "running":
        losses += 1
    job_id = defer(connection, task.run_id, task.part, task.lane)
    update = tasks.update().filter_by(run_id=task.run_id, part=task.part)
    connection.execute(update.values(job_id=job_id, status="queued", losses=losses, progress=0.0))


def _delete_abandoned_jobs(connection: sa.Connection) -> None:
    """Delete the jobs whose worker is gone, and to which no task points any more."""
    is_abandoned = _jobs.c.worker_id.is_(None) & (_job_status == "doing")
    has_task = sa.exists().where(tasks.c.job_id == _jobs.c.id)
    connection.execute(_jobs.delete().where(is_abandoned, ~has_task))
