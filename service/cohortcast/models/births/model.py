"""`births_arima`: an ARIMA whose roots carry the echo of one generation in the next."""

from collections.abc import Collection
from typing import Any

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.flags import joined, notices
from cohortcast.core.forecast_tables import TableDescription, degrees_of_freedom, forecast_table
from cohortcast.core.keyed_tables import by_year, keys_of, rows_for, split, stacked, unlabelled
from cohortcast.core.roles import Role
from cohortcast.core.tidy import FLAGS, Table, Tables
from cohortcast.core.timeline import Timeline
from cohortcast.models.arima.terms import arma_terms
from cohortcast.models.base import Estimation, ForecastRequest, Model, Progress
from cohortcast.models.births import candidates
from cohortcast.models.births.age_groups import ROLE, age_group_sizes, survival_table
from cohortcast.models.descriptions import Measures, modelled, table_of_counts
from cohortcast.models.panel import Panel
from cohortcast.stats.arima.conditional import Conditional
from cohortcast.stats.arima.diagnostics import inverse_roots, largest_inverse_root
from cohortcast.stats.arima.estimation import Order
from cohortcast.stats.arrays import Floats, Ints, count_gaps, count_observed, first_observed, last_observed
from cohortcast.stats.intervals import Bands
from cohortcast.stats.random_walk import RandomWalk, ends_in_a_shock
from cohortcast.stats.smoothing import interpolate_rows
from cohortcast_schemas import BirthsArimaOptions, Notice

AMPLE_YEARS = 40
NO_TERMS = Conditional(np.zeros(0), np.zeros(0))


class BirthsArima(Model[BirthsArimaOptions, Any]):
    fit_type = dict
    name = "births_arima"
    summary = "Births from a series of births alone, with the echo of a generation; and young age groups."
    needs = "`births`, best for 50 years or so."
    source = "Saboia (1977), Autoregressive Integrated Moving Average (ARIMA) Models for Birth Forecasting."
    example = {"series": "example-births", "inputs": {ROLE: "example-survival"}, "horizon": 25}
    forecast_tables = ("values", "age_groups")
    default_horizon = 25
    inputs = (
        Role(
            name=ROLE,
            description="The share of a year's births that is alive at each age, for `age_groups`.",
            kinds=("proportion", "probability", "rate"),
            columns=("survival", "Lx"),
            sex="any",
        ),
    )
    preferred_values = ("births",)
    options_type = BirthsArimaOptions

    def takes(self, keys: Collection[str], values: Collection[str]) -> bool:
        return "age" not in keys and any("birth" in name for name in values)

    def check(self, data: Data, options: BirthsArimaOptions) -> BirthsArimaOptions:
        panel = Panel.of(data)
        panel.require_years(candidates.years_needed(options), self.name)
        if (panel.values < 0).any():
            raise Invalid("negative_value", f"{data.value} has negative values, which births cannot. Use arima.")
        if 3 * panel.timeline.step > options.generation_length:
            raise Invalid(
                "unsuitable_options", f"Steps of {panel.timeline.step} years cannot show a generation. Use arima."
            )
        if options.order:
            fixed = np.array([[options.fixed.get(term, np.nan) for term in arma_terms(Order(*options.order))]])
            for block in (fixed[:, : options.order[0]], -fixed[:, options.order[0] :]):
                if not np.isnan(block).any() and largest_inverse_root(block)[0] > 1 + 1e-9:
                    raise Invalid(
                        "not_stationary",
                        "The fixed coefficients are explosive or not invertible. Check their signs: MA terms carry a "
                        "plus here, and a minus in Saboia's tables.",
                    )
        if ROLE in data.inputs:
            survival_table(data, panel)
        return options

    def fit(self, data: Data, options: BirthsArimaOptions, progress: Progress) -> Estimation[Tables]:
        panel = Panel.of(data)
        flags, walk = panel.flags(), RandomWalk.fit(panel.values)
        flags["too_short"] = count_observed(panel.values) < candidates.years_needed(options)
        flags["gap_interpolated"] = flags.pop("gap")
        flags["too_many_gaps"] = 3 * count_gaps(panel.values) > count_observed(panel.values)
        tried = ~(flags["too_short"] | flags["constant_series"] | flags["too_many_gaps"])
        flags["gap_interpolated"] &= tried
        flags["short_history"] = tried & (count_observed(panel.values) * panel.timeline.step < AMPLE_YEARS)
        flags["last_year_outlier"] = tried & ends_in_a_shock(np.log(np.where(panel.values > 0, panel.values, np.nan)))
        fits, chosen = [], []
        for row, births in enumerate(panel.values):
            progress(row / len(panel.values))
            fits.append(
                candidates.fit_candidates(_unbroken(births), panel.timeline.step, options) if tried[row] else []
            )
            constant = candidates.Candidate(
                "constant", NO_TERMS, np.zeros(0), np.full(walk.degrees_of_freedom[row], walk.sigma[row]), 0, 1
            )
            chosen.append(next((fit for fit in fits[-1] if not fit.set_aside), constant))
        methods = np.array([fit.method for fit in chosen])
        flags["fit_set_aside"] = tried & (methods != options.method)
        status = {"model_used": np.where(methods == options.method, self.name, methods), FLAGS: joined(flags)}

        summaries = [fit.summary(options) for fit in chosen]
        diagnostics = {name: np.array([summary[name] for summary in summaries]) for name in summaries[0]}
        estimates = {name: diagnostics[name] for name in "pdq"} | _coefficients(chosen)
        estimates |= {"sigma": diagnostics["sigma"], "degrees_of_freedom": np.array([fit.freedom for fit in chosen])}
        parameters = {
            "estimates": panel.keys.beside(estimates | status),
            "history": by_year(unlabelled(panel.keys), panel.timeline.years, {"observed": panel.values}),
            **({ROLE: survival_table(data, panel)} if ROLE in data.inputs else {}),
            "timeline": panel.timeline.table(),
        }
        keys = [unlabelled(panel.keys).take(slice(row, row + 1)) for row in range(len(chosen))]
        details = stacked(
            _details(key, tried, best, options) for key, tried, best in zip(keys, fits, chosen, strict=True)
        )
        warnings = panel.notices() + notices(flags, panel.keys)
        if "anchored" in methods:
            message = f"The length of a generation, {options.generation_length:g} years, is an input and no estimate."
            warnings.append(Notice(code="generation_length_assumed", message=message))
        return Estimation(
            parameters,
            {"fit": panel.keys.beside(diagnostics | status), **details, "left_out": panel.left_out},
            warnings,
        )

    def describe_tables(self, measures: Measures, options: BirthsArimaOptions) -> dict[str, TableDescription]:
        people = modelled("persons", measures.quantity.scale)
        return {
            "values": measures.like_series(kind="events"),
            "age_groups": table_of_counts("Population by age", "Persons", people, saved_as="population"),
        }

    def forecast(self, parameters: Tables, options: BirthsArimaOptions, outlook: ForecastRequest) -> Tables:
        years = Timeline.stored_in(parameters).future(outlook.horizon)
        return stacked(
            _tables(own, years, options, outlook) for own in split(parameters, keys_of(parameters["estimates"]))
        )


def _unbroken(births: Floats) -> Floats:
    return interpolate_rows(births[None])[0, int(first_observed(births)) : int(last_observed(births)) + 1]


def _coefficients(chosen: list[candidates.Candidate]) -> dict[str, Floats]:
    widest = Order(max(len(fit.model.ar) for fit in chosen), 1, max(len(fit.model.ma) for fit in chosen))
    columns = {name: np.full(len(chosen), np.nan) for term in arma_terms(widest) for name in (term, f"{term}_se")}
    for row, fit in enumerate(chosen):
        terms = arma_terms(Order(len(fit.model.ar), 1, len(fit.model.ma)))
        for term, estimate, error in zip(terms, [*fit.model.ar, *fit.model.ma], fit.errors, strict=True):
            columns[term][row], columns[f"{term}_se"][row] = estimate, error
    return columns


def _details(
    key: Table, tried: list[candidates.Candidate], best: candidates.Candidate, options: BirthsArimaOptions
) -> Tables:
    outcomes = [
        fit.summary(options) | {"outcome": "chosen" if fit is best else fit.set_aside or "ranked_lower"}
        for fit in tried or [best]
    ]
    roots = np.append(inverse_roots(best.model.ar[None]), inverse_roots(-best.model.ma[None]))
    sides = np.repeat(["ar", "ma"], [len(best.model.ar), len(best.model.ma)])
    columns: dict[str, Any] = {
        "inverse_real": roots.real,
        "inverse_imaginary": roots.imag,
        "inverse_modulus": np.abs(roots),
    }
    return {
        "candidates": rows_for(key, {name: np.array([row[name] for row in outcomes]) for name in outcomes[0]}),
        "roots": rows_for(key, {"polynomial": sides, **columns}),
    }


def _tables(own: Tables, years: Ints, options: BirthsArimaOptions, outlook: ForecastRequest) -> Tables:
    estimates, history = own["estimates"], own["history"]["observed"]
    p, q, key = estimates["p"][0], estimates["q"][0], keys_of(estimates)
    model = Conditional(*np.split(np.array([estimates[term][0] for term in arma_terms(Order(p, 1, q))]), [p]))
    steps = outlook.horizon + len(history) - 1 - int(last_observed(history))
    past, shocks = _unbroken(history), estimates["sigma"][0] * model.psi_weights(steps)
    path = model.predict(past, steps) if p + q else np.full(steps, past[-1])
    freedom, status = (
        degrees_of_freedom(estimates["degrees_of_freedom"], options),
        (estimates["model_used"], estimates[FLAGS]),
    )
    error = np.sqrt(np.cumsum(shocks**2))
    bands = Bands.student(path[None, -outlook.horizon :], error[None, -outlook.horizon :], freedom, outlook.levels)
    tables = {"values": forecast_table(key, years, bands, *status, non_negative=True)}
    if ROLE in own:
        sizes = age_group_sizes(own[ROLE], np.append(past, np.maximum(path, 0)), shocks, outlook.horizon)
        bands = Bands.student(*sizes, freedom.repeat(len(own[ROLE])), outlook.levels)
        tables["age_groups"] = forecast_table(keys_of(own[ROLE]), years, bands, *status, non_negative=True)
    return tables
