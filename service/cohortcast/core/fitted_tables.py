"""The diagnostics table `fitted`, which sets a model's account of its history beside that history."""

from collections.abc import Collection

import numpy as np

from cohortcast.core.keyed_tables import by_year
from cohortcast.core.tidy import Table
from cohortcast.stats.arrays import Floats, Ints

FITTED = "fitted"


def fitted_table(keys: Table, years: Ints, observed: Floats, fitted: Floats) -> Table:
    """Make a row for each key and year, from (key, year) arrays in the unit of the run's first forecast table.

    A year with no observation, or one that the model does not account for, is NaN there and has no residual.
    """
    fitted = np.where(np.isfinite(fitted), fitted, np.nan)
    columns = {"observed": observed, FITTED: fitted, "residual": observed - fitted}
    return by_year(_clear_of(keys, columns), years, columns)


def _clear_of(keys: Table, taken: Collection[str]) -> Table:
    """Add `_key` to a user's column that is named like one of the table's, which must not cost her the run."""

    def renamed(name: str) -> str:
        return f"{name}_key" if name in taken else name

    arrays = {renamed(name): array for name, array in keys.arrays.items()}
    return Table(arrays, tuple(map(renamed, keys.keys)), tuple(map(renamed, keys.labels)))
