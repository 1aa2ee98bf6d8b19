"""Lays a series out by place, sex and age, in groups that cohorts can be followed through."""

from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.cube import Cube, sex_named
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.keyed_tables import by_year, crossed, with_ages
from cohortcast.core.notices import notice
from cohortcast.core.tidy import YEAR, Table, ranks_of
from cohortcast.core.timeline import Timeline
from cohortcast.stats.arrays import Bools, Floats, Ints
from cohortcast.stats.smoothing import interpolate_rows
from cohortcast_schemas import Notice

USUAL_WIDTH = 5  # Convention: five-year groups
YOUNGEST_OPEN_AGE = 55  # Chosen: the mothers of a ten-year period's children must all be in closed groups
SINGLE_AGES_NEEDED = 80  # Chosen: single ages that stop earlier would cost more of the old ages than they gain
OLD_ENOUGH_TO_BE_OPEN = 80  # Chosen: a top group that starts earlier, and is not called open, is likely a selection
FEW_PEOPLE = 10  # Chosen: a row that is absent where more are usual was lost, and is no 0 that was left out


@dataclass(frozen=True, kw_only=True)
class Cells:
    """Holds every place of the series, retired ones too."""

    places: Table
    sexes: list[str]  # empty if the series has none; the arrays then have one
    groups: AgeGroups
    timeline: Timeline
    observed: Floats  # (place, sex, age, year), NaN where there is no figure
    people: Floats  # the same, with single cells filled in: a place's year is whole or missing
    is_repaired: Bools  # (place, sex, age)
    has_row: Bools  # (place, year)
    warnings: list[Notice]

    def totals(self, data: Data) -> Data:
        """Give the places' totals as a series of their own, as the other models for places would see it."""
        table = by_year(self.places, self.timeline.years, {data.column: self.people.sum(axis=(1, 2))})
        return replace(data, table=table.take(self.has_row.ravel()))


class _Grouping(NamedTuple):
    groups: AgeGroups
    first_parts: Ints  # for each, the position of the first of the series' groups in it
    warnings: list[Notice]


def cell_keys(places: Table, sexes: list[str], groups: AgeGroups) -> Table:
    """Give a row for each place, sex and age, in the order of the arrays."""
    return with_ages(crossed(places, "sex", sexes) if sexes else places, groups.labels)


def read_cells(data: Data, *, in_five_year_groups: bool) -> Cells:
    """Read the people by place, sex, age and year."""
    cube = Cube.of(data)
    places, place_of_population = _places_of(cube.populations)
    sexes, sex_of_population = _sexes_of(cube.populations)
    grouping = _even_groups(cube.groups, in_five_year_groups=in_five_year_groups)
    shape = (len(places), max(len(sexes), 1), len(cube.groups), len(cube.timeline.years))

    observed = np.full(shape, np.nan)
    observed[place_of_population, sex_of_population] = cube.values(data.column)
    _refuse_negative(observed, places, cube.timeline)
    has_cell_row = np.zeros(shape, dtype=bool)
    key_numbers = cube.table.key_numbers()
    population = cube.population_of_key[key_numbers]
    step = (cube.table[YEAR] - cube.timeline.first_year) // cube.timeline.step
    has_cell_row[
        place_of_population[population], sex_of_population[population], cube.group_of_key[key_numbers], step
    ] = True

    people = _filled(observed, has_cell_row, FEW_PEOPLE / data.quantity.scale)
    is_repaired = (np.isnan(observed) & ~np.isnan(people)).any(axis=3)
    return Cells(
        places=places,
        sexes=sexes,
        groups=grouping.groups,
        timeline=cube.timeline,
        observed=np.add.reduceat(observed, grouping.first_parts, axis=2),
        people=np.add.reduceat(people, grouping.first_parts, axis=2),
        is_repaired=np.logical_or.reduceat(is_repaired, grouping.first_parts, axis=2),
        has_row=np.asarray(has_cell_row.any(axis=(1, 2))),
        warnings=[*cube.warnings, *grouping.warnings],
    )


def _places_of(populations: Table) -> tuple[Table, Ints]:
    """List the places in order, and give each population's position among them."""
    keys = [key for key in populations.keys if key != "sex"]
    if not keys:
        raise Invalid(
            "missing_column",
            "The model needs a key for the places. Upload the series with rename=COLUMN:place; or, for one population, "
            "use cohort_component.",
        )
    without_sex = populations.only([*keys, *populations.labels])
    order = np.lexsort([ranks_of(without_sex, key) for key in reversed(keys)])
    in_order = without_sex.take(order)
    positions = np.empty(len(order), dtype=np.int64)
    positions[order] = in_order.key_numbers()
    return in_order.first_rows(), positions


def _sexes_of(populations: Table) -> tuple[list[str], Ints]:
    """List the sexes in order, and give each population's position among them."""
    if "sex" not in populations.keys:
        return [], np.zeros(len(populations), dtype=np.int64)
    sexes = sorted(set(populations["sex"]))
    if len(sexes) > 1 and "total" in map(sex_named, sexes):
        raise Invalid(
            "too_many_keys",
            'The sexes include their total, so everyone would count twice. Add "where_not": {"sex": ["total"]}.',
        )
    return sexes, np.array([sexes.index(sex) for sex in populations["sex"]])


def _even_groups(own: AgeGroups, *, in_five_year_groups: bool) -> _Grouping:
    """Choose single ages or five-year groups, with an open one where those end."""
    if own.starts[0] != 0:
        _refuse_ages(own, "they must begin at 0, since the children become the adults")
    if not own.is_open and own.starts[-1] < OLD_ENOUGH_TO_BE_OPEN:
        _refuse_ages(own, f"they must end in an open group. If {own.labels[-1]} is one, upload them with open_age")

    starts = _even_starts(own, width=1)
    if in_five_year_groups or starts[-1] < min(SINGLE_AGES_NEEDED, own.starts[-1]):
        starts = _even_starts(own, USUAL_WIDTH)
    if starts[-1] < YOUNGEST_OPEN_AGE:
        _refuse_ages(own, f"they must be single years or five-year groups up to {YOUNGEST_OPEN_AGE} at least")

    width = int(starts[1])
    labels = [str(start) if width == 1 else f"{start}-{start + width - 1}" for start in starts[:-1]]
    groups = AgeGroups.of([*labels, f"{starts[-1]}+"])
    warnings = []
    if len(groups) < len(own):
        message = (
            "The ages were summed to even groups, which cohorts can be followed through: "
            f"{labels[0]}, {labels[1]} and so on, to {groups.labels[-1]}."
        )
        warnings.append(notice("ages_summed", message))
    if not own.is_open:
        message = f"The top group, {own.labels[-1]}, was taken to hold all older ages too."
        warnings.append(notice("open_group_assumed", message))
    return _Grouping(groups, np.searchsorted(own.starts, starts), warnings)


def _even_starts(own: AgeGroups, width: int) -> Ints:
    """List the multiples of a width, for as long as a group of the series starts at each."""
    multiples = np.arange(0, own.starts[-1] + 1, width)
    return multiples[np.logical_and.accumulate(np.isin(multiples, own.starts))]


def _refuse_ages(own: AgeGroups, cause: str) -> NoReturn:
    raise Invalid(
        "ages_do_not_fit",
        f"The ages are {listing(own.labels)}, up to {own.labels[-1]}, but {cause}. Give every age; to see only some, "
        "filter the forecast, or set `age_bands`. For totals alone, use municipal_pooled.",
    )


def _refuse_negative(observed: Floats, places: Table, timeline: Timeline) -> None:
    if (observed < 0).any():
        place, _, _, step = np.argwhere(observed < 0)[0]
        raise Invalid(
            "negative_value",
            f"A figure is negative for {places.describe_key(place)} in {timeline.years[step]}, and the model projects "
            "people. Correct it.",
        )


def _filled(observed: Floats, has_row: Bools, few_people: float) -> Floats:
    """Fill a cell in from its other years. It is 0 if it has none, or if its row is absent and they have few people.

    A place's year that would be mostly made up is missing as a whole.
    """
    is_missing = np.isnan(observed)
    is_counted = ~is_missing.all(axis=(1, 2), keepdims=True)
    is_to_fill = is_missing & is_counted
    if not is_to_fill.any():
        return observed
    has_hole = is_to_fill.any(axis=3)
    guesses = np.nan_to_num(interpolate_rows(observed[has_hole]))
    guesses[~has_row[has_hole] & (guesses < few_people)] = 0.0
    people = observed.copy()
    people[has_hole] = np.where(is_to_fill[has_hole], guesses, observed[has_hole])

    made_up = np.where(is_to_fill, people, 0.0).sum(axis=(1, 2), keepdims=True)
    return np.where(2 * made_up > people.sum(axis=(1, 2), keepdims=True), np.nan, people)
