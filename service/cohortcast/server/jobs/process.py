"""The process that computes. It reads tasks from standard input, and answers on standard output."""

import logging
import os
import queue
import signal
import sys
import threading
import time
from uuid import UUID

from cohortcast.server import runtime
from cohortcast.server.settings import Settings
from cohortcast.server.store.database import AWAY, Database, cause_of
from cohortcast.server.store.tasks import Task
from cohortcast.server.workflows.execution import execute

log = logging.getLogger("cohortcast.server.jobs.process")


def main() -> None:
    """It keeps its priority: beside a niced process, Linux 6.18 stalled the look-up for up to a second."""
    # Its worker decides when it ends, also when a signal goes to the whole group.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    answers, sys.stdout = sys.stdout, sys.stderr
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            lines.put(line)
        os._exit(0)  # the worker is gone, and the task will go to another

    def answer(text: str) -> None:
        print(text, file=answers, flush=True)

    threading.Thread(target=listen, daemon=True).start()
    settings = Settings.model_validate_json(lines.get())
    runtime.prepare(settings)
    database = Database(settings.database_url)
    while True:
        run_id, part = lines.get().split()
        began = time.process_time()
        try:
            execute(database, settings, Task(UUID(run_id), int(part)), lambda task: answer(str(task.attempt)))
            answer("done")
        except AWAY as error:
            log.warning("A run lost the database", extra={"run": run_id, "cause": cause_of(error)})
            answer("away")
        if time.process_time() - began > runtime.LARGE_WORK_SECONDS:
            runtime.return_memory()


if __name__ == "__main__":
    main()
