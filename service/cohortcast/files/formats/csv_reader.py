"""Split CSV into rows and cells, as Python's csv module does in strict mode, and go on past faulty quotes."""

import csv
import io
import re
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, TextIO

import numpy as np

from cohortcast.core.errors import Invalid
from cohortcast.files.formats.cell_ranges import CELL_RANGE
from cohortcast.files.formats.cells import Cells, Row, batches
from cohortcast.files.formats.csv_blocks import regular_cells
from cohortcast.files.formats.workbook_process import column_number
from cohortcast.files.limits import Limits
from cohortcast_schemas import Fault, Remedy

LONGEST_LINE = 2**21  # Chosen: about a hundred characters for each of the most columns that are allowed by default
BLOCK_LENGTH = 2**20  # Chosen: characters; a block with one odd line is read slowly, and a small one gains little
MOST_LINES_REREAD = 200_000  # Chosen: bounds the time spent on a text that is full of faulty quotes


@dataclass(frozen=True)
class Window:
    """The lines and columns that `range` keeps. Columns count from 0, and end before `right`."""

    top: int = 1
    bottom: int = sys.maxsize
    left: int = 0
    right: int = sys.maxsize

    @classmethod
    def of(cls, cell_range: str | None) -> Self:
        """Read the parameter. One that is no range keeps everything here, and is refused where it is applied."""
        sides = CELL_RANGE.fullmatch((cell_range or "").upper().replace("$", ""))
        if not sides:
            return cls()
        return cls(
            top=int(sides["top"]),
            bottom=int(sides["bottom"] or sys.maxsize),
            left=column_number(sides["left"] or "A") - 1,
            right=column_number(sides["right"]) if sides["right"] else sys.maxsize,
        )

    def cut(self, part: Cells) -> Cells:
        """Keep what lies within the window, of rows that are not above it."""
        if self == Window():
            return part
        lengths = np.maximum(np.minimum(part.lengths, self.right) - self.left, 0)
        return Cells(part.columns[self.left : self.right], part.lines, lengths).take(part.lines <= self.bottom)


class FaultyRow(NamedTuple):
    """A line on which a row with faulty quotes starts."""

    line: int
    cells: Sequence[str]  # those within the window; the last runs from the faulty cell to the end of the line
    cause: str

    def refusal(self, remedy: Remedy | None = None, advice: str = "") -> Invalid:
        """Make the refusal of the file for this row."""
        return Invalid(
            "malformed_csv",
            f"The row at line {self.line} is not valid CSV ({self.cause}). Check its quotation marks{advice}.",
            [Fault(row=self.line, message=self.cause)],
            remedies=[remedy] if remedy else [],
        )


class CsvReader:
    """Reads a text once, from its start to the window's last line.

    A row with faulty quotes is taken to end with its first line, so that it swallows no other. It is given like any
    row, and listed in `faults` if the fault lies within the window.
    """

    def __init__(self, stream: TextIO, delimiter: str, window: Window) -> None:
        self.delimiter = delimiter
        self.window = window
        self.faults: list[FaultyRow] = []
        self._stream = stream
        self._line = 1  # the number of the next
        self._waiting: deque[str] = deque()  # lines that were taken from the stream, and are still to be read
        self._lines_reread = 0

    def rows(self, *, waiting_only: bool = False) -> Iterator[Row]:
        """Give each row, whole, with the line on which it starts, since a quoted cell may span several."""
        taken: list[str] = []
        reader = self._strict_reader(taken)
        while self._line <= self.window.bottom and (self._waiting or not waiting_only):
            try:
                cells = next(reader)
            except StopIteration:
                return
            except csv.Error as error:
                cells = self._recover(taken, str(error))
                reader = self._strict_reader(taken)
            line = self._line
            self._line += len(taken)
            taken.clear()
            yield line, cells

    def first_rows(self, count: int) -> Iterator[Row]:
        """Give the first rows of the window, whole."""
        rows = (row for row in self.rows() if row[0] >= self.window.top)
        for _, row in zip(range(count), rows, strict=False):
            yield row

    def rest(self, limits: Limits) -> Iterator[Cells]:
        """Give the window's cells after its first rows, as parts for `Cells.joined`. Regular blocks are read fast."""
        while self._line <= self.window.bottom:
            if self._waiting:
                rows = self.rows(waiting_only=True)
                yield from batches(((line, self._within(cells)) for line, cells in rows), limits)
                continue
            block = self._stream.read(BLOCK_LENGTH) + self._stream.readline(LONGEST_LINE)
            if not block:
                return
            part = regular_cells(block, self.delimiter, self._line) if len(block) < LONGEST_LINE else None
            if part is None:
                self._waiting.extend(io.StringIO(block, newline=""))
            else:
                self._line += len(part.lines)
                yield self.window.cut(part)

    def _within(self, cells: Sequence[str]) -> Sequence[str]:
        return cells[self.window.left : self.window.right]

    def _strict_reader(self, taken: list[str]) -> Iterator[list[str]]:
        return csv.reader(self._lines(taken), delimiter=self.delimiter, skipinitialspace=True, strict=True)

    def _lines(self, taken: list[str]) -> Iterator[str]:
        """Give the coming lines, and add each to `taken`."""
        while line := (self._waiting.popleft() if self._waiting else self._stream.readline(LONGEST_LINE)):
            taken.append(checked_line(line))
            yield line

    def _recover(self, taken: list[str], cause: str) -> list[str]:
        """Give the cells of a faulty row's first line, and put its other lines back."""
        cells = _cells_up_to_fault(taken[0], self.delimiter)
        fault = FaultyRow(line=self._line, cells=self._within(cells), cause=cause)
        if self._line >= self.window.top and len(cells) <= self.window.right:
            self.faults.append(fault)
        self._lines_reread += len(taken)
        if self._lines_reread > MOST_LINES_REREAD:
            raise (self.faults[0] if self.faults else fault).refusal()
        self._waiting.extendleft(reversed(taken[1:]))
        del taken[1:]
        return cells


def checked_line(line: str) -> str:
    """Pass a line on, unless it is too long to be a row."""
    if len(line) >= LONGEST_LINE:
        raise Invalid("too_many_columns", f"A line has over {LONGEST_LINE:,} characters. Check the line ends.")
    return line


def _cells_up_to_fault(line: str, delimiter: str) -> list[str]:
    """Split a line as far as its cells are sound, and take all the rest for one cell."""
    sound_cell = re.compile(rf' *+(?:"(?P<quoted>(?:[^"]|"")*+)"|(?!")(?P<plain>[^{delimiter}]*+))[{delimiter}]')
    cells = []
    position = 0
    while cell := sound_cell.match(line, position):
        cells.append(cell["plain"] or (cell["quoted"] or "").replace('""', '"'))
        position = cell.end()
    rest = line[position:].strip().rstrip(delimiter)
    return [*cells, rest.removeprefix('"').removesuffix('"')]
