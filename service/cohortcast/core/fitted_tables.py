"""The diagnostics table `fitted`, which sets a model's account of its history beside that history."""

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
    return by_year(keys, years, {"observed": observed, FITTED: fitted, "residual": observed - fitted})
