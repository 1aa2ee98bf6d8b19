"""Grids from JSON rows."""

import re
from typing import Any

import numpy as np
import orjson

from cohortcast.core.errors import Invalid, listing
from cohortcast.files.formats.text import Text
from cohortcast.files.grid import Cells, Grid, build_grid
from cohortcast.files.limits import Limits
from cohortcast_schemas import Fault, Reading

JSON_SHAPE = 'Send {"rows": [{"year": 2020, "population": 1500}, ...]}, with null for a missing number.'
PAGE_FIELDS = {"table", "columns", "row_count", "next", "version", "edition"}
NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}",'))


def parse_json(text: Text, limits: Limits) -> Any:
    content = text.content.removeprefix(b"\xef\xbb\xbf") if text.encoding == "utf-8" else text.stream().read().encode()
    unescaped = re.sub(rb"\\.", b"", content) if b"\\" in content else content
    structure = re.sub(rb'"[^"]*"', b"", unescaped.translate(None, NOT_STRUCTURE).replace(b'""', b""))
    brackets = np.frombuffer(structure.translate(None, b',"'), dtype=np.uint8)
    depths = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1)).cumsum(dtype=np.int32)
    limits.check(rows=len(brackets) // 2 - 2, nesting=int(depths.max(initial=0)))
    if structure.count(b",") > limits.cells:
        limits.check(rows=limits.rows, columns=limits.cells // limits.rows + 1)
    try:
        return orjson.loads(content)
    except orjson.JSONDecodeError as error:
        raise Invalid("malformed_json", f"The upload is not valid JSON ({error}). {JSON_SHAPE}") from None


def json_grid(document: Any, encoding: str, limits: Limits) -> Grid:
    rows = document.get("rows") if isinstance(document, dict) else document
    if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows) or not any(rows):
        raise Invalid("malformed_json", f"The upload has no list of rows. {JSON_SHAPE}")
    if isinstance(document, dict):
        if unknown := set(document) - {"rows", *(PAGE_FIELDS if "row_count" in document else ())}:
            raise Invalid(
                "unknown_field",
                f"The body takes `rows` alone, not {listing(sorted(unknown))}. "
                "Give `unit`, `note` and the like as query parameters.",
            )
        if document.get("row_count", len(rows)) != len(rows):
            raise Invalid("no_rows", "The body is one page of a longer table. Download all of it, with format=csv.")
    header = list({name: None for row in rows for name in row})
    limits.check(rows=len(rows), columns=len(header))
    cells = Cells.of(
        ((at, [json_cell(row.get(name), at, name) for name in header]) for at, row in enumerate(rows, 1)), limits
    )
    grid = build_grid(header, cells.columns, cells.lines, Reading(format="json", encoding=encoding))
    grid.uneven = any(len(row) < len(header) for row in rows)
    grid.keep(np.any([column.filled for column in cells.columns], axis=0), "empty")
    return grid


def json_cell(value: object, row: int, column: str) -> str:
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
