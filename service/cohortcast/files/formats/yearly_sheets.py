"""Stack the sheets of a workbook that has one for each year."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from cohortcast.core.errors import listing
from cohortcast.core.tidy import YEAR
from cohortcast.files.columns import Column
from cohortcast.files.formats.table_finder import Sheet
from cohortcast.files.grid import Grid
from cohortcast.files.limits import Limits
from cohortcast.files.meaning.time_labels import parse_time, year_in_header
from cohortcast.files.meaning.vocabulary import standard_name
from cohortcast_schemas import Reading

EVERY_YEAR = "*"  # as `sheet`; no sheet's name can hold an asterisk


def yearly_sheets(sheets: Mapping[str, Sheet]) -> list[str]:
    """List the sheets that are named for their years in one way and share a layout, if there are several."""
    dated = {name: found for name, sheet in sheets.items() if sheet.header and (found := year_in_header(name))}
    if not dated:
        return []
    ((stem, _),) = Counter(found.stem for found in dated.values()).most_common(1)
    names = [name for name, found in dated.items() if found.stem == stem]
    if len(names) == 1 or len({dated[name].year for name in names}) < len(names):
        return []

    # Age groups may change over the years, so half of the columns are enough to show one layout.
    headers = [set(header.names) for name in names if (header := sheets[name].header)]
    shared = set.intersection(*headers)
    if any(2 * len(shared) < len(header) or any(map(year_in_header, header)) for header in headers):
        return []
    return names


def stacked_grid(sheets: Mapping[str, Sheet], names: Sequence[str], kind: str, limits: Limits) -> Grid:
    """Make one grid of these sheets. Each row's year is that of its sheet, unless the sheet has a column for it."""
    grids = [sheets[name].grid(Reading(format=kind, sheet=name)) for name in names]
    for name, grid in zip(names, grids, strict=True):
        if YEAR not in map(standard_name, grid.columns):
            grid.columns[YEAR] = Column.constant(_time_in(name), grid.row_count)
    column_names = list(dict.fromkeys(name for grid in grids for name in grid.columns))
    limits.check(rows=sum(grid.row_count for grid in grids), columns=len(column_names))

    whole, *others = grids
    whole.columns = {name: _one_below_another(grids, name) for name in column_names}
    whole.lines = np.concatenate([grid.lines for grid in grids])
    whole.reading.sheet = EVERY_YEAR
    for other in others:
        whole.reading.rows_read += other.reading.rows_read
        whole.reading.rows_left_out = dict(Counter(whole.reading.rows_left_out) + Counter(other.reading.rows_left_out))
        whole.warnings += [warning for warning in other.warnings if warning not in whole.warnings]
    whole.decide("sheet", f"The sheets {listing(names)} were read as one year each.")
    return whole


def _time_in(sheet: str) -> str:
    """Give a sheet's name if it is only a year, a date or a period, and otherwise the year in it."""
    dated = year_in_header(sheet)
    assert dated is not None
    return sheet if parse_time(sheet) else str(dated.year)


def _one_below_another(grids: Sequence[Grid], name: str) -> Column:
    """Join the grids' columns of this name. One that lacks it has empty cells."""
    labels: list[str] = []
    codes = []
    for grid in grids:
        column = grid.columns.get(name) or Column.constant("", grid.row_count)
        codes.append(column.codes + len(labels))
        labels.extend(column.distinct)
    return Column.of(labels, np.concatenate(codes))
