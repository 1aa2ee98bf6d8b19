"""Read the column of years, and leave out the rows that belong to no year or repeat one for an old territory."""

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import YEAR
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.time_labels import parse_time, report_times
from cohortcast.files.meaning.vocabulary import is_total

EARLIEST_LIKELY_LAST_YEAR = 100  # Chosen: years that all have one or two digits are more likely codes


def drop_totals_of_all_years(grid: Grid) -> None:
    """Leave out the rows whose year is "Total", or is empty while their first cell is."""
    years = grid.columns[YEAR]
    totals = years.rows_where(is_total)
    if not years.filled.all():
        first_column = next(iter(grid.columns.values()))
        totals |= ~years.filled & first_column.rows_where(is_total)
    if totals.any() and not totals.all():
        message = f"Rows {listing(grid.lines[totals])} are totals with no year, and were left out."
        grid.decide("total_rows", message, warn=True)
        grid.keep(~totals, "totals")


def keep_new_territory(grid: Grid) -> None:
    """Keep 1914+ and drop 1914-, by which the Human Mortality Database means after and before a border moved."""
    years = grid.columns[YEAR]
    with_plus = [text.removesuffix("+") for text in years.distinct if text.endswith("+")]
    changed = [year for year in with_plus if f"{year}-" in years.distinct]
    if not changed:
        return
    is_old = years.rows_where(lambda text: text.removesuffix("-") in changed)
    grid.keep(~is_old, "old_territory")
    grid.columns[YEAR] = grid.columns[YEAR].mapped(lambda text: text.removesuffix("+"))
    grid.decide("territory_changed", f"In {listing(changed)}, the rows for the new territory were kept.", warn=True)


def read_years(grid: Grid) -> NDArray[np.int64]:
    """Give each row's year, or refuse the cells that hold none."""
    column = grid.columns[YEAR]
    times = {text: time for text in column.distinct if (time := parse_time(text))}
    faults = grid.faults(YEAR, column.rows_where(lambda text: text not in times), "not a year from 1 to 9999")
    if faults:
        raise Invalid(
            "invalid_cells",
            f"In row {faults[0].row}, the year is {faults[0].value!r}. Write it as 2020 or 2020-01-01.",
            faults,
        )
    report_times(grid, times)

    years = np.array([times[text].year for text in column.distinct])
    if years.max() < EARLIEST_LIKELY_LAST_YEAR:
        grid.decide("odd_years", f"The years run to {years.max()}. If they are codes, write real years.", warn=True)
    return years[column.codes]
