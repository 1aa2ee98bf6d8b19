"""Splits a pool by an edition's populations, and keeps the result until an admin deletes it."""

import hashlib
from datetime import UTC, datetime
from typing import NamedTuple
from uuid import UUID, uuid4

import numpy as np
import orjson
import sqlalchemy as sa

from cohortcast.core.errors import NotFound
from cohortcast.core.tidy import Table
from cohortcast.revenue.age_claims import AgeClaims
from cohortcast.revenue.allocation import split_pool
from cohortcast.revenue.allocation_warnings import inherited_notices, series_to_search, with_overlaps
from cohortcast.revenue.published_places import PublishedPlaces
from cohortcast.server.store import publications as store
from cohortcast.server.store import runs as run_store
from cohortcast.server.store import tidy_tables
from cohortcast.server.store.database import Database
from cohortcast.server.store.paging import Page
from cohortcast.server.store.publications import Choice, StoredAllocation, StoredEdition
from cohortcast.server.store.runs import StoredRun
from cohortcast.server.workflows import audit, runs
from cohortcast.server.workflows.publishing.descriptions import AllocationDescription, EditionDescription
from cohortcast.server.workflows.publishing.editions import LATEST, require
from cohortcast.server.workflows.sources import LONGEST_CHAIN, fitted_run
from cohortcast.server.workflows.table_queries import Slice, StoredRows, TableQuery, slice_stored, slice_table
from cohortcast_schemas import AllocationRequest, AllocationSummary, Notice

TABLE_NAME = "allocation"  # in messages
NOT_STORED = UUID(int=0)  # the id in a dry run; the contract has always promised one, so it cannot be null
LARGEST_LIST = 16 * 2**20  # Chosen: in bytes; 100 allocations that each hold previous amounts for 6,000 places


class AllocationRows(NamedTuple):
    """Holds an allocation with the rows that a reader asked for."""

    summary: AllocationSummary
    part: Slice
    is_new: bool = False  # this request stored it


class _Computed(NamedTuple):
    """Holds an allocation that is not yet stored."""

    table: Table
    description: AllocationDescription


def allocate(
    database: Database,
    name: str,
    choice: Choice,
    request: AllocationRequest,
    user: str,
    query: TableQuery,
    allocation_id: UUID | None = None,
    *,
    dry_run: bool = False,
) -> AllocationRows:
    """Split a pool and store the result, unless the same request on the same edition has been stored.

    A dry run gives the same answer and stores nothing, so what would be new has the id `NOT_STORED`.
    """
    request_hash = _hash_of(request)
    with database.reading() as connection:
        edition = require(connection, name, choice)
        stored = store.find_allocation(connection, name, edition_id=edition.id, request_hash=request_hash)
        if stored is not None:
            return _stored_rows(connection, stored, query)

    table, description = _compute(database, edition, request)
    part = slice_table(TABLE_NAME, table, query, {})  # a query that is refused must leave nothing stored
    summary = AllocationSummary(
        id=NOT_STORED if dry_run else allocation_id or uuid4(),
        publication=name,
        edition=edition.number,
        run=edition.run_id,
        created_at=datetime.now(UTC),
        created_by=user,
        **dict(description),
    )
    if dry_run:
        return AllocationRows(summary=summary, part=part)

    with database.writing() as connection:
        store.claim(connection, name)
        stored = store.find_allocation(connection, name, edition_id=edition.id, request_hash=request_hash)
        if stored is not None:
            return _stored_rows(connection, stored, query)
        store.add_allocation(
            connection,
            id=summary.id,
            edition_id=edition.id,
            request_hash=request_hash,
            table_id=tidy_tables.save(connection, table, table.content_hash()),
            description=description.model_dump(mode="json"),
            created_at=summary.created_at,
            created_by=user,
        )
    return AllocationRows(summary=summary, part=part, is_new=True)


def read(database: Database, name: str, allocation_id: UUID, query: TableQuery) -> AllocationRows:
    """Read a stored allocation."""
    with database.reading() as connection:
        return _stored_rows(connection, _require_allocation(connection, name, allocation_id), query)


def delete(database: Database, name: str, allocation_id: UUID, user: str) -> None:
    """Delete an allocation. The audit trail keeps what it was of, and who made it."""
    with database.writing() as connection:
        store.claim(connection, name)  # waits for any other deletion; a refusal undoes it
        stored = _require_allocation(connection, name, allocation_id)
        store.delete_allocation(connection, stored)
        detail = (
            f"{name}, edition {stored.number}: {stored.description['pool']} for {stored.description['year']}, "
            f"made by {stored.created_by}"
        )
        audit.record(connection, user, "allocation_deleted", allocation_id, detail)


def search(database: Database, name: str, offset: int, limit: int) -> Page[AllocationSummary]:
    """List a publication's allocations, newest first. A page of large ones has fewer than `limit`."""
    with database.reading() as connection:
        require(connection, name, LATEST)
        page = store.list_allocations(connection, name, offset, limit, LARGEST_LIST)
    return Page(rows=[_view(stored) for stored in page.rows], total=page.total)


def _compute(database: Database, edition: StoredEdition, request: AllocationRequest) -> _Computed:
    """Split the pool, outside the transaction that reads the edition's figures."""
    published = EditionDescription.of(edition)
    with database.reading() as connection:
        run = runs.require_succeeded(connection, "run", edition.run_id)
        fitted = fitted_run(connection, run)
        places = PublishedPlaces.of(fitted, published.overrides)
        ages = AgeClaims.if_any(fitted, places, request.rules.age_weights)
        fitted_to = series_to_search(fitted, places)
        earlier_warnings = _warnings_of_earlier_runs(connection, run)

    run_warnings = with_overlaps(published.warnings, places, fitted_to) + earlier_warnings
    split = split_pool(places, request, run_warnings, ages)
    return _Computed(
        table=split.table.beside({"edition": np.full(len(split.table), edition.number)}),
        description=AllocationDescription(**dict(request), warnings=split.warnings),
    )


def _require_allocation(connection: sa.Connection, name: str, allocation_id: UUID) -> StoredAllocation:
    stored = store.find_allocation(connection, name, id=allocation_id)
    if stored is None:
        raise NotFound(
            "allocation_not_found",
            f"{name} has no such allocation, and a dry run stores none. "
            f"GET /v1/publications/{name}/allocations lists them.",
        )
    return stored


def _stored_rows(connection: sa.Connection, stored: StoredAllocation, query: TableQuery) -> AllocationRows:
    part = slice_stored(TABLE_NAME, StoredRows(connection, stored.table_id), query, {})
    return AllocationRows(summary=_view(stored), part=part)


def _hash_of(request: AllocationRequest) -> str:
    """Hash a request. The hash is stored, so its definition can never change."""
    return hashlib.sha256(orjson.dumps(request.model_dump(mode="json"), option=orjson.OPT_SORT_KEYS)).hexdigest()


def _warnings_of_earlier_runs(connection: sa.Connection, run: StoredRun) -> list[Notice]:
    """Collect the warnings of the runs that this one rests on, the nearest first."""
    warnings = []
    seen: set[UUID] = set()
    waiting = _runs_behind(connection, run)
    while waiting and len(seen) < LONGEST_CHAIN:
        earlier = waiting.pop(0)
        if earlier.id in seen:
            continue
        seen.add(earlier.id)
        own_warnings = [Notice.model_validate(warning) for warning in earlier.warnings]
        warnings += inherited_notices(own_warnings, f"{earlier.id} ({earlier.model})")
        waiting += _runs_behind(connection, earlier)
    return warnings


def _runs_behind(connection: sa.Connection, run: StoredRun) -> list[StoredRun]:
    """Find the runs that are this one's inputs, and those that its series were saved from."""
    behind = []
    for source in run.inputs.values():
        if isinstance(source, StoredRun):
            behind.append(source)
        elif source.description.lineage is not None:
            saved_from = run_store.find(connection, source.description.lineage.run)
            if saved_from is not None:
                behind.append(saved_from)
    return behind


def _view(stored: StoredAllocation) -> AllocationSummary:
    return AllocationSummary(
        id=stored.id,
        publication=stored.name,
        edition=stored.number,
        run=stored.run_id,
        created_at=stored.created_at,
        created_by=stored.created_by,
        **dict(AllocationDescription.model_validate(stored.description)),
    )
