"""Build tables from keys and arrays, and join and split them by population."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cohortcast.core.tidy import YEAR, Table, Tables, row_order, texts
from cohortcast.stats.arrays import Ints

# The keys of a single series, which needs none. It has no columns, and so no length.
NO_KEYS = Table.of({})


def key_count(keys: Table) -> int:
    """Count the series that a table of keys stands for, which is one if it has no columns."""
    return len(keys) if keys.columns else 1


def keys_of(table: Table) -> Table:
    """Keep the keys and their labels."""
    return table.only([*table.keys, *table.labels])


def unlabelled(table: Table) -> Table:
    """Keep the keys alone."""
    return table.only(table.keys)


def key_tuples(table: Table, keys: Sequence[str]) -> list[tuple[str, ...]]:
    """Give each row's values of these keys."""
    return [tuple(table[key][row] for key in keys) for row in range(len(table))]


def crossed(table: Table, key: str, values: Iterable[str]) -> Table:
    """Repeat each row of a table of keys once for each value of a further key."""
    added = texts(values)
    count = max(len(table), 1)
    repeated = table.take(np.repeat(np.arange(count), len(added)))
    longer = repeated.beside({key: np.tile(added, count)})
    keys = (*table.keys, key)
    return replace(longer, keys=keys).only([*keys, *table.labels])


def with_ages(populations: Table, ages: Iterable[str]) -> Table:
    """Repeat each population once for each age."""
    return crossed(populations, "age", ages)


def by_year(keys: Table, years: Ints, columns: Mapping[str, Any]) -> Table:
    """Make a row for each key and year, from arrays that broadcast to (key, year)."""
    count = key_count(keys)
    steps = years.shape[-1]
    repeated = keys.take(np.repeat(np.arange(count), steps))
    arrays = {YEAR: years, **columns}
    return repeated.beside({name: np.broadcast_to(array, (count, steps)).ravel() for name, array in arrays.items()})


def rows_for(population: Table, columns: Mapping[str, Any]) -> Table:
    """Set one population's key beside columns that broadcast to a common shape."""
    arrays = [array.ravel() for array in np.broadcast_arrays(*columns.values())]
    repeated = population.take(np.zeros(len(arrays[0]), dtype=int))
    return repeated.beside(dict(zip(columns, arrays, strict=True)))


def summed(observed: Table, keys: Sequence[str]) -> Table:
    """Sum the column `actual` by these keys and year. A sum with a missing part is missing."""
    sums = observed.frame().groupby([*keys, YEAR], as_index=False)[["actual"]].sum(skipna=False)
    table = Table.of({column: sums[column].to_numpy() for column in sums.columns}, keys)
    return table.take(row_order(table))


def concatenated(tables: Sequence[Table]) -> Table:
    """Join tables that have the same columns, one below the other."""
    first = tables[0]
    return replace(first, arrays={name: np.concatenate([table[name] for table in tables]) for name in first.columns})


def stacked(parts: Iterable[Tables]) -> dict[str, Table]:
    """Join the populations' tables of the same name."""
    by_name: dict[str, list[Table]] = {}
    for part in parts:
        for name, table in part.items():
            by_name.setdefault(name, []).append(table)
    return {name: concatenated(tables) for name, tables in by_name.items()}


def split(tables: Tables, populations: Table) -> list[dict[str, Table]]:
    """Undo `stacked`: give each population its rows of every table that has the populations' keys."""
    if not populations.keys:
        return [dict(tables)]
    identities = key_tuples(populations, populations.keys)
    parts: list[dict[str, Table]] = [{} for _ in identities]
    for name, table in tables.items():
        if not set(populations.keys) <= set(table.keys):
            continue
        spans = _spans_by_population(table.only(populations.keys))
        for part, identity in zip(parts, identities, strict=True):
            part[name] = table.take(np.arange(*spans.get(identity, (0, 0))))
    return parts


def _spans_by_population(keys: Table) -> dict[tuple[str, ...], tuple[int, int]]:
    """Find where each population's rows start and stop."""
    starts = keys.key_starts()
    stops = np.append(starts, len(keys))[1:]
    identities = key_tuples(keys.take(starts), keys.keys)
    return dict(zip(identities, zip(starts.tolist(), stops.tolist(), strict=True), strict=True))
