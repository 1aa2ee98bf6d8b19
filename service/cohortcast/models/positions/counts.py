"""Read people by position, sex and age, for each area."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.cube import Cube, sex_named
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.flags import naming
from cohortcast.core.keyed_tables import crossed
from cohortcast.core.tidy import Table, texts
from cohortcast.core.timeline import Timeline
from cohortcast.models.panel import LONGEST_SILENCE
from cohortcast.models.positions.hierarchy import CHILD, POSITIONS
from cohortcast.stats.arrays import Bools, Floats, any_in_row, first_observed, last_observed
from cohortcast.stats.smoothing import interpolate_rows
from cohortcast_schemas import HouseholdPositionsOptions, Notice

FIRST_MODELLED_AGE = 15
FEWEST_YEARS, FEWEST_AGES = 4, 3
SMALL_COUNT = 50
PAPER_CODES = {"chld": "child", "sin0": "alone", "sino": "alone", "coh": "cohabiting", "mar": "married"}
PAPER_CODES |= {"sinp": "lone_parent", "othr": "other", "inst": "institution"}


@dataclass(frozen=True)
class Area:
    """One combination of the keys other than position, sex and age."""

    key: Table
    populations: Table  # its key, for each sex; women come first
    counts: Floats  # (position, sex, age, year), from its first year on
    interpolated: Bools  # likewise
    repaired: Bools  # (sex, age)


@dataclass(frozen=True)
class Counts:
    areas: list[Area]
    groups: AgeGroups
    timeline: Timeline
    left_out: Table
    warnings: list[Notice]


def read_counts(data: Data, options: HouseholdPositionsOptions) -> Counts:
    if "position" not in data.table.keys:
        raise Invalid("missing_column", "The model needs the key position. Upload with rename=COLUMN:position.")
    cube = Cube.of(data)
    values, populations = cube.values(str(data.value)), cube.populations
    if (values < 0).any() or np.nanmax(values) <= 1:
        raise Invalid("implausible_counts", f"{data.value} is negative, or never above 1. Upload counts of people.")
    if (cube.groups.starts >= FIRST_MODELLED_AGE).sum() < FEWEST_AGES:
        raise Invalid("too_few_ages", f"The model needs {FEWEST_AGES} age groups from {FIRST_MODELLED_AGE}. Add some.")
    positions = _standard_positions(list(populations["position"]), options)
    sexes = populations["sex"] if "sex" in populations.keys else texts([""] * len(populations))
    order = sorted(set(sexes), key=lambda sex: (sex_named(sex) or "", sex))
    if len(order) > 1 and [sex_named(sex) for sex in order] != ["female", "male"]:
        raise Invalid("too_many_keys", f"The sexes are {listing(order)}. Select female and male, or one, with `where`.")

    keys, members = (
        populations.only([key for key in populations.keys if key not in ("position", "sex")]),
        defaultdict(list),
    )
    for row in range(len(populations)):
        members[tuple(keys[key][row] for key in keys.keys)].append(row)
    areas, warnings, refusals = [], [], {}
    for _, rows in sorted(members.items()):
        slots = [(positions[row], order.index(sexes[row])) for row in rows]
        try:
            area, repairs = _area(cube, keys.take(np.array(rows[:1])), order, slots, values[rows])
        except Invalid as refusal:
            refusals[rows[0]] = refusal
        else:
            areas.append(area)
            warnings += repairs
    if not areas:
        raise next(iter(refusals.values()))
    gone = keys.take(np.array(list(refusals), dtype=int)).beside({"reason": texts(r.code for r in refusals.values())})
    if refusals:
        message = "Some areas get no forecast; the diagnostics table left_out says why."
        warnings.append(Notice(code="left_out", message=message + naming(gone, np.ones(len(gone), dtype=bool))))
    return Counts(areas, cube.groups, cube.timeline, gone, warnings)


def _area(
    cube: Cube, key: Table, sexes: list[str], slots: list[tuple[int, int]], given: Floats
) -> tuple[Area, list[Notice]]:
    """`slots` gives the position and the sex of each row of `given`."""
    groups, has_data = cube.groups, any_in_row(~np.isnan(given.reshape(-1, given.shape[-1]).T))
    if not has_data[-1]:
        raise Invalid("retired", f"There is no count in {cube.timeline.last_year}. Set to_year to an earlier year.")
    if has_data.sum() < FEWEST_YEARS:
        raise Invalid(
            "too_few_years", f"The model needs {FEWEST_YEARS} years, and {has_data.sum()} were found. Add years."
        )
    given, years = given[..., has_data.argmax() :], cube.timeline.years[has_data.argmax() :]
    filled = interpolate_rows(given.reshape(-1, len(years))).reshape(given.shape)
    filled[~_in_use(given, slots)] = np.nan
    counts = np.full((len(POSITIONS), len(sexes), len(groups), len(years)), np.nan)
    interpolated = np.zeros(counts.shape, dtype=bool)
    for slot, own, own_filled in zip(slots, given, filled, strict=True):
        counts[slot] = np.where(np.isnan(counts[slot]), own_filled, counts[slot] + np.nan_to_num(own_filled))
        interpolated[slot] |= np.isnan(own) & ~np.isnan(own_filled)
    whole = interpolate_rows(counts.reshape(-1, len(years))).reshape(counts.shape)
    present = ~np.isnan(whole)
    interpolated |= np.isnan(counts) & present
    counts = np.nan_to_num(whole)
    if np.allclose(counts.sum(axis=0), 100, atol=1):
        raise Invalid("implausible_counts", "The positions add up to 100 everywhere. Upload counts, not per cents.")
    if len(empty := np.argwhere(counts[..., -1].sum(axis=0) == 0)):
        sex, age = empty[0]
        raise Invalid("empty_age", f"Nobody is {sexes[sex]} {groups.labels[age]} in {years[-1]}. Use wider age groups.")

    zero = (counts == 0) & (groups.starts >= FIRST_MODELLED_AGE)[:, None]
    zero[CHILD] = False
    whose, warnings = f"{key.describe_key(0)}: " if key.keys else "", []
    for code, cells, rule in (
        ("missing_cells", interpolated, "Missing counts were filled in from the nearest years"),
        ("absent_rows", ~present, "Positions with no value in any year count as 0"),
        ("zero_cells", zero, "Counts of 0 are taken as half a person in the logits"),
    ):
        if len(found := np.argwhere(cells)):
            named = listing(f"{POSITIONS[p]} {sexes[s]} {groups.labels[a]} in {years[t]}" for p, s, a, t in found)
            warnings.append(Notice(code=code, message=f"{whose}{rule} ({counted(len(found), 'cell')}: {named})."))
    if np.median(counts[CHILD + 1 :, :, groups.starts >= FIRST_MODELLED_AGE]) < SMALL_COUNT:
        message = "Most counts are small, so chance drives the trends and skews the intervals. Use a larger area."
        warnings.append(Notice(code="small_counts", message=whose + message))
    populations = crossed(key, "sex", sexes) if "sex" in cube.populations.keys else key
    return Area(key, populations, counts, interpolated, np.asarray((interpolated | zero).any(axis=(0, 3)))), warnings


def _in_use(given: Floats, slots: list[tuple[int, int]]) -> Bools:
    """A name ends where another for its position begins, or after a long silence. A short one is a missing count."""
    first, last, steps = first_observed(given), last_observed(given), np.arange(given.shape[-1])
    for row, slot in enumerate(slots):
        siblings = [other for other, own in enumerate(slots) if own == slot and other != row]
        is_silent = (last[row] >= steps[-1] - LONGEST_SILENCE) & ~(first[siblings] >= last[row]).any(axis=0)
        last[row, is_silent] = steps[-1]
    return (steps >= first[..., None]) & (steps <= last[..., None])


def _standard_positions(labels: list[str], options: HouseholdPositionsOptions) -> list[int]:
    spelt = {label: re.sub(r"[ -]", "_", label.lower()) for label in labels}
    names = {label: options.positions.get(label) or PAPER_CODES.get(name, name) for label, name in spelt.items()}
    unknown = [label for label, name in names.items() if name not in POSITIONS]
    absent, unused = [name for name in POSITIONS if name not in names.values()], set(options.positions) - set(labels)
    if unknown or absent or unused:
        raise Invalid(
            "unknown_position",
            f"Positions not recognised: {listing(unknown)}. Lacking: {listing(absent)}. Mapped, but not in the series: "
            f'{listing(sorted(unused))}. Map each name onto one of {listing(POSITIONS)} with the option "positions", '
            "leave out totals with `where`, and add rows of 0 for a position that is not counted.",
        )
    return [POSITIONS.index(names[label]) for label in labels]
