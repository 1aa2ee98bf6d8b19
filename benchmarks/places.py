"""The protocol on which projections for places are scored."""

import math

import numpy as np
import pandas as pd

from cohortcast.backtesting import measures as scores
from tests.support.shared import tidy, tidy_bytes

PANELS = {
    "Wisconsin": "places_wisconsin_2000_2019",
    "California": "places_california_1971_2025",
    "Sweden": "places_sweden_1950_2019",
    "Brazil": "places_brazil_1980_2012",
}
HISTORY = 15
HORIZON = 3
YEARS_BACK = (12, 9, 6, 3)
MEASURES = ["mape", "misallocation", "coverage_80", "coverage_95", "interval_score_80", "interval_score_95"]


def backtest(api, panel, *candidates, years_back=YEARS_BACK, horizon=HORIZON, **fields):
    last_year = api.upload(panel, tidy_bytes(PANELS[panel]))["last_year"]
    origins = [last_year - back for back in years_back]
    return api.backtest(panel, *candidates, origins=origins, window=HISTORY, horizon=horizon, complete=True, **fields)


def sample(panel):
    """Evenly spaced places, 300 at most, among those that take part at every origin; a column for each year."""
    people = tidy(PANELS[panel]).pivot(index="place", columns="year", values="population")
    people = people.loc[:, people.columns.max() - max(YEARS_BACK) - HISTORY + 1 :]
    always = people[people.gt(0).all(axis=1)]
    return always.iloc[:: math.ceil(len(always) / 300)]


def score_peer(panel, forecaster):
    """For a program outside the service. `forecaster` turns histories into rows of forecast, lower and upper bounds."""
    people = sample(panel)
    origins = [people.columns.max() - back for back in YEARS_BACK]
    rows = forecaster(
        [values for origin in origins for values in people.loc[:, origin - HISTORY + 1 : origin].to_numpy(float)]
    )
    if rows is None:
        return None
    forecast, lower_80, lower_95, upper_80, upper_95 = np.array(rows).T
    actual = np.concatenate(
        [people.loc[:, origin + 1 : origin + HORIZON].to_numpy(float).ravel() for origin in origins]
    )
    steps = np.arange(len(actual)) % HORIZON
    occasions = np.arange(len(actual)) // (HORIZON * len(people)) * HORIZON + steps
    bounds = {80: (lower_80, upper_80), 95: (lower_95, upper_95)}
    cells = scores.Cells(actual, forecast, bounds, np.ones(len(actual)), steps + 1, occasions)
    return pd.DataFrame(scores.score(cells, 0 * steps, in_logs=False, discount=1)).iloc[0][MEASURES]
