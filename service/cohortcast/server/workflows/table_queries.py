"""Filter and page a table, stored or freshly computed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import sqlalchemy as sa

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.spellings import standard_labels
from cohortcast.core.tidy import YEAR, ColumnKind, Table
from cohortcast.files.parameters import split_pair
from cohortcast.server.store import tidy_tables


@dataclass(frozen=True)
class TableQuery:
    filters: Mapping[str, Sequence[object]] = field(default_factory=dict)
    where: Sequence[str] = ()  # `column:value`
    offset: int = 0
    limit: int | None = None  # None for the whole table

    @property
    def rows(self) -> slice:
        return slice(self.offset, None if self.limit is None else self.offset + self.limit)


@dataclass(frozen=True)
class Slice:
    name: str
    table: Table
    row_count: int  # on all pages


def slice_stored(connection: sa.Connection, name: str, table_id: int, query: TableQuery) -> Slice:
    stored = tidy_tables.describe(connection, table_id)
    filters = filters_of(name, stored.kinds, query)
    if filters or query.limit is None:
        table = tidy_tables.load(connection, stored, filters)
        return Slice(name, table.take(query.rows), len(table))
    return Slice(name, tidy_tables.load_range(connection, stored, query.rows.start, query.rows.stop), stored.row_count)


def slice_table(name: str, table: Table, query: TableQuery) -> Slice:
    table = table.matching(filters_of(name, table.kinds, query))
    return Slice(name, table.take(query.rows), len(table))


def filters_of(name: str, kinds: Mapping[str, ColumnKind], query: TableQuery) -> dict[str, list[object]]:
    filters = {column: list(values) for column, values in query.filters.items()}
    for pair in query.where:
        column, value = split_pair(pair, "where", kinds)
        if column == YEAR:
            raise Invalid("invalid_parameter", f"Years have a filter of their own. Write year={value}.")
        filters.setdefault(column, []).append(value)
    if "age" in filters:
        # An unescaped + arrives as a space, and no key ends in one.
        filters["age"] = [re.sub(" $", "+", str(age)) for age in filters["age"]]
    for key in {"sex", "age"} & set(filters):
        filters[key] += standard_labels(key, list(map(str, filters[key])))
    usable = [
        column
        for column, kind in kinds.items()
        if kind in ("text", "codes") or (kind == "integer" and column in query.filters) or column == YEAR
    ]
    if unknown := [column for column in filters if column not in usable]:
        raise Invalid(
            "unknown_column",
            f"The table {name} cannot be filtered by {listing(unknown)}. It can by: {listing(usable, 30)}.",
        )
    return filters
