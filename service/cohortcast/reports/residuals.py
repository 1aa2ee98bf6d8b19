"""Make the panels of a chart of residuals, from the diagnostics table `fitted`."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cohortcast.core.tidy import YEAR, Numbers, Table
from cohortcast.core.timeline import Timeline, spread
from cohortcast.reports.charts import PYRAMID_AXIS, Style, age_edges, describe, drawable
from cohortcast.reports.drawing import BLUE, INK, VERMILION, Panel
from cohortcast.stats.arrays import divide

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RESIDUAL_LINE: Style = {"color": INK, "linewidth": 1.2, "marker": "o", "markersize": 3}
NO_RESIDUAL = "#CCCCCC"
MEDIANS_ON_SCALE = 4  # Chosen: the wild residuals of ages with few events would else leave the rest without colour
LARGEST_SCALE = 100  # in per cent; no observed figure lies further below
SMALLEST_SCALE = 0.1  # Chosen: in per cent; an exact fit stays white
COLOUR_BAR: Style = {"label": "Observed over fitted, %", "extend": "both"}
COLOUR_BAR_BOX = (1.04, 0, 0.04, 1)  # Chosen: by eye; left, bottom, width and height, as shares of the last panel


def lines(parts: Sequence[Table], unit: str) -> list[Panel]:
    """Make a panel of the residuals by year for each part."""
    return [
        Panel(title=describe(part, part.keys), x_label="Year", y_label=unit, draw=partial(_draw_line, part))
        for part in parts
    ]


def _draw_line(part: Table, axes: Axes) -> None:
    axes.axhline(0, **PYRAMID_AXIS)
    axes.plot(part[YEAR], drawable(part["residual"]), label="Observed less fitted", **RESIDUAL_LINE)


def heat_maps(parts: Sequence[Table]) -> list[Panel]:
    """Make a map by year and age for each part, on one scale. It is in per cent, as the ages differ so in size."""
    sizes = np.abs(np.concatenate([_per_cent(part) for part in parts]))
    sizes = sizes[np.isfinite(sizes)]
    typical = float(np.median(sizes)) if len(sizes) else 0.0
    limit = min(max(MEDIANS_ON_SCALE * typical, SMALLEST_SCALE), LARGEST_SCALE)
    return [
        Panel(
            title=describe(part, [key for key in part.keys if key != "age"]),
            x_label="Year",
            y_label="Age",
            draw=partial(_draw_heat_map, part, limit, has_scale=part is parts[-1]),
        )
        for part in parts
    ]


def _per_cent(part: Table) -> Numbers:
    return drawable(100 * divide(part["residual"], np.abs(part["fitted"])))


def _draw_heat_map(part: Table, limit: float, axes: Axes, *, has_scale: bool) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    timeline = Timeline.of(part[YEAR])
    by_age = spread(part.with_columns({"residual": _per_cent(part)}), "residual", timeline)
    year_edges = np.append(timeline.years, timeline.last_year + timeline.step) - timeline.step / 2
    colours = LinearSegmentedColormap.from_list("residuals", [BLUE, "white", VERMILION]).with_extremes(bad=NO_RESIDUAL)
    # As one picture, since a shape for each cell would make an SVG of megabytes.
    cells = axes.pcolormesh(
        year_edges, age_edges(by_age.keys), by_age.values, cmap=colours, vmin=-limit, vmax=limit, rasterized=True
    )
    axes.grid(visible=False)
    if has_scale:
        axes.figure.colorbar(cells, cax=axes.inset_axes(COLOUR_BAR_BOX), **COLOUR_BAR)
