"""Read PC-Axis files, in their default language.

A file is a list of statements such as `VALUES("region")="North","South";`, and then its DATA. The variables in STUB
and then those in HEADING are the dimensions of a cube.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.files.formats.cubes import GEO, METRIC, TIME, Dimension, cube_grid, cube_size
from cohortcast.files.formats.text import Text
from cohortcast.files.grid import LONGEST_TITLE, Grid
from cohortcast.files.limits import Limits
from cohortcast_schemas import Reading

OPENING = re.compile(r'[A-Z][A-Z0-9-]+(?:\[[\w-]+\])?\s*=\s*(?:"|[0-9]+\s*;|(?:YES|NO)\s*;)')
USUAL_KEYWORD = re.compile(
    r'(?:^|;)\s*+(?:CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGE|CREATION-DATE|DECIMALS|MATRIX|SUBJECT-\w+|STUB)\s*=\s*["0-9]'
)
STATEMENT = re.compile(r'\s*+(?P<key>(?:"[^"]*+"|[^=;"])++)=(?P<content>(?:"[^"]*+"|[^;"])*+);')
DATA = re.compile(r"\s*DATA\s*=")
TEXT = re.compile(r'(?:"[^"]*+"\s*+)++')  # a long one continues on the next line, in quotes of its own
WITHIN_QUOTES = re.compile(r'"([^"]*)"')
WHOLE_AND_PART = re.compile(r'"([^"]*)"\s*:\s*"([^"]*)"')
RANGE_OF_YEARS = re.compile(r'A1\s*,\s*"(?P<first>[0-9]{4})"?\s*-\s*"?(?P<last>[0-9]{4})"')
DATA_TOKEN = re.compile(r'"[^"]*"|[^\s,;"]+')
PUNCTUATION_TO_SPACES = str.maketrans('";,', "   ")
NIL = "-"
NOTES_ON_CELLS = ("ATTRIBUTES", "DATANOTECELL", "CELLNOTEX")
USUAL_STATEMENTS = 2**22  # Chosen: characters; room for the names of some 100,000 places
LONGEST_QUOTED_FIGURE = 40  # Chosen: keeps a message readable


def is_pc_axis(start: str) -> bool:
    """Tell whether a text that starts so is PC-Axis, whose keywords may come in any order."""
    return bool(OPENING.match(start) and USUAL_KEYWORD.search(start))


@dataclass(frozen=True)
class _Statements:
    """A file's statements, and its DATA. Those in another language, such as `STUB[sv]`, are never asked for."""

    contents: dict[tuple[str, ...], str]  # by keyword, followed by the texts in its brackets
    data: str

    @classmethod
    def of(cls, text: str) -> Self:
        """Split a file into its statements. If it breaks off before DATA, the data is empty."""
        contents: dict[tuple[str, ...], str] = {}
        position = 0
        while True:
            if data := DATA.match(text, position):
                return cls(contents=contents, data=text[data.end() :].rstrip("\x1a"))
            statement = STATEMENT.match(text, position)
            if statement is None:
                return cls(contents=contents, data="")
            keyword, _, subject = statement["key"].partition("(")
            contents[(keyword.strip(), *_texts(subject))] = statement["content"].strip()
            position = statement.end()

    def raw(self, *key: str) -> str:
        """Give a statement's content as it is written, or an empty text if the file lacks it."""
        return self.contents.get(key, "")

    def listed(self, *key: str) -> list[str]:
        """Give the texts that a statement lists."""
        return _texts(self.raw(*key))


class _Data(NamedTuple):
    cells: list[str]  # all those of the cube, in order
    unlisted_rows: int = 0  # with KEYS, the rows that the file omits


def _texts(source: str) -> list[str]:
    return ["".join(WITHIN_QUOTES.findall(pieces)) for pieces in TEXT.findall(source)]


def pc_axis_grid(text: Text, limits: Limits) -> Grid:
    """Make a grid with a row for each cell of a PC-Axis file."""
    if text.source.size > USUAL_STATEMENTS:
        _check_size_from_start(text, limits)
    statements = _Statements.of(text.stream().read())
    stub = [_dimension(name, statements) for name in statements.listed("STUB")]
    heading = [_dimension(name, statements) for name in statements.listed("HEADING")]
    dimensions = stub + heading
    if not dimensions or not all(dimension.labels for dimension in dimensions):
        raise _damaged("lacks its STUB and HEADING, or the VALUES of a variable")
    size = cube_size(dimensions)
    limits.check(rows=size, columns=len(dimensions) + 1)

    if any(statements.raw("KEYS", dimension.name) for dimension in stub):
        data = _keyed_data(statements, stub, row_length=cube_size(heading))
    else:
        data = _plain_data(statements, dimensions)

    reading = Reading(format="px", encoding=text.encoding, titles=_titles(statements, dimensions))
    cells = ("0" if cell == NIL else cell for cell in data.cells)
    grid = cube_grid(dimensions, np.arange(size), cells, reading, limits)
    _report_doubts(grid, statements, data)
    return grid


def _check_size_from_start(text: Text, limits: Limits) -> None:
    """Refuse a cube that its first statements show to be too large, before its data is held."""
    statements = _Statements.of(text.stream().read(USUAL_STATEMENTS))
    dimensions = [_dimension(name, statements) for name in statements.listed("STUB") + statements.listed("HEADING")]
    limits.check(rows=cube_size(dimensions), columns=len(dimensions) + 1)


def _titles(statements: _Statements, dimensions: Sequence[Dimension]) -> list[str]:
    titles = statements.listed("CONTENTS")
    titles += statements.listed("TITLE") or statements.listed("DESCRIPTION")
    # With contents of their own units, the table's UNITS is only that of the first.
    if not any(any(dimension.units) for dimension in dimensions):
        titles += [f"Units: {unit}" for unit in statements.listed("UNITS")]
    return [title[:LONGEST_TITLE] for title in titles]


def _report_doubts(grid: Grid, statements: _Statements, data: _Data) -> None:
    nil_count = data.cells.count(NIL)
    if nil_count:
        message = f"In PC-Axis a dash means exactly nil, so it was read as 0 in {counted(nil_count, 'cell')}."
        grid.decide("nil_marks", message, warn=True)
    if data.unlisted_rows:
        rows = counted(data.unlisted_rows, "unlisted row")
        grid.decide("nil_marks", f"With KEYS, PC-Axis omits rows of zeros, so 0 was read for {rows}.", warn=True)
    if statements.data[-1:].isdigit():
        last = data.cells[-1][:LONGEST_QUOTED_FIGURE]
        message = f"The file ends in {last} with no semicolon. Check that this figure was not cut short."
        grid.decide("unfinished_file", message, warn=True)
    if any(keyword in NOTES_ON_CELLS for keyword, *_ in statements.contents):
        grid.decide("publisher_flags", "Notes on single cells were set aside. See the publisher's notes.", warn=True)


def _dimension(name: str, statements: _Statements) -> Dimension:
    labels = statements.listed("VALUES", name) or _periods(name, statements)
    codes = statements.listed("CODES", name)
    if len(codes) != len(labels):
        codes = []
    role = _role(name, statements)

    units = []
    if role == METRIC:
        of_table = statements.listed("UNITS")
        units = ["".join(statements.listed("UNITS", label) or of_table) for label in labels]

    # A category may be referred to by its label or by its code, and a code wins.
    positions = _positions(labels) | _positions(codes)
    parts = _hierarchy(statements.raw("HIERARCHIES", name), positions)
    if role not in (TIME, METRIC):
        # The value that stands for the variable when it is left out of a table is its total.
        for whole in statements.listed("ELIMINATION", name):
            if whole in positions:
                parts.setdefault(positions[whole], [])
    return Dimension(name=name, labels=labels, codes=codes or None, role=role, units=units, parts=parts)


def _role(name: str, statements: _Statements) -> str | None:
    if statements.listed("CONTVARIABLE") == [name]:
        return METRIC
    if statements.raw("TIMEVAL", name):
        return TIME
    if statements.raw("MAP", name):
        return GEO
    return None


def _periods(name: str, statements: _Statements) -> list[str]:
    """Read TIMEVAL, which may stand in for VALUES, as a list or as its two ends."""
    ends = RANGE_OF_YEARS.search(statements.raw("TIMEVAL", name))
    if ends:
        return [str(year) for year in range(int(ends["first"]), int(ends["last"]) + 1)]
    return statements.listed("TIMEVAL", name)


def _positions(texts: Sequence[str]) -> dict[str, int]:
    return {text: position for position, text in enumerate(texts)}


def _hierarchy(pairs: str, positions: Mapping[str, int]) -> dict[int, list[int]]:
    """Read HIERARCHIES, whose pairs are "whole":"part", into the parts of each whole."""
    parts: dict[int, list[int]] = {}
    for whole, part in WHOLE_AND_PART.findall(pairs):
        if whole in positions and part in positions:
            parts.setdefault(positions[whole], []).append(positions[part])
    return parts


def _plain_data(statements: _Statements, dimensions: Sequence[Dimension]) -> _Data:
    """Read DATA that lists every cell."""
    size = cube_size(dimensions)
    cells = statements.data.translate(PUNCTUATION_TO_SPACES).split(maxsplit=size)
    if len(cells) != size:
        names = listing(dimension.name for dimension in dimensions)
        found = "more" if len(cells) > size else f"{len(cells):,}"
        raise _damaged(f"has variables ({names}) that call for {size:,} values, and its DATA has {found}")
    return _Data(cells=cells)


def _keyed_data(statements: _Statements, stub: Sequence[Dimension], row_length: int) -> _Data:
    """Read DATA in which each row starts with its stub's values or codes, and rows of zeros are omitted."""
    if not statements.data.rstrip().endswith(";"):
        raise _damaged("ends before its last semicolon, so rows may be lost")
    key_positions = [_key_positions(statements, dimension) for dimension in stub]
    row_count = cube_size(stub)
    cells = ["0"] * (row_count * row_length)
    listed_rows = set()
    for record in _records(statements.data, len(stub) + row_length):
        keys = record[: len(stub)]
        figures = record[len(stub) :]
        row = _row_number(keys, stub, key_positions) if len(figures) == row_length else None
        if row is None:
            raise _damaged(f"has a row, {listing(record)}, that does not fit its variables")
        if row in listed_rows:
            raise _damaged(f"lists the row {listing(keys)} twice")
        listed_rows.add(row)
        start = row * row_length
        cells[start : start + row_length] = [figure.strip('"') for figure in figures]
    return _Data(cells=cells, unlisted_rows=row_count - len(listed_rows))


def _key_positions(statements: _Statements, dimension: Dimension) -> dict[str, int]:
    """Give each category's position, by the quoted code or value with which the rows name it."""
    by_codes = statements.raw("KEYS", dimension.name).strip('"') == "CODES"
    keys = dimension.codes if by_codes else dimension.labels
    return _positions([f'"{key}"' for key in keys or ()])


def _records(data: str, length: int) -> Iterator[list[str]]:
    """Split DATA into lists of this many tokens. The last may be shorter."""
    tokens = (token.group() for token in DATA_TOKEN.finditer(data))
    while record := list(islice(tokens, length)):
        yield record


def _row_number(
    keys: Sequence[str], stub: Sequence[Dimension], key_positions: Sequence[Mapping[str, int]]
) -> int | None:
    """Find the row of the cube that these keys name, or return None if one of them is unknown."""
    row = 0
    for key, dimension, positions in zip(keys, stub, key_positions, strict=True):
        if key not in positions:
            return None
        row = row * dimension.size + positions[key]
    return row


def _damaged(fault: str) -> Invalid:
    return Invalid("damaged_file", f"The PC-Axis file {fault}. Download it again.")
