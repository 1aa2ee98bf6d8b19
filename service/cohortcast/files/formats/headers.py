"""Find a table's header among the titles above it and the data below.

A header that names the year, or has years across, is called dated here. It wins over a plain one, which is only text.
"""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import NamedTuple

from cohortcast.core.tidy import YEAR
from cohortcast.files.columns import cleaned
from cohortcast.files.formats.cells import Row
from cohortcast.files.formats.figures import count_filled, has_figure, is_figure
from cohortcast.files.formats.header_tiers import MOST_TIERS, TIER_SEPARATOR, Tiers, is_row_of_ages, with_further_tiers
from cohortcast.files.formats.metadata_rows import MetadataBlock, find_metadata_block
from cohortcast.files.meaning.numbers import is_missing, looks_numeric
from cohortcast.files.meaning.time_labels import year_in_header
from cohortcast.files.meaning.vocabulary import is_key_header, standard_name

HEAD_ROWS = 200  # Chosen: the header is looked for among this many rows, far more than any titles take
HEAD_COLUMNS = 500  # Chosen: bounds the time spent on a very wide file
ROWS_CHECKED_FOR_YEARS = 20  # Chosen: enough to show that a column holds years all the way down
FEWEST_CELLS_BESIDE_FIGURES = 3  # Chosen: "Year, 2020" is a line of a title, where a longer such row is a header
PERIOD_END = re.compile(r"[-/\u2013] ?[0-9]{2,4}")


@dataclass(frozen=True)
class Header:
    """A table's column names, and which of the first rows they stand in."""

    names: list[str]
    start: int  # the position of its first row
    end: int  # that of the first row below it
    has_years: bool  # it names a column for the year, or has years across
    metadata_rows: int = 0  # how many of its last rows describe the columns, and do not name them


def find_header(head: Sequence[Row], time_names: Collection[str]) -> Header | None:
    """Find the header among a file's first rows, or return None if none has figures under it.

    `time_names` are the headers that the user says stand over the years.
    """
    rows = [[cleaned(cell) for cell in cells[:HEAD_COLUMNS]] for _, cells in head]
    if block := find_metadata_block(rows, time_names):
        return _header_over_metadata(head, block)

    if found := _search(rows, time_names):
        return _whole_header(head, rows, found.position, is_dated=found.is_dated)
    return None


class _Found(NamedTuple):
    position: int
    is_dated: bool


def _search(rows: Sequence[Sequence[str]], time_names: Collection[str]) -> _Found | None:
    """Find the header's main row: a dated one, or else a plain one, or else a first row that ends in a year."""
    positions = _table_like_rows(rows)
    search = _HeaderSearch(rows, time_names)
    for position in positions:
        if search.dated is None:
            search.consider(position)
        elif search.outdoes_dated(search.dated, position):
            search.dated = position
        elif _looks_like_data(rows[position], header=rows[search.dated]):
            return _Found(search.dated, is_dated=True)

    if search.dated is not None and any(map(has_figure, rows[search.dated + 1 :])):
        return _Found(search.dated, is_dated=True)
    if search.plain is not None and search.plain_has_data:
        return _Found(search.plain, is_dated=False)
    if positions and _has_one_year_across(rows, positions[0]):
        return _Found(positions[0], is_dated=True)
    return None


def _table_like_rows(rows: Sequence[Sequence[str]]) -> list[int]:
    """List the rows that are no comments, and are at least half as wide as the table's usual row."""
    narrowest = max(_usual_width(rows) / 2, 1)
    positions = []
    for position, row in enumerate(rows):
        width = count_filled(row)
        if width > 1 and not row[0] and year_in_header(row[-1]):
            # Years across may stand over the figures alone, with nothing above the labels.
            width = len(row)
        if width >= narrowest and not row[0].startswith("# "):
            positions.append(position)
    return positions


def _usual_width(rows: Sequence[Sequence[str]]) -> int:
    """Give the number of filled cells that accounts for the most cells, among the rows with figures."""
    row_counts = Counter(count_filled(row) for row in rows if count_filled(row) > 1 and has_figure(row))
    return max(row_counts, key=lambda width: width * row_counts[width], default=0)


@dataclass
class _HeaderSearch:
    """The best headers so far, as positions among the rows, while these are read from the top."""

    rows: Sequence[Sequence[str]]
    time_names: Collection[str]
    dated: int | None = None
    plain: int | None = None
    plain_has_data: bool = False

    def consider(self, position: int) -> None:
        """Take a row as the first dated header, as data, or as a better plain header."""
        row = self.rows[position]
        width = count_filled(row)
        plain_width = 0 if self.plain is None else count_filled(self.rows[self.plain])
        has_years_across = width > 1 and _has_years_across(self.rows, position, below_header=plain_width >= width)
        has_years_across |= self._is_lone_year_under_titles(position)
        has_year_column = self._names_time(row) and (width >= FEWEST_CELLS_BESIDE_FIGURES or not has_figure(row))

        if has_years_across or has_year_column:
            self.dated = position
        elif has_figure(row) and not is_row_of_ages(row):
            self.plain_has_data = self.plain is not None
        elif width > plain_width or (width == plain_width and not self.plain_has_data):
            self.plain = position
            self.plain_has_data = False

    def outdoes_dated(self, dated: int, position: int) -> bool:
        """Tell whether a later row is a better dated header, so that the earlier one was only a title."""
        row = self.rows[position]
        width = count_filled(row)
        dated_width = count_filled(self.rows[dated])
        if self._is_lone_year_under_titles(position):
            return dated == position - 1
        if not _looks_like_data(row, header=self.rows[dated]):
            return width >= dated_width and self._names_time(row)
        if width <= dated_width:
            return False
        return self._names_time(row) or _has_years_across(self.rows, position, below_header=True)

    def _is_lone_year_under_titles(self, position: int) -> bool:
        """Tell whether a row is the header of a table of one year, with nothing of its own over the labels."""
        if not _has_one_year_across(self.rows, position):
            return False
        (column,) = _year_columns(self.rows[position])
        stubs = self.rows[position][:column]
        above = self.rows[position - 1] if position else []
        if any(stubs):
            return stubs == above[:column] and not has_figure(above)
        return count_filled(above) <= 1

    def _names_time(self, row: Sequence[str]) -> bool:
        return any(cell in self.time_names or standard_name(cell) == YEAR for cell in row if cell)


def _looks_like_data(row: Sequence[str], header: Sequence[str]) -> bool:
    """Tell whether a row has a figure, or a missing mark under the header beyond its first column."""
    return has_figure(row) or any(cell and is_missing(cell) for cell in row[1 : len(header)])


def _year_columns(row: Sequence[str]) -> list[int]:
    return [column for column, cell in enumerate(row) if year_in_header(cell)]


def _has_years_across(rows: Sequence[Sequence[str]], position: int, *, below_header: bool) -> bool:
    """Tell whether a row has years and no other number. `below_header` says that it might be another header's data."""
    row = rows[position]
    year_columns = _year_columns(row)
    others = [cell for column, cell in enumerate(row) if column not in year_columns]
    if not year_columns or any(map(looks_numeric, others)):
        return False
    if below_header:
        return len(year_columns) > 1 and not _years_go_on_below(rows[position + 1 :], year_columns)
    return len(year_columns) > 1 or any(map(is_key_header, others))


def _has_one_year_across(rows: Sequence[Sequence[str]], position: int) -> bool:
    """Tell whether a row ends in a year, which stands over figures that are no years."""
    row = rows[position]
    year_columns = _year_columns(row)
    if len(year_columns) != 1 or year_columns == [0]:
        return False
    (column,) = year_columns
    if has_figure(row[:column]) or any(row[column + 1 :]) or not is_figure(row[column]):
        return False
    below = [row for row in rows[position + 1 :] if any(row[column:])]
    return bool(below) and has_figure(below[0]) and not _years_go_on_below(below, year_columns)


def _years_go_on_below(rows_below: Sequence[Sequence[str]], year_columns: Sequence[int]) -> bool:
    """Tell whether one of these columns has years further down too. Then a row such as "Alby, 2020, 1990" is data."""
    data = [row for row in rows_below if len(row) > year_columns[-1] and has_figure(row)]
    checked = data[:ROWS_CHECKED_FOR_YEARS]
    return any(all(year_in_header(row[column]) for row in checked) for column in year_columns)


def _header_over_metadata(head: Sequence[Row], block: MetadataBlock) -> Header:
    """Make the header of such a table. Its first cell is the title of its own row, and the years stand under it."""
    _, *names = _all_cells(head[block.header])
    metadata_rows = block.end - block.header - 1
    return Header(names=[YEAR, *names], start=block.header, end=block.end, has_years=True, metadata_rows=metadata_rows)


def _whole_header(head: Sequence[Row], rows: Sequence[Sequence[str]], position: int, *, is_dated: bool) -> Header:
    """Make the header that has this row, with the rows below or above that belong to it."""
    if len(_year_columns(rows[position])) > 1:
        found = _header_with_years_across(head, rows, position)
        has_years = is_dated
    else:
        found = Tiers(names=_all_cells(head[position]), start=position, end=position + 1)
        has_years = is_dated and _has_bare_year(rows[position:])
    nearby = [_all_cells(row) for row in head[: found.end + MOST_TIERS]]
    whole = with_further_tiers(nearby, found)
    if whole != found and any(map(year_in_header, whole.names)):
        has_years = True
    return Header(names=whole.names, start=whole.start, end=whole.end, has_years=has_years)


def _header_with_years_across(head: Sequence[Row], rows: Sequence[Sequence[str]], position: int) -> Tiers:
    """Join a row of years with the row below or above, where that says what each column holds."""
    names = _all_cells(head[position])
    year_columns = _year_columns(rows[position])
    start = position
    end = position + 1
    first_year = year_columns[0]
    years_repeat = len({names[column] for column in year_columns}) < len(year_columns)
    if end < len(rows) and _continues_header(rows[end], year_columns):
        names = _stacked(names, _all_cells(head[end]), first_year)
        end += 1
    elif years_repeat and start > 0 and count_filled(rows[start - 1][first_year:]) > 1:
        start -= 1
        names = _stacked(_all_cells(head[start]), names, first_year)
    return Tiers(names=names, start=start, end=end)


def _all_cells(row: Row) -> list[str]:
    _, cells = row
    return [cleaned(cell) for cell in cells]


def _has_bare_year(rows: Sequence[Sequence[str]]) -> bool:
    """Tell whether some cell is a year, a date or a period, with no words beside it."""
    for row in rows:
        for cell in row:
            dated = year_in_header(cell)
            if dated and not dated.stem:
                return True
    return False


def _continues_header(row: Sequence[str], year_columns: Sequence[int]) -> bool:
    """Tell whether the row under the years belongs to the header: it has words, such as sexes, or periods' ends."""
    stubs = row[: year_columns[0]]
    under_years = row[year_columns[0] :]
    words = [cell for cell in under_years if not is_missing(cell)]
    if len(words) >= len(year_columns) and not has_figure(under_years):
        return True
    period_ends = [cell for cell in under_years if PERIOD_END.fullmatch(cell)]
    return len(period_ends) == len(year_columns) and not any(stubs)


def _stacked(upper: Sequence[str], lower: Sequence[str], first_year: int) -> list[str]:
    """Join a header's two rows. From the first year on, an upper cell spans the empty ones to its right."""
    names = []
    spanning = ""
    for column, (above, below) in enumerate(zip_longest(upper, lower, fillvalue="")):
        if column < first_year:
            names.append(below or above)
            continue
        spanning = above or spanning
        # A year's flag would run into the words after it.
        separator = TIER_SEPARATOR if _is_flagged_year(spanning) or _is_flagged_year(below) else " "
        names.append(separator.join(cell for cell in (spanning, below) if cell) if below else above)
    return names


def _is_flagged_year(cell: str) -> bool:
    dated = year_in_header(cell)
    return dated is not None and bool(dated.time.flag)
