"""What the fertility models share: reading the rates, the tables, the paths, interventions and targets.

A model supplies two things for each population: an estimate, and from that a fan whose rows are the log rates of the
modelled ages and then log TFR.

`unusual_years.py` places the pulses and steps, `fading.py` carries a fan across a pulse that the series ends in, and
`targets.py` bends it to a stated TFR. `summaries.py` turns it into bounds and paths.
"""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping
from typing import TypeVar

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.forecast_tables import TableDescription, forecast_table
from cohortcast.core.inputs import input_column
from cohortcast.core.keyed_tables import by_year, concatenated, stacked
from cohortcast.core.paths import Paths, PathsByStep
from cohortcast.core.tidy import YEAR, Tables
from cohortcast.core.timeline import Timeline
from cohortcast.models.ages.exposure import exposure_role
from cohortcast.models.ages.future_population import population_role, read_population
from cohortcast.models.ages.measures import is_head_count, require_suitable_quantity, settled_per
from cohortcast.models.ages.preparation import read_surfaces
from cohortcast.models.ages.rates import Counts, Rates, cube_for_rates
from cohortcast.models.ages.surfaces import Surface, Surfaces
from cohortcast.models.base import Estimation, ForecastRequest, Model, Progress
from cohortcast.models.descriptions import Measures, modelled, table_of_counts, table_of_rates
from cohortcast.models.fertility.fertility_fit import FertilityFit, Population
from cohortcast.models.fertility.summaries import rate_paths, rates_and_tfr, summaries
from cohortcast.models.fertility.targets import OwnForecast, bent_fan, require_sound_targets, target_notices
from cohortcast.models.fertility.unusual_years import intervention_notices
from cohortcast.stats.arrays import Floats, divide
from cohortcast.stats.fan import DRAWS, Fan
from cohortcast_schemas import Intervention, Quantity
from cohortcast_schemas.options.by_age import FertilityOptions

Options = TypeVar("Options", bound=FertilityOptions)

EXPOSURE = exposure_role("Person-years of women, where the series has births alone.", sex="women")
WOMEN = population_role("Women by age in the forecast years, for the table births.", sex="women")
FEWEST_YEARS = 5  # an AR(1) of the changes then has two degrees of freedom
FEWEST_AGES = 4  # one more than a curve has moments


class FertilityModel(Model[Options, FertilityFit[Population]]):
    """A model of fertility by age."""

    needs = "By `age`: fertility rates, or `births` and `exposure`. Other keys are separate populations."
    forecast_tables = ("rates", "tfr", "mean_age", "births")
    inputs = (EXPOSURE, WOMEN)
    preferred_values = ("rate", "asfr", "births")

    @abstractmethod
    def estimate(self, surface: Surface, options: Options) -> Estimation[Population]:
        """Fit one population."""

    @abstractmethod
    def own_forecast(self, population: Population, options: Options, timeline: Timeline) -> OwnForecast:
        """Describe a population's forecast from the series' last year, before any target."""

    def settle_size(self, surfaces: list[Surface], options: Options) -> Options:
        """Fill in the size of the model, and refuse one that is too large for the data."""
        return options

    def takes(self, keys: Collection[str], values: Mapping[str, Quantity]) -> bool:
        quantities = values.values()
        counts_deaths = any(quantity.kind == "events" and quantity.subject == "deaths" for quantity in quantities)
        only_counts_people = all(is_head_count(quantity) for quantity in quantities)
        return "age" in keys and not counts_deaths and not only_counts_people

    def check(self, data: Data, options: Options) -> Options:
        groups = cube_for_rates(data, EXPOSURE).groups.for_childbearing()
        require_suitable_quantity(data, "fertility", options.per or 1)
        ages = options.ages or (int(groups.starts[0]), groups.last_age)
        options = options.model_copy(update={"per": settled_per(data, options), "ages": ages})
        surfaces = _surfaces(data, options)

        timeline = Timeline.of(data.table[YEAR])
        years = timeline.years
        outside = np.setdiff1d(options.indicator_years, years)
        if len(outside):
            raise Invalid(
                "intervention_outside",
                f"The indicator years {listing(outside)} are not among those used, {years[0]} to {years[-1]}. "
                "Remove them.",
            )
        require_sound_targets(options.targets, surfaces, timeline)
        read_population(WOMEN, data, surfaces.populations, surfaces.groups)
        return self.settle_size(surfaces.each, options)

    def fit(self, data: Data, options: Options, progress: Progress) -> Estimation[FertilityFit[Population]]:
        surfaces = _surfaces(data, options)
        women = read_population(WOMEN, data, surfaces.populations, surfaces.groups)
        warnings = surfaces.warnings + women.warnings + intervention_notices(surfaces.each, options)
        parts = []
        for done, surface in enumerate(surfaces.each):
            progress(done / len(surfaces.each))
            part = self.estimate(surface, options)
            parts.append(part)
            warnings += part.warnings

        populations = [part.fit for part in parts]
        timeline = Timeline.of(data.table[YEAR])
        forecasts = [self.own_forecast(population, options, timeline) for population in populations]
        warnings += target_notices(forecasts, options.targets, timeline)
        return Estimation(
            fit=self.fit_type(populations=populations, women=women.fit, timeline=timeline),
            diagnostics=stacked(part.diagnostics for part in parts) | {"left_out": surfaces.left_out},
            warnings=warnings,
        )

    @np.errstate(over="ignore", invalid="ignore")  # an explosive VAR may overflow, and its rows say so
    def forecast(self, fit: FertilityFit[Population], options: Options, request: ForecastRequest) -> Tables:
        years = fit.timeline.future(request.horizon)
        per = options.per or 1
        women_by_population = _women_by_population(fit, request)

        parts = []
        for number, population in enumerate(fit.populations):
            ages = population.ages
            key = population.key
            fan = self._fan(fit, number, options, request.horizon)
            rates, tfr = rates_and_tfr(ages, fan, request.levels)
            paths = rate_paths(ages, fan, request.seed, number, DRAWS)
            mean_age, births = summaries(ages, paths, women_by_population[number], request.levels)

            scaled = rates.map(lambda figures: figures * per)
            tables = {
                "rates": forecast_table(ages.keys, years, scaled, ages.model_used(self.name), ages.flags),
                "tfr": forecast_table(key, years, tfr, self.name),
                "mean_age": forecast_table(key, years, mean_age, self.name),
            }
            if births is not None:
                tables["births"] = forecast_table(key, years, births, self.name)
            parts.append(tables)
        return stacked(parts)

    def describe_tables(self, measures: Measures, options: Options) -> dict[str, TableDescription]:
        rates = modelled("rate", options.per or 1, "births")
        births = modelled("events", measures.scale_of_input(WOMEN.name), "births")
        tfr = modelled("rate", subject="births")
        return {
            "rates": table_of_rates("Fertility rates", rates, "woman", "women"),
            "tfr": TableDescription("Total fertility rate", "Births per woman", tfr, is_headline=True),
            "mean_age": TableDescription("Mean age at childbearing", "Years", modelled("years")),
            "births": table_of_counts("Births", "Births", births, saved_as="births"),
        }

    def joint_tables(self, options: Options) -> tuple[str, ...]:
        return ("rates",)

    def joint_paths(
        self, fit: FertilityFit[Population], options: Options, request: ForecastRequest, draws: int
    ) -> Paths:
        def steps() -> Iterator[Floats]:
            """Yield (key, path) for each step."""
            by_population = []
            for number, population in enumerate(fit.populations):
                fan = self._fan(fit, number, options, request.horizon)
                by_population.append(rate_paths(population.ages, fan, request.seed, number, draws))
            for rates in zip(*by_population, strict=True):
                yield np.vstack(rates)

        keys = concatenated([population.ages.keys for population in fit.populations])
        return PathsByStep(keys=keys, years=fit.timeline.future(request.horizon), steps=steps)

    def observe(self, data: Data, options: Options) -> Tables:
        rates = _rates(data, options)
        groups = rates.groups
        populations = rates.cube.populations
        years = rates.cube.timeline.years

        tfr = groups.widths @ rates.rates
        mean_age = divide((groups.middles * groups.widths) @ rates.rates, tfr)
        tables = {
            "rates": rates.observed(options.per or 1),
            "tfr": by_year(populations, years, {"actual": tfr}),
            "mean_age": by_year(populations, years, {"actual": mean_age}),
        }
        if rates.counts is not None:
            tables["births"] = by_year(populations, years, {"actual": _observed_births(data, rates.counts)})
        return tables

    def _fan(self, fit: FertilityFit[Population], number: int, options: Options, horizon: int) -> Fan:
        """Forecast the population at this position, in logs."""
        own = self.own_forecast(fit.populations[number], options, fit.timeline)
        return bent_fan(own, options.targets, fit.timeline, horizon)


def _rates(data: Data, options: FertilityOptions) -> Rates:
    """Read the rates at the ages that the settled options name."""
    assert options.ages is not None
    rates = Rates.read(data, "fertility", per=options.per, exposure=EXPOSURE)
    return rates.between(options.ages, "fertility", pool=False)


def _surfaces(data: Data, options: FertilityOptions) -> Surfaces:
    """Prepare the populations. Each indicator and each intervention uses up a year."""
    fewest_years = FEWEST_YEARS + len(set(options.indicator_years)) + len(options.named_interventions)
    indicators = [Intervention(year=year, kind="pulse") for year in options.indicator_years]
    named = [*options.named_interventions, *indicators]
    return read_surfaces(_rates(data, options), "fertility", fewest_years, FEWEST_AGES, interventions=named)


def _women_by_population(fit: FertilityFit[Population], request: ForecastRequest) -> list[Floats | None]:
    """Give each population's women as (age, step, path), or None if they are not known for the whole horizon."""
    if fit.women is None or len(fit.women.population.year) < request.horizon:
        return [None] * len(fit.populations)
    return list(np.split(fit.women.paths(request, DRAWS), len(fit.populations)))


def _observed_births(data: Data, counts: Counts) -> Floats:
    """Sum the births to (population, year), in the scale of the forecast ones, which is that of the women."""
    births = np.asarray(counts.events.sum(axis=1))
    if WOMEN.name not in data.inputs:
        return births
    women = data.inputs[WOMEN.name]
    scale = women.quantity_of(input_column(WOMEN, women)).scale
    return births * (counts.scale / scale)
