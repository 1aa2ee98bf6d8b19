"""One page of a query."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa


def page_of(connection: sa.Connection, query: Any, offset: int, limit: int) -> tuple[Sequence[Any], int]:
    """The page's rows, and the number of rows on all pages."""
    total = connection.execute(sa.select(sa.func.count()).select_from(query.order_by(None).subquery()))
    return connection.execute(query.offset(offset).limit(limit)).all(), total.scalar_one()
