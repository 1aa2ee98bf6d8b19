"""What the fertility models share: reading the rates, the tables, the paths, interventions and targets.

A model supplies two things for each population: an estimate, and from that a fan whose rows are the log rates of the
modelled ages and then log TFR.

`unusual_years.py` places the pulses and steps, `fading.py` carries a fan across a pulse that the series ends in, and
`targets.py` bends it to a stated TFR. `summaries.py` turns it into bounds and paths, and `cohorts.py` sums
those along each cohort's life.
"""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TypeVar, cast

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.fitted_tables import FITTED
from cohortcast.core.forecast_tables import TableDescription, forecast_table
from cohortcast.core.inputs import input_column
from cohortcast.core.keyed_tables import by_year, concatenated, stacked, unlabelled, with_ages
from cohortcast.core.paths import Paths, PathsByStep, scaled
from cohortcast.core.tidy import YEAR, Table, Tables
from cohortcast.core.timeline import Timeline
from cohortcast.models.ages.exposure import exposure_role
from cohortcast.models.ages.future_population import population_role, read_population
from cohortcast.models.ages.measures import is_head_count, require_suitable_quantity, settled_per
from cohortcast.models.ages.preparation import read_surfaces
from cohortcast.models.ages.rates import Counts, Rates, cube_for_rates
from cohortcast.models.ages.surfaces import AgeRows, Surface, Surfaces
from cohortcast.models.base import Estimation, ForecastRequest, Model, Progress
from cohortcast.models.descriptions import Measures, modelled, table_of_counts, table_of_rates
from cohortcast.models.fertility.cohorts import YEAR_OF_BIRTH, Diagonals, LivingCohorts
from cohortcast.models.fertility.fertility_fit import FertilityFit, PastRates, Population
from cohortcast.models.fertility.histories import History, PopulationEstimate, fitted_rates, histories_of
from cohortcast.models.fertility.summaries import drawn_bands, figures_by_step, rate_bands, rate_paths, tfr_bands
from cohortcast.models.fertility.targets import OwnForecast, bent_fan, require_sound_targets, target_notices
from cohortcast.models.fertility.unusual_years import AnyFertilityOptions, indicator_years, intervention_notices
from cohortcast.stats.arrays import Floats, divide
from cohortcast.stats.fan import DRAWS, Fan
from cohortcast.stats.intervals import Bands
from cohortcast_schemas import Intervention, Quantity

Options = TypeVar("Options", bound=AnyFertilityOptions)

EXPOSURE = exposure_role("Person-years of women, where the series has births alone.", sex="women")
WOMEN = population_role("Women by age in the forecast years, for the table births.", sex="women")
FEWEST_YEARS = 5  # an AR(1) of the changes then has two degrees of freedom
FEWEST_AGES = 4  # one more than a curve has moments


class FertilityModel(Model[Options, FertilityFit[Population]]):
    """A model of fertility by age."""

    needs = "By `age`: fertility rates, or `births` and `exposure`. Other keys are separate populations."
    forecast_tables = ("rates", "tfr", "mean_age", "births", "cohort_fertility")
    inputs = (EXPOSURE, WOMEN)
    preferred_values = ("rate", "asfr", "births")

    @abstractmethod
    def estimate(self, history: History, options: Options) -> PopulationEstimate[Population]:
        """Fit one population."""

    @abstractmethod
    def own_forecast(self, population: Population, options: Options, timeline: Timeline) -> OwnForecast:
        """Describe a population's forecast from the series' last year, before any target."""

    def exact_bands(self, ages: AgeRows, fan: Fan, levels: Sequence[int]) -> dict[str, Bands]:
        """Give, by table, the bounds that need no draws. Rates are per woman."""
        tfr = tfr_bands(ages, fan, levels)
        return {"rates": rate_bands(ages, fan, tfr), "tfr": tfr}

    def rate_paths(self, population: Population, fan: Fan, seed: int, number: int, draws: int) -> Iterator[Floats]:
        """Yield rates per woman as (age, path) for each step, for the population at this position."""
        return rate_paths(population.ages, fan, seed, number, draws)

    def surfaces(self, rates: Rates, options: Options) -> Surfaces:
        """Prepare the populations. Each indicator and each intervention uses up a year."""
        indicators = [Intervention(year=year, kind="pulse") for year in indicator_years(options)]
        fewest_years = FEWEST_YEARS + len(set(indicator_years(options))) + len(options.named_interventions)
        named = [*options.named_interventions, *indicators]
        return read_surfaces(rates, "fertility", fewest_years, FEWEST_AGES, interventions=named)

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
        options = cast(Options, options.model_copy(update={"per": settled_per(data, options), "ages": ages}))
        surfaces = self.surfaces(_rates(data, options), options)

        timeline = Timeline.of(data.table[YEAR])
        years = timeline.years
        outside = np.setdiff1d(indicator_years(options), years)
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
        rates = _rates(data, options)
        surfaces = self.surfaces(rates, options)
        histories = histories_of(rates, surfaces)
        women = read_population(WOMEN, data, surfaces.populations, surfaces.groups)
        warnings = surfaces.warnings + women.warnings + intervention_notices(surfaces.each, options)
        parts = []
        fitted = []
        for done, history in enumerate(histories):
            progress(done / len(histories))
            part = self.estimate(history, options)
            fitted.append(fitted_rates(history, part.fitted, options.per or 1))
            parts.append(part)
            warnings += part.warnings

        populations = [part.fit for part in parts]
        timeline = Timeline.of(data.table[YEAR])
        forecasts = [self.own_forecast(population, options, timeline) for population in populations]
        warnings += target_notices(forecasts, options.targets, timeline)
        past_rates = _past_rates(histories, timeline, data.period_years or 1)
        diagnostics = stacked(part.diagnostics for part in parts)
        return Estimation(
            fit=self.fit_type(populations=populations, women=women.fit, timeline=timeline, past_rates=past_rates),
            diagnostics=diagnostics | {"left_out": surfaces.left_out, FITTED: concatenated(fitted)},
            warnings=warnings,
        )

    @np.errstate(over="ignore", invalid="ignore")  # an explosive VAR may overflow, and its rows say so
    def forecast(self, fit: FertilityFit[Population], options: Options, request: ForecastRequest) -> Tables:
        women_by_population = _women_by_population(fit, request, DRAWS)
        wanted = [name for name in self.forecast_tables if request.only in (None, name)]
        parts = []
        for number, women in enumerate(women_by_population):
            parts.append(self._tables(wanted, fit, number, options, request, women))
        return stacked(parts)

    def _tables(
        self,
        wanted: list[str],
        fit: FertilityFit[Population],
        number: int,
        options: Options,
        request: ForecastRequest,
        women: Floats | None,
    ) -> dict[str, Table]:
        """Make those of the wanted tables that the population at this position can have."""
        population = fit.populations[number]
        ages = population.ages
        cohorts = _living_cohorts(fit, number) if "cohort_fertility" in wanted else None
        lacking = {"births": women is None, "cohort_fertility": cohorts is None}
        names = [name for name in wanted if not lacking.get(name)]

        fan = self._fan(fit, number, options, request.horizon)
        bands = self.exact_bands(ages, fan, request.levels)
        if drawn := [name for name in names if name not in bands]:
            paths = self.rate_paths(population, fan, request.seed, number, DRAWS)
            bands |= drawn_bands(figures_by_step(drawn, ages, paths, women, cohorts), request.levels)

        years = fit.timeline.future(request.horizon)
        tables = {}
        for name in names:
            if name == "rates":
                in_own_scale = bands[name].map(lambda figures: figures * (options.per or 1))
                tables[name] = forecast_table(ages.keys, years, in_own_scale, ages.model_used(self.name), ages.flags)
            elif name == "cohort_fertility" and cohorts is not None:
                tables[name] = cohorts.table(population.key, years, bands[name], self.name)
            else:
                tables[name] = forecast_table(population.key, years, bands[name], self.name)
        return tables

    def describe_tables(self, measures: Measures, options: Options) -> dict[str, TableDescription]:
        rates = modelled("rate", options.per or 1, "births")
        births = modelled("events", measures.scale_of_input(WOMEN.name), "births")
        tfr = modelled("rate", subject="births")
        return {
            "rates": table_of_rates("Fertility rates", rates, "woman", "women"),
            "tfr": TableDescription("Total fertility rate", "Births per woman", tfr, is_headline=True),
            "mean_age": TableDescription("Mean age at childbearing", "Years", modelled("years")),
            "births": table_of_counts("Births", "Births", births, saved_as="births"),
            "cohort_fertility": TableDescription(
                "Completed cohort fertility (by the cohort's last year)", "Births per woman", tfr, is_secondary=True
            ),
        }

    def joint_tables(self, options: Options) -> tuple[str, ...]:
        return ("rates",)

    def joint_paths(
        self, fit: FertilityFit[Population], options: Options, request: ForecastRequest, draws: int
    ) -> Paths:
        return self._paths_of("rates", fit, options, request, draws)

    def sample_paths(
        self, fit: FertilityFit[Population], options: Options, request: ForecastRequest, draws: int
    ) -> Paths | None:
        if request.only == "births" and not _knows_women(fit, request):
            return None
        paths = self._paths_of(str(request.only), fit, options, request, draws)
        if request.only == "rates":
            return scaled(paths, options.per or 1)
        return paths

    def _paths_of(
        self, table: str, fit: FertilityFit[Population], options: Options, request: ForecastRequest, draws: int
    ) -> Paths:
        """Draw one table for the populations that are wanted, from the one set of draws that all the tables share."""
        numbers = request.wanted_among(concatenated([population.key for population in fit.populations])).tolist()
        women: Sequence[Floats | None] = [None] * len(fit.populations)
        if table == "births":
            women = _women_by_population(fit, request, draws)

        def of_population(number: int) -> Iterator[dict[str, Floats]]:
            population = fit.populations[number]
            cohorts = _living_cohorts(fit, number) if table == "cohort_fertility" else None
            fan = self._fan(fit, number, options, request.horizon)
            paths = self.rate_paths(population, fan, request.seed, number, draws)
            return figures_by_step([table], population.ages, paths, women[number], cohorts)

        def steps() -> Iterator[Floats]:
            """Yield (key, path) for each step."""
            for populations in zip(*map(of_population, numbers), strict=True):
                yield np.vstack([figures[table] for figures in populations])

        wanted = [fit.populations[number] for number in numbers]
        keys = [population.ages.keys if table == "rates" else population.key for population in wanted]
        return PathsByStep(keys=concatenated(keys), years=fit.timeline.future(request.horizon), steps=steps)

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
        diagonals = Diagonals.of(groups, rates.cube.timeline.step)
        completed = np.array([diagonals.observed(own) for own in rates.rates])
        tables["cohort_fertility"] = by_year(populations, years, {"actual": completed})
        return tables

    def _fan(self, fit: FertilityFit[Population], number: int, options: Options, horizon: int) -> Fan:
        """Forecast the population at this position, in logs."""
        own = self.own_forecast(fit.populations[number], options, fit.timeline)
        return bent_fan(own, options.targets, fit.timeline, horizon)


def _rates(data: Data, options: AnyFertilityOptions) -> Rates:
    """Read the rates at the ages that the settled options name."""
    assert options.ages is not None
    rates = Rates.read(data, "fertility", per=options.per, exposure=EXPOSURE)
    return rates.between(options.ages, "fertility", pool=False)


def _past_rates(histories: Sequence[History], timeline: Timeline, period_years: int) -> PastRates:
    """Keep the observed rates that the cohorts still of childbearing age have lived through."""
    groups = histories[0].surface.groups
    years = timeline.years[-Diagonals.of(groups, timeline.step).span :]
    keys = []
    rates = []
    for history in histories:
        keys.append(with_ages(unlabelled(history.surface.key), groups.labels))
        own = history.rates[:, -len(years) :]
        rates.append(np.pad(own, ((0, 0), (len(years) - own.shape[1], 0)), constant_values=np.nan))
    return PastRates(keys=concatenated(keys), year=years, rate=np.vstack(rates), period_years=period_years)


def _living_cohorts(fit: FertilityFit[Population], number: int) -> LivingCohorts | None:
    """Sum up the past of the population at this position; or give None, if the run can have no table of cohorts."""
    population = fit.populations[number]
    if fit.past_rates is None or YEAR_OF_BIRTH in population.key:
        return None
    groups = population.ages.groups
    own_rates = fit.past_rates.rate[number * len(groups) : (number + 1) * len(groups)]
    return LivingCohorts.of(own_rates, groups, fit.timeline.step, fit.past_rates.period_years)


def _knows_women(fit: FertilityFit[Population], request: ForecastRequest) -> bool:
    return fit.women is not None and len(fit.women.population.year) >= request.horizon


def _women_by_population(fit: FertilityFit[Population], request: ForecastRequest, draws: int) -> list[Floats | None]:
    """Give each population's women as (age, step, path), or None if births are not wanted or cannot be had."""
    if fit.women is None or not _knows_women(fit, request) or request.only not in (None, "births"):
        return [None] * len(fit.populations)
    return list(np.split(fit.women.paths(request, draws), len(fit.populations)))


def _observed_births(data: Data, counts: Counts) -> Floats:
    """Sum the births to (population, year), in the scale of the forecast ones, which is that of the women."""
    births = np.asarray(counts.events.sum(axis=1))
    if WOMEN.name not in data.inputs:
        return births
    women = data.inputs[WOMEN.name]
    scale = women.quantity_of(input_column(WOMEN, women)).scale
    return births * (counts.scale / scale)
