"""Deliver tasks through procrastinate, on Postgres. A job only points to its task, which holds the state."""

from functools import cache
from typing import Any
from uuid import UUID

import procrastinate
import sqlalchemy as sa

from cohortcast.server.store.schema import tasks

JOB_NAME = "compute"
SWEEP_LOCK = 0x636F686F7275

_jobs = sa.table("procrastinate_jobs", sa.column("id"), sa.column("status"), sa.column("worker_id"))
_workers = sa.table("procrastinate_workers", sa.column("id"), sa.column("last_heartbeat"))


@cache
def _app() -> procrastinate.App:
    return procrastinate.App(connector=procrastinate.SyncPsycopgConnector())


def defer(connection: sa.Connection, run_id: UUID, part: int, lane: str) -> int | None:
    """In the caller's transaction. SQLite has no queue beside the tasks themselves."""
    if connection.dialect.name != "postgresql":
        return None
    own = connection.connection.driver_connection
    try:
        return _app().configure_task(JOB_NAME, queue=lane, connection=own).defer(run=str(run_id), part=part)
    except procrastinate.exceptions.ConnectorException as error:
        raise sa.exc.OperationalError(None, None, error) from error


def _within(seconds: float, moment: sa.ColumnElement[Any]) -> sa.ColumnElement[bool]:
    return sa.func.extract("epoch", sa.func.now() - moment) < seconds


def recover(connection: sa.Connection, seconds: float) -> int:
    """Give a new job to each task whose worker has been silent this long, or whose job has ended without it.

    A task under way goes by its own sign of life, because procrastinate's heartbeat stops while a worker drains.
    """
    if not connection.scalar(sa.select(sa.func.pg_try_advisory_xact_lock(SWEEP_LOCK))):
        return 0
    alive = sa.select(_workers.c.id).where(_within(seconds, _workers.c.last_heartbeat))
    in_hand = (sa.cast(_jobs.c.status, sa.Text) == "todo") | _jobs.c.worker_id.in_(alive)
    forgotten = (tasks.c.status == "queued") & ~sa.exists().where(_jobs.c.id == tasks.c.job_id, in_hand)
    silent = (tasks.c.status == "running") & ~_within(seconds, tasks.c.seen_at)
    found = connection.execute(tasks.select().where(forgotten | silent).with_for_update(skip_locked=True)).all()
    for task in found:
        again = {"status": "queued", "losses": task.losses + (task.status == "running"), "progress": 0.0}
        job_id = defer(connection, task.run_id, task.part, task.lane)
        connection.execute(tasks.update().filter_by(run_id=task.run_id, part=task.part).values(job_id=job_id, **again))
    abandoned = _jobs.c.worker_id.is_(None) & (sa.cast(_jobs.c.status, sa.Text) == "doing")
    connection.execute(_jobs.delete().where(abandoned, ~sa.exists().where(tasks.c.job_id == _jobs.c.id)))
    return len(found)
