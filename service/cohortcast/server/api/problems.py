"""Word every error as an RFC 9457 problem."""

import json
import logging
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from cohortcast.core.errors import (
    MAX_FAULTS,
    Busy,
    Conflict,
    Forbidden,
    Invalid,
    NotFound,
    Refusal,
    Stale,
    TooLarge,
    Unauthenticated,
    Unavailable,
)
from cohortcast.core.validation import field_fault, invalid_request
from cohortcast.server.store.database import AWAY, cause_of
from cohortcast_schemas import Fault, Problem

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"


STATUS = {
    Invalid: 422,
    NotFound: 404,
    Conflict: 409,
    Stale: 412,
    Unauthenticated: 401,
    Forbidden: 403,
    TooLarge: 413,
    Busy: 429,
    Unavailable: 503,
}
HTTP_PROBLEMS = {
    400: ("malformed_body", "The body cannot be read. Send it as UTF-8 JSON, or as a well-formed upload."),
    404: ("route_not_found", "There is no such route. /docs lists them."),
    405: ("method_not_allowed", "This route does not take that method. /docs lists what it takes."),
}


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    schema = {"$ref": "#/components/schemas/Problem"}
    return {
        status: {"description": HTTPStatus(status).phrase, "content": {MEDIA_TYPE: {"schema": schema}}}
        for status in statuses
    }


def install(app: FastAPI) -> None:
    """The gate answers for any other error."""

    async def handle(request: Request, error: Exception) -> Response:
        return answer(request, error)

    for kind in (Refusal, RequestValidationError, HTTPException, *AWAY):
        app.add_exception_handler(kind, handle)


def answer(request: Request, error: BaseException) -> Response:
    if isinstance(error, HTTPException) and isinstance(error.__cause__, TooLarge):
        error = error.__cause__
    elif isinstance(error, RequestValidationError):
        error = _explain(error, tagged=request.url.path.endswith("/v1/runs"))
    elif isinstance(error, AWAY):
        log.warning("The database is away", extra={"cause": cause_of(error)})
        error = Unavailable("database_unavailable", "The database is away or busy. Try again shortly.")
    elif isinstance(error, ClientDisconnect):
        error = HTTPException(400)
    if isinstance(error, HTTPException):
        response = _problem(
            error.status_code, Refusal(*HTTP_PROBLEMS.get(error.status_code, ("http_error", error.detail)))
        )
        response.headers.update(error.headers or {})
        return response
    if not isinstance(error, Refusal):
        return _problem(500, Refusal("internal_error", "The service met a fault. Give the operator the X-Request-ID."))
    response = _problem(STATUS[type(error)], error)
    if isinstance(error, Unauthenticated):
        # Basic makes a browser ask for the key, which would only get in the way of Swagger UI.
        in_browser = request.method == "GET" and "text/html" in request.headers.get("accept", "")
        response.headers["WWW-Authenticate"] = f'{"Basic" if in_browser else "Bearer"} realm="cohortcast"'
    if isinstance(error, Busy | Unavailable):
        response.headers["Retry-After"] = str(error.retry_after if isinstance(error, Busy) else 5)
    return response


def _explain(error: RequestValidationError, tagged: bool) -> Refusal:
    if isinstance(error.body, bytes):
        return Invalid(
            "not_json", "The body must be JSON. With curl, use --json, or -H 'Content-Type: application/json'."
        )
    faults = [_fault(entry, tagged) for entry in error.errors()[:MAX_FAULTS]]
    return invalid_request(faults, "/docs describes every field.")


def _fault(entry: dict[str, Any], tagged: bool) -> Fault:
    """Describe one faulty field. With `tagged`, the body is a run's request."""
    place, *path = entry["loc"]
    if entry["type"] == "json_invalid":
        return Fault(field="body", message=f"not valid JSON at character {path[0]} ({entry['ctx']['error']})")
    if tagged and place == "body":
        path = path[1:]  # a run's path starts with its model's tag
    return field_fault(entry, path, place)


def _problem(status: int, refusal: Refusal) -> Response:
    title = HTTPStatus(status).phrase
    problem = Problem(title=title, status=status, code=refusal.code, detail=refusal.detail, errors=refusal.faults)
    return Response(json.dumps(problem.model_dump()), status, media_type=MEDIA_TYPE)
