"""Recognise a table of time series whose header is followed by rows that describe each column, such as its unit."""

from collections.abc import Collection, Sequence
from itertools import takewhile
from typing import NamedTuple

from cohortcast.core.tidy import YEAR
from cohortcast.files.formats.figures import count_filled, has_figure
from cohortcast.files.meaning.time_labels import year_in_header
from cohortcast.files.meaning.vocabulary import standard_name

FEWEST_METADATA_ROWS = 2  # Chosen: a single such row is read as the columns' units
FEWEST_YEARS = 2  # Chosen: one date in the first column may belong to a title


class MetadataBlock(NamedTuple):
    """Where a header and the rows that describe its columns stand."""

    header: int
    end: int  # the position of the first row of figures


def find_metadata_block(rows: Sequence[Sequence[str]], time_names: Collection[str]) -> MetadataBlock | None:
    """Find a header over rows that each begin with what they state, and stand over a first column of years."""
    end = next((position for position, row in enumerate(rows) if _starts_with_time(row)), 0)
    figures = list(takewhile(_starts_with_time, rows[end:]))
    if len(figures) < FEWEST_YEARS:
        return None

    header = _highest_header(rows[:end], width=max(map(_width, figures)))
    if header is None or not _are_metadata(rows[header + 1 : end], time_names):
        return None
    if any(standard_name(cell) == YEAR for cell in rows[header][1:]):
        return None  # the years have a column of their own, and the first holds codes such as 1505
    return MetadataBlock(header=header, end=end)


def _highest_header(rows_above: Sequence[Sequence[str]], width: int) -> int | None:
    """Go up from the figures while the rows have a label, and give the highest row that names every column."""
    header = None
    for position in reversed(range(len(rows_above))):
        row = rows_above[position]
        if _names_columns(row, width):
            header = position
        if not row or not row[0] or _width(row) > width:
            break
    return header


def _are_metadata(rows: Sequence[Sequence[str]], time_names: Collection[str]) -> bool:
    """Tell whether the rows between a header and the first year describe the columns."""
    if len(rows) < FEWEST_METADATA_ROWS:
        return False
    if all(has_figure(row[1:]) for row in rows):
        return False  # these are data, whose years cannot be read
    # A row that names the time is the header, and those above it are titles.
    cells = [cell for row in rows for cell in row if cell]
    return not any(cell in time_names or standard_name(cell) == YEAR for cell in cells)


def _starts_with_time(row: Sequence[str]) -> bool:
    dated = year_in_header(row[0]) if row else None
    return dated is not None and not dated.stem and count_filled(row) > 1


def _width(row: Sequence[str]) -> int:
    return max((column for column, cell in enumerate(row, 1) if cell), default=0)


def _names_columns(row: Sequence[str], width: int) -> bool:
    """Tell whether a row has a name of its own for each column of figures."""
    names = row[1:width]
    return width > 1 and _width(row) == width and all(names) and len(set(names)) == len(names) and not has_figure(names)
