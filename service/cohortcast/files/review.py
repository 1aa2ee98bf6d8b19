"""Warn of a tidy table's flaws: years with no row, keys that end early, missing values and coded ages."""

from collections.abc import Mapping, Sequence

import numpy as np

from cohortcast.core.errors import counted, listing
from cohortcast.core.notices import notice
from cohortcast.core.tidy import YEAR, Table, year_step
from cohortcast_schemas import Notice


def review(table: Table) -> list[Notice]:
    """Give the warnings about a sorted table's content."""
    if "to_place" in table:
        return []  # boundary changes are events, with no years to fill
    return [*_gaps(table), *_early_ends(table), *_missing_values(table)]


def coded_ages(totals: Mapping[str, Sequence[str]]) -> list[Notice]:
    """Warn where the sum of all ages has the number 0, which shows that the ages' numbers are codes."""
    if "0" not in totals.get("age", ()):
        return []
    message = (
        "Age 0 is the sum of the others, so these numbers are codes, and a model would take them for ages. Give each "
        "its group, as in recode=age:0:total&recode=age:1:0-4"
    )
    return [notice("unreadable_ages", message)]


def _gaps(table: Table) -> list[Notice]:
    years = table[YEAR]
    step = year_step(years)
    next_has_same_key = np.diff(table.key_numbers()) == 0
    before_gap = np.flatnonzero(next_has_same_key & (np.diff(years) > step))
    if not len(before_gap):
        return []
    gaps = (_span(years[row] + step, years[row + 1] - step) + _for_key(table, int(row)) for row in before_gap)
    return [notice("gaps", f"{counted(len(before_gap), 'gap')} in the years, with no row: {listing(gaps)}.")]


def _early_ends(table: Table) -> list[Notice]:
    years = table[YEAR]
    last_rows = np.append(table.key_starts()[1:], len(table)) - 1
    ended = last_rows[years[last_rows] < years.max()]
    if not len(ended):
        return []
    message = (
        f"{counted(len(ended), 'key')} with no row in {years.max()}: {table.describe_keys(ended)}. "
        "Runs treat them as retired. If one still exists, give it a row with an empty value."
    )
    return [notice("ended_early", message)]


def _missing_values(table: Table) -> list[Notice]:
    warnings = []
    for name in table.values:
        missing = np.flatnonzero(np.isnan(table[name]))
        if len(missing):
            cells = listing(f"{table[YEAR][row]}{_for_key(table, int(row))}" for row in missing)
            warnings.append(notice("missing_values", f"{name} is missing in {counted(len(missing), 'row')}: {cells}."))
    return warnings


def _for_key(table: Table, row: int) -> str:
    if not table.keys:
        return ""
    return f" for {table.describe_key(row)}"


def _span(first: int, last: int) -> str:
    return str(first) if first == last else f"{first}-{last}"
