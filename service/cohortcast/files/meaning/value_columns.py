"""Read the value columns as numbers, and refuse the cells that are none."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.notices import notice
from cohortcast.core.tidy import NEVER_NEGATIVE, Numbers
from cohortcast.files.columns import Mask
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.decimal_marks import decimal_mark
from cohortcast.files.meaning.numbers import SHEET_ERROR, SHEET_ERROR_MEANING, is_missing, parse_number, without_flag
from cohortcast_schemas import Fault

LARGEST = 1e30  # Chosen: squares and products of anything up to this stay finite
SMALLEST = 1e-30  # Chosen: and those of anything down to this stay above zero


@dataclass(frozen=True)
class _ParsedTexts:
    """What each of a column's distinct texts was read as. Every field has one entry for each."""

    bare: list[str]  # without its flag
    numbers: Numbers  # NaN for a text that is no number
    is_missing: Mask

    @classmethod
    def of(cls, bare: list[str], mark: str) -> Self:
        """Parse unflagged texts with this decimal mark."""
        numbers = np.array([parse_number(text, mark) for text in bare]) + 0.0  # adding zero turns -0.0 into 0.0
        return cls(bare=bare, numbers=numbers, is_missing=np.array([is_missing(text) for text in bare]))


def read_values(grid: Grid, names: Sequence[str], stated_mark: str | None) -> dict[str, Numbers]:
    """Give each of these columns as numbers by row, with NaN for a missing one."""
    bare = {name: [without_flag(text) for text in grid.columns[name].distinct] for name in names}
    mark = decimal_mark(grid, bare, stated_mark)
    grid.reading.decimal = mark

    values = {}
    faults: list[Fault] = []
    for name in names:
        parsed = _ParsedTexts.of(bare[name], mark)
        values[name] = parsed.numbers[grid.columns[name].codes]
        faults += _faults(grid, name, parsed, mark)
        _report_flags(grid, name, parsed)
        _report_missing_marks(grid, name, parsed)
    if faults:
        first = faults[0]
        raise Invalid(
            "invalid_cells",
            f"In row {first.row}, {first.column} is {first.value!r}, which is {first.message}. Correct the "
            "cells under `errors` or leave them empty; a column of text belongs in keys= or labels=.",
            faults,
        )
    return values


def _faults(grid: Grid, name: str, parsed: _ParsedTexts, mark: str) -> list[Fault]:
    """Point to the cells of one column that are not missing, and yet are no usable numbers."""
    column = grid.columns[name]
    unread = np.isnan(parsed.numbers) & ~parsed.is_missing
    is_sheet_error = np.zeros_like(unread)
    for position in np.flatnonzero(unread).tolist():
        is_sheet_error[position] = SHEET_ERROR.fullmatch(parsed.bare[position]) is not None
    not_a_number = unread & ~is_sheet_error
    sizes = np.abs(parsed.numbers)
    out_of_range = (sizes > LARGEST) | ((sizes != 0) & (sizes < SMALLEST))

    faults = grid.faults(name, column.rows_with(is_sheet_error), SHEET_ERROR_MEANING)
    faults += grid.faults(name, column.rows_with(not_a_number), f"not a number with {mark!r} as the decimal mark")
    faults += grid.faults(name, column.rows_with(out_of_range), f"outside the sizes {SMALLEST:g} to {LARGEST:g}")
    if name in NEVER_NEGATIVE:
        faults += grid.faults(name, column.rows_with(parsed.numbers < 0), "negative")
    return faults


def _report_flags(grid: Grid, name: str, parsed: _ParsedTexts) -> None:
    column = grid.columns[name]
    flagged = column.rows_with([bare != text for bare, text in zip(parsed.bare, column.distinct, strict=True)])
    if flagged.any():
        message = (
            f"{name}: a publisher's flag was set aside in {counted(int(flagged.sum()), 'cell')} "
            f"(rows {listing(grid.lines[flagged])}). See the publisher's notes for what it means."
        )
        grid.warnings.append(notice("publisher_flags", message))


def _report_missing_marks(grid: Grid, name: str, parsed: _ParsedTexts) -> None:
    marks = {parsed.bare[position] for position in np.flatnonzero(parsed.is_missing).tolist()} - {""}
    if marks:
        grid.decide("missing_marks", f"{name}: {listing(map(repr, sorted(marks)))} read as missing.")
