"""Deal with rows that share their key and year: leave out exact copies, and refuse rows that disagree."""

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.errors import MAX_FAULTS, Invalid, counted, listing
from cohortcast.core.notices import notice
from cohortcast.core.tidy import YEAR, Table
from cohortcast.files.columns import Mask
from cohortcast.files.grid import Grid
from cohortcast_schemas import Fault


def rows_without_copies(grid: Grid, table: Table, lines: NDArray[np.int64]) -> Mask | slice:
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
        raise _rows_disagree(table, lines, clashes.tolist())

    grid.reading.rows_left_out["repeated"] = int(is_copy.sum())
    message = f"Left out, as exact copies of other rows: rows {listing(sorted(lines[is_copy]))}."
    grid.warnings.append(notice("repeated_rows", message))
    return np.asarray(~is_copy)


def _rows_disagree(table: Table, lines: NDArray[np.int64], clashes: list[int]) -> Invalid:
    """Make the refusal of the rows in `clashes`, each of which disagrees with the row before it."""

    def fault(row: int, other: int) -> Fault:
        message = f"{table.describe_key(row)} has this year in row {lines[other]} too"
        return Fault(row=int(lines[row]), column=YEAR, value=str(table[YEAR][row]), message=message)

    faults = []
    for row in clashes[:MAX_FAULTS]:
        faults.append(fault(row - 1, row))
        faults.append(fault(row, row - 1))
    first = clashes[0]
    return Invalid(
        "duplicate_rows",
        f"Rows {lines[first - 1]} and {lines[first]} both give {table[YEAR][first]} for "
        f"{table.describe_key(first)}, and differ ({counted(len(clashes), 'such pair')} in all). Remove "
        "one, or name the columns that tell them apart with keys=.",
        faults,
    )
