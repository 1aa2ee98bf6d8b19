"""Queries on publications, their editions and their allocations. None is ever changed or deleted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

import sqlalchemy as sa

from cohortcast.server.store import keys, names
from cohortcast.server.store.paging import page_of
from cohortcast.server.store.schema import allocations, edition_tables, editions, publications


@dataclass(frozen=True)
class Choice:
    """Which edition: the latest that meets all of these."""

    edition: int | None = None
    as_of: datetime | None = None
    status: str | None = None
    before: int | None = None  # an edition's number

    def conditions(self, table: Any = editions) -> list[sa.ColumnElement[bool]]:
        return [
            *([table.c.number == self.edition] if self.edition else []),
            *([table.c.created_at <= self.as_of.astimezone(UTC)] if self.as_of else []),
            *([table.c.status == self.status] if self.status else []),
            *([table.c.number < self.before] if self.before else []),
        ]


@dataclass(frozen=True)
class StoredEdition:
    name: str
    id: int
    publication_id: int
    number: int
    run_id: UUID
    status: str
    places_table_id: int | None
    created_at: datetime
    created_by: str
    description: dict[str, Any]


EDITIONS = sa.select(publications.c.name, editions).join_from(editions, publications)
ALLOCATIONS = sa.select(allocations, publications.c.name, editions.c.number, editions.c.run_id).select_from(
    allocations.join(editions).join(publications)
)
# The key, the edition and the place in one round trip: this is the query that clients send most.
# It has no `LIKE ?`, for which SQLite would compile it again at every call.
LOOK_UP = f"""SELECT {keys.HOLDER_COLUMNS}, e.number, e.status, CAST(e.run_id AS TEXT), e.places_table_id,
    (SELECT CAST(cells AS TEXT) FROM tidy_rows WHERE table_id = e.places_table_id AND first_key = ?)
FROM {keys.HOLDER_TABLE} LEFT JOIN editions AS e ON e.id = (
    SELECT editions.id FROM editions JOIN publications ON publications.id = editions.publication_id
    WHERE publications.name = ? AND number BETWEEN ? AND ? AND status = coalesce(?, status)
    ORDER BY number DESC LIMIT 1)"""


def look_up_query(key_hash: str, name: str, place: str, choice: Choice) -> tuple[str, Sequence[object]]:
    """What to glance at. It heeds the choice's `edition` and `status` only."""
    return LOOK_UP, (place, key_hash, name, choice.edition or 1, choice.edition or 2**31 - 1, choice.status)


def claim(connection: sa.Connection, name: str) -> int:
    return names.claim(connection, publications, name)


def find(connection: sa.Connection, name: str, choice: Choice) -> StoredEdition | None:
    query = EDITIONS.where(publications.c.name == name, *choice.conditions()).order_by(editions.c.number.desc())
    row = connection.execute(query.limit(1)).first()
    return None if row is None else StoredEdition(**row._mapping)


def search(
    connection: sa.Connection, name: str | None, choice: Choice, offset: int, limit: int
) -> tuple[list[StoredEdition], int]:
    """Every chosen edition of one publication; or, with no name, the latest chosen of each."""
    if name is None:
        other = editions.alias()
        newest = sa.select(sa.func.max(other.c.number)).where(
            other.c.publication_id == publications.c.id, *choice.conditions(other)
        )
        query = EDITIONS.where(editions.c.number == newest.scalar_subquery())
    else:
        query = EDITIONS.where(publications.c.name == name, *choice.conditions())
    rows, total = page_of(connection, query.order_by(publications.c.name, editions.c.number), offset, limit)
    return [StoredEdition(**row._mapping) for row in rows], total


def add_edition(connection: sa.Connection, tables: Mapping[str, int], **columns: Any) -> None:
    edition_id = connection.execute(editions.insert().values(**columns).returning(editions.c.id)).scalar_one()
    connection.execute(
        edition_tables.insert(), [{"edition_id": edition_id, "name": n, "table_id": t} for n, t in tables.items()]
    )


def table_id(connection: sa.Connection, edition: StoredEdition, name: str) -> int:
    query = sa.select(edition_tables.c.table_id).filter_by(edition_id=edition.id, name=name)
    return int(connection.execute(query).scalar_one())


def publishing(connection: sa.Connection, run_id: UUID) -> Sequence[str]:
    return connection.scalars(
        EDITIONS.with_only_columns(publications.c.name).where(editions.c.run_id == run_id).distinct()
    ).all()


def find_allocation(connection: sa.Connection, name: str, **wanted: object) -> Any:
    conditions = [allocations.c[column] == value for column, value in wanted.items()]
    return connection.execute(ALLOCATIONS.where(publications.c.name == name, *conditions)).first()


def list_allocations(connection: sa.Connection, name: str, offset: int, limit: int) -> tuple[Sequence[Any], int]:
    query = ALLOCATIONS.where(publications.c.name == name).order_by(allocations.c.created_at.desc(), allocations.c.id)
    return page_of(connection, query, offset, limit)


def add_allocation(connection: sa.Connection, **columns: Any) -> None:
    connection.execute(allocations.insert().values(**columns))
