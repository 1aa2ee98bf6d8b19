"""Grids from PC-Axis files, in their default language."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Self

import numpy as np

from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.files.formats.cubes import Dimension, cube_grid
from cohortcast.files.grid import Grid
from cohortcast.files.limits import Limits
from cohortcast_schemas import Reading

OPENING = re.compile(r'[A-Z][A-Z0-9-]+(?:\[[\w-]+\])?\s*=\s*(?:"|[0-9]+\s*;|(?:YES|NO)\s*;)')
USUAL_KEYWORD = re.compile(
    r'(?:^|;)\s*+(?:CHARSET|AXIS-VERSION|CODEPAGE|LANGUAGE|CREATION-DATE|DECIMALS|MATRIX|SUBJECT-\w+|STUB)\s*=\s*["0-9]'
)
STATEMENT = re.compile(r'\s*+((?:"[^"]*+"|[^=;"])++)=((?:"[^"]*+"|[^;"])*+);')
DATA = re.compile(r"\s*DATA\s*=")
TEXT = r'(?:"[^"]*+"\s*+)++'  # a long one continues on the next line, in quotes of its own
NIL = "-"


def is_pc_axis(start: str) -> bool:
    """The keywords may come in any order."""
    return bool(OPENING.match(start) and USUAL_KEYWORD.search(start))


@dataclass(frozen=True)
class Keywords:
    """By keyword and what stands in its brackets. Another language's, such as `STUB[sv]`, are never asked for."""

    statements: dict[tuple[str, ...], str]
    data: str

    @classmethod
    def of(cls, text: str) -> Self:
        statements, at = {}, 0
        while not (data := DATA.match(text, at)) and (statement := STATEMENT.match(text, at)):
            keyword, _, subject = statement[1].partition("(")
            statements[keyword.strip(), *_texts(subject)], at = statement[2].strip(), statement.end()
        return cls(statements, text[data.end() :].rstrip("\x1a") if data else "")

    def raw(self, *key: str) -> str:
        return self.statements.get(key, "")

    def listed(self, *key: str) -> list[str]:
        return _texts(self.raw(*key))


def _texts(source: str) -> list[str]:
    return ["".join(part.split('"')[1::2]) for part in re.findall(TEXT, source)]


def pc_axis_grid(text: str, encoding: str, limits: Limits) -> Grid:
    keywords = Keywords.of(text)
    stub, heading = ([_dimension(name, keywords) for name in keywords.listed(side)] for side in ("STUB", "HEADING"))
    dimensions = stub + heading
    if not dimensions or not all(dimension.labels for dimension in dimensions):
        raise _damaged("lacks its STUB and HEADING, or the VALUES of a variable")
    size = math.prod(len(dimension.labels) for dimension in dimensions)
    limits.check(rows=size, columns=len(dimensions) + 1)
    if any(keywords.raw("KEYS", dimension.name) for dimension in stub):
        cells, unlisted = _keyed_cells(keywords, stub, size)
    else:
        cells, unlisted = keywords.data.translate(str.maketrans('";,', "   ")).split(maxsplit=size), 0
    if len(cells) != size:
        raise _damaged(
            f"has variables ({listing(d.name for d in dimensions)}) that call for {size:,} values, and its DATA has "
            + ("more" if len(cells) > size else f"{len(cells):,}")
        )
    # With contents of their own units, the table's UNITS is only that of the first.
    units = [] if any(any(dimension.units) for dimension in dimensions) else keywords.listed("UNITS")
    titles = [*keywords.listed("CONTENTS"), *(keywords.listed("TITLE") or keywords.listed("DESCRIPTION"))]
    titles += [f"Units: {unit}" for unit in units]
    reading = Reading(format="px", encoding=encoding, titles=[title[:300] for title in titles])
    grid = cube_grid(dimensions, np.arange(size), ("0" if cell == NIL else cell for cell in cells), reading, limits)
    if nils := cells.count(NIL):
        message = f"In PC-Axis a dash means exactly nil, so it was read as 0 in {counted(nils, 'cell')}."
        grid.decide("nil_marks", message, warn=True)
    if unlisted:
        message = f"With KEYS, PC-Axis omits rows of zeros, so 0 was read for {counted(unlisted, 'unlisted row')}."
        grid.decide("nil_marks", message, warn=True)
    if keywords.data[-1:].isdigit():
        message = f"The file ends in {cells[-1][:40]} with no semicolon. Check that this figure was not cut short."
        grid.decide("unfinished_file", message, warn=True)
    if any(key[0] in ("ATTRIBUTES", "DATANOTECELL", "CELLNOTEX") for key in keywords.statements):
        grid.decide("publisher_flags", "Notes on single cells were set aside. See the publisher's notes.", warn=True)
    return grid


def _dimension(name: str, keywords: Keywords) -> Dimension:
    labels, codes = keywords.listed("VALUES", name) or _periods(name, keywords), keywords.listed("CODES", name)
    codes = codes if len(codes) == len(labels) else []
    role = "time" if keywords.raw("TIMEVAL", name) else "geo" if keywords.raw("MAP", name) else None
    role = "metric" if [name] == keywords.listed("CONTVARIABLE") else role
    usual = keywords.listed("UNITS")
    units = ["".join(keywords.listed("UNITS", label) or usual) for label in labels] if role == "metric" else []

    positions = {text: at for texts in (labels, codes) for at, text in enumerate(texts)}
    parts: dict[int, list[int]] = defaultdict(list)
    for whole, part in re.findall(r'"([^"]*)"\s*:\s*"([^"]*)"', keywords.raw("HIERARCHIES", name)):
        if whole in positions and part in positions:
            parts[positions[whole]].append(positions[part])
    # The value that stands for the variable when it is left out of a table is its total.
    for whole in keywords.listed("ELIMINATION", name):
        if whole in positions and role not in ("time", "metric"):
            parts.setdefault(positions[whole], [])
    return Dimension(name, labels, codes or None, role, units, parts)


def _periods(name: str, keywords: Keywords) -> list[str]:
    """TIMEVAL may stand in for VALUES, as a list or as its two ends."""
    if ends := re.search(r'A1\s*,\s*"([0-9]{4})"?\s*-\s*"?([0-9]{4})"', keywords.raw("TIMEVAL", name)):
        return [str(year) for year in range(int(ends[1]), int(ends[2]) + 1)]
    return keywords.listed("TIMEVAL", name)


def _keyed_cells(keywords: Keywords, stub: Sequence[Dimension], size: int) -> tuple[list[str], int]:
    """Each row starts with its stub's values or codes. Returns all cells, and how many rows were not listed."""
    if not keywords.data.rstrip().endswith(";"):
        raise _damaged("ends before its last semicolon, so rows may be lost")
    positions = []
    for dimension in stub:
        by_codes = keywords.raw("KEYS", dimension.name).strip('"') == "CODES"
        texts = (dimension.codes or ()) if by_codes else dimension.labels
        positions.append({text: at for at, text in enumerate(texts)})
    rows = math.prod(len(dimension.labels) for dimension in stub)
    cells, width, seen = ["0"] * size, size // rows, set()
    tokens = (found[0] for found in re.finditer(r'"[^"]*"|[^\s,;"]+', keywords.data))
    while record := list(islice(tokens, len(stub) + width)):
        keys, figures, row = record[: len(stub)], record[len(stub) :], 0
        are_known = all(key[0] == '"' and key[1:-1] in known for key, known in zip(keys, positions, strict=False))
        if len(figures) < width or not are_known:
            raise _damaged(f"has a row, {listing(record)}, that does not fit its variables")
        for key, known, dimension in zip(keys, positions, stub, strict=True):
            row = row * len(dimension.labels) + known[key[1:-1]]
        if row in seen:
            raise _damaged(f"lists the row {listing(keys)} twice")
        seen.add(row)
        cells[row * width : (row + 1) * width] = [figure.strip('"') for figure in figures]
    return cells, rows - len(seen)


def _damaged(fault: str) -> Invalid:
    return Invalid("damaged_file", f"The PC-Axis file {fault}. Download it again.")
