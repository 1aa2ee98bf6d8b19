"""Apply the parameters with which a user respells the cells of an upload and filters its rows.

Each may name a column of the file, or one that a later step of reading makes. So each waits until its column is there.
"""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.filters import Pair, split_pair
from cohortcast.core.spellings import standard_labels
from cohortcast.core.tidy import STANDARD_VALUES
from cohortcast.files.columns import Mask, cleaned
from cohortcast.files.grid import Grid
from cohortcast_schemas.series import ReadingOptions


class RowParameters:
    """The parameters `recode`, `where` and `where_not` that have not been applied yet."""

    def __init__(self, options: ReadingOptions) -> None:
        self.waiting = {"recode": options.recode, "where": options.where, "where_not": options.where_not}

    def columns(self, grid: Grid) -> set[str]:
        """Give the columns that they name."""
        return {_split(grid, text, parameter).column for parameter, texts in self.waiting.items() for text in texts}

    def apply_recodes(self, grid: Grid) -> None:
        """Apply each `recode` whose column is there."""
        _recode(grid, self._take("recode", grid))

    def apply_recodes_before_reshaping(self, grid: Grid) -> None:
        """Apply each `recode` that names a column as it is called now, unless reshaping may give that name anew."""
        present = tuple(f"{name}:" for name in grid.columns if name not in STANDARD_VALUES)
        due = [text for text in self.waiting["recode"] if text.startswith(present)]
        self.waiting["recode"] = [text for text in self.waiting["recode"] if text not in due]
        _recode(grid, [_split(grid, text, "recode") for text in due])

    def apply_filters(self, grid: Grid) -> None:
        """Apply each filter whose column is there."""
        _filter_rows(grid, self._take("where", grid), self._take("where_not", grid))

    def refuse_the_rest(self, grid: Grid) -> None:
        """Refuse a parameter whose column never came."""
        for parameter, texts in self.waiting.items():
            for text in texts:
                grid.column(_split(grid, text, parameter).column, parameter)

    def _take(self, parameter: str, grid: Grid) -> list[Pair]:
        pairs = {text: _split(grid, text, parameter) for text in self.waiting[parameter]}
        self.waiting[parameter] = [text for text, pair in pairs.items() if pair.column not in grid.columns]
        return [pair for pair in pairs.values() if pair.column in grid.columns]


def _split(grid: Grid, text: str, parameter: str) -> Pair:
    """Split a parameter at its column, and give that its present name. A `recode`'s value is still `old:new`."""
    column, value = split_pair(text, parameter, [*grid.columns, *grid.reading.renamed])
    return Pair(grid.current_name(column), value)


def _recode(grid: Grid, pairs: Sequence[Pair]) -> None:
    """Respell all of a column's cells at once, and add that to the spellings."""
    for name in dict.fromkeys(pair.column for pair in pairs):
        column = grid.columns[name]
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


def _filter_rows(grid: Grid, where: Sequence[Pair], where_not: Sequence[Pair]) -> None:
    """Keep the rows in which every column has a wanted value, and none has an unwanted one."""
    wanted = _rows_with_values(grid, where)
    unwanted = _rows_with_values(grid, where_not)
    is_wanted = np.all([np.ones(grid.row_count, dtype=bool), *wanted], axis=0)
    is_unwanted = np.any([np.zeros(grid.row_count, dtype=bool), *unwanted], axis=0)
    grid.keep(is_wanted, "where")
    grid.keep(~is_unwanted[is_wanted], "where_not")
    if not grid.row_count:
        raise Invalid("no_rows", "No row is left. Check that the file has figures, and that the filters keep some.")


def _rows_with_values(grid: Grid, pairs: Sequence[Pair]) -> list[Mask]:
    """Mark, for each column, the rows that have one of its values."""
    labels_by_column: dict[str, set[str]] = {}
    for name, value in pairs:
        labels_by_column.setdefault(name, set()).add(_label_in_column(grid, name, value))
    return [grid.columns[name].rows_where(labels.__contains__) for name, labels in labels_by_column.items()]


def _label_in_column(grid: Grid, name: str, value: str) -> str:
    """Find a filter's value among a column's labels, as it stands or else respelt as the file's own were."""
    labels = grid.columns[name].distinct
    if value in labels:
        return value
    (respelt,) = standard_labels(name, [cleaned(value)], grid.reading.spellings)
    if respelt not in labels:
        raise Invalid("no_rows", f"No row has {name} = {respelt!r}. Its values: {listing(labels)}.")
    return respelt
