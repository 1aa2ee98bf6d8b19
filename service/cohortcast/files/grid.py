"""Hold an upload as a grid of text cells, with a record of what each step of reading did to it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cohortcast.core.errors import MAX_FAULTS, Invalid, listing
from cohortcast.core.notices import notice
from cohortcast.files.columns import Column, Mask, cleaned
from cohortcast_schemas import Fault, Notice, Reading

# A column with no header is named for its position.
UNNAMED_PREFIX = "column_"
UNNAMED_FIRST = f"{UNNAMED_PREFIX}1"
# The column that takes the headings which stood over groups of rows.
SECTION = "section"

MOST_CHOICES = 30  # Chosen: a refusal lists enough columns or sheets to choose from, and stays readable
LONGEST_FAULT_VALUE = 200  # Chosen: enough to recognise a cell or a line
LONGEST_TITLE = 300  # Chosen: titles are stored with the series, so they are kept short
MOST_TITLES = 10  # Chosen: as above


@dataclass
class Grid:
    """Named columns of text, all of one length. The steps of reading change a grid in place."""

    columns: dict[str, Column]
    lines: NDArray[np.int64]  # (rows,): where each row stood in the upload
    reading: Reading
    warnings: list[Notice] = field(default_factory=list)

    # What some formats state besides their cells.
    has_uneven_rows: bool = False  # some JSON rows lack fields that others have
    units: Column | None = None  # each row's, where the format states them apart from the columns
    declared_totals: dict[str, list[str]] = field(default_factory=dict)  # by column
    decimal: str | None = None  # the decimal mark, where the format fixes it

    # What earlier steps leave for later ones.
    measures: list[str] = field(default_factory=list)  # the value columns, where the layout leaves no doubt
    not_values: list[str] = field(default_factory=list)  # columns of codes, whose cells may look like figures
    place_parts: list[str] = field(default_factory=list)  # the columns that were joined into the place's code
    repeated_headers: dict[str, str] = field(default_factory=dict)  # by column: its header, which an earlier one has
    cell_headers: dict[str, Column] = field(default_factory=dict)  # of a stacked column: each cell's header in the file
    labels_across: dict[str, dict[str, str]] = field(default_factory=dict)  # by key: the header of each label

    @property
    def row_count(self) -> int:
        """Count the rows."""
        return len(self.lines)

    def column(self, name: str, parameter: str) -> Column:
        """Give the column that a parameter names, or refuse the parameter."""
        if name not in self.columns:
            raise Invalid(
                "unknown_column",
                f"{parameter} names the column {name!r}, which the file lacks. Its columns are: {self.list_columns()}.",
            )
        return self.columns[name]

    def list_columns(self) -> str:
        """List the columns' names, for a message."""
        return listing(self.columns, MOST_CHOICES)

    def current_name(self, name: str) -> str:
        """Give a column's present name, since a parameter may also use the one that it had in the file."""
        if name in self.columns:
            return name
        return self.reading.renamed.get(name, name)

    def names_in_file(self) -> dict[str, str]:
        """Map the present name of each renamed column to the one that it had in the file."""
        return {new: old for old, new in self.reading.renamed.items()}

    def name_for_parameters(self, name: str) -> str:
        """Give the name by which a remedy calls a column: the file's own, unless another column has that now."""
        if name == "place" and self.columns.get("name") is self.columns[name]:
            name = "name"  # the names serve as codes only for as long as rows need them to
        in_file = self.names_in_file().get(name, name)
        return name if in_file in self.columns else in_file

    def respell(self, name: str, changes: Mapping[str, str]) -> None:
        """Replace some of a column's texts."""
        if changes:
            self.columns[name] = self.columns[name].mapped(lambda text: changes.get(text, text))

    def take(self, rows: NDArray[Any]) -> None:
        """Keep the rows at these positions, or under this mask."""
        self.columns = {name: column.take(rows) for name, column in self.columns.items()}
        self.cell_headers = {name: column.take(rows) for name, column in self.cell_headers.items()}
        if self.units is not None:
            self.units = self.units.take(rows)
        self.lines = self.lines[rows]

    def keep(self, rows: Mask, reason: str) -> None:
        """Keep the rows under a mask, and record how many were left out for this reason."""
        if rows.all():
            return
        left_out = self.reading.rows_left_out
        left_out[reason] = left_out.get(reason, 0) + int((~rows).sum())
        self.take(rows)

    def drop(self, name: str) -> None:
        """Leave a column out, and record that."""
        del self.columns[name]
        self.measures = [measure for measure in self.measures if measure != name]
        self.reading.columns_left_out.append(name)

    def rename(self, new_names: Mapping[str, str]) -> None:
        """Rename columns, and record each new name under the one that the column had in the file."""
        columns = {new_names.get(name, name): column for name, column in self.columns.items()}
        if len(columns) < len(self.columns):
            raise Invalid("duplicate_column", "Two columns would get one name. Rename the other too: rename=old:new.")
        self.columns = columns
        self.measures = [new_names.get(name, name) for name in self.measures]
        self.not_values = [new_names.get(name, name) for name in self.not_values]
        self.cell_headers = {new_names.get(name, name): column for name, column in self.cell_headers.items()}
        spellings = self.reading.spellings
        for old in spellings.keys() & new_names.keys() - {"sex", "age"}:
            spellings[new_names[old]] = spellings.get(new_names[old], {}) | spellings.pop(old)

        in_file = self.names_in_file()
        renamed = self.reading.renamed | {in_file.get(old, old): new for old, new in new_names.items()}
        self.reading.renamed = {old: new for old, new in renamed.items() if old != new}

    def decide(self, code: str, message: str, *, warn: bool = False) -> None:
        """Record what was detected rather than stated. `warn` is for a decision that the file does not prove."""
        decision = notice(code, message)
        self.reading.decisions.append(decision)
        if warn:
            self.warnings.append(decision)

    def faults(self, name: str, rows: Mask, message: str) -> list[Fault]:
        """Point to the first few cells of a column under a mask, by their line and header in the file."""
        headers = self.cell_headers.get(name)
        return [
            Fault(
                row=int(self.lines[row]),
                column=name if headers is None else headers[row],
                value=self.columns[name][row][:LONGEST_FAULT_VALUE],
                message=message,
            )
            for row in np.flatnonzero(rows)[:MAX_FAULTS].tolist()
        ]


def build_grid(header: Sequence[str], columns: Sequence[Column], lines: NDArray[np.int64], reading: Reading) -> Grid:
    """Name the columns by their header, and refuse what can be no table."""
    names = [_column_name(cell, position) for position, cell in enumerate(header, 1)]
    if _has_nul(names) or any(_has_nul(column.distinct.tolist()) for column in columns):
        raise Invalid("invalid_cells", "A cell holds a NUL character. Remove it.")
    if not len(lines) or not names:
        raise no_rows()
    reading.rows_read = len(lines)

    grid = Grid(columns={}, lines=lines, reading=reading)
    for position, (header_name, column) in enumerate(zip(names, columns, strict=True), 1):
        name = header_name
        if name in grid.columns:
            # It goes by its position, so that a parameter can name it.
            name = f"{UNNAMED_PREFIX}{position}"
            while name in names:
                name += "_"
            grid.repeated_headers[name] = header_name
        grid.columns[name] = column
    return grid


def _column_name(header: str, position: int) -> str:
    single_spaced = " ".join(cleaned(header).split())
    return single_spaced or f"{UNNAMED_PREFIX}{position}"


def _has_nul(cells: Sequence[str]) -> bool:
    return "\x00" in "".join(cells)


def no_rows() -> Invalid:
    """Make the refusal of an upload with no rows, which is most often a slip in calling curl."""
    return Invalid(
        "no_rows",
        "The upload has a header but no rows. With curl, write --data-binary @FILE: without the @ it sends the "
        "name, and -d drops line ends.",
    )
