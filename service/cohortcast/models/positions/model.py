"""`household_positions`: the shares of people in seven positions, and the households that follow.

The shares become nested fractions. With y(x, t) the logit of one of them, for one sex at the age x, the forecast is

    brass        y(x, T + h) = y(x, T) + h (a + b standard(x)),    the standard being the mean of y over the years
    lee_carter   y(x, T + h) = ax + bx (kt(T) + h D)
    cohort       the mean of two paths, where a cohort takes w years to move on by one age group:
                     y(x, T + h) = y(x, T) + drift(x) (0.9 + 0.9^2 + ... + 0.9^h),    with h in years
                     y(x, t + w) = y(x - 1, t) + cohort_change(x),                    from the age of 35

The child share, and all shares under the age of 15, stay as they are. Full intervals have the variance

    v (h + h^2 / n) + h^2 trend_se^2

where v is the variance of the cell's own changes, over a history of n steps. Where that ends in a pulse, T is the
last ordinary year, and the excess of the last year over these paths fades.

Source: Keilman (2016), eq. 10 for `brass` and eq. 8 for `lee_carter`. Cohorts, coherence, intervals and the rule for
households are not his.

- `counts` reads the series, with `labels` and `gaps`, and `history` takes the interventions out.
- `hierarchy` takes counts to logits, and logits back to shares.
- `trends` estimates each method, and `estimation` makes an area's fit of that.
- `prediction.AreaForecast` holds the equations above: `central_logits` the forecasts, and `fan` the variance.
- `coherence` balances the sexes in couples, and `households` turns shares into persons and households.
- `by_place` does that for every place of a run.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.forecast_tables import TableDescription
from cohortcast.core.keyed_tables import concatenated, stacked
from cohortcast.core.paths import Paths, PathsByStep
from cohortcast.core.tidy import Tables
from cohortcast.models.ages.future_population import (
    POPULATION,
    PopulationInput,
    population_role,
    read_population,
    scale_of_population,
)
from cohortcast.models.base import Estimation, ForecastRequest, Model, Progress
from cohortcast.models.descriptions import Measures, modelled, table_of_counts
from cohortcast.models.place_households.reading import is_by_place, observed_by_place, read_places
from cohortcast.models.place_households.tables import SUMS, PlaceCounts, PlacePeople, describe_sums
from cohortcast.models.positions.by_place import PositionRates, persons_notices
from cohortcast.models.positions.counts import Counts, read_counts
from cohortcast.models.positions.estimation import fit_area
from cohortcast.models.positions.history import read_histories
from cohortcast.models.positions.households import (
    MODEL_NAME,
    forecast_tables,
    observed_tables,
    paths_by_step,
    table_keys,
)
from cohortcast.models.positions.parameters import AreaFit, PositionsFit
from cohortcast.models.positions.prediction import AreaForecast
from cohortcast.stats.arrays import Floats
from cohortcast.stats.fan import DRAWS
from cohortcast_schemas import HouseholdPositionsOptions, Quantity

PEOPLE = population_role("People by sex and age in the forecast years, for persons and households.")


class HouseholdPositions(Model[HouseholdPositionsOptions, PositionsFit]):
    """Keilman's model, fitted to each area alone."""

    name = MODEL_NAME
    summary = "The shares of people living alone, in couples and so on, by sex and age; and households by type."
    needs = "`count` by `position` (seven of them), `age` and usually `sex`."
    source = "Keilman (2016), Household forecasting: Preservation of age patterns."
    example = {"series": "example-positions", "inputs": {POPULATION: "example-population"}, "horizon": 15}
    options_type = HouseholdPositionsOptions
    fit_type = PositionsFit
    forecast_tables = ("shares", "persons", "households", "total", *SUMS)
    default_horizon = 15
    inputs = (PEOPLE,)
    preferred_values = ("count", "population")

    def summed_keys(self, keys: Collection[str]) -> list[str]:
        return [key for key in keys if key in ("position", "sex", "age")]

    def takes(self, keys: Collection[str], values: Mapping[str, Quantity]) -> bool:
        return "position" in keys and "age" in keys

    def check(self, data: Data, options: HouseholdPositionsOptions) -> HouseholdPositionsOptions:
        counts = read_counts(data, options)
        read_histories(counts, options.named_interventions)
        _read_people(data, counts)
        has_both_sexes = len(counts.areas[0].sexes) > 1  # every area has the same
        can_balance = has_both_sexes and POPULATION in data.inputs
        if options.coherent and not can_balance:
            message = "`coherent` needs both sexes, and inputs.population. Add them, or remove it."
            raise Invalid("unsuitable_options", message)
        if options.curvature and options.method != "brass":
            raise Invalid("unsuitable_options", '`curvature` belongs to "method": "brass". Remove one of the two.')
        if options.coherent is not None:
            return options
        return options.model_copy(update={"coherent": can_balance})

    def fit(self, data: Data, options: HouseholdPositionsOptions, progress: Progress) -> Estimation[PositionsFit]:
        counts = read_counts(data, options)
        histories = read_histories(counts, options.named_interventions)
        areas = []
        for done, area in enumerate(counts.areas):
            progress(done / len(counts.areas))
            areas.append(fit_area(area, histories.by_area[done], counts.timeline.step, options))
        people = _read_people(data, counts)
        return Estimation(
            fit=PositionsFit(
                areas=_with_same_columns([area.fit for area in areas]), people=people.fit, timeline=counts.timeline
            ),
            diagnostics={**stacked(area.diagnostics for area in areas), "left_out": counts.left_out},
            warnings=[
                *counts.warnings,
                *histories.warnings,
                *people.warnings,
                *(warning for area in areas for warning in area.warnings),
            ],
        )

    def forecast(self, fit: PositionsFit, options: HouseholdPositionsOptions, request: ForecastRequest) -> Tables:
        areas = [AreaForecast.of(area, options, fit.timeline.step) for area in fit.areas]
        if fit.people is not None and fit.people.population_places is not None:
            return _tables_by_place(PositionRates(areas, PlacePeople(fit.people, request)), fit, request)
        people = _people_by_area(fit, areas, request)
        years = fit.timeline.future(request.horizon)
        return stacked(
            forecast_tables(area, number, people[number], years, request) for number, area in enumerate(areas)
        )

    def sample_paths(
        self, fit: PositionsFit, options: HouseholdPositionsOptions, request: ForecastRequest, draws: int
    ) -> Paths | None:
        table = str(request.only)
        if table != "shares" and (fit.people is None or len(fit.people.population.year) < request.horizon):
            return None
        areas = [AreaForecast.of(area, options, fit.timeline.step) for area in fit.areas]
        if fit.people is not None and fit.people.population_places is not None:
            rates = PositionRates(areas, PlacePeople(fit.people, request))
            if table != "shares":
                return PlaceCounts(rates.people, rates).paths(table)
            return rates.share_paths(fit.timeline.future(request.horizon))
        people = _people_by_area(fit, areas, request)

        def steps() -> Iterator[Floats]:
            by_area = [paths_by_step(area, number, people[number], request) for number, area in enumerate(areas)]
            for step in zip(*by_area, strict=True):
                yield np.vstack([paths[table] for paths in step])

        keys = concatenated([table_keys(area)[table] for area in areas])
        return PathsByStep(keys=keys, years=fit.timeline.future(request.horizon), steps=steps)

    def describe_tables(self, measures: Measures, options: HouseholdPositionsOptions) -> dict[str, TableDescription]:
        scale = measures.scale_of_input(POPULATION)
        shares = modelled("proportion")
        households = modelled("count", scale, "households")
        return {
            "shares": TableDescription("Shares of household positions", "Share of the age group", shares),
            "persons": table_of_counts("Persons in household positions", "Persons", modelled("persons", scale)),
            "households": table_of_counts("Households", "Households", households, "households"),
            "total": table_of_counts("Households in total", "Households", households, "households", is_headline=True),
            **describe_sums(households),
        }

    def observe(self, data: Data, options: HouseholdPositionsOptions) -> Tables:
        scale = scale_of_population(PEOPLE, data)
        counts = read_counts(data, options)
        tables = stacked(observed_tables(area, scale, options) for area in counts.areas)
        if not is_by_place(data):
            return tables
        shares = {"shares": tables.pop("shares")}
        return shares | observed_by_place(PEOPLE, data, tables, counts.groups, _last_persons(counts).sum())


def _tables_by_place(rates: PositionRates, fit: PositionsFit, request: ForecastRequest) -> Tables:
    """Make the areas' shares, and the places' counts if their people reach the horizon."""
    tables = {}
    if request.only in (None, "shares"):
        years = fit.timeline.future(request.horizon)
        by_area = (
            forecast_tables(area, number, rates.people_to_balance(number), years, request)
            for number, area in enumerate(rates.areas)
        )
        tables["shares"] = concatenated([own["shares"] for own in by_area])
    if len(rates.people.years) < request.horizon:
        return tables
    return tables | PlaceCounts(rates.people, rates).tables()


def _people_by_area(fit: PositionsFit, areas: list[AreaForecast], request: ForecastRequest) -> list[Floats | None]:
    """Give each area's people as (sex, age, step, path or 1), if the run has any."""
    if fit.people is None:
        return [None] * len(areas)
    by_key = fit.people.paths(request, DRAWS)
    # Every area has the same sexes and ages.
    return list(by_key.reshape(len(areas), areas[0].sex_count, -1, *by_key.shape[1:]))


def _with_same_columns(areas: list[AreaFit]) -> list[AreaFit]:
    """Give an area too short to follow cohorts an empty `cohort_change`, if others have one."""
    if all(area.by_age.cohort_change is None for area in areas):
        return areas
    alike = []
    for area in areas:
        by_age = area.by_age
        if by_age.cohort_change is None:
            by_age = replace(by_age, cohort_change=np.full(len(by_age.drift), np.nan))
        alike.append(replace(area, by_age=by_age))
    return alike


def _read_people(data: Data, counts: Counts) -> PopulationInput:
    """Line the input up with every area's sexes and ages, and compare it with the series' own last count."""
    if is_by_place(data):
        areas = concatenated([area.key for area in counts.areas])
        sexes = counts.areas[0].sexes if "sex" in data.table.keys else []
        given = read_places(PEOPLE, data, areas, sexes, counts.groups, _last_persons(counts))
        assert given.fit is not None
        return replace(given, warnings=given.warnings + persons_notices(given.fit))

    populations = concatenated([area.populations for area in counts.areas])
    given = read_population(PEOPLE, data, populations, counts.groups)
    return replace(given, warnings=given.warnings + given.compared_with(_last_persons(counts).ravel(), counts.timeline))


def _last_persons(counts: Counts) -> Floats:
    """Give the series' own people in its last year, as (area, sex and age)."""
    return np.array([area.counts[..., -1].sum(axis=0).ravel() for area in counts.areas])
