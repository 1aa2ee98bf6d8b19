"""Keep tidy tables, a database row for each key, and read them back exactly."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

import numpy as np
import orjson
import sqlalchemy as sa

from cohortcast.core.tidy import ColumnKind, Table
from cohortcast.server.store.schema import tidy_rows, tidy_tables

KEYS_AT_ONCE = 5_000
DTYPES = {"text": object, "codes": object, "integer": np.int64, "number": np.float64, "boolean": bool}
ROW_COLUMNS = "tidy_rows (table_id, first_row, row_count, first_key, cells)"

Filters = Mapping[str, Sequence[object]]


@dataclass(frozen=True)
class StoredTable:
    id: int
    kinds: dict[str, ColumnKind]
    keys: tuple[str, ...]
    labels: tuple[str, ...]
    row_count: int
    content_hash: str


def save(connection: sa.Connection, table: Table, content_hash: str) -> int:
    return save_all(connection, [(table, content_hash)])[0]


def save_all(connection: sa.Connection, hashed_tables: Sequence[tuple[Table, str]]) -> list[int]:
    """In one stream, so that Postgres stores a table while the next is encoded."""
    heads = [
        {
            "layout": {"columns": list(table.kinds.items()), "keys": table.keys, "labels": table.labels},
            "row_count": len(table),
            "content_hash": content_hash,
        }
        for table, content_hash in hashed_tables
    ]
    insert = tidy_tables.insert().returning(tidy_tables.c.id, sort_by_parameter_order=True)
    table_ids = list(connection.scalars(insert, heads))
    rows = chain.from_iterable(map(_encode, table_ids, (table for table, _ in hashed_tables)))
    # The drivers are used directly: SQLAlchemy's handling of each row would cost more than storing it.
    cursor: Any = connection.connection.cursor()
    try:
        if connection.dialect.name == "postgresql":
            with cursor.copy(f"COPY {ROW_COLUMNS} FROM STDIN") as copy:
                for row in rows:
                    copy.write_row(row)
        else:
            cursor.executemany(f"INSERT INTO {ROW_COLUMNS} VALUES (?, ?, ?, ?, ?)", rows)
    finally:
        cursor.close()
    return table_ids


def describe(connection: sa.Connection, table_id: int) -> StoredTable:
    row = connection.execute(tidy_tables.select().where(tidy_tables.c.id == table_id)).one()
    kinds, keys, labels = (row.layout[part] for part in ("columns", "keys", "labels"))
    return StoredTable(table_id, dict(kinds), tuple(keys), tuple(labels), row.row_count, row.content_hash)


def load(connection: sa.Connection, stored: StoredTable, filters: Filters | None = None) -> Table:
    """The rows whose columns have one of the listed values. SQL narrows by key first."""
    filters = filters or {}
    conditions = [
        (tidy_rows.c.cells[list(stored.kinds).index(key)].as_string() if position else tidy_rows.c.first_key)
        .in_(filters[key])
        for position, key in enumerate(stored.keys)
        if key in filters and len(filters[key]) <= KEYS_AT_ONCE
    ]  # fmt: skip
    return _fetch(connection, stored, conditions).matching(filters)


def load_range(connection: sa.Connection, stored: StoredTable, start: int, stop: int) -> Table:
    """Rows `start` up to `stop`, without reading the others."""
    first_row = tidy_rows.c.first_row
    holder = sa.select(sa.func.max(first_row)).where(tidy_rows.c.table_id == stored.id, first_row <= start)
    begin = connection.scalar(holder) or 0
    return _fetch(connection, stored, [first_row >= begin, first_row < stop]).take(slice(start - begin, stop - begin))


def delete(connection: sa.Connection, table_ids: Sequence[int]) -> None:
    connection.execute(tidy_rows.delete().where(tidy_rows.c.table_id.in_(table_ids)))
    connection.execute(tidy_tables.delete().where(tidy_tables.c.id.in_(table_ids)))


def _encode(table_id: int, table: Table) -> Iterator[tuple[int, int, int, str | None, str]]:
    bounds = np.append(table.key_starts(), len(table))
    for first in range(0, len(bounds) - 1, KEYS_AT_ONCE):
        edges = bounds[first : first + KEYS_AT_ONCE + 1]
        part = table.take(slice(edges[0], edges[-1]))
        starts, counts = edges[:-1] - edges[0], np.diff(edges)
        spans = list(map(slice, starts.tolist(), (starts + counts).tolist()))
        heads = part.take(starts)
        entries = []
        for name in table.columns:
            if len(heads) == len(part) or (part[name] == np.repeat(heads[name], counts)).all():
                entries.append(heads.cells(name))
            else:
                entries.append(list(map(part.cells(name).__getitem__, spans)))
        first_keys = heads[table.keys[0]].tolist() if table.keys else repeat(None)
        documents = map(bytes.decode, map(orjson.dumps, zip(*entries, strict=True)))
        yield from zip(repeat(table_id), edges[:-1].tolist(), counts.tolist(), first_keys, documents)


def _fetch(connection: sa.Connection, stored: StoredTable, conditions: Sequence[sa.ColumnElement[bool]]) -> Table:
    query = (
        sa.select(tidy_rows.c.row_count, sa.cast(tidy_rows.c.cells, sa.Text))
        .where(tidy_rows.c.table_id == stored.id, *conditions)
        .order_by(tidy_rows.c.first_row)
    )
    pieces = {name: [np.array([], dtype=DTYPES[kind])] for name, kind in stored.kinds.items()}
    for batch in connection.execute(query).partitions(KEYS_AT_ONCE):
        counts, documents = zip(*batch, strict=True)
        by_column = zip(*map(orjson.loads, documents), strict=True)
        for (name, kind), entries in zip(stored.kinds.items(), by_column, strict=True):
            if list in set(map(type, entries)):
                lists = (e if type(e) is list else [e] * n for e, n in zip(entries, counts, strict=True))
                pieces[name].append(np.array(list(chain.from_iterable(lists)), dtype=DTYPES[kind]))
            else:
                pieces[name].append(np.repeat(np.array(entries, dtype=DTYPES[kind]), counts))
    return Table.of({name: np.concatenate(parts) for name, parts in pieces.items()}, stored.keys, stored.labels)
