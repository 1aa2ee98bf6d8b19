"""Tables by population and age."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cohortcast.core.tidy import Table, texts


def crossed(table: Table, key: str, values: Iterable[str]) -> Table:
    """Each row once for each value of a further key."""
    added, count = texts(values), max(len(table), 1)
    longer = table.take(np.repeat(np.arange(count), len(added))).beside({key: np.tile(added, count)})
    keys = (*table.keys, key)
    return replace(longer, keys=keys).only([*keys, *table.labels])


def with_ages(populations: Table, ages: Iterable[str]) -> Table:
    return crossed(populations, "age", ages)


def rows_for(population: Table, columns: Mapping[str, Any]) -> Table:
    """One population's key beside columns that broadcast to a common shape."""
    arrays = [array.ravel() for array in np.broadcast_arrays(*columns.values())]
    return population.take(np.zeros(len(arrays[0]), dtype=int)).beside(dict(zip(columns, arrays, strict=True)))


def stacked(parts: Iterable[Mapping[str, Table]]) -> dict[str, Table]:
    """Join the populations' tables of the same name."""
    by_name: dict[str, list[Table]] = {}
    for part in parts:
        for name, table in part.items():
            by_name.setdefault(name, []).append(table)
    return {
        name: replace(tables[0], arrays={c: np.concatenate([t[c] for t in tables]) for c in tables[0].columns})
        for name, tables in by_name.items()
    }


def split(tables: Mapping[str, Table], populations: Table) -> list[dict[str, Table]]:
    """The reverse of `stacked`, for tables that have rows for every population."""
    if not populations.keys:
        return [dict(tables)]
    parts: list[dict[str, Table]] = [{} for _ in range(len(populations))]
    for name, table in tables.items():
        if set(populations.keys) <= set(table.keys):
            pieces = np.split(np.arange(len(table)), table.only(populations.keys).key_starts()[1:])
            for part, rows in zip(parts, pieces, strict=True):
                part[name] = table.take(rows)
    return parts
