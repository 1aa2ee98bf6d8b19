"""Lay results out as tidy tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.flags import joined
from cohortcast.core.tidy import FLAGS, YEAR, Table, row_order
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.intervals import Bands
from cohortcast_schemas.options.base import ModelOptions

NO_KEYS = Table.of({})


def keys_of(table: Table) -> Table:
    return table.only([*table.keys, *table.labels])


def unlabelled(table: Table) -> Table:
    return table.only(table.keys)


def by_year(keys: Table, years: Ints, columns: Mapping[str, NDArray[Any]]) -> Table:
    """A row for each key and year, from arrays that broadcast to (key, year)."""
    shape = (len(keys) if keys.columns else 1, years.shape[-1])
    repeated = keys.take(np.repeat(np.arange(shape[0]), shape[1]))
    return repeated.beside({name: np.broadcast_to(a, shape).ravel() for name, a in {YEAR: years, **columns}.items()})


def summed(observed: Table, keys: Sequence[str]) -> Table:
    """The column `actual`, summed by these keys and year. A sum with a missing part is missing."""
    sums = observed.frame().groupby([*keys, YEAR], as_index=False)[["actual"]].sum(skipna=False)
    table = Table.of({column: sums[column].to_numpy() for column in sums.columns}, keys)
    return table.take(row_order(table))


def degrees_of_freedom(freedom: NDArray[Any], options: ModelOptions) -> Floats:
    return np.full(len(freedom), np.inf) if options.intervals == "classic" else freedom.astype(float)


def forecast_table(
    keys: Table,
    years: Ints,
    bands: Bands,
    model_used: NDArray[Any] | str,
    flags: NDArray[np.object_] | None = None,
    *,
    non_negative: bool = False,
) -> Table:
    """`model_used` and `flags` have an entry for each key."""
    raised = {"floored_at_zero": (bands.centre < 0) & non_negative, "overflow": ~np.isfinite(bands.centre)}
    bands = bands.map(lambda a: np.where(np.isfinite(a), np.maximum(a, 0.0) if non_negative else a, np.nan))
    columns: dict[str, NDArray[Any]] = {"forecast": bands.centre}
    for level, lower, upper in zip(bands.levels, bands.lower, bands.upper, strict=True):
        columns |= {f"lower_{level}": lower, f"upper_{level}": upper}
    columns["model_used"] = np.asarray(model_used, dtype=object).reshape(-1, 1)
    columns[FLAGS] = joined(raised, None if flags is None else flags[:, None])
    return by_year(keys, years, columns)
