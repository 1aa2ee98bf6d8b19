"""Decide which columns are keys, labels and values."""

from collections.abc import Sequence
from dataclasses import dataclass

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import STANDARD_KEYS, STANDARD_LABELS, STANDARD_VALUES, YEAR, Numbers, Table
from cohortcast.core.words import folded
from cohortcast.files.grid import Grid
from cohortcast.files.meaning.column_names import listed_columns, named
from cohortcast.files.meaning.numbers import holds_numbers, read_numbers
from cohortcast.files.meaning.places import find_place, identify_rows, join_key, refuse_mixed_levels
from cohortcast.files.meaning.vocabulary import PARENTS, PLACE_CODES
from cohortcast_schemas.series import ReadingOptions

TRANSFER_KEYS = ("from_place", "to_place")


@dataclass(frozen=True)
class Roles:
    keys: tuple[str, ...]
    labels: tuple[str, ...]
    values: dict[str, Numbers]


def assign_roles(grid: Grid, options: ReadingOptions) -> Roles:
    values = _stated(grid, options.values, "values")
    keys = [join_key(grid, name) for name in listed_columns(grid, options.keys)]
    keys, labels = _stated(grid, keys, "keys"), _stated(grid, options.labels, "labels")
    stated = [YEAR, *keys, *labels, *values]
    if len(set(stated)) < len(stated):
        raise Invalid("conflicting_roles", "A column is named in two of time, keys, labels and values. Pick one.")
    for name in [name for name in grid.columns if name not in stated and _is_value(grid, name)]:
        grid.drop(name) if options.values else values.append(name)
    if not values:
        raise Invalid(
            "no_value_column",
            f"No column of numbers was found among: {listing(grid.columns, 30)}. Name it with values=COLUMN.",
        )
    numbers = read_numbers(grid, _ordered(values, STANDARD_VALUES), options.decimal)
    standard = (YEAR, *STANDARD_KEYS, *STANDARD_LABELS, *values, *keys)
    if options.totals != ["none"]:
        refuse_mixed_levels(grid, next(iter(numbers.values())), [name for name in grid.columns if name not in standard])
    find_place(grid, [*stated, *values], keys_stated=bool(keys))

    others: list[str] = []
    for name in [name for name in grid.columns if name not in (*stated, *values)]:
        if name in (*STANDARD_KEYS, *TRANSFER_KEYS):
            (labels if options.keys else keys).append(name)
        else:
            (labels if name in STANDARD_LABELS else others).append(name)
    # Of the other columns, only those that are needed to tell rows apart become keys.
    needed = [] if options.keys else [name for name in others if len(grid.columns[name].distinct) > 1]
    if keys and identify_rows(grid, keys):
        needed = []
    for name in reversed(needed.copy()):
        if (keys or len(needed) > 1) and identify_rows(grid, [*keys, *(other for other in needed if other != name)]):
            needed.remove(name)
    needed = needed or ([] if keys else others[:1])
    for name in others:
        (keys if name in needed else labels).append(name)
        grid.decide("role", f"{name} was taken as a {'key' if name in needed else 'label'}.")
    return Roles(_ordered(keys, STANDARD_KEYS), _ordered(labels, STANDARD_LABELS), numbers)


def roles_like(grid: Grid, options: ReadingOptions, like: Table) -> Roles:
    """For rows that are added to a table."""
    if len(like.values) == len(grid.measures) == 1 and grid.measures == ["value"]:
        grid.rename({"value": like.values[0]})
    keys = [join_key(grid, name) for name in listed_columns(grid, options.keys)]
    if "place" in like.keys:
        find_place(
            grid, [name for name in like.columns if name not in ("place", *STANDARD_LABELS)], keys_stated=bool(keys)
        )
    if unknown := [name for name in grid.columns if name not in like]:
        raise Invalid(
            "unknown_column",
            f"The series has no column {listing(unknown)}; it has {listing(like.columns, 30)}. "
            "Use rename= or drop=, or replace the series with PUT.",
        )
    if grid.uneven:
        raise Invalid(
            "missing_column",
            "Some rows lack fields that others have, which could mean to keep a value or to erase it. "
            "Give every row the same fields, or send them in separate requests.",
        )
    values = [name for name in like.values if name in grid.columns]
    if not values or not set(like.keys) <= set(grid.columns):
        raise Invalid(
            "missing_column",
            f"Each row needs {listing([*like.keys, YEAR])}, and one or more of: {listing(like.values)}.",
        )
    labels = tuple(name for name in like.labels if name in grid.columns)
    return Roles(like.keys, labels, read_numbers(grid, values, options.decimal))


def _stated(grid: Grid, given: Sequence[str], parameter: str) -> list[str]:
    names = listed_columns(grid, given)
    for name in names:
        grid.column(named(grid, name), parameter)
    return names


def _is_value(grid: Grid, name: str) -> bool:
    if grid.measures:
        return name in grid.measures
    is_code = name in (*STANDARD_KEYS, *TRANSFER_KEYS, *STANDARD_LABELS, *grid.codes) or folded(name) in (
        *PLACE_CODES,
        *PARENTS,
    )
    return name in STANDARD_VALUES or (not is_code and holds_numbers(grid.columns[name]))


def _ordered(names: Sequence[str], standard: Sequence[str]) -> tuple[str, ...]:
    """One order whatever the file's, so that the content hash does not depend on it. Age goes last."""
    rank = {name: position for position, name in enumerate(standard)} | {"age": len(standard) + 1}
    return tuple(sorted(names, key=lambda name: (rank.get(name, len(standard)), name)))
