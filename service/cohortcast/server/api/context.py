"""What routes are given: the database, the workers, the caller, and strictly checked parameters."""

from typing import Annotated, Any, get_origin

from fastapi import Depends, Request
from fastapi.dependencies.utils import get_flat_params
from fastapi.params import Header, Path

from cohortcast.core.errors import Invalid, listing
from cohortcast.server.jobs import workers
from cohortcast.server.settings import Settings
from cohortcast.server.store.database import Database


async def _database(request: Request) -> Database:
    database: Database = request.app.state.database
    return database


async def _workers(request: Request) -> workers.Workers:
    own: workers.Workers = request.app.state.workers
    return own


async def _settings(request: Request) -> Settings:
    settings: Settings = request.app.state.settings
    return settings


Store = Annotated[Database, Depends(_database)]
Workers = Annotated[workers.Workers, Depends(_workers)]
Configured = Annotated[Settings, Depends(_settings)]


def example(value: object) -> dict[str, Any]:
    """Swagger UI fills a field in from `openapi_examples`, not from the schema's."""
    return {"demo": {"summary": "On the demo data", "value": value}}


async def refuse_unknown_parameters(request: Request) -> None:
    """FastAPI would pass over a misspelt parameter, and keep only the last of a repeated one."""
    if not request.query_params:
        return
    fields = get_flat_params(request.scope["route"].dependant)
    repeatable = {
        field.validation_alias or field.alias: get_origin(field.field_info.annotation) is list
        for field in fields
        if not isinstance(field.field_info, Path | Header)
    }
    for name in request.query_params:
        if name not in repeatable:
            raise Invalid(
                "unknown_parameter",
                f"This route has no parameter {name[:80]!r}. Its parameters: {listing(repeatable, 30)}.",
            )
        if not repeatable[name] and len(request.query_params.getlist(name)) > 1:
            raise Invalid("repeated_parameter", f"The parameter {name} takes one value. Give it once.")
