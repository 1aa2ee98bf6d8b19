"""Give columns their standard names, and leave out those that only number or flag the rows."""

import re
from collections.abc import Collection

from cohortcast.core.age_labels import parse_age
from cohortcast.core.errors import counted, listing
from cohortcast.core.tidy import STANDARD_KEYS, STANDARD_LABELS, STANDARD_VALUES, YEAR
from cohortcast.core.words import folded
from cohortcast.files.grid import UNNAMED_FIRST, Grid
from cohortcast.files.meaning.numbers import holds_numbers
from cohortcast.files.meaning.time_labels import year_in_header
from cohortcast.files.meaning.vocabulary import FLAG_COLUMNS, SPELLINGS, columns_spelt, standard_name, value_named_in

STANDARD_COLUMNS = (YEAR, *STANDARD_KEYS, *STANDARD_LABELS, *STANDARD_VALUES)
WITH_FOOTNOTES = re.compile(r"(?P<header>\D+)(?: \(?[0-9]{1,2}\)?)+")
# A released reading keeps its names, so only words go here whose tables by age the first release could not read.
PERSONS = ("personer",)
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
    free |= {name: "age" for name in free if _is_age_with_footnote(grid, name)}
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


def _is_age_with_footnote(grid: Grid, name: str) -> bool:
    """Tell whether a header is a usual one for ages with the numbers of footnotes after it, as "Age group 2 3" is."""
    marked = WITH_FOOTNOTES.fullmatch(name)
    if not marked or standard_name(marked["header"]) != "age" or "age" in map(standard_name, grid.columns):
        return False
    column = grid.columns[name]
    return not holds_numbers(column) and any(map(parse_age, column.distinct))


def name_people_by_title(grid: Grid, final: Collection[str]) -> None:
    """In a table by age, let the title say what a column counts whose header says only that they are persons."""
    named_in_titles = [name for title in grid.reading.titles if (name := value_named_in(title))]
    of_persons = [name for name in grid.columns if folded(name) in PERSONS and name not in final]
    if of_persons and named_in_titles and "age" in grid.columns and named_in_titles[0] not in grid.columns:
        grid.rename({of_persons[0]: named_in_titles[0]})
        grid.decide("value_name", f"{of_persons[0]} is called {named_in_titles[0]}, as the title says.")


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
