"""Queries on series and their versions."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any
from uuid import UUID

import sqlalchemy as sa

from cohortcast.core.series import SeriesDescription
from cohortcast.server.store import names, tidy_tables
from cohortcast.server.store.paging import page_of
from cohortcast.server.store.schema import run_inputs, series, series_lineage, series_versions

versions = series_versions.c


@dataclass(frozen=True)
class StoredVersion:
    id: int
    name: str
    version: int
    table_id: int
    stored_description: dict[str, Any]
    created_at: datetime
    created_by: str

    @cached_property
    def description(self) -> SeriesDescription:
        return SeriesDescription.from_stored(self.stored_description)

    @property
    def keeps_spellings(self) -> bool:
        """This is false for a version that release 1.0.0 stored."""
        return "spellings" in self.stored_description["reading"]


VERSIONS = sa.select(
    versions.id,
    series.c.name,
    versions.version,
    versions.table_id,
    versions.description,
    versions.created_at,
    versions.created_by,
).join_from(series_versions, series)


def claim(connection: sa.Connection, name: str) -> int:
    return names.claim(connection, series, name)


def find(connection: sa.Connection, name: str, version: int | None = None) -> StoredVersion | None:
    query = VERSIONS.where(series.c.name == name).order_by(versions.version.desc()).limit(1)
    row = connection.execute(query if version is None else query.where(versions.version == version)).first()
    return None if row is None else StoredVersion(*row)


def hold(connection: sa.Connection, version_id: int) -> bool:
    """Keep a version from being deleted until the transaction ends. False if it is gone."""
    query = sa.select(versions.id).where(versions.id == version_id).with_for_update(read=True)
    return connection.scalar(query) is not None


def add_version(connection: sa.Connection, run_id: UUID | None, **columns: Any) -> None:
    version_id = connection.execute(series_versions.insert().values(**columns).returning(versions.id)).scalar_one()
    if run_id is not None:
        connection.execute(series_lineage.insert().values(version_id=version_id, run_id=run_id))


def made_from(connection: sa.Connection, run_id: UUID) -> list[str]:
    query = VERSIONS.join(series_lineage).with_only_columns(series.c.name).where(series_lineage.c.run_id == run_id)
    return list(connection.scalars(query.distinct()))


def latest_versions(connection: sa.Connection, offset: int, limit: int) -> tuple[list[StoredVersion], int]:
    other = series_versions.alias()
    newest = sa.select(sa.func.max(other.c.version)).where(other.c.series_id == series.c.id).scalar_subquery()
    query = VERSIONS.where(versions.version == newest).order_by(series.c.name)
    rows, total = page_of(connection, query, offset, limit)
    return [StoredVersion(*row) for row in rows], total


def all_versions(connection: sa.Connection, name: str, offset: int, limit: int) -> tuple[list[StoredVersion], int]:
    rows, total = page_of(connection, VERSIONS.where(series.c.name == name).order_by(versions.version), offset, limit)
    return [StoredVersion(*row) for row in rows], total


def original(connection: sa.Connection, version_id: int) -> bytes:
    return bytes(connection.execute(sa.select(versions.original).where(versions.id == version_id)).scalar_one())


def users(connection: sa.Connection, series_id: int) -> list[str]:
    """The runs that use any version. No other can begin to until the transaction ends."""
    own = sa.select(versions.id).where(versions.series_id == series_id)
    connection.execute(own.with_for_update()).all()
    query = sa.select(run_inputs.c.run_id).distinct().where(run_inputs.c.version_id.in_(own))
    return [str(run_id) for run_id in connection.scalars(query)]


def delete(connection: sa.Connection, series_id: int) -> None:
    removed = series_versions.delete().where(versions.series_id == series_id).returning(versions.table_id)
    tidy_tables.delete(connection, connection.scalars(removed).all())
    connection.execute(series.delete().where(series.c.id == series_id))
