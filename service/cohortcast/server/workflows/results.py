"""Read a run's result: its tables, another horizon or level, its provenance, and its replay."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import count
from uuid import UUID

import numpy as np
import sqlalchemy as sa

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import Table
from cohortcast.models.base import Outlook
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.server.settings import Settings
from cohortcast.server.store import tidy_tables
from cohortcast.server.store.database import Database
from cohortcast.server.store.runs import Kind
from cohortcast.server.store.series import StoredVersion
from cohortcast.server.workflows.computing import compute, request_of, software
from cohortcast.server.workflows.inputs import LONGEST_CHAIN, REQUESTS, load_section, sources, upstream_of
from cohortcast.server.workflows.runs import limit_rows, require_succeeded
from cohortcast.server.workflows.table_queries import Slice, TableQuery, slice_stored, slice_table
from cohortcast.stats.arrays import divide
from cohortcast_schemas import Provenance, Replay, RunInput, SeriesInput
from cohortcast_schemas.backtests import Scoring
from cohortcast_schemas.runs import InputProvenance


def stored_table(
    database: Database, run_id: UUID, section: str, name: str | None, query: TableQuery, kind: Kind = "run"
) -> Slice:
    with database.reading() as connection:
        tables = require_succeeded(connection, kind, run_id).tables[section]
        name = _choose(name, tables, section)
        return slice_stored(connection, name, tables[name], query)


def forecast(
    database: Database,
    settings: Settings,
    run_id: UUID,
    name: str | None,
    horizon: int | None,
    levels: Sequence[int],
    query: TableQuery,
) -> Slice:
    """The stored forecast, or another horizon or other levels from the stored parameters."""
    with database.reading() as connection:
        run = require_succeeded(connection, "run", run_id)
        name = _choose(name, run.tables["forecast"], "forecast")
        stored = Outlook(run.request["horizon"], tuple(run.request["levels"]), run.request["seed"])
        wanted = Outlook(horizon or stored.horizon, tuple(sorted(set(levels))) or stored.levels, stored.seed)
        if wanted == stored:
            return slice_stored(connection, name, run.tables["forecast"][name], query)
        rows = tidy_tables.describe(connection, run.tables["forecast"][name]).row_count
        limit_rows(rows * wanted.horizon // stored.horizon, settings)
        request, parameters = REQUESTS.validate_python(run.request), load_section(connection, run, "parameters")
        wanted = replace(wanted, upstream=upstream_of(connection, request))
    if wanted.horizon != stored.horizon and not CATALOGUE[request.model].looks_ahead:
        raise Invalid(
            "invalid_parameter", f"{request.model} estimates the years that it has data for. Remove `horizon`."
        )
    tables = CATALOGUE[request.model].forecast(parameters, request.options, replace(wanted, only=name))
    if name not in tables:
        raise Invalid("input_mismatch", f"The table {name} needs an input that ends before that horizon. Shorten it.")
    return slice_table(name, tables[name], query)


def provenance(database: Database, kind: Kind, run_id: UUID) -> Provenance:
    with database.reading() as connection:
        return _provenance(connection, kind, run_id, count())


def _provenance(connection: sa.Connection, kind: Kind, run_id: UUID, followed: Iterator[int]) -> Provenance:
    """`followed` counts the saved series that were traced to their runs, since such a chain has no limit of its own."""
    run = require_succeeded(connection, kind, run_id)
    inputs = [
        _origin(connection, role, source, run.inputs[role], followed)
        for role, source in sources(request_of(run)).items()
    ]
    assert run.software and run.result_hash and run.finished_at
    asked = ("value", "from_year", "to_year", "horizon", "levels", "seed")
    return Provenance(
        run=run.id,
        model=run.model,
        inputs=inputs,
        options=run.request["options"] if run.model else {name: run.request[name] for name in Scoring.model_fields},
        **{name: run.request[name] for name in asked},
        service_version=run.software["cohortcast"],
        libraries={name: version for name, version in run.software.items() if name != "cohortcast"},
        created_by=run.created_by,
        created_at=run.created_at,
        finished_at=run.finished_at,
        result_hash=run.result_hash,
    )


def _origin(
    connection: sa.Connection,
    role: str,
    source: SeriesInput | RunInput,
    found: StoredVersion | UUID,
    followed: Iterator[int],
) -> InputProvenance:
    if isinstance(found, UUID):
        own = _provenance(connection, "run", found, followed)
        return InputProvenance(
            role=role,
            name=None,
            version=None,
            run=found,
            content_hash=own.result_hash,
            where={},
            source=None,
            provenance=own,
        )
    assert isinstance(source, SeriesInput)
    described = {name: found.description[name] for name in ("content_hash", "source", "lineage")}
    if described["lineage"] and next(followed) < LONGEST_CHAIN:
        described["provenance"] = _provenance(connection, "run", UUID(described["lineage"]["run"]), followed)
    return InputProvenance(role=role, name=found.name, version=found.version, run=None, where=source.where, **described)


def replay(database: Database, kind: Kind, run_id: UUID) -> Replay:
    """Compares with the stored cells, not only with the stored hash, so that altered data show."""
    with database.reading() as connection:
        run = require_succeeded(connection, kind, run_id)
        stored = {f"{part}/{name}": t for part in run.tables for name, t in load_section(connection, run, part).items()}
    result = compute(database, run, lambda _: None)
    fresh = {f"{part}/{name}": table for part, tables in result.sections.items() for name, table in tables.items()}
    stored_hashes = {name: table.content_hash() for name, table in stored.items()}
    changed = [name for name in stored | fresh if stored_hashes.get(name) != result.table_hashes.get(name)]
    differences = [_difference(stored[name], fresh[name]) for name in changed if name in stored and name in fresh]
    upgraded = [
        "service_version" if name == "cohortcast" else f"libraries/{name}"
        for name, version in (run.software or {}).items()
        if software().get(name) != version
    ]
    inputs = {role: replay(database, "run", found) for role, found in run.inputs.items() if isinstance(found, UUID)}
    return Replay(
        identical=not changed and result.hash == run.result_hash and all(own.identical for own in inputs.values()),
        max_relative_difference=max([0.0, *differences, *(own.max_relative_difference for own in inputs.values())]),
        changed=changed + upgraded + [f"inputs/{role}/{name}" for role, own in inputs.items() for name in own.changed],
    )


def _difference(before: Table, after: Table) -> float:
    largest = 0.0
    for name, kind in before.kinds.items():
        if kind == "number" == after.kinds.get(name) and len(before) == len(after):
            size = np.maximum(np.abs(before[name]), np.abs(after[name]))
            largest = max(largest, divide(np.abs(before[name] - after[name]), size, 0.0).max(initial=0.0))
    return float(largest)


def _choose(name: str | None, names: Collection[str], section: str) -> str:
    if name is not None and name not in names:
        raise Invalid("unknown_table", f"The run has no {section} table {name!r}. Choose from: {listing(names, 20)}.")
    return name or next(iter(names))
