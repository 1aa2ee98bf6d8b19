"""What the models of mortality share: reading their data, and applying assumptions around their fit.

A model supplies each population's fit, and its `fan`: the central log rates or logits with their sources of error.
Interventions and targets are applied here, around those two: a model is fitted to the `histories`, and
`assumed_fan` adds a fading excess and the bend to the targets. `population_forecast.py` makes the tables.
"""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, Generic, Literal, Protocol, TypeVar

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.fits import Fit
from cohortcast.core.fitted_tables import FITTED
from cohortcast.core.forecast_tables import TableDescription
from cohortcast.core.keyed_tables import concatenated, stacked
from cohortcast.core.notices import notice
from cohortcast.core.paths import Paths, PathsByStep, scaled
from cohortcast.core.roles import Role
from cohortcast.core.tidy import YEAR, Table, Tables
from cohortcast.core.timeline import Timeline
from cohortcast.models.ages.exposure import exposure_role
from cohortcast.models.ages.measures import Measure, is_head_count, require_suitable_quantity, settled_per
from cohortcast.models.ages.preparation import FEWEST_AGES, read_surfaces
from cohortcast.models.ages.rates import Rates
from cohortcast.models.ages.surfaces import AgeRows, Surface, Surfaces
from cohortcast.models.base import Estimation, ForecastRequest, Model
from cohortcast.models.descriptions import Measures, modelled, table_of_rates
from cohortcast.models.mortality.fading_excess import FadingExcess, fading_notice, fit_excess, with_excess
from cohortcast.models.mortality.fitted_rates import WithFitted, fitted_rates
from cohortcast.models.mortality.life_expectancy import (
    can_be_open,
    observed_life_table,
)
from cohortcast.models.mortality.lifespans import impossible_notices
from cohortcast.models.mortality.ordinary_years import OrdinarySurface, ordinary_years, require_ordinary_years
from cohortcast.models.mortality.population_forecast import PopulationForecast
from cohortcast.models.mortality.residuals import ResidualModel
from cohortcast.models.mortality.target_checks import require_sound_targets, unmoved_sex_notices
from cohortcast.models.mortality.targets import TargetPattern, TargetShifts, fit_bending, targets_for, with_targets
from cohortcast.stats.arrays import Floats
from cohortcast.stats.fan import Fan
from cohortcast_schemas import Notice, Quantity
from cohortcast_schemas.options.by_age import AgePatternOptions

EXPOSURE = exposure_role("Person-years, where the series has none.")
FEWEST_YEARS = 3  # two changes give a drift and a variance


class ByAge(Protocol):
    """The columns that both models' table `by_age` has."""

    @property
    def residuals(self) -> ResidualModel: ...
    @property
    def ages(self) -> AgeRows: ...


@dataclass(frozen=True, kw_only=True)
class PopulationFit(Fit):
    """One population's fit. Each model declares `by_age` again, with its own type, and adds its other tables.

    An optional table is None if no population of the run needs it, and has no rows if only others do.
    """

    by_age: ByAge
    excess: FadingExcess | None = None
    targets: TargetShifts | None = None
    target_pattern: TargetPattern | None = None


Options = TypeVar("Options", bound=AgePatternOptions)
Population = TypeVar("Population", bound=PopulationFit)


@dataclass(frozen=True, kw_only=True)
class AgePatternFit(Fit, Generic[Population]):
    """A run's fit. Each model declares `populations` again, with its own type, so that they can be decoded."""

    populations: list[Population]
    timeline: Timeline

    def has_life_tables(self) -> bool:
        """Tell whether the top group of death rates can stand for all older ages."""
        ages = self.populations[0].by_age.ages
        top_log_rates = np.array([population.by_age.residuals.jump_off[-1] for population in self.populations])
        return can_be_open(ages.keys["age"][-1], ages.age_start[-1], top_log_rates)


def automatic_transform(quantity: Quantity) -> Literal["log", "logit"]:
    """Choose the log for what can be mortality, and the logit for anything else."""
    if quantity.subject not in ("deaths", None):
        return "logit"
    if quantity.kind in ("events", "rate", "unknown"):
        return "log"
    # A column that is only named like a probability, such as qx, is forecast as it stands.
    if quantity.kind == "probability" and quantity.basis != "column_name":
        return "log"
    return "logit"


def measure_of(options: AgePatternOptions) -> Measure:
    """Say what the values are taken to be under the settled transform."""
    return "mortality" if options.transform == "log" else "proportion"


class AgePatternModel(Model[Options, AgePatternFit[Population]]):
    """A model of death rates, or of proportions, by age."""

    needs = "By `age`: `deaths` and `exposure`, death rates, or proportions. Other keys are separate populations."
    forecast_tables: ClassVar[tuple[str, ...]] = ("rates", "life_expectancy", "life_table", "cohort_life_expectancy")
    default_horizon = 20
    inputs: ClassVar[tuple[Role, ...]] = (EXPOSURE,)
    preferred_values = ("deaths", "rate", "mx", "headship_rate", "proportion", "share")

    @abstractmethod
    def fan(self, population: Population, options: Options, horizon: int, step: int) -> Fan:
        """Forecast one population's modelled ages, on the model's scale."""

    def has_one_source_of_error(self, options: Options) -> bool:
        """Tell whether one index carries all the error, so that its limits give those of life expectancy."""
        return False

    def takes(self, keys: Collection[str], values: Mapping[str, Quantity]) -> bool:
        if "age" not in keys:
            return False
        for quantity in values.values():
            counts_births = quantity.kind == "events" and quantity.subject == "births"
            if not counts_births and not is_head_count(quantity):
                return True
        return False

    def settle_data_options(self, data: Data, options: Options) -> Options:
        """Fill in the transform, what the rates are per, and the ages."""
        if options.transform == "auto":
            options = options.model_copy(update={"transform": automatic_transform(data.quantity)})
        measure = measure_of(options)
        require_suitable_quantity(data, measure, options.per or 1)
        options = options.model_copy(update={"per": settled_per(data, options)})
        if options.ages is not None:
            return options

        rates = every_age(data, options)
        first_age = int(rates.groups.starts[0])
        last_age = rates.default_open_age() if measure == "mortality" else int(rates.groups.starts[-1])
        return options.model_copy(update={"ages": (first_age, last_age)})

    def rates(self, data: Data, options: Options) -> Rates:
        """Read the rates at the ages that the settled options name."""
        assert options.ages is not None
        return every_age(data, options).between(options.ages, measure_of(options), pool=options.older_ages == "pool")

    def surfaces(self, data: Data, options: Options, fewest_ages: int = FEWEST_AGES) -> Surfaces:
        """Prepare the populations, under settled options."""
        rates = self.rates(data, options)
        return read_surfaces(rates, measure_of(options), FEWEST_YEARS, fewest_ages, options.named_interventions)

    def check_assumptions(self, surfaces: Surfaces, options: Options) -> None:
        """Refuse interventions and targets that cannot be applied."""
        require_ordinary_years(surfaces.each, options.named_interventions)
        require_sound_targets(surfaces, options.targets, is_mortality=options.transform == "log")

    def histories(self, surfaces: Surfaces, options: Options) -> list[OrdinarySurface]:
        """Give what the model is fitted to: each population without its pulses and steps."""
        return [ordinary_years(surface, options.named_interventions) for surface in surfaces.each]

    def assumed_fan(self, population: Population, options: Options, timeline: Timeline, horizon: int) -> Fan:
        """Forecast one population from the run's last year, with what is left of a pulse, and through its targets."""
        excess = population.excess
        if excess is not None and len(excess.excess):
            from_ordinary_year = self.fan(population, options, int(excess.pulse_steps[0]) + horizon, timeline.step)
            fan = with_excess(from_ordinary_year, excess, timeline.step)
        else:
            fan = self.fan(population, options, horizon, timeline.step)

        shifts = population.targets
        if shifts is None or population.target_pattern is None or not len(shifts.year):
            return fan
        return with_targets(fan, shifts, population.target_pattern, timeline)

    def life_table_fan(self, population: Population, options: Options, timeline: Timeline, horizon: int) -> Fan:
        """Give the log rates from which life tables are made. Unless a model corrects some, they are the forecast."""
        return self.assumed_fan(population, options, timeline, horizon)

    def observed_life_tables(self, surfaces: Sequence[Surface]) -> Table:
        """Compute the life tables of the past, by the same rules as those of the forecast."""
        return concatenated([observed_life_table(surface) for surface in surfaces])

    def _with_assumptions(
        self,
        part: Estimation[Population],
        options: Options,
        timeline: Timeline,
        surface: Surface,
        history: OrdinarySurface,
    ) -> Estimation[Population]:
        """Add to a population's fit the excess of a last pulse, and then the shifts that its targets need."""
        population = part.fit
        warnings = [*part.warnings, *history.warnings]
        trend = partial(self.fan, population, options, step=timeline.step)
        pulse_steps = int(timeline.last_year - history.years[-1]) // timeline.step
        if pulse_steps:
            population = replace(population, excess=fit_excess(surface, trend(pulse_steps).centre))

        targets = targets_for(surface.key, options.targets)
        if targets:
            bending = fit_bending(surface, targets, partial(self.life_table_fan, population, options, timeline), trend)
            population = replace(population, targets=bending.shifts, target_pattern=bending.pattern)
            warnings.append(bending.warning)
        return replace(part, fit=population, warnings=warnings)

    def combine(
        self,
        data: Data,
        options: Options,
        surfaces: Surfaces,
        histories: list[OrdinarySurface],
        parts: Sequence[Estimation[Population]],
    ) -> Estimation[AgePatternFit[Population]]:
        """Join the populations' estimations into the run's, with their assumptions and observed life tables."""
        timeline = Timeline.of(data.table[YEAR])
        parts = [
            self._with_assumptions(part, options, timeline, surface, history)
            for part, surface, history in zip(parts, surfaces.each, histories, strict=True)
        ]
        fit = self.fit_type(populations=[part.fit for part in parts], timeline=timeline)
        diagnostics = stacked(part.diagnostics for part in parts)
        warnings = [*surfaces.warnings, *unmoved_sex_notices(surfaces, options.targets)]
        for part in parts:
            warnings += part.warnings
        last_ordinary_years = {int(history.years[-1]) for history in histories} - {timeline.last_year}
        warnings += [fading_notice(year, timeline.last_year) for year in sorted(last_ordinary_years)]

        top_group = surfaces.groups.labels[-1]
        if options.transform == "logit":
            warnings += _proportion_notices(data)
        elif fit.has_life_tables():
            diagnostics["observed_life_table"] = self.observed_life_tables(surfaces.each)
            if not surfaces.groups.is_open:
                message = (
                    f"Life tables take the rate at {top_group} for all older ages too. If that group is closed, life "
                    "expectancy is too high; if it is open, say so with open_age."
                )
                warnings.append(notice("open_group_assumed", message))
        else:
            message = (
                f"The rates stop at {top_group}, too young to stand for all older ages, so there are no life tables. "
                'Use every age, with "older_ages": "pool"; or check that these are death rates.'
            )
            warnings.append(notice("no_life_table", message))
        diagnostics["left_out"] = surfaces.left_out
        rates = self.rates(data, options)
        fitted = [
            fitted_rates(rates, surface, history, part.fitted, options)
            for part, surface, history in zip(parts, surfaces.each, histories, strict=True)
            if isinstance(part, WithFitted)
        ]
        if fitted:
            diagnostics[FITTED] = concatenated(fitted)
        return Estimation(fit=fit, diagnostics=diagnostics, warnings=warnings)

    def forecast(self, fit: AgePatternFit[Population], options: Options, request: ForecastRequest) -> Tables:
        has_life_tables = options.transform == "log" and fit.has_life_tables()
        parts = []
        for number in range(len(fit.populations)):
            forecast = self._forecast_of(fit, number, options, request)
            tables = {"rates": forecast.rates()}
            if has_life_tables and request.only in (None, "life_expectancy", "life_table"):
                tables |= self.life_tables(fit, number, options, request)
            if has_life_tables and request.only in (None, "cohort_life_expectancy"):
                tables["cohort_life_expectancy"] = forecast.cohort_life_expectancy()
            parts.append(tables)
        return stacked(parts)

    def forecast_notices(self, fit: AgePatternFit[Population], forecasts: Tables) -> list[Notice]:
        return impossible_notices(forecasts, fit.populations[0].by_age.ages)

    def life_tables(
        self, fit: AgePatternFit[Population], number: int, options: Options, request: ForecastRequest
    ) -> dict[str, Table]:
        """Make the tables `life_expectancy` and `life_table` of the population at this position."""
        return self._forecast_of(fit, number, options, request).life_tables()

    def _forecast_of(
        self, fit: AgePatternFit[Population], number: int, options: Options, request: ForecastRequest
    ) -> PopulationForecast:
        population = fit.populations[number]
        return PopulationForecast(
            model=self.name,
            number=number,
            ages=population.by_age.ages,
            rates_fan=partial(self.assumed_fan, population, options, fit.timeline),
            life_table_fan=partial(self.life_table_fan, population, options, fit.timeline),
            has_one_source_of_error=self.has_one_source_of_error(options) and population.excess is None,
            options=options,
            timeline=fit.timeline,
            request=request,
        )

    def describe_tables(self, measures: Measures, options: Options) -> dict[str, TableDescription]:
        if options.transform == "log":
            rates = table_of_rates("Death rates", modelled("rate", options.per or 1, "deaths"))
        else:
            rates = table_of_rates("Rates", modelled("proportion", options.per or 1))
        return {
            "rates": rates,
            "life_expectancy": TableDescription("Life expectancy", "Years", modelled("years"), is_headline=True),
            "life_table": TableDescription("Life table", "", modelled("unknown")),
            "cohort_life_expectancy": TableDescription(
                "Cohort life expectancy", "Years", modelled("years"), is_secondary=True
            ),
        }

    def joint_tables(self, options: Options) -> tuple[str, ...]:
        if options.transform == "log":
            return ("rates",)
        return ()

    def joint_paths(
        self, fit: AgePatternFit[Population], options: Options, request: ForecastRequest, draws: int
    ) -> Paths:
        return self._paths_of("rates", fit, options, request, draws)

    def sample_paths(
        self, fit: AgePatternFit[Population], options: Options, request: ForecastRequest, draws: int
    ) -> Paths:
        paths = self._paths_of(str(request.only), fit, options, request, draws)
        if request.only == "rates":
            return scaled(paths, options.per or 1)
        return paths

    def _paths_of(
        self, table: str, fit: AgePatternFit[Population], options: Options, request: ForecastRequest, draws: int
    ) -> Paths:
        keys = [population.by_age.ages.keys for population in fit.populations]
        is_wanted = np.zeros(len(keys), dtype=bool)
        is_wanted[request.wanted_among(concatenated(keys)) // len(keys[0])] = True
        numbers = np.flatnonzero(is_wanted).tolist()

        def steps() -> Iterator[Floats]:
            """Yield (key, path) for each step."""
            by_population = [self._forecast_of(fit, number, options, request).paths(table, draws) for number in numbers]
            for figures in zip(*by_population, strict=True):
                yield np.vstack(figures)

        wanted_keys = concatenated([keys[number] for number in numbers])
        return PathsByStep(keys=wanted_keys, years=fit.timeline.future(request.horizon), steps=steps)

    def observe(self, data: Data, options: Options) -> Tables:
        rates = self.rates(data, options)
        tables = {"rates": rates.observed(options.per or 1)}
        if options.transform == "log":
            life_tables = self.observed_life_tables(read_surfaces(rates, "mortality", fewest_years=1).each)
            keys = life_tables.only([*life_tables.keys, YEAR])
            tables["life_expectancy"] = keys.beside({"actual": life_tables["ex"]})
        return tables


def every_age(data: Data, options: AgePatternOptions) -> Rates:
    """Read the rates at all the series' ages."""
    return Rates.read(data, measure_of(options), per=options.per, exposure=EXPOSURE)


def _proportion_notices(data: Data) -> list[Notice]:
    """Say that the values were modelled as proportions, unless their name or the user says that they are."""
    quantity = data.quantity
    if quantity.kind == "proportion" and quantity.basis != "unit" and quantity.subject != "deaths":
        return []
    remedy = 'For death rates, set "transform": "log".'
    if quantity.kind == "probability":
        remedy = 'For life tables, set "transform": "log", which converts probabilities of dying to death rates.'
    return [notice("read_as_proportions", f"{data.column} was modelled as proportions. {remedy}")]
