"""Gather rows of cells, as a text or a sheet gives them, into columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import Self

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
        builders: list[_ColumnBuilder] = []
        lines = [np.zeros(0, dtype=np.int64)]
        lengths = [np.zeros(0, dtype=np.int64)]
        row_count = 0
        while batch := list(islice(rows, _batch_size(row_count, len(builders)))):
            batch_cells = [cells for _, cells in batch]
            lines.append(np.array([line for line, _ in batch]))
            lengths.append(np.array(list(map(len, batch_cells))))

            width = max(len(builders), int(lengths[-1].max()))
            limits.check(rows=row_count + len(batch), columns=width)
            while len(builders) < width:
                builders.append(_ColumnBuilder(empty_rows=row_count))
            _add_batch(builders, batch_cells)
            row_count += len(batch)
        return cls(
            columns=[builder.column() for builder in builders],
            lines=np.concatenate(lines),
            lengths=np.concatenate(lengths),
        )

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


class _ColumnBuilder:
    """Collects one column, a batch at a time."""

    def __init__(self, empty_rows: int) -> None:
        self.code_by_text = {"": 0}
        self.batches = [np.zeros(empty_rows, dtype=np.int32)]

    def add(self, cells: Sequence[str]) -> None:
        """Add cells, cleaning each distinct text among them only once."""
        codes_in_batch, distinct = pd.factorize(texts(cells))
        known = self.code_by_text
        codes = np.array([known.setdefault(cleaned(text), len(known)) for text in distinct], dtype=np.int32)
        self.batches.append(codes[codes_in_batch])

    def column(self) -> Column:
        """Give all that was added."""
        return Column(texts(self.code_by_text), np.concatenate(self.batches)).compacted()


def _batch_size(rows_so_far: int, width: int) -> int:
    """Let the batches double from a single row, so that the width is known before much is held."""
    return 1 + min(rows_so_far, CELLS_AT_ONCE // max(width, 1))


def _add_batch(builders: Sequence[_ColumnBuilder], rows: Sequence[Sequence[str]]) -> None:
    columns = zip_longest(*rows, fillvalue="")
    empty_column = ("",) * len(rows)
    for builder in builders:
        builder.add(next(columns, empty_column))
