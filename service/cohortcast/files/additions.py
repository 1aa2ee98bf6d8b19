"""Add observations to a series."""

import numpy as np
import pandas as pd

from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.tidy import YEAR, Table, row_order, texts
from cohortcast_schemas import Notice


def merge(base: Table, addition: Table) -> tuple[Table, int, int]:
    """The merged table, the rows added, and the rows corrected.

    A corrected row keeps what the addition has no column for. A new row takes such labels from its key's
    nearest earlier row, or else from the next.
    """
    identity = [*base.keys, YEAR]
    known = pd.MultiIndex.from_frame(base.only(identity).frame())
    positions = known.get_indexer(pd.MultiIndex.from_frame(addition.only(identity).frame()))
    new = positions < 0
    positions[new] = len(base) + np.arange(new.sum())

    columns, differs = {}, np.zeros(len(addition), dtype=bool)
    for name in base.columns:
        blank = {"O": None, "f": np.nan, "i": 0}[base[name].dtype.kind]
        column = np.concatenate([base[name], np.full(new.sum(), blank)])
        if name in addition:
            before, after = column[positions], addition[name]
            differs |= (before != after) & ~(pd.isna(before) & pd.isna(after))
            column[positions] = after
        columns[name] = column

    merged = Table.of(columns, base.keys, base.labels)
    order = row_order(merged)
    merged = merged.take(order)
    by_key = merged.key_numbers()
    source = pd.Series(np.where(order < len(base), order, np.nan)).groupby(by_key).ffill().groupby(by_key).bfill()
    inherited = {
        name: texts([*base[name], None])[source.fillna(-1).to_numpy(dtype=int)]
        for name in base.labels
        if name not in addition
    }
    merged = Table.of({name: inherited.get(name, merged[name]) for name in base.columns}, base.keys, base.labels)
    return merged, int(new.sum()), int((differs & ~new).sum())


def review_new_keys(base: Table, addition: Table) -> list[Notice]:
    """A publisher that respells a name would split its place in two, and count it twice where the years overlap."""
    warnings = []
    for key in base.keys:
        stored, given = set(base[key]), set(addition[key])
        dropped = {_letters(name): name for name in stored - given if any(map(str.isalpha, name))}
        new = sorted(given - stored)
        if respelt := [f"{name!r} for {dropped[_letters(name)]!r}" for name in new if _letters(name) in dropped]:
            raise Invalid(
                "keys_respelt",
                f"The rows spell {counted(len(respelt), key)} anew: {listing(respelt)}. Spell them as the series "
                "does, or replace the whole series with PUT.",
            )
        if new:
            message = (
                f"New in {key}: {listing(new)} ({len(new):,} in all). If one is another name for a stored {key}, it "
                "now counts twice: replace the series with PUT, or state the change under inputs.boundary_changes."
            )
            warnings.append(Notice(code="new_keys", message=message))
    return warnings


def _letters(name: str) -> str:
    return "".join(letter for letter in name.casefold() if letter.isalnum() or letter in "+<")
