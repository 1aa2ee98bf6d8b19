"""Opens connections and transactions, on Postgres and on SQLite."""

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

OLDEST_SQLITE = (3, 35)  # the first release of SQLite that has RETURNING
SQLITE_WAIT_SECONDS = 120  # Chosen: a writer must outwait the storing of the largest upload
SQLITE_RETRY_SECONDS = 0.02  # Chosen: another process needs only a moment to set a new file up
SQLITE_LOG_BYTES = 64 * 2**20  # Chosen: without a limit, the log stays as large as the largest upload

# Chosen: a server that has vanished, and sends no refusal, is noticed within half a minute.
POSTGRES_OPTIONS = {
    "connect_timeout": "5",
    "keepalives_idle": "15",
    "keepalives_interval": "5",
    "keepalives_count": "3",
}
CONNECTIONS = 15  # Chosen: for each process, since Postgres allows 100 in all by default
KEPT_CONNECTIONS = 5  # SQLAlchemy's default: those of them that stay open while idle
GLANCES = 4  # Chosen: the short queries that may run at once, on connections beside those
LONGEST_CAUSE = 300  # Chosen: in characters; keeps a line of the log short

# What is raised when the database is away or busy. The drivers' errors are here because bulk writes use them directly.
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
    """Describe an error for the log by the driver's first line, which has no statement and no values."""
    cause = getattr(error, "orig", None) or error.__cause__ or error
    first_line = str(cause).partition("\n")[0]
    return f"{type(cause).__name__}: {first_line[:LONGEST_CAUSE]}"


class Database:
    """Gives access to one database: in transactions, or by a glance for the shortest queries."""

    def __init__(self, url: str) -> None:
        parsed = _parse_url(url)
        backend = parsed.get_backend_name()
        self.is_sqlite = backend == "sqlite"
        is_sqlite_file = self.is_sqlite and parsed.database not in (None, "", ":memory:")
        if is_sqlite_file:
            parsed = parsed.set(database=str(Path(str(parsed.database)).absolute()))
        self.address = parsed.set(query={}).render_as_string(hide_password=True)  # safe to show

        if is_sqlite_file:
            self.engine = _sqlite_engine(parsed)
        elif backend in ("postgres", "postgresql"):
            self.engine = _postgres_engine(parsed)
        else:
            raise Unavailable("database_url", f"{self.address} cannot keep the service's data. {URL_FORMS}")

        self._idle_for_glances: list[Any] = []
        self._glances = threading.Semaphore(GLANCES)

    @property
    def driver_options(self) -> dict[str, Any]:
        """Return the arguments with which psycopg reaches this database without SQLAlchemy."""
        _, options = self.engine.dialect.create_connect_args(self.engine.url)
        return {name: value for name, value in options.items() if name != "context"}

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        """Open a transaction that reads one snapshot, so that a deletion never shows as half a table."""
        with self.engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """Open a transaction that commits at the end of the block, and stores nothing if the block raises."""
        with self.engine.begin() as connection:
            if self.is_sqlite:
                # A transaction that reads first and asks for the write lock later fails instead of waiting.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection

    def answers(self) -> bool:
        """Tell whether the database can be reached now."""
        try:
            self.glance("SELECT 1", ())
        except AWAY:
            return False
        return True

    def glance(self, sql: str, parameters: Sequence[object]) -> Sequence[Any]:
        """Run a short query that gives exactly one row, and return that row. Write `?` for each parameter.

        This is for the queries that run on every request. A transaction, a ping and the pool would each cost as much
        as the query itself.
        """
        if not self.is_sqlite:
            sql = sql.replace("?", "%s")
        with self._glances:
            try:
                return self._fetch_row(self._connection_for_glance(), sql, parameters)
            except _StaleConnection:
                pass
            try:
                return self._fetch_row(self._connection_for_glance(), sql, parameters)
            except _StaleConnection as stale:
                raise sa.exc.OperationalError(None, None, stale.error) from stale.error

    def close(self) -> None:
        """Close every connection that is not in use."""
        self._close_idle_for_glances()
        self.engine.dispose()

    def _connection_for_glance(self) -> Any:
        """Take an idle connection of the driver's, or open a new one."""
        try:
            return self._idle_for_glances.pop()
        except IndexError:
            pass
        arguments, usual_options = self.engine.dialect.create_connect_args(self.engine.url)
        options = dict(usual_options)
        if self.is_sqlite:
            options.update(timeout=SQLITE_WAIT_SECONDS, check_same_thread=False)
        else:
            options.update(autocommit=True)
        try:
            return self.engine.dialect.connect(*arguments, **options)
        except self.engine.dialect.loaded_dbapi.OperationalError as error:
            raise sa.exc.OperationalError(None, None, error) from error

    def _fetch_row(self, connection: Any, sql: str, parameters: Sequence[object]) -> Sequence[Any]:
        """Run the query, and keep the connection for the next glance if it still works."""
        try:
            row: Sequence[Any] = connection.execute(sql, parameters).fetchall()[0]
        except self.engine.dialect.loaded_dbapi.OperationalError as error:
            connection.close()
            self._close_idle_for_glances()  # after a restart of the server, all are stale
            raise _StaleConnection(error) from error
        self._idle_for_glances.append(connection)
        return row

    def _close_idle_for_glances(self) -> None:
        # Another thread may take the last one at any time, so the list's length cannot be trusted.
        with suppress(IndexError):
            while True:
                self._idle_for_glances.pop().close()


class _StaleConnection(Exception):
    """Says that a glance failed on a connection that was open, so that a new connection may succeed."""

    def __init__(self, error: Exception) -> None:
        super().__init__()
        self.error = error


def _parse_url(url: str) -> sa.URL:
    try:
        parsed = sa.make_url(url)
    except (sa.exc.ArgumentError, ValueError):
        raise Unavailable("database_url", f"The database URL cannot be read. {URL_FORMS}") from None
    if "@" in (parsed.host or ""):
        raise Unavailable("database_url", f"The database URL has two @. Write one in the password as %40. {URL_FORMS}")
    return parsed


def _create_engine(url: sa.URL, **options: Any) -> sa.Engine:
    """Create an engine with the options that both databases share."""
    return sa.create_engine(
        url,
        json_deserializer=orjson.loads,
        hide_parameters=True,  # errors go to the log, and must not carry the data
        pool_size=KEPT_CONNECTIONS,
        pool_timeout=SQLITE_WAIT_SECONDS,
        **options,
    )


def _postgres_engine(url: sa.URL) -> sa.Engine:
    url = url.set(drivername="postgresql+psycopg", query=POSTGRES_OPTIONS | dict(url.query))
    return _create_engine(url, pool_pre_ping=True, max_overflow=CONNECTIONS - KEPT_CONNECTIONS)


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        message = f"This Python has SQLite {sqlite3.sqlite_version}, and cohortcast needs 3.35 or later."
        raise Unavailable("database_url", f"{message} Use another Python, or Postgres. {URL_FORMS}")
    unlimited = -1
    engine = _create_engine(url, connect_args={"timeout": SQLITE_WAIT_SECONDS}, max_overflow=unlimited)
    sa.event.listen(engine, "connect", _configure_sqlite)
    return engine


def _configure_sqlite(connection: Any, _record: object) -> None:
    """Set up a new connection to SQLite."""
    connection.isolation_level = None  # the driver's own BEGIN comes too late, and never before DDL
    _use_write_ahead_log(connection)
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA synchronous = FULL")  # some builds default to less, and lose commits at a power cut
    connection.execute(f"PRAGMA journal_size_limit = {SQLITE_LOG_BYTES}")


def _use_write_ahead_log(connection: Any) -> None:
    """Switch to WAL. Of two processes that open a new file at once, SQLite refuses one without waiting, so retry."""
    deadline = time.monotonic() + SQLITE_WAIT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
        time.sleep(SQLITE_RETRY_SECONDS)
