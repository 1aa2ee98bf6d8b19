"""Stores tidy tables, and reads them back exactly.

A table has one row in `tidy_tables`, and a row in `tidy_rows` for each of its keys. That row's `cells` is a JSON list
with an entry for each column: either a list of the key's values, or a single value that all of the key's rows share.
A key that is too large for one cell is spread over several rows of the same form.

Millions of cells pass through here, so the work on each key is left to `map` and `zip`, which loop in C.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

import numpy as np
import orjson
import sqlalchemy as sa
from numpy.typing import NDArray

from cohortcast.core.tidy import ColumnKind, Table
from cohortcast.server.store.failures import too_large_to_store
from cohortcast.server.store.schema import LARGEST_CELL_BYTES, tidy_rows, tidy_tables

KEYS_AT_ONCE = 5_000  # Chosen: bounds the memory of a batch, and the parameters of a query
ROWS_AT_ONCE = 100_000  # Chosen: a larger table is read in parts, whose text then takes some ten megabytes
DTYPES = {"text": object, "codes": object, "integer": np.int64, "number": np.float64, "boolean": bool}

# The drivers take rows as plain tuples, in this order.
ROW_COLUMNS = "tidy_rows (table_id, first_row, row_count, first_key, cells)"
EncodedRow = tuple[int, int, int, str | None, str]

# For each column that is filtered, the values to keep.
Filters = Mapping[str, Sequence[object]]


@dataclass(frozen=True)
class StoredTable:
    """Describes a stored table without its rows."""

    id: int
    kinds: dict[str, ColumnKind]  # of every column, in the columns' order
    keys: tuple[str, ...]
    labels: tuple[str, ...]
    row_count: int
    content_hash: str


def save(connection: sa.Connection, table: Table, content_hash: str) -> int:
    """Store one table, and return its id."""
    [table_id] = save_all(connection, [(table, content_hash)])
    return table_id


def save_all(connection: sa.Connection, hashed_tables: Sequence[tuple[Table, str]]) -> list[int]:
    """Store tables with their content hashes, and return their ids in the same order.

    All rows go in one stream, so that Postgres stores one table while the next is encoded.
    """
    descriptions = []
    for table, content_hash in hashed_tables:
        layout = {"columns": list(table.kinds.items()), "keys": table.keys, "labels": table.labels}
        descriptions.append({"layout": layout, "row_count": len(table), "content_hash": content_hash})
    insert = tidy_tables.insert().returning(tidy_tables.c.id, sort_by_parameter_order=True)
    table_ids = list(connection.scalars(insert, descriptions))

    tables = [table for table, _ in hashed_tables]
    _write_rows(connection, chain.from_iterable(map(_encode, table_ids, tables)))
    return table_ids


def describe(connection: sa.Connection, table_id: int) -> StoredTable:
    """Read a table's columns, size and hash."""
    row = connection.execute(tidy_tables.select().where(tidy_tables.c.id == table_id)).one()
    return StoredTable(
        id=table_id,
        kinds=dict(row.layout["columns"]),
        keys=tuple(row.layout["keys"]),
        labels=tuple(row.layout["labels"]),
        row_count=row.row_count,
        content_hash=row.content_hash,
    )


def load(connection: sa.Connection, stored: StoredTable, filters: Filters | None = None) -> Table:
    """Read the rows that pass the filters. SQL narrows them by key first, so that less has to be decoded."""
    filters = filters or {}
    conditions = []
    for key in stored.keys:
        if key in filters and len(filters[key]) <= KEYS_AT_ONCE:
            conditions.append(_key_in_sql(stored, key).in_(filters[key]))
    if not conditions and stored.row_count > ROWS_AT_ONCE:
        return _load_in_parts(connection, stored).matching(filters)
    return _fetch(connection, stored, conditions).matching(filters)


def load_range(connection: sa.Connection, stored: StoredTable, start: int, stop: int) -> Table:
    """Read the rows from `start` up to `stop`, fetching only the keys that hold them."""
    first_row = tidy_rows.c.first_row
    query = sa.select(sa.func.max(first_row)).where(tidy_rows.c.table_id == stored.id, first_row <= start)
    fetched_from = connection.scalar(query) or 0  # the first row of the key that holds `start`
    whole_keys = _fetch(connection, stored, [first_row >= fetched_from, first_row < stop])
    return whole_keys.take(slice(start - fetched_from, stop - fetched_from))


def delete(connection: sa.Connection, table_ids: Sequence[int]) -> None:
    """Delete tables with their rows."""
    connection.execute(tidy_rows.delete().where(tidy_rows.c.table_id.in_(table_ids)))
    connection.execute(tidy_tables.delete().where(tidy_tables.c.id.in_(table_ids)))


def _write_rows(connection: sa.Connection, rows: Iterable[EncodedRow]) -> None:
    """Write through the driver itself, because SQLAlchemy's handling of each row would cost more than storing it."""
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


def _encode(table_id: int, table: Table) -> Iterator[EncodedRow]:
    """Yield a row of `tidy_rows` for each key of a table."""
    key_edges = np.append(table.key_starts(), len(table))  # where each key starts, and where the last one ends
    for first_key in range(0, len(key_edges) - 1, KEYS_AT_ONCE):
        yield from _encode_batch(table_id, table, key_edges[first_key : first_key + KEYS_AT_ONCE + 1])


def _encode_batch(table_id: int, table: Table, key_edges: NDArray[np.int64]) -> Iterator[EncodedRow]:
    """Encode the keys that lie between these row numbers. One that is too large for a cell is halved until it fits."""
    documents = _documents(table, key_edges)
    while max(map(len, documents)) > LARGEST_CELL_BYTES:
        too_large = np.flatnonzero(np.array(list(map(len, documents))) > LARGEST_CELL_BYTES)
        middles = [_middle_row(table, key_edges[key], key_edges[key + 1]) for key in too_large]
        key_edges = np.union1d(key_edges, middles)
        documents = _documents(table, key_edges)

    starts = key_edges[:-1]
    first_keys = table[table.keys[0]][starts].tolist() if table.keys else repeat(None)
    return zip(repeat(table_id), starts.tolist(), np.diff(key_edges).tolist(), first_keys, map(bytes.decode, documents))


def _middle_row(table: Table, start: int, stop: int) -> int:
    """Find where to halve a key. Both halves repeat what its rows share, so refuse if that alone may fill them."""
    [first_row] = _documents(table, np.array([start, start + 1]))
    if len(first_row) > LARGEST_CELL_BYTES / 2:
        raise too_large_to_store()
    return (start + stop) // 2


def _documents(table: Table, key_edges: NDArray[np.int64]) -> list[bytes]:
    """Write `cells` for each of the keys that lie between these row numbers."""
    batch = table.take(slice(key_edges[0], key_edges[-1]))
    row_counts = np.diff(key_edges)
    starts = key_edges[:-1] - key_edges[0]
    rows_of_keys = list(map(slice, starts.tolist(), (starts + row_counts).tolist()))
    first_rows = batch.take(starts)
    has_one_row_a_key = len(first_rows) == len(batch)

    entries_by_column = []
    for name in table.columns:
        if has_one_row_a_key or (batch[name] == np.repeat(first_rows[name], row_counts)).all():
            entries_by_column.append(first_rows.cells(name))
        else:
            cells = batch.cells(name)
            entries_by_column.append([cells[rows] for rows in rows_of_keys])
    entries_by_key = zip(*entries_by_column, strict=True)
    return list(map(orjson.dumps, entries_by_key))


def _key_in_sql(stored: StoredTable, key: str) -> sa.ColumnElement[Any]:
    """Give a key's value in SQL. The first key has an indexed column, and the others are read from `cells`."""
    if key == stored.keys[0]:
        return tidy_rows.c.first_key
    position = list(stored.kinds).index(key)
    in_cells: sa.ColumnElement[Any] = tidy_rows.c.cells[position].as_string()
    return in_cells


def _load_in_parts(connection: sa.Connection, stored: StoredTable) -> Table:
    """Read a whole table into columns of their final size, so that neither its text nor a second copy is held."""
    columns = {name: np.empty(stored.row_count, dtype=DTYPES[kind]) for name, kind in stored.kinds.items()}
    first_row = tidy_rows.c.first_row
    filled = 0
    for start in range(0, stored.row_count, ROWS_AT_ONCE):
        whole_keys = _fetch(connection, stored, [first_row >= start, first_row < start + ROWS_AT_ONCE])
        for name, column in columns.items():
            column[filled : filled + len(whole_keys)] = whole_keys[name]
        filled += len(whole_keys)
    # If rows were lost from the database, the table is short, and a replay shows it.
    return Table.of(columns, stored.keys, stored.labels).take(slice(filled))


def _fetch(connection: sa.Connection, stored: StoredTable, conditions: Sequence[sa.ColumnElement[bool]]) -> Table:
    """Read and decode the keys that meet the conditions, in their stored order."""
    query = (
        sa.select(tidy_rows.c.row_count, sa.cast(tidy_rows.c.cells, sa.Text))
        .where(tidy_rows.c.table_id == stored.id, *conditions)
        .order_by(tidy_rows.c.first_row)
    )
    # Each column starts with an empty piece, so that it has its type even if no row is found.
    pieces = {name: [np.array([], dtype=DTYPES[kind])] for name, kind in stored.kinds.items()}
    for batch in connection.execute(query).partitions(KEYS_AT_ONCE):
        row_counts, documents = zip(*batch, strict=True)
        entries_by_column = zip(*map(orjson.loads, documents), strict=True)
        for (name, kind), entries in zip(stored.kinds.items(), entries_by_column, strict=True):
            pieces[name].append(_decode_column(entries, row_counts, kind))
    columns = {name: np.concatenate(column_pieces) for name, column_pieces in pieces.items()}
    return Table.of(columns, stored.keys, stored.labels)


def _decode_column(entries: Sequence[Any], row_counts: Sequence[int], kind: ColumnKind) -> NDArray[Any]:
    """Turn one column's entries, one for each key, into an array with a value for each row."""
    if list not in set(map(type, entries)):
        return np.repeat(np.array(entries, dtype=DTYPES[kind]), row_counts)
    values = []
    for entry, row_count in zip(entries, row_counts, strict=True):
        if type(entry) is list:
            values.extend(entry)
        else:
            values.extend([entry] * row_count)
    return np.array(values, dtype=DTYPES[kind])
