"""Read numbers: missing marks, publishers' flags, and decimal and thousands marks."""

import math
import re
from collections.abc import Sequence

import numpy as np

from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.tidy import NEVER_NEGATIVE, Numbers
from cohortcast.files.grid import Column, Grid
from cohortcast_schemas import Fault, Notice

MISSING_MARKS = {"", ".", "..", "...", "\u2026", ":", "-", "\u2013", "\u2014", "na", "n/a", "nan", "null"}
MISSING_MARKS |= {"....", ".....", "......", "--", "#n/a", "n.a.", "n.d.", "(x)", "[x]", "[z]", "[c]", "none", "<na>"}
MISSING_MARKS |= {"......."}  # PC-Axis, for a sum of cells with different marks
SHEET_ERROR = re.compile(r"#(?:N/A|DIV/0!|[A-Z_]{3,20}[!?])")
SHEET_ERROR_MEANING = "a spreadsheet's error, or a formula that was saved without its result"
TYPED_FORMATS = ("json", "json-stat", "parquet", "px")
USUALLY_WHOLE = ("population", "births", "deaths", "count")
LARGEST, SMALLEST = 1e30, 1e-30  # squares and products of anything between stay finite
# Eurostat's flags. Other letters may be units ("12 k"), which must not be dropped.
FLAGGED = re.compile(r"(.*?\S)(?:\s+[bcdefnprsuz]{1,3}|\s*(?:\*+|[(\[][bcdefnprsuz]{1,3}[)\]]))")
GROUPING = " '\u2019"
LEADING_ZERO = re.compile(r"0[0-9]+")
WHOLE_PART = {
    ".": rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[,{GROUPING}][0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}}",
    ",": rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[.{GROUPING}][0-9]{{3}})+",
}
NUMBER = {
    mark: re.compile(rf"[-+\u2212]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?")
    for mark, whole in WHOLE_PART.items()
}
PLAIN = {mark: str.maketrans(mark + "\u2212", ".-", other + GROUPING) for mark, other in (".,", ",.")}
EITHER_MARK = re.compile(r"[-+\u2212]?[1-9][0-9]{0,2}([.,])[0-9]{3}")


def is_missing(text: str) -> bool:
    return _without_flag(text).lower() in MISSING_MARKS


def looks_numeric(text: str) -> bool:
    return any(pattern.fullmatch(_without_flag(text)) for pattern in NUMBER.values())


def holds_numbers(column: Column) -> bool:
    """True even with a few bad cells, so that a slip is reported instead of turning the column into text."""
    if any(LEADING_ZERO.fullmatch(text) for text in column.distinct):
        return False
    sample = column.take(slice(None, None, 1 + len(column.codes) // 5000))
    present = sample.rows_with([not (is_missing(text) or SHEET_ERROR.fullmatch(text)) for text in sample.distinct])
    numeric = sample.rows_with([looks_numeric(text) for text in sample.distinct])
    if not present.any() and len(sample.codes) < len(column.codes):
        return 2 * sum(looks_numeric(text) or is_missing(text) for text in column.distinct) > len(column.distinct)
    return bool(2 * (numeric & present).sum() >= present.sum())


def read_numbers(grid: Grid, names: Sequence[str], stated_mark: str | None) -> dict[str, Numbers]:
    bare = {name: [_without_flag(text) for text in grid.columns[name].distinct] for name in names}
    if grid.reading.format in TYPED_FORMATS:
        mark = _typed_mark(grid, bare, stated_mark)
    else:
        mark = stated_mark or grid.decimal or _detect_mark(grid, bare)
    grid.reading.decimal = mark

    numbers: dict[str, Numbers] = {}
    faults: list[Fault] = []
    for name, cells in bare.items():
        column = grid.columns[name]
        parsed = np.array([_parse(text, mark) for text in cells]) + 0.0
        missing = np.array([is_missing(text) for text in cells])
        out_of_range = (np.abs(parsed) > LARGEST) | ((parsed != 0) & (np.abs(parsed) < SMALLEST))
        broken = np.array([text[:1] == "#" and bool(SHEET_ERROR.fullmatch(text)) for text in cells]) & ~missing
        for wrong, message in (
            (broken, SHEET_ERROR_MEANING),
            (np.isnan(parsed) & ~missing & ~broken, f"not a number with {mark!r} as the decimal mark"),
            (out_of_range, f"outside the sizes {SMALLEST:g} to {LARGEST:g}"),
            ((parsed < 0) & (name in NEVER_NEGATIVE), "negative"),
        ):
            faults += grid.faults(name, column.rows_with(wrong), message)
        numbers[name] = parsed[column.codes]
        _report_marks(grid, name, cells, missing.tolist())
    if faults:
        first = faults[0]
        raise Invalid(
            "invalid_cells",
            f"In row {first.row}, {first.column} is {first.value!r}, which is {first.message}. Correct the "
            "cells under `errors` or leave them empty; a column of text belongs in keys= or labels=.",
            faults,
        )
    return numbers


def _without_flag(text: str) -> str:
    flagged = FLAGGED.fullmatch(text) if not text[-1:].isdigit() and len(text) < 50 else None
    return flagged.group(1) if flagged else text


def _parse(text: str, mark: str) -> float:
    return float(text.translate(PLAIN[mark])) if NUMBER[mark].fullmatch(text) else math.nan


def _report_marks(grid: Grid, name: str, bare: list[str], missing: list[bool]) -> None:
    column = grid.columns[name]
    flagged = column.rows_with([text != cell for text, cell in zip(bare, column.distinct, strict=True)])
    if flagged.any():
        grid.warnings.append(
            Notice(
                code="publisher_flags",
                message=f"{name}: a publisher's flag was set aside in {counted(int(flagged.sum()), 'cell')} "
                f"(rows {listing(grid.lines[flagged])}). See the publisher's notes for what it means.",
            )
        )
    if marks := sorted({text for text, absent in zip(bare, missing, strict=True) if absent and text}):
        grid.decide("missing_marks", f"{name}: {listing(map(repr, marks))} read as missing.")


def _typed_mark(grid: Grid, bare: dict[str, list[str]], stated: str | None) -> str:
    """These formats write numbers with a point. Only a number that was stored as text can have a comma."""
    other = {None: ",", ",": "."}.get(stated)
    for name, cells in bare.items() if other else ():
        example = next((text for text in cells if text[-4:-3] == other and EITHER_MARK.fullmatch(text)), None)
        if example and not stated:
            raise _ambiguous(grid, name, cells, example)
        if example:
            message = (
                f"{name}: with decimal=, {example} was read as {example.replace('.', '')}. If the file holds it as "
                "a number and not as text, that is wrong: upload again without decimal="
            )
            grid.decide("thousands_mark", message, warn=True)
    return stated or "."


def _detect_mark(grid: Grid, bare: dict[str, list[str]]) -> str:
    """The decimal mark. A cell such as 16.814 reads both ways, so other cells must settle it."""
    proven: set[str] = set()
    doubtful: dict[str, re.Match[str]] = {}
    for name, cells in bare.items():
        for text in cells:
            if text.isdigit():
                continue
            if either := EITHER_MARK.fullmatch(text):
                doubtful.setdefault(name, either)
            elif len(fitting := [mark for mark in NUMBER if NUMBER[mark].fullmatch(text)]) == 1:
                proven.update(fitting)
    if "." in proven and grid.reading.sheet:
        # A sheet's typed numbers come with a point whatever its locale, so they prove nothing about its text.
        for name, either in doubtful.items():
            message = f"{name}: {either[0]} is text, and was read with '.' as the decimal mark. Store it as a number."
            grid.decide("decimal_mark", message, warn=True)
    if proven or not doubtful:
        return "," if proven == {","} else "."

    counts = [name for name in doubtful if name in USUALLY_WHOLE]
    name = (counts or list(doubtful))[0]
    example, seen = doubtful[name].group(0, 1)
    other = "," if seen == "." else "."
    if counts and any(text.isdigit() for text in bare[name]):
        message = (
            f"{name}: {example} stands among whole numbers, so it was read as {example.replace(seen, '')}. "
            f"If {seen!r} is the decimal mark, upload again with decimal={seen}"
        )
        grid.decide("thousands_mark", message, warn=True)
        return other
    among_whole = any(text.isdigit() and len(text) > 2 for text in bare[name])
    if not counts and not among_whole and seen == "." and grid.reading.separator in (",", " "):
        grid.decide("decimal_mark", f"{name}: the point in {example} was read as a decimal mark.")
        return "."
    raise _ambiguous(grid, name, bare[name], example)


def _ambiguous(grid: Grid, name: str, cells: list[str], example: str) -> Invalid:
    seen, other = (".", ",") if "." in example else (",", ".")
    return Invalid(
        "ambiguous_number",
        f"{name} has numbers such as {example}, and nothing in the file says whether {seen!r} marks decimals "
        f"or thousands. Add decimal={seen} for decimals, or decimal={other} for thousands.",
        grid.faults(name, grid.columns[name].rows_with([t == example for t in cells]), "reads both ways"),
    )
