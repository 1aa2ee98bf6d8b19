"""Warnings about a tidy table's content."""

from typing import SupportsInt

import numpy as np

from cohortcast.core.errors import counted, listing
from cohortcast.core.tidy import YEAR, Table, year_step
from cohortcast_schemas import Notice


def review(table: Table) -> list[Notice]:
    if "to_place" in table:
        return []  # boundary changes are events, with no years to fill
    years, step = table[YEAR], year_step(table[YEAR])
    warnings = []

    def where(row: SupportsInt) -> str:
        return f" for {table.describe_key(int(row))}" if table.keys else ""

    before_gap = np.flatnonzero((np.diff(table.key_numbers()) == 0) & (np.diff(years) > step))
    if len(before_gap):
        gaps = (_span(years[row] + step, years[row + 1] - step) + where(row) for row in before_gap)
        message = f"{counted(len(before_gap), 'gap')} in the years, with no row: {listing(gaps)}."
        warnings.append(Notice(code="gaps", message=message))

    last_rows = np.append(table.key_starts()[1:], len(table)) - 1
    if len(ended := last_rows[years[last_rows] < years.max()]):
        message = (
            f"{counted(len(ended), 'key')} with no row in {years.max()}: {table.describe_keys(ended)}. "
            "Runs treat them as retired. If one still exists, give it a row with an empty value."
        )
        warnings.append(Notice(code="ended_early", message=message))

    for name in table.values:
        if len(missing := np.flatnonzero(np.isnan(table[name]))):
            cells = listing(f"{years[row]}{where(row)}" for row in missing)
            message = f"{name} is missing in {counted(len(missing), 'row')}: {cells}."
            warnings.append(Notice(code="missing_values", message=message))
    return warnings


def _span(first: int, last: int) -> str:
    return str(first) if first == last else f"{first}-{last}"
