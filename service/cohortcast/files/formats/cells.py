"""Gather rows of cells, as a text or a sheet gives them, into columns."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cohortcast.core.tidy import texts
from cohortcast.files.columns import Column, cleaned
from cohortcast.files.limits import Limits

CELLS_AT_ONCE = 250_000  # Chosen: bounds the memory that is spent on Python strings

# A row's line in the file, and its cells. This is a plain pair, since millions of them are made.
Row = tuple[int, Sequence[str]]


@dataclass(frozen=True)
class Cells:
    """Rows of any length, held as columns of cleaned text. A short row has empty cells at its end."""

    columns: list[Column]
    lines: NDArray[np.int64]  # (rows,): where each stood in the file
    lengths: NDArray[np.int64]  # (rows,): how many cells each had there

    @classmethod
    def of(cls, rows: Iterator[Row], limits: Limits) -> Self:
        """Read the rows a batch at a time, and refuse them as soon as they are over a limit."""
        return cls.joined(batches(rows, limits), limits)

    @classmethod
    def joined(cls, parts: Iterable["Cells"], limits: Limits) -> Self:
        """Set parts one under another, and refuse them as soon as they are over a limit."""
        builders: list[_ColumnBuilder] = []
        lines = [np.zeros(0, dtype=np.int64)]
        lengths = [np.zeros(0, dtype=np.int64)]
        row_count = 0
        for part in parts:
            limits.check(rows=row_count + len(part.lines), columns=max(len(builders), len(part.columns)))
            while len(builders) < len(part.columns):
                builders.append(_ColumnBuilder(empty_rows=row_count))
            empty_column = Column.constant("", len(part.lines))
            columns = iter(part.columns)
            for builder in builders:
                builder.add(next(columns, empty_column))
            lines.append(part.lines)
            lengths.append(part.lengths)
            row_count += len(part.lines)
        return cls(
            columns=[builder.column() for builder in builders],
            lines=np.concatenate(lines),
            lengths=np.concatenate(lengths),
        )

    def take(self, rows: NDArray[np.bool_]) -> Self:
        """Keep the rows under a mask, and the columns that one of them reaches."""
        lengths = self.lengths[rows]
        columns = [column.take(rows) for column in self.columns[: lengths.max(initial=0)]]
        return type(self)(columns=columns, lines=self.lines[rows], lengths=lengths)

    def row(self, position: int) -> list[str]:
        """Give the cells of one row."""
        return [column[position] for column in self.columns]

    def row_text(self, position: int) -> str:
        """Give one row as a line of text, such as a note."""
        return " ".join(cell for cell in self.row(position) if cell)

    def filled_counts(self) -> NDArray[np.int64]:
        """Count each row's cells that are not empty."""
        counts = np.zeros(len(self.lines), dtype=np.int64)
        for column in self.columns:
            counts += column.filled
        return counts


def batches(rows: Iterator[Row], limits: Limits) -> Iterator[Cells]:
    """Gather rows into parts for `Cells.joined`. The parts double from one row, so that few wide rows are held."""
    row_count = 0
    width = 0
    while batch := list(islice(rows, 1 + min(row_count, CELLS_AT_ONCE // max(width, 1)))):
        batch_cells = [cells for _, cells in batch]
        lengths = np.array(list(map(len, batch_cells)))
        row_count += len(batch)
        width = max(width, int(lengths.max()))
        limits.check(rows=row_count, columns=width)
        columns = [cleaned_column(*pd.factorize(texts(cells))) for cells in zip_longest(*batch_cells, fillvalue="")]
        yield Cells(columns=columns, lines=np.array([line for line, _ in batch]), lengths=lengths)


def cleaned_column(codes: NDArray[Any], distinct: Iterable[str]) -> Column:
    """Make a column of a part for `Cells.joined`, which merges the texts that cleaning has made the same."""
    return Column(texts(map(cleaned, distinct)), codes)


class _ColumnBuilder:
    """Collects one column, a part at a time."""

    def __init__(self, empty_rows: int) -> None:
        self.code_by_text = {"": 0}
        self.parts = [np.zeros(empty_rows, dtype=np.int32)]

    def add(self, part: Column) -> None:
        """Add a part's rows."""
        known = self.code_by_text
        codes = [known.setdefault(text, len(known)) for text in part.distinct.tolist()]
        narrowest = np.min_scalar_type(len(known))
        self.parts.append(np.array(codes, dtype=narrowest)[part.codes])

    def column(self) -> Column:
        """Give all that was added, and let go of it."""
        codes = np.concatenate(self.parts, dtype=np.int32)
        self.parts.clear()
        return Column(texts(self.code_by_text), codes).compacted()
