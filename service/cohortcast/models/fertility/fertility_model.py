"""What the fertility models share: log TFR and a few indexes of the age pattern, forecast by a VAR."""

from abc import abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

from cohortcast.core.cube import Cube
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, listing
from cohortcast.core.forecast_tables import TableDescription
from cohortcast.core.keyed_tables import by_year, keys_of, rows_for, split, stacked, unlabelled
from cohortcast.core.paths import Paths, PathsByStep
from cohortcast.core.roles import PEOPLE, Role
from cohortcast.core.tidy import YEAR, Table, Tables
from cohortcast.core.timeline import Timeline
from cohortcast.models.ages.future_population import POPULATION, FuturePopulation, population_role, read_population
from cohortcast.models.ages.measures import settled_per
from cohortcast.models.ages.rates import Rates
from cohortcast.models.ages.surfaces import Surface, Surfaces, read_surfaces
from cohortcast.models.base import Estimation, ForecastRequest, Model, Progress
from cohortcast.models.descriptions import Measures, modelled, table_of_counts, table_of_rates
from cohortcast.models.fertility.prediction import fertility_fan, fertility_tables, rate_paths
from cohortcast.models.fertility.var import LARGEST_ROOT, fit_var, without_unusual_years
from cohortcast.stats.arrays import Bools, Floats, divide
from cohortcast.stats.fan import DRAWS, Fan
from cohortcast_schemas import Notice
from cohortcast_schemas.options.by_age import FertilityOptions

Options = TypeVar("Options", bound=FertilityOptions)

ROLE = population_role("Women by age in the forecast years, for the table births.", "women")
FEWEST_YEARS = 5
FEWEST_AGES = 4
FIRST_LAG = np.array([True])


@dataclass(frozen=True)
class Shape:
    """A model's account of the age pattern."""

    indexes: dict[str, Floats]  # by year
    fitted: Floats  # log shares, by age and year
    exact_shares: Floats | None = None  # for the diagnostics, where the forecast works with something tamer
    by_age: dict[str, Floats] = field(default_factory=dict)
    by_year: dict[str, Floats] = field(default_factory=dict)
    diagnostics: dict[str, Table] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)


def age_weights(surface: Surface, options: FertilityOptions) -> Floats:
    middles, (first, last) = surface.groups.middles[surface.modelled], options.peak_ages
    return np.where((middles >= first) & (middles <= last + 1), float(options.peak_weight), 1.0)


def unusual_years(surface: Surface, options: FertilityOptions) -> Bools:
    return np.isin(surface.years, options.indicator_years) | ~surface.has_data


class FertilityModel(Model[Options, Any]):
    fit_type = dict
    needs = "By `age`: fertility rates, or `births` and `exposure`. Other keys are separate populations."
    forecast_tables = ("rates", "tfr", "mean_age", "births")
    inputs = (
        Role(
            name="exposure",
            description="Person-years of women, where the series has births alone.",
            kinds=PEOPLE,
            columns=("exposure", "population"),
            sex="women",
            is_history=True,
        ),
        ROLE,
    )
    preferred_values = ("rate", "asfr", "births")

    def takes(self, keys: Collection[str], values: Collection[str]) -> bool:
        return "age" in keys and "deaths" not in values and not set(values) <= {"population", "exposure", "count"}

    @abstractmethod
    def settle_shape(self, surfaces: list[Surface], options: Options) -> Options:
        """Refuse a model too large for the data, and fill in its size."""

    @abstractmethod
    def fit_shape(self, surface: Surface, log_shares: Floats, options: Options) -> Shape:
        """`log_shares` are the logs of the rates over the TFR."""

    @abstractmethod
    def free_terms(self, levels: Floats, options: Options) -> Bools:
        """(equation, lag, variable): the coefficients of the VAR that are estimated."""

    @abstractmethod
    def log_shares(self, by_age: Table, indexes: Floats, options: Options) -> Floats:
        """(age, column) for indexes of shape (index, column)."""

    def check(self, data: Data, options: Options) -> Options:
        groups = Cube.of(data).groups.for_childbearing()
        ages = options.ages or (int(groups.starts[0]), groups.last_age)
        options = options.model_copy(update={"per": settled_per(data, options), "ages": ages})
        surfaces = self._surfaces(data, options)
        years = Timeline.of(data.table[YEAR]).years
        if len(outside := np.setdiff1d(options.indicator_years, years)):
            raise Invalid(
                "intervention_outside",
                f"The indicator years {listing(outside)} are not among those used, {years[0]} to {years[-1]}. "
                "Remove them.",
            )
        read_population(ROLE, data, surfaces.populations, surfaces.each[0].groups)
        return self.settle_shape(surfaces.each, options)

    def observe(self, data: Data, options: Options) -> Tables:
        rates = self._rates(data, options)
        groups, tfr = rates.groups, rates.groups.widths @ rates.rates
        derived = {"tfr": tfr, "mean_age": divide((groups.middles * groups.widths) @ rates.rates, tfr)}
        derived |= {} if rates.events is None else {"births": rates.events.sum(axis=1)}
        keys, years = rates.cube.populations, rates.cube.timeline.years
        return {"rates": rates.observed(options.per or 1)} | {
            name: by_year(keys, years, {"actual": a}) for name, a in derived.items()
        }

    def _rates(self, data: Data, options: Options) -> Rates:
        assert options.ages and options.per
        return Rates.read(data, "fertility", per=options.per, exposure=self.inputs[0]).between(
            options.ages, "fertility", pool=False
        )

    def _surfaces(self, data: Data, options: Options) -> Surfaces:
        return read_surfaces(
            self._rates(data, options), "fertility", FEWEST_YEARS + len(set(options.indicator_years)), FEWEST_AGES
        )

    def fit(self, data: Data, options: Options, progress: Progress) -> Estimation[Tables]:
        surfaces, fits = self._surfaces(data, options), []
        for done, surface in enumerate(surfaces.each):
            progress(done / len(surfaces.each))
            fits.append(self._fit_one(surface, options))
        given = read_population(ROLE, data, surfaces.populations, surfaces.each[0].groups)
        women, alignment = given.fit.to_tables() if given.fit else {}, given.warnings
        return Estimation(
            stacked(fit.fit for fit in fits) | women | {"timeline": Timeline.of(data.table[YEAR]).table()},
            stacked(fit.diagnostics for fit in fits) | {"left_out": surfaces.left_out},
            surfaces.warnings + alignment + [warning for fit in fits for warning in fit.warnings],
        )

    def _fit_one(self, surface: Surface, options: Options) -> Estimation[Tables]:
        rates, unusual = np.exp(surface.values), unusual_years(surface, options)
        log_tfr = np.log(surface.groups.widths[surface.modelled] @ rates)
        shape = self.fit_shape(surface, surface.values - log_tfr, options)
        observed = {"log_tfr": log_tfr, **shape.indexes}
        names, levels = np.array(list(observed)), np.column_stack(list(observed.values()))

        def without_indicators(own_lags: list[Bools]) -> Floats:
            pairs = zip(observed.values(), own_lags, strict=True)
            return np.column_stack([without_unusual_years(series, unusual, lags)[0] for series, lags in pairs])

        free = self.free_terms(without_indicators([FIRST_LAG] * len(names)) if unusual.any() else levels, options)
        if unusual.any():
            levels = without_indicators([free[index, :, index] for index in range(len(names))])
        var, errors = fit_var(levels, free, int(unusual.sum()), joint=getattr(options, "joint", False))
        warnings, root = list(shape.warnings), var.largest_root
        if root >= 1:
            message = f"The VAR is explosive (largest root {root:.3f})."
            if options.damping < 1:
                var, message = var.stabilised(), f"{message} Its roots were pulled in to {LARGEST_ROOT}."
            warnings.append(surface.notice("explosive_var", f"{message} Use more years, or fewer terms."))

        misfit = (surface.values - log_tfr - shape.fitted)[:, ~unusual]
        key, (equation, lag, variable) = unlabelled(surface.key), np.nonzero(free)
        terms = {"equation": names[equation], "variable": names[variable], "lag": lag + 1}
        by_age = {"last_misfit": misfit[:, -1], "misfit_sigma": np.sqrt((np.diff(misfit) ** 2).mean(axis=1))}
        by_age["misfit_rms"] = np.sqrt((misfit**2).mean(axis=1))
        yearly: dict[str, Any] = {YEAR: surface.years, **dict(zip(names.tolist(), levels.T, strict=True))}
        freedom = len(levels) - 1 - free.shape[1] - unusual.sum() - free.sum(axis=(1, 2)).max()
        parameters = {
            "by_age": surface.by_age(shape.by_age | by_age),
            "by_year": rows_for(key, yearly | shape.by_year),
            "var": rows_for(key, terms | {"estimate": var.coefficients[free], "standard_error": errors[free]}),
            "covariance": rows_for(key, {"equation": names[:, None], "variable": names, "covariance": var.covariance}),
            "by_population": rows_for(surface.key, {"lags": free.shape[1], "degrees_of_freedom": freedom}),
        }
        shares = np.exp(shape.fitted) if shape.exact_shares is None else shape.exact_shares
        rate_misfit = (rates - np.exp(log_tfr) * shares)[:, ~unusual] ** 2
        goodness = {
            "rate_rmse": np.sqrt(rate_misfit.mean()),
            "weighted_rate_rmse": np.sqrt(np.average(rate_misfit.mean(axis=1), weights=age_weights(surface, options))),
            "largest_root": root,
        }
        return Estimation(parameters, {"fit": rows_for(surface.key, goodness), **shape.diagnostics}, warnings)

    @np.errstate(over="ignore", invalid="ignore")  # an explosive VAR may overflow, and its rows say so
    def forecast(self, parameters: Tables, options: Options, outlook: ForecastRequest) -> Tables:
        timeline, parts = Timeline.stored_in(parameters), []
        everyone = FuturePopulation.from_tables(parameters).paths(outlook, DRAWS) if POPULATION in parameters else None
        for number, (own, fan) in enumerate(self._fans(parameters, options, outlook)):
            rows = slice(number * len(own["by_age"]), (number + 1) * len(own["by_age"]))
            women = everyone[rows] if everyone is not None and everyone.shape[1] == outlook.horizon else None
            parts.append(fertility_tables(own, fan, women, self.name, options.per or 1, timeline, outlook, number))
        return stacked(parts)

    def describe_tables(self, measures: Measures, options: Options) -> dict[str, TableDescription]:
        rates = modelled("rate", options.per or 1, "births")
        births = modelled("events", measures.scale_of_input(POPULATION), "births")
        tfr = modelled("rate", subject="births")
        return {
            "rates": table_of_rates("Fertility rates", rates, "woman", "women"),
            "tfr": TableDescription("Total fertility rate", "Births per woman", tfr, is_headline=True),
            "mean_age": TableDescription("Mean age at childbearing", "Years", modelled("years")),
            "births": table_of_counts("Births", "Births", births, saved_as="births"),
        }

    def joint_tables(self, options: Options) -> tuple[str, ...]:
        return ("rates",)

    def joint_paths(self, parameters: Tables, options: Options, outlook: ForecastRequest, draws: int) -> Paths:
        years = Timeline.stored_in(parameters).future(outlook.horizon)
        return PathsByStep(
            keys_of(parameters["by_age"]), years, lambda: self.paths(parameters, options, outlook, draws)
        )

    def paths(self, parameters: Tables, options: Options, outlook: ForecastRequest, draws: int) -> Iterator[Floats]:
        fans = enumerate(self._fans(parameters, options, outlook))
        streams = [rate_paths(own["by_age"], fan, outlook.seed, number, draws) for number, (own, fan) in fans]
        return (np.vstack(parts) for parts in zip(*streams, strict=True))

    def _fans(self, parameters: Tables, options: Options, outlook: ForecastRequest) -> Iterator[tuple[Tables, Fan]]:
        step = Timeline.stored_in(parameters).step
        for own in split(parameters, keys_of(parameters["by_population"])):
            yield own, fertility_fan(own, partial(self.log_shares, options=options), options, outlook.horizon, step)
