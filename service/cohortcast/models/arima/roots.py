"""Builds the diagnostics table `roots`, which lists the inverse roots of each key's AR and MA polynomials."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.fits import Texts
from cohortcast.core.keyed_tables import unlabelled
from cohortcast.core.tidy import Table, texts
from cohortcast.stats.arima.diagnostics import inverse_roots
from cohortcast.stats.arrays import Floats, Ints


class Roots(NamedTuple):
    """The inverse roots of some keys. Every field has an entry for each root."""

    key_rows: Ints  # the position of the root's key
    polynomial: Texts  # "ar" or "ma"
    inverse: NDArray[np.complex128]


NO_ROOTS = Roots(key_rows=np.zeros(0, np.int64), polynomial=texts([]), inverse=np.zeros(0, np.complex128))


def roots_of(rows: Ints, ar: Floats, ma: Floats) -> Roots:
    """Find the roots of the keys at `rows`, from their coefficients `ar` (key, p) and `ma` (key, q)."""
    # The MA polynomial is 1 + ma1 B + ..., and `inverse_roots` expects minus signs.
    inverse = np.hstack([inverse_roots(ar), inverse_roots(-ma)])
    polynomials = texts(["ar"] * ar.shape[1] + ["ma"] * ma.shape[1])
    return Roots(
        key_rows=rows.repeat(len(polynomials)),
        polynomial=np.tile(polynomials, len(rows)),
        inverse=inverse.ravel(),
    )


def roots_table(keys: Table, found: Sequence[Roots]) -> Table:
    """Make a row for each root, in the order of the keys."""
    parts = [NO_ROOTS, *found]
    key_rows = np.concatenate([part.key_rows for part in parts])
    order = np.argsort(key_rows, kind="stable")
    inverse = np.concatenate([part.inverse for part in parts])[order]
    columns = {
        "polynomial": np.concatenate([part.polynomial for part in parts])[order],
        "inverse_real": inverse.real,
        "inverse_imaginary": inverse.imag,
        "inverse_modulus": np.abs(inverse),
    }
    return unlabelled(keys).take(key_rows[order]).beside(columns)
