"""Parse JSON within the limits, and read a list of rows from it."""

import codecs
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import orjson

from cohortcast.core.errors import Invalid, listing
from cohortcast.files.formats.cells import Cells, Row
from cohortcast.files.formats.sources import PIECE
from cohortcast.files.formats.text import Text
from cohortcast.files.grid import Grid, build_grid
from cohortcast.files.limits import Limits
from cohortcast_schemas import Fault, Reading

JSON_SHAPE = 'Send {"rows": [{"year": 2020, "population": 1500}, ...]}, with null for a missing number.'
# What the service's own JSON downloads have besides `rows`.
PAGE_FIELDS = {"table", "columns", "row_count", "next", "version", "edition"}
NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}",'))
ESCAPED_CHARACTER = re.compile(rb"\\.")
STRING = re.compile(rb'"[^"]*"')
CONTAINERS_AROUND_ROWS = 2  # the body and its list


def parse_json(text: Text, limits: Limits) -> Any:
    """Parse a document, once its punctuation shows that it is within the limits."""
    _check_structure(text, limits)
    try:
        return orjson.loads(_as_utf_8(text))
    except orjson.JSONDecodeError as error:
        raise Invalid("malformed_json", f"The upload is not valid JSON ({error}). {JSON_SHAPE}") from None


def _as_utf_8(text: Text) -> bytes:
    if text.encoding == "utf-8":
        return text.source.whole().removeprefix(codecs.BOM_UTF8)
    return text.stream().read().encode()


def _check_structure(text: Text, limits: Limits) -> None:
    """Refuse a document with too many rows, levels or cells, by counting the brackets and commas outside strings."""
    depth = 0
    bracket_count = 0
    comma_count = 0
    for structure in _structure(text):
        brackets = np.frombuffer(structure.translate(None, b","), dtype=np.uint8)
        steps = np.where(np.isin(brackets, list(b"[{")), 1, -1)
        deepest = depth + int(steps.cumsum().max(initial=0))
        depth += int(steps.sum())
        bracket_count += len(brackets)
        comma_count += structure.count(b",")
        limits.check(rows=bracket_count // 2 - CONTAINERS_AROUND_ROWS, nesting=deepest)
        limits.check_cells(comma_count)


def _structure(text: Text) -> Iterator[bytes]:
    """Give the brackets and commas outside strings, a piece at a time."""
    stream = text.stream()
    open_quote = b""
    open_escape = b""
    while piece := stream.read(PIECE):
        unescaped = ESCAPED_CHARACTER.sub(b"", open_escape + piece.encode())
        open_escape = b"\\" if unescaped.endswith(b"\\") else b""
        punctuation = open_quote + unescaped.translate(None, NOT_STRUCTURE)
        # Most strings are empty by now, and `replace` is much faster than the pattern.
        structure, open_quote, _ = STRING.sub(b"", punctuation.replace(b'""', b"")).partition(b'"')
        yield structure


def json_grid(document: Any, encoding: str, limits: Limits) -> Grid:
    """Make a grid from a list of objects, which stands alone or under `rows`."""
    rows = document.get("rows") if isinstance(document, dict) else document
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows) or not any(rows):
        raise Invalid("malformed_json", f"The upload has no list of rows. {JSON_SHAPE}")
    if isinstance(document, dict):
        _check_other_fields(document)

    header = list(dict.fromkeys(name for row in rows for name in row))
    limits.check(rows=len(rows), columns=len(header))
    cells = Cells.of(_as_text(rows, header), limits)
    grid = build_grid(header, cells.columns, cells.lines, Reading(format="json", encoding=encoding))
    grid.has_uneven_rows = any(len(row) < len(header) for row in rows)
    grid.keep(cells.filled_counts() > 0, "empty")
    return grid


def _check_other_fields(document: dict[str, Any]) -> None:
    """Refuse a body that has more than `rows`, unless it is a whole table as the service gave it."""
    is_download = "row_count" in document
    unknown = set(document) - {"rows"}
    if is_download:
        unknown -= PAGE_FIELDS
    if unknown:
        raise Invalid(
            "unknown_field",
            f"The body takes `rows` alone, not {listing(sorted(unknown))}. "
            "Give `unit`, `note` and the like as query parameters.",
        )
    if is_download and document["row_count"] != len(document["rows"]):
        raise Invalid("no_rows", "The body is one page of a longer table. Download all of it, with format=csv.")


def _as_text(rows: Sequence[dict[str, Any]], header: Sequence[str]) -> Iterator[Row]:
    for number, row in enumerate(rows, 1):
        yield number, [json_cell(row.get(name), number, name) for name in header]


def json_cell(value: object, row: int, column: str) -> str:
    """Write a JSON value as a cell's text, which is empty for null. The row and column are for a refusal."""
    if isinstance(value, dict | list):
        raise Invalid(
            "invalid_cells",
            f"Row {row} has a list or an object in {column!r}. {JSON_SHAPE}",
            [Fault(row=row, column=column, message="not plain text or a number")],
        )
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "" if value is None else str(value)
