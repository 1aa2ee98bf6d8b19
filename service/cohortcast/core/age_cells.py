"""Number the cells of a table by age. A cell is one population in one year, with a row for each age."""

import numpy as np
import pandas as pd

from cohortcast.core.tidy import YEAR, Table
from cohortcast.stats.arrays import Bools, Ints

EXPOSURE = "exposure"  # the name of the standard column, and of the input


def cell_numbers(table: Table) -> Ints:
    """Give each row the number of its cell, from 0."""
    keys = table.first_rows()
    populations = np.zeros(len(keys), dtype=np.int64)
    for key in table.keys:
        if key != "age":
            codes, distinct = pd.factorize(keys[key])
            populations, _ = pd.factorize(populations * len(distinct) + codes)
    year_codes, years = pd.factorize(table[YEAR])
    numbers, _ = pd.factorize(populations[table.key_numbers()] * len(years) + year_codes)
    return np.asarray(numbers, dtype=np.int64)


def figure_columns(table: Table) -> list[str]:
    """List the value columns that hold numbers."""
    return [name for name in table.values if table.kinds[name] == "number"]


def has_figure(table: Table) -> Bools:
    """Mark the rows that have a number in any column."""
    found = np.zeros(len(table), dtype=bool)
    for name in figure_columns(table):
        found |= ~np.isnan(table[name])
    return found
