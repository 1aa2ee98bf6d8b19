"""Write a tidy table as JSON rows, or as a CSV, XLSX or Parquet file."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.parquet as pq
import xlsxwriter
from numpy.typing import NDArray

from cohortcast.core.errors import Invalid
from cohortcast.core.tidy import YEAR, Table, texts

ROWS_AT_ONCE = 20_000  # Chosen: bounds the memory that a download spends on Python objects
ROWS_IN_A_GROUP = 2**20  # Arrow's default for Parquet
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
ARROW_TYPES = {
    "text": pa.string(),
    "codes": pa.string(),
    "integer": pa.int64(),
    "number": pa.float64(),
    "boolean": pa.bool_(),
}

SHEET_ROWS = 1_048_576  # Excel's limit
SHEET_COLUMNS = 16_384  # Excel's limit
CELL_LENGTH = 32_767  # Excel's limit
SHEET_NAME_LENGTH = 31  # Excel's limit
WORKBOOK_CREATED = datetime(2000, 1, 1, tzinfo=UTC)  # Chosen: any fixed day gives the same bytes for the same ETag
SHORTEST_CONTENT = 9  # Chosen: characters, enough for most numbers
COLUMN_PADDING = 3  # Chosen: characters, by eye
WIDEST_COLUMN = 40  # Chosen: characters, so that one long text does not fill the screen
ROWS_MEASURED = 200  # Chosen: the first rows show a column's width well enough
PROVENANCE_WIDTHS = (40, 80)  # Chosen: characters, by eye

MOST_CELLS_PER_FIGURE = 50  # Chosen: with years across, a table that is emptier than this only wastes memory
CELLS_ALWAYS_ALLOWED = 10**6  # Chosen: so few cells cost nothing, however empty


def json_rows(table: Table) -> list[dict[str, Any]]:
    """Give the rows as objects, with flags as lists. A missing number stays NaN, which orjson writes as null."""
    columns = []
    for name, kind in table.kinds.items():
        if kind == "codes":
            columns.append([_split_codes(codes) for codes in table[name]])
        else:
            columns.append(table.cells(name))
    names = table.columns
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _split_codes(codes: str | None) -> list[str]:
    if not codes:
        return []
    return codes.split("|")


def csv_chunks(table: Table) -> Iterator[bytes]:
    """Write the table as CSV: first its header, and then some rows at a time."""
    yield _csv_lines([_escaped(table.columns)])
    is_text = [array.dtype.kind == "O" for array in table.arrays.values()]
    for columns in _plain_parts(table):
        safe = [_escaped(cells) if has_text else cells for cells, has_text in zip(columns, is_text, strict=True)]
        yield _csv_lines(zip(*safe, strict=True))


def _plain_parts(table: Table) -> Iterator[list[list[Any]]]:
    """Give the columns of some rows at a time, as Python values."""
    for start in range(0, len(table), ROWS_AT_ONCE):
        part = table.take(slice(start, start + ROWS_AT_ONCE))
        yield [_plain_cells(part, name) for name in table.columns]


def _plain_cells(table: Table, name: str) -> list[Any]:
    """Give a column as Python values, with None where JSON has null."""
    cells = table.cells(name)
    if table[name].dtype.kind == "f":
        for row in np.flatnonzero(~np.isfinite(table[name])).tolist():
            cells[row] = None
    return cells


def _escaped(cells: Sequence[Any]) -> Sequence[Any]:
    """Escape the text among these cells. Few differ, and most columns need nothing."""
    if all(_escaped_text(cell) == cell for cell in set(cells) if isinstance(cell, str)):
        return cells
    return [_escaped_text(cell) if isinstance(cell, str) else cell for cell in cells]


def _escaped_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula. An upload takes it off again."""
    if text.lstrip("'").startswith(FORMULA_STARTS):
        return f"'{text}"
    return text


def _csv_lines(rows: Iterable[Sequence[Any]]) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer).writerows(rows)
    return buffer.getvalue().encode()


def parquet_file(table: Table, provenance: Mapping[str, Any]) -> bytes:
    """Write the table as Parquet, with its provenance as JSON in the file's metadata."""
    types = {name: ARROW_TYPES[kind] for name, kind in table.kinds.items()}
    schema = pa.schema(types, metadata={"provenance": orjson.dumps(provenance)})
    buffer = io.BytesIO()
    with pq.ParquetWriter(buffer, schema) as writer:
        for start in range(0, max(len(table), 1), ROWS_IN_A_GROUP):
            writer.write_table(_in_arrow(table.take(slice(start, start + ROWS_IN_A_GROUP)), schema))
    return buffer.getvalue()


def _in_arrow(table: Table, schema: pa.Schema) -> pa.Table:
    columns = []
    for name, kind in table.kinds.items():
        nulls = ~np.isfinite(table[name]) if kind == "number" else None
        columns.append(pa.array(table[name], ARROW_TYPES[kind], mask=nulls))
    return pa.table(columns, schema=schema)


def xlsx_file(table: Table, name: str, provenance: Mapping[str, Any]) -> bytes:
    """Write a workbook with the table on its first sheet, and the provenance on its second."""
    if len(table) >= SHEET_ROWS or len(table.columns) > SHEET_COLUMNS:
        raise _beyond_a_sheet(f"{len(table):,} rows and {len(table.columns):,} columns")
    widths = [_column_width(table, column) for column in table.columns]
    rows = (row for columns in _plain_parts(table) for row in zip(*columns, strict=True))

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"constant_memory": True, "use_zip64": True}) as workbook:
        workbook.set_properties({"created": WORKBOOK_CREATED})
        writer = _SheetWriter(workbook)
        writer.add_sheet(name[:SHEET_NAME_LENGTH], table.columns, widths, rows)
        writer.add_sheet("provenance", ["field", "content"], PROVENANCE_WIDTHS, flattened(provenance))
    return buffer.getvalue()


def _column_width(table: Table, name: str) -> int:
    lengths = [SHORTEST_CONTENT, len(name)]
    if table[name].dtype.kind == "O":
        lengths += [len(text) for text in table[name][:ROWS_MEASURED] if text]
    return min(WIDEST_COLUMN, max(lengths) + COLUMN_PADDING)


class _FullPrecision(float):
    """A number that prints all its digits: XlsxWriter keeps 16, and some need 17 to be read back the same."""

    def __format__(self, _: str) -> str:
        return repr(self).removesuffix(".0").upper()


class _SheetWriter:
    """Writes sheets whose header is bold and frozen, and whose text stays text."""

    def __init__(self, workbook: Any) -> None:
        self.workbook = workbook
        self.header_style = workbook.add_format({"bold": True})
        self.text_style = workbook.add_format({"num_format": "@"})

    def add_sheet(
        self, title: str, header: Sequence[str], widths: Sequence[int], rows: Iterable[Sequence[Any]]
    ) -> None:
        """Add a sheet with these rows under the header. None leaves a cell empty."""
        sheet = self.workbook.add_worksheet(title)
        sheet.freeze_panes(1, 0)
        for column, (heading, width) in enumerate(zip(header, widths, strict=True)):
            sheet.set_column(column, column, width)
            _write_text(sheet, 0, column, heading, self.header_style)
        for row, cells in enumerate(rows, 1):
            for column, cell in enumerate(cells):
                if isinstance(cell, str):
                    _write_text(sheet, row, column, cell, self.text_style)
                elif isinstance(cell, bool):
                    sheet.write_boolean(row, column, cell)
                elif isinstance(cell, float):
                    sheet.write_number(row, column, _FullPrecision(cell))
                elif cell is not None:
                    sheet.write_number(row, column, cell)


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if len(text) > CELL_LENGTH:
        raise _beyond_a_sheet(f"a text of {len(text):,} characters")
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own markup, and write it unescaped. In pieces, it is escaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], style)
    elif text:
        sheet.write_string(row, column, text, style)


def _beyond_a_sheet(what: str) -> Invalid:
    return Invalid(
        "too_large_for_xlsx",
        f"The table has {what}, which no sheet can hold. Filter it, or ask for Parquet: format=parquet.",
    )


def flattened(about: Any, path: str = "") -> Iterator[tuple[str, str]]:
    """List nested fields as pairs of a dotted name and a line of text. Empty fields are left out."""
    if isinstance(about, list) and any(isinstance(item, dict) for item in about):
        about = dict(enumerate(about, 1))
    if isinstance(about, Mapping):
        for name, part in about.items():
            yield from flattened(part, f"{path}.{name}" if path else str(name))
    elif about is not None and about != []:
        yield path, _text_or_json(about)[:CELL_LENGTH]


def _text_or_json(value: Any) -> str:
    return value if isinstance(value, str) else orjson.dumps(value).decode()


def records_table(columns: Sequence[str], rows: Sequence[Mapping[str, Any]]) -> Table:
    """Turn a list of resources into a table. What is nested becomes JSON text."""
    return Table.of({name: _typed_column([row[name] for row in rows]) for name in columns})


def _typed_column(cells: list[Any]) -> NDArray[Any]:
    """Give booleans or integers where all cells are such, floats where all are numbers or None, and else text."""
    types = {type(cell) for cell in cells}
    if types in ({bool}, {int}):
        return np.array(cells)
    present_types = types - {type(None)}
    if present_types and present_types <= {int, float}:
        return np.array(cells, dtype=float)
    return texts(None if cell is None else _text_or_json(cell) for cell in cells)


def years_across(table: Table) -> Table:
    """Lay a table out with a column for each year, and a row for each key and column of numbers."""
    measures = [name for name in table.values if table.kinds[name] in ("number", "integer")]
    if YEAR not in table or not measures or table.only([*table.keys, YEAR]).frame().duplicated().any():
        raise Invalid("invalid_parameter", "This table has no single row for each key and year. Remove `across`.")
    if not len(table):
        return table

    years, year_numbers = np.unique(table[YEAR], return_inverse=True)
    key_count = len(table.key_starts())
    cell_count = key_count * len(measures) * len(years)
    if cell_count > MOST_CELLS_PER_FIGURE * len(table) * len(measures) + CELLS_ALWAYS_ALLOWED:
        raise Invalid("invalid_parameter", "With years across, this table would be nearly all empty. Remove `across`.")
    figures = np.full((key_count, len(measures), len(years)), np.nan)
    figures[table.key_numbers(), :, year_numbers] = np.column_stack([table[name] for name in measures])

    wide = _text_by_key(table).take(np.arange(key_count).repeat(len(measures)))
    if len(measures) > 1:
        wide = wide.beside({"measure": np.tile(texts(measures), key_count)})
    return wide.beside({str(year): figures[:, :, number].ravel() for number, year in enumerate(years)})


def _text_by_key(table: Table) -> Table:
    """Give a row for each key, with its latest labels, and with each of its other texts listed once."""
    later_starts = table.key_starts()[1:]
    last_rows = np.append(later_starts, len(table)) - 1
    by_key = table.only([*table.keys, *table.labels]).take(last_rows)
    for name in table.values:
        if table[name].dtype.kind == "O":
            parts = np.split(table[name], later_starts)
            by_key = by_key.beside({name: texts(map(_distinct_codes, parts))})
    return by_key


def _distinct_codes(cells: Iterable[str | None]) -> str:
    codes = [code for cell in cells for code in _split_codes(cell)]
    return "|".join(dict.fromkeys(codes))
