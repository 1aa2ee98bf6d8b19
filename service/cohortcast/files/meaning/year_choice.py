"""Find the column of years where no header spells it as usual, or refuse the table with the ways to name it."""

import re
from collections.abc import Collection

import numpy as np

from cohortcast.core.errors import Invalid
from cohortcast.core.tidy import YEAR
from cohortcast.core.words import folded
from cohortcast.files.columns import Column
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.time_labels import YEAR_IN_TEXT, year_in_header
from cohortcast.files.meaning.vocabulary import is_total, speaks_of_time
from cohortcast.files.remedies import adding, alternatives

# Midnight in any time zone falls on a quarter of an hour.
TIME_WITHIN_HOUR = re.compile(r"[T ][0-9]{1,2}:(?!(?:00|15|30|45|59)(?::(?:00|59))?(?![:0-9]))[0-9]{2}")
MOST_YEARS_OFFERED = 3  # Chosen: a title may also cite a census or a revision


def choose_year_column(grid: Grid, with_role: Collection[str]) -> None:
    """Take a column of years whose header speaks of time, as "Year at 30 June" does, unless another has other years."""
    if YEAR in grid.columns and not _holds_timestamps(grid):
        return
    candidates = [name for name in _columns_of_years(grid) if name != YEAR and name not in with_role]
    candidates = [name for name in candidates if speaks_of_time(name)]
    if not candidates:
        return
    years = [grid.columns[name].mapped(_year_in) for name in candidates]
    if not all(np.array_equal(each.distinct[each.codes], years[0].distinct[years[0].codes]) for each in years):
        return
    if YEAR in grid.columns:
        grid.rename({YEAR: grid.name_for_parameters(YEAR)})
    grid.rename({candidates[0]: YEAR})
    grid.decide("role", f"{candidates[0]} was taken as the year.")


def _holds_timestamps(grid: Grid) -> bool:
    """Tell whether a column that was taken for the year by its header says when the rows were last changed."""
    was_guessed = folded(grid.name_for_parameters(YEAR)) in ("date", "datum", "time")
    return was_guessed and any(map(TIME_WITHIN_HOUR.search, grid.columns[YEAR].distinct))


def _year_in(text: str) -> str:
    dated = year_in_header(text)
    return "" if dated is None else str(dated.year)


def _columns_of_years(grid: Grid) -> list[str]:
    return [name for name, column in grid.columns.items() if name not in grid.measures and _holds_years(column)]


def _holds_years(column: Column) -> bool:
    def is_year_or_none(text: str) -> bool:
        return not text or is_total(text) or year_in_header(text) is not None

    return column.all_pass(is_year_or_none) and any(map(year_in_header, column.distinct))


def require_year(grid: Grid) -> None:
    """Refuse a grid that has no column of years."""
    if YEAR in grid.columns:
        return
    if candidates := _columns_of_years(grid):
        remedies = [adding(time=grid.name_for_parameters(name)) for name in candidates]
        message = f"No header says which column holds the year. Name it: {alternatives(remedies)}"
    elif years := _years_around_table(grid):
        remedies = [adding(set=f"{YEAR}:{year}") for year in years]
        message = f"No column holds years. If the table is of one year, add it: {alternatives(remedies)}"
    else:
        remedies = []
        message = (
            "No column holds years, and no header does. Name the column with time=COLUMN; they are: "
            f"{grid.list_columns()}. For a table of one year, add it, as in set=year:2020"
        )
    raise Invalid("no_year_column", message, remedies=remedies)


def _years_around_table(grid: Grid) -> list[str]:
    """List the years that the sheet's name and the titles speak of."""
    texts = " ".join([grid.reading.sheet or "", *grid.reading.titles])
    years = dict.fromkeys(match.group() for match in YEAR_IN_TEXT.finditer(texts))
    return list(years)[:MOST_YEARS_OFFERED]
