"""Line a further input up with a model's populations, ages and years: exactly, or not at all."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.cube import Cube, sex_named
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.tidy import Table
from cohortcast.core.units import scale_of
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.life_table import Sex
from cohortcast_schemas import Notice

OLDEST_COUNTED = 99


@dataclass(frozen=True)
class Aligned:
    values: Floats  # (population, age, year), NaN where the input has nothing
    warnings: list[Notice]
    parts: list[list[int]]  # for each population and age, the input's keys that make it up


def value_column(data: Data, role: str, usual: tuple[str, ...]) -> str:
    if data.value or len(data.table.values) == 1:
        return data.value or data.table.values[0]
    if found := [name for name in usual if name in data.table.values]:
        return found[0]
    raise Invalid(
        "value_needed",
        f"The input {role} has several value columns: {listing(data.table.values)}. "
        f'Name one: "{role}": {{"series": ..., "value": ...}}.',
    )


def rows_for_key(data: Data, role: str, key: Table) -> Table:
    """The input's rows for one of the model's keys, by the keys that both have."""
    table = data.table.matching({name: list(key[name]) for name in key.keys if name in data.table.keys})
    if not len(table):
        mismatch(role, f"it has no rows for {key.describe_key(0)}")
    return table


def align_people(
    data: Data, role: str, populations: Table, groups: AgeGroups, years: Ints, only_sex: Sex | None = None
) -> Aligned:
    """Counts of people. Finer ages, and keys that the model lacks, are summed."""
    source = Cube.of(data, f"the input {role}")
    counts = source.values(value_column(data, role, ("exposure", "population")))
    if (counts < 0).any():
        mismatch(role, "it has negative numbers")
    in_years = np.full((*counts.shape[:2], len(years)), np.nan)
    in_years[..., np.isin(years, source.timeline.years)] = counts[..., np.isin(source.timeline.years, years)]
    spans = _spans(role, source.groups, groups)
    by_group = np.stack([in_years[:, span].sum(axis=1) for span in spans], axis=1)

    members, steps = _members(role, source, populations, only_sex)
    if any(span.stop - span.start > 1 for span in spans):
        steps.append("its ages were summed into the model's groups")
    if groups.is_open and not source.groups.is_open and source.groups.last_age < OLDEST_COUNTED:
        steps.append(f"its ages stop at {source.groups.labels[-1]}, and were taken for all of {groups.labels[-1]}")
    if scale_of(data.unit) != 1:
        steps.append(f"its numbers were taken as they stand, in {data.unit}")
    warnings = [Notice(code="input_aligned", message=f"The input {role}: {'; '.join(steps)}.")] if steps else []
    sexes = set(source.populations.arrays.get("sex", ()))
    if not only_sex and "sex" not in populations.keys and sexes in ({"female"}, {"male"}):
        message = (
            f"The input {role} is {min(sexes)} alone, and the series has no sex. Check that it is of that sex too."
        )
        warnings.append(Notice(code="one_sex", message=message))
    ages = range(len(source.groups))
    parts = [
        [row * len(ages) + age for row in rows.tolist() for age in ages[span]] for rows in members for span in spans
    ]
    return Aligned(np.stack([by_group[rows].sum(axis=0) for rows in members]), warnings, parts)


def mismatch(role: str, cause: str) -> NoReturn:
    raise Invalid(
        "input_mismatch",
        f"The input {role} does not line up with the series: {cause}. Supply one that does, or narrow either side "
        "with `where`, `ages` or the years.",
    )


def require_same_scale(data: Data, role: str) -> None:
    """For an input whose counts are added to the series' own, or divide them."""
    own, given = data.unit, data.inputs[role].unit
    if scale_of(own) != scale_of(given):
        raise Invalid(
            "input_mismatch",
            f"The input {role} is in {given or 'persons'}, and the series in {own or 'persons'}. Convert one of them, "
            "or upload both with the `unit` that they share.",
        )


def _spans(role: str, source: AgeGroups, target: AgeGroups) -> list[slice]:
    edges = source.starts.tolist()
    spans = []
    for position, (label, start, width) in enumerate(zip(target.labels, target.starts, target.widths, strict=True)):
        end, is_last = start + width, position == len(target) - 1
        if start in edges and is_last and target.is_open and (source.is_open or source.last_age >= end - 1):
            spans.append(slice(edges.index(start), len(edges)))
        elif start in edges and end in edges:
            spans.append(slice(edges.index(start), edges.index(end)))
        elif start in edges and end == edges[-1] + source.widths[-1] and not source.is_open:
            spans.append(slice(edges.index(start), len(edges)))
        else:
            mismatch(role, f"its ages ({listing(source.labels)}, up to {source.labels[-1]}) do not add up to {label}")
    return spans


def _members(role: str, source: Cube, populations: Table, only_sex: Sex | None) -> tuple[list[Ints], list[str]]:
    """For each of the model's populations, the input's that make it up; and what was done to find them."""
    theirs, usable, steps = source.populations, np.ones(len(source), dtype=bool), []
    for key in theirs.keys:
        if key in populations.keys:
            continue
        sexes = np.array([sex_named(label) or "" for label in theirs[key]])
        if key == "sex" and only_sex:
            if only_sex not in sexes:
                mismatch(role, f"it has no rows for the sex {only_sex}, only {listing(dict.fromkeys(theirs[key]))}")
            usable &= sexes == only_sex
            steps += [f"its {only_sex} rows were used"] if not usable.all() else []
        elif len(set(theirs[key])) > 1:
            has_total = "total" in sexes
            usable &= (sexes == "total") if has_total else True
            steps.append(f"its total over {key} was used" if has_total else f"it was summed over {key}")
    if only_sex and "sex" not in theirs.keys:
        steps.append(f"it has no sex, and was taken to be {only_sex}")
    for key in populations.keys:
        if key not in theirs.keys and len(set(populations[key])) > 1:
            mismatch(role, f"it has no key {key}")
        if key not in theirs.keys and not (key == "sex" and (only_sex or populations[key][0] == "total")):
            steps.append(f"it has no key {key}, and was taken to be of {populations[key][0]} alone")
    if only_sex and "sex" in populations.keys and len(set(populations["sex"])) > 1:
        mismatch(role, f"the series is by sex, and its rates are per {only_sex}; sum over the child's sex first")

    members = []
    for row in range(max(len(populations), 1)):
        matches = usable.copy()
        for key in set(populations.keys) & set(theirs.keys):
            matches &= theirs[key] == populations[key][row]
        if not matches.any():
            mismatch(role, f"it has no rows for {populations.describe_key(row)}")
        if (
            "sex" in theirs.keys
            and "sex" not in populations.keys
            and set(theirs["sex"][usable]) - set(theirs["sex"][matches])
        ):
            mismatch(role, f"it lacks one of the sexes for {populations.describe_key(row)}")
        members.append(np.flatnonzero(matches))
    return members, steps
