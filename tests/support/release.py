"""Record a release: its contract, its names, and a small database on each engine with the answers that it gives.

`python -m tests.support.release` writes tests/releases/VERSION. A folder that was released is never written again.
"""

import gzip
import hashlib
import inspect
import json
import re
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import psycopg
import sqlalchemy as sa
import typer.main
from pydantic import BaseModel

import cohortcast_schemas
from cohortcast import __version__, cli
from cohortcast.core.flags import MEANINGS
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.server.settings import Settings
from cohortcast.server.store.database import Database
from cohortcast.server.store.migrating import migrate
from cohortcast.server.workflows import keys
from tests.models.test_catalogue import example
from tests.support import contract, postgres, serving
from tests.support.client import succeeded

RELEASES = Path(__file__).parents[1] / "releases"
ROWS_KEPT = 12


def _commands(group, path):
    """Yield every command under a group, and every flag, as they are typed."""
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from _commands(command, f"{path} {name}")
        else:
            yield f"{path} {name}"
        for parameter in command.params:
            for flag in parameter.opts:
                yield f"{path} {name} {flag}"


def names():
    """What programs rely on beside the HTTP contract."""

    exported = {name: getattr(cohortcast_schemas, name) for name in cohortcast_schemas.__all__}
    classes = {name: kind for name, kind in exported.items() if inspect.isclass(kind) and issubclass(kind, BaseModel)}
    return sorted(
        [
            *_commands(typer.main.get_command(cli.app), "cohortcast"),
            *(f"COHORTCAST_{name.upper()}" for name in Settings.model_fields),
            *(f"cohortcast_schemas.{name}" for name in exported),
            *(f"cohortcast_schemas.{name}.{field}" for name, kind in classes.items() for field in kind.model_fields),
            *(f"{model.name} input {role}" for model in CATALOGUE.values() for role in model.roles),
            *(f"{model.name} table {table}" for model in CATALOGUE.values() for table in model.forecast_tables),
            *(f"flag {code}" for code in MEANINGS),
        ]
    )


def fill(api):
    """A run of every model on cut-down examples, a chain, a backtest, editions and an allocation."""
    key = keys.create(api.app.state.database, "release", keys.Role.admin)
    api.headers["Authorization"] = f"Bearer {key}"
    for name in sorted(
        {
            n
            for model in CATALOGUE.values()
            for n in (model.example["series"], *model.example.get("inputs", {}).values())
        }
    ):
        rows = example(name)
        api.upload(name, rows[rows.year.between(2018, 2027)] if len(rows) > 3000 else rows, source="Simulated")
    runs = {}
    for model in CATALOGUE.values():
        runs[model.name] = api.run(model.name, **model.example | ({"horizon": 1} if model.looks_ahead else {}))
    inputs = {"mortality": {"run": runs["lee_carter"]["id"]}, "fertility": {"run": runs["pca_var"]["id"]}}
    people = api.run("cohort_component", "example-population", to_year=2024, horizon=2, inputs=inputs)
    api.run("headship", "example-headship", horizon=2, inputs={"population": {"run": people["id"]}})
    api.upload("estimates", json.dumps({"run": runs["censal_ratio"]["id"]}))
    succeeded(api.post("/v1/series/example-towns/observations", content="place,2025\n0101,1760\n"))
    api.backtest("example-towns", "municipal_pooled", "drift", version=1, origins=[2020], horizon=2)
    api.publish("official", runs["municipal_pooled"])
    override = {"place": "0101", "year": 2025, "population": 1800, "reason": "Special census"}
    api.publish("official", runs["municipal_pooled"], status="certified", overrides=[override])
    api.allocate("official", 2025, "1000000.00", {"floor": "20000"})
    return key


def addresses(api):
    for series in api.rows("/v1/series"):
        for version in range(1, series["version"] + 1):
            yield from (
                f"/v1/series/{series['name']}{part}?version={version}" for part in ("", "/observations", "/original")
            )
    for run in api.rows("/v1/runs"):
        yield from (run["links"]["self"], run["links"]["provenance"])
        yield from (f"{run['links'][part]}?table={table}" for part, tables in run["tables"].items() for table in tables)
    for backtest in api.rows("/v1/backtests"):
        yield from (backtest["links"][part] for part in ("self", "cells", "scores", "provenance"))
    for edition in api.rows("/v1/publications/official/editions"):
        parts = ("", "/forecast", "/provenance", "/places/0101")
        yield from (f"/v1/publications/official{part}?edition={edition['edition']}" for part in parts)
    yield from (
        f"/v1/publications/official/allocations/{row['id']}"
        for row in api.rows("/v1/publications/official/allocations")
    )


def answer(api, address, columns=None):
    """A table's cells are kept as a hash of these columns, beside its first rows."""
    if "/original" in address:
        return {"sha256": hashlib.sha256(succeeded(api.get(address)).content).hexdigest()}
    found = succeeded(api.get(address)).json()
    if "rows" not in found or address.endswith("scores"):
        return found
    rows = succeeded(api.get(f"{address}{'&' if '?' in address else '?'}limit=100000")).json()["rows"]
    cells = json.dumps([[row[name] for name in columns or found["columns"]] for row in rows])
    return found | {"rows": rows[:ROWS_KEPT], "next": None, "sha256": hashlib.sha256(cells.encode()).hexdigest()}


def dump(url):
    parsed = sa.make_url(url)
    if parsed.get_backend_name() == "sqlite":
        with closing(sqlite3.connect(parsed.database)) as connection:
            return "\n".join(connection.iterdump())
    command = [postgres.binaries() / "pg_dump", "--no-owner", "--no-privileges", "--rows-per-insert=500", url]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    # Without its schema's name and psql's own commands, it loads into any schema.
    return re.sub(r"(?m)^(\\.*|SELECT pg_catalog.set_config.*)$|\bpublic\.", "", text)


def restore(url, script):
    parsed = sa.make_url(url)
    if parsed.get_backend_name() == "sqlite":
        with closing(sqlite3.connect(parsed.database)) as connection:
            connection.executescript(script)
    else:
        with psycopg.connect(url, autocommit=True) as connection:
            connection.execute(script)


def upgrade(url, script):
    """Restore a release's database, and bring it to the present schema."""
    restore(url, script)
    with closing(Database(url)) as database:
        migrate(database)


def read(path):
    return json.loads(gzip.decompress(path.read_bytes()))


def write(path, content):
    path.write_bytes(gzip.compress(json.dumps(content).encode(), mtime=0))


if __name__ == "__main__":
    folder = RELEASES / __version__
    if folder.exists():
        sys.exit(f"{folder.name} is recorded already. Raise the version first.")
    folder.mkdir()
    write(folder / "contract.json.gz", {"openapi": contract.current(), "names": names()})
    with tempfile.TemporaryDirectory() as scratch, postgres.own_server() as (server, _):
        for engine, address in (("sqlite", f"sqlite:///{scratch}/release.db"), ("postgresql", server)):
            with serving.in_process(address) as client:
                recorded = {
                    "key": fill(client),
                    "answers": {where: answer(client, where) for where in addresses(client)},
                }
            write(folder / f"{engine}.json.gz", recorded | {"script": dump(address)})
