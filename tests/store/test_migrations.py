import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from importlib.resources import files
from threading import Barrier

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from cohortcast.core.errors import Unavailable
from cohortcast.server.store.database import Database
from cohortcast.server.store.migrating import migrate
from cohortcast.server.store.schema import is_ours, metadata
from tests.support.client import refused


def test_the_migrations_build_the_declared_schema(database_url):
    with closing(Database(database_url)) as database:
        assert migrate(database) == migrate(database)
        with database.reading() as connection:
            assert (
                compare_metadata(MigrationContext.configure(connection, opts={"include_name": is_ours}), metadata) == []
            )


def test_readiness_follows_the_schema(api):
    assert api.get("/health/ready").json() == {"status": "ok"}
    with api.app.state.database.writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    refused(api.get("/health/ready"), "database_newer", 503)
    assert api.get("/health/live").status_code == 200


def test_the_frozen_queue_schema_is_that_of_the_installed_procrastinate():
    frozen = files("cohortcast_migrations").joinpath("procrastinate_3_10.sql").read_text()
    assert frozen.endswith(files("procrastinate.sql").joinpath("schema.sql").read_text())


def test_many_can_open_a_new_sqlite_file_at_once(tmp_path):
    together = Barrier(4)

    def journal_mode(number):
        with closing(Database(f"sqlite:///{tmp_path}/{number // 4}.db")) as database:
            together.wait(30)
            with database.writing() as connection:
                return connection.exec_driver_sql("PRAGMA journal_mode").scalar()

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(journal_mode, range(160))) == {"wal"}


def test_an_old_sqlite_is_refused_with_the_remedy(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(Unavailable) as refusal:
        Database(f"sqlite:///{tmp_path}/old.db")
    assert "needs 3.35" in refusal.value.detail
