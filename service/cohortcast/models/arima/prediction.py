"""Forecasts every key from a fit of `arima`. Keys that share an order are predicted together, as one array."""

import numpy as np

from cohortcast.core.forecast_tables import degrees_of_freedom
from cohortcast.models.arima import terms
from cohortcast.models.arima.estimation import transformed
from cohortcast.models.arima.parameters import FITTED, ArimaEstimates, ArimaPanelFit
from cohortcast.models.base import ForecastRequest
from cohortcast.stats.arima.estimation import Order, predict_arima
from cohortcast.stats.arima.selection import Candidate
from cohortcast.stats.arrays import Bools, Floats, Ints
from cohortcast.stats.intervals import Bands
from cohortcast.stats.random_walk import Prediction, RandomWalk
from cohortcast.stats.transforms import TRANSFORMS
from cohortcast_schemas import ArimaOptions


def forecast_bands(fit: ArimaPanelFit, options: ArimaOptions, request: ForecastRequest) -> Bands:
    """Compute each key's central path and bounds, on the scale of the series."""
    estimates = fit.estimates
    history = fit.history.observed
    is_fitted = estimates.model_used == FITTED

    centre = np.empty((len(history), request.horizon))
    standard_error = np.empty((len(history), request.horizon))
    if not is_fitted.all():
        fallback = RandomWalk.fit(history).predict(request.horizon)
        centre[~is_fitted] = fallback.centre[~is_fitted]
        standard_error[~is_fitted] = fallback.standard_error[~is_fitted]

    y = transformed(history, is_fitted, options)
    years = np.concatenate([fit.timeline.years, fit.timeline.future(request.horizon)])
    for candidate, rows in _groups_by_model(estimates, is_fitted).items():
        prediction = _predict_group(y[rows], estimates.take(rows), candidate, years, options)
        centre[rows] = prediction.centre
        standard_error[rows] = prediction.standard_error

    with np.errstate(over="ignore"):
        bands = Bands.student(
            centre, standard_error, degrees_of_freedom(estimates.degrees_of_freedom, options), request.levels
        )
        return _transformed_back(bands, history, is_fitted, options)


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


def _predict_group(
    y: Floats, estimates: ArimaEstimates, candidate: Candidate, years: Ints, options: ArimaOptions
) -> Prediction:
    """Predict keys that share a model, on its scale. `y` is (key, past year), and `years` runs on to the horizon."""
    regression = terms.regression(options, candidate, years)
    past_offset, future_offset = np.split(regression.offset, [y.shape[1]])
    names = terms.arma_terms(candidate.order)
    arma = np.array([estimates.coefficients[name] for name in names]).reshape(len(names), len(y)).T
    predicted = predict_arima(y - past_offset, regression.design, candidate.order, arma)

    relative_variance = predicted.variance
    if options.intervals == "full":
        # The maximum-likelihood sigma squared is too small by this factor.
        correction = estimates.observations / estimates.degrees_of_freedom
        relative_variance = predicted.variance_with_regression * correction[:, np.newaxis]
    return Prediction(
        centre=predicted.mean + future_offset,
        standard_error=estimates.sigma[:, np.newaxis] * np.sqrt(relative_variance),
    )


def _transformed_back(bands: Bands, history: Floats, is_fitted: Bools, options: ArimaOptions) -> Bands:
    """Undo the transform. A key that fell back had none, but keeps to its limits wherever its own history did."""
    transform = TRANSFORMS[options.transform]
    lowest = np.where((history < transform.low).any(axis=1, keepdims=True), -np.inf, transform.low)
    highest = np.where((history > transform.high).any(axis=1, keepdims=True), np.inf, transform.high)

    def back(figures: Floats) -> Floats:
        return np.where(is_fitted[:, np.newaxis], transform.back(figures), np.clip(figures, lowest, highest))

    return bands.map(back)
