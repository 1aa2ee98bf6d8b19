"""Tags answers by their content, and answers 304 to a client that has that content already."""

import hashlib
from collections.abc import Mapping

from fastapi import Request, Response
from pydantic import BaseModel

from cohortcast.server.api.media_types import JSON_TYPE

TAG_DIGITS = 32  # Chosen: 128 bits rule out a collision by chance


def etag(content: bytes) -> str:
    """Compute the ETag of some content."""
    return f'"{hashlib.sha256(content).hexdigest()[:TAG_DIGITS]}"'


def not_modified(request: Request, headers: dict[str, str]) -> Response | None:
    """Return a 304 if the request's If-None-Match names the ETag in `headers`, and otherwise None."""
    known = {tag.strip().removeprefix("W/") for tag in request.headers.get("if-none-match", "").split(",")}
    if headers["ETag"] in known or "*" in known:
        return Response(status_code=304, headers=headers)
    return None


def tagged(request: Request, content: bytes, media_type: str, headers: Mapping[str, str] | None = None) -> Response:
    """Answer with the content and its ETag, or with a 304."""
    answer_headers = {"ETag": etag(content)}
    unchanged = not_modified(request, answer_headers)
    if unchanged is not None:
        return unchanged
    if headers is not None:
        answer_headers.update(headers)
    return Response(content, headers=answer_headers, media_type=media_type)


def tagged_json(request: Request, resource: BaseModel) -> Response:
    """Answer with a resource as JSON and its ETag, or with a 304."""
    return tagged(request, resource.model_dump_json().encode(), JSON_TYPE)
