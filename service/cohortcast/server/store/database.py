"""Connections and transactions, on Postgres and on SQLite."""

import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import orjson
import psycopg
import sqlalchemy as sa

from cohortcast.core.errors import Unavailable

SQLITE_WAIT_SECONDS = 120
OLDEST_SQLITE = (3, 35)  # for RETURNING
# A server that has vanished, and sends no refusal, is noticed within half a minute.
POSTGRES_OPTIONS = {
    "connect_timeout": "5",
    "keepalives_idle": "15",
    "keepalives_interval": "5",
    "keepalives_count": "3",
}
CONNECTIONS = 15  # of each process; Postgres allows 100 in all by default
GLANCES = 4  # short queries at once, on connections beside those
# What is raised when the database is away or busy. Bulk writes use the drivers directly.
AWAY = (
    sa.exc.OperationalError,
    sa.exc.InterfaceError,
    sa.exc.InternalError,  # as from a server that is read-only during a failover
    psycopg.InternalError,
    sa.exc.TimeoutError,
    psycopg.OperationalError,
    sqlite3.OperationalError,
)
URL_FORMS = "Set COHORTCAST_DATABASE_URL to sqlite:///FILE or postgresql://USER:PASSWORD@HOST/DATABASE."


def cause_of(error: BaseException) -> str:
    """For the log: the driver's first line, which has no statement and no values."""
    cause = getattr(error, "orig", None) or error.__cause__ or error
    return f"{type(cause).__name__}: {str(cause).partition(chr(10))[0][:300]}"


class Database:
    def __init__(self, url: str) -> None:
        try:
            parsed = sa.make_url(url)
        except (sa.exc.ArgumentError, ValueError):
            raise Unavailable("database_url", f"The database URL cannot be read. {URL_FORMS}") from None
        if "@" in (parsed.host or ""):
            raise Unavailable(
                "database_url", f"The database URL has two @. Write one in the password as %40. {URL_FORMS}"
            )
        backend = parsed.get_backend_name()
        self.is_sqlite = backend == "sqlite"
        self._idle: list[Any] = []
        self._glances = threading.Semaphore(GLANCES)
        in_file = self.is_sqlite and parsed.database not in (None, "", ":memory:")
        parsed = parsed.set(database=str(Path(str(parsed.database)).absolute())) if in_file else parsed
        self.address = parsed.set(query={}).render_as_string(hide_password=True)
        common: dict[str, Any] = {
            "json_deserializer": orjson.loads,
            "hide_parameters": True,
            "max_overflow": CONNECTIONS - 5,
            "pool_timeout": SQLITE_WAIT_SECONDS,
        }
        if in_file and sqlite3.sqlite_version_info < OLDEST_SQLITE:
            message = f"This Python has SQLite {sqlite3.sqlite_version}, and cohortcast needs 3.35 or later."
            raise Unavailable("database_url", f"{message} Use another Python, or Postgres. {URL_FORMS}")
        if in_file:
            self.engine = sa.create_engine(
                parsed, connect_args={"timeout": SQLITE_WAIT_SECONDS}, **common | {"max_overflow": -1}
            )
            sa.event.listen(self.engine, "connect", _configure_sqlite)
        elif backend in ("postgres", "postgresql"):
            parsed = parsed.set(drivername="postgresql+psycopg", query=POSTGRES_OPTIONS | dict(parsed.query))
            self.engine = sa.create_engine(parsed, pool_pre_ping=True, **common)
        else:
            raise Unavailable("database_url", f"{self.address} cannot keep the service's data. {URL_FORMS}")

    @property
    def driver_options(self) -> dict[str, Any]:
        options = self.engine.dialect.create_connect_args(self.engine.url)[1]
        return {name: value for name, value in options.items() if name != "context"}

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """One snapshot, so that a deletion never shows as half a table."""
        with self.engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """Commits at the end, or stores nothing."""
        with self.engine.begin() as connection:
            if self.is_sqlite:
                # A transaction that reads first and asks for the write lock later fails instead of waiting.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def answers(self) -> bool:
        with suppress(*AWAY):
            return bool(self.glance("SELECT 1", ()))
        return False

    def glance(self, sql: str, parameters: Sequence[object]) -> Sequence[Any]:
        """The one row of a short query, with `?` for its parameters.

        For the queries that run on every request: a transaction, a ping and the pool would each cost as much.
        """
        with self._glances:
            return self._glance(sql, parameters)

    def _glance(self, sql: str, parameters: Sequence[object]) -> Sequence[Any]:
        for last_try in (False, True):
            try:
                connection = self._idle.pop()
            except IndexError:
                connection = self._connect_for_glances()
            try:
                row: Sequence[Any] = connection.execute(
                    sql if self.is_sqlite else sql.replace("?", "%s"), parameters
                ).fetchall()[0]
            except self.engine.dialect.loaded_dbapi.OperationalError as error:
                connection.close()
                self._close_idle()  # after a restart of the server, all are stale
                if last_try:
                    raise sa.exc.OperationalError(None, None, error) from error
            else:
                self._idle.append(connection)
                break
        return row

    def _connect_for_glances(self) -> Any:
        arguments, options = self.engine.dialect.create_connect_args(self.engine.url)
        own = {"timeout": SQLITE_WAIT_SECONDS, "check_same_thread": False} if self.is_sqlite else {"autocommit": True}
        try:
            return self.engine.dialect.connect(*arguments, **{**options, **own})
        except self.engine.dialect.loaded_dbapi.OperationalError as error:
            raise sa.exc.OperationalError(None, None, error) from error

    def _close_idle(self) -> None:
        with suppress(IndexError):
            while True:
                self._idle.pop().close()

    def close(self) -> None:
        self._close_idle()
        self.engine.dispose()


def _configure_sqlite(connection: Any, _record: object) -> None:
    connection.isolation_level = None  # the driver's own BEGIN comes too late, and never before DDL
    deadline = time.monotonic() + SQLITE_WAIT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:
            # Of two processes that open a new file at once, SQLite refuses one without waiting.
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.02)
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA synchronous = FULL")  # some builds default to less, and lose commits at a power cut
    connection.execute("PRAGMA journal_size_limit = 67108864")  # or the log stays as large as the largest upload
