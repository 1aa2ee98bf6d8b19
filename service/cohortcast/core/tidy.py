"""The tidy table that every layer passes around, and the names of its standard columns."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Protocol, Self

import numpy as np
import orjson
import pandas as pd
from numpy.typing import NDArray

from cohortcast.core.errors import Invalid, listing

YEAR = "year"
FLAGS = "flags"
STANDARD_KEYS = ("place", "sex", "position", "age")
STANDARD_LABELS = ("name", "parent")
STANDARD_VALUES = ("population", "births", "deaths", "exposure", "rate", "count", "value")
NEVER_NEGATIVE = ("population", "births", "deaths", "exposure")
LARGEST_EXACT_INTEGER = 2**53  # IEEE 754: a float holds every whole number below it

Numbers = NDArray[np.float64]
# `codes` are lists of flags, held as text joined by "|".
ColumnKind = Literal["text", "codes", "integer", "number", "boolean"]
KIND_OF_DTYPE: dict[str, ColumnKind] = {"O": "text", "i": "integer", "f": "number", "b": "boolean"}
# By column, the values to keep.
Filters = Mapping[str, Sequence[object]]


@dataclass(frozen=True)
class Table:
    """Columns of equal length. Keys tell one row of a year from another, and labels only describe a key.

    The rows of one key are adjacent. Text is held as objects, with None where it is missing.
    """

    arrays: Mapping[str, NDArray[Any]]
    keys: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()

    @classmethod
    def of(cls, columns: Mapping[str, Any], keys: Sequence[str] = (), labels: Sequence[str] = ()) -> Self:
        """Make a table from arrays or lists."""
        arrays = {}
        for name, column in columns.items():
            array = np.asarray(column)
            arrays[name] = array.astype(object) if array.dtype.kind == "U" else array
        return cls(arrays, tuple(keys), tuple(labels))

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values()), ()))

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self.arrays[column]

    def __contains__(self, column: str) -> bool:
        return column in self.arrays

    @property
    def row_count(self) -> int:
        return len(self)

    @property
    def columns(self) -> list[str]:
        return list(self.arrays)

    @property
    def values(self) -> list[str]:
        """These are the columns that are no key, no label and not the year."""
        return [name for name in self.columns if name not in (*self.keys, *self.labels, YEAR)]

    @property
    def kinds(self) -> dict[str, ColumnKind]:
        kinds = {name: KIND_OF_DTYPE[array.dtype.kind] for name, array in self.arrays.items()}
        if FLAGS in self.values and kinds[FLAGS] == "text":
            kinds[FLAGS] = "codes"
        return kinds

    def take(self, rows: NDArray[Any] | slice) -> Self:
        """Keep the rows at these positions, or under this mask."""
        return replace(self, arrays={name: array[rows] for name, array in self.arrays.items()})

    def only(self, columns: Sequence[str]) -> Self:
        """Keep these columns, in this order."""
        keys = [name for name in self.keys if name in columns]
        labels = [name for name in self.labels if name in columns]
        return self.of({name: self[name] for name in columns}, keys, labels)

    def beside(self, columns: Mapping[str, Any]) -> Self:
        """Add columns, none of which may hide one of the user's."""
        for name in columns:
            if name in self:
                raise column_name_taken(name)
        return self.with_columns(columns)

    def with_columns(self, columns: Mapping[str, Any]) -> Self:
        """Replace these columns, and add any that are new."""
        return self.of({**self.arrays, **columns}, self.keys, self.labels)

    def frame(self) -> pd.DataFrame:
        """Give the table as a DataFrame whose text stays objects, so that None is kept."""
        return pd.DataFrame({name: pd.Series(array, dtype=array.dtype) for name, array in self.arrays.items()})

    def key_starts(self) -> NDArray[np.int64]:
        """Find the position of each key's first row."""
        return self._key_starts.copy()

    @cached_property
    def _key_starts(self) -> NDArray[np.int64]:
        is_first = np.zeros(len(self), dtype=bool)
        is_first[:1] = True
        for key in self.keys:
            column = self[key]
            is_first[1:] |= column[1:] != column[:-1]
        return np.flatnonzero(is_first)

    def key_numbers(self) -> NDArray[np.int64]:
        """Number the keys from 0, and give each row its key's number."""
        starts = self.key_starts()
        return np.repeat(np.arange(len(starts)), np.diff(starts, append=len(self)))

    def first_rows(self) -> Self:
        """Keep each key's first row."""
        return self.take(self.key_starts())

    def last_rows(self) -> Self:
        """Keep each key's last row."""
        stops = np.append(self.key_starts(), len(self))[1:]
        return self.take(stops - 1)

    def describe_key(self, row: int) -> str:
        """Name one row's key, for a message."""
        return " / ".join(str(self[key][row]) for key in self.keys) or "the series"

    def describe_keys(self, rows: Iterable[int]) -> str:
        """Name the keys of the first few of these rows, for a message."""
        return listing(self.describe_key(row) for row in rows)

    def matches(self, filters: Filters) -> NDArray[np.bool_]:
        """Mark the rows whose columns each have one of the listed values. A flag may stand among others."""
        keep = np.ones(len(self), dtype=bool)
        for column, wanted in filters.items():
            if self.kinds[column] == "codes":
                wanted = [codes for codes in set(self[column]) if set(codes.split("|")) & set(wanted)]
            keep &= pd.Series(self[column], dtype=self[column].dtype).isin(wanted).to_numpy()
        return keep

    def matching(self, filters: Filters) -> Self:
        """Keep the rows that `matches` marks."""
        keep = self.matches(filters)
        return self if keep.all() else self.take(keep)

    def cells(self, column: str) -> list[Any]:
        """Give a column as Python values. Whole numbers lose their `.0`, and a missing number stays NaN."""
        array = self[column]
        if array.dtype.kind != "f":
            return list(array.tolist())
        missing = np.isnan(array)
        present = np.where(missing, 0.0, array)
        are_whole = (np.abs(present) < LARGEST_EXACT_INTEGER).all() and (present == np.rint(present)).all()
        if not are_whole:
            return list(array.tolist())
        whole = present.astype(np.int64)
        if missing.any():
            return list(np.where(missing, array, whole.astype(object)).tolist())
        return list(whole.tolist())

    def content_hash(self) -> str:
        """Hash the content. It is stored with every series and run, so its definition can never change."""
        digest = hashlib.sha256(orjson.dumps([self.kinds, self.keys, self.labels, len(self)]))
        for array in self.arrays.values():
            if array.dtype.kind == "O":
                digest.update(orjson.dumps(array.tolist()))
            else:
                # Adding zero turns -0.0 into 0.0, and `where` gives every NaN the same bits.
                numbers = array.astype(np.float64) + 0.0
                digest.update(np.where(np.isnan(numbers), np.nan, numbers).astype("<f8").tobytes())
        return f"sha256:{digest.hexdigest()}"


Tables = Mapping[str, Table]


class TableSource(Protocol):
    """A table whose rows are fetched only when asked for. A `Table` is one, and so is a table in a database."""

    @property
    def kinds(self) -> Mapping[str, ColumnKind]: ...
    @property
    def keys(self) -> tuple[str, ...]: ...
    @property
    def row_count(self) -> int: ...
    def matching(self, filters: Filters) -> Table: ...


def all_rows(source: TableSource) -> Table:
    """Fetch a whole table."""
    return source.matching({})


def column_name_taken(name: str) -> Invalid:
    """Make the refusal for a user's column that is named like one of the result's."""
    return Invalid(
        "column_name_taken",
        f"The series has a column {name!r}, and so has the result. "
        f"Upload the series again with rename={name}:another_name.",
    )


def texts(items: Iterable[str | None]) -> NDArray[np.object_]:
    """Make a column of text."""
    return np.array(list(items), dtype=object)


def row_order(table: Table) -> NDArray[np.int64]:
    """Find the positions that sort a table by its keys, and then by year."""
    key_ranks = [_narrowed(ranks_of(table, key)) for key in reversed(table.keys)]
    return np.lexsort([_narrowed(table[YEAR]), *key_ranks])


def _narrowed(numbers: NDArray[Any]) -> NDArray[Any]:
    """Hold whole numbers in 16 bits if they fit, since NumPy then sorts them in linear time."""
    narrow = numbers.astype(np.int16) if numbers.dtype.kind == "i" else numbers
    return narrow if (narrow == numbers).all() else numbers


def ranks_of(table: Table, column: str) -> NDArray[np.intp]:
    """Rank each row among the column's distinct values. Ages sort by their first number."""
    if table[column].dtype.kind != "O":
        return np.unique(table[column], return_inverse=True)[1]
    codes, distinct = pd.factorize(table[column])
    if (codes < 0).any():  # a missing value is ranked too, which takes longer
        codes, distinct = pd.factorize(table[column], use_na_sentinel=False)
    labels = [str(label) for label in distinct]
    if column == "age":
        order = sorted(range(len(labels)), key=lambda number: (first_age(labels[number]), labels[number]))
    else:
        order = sorted(range(len(labels)), key=labels.__getitem__)
    return np.argsort(order)[codes]


def first_age(label: str) -> float:
    """Place any label on the axis of age, even one that is no age. One with no number comes last.

    Stored rows are in this order and hashed in it, so it can never change. `parse_age` says what a label means.
    """
    number = re.search(r"[0-9]{1,9}", label)
    if number is None:
        return np.inf
    if label.lower().startswith(("<", "under")):
        return int(number.group()) - 0.5
    return int(number.group())


def year_step(years: NDArray[np.int64]) -> int:
    """Find the largest step on which all the years lie."""
    return int(np.gcd.reduce(np.diff(np.sort(pd.unique(np.ravel(years)))))) or 1
