"""The one filter: what a user asks to keep, in her own spellings, as the values that a table holds."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.spellings import Spellings, as_held, standard_labels
from cohortcast.core.tidy import YEAR, ColumnKind, Filters, Table

MOST_COLUMNS_LISTED = 30  # Chosen: every column of any usual table


class Pair(NamedTuple):
    column: str
    value: str


def split_pair(pair: str, parameter: str, columns: Iterable[str] = ()) -> Pair:
    """Split `column:value`. Either side may hold a colon, so known columns are tried first."""
    for column in sorted(columns, key=len, reverse=True):
        if pair.startswith(f"{column}:"):
            return Pair(column, pair[len(column) + 1 :])
    column, colon, value = pair.partition(":")
    if not (column and colon):
        raise Invalid("invalid_parameter", f"{parameter}={pair} lacks a colon. Write {parameter}=column:value.")
    return Pair(column, value)


def respelt(where: Mapping[str, Sequence[str]], spellings: Spellings, table: Table) -> dict[str, list[str]]:
    """Put the values to keep into the spellings that the series' table holds."""
    in_table = {}
    for column, wanted in where.items():
        if column in ("sex", "age") and column in table:
            in_table[column] = as_held(column, wanted, set(table[column]), spellings)
        else:
            in_table[column] = standard_labels(column, wanted, spellings)
    return in_table


@dataclass(frozen=True)
class RowFilter:
    """The rows that a reader asks for. Several values of one column are alternatives."""

    by_column: Filters = field(default_factory=dict)
    pairs: Sequence[str] = ()  # `column:value`, for any column of text

    def for_table(self, name: str, kinds: Mapping[str, ColumnKind], spellings: Spellings) -> dict[str, list[object]]:
        """Give the values to keep in a table with these columns, or refuse a column that cannot be filtered."""
        filters = {column: list(values) for column, values in self.by_column.items()}
        for pair in self.pairs:
            column, value = split_pair(pair, "where", kinds)
            if column == YEAR:
                raise Invalid("invalid_parameter", f"Years have a filter of their own. Write year={value}.")
            filters.setdefault(column, []).append(value)

        usable = [column for column, kind in kinds.items() if self._can_filter(column, kind)]
        if unknown := [column for column in filters if column not in usable]:
            raise Invalid(
                "unknown_column",
                f"The table {name} cannot be filtered by {listing(unknown)}. "
                f"It can by: {listing(usable, MOST_COLUMNS_LISTED)}.",
            )

        for key in filters.keys() & {"sex", "age"}:
            # In an address, an unescaped + arrives as a space, and no label ends in one.
            written = [re.sub(" $", "+", str(label)) for label in filters[key]]
            filters[key] = [*written, *standard_labels(key, written, spellings)]
        for key in filters.keys() & spellings.keys() - {"sex", "age"}:
            filters[key] = list(standard_labels(key, [str(label) for label in filters[key]], spellings))
        return filters

    def _can_filter(self, column: str, kind: ColumnKind) -> bool:
        if column == YEAR or kind in ("text", "codes"):
            return True
        return kind == "integer" and column in self.by_column
