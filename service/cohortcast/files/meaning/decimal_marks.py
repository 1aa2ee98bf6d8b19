"""Decide whether a file's decimal mark is the point or the comma.

A cell such as 16.814 reads both ways, so the format, the user or the file's other cells must settle it.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cohortcast.core.errors import Invalid
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.numbers import NUMBER, OTHER_MARK
from cohortcast.files.remedies import adding

# For each value column, its distinct texts without their flags.
BareCells = Mapping[str, Sequence[str]]

TYPED_FORMATS = ("json", "json-stat", "parquet", "px")
USUALLY_WHOLE = ("population", "births", "deaths", "count")
READS_BOTH_WAYS = re.compile(r"[-+\u2212]?[1-9][0-9]{0,2}[.,][0-9]{3}")
SPREAD_OF_COUNTS = 5  # Chosen: the largest over the smallest; fertility rates and life expectancies lie closer
DIGITS_OF_A_LARGE_WHOLE = 3  # Chosen: a column of fractions may hold 0 or 12, but 950 beside 1.234 suggests thousands


class _Evidence(NamedTuple):
    """What a file's numbers show about its decimal mark."""

    proven: set[str]  # each mark without which some cell would be no number
    doubtful: dict[str, str]  # by column, its first cell that reads both ways


def decimal_mark(grid: Grid, cells: BareCells, stated: str | None) -> str:
    """Give the mark to read the value columns with, or refuse a file that leaves it in doubt."""
    if grid.reading.format in TYPED_FORMATS:
        return _mark_of_typed_format(grid, cells, stated)
    return stated or grid.decimal or _detected_mark(grid, cells)


def _mark_of_typed_format(grid: Grid, cells: BareCells, stated: str | None) -> str:
    """Give the mark for a format that writes numbers with a point, where only one stored as text can have a comma."""
    if stated == ".":
        return stated
    if stated is None:
        for name, texts in cells.items():
            if example := _first_doubtful(texts, ","):
                raise _ambiguous(grid, cells, name, example)
        return "."

    for name, texts in cells.items():
        if example := _first_doubtful(texts, "."):
            message = (
                f"{name}: with decimal=, {example} was read as {example.replace('.', '')}. If the file holds it as "
                "a number and not as text, that is wrong: upload again without decimal="
            )
            grid.decide("thousands_mark", message, warn=True)
    return stated


def _first_doubtful(texts: Sequence[str], mark: str) -> str | None:
    """Find the first cell that has this mark and reads both ways."""
    for text in texts:
        if mark in text and READS_BOTH_WAYS.fullmatch(text):
            return text
    return None


def _detected_mark(grid: Grid, cells: BareCells) -> str:
    evidence = _gather_evidence(cells)
    if "." in evidence.proven and grid.reading.sheet:
        # A sheet's typed numbers come with a point whatever its locale, so they prove nothing about its text.
        for name, example in evidence.doubtful.items():
            message = f"{name}: {example} is text, and was read with '.' as the decimal mark. Store it as a number."
            grid.decide("decimal_mark", message, warn=True)
    if evidence.proven == {","}:
        return ","
    if evidence.proven or not evidence.doubtful:
        return "."

    counts = [name for name in evidence.doubtful if name in USUALLY_WHOLE]
    if counts:
        return _mark_of_counts(grid, cells, counts[0], evidence.doubtful[counts[0]])
    name = next(iter(evidence.doubtful))
    return _mark_of_fractions(grid, cells, name, evidence.doubtful[name])


def _gather_evidence(cells: BareCells) -> _Evidence:
    proven = set()
    doubtful: dict[str, str] = {}
    for name, texts in cells.items():
        for text in texts:
            if text.isdigit():
                continue
            if READS_BOTH_WAYS.fullmatch(text):
                doubtful.setdefault(name, text)
                continue
            fitting = [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(text)]
            if len(fitting) == 1:
                proven.add(fitting[0])
    return _Evidence(proven=proven, doubtful=doubtful)


def _mark_of_counts(grid: Grid, cells: BareCells, name: str, example: str) -> str:
    """Take the example's mark to separate thousands, if the column of counts also has plain whole numbers."""
    if not any(map(str.isdigit, cells[name])):
        raise _ambiguous(grid, cells, name, example)
    seen = _mark_in(example)
    message = (
        f"{name}: {example} stands among whole numbers, so it was read as {example.replace(seen, '')}. "
        f"If {seen!r} is the decimal mark, upload again with decimal={seen}"
    )
    grid.decide("thousands_mark", message, warn=True)
    return OTHER_MARK[seen]


def _mark_of_fractions(grid: Grid, cells: BareCells, name: str, example: str) -> str:
    """Take the example's point to mark decimals, in a file whose separator goes with that convention."""
    among_large_wholes = any(text.isdigit() and len(text) >= DIGITS_OF_A_LARGE_WHOLE for text in cells[name])
    if among_large_wholes or _mark_in(example) != "." or grid.reading.separator not in (",", " "):
        raise _ambiguous(grid, cells, name, example)
    message = f"{name}: the point in {example} was read as a decimal mark."
    if _spread_like_counts(cells[name]):
        grid.decide("decimal_mark", f"{message} If it separates thousands, upload again with decimal=,", warn=True)
    else:
        grid.decide("decimal_mark", message)
    return "."


def _mark_in(example: str) -> str:
    return "." if "." in example else ","


def _ambiguous(grid: Grid, cells: BareCells, name: str, example: str) -> Invalid:
    seen = _mark_in(example)
    rows = grid.columns[name].rows_with([text == example for text in cells[name]])
    return Invalid(
        "ambiguous_number",
        f"{name} has numbers such as {example}, and nothing in the file says whether {seen!r} marks decimals "
        f"or thousands. Add decimal={seen} for decimals, or decimal={OTHER_MARK[seen]} for thousands.",
        grid.faults(name, rows, "reads both ways"),
        remedies=[adding(decimal=mark) for mark in _likeliest_first(grid, name, cells[name], seen)],
    )


def _likeliest_first(grid: Grid, name: str, texts: Sequence[str], seen: str) -> list[str]:
    """Order the two decimal marks. Counts are whole, and a comma in a comma-separated file separates thousands."""
    if name in USUALLY_WHOLE or seen == grid.reading.separator or _spread_like_counts(texts):
        return [OTHER_MARK[seen], seen]
    return [seen, OTHER_MARK[seen]]


def _spread_like_counts(texts: Sequence[str]) -> bool:
    """Tell whether the cells that read both ways differ much in size, though none is below 1, as a rate often is."""
    sizes = [int(re.sub("[^0-9]", "", text)) for text in texts if READS_BOTH_WAYS.fullmatch(text)]
    return max(sizes) >= SPREAD_OF_COUNTS * min(sizes)
