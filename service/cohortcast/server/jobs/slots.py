"""Watch over the processes that compute.

A fit runs in a process of its own so that it can be stopped at its time limit, can crash without taking its worker
along, and never holds the interpreter's lock against requests or heartbeats.
"""

import logging
import queue
import select
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import replace

from cohortcast.server.settings import Settings
from cohortcast.server.store import tasks
from cohortcast.server.store.database import AWAY, Database
from cohortcast.server.store.runs import Kind
from cohortcast.server.store.tasks import Task
from cohortcast.server.workflows import execution as executing
from cohortcast_schemas import Notice

log = logging.getLogger(__name__)

WATCH_SECONDS = 0.5
RESTART_SECONDS = 2
GRACE_SECONDS = 2  # at a stop, for the task under way to end


class Slot:
    """One process, started when it is first needed and again after it has ended."""

    def __init__(self, database: Database, settings: Settings, stopping: threading.Event) -> None:
        self._database, self._settings, self._stopping = database, settings, stopping
        self._vouched_at = 0.0
        self._process: subprocess.Popen[bytes] | None = None

    def open(self) -> subprocess.Popen[bytes]:
        if self._process is None or self._process.poll() is not None:
            self.close()
            command = [sys.executable, "-P", "-m", "cohortcast.server.jobs.process"]
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
            self._send(self._settings.model_dump_json(exclude={"admin_key"}))
        return self._process

    def close(self) -> None:
        if process := self._process:
            self._process = None
            with process:
                process.kill()

    def execute(self, task: Task) -> None:
        """Tries until the task needs this worker no more, or the worker stops."""
        while not self._stopping.is_set():
            with suppress(*AWAY):
                if self._watch(task):
                    break
            self._stopping.wait(WATCH_SECONDS)

    def _send(self, line: str) -> None:
        assert self._process and self._process.stdin
        with suppress(BrokenPipeError):  # the end of its answers will show that it died
            self._process.stdin.write(f"{line}\n".encode())

    def _watch(self, task: Task) -> bool:
        process, deadline, stop_at = self.open(), float("inf"), None
        self._send(f"{task.run_id} {task.part}")
        assert process.stdout
        while True:
            if select.select([process.stdout], [], [], WATCH_SECONDS)[0]:
                answer = process.stdout.readline().strip()
                if answer.isdigit():
                    task, deadline = (
                        replace(task, attempt=int(answer)),
                        time.monotonic() + self._settings.max_run_seconds,
                    )
                    continue
                if not answer:
                    log.error("A computing process died", extra={"run": task.run_id, "exit_status": process.wait()})
                    if not task.attempt:
                        # It never took the task, so the fault is this machine's: let another worker have it.
                        self._stopping.wait(RESTART_SECONDS)
                        return True
                return answer == b"done"
            now = time.monotonic()
            self._vouch(task)
            stop_at = stop_at or (now + GRACE_SECONDS if self._stopping.is_set() else None)
            if now > deadline:
                self.close()
                message = (
                    f"The run was stopped after {self._settings.max_run_seconds:g} seconds. Select fewer keys, or ask "
                    "for a higher COHORTCAST_MAX_RUN_SECONDS."
                )
                executing.fail(self._database, task, Notice(code="time_limit", message=message))
                return True
            if stop_at and now > stop_at:
                self.close()
                executing.hand_back(self._database, task)
                return False
            if (
                task.attempt
                and self._is_superseded(task)
                and not select.select([process.stdout], [], [], WATCH_SECONDS)[0]
            ):
                self.close()
                return True

    def _vouch(self, task: Task) -> None:
        if not self._database.is_sqlite and time.monotonic() - self._vouched_at > self._settings.heartbeat_seconds:
            self._vouched_at = time.monotonic()
            with suppress(*AWAY), self._database.writing() as connection:
                tasks.vouch(connection, task)

    def _is_superseded(self, task: Task) -> bool:
        try:
            with self._database.reading() as connection:
                return not tasks.is_current(connection, task)
        except AWAY:
            return False


class Lane:
    """The slots for one kind of work. Runs and backtests have a lane each, so that neither waits for the other."""

    def __init__(
        self, database: Database, settings: Settings, name: Kind, size: int, stopping: threading.Event
    ) -> None:
        self.name, self.size = name, size
        self._slots = [Slot(database, settings, stopping) for _ in range(size)]
        # Last in, first out: a second process is started only when the first is busy.
        self._idle: queue.LifoQueue[Slot] = queue.LifoQueue()
        for slot in self._slots:
            self._idle.put(slot)

    def warm_up(self) -> None:
        self._slots[-1].open()

    def execute(self, task: Task) -> None:
        slot = self._idle.get()
        try:
            slot.execute(task)
        finally:
            self._idle.put(slot)

    def close(self) -> None:
        for slot in self._slots:
            slot.close()
