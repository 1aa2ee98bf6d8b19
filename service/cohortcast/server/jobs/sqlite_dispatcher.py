"""Hands tasks to the lanes on SQLite, by polling the table of tasks.

A lock on a file beside the database lets one process at a time take tasks. To that process, any unfinished task that it
is not computing itself is free, also one that an earlier process left running.
"""

import logging
import sqlite3
import threading
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from functools import partial

from cohortcast.server.jobs.slots import Lane
from cohortcast.server.jobs.threads import run_side_by_side
from cohortcast.server.store import tasks
from cohortcast.server.store.database import Database
from cohortcast.server.store.tasks import Task

log = logging.getLogger(__name__)

POLL_SECONDS = 0.5  # Chosen: how soon a task that another process queued is noticed


class SqliteDispatcher:
    """Polls for tasks, with a thread for each slot of each lane."""

    def __init__(self, database: Database, lanes: Sequence[Lane], stopping: threading.Event) -> None:
        self._database = database
        self._lanes = lanes
        self._stopping = stopping
        self._news = threading.Condition()  # its lock also keeps two threads from taking the same task
        self._taken: set[Task] = set()

    def run(self) -> None:
        """Wait for the lock, and then hand out tasks until the worker stops."""
        lock_file = f"{self._database.engine.url.database}-workers"
        with closing(sqlite3.connect(lock_file, timeout=POLL_SECONDS)) as lock:
            while not (self._stopping.is_set() or lock.in_transaction):
                with suppress(sqlite3.OperationalError):  # another process has it
                    lock.execute("BEGIN EXCLUSIVE")

            loops: list[Callable[[], None]] = []
            for lane in self._lanes:
                loops.extend([partial(self._poll, lane)] * lane.size)
            run_side_by_side(loops)

    def wake(self) -> None:
        """Make the idle threads look for tasks now."""
        with self._news:
            self._news.notify_all()

    def _poll(self, lane: Lane) -> None:
        while not self._stopping.is_set():
            task = None
            try:
                task = self._take_or_wait(lane)
                if task is not None:
                    lane.execute(task)
            except Exception:
                log.exception("A worker met a fault, and will try again")
                self._stopping.wait(POLL_SECONDS)
            finally:
                if task is not None:
                    self._taken.discard(task)

    def _take_or_wait(self, lane: Lane) -> Task | None:
        """Take the lane's next free task. If there is none, wait a moment for news, and return None."""
        with self._news:
            with self._database.reading() as connection:
                waiting = tasks.waiting(connection, lane.name, lane.size)
            for task in waiting:
                if task not in self._taken:
                    self._taken.add(task)
                    return task
            self._news.wait(POLL_SECONDS)
            return None
