"""Print the rows of the workbook on standard input, each as a line of JSON: [sheet, line, cells].

This runs as a process of its own. The reader, calamine, lays a sheet out in memory as a whole rectangle, so one
far-off cell can ask for hundreds of gigabytes, and it aborts when it does not get them. Here that ends only this
process. The module is run by its path and imports nothing from cohortcast, so that it starts quickly and stays small.

Rows and columns count from 0, except in what is printed and in a spreadsheet's own references.
"""

import io
import json
import posixpath
import re
import sys
import zipfile
from collections.abc import Iterator, Mapping
from datetime import datetime
from string import ascii_uppercase, digits
from typing import IO, NamedTuple
from xml.etree import ElementTree

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum

OUT_OF_MEMORY = 3  # Chosen: an exit status that Python does not use itself
DIGITS_OF_A_THOUSAND = 3

BOOK_PART = "xl/workbook.xml"
RELATIONS_PART = "xl/_rels/workbook.xml.rels"
ERROR_OR_FORMULA = re.compile(rb"""t=["']e["']|[<:]f[ >/]""")
UNCALCULATED = "#NOT_CALCULATED!"

# The text to show for a sheet's errors and uncalculated formulas, by row and then by column.
Errors = dict[int, dict[int, str]]


class _MergedCell(NamedTuple):
    """A cell that is merged down its column."""

    content: object
    last_row: int


def main(memory: int) -> None:
    """Print every worksheet's rows, using no more than this many bytes of memory."""
    content = sys.stdin.buffer.read()
    _limit_memory(memory)
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    errors = _errors_by_sheet(content)
    for about in workbook.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            _print_sheet(workbook.get_sheet_by_name(about.name), errors.get(about.name, {}))


def _limit_memory(memory: int) -> None:
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def _print_sheet(sheet: CalamineSheet, errors: Errors) -> None:
    row_count = 0
    for row, contents in enumerate(_rows(sheet)):
        cells = [content if isinstance(content, str) else _as_text(content) for content in contents]
        _print_row(sheet.name, row, cells, errors.get(row, {}))
        row_count += 1
    # To the reader, a row that has only errors is empty, and may lie beyond the sheet's end.
    for row in sorted(errors):
        if row >= row_count:
            _print_row(sheet.name, row, [], errors[row])


def _print_row(sheet_name: str, row: int, cells: list[str], errors: Mapping[int, str]) -> None:
    for column, error in errors.items():
        cells += [""] * (column + 1 - len(cells))
        cells[column] = error
    while cells and not cells[-1]:
        cells.pop()
    sys.stdout.write(json.dumps([sheet_name, row + 1, cells]) + "\n")


def _rows(sheet: CalamineSheet) -> Iterator[list[object]]:
    """Give each row's cells from column A on. A label that is merged down its column holds for each of those rows."""
    if not sheet.start:
        return
    _, first_column = sheet.start
    margin = [""] * first_column
    merges = _merges_downwards(sheet)
    merged: dict[int, _MergedCell] = {}  # by column: those that began above and reach this row
    for row, given in enumerate(sheet.iter_rows()):
        cells: list[object] = [*margin, *given]
        merged = {column: cell for column, cell in merged.items() if row <= cell.last_row}
        if merged:
            _repeat_merged_cells(cells, merged)
        for column, last_row in merges.get(row, {}).items():
            if column < len(cells):
                merged[column] = _MergedCell(content=cells[column], last_row=last_row)
        yield cells


def _merges_downwards(sheet: CalamineSheet) -> dict[int, dict[int, int]]:
    """Give the last row of each merge that is one column wide, by its first row and then by its column."""
    merges: dict[int, dict[int, int]] = {}
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if left == right:
            merges.setdefault(top, {})[left] = bottom
    return merges


def _repeat_merged_cells(cells: list[object], merged: Mapping[int, _MergedCell]) -> None:
    first_own = next((column for column, cell in enumerate(cells) if cell != ""), len(cells))
    for column, cell in merged.items():
        # To the right of a row's own cells a number is a figure, and a copy would count it twice.
        is_figure = column >= first_own and isinstance(cell.content, int | float)
        cells[column] = "" if is_figure else cell.content


def _as_text(content: object) -> str:
    if isinstance(content, float):
        text = repr(content).removesuffix(".0")
        _, point, decimals = text.partition(".")
        if point and len(decimals) == DIGITS_OF_A_THOUSAND:
            # A typed 16.814 is certain; a fourth decimal keeps it from being read as 16,814.
            return text + "0"
        return text
    if isinstance(content, datetime):
        return content.isoformat(" ")
    if isinstance(content, bool):
        return str(content).lower()
    return str(content)


def _errors_by_sheet(content: bytes) -> dict[str, Errors]:
    """Find the cells of an xlsx file that the reader would pass off as empty or 0. Other formats give none."""
    if not content.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
        if BOOK_PART not in members or RELATIONS_PART not in members:
            return {}
        book = ElementTree.fromstring(archive.read(members[BOOK_PART]))
        relations = ElementTree.fromstring(archive.read(members[RELATIONS_PART]))
        # A library that cannot calculate stores 0, and asks the spreadsheet to do it on opening.
        is_stale = any(setting.get("fullCalcOnLoad") in ("1", "true") for setting in book.iterfind("{*}calcPr"))

        errors = {}
        for name, path in _sheet_paths(book, relations).items():
            # Searching the bytes spares most sheets a second parsing.
            if path in members and ERROR_OR_FORMULA.search(archive.read(members[path])):
                with archive.open(members[path]) as part:
                    errors[name] = _errors_in_sheet(part, is_stale=is_stale)
        return errors


def _sheet_paths(book: ElementTree.Element, relations: ElementTree.Element) -> dict[str, str]:
    """Give the path of each sheet's part within the archive, in lower case."""
    targets = {relation.get("Id"): relation.get("Target", "") for relation in relations}
    paths = {}
    for sheet in book.iterfind("{*}sheets/{*}sheet"):
        relation_id = next((value for attribute, value in sheet.items() if attribute.endswith("}id")), "")
        path = posixpath.normpath(posixpath.join("/xl", targets.get(relation_id, "")))
        paths[sheet.get("name", "")] = path.lstrip("/").lower()
    return paths


def _errors_in_sheet(part: IO[bytes], *, is_stale: bool) -> Errors:
    errors: Errors = {}
    line = 0
    for _, element in ElementTree.iterparse(part):
        if _local_name(element) != "row":
            continue
        # A row or a cell that has no reference follows the one before it.
        line = int(element.get("r") or line + 1)
        column = 0
        for cell in element:
            letters = cell.get("r", "").rstrip(digits)
            column = column_number(letters) or column + 1
            if error := _error_in_cell(cell, is_stale=is_stale):
                errors.setdefault(line - 1, {})[column - 1] = error
        element.clear()
    return errors


def _error_in_cell(cell: ElementTree.Element, *, is_stale: bool) -> str | None:
    """Give the text to show for an error, or for a numeric formula that was saved without its result."""
    children = {_local_name(child): child.text or "" for child in cell}
    cell_type = cell.get("t", "n")
    result = children.get("v", "")
    if cell_type == "e":
        return result or UNCALCULATED
    is_numeric_formula = "f" in children and cell_type == "n"
    lacks_result = not result or (is_stale and result == "0")
    return UNCALCULATED if is_numeric_formula and lacks_result else None


def _local_name(element: ElementTree.Element) -> str:
    _, _, name = element.tag.rpartition("}")
    return name


def column_number(letters: str) -> int:
    """Number a spreadsheet's column by its letters: 1 for A, 27 for AA, and 0 for no letters."""
    number = 0
    for letter in letters.upper():
        number = number * len(ascii_uppercase) + ord(letter) - ord("A") + 1
    return number


if __name__ == "__main__":
    try:
        main(memory=int(sys.argv[1]))
    except MemoryError:
        sys.exit(OUT_OF_MEMORY)
