"""Let faulty quotes pass in a text's titles and footnotes, and never among its data."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cohortcast.core.errors import Invalid, listing
from cohortcast.files.columns import cleaned
from cohortcast.files.formats.cell_ranges import column_letters
from cohortcast.files.formats.csv_reader import CsvReader, FaultyRow, Window
from cohortcast.files.formats.figures import has_figure, is_figure
from cohortcast.files.formats.row_kinds import NOTE
from cohortcast.files.formats.table_finder import Sheet
from cohortcast.files.grid import Grid
from cohortcast.files.remedies import adding, as_query
from cohortcast_schemas import Reading

LINE_END = re.compile(r"\r\n?|\n")
LONGEST_FOOTNOTE_MARK = 2  # Chosen: as in "1" or "12"
FEWEST_WORDS_OF_A_NOTE = 4  # Chosen: fewer, straight under the data, may be a row that was cut off


def grid_despite_quotes(sheet: Sheet, reader: CsvReader, reading: Reading) -> Grid:
    """Make the grid of a text without its faulty rows, or refuse it if one of them may be part of the table."""
    if sheet.header is None:
        if reader.faults:
            raise reader.faults[0].refusal()
        return sheet.grid(reading)

    width = len(sheet.header.names)
    grid = _grid_of_sound_rows(sheet, reader, reading, width) if reader.faults else sheet.grid(reading)
    swallowing = sorted(set(_lines_that_swallow_rows(sheet, reader.delimiter, width)))
    if swallowing:
        message = (
            f"A quoted cell that starts at line {listing(swallowing)} runs over several lines, and holds what looks "
            "like rows of data. They were not read as rows. If they are, mend the quotation marks."
        )
        grid.decide("notes", message, warn=True)
    return grid


def _grid_of_sound_rows(sheet: Sheet, reader: CsvReader, reading: Reading, width: int) -> Grid:
    assert sheet.header is not None
    header_line, _ = sheet.head[sheet.header.start]
    is_faulty = np.isin(sheet.body.lines, [fault.line for fault in reader.faults])
    body = sheet.body.take(~is_faulty)
    if not body.filled_counts().any():
        raise reader.faults[0].refusal()
    grid = replace(sheet, body=body).grid(reading)

    last_line = int(grid.lines.max())
    for fault in reader.faults:
        is_within = header_line <= fault.line <= last_line
        may_be_cut_off = fault.line == last_line + 1 and not _reads_as_note(" ".join(fault.cells))
        if is_within or may_be_cut_off or _looks_like_data(fault.cells, reader.delimiter, width):
            raise _refusal(fault, reader.window, header_line, last_line)

    if note_count := int(is_faulty.sum()):
        grid.reading.rows_read += note_count
        grid.reading.rows_left_out["notes"] = grid.reading.rows_left_out.get("notes", 0) + note_count
    lines = listing(fault.line for fault in reader.faults)
    grid.decide("notes", f"Lines {lines} have faulty quotation marks. They are outside the table, and were set aside.")
    return grid


def _reads_as_note(text: str) -> bool:
    return bool(NOTE.match(text)) or len(text.split()) >= FEWEST_WORDS_OF_A_NOTE


def _looks_like_data(cells: Sequence[str], delimiter: str, width: int) -> bool:
    """Tell whether a faulty row would be one of data if its quotes were mended."""
    *sound, rest = cells or [""]
    pieces = [*sound, *rest.replace('"', "").split(delimiter)]
    if len(pieces) == width and is_figure(cleaned(pieces[-1])):
        return True
    if len(pieces[0]) <= LONGEST_FOOTNOTE_MARK:
        pieces[0] = ""
    # In a sentence, a space follows each comma.
    tight = [cleaned(piece) for piece in pieces if not piece.startswith(" ")]
    return has_figure(tight) and (len(pieces) >= width or has_figure(sound[1:]))


def _refusal(fault: FaultyRow, window: Window, header_line: int, last_line: int) -> Invalid:
    """Refuse a faulty row, and offer to leave it out if that loses no sound one."""
    if header_line <= fault.line <= last_line:
        return fault.refusal()
    left = column_letters(window.left + 1) if window.left else ""
    right = column_letters(window.right) if window.right < Window.right else ""
    remedy = adding(range=f"{left}{header_line}:{right}{last_line}")
    return fault.refusal(remedy, f", or leave it out with {as_query(remedy)} if it is no part of the table")


def _lines_that_swallow_rows(sheet: Sheet, delimiter: str, width: int) -> Iterator[int]:
    """Find the cells that hold whole rows. Two stray quotes on different lines are valid CSV, and make such a cell."""
    assert sheet.header is not None
    for line, cells in sheet.head[: sheet.header.end]:
        if any(_holds_a_row(cell, delimiter, width) for cell in cells):
            yield line
    for column in sheet.body.columns:
        if LINE_END.search("".join(column.distinct.tolist())):
            rows = column.rows_where(lambda cell: _holds_a_row(cell, delimiter, width))
            yield from sheet.body.lines[rows].tolist()


def _holds_a_row(cell: str, delimiter: str, width: int) -> bool:
    first, *others = LINE_END.split(cell)
    if not others:
        return False
    # Within one column, the start of the last line and the end of the first make a row between them.
    for line in (first, *others, f"{others[-1]} {first}"):
        pieces = [cleaned(piece) for piece in line.split(delimiter)]
        if len(pieces) == width and has_figure(pieces):
            return True
    return False
