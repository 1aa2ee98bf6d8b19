"""Defines the lines that a worker and its computing process exchange.

The worker first sends its settings as JSON, and then one task at a time. To a task, the process answers with the number
of its attempt once it has taken the task, and in the end with DONE or DATABASE_AWAY.
"""

from uuid import UUID

from cohortcast.server.store.tasks import Task

DONE = "done"  # the task needs this worker no more
DATABASE_AWAY = "away"  # the database could not be reached, so the task must be tried again


def task_line(task: Task) -> str:
    """Write the line that asks for a task."""
    return f"{task.run_id} {task.part}"


def parse_task(line: str) -> Task:
    """Read the line that asks for a task."""
    run_id, part = line.split()
    return Task(run_id=UUID(run_id), part=int(part))
