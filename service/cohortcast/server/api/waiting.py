"""Wait for a run or a backtest to end."""

import asyncio
import time
from collections.abc import Callable
from typing import Annotated
from uuid import UUID

from fastapi import Query, Response
from fastapi.concurrency import run_in_threadpool

from cohortcast.server import runtime
from cohortcast.server.store.database import Database
from cohortcast.server.store.runs import Kind, StoredRun
from cohortcast.server.workflows import runs

Wait = Annotated[float, Query(ge=0, le=3600, description="Seconds to wait for it to end.")]


async def submitted(submit: Callable[[], UUID]) -> UUID:
    """Checking a request loads its data. That memory goes back before a worker loads them again."""
    began = time.monotonic()
    run_id = await run_in_threadpool(submit)
    if time.monotonic() - began > runtime.LARGE_WORK_SECONDS:
        await run_in_threadpool(runtime.return_memory)
    return run_id


async def after_waiting(database: Database, kind: Kind, run_id: UUID, seconds: float) -> StoredRun:
    """Asynchronous, so that waiting clients hold none of the threads that other requests need."""
    began = time.monotonic()
    while (waited := time.monotonic() - began) < seconds and await run_in_threadpool(
        runs.is_unfinished, database, run_id
    ):
        if runtime.stopping.is_set():
            break
        await asyncio.sleep(min(max(0.01, waited / 20), 0.5, seconds - waited))
    return await run_in_threadpool(runs.find, database, kind, run_id)


def announce(response: Response, run: StoredRun) -> StoredRun:
    response.headers["Location"] = f"/v1/{run.kind}s/{run.id}"
    response.status_code = 201 if run.finished_at else 202
    return run
