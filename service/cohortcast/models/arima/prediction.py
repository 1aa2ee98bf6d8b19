"""Forecasts every key from a fit of `arima`. Keys that share an order are predicted together, as one array."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from cohortcast.core.forecast_tables import degrees_of_freedom
from cohortcast.models.arima import terms
from cohortcast.models.arima.estimation import PanelResults, transformed
from cohortcast.models.arima.parameters import FITTED, ArimaEstimates, ArimaPanelFit
from cohortcast.models.arima.regressors import Regressors
from cohortcast.models.base import ForecastRequest
from cohortcast.stats.arima.averaging import average_predictions
from cohortcast.stats.arima.estimation import Order, constant_regressor, joined_designs, predict_arima
from cohortcast.stats.arima.selection import Candidate
from cohortcast.stats.arrays import Bools, Floats, Ints
from cohortcast.stats.intervals import Bands
from cohortcast.stats.random_walk import RandomWalk
from cohortcast.stats.transforms import TRANSFORMS
from cohortcast_schemas import ArimaOptions

# Tuned: benchmarks.arima_coverage. The share of its half-width by which an interval may lean. Being under 1, it keeps
# the forecast inside every interval.
MOST_LEAN = 0.8


class _Distribution(NamedTuple):
    """The forecasts of some keys on the model's scale, and Student's t around them. Arrays are (key, step)."""

    centre: Floats
    scale: Floats
    lean: Floats  # how far above the centre the middle of the intervals belongs
    degrees_of_freedom: Floats  # (key,)


class _Group(NamedTuple):
    """Keys that share a model."""

    candidate: Candidate
    y: Floats  # (key, past year), on the model's scale, less the fixed terms
    design: Floats  # over the past and the future
    future_offset: Floats  # the fixed terms
    arma: Floats  # (key, p + q)


def forecast_bands(fit: ArimaPanelFit, options: ArimaOptions, request: ForecastRequest) -> Bands:
    """Compute each key's central path and bounds, on the scale of the series."""
    estimates = fit.estimates
    history = fit.history.observed
    is_fitted = estimates.model_used == FITTED
    regressors = Regressors.of(fit.regressors, estimates.keys, history, request.horizon)

    shape = (len(history), request.horizon)
    whole = _Distribution(
        centre=np.empty(shape),
        scale=np.empty(shape),
        lean=np.zeros(shape),
        degrees_of_freedom=degrees_of_freedom(estimates.degrees_of_freedom, options),
    )
    if not is_fitted.all():
        fallback = RandomWalk.fit(history).predict(request.horizon)
        whole.centre[~is_fitted] = fallback.centre[~is_fitted]
        whole.scale[~is_fitted] = fallback.standard_error[~is_fitted]

    y = transformed(history, is_fitted, options)
    years = np.concatenate([fit.timeline.years, fit.timeline.future(request.horizon)])
    for candidate, rows in _groups_by_model(estimates, is_fitted).items():
        own_estimates = estimates.take(rows)
        regression = terms.regression(options, candidate, years, regressors.take(rows))
        group = _group_of(candidate, y[rows], regression, own_estimates)
        part = _at_the_estimates(group, own_estimates, options)
        if options.intervals == "averaged":
            part = _with_averaged_intervals(part, group, options)
        for of_all, of_group in zip(whole, part, strict=True):
            of_all[rows] = of_group

    with np.errstate(over="ignore"):
        bands = Bands.student(whole.centre, whole.scale, whole.degrees_of_freedom, request.levels)
        if options.intervals == "averaged":
            bands = _leaning(bands, whole.lean)
        return _transformed_back(bands, history, is_fitted, options)


def shock_effects(estimates: ArimaEstimates, horizon: int) -> Floats:
    """Give each key's psi weights as (key, step). One that fell back is a random walk."""
    effects = np.ones((len(estimates.model_used), horizon))
    for candidate, rows in _groups_by_model(estimates, estimates.model_used == FITTED).items():
        order = candidate.order
        own = estimates.take(rows).coefficients
        psi = np.zeros((len(rows), horizon))
        psi[:, 0] = 1.0
        for lag, name in enumerate(terms.ma_terms(order)[: horizon - 1], start=1):
            psi[:, lag] = own[name]
        for step in range(1, horizon):
            for lag, name in enumerate(terms.ar_terms(order)[:step], start=1):
                psi[:, step] += own[name] * psi[:, step - lag]
        for _ in range(order.d):
            psi = psi.cumsum(axis=1)
        effects[rows] = psi
    return effects


def one_step_forecasts(history: Floats, results: PanelResults, options: ArimaOptions) -> Floats:
    """Forecast each value (key, year) from those before it, on the scale of the series. The first d have none."""
    y = transformed(history, results.is_fitted, options)
    with np.errstate(over="ignore"):
        forecasts = TRANSFORMS[options.transform].back(y - results.one_step_errors)
    fell_back = ~results.is_fitted
    if fell_back.any():
        forecasts[fell_back] = pd.DataFrame(history[fell_back]).ffill(axis=1).shift(axis=1).to_numpy(float)
    forecasts[np.isnan(history)] = np.nan
    return np.maximum(forecasts, 0.0) if options.non_negative else forecasts


def _groups_by_model(estimates: ArimaEstimates, is_fitted: Bools) -> dict[Candidate, Ints]:
    """Find the positions of the fitted keys that have each order, with or without a constant."""
    has_constant = ~np.isnan(estimates.coefficients[terms.CONSTANT])
    models = np.column_stack([estimates.p, estimates.d, estimates.q, has_constant])
    groups = {}
    for p, d, q, constant in set(map(tuple, models[is_fitted].tolist())):
        has_this_model = (models == (p, d, q, constant)).all(axis=1)
        candidate = Candidate(order=Order(p=p, d=d, q=q), constant=bool(constant))
        groups[candidate] = np.flatnonzero(is_fitted & has_this_model)
    return groups


def _group_of(candidate: Candidate, y: Floats, regression: terms.Regression, estimates: ArimaEstimates) -> _Group:
    past_offset, future_offset = np.split(regression.offset, [y.shape[1]], axis=-1)
    names = terms.arma_terms(candidate.order)
    arma = np.array([estimates.coefficients[name] for name in names]).reshape(len(names), len(y)).T
    return _Group(candidate, y - past_offset, regression.design, future_offset, arma)


def _at_the_estimates(group: _Group, estimates: ArimaEstimates, options: ArimaOptions) -> _Distribution:
    """Predict with the AR and MA coefficients taken as known."""
    predicted = predict_arima(group.y, group.design, group.candidate.order, group.arma)
    relative_variance = predicted.variance
    if options.intervals != "classic":
        # The maximum-likelihood sigma squared is too small by this factor.
        correction = estimates.observations / estimates.degrees_of_freedom
        relative_variance = predicted.variance_with_regression * correction[:, np.newaxis]
    return _Distribution(
        centre=predicted.mean + group.future_offset,
        scale=estimates.sigma[:, np.newaxis] * np.sqrt(relative_variance),
        lean=np.zeros_like(predicted.mean),
        degrees_of_freedom=degrees_of_freedom(estimates.degrees_of_freedom, options),
    )


def _with_averaged_intervals(plain: _Distribution, group: _Group, options: ArimaOptions) -> _Distribution:
    """Keep the central paths, and take the intervals from the average over the AR and MA coefficients."""
    if options.order == "auto":
        group = _with_terms_left_out(group, options)
    order = group.candidate.order
    is_free = np.isnan(terms.fixed_values(options.fixed, terms.arma_terms(order)))
    if not is_free.any():
        return plain

    average = average_predictions(group.y, group.design, order, group.arma, is_free)
    has_average = np.isfinite(average.scale)  # an exact fit has no likelihood to weigh by
    return _Distribution(
        centre=plain.centre,
        scale=np.where(has_average, average.scale, plain.scale),
        lean=np.where(has_average, average.mean + group.future_offset - plain.centre, 0.0),
        degrees_of_freedom=np.where(has_average[:, 0], average.degrees_of_freedom, plain.degrees_of_freedom),
    )


def _with_terms_left_out(group: _Group, options: ArimaOptions) -> _Group:
    """Add the drift and the first AR term, where the choice of order left them out: it did not prove them to be 0."""
    order = group.candidate.order
    if order.d == 1 and options.constant == "auto" and not group.candidate.constant:
        # It goes last, so that it is the one to be dropped if a regressor is a straight line too.
        drift = constant_regressor(group.design.shape[-1], order.d)
        group = group._replace(design=joined_designs(group.design, drift[np.newaxis]))
    if order.p == 0:
        group = group._replace(
            candidate=group.candidate._replace(order=order._replace(p=1)),
            arma=np.column_stack([np.zeros(len(group.arma)), group.arma]),
        )
    return group


def _leaning(bands: Bands, lean: Floats) -> Bands:
    """Move each interval by `lean` (key, step), as far as it may go."""
    limit = MOST_LEAN * (bands.upper - bands.centre)
    shift = np.clip(lean, -limit, limit)
    return replace(bands, lower=bands.lower + shift, upper=bands.upper + shift)


def _transformed_back(bands: Bands, history: Floats, is_fitted: Bools, options: ArimaOptions) -> Bands:
    """Undo the transform. A key that fell back had none, but keeps to its limits wherever its own history did."""
    transform = TRANSFORMS[options.transform]
    lowest = np.where((history < transform.low).any(axis=1, keepdims=True), -np.inf, transform.low)
    highest = np.where((history > transform.high).any(axis=1, keepdims=True), np.inf, transform.high)

    def back(figures: Floats) -> Floats:
        return np.where(is_fitted[:, np.newaxis], transform.back(figures), np.clip(figures, lowest, highest))

    return bands.map(back)
