"""Names the formats in which the service answers, and chooses one by the Accept header."""

from collections.abc import Mapping

from fastapi import Request

JSON_TYPE = "application/json"
PROBLEM_TYPE = "application/problem+json"

# The first format of each is the default.
TABLE_TYPES = {
    "json": JSON_TYPE,
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "parquet": "application/vnd.apache.parquet",
}
PICTURE_TYPES = {"svg": "image/svg+xml", "png": "image/png"}


def accepted(request: Request, media_types: Mapping[str, str]) -> str:
    """Choose the format that the client ranks highest, or the default if it names none of them."""
    format_of = {media_type: name for name, media_type in media_types.items()}
    best_format = next(iter(media_types))
    best_weight = ""
    for offer in request.headers.get("accept", "").lower().split(","):
        media_type, *parameters = [part.strip() for part in offer.split(";")]
        weight = _weight(parameters)
        if media_type in format_of and weight > best_weight:
            best_format = format_of[media_type]
            best_weight = weight
    return best_format


def _weight(parameters: list[str]) -> str:
    """Return an offer's `q` as a text that sorts as its number does, and is empty for 0.

    It stays a text so that a malformed weight cannot fail the request.
    """
    for parameter in parameters:
        if parameter.startswith("q="):
            return parameter.removeprefix("q=").rstrip("0.")
    return "1"
