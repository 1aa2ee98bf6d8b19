"""Reads people by position, sex and age for each area. From here on they are persons, whatever the series' scale."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.cube import Cube
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.flags import naming
from cohortcast.core.keyed_tables import crossed, key_tuples
from cohortcast.core.notices import notice
from cohortcast.core.roles import KIND_IN_WORDS
from cohortcast.core.tidy import Table, texts
from cohortcast.core.timeline import Timeline
from cohortcast.core.units import PER_CENT
from cohortcast.models.place_households.reading import ages_of_places
from cohortcast.models.positions.gaps import Filled, Slot, fill_counts
from cohortcast.models.positions.hierarchy import CHILD, FIRST_MODELLED_AGE, NOT_CHILD, POSITIONS
from cohortcast.models.positions.labels import ordered_sexes, position_numbers
from cohortcast.stats.arrays import Bools, Floats, Ints
from cohortcast_schemas import HouseholdPositionsOptions, Notice

FEWEST_YEARS = 4  # Chosen: three changes leave a drift two degrees of freedom
FEWEST_AGES = 3  # Chosen: Brass's drift has up to three coefficients over age
SMALL_COUNT = 50  # Chosen: in persons; chance alone moves such a count by a seventh
PER_CENT_ROUNDING = 1  # Chosen: how far from 100 the sum of rounded per cents may be
NO_SEX = ""  # the one sex of a series that has no such key


@dataclass(frozen=True, kw_only=True)
class Area:
    """One combination of the keys other than position, sex and age."""

    key: Table
    populations: Table  # its key, for each sex; women come first
    sexes: list[str]
    groups: AgeGroups
    years: Ints  # from its own first
    counts: Floats  # (position, sex, age, year), in persons
    is_interpolated: Bools  # likewise
    is_absent: Bools  # likewise: there is no value in any year

    @property
    def is_modelled_age(self) -> Bools:
        return self.groups.starts >= FIRST_MODELLED_AGE

    @property
    def needs_stand_in(self) -> Bools:
        """These are the counts of 0 that enter a logit with a trend, as (position, sex, age, year)."""
        is_zero = (self.counts == 0) & self.is_modelled_age[:, np.newaxis]
        is_zero[CHILD] = False
        return np.asarray(is_zero)

    def notice(self, code: str, message: str) -> Notice:
        """Make a warning that names the area, where there are several."""
        if self.key.keys:
            message = f"{self.key.describe_key(0)}: {message}"
        return notice(code, message)


@dataclass(frozen=True, kw_only=True)
class Counts:
    """What reading the series gives."""

    areas: list[Area]
    groups: AgeGroups
    timeline: Timeline
    left_out: Table  # the areas that cannot be fitted, with the code of the reason
    warnings: list[Notice]


def read_counts(data: Data, options: HouseholdPositionsOptions) -> Counts:
    """Read every area. One that cannot be fitted is left out, unless that leaves none."""
    if "position" not in data.table.keys:
        raise Invalid("missing_column", "The model needs the key position. Upload with rename=COLUMN:position.")
    cube = Cube.of(data, within=ages_of_places(data))
    persons = _persons(data, cube)
    if np.count_nonzero(cube.groups.starts >= FIRST_MODELLED_AGE) < FEWEST_AGES:
        raise Invalid("too_few_ages", f"The model needs {FEWEST_AGES} age groups from {FIRST_MODELLED_AGE}. Add some.")

    populations = cube.populations
    positions = position_numbers(list(populations["position"]), options)
    sex_labels = list(populations["sex"]) if "sex" in populations.keys else [NO_SEX] * len(populations)
    sexes = ordered_sexes(sex_labels)
    area_keys = populations.only([key for key in populations.keys if key not in ("position", "sex")])

    areas = []
    refusals: dict[int, Invalid] = {}  # by the area's first row
    for rows in _rows_by_area(area_keys, len(populations)):
        slots = [Slot(position=positions[row], sex=sexes.index(sex_labels[row])) for row in rows]
        key = area_keys.take(np.array(rows[:1]))
        try:
            areas.append(_read_area(cube, key, sexes, slots, persons[rows]))
        except Invalid as refusal:
            refusals[rows[0]] = refusal
    if not areas:
        raise next(iter(refusals.values()))

    left_out = _left_out_table(area_keys, refusals)
    warnings = [*cube.warnings, *(warning for area in areas for warning in _repair_notices(area))]
    if refusals:
        message = "Some areas get no forecast; the diagnostics table left_out says why."
        warnings.append(notice("left_out", message + naming(left_out, np.ones(len(left_out), dtype=bool))))
    return Counts(areas=areas, groups=cube.groups, timeline=cube.timeline, left_out=left_out, warnings=warnings)


def _persons(data: Data, cube: Cube) -> Floats:
    """Give the counts in persons, as (population, age, year), and refuse what cannot be counts."""
    column = data.column
    quantity = data.quantity
    if not quantity.is_count and quantity.kind != "unknown":
        raise Invalid(
            "implausible_counts",
            f"{column} holds {KIND_IN_WORDS[quantity.kind]}, and the model needs counts of people. Multiply shares by "
            f"their population; or, if the column was misread, upload it with quantity={column}:persons:1.",
        )
    persons = cube.values(column) * quantity.scale
    if (persons < 0).any() or np.nanmax(persons) <= 1:
        raise Invalid(
            "implausible_counts",
            f"{column} is negative, or never above 1 person. Upload counts of people, with their `unit` if they are "
            "in thousands or millions.",
        )
    return persons


def _rows_by_area(area_keys: Table, population_count: int) -> list[list[int]]:
    """Group the cube's populations by area, in the order of the areas' keys."""
    if not area_keys.keys:
        return [list(range(population_count))]
    rows_of: dict[tuple[str, ...], list[int]] = {}
    for row, key in enumerate(key_tuples(area_keys, area_keys.keys)):
        rows_of.setdefault(key, []).append(row)
    return [rows_of[key] for key in sorted(rows_of)]


def _read_area(cube: Cube, key: Table, sexes: list[str], slots: Sequence[Slot], given: Floats) -> Area:
    """Read one area from `given` (name, age, year). `slots` has each name's position and sex."""
    has_counts = np.any(~np.isnan(given), axis=(0, 1))
    if not has_counts[-1]:
        raise Invalid("retired", f"There is no count in {cube.timeline.last_year}. Set to_year to an earlier year.")
    years_found = np.count_nonzero(has_counts)
    if years_found < FEWEST_YEARS:
        message = f"The model needs {FEWEST_YEARS} years, and {years_found} were found. Add years."
        raise Invalid("too_few_years", message)

    first_step = has_counts.argmax()
    filled = fill_counts(given[..., first_step:], slots, len(sexes))
    _require_people(filled, sexes, cube)
    return Area(
        key=key,
        populations=crossed(key, "sex", sexes) if "sex" in cube.populations.keys else key,
        sexes=sexes,
        groups=cube.groups,
        years=cube.timeline.years[first_step:],
        counts=filled.counts,
        is_interpolated=filled.is_interpolated,
        is_absent=filled.is_absent,
    )


def _require_people(filled: Filled, sexes: Sequence[str], cube: Cube) -> None:
    """Refuse per cents that are not stated as such, and an age group that has nobody to share out."""
    people = filled.counts.sum(axis=0)
    if np.allclose(people, PER_CENT, atol=PER_CENT_ROUNDING):
        raise Invalid("implausible_counts", "The positions add up to 100 everywhere. Upload counts, not per cents.")
    empty = np.argwhere(people[..., -1] == 0)
    if len(empty):
        sex, age = empty[0]
        raise Invalid(
            "empty_age",
            f"Nobody is {sexes[sex]} {cube.groups.labels[age]} in {cube.timeline.last_year}. Use wider age groups.",
        )


def _left_out_table(area_keys: Table, refusals: Mapping[int, Invalid]) -> Table:
    rows = np.array(list(refusals), dtype=int)
    return area_keys.take(rows).beside({"reason": texts(refusal.code for refusal in refusals.values())})


def _repair_notices(area: Area) -> list[Notice]:
    """Warn of the counts that were filled in or replaced, and of counts too small to show a trend."""
    warnings = []
    if area.is_interpolated.any():
        cells = _cells_in_words(area, area.is_interpolated)
        warnings.append(area.notice("missing_cells", f"Missing counts were filled in from the nearest years {cells}."))
    if area.is_absent.any():
        cells = _cells_in_words(area, area.is_absent)
        warnings.append(area.notice("absent_rows", f"Positions with no value in any year count as 0 {cells}."))
    if area.needs_stand_in.any():
        cells = _cells_in_words(area, area.needs_stand_in)
        warnings.append(area.notice("zero_cells", f"Counts of 0 are taken as half a person in the logits {cells}."))
    if np.median(area.counts[NOT_CHILD][:, :, area.is_modelled_age]) < SMALL_COUNT:
        message = "Most counts are small, so chance drives the trends and skews the intervals. Use a larger area."
        warnings.append(area.notice("small_counts", message))
    return warnings


def _cells_in_words(area: Area, mask: Bools) -> str:
    """Count and name the cells under a mask (position, sex, age, year), in brackets."""
    cells = np.argwhere(mask)
    named = listing(
        f"{POSITIONS[position]} {area.sexes[sex]} {area.groups.labels[age]} in {area.years[step]}"
        for position, sex, age, step in cells
    )
    return f"({counted(len(cells), 'cell')}: {named})"
