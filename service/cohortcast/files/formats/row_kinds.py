"""Tell a table's data from the other rows under its header: notes, units, repeated headers and headings."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.tidy import YEAR
from cohortcast.files.columns import Mask
from cohortcast.files.formats.cells import Cells
from cohortcast.files.formats.figures import count_filled, has_figure, is_figure
from cohortcast.files.meaning.numbers import SHEET_ERROR, is_missing
from cohortcast.files.meaning.time_labels import parse_time, year_in_header
from cohortcast.files.meaning.vocabulary import standard_name

# A note starts with a footnote's sign, or with a word such as "Source:".
NOTE = re.compile(
    rf"(?!{SHEET_ERROR.pattern})[#*\u00a9\u2020]+ ?\D"
    r"|(?i:(data )?(sources?|notes?|footnotes?|bron|fontes?|fuente|quelle|k\u00e4lla|kilde))\b[ 0-9]*:"
)
ANY_DELIMITER = re.compile(r"[,;|\t]")
MOST_ODD_ROWS = 50_000  # Chosen: bounds the time spent on rows that are looked at one by one
CELLS_OF_A_NOTE = 2  # Chosen: a mark or a keyword, and the text
LONGEST_FOOTNOTE_MARK = 2  # Chosen: as in "1", "12" or "a)"
FEWEST_SPACES_OF_A_SENTENCE = 3  # Chosen: four words are hardly a mistyped figure
SHORTEST_WORDY_NOTE = 6  # Chosen: characters; a shorter word may be a mark for a missing figure
FIGURES_OF_A_DATA_ROW = 2  # Chosen: a year and a value, or two years' values; a source may well cite one year


@dataclass(frozen=True)
class RowKinds:
    """What each row under a header is. Every array has one entry for each row."""

    filled_counts: NDArray[np.int64]  # how many of its cells are not empty
    notes: Mask  # with any row of units
    repeated_headers: Mask
    lone_texts: Mask  # only its first cell is filled, and that is no figure
    headings: Mask  # the lone texts, if they stand over groups of rows; else they are rows whose figures are missing
    data: Mask  # all the other rows that are not empty
    units_row: int | None


def classify_rows(body: Cells, header: Sequence[str]) -> RowKinds:
    """Decide what each row under this header is."""
    filled_counts = body.filled_counts()
    is_filled = filled_counts > 0
    notes = _closing_notes(body, is_filled, header)
    repeated_headers = _repeated_headers(body, header)
    lone_texts = _lone_texts(body, (filled_counts == 1) & ~notes)
    notes |= _remarks(body, is_filled & ~notes)

    units_row = None
    first = int(is_filled.argmax())
    may_hold_units = is_filled[first] and not (lone_texts[first] or repeated_headers[first])
    if may_hold_units and holds_units(body.row(first), header):
        units_row = first
        notes[first] = True

    lone_texts &= ~notes
    data = is_filled & ~(notes | repeated_headers | lone_texts)
    # Headings stand over their rows, so the first comes before any data.
    has_headings = lone_texts[: data.argmax()].any()
    return RowKinds(
        filled_counts=filled_counts,
        notes=notes,
        repeated_headers=repeated_headers,
        lone_texts=lone_texts,
        headings=lone_texts if has_headings else np.zeros_like(lone_texts),
        data=data,
        units_row=units_row,
    )


def _closing_notes(body: Cells, is_filled: Mask, header: Sequence[str]) -> Mask:
    """Mark the notes under the table. A line that might be data, such as a date alone, is a note only below another."""
    notes = np.zeros_like(is_filled)
    filled_rows = np.flatnonzero(is_filled)
    first_is_time = len(filled_rows) > 0 and parse_time(body.columns[0][int(filled_rows[0])]) is not None
    first_note = len(notes)
    for row in filled_rows[::-1][:MOST_ODD_ROWS].tolist():
        cells = [cell for cell in body.row(row) if cell]
        if _is_closing_note(cells, int(body.lengths[row]), header) or (_is_lone_date(cells) and not first_is_time):
            first_note = row
        elif not _may_be_note(body.row(row)):
            break
    notes[first_note:] = is_filled[first_note:]
    return notes


def _is_lone_date(cells: Sequence[str]) -> bool:
    time = parse_time(cells[0])
    return len(cells) == 1 and time is not None and time.kind == "date"


def _may_be_note(row: Sequence[str]) -> bool:
    """Tell whether a row has no figure of the table's: it has only its first cell, or is like "Updated:, 2024"."""
    first, *others = row
    if not any(others):
        return not ANY_DELIMITER.search(first) or parse_time(first) is not None
    return count_filled(others) == 1 and (first.endswith(":") or _is_lone_date([max(others)]))


def _is_closing_note(cells: Sequence[str], length: int, header: Sequence[str]) -> bool:
    """Tell from its filled cells whether a row at the end is a note. Mistyped data is none, so that it is refused."""
    if NOTE.match(cells[0]) or _is_footnote(cells):
        return True
    if any(is_figure(cell) or is_missing(cell) or SHEET_ERROR.fullmatch(cell) for cell in cells):
        return False
    if len(cells) == 1 and _is_row_with_other_delimiter(cells[0], header):
        return False
    is_sparse = len(cells) <= max(CELLS_OF_A_NOTE, count_filled(header) / 2)
    return is_sparse or length > len(header)


def _is_footnote(cells: Sequence[str]) -> bool:
    """Tell whether a row is a short mark, which may be a number, followed by words."""
    if len(cells) != CELLS_OF_A_NOTE:
        return False
    mark, text = cells
    is_sentence = text.count(" ") >= FEWEST_SPACES_OF_A_SENTENCE
    is_words = text.replace(" ", "").isalpha() and len(text) >= SHORTEST_WORDY_NOTE
    return len(mark) <= LONGEST_FOOTNOTE_MARK and (is_sentence or is_words)


def _is_row_with_other_delimiter(text: str, header: Sequence[str]) -> bool:
    return len(ANY_DELIMITER.split(text)) == len(header) and text[-1].isdigit()


def _remarks(body: Cells, candidates: Mask) -> Mask:
    """Mark the comments and sources between the rows of data: they start as notes do, and have too few figures."""
    remarks = candidates & body.columns[0].rows_where(NOTE.match)
    figures_of_data = min(FIGURES_OF_A_DATA_ROW, len(body.columns) - 1)
    for row in np.flatnonzero(remarks)[:MOST_ODD_ROWS].tolist():
        remarks[row] = sum(map(is_figure, body.row(row))) < figures_of_data
    return remarks


def _repeated_headers(body: Cells, header: Sequence[str]) -> Mask:
    same = np.ones(len(body.lines), dtype=bool)
    for column, name in zip(body.columns, header, strict=False):
        same &= column.rows_with(column.distinct == name)
    return same


def _lone_texts(body: Cells, with_one_cell: Mask) -> Mask:
    """Mark, among the rows with one filled cell, those in which it is the first and is no figure."""
    first_column = body.columns[0]
    lone = with_one_cell & first_column.filled
    lone[lone] = ~first_column.take(lone).rows_where(is_figure)
    return lone


def holds_units(cells: Sequence[str], header: Sequence[str]) -> bool:
    """Tell whether the first row gives the columns' units.

    Under a header that names the year, data has a figure. Under years across, it has a label or a missing mark.
    """
    if has_figure(cells):
        return False
    if any(standard_name(name) == YEAR for name in header[: len(cells)]):
        return True
    over_cells = [name for name, cell in zip(header, cells, strict=False) if cell and not is_missing(cell)]
    return len(over_cells) == count_filled(cells) and all(map(year_in_header, over_cells))
