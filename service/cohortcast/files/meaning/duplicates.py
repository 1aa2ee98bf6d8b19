"""Deal with rows that share their key and year: leave out exact copies, and refuse rows that disagree."""

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.errors import MAX_FAULTS, Invalid, counted, listing
from cohortcast.core.notices import notice
from cohortcast.core.tidy import STANDARD_VALUES, YEAR, Table
from cohortcast.files.columns import Mask
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.places import tell_rows_apart
from cohortcast.files.meaning.time_labels import parse_time
from cohortcast.files.remedies import MOST_REMEDIES, adding, alternatives, fit_in_query
from cohortcast_schemas import Fault, Remedy


def rows_without_copies(grid: Grid, table: Table, lines: NDArray[np.int64], *, is_addition: bool) -> Mask | slice:
    """Choose the rows of a sorted table to keep, and record in the grid which were copies.

    `lines` says where each of the table's rows stood in the file.
    """
    same_key = np.diff(table.key_numbers()) == 0
    same_year = np.diff(table[YEAR]) == 0
    repeats = np.flatnonzero(same_key & same_year) + 1  # each has the key and year of the row before it
    if not len(repeats):
        return slice(None)  # unlike a mask, this copies nothing

    is_copy = table.frame().duplicated().to_numpy()
    clashes = repeats[~is_copy[repeats]]
    if len(clashes):
        remedies = _one_day_of_the_year(grid, table)
        if not is_addition:  # the keys of a series are fixed
            remedies += _one_more_key(grid, table)
        raise _rows_disagree(table, lines, clashes.tolist(), remedies[:MOST_REMEDIES])

    grid.reading.rows_left_out["repeated"] = int(is_copy.sum())
    message = f"Left out, as exact copies of other rows: rows {listing(sorted(lines[is_copy]))}."
    grid.warnings.append(notice("repeated_rows", message))
    return np.asarray(~is_copy)


def _rows_disagree(table: Table, lines: NDArray[np.int64], clashes: list[int], remedies: list[Remedy]) -> Invalid:
    """Make the refusal of the rows in `clashes`, each of which disagrees with the row before it."""

    def fault(row: int, other: int) -> Fault:
        message = f"{table.describe_key(row)} has this year in row {lines[other]} too"
        return Fault(row=int(lines[row]), column=YEAR, value=str(table[YEAR][row]), message=message)

    faults = []
    for row in clashes[:MAX_FAULTS]:
        faults.append(fault(row - 1, row))
        faults.append(fault(row, row - 1))
    first = clashes[0]
    message = (
        f"Rows {lines[first - 1]} and {lines[first]} both give {table[YEAR][first]} for "
        f"{table.describe_key(first)}, and differ ({counted(len(clashes), 'such pair')} in all). Remove one"
    )
    if remedies:
        message += f", or tell them apart: add {alternatives(remedies)}"
    else:
        message += ", since no column tells them apart."
    return Invalid("duplicate_rows", message, faults, remedies=remedies)


def _one_day_of_the_year(grid: Grid, table: Table) -> list[Remedy]:
    """Where the rows are dated on several days of each year, offer each day. The one that most years have is first."""
    if not tell_rows_apart(grid, table.keys):
        return []
    labels_by_day: dict[str, list[str]] = {}
    for label in grid.columns[YEAR].distinct:
        if time := parse_time(label):
            labels_by_day.setdefault(label.replace(str(time.year), "", 1), []).append(f"{YEAR}:{label}")
    commonest_first = sorted(labels_by_day.values(), key=len, reverse=True)
    return [adding(where=pairs) for pairs in commonest_first if fit_in_query(pairs)]


def _one_more_key(grid: Grid, table: Table) -> list[Remedy]:
    """Offer the columns that would tell the rows apart as a further key. Failing any, offer all the labels together."""
    if tell_rows_apart(grid, table.keys):
        return []
    labels = [name for name in table.labels if grid.columns[name].filled.all()]
    codes = [name for name in table.values if name not in STANDARD_VALUES and grid.columns[name].all_pass(str.isdigit)]
    if len(table.values) == 1:
        codes = []
    # A column of figures tells any rows apart, but unlike a code it has few repeats.
    codes = [name for name in codes if 2 * len(grid.columns[name].distinct) <= grid.row_count]
    choices = [[name] for name in (*labels, *codes) if tell_rows_apart(grid, [*table.keys, name])]
    if not choices and tell_rows_apart(grid, [*table.keys, *labels, *codes]):
        choices = [[name for name in (*labels, *codes) if len(grid.columns[name].distinct) > 1]]
    remedies = []
    for more in choices:
        restated = ["keys", "labels", "values"] if set(more) & set(codes) else ["keys", "labels"]
        remedies.append(Remedy(remove=restated, add={"keys": [*table.keys, *more]}))
    return remedies
