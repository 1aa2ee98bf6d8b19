"""Reads one page of a query."""

from typing import Any, Generic, NamedTuple, TypeVar

import sqlalchemy as sa

Item = TypeVar("Item")


class Page(NamedTuple, Generic[Item]):
    """Holds one page of a list."""

    rows: list[Item]
    total: int  # the number of rows on all pages


def page_of(connection: sa.Connection, query: Any, offset: int, limit: int) -> Page[Any]:
    """Read up to `limit` rows of an ordered query, after skipping `offset`."""
    unordered = query.order_by(None).subquery()
    total = connection.execute(sa.select(sa.func.count()).select_from(unordered)).scalar_one()
    rows = connection.execute(query.offset(offset).limit(limit))
    return Page(rows=list(rows), total=total)
