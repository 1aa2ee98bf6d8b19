"""Spread counts of unknown age over the known ages of the same population and year, pro rata."""

from dataclasses import replace

import numpy as np

from cohortcast.core.age_cells import EXPOSURE, cell_numbers, figure_columns
from cohortcast.core.age_labels import UNKNOWN_AGE, standard_age
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.notices import notice
from cohortcast.core.series import SeriesDescription
from cohortcast.core.tidy import YEAR, Table
from cohortcast.stats.arrays import Bools, Floats, Ints, divide
from cohortcast_schemas import Notice

ROUNDING = 1e-9  # Chosen: above the error of summing floats
SMALLEST_SHARE_SHOWN = 0.001  # Chosen: shares are written with one decimal


def unknown_age_rows(table: Table) -> Bools:
    """Mark the rows of unknown age, however the series spells that."""
    labels = [label for label in set(table.first_rows()["age"]) if standard_age(label) == UNKNOWN_AGE]
    if not labels:
        return np.zeros(len(table), dtype=bool)
    return table.matches({"age": labels})


def with_unknown_ages_spread(data: Data, what: str, denominator: str = EXPOSURE) -> Data:
    """Give the data without rows of unknown age, and add a warning for each column that had figures there.

    The value column is spread, and so is the column by which the model divides it.
    """
    table = data.table
    is_unknown = unknown_age_rows(table)
    if not is_unknown.any():
        return data
    if is_unknown.all():
        raise Invalid("unreadable_age", f"Every row of {what} is of unknown age. Select the others too, with `where`.")

    cells = cell_numbers(table)
    columns = {}
    warnings = list(data.warnings)
    for name in figure_columns(table):
        if not np.nan_to_num(table[name][is_unknown]).any():
            continue
        is_count = data.quantity_of(name).is_count
        if is_count and name in (data.value or name, denominator):
            columns[name] = _spread(table[name], cells, is_unknown)
            warnings.append(_spreading_notice(table, name, columns[name], is_unknown, what))
        elif data.value and not data.quantity.is_count and (is_count or name == data.value):
            warnings.append(_unspread_notice(data, name, is_unknown, what))
    return replace(data, table=table.with_columns(columns).take(~is_unknown), warnings=warnings)


def unknown_ages_left_out(whole: Table, selected: Table, described: SeriesDescription) -> list[Notice]:
    """Say what share of the selected populations' counts was lost, if a filter passed over those of unknown age."""
    if "age" not in whole.keys or len(selected) == len(whole) or unknown_age_rows(selected).any():
        return []
    totals = {"age": ["total", *described.totals.get("age", [])]}
    if selected.matches(totals).all():
        return []
    table = whole.matching({key: list(set(selected[key])) for key in whole.keys if key != "age"})
    is_unknown = unknown_age_rows(table)
    is_total = table.matches(totals)

    shares = []
    for name in figure_columns(table):
        sizes = np.abs(np.nan_to_num(table[name]))
        if described.quantities[name].is_count and sizes[is_unknown].any():
            shares.append(f"{_per_cent(sizes[is_unknown].sum() / sizes[~is_total].sum())} of {name}")
    if not shares:
        return []
    message = (
        f"A filter left out the rows of unknown age, and with them {listing(shares)}, so the figures are too low by "
        "about that share. With no filter on age, the models by age spread them pro rata; `ages` then chooses ages."
    )
    return [notice("ages_limited", message)]


def _spread(counts: Floats, cells: Ints, is_unknown: Bools) -> Floats:
    """Add each cell's unknown count to its other rows. A balance goes by the size of each row's, whatever its sign."""
    present = np.nan_to_num(counts)
    weights = np.where(is_unknown, 0.0, np.abs(present))
    unknown = np.bincount(cells, np.where(is_unknown, present, 0.0))
    per_unit = divide(unknown, np.bincount(cells, weights), 0.0)
    return np.asarray(counts + weights * per_unit[cells])


def _spreading_notice(table: Table, name: str, spread: Floats, is_unknown: Bools, what: str) -> Notice:
    sizes = np.abs(np.nan_to_num(table[name]))
    unknown = sizes[is_unknown].sum()
    years, year_numbers = np.unique(table[YEAR], return_inverse=True)
    by_year = divide(np.bincount(year_numbers, sizes * is_unknown), np.bincount(year_numbers, sizes), 0.0)
    message = (
        f"In {what}, {_per_cent(unknown / sizes.sum())} of {name} are of unknown age (at most "
        f"{_per_cent(by_year.max())}, in {years[by_year.argmax()]}). They were spread over the known ages of their "
        "year, pro rata."
    )
    lost = np.nansum(table[name]) - np.nansum(spread[~is_unknown])
    if abs(lost) > ROUNDING * sizes.sum():
        message += f" But {lost:,.0f} were left out, where no known age has any."
    return notice("unknown_ages_spread", message)


def _unspread_notice(data: Data, name: str, is_unknown: Bools, what: str) -> Notice:
    """Tell of figures of unknown age that a column of rates cannot take in."""
    if name == data.value:
        return notice("ages_limited", f"In {what}, {name} at an unknown age was left out: only counts can be spread.")
    sizes = np.abs(np.nan_to_num(data.table[name]))
    message = (
        f"In {what}, {_per_cent(sizes[is_unknown].sum() / sizes.sum())} of {name} are of unknown age, and "
        f'{data.value} may be too low by that share. With "value": "{name}", they are spread pro rata.'
    )
    return notice("ages_limited", message)


def _per_cent(share: float) -> str:
    return f"{100 * share:.1f}%" if share >= SMALLEST_SHARE_SHOWN else f"under {SMALLEST_SHARE_SHOWN:.1%}"
