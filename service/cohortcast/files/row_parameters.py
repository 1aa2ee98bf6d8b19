"""Apply the parameters with which a user respells the cells of an upload and filters its rows."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.filters import Pair, split_pair
from cohortcast.core.spellings import standard_labels
from cohortcast.files.columns import Mask, cleaned
from cohortcast.files.grid import Grid
from cohortcast_schemas.series import ReadingOptions


class RowParameters(NamedTuple):
    """The parameters, each split at its column. A `recode`'s value is still `old:new`."""

    recode: list[Pair]
    where: list[Pair]
    where_not: list[Pair]

    @property
    def columns(self) -> set[str]:
        """These are the columns that any of them names."""
        return {pair.column for pairs in self for pair in pairs}

    def on(self, columns: Iterable[str]) -> "RowParameters":
        """Keep those that name one of these columns."""
        names = set(columns)
        return RowParameters(*([pair for pair in pairs if pair.column in names] for pairs in self))


def row_parameters(grid: Grid, options: ReadingOptions) -> RowParameters:
    """Split the parameters, and give each column its present name."""

    def split(parameter: str) -> list[Pair]:
        pairs = [
            split_pair(pair, parameter, [*grid.columns, *grid.reading.renamed]) for pair in getattr(options, parameter)
        ]
        return [Pair(grid.current_name(column), value) for column, value in pairs]

    return RowParameters(recode=split("recode"), where=split("where"), where_not=split("where_not"))


def recode(grid: Grid, pairs: Sequence[Pair]) -> None:
    """Apply `recode`, to all of a column's cells at once, and add it to the spellings."""
    for name in dict.fromkeys(pair.column for pair in pairs):
        column = grid.column(name, "recode")
        # A sex or an age that ran across may be named by its header.
        label_by_header = {header: label for label, header in grid.labels_across.get(name, {}).items()}
        present = {*column.distinct, *label_by_header}
        changes = dict(_old_and_new(pair, present) for pair in pairs if pair.column == name)
        if absent := [repr(old) for old in changes if old not in present]:
            message = f"recode names {listing(absent)}, which no row has in {name}. It has: {listing(column.distinct)}."
            grid.decide("recode_unused", message, warn=True)

        grid.respell(name, {label_by_header.get(old, old): new for old, new in changes.items()})
        _keep_as_spellings(grid, name, changes)


def _old_and_new(pair: Pair, present: Iterable[str]) -> tuple[str, str]:
    """Split `old:new`. Either may hold a colon, so the column's own texts are tried first."""
    if ":" not in pair.value:
        raise Invalid(
            "invalid_parameter", f"recode={pair.column}:{pair.value} lacks a colon. Write recode=column:old:new."
        )
    if pair.value.startswith(":"):
        old, new = "", pair.value.removeprefix(":")
    else:
        old, new = split_pair(pair.value, "recode", [text for text in present if ":" in text])
    if pair.column == "age":
        # In an address, an unescaped + arrives as a space, and no age ends in one.
        new = re.sub("(?<=[0-9]) $", "+", new)
    return cleaned(old), cleaned(new)


def _keep_as_spellings(grid: Grid, name: str, changes: Mapping[str, str]) -> None:
    """Record the changes for later filters and additions, but for those whose old spelling now means another value."""
    stored = dict(zip(changes, standard_labels(name, list(changes.values())), strict=True))
    reused = [old for old, new in stored.items() if old != new and old in stored.values()]
    if reused:
        message = (
            f"In {name}, recode both replaces and produces {listing(reused)}. Filters and added rows take these as "
            "they are stored, so give the same recode again with each addition."
        )
        grid.decide("recode_not_kept", message, warn=True)
    kept = {old: new for old, new in stored.items() if old != new and old not in reused}
    if kept:
        grid.reading.spellings[name] = grid.reading.spellings.get(name, {}) | kept


def filter_rows(grid: Grid, parameters: RowParameters) -> None:
    """Apply `where` and `where_not`. A row stays if every column has a wanted value, and none has an unwanted one."""
    wanted = _rows_with_values(grid, parameters.where, "where")
    unwanted = _rows_with_values(grid, parameters.where_not, "where_not")
    is_wanted = np.all([np.ones(grid.row_count, dtype=bool), *wanted], axis=0)
    is_unwanted = np.any([np.zeros(grid.row_count, dtype=bool), *unwanted], axis=0)
    grid.keep(is_wanted, "where")
    grid.keep(~is_unwanted[is_wanted], "where_not")
    if not grid.row_count:
        raise Invalid("no_rows", "No row is left. Check that the file has figures, and that the filters keep some.")


def _rows_with_values(grid: Grid, pairs: Sequence[Pair], parameter: str) -> list[Mask]:
    """Mark, for each column, the rows that have one of its values."""
    labels_by_column: dict[str, set[str]] = {}
    for name, value in pairs:
        labels_by_column.setdefault(name, set()).add(_label_in_column(grid, name, value, parameter))
    return [grid.columns[name].rows_where(labels.__contains__) for name, labels in labels_by_column.items()]


def _label_in_column(grid: Grid, name: str, value: str, parameter: str) -> str:
    """Find a filter's value among a column's labels, as it stands or else respelt as the file's own were."""
    labels = grid.column(name, parameter).distinct
    if value in labels:
        return value
    (respelt,) = standard_labels(name, [cleaned(value)], grid.reading.spellings)
    if respelt not in labels:
        raise Invalid("no_rows", f"No row has {name} = {respelt!r}. Its values: {listing(labels)}.")
    return respelt
