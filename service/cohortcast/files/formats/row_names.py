"""R's write.table starts each row with its name, and gives that column no cell in the header."""

from collections.abc import Sequence

from cohortcast.core.spellings import sex_named
from cohortcast.core.tidy import STANDARD_VALUES
from cohortcast.files.grid import Cells, Column, Grid, Mask
from cohortcast.files.meaning.numbers import holds_numbers
from cohortcast.files.meaning.vocabulary import standard_name, year_in_header

UNNAMED = "column_1"


def has_row_names(header: Sequence[str], body: Cells, rows: Mask) -> bool:
    """A decimal comma makes rows one cell too long as well, so the years must show that the header is shifted."""
    if not all(header) or len(body.columns) <= len(header) or (body.lengths[rows] != len(header) + 1).any():
        return False
    columns = [column.take(rows) for column in body.columns]
    first = columns[0]
    if len(first.distinct) < len(first.codes) or not first.filled.all() or not columns[len(header)].filled.any():
        return False
    standard = [standard_name(name) for name in header]
    if "year" in standard:
        at = standard.index("year")
        return _all_years(columns[at + 1]) and not _all_years(columns[at])
    if year_in_header(header[0]):
        return all(map(year_in_header, header))
    if year_in_header(header[-1]):
        return _all_counting(first) and not holds_numbers(columns[1])
    return _all_years(first) and (standard[0] in STANDARD_VALUES or bool(sex_named(header[0])))


def settle_row_names(grid: Grid) -> None:
    """They are mere numbers of rows, unless nothing else says what a row is about."""
    second = list(grid.columns)[1]
    is_described = any(standard_name(name) == "year" for name in grid.columns) or not (
        year_in_header(second) or _all_years(grid.columns[UNNAMED])
    )
    message = "The header is one cell short, so each row's first cell was read as its name"
    if is_described and _all_counting(grid.columns[UNNAMED]):
        grid.drop(UNNAMED)
        message += ", and left out as a row number"
    grid.decide("row_names", f"{message}.", warn=True)


def _all_years(column: Column) -> bool:
    return all(map(year_in_header, column.distinct))


def _all_counting(column: Column) -> bool:
    return all(text.isdigit() and (text == "0" or text[0] != "0") for text in column.distinct)
