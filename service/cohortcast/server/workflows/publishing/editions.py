"""Make an edition from a run and its overrides, and describe editions."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
import sqlalchemy as sa

from cohortcast.core.errors import Invalid, NotFound, Stale
from cohortcast.core.keyed_tables import keys_of
from cohortcast.core.tidy import YEAR, Table, all_rows
from cohortcast.models.municipal.boundaries import Change, changes_ahead, changes_of
from cohortcast.models.municipal.sums import Paths, sum_tables
from cohortcast.revenue.look_up import place_answers
from cohortcast.revenue.overrides import Overlay, is_by_place
from cohortcast.server.store import publications as store
from cohortcast.server.store import runs as run_store
from cohortcast.server.store import tidy_tables
from cohortcast.server.store.database import Database
from cohortcast.server.store.publications import Choice, StoredEdition
from cohortcast.server.store.runs import StoredRun
from cohortcast.server.workflows import runs
from cohortcast.server.workflows.provenance import provenance
from cohortcast.server.workflows.sources import fitted_run
from cohortcast.stats.joint_shocks import DRAWS
from cohortcast_schemas import Edition, Override, Provenance, PublicationRequest

LATEST = Choice()


@dataclass(frozen=True)
class PublishedPlaces:
    """A run's first table under an edition's overrides, with the draws that go with it."""

    table: Table
    paths: Callable[[int], Paths]  # up to a horizon
    changes: list[Change]


def published_places(connection: sa.Connection, run: StoredRun, overrides: list[Override]) -> PublishedPlaces | None:
    """None unless the run has a figure in persons for each place and year."""
    fitted = fitted_run(connection, run)
    first = next(iter(fitted.forecasts))
    own, quantity = all_rows(fitted.forecasts[first]), fitted.descriptions[first].quantity
    if not is_by_place(own) or quantity.scale != 1 or not (quantity.is_count or quantity.kind == "unknown"):
        return None
    forecaster = fitted.forecaster
    changes = changes_ahead(forecaster.parameters)
    overlay = Overlay.of(own, overrides, changes)

    def paths(horizon: int) -> Paths:
        drawn = forecaster.paths(first, horizon, DRAWS)
        position = {code: row for row, code in enumerate(drawn.keys[own.keys[0]])}
        order = np.array([position[code] for code in own.first_rows()[own.keys[0]]])
        return overlay.on_paths(lambda rows: drawn.draws(order[rows]))

    return PublishedPlaces(overlay.on_table(own), paths, changes)


def publish(
    database: Database, name: str, request: PublicationRequest, user: str, expected: Callable[[int | None], bool]
) -> tuple[Edition, bool]:
    """The edition that holds the request, and whether it is new. `expected` judges the latest edition's number."""
    with database.reading() as connection:
        try:
            run = runs.require_succeeded(connection, "run", request.run)
        except NotFound as missing:
            raise Invalid(missing.code, missing.detail) from None
        places, first = published_places(connection, run, request.overrides), next(iter(run.tables["forecast"]))
        years = tidy_tables.load(connection, tidy_tables.describe(connection, run.tables["forecast"][first]))[YEAR]
        history, data = ({}, None)
        if places:
            fitted = fitted_run(connection, run)
            history, data = fitted.history, fitted.data
    if places is None and request.overrides:
        raise Invalid(
            "not_by_place", "Overrides need a run with a figure in persons for each place and year. Remove them."
        )
    changed = {} if places is None else {first: places.table}
    if places is not None and request.overrides and "total" in run.tables["forecast"]:
        heads = keys_of(places.table.take(places.table.key_starts()))
        centre, paths = places.table["forecast"].reshape(len(heads), -1), places.paths(run.request.horizon)
        changed |= sum_tables(heads, np.unique(years), centre, paths, run.request.levels)
    answers = (
        place_answers(places.table, history[first], run.request.levels, changes_of(data)) if places and data else None
    )

    described = runs.job_fields(run, ())
    description: dict[str, Any] = {
        field: described[field] for field in ("model", "levels", "unit", "reference_date", "open_age", "warnings")
    }
    stated = request.model_dump(mode="json", include={"note", "overrides"})
    description |= stated | {"years": np.unique(years).tolist(), "tables": list(run.tables["forecast"])}
    with database.writing() as connection:
        publication_id, latest = store.claim(connection, name), store.find(connection, name, LATEST)
        if not expected(latest.number if latest else None):
            now = f"edition {latest.number}" if latest else "no edition"
            raise Stale(
                "edition_changed", f"{name} is at {now}, which If-Match does not name. Read it again, and decide anew."
            )
        if (
            latest
            and (latest.run_id, latest.status) == (run.id, request.status)
            and latest.description | stated == latest.description
        ):
            return view(latest), False
        if not run_store.hold(connection, run.id):
            raise Invalid("run_not_found", "The run was just deleted. Publish another.")

        def saved(table: Table) -> int:
            return tidy_tables.save(connection, table, table.content_hash())

        store.add_edition(
            connection,
            run.tables["forecast"] | {table: saved(content) for table, content in changed.items()},
            publication_id=publication_id,
            number=latest.number + 1 if latest else 1,
            run_id=run.id,
            status=request.status,
            places_table_id=saved(answers) if answers else None,
            description=description,
            # Taken last, and never before the edition before, so that `as_of` tells what a reader could see.
            created_at=max(datetime.now(UTC), latest.created_at) if latest else datetime.now(UTC),
            created_by=user,
        )
        return view(require(connection, name, LATEST)), True


def require(connection: sa.Connection, name: str, choice: Choice) -> StoredEdition:
    if found := store.find(connection, name, choice):
        return found
    if latest := store.find(connection, name, LATEST):
        raise NotFound(
            "edition_not_found",
            f"{name} has editions 1 to {latest.number}, and none meets `edition`, `as_of` and `status`. "
            f"GET /v1/publications/{name}/editions lists them.",
        )
    raise NotFound("publication_not_found", f"No publication is named {name}. GET /v1/publications lists them.")


def describe(database: Database, name: str, choice: Choice) -> Edition:
    with database.reading() as connection:
        return view(require(connection, name, choice))


class EditionOrigin(Edition):
    provenance: Provenance


def origin(database: Database, name: str, number: int) -> EditionOrigin:
    edition = describe(database, name, Choice(number))
    return EditionOrigin(**edition.model_dump(), provenance=provenance(database, "run", edition.run))


def search(database: Database, name: str | None, choice: Choice, offset: int, limit: int) -> tuple[list[Edition], int]:
    with database.reading() as connection:
        if name is not None:
            require(connection, name, LATEST)
        found, total = store.search(connection, name, choice, offset, limit)
    return [view(edition) for edition in found], total


def view(edition: StoredEdition) -> Edition:
    here, pin = f"/v1/publications/{edition.name}", f"?edition={edition.number}"
    links = {"self": here + pin} | {part: f"{here}/{part}{pin}" for part in ("forecast", "provenance")}
    fields = {name: getattr(edition, name) for name in ("name", "status", "created_at", "created_by")}
    return Edition(**fields, **edition.description, edition=edition.number, run=edition.run_id, links=links)
