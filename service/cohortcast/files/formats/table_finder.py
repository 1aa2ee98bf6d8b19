"""Find the table in rows of cells: set titles, notes and headings apart from the data."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Self

import numpy as np

from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.files.formats.headers import HEAD_ROWS, NOTE, Header, count_filled, find_header, is_figure
from cohortcast.files.formats.row_names import has_row_names, settle_row_names
from cohortcast.files.formats.sheet_errors import column_number
from cohortcast.files.grid import Cells, Column, Grid, Mask, Row, build_grid, cleaned, no_rows
from cohortcast.files.limits import Limits
from cohortcast.files.meaning.numbers import SHEET_ERROR, is_missing
from cohortcast.files.meaning.vocabulary import standard_name, year_in_header
from cohortcast_schemas import Fault, Reading
from cohortcast_schemas.series import ReadingOptions

SECTION = "section"
CELL_RANGE = re.compile(r"([A-Z]{0,3})([0-9]{1,9}):([A-Z]{0,3})([0-9]{0,9})")
MOST_ODD_ROWS = 50_000


def time_names(options: ReadingOptions) -> set[str]:
    return {pair.rpartition(":")[0] for pair in options.rename if pair.endswith(":year")} | {options.time or ""}


def within(rows: Iterator[Row], cell_range: str | None) -> Iterator[Row]:
    if cell_range is None:
        return rows
    if not (found := CELL_RANGE.fullmatch(cell_range.upper().replace("$", ""))):
        raise Invalid("invalid_parameter", "`range` runs from the header to the last cell, as in range=A4:K90 or 4:90.")
    left, right = (column_number(letters) for letters in (found[1], found[3]))
    top, bottom = int(found[2]), int(found[4] or 10**10)
    return ((line, cells[max(left - 1, 0) : right or None]) for line, cells in rows if top <= line <= bottom)


def _column_letters(number: int) -> str:
    return _column_letters((number - 1) // 26) + chr(65 + (number - 1) % 26) if number else ""


@dataclass(frozen=True)
class Found:
    """A sheet or a text, split at its header."""

    head: list[Row]
    header: Header | None
    body: Cells

    @classmethod
    def of(cls, rows: Iterator[Row], options: ReadingOptions, limits: Limits) -> Self:
        rows, head = within(rows, options.range), []
        for row in islice(rows, HEAD_ROWS):
            limits.check(columns=len(row[1]))
            head.append(row)
        header = find_header(head, time_names(options))
        return cls(head, header, Cells.of(chain(head[header.end :], rows) if header else iter(()), limits))

    def grid(self, reading: Reading) -> Grid:
        if self.header is None:
            raise self._no_table()
        header, body = self.header, self.body
        reading.header_row = self.head[header.start][0]
        titles = (" ".join(filter(None, map(cleaned, cells))) for _, cells in self.head[: header.start])
        reading.titles = [title[:300] for title in titles if title][:10]
        filled = sum((column.filled for column in body.columns), np.zeros(len(body.lines), dtype=np.int64))
        notes = _closing_notes(body, filled, header.names)
        repeats = _repeats(body, header.names)
        lone = _lone_texts(body, (filled == 1) & ~notes)
        notes |= _remarks(body, ~notes & (filled > 0))
        if len(units := np.flatnonzero(filled)[:1]) and not (lone | repeats)[units] and self._holds_units(units[0]):
            notes[units] = True
            reading.titles.append(" ".join(filter(None, body.row(units[0])))[:300])
        lone &= ~notes
        data = (filled > 0) & ~(notes | repeats | lone)
        if not data.any():
            raise no_rows()
        self._refuse_further_tables(data & (filled > 1), reading)
        # Headings stand over their rows, so the first comes before any data.
        headings = lone if lone[: data.argmax()].any() else np.zeros_like(lone)
        shifted = bool(reading.separator) and has_row_names(header.names, body, data)
        names = ["", *header.names] if shifted else header.names
        if reading.separator:
            _refuse_ragged(body, data | (lone & ~headings), names, reading.separator)

        names, columns = _columns(names, body, data | lone)
        if len(set(body.columns[0].codes[headings])) > 1 and SECTION not in names:
            over = np.maximum.accumulate(np.where(headings, np.arange(len(lone)), 0))
            names, columns = [*names, SECTION], [*columns, body.columns[0].take(over)]
        if reading.separator:
            names, columns = list(map(_unescaped, names)), [column.mapped(_unescaped) for column in columns]
        grid = build_grid(names, columns, body.lines, reading)
        reasons = np.select([filled == 0, notes, repeats, headings], ["empty", "notes", "headers", "headings"], "")
        for reason in ("empty", "notes", "headers", "headings"):
            grid.keep(reasons != reason, reason)
            reasons = reasons[reasons != reason]
        if notes.any():
            first = " ".join(filter(None, body.row(int(notes.argmax()))))[:80]
            grid.decide("notes", f"Rows {listing(body.lines[notes])} were left out as notes. The first: {first!r}.")
        if shifted:
            settle_row_names(grid)
        return grid

    def _holds_units(self, row: int) -> bool:
        """Under a header that names the year, a row without one is no data."""
        assert self.header is not None
        years = [
            cell
            for name, cell in zip(self.header.names, self.body.row(row), strict=False)
            if standard_name(name) == "year"
        ]
        return bool(years) and not any(map(is_figure, self.body.row(row)))

    def _no_table(self) -> Invalid:
        rows = [cells for _, cells in self.head if any(map(cleaned, cells))]
        if len(rows) < 2:
            return no_rows()
        return Invalid(
            "no_table",
            "No table was found: it needs a header row that names the columns, with years and figures under it. "
            f"Add one, or point to it as in range=A4:K90. The first row is: {listing(rows[0])}.",
        )

    def _refuse_further_tables(self, data: Mask, reading: Reading) -> None:
        """With years across, another row of years after a break begins another table."""
        assert self.header is not None
        if sum(bool(year_in_header(name)) for name in self.header.names) < 2:
            return
        after_break = data & ~np.append(True, data[:-1]) & (data.cumsum() > 1)
        first = self.body.columns[0]
        like_header = first.rows_with(np.isin(first.distinct, ["", self.header.names[0]]))
        starts = [reading.header_row or 1]
        for row in np.flatnonzero(after_break | (data & like_header))[:MOST_ODD_ROWS].tolist():
            years = [found[0].year for cell in self.body.row(row)[1:] if (found := year_in_header(cell))]
            is_even = len(years) > 1 and set(np.abs(np.diff(years))) in ({1}, {5}, {10})
            all_years = len(years) >= max(count_filled(self.body.row(row)[1:]) - 1, 1)
            if all_years and (
                first[row] == self.header.names[0] != "" or (is_even and len(years) + like_header[row] > 2)
            ):
                starts.append(int(self.body.lines[row]))
        if len(starts) > 1:
            lines, right = self.body.lines[data], _column_letters(len(self.body.columns))
            ends = [lines[lines < start].max() for start in [*starts[1:], lines[-1] + 1]]
            choices = listing(f"range=A{start}:{right}{end}" for start, end in zip(starts, ends, strict=True))
            raise Invalid(
                "several_tables", f"{counted(len(starts), 'table')} stand one above another. Choose one: {choices}."
            )


def _unescaped(text: str) -> str:
    """Without the marks that make a spreadsheet take a CSV cell as text."""
    if text[:1] == "'" and text.lstrip("'").startswith(("=", "+", "-", "@")):
        return text[1:]
    return text[2:-1] if text[:2] == '="' and text[-1] == '"' and text.count('"') == 2 else text


def _closing_notes(body: Cells, filled: np.ndarray, header: Sequence[str]) -> Mask:
    """Rows at the end with no figures. One that may be mistyped data is kept, to be refused."""
    notes = np.zeros(len(filled), dtype=bool)
    for row in np.flatnonzero(filled)[::-1][:MOST_ODD_ROWS].tolist():
        cells = [cell for cell in body.row(row) if cell]
        has_figures = any(is_figure(cell) or is_missing(cell) or SHEET_ERROR.fullmatch(cell) for cell in cells)
        is_sparse = len(cells) <= max(2, count_filled(header) / 2) or body.lengths[row] > len(header)
        is_footnote = (
            len(cells) == 2
            and len(cells[0]) < 3
            and (cells[1].count(" ") > 2 or (cells[1].replace(" ", "").isalpha() and len(cells[1]) > 5))
        )
        other_separator = (
            len(cells) == 1 and len(re.split(r"[,;|\t]", cells[0])) == len(header) and cells[0][-1].isdigit()
        )
        if not (NOTE.match(cells[0]) or is_footnote or (is_sparse and not has_figures and not other_separator)):
            break
        notes[row] = True
    return notes


def _remarks(body: Cells, rows: Mask) -> Mask:
    """Comments and sources between the rows of data."""
    remarks = rows & body.columns[0].rows_with([bool(NOTE.match(text)) for text in body.columns[0].distinct])
    for row in np.flatnonzero(remarks)[:MOST_ODD_ROWS].tolist():
        remarks[row] = sum(map(is_figure, body.row(row))) < min(2, len(body.columns) - 1)
    return remarks


def _repeats(body: Cells, header: Sequence[str]) -> Mask:
    same = np.ones(len(body.lines), dtype=bool)
    for column, name in zip(body.columns, header, strict=False):
        same &= column.rows_with(column.distinct == name)
    return same


def _lone_texts(body: Cells, rows: Mask) -> Mask:
    first = body.columns[0]
    rows = rows & first.filled
    rows[rows] = [not is_figure(text) for text in first.distinct[first.codes[rows]]]
    return rows


def _refuse_ragged(body: Cells, rows: Mask, header: Sequence[str], separator: str) -> None:
    named = max(position for position, name in enumerate(header, 1) if name)
    ragged = body.lengths < named
    for column in body.columns[len(header) :]:
        ragged |= column.filled
    if (ragged & rows).any():
        row = int((ragged & rows).argmax())
        line, problem = int(body.lines[row]), f"has {body.lengths[row]} cells where the header has {len(header)}"
        raise Invalid(
            "ragged_row",
            f"Line {line} {problem}. Put quotes around text that holds {separator!r}, or keep to the table's "
            "lines, as in range=4:90.",
            [Fault(row=line, value=separator.join(body.row(row))[:200], message=problem)],
        )


def _columns(header: Sequence[str], body: Cells, rows: Mask) -> tuple[list[str], list[Column]]:
    """Without those that hold nothing, unless a standard name stands over them."""
    names, columns = [], []
    for position in range(max(len(header), len(body.columns))):
        name = header[position] if position < len(header) else ""
        if position < len(body.columns) and (name or body.columns[position].filled[rows].any()):
            names.append(name)
            columns.append(body.columns[position])
        elif name and (name in ("name", "parent") or standard_name(name)):
            names.append(name)
            columns.append(Column.constant("", len(rows)))
    return names, columns
