"""Forecasts one key's births from its stored coefficients."""

from dataclasses import dataclass

import numpy as np

from cohortcast.models.arima.terms import ar_terms, ma_terms
from cohortcast.models.births.parameters import BirthsEstimates, BirthsFit
from cohortcast.stats.arima.conditional import Conditional
from cohortcast.stats.arima.estimation import Order
from cohortcast.stats.arrays import Floats, first_observed, last_observed
from cohortcast.stats.smoothing import interpolate_rows


@dataclass(frozen=True, kw_only=True)
class BirthsPath:
    """One key's births. Its future starts after its last ordinary value, which may be before the series' last year."""

    past: Floats  # (past step,), as observed and with no gaps
    recorded: Floats  # the births of the future's first years, if those are a pulse that the series ends in
    future: Floats  # (future step,), up to the horizon
    shock_effects: Floats  # (future step,): sigma psi(j), the effect of a typical shock j steps later

    @property
    def standard_error(self) -> Floats:
        """This is the standard error of `future`: sigma times the root of the sum of psi(j)^2 over j < h."""
        return np.sqrt(np.cumsum(self.shock_effects**2))


def without_gaps(births: Floats) -> Floats:
    """Cut a series down to the years from its first value to its last, and fill its gaps along a straight line."""
    first = int(first_observed(births))
    last = int(last_observed(births))
    filled: Floats = interpolate_rows(births[np.newaxis])[0]
    return filled[first : last + 1]


def _model_of(estimates: BirthsEstimates, row: int) -> Conditional:
    order = Order(p=estimates.p[row], d=estimates.d[row], q=estimates.q[row])
    return Conditional(
        ar=np.array([estimates.coefficients[term][row] for term in ar_terms(order)]),
        ma=np.array([estimates.coefficients[term][row] for term in ma_terms(order)]),
    )


def one_step_forecasts(fit: BirthsFit, row: int) -> Floats:
    """Give each year's births less the model's error in it. The first year and the next p have none, and are NaN."""
    model = _model_of(fit.estimates, row)
    observed = fit.history.observed[row]
    history = observed if fit.history.adjusted is None else fit.history.adjusted[row]
    changes = np.diff(without_gaps(history))
    errors = np.full(len(observed), np.nan)
    if len(changes) > len(model.ar):
        residuals = model.residuals(changes)
        end = int(last_observed(history)) + 1
        errors[end - len(residuals) : end] = residuals
    return np.asarray(observed - errors)


def predict_births(fit: BirthsFit, row: int, horizon: int) -> BirthsPath:
    """Forecast the key at this position."""
    estimates = fit.estimates
    model = _model_of(estimates, row)
    observed = fit.history.observed[row]
    history = observed if fit.history.adjusted is None else fit.history.adjusted[row]
    steps_behind = len(history) - 1 - int(last_observed(history))
    steps = steps_behind + horizon
    ordinary = without_gaps(history)
    if len(model.ar) + len(model.ma) == 0:
        future = np.full(steps, ordinary[-1])  # a random walk, which may have no more than one value
    else:
        future = model.predict(ordinary, steps)

    born = without_gaps(observed)
    past_steps = len(born) - int(last_observed(observed) - last_observed(history))
    return BirthsPath(
        past=born[:past_steps],
        recorded=born[past_steps:],
        future=future,
        shock_effects=estimates.sigma[row] * model.psi_weights(steps),
    )
