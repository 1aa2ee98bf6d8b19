"""Brings a database's schema up to this release's, or says why that cannot be done."""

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

MIGRATION_LOCK = 0x636F686F7274  # Chosen: a number that other programs on the database are unlikely to use


def migrate(database: Database) -> str:
    """Apply every missing migration in one transaction, and return the revision that is reached."""
    with _explaining_failure(database), database.writing() as connection:
        if not database.is_sqlite:
            # Processes that start together migrate in turn. On SQLite, the write lock sees to that.
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(MIGRATION_LOCK)))
        _refuse_if_newer(database, _revision_on(connection))
        config = _alembic_config()
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
    return _latest_revision()


def prepare(database: Database) -> None:
    """Set up an empty database. One with data is upgraded only on request, so that a backup can come first."""
    if _stored_revision(database) is None:
        migrate(database)
    require_current(database)


def require_current(database: Database) -> None:
    """Refuse a database that cannot be reached, or whose schema is not this release's."""
    revision = _stored_revision(database)
    if revision != _latest_revision():
        raise Unavailable(
            "database_outdated",
            f"The database {database.address} has schema {revision}, and cohortcast {__version__} needs "
            f"{_latest_revision()}. Back it up, then run `cohortcast migrate`.",
        )


def _stored_revision(database: Database) -> str | None:
    """Read the database's revision, which is None if it is empty. Refuse one that this release does not know."""
    with _explaining_failure(database), database.reading() as connection:
        revision = _revision_on(connection)
    _refuse_if_newer(database, revision)
    return revision


def _revision_on(connection: sa.Connection) -> str | None:
    return MigrationContext.configure(connection).get_current_revision()


def _refuse_if_newer(database: Database, revision: str | None) -> None:
    if revision is not None and revision not in _revisions_newest_first():
        raise Unavailable(
            "database_newer",
            f"The database {database.address} is newer than cohortcast {__version__}: its schema is "
            f"{revision}, and this release knows up to {_latest_revision()}. Upgrade cohortcast, or restore "
            "a backup made with this release.",
        )


@contextmanager
def _explaining_failure(database: Database) -> Iterator[None]:
    """Turn an error of the database into a refusal that names its address and the cause."""
    try:
        yield
    except sa.exc.DatabaseError as error:
        cause = str(error.orig).splitlines()[0]
        raise Unavailable(
            "database_unavailable",
            f"The database {database.address} cannot be used: {cause}. "
            "Check that it is running, and that COHORTCAST_DATABASE_URL is right.",
        ) from error


def _alembic_config() -> Config:
    config = Config()
    config.set_main_option("script_location", "cohortcast_migrations:")
    return config


@cache
def _revisions_newest_first() -> list[str]:
    scripts = ScriptDirectory.from_config(_alembic_config())
    return [script.revision for script in scripts.walk_revisions()]


def _latest_revision() -> str:
    return _revisions_newest_first()[0]
