"""What Lee-Carter and Brass share: their data, and the tables that follow from forecast rates."""

from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from scipy import special

from cohortcast.core.ages import AgeGroups
from cohortcast.core.data import Data
from cohortcast.core.forecast_tables import TableDescription, forecast_table
from cohortcast.core.keyed_tables import by_year, keys_of, split, stacked, unlabelled, with_ages
from cohortcast.core.paths import Paths, PathsByStep
from cohortcast.core.roles import PEOPLE, Role
from cohortcast.core.tidy import FLAGS, YEAR, Table, Tables
from cohortcast.core.timeline import Timeline
from cohortcast.models.ages.measures import Measure, settled_per
from cohortcast.models.ages.rates import Rates
from cohortcast.models.ages.surfaces import Surface, Surfaces, life_tables_for, read_surfaces
from cohortcast.models.base import Estimation, ForecastRequest, Model
from cohortcast.models.descriptions import Measures, modelled, table_of_rates
from cohortcast.stats.arrays import Floats
from cohortcast.stats.fan import Fan, Stream
from cohortcast.stats.intervals import Bands
from cohortcast.stats.life_table import LifeTables
from cohortcast.stats.transforms import TRANSFORMS
from cohortcast_schemas import Notice
from cohortcast_schemas.options.by_age import AgePatternOptions

Options = TypeVar("Options", bound=AgePatternOptions)

EXPOSURE = Role(
    name="exposure",
    description="Person-years, where the series has none.",
    kinds=PEOPLE,
    columns=("exposure", "population"),
    is_history=True,
)
FEWEST_YEARS = 3
DEATH_RATE_NAMES = {"deaths", "rate", "rates", "mx", "nmx", "m", "asdr", "value"}
PROPORTION_WORDS = ("proportion", "share", "headship")
FOR_DEATH_RATES = 'For death rates, set "transform": "log".'
OLDEST_EXPECTED = 120
LOG_RATE_RANGE = (-60.0, 10.0)  # far beyond real rates; keeps the life tables of extreme draws finite


@dataclass(frozen=True)
class PopulationFit:
    parameters: dict[str, Table]
    diagnostics: dict[str, Table]
    warnings: list[Notice] = field(default_factory=list)


class AgePatternModel(Model[Options, Any]):
    fit_type = dict
    needs = "By `age`: `deaths` and `exposure`, death rates, or proportions. Other keys are separate populations."
    forecast_tables = ("rates", "life_expectancy", "life_table")
    default_horizon = 20
    inputs = (EXPOSURE,)
    preferred_values = ("deaths", "rate", "mx", "headship_rate", "proportion", "share")

    def takes(self, keys: Collection[str], values: Collection[str]) -> bool:
        return "age" in keys and not set(values) <= {"population", "exposure", "count", "births"}

    def settle_data(self, data: Data, options: Options) -> Options:
        """Fill in the transform, the unit and the ages."""
        name = str(data.value).lower()
        is_mortality = (name in DEATH_RATE_NAMES or "death" in name or "mortality" in name) and not (
            data.quantity.kind == "probability" and data.quantity.basis == "column_name"
        )
        transform = options.transform if options.transform != "auto" else "log" if is_mortality else "logit"
        options = options.model_copy(update={"transform": transform, "per": settled_per(data, options)})
        if options.ages is None:
            rates = Rates.read(data, _measure(options), per=options.per, exposure=EXPOSURE)
            first, last = (
                rates.groups.starts[0],
                rates.default_open_age() if transform == "log" else rates.groups.starts[-1],
            )
            options = options.model_copy(update={"ages": (int(first), int(last))})
        return options

    def surfaces(self, data: Data, options: Options, fewest_ages: int = 2) -> Surfaces:
        assert options.ages and options.per
        measure = _measure(options)
        rates = Rates.read(data, measure, per=options.per, exposure=EXPOSURE).between(
            options.ages, measure, pool=options.older_ages == "pool"
        )
        return read_surfaces(rates, measure, FEWEST_YEARS, fewest_ages)

    def gather(self, data: Data, options: Options, surfaces: Surfaces, fits: list[PopulationFit]) -> Estimation[Tables]:
        warnings = surfaces.warnings + [warning for fit in fits for warning in fit.warnings]
        diagnostics, groups = stacked(fit.diagnostics for fit in fits), surfaces.each[0].groups
        parameters = stacked(fit.parameters for fit in fits) | {"timeline": Timeline.of(data.table[YEAR]).table()}
        if options.transform == "log" and not _closes_life_table(parameters["by_age"]):
            message = (
                f"The rates stop at {groups.labels[-1]}, too young to stand for all older ages, so there are no life "
                'tables. Use every age, with "older_ages": "pool"; or check that these are death rates.'
            )
            warnings.append(Notice(code="no_life_table", message=message))
        elif options.transform == "log":
            diagnostics |= stacked({"observed_life_table": _observed_life_table(s)} for s in surfaces.each)
            if not groups.is_open:
                message = (
                    f"Life tables take the rate at {groups.labels[-1]} for all older ages too. If that group is "
                    "closed, life expectancy is too high; if it is open, say so with open_age."
                )
                warnings.append(Notice(code="open_group_assumed", message=message))
        else:
            remedy = "Life tables need death rates." if data.quantity.kind == "probability" else FOR_DEATH_RATES
            message = f"{data.value} was modelled as proportions. {remedy}"
            if not any(word in str(data.value).lower() for word in PROPORTION_WORDS):
                warnings.append(Notice(code="read_as_proportions", message=message))
        return Estimation(parameters, diagnostics | {"left_out": surfaces.left_out}, warnings)

    @abstractmethod
    def fan(self, parameters: Tables, options: Options, horizon: int, step: int) -> Fan:
        """One population's modelled ages, on the model's scale."""

    def expectancy_from_index(self, options: Options) -> bool:
        """Whether one index carries all the error, so that its limits give those of life expectancy."""
        return False

    def forecast(self, parameters: Tables, options: Options, outlook: ForecastRequest) -> Tables:
        timeline = Timeline.stored_in(parameters)
        populations = split(parameters, keys_of(parameters["by_population"]))
        with_life = options.transform == "log" and outlook.only != "rates" and _closes_life_table(parameters["by_age"])
        return stacked(self._tables(own, n, timeline, options, outlook, with_life) for n, own in enumerate(populations))

    def describe_tables(self, measures: Measures, options: Options) -> dict[str, TableDescription]:
        if options.transform == "log":
            rates = table_of_rates("Death rates", modelled("rate", options.per or 1, "deaths"))
        else:
            rates = table_of_rates("Rates", modelled("proportion", options.per or 1))
        return {
            "rates": rates,
            "life_expectancy": TableDescription("Life expectancy", "Years", modelled("years"), is_headline=True),
            "life_table": TableDescription("Life table", "", modelled("unknown")),
        }

    def joint_tables(self, options: Options) -> tuple[str, ...]:
        return ("rates",) if options.transform == "log" else ()

    def joint_paths(self, parameters: Tables, options: Options, outlook: ForecastRequest, draws: int) -> Paths:
        years = Timeline.stored_in(parameters).future(outlook.horizon)
        return PathsByStep(
            keys_of(parameters["by_age"]), years, lambda: self.paths(parameters, options, outlook, draws)
        )

    def paths(self, parameters: Tables, options: Options, outlook: ForecastRequest, draws: int) -> Iterator[Floats]:
        step, streams = Timeline.stored_in(parameters).step, []
        for number, own in enumerate(split(parameters, keys_of(parameters["by_population"]))):
            fan = self.fan(own, options, outlook.horizon, step)  # no age of a death rate is held
            streams.append(fan.centre_and_paths(outlook.seed, number, Stream.mortality, draws))
        return (_death_rates(np.vstack(parts)) for parts in zip(*streams, strict=True))

    def observe(self, data: Data, options: Options) -> Tables:
        assert options.ages and options.per
        measure = _measure(options)
        rates = Rates.read(data, measure, per=options.per, exposure=EXPOSURE).between(
            options.ages, measure, pool=options.older_ages == "pool"
        )
        tables = {"rates": rates.observed(options.per)}
        if measure == "mortality":
            life = stacked({"life": _observed_life_table(s)} for s in read_surfaces(rates, measure, 1).each)["life"]
            tables["life_expectancy"] = life.only([*life.keys, YEAR]).beside({"actual": life["ex"]})
        return tables

    def _tables(
        self, own: Tables, number: int, timeline: Timeline, options: Options, outlook: ForecastRequest, with_life: bool
    ) -> Tables:
        by_age, key, years = own["by_age"], keys_of(own["by_population"]), timeline.future(outlook.horizon)
        modelled, groups = np.isnan(by_age["held"]), AgeGroups.stored_in(by_age)
        fan = self.fan({**own, "by_age": by_age.take(modelled)}, options, outlook.horizon, timeline.step)
        back = _death_rates if options.transform == "log" else TRANSFORMS["logit"].back
        bands = fan.bands(outlook.levels).map(back).among(by_age["held"])
        keys, used = with_ages(key, groups.labels), np.where(modelled, self.name, "constant")
        tables = {
            "rates": forecast_table(keys, years, bands.map(lambda a: a * (options.per or 1)), used, by_age[FLAGS])
        }
        if with_life:
            life = life_tables_for(key, groups)
            columns = life.columns(bands.centre)
            if self.expectancy_from_index(options):
                expectancy = _at_index_limits(fan, life, columns["ex"], outlook.levels)
            else:
                draws: Iterable[Floats] = (
                    life.expectancy(back(step)) for step in fan.paths(outlook.seed, number, Stream.mortality)
                )
                expectancy = Bands.from_steps(columns["ex"], draws, outlook.levels)
            tables["life_expectancy"] = forecast_table(keys, years, expectancy, self.name)
            tables["life_table"] = by_year(keys, years, columns)
        return tables


def _closes_life_table(by_age: Table) -> bool:
    """Whether the top group is open, or old enough that taking it as open gives a believable lifespan."""
    top = by_age.take(by_age["age_start"] == by_age["age_start"].max())
    lifespan = top["age_start"] + 1 / _death_rates(top["jump_off"])
    return bool(top["age"][0].endswith("+") or np.median(lifespan) <= OLDEST_EXPECTED)


def _measure(options: AgePatternOptions) -> Measure:
    return "mortality" if options.transform == "log" else "proportion"


def _death_rates(log_rates: Floats) -> Floats:
    return np.exp(np.clip(log_rates, *LOG_RATE_RANGE))


def _observed_life_table(surface: Surface) -> Table:
    columns = surface.life_tables.columns(surface.observed[:, surface.has_data])
    return by_year(with_ages(unlabelled(surface.key), surface.groups.labels), surface.years[surface.has_data], columns)


def _at_index_limits(fan: Fan, life: LifeTables, centre: Floats, levels: tuple[int, ...]) -> Bands:
    """Where bx has both signs, life expectancy need not move one way, so each level also holds the ones below."""
    spread = np.sqrt(sum(source.variances(centre.shape[1]) for source in fan.sources))
    error = np.sign(fan.sources[0].loadings) * spread
    ends = np.array(
        [
            [
                life.expectancy(_death_rates(fan.centre + side * special.ndtri(0.5 + level / 200) * error))
                for level in levels
            ]
            for side in (-1, 1)
        ]
    )
    lower, upper = np.minimum(ends.min(axis=0), centre), np.maximum(ends.max(axis=0), centre)
    return Bands(levels, centre, np.minimum.accumulate(lower), np.maximum.accumulate(upper))
