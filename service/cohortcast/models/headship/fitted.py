"""Gives what each key's method makes of its history, for the diagnostics table `fitted`."""

import numpy as np
from scipy import special

from cohortcast.models.headship.edges import usable_proportions
from cohortcast.models.headship.parameters import ARIMA_021, BIWEIGHT, POOLED, REGRESSION_1978, HeadshipEstimates
from cohortcast.models.headship.regression_1978 import REGRESSION_YEARS
from cohortcast.models.ordinary_years import OrdinaryYears
from cohortcast.stats.arrays import Floats
from cohortcast.stats.random_walk import changes, one_step_forecasts


def fitted_proportions(ordinary: OrdinaryYears, estimates: HeadshipEstimates) -> Floats:
    """Give (key, year): the year before, moved on by the whole slope; or, for the method of 1978, its line."""
    logits = special.logit(usable_proportions(ordinary.values).values)
    slopes = np.zeros(logits.shape)
    for method, slope in ((POOLED, estimates.pooled_drift), (BIWEIGHT, estimates.biweight_drift)):
        rows = estimates.method == method
        slopes[rows] = slope[rows, np.newaxis]
    rows = estimates.method == ARIMA_021
    change, span = changes(logits[rows], ordinary.is_step)
    slopes[rows] = _slopes_known_before(change / span, estimates.theta[rows])

    fitted = special.expit(one_step_forecasts(logits, slopes, ordinary.is_step))
    rows = estimates.method == REGRESSION_1978
    if rows.any():
        fitted[rows] = _on_line(estimates.take(rows), ordinary)
    return np.asarray(fitted)


def _slopes_known_before(yearly_changes: Floats, theta: Floats) -> Floats:
    """Filter the changes (key, year - 1) as an ARIMA(0,2,1) does, by the innovations algorithm. Gaps are skipped."""
    slopes = np.full((len(theta), yearly_changes.shape[1] + 1), np.nan)
    slope = np.full(len(theta), np.nan)
    variance = np.full(len(theta), np.inf)  # of the last surprise, over that of a shock
    for year, change in enumerate(yearly_changes.T, start=1):
        slopes[:, year] = slope
        is_seen = ~np.isnan(change)
        surprise = np.nan_to_num(change - slope)
        slope = np.where(is_seen, change - theta / variance * surprise, slope)
        variance = np.where(is_seen, 1 + theta**2 - theta**2 / variance, variance)
    return slopes


def _on_line(estimates: HeadshipEstimates, ordinary: OrdinaryYears) -> Floats:
    """Give the line of 1978 over the years that it was fitted to, from the last step on."""
    assert estimates.line_level is not None
    assert estimates.line_slope is not None
    assert estimates.line_mirrored is not None
    positions = np.arange(len(ordinary.is_step))
    since_last_year = positions - positions[-1]
    line = np.exp(estimates.line_level[:, np.newaxis] + np.outer(estimates.line_slope, since_last_year))
    proportions = np.where(estimates.line_mirrored[:, np.newaxis] == 1, 1 - line, line)
    first = max(ordinary.years_before_final_pulse - REGRESSION_YEARS, positions[ordinary.is_step].max(initial=0))
    return np.where(positions >= first, proportions, np.nan)
