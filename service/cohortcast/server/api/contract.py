"""Holds the parts of the OpenAPI document that FastAPI cannot derive from the routes' signatures."""

from http import HTTPStatus
from typing import Any

from fastapi import FastAPI
from pydantic.json_schema import models_json_schema

from cohortcast.server.api import generated_clients, idempotency
from cohortcast.server.api.media_types import PROBLEM_TYPE, TABLE_TYPES
from cohortcast_schemas import Problem, RowsUpload, TablePage

# What a route may answer, by status.
Responses = dict[int | str, dict[str, Any]]


def documented(*statuses: int) -> Responses:
    """Describe the problems with these statuses."""
    content = {PROBLEM_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def example(value: object) -> dict[str, Any]:
    """Make a value for `openapi_examples`. Swagger UI fills a field in from those, and not from its schema's."""
    return {"demo": {"summary": "On the demo data", "value": value}}


def example_by_age(value: object) -> dict[str, Any]:
    """Make a second example, for the demo's publication by age. A route's parameters and its body go together."""
    return {"by_age": {"summary": "On the demo's publication by age", "value": value}}


TEXT = {"schema": {"type": "string"}}
BINARY = {"schema": {"type": "string", "format": "binary"}}
DOWNLOAD = {"content": {TABLE_TYPES["csv"]: TEXT, TABLE_TYPES["xlsx"]: BINARY, TABLE_TYPES["parquet"]: BINARY}}
DOWNLOADS: Responses = {200: DOWNLOAD}
NOT_MODIFIED: Responses = {304: {"description": "The ETag in If-None-Match still holds."}}
ONE_OBJECT: Responses = NOT_MODIFIED | documented(404)
ONE_TABLE: Responses = DOWNLOADS | ONE_OBJECT

# The arguments of a route that answers with a table. A run's table can also be refused because the run has no result.
TABLE_ROUTE: dict[str, Any] = {"response_model": TablePage, "responses": ONE_TABLE}
RESULT_ROUTE: dict[str, Any] = {"response_model": TablePage, "responses": ONE_TABLE | documented(409)}


def complete(app: FastAPI) -> None:
    """Make the application's document include what its routes use without FastAPI's knowing."""
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        # FastAPI keeps the document and returns it again, so each step must be safe to repeat.
        document = generate()
        _add_components(document["components"])
        for path, operations in document["paths"].items():
            if path.startswith("/health"):
                continue
            for method, operation in operations.items():
                _complete_operation(method, operation)
        generated_clients.suit(document)
        return document

    app.openapi = openapi  # type: ignore[method-assign]


def _add_components(components: dict[str, Any]) -> None:
    """Add the schemas that no route names in its signature, and the key."""
    unnamed: Any = [(Problem, "serialization"), (RowsUpload, "validation")]
    _, schemas = models_json_schema(unnamed, ref_template="#/components/schemas/{model}")
    components["schemas"].update(schemas["$defs"])
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}


def _complete_operation(method: str, operation: dict[str, Any]) -> None:
    """Add the key, the problems that any body can have, and the Idempotency-Key header."""
    operation["security"] = [{"key": []}]
    if "requestBody" in operation:
        for status, response in documented(400, 413).items():
            operation["responses"][str(status)] = response
    if method == "post":
        parameters = operation.setdefault("parameters", [])
        if idempotency.HEADER not in parameters:
            parameters.append(idempotency.HEADER)
