"""From one area's stored trends to shares, persons and households."""

import numpy as np

from cohortcast.core.forecast_tables import forecast_table
from cohortcast.core.keyed_tables import crossed, keys_of
from cohortcast.core.tidy import FLAGS, Table, Tables, row_order
from cohortcast.core.timeline import Timeline
from cohortcast.models.base import ForecastRequest
from cohortcast.models.positions import hierarchy, trends
from cohortcast.models.positions.counts import FIRST_MODELLED_AGE
from cohortcast.models.positions.hierarchy import FRACTIONS, POSITIONS
from cohortcast.stats.arrays import Floats
from cohortcast.stats.fan import Stream
from cohortcast.stats.intervals import Bands
from cohortcast_schemas import HouseholdPositionsOptions


def households_per_person(options: HouseholdPositionsOptions) -> dict[str, float]:
    return {"alone": 1, "cohabiting": 0.5, "married": 0.5, "lone_parent": 1, "other": 1 / options.other_household_size}


def position_tables(
    own: Tables,
    people: Floats | None,
    number: int,
    timeline: Timeline,
    model: str,
    options: HouseholdPositionsOptions,
    outlook: ForecastRequest,
) -> Tables:
    last, area, horizon = own["last_shares"], own["by_population"], outlook.horizon
    starts = np.unique(last["age_start"])
    young = int((starts < FIRST_MODELLED_AGE).sum())
    held = last["share"].reshape(-1, len(POSITIONS), len(starts), 1)[:, :, :young]
    shape = (len(held), len(FRACTIONS), len(starts) - young)

    def unflat(table: Table, name: str) -> Floats:
        return np.swapaxes(table[name].reshape(*shape, -1), 0, 1)

    by_age = {name: unflat(own["by_age"], name)[..., 0] for name in own["by_age"].values}
    centre = trends.central_logits(
        by_age, starts[young:], area["cohort_steps"][0], timeline.step, horizon, options.method
    )
    fan = trends.logit_fan(centre, by_age, unflat(own["shocks"], "shock"), starts[young:], area["steps"][0], options)
    people = None if people is None else people.reshape(len(held), len(starts), *people.shape[1:])
    counted = people is not None and people.shape[2] == horizon
    rule = households_per_person(options)
    ratios = np.array([area["couple_ratio"][0], area["married_ratio"][0]])

    steps: dict[str, list[Bands]] = {}
    shifts: Floats | float = 0.0
    for step, drawn in enumerate(fan.centre_and_paths(outlook.seed, number, Stream.households)):
        logits = drawn.reshape(*centre.shape[:3], -1)
        if options.coherent and people is not None and step < people.shape[2]:
            shifts = hierarchy.balancing_shifts(logits, people[:, young:, step], ratios)
        modelled = np.swapaxes(hierarchy.shares_of(logits + shifts), 0, 1)
        shares = np.concatenate([held.repeat(logits.shape[-1], axis=3), modelled], axis=2)
        results = {"shares": np.where(shares < 1e-200, 0.0, shares)}
        if people is not None and counted:
            results["persons"] = results["shares"] * people[:, None, :, step]
            by_position = results["persons"].sum(axis=(0, 2))
            results["households"] = np.array([by_position[POSITIONS.index(name)] * each for name, each in rule.items()])
            results["total"] = results["households"].sum(axis=0)
        for name, result in results.items():
            rows = result.reshape(-1, logits.shape[-1])
            steps.setdefault(name, []).append(Bands.from_draws(rows[:, 0], rows[:, 1:], outlook.levels))

    bands, years = {name: Bands.in_turn(parts) for name, parts in steps.items()}, timeline.future(horizon)
    status = np.where(last["age_start"] < FIRST_MODELLED_AGE, "constant", model), last[FLAGS]
    tables = {"shares": forecast_table(keys_of(last), years, bands["shares"], *status)}
    if people is not None and counted:
        tables["persons"] = forecast_table(keys_of(last), years, bands["persons"], *status)
        tables["households"] = forecast_table(
            crossed(keys_of(area), "position", list(rule)), years, bands["households"], "sum"
        )
        tables["total"] = forecast_table(keys_of(area), years, bands["total"], "sum")
    return {name: table.take(row_order(table)) for name, table in tables.items()}
