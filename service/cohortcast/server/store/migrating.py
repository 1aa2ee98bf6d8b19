"""Bring a database's schema to this release's, or say why that cannot be done."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from cohortcast import __version__
from cohortcast.core.errors import Unavailable
from cohortcast.server.store.database import Database

MIGRATION_LOCK = 0x636F686F7274  # any number that other programs on the database are unlikely to use


def migrate(database: Database) -> str:
    """Apply every missing migration in one transaction, and return the revision reached."""
    with _reachable(database), database.writing() as connection:
        if not database.is_sqlite:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(MIGRATION_LOCK)))
        _known_revision(database, connection)
        config = _config()
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
    return _revisions()[0]


def prepare(database: Database) -> None:
    """Set up an empty database. One with data is upgraded only on request, so that a backup can come first."""
    if _revision(database) is None:
        migrate(database)
    require_current(database)


def require_current(database: Database) -> None:
    revision = _revision(database)
    if revision != _revisions()[0]:
        raise Unavailable(
            "database_outdated",
            f"The database {database.address} has schema {revision}, and cohortcast {__version__} needs "
            f"{_revisions()[0]}. Back it up, then run `cohortcast migrate`.",
        )


def _revision(database: Database) -> str | None:
    with _reachable(database), database.reading() as connection:
        return _known_revision(database, connection)


def _known_revision(database: Database, connection: sa.Connection) -> str | None:
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision is not None and revision not in _revisions():
        raise Unavailable(
            "database_newer",
            f"The database {database.address} is newer than cohortcast {__version__}: its schema is "
            f"{revision}, and this release knows up to {_revisions()[0]}. Upgrade cohortcast, or restore "
            "a backup made with this release.",
        )
    return revision


@contextmanager
def _reachable(database: Database) -> Iterator[None]:
    try:
        yield
    except sa.exc.DatabaseError as error:
        raise Unavailable(
            "database_unavailable",
            f"The database {database.address} cannot be used: {str(error.orig).splitlines()[0]}. "
            "Check that it is running, and that COHORTCAST_DATABASE_URL is right.",
        ) from error


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", "cohortcast_migrations:")
    return config


@cache
def _revisions() -> list[str]:
    """Newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]
