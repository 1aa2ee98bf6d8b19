"""Bring the units and multipliers that a file states for its rows into the titles. No figure is rescaled."""

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.units import scale_of
from cohortcast.core.words import folded
from cohortcast.files.grid import Grid

MULTIPLIER_COLUMNS = ("unit mult", "unit multiplier", "powercode code")
UNIT_COLUMNS = ("unit", "units", "unit of measure", "unit measure", "uom", "scalar factor")
POWERS = {"": "", "0": "", "units": "", "3": "thousands", "6": "millions"}
OTHER_POWER = "multiplier "
MOST_TITLES = 10


def multiplier_in_words(power: object) -> str:
    """Of a power of ten. Empty where it changes nothing."""
    text = "" if power is None else str(power).removesuffix(".0").lower()
    return POWERS.get(text, text if text in POWERS.values() else OTHER_POWER + text)


def report_units(grid: Grid) -> None:
    """After `where`, so that only the rows that are kept count."""
    stated = [] if grid.units is None else [grid.units.distinct.tolist()]
    for name, column in grid.columns.items():
        if folded(name) in MULTIPLIER_COLUMNS:
            stated.append([_one_multiplier(grid, name)])
        elif folded(name) in UNIT_COLUMNS and name not in grid.measures:
            # Such a column may also list administrative units.
            is_scaled = any(scale_of(text) > 1 for text in column.distinct[:100] if not text.isdigit())
            stated += [[text for text in column.distinct if text]] if is_scaled and len(column.distinct) <= 100 else []
    for units in stated:
        titles = [f"Units: {unit}"[:300] for unit in sorted(filter(None, units), key=scale_of, reverse=True)]
        grid.reading.titles += [title for title in titles[:MOST_TITLES] if title not in grid.reading.titles]
        if len(set(map(scale_of, units))) > 1:
            message = f"The rows are in different units: {listing(filter(None, units))}. Keep one with where="
            grid.decide("mixed_units", message, warn=True)
        if odd := [unit for unit in units if OTHER_POWER in unit]:
            message = f"The file gives its figures' unit as {odd[0][:100]!r}. They are stored as they are written."
            grid.decide("unit_multiplier", message, warn=True)


def _one_multiplier(grid: Grid, name: str) -> str:
    """A row with no figure may well have no multiplier either."""
    column = grid.columns[name]
    if grid.measures and (given := grid.columns[grid.measures[0]].filled).any():
        column = column.take(given)
    powers = set(map(multiplier_in_words, column.distinct))
    if len(powers) > 1:
        choices = listing(f"where={name}:{text}" for text in column.distinct)
        raise Invalid(
            "mixed_units",
            f"{name} differs between rows, so their figures are on different scales. Bring them to one, or keep "
            f"one: {choices}.",
        )
    return powers.pop()
