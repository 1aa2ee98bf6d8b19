"""Render pages. The templates escape everything but the service's own charts."""

import math
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from cohortcast.core.tidy import YEAR, Table

MOST_ROWS = 300
HEADINGS = {
    "model_used": "Method",
    "mape": "MAPE, %",
    "mae": "MAE",
    "rmse": "RMSE",
    "misallocation": "Misallocation, %",
}

_TEMPLATES = Environment(
    loader=PackageLoader("cohortcast.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["segment"] = lambda text: quote(text, safe="")
_TEMPLATES.filters["persons"] = lambda number: "\u2013" if number is None else f"{number:,}"
_TEMPLATES.filters["time"] = lambda moment: f"{moment:%Y-%m-%d %H:%M} UTC"


@dataclass(frozen=True)
class Printed:
    """A table as a page shows it."""

    title: str
    headings: list[str]
    numeric: list[bool]
    rows: list[tuple[str, ...]]
    row_count: int

    @classmethod
    def of(cls, title: str, table: Table) -> "Printed":
        shown = table.take(slice(MOST_ROWS))
        names = [name for name in table.columns if table[name].dtype.kind != "O" or any(shown[name])]
        columns = [[_cell(name, cell) for cell in shown.cells(name)] for name in names]
        numeric = [table[name].dtype.kind != "O" for name in names]
        return cls(title, list(map(_heading, names)), numeric, list(zip(*columns, strict=True)), len(table))


def _heading(name: str) -> str:
    side, _, level = name.rpartition("_")
    if side in ("lower", "upper", "coverage") and level.isdigit():
        return f"{side.capitalize()} {level}%"
    return HEADINGS.get(name) or (name if len(name) < 3 else name.replace("_", " ").capitalize())


def _cell(name: str, cell: Any) -> str:
    if isinstance(cell, str) or name in (YEAR, "origin"):
        return str(cell).replace("|", ", ") if name == "flags" else str(cell)
    if cell is None or not math.isfinite(cell):
        return "\u2013"
    return f"{cell:,.0f}" if 100 <= abs(cell) < 1e15 or isinstance(cell, int) else f"{cell:#.4g}"


def render(template: str, **context: Any) -> bytes:
    return _TEMPLATES.get_template(f"{template}.html").render(context).encode()
