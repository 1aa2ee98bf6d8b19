"""Read and write ranges of cells in a spreadsheet's notation, such as A4:K90."""

import re
from collections.abc import Iterator
from string import ascii_uppercase

from cohortcast.core.errors import Invalid
from cohortcast.files.formats.cells import Row
from cohortcast.files.formats.workbook_process import column_number

CELL_RANGE = re.compile(r"(?P<left>[A-Z]{0,3})(?P<top>[0-9]{1,9}):(?P<right>[A-Z]{0,3})(?P<bottom>[0-9]{0,9})")
BEYOND_EVERY_LINE = 10**10  # Chosen: it has more digits than a range can name


def within(rows: Iterator[Row], cell_range: str) -> Iterator[Row]:
    """Keep the rows and cells within the parameter `range`. A side that it leaves out is open."""
    sides = CELL_RANGE.fullmatch(cell_range.upper().replace("$", ""))
    if not sides:
        raise Invalid("invalid_parameter", "`range` runs from the header to the last cell, as in range=A4:K90 or 4:90.")
    start = column_number(sides["left"] or "A") - 1
    stop = column_number(sides["right"]) if sides["right"] else None
    top = int(sides["top"])
    bottom = int(sides["bottom"] or BEYOND_EVERY_LINE)
    return ((line, cells[start:stop]) for line, cells in rows if top <= line <= bottom)


def column_letters(number: int) -> str:
    """Name a column as a spreadsheet does: A for 1, and AA for 27."""
    letters = ""
    while number:
        number, position = divmod(number - 1, len(ascii_uppercase))
        letters = ascii_uppercase[position] + letters
    return letters
