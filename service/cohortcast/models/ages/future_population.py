"""`inputs.population`: the people of the forecast years, kept with the parameters."""

from dataclasses import replace

import numpy as np

from cohortcast.core.ages import AgeGroups
from cohortcast.core.cube import Cube
from cohortcast.core.data import Data
from cohortcast.core.errors import listing
from cohortcast.core.keyed_tables import by_year, unlabelled, with_ages
from cohortcast.core.tidy import YEAR, Table, Tables, row_order
from cohortcast.core.timeline import Timeline
from cohortcast.models.ages.alignment import align_people, mismatch
from cohortcast.models.base import ForecastRequest
from cohortcast.stats.arrays import Floats
from cohortcast.stats.life_table import Sex
from cohortcast_schemas import Notice
from cohortcast_schemas.common import MAX_HORIZON

ROLE = "population"
PARTS = "population_parts"
# What a year can bring about: in the total, and in a group that holds more than a small share of it.
TOTAL_GAP, GROUP_GAP, SMALL_GROUP = 0.02, 0.3, 0.005
ADULTS = 20


def population_parameters(
    data: Data, populations: Table, groups: AgeGroups, only_sex: Sex | None = None
) -> tuple[dict[str, Table], list[Notice]]:
    """The table `population`, for as many years as the input covers; nothing if there is no such input."""
    if ROLE not in data.inputs:
        return {}, []
    years = Timeline.of(data.table[YEAR]).future(MAX_HORIZON)
    aligned = align_people(_with_its_past(data.inputs[ROLE]), ROLE, populations, groups, years, only_sex)
    lacking = np.isnan(aligned.values)
    covered = int(np.append(lacking.any(axis=(0, 1)), True).argmax())
    if covered < data.horizon:
        population, age = np.argwhere(lacking[..., covered])[0]
        whose = f" for {populations.describe_key(population)}" if populations.keys else ""
        mismatch(ROLE, f"it has no figure at age {groups.labels[age]} in {years[covered]}{whose}, within the horizon")
    theirs = Cube.of(data.inputs[ROLE]).groups
    beyond = (theirs.starts > groups.last_age) & (not groups.is_open)
    if not only_sex and (unused := beyond | (theirs.starts >= ADULTS) & (theirs.starts < groups.starts[0])).any():
        message = (
            f"The input {ROLE} has people aged {listing(theirs.labels[unused])}, who are in no group of the series, "
            f"and so in no total. If {groups.labels[-1]} holds all older ages, upload the series with open_age."
        )
        aligned.warnings.append(Notice(code="ages_left_out", message=message))
    people = aligned.values[..., :covered].reshape(-1, covered)
    keys = with_ages(unlabelled(populations), groups.labels)
    tables, given = {ROLE: by_year(keys, years[:covered], {"population": people})}, data.inputs[ROLE]
    if given.upstream and given.upstream.has_joint_paths:
        rows = np.repeat(np.arange(len(keys)), [len(part) for part in aligned.parts])
        tables[PARTS] = Table.of({"row": rows, "path_row": np.concatenate(aligned.parts)})
    elif given.upstream:
        message = "That run has no paths of a population, so its central figures were taken as certain."
        aligned.warnings.append(Notice(code="population_certain", message=message))
    return tables, aligned.warnings


def compare_people(tables: Tables, own: Floats, timeline: Timeline) -> list[Notice]:
    """`own` has the series' last count for each key of the table, or NaN. Households jump by any difference."""
    if ROLE not in tables or not (known := own > 0).any():
        return []
    first = tables[ROLE].take(tables[ROLE].key_starts()).take(known)
    own, given = own[known], first["population"]
    gaps = np.abs(given / own - 1) * (own > SMALL_GROUP * own.sum())
    if abs(given.sum() / own.sum() - 1) > TOTAL_GAP * (1 + timeline.step):
        whose, figures = "in all", (given.sum(), own.sum())
    elif gaps.max() > GROUP_GAP * timeline.step:
        whose, figures = f"for {first.describe_key(int(gaps.argmax()))}", (given[gaps.argmax()], own[gaps.argmax()])
    else:
        return []
    message = (
        f"The input {ROLE} starts with {figures[0]:,.0f} people {whose}, and the series ends with {figures[1]:,.0f}. "
        "The forecast rests on the input; check that both have one area, coverage and unit."
    )
    return [Notice(code="population_differs", message=message)]


def _with_its_past(given: Data) -> Data:
    """A projection's base is often a year that the rates do not reach yet. It and earlier years are certain."""
    if not given.upstream or not given.upstream.has_joint_paths:
        return given
    past, keys = given.upstream.history, given.table.keys
    columns = {name: np.concatenate([past[name], given.table[name]]) for name in (*keys, YEAR)}
    both = Table.of(columns | {"forecast": np.concatenate([past["actual"], given.table["forecast"]])}, keys)
    return replace(given, table=both.take(row_order(both)))


def drawn_population(parameters: Tables, outlook: ForecastRequest, draws: int) -> Floats | None:
    """(key, step, draw), as far into the horizon as the input goes. A certain population has one draw, the central."""
    if ROLE not in parameters:
        return None
    table = parameters[ROLE]
    central = table["population"].reshape(len(table.key_starts()), -1)[:, : outlook.horizon, None]
    if PARTS not in parameters:
        return central
    years, parts = table[YEAR][: central.shape[1]].tolist(), parameters[PARTS]
    people, firsts = central.repeat(1 + draws, axis=2), np.unique(parts["row"], return_index=True)[1]
    paths = outlook.upstream[ROLE].paths(years[-1], draws)
    for year, drawn in zip(paths.years.tolist(), paths.by_step(), strict=True):
        if year in years:
            people[:, years.index(year), 1:] = np.add.reduceat(drawn[parts["path_row"], 1:], firsts)
    return people
