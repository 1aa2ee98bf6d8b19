"""Reads an input `population` that is a run by place and age."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.data import Data
from cohortcast.core.flags import naming
from cohortcast.core.forecast_tables import FORECAST
from cohortcast.core.inputs import Target, groups_of_input, line_up
from cohortcast.core.keyed_tables import NO_KEYS, by_year, crossed, key_tuples, keys_of, unlabelled, with_ages
from cohortcast.core.notices import notice
from cohortcast.core.paths import PathsByKey
from cohortcast.core.roles import Role
from cohortcast.core.tidy import YEAR, Table
from cohortcast.core.timeline import Timeline, spread
from cohortcast.models.ages.future_population import (
    NO_AREA,
    POPULATION,
    FuturePopulation,
    PopulationByYear,
    PopulationInput,
    PopulationParts,
    PopulationPlaces,
    left_out_notices,
    steps_covered,
)
from cohortcast.models.place_households.areas import match_areas
from cohortcast.stats.arrays import Bools, Floats, Ints
from cohortcast_schemas import Notice
from cohortcast_schemas.common import MAX_HORIZON

CELL_KEYS = ("sex", "age")
FEWEST_DRAWS = 2  # one mirrored pair, where only the kind of paths is wanted
SAME_AREA_GAP = 0.05  # Chosen: people in institutions, and a few years' growth, make less of a difference


def is_by_place(data: Data) -> bool:
    """Tell whether the input is a run that projects place by place, as `municipal_cohort` does.

    Any other input is summed over the keys that the series lacks.
    """
    given = data.inputs.get(POPULATION)
    if given is None or given.upstream is None or not given.upstream.has_joint_paths:
        return False
    if "age" not in given.table.keys or not _place_keys(given.table):
        return False
    return isinstance(given.upstream.paths(int(given.table[YEAR][0]), FEWEST_DRAWS), PathsByKey)


def ages_of_places(data: Data) -> AgeGroups | None:
    """Give the age groups of a run by place, to which a series of counts can be summed; or None for any other input."""
    if not is_by_place(data):
        return None
    return AgeGroups.of(data.inputs[POPULATION].table.first_rows()["age"])


@dataclass(frozen=True, kw_only=True)
class _RunCells:
    """The people that a run observed and then projected. Every place has the same cells."""

    places: Table
    cells: Table  # the sexes and ages of one place
    years: Ints
    people: Floats  # (place, cell, year)

    @classmethod
    def of(cls, given: Data) -> Self:
        assert given.upstream is not None
        place_keys = _place_keys(given.table)
        future_timeline = Timeline.of(given.table[YEAR])
        future = spread(given.table, FORECAST, future_timeline)
        places = future.keys.only([*place_keys, *future.keys.labels]).first_rows()
        cell_count = len(future.keys) // len(places)
        cells = future.keys.take(slice(cell_count)).only([key for key in future.keys.keys if key in CELL_KEYS])

        past = spread(given.upstream.history, "actual", given.upstream.timeline)
        past_people = past.values.reshape(-1, cell_count, past.values.shape[1])
        past_places = key_tuples(past.keys.take(slice(None, None, cell_count)), place_keys)
        observed = dict(zip(past_places, past_people, strict=True))
        not_yet_founded = np.zeros(past_people.shape[1:])
        earlier = np.array([observed.get(place, not_yet_founded) for place in key_tuples(places, place_keys)])
        return cls(
            places=keys_of(places),
            cells=cells,
            years=np.concatenate([given.upstream.timeline.years, future_timeline.years]),
            people=np.concatenate([earlier, future.values.reshape(len(places), cell_count, -1)], axis=2),
        )

    def summed(self, given: Data) -> Data:
        """Give the sum of the places as an input of its own."""
        return replace(given, table=by_year(self.cells, self.years, {FORECAST: np.nansum(self.people, axis=0)}))


def read_places(
    role: Role, data: Data, areas: Table, sexes: list[str], groups: AgeGroups, last_persons: Floats | None
) -> PopulationInput:
    """Line every place's people up with a model's sexes, if it has any, and its ages.

    `last_persons` is the series' own last count as (area, sex and age), if it has one.
    """
    given = data.inputs[role.name]
    run = _RunCells.of(given)
    timeline = Timeline.of(data.table[YEAR])
    populations = crossed(NO_KEYS, "sex", sexes) if sexes else NO_KEYS
    whole = run.summed(given)
    lined_up = line_up(role, whole, Target(populations=populations, groups=groups, years=timeline.future(MAX_HORIZON)))
    years = lined_up.years[: steps_covered(role, lined_up, populations, data.horizon)]
    in_years = run.people[..., np.isin(run.years, years)]
    people = np.stack([in_years[:, parts].sum(axis=1) for parts in lined_up.parts], axis=1)

    matched = match_areas(role, run.places, areas)
    lacks_people = np.isnan(people).any(axis=(1, 2))
    area = np.where(lacks_people, NO_AREA, matched.area)
    if (area == NO_AREA).all():
        role.refuse("no place that has rates has people in every forecast year")
    places = unlabelled(run.places)
    fit = FuturePopulation(
        population=PopulationByYear(
            keys=with_ages(crossed(places, "sex", sexes) if sexes else places, groups.labels),
            year=years,
            population=people.reshape(-1, len(years)),
        ),
        population_parts=_parts_of_all(lined_up.parts, len(places), len(run.cells)),
        population_places=PopulationPlaces(keys=run.places, area=area),
    )
    warnings = [
        *lined_up.warnings,
        *left_out_notices(groups_of_input(role, whole), groups),
        *matched.warnings,
        *_no_households_notices(run.places, matched.area == NO_AREA, "the series has no rates for them"),
        *_no_households_notices(run.places, lacks_people, "the run lacks their people in a year after the rates end"),
    ]
    read = PopulationInput(fit=fit, scale=lined_up.quantity.scale, warnings=warnings)
    if last_persons is None or not matched.is_own:
        return read
    own = np.where((area == NO_AREA)[:, np.newaxis], np.nan, last_persons[area])
    return replace(read, warnings=warnings + read.compared_with(own.ravel(), timeline))


def observed_by_place(
    role: Role, data: Data, observed: dict[str, Table], groups: AgeGroups, last_persons: float
) -> dict[str, Table]:
    """Keep of a series' observed counts what is the past of the places, or of all of them together.

    The nation's households are no history of one state's towns. `last_persons` is the series' own last count, or NaN.
    """
    if "total" not in observed:
        return {}
    given = data.inputs[role.name]
    run = _RunCells.of(given)
    total = observed["total"]
    if total.keys:
        areas = keys_of(total.first_rows())
        is_of_places = total.keys == run.places.keys and match_areas(role, run.places, areas).is_own
        if is_of_places:
            return observed
        if len(areas) > 1:
            return {}

    nearest_year = run.years[[np.abs(run.years - data.table[YEAR].max()).argmin()]]
    in_groups = line_up(role, run.summed(given), Target(groups=groups, years=nearest_year, scale=1))
    if abs(in_groups.values.sum() - last_persons) < SAME_AREA_GAP * last_persons:
        return {"all_places": total.only([YEAR, *total.values])}
    return {}


def _place_keys(table: Table) -> list[str]:
    return [key for key in table.keys if key not in CELL_KEYS]


def _parts_of_all(parts: list[list[int]], place_count: int, cell_count: int) -> PopulationParts:
    """Repeat one place's parts for every place."""
    rows = np.repeat(np.arange(len(parts)), [len(own) for own in parts])
    places = np.arange(place_count)[:, np.newaxis]
    return PopulationParts(
        row=(places * len(parts) + rows).ravel(), path_row=(places * cell_count + np.concatenate(parts)).ravel()
    )


def _no_households_notices(places: Table, is_left_out: Bools, cause: str) -> list[Notice]:
    if not is_left_out.any():
        return []
    message = f"Some places get no households, since {cause}. So their parents have no sum, and nor have all places."
    return [notice("left_out", message + naming(places, is_left_out))]
