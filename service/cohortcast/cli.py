"""The `cohortcast` command."""

import logging
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import Annotated, NoReturn

import typer
import uvicorn
from pydantic import ValidationError
from rich.console import Console
from rich.table import Table

from cohortcast.core.errors import Refusal, Unavailable
from cohortcast.files.downloads import json_rows
from cohortcast.library.shell import file_ending, forecast_file
from cohortcast.server import runtime
from cohortcast.server.api.app import create_app
from cohortcast.server.jobs.workers import Workers
from cohortcast.server.settings import Settings, is_loopback
from cohortcast.server.store import migrating
from cohortcast.server.store.database import Database
from cohortcast.server.workflows import demo, keys, results
from cohortcast.server.workflows.table_queries import TableQuery

log = logging.getLogger(__name__)

SHUTDOWN_SECONDS = 5  # Chosen: half of the ten seconds that Docker allows before it kills
RETRY_SECONDS = 2  # Chosen: how often a worker asks whether its database has come up

app = typer.Typer(
    help="Demographic forecasts, from a file or over HTTP. The server's settings come from COHORTCAST_* variables.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


key_commands = typer.Typer(help="Make, list and revoke keys.", no_args_is_help=True)
app.add_typer(key_commands, name="keys")


class Server(uvicorn.Server):
    """A server that answers its waiting clients before it stops."""

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        runtime.stopping.set()
        super().handle_exit(sig, frame)


@app.command()
def forecast(
    file: Annotated[Path, typer.Argument(help="Any file that an upload takes.")],
    model: Annotated[str, typer.Option(help="The model's name, such as municipal_pooled or lee_carter.")],
    horizon: Annotated[int | None, typer.Option(help="Steps after the last year. Default: the model's own.")] = None,
    table: Annotated[str | None, typer.Option(help="The forecast table. Default: the model's first.")] = None,
    output: Annotated[Path | None, typer.Option(help="A .csv, .xlsx or .parquet file. Default: print CSV.")] = None,
    reading: Annotated[
        list[str] | None, typer.Option("--read", help="A parameter of an upload, as in unit=thousands. Repeatable.")
    ] = None,
    inputs: Annotated[
        list[str] | None, typer.Option("--input", help="A further input, as in exposure=FILE. Repeatable.")
    ] = None,
    request: Annotated[
        str | None, typer.Option(help="Further fields of a run as JSON: options, where, value, to_year and so on.")
    ] = None,
) -> None:
    """Fit a model to a file and write its forecast, with no server. Warnings go to standard error."""
    try:
        ending = file_ending(output)
        made = forecast_file(
            file, model, horizon=horizon, table=table, reading=reading or [], inputs=inputs or [], request=request
        )
        content = b"".join(made.as_file(ending))
        for warning in made.run.warnings:
            typer.echo(f"Warning {warning.code}: {_printable(warning.message)}", err=True)
        if output is None:
            sys.stdout.buffer.write(content)
        else:
            output.write_bytes(content)
    except Refusal as refusal:
        _stop(f"Refused, {refusal.code}: {_printable(refusal.detail)}")
    except BrokenPipeError:
        raise  # the reader has seen enough, which typer handles quietly
    except OSError as error:
        _stop(f"Cannot use {error.filename}: {error.strerror}. Check the path.")


@app.command()
def serve(
    host: Annotated[str | None, typer.Option(help="Default: COHORTCAST_HOST, or 127.0.0.1.")] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="Default: COHORTCAST_PORT, or 8000.")] = None,
    with_demo: Annotated[bool, typer.Option("--demo", help="Load the examples and fit them first.")] = False,
) -> None:
    """Serve the API, and compute its runs."""
    settings = _settings()
    application = create_app(settings)
    host = host or settings.host
    if port is None:
        port = settings.port
    with _listen(host, port) as listener:
        with _database(settings) as database:
            migrating.prepare(database)
            if not is_loopback(host) and not _has_live_key(database, settings):
                _stop(f"Serving on {host} needs a key. {keys.MAKE_ONE} Or set COHORTCAST_ADMIN_KEY.")
            if with_demo:
                typer.echo("Fitting the examples. The first time, compiling the ARIMA code takes half a minute.")
                demo.load(database)
                _print_projection(database)
        typer.echo(f"Swagger UI: {_address_of(listener)}/docs")
        runtime.prepare(settings)
        config = uvicorn.Config(
            application, timeout_graceful_shutdown=SHUTDOWN_SECONDS, log_config=None, access_log=False
        )
        server = Server(config)
        server.run([listener])
    if not server.started:
        raise typer.Exit(1)


@app.command()
def worker() -> None:
    """Compute runs from a Postgres database. Start any number, on any machines."""
    settings = _settings()
    stopping = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopping.set())
    with _database(settings) as database:
        if database.is_sqlite:
            _stop("Separate workers need Postgres: set COHORTCAST_DATABASE_URL. On SQLite, `serve` computes the runs.")
        runtime.prepare(settings)
        while not _is_prepared(database):
            if stopping.wait(RETRY_SECONDS):
                return
        workers = Workers(database, settings, settings.workers or 1)
        workers.start()
        log.info("The worker has started")
        stopping.wait()
        workers.stop()


def _has_live_key(database: Database, settings: Settings) -> bool:
    return settings.admin_key is not None or any(key.revoked_at is None for key in keys.listed(database))


def _address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    if listener.family == socket.AF_INET6:
        return f"http://[{host}]:{port}"
    return f"http://{host}:{port}"


def _is_prepared(database: Database) -> bool:
    """Prepare the database, and tell whether it could be reached."""
    try:
        migrating.prepare(database)
    except Unavailable as cause:
        if cause.code != "database_unavailable":
            raise
        log.warning(cause.detail)
        return False
    return True


@app.command()
def migrate() -> None:
    """Bring the database's schema up to this release."""
    with _database(_settings()) as database:
        typer.echo(f"The database {database.address} is at schema {migrating.migrate(database)}.")


@key_commands.command("create")
def create_key(
    role: Annotated[keys.Role, typer.Option(help="Each role may do all that the one before may.")],
    name: Annotated[str, typer.Option(help="Who or what holds it. It goes into provenance and editions.")],
) -> None:
    """Make a key and print it, once. From then on every request needs a key."""
    with _database(_settings()) as database:
        migrating.prepare(database)
        typer.echo(keys.create(database, name, role))
        typer.echo(f"The key is for the database {database.address}, and will not be shown again.", err=True)


@key_commands.command("list")
def list_keys() -> None:
    """List the keys' names, roles, and when each was made and revoked."""
    with _database(_settings()) as database:
        migrating.prepare(database)
        for key in keys.listed(database):
            state = f"revoked {key.revoked_at:%Y-%m-%dT%H:%M:%SZ}" if key.revoked_at else "live"
            typer.echo(f"{key.name}\t{key.role}\t{key.created_at:%Y-%m-%dT%H:%M:%SZ}\t{state}")


@key_commands.command("revoke")
def revoke_key(name: Annotated[str, typer.Argument(help="The key's name.")]) -> None:
    """Revoke a key, with effect from its next request."""
    with _database(_settings()) as database:
        migrating.prepare(database)
        keys.revoke(database, name)


def _settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        _stop("; ".join(f"COHORTCAST_{str(fault['loc'][0]).upper()}: {fault['msg']}" for fault in error.errors()))


@contextmanager
def _database(settings: Settings) -> Iterator[Database]:
    """Open the database, and turn a refusal into a message and an exit."""
    try:
        database = Database(settings.database_url)
        try:
            yield database
        finally:
            database.close()
    except Refusal as refusal:
        _stop(refusal.detail)


def _listen(host: str, port: int) -> socket.socket:
    """Take the port first: a clash then shows at once, and early clients wait instead of being refused."""
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        _stop(f"Cannot listen on {host}:{port}: {error.strerror}. Choose another with --host or --port.")
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _print_projection(database: Database) -> None:
    run_id = demo.run_id("municipal_pooled")
    rows = json_rows(results.stored_table(database, run_id, "forecast", None, TableQuery(limit=3)).table)
    table = Table("Year", "Population", "80% interval", "95% interval", title=f"{rows[0]['name']} (simulated)")
    for row in rows:
        intervals = (f"{row[f'lower_{level}']:,.0f} to {row[f'upper_{level}']:,.0f}" for level in (80, 95))
        table.add_row(str(row["year"]), f"{row['forecast']:,.0f}", *intervals)
    Console(markup=False).print(table)


def _printable(message: str) -> str:
    """Keep a file's own text from moving the terminal's cursor, or from forging a line."""
    return "".join(letter if letter.isprintable() else " " for letter in message)


def _stop(message: str) -> NoReturn:
    typer.echo(message, err=True)
    raise typer.Exit(1)
