"""Bring the units and multipliers that a file states for its rows into the titles. No figure is rescaled."""

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.units import scale_of
from cohortcast.core.words import folded, word_list
from cohortcast.files.columns import Column
from cohortcast.files.grid import LONGEST_TITLE, MOST_TITLES, Grid
from cohortcast.files.remedies import MOST_REMEDIES, adding, as_query

# The usual headers, folded.
MULTIPLIER_COLUMNS = ("unit mult", "unit multiplier", "powercode code")
UNIT_COLUMNS = word_list(
    "unit, units, unit of measure, unit measure, uom, scalar factor, einheit, masseinheit, unidad, unidad medida, "
    "unite, measure, series, variable, indicator, statistic"
)
# The words for a multiplier that is given as a power of ten, or by name.
MULTIPLIERS = {
    "": "",
    "0": "",
    "units": "",
    "3": "thousands",
    "thousands": "thousands",
    "6": "millions",
    "millions": "millions",
}
UNUSUAL_MULTIPLIER = "multiplier "
MOST_UNITS = 100  # Chosen: a column with more distinct texts lists something other than units of measure
LONGEST_QUOTED_UNIT = 100  # Chosen: keeps a message readable


def multiplier_in_words(power: object) -> str:
    """Put a power of ten into words, such as `thousands`. The words are empty where it changes nothing."""
    if power is None:
        return ""
    text = str(power).removesuffix(".0").lower()
    return MULTIPLIERS.get(text, UNUSUAL_MULTIPLIER + text)


def report_units(grid: Grid) -> None:
    """Add the rows' units to the titles, and warn of mixed or unusual ones.

    This runs after `where`, so that only the rows that are kept count.
    """
    if grid.units is not None:
        _report(grid, grid.units.distinct.tolist())
    for name, column in grid.columns.items():
        if folded(name) in MULTIPLIER_COLUMNS:
            _report(grid, [_only_multiplier(grid, name)])
        elif folded(name) in UNIT_COLUMNS and name not in grid.measures and _names_a_scale(column):
            _report(grid, [text for text in column.distinct if text])


def _names_a_scale(column: Column) -> bool:
    """Tell whether a column headed "unit" names a scale such as thousands. It may also list administrative units."""
    if len(column.distinct) > MOST_UNITS:
        return False
    return any(scale_of(text) > 1 for text in column.distinct if not text.isdigit())


def _report(grid: Grid, units: list[str]) -> None:
    """Report the distinct units that one source states. An empty unit counts as unscaled."""
    named = [unit for unit in units if unit]
    largest_first = sorted(named, key=scale_of, reverse=True)
    titles = [f"Units: {unit}"[:LONGEST_TITLE] for unit in largest_first[:MOST_TITLES]]
    grid.reading.titles += [title for title in titles if title not in grid.reading.titles]

    if len(set(map(scale_of, units))) > 1:
        message = f"The rows are in different units: {listing(named)}. Keep one with where="
        grid.decide("mixed_units", message, warn=True)
    unusual = [unit[:LONGEST_QUOTED_UNIT] for unit in units if UNUSUAL_MULTIPLIER in unit]
    if unusual:
        message = f"The file gives its figures' unit as {unusual[0]!r}. They are stored as they are written."
        grid.decide("unit_multiplier", message, warn=True)


def _only_multiplier(grid: Grid, name: str) -> str:
    """Give the words for the multiplier that a column has in every row, or refuse rows that differ in it."""
    column = grid.columns[name]
    if grid.measures:
        # A row with no figure may well have no multiplier either.
        has_figure = grid.columns[grid.measures[0]].filled
        if has_figure.any():
            column = column.take(has_figure)
    multipliers = set(map(multiplier_in_words, column.distinct))
    if len(multipliers) > 1:
        remedies = [adding(where=f"{name}:{text}") for text in column.distinct[:MOST_REMEDIES]]
        raise Invalid(
            "mixed_units",
            f"{name} differs between rows, so their figures are on different scales. Bring them to one, or keep "
            f"one: {listing(map(as_query, remedies))}.",
            remedies=remedies,
        )
    return multipliers.pop()
