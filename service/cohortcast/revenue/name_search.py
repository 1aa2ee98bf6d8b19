"""Finds places by a part of their name, whatever its case and accents."""

import unicodedata

from cohortcast.core.errors import Invalid
from cohortcast.core.keyed_tables import keys_of
from cohortcast.core.tidy import Table

# Letters that Unicode does not treat as accented, though a person searching does.
PLAIN_LETTERS = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "ð": "d", "æ": "ae", "œ": "oe", "þ": "th", "\u0131": "i"})
SEARCHED_COLUMNS = ("name", "place", "parent")  # the first that a table has


def rows_named(table: Table, table_name: str, search: str) -> Table:
    """Keep the rows whose name holds the text."""
    columns = [column for column in SEARCHED_COLUMNS if column in table]
    if not columns:
        raise Invalid("unknown_column", f"The table {table_name} has no names to search. Filter it by its keys.")
    wanted = _plain(search)
    names = [name for name in set(table[columns[0]]) if name and wanted in _plain(name)]
    return table.matching({columns[0]: names})


def places_named(table: Table, search: str) -> Table:
    """Give a row for each place whose name holds the text, or whose code it is."""
    places = keys_of(table.first_rows())
    codes = places[places.keys[0]]
    names = places.arrays.get("name", codes)
    wanted = _plain(search)
    found = [code for code, name in zip(codes, names, strict=True) if wanted in _plain(name or code)]
    return places.matching({places.keys[0]: [*found, search.strip()]})


def _plain(text: str) -> str:
    decomposed = unicodedata.normalize("NFKD", text.strip().casefold())
    unaccented = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    return unaccented.translate(PLAIN_LETTERS)
