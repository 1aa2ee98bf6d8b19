"""`arima`: regression with ARIMA(p, d, q) errors, for each key of any value column.

With y the values after the transform, and B the step back in time:

    (1 - ar1 B - ...) ((1 - B)^d (y - regressors - interventions) - constant) = (1 + ma1 B + ...) e
    e ~ N(0, sigma^2)

With psi(j) the effect of a shock j steps later, the forecast h steps on has about the variance

    sigma^2 (1 + psi(1)^2 + ... + psi(h - 1)^2)

to which the exact predictor adds what a finite history leaves unknown. Source: Box and Jenkins (1970).

- `regressors.read_regressors` lines the further columns up with the series.
- `terms.regression` builds the constant, the regressors and the interventions.
- `estimation.fit_keys` chooses each key's order, and maximises the exact likelihood through `stats.arima`.
- `prediction.forecast_bands` gives the forecast and its intervals, and undoes the transform. By default the intervals
  are averaged over the AR and MA coefficients, by `stats.arima.averaging`.
- This module holds the checks, the fallbacks and the tables.
"""

from dataclasses import replace

import numpy as np

from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid, counted, listing
from cohortcast.core.fitted_tables import fitted_table
from cohortcast.core.flags import Flags, joined, naming, notices
from cohortcast.core.forecast_tables import forecast_table
from cohortcast.core.keyed_tables import unlabelled
from cohortcast.core.notices import notice
from cohortcast.core.paths import QUANTILE_LEVELS, Paths, paths_of_shocks
from cohortcast.core.tidy import FLAGS, Table, Tables
from cohortcast.core.timeline import Timeline
from cohortcast.models.arima import terms
from cohortcast.models.arima.estimation import PanelResults, fit_keys
from cohortcast.models.arima.parameters import FALLBACK, FITTED, ArimaEstimates, ArimaPanelFit, History
from cohortcast.models.arima.prediction import forecast_bands, one_step_forecasts, shock_effects
from cohortcast.models.arima.regressors import REGRESSORS, Regressors, read_regressors, regressor_notices
from cohortcast.models.arima.roots import roots_table
from cohortcast.models.base import Estimation, ForecastRequest, Model, Progress
from cohortcast.models.baselines import settle_floor
from cohortcast.models.ordinary_years import OrdinaryYears, final_pulse_in_words
from cohortcast.models.panel import Panel
from cohortcast.stats.arima.diagnostics import largest_inverse_root
from cohortcast.stats.arrays import Bools, count_gaps, count_observed
from cohortcast.stats.random_walk import RandomWalk
from cohortcast.stats.transforms import TRANSFORMS
from cohortcast_schemas import ArimaOptions, Notice
from cohortcast_schemas.common import MAX_HORIZON
from cohortcast_schemas.options.time_series import REGRESSOR_PREFIX

MOST_GAPS = 60  # Chosen: each gap is a regressor, so the cost grows with their square
CLEAR_DRIFT = 3  # Chosen: in standard errors; the mean change of a series with a steady level is hardly ever so large


class Arima(Model[ArimaOptions, ArimaPanelFit]):
    """An ARIMA model for each key. A key that cannot have one falls back on a random walk."""

    name = FITTED
    summary = "ARIMA(p, d, q) by exact likelihood, with regressors, interventions and an automatic choice of order."
    needs = "Any value column."
    source = "Box and Jenkins (1970), Time Series Analysis."
    example = {
        "series": "example-births",
        "horizon": 10,
        "options": {"order": [1, 1, 1], "transform": "log", "interventions": [{"year": 1999, "kind": "pulse"}]},
    }
    options_type = ArimaOptions
    fit_type = ArimaPanelFit
    inputs = (REGRESSORS,)
    takes_any_values = True

    def check(self, data: Data, options: ArimaOptions) -> ArimaOptions:
        panel = Panel.of(data)
        stored = read_regressors(data, panel)
        regressor_terms = list(stored.columns) if stored else []
        _require_fixed_regressors_given(regressor_terms, options)
        needed = terms.years_needed(options, len(regressor_terms))
        panel.require_years(needed, _model_in_words(options, len(regressor_terms)))
        _require_interventions_on_steps(panel.timeline, options)
        _require_stationary_fixed_terms(options)
        _require_a_transformable_key(panel, data.column, options)
        return settle_floor(data, options)

    def fit(self, data: Data, options: ArimaOptions, progress: Progress) -> Estimation[ArimaPanelFit]:
        panel = Panel.of(data)
        stored = read_regressors(data, panel)
        regressors = Regressors.of(stored, panel.keys, panel.values, horizon=0)
        reasons = _reasons_to_fall_back(panel, regressors, options)
        tried = ~np.any(list(reasons.values()), axis=0)
        results = fit_keys(panel.values, tried, panel.timeline.years, regressors, options, progress)

        flags = {**panel.flags(), **reasons, **_flags_of_fits(results, tried, regressors, options)}
        estimates = _estimates(panel, results, flags)
        history = History(keys=unlabelled(panel.keys), year=panel.timeline.years, observed=panel.values)
        one_step = one_step_forecasts(panel.values, results, options)
        is_dropped = {term: results.is_fitted & np.isnan(estimates.coefficients[term]) for term in regressors.terms}
        return Estimation(
            fit=ArimaPanelFit(estimates=estimates, history=history, timeline=panel.timeline, regressors=stored),
            diagnostics={
                "fit": _diagnostics_table(estimates, results),
                "roots": roots_table(panel.keys, results.roots),
                "left_out": panel.left_out,
                "fitted": fitted_table(history.keys, history.year, panel.values, one_step),
            },
            warnings=[
                *panel.notices(),
                *notices(flags, panel.keys),
                *_intervention_notices(panel, results, regressors, options),
                *regressor_notices(data, panel, is_dropped),
            ],
        )

    def forecast(self, fit: ArimaPanelFit, options: ArimaOptions, request: ForecastRequest) -> Tables:
        # Keys are predicted together, and their last digits could differ in another company. So all are, and then cut.
        rows = request.wanted_among(fit.estimates.keys)
        estimates = fit.estimates.take(rows)
        values = forecast_table(
            estimates.keys,
            fit.timeline.future(request.horizon),
            forecast_bands(fit, options, request).take(rows),
            estimates.model_used,
            estimates.flags,
            non_negative=bool(options.non_negative),
        )
        return {"values": values}

    def sample_paths(self, fit: ArimaPanelFit, options: ArimaOptions, request: ForecastRequest, draws: int) -> Paths:
        bounds = self.forecast(fit, options, replace(request, levels=QUANTILE_LEVELS, filters={}))["values"]
        return paths_of_shocks(bounds, shock_effects(fit.estimates, request.horizon), request.seed, draws)


def _model_in_words(options: ArimaOptions, regressor_count: int) -> str:
    stated = terms.stated_candidate(options)
    model = "automatic ARIMA" if stated is None else f"ARIMA({stated.order.p},{stated.order.d},{stated.order.q})"
    return f"{model} with {counted(regressor_count, 'regressor')}" if regressor_count else model


def _require_fixed_regressors_given(regressor_terms: list[str], options: ArimaOptions) -> None:
    for term in options.fixed:
        if term.startswith(REGRESSOR_PREFIX) and term not in regressor_terms:
            raise Invalid(
                "unsuitable_options",
                f"`fixed` names {term}, but the input regressors has no such column. Remove it, or add the column. "
                f"The regressors' terms are: {listing(regressor_terms) if regressor_terms else 'none'}.",
            )


def _require_interventions_on_steps(timeline: Timeline, options: ArimaOptions) -> None:
    """Refuse an intervention that falls on no step. Only one of a fixed size may lie in the future."""
    for event in options.named_interventions:
        is_in_history = event.year in timeline.years
        is_known_ahead = event.term in options.fixed and event.year in timeline.future(MAX_HORIZON)
        if not is_in_history and not is_known_ahead:
            raise Invalid(
                "intervention_outside",
                f"The {event.kind} in {event.year} is not one of the years used ({timeline.first_year} to "
                f"{timeline.last_year}, in steps of {timeline.step}). Move it onto one. One on a later step "
                f"needs its size under `fixed`, as {event.term}.",
            )


def _require_stationary_fixed_terms(options: ArimaOptions) -> None:
    """Refuse an AR polynomial that is fixed as a whole and is not stationary."""
    stated = terms.stated_candidate(options)
    if stated is None:
        return
    ar = terms.fixed_values(options.fixed, terms.ar_terms(stated.order))
    if not np.isnan(ar).any() and largest_inverse_root(ar[np.newaxis]).item() >= 1:
        raise Invalid(
            "not_stationary",
            "The fixed AR coefficients are not stationary, so they have no exact likelihood. "
            "Change them, or express a unit root through d.",
        )


def _require_a_transformable_key(panel: Panel, column: str, options: ArimaOptions) -> None:
    if _is_not_transformable(panel, options).all():
        raise Invalid(
            "not_transformable",
            f"The {options.transform} transform needs values {TRANSFORMS[options.transform].domain}, and "
            f"{column} runs from {np.nanmin(panel.values):g} to {np.nanmax(panel.values):g}. "
            "Choose another transform, or leave those years out.",
        )


def _is_not_transformable(panel: Panel, options: ArimaOptions) -> Bools:
    """Mark the keys with a value outside the transform's domain. One that never changes needs no transform."""
    is_outside = TRANSFORMS[options.transform].outside(panel.values).any(axis=1)
    return np.asarray(is_outside & ~panel.flags()["constant_series"])


def _reasons_to_fall_back(panel: Panel, regressors: Regressors, options: ArimaOptions) -> Flags:
    """Raise the flags of the keys for which no fit is tried."""
    return {
        "constant_series": panel.flags()["constant_series"],
        "too_short": count_observed(panel.values) < terms.years_needed(options, len(regressors.terms)),
        "not_transformable": _is_not_transformable(panel, options),
        "too_many_gaps": count_gaps(panel.values) > MOST_GAPS,
    }


def _flags_of_fits(results: PanelResults, tried: Bools, regressors: Regressors, options: ArimaOptions) -> Flags:
    """Raise the flags that only fitting shows. A key that falls back loses any terms that the options state."""
    has_stated_terms = bool(options.named_interventions or options.fixed or regressors.terms)
    return {
        "fit_failed": tried & ~results.is_fitted,
        "not_converged": results.is_fitted & ~results.converged,
        "exact_fit": results.is_exact,
        "term_dropped": np.where(results.is_fitted, results.lacks_a_term, has_stated_terms),
    }


def _intervention_notices(
    panel: Panel, results: PanelResults, regressors: Regressors, options: ArimaOptions
) -> list[Notice]:
    """Warn of a pulse that the series ends in, and of the keys whose fallback takes no interventions."""
    ordinary = OrdinaryYears.of(panel, options.named_interventions)
    warnings = []
    if (ordinary.ends_in_pulse & results.is_fitted).any():
        pulse = final_pulse_in_words(panel.timeline.years, ordinary.unusual, "The forecast goes on without it.")
        warnings.append(notice("shock_fades", pulse))

    ignores_them = ~results.is_fitted & ~panel.flags()["constant_series"]
    if options.named_interventions and ignores_them.any():
        message = (
            "Where no ARIMA could be fitted, the interventions were not applied: the last value is carried forward, "
            "even from a pulse. The models constant and drift apply them to such keys too."
        )
        warnings.append(notice("intervention_unused", message + naming(panel.keys, ignores_them)))
    # A regressor may account for the trend.
    if options.order == "auto" and ordinary.is_step.any() and not regressors.terms:
        warnings += _hidden_trend_notices(ordinary, results)
    return warnings


def _hidden_trend_notices(ordinary: OrdinaryYears, results: PanelResults) -> list[Notice]:
    """Warn where a step took up so much of a trend that the test for differencing missed the rest."""
    walk = RandomWalk.fit(ordinary.values, drifting=True, is_step=ordinary.is_step)
    is_hidden = results.is_fitted & (results.d == 0) & (np.abs(walk.drift) > CLEAR_DRIFT * walk.drift_se)
    if not is_hidden.any():
        return []
    message = (
        "The series has a clear trend, but the automatic order took it for part of the step, so the forecast has "
        'none. State the order, as in "order": [0, 1, 0] with "constant": true.'
    )
    return [notice("level_shift", message + naming(ordinary.panel.keys, is_hidden))]


def _estimates(panel: Panel, results: PanelResults, flags: Flags) -> ArimaEstimates:
    """Gather each key's estimates. A key with no fit takes the sigma of a random walk."""
    sigma = results.sigma
    degrees_of_freedom = results.degrees_of_freedom
    if not results.is_fitted.all():
        walk = RandomWalk.fit(panel.values)
        sigma = np.where(results.is_fitted, sigma, walk.sigma)
        degrees_of_freedom = np.where(results.is_fitted, degrees_of_freedom, walk.degrees_of_freedom)
    return ArimaEstimates(
        keys=panel.keys,
        p=results.p,
        d=results.d,
        q=results.q,
        coefficients=results.coefficients(),
        sigma=sigma,
        observations=results.observations,
        degrees_of_freedom=degrees_of_freedom,
        model_used=np.where(results.is_fitted, FITTED, FALLBACK),
        flags=joined(flags),
    )


def _diagnostics_table(estimates: ArimaEstimates, results: PanelResults) -> Table:
    return estimates.keys.beside(
        {
            "p": results.p,
            "d": results.d,
            "q": results.q,
            "loglik": results.loglik,
            "aicc": results.aicc,
            "ljung_box": results.ljung_box,
            "ljung_box_lags": results.ljung_box_lags,
            "ljung_box_p": results.ljung_box_p,
            "converged": results.converged,
            "ma_unit_root": results.ma_unit_root,
            "model_used": estimates.model_used,
            FLAGS: estimates.flags,
        }
    )
