"""Read an edition: one place, its tables, and what moved since another."""

import unicodedata
from collections.abc import Sequence
from typing import Any
from uuid import UUID

import numpy as np
import orjson
import sqlalchemy as sa

from cohortcast.core.errors import Invalid, NotFound, listing
from cohortcast.core.tidy import YEAR, Table, row_order, texts
from cohortcast.server.store import publications as store
from cohortcast.server.store import tidy_tables
from cohortcast.server.store.database import Database
from cohortcast.server.store.keys import KeyHolder
from cohortcast.server.store.loop_reader import LoopReader
from cohortcast.server.store.publications import Choice, StoredEdition
from cohortcast.server.workflows import keys
from cohortcast.server.workflows.publishing.editions import require
from cohortcast.server.workflows.runs import require_succeeded
from cohortcast.server.workflows.sources import spellings_of
from cohortcast.server.workflows.table_queries import Slice, StoredRows, TableQuery, slice_stored, slice_table
from cohortcast.stats.arrays import divide
from cohortcast_schemas import Edition

# Letters that Unicode does not treat as accented, though a person searching does.
PLAIN_LETTERS = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ð": "d", "æ": "ae", "œ": "oe", "þ": "th", "\u0131": "i"})


def look_up(
    database: Database, credentials: keys.Credentials, name: str, place: str, choice: Choice
) -> tuple[str, bytes]:
    """The caller's name, and one place as JSON. It checks the key itself, in the same query."""
    if choice.as_of is None:
        row = database.glance(*store.look_up_query(credentials.key_hash, name, place, choice))
        if found := _place_in(row, credentials, name, place):
            return found
    keys.authorize(database, credentials, keys.Role.reader)
    with database.reading() as connection:
        number = require(connection, name, choice).number
    return look_up(database, credentials, name, place, Choice(number))


async def look_up_latest(
    reader: LoopReader, credentials: keys.Credentials, name: str, place: str, status: str | None
) -> tuple[str, bytes] | None:
    """As `look_up`, from the event loop. None if there is no such edition."""
    row = await reader.glance(*store.look_up_query(credentials.key_hash, name, place, Choice(status=status)))
    return _place_in(row, credentials, name, place)


def _place_in(row: Sequence[Any], credentials: keys.Credentials, name: str, place: str) -> tuple[str, bytes] | None:
    *holder, number, status, run_id, table_id, cells = row
    caller = credentials.admit(KeyHolder(*holder), keys.Role.reader)
    if number is None:
        return None
    if table_id is None:
        raise NotFound(
            "not_by_place", f"{name} has no figure in persons for each place and year. Read its /forecast instead."
        )
    if cells is None:
        raise NotFound(
            "place_not_found", f"{name} has no place {place!r}. Codes keep their zeros; /forecast?q= searches names."
        )
    answer = orjson.loads(orjson.loads(cells)[1])
    if "retired" in answer:
        successors = listing(dict.fromkeys(answer["successors"]))
        remedy = f"Its people went to: {successors}." if answer["successors"] else "Ask the agency for its successor."
        raise NotFound("place_retired", f"{place} is retired: its last estimate was for {answer['retired']}. {remedy}")
    return caller, orjson.dumps(
        {"publication": name, "edition": number, "status": status, "run": UUID(run_id), **answer}
    )


def forecast(
    database: Database, name: str, choice: Choice, table: str | None, search: str | None, query: TableQuery
) -> tuple[Slice, int]:
    """The rows, and the number of the edition that they come from."""
    with database.reading() as connection:
        edition = require(connection, name, choice)
        table = _table_name(edition, table)
        spellings = spellings_of(connection, require_succeeded(connection, "run", edition.run_id))
        if search is None:
            stored = StoredRows(connection, store.table_id(connection, edition, table))
            return slice_stored(table, stored, query, spellings), edition.number
        rows = load_table(connection, edition, table)
    column = next((column for column in ("name", "place", "parent") if column in rows), None)
    if column is None:
        raise Invalid("unknown_column", f"The table {table} has no names to search. Filter it by its keys.")
    found = [text for text in set(rows[column]) if text and _folded(search) in _folded(text)]
    return slice_table(table, rows.matching({column: found}), query, spellings), edition.number


def place_key(database: Database, edition: Edition) -> str:
    with database.reading() as connection:
        stored = require(connection, edition.name, Choice(edition.edition))
        return tidy_tables.describe(connection, store.table_id(connection, stored, edition.tables[0])).keys[0]


def places_named(database: Database, edition: Edition, search: str) -> list[dict[str, str | None]]:
    """Those of an edition's places whose name holds the text, or whose code it is."""
    with database.reading() as connection:
        stored = require(connection, edition.name, Choice(edition.edition))
        if stored.places_table_id is None:
            return []
        table = load_table(connection, stored, edition.tables[0])
    heads, wanted = table.take(table.key_starts()), _folded(search)
    names, parents = (heads.arrays.get(label, [None] * len(heads)) for label in ("name", "parent"))
    return [
        {"publication": edition.name, "code": code, "name": name, "parent": parent}
        for code, name, parent in zip(heads[heads.keys[0]], names, parents, strict=True)
        if wanted in _folded(name or code) or code == search.strip()
    ]


def changes(
    database: Database, name: str, since: int | None, to: Choice, table: str | None, query: TableQuery
) -> tuple[Slice, int, int]:
    """The rows whose central figure differs, with the two editions' numbers."""
    with database.reading() as connection:
        later = require(connection, name, to)
        earlier = (
            require(connection, name, Choice(since))
            if since
            else store.find(connection, name, Choice(status=to.status, before=later.number)) or later
        )
        table = _table_name(later, table)
        spellings = spellings_of(connection, require_succeeded(connection, "run", later.run_id))
        after = load_table(connection, later, table)
        before = load_table(
            connection, earlier, _table_name(earlier, table if table in earlier.description["tables"] else None)
        )
    if before.keys != after.keys or "forecast" not in after or "forecast" not in before:
        raise Invalid(
            "editions_differ",
            f"Editions {earlier.number} and {later.number} have no like forecasts in {table}. Choose others.",
        )
    identity, labels = [*after.keys, YEAR], [label for label in after.labels if label in before]
    extra = ["override_reason"] if "override_reason" in after else []
    both = (
        before.only([*identity, *labels, "forecast"])
        .frame()
        .merge(
            after.only([*identity, *labels, "forecast", *extra]).frame(),
            how="outer",
            on=identity,
            suffixes=("_before", ""),
        )
    )
    old, new = both["forecast_before"].to_numpy(), both["forecast"].to_numpy()
    both = both.assign(**{label: both[label].combine_first(both[f"{label}_before"]) for label in labels})
    columns = {
        name: texts(c if isinstance(c, str) else None for c in both[name]) for name in (*after.keys, *labels, *extra)
    }
    moved = (
        Table.of({**{c: columns[c] for c in (*after.keys, *labels)}, YEAR: both[YEAR].to_numpy()}, after.keys, labels)
        .beside(
            {
                "before": old,
                "after": new,
                "change": new - old,
                "percent_change": 100 * divide(new - old, np.abs(old)),
                "kind": np.select([np.isnan(old), np.isnan(new)], ["added", "removed"], "changed"),
                **{name: columns[name] for name in extra},
            }
        )
        .take((old != new) & ~(np.isnan(old) & np.isnan(new)))
    )
    return slice_table("changes", moved.take(row_order(moved)), query, spellings), earlier.number, later.number


def load_table(connection: sa.Connection, edition: StoredEdition, name: str) -> Table:
    return tidy_tables.load(connection, tidy_tables.describe(connection, store.table_id(connection, edition, name)))


def _table_name(edition: StoredEdition, name: str | None) -> str:
    names: list[str] = edition.description["tables"]
    if name is not None and name not in names:
        raise Invalid(
            "unknown_table", f"Edition {edition.number} has no table {name!r}. Choose from: {listing(names)}."
        )
    return name or names[0]


def _folded(text: str) -> str:
    decomposed = unicodedata.normalize("NFKD", text.strip().casefold())
    return "".join(letter for letter in decomposed if not unicodedata.combining(letter)).translate(PLAIN_LETTERS)
