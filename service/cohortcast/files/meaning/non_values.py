"""Find the columns of numbers that measure nothing: empty ones, copies of the year, codes and other metadata."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from cohortcast.core.age_labels import standard_age
from cohortcast.core.spellings import sex_named
from cohortcast.core.tidy import STANDARD_KEYS, STANDARD_LABELS, STANDARD_VALUES, YEAR
from cohortcast.core.words import folded
from cohortcast.files.columns import Column
from cohortcast.files.formats.header_tiers import TIER_SEPARATOR
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.numbers import holds_numbers, is_missing
from cohortcast.files.meaning.time_labels import parse_time
from cohortcast.files.meaning.twins import are_twins, count_combinations, settles
from cohortcast.files.meaning.vocabulary import PARENTS, PLACE_CODES, header_words, names_codes, speaks_of_time

FEWEST_UNNAMED_CODES = 5  # Chosen: fewer measurements may well differ from each other and have one length
SHORTEST_UNNAMED_CODE = 4  # Chosen: digits; heights and areas often have three


@dataclass
class NonValues:
    """The columns that would pass for values by their cells alone."""

    idle: list[str] = field(default_factory=list)  # they say nothing of their own, and are left out
    codes: list[str] = field(default_factory=list)  # they describe the rows, and become keys or labels


def find_non_values(grid: Grid, with_role: Collection[str]) -> NonValues:
    """Sort out the columns that are no values, in a table whose layout does not say which are. One always remains."""
    if grid.measures:
        return NonValues()
    numeric = [name for name in grid.columns if name not in with_role and _may_be_value(grid, name)]
    texts = [name for name in grid.columns if name != YEAR and name not in numeric and name not in with_role]

    found = NonValues()
    for name in numeric:
        if name in STANDARD_VALUES:
            continue
        if _is_empty(grid, name) or _copies_year(grid, name):
            found.idle.append(name)
        elif _is_named_code(grid, name) or _describes_rows(grid, name, texts):
            found.codes.append(name)
    return found if _leaves_a_value(grid, found) else NonValues()


def _leaves_a_value(grid: Grid, found: NonValues) -> bool:
    return any(_may_be_value(grid, name) for name in grid.columns if name not in (*found.idle, *found.codes))


def _may_be_value(grid: Grid, name: str) -> bool:
    if name in (YEAR, *STANDARD_KEYS, *STANDARD_LABELS, *grid.not_values) or folded(name) in (*PLACE_CODES, *PARENTS):
        return False
    return name in STANDARD_VALUES or holds_numbers(grid.columns[name])


def _is_empty(grid: Grid, name: str) -> bool:
    """Tell whether a column has no figure. One for a sex or an age stays, since its figures are then missing."""
    if TIER_SEPARATOR not in name and (sex_named(name) or standard_age(name)):
        return False
    return grid.columns[name].all_pass(is_missing)


def _copies_year(grid: Grid, name: str) -> bool:
    """Tell whether a column gives each row's year again, perhaps as its middle."""
    column = grid.columns[name]
    years = grid.columns.get(YEAR)
    if years is None or not settles(years, column):
        return False
    _, first_rows = np.unique(years.codes, return_index=True)
    for row in first_rows.tolist():
        time = parse_time(years[row])
        if time and column[row].partition(".")[0] != str(time.year):
            return False
    return any(map(parse_time, years.distinct))


def _are_whole(column: Column) -> bool:
    return column.all_pass(lambda text: not text or text.isdigit())


def _is_named_code(grid: Grid, name: str) -> bool:
    """Tell whether a header says that its whole numbers are codes, or that they restate a key or the year."""
    column = grid.columns[name]
    if names_codes(name):
        return _are_whole(column)
    for key in ("age", "sex", YEAR):
        speaks_of_key = speaks_of_time(name) if key == YEAR else header_words(name)[:1] == [key]
        if key in grid.columns and speaks_of_key:
            recurs = len(grid.columns[key].distinct) < grid.row_count
            return recurs and settles(grid.columns[key], column) and not any("." in text for text in column.distinct)
    return False


def _describes_rows(grid: Grid, name: str, texts: Sequence[str]) -> bool:
    """Tell by its cells whether a column is metadata: it stays the same over the years, as no count of people does."""
    if YEAR not in grid.columns or len(grid.columns[YEAR].distinct) == 1:
        return False
    column = grid.columns[name]
    if _look_like_codes(column):
        return any(are_twins(column, grid.columns[other]) for other in texts)
    if "value" not in grid.columns:
        return False
    # A table with a column called value has its figures there.
    described = [grid.columns[other] for other in texts]
    series_count = count_combinations(described, grid.row_count)
    return series_count < grid.row_count and count_combinations([*described, column], grid.row_count) == series_count


def _look_like_codes(column: Column) -> bool:
    lengths = set(map(len, column.distinct))
    are_long_enough = len(lengths) == 1 and min(lengths) >= SHORTEST_UNNAMED_CODE
    return are_long_enough and len(column.distinct) >= FEWEST_UNNAMED_CODES and column.all_pass(str.isdigit)
