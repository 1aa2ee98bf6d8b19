"""Net migration: given, none, or what the population's own history leaves unexplained."""

from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.cube import Cube
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.keyed_tables import by_year, with_ages
from cohortcast.core.tidy import YEAR, Table, Tables, texts
from cohortcast.core.timeline import Timeline
from cohortcast.core.units import scale_of
from cohortcast.models.ages.alignment import mismatch, require_same_scale, value_column
from cohortcast.models.cohort.leslie import advance
from cohortcast.models.cohort.people import People
from cohortcast.models.cohort.schedules import Schedule, other_population, rows_by_sex
from cohortcast.stats.arrays import Floats, Ints
from cohortcast.stats.fan import Fan, Source, Stream
from cohortcast_schemas import CohortComponentOptions, Notice

ROLE = "migration"
FEWEST_STEPS = 3
MOST_PERSISTENCE = 0.9
FEW_MOVE_FROM = 75  # an open group from this age on is put at its first ages


def given(data: Data, people: People, first_year: int) -> tuple[Table, list[Notice]]:
    """Net migrants in each calendar year. A year that the input lacks has those of the latest before it."""
    source = data.inputs[ROLE]
    column = value_column(source, ROLE, ("migration", "net_migration", "count"))
    is_per_people = (source.unit or "").lower().startswith("per ") and scale_of(source.unit) > 1
    if "rate" in column.lower().split("_") or is_per_people:
        mismatch(ROLE, "it holds rates, and the projection needs numbers of migrants")
    require_same_scale(data, ROLE)
    if "age" not in source.table.keys:
        _refuse("it has no key age")
    cube = Cube.of(source, f"the input {ROLE}")
    own, edges = cube.groups, people.groups.starts
    if (own.starts // people.width != (own.starts + own.widths - 1) // people.width)[own.starts < edges[-1]].any() or (
        own.is_open and own.starts[-1] < min(edges[-1], FEW_MOVE_FROM)
    ):
        _refuse(f"its ages, up to {own.labels[-1]}, do not each lie within one of the population's groups")
    moves = cube.values(column)[rows_by_sex(ROLE, cube, people, people.sexes)]
    if other := other_population(cube, people):
        mismatch(ROLE, f"it is of another population: {other}")
    known = ~np.isnan(moves).all(axis=(0, 1))
    years = cube.timeline.years[known]
    if not len(years) or years[0] >= first_year + people.width:
        mismatch(ROLE, f"it has no figures for the first step, from {first_year}")
    kept = years >= years[years <= first_year].max(initial=years[0])
    moves = moves[..., known][..., kept]
    if np.isnan(moves).any():
        mismatch(ROLE, f"it lacks some ages in {years[kept][np.isnan(moves).any(axis=(0, 1))][0]}")
    message = (
        f"Net migration is taken as certain, as figures for one calendar year each, at the ages {own.labels[0]} to "
        f"{own.labels[-1]}. It stays as in {years[-1]} after that year."
    )
    keys = with_ages(Table.of({"sex": texts(people.sexes)}, ["sex"]), own.labels)
    layout = {"age_start": own.starts, "age_width": own.widths}
    columns = {name: np.tile(cells, len(people.sexes))[:, None] for name, cells in layout.items()}
    table = by_year(keys, years[kept], {"per_year": moves.reshape(len(keys), -1), **columns})
    return table, [Notice(code="migration_given", message=message)]


def _refuse(cause: str) -> NoReturn:
    raise Invalid(
        "input_mismatch",
        f"The input {ROLE} does not line up with the series: {cause}. Spread the migrants over the population's ages "
        f"and sexes, up to an open group of {FEW_MOVE_FROM} or more; or leave it out, and it is estimated.",
    )


def past_steps(people: People, schedules: list[Schedule], shift: int, most_years: int) -> Ints:
    """The first years of the latest steps in a row for which the population and the rates are all known."""
    whole = people.years[~np.isnan(people.counts).any(axis=(0, 1))]
    starts: list[int] = []
    for start in range(
        people.years[-1] - people.width,
        people.years[-1] - max(most_years, FEWEST_STEPS * people.width) - 1,
        -people.width,
    ):
        if start not in whole or any(start + shift < schedule.years[0] for schedule in schedules):
            break
        if all((np.abs(schedule.years - start - shift) < people.width).any() for schedule in schedules):
            starts.insert(0, start)
        elif starts:
            break
    return np.array(starts, dtype=np.int64)


def residuals(people: People, schedules: list[Schedule], starts: Ints, shift: int, shares: Floats) -> Table:
    if len(starts) < FEWEST_STEPS:
        raise Invalid(
            "too_few_years",
            f"Residual migration needs {FEWEST_STEPS} past steps with the population and both kinds of rates, and "
            f'{len(starts)} were found. Add years, or set "migration": "zero".',
        )
    found = []
    rates = (schedule.by_step(None, starts + shift, people.groups, 0) for schedule in schedules)
    for start, survival, fertility in zip(starts, *rates, strict=True):
        before, after = (people.counts[..., people.years == year] for year in (start, start + people.width))
        moved = after - advance(before, survival, fertility, np.zeros_like(before), shares, people.width).people
        # The migrants' own children are births, and so no migrants.
        moved[:, 0] += after[:, 0] - advance(before, survival, fertility, moved, shares, people.width).people[:, 0]
        found.append(moved.ravel())
    return by_year(people.keys, starts + people.width, {"residual": np.column_stack(found)})


def by_step(
    parameters: Tables, options: CohortComponentOptions, groups: AgeGroups, starts: Ints, seed: int
) -> Iterator[Floats]:
    """(cell, draw) for the steps whose first calendar years these are, the central path first."""
    if ROLE not in parameters:
        return (np.zeros((len(parameters["base"]), 1)) for _ in starts)
    if "per_year" in parameters[ROLE]:
        return _given_by_step(parameters[ROLE], groups, starts)
    ends = Timeline.stored_in(parameters).future(len(starts))
    fan = _residual_fan(parameters[ROLE], options, ends, int(groups.widths[0]))
    return fan.centre_and_paths(seed, 0, Stream.migration, options.paths)


def _given_by_step(table: Table, groups: AgeGroups, starts: Ints) -> Iterator[Floats]:
    """Each year's migrants grow older until the step ends. Those of an age group are spread evenly over it."""
    years, width, heads = np.unique(table[YEAR]), int(groups.widths[0]), table.take(table.key_starts())
    own = AgeGroups.stored_in(heads.take(heads["sex"] == heads["sex"][0]))
    moves = table["per_year"].reshape(-1, len(own), len(years))
    reached = np.zeros((width, len(own), len(groups)))  # by the year within a step
    for year, group in np.ndindex(width, len(own)):
        ages = own.starts[group] + np.arange(int(own.widths[group])) + width - 1 - year
        np.add.at(reached[year, group], np.minimum(ages // width, len(groups) - 1), 1 / len(ages))
    for start in starts:
        latest = (np.searchsorted(years, start + np.arange(width), side="right") - 1).clip(0)
        yield np.einsum("say,yag->sg", moves[..., latest], reached).reshape(-1, 1)


def _residual_fan(table: Table, options: CohortComponentOptions, ends: Ints, width: int) -> Fan:
    # Future steps mix the past steps' departures from the mean, so that ages and sexes move together as they did.
    past = table["residual"].reshape(len(table.key_starts()), -1)
    mean, count = past.mean(axis=1, keepdims=True), past.shape[1]
    departures, totals = (past - mean) / np.sqrt(count - 1), (past - mean).sum(axis=0)
    lag_one = totals[1:] @ totals[:-1] / (totals @ totals) if totals.any() else 0.0
    persistence = float(np.clip(lag_one + (1 + 3 * lag_one) / count, 0, MOST_PERSISTENCE))  # less its small-sample bias
    sources = [Source.recurring(departures * np.sqrt(1 - persistence**2), persistence)]
    if options.intervals == "full":
        doubt = min(1.0, (1 + persistence) / (1 - persistence) / count)
        sources.append(Source.lasting(departures * np.sqrt(doubt), np.ones(1)))
    centre = mean + (past[:, -1:] - mean) * persistence ** ((ends - table[YEAR].max()) / width)
    return Fan(centre, sources, np.inf if options.intervals == "classic" else max(count - 1.0, 3.0))
