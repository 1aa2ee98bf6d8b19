"""Makes one area's tables of shares, persons and households, forecast and observed.

Persons and households are in the scale of the input `population`.
"""

from collections.abc import Sequence

import numpy as np

from cohortcast.core.forecast_tables import forecast_table
from cohortcast.core.keyed_tables import by_year, crossed, with_ages
from cohortcast.core.tidy import Table, row_order
from cohortcast.models.base import ForecastRequest
from cohortcast.models.positions.counts import Area
from cohortcast.models.positions.hierarchy import FIRST_MODELLED_AGE, POSITIONS
from cohortcast.models.positions.prediction import AreaForecast
from cohortcast.stats.arrays import Floats, Ints, divide
from cohortcast.stats.intervals import Bands
from cohortcast_schemas import HouseholdPositionsOptions

MODEL_NAME = "household_positions"


def households_per_person(options: HouseholdPositionsOptions) -> dict[str, float]:
    """Give the households that one person adds, by position. Children and people in institutions add none."""
    return {"alone": 1, "cohabiting": 0.5, "married": 0.5, "lone_parent": 1, "other": 1 / options.other_household_size}


def households_of(persons: Floats, options: HouseholdPositionsOptions) -> Floats:
    """Turn persons (position, ...) into households (type, ...), in the order of `households_per_person`."""
    rule = households_per_person(options)
    return np.array([persons[POSITIONS.index(position)] * each for position, each in rule.items()])


def forecast_tables(
    area: AreaForecast, area_number: int, people: Floats | None, years: Ints, request: ForecastRequest
) -> dict[str, Table]:
    """Make the tables. Those of counts need `people` (sex, age, step, path or 1) for the whole horizon."""
    has_counts = people is not None and people.shape[2] == request.horizon
    share_bands = []
    person_bands = []
    household_bands = []
    total_bands = []
    for step, shares in enumerate(area.share_paths(people, area_number, request)):
        share_bands.append(_bands(shares, request.levels))
        if people is not None and has_counts:
            persons = shares * people[:, np.newaxis, :, step]
            households = households_of(persons.sum(axis=(0, 2)), area.options)
            person_bands.append(_bands(persons, request.levels))
            household_bands.append(_bands(households, request.levels))
            total_bands.append(_bands(households.sum(axis=0), request.levels))

    cells = area.fit.last_shares
    model_used = np.where(cells.age_start < FIRST_MODELLED_AGE, "constant", MODEL_NAME)
    tables = {"shares": forecast_table(cells.keys, years, Bands.in_turn(share_bands), model_used, cells.flags)}
    if has_counts:
        key = area.fit.by_population.keys
        household_types = crossed(key, "position", households_per_person(area.options))
        tables["persons"] = forecast_table(cells.keys, years, Bands.in_turn(person_bands), model_used, cells.flags)
        tables["households"] = forecast_table(household_types, years, Bands.in_turn(household_bands), "sum")
        tables["total"] = forecast_table(key, years, Bands.in_turn(total_bands), "sum")
    return {name: table.take(row_order(table)) for name, table in tables.items()}


def observed_tables(area: Area, scale: int, options: HouseholdPositionsOptions) -> dict[str, Table]:
    """Give what happened, with counts in units of `scale` persons. Whatever rests on a filled-in count is missing."""
    counts = np.where(area.is_interpolated, np.nan, area.counts / scale)
    keys = with_ages(crossed(area.populations, "position", POSITIONS), area.groups.labels)
    by_sex = np.swapaxes(counts, 0, 1)  # as the keys run
    persons = by_sex.reshape(len(keys), -1)
    people = np.broadcast_to(by_sex.sum(axis=1, keepdims=True), by_sex.shape).reshape(persons.shape)

    by_position = np.array([own.sum(axis=(0, 1)) for own in counts])
    households = households_of(by_position, options)
    household_types = crossed(area.key, "position", households_per_person(options))
    return {
        "shares": by_year(keys, area.years, {"actual": divide(persons, people), "population": people}),
        "persons": by_year(keys, area.years, {"actual": persons, "population": people}),
        "households": by_year(household_types, area.years, {"actual": households}),
        "total": by_year(area.key, area.years, {"actual": households.sum(axis=0)}),
    }


def _bands(paths: Floats, levels: Sequence[int]) -> Bands:
    """Make one step's bands from (..., path), where path 0 is the central one."""
    by_row = paths.reshape(-1, paths.shape[-1])
    return Bands.from_draws(by_row[:, 0], by_row[:, 1:], levels)
