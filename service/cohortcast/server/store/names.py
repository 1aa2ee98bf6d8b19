"""Hold a name while its next version or edition is numbered."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import postgresql, sqlite


def insert_into(connection: sa.Connection, table: sa.Table) -> Any:
    """An insert that has `on_conflict_do_update`."""
    return (postgresql if connection.dialect.name == "postgresql" else sqlite).insert(table)


def claim(connection: sa.Connection, table: sa.Table, name: str) -> int:
    """Create the row if it is new, and hold it against other writers until the transaction ends."""
    upsert = (
        insert_into(connection, table)
        .values(name=name)
        .on_conflict_do_update(index_elements=["name"], set_={"name": name})
    )
    return int(connection.execute(upsert.returning(table.c.id)).scalar_one())
