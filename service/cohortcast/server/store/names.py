"""Locks the name of a series or a publication while its next version or edition is numbered."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite


def insert_into(connection: sa.Connection, table: sa.Table) -> Any:
    """Begin an insert in the connection's own dialect, which unlike the generic one can take ON CONFLICT."""
    if connection.dialect.name == "postgresql":
        return postgresql.insert(table)
    return sqlite.insert(table)


def claim(connection: sa.Connection, table: sa.Table, name: str) -> int:
    """Create the name's row if it is new, lock it against other writers for this transaction, and return its id."""
    insert = insert_into(connection, table).values(name=name)
    # The update changes nothing, but it locks and returns a row that was there already.
    upsert = insert.on_conflict_do_update(index_elements=["name"], set_={"name": name})
    return int(connection.execute(upsert.returning(table.c.id)).scalar_one())
