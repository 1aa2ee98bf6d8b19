"""Render pages. The templates escape everything but the service's own charts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from cohortcast.core.tidy import FLAGS, YEAR, Table
from cohortcast_schemas.publications import AgeBand

MOST_ROWS = 300  # Chosen: a few printed pages; the downloads have the rest
NO_FIGURE = "\u2013"
YEAR_COLUMNS = (YEAR, "origin", "year_of_birth")  # their thousands are not separated
SMALLEST_WITHOUT_DECIMALS = 100  # Chosen: three whole digits are precise enough to read
SMALLEST_WITH_EXPONENT = 1e15  # Chosen: a float has no more digits than this to show

HEADINGS = {
    "model_used": "Method",
    "mape": "MAPE, %",
    "mae": "MAE",
    "rmse": "RMSE",
    "misallocation": "Misallocation, %",
}
NAMES_WITH_A_LEVEL = ("lower", "upper", "coverage")
LONGEST_SYMBOL = 2  # Chosen: a name as short as qx or ex is a symbol, and keeps its case


@dataclass(frozen=True)
class Printed:
    """A table as a page shows it: its first rows as text, without the columns of text that are empty in them."""

    title: str
    headings: list[str]
    numeric: list[bool]  # for each column
    rows: list[tuple[str, ...]]
    row_count: int  # of the whole table

    @classmethod
    def of(cls, title: str, table: Table, headings: Mapping[str, str] | None = None) -> Self:
        """Format a table's headings and its first rows. `headings` gives those that are not made from a name."""
        headings = headings or {}
        shown = table.take(slice(MOST_ROWS))
        names = [name for name in shown.columns if _is_numeric(shown, name) or any(shown[name])]
        columns = [[_cell_text(name, cell) for cell in shown.cells(name)] for name in names]
        return cls(
            title=title,
            headings=[headings.get(name) or _heading(name) for name in names],
            numeric=[_is_numeric(shown, name) for name in names],
            rows=list(zip(*columns, strict=True)),
            row_count=len(table),
        )


def _is_numeric(table: Table, name: str) -> bool:
    return table[name].dtype.kind != "O"


def _heading(name: str) -> str:
    """Put a column's name into words, such as "Lower 80%" for lower_80."""
    stem, _, level = name.rpartition("_")
    if stem in NAMES_WITH_A_LEVEL and level.isdigit():
        return f"{stem.capitalize()} {level}%"
    if name in HEADINGS:
        return HEADINGS[name]
    if len(name) <= LONGEST_SYMBOL:
        return name
    return name.replace("_", " ").capitalize()


def _cell_text(name: str, cell: Any) -> str:
    """Write one cell of the column with this name. A small fraction gets four significant digits."""
    if name in YEAR_COLUMNS:
        return str(cell)
    if isinstance(cell, str):
        return cell.replace("|", ", ") if name == FLAGS else cell
    if cell is None or not math.isfinite(cell):
        return NO_FIGURE
    if isinstance(cell, int) or SMALLEST_WITHOUT_DECIMALS <= abs(cell) < SMALLEST_WITH_EXPONENT:
        return f"{cell:,.0f}"
    return f"{cell:#.4g}"


def _path_segment(text: str) -> str:
    """Escape a text so that it is one segment of an address, even if it holds a slash."""
    return quote(text, safe="")


def _persons(number: float | None) -> str:
    return NO_FIGURE if number is None else f"{number:,}"


def _ages(band: AgeBand) -> str:
    if band.last is None:
        return f"Ages {band.first} and over"
    if band.last == band.first:
        return f"Age {band.first}"
    return f"Ages {band.first}\u2013{band.last}"


def _time(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M} UTC"


_TEMPLATES = Environment(
    loader=PackageLoader("cohortcast.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(segment=_path_segment, persons=_persons, ages=_ages, time=_time)


def render(template: str, **context: Any) -> bytes:
    """Fill in the template with this name, and return the page in UTF-8."""
    return _TEMPLATES.get_template(f"{template}.html").render(context).encode()
