"""Give columns their standard names, and leave out those that only number or flag the rows."""

from collections.abc import Collection

from cohortcast.core.errors import counted, listing
from cohortcast.core.tidy import STANDARD_KEYS, STANDARD_LABELS, STANDARD_VALUES, YEAR
from cohortcast.core.words import folded
from cohortcast.files.grid import UNNAMED_FIRST, Grid
from cohortcast.files.meaning.time_labels import year_in_header
from cohortcast.files.meaning.vocabulary import FLAG_COLUMNS, SPELLINGS, columns_spelt, standard_name

STANDARD_COLUMNS = (YEAR, *STANDARD_KEYS, *STANDARD_LABELS, *STANDARD_VALUES)
SDMX_MEASURE = "obs value"


def drop_row_numbers(grid: Grid) -> None:
    """Drop the row numbers that R and pandas write under an empty first header, in a table with a column of years."""
    column = grid.columns.get(UNNAMED_FIRST)
    if column is None or YEAR not in map(standard_name, grid.columns):
        return
    all_differ = len(column.distinct) == grid.row_count
    if all_differ and column[0] in ("0", "1") and column.all_pass(str.isdigit):
        grid.drop(UNNAMED_FIRST)


def standardise_names(grid: Grid, final: Collection[str]) -> None:
    """Give each standard name that the grid lacks to the column that spells it best. Those in `final` keep theirs."""
    free = {name: folded(name) for name in grid.columns if name not in final}
    new_names = {}
    for standard in STANDARD_COLUMNS:
        matches = columns_spelt(SPELLINGS.get(standard, (standard,)), free)
        if matches and standard not in grid.columns:
            new_names[matches[0]] = standard

    has_year = YEAR in grid.columns or YEAR in new_names.values()
    unnamed = grid.columns.get(UNNAMED_FIRST)
    if not has_year and unnamed is not None and unnamed.all_pass(year_in_header):
        new_names[UNNAMED_FIRST] = YEAR
    grid.rename(new_names)

    # SDMX has one measure; its other numbers, such as a unit's multiplier, describe it.
    grid.measures += [new for old, new in new_names.items() if folded(old) == SDMX_MEASURE]


def set_flags_aside(grid: Grid, with_role: Collection[str]) -> None:
    """Drop SDMX's columns of flags, unless they are in `with_role`, and warn of the rows that they flag."""
    for name in list(grid.columns):
        if folded(name) not in FLAG_COLUMNS or name in with_role:
            continue
        column = grid.columns[name]
        nothing_to_note = ("", FLAG_COLUMNS[folded(name)])
        flagged = column.rows_with([text not in nothing_to_note for text in column.distinct])
        if flagged.any():
            message = (
                f"{name}: a publisher's flag was set aside in {counted(int(flagged.sum()), 'cell')} "
                f"(rows {listing(grid.lines[flagged])}). To keep the flags, add labels={name}"
            )
            grid.decide("publisher_flags", message, warn=True)
        grid.drop(name)
