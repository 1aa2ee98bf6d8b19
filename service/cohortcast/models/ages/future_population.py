"""`inputs.population`: the people of the forecast years, which are kept as a part of the fit."""

from dataclasses import dataclass, field, replace

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.data import Data
from cohortcast.core.errors import listing
from cohortcast.core.fits import Fit, Record, YearlyRecord
from cohortcast.core.forecast_tables import FORECAST
from cohortcast.core.inputs import LinedUp, Target, groups_of_input, line_up
from cohortcast.core.keyed_tables import unlabelled, with_ages
from cohortcast.core.notices import notice
from cohortcast.core.paths import Paths, PathsByKey, batches
from cohortcast.core.roles import PEOPLE, Role, SexMeaning
from cohortcast.core.tidy import YEAR, Table, row_order
from cohortcast.core.timeline import Timeline
from cohortcast.models.base import ForecastRequest
from cohortcast.stats.arrays import Floats, Ints
from cohortcast_schemas import Notice
from cohortcast_schemas.common import MAX_HORIZON

POPULATION = "population"  # the name of the input
NO_AREA = -1  # of a place that gets no households

TOTAL_GAP = 0.02  # Chosen: the share by which a year can change a whole population
GROUP_GAP = 0.3  # Chosen: the share by which a year can change one group
SMALL_GROUP = 0.005  # Chosen: a group with less than this share of the people changes more, by chance
FIRST_ADULT_AGE = 20  # Chosen: a series of households may rightly leave out those who are younger


def population_role(description: str, sex: SexMeaning = "own") -> Role:
    """Declare a model's input `population`."""
    return Role(
        name=POPULATION,
        description=description,
        kinds=PEOPLE,
        columns=("exposure", "population"),
        sex=sex,
        takes_run=True,
        usual_table="population",
    )


@dataclass(frozen=True, kw_only=True)
class PopulationByYear(YearlyRecord):
    """The central figures, by the model's populations and ages, for as many steps as the input covers."""

    population: Floats  # (key, step), in the input's own scale


@dataclass(frozen=True, kw_only=True)
class PopulationParts(Record):
    """Which of a run's keys are summed into each of the model's. There is a row for each part."""

    row: Ints  # the position of the model's key
    path_row: Ints  # the position of the part in the run's paths


@dataclass(frozen=True, kw_only=True)
class PopulationPlaces(Record):
    """The places of a run that each get figures of their own. All have the same sexes and ages in `population`."""

    keys: Table
    area: Ints  # whose rates it takes: a position among the series' areas, or NO_AREA


@dataclass(frozen=True, kw_only=True)
class FuturePopulation(Fit):
    """The people of the forecast years. A model's fit holds this as `FuturePopulation | None`."""

    population: PopulationByYear
    population_parts: PopulationParts | None = None  # None if the population is taken as certain
    population_places: PopulationPlaces | None = None  # None unless the input is a run by place

    @property
    def cells_of_a_place(self) -> Table:
        """These are the sexes and ages that each of `population_places` has."""
        assert self.population_places is not None
        places = self.population_places.keys
        keys = self.population.keys
        return keys.take(slice(len(keys) // len(places))).only([key for key in keys.keys if key not in places.keys])

    def paths(self, request: ForecastRequest, draws: int) -> Floats:
        """Give (key, step, path), as far into the horizon as the input goes.

        Path 0 is the central one. A population that is certain has no other.
        """
        central = self.population.population[:, : request.horizon, np.newaxis]
        parts = self.population_parts
        if parts is None:
            return central

        years = self.population.year[: request.horizon].tolist()
        drawn = request.upstream[POPULATION].paths(years[-1], draws)
        if isinstance(drawn, PathsByKey):
            return self.paths_of(slice(0, len(central)), drawn, len(years), draws)

        people = central.repeat(1 + draws, axis=2)
        first_parts = np.unique(parts.row, return_index=True)[1]
        for year, step in zip(drawn.years.tolist(), drawn.by_step(), strict=True):
            if year in years:
                people[:, years.index(year), 1:] = np.add.reduceat(step[parts.path_row, 1:], first_parts)
        return people

    def paths_of(self, rows: slice, drawn: Paths, steps: int, draws: int) -> Floats:
        """Give `paths` for some adjacent keys, from a run that draws by key. Its keys are drawn in their own order."""
        parts = self.population_parts
        assert parts is not None
        people = self.population.population[rows, :steps, np.newaxis].repeat(1 + draws, axis=2)
        is_wanted = np.isin(drawn.years, self.population.year[:steps])
        if not is_wanted.any():
            return people

        projected = people[:, steps - is_wanted.sum() :, 1:]  # the run observed the earlier years
        projected[:] = 0.0
        own_parts = np.arange(*np.searchsorted(parts.row, [rows.start, rows.stop]))
        for batch in batches(own_parts[np.argsort(parts.path_row[own_parts], kind="stable")]):
            for row, part in zip(parts.row[batch], drawn.draws(parts.path_row[batch]), strict=True):
                projected[row - rows.start] += part[is_wanted]
        return people


@dataclass(frozen=True, kw_only=True)
class PopulationInput:
    """What reading the input gives."""

    fit: FuturePopulation | None = None  # None if the run has no such input
    scale: int = 1  # the persons that a figure of 1 stands for
    warnings: list[Notice] = field(default_factory=list)

    def compared_with(self, own: Floats, timeline: Timeline) -> list[Notice]:
        """Warn if the input starts far from where the series ends, since households jump by any difference.

        `own` has the series' last count in persons, or NaN, for each key of the fit.
        """
        known = own > 0
        if self.fit is None or not known.any():
            return []
        population = self.fit.population.take(known)
        own = own[known]
        given = population.population[:, 0] * self.scale

        if abs(given.sum() / own.sum() - 1) > TOTAL_GAP * (1 + timeline.step):
            return [_difference_notice("in all", given.sum(), own.sum())]
        gaps = np.where(own > SMALL_GROUP * own.sum(), np.abs(given / own - 1), 0.0)
        widest = int(gaps.argmax())
        if gaps[widest] > GROUP_GAP * timeline.step:
            return [_difference_notice(f"for {population.keys.describe_key(widest)}", given[widest], own[widest])]
        return []


def read_population(role: Role, data: Data, populations: Table, groups: AgeGroups) -> PopulationInput:
    """Line the input up with a model's populations and ages. It must cover the horizon."""
    if role.name not in data.inputs:
        return PopulationInput()
    given = data.inputs[role.name]
    years = Timeline.of(data.table[YEAR]).future(MAX_HORIZON)
    lined_up = line_up(role, _with_its_past(given), Target(populations=populations, groups=groups, years=years))
    steps = steps_covered(role, lined_up, populations, data.horizon)

    warnings = list(lined_up.warnings)
    if role.sex != "women":
        warnings += left_out_notices(groups_of_input(role, given), groups)

    parts = None
    if given.upstream is not None and given.upstream.has_joint_paths:
        part_counts = [len(own) for own in lined_up.parts]
        rows = np.repeat(np.arange(len(part_counts)), part_counts)
        parts = PopulationParts(row=rows, path_row=np.concatenate(lined_up.parts))
    elif given.upstream is not None:
        message = "That run has no paths of a population, so its central figures were taken as certain."
        warnings.append(notice("population_certain", message))

    population = PopulationByYear(
        keys=with_ages(unlabelled(populations), groups.labels),
        year=years[:steps],
        population=lined_up.values[..., :steps].reshape(-1, steps),
    )
    return PopulationInput(
        fit=FuturePopulation(population=population, population_parts=parts),
        scale=lined_up.quantity.scale,
        warnings=warnings,
    )


def scale_of_population(role: Role, data: Data) -> int:
    """Tell how many persons a figure of 1 stands for in the input, and so in the tables that rest on it."""
    if role.name not in data.inputs:
        return 1
    given = data.inputs[role.name]
    quantities = {column: given.quantity_of(column) for column in given.table.values}
    return quantities[role.value_column(quantities, given.value)].scale


def _with_its_past(given: Data) -> Data:
    """Put a projection's history before its forecast, since its base is often a year that the rates do not reach."""
    if given.upstream is None or not given.upstream.has_joint_paths:
        return given
    past = given.upstream.history
    future = given.table
    columns = {name: np.concatenate([past[name], future[name]]) for name in (*future.keys, YEAR)}
    columns[FORECAST] = np.concatenate([past["actual"], future[FORECAST]])
    both = Table.of(columns, future.keys)
    return replace(given, table=both.take(row_order(both)))


def steps_covered(role: Role, lined_up: LinedUp, populations: Table, horizon: int) -> int:
    """Count the steps before the first that lacks a figure, and refuse the input if that is within the horizon."""
    is_missing = np.isnan(lined_up.values)
    incomplete = np.flatnonzero(is_missing.any(axis=(0, 1)))
    if not len(incomplete):
        return len(lined_up.years)
    step = int(incomplete[0])
    if step < horizon:
        population, age = np.argwhere(is_missing[..., step])[0]
        whose = f" for {populations.describe_key(population)}" if populations.keys else ""
        cell = f"at age {lined_up.groups.labels[age]} in {lined_up.years[step]}{whose}"
        role.refuse(f"it has no figure {cell}, within the horizon")
    return step


def left_out_notices(theirs: AgeGroups, ours: AgeGroups) -> list[Notice]:
    """Warn of adults in the input who are younger or older than any of the model's groups."""
    left_out = (theirs.starts >= FIRST_ADULT_AGE) & (theirs.starts < ours.starts[0])
    if not ours.is_open:
        left_out |= theirs.starts > ours.last_age
    if not left_out.any():
        return []
    message = (
        f"The input {POPULATION} has people aged {listing(theirs.labels[left_out])}, who are in no group of the "
        f"series, and so in no total. If {ours.labels[-1]} holds all older ages, upload the series with open_age."
    )
    return [notice("ages_left_out", message)]


def _difference_notice(whose: str, given: float, own: float) -> Notice:
    message = (
        f"The input {POPULATION} starts with {given:,.0f} people {whose}, and the series ends with {own:,.0f}. "
        "The forecast rests on the input; check that both have one area, coverage and unit."
    )
    return notice("population_differs", message)
