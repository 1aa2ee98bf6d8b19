"""The protocols on which forecasts by age are scored."""

import numpy as np
import pandas as pd

from tests.support.shared import tidy

MORTALITY = {name: range(1980, 2001, 5) for name in ("sweden", "australia", "usa")}
LATER_MORTALITY = {**dict.fromkeys(MORTALITY, (2005,)), "england_wales_male": range(1985, 2001, 5)}
FERTILITY = {name: range(1975, 2006, 5) for name in ("usa", "sweden", "australia", "netherlands")}
LATER_FERTILITY = dict.fromkeys(FERTILITY, (2010,))


def mortality_data(name):
    rows = tidy(f"{name}_mortality").query("sex != 'total' and 1950 <= year <= 2019")
    rows = rows.assign(age=rows.age.astype(int).clip(upper=100)).groupby(["sex", "year", "age"], as_index=False).sum()
    return rows.assign(deaths=rows.deaths.replace(0, 0.5))


def _combined(api, backtests, label, factor=1):
    """The first candidate's scores over several countries, weighted by their cells."""
    scores = pd.concat(api.scores(backtest)[:1] for backtest in backtests)
    error, *coverage = np.average(scores[["mae", "coverage_80", "coverage_95"]], weights=scores.cells, axis=0)
    return dict(zip((f"{label}_mae", f"{label}_80", f"{label}_95"), (factor * error, *coverage), strict=True))


def score_mortality(api, model, options, cases=MORTALITY):
    rates = []
    expectancies = []
    for name, origins in cases.items():
        api.upload(name, mortality_data(name), open_age=100)
        common = {"origins": list(origins), "horizon": 15}
        rates.append(api.backtest(name, (model, options), scale="log", score_where={"age": list(range(96))}, **common))
        expectancies.append(
            api.backtest(name, (model, options), table="life_expectancy", score_where={"age": [0]}, **common)
        )
    return _combined(api, rates, "log_rate") | _combined(api, expectancies, "e0")


def score_fertility(api, model, options, cases=FERTILITY):
    """A baseline needs a fertility model beside it, to say what the TFR was."""
    backtests = {"rates": [], "tfr": []}
    candidates = [(model, options)]
    if model == "constant":
        candidates.append("pca_var")
    for name, origins in cases.items():
        api.upload(name, tidy(f"{name}_asfr").astype({"age": int}).query("15 <= age <= 45")[["age", "year", "rate"]])
        for table, done in backtests.items():
            done.append(api.backtest(name, *candidates, table=table, from_year=1950, origins=list(origins), horizon=10))
    return _combined(api, backtests["rates"], "rate", 1000) | _combined(api, backtests["tfr"], "tfr")
