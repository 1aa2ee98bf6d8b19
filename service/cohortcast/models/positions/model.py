"""`household_positions`: the shares of people in seven positions, and the households that follow."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.flags import joined
from cohortcast.core.forecast_tables import TableDescription
from cohortcast.core.keyed_tables import by_year, crossed, keys_of, rows_for, split, stacked, with_ages
from cohortcast.core.tidy import FLAGS, Table, Tables
from cohortcast.core.timeline import Timeline
from cohortcast.models.ages.future_population import POPULATION, FuturePopulation, population_role, read_population
from cohortcast.models.base import Estimation, ForecastRequest, Model, Progress
from cohortcast.models.descriptions import Measures, modelled, table_of_counts
from cohortcast.models.positions import hierarchy, trends
from cohortcast.models.positions.counts import FIRST_MODELLED_AGE, Area, Counts, read_counts
from cohortcast.models.positions.hierarchy import CHILD, COHABITING, FRACTIONS, MARRIED, POSITIONS
from cohortcast.models.positions.households import households_per_person, position_tables
from cohortcast.stats.arrays import Floats, divide
from cohortcast.stats.fan import DRAWS
from cohortcast_schemas import HouseholdPositionsOptions, Notice

STAND_IN_COUNT = 0.5
FEWEST_CHILDREN = 30  # below this, the child share's changes are mostly chance

ROLE = population_role("People by sex and age in the forecast years, for persons and households.")


class HouseholdPositions(Model[HouseholdPositionsOptions, Any]):
    fit_type = dict
    name = "household_positions"
    summary = "The shares of people living alone, in couples and so on, by sex and age; and households by type."
    needs = "`count` by `position` (seven of them), `age` and usually `sex`."
    source = "Keilman (2016), Household forecasting: Preservation of age patterns."
    example = {"series": "example-positions", "inputs": {POPULATION: "example-population"}, "horizon": 15}
    forecast_tables = ("shares", "persons", "households", "total")
    default_horizon = 15
    inputs = (ROLE,)
    preferred_values = ("count", "population")
    options_type = HouseholdPositionsOptions

    def takes(self, keys: Collection[str], values: Collection[str]) -> bool:
        return "position" in keys and "age" in keys

    def check(self, data: Data, options: HouseholdPositionsOptions) -> HouseholdPositionsOptions:
        counts = read_counts(data, options)
        _people(data, counts)
        can_balance = POPULATION in data.inputs and len(counts.areas[0].populations) == 2
        if options.coherent and not can_balance:
            raise Invalid(
                "unsuitable_options", "`coherent` needs both sexes, and inputs.population. Add them, or remove it."
            )
        if options.curvature and options.method != "brass":
            raise Invalid("unsuitable_options", '`curvature` belongs to "method": "brass". Remove one of the two.')
        return options.model_copy(update={"coherent": can_balance if options.coherent is None else options.coherent})

    def fit(self, data: Data, options: HouseholdPositionsOptions, progress: Progress) -> Estimation[Tables]:
        counts, fits = read_counts(data, options), []
        for done, area in enumerate(counts.areas):
            progress(done / len(counts.areas))
            fits.append(_fit_area(area, counts, options))
        people, alignment = _people(data, counts)
        return Estimation(
            stacked(fit.fit for fit in fits) | people | {"timeline": counts.timeline.table()},
            stacked(fit.diagnostics for fit in fits) | {"left_out": counts.left_out},
            counts.warnings + alignment + [warning for fit in fits for warning in fit.warnings],
        )

    def forecast(self, parameters: Tables, options: HouseholdPositionsOptions, outlook: ForecastRequest) -> Tables:
        timeline, areas = Timeline.stored_in(parameters), split(parameters, keys_of(parameters["by_population"]))
        people: Sequence[Floats | None] = [None] * len(areas)
        if POPULATION in parameters:
            everyone = FuturePopulation.from_tables(parameters).paths(outlook, DRAWS)
            people = np.split(everyone, np.cumsum([len(own[POPULATION].key_starts()) for own in areas[:-1]], dtype=int))
        return stacked(
            position_tables(own, people[number], number, timeline, self.name, options, outlook)
            for number, own in enumerate(areas)
        )

    def describe_tables(self, measures: Measures, options: HouseholdPositionsOptions) -> dict[str, TableDescription]:
        scale = measures.scale_of_input(POPULATION)
        households = modelled("count", scale, "households")
        return {
            "shares": TableDescription(
                "Shares of household positions", "Share of the age group", modelled("proportion")
            ),
            "persons": table_of_counts("Persons in household positions", "Persons", modelled("persons", scale)),
            "households": table_of_counts("Households", "Households", households, "households"),
            "total": table_of_counts("Households in total", "Households", households, "households", is_headline=True),
        }

    def observe(self, data: Data, options: HouseholdPositionsOptions) -> Tables:
        counts = read_counts(data, options)
        return stacked(_observe_area(area, counts, options) for area in counts.areas)


def _observe_area(area: Area, counts: Counts, options: HouseholdPositionsOptions) -> Tables:
    years, rule = counts.timeline.years[-area.counts.shape[-1] :], households_per_person(options)
    keys = with_ages(crossed(area.populations, "position", POSITIONS), counts.groups.labels)
    seen = np.where(area.interpolated, np.nan, area.counts)
    persons = np.swapaxes(seen, 0, 1)
    people = np.broadcast_to(persons.sum(axis=1, keepdims=True), persons.shape).reshape(len(keys), -1)
    persons = persons.reshape(people.shape)
    households = np.array([seen[POSITIONS.index(name)].sum(axis=(0, 1)) * each for name, each in rule.items()])
    return {
        "shares": by_year(keys, years, {"actual": divide(persons, people), "population": people}),
        "persons": by_year(keys, years, {"actual": persons, "population": people}),
        "households": by_year(crossed(area.key, "position", rule), years, {"actual": households}),
        "total": by_year(area.key, years, {"actual": households.sum(axis=0)}),
    }


def _people(data: Data, counts: Counts) -> tuple[dict[str, Table], list[Notice]]:
    populations = stacked({POPULATION: area.populations} for area in counts.areas)[POPULATION]
    given = read_population(ROLE, data, populations, counts.groups)
    tables = given.fit.to_tables() if given.fit else {}
    own = np.concatenate([area.counts[..., -1].sum(axis=0).ravel() for area in counts.areas])
    return tables, given.warnings + given.compared_with(own * data.quantity.scale, counts.timeline)


def _fit_area(area: Area, counts: Counts, options: HouseholdPositionsOptions) -> Estimation[Tables]:
    groups, years = counts.groups, counts.timeline.years[-area.counts.shape[-1] :]
    modelled = groups.take(slice(int(np.searchsorted(groups.starts, FIRST_MODELLED_AGE)), len(groups)))
    adults, last = area.counts[:, :, -len(modelled) :], area.counts[..., -1]
    logits = hierarchy.logits_of(np.where(adults == 0, STAND_IN_COUNT, adults))
    logits[0] *= (adults[CHILD] >= FEWEST_CHILDREN).all(axis=-1, keepdims=True)
    lag = trends.cohort_steps(modelled, counts.timeline.step, len(years)) if options.method == "cohort" else 0
    seen = np.asarray((~area.interpolated & (area.counts > 0)).any(axis=(0, 1, 2)))
    seen[[0, -1]] = True
    fitted = trends.fit_trends(logits, seen, lag, options)
    shares = last / last.sum(axis=0)
    fitted.by_age["jump_off"][0] = special.logit(shares[CHILD, :, -len(modelled) :].clip(1e-300, 1 - 1e-16))

    def flat(columns: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
        """Tables run by sex first, as their keys do."""
        return {name: np.swapaxes(column, 0, 1).ravel() for name, column in columns.items()}

    fractions = crossed(area.populations, "fraction", list(FRACTIONS))
    cells, yearly = with_ages(fractions, modelled.labels), trends.one_step_changes(logits, seen)
    shocks = np.swapaxes(yearly - yearly.mean(axis=-1, keepdims=True), 0, 1).reshape(len(cells), -1)
    flags = joined({"cells_repaired": area.repaired, "age_held": groups.starts < FIRST_MODELLED_AGE})
    layout = {"age_start": groups.starts, "age_width": groups.widths, FLAGS: flags}
    start = {"share": shares} | {name: np.broadcast_to(column, shares.shape) for name, column in layout.items()}
    couples = np.array([adults[names, ..., -1].sum(axis=(0, 2)) for names in ([COHABITING, MARRIED], [MARRIED])])
    ratios = dict(zip(("couple_ratio", "married_ratio"), divide(couples[:, -1], couples[:, 0], 1.0), strict=True))
    by_fraction = fractions.beside(flat(fitted.by_fraction))
    parameters = {
        "by_fraction": by_fraction.take(by_fraction["fraction"] != "child"),
        "by_age": cells.beside(flat(fitted.by_age)),
        "last_shares": with_ages(crossed(area.populations, "position", POSITIONS), groups.labels).beside(flat(start)),
        "shocks": by_year(cells, years[seen][1:], {"shock": shocks}),
        "by_population": rows_for(area.key, {"steps": len(years) - 1, "cohort_steps": lag, **ratios}),
    }
    misfit = np.sqrt(((yearly - fitted.by_age["drift"][..., None]) ** 2).mean(axis=(2, 3)))
    return Estimation(
        parameters, {"fit": fractions.beside(flat({"rmse": misfit}))}, _warnings(area, fitted, lag, options)
    )


def _warnings(area: Area, fitted: trends.Trends, lag: int, options: HouseholdPositionsOptions) -> list[Notice]:
    whose, warnings = f"{area.key.describe_key(0)}: " if area.key.keys else "", []
    if options.method == "cohort" and not lag:
        message = (
            "Cohorts cannot be followed: that needs equal age groups from 30 up, a step that divides their width, and "
            "a longer history than that width. Each age follows its own damped trend."
        )
        warnings.append(Notice(code="cohorts_not_followed", message=whose + message))
    if "bx" in fitted.by_age and (twisted := (fitted.by_age["bx"] < -1e-9).any(axis=(1, 2))).any():
        names = ", ".join(np.array(list(FRACTIONS))[twisted])
        message = f"bx changes sign for the fractions {names}. Over time that twists the age pattern."
        warnings.append(Notice(code="bx_changes_sign", message=whose + message))
    return warnings
