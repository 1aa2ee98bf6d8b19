"""Decide which columns are keys, which are labels and which are values."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import STANDARD_KEYS, STANDARD_LABELS, STANDARD_VALUES, YEAR, Numbers, Table
from cohortcast.core.words import folded
from cohortcast.files.grid import MOST_CHOICES, Grid
from cohortcast.files.meaning.empty_keys import fill_empty_keys
from cohortcast.files.meaning.key_labels import respell_as_series, suggest_standard_key
from cohortcast.files.meaning.levels import refuse_mixed_levels
from cohortcast.files.meaning.numbers import holds_numbers, looks_numeric
from cohortcast.files.meaning.places import (
    INDENTATION,
    find_place,
    join_as_stored,
    join_key,
    strip_indentation,
    tell_rows_apart,
)
from cohortcast.files.meaning.time_labels import year_in_header
from cohortcast.files.meaning.value_columns import read_values
from cohortcast.files.meaning.vocabulary import PARENTS, PLACE_CODES
from cohortcast.files.parameters import listed_columns
from cohortcast.files.remedies import adding, alternatives
from cohortcast_schemas.series import ReadingOptions

# With those of a table of boundary changes.
KEY_NAMES = (*STANDARD_KEYS, "from_place", "to_place")


@dataclass(frozen=True)
class Roles:
    """The columns in each role, in their stored order. The values are already read as numbers by row."""

    keys: tuple[str, ...]
    labels: tuple[str, ...]
    values: dict[str, Numbers]


@dataclass
class _Assignment:
    """The columns that have a role so far."""

    keys: list[str]
    labels: list[str]
    values: list[str]

    @property
    def columns(self) -> list[str]:
        """List them all, with the year."""
        return [YEAR, *self.keys, *self.labels, *self.values]


def assign_roles(grid: Grid, options: ReadingOptions) -> Roles:
    """Give every column of a new series a role: the one that the user states, or else by its name and its cells."""
    assigned = _stated_roles(grid, options)
    _assign_values(grid, assigned)
    values = read_values(grid, _in_stored_order(assigned.values, STANDARD_VALUES), options.decimal)

    if options.totals != ["none"]:
        not_levels = {YEAR, *STANDARD_KEYS, *STANDARD_LABELS, *assigned.values, *assigned.keys}
        first_value = next(iter(values.values()))
        refuse_mixed_levels(grid, first_value, [name for name in grid.columns if name not in not_levels])

    keys_stated = bool(assigned.keys)
    find_place(grid, assigned.columns, keys_stated=keys_stated)
    strip_indentation(grid)
    _assign_standard_columns(grid, assigned, keys_stated=keys_stated)
    fill_empty_keys(grid, assigned.keys, [*assigned.labels, *_without_role(grid, assigned)])
    _assign_other_columns(grid, assigned, keys_stated=keys_stated)
    fill_empty_keys(grid, assigned.keys, assigned.labels)
    return Roles(
        keys=_in_stored_order(assigned.keys, STANDARD_KEYS),
        labels=_in_stored_order(assigned.labels, STANDARD_LABELS),
        values=values,
    )


def _stated_roles(grid: Grid, options: ReadingOptions) -> _Assignment:
    values = _existing_columns(grid, options.values, "values")
    keys = _existing_columns(grid, _stated_keys(grid, options), "keys")
    labels = _existing_columns(grid, options.labels, "labels")
    stated = _Assignment(keys=keys, labels=labels, values=values)
    if len(set(stated.columns)) < len(stated.columns):
        raise Invalid("conflicting_roles", "A column is named in two of time, keys, labels and values. Pick one.")
    return stated


def _stated_keys(grid: Grid, options: ReadingOptions) -> list[str]:
    """List the columns in `keys`, after joining any `A+B` into the place."""
    return [join_key(grid, name) for name in listed_columns(grid, options.keys)]


def _existing_columns(grid: Grid, given: Sequence[str], parameter: str) -> list[str]:
    """List the columns in a parameter, and refuse one that the file lacks."""
    names = listed_columns(grid, given)
    for name in names:
        grid.column(grid.current_name(name), parameter)
    return names


def _assign_values(grid: Grid, assigned: _Assignment) -> None:
    """Take the columns of numbers as the values. If the user has named the values, leave the others out."""
    with_role = set(assigned.columns)
    detected = [name for name in grid.columns if name not in with_role and _is_value(grid, name)]
    if assigned.values:
        for name in detected:
            grid.drop(name)
    elif detected:
        assigned.values = detected
    else:
        raise _no_value_column(grid, with_role)


def _no_value_column(grid: Grid, with_role: Collection[str]) -> Invalid:
    free = [name for name in grid.columns if name not in (*with_role, *KEY_NAMES, *STANDARD_LABELS)]
    with_numbers = [name for name in free if any(map(looks_numeric, grid.columns[name].distinct))]
    remedies = [adding(values=name) for name in with_numbers if not grid.columns[name].all_pass(year_in_header)]
    message = f"No column of numbers was found among: {grid.list_columns()}."
    if remedies:
        message += f" If one holds the figures, name it: {alternatives(remedies)}"
    else:
        message += " Send a table that has one."
    return Invalid("no_value_column", message, remedies=remedies[:MOST_CHOICES])


def _is_value(grid: Grid, name: str) -> bool:
    if grid.measures:
        return name in grid.measures
    if name in STANDARD_VALUES:
        return True
    if name in (*KEY_NAMES, *STANDARD_LABELS, *grid.not_values) or folded(name) in (*PLACE_CODES, *PARENTS):
        return False
    return holds_numbers(grid.columns[name])


def _without_role(grid: Grid, assigned: _Assignment) -> list[str]:
    with_role = set(assigned.columns)
    return [name for name in grid.columns if name not in with_role]


def _assign_standard_columns(grid: Grid, assigned: _Assignment, *, keys_stated: bool) -> None:
    """Give the columns with standard names their usual roles. If the user has named the keys, there are no others."""
    for name in _without_role(grid, assigned):
        if name in KEY_NAMES and not keys_stated:
            assigned.keys.append(name)
        elif name in KEY_NAMES or name in STANDARD_LABELS:
            assigned.labels.append(name)


def _assign_other_columns(grid: Grid, assigned: _Assignment, *, keys_stated: bool) -> None:
    """Make keys of the remaining columns that are needed to tell rows apart, and labels of the rest."""
    others = _without_role(grid, assigned)
    needed: Collection[str] = ()
    if not keys_stated:
        needed = _further_keys(grid, assigned.keys, others)
    for name in others:
        if name in needed:
            assigned.keys.append(name)
            grid.decide("role", f"{name} was taken as a key.")
            suggest_standard_key(grid, name)
        else:
            assigned.labels.append(name)
            grid.decide("role", f"{name} was taken as a label.")


def _further_keys(grid: Grid, keys: Sequence[str], candidates: Sequence[str]) -> list[str]:
    """Choose the candidates that the keys need to tell the rows of a year apart, preferring those to the left.

    A table that has no key yet gets one in any case, if there is a candidate.
    """
    if keys and tell_rows_apart(grid, keys):
        return []
    varying = [name for name in candidates if len(grid.columns[name].distinct) > 1]
    # Numeric codes come last, since their names say more, and they may only number the rows.
    varying.sort(key=lambda name: (name in grid.not_values, _numbers_rows(grid, name)))
    if not keys and not varying:
        return list(candidates[:1])

    needed = varying
    for name in reversed(varying):
        without_it = [other for other in needed if other != name]
        remaining_keys = [*keys, *without_it]
        if remaining_keys and tell_rows_apart(grid, remaining_keys):
            needed = without_it
    return needed


def _numbers_rows(grid: Grid, name: str) -> bool:
    return name in grid.not_values and len(grid.columns[name].distinct) == grid.row_count


def _in_stored_order(names: Sequence[str], standard: Sequence[str]) -> tuple[str, ...]:
    """Sort columns so that the content hash does not depend on the file's order: standard ones, others, and age."""
    ordered = [name for name in standard if name in names and name != "age"]
    ordered += sorted(name for name in names if name not in standard and name != "age")
    if "age" in names:
        ordered.append("age")
    return tuple(ordered)


def roles_like(grid: Grid, options: ReadingOptions, like: Table) -> Roles:
    """Give the columns of added rows the roles that they have in the series' table."""
    if grid.measures == ["value"] and len(like.values) == 1:
        grid.rename({"value": like.values[0]})
    stated_keys = _stated_keys(grid, options)
    if "place" in like.keys:
        not_of_places = [name for name in like.columns if name not in ("place", *STANDARD_LABELS)]
        stored_places = set(like["place"])
        is_joined = bool(stated_keys) or join_as_stored(grid, stored_places)
        find_place(grid, not_of_places, keys_stated=is_joined)
        if not any(map(INDENTATION.match, stored_places)):
            strip_indentation(grid)
    _refuse_unlike_columns(grid, like)
    respell_as_series(grid, like)

    labels = tuple(name for name in like.labels if name in grid.columns)
    fill_empty_keys(grid, like.keys, labels)
    values = [name for name in like.values if name in grid.columns]
    return Roles(keys=like.keys, labels=labels, values=read_values(grid, values, options.decimal))


def _refuse_unlike_columns(grid: Grid, like: Table) -> None:
    """Refuse added rows that have a column which the series lacks, or that lack a key or every value."""
    unknown = [name for name in grid.columns if name not in like]
    if unknown:
        raise _columns_unknown(grid, like, unknown)
    if grid.has_uneven_rows:
        raise Invalid(
            "missing_column",
            "Some rows lack fields that others have, which could mean to keep a value or to erase it. "
            "Give every row the same fields, or send them in separate requests.",
        )
    has_every_key = all(name in grid.columns for name in like.keys)
    has_a_value = any(name in grid.columns for name in like.values)
    if not (has_every_key and has_a_value):
        raise Invalid(
            "missing_column",
            f"Each row needs {listing([*like.keys, YEAR])}, and one or more of: {listing(like.values)}.",
        )


def _columns_unknown(grid: Grid, like: Table, unknown: Sequence[str]) -> Invalid:
    """Refuse added columns. Offer to rename a lone one to each that is absent, and to drop them if the rest will do."""
    absent = [name for name in like.columns if name not in grid.columns]
    remedies = []
    if len(unknown) == 1:
        is_value = holds_numbers(grid.columns[unknown[0]])
        fitting = [name for name in absent if name in like.keys or is_value == (name in like.values)]
        remedies += [adding(rename=f"{unknown[0]}:{name}") for name in fitting]
    if not set(like.keys) & set(absent) and not set(like.values) <= set(absent):
        remedies.insert(0, adding(drop=unknown))
    advice = f"Add {alternatives(remedies)}" if remedies else "Give each its name in the series with rename=old:new"
    return Invalid(
        "unknown_column",
        f"The series has no column {listing(unknown)}; it has {listing(like.columns, MOST_CHOICES)}. "
        f"{advice}, or replace the series with PUT.",
        remedies=remedies,
    )
