"""Makes an edition from a run and its overrides, and finds and describes editions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import sqlalchemy as sa

from cohortcast.core.errors import Invalid, NotFound, Stale
from cohortcast.core.tidy import YEAR, Table, all_rows
from cohortcast.revenue.allocation_warnings import borrowed_age_notices, series_to_search, with_overlaps
from cohortcast.revenue.eligibility import first_table
from cohortcast.revenue.look_up import PlaceHistory, place_answers
from cohortcast.revenue.published_ages import INDICATORS, POPULATION, AgeTables, PublishedAges
from cohortcast.revenue.published_places import PublishedPlaces
from cohortcast.server import runtime
from cohortcast.server.store import publications as store
from cohortcast.server.store import runs as run_store
from cohortcast.server.store import tidy_tables
from cohortcast.server.store.database import Database
from cohortcast.server.store.paging import Page
from cohortcast.server.store.publications import FIRST_EDITION, Choice, StoredEdition
from cohortcast.server.store.runs import StoredRun
from cohortcast.server.workflows import audit, runs
from cohortcast.server.workflows.provenance import provenance
from cohortcast.server.workflows.publishing.descriptions import EditionDescription
from cohortcast.server.workflows.sources import fitted_run
from cohortcast.stats.arrays import Ints
from cohortcast_schemas import Edition, Notice, Provenance, PublicationRequest

LATEST = Choice()
# Tells whether the caller expects this to be the number of the latest edition. None means that there is none.
Precondition = Callable[[int | None], bool]


class PublishedEdition(NamedTuple):
    """Holds the edition that answers a request to publish."""

    edition: Edition
    is_new: bool


class EditionOrigin(Edition):
    """Describes an edition together with where its figures came from, for a download."""

    provenance: Provenance


@dataclass(frozen=True, kw_only=True)
class _Draft:
    """Holds an edition that has been worked out, and is not yet stored."""

    run: StoredRun
    status: str
    description: EditionDescription
    own_tables: Mapping[str, Table]  # its other tables are the run's
    answers: Table | None  # to look-ups, if the run is of persons by place

    def repeats(self, edition: StoredEdition) -> bool:
        """Tell whether a stored edition holds the same. One that lacks a look-up which it could have does not."""
        stored = EditionDescription.of(edition)
        lacks_look_up = edition.places_table_id is None and self.answers is not None
        return (
            edition.run_id == self.run.id
            and edition.status == self.status
            and stored.note == self.description.note
            and stored.overrides == self.description.overrides
            and not lacks_look_up
        )


def publish(
    database: Database, name: str, request: PublicationRequest, user: str, expected: Precondition
) -> PublishedEdition:
    """Add an edition, unless the latest already holds what is asked."""
    draft = _draft(database, request)
    with database.writing() as connection:
        publication_id = store.claim(connection, name)
        latest = store.find(connection, name, LATEST)
        if not expected(latest.number if latest else None):
            now = f"edition {latest.number}" if latest else "no edition"
            raise Stale(
                "edition_changed", f"{name} is at {now}, which If-Match does not name. Read it again, and decide anew."
            )
        if latest is not None and draft.repeats(latest):
            return PublishedEdition(edition=view(latest), is_new=False)
        if not run_store.hold(connection, draft.run.id):
            raise Invalid("run_not_found", "The run was just deleted. Publish another.")
        _store(connection, draft, publication_id, latest, user)
        edition = view(require(connection, name, LATEST))
        detail = f"edition {edition.edition}, {edition.status}, of run {edition.run}"
        audit.record(connection, user, "edition_published", name, detail)
        return PublishedEdition(edition=edition, is_new=True)


def require(connection: sa.Connection, name: str, choice: Choice) -> StoredEdition:
    """Find the chosen edition, or say whether it or the whole publication is missing."""
    found = store.find(connection, name, choice)
    if found is not None:
        return found
    latest = store.find(connection, name, LATEST)
    if latest is None:
        raise NotFound("publication_not_found", f"No publication is named {name}. GET /v1/publications lists them.")
    raise NotFound(
        "edition_not_found",
        f"{name} has editions 1 to {latest.number}, and none meets `edition`, `as_of` and `status`. "
        f"GET /v1/publications/{name}/editions lists them.",
    )


def describe(database: Database, name: str, choice: Choice) -> Edition:
    """Describe the chosen edition."""
    with database.reading() as connection:
        return view(require(connection, name, choice))


def origin(database: Database, name: str, number: int) -> EditionOrigin:
    """Describe an edition with its run's provenance."""
    edition = describe(database, name, Choice(edition=number))
    return EditionOrigin(**edition.model_dump(), provenance=provenance(database, "run", edition.run))


def search(database: Database, name: str | None, choice: Choice, offset: int, limit: int) -> Page[Edition]:
    """List one publication's chosen editions. With no name, list the latest such of each publication."""
    with database.reading() as connection:
        if name is not None:
            require(connection, name, LATEST)
        page = store.search(connection, name, choice, offset, limit)
    return Page(rows=[view(edition) for edition in page.rows], total=page.total)


def view(edition: StoredEdition) -> Edition:
    """Show a stored edition as the API does."""
    address = runtime.link(f"/v1/publications/{edition.name}")
    pin = f"?edition={edition.number}"
    return Edition(
        name=edition.name,
        edition=edition.number,
        status=edition.status,
        run=edition.run_id,
        created_at=edition.created_at,
        created_by=edition.created_by,
        links={
            "self": address + pin,
            "forecast": f"{address}/forecast{pin}",
            "provenance": f"{address}/provenance{pin}",
        },
        **dict(EditionDescription.of(edition)),
    )


def _draft(database: Database, request: PublicationRequest) -> _Draft:
    """Work an edition out. The slow part comes after the connection is given back."""
    with database.reading() as connection:
        try:
            run = runs.require_succeeded(connection, "run", request.run)
        except NotFound as missing:
            raise Invalid(missing.code, missing.detail) from None
        fitted = fitted_run(connection, run)
        warnings = [Notice.model_validate(warning) for warning in run.warnings]
        places = PublishedPlaces.if_any(fitted, request.overrides)
        if places is None:
            years = np.unique(all_rows(fitted.forecasts[first_table(fitted)])[YEAR])
            description = _description(run, request, years, warnings)
            return _Draft(run=run, status=request.status, description=description, own_tables={}, answers=None)
        history = PlaceHistory.of(fitted)
        fitted_to = series_to_search(fitted, places)
        indicators = all_rows(fitted.forecasts[INDICATORS]) if places.is_by_age else None
        population = all_rows(fitted.forecasts[POPULATION]) if places.is_by_age and request.overrides else None

    own_tables = places.own_tables()
    if population is not None and indicators is not None:
        own_tables |= PublishedAges.of(places, population).on_tables(AgeTables(population, indicators))._asdict()
    warnings = with_overlaps(warnings, places, fitted_to) + borrowed_age_notices(places)
    return _Draft(
        run=run,
        status=request.status,
        description=_description(run, request, places.years, warnings),
        own_tables=own_tables,
        answers=place_answers(places, history, own_tables.get(INDICATORS, indicators)),
    )


def _description(
    run: StoredRun, request: PublicationRequest, years: Ints, warnings: list[Notice]
) -> EditionDescription:
    series = run.series.description
    return EditionDescription(
        model=run.run_request.model,
        levels=run.run_request.levels,
        unit=series.unit,
        reference_date=series.reference_date,
        open_age=series.open_age,
        warnings=warnings,
        note=request.note,
        overrides=request.overrides,
        years=years.tolist(),
        tables=list(run.tables["forecast"]),
    )


def _store(
    connection: sa.Connection, draft: _Draft, publication_id: int, latest: StoredEdition | None, user: str
) -> None:
    table_ids = dict(draft.run.tables["forecast"])
    for name, table in draft.own_tables.items():
        table_ids[name] = tidy_tables.save(connection, table, table.content_hash())
    answers_id = None
    if draft.answers is not None:
        answers_id = tidy_tables.save(connection, draft.answers, draft.answers.content_hash())

    # The time is taken last, and is never before the edition before, so that `as_of` tells what a reader could see.
    created_at = datetime.now(UTC)
    number = FIRST_EDITION
    if latest is not None:
        created_at = max(created_at, latest.created_at)
        number = latest.number + 1
    store.add_edition(
        connection,
        table_ids,
        publication_id=publication_id,
        number=number,
        run_id=draft.run.id,
        status=draft.status,
        places_table_id=answers_id,
        description=draft.description.model_dump(mode="json"),
        created_at=created_at,
        created_by=user,
    )
