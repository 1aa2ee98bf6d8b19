"""Read the columns of text: keys, whose cells are checked, and labels."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.errors import Invalid
from cohortcast.core.tidy import texts
from cohortcast.files.columns import Column
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.numbers import SHEET_ERROR, SHEET_ERROR_MEANING
from cohortcast.files.remedies import adding, as_query, fit_in_query

LONGEST_KEY = 200  # Chosen: ample for a name that serves as a code
SHORTEST_PADDED_CODE = 3  # Chosen: shorter numbers are more often a count from 1 than codes that lost a zero


def read_key(grid: Grid, name: str) -> NDArray[np.object_]:
    """Give a key's text in each row, or refuse the cells that are too long or a spreadsheet's errors."""
    column = grid.columns[name]
    _refuse_keys(grid, name, lambda text: len(text) > LONGEST_KEY, f"longer than {LONGEST_KEY} characters")
    _refuse_keys(grid, name, SHEET_ERROR.fullmatch, SHEET_ERROR_MEANING)

    if name == "place" and _may_have_lost_zeros(column):
        message = "The codes differ in length, and none starts with 0. A spreadsheet may have dropped zeros."
        grid.decide("uneven_codes", message, warn=True)
    return column.distinct[column.codes]


def _refuse_keys(grid: Grid, name: str, is_faulty: Callable[[str], object], fault: str) -> None:
    column = grid.columns[name]
    faulty = [text for text in column.distinct if is_faulty(text)]
    if not faulty:
        return
    faults = grid.faults(name, column.rows_where(is_faulty), fault)
    message = f"In row {faults[0].row}, the key {name} is {fault}. Correct it, or remove the row."
    pairs = [f"{grid.name_for_parameters(name)}:{text}" for text in faulty]
    remedies = []
    if len(faulty) < len(column.distinct) and fit_in_query(pairs):
        remedies.append(adding(where_not=pairs))
        message += f" To leave such rows out, add {as_query(remedies[0])}"
    raise Invalid("invalid_cells", message, faults, remedies=remedies)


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
