"""Take tasks from the database, and hand them to the lanes."""

import asyncio
import logging
import sqlite3
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from typing import Any
from uuid import UUID

import procrastinate

from cohortcast.server.jobs.slots import Lane
from cohortcast.server.settings import Settings
from cohortcast.server.store import postgres_queue, tasks
from cohortcast.server.store.database import Database, cause_of
from cohortcast.server.store.tasks import Task

log = logging.getLogger(__name__)

POLL_SECONDS = 0.5


class Workers:
    def __init__(self, database: Database, settings: Settings, size: int) -> None:
        self._database, self._settings = database, settings
        self._stopping, self._news = threading.Event(), threading.Condition()
        self._lanes = [Lane(database, settings, name, size, self._stopping) for name in ("run", "backtest") if size]
        self._taken: set[Task] = set()
        self._thread = threading.Thread(
            target=self._on_sqlite if database.is_sqlite else self._on_postgres, daemon=True
        )

    def start(self) -> None:
        if self._lanes:
            self._lanes[0].warm_up()
            self._thread.start()

    def wake(self) -> None:
        with self._news:
            self._news.notify_all()

    def stop(self) -> None:
        """A task under way gets a moment to end, and then goes back to the queue."""
        self._stopping.set()
        self.wake()
        if self._lanes:
            self._thread.join()
        for lane in self._lanes:
            lane.close()

    def _on_sqlite(self) -> None:
        """A lock beside the database lets one process at a time take tasks. To it, any unfinished task is free."""
        with closing(sqlite3.connect(f"{self._database.engine.url.database}-workers", timeout=POLL_SECONDS)) as lock:
            while not (self._stopping.is_set() or lock.in_transaction):
                with suppress(sqlite3.OperationalError):
                    lock.execute("BEGIN EXCLUSIVE")
            _side_by_side([partial(self._poll, lane) for lane in self._lanes for _ in range(lane.size)])

    def _poll(self, lane: Lane) -> None:
        while not self._stopping.is_set():
            task = None
            try:
                with self._news:
                    with self._database.reading() as connection:
                        waiting = tasks.waiting(connection, lane.name, lane.size)
                    if (task := next((task for task in waiting if task not in self._taken), None)) is None:
                        self._news.wait(POLL_SECONDS)
                        continue
                    self._taken.add(task)
                lane.execute(task)
            except Exception:
                log.exception("A worker met a fault, and will try again")
                self._stopping.wait(POLL_SECONDS)
            finally:
                self._taken -= {task}

    def _on_postgres(self) -> None:
        _side_by_side([self._sweep, *(partial(self._consume, lane) for lane in self._lanes)])

    def _sweep(self) -> None:
        """In a thread of its own, so that busy lanes cannot hold it up."""
        while not self._stopping.wait(2 * POLL_SECONDS):
            try:
                with self._database.writing() as connection:
                    if count := postgres_queue.recover(connection, self._settings.lost_worker_seconds):
                        log.warning("Tasks were queued again", extra={"tasks": count})
            except Exception as error:
                log.warning("The sweep failed, and will try again", extra={"cause": cause_of(error)})
                # After an outage every worker looks silent, until it has had time to speak.
                while not (self._stopping.wait(POLL_SECONDS) or self._database.answers()):
                    pass
                self._stopping.wait(3 * self._settings.heartbeat_seconds)

    def _consume(self, lane: Lane) -> None:
        """procrastinate's worker ends when Postgres restarts, so it is started again."""
        while not self._stopping.is_set():
            try:
                asyncio.run(self._work_until_stopped(lane))
            except Exception as error:
                log.warning("A worker lost the database, and will try again", extra={"cause": cause_of(error)})
            self._stopping.wait(POLL_SECONDS)

    async def _work_until_stopped(self, lane: Lane) -> None:
        connector = procrastinate.PsycopgConnector(
            kwargs=self._database.driver_options, min_size=1, max_size=3, timeout=5
        )
        app = procrastinate.App(connector=connector)
        app.task(name=postgres_queue.JOB_NAME)(lambda run, part: lane.execute(Task(UUID(run), part)))
        # With nothing periodic to do, one of procrastinate's side tasks ends at once, and it stops watching the rest.
        idle: Any = app.task(name="idle", queue=lane.name)(lambda timestamp: None)
        app.periodic(cron="0 0 1 1 *")(idle)

        async def work() -> None:
            async with app.open_async():
                await app.run_worker_async(
                    queues=[lane.name],
                    concurrency=lane.size,
                    delete_jobs="always",
                    install_signal_handlers=False,
                    fetch_job_polling_interval=POLL_SECONDS,  # a notification can get lost
                    update_heartbeat_interval=self._settings.heartbeat_seconds,
                    stalled_worker_timeout=self._settings.lost_worker_seconds,
                )

        working = asyncio.create_task(work())
        while not (working.done() or self._stopping.is_set()):
            await asyncio.wait([working], timeout=0.1)
        working.cancel()
        with suppress(asyncio.CancelledError):
            await working


def _side_by_side(jobs: list[Callable[[], None]]) -> None:
    threads = [threading.Thread(target=job, daemon=True) for job in jobs]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
