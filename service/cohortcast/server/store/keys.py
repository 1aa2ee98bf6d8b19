"""Queries on keys. A revoked key stays, so that its name keeps its meaning and keyless use stays off."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from cohortcast.server.store.database import Database
from cohortcast.server.store.schema import api_keys

# Whether any key was ever made, then the name and the role of the live key with the hash.
HOLDER_COLUMNS = "EXISTS (SELECT 1 FROM api_keys), holder.name, holder.role"
HOLDER_TABLE = "(SELECT 1) AS one LEFT JOIN api_keys AS holder ON holder.key_hash = ? AND holder.revoked_at IS NULL"


def holder(database: Database, key_hash: str) -> Sequence[Any]:
    return database.glance(f"SELECT {HOLDER_COLUMNS} FROM {HOLDER_TABLE}", (key_hash,))


def all_keys(connection: sa.Connection) -> Sequence[Any]:
    return connection.execute(api_keys.select().order_by(api_keys.c.created_at)).all()


def add(connection: sa.Connection, key_hash: str, name: str, role: str) -> None:
    connection.execute(api_keys.insert().values(key_hash=key_hash, name=name, role=role, created_at=datetime.now(UTC)))


def revoke(connection: sa.Connection, name: str) -> bool:
    when = sa.func.coalesce(api_keys.c.revoked_at, sa.literal(datetime.now(UTC), api_keys.c.revoked_at.type))
    return connection.execute(api_keys.update().where(api_keys.c.name == name).values(revoked_at=when)).rowcount > 0
