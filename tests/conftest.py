import gc
import os
import sqlite3

import pytest
import sqlalchemy as sa
from hypothesis import settings

pytest.register_assert_rewrite("tests.support")

from tests.support import postgres, serving  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@sa.event.listens_for(sa.Engine, "engine_connect")
def do_not_wait_for_the_disk(connection):
    """Only a power cut could show the difference. Services that run as commands keep their own setting."""
    driver = connection.connection.driver_connection
    if isinstance(driver, sqlite3.Connection) and not connection.info.get("unsynced"):
        driver.execute("PRAGMA synchronous = OFF")
        connection.info["unsynced"] = True


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Start one more process than there are cores, since many tests spend their time waiting for a server."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores + 1


def pytest_collection_finish():
    """Spare the garbage collector all that the imports made, as the server does."""
    gc.freeze()


def pytest_make_parametrize_id(val, argname):
    """Keep files out of test ids: gzip and workbooks hold the time, and parallel workers must collect the same ids."""
    if isinstance(val, bytes) or (isinstance(val, str) and (len(val) > 60 or not val.isprintable())):
        return argname
    return None


@pytest.fixture(scope="session")
def postgres_server():
    if not (postgres.binaries() or os.environ.get("COHORTCAST_TEST_POSTGRES_URL")):
        reason = "Postgres is not installed, and COHORTCAST_TEST_POSTGRES_URL is not set"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    with postgres.server(durable=False) as url:
        yield url


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request, tmp_path):
    if request.param == "sqlite":
        yield f"sqlite:///{tmp_path}/test.db"
    else:
        with postgres.empty_schema(request.getfixturevalue("postgres_server")) as url:
            yield url


@pytest.fixture
def api(database_url):
    """A service on an empty database, of each kind in turn."""
    with serving.in_process(database_url) as client:
        yield client


@pytest.fixture(scope="session")
def service():
    """One service on SQLite, for tests of numbers and parsing, to which the database makes no difference."""
    with serving.in_process() as client:
        yield client
