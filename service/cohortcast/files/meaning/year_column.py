"""Read the column of years, and leave out the rows that belong to no year or repeat one for an old territory."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import YEAR
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.calendar_days import day_in_words
from cohortcast.files.meaning.time_labels import TimeLabel, report_times, short_school_year, year_in_header
from cohortcast.files.meaning.vocabulary import is_total
from cohortcast.files.meaning.year_codes import may_be_school_years, parse_times, split_at_year
from cohortcast.files.remedies import MOST_REMEDIES, adding, as_query
from cohortcast_schemas import Remedy

EARLIEST_LIKELY_LAST_YEAR = 100  # Chosen: years that all have one or two digits are more likely codes
MOST_OFFERS_IN_MESSAGE = 2  # Chosen: each may list many labels, and the refusal's `remedies` has them all


class _Offer(NamedTuple):
    """A remedy, with the start of the sentence that offers it."""

    purpose: str
    remedy: Remedy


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
    read = parse_times(column.distinct.tolist())
    times = read.times
    if len(times) < len(column.distinct):
        raise _no_years(grid, times)
    report_times(grid, times)
    if read.words_left_out:
        message = (
            f"Every year has {read.words_left_out!r} beside it, as in {column[0]}, and that was left out. If the "
            "figures are for a day, state it, as in reference_date=12-31"
        )
        grid.decide("dates", message, warn=True)
    _take_day_from_header(grid, times)

    years = np.array([times[text].year for text in column.distinct])
    if years.max() < EARLIEST_LIKELY_LAST_YEAR:
        grid.decide("odd_years", f"The years run to {years.max()}. If they are codes, write real years.", warn=True)
    if may_be_school_years(times):
        _warn_of_school_years(grid, list(times))
    return years[column.codes]


def _take_day_from_header(grid: Grid, times: Mapping[str, TimeLabel]) -> None:
    """Let a header such as "Year at 30 June" give the day, where the cells under it are plain years."""
    header = grid.names_in_file().get(YEAR, YEAR)
    day = day_in_words(header)
    if day and not grid.reading.reference_date and all(time.kind == "year" for time in times.values()):
        grid.reading.reference_date = day
        grid.decide("dates", f"The header {header} gives the day to which the figures refer.")


def _warn_of_school_years(grid: Grid, labels: Sequence[str]) -> None:
    respelt = [f"{label}:{time.year}/{label[2:]}" for label in labels if (time := short_school_year(label))]
    remedy = adding(recode=[f"{YEAR}:{pair}" for pair in respelt])
    message = f"{listing(labels)} were read as years a century apart. If they are school years, add {as_query(remedy)}"
    grid.decide("odd_years", message, warn=True)


def _no_years(grid: Grid, times: Mapping[str, TimeLabel]) -> Invalid:
    """Make the refusal of the labels that are not in `times`."""
    column = grid.columns[YEAR]
    faults = grid.faults(YEAR, column.rows_where(lambda text: text not in times), "not a year from 1 to 9999")
    message = f"In row {faults[0].row}, the year is {faults[0].value!r}. Write it as 2020 or 2020-01-01."

    unread = [text for text in column.distinct if text not in times]
    offers = _parts_of_years(column.distinct.tolist()) or _respellings(unread, times)
    if times and len(unread) <= MOST_REMEDIES:
        offers.append(_Offer("To leave such rows out", adding(where_not=[f"{YEAR}:{text}" for text in unread])))
    if not times and "where" not in grid.reading.rows_left_out:  # a filter may rest on this column
        offers += _other_columns_of_years(grid)
    for offer in offers[:MOST_OFFERS_IN_MESSAGE]:
        message += f" {offer.purpose}, add {as_query(offer.remedy)}."
    return Invalid("invalid_cells", message, faults, remedies=[offer.remedy for offer in offers[:MOST_REMEDIES]])


def _parts_of_years(labels: Sequence[str]) -> list[_Offer]:
    """Offer to keep one month or quarter of each year, where a year has several."""
    labels_by_part: dict[str, list[str]] = {}
    years = []
    for label in labels:
        if split := split_at_year(label):
            labels_by_part.setdefault(f"{split.before}{split.after}", []).append(label)
            years.append(split.year)
    if len(set(years)) == len(years):
        return []
    return [
        _Offer(
            f"A series has one figure a year: to keep only those like {kept[0]}",
            adding(where=[f"{YEAR}:{label}" for label in kept]),
        )
        for kept in sorted(labels_by_part.values(), key=len, reverse=True)
    ]


def _respellings(unread: Sequence[str], times: Mapping[str, TimeLabel]) -> list[_Offer]:
    """Offer to file each label under the year in it, if each has one of its own."""
    years = {label: split.year for label in unread if (split := split_at_year(label))}
    taken = {time.year for time in times.values()}
    if len(set(years.values()) - taken) < len(unread):
        return []
    remedy = adding(recode=[f"{YEAR}:{label}:{year}" for label, year in years.items()])
    return [_Offer("To read the year in each label", remedy)]


def _other_columns_of_years(grid: Grid) -> list[_Offer]:
    in_file = grid.names_in_file()
    offers = []
    for name, column in grid.columns.items():
        if name == YEAR or not column.all_pass(year_in_header):
            continue
        header = in_file.get(name, name)
        remedy = adding(time=header)
        if YEAR not in in_file:
            remedy = adding(time=header, rename=f"{YEAR}:{YEAR}_label")
        offers.append(_Offer(f"If the years are in {header}", remedy))
    return offers
