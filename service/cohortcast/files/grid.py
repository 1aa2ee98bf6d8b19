"""A grid of text cells that remembers where each row stood in the upload."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohortcast.core.errors import MAX_FAULTS, Invalid, listing
from cohortcast.core.tidy import texts
from cohortcast.files.limits import Limits
from cohortcast_schemas import Fault, Notice, Reading

CELLS_AT_ONCE = 250_000
INVISIBLE = str.maketrans("\u00a0\u202f\u2009", "   ", "\ufeff\u200b\u00ad")
RULE = re.compile(r"[-\u2013\u2014\u2500_=]{3,}")

Row = tuple[int, Sequence[str]]  # its line, and its cells
Mask = NDArray[np.bool_]


def cleaned(text: str) -> str:
    """Without padding. A drawn rule is an empty cell."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(INVISIBLE))
    text = text.strip().rstrip("\x1a")
    return "" if text[:1] in "-\u2013\u2014\u2500_=" and RULE.fullmatch(text) else text


@dataclass(frozen=True)
class Column:
    """Each distinct text is held, and later parsed, once."""

    distinct: NDArray[np.object_]
    codes: NDArray[np.int32]

    @classmethod
    def of(cls, labels: Iterable[str], codes: NDArray[Any]) -> Self:
        """The labels may repeat, or be unused."""
        merged, distinct = pd.factorize(texts(labels))
        return cls(distinct, merged.astype(np.int32)[codes]).take(slice(None))

    @classmethod
    def constant(cls, text: str, rows: int) -> Self:
        return cls(texts([text]), np.zeros(rows, dtype=np.int32))

    def __getitem__(self, row: int) -> str:
        return str(self.distinct[self.codes[row]])

    def take(self, rows: NDArray[Any] | slice) -> Self:
        codes, used = pd.factorize(self.codes[rows])
        return type(self)(self.distinct[used], codes.astype(np.int32))

    def mapped(self, change: Callable[[str], str]) -> Self:
        return self.of(map(change, self.distinct), self.codes)

    def rows_with(self, chosen: Sequence[bool] | Mask) -> Mask:
        """Spread a mask over the distinct texts to the rows."""
        return np.asarray(chosen, dtype=bool)[self.codes]

    @property
    def filled(self) -> Mask:
        return self.rows_with(self.distinct != "")


def combinations(columns: Iterable[Column], rows: int) -> NDArray[np.int64]:
    """A number for each row, the same where these columns all agree."""
    numbers = np.zeros(rows, dtype=np.int64)
    for column in columns:
        numbers = pd.factorize(numbers * len(column.distinct) + column.codes)[0]
    return numbers


def joined(columns: Sequence[Column], separator: str) -> Column:
    numbers = combinations(columns, len(columns[0].codes))
    firsts = np.unique(numbers, return_index=True)[1]
    return Column.of((separator.join(column[row] for column in columns) for row in firsts), numbers)


@dataclass
class Grid:
    columns: dict[str, Column]
    lines: NDArray[np.int64]
    reading: Reading
    warnings: list[Notice] = field(default_factory=list)
    uneven: bool = False  # some JSON rows lack fields that others have
    measures: list[str] = field(default_factory=list)  # the value columns, where the layout leaves no doubt
    codes: list[str] = field(default_factory=list)  # columns that went into a key, and so are no values
    headers: dict[str, Column] = field(default_factory=dict)  # of a column that was reshaped: each cell's own
    labels_across: dict[str, dict[str, str]] = field(default_factory=dict)  # by key: the header of each label
    units: Column | None = None  # each row's, where the format states them apart from the columns
    declared_totals: dict[str, list[str]] = field(default_factory=dict)  # by column, where the format marks them
    decimal: str | None = None  # the mark, where the format fixes it

    def column(self, name: str, parameter: str) -> Column:
        if name not in self.columns:
            raise Invalid(
                "unknown_column",
                f"{parameter} names the column {name!r}, which the file lacks. "
                f"Its columns are: {listing(self.columns, 30)}.",
            )
        return self.columns[name]

    def take(self, rows: NDArray[Any]) -> None:
        self.columns = {name: column.take(rows) for name, column in self.columns.items()}
        self.headers = {name: column.take(rows) for name, column in self.headers.items()}
        self.units = self.units and self.units.take(rows)
        self.lines = self.lines[rows]

    def keep(self, rows: Mask, reason: str) -> None:
        if not rows.all():
            self.reading.rows_left_out[reason] = self.reading.rows_left_out.get(reason, 0) + int((~rows).sum())
            self.take(rows)

    def drop(self, name: str) -> None:
        del self.columns[name]
        self.measures = [measure for measure in self.measures if measure != name]
        self.reading.columns_left_out.append(name)

    def rename(self, new_names: dict[str, str]) -> None:
        renamed = {new_names.get(name, name): column for name, column in self.columns.items()}
        if len(renamed) < len(self.columns):
            raise Invalid("duplicate_column", "Two columns would get one name. Rename the other too: rename=old:new.")
        self.columns, self.measures = renamed, [new_names.get(name, name) for name in self.measures]
        self.headers = {new_names.get(name, name): column for name, column in self.headers.items()}
        firsts = {new: old for old, new in self.reading.renamed.items()}
        every = self.reading.renamed | {firsts.get(old, old): new for old, new in new_names.items()}
        self.reading.renamed = {old: new for old, new in every.items() if old != new}

    def decide(self, code: str, message: str, *, warn: bool = False) -> None:
        """`warn` is for a decision that the file does not prove."""
        self.reading.decisions.append(Notice(code=code, message=message))
        self.warnings += self.reading.decisions[-1:] if warn else []

    def faults(self, name: str, rows: Mask, message: str) -> list[Fault]:
        return [
            Fault(
                row=int(self.lines[row]),
                column=self.headers[name][row] if name in self.headers else name,
                value=self.columns[name][row][:200],
                message=message,
            )
            for row in np.flatnonzero(rows)[:MAX_FAULTS].tolist()
        ]


@dataclass(frozen=True)
class Cells:
    """Rows of any length, as columns."""

    columns: list[Column]
    lines: NDArray[np.int64]
    lengths: NDArray[np.int64]

    @classmethod
    def of(cls, rows: Iterator[Row], limits: Limits) -> Self:
        seen: list[dict[str, int]] = []
        pieces: list[list[NDArray[np.int32]]] = []
        places, count = [np.zeros((0, 2), dtype=np.int64)], 0
        while batch := list(islice(rows, 1 + min(count, CELLS_AT_ONCE // max(len(seen), 1)))):
            places.append(np.array([(line, len(cells)) for line, cells in batch]))
            width = max(len(seen), int(places[-1][:, 1].max()))
            limits.check(rows=count + len(batch), columns=width)
            while len(seen) < width:
                seen.append({"": 0})
                pieces.append([np.zeros(count, dtype=np.int32)])
            by_column = zip_longest(*(cells for _, cells in batch), fillvalue="")
            for known, parts, cells in zip_longest(seen, pieces, by_column):
                codes, distinct = pd.factorize(texts(cells or [""] * len(batch)))
                parts.append(np.array([known.setdefault(cleaned(t), len(known)) for t in distinct], np.int32)[codes])
            count += len(batch)
        columns = [
            Column(texts(known), np.concatenate(parts)).take(slice(None))
            for known, parts in zip(seen, pieces, strict=True)
        ]
        return cls(columns, *np.concatenate(places).T)

    def row(self, position: int) -> list[str]:
        return [column[position] for column in self.columns]


def build_grid(header: Sequence[str], columns: Sequence[Column], lines: NDArray[np.int64], reading: Reading) -> Grid:
    names = [" ".join(cleaned(name).split()) or f"column_{position}" for position, name in enumerate(header, 1)]
    if any("\x00" in text for text in names) or any("\x00" in "".join(column.distinct) for column in columns):
        raise Invalid("invalid_cells", "A cell holds a NUL character. Remove it.")
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise Invalid(
            "duplicate_column",
            f"The header repeats {listing(repeated)}. Give each column one name, or choose cells as in range=A1:F99.",
        )
    if not len(lines) or not names:
        raise no_rows()
    reading.rows_read = len(lines)
    return Grid(dict(zip(names, columns, strict=True)), lines, reading)


def no_rows() -> Invalid:
    return Invalid(
        "no_rows",
        "The upload has a header but no rows. With curl, write --data-binary @FILE: without the @ it sends the "
        "name, and -d drops line ends.",
    )
