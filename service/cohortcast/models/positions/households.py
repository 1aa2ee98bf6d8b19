"""Makes one area's tables of shares, persons and households, forecast and observed.

Persons and households are in the scale of the input `population`.
"""

from collections.abc import Iterator

import numpy as np

from cohortcast.core.fits import Texts
from cohortcast.core.forecast_tables import forecast_table
from cohortcast.core.keyed_tables import by_year, crossed, with_ages
from cohortcast.core.tidy import Table, row_order
from cohortcast.models.base import ForecastRequest
from cohortcast.models.positions.counts import Area
from cohortcast.models.positions.hierarchy import FIRST_MODELLED_AGE, POSITIONS
from cohortcast.models.positions.parameters import LastShares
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


def models_used(cells: LastShares) -> Texts:
    """Name what forecasts each cell's share."""
    return np.where(cells.age_start < FIRST_MODELLED_AGE, "constant", MODEL_NAME)


def table_keys(area: AreaForecast) -> dict[str, Table]:
    """Give the keys of each of the area's tables, in the order of their paths."""
    key = area.fit.by_population.keys
    cells = area.fit.last_shares.keys
    household_types = crossed(key, "position", households_per_person(area.options))
    return {"shares": cells, "persons": cells, "households": household_types, "total": key}


def paths_by_step(
    area: AreaForecast, area_number: int, people: Floats | None, request: ForecastRequest
) -> Iterator[dict[str, Floats]]:
    """Yield each table's (key, path). Counts need `people` (sex, age, step, path or 1) for the whole horizon."""
    for step, shares in enumerate(area.share_paths(people, area_number, request)):
        paths = {"shares": shares}
        if people is not None and people.shape[2] == request.horizon:
            paths["persons"] = shares * people[:, np.newaxis, :, step]
            paths["households"] = households_of(paths["persons"].sum(axis=(0, 2)), area.options)
            paths["total"] = paths["households"].sum(axis=0)
        yield {name: figures.reshape(-1, figures.shape[-1]) for name, figures in paths.items()}


def forecast_tables(
    area: AreaForecast, area_number: int, people: Floats | None, years: Ints, request: ForecastRequest
) -> dict[str, Table]:
    """Make the tables that there are paths for."""
    bands: dict[str, list[Bands]] = {}
    for step in paths_by_step(area, area_number, people, request):
        for name, paths in step.items():
            bands.setdefault(name, []).append(Bands.from_draws(paths[:, 0], paths[:, 1:], request.levels))

    cells = area.fit.last_shares
    model_used = models_used(cells)
    keys = table_keys(area)
    tables = {}
    for name, by_step in bands.items():
        if name in ("shares", "persons"):
            table = forecast_table(keys[name], years, Bands.in_turn(by_step), model_used, cells.flags)
        else:
            table = forecast_table(keys[name], years, Bands.in_turn(by_step), "sum")
        tables[name] = table.take(row_order(table))
    return tables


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
