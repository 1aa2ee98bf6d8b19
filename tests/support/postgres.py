"""A throwaway Postgres on loopback, from the machine's own binaries."""

import os
import shutil
import socket
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import psycopg
import sqlalchemy as sa


def binaries():
    """The folder of initdb, or None."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return found and Path(found).resolve().parent


@contextmanager
def server(durable=True):
    """Yield a server's URL: COHORTCAST_TEST_POSTGRES_URL, or that of one started here."""
    if given := os.environ.get("COHORTCAST_TEST_POSTGRES_URL"):
        yield given
    else:
        with own_server(durable) as (url, _):
            yield url


@contextmanager
def own_server(durable=True):
    """Yield its URL, and a function that takes `stop`, `start` or `restart`. A stop is as abrupt as a crash.

    Unless it is `durable`, it does not wait for the disk, which only a power cut could show.
    """
    with tempfile.TemporaryDirectory(prefix="cohortcast-postgres-") as folder, socket.socket() as probe:
        user = "nobody" if os.geteuid() == 0 else None  # Postgres refuses to run as root
        if user:
            shutil.chown(folder, user)

        def call(program, *arguments):
            command = [binaries() / program, "--pgdata", f"{folder}/data", *arguments]
            subprocess.run(command, check=True, capture_output=True, user=user, cwd=folder)

        call("initdb", "--username=tests", "--auth=trust", "--encoding=UTF8", "--locale=C", "--no-sync")
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()

        def control(action):
            options = f"-h 127.0.0.1 -p {port} -k {folder} -c fsync={'on' if durable else 'off'}"
            call("pg_ctl", action, "--wait", "--mode=immediate", "--log", f"{folder}/log", "-o", options)

        control("start")
        try:
            yield f"postgresql://tests@127.0.0.1:{port}/postgres", control
        finally:
            control("stop")


@contextmanager
def empty_schema(server_url):
    """Yield a URL that sees only a new schema, so that nothing else on the server is touched."""
    url = sa.make_url(server_url).set(drivername="postgresql")
    schema = f"test_{uuid.uuid4().hex}"

    def execute(sql):
        with psycopg.connect(url.render_as_string(hide_password=False), autocommit=True) as connection:
            connection.execute(sql)

    execute(f"CREATE SCHEMA {schema}")
    try:
        yield url.update_query_dict({"options": f"-csearch_path={schema}"}).render_as_string(hide_password=False)
    finally:
        execute(f"DROP SCHEMA {schema} CASCADE")
