"""Assemble the application."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from fastapi import Depends, FastAPI
from fastapi.concurrency import run_in_threadpool
from fastapi_offline import FastAPIOffline
from pydantic.json_schema import models_json_schema

from cohortcast import __version__
from cohortcast.server.api import (
    allocations,
    backtests,
    health,
    idempotency,
    look_up,
    metrics,
    models,
    problems,
    publications,
    runs,
    series,
    views,
)
from cohortcast.server.api.access import requires
from cohortcast.server.api.context import refuse_unknown_parameters
from cohortcast.server.api.gate import Gate
from cohortcast.server.jobs.workers import Workers
from cohortcast.server.runtime import use_one_thread_for_algebra
from cohortcast.server.settings import Settings
from cohortcast.server.store.database import Database
from cohortcast.server.store.loop_reader import LoopReader
from cohortcast.server.store.migrating import prepare
from cohortcast.server.workflows.keys import Role, adopt
from cohortcast_schemas import Problem, RowsUpload

USUAL_WORKERS = 2
TAGS = ("Series", "Runs", "Backtests", "Models", "Publications", "Allocations", "Health")
DESCRIPTION = """Upload yearly series, fit a demographic model, and read forecasts with intervals and provenance.

The examples work on the data that `cohortcast serve --demo` loads."""


def create_app(settings: Settings) -> FastAPI:
    use_one_thread_for_algebra()

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        database = Database(settings.database_url)
        app.state.loop_reader = LoopReader(database)
        try:
            prepare(database)
            if settings.admin_key:
                adopt(database, settings.admin_key.get_secret_value())
            workers = Workers(database, settings, USUAL_WORKERS if settings.workers is None else settings.workers)
            app.state.settings, app.state.database, app.state.workers = settings, database, workers
            workers.start()
            yield
            await run_in_threadpool(workers.stop)
        finally:
            await app.state.loop_reader.close()
            database.close()

    app = FastAPIOffline(
        title="cohortcast",
        version=__version__,
        description=DESCRIPTION,
        redoc_url=None,  # ReDoc fetches its logo from the internet
        swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
        openapi_tags=[{"name": tag} for tag in TAGS],
        lifespan=lifespan,
        generate_unique_id_function=lambda route: route.name,
    )
    problems.install(app)
    app.state.metrics = metrics.Metrics()
    app.add_middleware(idempotency.Idempotency)
    app.add_middleware(Gate, settings=settings, metrics=app.state.metrics)
    for_analysts = (series.router, runs.router, backtests.router, models.router, views.for_analysts, metrics.router)
    for_readers = (allocations.router, publications.router, views.for_readers)
    for routers, guard in (
        ((look_up.router,), requires(Role.reader)),  # routes are tried in order, and this one is called most
        (for_analysts, requires(Role.analyst)),
        (for_readers, requires(Role.reader, PUT=Role.publisher)),
    ):
        for router in routers:
            checks = [Depends(guard), Depends(refuse_unknown_parameters)]
            app.include_router(router, dependencies=checks, responses=problems.documented(401, 403, 422, 429, 503))
    app.include_router(health.router, responses=problems.documented(503))
    _complete_the_contract(app)
    return app


def _complete_the_contract(app: FastAPI) -> None:
    """Add the schemas and the key, which routes use without FastAPI's knowing."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        wanted: Any = [(Problem, "serialization"), (RowsUpload, "validation")]
        _, schemas = models_json_schema(wanted, ref_template="#/components/schemas/{model}")
        document["components"]["schemas"].update(schemas["$defs"])
        document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        for path, operations in document["paths"].items():
            for method, operation in operations.items() if not path.startswith("/health") else ():
                operation["security"] = [{"key": []}]
                if "requestBody" in operation:
                    operation["responses"] |= {
                        str(status): kind for status, kind in problems.documented(400, 413).items()
                    }
                if method == "post" and idempotency.HEADER not in operation.setdefault("parameters", []):
                    operation["parameters"].append(idempotency.HEADER)
        return document

    app.openapi = openapi  # type: ignore[method-assign]
