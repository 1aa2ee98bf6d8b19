"""Keeps a short history's jagged years out of the slopes.

The filter takes any change beyond chance for a change of trend, and leaves unusual years to the search for them. A
short history hides them from that search. So what its changes have beyond the model's shocks counts as passing noise.
"""

import numpy as np

from cohortcast.models.fertility.trend.trends import TFR_DAMPING, TFR_TREND
from cohortcast.stats.arrays import Floats

AMPLE_YEARS = 11  # Chosen: the shortest history in benchmarks.fertility; with about so many, the search works
HIDDEN_SHARE_BY_YEARS = {7: 1.0, AMPLE_YEARS: 0.0}  # Chosen: the share of that noise that counts
USUAL_SHOCKS = 2  # Chosen: surprises of up to so many times the model's shock are changes of trend
# Passing noise enters a surprise from three years: its own, and the two that gave the slope.
NOISE_IN_A_SURPRISE = 1 + (1 + TFR_DAMPING) ** 2 + TFR_DAMPING**2


def passing_variance(surprises: Floats, chance_variance: Floats, ordinary_years: int, step: int) -> float:
    """Estimate the variance of a year's passing move in log TFR, from the errors of its one-step forecasts."""
    share = np.interp(ordinary_years, list(HIDDEN_SHARE_BY_YEARS), list(HIDDEN_SHARE_BY_YEARS.values()))
    is_known = ~np.isnan(surprises)
    if not is_known.any():
        return 0.0
    by_shocks = USUAL_SHOCKS**2 * (TFR_TREND.dynamics(step).shock[0] ** 2).sum()
    by_noise = (np.mean(surprises[is_known] ** 2) - by_shocks) / NOISE_IN_A_SURPRISE
    return float(share * max(by_noise - chance_variance[is_known].mean(), 0.0))
