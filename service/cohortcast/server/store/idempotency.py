"""Queries on idempotency keys."""

from datetime import UTC, datetime, timedelta
from typing import Any
from uuid import UUID

import sqlalchemy as sa

from cohortcast.server.store.names import insert_into
from cohortcast.server.store.schema import idempotency_keys

LIFETIME = timedelta(hours=24)


def claim(connection: sa.Connection, caller: str, key: str, request_hash: str, new_id: UUID) -> Any:
    """The key's row: the earlier one, or else a new one."""
    now = datetime.now(UTC)
    connection.execute(idempotency_keys.delete().where(idempotency_keys.c.created_at < now - LIFETIME))
    row = {"caller": caller, "key": key, "request_hash": request_hash, "new_id": new_id, "created_at": now}
    upsert = (
        insert_into(connection, idempotency_keys)
        .values(row)
        .on_conflict_do_update(index_elements=["caller", "key"], set_={"key": key})
    )
    return connection.execute(upsert.returning(idempotency_keys)).one()


def settle(connection: sa.Connection, caller: str, key: str, answer: dict[str, Any] | None) -> None:
    """Keep the first answer; or with none, free the key."""
    statement = idempotency_keys.update().values(answer) if answer else idempotency_keys.delete()
    connection.execute(statement.filter_by(caller=caller, key=key, body=None))
