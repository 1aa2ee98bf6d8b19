"""Reads an edition's tables, searches them by name, and compares them with another edition's."""

from typing import NamedTuple

import sqlalchemy as sa

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.spellings import Spellings
from cohortcast.core.tidy import Table, all_rows
from cohortcast.revenue import name_search
from cohortcast.revenue.edition_changes import are_comparable, changed_figures
from cohortcast.server.store import publications as store
from cohortcast.server.store.database import Database
from cohortcast.server.store.publications import Choice, StoredEdition
from cohortcast.server.workflows.publishing.descriptions import EditionDescription
from cohortcast.server.workflows.publishing.editions import require
from cohortcast.server.workflows.runs import require_succeeded
from cohortcast.server.workflows.sources import spellings_of
from cohortcast.server.workflows.table_queries import Slice, StoredRows, TableQuery, slice_stored, slice_table
from cohortcast_schemas import Edition


class EditionRows(NamedTuple):
    """Holds the rows that a reader asked for, with the number of the edition that they come from."""

    part: Slice
    number: int


class ChangedRows(NamedTuple):
    """Holds the rows whose central figure differs, with the two editions' numbers."""

    part: Slice
    since: int
    to: int


class NamedPlace(NamedTuple):
    """Describes a place that a search found."""

    publication: str
    code: str
    name: str | None
    parent: str | None


def forecast(
    database: Database, name: str, choice: Choice, table: str | None, search: str | None, query: TableQuery
) -> EditionRows:
    """Read one of an edition's tables, by default its first. With `search`, keep the names that hold that text."""
    with database.reading() as connection:
        edition = require(connection, name, choice)
        table = _table_name(edition, table)
        spellings = _spellings(connection, edition)
        stored = _stored_rows(connection, edition, table)
        if search is None:
            return EditionRows(part=slice_stored(table, stored, query, spellings), number=edition.number)
        rows = all_rows(stored)
    found = name_search.rows_named(rows, table, search)
    return EditionRows(part=slice_table(table, found, query, spellings), number=edition.number)


def place_key(database: Database, edition: Edition) -> str:
    """Name the key that holds the places' codes in an edition's first table."""
    with database.reading() as connection:
        stored = require(connection, edition.name, Choice(edition=edition.edition))
        return _stored_rows(connection, stored, edition.tables[0]).keys[0]


def places_named(database: Database, edition: Edition, search: str) -> list[NamedPlace]:
    """Find those of an edition's places whose name holds the text, or whose code it is."""
    with database.reading() as connection:
        stored = require(connection, edition.name, Choice(edition=edition.edition))
        if stored.places_table_id is None:
            return []
        table = all_rows(_stored_rows(connection, stored, edition.tables[0]))
    places = name_search.places_named(table, search)
    return [
        NamedPlace(
            publication=edition.name,
            code=code,
            name=_label(places, "name", row),
            parent=_label(places, "parent", row),
        )
        for row, code in enumerate(places[places.keys[0]])
    ]


def changes(
    database: Database, name: str, since: int | None, to: Choice, table: str | None, query: TableQuery
) -> ChangedRows:
    """Compare two editions. By default the earlier is the last one before, of any status that `to` asks for."""
    with database.reading() as connection:
        later = require(connection, name, to)
        if since:
            earlier = require(connection, name, Choice(edition=since))
        else:
            earlier = store.find(connection, name, Choice(status=to.status, before=later.number)) or later
        table = _table_name(later, table)
        earlier_tables = EditionDescription.of(earlier).tables
        earlier_table = table if table in earlier_tables else earlier_tables[0]
        spellings = _spellings(connection, later)
        before = _rows_of_places(_stored_rows(connection, earlier, earlier_table), query, spellings)
        after = _rows_of_places(_stored_rows(connection, later, table), query, spellings)

    if not are_comparable(before, after):
        raise Invalid(
            "editions_differ",
            f"Editions {earlier.number} and {later.number} have no like forecasts in {table}. Choose others.",
        )
    part = slice_table("changes", changed_figures(before, after), query, spellings)
    return ChangedRows(part=part, since=earlier.number, to=later.number)


def _rows_of_places(stored: StoredRows, query: TableQuery, spellings: Spellings) -> Table:
    """Fetch only the places that are asked for, since a table by age may have millions of rows."""
    if "place" not in stored.keys or "place" not in query.by_column or query.pairs:
        return all_rows(stored)
    of_places = TableQuery({"place": query.by_column["place"]})
    return stored.matching(of_places.for_table("changes", stored.kinds, spellings))


def _table_name(edition: StoredEdition, named: str | None) -> str:
    names = EditionDescription.of(edition).tables
    if named is None:
        return names[0]
    if named not in names:
        raise Invalid(
            "unknown_table", f"Edition {edition.number} has no table {named!r}. Choose from: {listing(names)}."
        )
    return named


def _stored_rows(connection: sa.Connection, edition: StoredEdition, table: str) -> StoredRows:
    return StoredRows(connection, store.table_id(connection, edition, table))


def _spellings(connection: sa.Connection, edition: StoredEdition) -> Spellings:
    return spellings_of(connection, require_succeeded(connection, "run", edition.run_id))


def _label(places: Table, label: str, row: int) -> str | None:
    return places[label][row] if label in places else None
