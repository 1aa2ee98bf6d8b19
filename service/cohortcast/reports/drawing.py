"""Give every chart its frame and its colours, and render it as SVG or PNG.

Matplotlib is imported only when a chart is rendered, since that takes longer than the rest of the service's start.
"""

from __future__ import annotations

import io
import math
import re
import textwrap
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Format = Literal["svg", "png"]

# Okabe and Ito's colours, which stay distinct under each common kind of colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY_BLUE = "#56B4E9"
BLACK = "#000000"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY_BLUE, BLACK)
INK = "#222222"
GREY = "#666666"
MARKERS = "osD^vPX"
DASHES = ("-", "--", "-.", ":")
STYLE: Any = {
    "font.size": 9,
    "text.parse_math": False,  # a name with dollar signs is no formula
    "text.color": INK,
    "svg.fonttype": "none",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "grid.color": "#E3E3E3",
    "legend.frameon": False,
}
TITLE_STYLE: Any = {"ha": "left", "fontsize": 12, "fontweight": "bold"}
SOURCE_STYLE: Any = {"fontsize": 7, "color": GREY}
# Without these, the same chart is the same bytes on any day and with any Matplotlib.
NO_METADATA = {"svg": {"Date": None, "Creator": None, "Format": None, "Type": None}, "png": {"Software": None}}

# Sizes are in inches.
WIDTH = 8  # Chosen: fits a printed page
FRAME_HEIGHT = 1.3  # Chosen: room for the title, the legend and the source
WIDE_PANEL_HEIGHT = 3.2  # Chosen: by eye, for one or two panels in a row
NARROW_PANEL_HEIGHT = 2.4  # Chosen: by eye, for three
SOURCE_HEIGHT = 0.25  # Chosen: one line of small text
SOURCE_BOTTOM = 0.06  # Chosen: by eye
LEGEND_ROW_HEIGHT = 0.25  # Chosen: one line of text
LEGEND_BOTTOM = 0.2  # Chosen: just above the source
LEFT_MARGIN = 0.01  # Chosen: by eye, as a share of the width
DOTS_PER_INCH = 160  # Chosen: sharp enough to print

MOST_COLUMNS = 3  # Chosen: narrower panels have no room for their ticks
PANELS_IN_A_SQUARE = 4  # these stand two by two, and not three and one
LEGEND_COLUMNS = 6  # Chosen: as many usual labels as fit the width

# Lengths are in characters.
TITLE_LENGTH = 75  # Chosen: what fits the width in the title's font
ROW_LENGTH = 90  # Chosen: the same for the titles of a row of panels
SOURCE_LENGTH = 150  # Chosen: the same for the source
Y_LABEL_LENGTH = 36  # Chosen: what fits a panel's height
LEGEND_LABEL_LENGTH = 26  # Chosen: by eye
LENGTH_PER_TICK = 12  # Chosen: a year, and the space around it
EXTRA_TICKS = 2  # Chosen: so that even a narrow panel has a few
ROUND_STEPS = (1, 2, 5, 10)
WHOLE_NUMBER_AXES = ("Year", "Steps ahead")
SMALL_TICK = 1e-3  # Chosen: below this a tick is written out in decimals, since it could get an exponent
SMALLEST_TICK_IN_DECIMALS = 1e-9  # Chosen: below this, ten decimals would show too little of it
TICK_DIGITS = 12  # Chosen: hides the rounding errors of floats

# Matplotlib's settings and fonts are shared by all threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Panel:
    """One pair of axes, with the function that draws on it."""

    title: str
    x_label: str
    y_label: str
    draw: Callable[[Axes], None]


@dataclass(frozen=True)
class Chart:
    """Panels under one title, with one legend and a line that gives their source."""

    title: str
    panels: Sequence[Panel]
    source: str

    def render(self, kind: Format) -> bytes:
        """Draw the chart as the content of an SVG or PNG file."""
        import matplotlib

        # The salt makes the ids within an SVG repeatable, and unlike those of other charts on the same page.
        style = STYLE | {"svg.hashsalt": self.title + self.source}
        buffer = io.BytesIO()
        with _ONE_AT_A_TIME, matplotlib.rc_context(style), warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # letters that the font lacks
            self._figure().savefig(buffer, format=kind, dpi=DOTS_PER_INCH, metadata=NO_METADATA[kind])
        return buffer.getvalue()

    def inline(self) -> str:
        """Draw the chart as SVG that can stand in a page: with no prologue, and without its two namespaces."""
        svg = self.render("svg").decode()
        element = svg[svg.index("<svg") :]
        return re.sub(r' xmlns(:xlink)?="[^"]*"', "", element, count=2)

    def _figure(self) -> Figure:
        from matplotlib.figure import Figure

        columns = _column_count(len(self.panels))
        rows = math.ceil(len(self.panels) / columns)
        panel_height = NARROW_PANEL_HEIGHT if columns == MOST_COLUMNS else WIDE_PANEL_HEIGHT
        figure = Figure((WIDTH, FRAME_HEIGHT + rows * panel_height))

        legend = {}
        for position, panel in enumerate(self.panels):
            axes = figure.add_subplot(rows, columns, position + 1)
            panel.draw(axes)
            _label_axes(axes, panel, ROW_LENGTH // columns)
            starts_row = position % columns == 0
            if not starts_row and panel.y_label == self.panels[position - 1].y_label:
                axes.set_ylabel("")
            legend.update(_legend_entries(axes))

        figure.suptitle(_fitted(self.title, TITLE_LENGTH), x=LEFT_MARGIN, **TITLE_STYLE)
        _add_foot(figure, legend, self.source)
        return figure


def _column_count(panel_count: int) -> int:
    if panel_count == PANELS_IN_A_SQUARE:
        return 2
    return min(panel_count, MOST_COLUMNS)


def _legend_entries(axes: Axes) -> dict[str, Any]:
    """Give what was drawn, by its label. As in Matplotlib, a label that starts with _ stays out of the legend."""
    everything: list[Any] = [*axes.lines, *axes.collections, *axes.containers]
    entries = {}
    for drawn in everything:
        label = str(drawn.get_label())
        if not label.startswith("_"):
            entries[label] = drawn
    return entries


def _add_foot(figure: Figure, legend: Mapping[str, Any], source: str) -> None:
    """Set the legend and the source under the panels, and keep the panels clear of them."""
    height = figure.get_figheight()
    legend_rows = math.ceil(len(legend) / LEGEND_COLUMNS)
    foot_share = (SOURCE_HEIGHT + LEGEND_ROW_HEIGHT * legend_rows) / height
    figure.set_layout_engine("constrained", rect=(0, foot_share, 1, 1 - foot_share))
    if legend:
        figure.legend(
            legend.values(),
            [_fitted(label.strip(), LEGEND_LABEL_LENGTH, lines=1) for label in legend],
            loc="lower center",
            ncols=LEGEND_COLUMNS,
            bbox_to_anchor=(0.5, LEGEND_BOTTOM / height),
        )
    figure.text(LEFT_MARGIN, SOURCE_BOTTOM / height, _fitted(source, SOURCE_LENGTH, lines=1), **SOURCE_STYLE)


def _label_axes(axes: Axes, panel: Panel, length: int) -> None:
    """Set a panel's title, labels and ticks. `length` is its width in characters."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

    axes.set(title=_fitted(panel.title, length), xlabel=panel.x_label, ylabel=_fitted(panel.y_label, Y_LABEL_LENGTH))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: _tick_label(value)))
    axes.yaxis.set_minor_formatter(NullFormatter())
    if panel.x_label in WHOLE_NUMBER_AXES:
        most_ticks = length // LENGTH_PER_TICK + EXTRA_TICKS
        axes.xaxis.set_major_locator(MaxNLocator(most_ticks, integer=True, min_n_ticks=1, steps=ROUND_STEPS))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0f}"))


def _tick_label(value: float) -> str:
    """Write a number in full, with its thousands separated and a true minus sign."""
    if SMALLEST_TICK_IN_DECIMALS <= abs(value) < SMALL_TICK:
        text = f"{value:.10f}".rstrip("0")
    else:
        rounded = round(value, TICK_DIGITS) + 0.0  # adding zero turns -0.0 into 0.0
        text = f"{rounded:,.{TICK_DIGITS}g}"
    return text.replace("-", "\u2212")


def _fitted(text: str, length: int, lines: int = 2) -> str:
    """Wrap a text to so many lines, cutting off the rest, and blank the control characters that XML forbids."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return "\n".join(textwrap.wrap(printable, length, max_lines=lines, placeholder="\u2026"))
