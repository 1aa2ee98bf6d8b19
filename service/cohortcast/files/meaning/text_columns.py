"""Read the columns of text: keys, whose cells are checked, and labels."""

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.errors import Invalid
from cohortcast.core.tidy import texts
from cohortcast.files.columns import Column
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.numbers import SHEET_ERROR, SHEET_ERROR_MEANING

LONGEST_KEY = 200  # Chosen: ample for a name that serves as a code
SHORTEST_PADDED_CODE = 3  # Chosen: shorter numbers are more often a count from 1 than codes that lost a zero


def read_key(grid: Grid, name: str) -> NDArray[np.object_]:
    """Give a key's text in each row, or refuse the cells that are empty, too long or a spreadsheet's errors."""
    column = grid.columns[name]
    wrong_length = column.rows_where(lambda text: not text or len(text) > LONGEST_KEY)
    if faults := grid.faults(name, wrong_length, f"a key needs 1 to {LONGEST_KEY} characters"):
        raise Invalid(
            "invalid_cells",
            f"In row {faults[0].row}, the key {name} is empty or too long. Fill it in, or remove the row; "
            f"if the column is no key, add labels={name}.",
            faults,
        )
    if faults := grid.faults(name, column.rows_where(SHEET_ERROR.fullmatch), SHEET_ERROR_MEANING):
        message = f"In row {faults[0].row}, the key {name} is {SHEET_ERROR_MEANING}. Correct it, or remove the row."
        raise Invalid("invalid_cells", message, faults)

    if name == "place" and _may_have_lost_zeros(column):
        message = "The codes differ in length, and none starts with 0. A spreadsheet may have dropped zeros."
        grid.decide("uneven_codes", message, warn=True)
    return column.distinct[column.codes]


def _may_have_lost_zeros(codes: Column) -> bool:
    lengths = {len(code) for code in codes.distinct}
    if len(lengths) == 1 or min(lengths) < SHORTEST_PADDED_CODE:
        return False
    return codes.all_pass(lambda code: code.isdigit() and not code.startswith("0"))


def read_label(grid: Grid, name: str) -> NDArray[np.object_]:
    """Give a label's text in each row, with None for an empty cell."""
    column = grid.columns[name]
    distinct = texts(text or None for text in column.distinct)
    return distinct[column.codes]
