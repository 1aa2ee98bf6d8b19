"""The tidy table that every layer passes around, and the names of its standard columns."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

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

Numbers = NDArray[np.float64]
# `codes` are lists of flags, held as text joined by "|".
ColumnKind = Literal["text", "codes", "integer", "number", "boolean"]


@dataclass(frozen=True)
class Table:
    """Rows of one key are adjacent. Text is held as objects, with None where it is missing."""

    arrays: Mapping[str, NDArray[Any]]
    keys: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()

    @classmethod
    def of(cls, columns: Mapping[str, Any], keys: Sequence[str] = (), labels: Sequence[str] = ()) -> Self:
        arrays = {name: np.asarray(column) for name, column in columns.items()}
        arrays = {name: array.astype(object) if array.dtype.kind == "U" else array for name, array in arrays.items()}
        return cls(arrays, tuple(keys), tuple(labels))

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values()), ()))

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self.arrays[column]

    def __contains__(self, column: str) -> bool:
        return column in self.arrays

    @property
    def columns(self) -> list[str]:
        return list(self.arrays)

    @property
    def values(self) -> list[str]:
        return [name for name in self.columns if name not in (*self.keys, *self.labels, YEAR)]

    @property
    def kinds(self) -> dict[str, ColumnKind]:
        by_dtype: dict[str, ColumnKind] = {"O": "text", "i": "integer", "f": "number", "b": "boolean"}
        kinds = {name: by_dtype[array.dtype.kind] for name, array in self.arrays.items()}
        if FLAGS in self.values and kinds[FLAGS] == "text":
            kinds[FLAGS] = "codes"
        return kinds

    def take(self, rows: NDArray[Any] | slice) -> Self:
        """The rows at these positions, or under this mask."""
        return replace(self, arrays={name: array[rows] for name, array in self.arrays.items()})

    def only(self, columns: Sequence[str]) -> Self:
        keys, labels = ([name for name in names if name in columns] for names in (self.keys, self.labels))
        return self.of({name: self[name] for name in columns}, keys, labels)

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame({name: pd.Series(array, dtype=array.dtype) for name, array in self.arrays.items()})

    def beside(self, columns: Mapping[str, Any]) -> Self:
        """This table with more columns, none of which may hide one of the user's."""
        for name in columns:
            if name in self:
                raise column_name_taken(name)
        return self.of({**self.arrays, **columns}, self.keys, self.labels)

    def key_starts(self) -> NDArray[np.int64]:
        """The position of each key's first row."""
        starts = np.zeros(len(self), dtype=bool)
        starts[:1] = True
        for key in self.keys:
            column = self[key]
            starts[1:] |= column[1:] != column[:-1]
        return np.flatnonzero(starts)

    def key_numbers(self) -> NDArray[np.int64]:
        """For each row, the number of its key."""
        starts = self.key_starts()
        return np.repeat(np.arange(len(starts)), np.diff(starts, append=len(self)))

    def describe_key(self, row: int) -> str:
        return " / ".join(str(self[key][row]) for key in self.keys) or "the series"

    def describe_keys(self, rows: Iterable[int]) -> str:
        return listing(self.describe_key(row) for row in rows)

    def matches(self, filters: Mapping[str, Sequence[object]]) -> NDArray[np.bool_]:
        """The rows whose columns have one of the listed values; for flags, among others."""
        keep = np.ones(len(self), dtype=bool)
        for column, wanted in filters.items():
            if self.kinds[column] == "codes":
                wanted = [codes for codes in set(self[column]) if set(codes.split("|")) & set(wanted)]
            keep &= pd.Series(self[column], dtype=self[column].dtype).isin(wanted).to_numpy()
        return keep

    def matching(self, filters: Mapping[str, Sequence[object]]) -> Self:
        keep = self.matches(filters)
        return self if keep.all() else self.take(keep)

    def cells(self, column: str) -> list[Any]:
        """A column as Python values. Whole numbers lose their `.0`; a missing number stays NaN."""
        array = self[column]
        if array.dtype.kind == "f":
            missing = np.isnan(array)
            present = np.where(missing, 0.0, array)
            if (np.abs(present) < 2**53).all() and (present == np.rint(present)).all():
                whole = present.astype(np.int64)
                array = np.where(missing, array, whole.astype(object)) if missing.any() else whole
        return list(array.tolist())

    def content_hash(self) -> str:
        """Stored with every series and run, so its definition can never change."""
        digest = hashlib.sha256(orjson.dumps([self.kinds, self.keys, self.labels, len(self)]))
        for name in self.columns:
            array = self[name]
            if array.dtype.kind == "O":
                digest.update(orjson.dumps(array.tolist()))
            else:
                # Adding zero turns -0.0 into 0.0, and `where` gives every NaN the same bits.
                numbers = array.astype(np.float64) + 0.0
                digest.update(np.where(np.isnan(numbers), np.nan, numbers).astype("<f8").tobytes())
        return f"sha256:{digest.hexdigest()}"


def column_name_taken(name: str) -> Invalid:
    return Invalid(
        "column_name_taken",
        f"The series has a column {name!r}, and so has the result. "
        f"Upload the series again with rename={name}:another_name.",
    )


def texts(items: Iterable[str | None]) -> NDArray[np.object_]:
    return np.array(list(items), dtype=object)


def row_order(table: Table) -> NDArray[np.int64]:
    """The positions that sort a table by its keys, then by year."""
    return np.lexsort([table[YEAR], *(ranks_of(table, key) for key in reversed(table.keys))])


def ranks_of(table: Table, column: str) -> NDArray[np.intp]:
    """Each row's place among the column's distinct values. Ages sort by their first number."""
    if table[column].dtype.kind != "O":
        return np.unique(table[column], return_inverse=True)[1]
    codes, distinct = pd.factorize(table[column], use_na_sentinel=False)
    order = _age_order if column == "age" else str
    return np.argsort(sorted(range(len(distinct)), key=lambda i: order(str(distinct[i]))))[codes]


def _age_order(age: str) -> tuple[float, str]:
    return first_age(age), age


def first_age(label: str) -> float:
    """Infinite for a label with no number."""
    number = re.search(r"[0-9]{1,9}", label)
    return int(number.group()) - (0.5 if label.lower().startswith(("<", "under")) else 0) if number else np.inf


def year_step(years: NDArray[np.int64]) -> int:
    """The largest step on which all the years lie."""
    return int(np.gcd.reduce(np.diff(np.unique(years)))) or 1
