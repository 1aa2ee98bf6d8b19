"""Recognise the files of R's write.table, which starts each row with its name and gives that column no header."""

from collections.abc import Sequence

from cohortcast.core.spellings import sex_named
from cohortcast.core.tidy import STANDARD_VALUES, YEAR
from cohortcast.files.columns import Column, Mask
from cohortcast.files.formats.cells import Cells
from cohortcast.files.grid import UNNAMED_FIRST, Grid
from cohortcast.files.meaning.numbers import holds_numbers
from cohortcast.files.meaning.time_labels import year_in_header
from cohortcast.files.meaning.vocabulary import standard_name


def has_row_names(header: Sequence[str], body: Cells, data: Mask) -> bool:
    """Tell whether every row of data starts with a name of its own, which the header has no cell for."""
    if not all(header) or (body.lengths[data] != len(header) + 1).any():
        return False
    columns = [column.take(data) for column in body.columns]
    names = columns[0]
    last_column = columns[len(header)]
    are_names = len(names.distinct) == len(names.codes) and names.filled.all()
    if not are_names or not last_column.filled.any():
        return False
    # A decimal comma makes rows one cell too long as well, so the years must show that the header is shifted.
    return _years_show_shift(header, columns)


def _years_show_shift(header: Sequence[str], columns: Sequence[Column]) -> bool:
    """Tell whether the years make sense only if each header belongs one column further right."""
    standard = [standard_name(name) for name in header]
    if YEAR in standard:
        position = standard.index(YEAR)
        return _are_years(columns[position + 1]) and not _are_years(columns[position])
    if year_in_header(header[0]):
        # Years run across, with nothing before them: the rows' names are the keys.
        return all(map(year_in_header, header))
    if year_in_header(header[-1]):
        # Years run across after a key, which is the second column if the first only numbers the rows.
        return are_row_numbers(columns[0]) and not holds_numbers(columns[1])
    # The rows' names are the years.
    return _are_years(columns[0]) and (standard[0] in STANDARD_VALUES or sex_named(header[0]) is not None)


def settle_row_names(grid: Grid) -> None:
    """Leave the rows' names out if they are mere numbers, unless nothing else says what a row is about."""
    names = grid.columns[UNNAMED_FIRST]
    first_header = list(grid.columns)[1]
    has_year_column = YEAR in map(standard_name, grid.columns)
    are_keys_or_years = year_in_header(first_header) is not None or _are_years(names)
    are_needed = are_keys_or_years and not has_year_column

    message = "The header is one cell short, so each row's first cell was read as its name"
    if are_row_numbers(names) and not are_needed:
        grid.drop(UNNAMED_FIRST)
        message += ", and left out as a row number"
    grid.decide("row_names", f"{message}.", warn=True)


def are_row_numbers(column: Column) -> bool:
    """Tell whether every cell is a whole number with no leading zero, which would make it a code."""
    return column.all_pass(lambda text: text == "0" or (text.isdigit() and not text.startswith("0")))


def _are_years(column: Column) -> bool:
    return column.all_pass(year_in_header)
