"""Defines the array types, and helpers for panels.

A panel is an array (series, step), with NaN where a value is missing.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# Turns a median absolute deviation into a standard deviation: 1 / the upper quartile of the standard normal.
MAD_TO_SIGMA = 1.4826


def any_in_row(mask: Bools) -> Bools:
    """Tell for each row whether any of its entries is true."""
    return np.asarray(mask.any(axis=-1))


def count_observed(panel: Floats) -> Ints:
    """Count the values that are not missing in each row."""
    return np.asarray(np.count_nonzero(~np.isnan(panel), axis=-1), dtype=np.int64)


def first_observed(panel: Floats) -> Ints:
    """Find the step of each row's first value. An empty row gives the first step."""
    return np.asarray(np.argmax(~np.isnan(panel), axis=-1), dtype=np.int64)


def last_observed(panel: Floats) -> Ints:
    """Find the step of each row's last value. An empty row gives the last step."""
    last_step = int(panel.shape[-1]) - 1
    return last_step - first_observed(panel[..., ::-1])


def last_values(panel: Floats) -> Floats:
    """Return each row's last value that is not missing."""
    return panel[np.arange(len(panel)), last_observed(panel)]


def count_gaps(panel: Floats) -> Ints:
    """Count the missing steps between each row's first and last value."""
    observed = count_observed(panel)
    spanned = last_observed(panel) - first_observed(panel) + 1
    return np.where(observed > 0, spanned - observed, 0)


def divide(top: Floats | Ints | float, bottom: Floats | Ints, otherwise: float = np.nan) -> Floats:
    """Divide `top` by `bottom`, and give `otherwise` where `bottom` is not positive."""
    quotient = np.full(np.broadcast_shapes(np.shape(top), np.shape(bottom)), otherwise)
    np.divide(top, bottom, out=quotient, where=bottom > 0)
    return quotient


def row_medians(panel: Floats) -> Floats:
    """Return each row's median as `np.nanmedian` does, except that an empty row gives NaN without a warning."""
    if panel.shape[1] == 0:
        return np.full(len(panel), np.nan)
    ordered = np.sort(panel, axis=1)  # NaN sorts last
    counts = count_observed(panel)
    rows = np.arange(len(panel))
    lower_middle = ordered[rows, (counts - 1) // 2]
    upper_middle = ordered[rows, counts // 2]
    return (lower_middle + upper_middle) / 2
