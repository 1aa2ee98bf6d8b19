"""The `arima` model: its checks, its fallbacks and its tables."""

from typing import Any

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.flags import joined, notices
from cohortcast.core.forecast_tables import degrees_of_freedom, forecast_table
from cohortcast.core.keyed_tables import by_year, keys_of, unlabelled
from cohortcast.core.tidy import FLAGS, Table, Tables
from cohortcast.core.timeline import Timeline
from cohortcast.models.arima import terms
from cohortcast.models.arima.estimation import Results, fit_keys
from cohortcast.models.base import Estimation, ForecastRequest, Model, Progress
from cohortcast.models.baselines import settle_floor
from cohortcast.models.panel import Panel
from cohortcast.stats.arima.diagnostics import largest_inverse_root
from cohortcast.stats.arima.estimation import Order, predict_arima
from cohortcast.stats.arima.selection import Candidate
from cohortcast.stats.arrays import Bools, Floats, count_gaps, count_observed
from cohortcast.stats.intervals import Bands
from cohortcast.stats.random_walk import RandomWalk
from cohortcast.stats.transforms import TRANSFORMS
from cohortcast_schemas import ArimaOptions
from cohortcast_schemas.common import MAX_HORIZON

MOST_GAPS = 60  # each is a regressor, so the cost grows with their square


class Arima(Model[ArimaOptions, Any]):
    fit_type = dict
    name = "arima"
    summary = "ARIMA(p, d, q) by exact likelihood, with interventions and an automatic choice of order."
    needs = "Any value column."
    source = "Box and Jenkins (1970), Time Series Analysis."
    example = {
        "series": "example-births",
        "horizon": 10,
        "options": {"order": [1, 1, 1], "transform": "log", "interventions": [{"year": 1999, "kind": "pulse"}]},
    }
    takes_any_values = True
    options_type = ArimaOptions

    def check(self, data: Data, options: ArimaOptions) -> ArimaOptions:
        panel, stated = Panel.of(data), terms.stated_candidate(options)
        label = "automatic ARIMA" if stated is None else "ARIMA({},{},{})".format(*stated.order)
        panel.require_years(terms.years_needed(options), label)
        timeline = panel.timeline
        for event in options.interventions:
            reach = timeline.future(MAX_HORIZON if event.term in options.fixed else 0)
            if event.year not in [*timeline.years, *reach]:
                raise Invalid(
                    "intervention_outside",
                    f"The {event.kind} in {event.year} is not one of the years used ({timeline.first_year} to "
                    f"{timeline.last_year}, in steps of {timeline.step}). Move it onto one. One on a later step "
                    f"needs its size under `fixed`, as {event.term}.",
                )
        if stated is not None:
            ar = terms.fixed_values(options, terms.arma_terms(stated.order))[None, : stated.order.p]
            if not np.isnan(ar).any() and largest_inverse_root(ar)[0] >= 1:
                raise Invalid(
                    "not_stationary",
                    "The fixed AR coefficients are not stationary, so they have no exact likelihood. "
                    "Change them, or express a unit root through d.",
                )
        if _fallback_reasons(panel, options)["not_transformable"].all():
            raise Invalid(
                "not_transformable",
                f"The {options.transform} transform needs values {TRANSFORMS[options.transform].domain}, and "
                f"{data.value} runs from {np.nanmin(panel.values):g} to {np.nanmax(panel.values):g}. "
                "Choose another transform, or leave those years out.",
            )
        return settle_floor(data, options)

    def fit(self, data: Data, options: ArimaOptions, progress: Progress) -> Estimation[Tables]:
        panel = Panel.of(data)
        reasons = _fallback_reasons(panel, options)
        tried = ~np.any(list(reasons.values()), axis=0)
        scaled = _on_scale(panel.values, tried, options)
        results = fit_keys(scaled, np.flatnonzero(tried), panel.timeline.years, options, progress)
        fitted = results["usable"] == 1
        flags = {
            **panel.flags(),
            **reasons,
            "fit_failed": tried & ~fitted,
            "not_converged": fitted & (results["converged"] == 0),
            "exact_fit": fitted & (results["exact"] == 1),
            "term_dropped": np.where(fitted, results["dropped"] == 1, bool(options.interventions or options.fixed)),
        }
        for column in results.columns.values():
            column[~fitted] = np.nan
        if not fitted.all():
            walk = RandomWalk.fit(panel.values)
            fallback = {"sigma": walk.sigma[~fitted], "degrees_of_freedom": walk.degrees_of_freedom[~fitted]}
            results.put(np.flatnonzero(~fitted), {"p": 0, "d": 1, "q": 0, "observations": 0, **fallback})

        def whole(*names: str) -> dict[str, Any]:
            return {name: results[name].astype(np.int64) for name in names}

        status = {"model_used": np.where(fitted, "arima", "constant"), FLAGS: joined(flags)}
        estimates = {
            **whole("p", "d", "q"),
            **{name: results[name] for name in _coefficient_columns(results, options)},
            "sigma": results["sigma"],
            **whole("observations", "degrees_of_freedom"),
        }
        diagnostics = {
            **whole("p", "d", "q"),
            **{name: results[name] for name in ("loglik", "aicc", "ljung_box", "ljung_box_lags", "ljung_box_p")},
            **{name: results[name] == 1 for name in ("converged", "ma_unit_root")},
        }
        return Estimation(
            {
                "estimates": panel.keys.beside(estimates | status),
                "history": by_year(unlabelled(panel.keys), panel.timeline.years, {"observed": panel.values}),
                "timeline": panel.timeline.table(),
            },
            {
                "fit": panel.keys.beside(diagnostics | status),
                "roots": _roots_table(panel.keys, results),
                "left_out": panel.left_out,
            },
            panel.notices() + notices(flags, panel.keys),
        )

    def forecast(self, parameters: Tables, options: ArimaOptions, outlook: ForecastRequest) -> Tables:
        estimates, timeline = parameters["estimates"], Timeline.stored_in(parameters)
        history = parameters["history"]["observed"].reshape(len(estimates), -1)
        fitted = estimates["model_used"] == "arima"
        scaled = _on_scale(history, fitted, options)
        years = np.concatenate([timeline.years, timeline.future(outlook.horizon)])
        sigma, freedom = estimates["sigma"], estimates["degrees_of_freedom"]

        centre, scale = np.empty((2, len(estimates), outlook.horizon))
        if not fitted.all():
            centre[:], scale[:] = RandomWalk.fit(history).predict(outlook.horizon)
        has_constant = ~np.isnan(estimates["constant"])
        specifications = np.column_stack([estimates["p"], estimates["d"], estimates["q"], has_constant])
        for p, d, q, constant in set(map(tuple, specifications[fitted].tolist())):
            rows = np.flatnonzero(fitted & (specifications == (p, d, q, constant)).all(axis=1))
            order = Order(p, d, q)
            design, offset = terms.regressors(options, Candidate(order, bool(constant)), years)
            arma = np.array([estimates[name][rows] for name in terms.arma_terms(order)]).reshape(-1, len(rows))
            prediction = predict_arima(scaled[rows] - offset[: -outlook.horizon], design, order, arma.T)
            centre[rows] = prediction.mean + offset[-outlook.horizon :]
            variance = prediction.variance
            if options.intervals == "full":
                unbiasing = estimates["observations"][rows] / freedom[rows]
                variance = prediction.variance_with_regression * unbiasing[:, None]
            scale[rows] = sigma[rows, None] * np.sqrt(variance)

        transform = TRANSFORMS[options.transform]
        with np.errstate(over="ignore"):
            bands = Bands.student(centre, scale, degrees_of_freedom(freedom, options), outlook.levels).map(
                lambda a: np.where(fitted[:, None], transform.back(a), _within_domain(a, history, options))
            )
        values = forecast_table(
            keys_of(estimates),
            years[-outlook.horizon :],
            bands,
            estimates["model_used"],
            estimates[FLAGS],
            non_negative=bool(options.non_negative),
        )
        return {"values": values}


def _fallback_reasons(panel: Panel, options: ArimaOptions) -> dict[str, Bools]:
    constant = panel.flags()["constant_series"]
    return {
        "constant_series": constant,
        "too_short": count_observed(panel.values) < terms.years_needed(options),
        "not_transformable": TRANSFORMS[options.transform].outside(panel.values).any(axis=1) & ~constant,
        "too_many_gaps": count_gaps(panel.values) > MOST_GAPS,
    }


def _on_scale(values: Floats, rows: Bools, options: ArimaOptions) -> Floats:
    return TRANSFORMS[options.transform].forward(np.where(rows[:, None], values, np.nan))


def _within_domain(fallback: Floats, history: Floats, options: ArimaOptions) -> Floats:
    """A fallback keeps to the transform's limits, wherever its own history did."""
    transform = TRANSFORMS[options.transform]
    low = np.where((history < transform.low).any(axis=1), -np.inf, transform.low)
    high = np.where((history > transform.high).any(axis=1), np.inf, transform.high)
    return np.clip(fallback, low[:, None], high[:, None])


def _coefficient_columns(results: Results, options: ArimaOptions) -> list[str]:
    widest = Order(int(results["p"].max()), 0, int(results["q"].max()))
    names = terms.arma_terms(widest) + terms.regression_terms(options)
    return [column for name in names for column in (name, f"{name}_se")]


def _roots_table(keys: Table, results: Results) -> Table:
    parts = [(np.zeros(0, np.int64), np.zeros(0, str), np.zeros(0, complex)), *results.roots]
    rows, sides, roots = (np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(rows, kind="stable")
    roots = roots[order]
    columns = {"inverse_real": roots.real, "inverse_imaginary": roots.imag, "inverse_modulus": np.abs(roots)}
    return unlabelled(keys).take(rows[order]).beside({"polynomial": sides[order], **columns})
