"""A tidy table as JSON rows, or as a CSV, XLSX or Parquet file."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.parquet as pq
import xlsxwriter

from cohortcast.core.errors import Invalid
from cohortcast.core.tidy import YEAR, Table, texts

ROWS_AT_ONCE = 20_000
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
SHEET_ROWS, SHEET_COLUMNS, CELL_LENGTH = 1_048_576, 16_384, 32_767
ARROW_TYPES = {
    "text": pa.string(),
    "codes": pa.string(),
    "integer": pa.int64(),
    "number": pa.float64(),
    "boolean": pa.bool_(),
}


def json_rows(table: Table) -> list[dict[str, Any]]:
    """A missing number stays NaN, which orjson writes as null."""
    columns = [
        [codes.split("|") if codes else [] for codes in table[name]] if kind == "codes" else table.cells(name)
        for name, kind in table.kinds.items()
    ]
    names = table.columns
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def csv_chunks(table: Table) -> Iterator[bytes]:
    yield _csv([[_as_text(name) for name in table.columns]])
    for columns in _plain_parts(table):
        yield _csv(zip(*([_as_text(c) if isinstance(c, str) else c for c in cells] for cells in columns), strict=True))


def _plain_parts(table: Table) -> Iterator[list[list[Any]]]:
    """Columns of some rows at a time, with None where JSON has null."""
    for start in range(0, len(table), ROWS_AT_ONCE):
        part = table.take(slice(start, start + ROWS_AT_ONCE))
        columns = [part.cells(name) for name in table.columns]
        for cells, array in zip(columns, part.arrays.values(), strict=True):
            for row in np.flatnonzero(~np.isfinite(array)).tolist() if array.dtype.kind == "f" else ():
                cells[row] = None
        yield columns


def _as_text(text: str) -> str:
    """A leading apostrophe stops a spreadsheet from running the text as a formula. An upload takes it off again."""
    return f"'{text}" if text.lstrip("'").startswith(FORMULA_STARTS) else text


def _csv(rows: Any) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer).writerows(rows)
    return buffer.getvalue().encode()


def parquet_file(table: Table, provenance: Mapping[str, Any]) -> bytes:
    columns = {
        name: pa.array(table[name], ARROW_TYPES[kind], mask=~np.isfinite(table[name]) if kind == "number" else None)
        for name, kind in table.kinds.items()
    }
    buffer = io.BytesIO()
    pq.write_table(pa.table(columns, metadata={"provenance": orjson.dumps(provenance)}), buffer)
    return buffer.getvalue()


class _InFull(float):
    """XlsxWriter formats a number to 16 digits, and some need 17 to be read back the same."""

    def __format__(self, _: str) -> str:
        return repr(self).removesuffix(".0").upper()


def xlsx_file(table: Table, name: str, provenance: Mapping[str, Any]) -> bytes:
    if len(table) >= SHEET_ROWS or len(table.columns) > SHEET_COLUMNS:
        raise _beyond_a_sheet(f"{len(table):,} rows and {len(table.columns):,} columns")
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"constant_memory": True, "use_zip64": True}) as workbook:
        workbook.set_properties({"created": datetime(2000, 1, 1, tzinfo=UTC)})  # the same bytes for the same ETag
        bold, as_text = workbook.add_format({"bold": True}), workbook.add_format({"num_format": "@"})

        def fill(title: str, header: Sequence[str], widths: Sequence[int], rows: Iterator[Sequence[Any]]) -> None:
            sheet = workbook.add_worksheet(title)
            sheet.freeze_panes(1, 0)
            for column, (heading, width) in enumerate(zip(header, widths, strict=True)):
                sheet.set_column(column, column, width)
                _write_text(sheet, 0, column, heading, bold)
            for row, cells in enumerate(rows, 1):
                for column, cell in enumerate(cells):
                    if isinstance(cell, str):
                        _write_text(sheet, row, column, cell, as_text)
                    elif isinstance(cell, bool):
                        sheet.write_boolean(row, column, cell)
                    elif cell is not None:
                        sheet.write_number(row, column, _InFull(cell) if isinstance(cell, float) else cell)

        widths = [
            min(40, 3 + max(9, len(c), *(len(t or "") for t in table[c][:200] if table[c].dtype.kind == "O")))
            for c in table.columns
        ]
        fill(name[:31], table.columns, widths, (row for part in _plain_parts(table) for row in zip(*part, strict=True)))
        fill("provenance", ["field", "content"], [40, 80], flattened(provenance))
    return buffer.getvalue()


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if len(text) > CELL_LENGTH:
        raise _beyond_a_sheet(f"a text of {len(text):,} characters")
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own markup, and write it unescaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
    elif text:
        sheet.write_string(row, column, text, style)


def _beyond_a_sheet(what: str) -> Invalid:
    return Invalid(
        "too_large_for_xlsx",
        f"The table has {what}, which no sheet can hold. Filter it, or ask for Parquet: format=parquet.",
    )


def flattened(about: Any, path: str = "") -> Iterator[tuple[str, str]]:
    """Nested fields as lines of text, under dotted names."""
    if isinstance(about, list) and any(isinstance(item, dict) for item in about):
        about = dict(enumerate(about, 1))
    if isinstance(about, Mapping):
        for name, part in about.items():
            yield from flattened(part, f"{path}.{name}" if path else str(name))
    elif about is not None and about != []:
        yield path, (about if isinstance(about, str) else orjson.dumps(about).decode())[:CELL_LENGTH]


def records_table(columns: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> Table:
    """A list of resources as a table. What is nested becomes JSON text."""

    def column(cells: list[Any]) -> Any:
        kinds = {type(cell) for cell in cells}
        if kinds in ({bool}, {int}) or (kinds & {int, float} and kinds <= {int, float, type(None)}):
            return np.array(cells, dtype=float if len(kinds) > 1 else None)
        return texts(cell if cell is None or isinstance(cell, str) else orjson.dumps(cell).decode() for cell in cells)

    return Table.of({name: column([row[name] for row in rows]) for name in columns})


def years_across(table: Table) -> Table:
    """A row for each key and column of numbers. Other text is listed once for each key."""
    numbers = [name for name in table.values if table.kinds[name] in ("number", "integer")]
    if YEAR not in table or not numbers or table.only([*table.keys, YEAR]).frame().duplicated().any():
        raise Invalid("invalid_parameter", "This table has no single row for each key and year. Remove `across`.")
    if not len(table):
        return table
    years, steps = np.unique(table[YEAR], return_inverse=True)
    starts = table.key_starts()
    if len(starts) * len(numbers) * len(years) > 50 * len(table) * len(numbers) + 10**6:
        raise Invalid("invalid_parameter", "With years across, this table would be nearly all empty. Remove `across`.")
    cells = np.full((len(starts), len(numbers), len(years)), np.nan)
    cells[table.key_numbers(), :, steps] = np.column_stack([table[name] for name in numbers])
    heads = table.only([*table.keys, *table.labels]).take(np.append(starts, len(table))[1:] - 1)
    for name in [name for name in table.values if table[name].dtype.kind == "O"]:
        parts = np.split(table[name], starts[1:]) if len(starts) else []
        heads = heads.beside(
            {name: texts("|".join(dict.fromkeys(c for t in part if t for c in t.split("|"))) for part in parts)}
        )
    wide = heads.take(np.arange(len(starts)).repeat(len(numbers)))
    wide = wide.beside({"measure": np.tile(texts(numbers), len(starts))} if len(numbers) > 1 else {})
    return wide.beside({str(year): cells[:, :, step].ravel() for step, year in enumerate(years)})
