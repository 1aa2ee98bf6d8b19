"""The models by age on Sweden's women, thinned to the size of a town by Poisson draws."""

import numpy as np
import pandas as pd

from benchmarks import ages
from benchmarks.report import show
from tests.support import serving
from tests.support.shared import tidy

TOWNS = 20
ORIGIN = 2004
HORIZON = 5


def thinned(rows, events, share):
    random = np.random.default_rng(0)
    return pd.concat(
        rows.assign(place=f"town {n}", exposure=rows.exposure * share, **{events: random.poisson(rows[events] * share)})
        for n in range(TOWNS)
    )


def scored(api, model, table, **fields):
    backtest = api.backtest("towns", model, table=table, origins=[ORIGIN], horizon=HORIZON, **fields)
    means = api.table(backtest, "cells")[["forecast", "actual"]].mean()
    return {"model": model, "table": table, **means, **api.scores(backtest).iloc[0][["coverage_80", "coverage_95"]]}


def report(api):
    recent = f"sex == 'female' and 1980 <= year <= {ORIGIN + HORIZON}"
    deaths = ages.mortality_data("sweden").query(recent)
    births = deaths.merge(tidy("sweden_asfr").astype({"age": int})[["age", "year", "rate"]]).query("15 <= age <= 49")
    births = births.assign(births=births.rate * births.exposure)[["age", "year", "births", "exposure"]]
    rows = []
    for women in (2_500, 25_000, 250_000):
        share = women / deaths.exposure[deaths.year == ORIGIN].sum()
        api.upload("towns", thinned(deaths, "deaths", share), open_age=100)
        found = [scored(api, model, "life_expectancy", score_where={"age": [0]}) for model in ("lee_carter", "brass")]
        api.upload("towns", thinned(births, "births", share))
        found += [scored(api, "pca_var", table) for table in ("tfr", "mean_age")]
        rows += [{"women": women, **row} for row in found]
    show("Small populations", rows, 2)


if __name__ == "__main__":
    with serving.in_process() as client:
        report(client)
