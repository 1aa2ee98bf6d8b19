"""Split a pool by an edition's populations, and keep the result for good."""

import hashlib
from datetime import UTC, datetime
from typing import Any
from uuid import UUID, uuid4

import numpy as np
import orjson

from cohortcast.core.errors import Invalid, NotFound, counted, listing
from cohortcast.core.notices import bearing_on_money
from cohortcast.core.tidy import YEAR, Table, texts
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.models.municipal.places import PlacesModel
from cohortcast.models.municipal.sums import Paths, batches
from cohortcast.revenue.look_up import whole_persons
from cohortcast.revenue.rules import Statute, money
from cohortcast.server.store import publications as store
from cohortcast.server.store import tidy_tables
from cohortcast.server.store.database import Database
from cohortcast.server.store.publications import Choice
from cohortcast.server.workflows import runs
from cohortcast.server.workflows.publishing.editions import LATEST, PublishedPlaces, published_places, require, view
from cohortcast.server.workflows.table_queries import Slice, StoredRows, TableQuery, slice_stored
from cohortcast.stats.arrays import Floats
from cohortcast.stats.intervals import Bands
from cohortcast.stats.joint_shocks import DRAWS
from cohortcast_schemas import AllocationRequest, AllocationSummary, Notice

LARGE_PANEL = 25_000  # places; beyond it, memory allows a quarter of the draws
CELLS_AT_ONCE = 2_000_000


def allocate(
    database: Database,
    name: str,
    choice: Choice,
    request: AllocationRequest,
    user: str,
    query: TableQuery,
    allocation_id: UUID | None = None,
) -> tuple[UUID, bool]:
    """The allocation's id, and whether it is new. `query` is checked first, so that a refusal stores nothing."""
    stated = request.model_dump(mode="json")
    with database.reading() as connection:
        edition = require(connection, name, choice)
        same = {
            "edition_id": edition.id,
            "request_hash": hashlib.sha256(orjson.dumps(stated, option=orjson.OPT_SORT_KEYS)).hexdigest(),
        }
        if stored := store.find_allocation(connection, name, **same):
            return stored.id, False
        run = runs.require_succeeded(connection, "run", edition.run_id)
        places = published_places(connection, run, view(edition).overrides)
    if places is None:
        raise Invalid(
            "not_by_place", f"{name} has no figure in persons for each place and year. Publish a run that has."
        )
    if request.year not in (years := edition.description["years"]):
        raise Invalid(
            "unknown_year",
            f"Edition {edition.number} has no figures for {request.year}. Choose from: {listing(years, 30)}.",
        )
    table, warnings = _split(places, years.index(request.year), request)
    table = table.beside({"edition": np.full(len(table), edition.number)})
    query.for_table("allocation", table.kinds, {})
    warnings += bearing_on_money(view(edition).warnings)
    if run.request.value not in (None, "population"):
        message = f"The figures are those of the column {run.request.value}, and were taken as persons."
        warnings.append(Notice(code="not_population", message=message))
    if not isinstance(CATALOGUE[str(run.model)], PlacesModel):
        message = f"{run.model} has no joint draws, so the intervals take the places' errors as independent."
        warnings.append(Notice(code="independent_draws", message=message))

    with database.writing() as connection:
        store.claim(connection, name)
        if stored := store.find_allocation(connection, name, **same):
            return stored.id, False
        allocation_id = allocation_id or uuid4()
        store.add_allocation(
            connection,
            id=allocation_id,
            table_id=tidy_tables.save(connection, table, table.content_hash()),
            description=stated | {"warnings": [warning.model_dump() for warning in warnings]},
            created_at=datetime.now(UTC),
            created_by=user,
            **same,
        )
    return allocation_id, True


def _split(places: PublishedPlaces, step: int, request: AllocationRequest) -> tuple[Table, list[Notice]]:
    rows = places.table.take(places.table[YEAR] == request.year)
    codes, figures = rows[rows.keys[0]], [whole_persons(figure) for figure in rows["forecast"]]
    people = [figure for figure in figures if figure is not None and 0 <= figure < 10**12]
    if len(people) < len(figures):
        raise Invalid(
            "not_by_place",
            f"Some figures for {request.year} are missing, negative or absurd. Override them, or publish another run.",
        )
    labels = {label: rows[label] if label in rows else texts([None] * len(rows)) for label in ("name", "parent")}
    statute = Statute.of(request.rules, request.pool, list(codes), list(labels["parent"]))
    amounts, bound_by = statute.exact(people)

    bands, chances = _uncertainty(places.paths(step + 1), step, statute, people, amounts, request.levels)
    columns: dict[str, Any] = {"place": codes, **labels, "population": people}
    columns |= {"share": np.array(amounts, dtype=float) / max(sum(amounts), 1), "amount": texts(map(money, amounts))}
    for level, lower, upper in zip(request.levels, bands.lower, bands.upper, strict=True):
        for side, tighter, bounds in (("lower", min, lower), ("upper", max, upper)):
            columns[f"{side}_{level}"] = texts(
                money(tighter(round(b), a)) for b, a in zip(bounds.tolist(), amounts, strict=True)
            )
    columns["bound_by"] = texts(bound_by)
    if request.rules.brackets:
        columns |= {"bracket": statute.brackets(np.array(people)) + 1, "chance_other_bracket": chances.sum(axis=0)}
        columns |= {"chance_lower_bracket": chances[0], "chance_higher_bracket": chances[1]}

    warnings = _doubts_on_previous(places, step, request, dict(zip(codes, people, strict=True)))
    if any(np.isnan(rows[name]).any() for name in rows.values if name.startswith("upper_")):
        uncertain = [name for name in columns if name.startswith(("lower_", "upper_", "chance_"))]
        columns |= {name: np.full(len(rows), np.nan if name.startswith("chance_") else None) for name in uncertain}
        warnings.append(Notice(code="no_intervals", message="The published figures lack intervals, so the amounts do."))
    return Table.of(columns, ["place"], list(labels)), warnings


def _doubts_on_previous(
    places: PublishedPlaces, step: int, request: AllocationRequest, people: dict[str, int]
) -> list[Notice]:
    if not (previous := request.rules.previous):
        return []
    if set(previous).isdisjoint(people):
        raise Invalid(
            "unknown_place", f"`previous` names none of the places: {listing(people, 3)}. Codes keep their zeros."
        )
    paid, peopled = ({code for code, figure in figures.items() if figure} for figures in (previous, people))
    since = np.unique(places.table[YEAR])[step - 1] if step else 0
    redrawn = {code for c in places.changes if since < c.year <= request.year for code in (c.giver, c.taker)}
    doubts = {
        "no_previous_amount": (peopled - paid, "with no previous amount, or 0, which no ratio binds"),
        "previous_not_used": (
            paid - peopled,
            "with a previous amount and no people in this edition; add it to any successor's, or it binds nobody",
        ),
        "previous_boundaries": (
            redrawn & paid & peopled,
            "with new boundaries this year; the previous amounts were taken as given, so restate them if need be",
        ),
    }
    return [
        Notice(code=code, message=f"{counted(len(odd), 'place')} {meaning}: {listing(sorted(odd))}.")
        for code, (odd, meaning) in doubts.items()
        if odd
    ]


def _uncertainty(
    paths: Paths, step: int, statute: Statute, people: list[int], amounts: list[int], levels: list[int]
) -> tuple[Bands, Floats]:
    """The amounts' bounds, and the chances of a lower and of a higher bracket."""
    # Every second draw keeps the mirrored pairs together, and is enough for two tails.
    stride, rows = 2 if len(people) <= LARGE_PANEL else 8, batches(np.arange(len(people)))
    drawn, chances = np.empty((len(people), DRAWS // stride)), np.zeros((2, len(people)))
    own = statute.brackets(np.array(people))[:, None]
    for batch in rows:
        drawn[batch] = np.nan_to_num(np.floor(paths(batch)[:, step, ::stride] + 0.5)).clip(0, 1e12)
        brackets = statute.brackets(drawn[batch])
        chances[:, batch] = (brackets < own[batch]).mean(axis=1), (brackets > own[batch]).mean(axis=1)
    for part in np.array_split(drawn, 1 + drawn.size // CELLS_AT_ONCE, axis=1):
        part[:] = statute.drawn(part)
    central = np.array(amounts, dtype=float)
    return Bands.stack([Bands.from_draws(central[batch], drawn[batch], levels) for batch in rows]), chances


def read(database: Database, name: str, allocation_id: UUID, query: TableQuery) -> tuple[AllocationSummary, Slice]:
    with database.reading() as connection:
        if not (stored := store.find_allocation(connection, name, id=allocation_id)):
            raise NotFound(
                "allocation_not_found",
                f"{name} has no such allocation. GET /v1/publications/{name}/allocations lists them.",
            )
        return _view(stored), slice_stored("allocation", StoredRows(connection, stored.table_id), query, {})


def search(database: Database, name: str, offset: int, limit: int) -> tuple[list[AllocationSummary], int]:
    with database.reading() as connection:
        require(connection, name, LATEST)
        found, total = store.list_allocations(connection, name, offset, limit)
    return [_view(stored) for stored in found], total


def _view(stored: Any) -> AllocationSummary:
    origin = {"publication": stored.name, "edition": stored.number, "run": stored.run_id}
    return AllocationSummary(
        id=stored.id, created_at=stored.created_at, created_by=stored.created_by, **origin, **stored.description
    )
