"""Tell the cells that hold figures from those that hold words."""

from collections.abc import Sequence

from cohortcast.files.meaning.numbers import looks_numeric
from cohortcast.files.meaning.time_labels import parse_bare_time


def is_figure(text: str) -> bool:
    """Tell whether a cell is a number, a year, a date or a period."""
    return looks_numeric(text) or parse_bare_time(text) is not None


def has_figure(cells: Sequence[str]) -> bool:
    """Tell whether any of the cells is a figure."""
    return any(map(is_figure, cells))


def count_filled(cells: Sequence[str]) -> int:
    """Count the cells that are not empty."""
    return len(cells) - cells.count("")
