"""Print a workbook's rows as JSON lines. This runs as a process of its own.

The reader lays a sheet out in memory as a whole rectangle, so one far-off cell can ask for hundreds of gigabytes,
and it aborts when it does not get them. Here that ends only this process.
"""

import io
import json
import sys
from collections.abc import Iterator
from datetime import datetime

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum

from cohortcast.files.formats.sheet_errors import Unread, unread_cells


def as_text(cell: object) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        # A typed 16.814 is certain; a fourth decimal keeps it from being read as 16,814.
        return text + "0" if text[-4:-3] == "." else text
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    return str(cell).lower() if isinstance(cell, bool) else str(cell)


def sheet_rows(sheet: CalamineSheet, unread: Unread) -> Iterator[tuple[int, list[str]]]:
    # A label merged down its column holds for each of those rows.
    downwards: dict[int, list[tuple[int, int]]] = {}
    for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
        if left == right:
            downwards.setdefault(top, []).append((left, bottom))
    carried: dict[int, tuple[object, int]] = {}
    margin, number = [""] * (sheet.start or (0, 0))[1], -1
    for number, given in enumerate(sheet.iter_rows() if sheet.start else ()):
        row: list[object] = [*margin, *given]
        carried = {left: (cell, bottom) for left, (cell, bottom) in carried.items() if number <= bottom}
        if carried:
            first_own = next((at for at, cell in enumerate(row) if cell != ""), len(row))
            for left, (cell, _) in carried.items():
                # To the right of a row's own cells a number is a figure, and a copy would count it twice.
                row[left] = cell if left < first_own or not isinstance(cell, int | float) else ""
        carried |= {left: (row[left], bottom) for left, bottom in downwards.get(number, ()) if left < len(row)}
        yield number, _with([cell if isinstance(cell, str) else as_text(cell) for cell in row], unread.get(number))
    for further in sorted(row for row in unread if row > number):
        yield further, _with([], unread[further])


def _with(cells: list[str], marks: dict[int, str] | None) -> list[str]:
    for column, mark in (marks or {}).items():
        cells += [""] * (column + 1 - len(cells))
        cells[column] = mark
    return cells


def main(memory: int) -> None:
    content = sys.stdin.buffer.read()
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    unread = unread_cells(content)
    for name in [about.name for about in workbook.sheets_metadata if about.typ == SheetTypeEnum.WorkSheet]:
        for number, cells in sheet_rows(workbook.get_sheet_by_name(name), unread.get(name, {})):
            while cells and not cells[-1]:
                cells.pop()
            sys.stdout.write(json.dumps([name, number + 1, cells]) + "\n")


if __name__ == "__main__":
    try:
        main(int(sys.argv[1]))
    except MemoryError:
        sys.exit(3)
