"""Deal with rows whose key is empty: name those that another column calls totals, and refuse the rest."""

from collections.abc import Sequence

import numpy as np

from cohortcast.core.errors import Invalid, listing
from cohortcast.files.columns import Column, Mask, joined
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.vocabulary import is_total
from cohortcast.files.remedies import adding, as_query


def rows_called_totals(grid: Grid, names: Sequence[str]) -> Mask:
    """Mark the rows in which one of these columns says "Total", where it does not say so in every row."""
    marked = np.zeros(grid.row_count, dtype=bool)
    for name in names:
        column = grid.columns[name]
        if len(column.distinct) > 1:
            marked |= column.rows_where(is_total)
    return marked


def fill_empty_keys(grid: Grid, keys: Sequence[str], labels: Sequence[str]) -> None:
    """Give the rows of subtotals a key, or refuse an empty key that nothing explains."""
    with_gaps = [key for key in keys if not grid.columns[key].filled.all()]
    if not with_gaps:
        return
    are_totals = rows_called_totals(grid, labels)
    for key in with_gaps:
        column = grid.columns[key]
        if (~column.filled & ~are_totals).any():
            raise _empty_key(grid, key, ~column.filled & ~are_totals)
        grid.columns[key] = _with_totals(grid, key)
        message = f"Rows {listing(grid.lines[~column.filled])} have no {key}, and say that they are totals."
        grid.decide("labels_filled", message)


def _with_totals(grid: Grid, key: str) -> Column:
    """Write a total into a key's empty cells. That of a larger area's places is told apart by that area."""
    column = grid.columns[key]
    totals = Column.constant("total" if key in ("sex", "age") else "Total", grid.row_count)
    if key == "place" and "parent" in grid.columns:
        totals = joined([grid.columns["parent"], totals], ": ").mapped(lambda text: text.removeprefix(": "))
    codes = np.where(column.filled, column.codes, len(column.distinct) + totals.codes)
    return Column.of([*column.distinct, *totals.distinct], codes)


def _empty_key(grid: Grid, key: str, rows: Mask) -> Invalid:
    faults = grid.faults(key, rows, "a key cannot be empty")
    name = grid.name_for_parameters(key)
    if not grid.columns[key].filled.any():
        no_key = adding(drop=name)
        message = f"The key {name} is empty in every row. Fill it in, or add {as_query(no_key)}"
        return Invalid("invalid_cells", message, faults, remedies=[no_key])

    as_totals = adding(recode=f"{name}::total")
    left_out = adding(where_not=f"{name}:")
    message = (
        f"In row {faults[0].row}, the key {name} is empty. Fill it in; or add {as_query(as_totals)} if such rows "
        f"sum the others, or {as_query(left_out)} to leave them out."
    )
    return Invalid("invalid_cells", message, faults, remedies=[as_totals, left_out])
