"""Filter and page a table, stored or freshly computed."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import sqlalchemy as sa

from cohortcast.core.filters import RowFilter
from cohortcast.core.spellings import Spellings
from cohortcast.core.tidy import ColumnKind, Filters, Table
from cohortcast.server.store import tidy_tables


@dataclass(frozen=True)
class TableQuery(RowFilter):
    """A filter, and the page of its rows that is wanted."""

    offset: int = 0
    limit: int | None = None  # None for the whole table

    @property
    def page(self) -> slice:
        return slice(self.offset, None if self.limit is None else self.offset + self.limit)


@dataclass(frozen=True)
class Slice:
    """One page of a table."""

    name: str
    table: Table
    row_count: int  # on all pages


@dataclass(frozen=True)
class StoredRows:
    """A stored table as a `TableSource`. It can be read for as long as its connection is open."""

    connection: sa.Connection
    table_id: int

    @cached_property
    def layout(self) -> tidy_tables.StoredTable:
        return tidy_tables.describe(self.connection, self.table_id)

    @property
    def kinds(self) -> Mapping[str, ColumnKind]:
        return self.layout.kinds

    @property
    def keys(self) -> tuple[str, ...]:
        return self.layout.keys

    @property
    def row_count(self) -> int:
        return self.layout.row_count

    def matching(self, filters: Filters) -> Table:
        return tidy_tables.load(self.connection, self.layout, filters)


def stored_rows(connection: sa.Connection, table_ids: Mapping[str, int]) -> dict[str, StoredRows]:
    """Offer stored tables under their names."""
    return {name: StoredRows(connection, table_id) for name, table_id in table_ids.items()}


def slice_stored(name: str, rows: StoredRows, query: TableQuery, spellings: Spellings) -> Slice:
    """Read one page of a stored table. With no filter, only that page is fetched."""
    filters = query.for_table(name, rows.kinds, spellings)
    if filters or query.limit is None:
        table = rows.matching(filters)
        return Slice(name, table.take(query.page), len(table))
    page = tidy_tables.load_range(rows.connection, rows.layout, query.page.start, query.page.stop)
    return Slice(name, page, rows.row_count)


def slice_table(name: str, table: Table, query: TableQuery, spellings: Spellings) -> Slice:
    """Take one page of a table that is in memory."""
    table = table.matching(query.for_table(name, table.kinds, spellings))
    return Slice(name, table.take(query.page), len(table))
