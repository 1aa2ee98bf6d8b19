"""Add observations to a series."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.notices import notice
from cohortcast.core.spellings import as_held
from cohortcast.core.tidy import YEAR, Table, row_order, texts
from cohortcast_schemas import Notice

# What a new row holds in a column that the addition lacks, by NumPy's kind: text, float or integer.
BLANKS = {"O": None, "f": np.nan, "i": 0}
NO_ROW = -1


class Merged(NamedTuple):
    """A series with rows added to it, and what they changed."""

    table: Table
    rows_added: int
    rows_corrected: int


def merge(base: Table, addition: Table) -> Merged:
    """Add the rows whose key and year are new, and let the others correct the stored ones.

    A corrected row keeps what the addition has no column for. A new row takes such labels from its key's
    nearest earlier row, or else from the next.
    """
    addition = _in_stored_spellings(base, addition)
    positions = _positions_in(base, addition)
    is_new = positions == NO_ROW
    new_count = int(is_new.sum())
    positions[is_new] = len(base) + np.arange(new_count)

    columns = {}
    differs = np.zeros(len(addition), dtype=bool)
    for name in base.columns:
        blanks = np.full(new_count, BLANKS[base[name].dtype.kind])
        column = np.concatenate([base[name], blanks])
        if name in addition:
            differs |= _differing(column[positions], addition[name])
            column[positions] = addition[name]
        columns[name] = column

    unsorted = Table.of(columns, base.keys, base.labels)
    order = row_order(unsorted)
    absent_labels = [name for name in base.labels if name not in addition]
    table = _with_inherited_labels(unsorted.take(order), base, order, absent_labels)
    return Merged(table=table, rows_added=new_count, rows_corrected=int((differs & ~is_new).sum()))


def _in_stored_spellings(base: Table, addition: Table) -> Table:
    """Spell sexes and ages as the series does, which may have been stored before its spellings could be read."""
    columns = {}
    for key in {"sex", "age"}.intersection(base.keys):
        codes, labels = pd.factorize(addition[key])
        columns[key] = texts(as_held(key, labels.tolist(), set(base[key])))[codes]
    return addition.with_columns(columns)


def _positions_in(base: Table, addition: Table) -> NDArray[np.intp]:
    """Find, for each added row, the stored row with the same key and year, or NO_ROW."""
    identity = [*base.keys, YEAR]
    stored = pd.MultiIndex.from_frame(base.only(identity).frame())
    added = pd.MultiIndex.from_frame(addition.only(identity).frame())
    return stored.get_indexer(added)


def _differing(before: NDArray[Any], after: NDArray[Any]) -> NDArray[np.bool_]:
    both_missing = pd.isna(before) & pd.isna(after)
    return np.asarray((before != after) & ~both_missing)


def _with_inherited_labels(merged: Table, base: Table, order: NDArray[np.int64], labels: list[str]) -> Table:
    """Fill these labels in from the nearest stored row of the same key.

    `order` gives each merged row's position in `base`, and for a new row a position beyond its end.
    """
    keys = merged.key_numbers()
    own_row = pd.Series(np.where(order < len(base), order, np.nan))
    nearest_row = own_row.groupby(keys).ffill().groupby(keys).bfill()
    sources = nearest_row.fillna(len(base)).to_numpy(dtype=int)

    columns = dict(merged.arrays)
    for name in labels:
        stored_then_blank = texts([*base[name], None])  # a new key has no row to inherit from
        columns[name] = stored_then_blank[sources]
    return Table.of(columns, base.keys, base.labels)


def review_new_keys(base: Table, addition: Table) -> list[Notice]:
    """Warn of each key value that the series lacks, and refuse one that only respells a stored value.

    A publisher that respells a name would split its place in two, and count it twice where the years overlap.
    """
    addition = _in_stored_spellings(base, addition)
    warnings = []
    for key in base.keys:
        stored = set(base[key])
        given = set(addition[key])
        new = sorted(given - stored)
        _refuse_respellings(key, new, absent=stored - given)
        if new:
            message = (
                f"New in {key}: {listing(new)} ({len(new):,} in all). If one is another name for a stored {key}, it "
                "now counts twice: replace the series with PUT, or state the change under inputs.boundary_changes."
            )
            warnings.append(notice("new_keys", message))
    return warnings


def _refuse_respellings(key: str, new: list[str], absent: set[str]) -> None:
    """Refuse new names that differ only in case or punctuation from stored ones which the addition lacks."""
    by_letters = {_bare_letters(name): name for name in absent if any(map(str.isalpha, name))}
    respelt = []
    for name in new:
        if stored := by_letters.get(_bare_letters(name)):
            respelt.append(f"{name!r} for {stored!r}")
    if respelt:
        raise Invalid(
            "keys_respelt",
            f"The rows spell {counted(len(respelt), key)} anew: {listing(respelt)}. Spell them as the series "
            "does, or replace the whole series with PUT.",
        )


def _bare_letters(name: str) -> str:
    """Keep a name's letters and digits in lower case, and the signs that tell open groups from single ages."""
    return "".join(letter for letter in name.casefold() if letter.isalnum() or letter in "+<")
