"""`births_arima`: an ARIMA whose roots carry the echo of one generation in the next.

    (1 - ar1 B - ... - arp B^p) (1 - B) births = (1 + ma1 B + ... + maq B^q) e

It is fitted by conditional least squares, with no constant and no logarithm. The anchored fit is a (4,1,1) whose AR
polynomial holds a cycle of L = `generation_length` years, of which the share r = `cycle_modulus` is left after a year:

    (1 - 2 r cos(2 pi / L) B + r^2 B^2) (1 - a1 B - a2 B^2)

With psi(j) the effect of a shock j steps later, the forecast h steps on has the variance

    sigma^2 (1 + psi(1)^2 + ... + psi(h - 1)^2)

Source: Saboia (1977), eq. 3.19. He prints the MA terms with a minus sign. The anchored fit is not his.

- `candidates.fit_candidates` fits and ranks one key's models, through `stats.arima.conditional`.
- `unusual_years.OrdinaryBirths` takes the effects of pulses and steps out first.
- `prediction.predict_births` gives the forecast and its variance.
- `age_groups.age_group_sizes` multiplies births by the survival that `survival.read_survival` reads.
- This module holds the checks, the flags and the tables.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.fitted_tables import FITTED, fitted_table
from cohortcast.core.flags import Flags, joined, notices
from cohortcast.core.forecast_tables import TableDescription, degrees_of_freedom, forecast_table
from cohortcast.core.interventions import UnusualYears
from cohortcast.core.keyed_tables import unlabelled
from cohortcast.core.notices import notice
from cohortcast.core.paths import QUANTILE_LEVELS, Paths, paths_of_shocks
from cohortcast.core.quantities import UNKNOWN
from cohortcast.core.tidy import Table, Tables
from cohortcast.models.arima.terms import ar_terms, fixed_values, ma_terms
from cohortcast.models.base import Estimation, ForecastRequest, Model, Progress
from cohortcast.models.births.age_groups import age_group_sizes, key_rows
from cohortcast.models.births.candidates import years_needed
from cohortcast.models.births.estimation import choose_models, coefficient_columns, diagnostics_tables
from cohortcast.models.births.parameters import BirthsEstimates, BirthsFit, BirthsHistory, Survival
from cohortcast.models.births.prediction import BirthsPath, one_step_forecasts, predict_births
from cohortcast.models.births.survival import SURVIVAL, can_be_births, read_survival, require_numbers_of_births
from cohortcast.models.births.unusual_years import OrdinaryBirths, intervention_notices
from cohortcast.models.descriptions import Measures, modelled, table_of_counts
from cohortcast.models.panel import Panel
from cohortcast.stats.arima.diagnostics import largest_inverse_root
from cohortcast.stats.arima.estimation import Order
from cohortcast.stats.arrays import Bools, count_gaps, count_observed
from cohortcast.stats.intervals import Bands
from cohortcast.stats.random_walk import ends_in_a_shock
from cohortcast_schemas import BirthsArimaOptions, Quantity

AMPLE_YEARS = 40  # Chosen: Saboia (1977) asks for about 50, and under this `constant` tends to do better
FEWEST_STEPS_IN_A_GENERATION = 3  # Chosen: with two, a cycle is no more than a change of sign
FEWEST_VALUES_PER_GAP = 3  # Chosen: with more gaps, the fit would follow the lines that fill them
ROOT_ROUNDING = 1e-9  # Chosen: lets a root that is fixed on the unit circle pass


class BirthsArima(Model[BirthsArimaOptions, BirthsFit]):
    """Saboia's model for each key. A key that cannot have one falls back on a random walk."""

    name = "births_arima"
    summary = "Births from a series of births alone, with the echo of a generation; and young age groups."
    needs = "`births`, best for 50 years or so."
    source = "Saboia (1977), Autoregressive Integrated Moving Average (ARIMA) Models for Birth Forecasting."
    example = {"series": "example-births", "inputs": {SURVIVAL.name: "example-survival"}, "horizon": 25}
    options_type = BirthsArimaOptions
    fit_type = BirthsFit
    forecast_tables = ("values", "age_groups")
    default_horizon = 25
    inputs = (SURVIVAL,)
    preferred_values = ("births",)

    def takes(self, keys: Collection[str], values: Mapping[str, Quantity]) -> bool:
        has_births = any(quantity.subject == "births" and can_be_births(quantity) for quantity in values.values())
        return has_births and "age" not in keys

    def check(self, data: Data, options: BirthsArimaOptions) -> BirthsArimaOptions:
        panel = Panel.of(data)
        panel.require_years(years_needed(options), self.name)
        if (panel.values < 0).any():
            raise Invalid("negative_value", f"{data.value} has negative values, which births cannot. Use arima.")
        step = panel.timeline.step
        if FEWEST_STEPS_IN_A_GENERATION * step > options.generation_length:
            raise Invalid("unsuitable_options", f"Steps of {step} years cannot show a generation. Use arima.")
        _require_stable_fixed_terms(options)
        if SURVIVAL.name in data.inputs:
            require_numbers_of_births(data)
            read_survival(data, panel)
        return options

    def fit(self, data: Data, options: BirthsArimaOptions, progress: Progress) -> Estimation[BirthsFit]:
        panel = Panel.of(data)
        histories = OrdinaryBirths.of_each_key(panel, options.named_interventions)
        flags = _flags_of_histories(panel, histories, options)
        tried = _is_tried(flags)
        choices = choose_models(histories, tried, panel.timeline.step, options, progress)
        chosen = [choice.chosen for choice in choices]
        methods = np.array([fit.method for fit in chosen])
        flags["fit_set_aside"] = tried & (methods != options.method)

        estimates = BirthsEstimates(
            keys=panel.keys,
            p=np.array([fit.order.p for fit in chosen]),
            d=np.array([fit.order.d for fit in chosen]),
            q=np.array([fit.order.q for fit in chosen]),
            coefficients=coefficient_columns(chosen),
            sigma=np.array([fit.sigma for fit in chosen]),
            degrees_of_freedom=np.array([fit.degrees_of_freedom for fit in chosen]),
            model_used=np.where(methods == options.method, self.name, methods),
            flags=joined(flags),
        )
        history = BirthsHistory(keys=unlabelled(panel.keys), year=panel.timeline.years, observed=panel.values)
        if options.named_interventions:
            history = replace(history, adjusted=np.array([choice.adjusted for choice in choices]))
        given = read_survival(data, panel)

        warnings = panel.notices() + notices(flags, panel.keys) + given.warnings
        warnings += intervention_notices(panel, histories, has_age_groups=given.survival is not None)
        if "anchored" in methods:
            message = f"The length of a generation, {options.generation_length:g} years, is an input and no estimate."
            warnings.append(notice("generation_length_assumed", message))
        births_fit = BirthsFit(estimates=estimates, history=history, survival=given.survival, timeline=panel.timeline)
        diagnostics = diagnostics_tables(estimates, choices, options)
        diagnostics |= {"left_out": panel.left_out, FITTED: _fitted_births(births_fit, options)}
        return Estimation(fit=births_fit, diagnostics=diagnostics, warnings=warnings)

    def forecast(self, fit: BirthsFit, options: BirthsArimaOptions, request: ForecastRequest) -> Tables:
        paths = [predict_births(fit, row, request.horizon) for row in range(len(fit.history.observed))]
        tables = {"values": _births_table(fit, paths, options, request)}
        if fit.survival is not None:
            tables["age_groups"] = _age_groups_table(fit, fit.survival, paths, options, request)
        return tables

    def sample_paths(
        self, fit: BirthsFit, options: BirthsArimaOptions, request: ForecastRequest, draws: int
    ) -> Paths | None:
        if request.only != "values":
            return None
        bounds = self.forecast(fit, options, replace(request, levels=QUANTILE_LEVELS, filters={}))["values"]
        paths = [predict_births(fit, row, request.horizon) for row in range(len(fit.history.observed))]
        effects = np.array([path.shock_effects[: request.horizon] for path in paths])
        return paths_of_shocks(bounds, effects, request.seed, draws)

    def describe_tables(self, measures: Measures, options: BirthsArimaOptions) -> dict[str, TableDescription]:
        if can_be_births(measures.quantity):
            people = modelled("persons", measures.quantity.scale)
            age_groups = table_of_counts("Population by age", "Persons", people, saved_as="population")
        else:
            # `check` refuses this, but a run that release 1.0.0 stored may have the table.
            age_groups = TableDescription("Values times survival, by age", "Sum of the values", UNKNOWN)
        return {"values": measures.like_series(kind="events"), "age_groups": age_groups}


def _require_stable_fixed_terms(options: BirthsArimaOptions) -> None:
    """Refuse a polynomial that is fixed as a whole and has an inverse root outside the unit circle."""
    if not options.order:
        return
    order = Order(*options.order)
    ar = fixed_values(options.fixed, ar_terms(order))
    ma = fixed_values(options.fixed, ma_terms(order))
    for coefficients in (ar, -ma):
        if np.isnan(coefficients).any():
            continue
        if largest_inverse_root(coefficients[np.newaxis]).item() > 1 + ROOT_ROUNDING:
            raise Invalid(
                "not_stationary",
                "The fixed coefficients are explosive or not invertible. Check their signs: MA terms carry a "
                "plus here, and a minus in Saboia's tables.",
            )


def _flags_of_histories(
    panel: Panel, histories: Sequence[OrdinaryBirths], options: BirthsArimaOptions
) -> dict[str, Bools]:
    """Raise the flags that are known before fitting."""
    observed = count_observed(panel.values)
    ordinary = replace(panel, values=np.array([history.levelled() for history in histories]))
    usable = count_observed(ordinary.values) - np.array([history.steps for history in histories])
    flags = panel.flags()
    flags["constant_series"] = ordinary.flags()["constant_series"]
    flags["borrowed_variance"] = ordinary.flags()["borrowed_variance"]
    flags["too_short"] = usable < years_needed(options)
    flags["gap_interpolated"] = flags.pop("gap")  # this model fills gaps, where others skip them
    flags["too_many_gaps"] = FEWEST_VALUES_PER_GAP * count_gaps(panel.values) > observed

    tried = _is_tried(flags)
    flags["gap_interpolated"] &= tried
    flags["short_history"] = tried & (observed * panel.timeline.step < AMPLE_YEARS)
    flags["last_year_outlier"] = tried & _ends_in_an_unnamed_shock(histories)
    return flags


def _ends_in_an_unnamed_shock(histories: Sequence[OrdinaryBirths]) -> Bools:
    """Mark the keys whose last change is an outlier that no intervention accounts for."""
    births = np.array([history.without_pulses for history in histories])
    ends_in_a_step = np.array([history.placed.is_step[-1] for history in histories])
    return np.asarray(ends_in_a_shock(np.log(np.where(births > 0, births, np.nan))) & ~ends_in_a_step)


def _is_tried(flags: Flags) -> Bools:
    """Mark the keys whose history allows a fit."""
    return ~(flags["too_short"] | flags["constant_series"] | flags["too_many_gaps"])


def _fitted_births(fit: BirthsFit, options: BirthsArimaOptions) -> Table:
    """Set the births beside their forecasts from the year before. A pulse or a step was not forecast, and has none."""
    years = fit.timeline.years
    fitted = np.array([one_step_forecasts(fit, row) for row in range(len(fit.history.observed))])
    unusual = UnusualYears.among(years, options.named_interventions)
    fitted[:, unusual.is_pulse | unusual.is_step] = np.nan
    return fitted_table(fit.estimates.keys, years, fit.history.observed, fitted)


def _births_table(
    fit: BirthsFit, paths: Sequence[BirthsPath], options: BirthsArimaOptions, request: ForecastRequest
) -> Table:
    estimates = fit.estimates
    bands = Bands.student(
        np.array([path.future[-request.horizon :] for path in paths]),
        np.array([path.standard_error[-request.horizon :] for path in paths]),
        degrees_of_freedom(estimates.degrees_of_freedom, options),
        request.levels,
    )
    years = fit.timeline.future(request.horizon)
    return forecast_table(estimates.keys, years, bands, estimates.model_used, estimates.flags, non_negative=True)


def _age_groups_table(
    fit: BirthsFit,
    survival: Survival,
    paths: Sequence[BirthsPath],
    options: BirthsArimaOptions,
    request: ForecastRequest,
) -> Table:
    estimates = fit.estimates.take(key_rows(survival))
    sizes = age_group_sizes(survival, paths, request.horizon)
    bands = Bands.student(
        sizes.centre, sizes.standard_error, degrees_of_freedom(estimates.degrees_of_freedom, options), request.levels
    )
    years = fit.timeline.future(request.horizon)
    return forecast_table(survival.keys, years, bands, estimates.model_used, estimates.flags, non_negative=True)
