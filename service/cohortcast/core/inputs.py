"""Line a further input up with a model's populations, ages, years and scale: exactly, or not at all.

Counts are summed where that is exact. Rates and other figures that do not add up must match one to one. Whatever
was done is told in the warning `input_aligned`, and anything else is refused with the mismatch named.
"""

from dataclasses import dataclass, replace

import numpy as np

from cohortcast.core.age_layouts import OLDEST_COUNTED as OLDEST_COUNTED
from cohortcast.core.ages import AgeGroups
from cohortcast.core.cube import Cube
from cohortcast.core.data import Data
from cohortcast.core.errors import listing
from cohortcast.core.keyed_tables import NO_KEYS
from cohortcast.core.notices import notice
from cohortcast.core.population_matching import match_populations
from cohortcast.core.quantities import unit_in_words
from cohortcast.core.roles import Role
from cohortcast.core.tidy import Table
from cohortcast.stats.arrays import Floats, Ints
from cohortcast_schemas import Notice, Quantity

ALL_AGES = AgeGroups.of(["0+"])


@dataclass(frozen=True, kw_only=True)
class Target:
    """What a model needs an input for. What is left as None stays as the input has it."""

    populations: Table = NO_KEYS
    groups: AgeGroups | None = None
    years: Ints | None = None
    scale: int | None = None


@dataclass(frozen=True)
class LinedUp:
    """An input in the model's terms."""

    values: Floats  # (population, age, year), NaN where the input has nothing; one age if the role has none
    groups: AgeGroups
    years: Ints
    column: str
    quantity: Quantity  # of `values`
    parts: list[list[int]]  # for each population and age, the input's keys that make it up: the rows of a run's paths
    warnings: list[Notice]


def input_column(role: Role, given: Data) -> str:
    """Choose an input's value column, and refuse one that cannot play the role."""
    quantities = {column: given.quantity_of(column) for column in given.table.values}
    return role.value_column(quantities, given.value)


def line_up(role: Role, given: Data, target: Target) -> LinedUp:
    """Fit an input's value column to the target, as its role declares."""
    given = _with_column_settled(role, given)
    column = given.column
    quantity = given.quantity

    cube = _cube_of(role, given)
    values = cube.values(column)
    if (values < 0).any() and role.subject != "migration":
        role.refuse("it has negative numbers")
    years = cube.timeline.years if target.years is None else target.years
    values = _in_years(values, cube.timeline.years, years)

    groups = _groups_wanted(role, cube, target)
    spans = _age_spans(role, cube.groups, groups, adds_up=quantity.is_count)
    matched = match_populations(role, cube.populations, target.populations, adds_up=quantity.is_count)
    by_group = np.stack([values[:, span].sum(axis=1) for span in spans], axis=1)
    values = np.stack([by_group[rows].sum(axis=0) for rows in matched.members])

    steps = [*matched.steps, *_age_steps(role, cube.groups, groups, spans)]
    if target.scale is not None and target.scale != quantity.scale:
        steps.append(_conversion_in_words(quantity, target.scale))
        values = _rescaled(values, quantity, target.scale)
        quantity = quantity.model_copy(update={"scale": target.scale})
    elif target.scale is None and quantity.is_count and quantity.scale != 1:
        steps.append(f"its numbers were taken as they stand, in {_scale_in_words(quantity)}")

    key_positions = cube.key_positions
    return LinedUp(
        values=values,
        groups=groups,
        years=years,
        column=column,
        quantity=quantity,
        parts=[key_positions[rows, span].ravel().tolist() for rows in matched.members for span in spans],
        warnings=[*cube.warnings, *alignment_notices(role, steps), *matched.warnings],
    )


def groups_of_input(role: Role, given: Data) -> AgeGroups:
    """Give the age groups that an input has in all its years."""
    return _cube_of(role, _with_column_settled(role, given)).groups


def _with_column_settled(role: Role, given: Data) -> Data:
    """Choose an input's value column. If its kind is unknown, it is taken to be the role's first."""
    given = replace(given, value=input_column(role, given))
    if given.quantity.kind == "unknown":
        return given.taken_as(role.kinds[0])
    return given


def alignment_notices(role: Role, steps: list[str]) -> list[Notice]:
    """Tell what was done to an input, if anything was."""
    if not steps:
        return []
    return [notice("input_aligned", f"The input {role.name}: {'; '.join(steps)}.")]


def _cube_of(role: Role, given: Data) -> Cube:
    table = given.table
    if "age" in table.keys:
        return Cube.of(given, f"the input {role.name}")
    if role.by_age:
        role.refuse(f"it has no key age, only the keys {listing(table.keys)}")
    of_all_ages = table.with_columns({"age": np.repeat(ALL_AGES.labels, len(table))})
    labels = tuple(label for label in table.labels if label != "age")
    return Cube.of(Data(replace(of_all_ages, keys=(*table.keys, "age"), labels=labels)))


def _groups_wanted(role: Role, cube: Cube, target: Target) -> AgeGroups:
    if not role.by_age:
        return ALL_AGES
    return cube.groups if target.groups is None else target.groups


def _in_years(values: Floats, own_years: Ints, years: Ints) -> Floats:
    placed = np.full((*values.shape[:2], len(years)), np.nan)
    placed[..., np.isin(years, own_years)] = values[..., np.isin(own_years, years)]
    return placed


def _age_spans(role: Role, source: AgeGroups, target: AgeGroups, *, adds_up: bool) -> list[slice]:
    """Find the input's groups that make up each of the model's."""
    if source is target:
        return [slice(position, position + 1) for position in range(len(source))]
    if role.by_age:
        spans = [_age_span(role, source, target, position) for position in range(len(target))]
    else:
        spans = [slice(0, len(source))]
    if not adds_up and any(span.stop - span.start > 1 for span in spans):
        role.refuse(f"its ages ({listing(source.labels)}) are finer than the model's, and its figures do not add up")
    return spans


def _age_span(role: Role, source: AgeGroups, target: AgeGroups, position: int) -> slice:
    edges = source.starts.tolist()
    start = target.starts[position]
    end = start + target.widths[position]
    if start in edges:
        is_open = target.is_open and position == len(target) - 1
        if is_open and (source.is_open or source.last_age >= end - 1):
            return slice(edges.index(start), len(edges))
        if end in edges:
            return slice(edges.index(start), edges.index(end))
        if end == source.last_age + 1 and not source.is_open:
            return slice(edges.index(start), len(edges))
    cause = f"its ages ({listing(source.labels)}, up to {source.labels[-1]}) do not add up to {target.labels[position]}"
    if end > source.last_age and source.labels[-1].isdigit() and not source.is_open:
        cause += f" (if {source.labels[-1]} holds all older ages, upload it with open_age={source.labels[-1]})"
    return role.refuse(cause)


def _age_steps(role: Role, source: AgeGroups, target: AgeGroups, spans: list[slice]) -> list[str]:
    steps = []
    if any(span.stop - span.start > 1 for span in spans):
        if role.by_age:
            steps.append("its ages were summed into the model's groups")
        else:
            steps.append(f"it was summed over the ages {source.labels[0]} to {source.labels[-1]}")
    if target.is_open and not source.is_open and source.last_age < OLDEST_COUNTED:
        steps.append(f"its ages stop at {source.labels[-1]}, and were taken for all of {target.labels[-1]}")
    return steps


def _rescaled(values: Floats, quantity: Quantity, scale: int) -> Floats:
    if quantity.is_relative:
        return values * scale / quantity.scale
    return values * quantity.scale / scale


def _conversion_in_words(quantity: Quantity, scale: int) -> str:
    converted = f"its numbers were converted from {_scale_in_words(quantity)}"
    if quantity.scale == 1:
        wanted = _scale_in_words(quantity.model_copy(update={"scale": scale}))
        return f"{converted} to {wanted}, since it states no scale (if it has one, upload it with that `unit`)"
    return converted


def _scale_in_words(quantity: Quantity) -> str:
    return unit_in_words(quantity) or ("per person" if quantity.is_relative else "single units")
