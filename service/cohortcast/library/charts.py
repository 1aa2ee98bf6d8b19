"""A chart that shows itself in a notebook, and can be saved."""

from os import PathLike
from pathlib import Path

from cohortcast.core.errors import Invalid
from cohortcast.reports import drawing


class Chart:
    """A chart of a run or a backtest, as the HTTP interface draws it."""

    def __init__(self, chart: drawing.Chart) -> None:
        self._chart = chart

    def __repr__(self) -> str:
        return f"<Chart: {self.title}>"

    @property
    def title(self) -> str:
        return self._chart.title

    def svg(self) -> str:
        """Draw the chart as SVG."""
        return self._chart.render("svg").decode()

    def png(self) -> bytes:
        """Draw the chart as PNG."""
        return self._chart.render("png")

    def save(self, path: str | PathLike[str]) -> None:
        """Write the chart to a file whose name ends in .svg or .png."""
        file = Path(path)
        if file.suffix.lower() == ".svg":
            file.write_text(self.svg(), encoding="utf-8")
        elif file.suffix.lower() == ".png":
            file.write_bytes(self.png())
        else:
            raise Invalid("invalid_parameter", f"A chart cannot be saved as {file.name}. End the name in .svg or .png.")

    def _repr_svg_(self) -> str:
        return self.svg()
