"""The cohort-component projection: Sweden from three origins, and memory and time by the number of paths."""

import time

import numpy as np
import pandas as pd
import psutil

from benchmarks.report import show
from benchmarks.scale import peak_memory
from tests.support import serving
from tests.support.shared import tidy_bytes

ORIGINS = (1970, 1980, 1990)
FIRST_YEAR = 1950
HORIZON = 20
SERIES = {"people": "sweden_population_jan1", "deaths": "sweden_mortality", "fertility": "sweden_asfr"}


def upload(api):
    for name, file in SERIES.items():
        api.upload(name, tidy_bytes(file), **({} if name == "fertility" else {"open_age": 110}))


def forecast_rates(api, origin):
    """The population is that of 1 January, so the rates are known up to the year before."""
    years = {"from_year": FIRST_YEAR - 20, "to_year": origin - 1}
    runs = {"mortality": api.run("lee_carter", "deaths", **years, options={"coherent": True})}
    runs["fertility"] = api.run("pca_var", "fertility", **years)
    return {role: {"run": run["id"]} for role, run in runs.items()}


def accuracy(api, origins=ORIGINS):
    """By method: the sum of absolute errors over ages and sexes, in per cent of the total; and coverage."""
    upload(api)
    cells = []
    for origin in origins:
        fields = {"from_year": origin - 30, "origins": [origin], "horizon": HORIZON}
        frozen = {"mortality": "deaths", "fertility": "fertility"}
        inputs = forecast_rates(api, origin)
        for method, candidate, given in (
            ("forecast rates", "cohort_component", inputs),
            ("frozen rates", "cohort_component", frozen),
            ("frozen rates, no migration", ("cohort_component", {"migration": "zero"}), frozen),
            ("drift on each age", "drift", {}),
        ):
            for table in ("population", "total") if given else ("values",):
                backtest = api.backtest("people", candidate, inputs=given, table=table, **fields)
                cells.append(api.table(backtest, "cells").assign(method=method, is_total=table == "total"))
    cells = pd.concat(cells).assign(error=lambda c: (c.forecast - c.actual).abs())

    def scores(own):
        ages = own[~own.is_total]
        totals = own[own.is_total]
        shares = (lambda sums: 100 * sums.error / sums.actual)(
            ages.groupby(["origin", "horizon"])[["error", "actual"]].sum()
        )
        held = {
            f"{name} {n}": 100 * part.actual.between(part[f"lower_{n}"], part[f"upper_{n}"]).mean()
            for name, part in (("ages", ages), ("total", totals))
            for n in (80, 95)
        }
        return pd.Series({"1-20": shares.mean(), **{f"{o}+20": shares[o, HORIZON] for o in origins}, **held})

    return cells.groupby("method", sort=False).apply(scores)


def cost():
    rows = []
    with serving.as_command() as api:
        upload(api)
        inputs = forecast_rates(api, 2010)
        [computing] = psutil.Process(api.process.pid).children()
        for paths in (500, 1000, 2000, 4000):
            with peak_memory(computing) as peak:
                began = time.perf_counter()
                api.run(
                    "cohort_component",
                    "people",
                    from_year=1980,
                    to_year=2010,
                    horizon=50,
                    inputs=inputs,
                    options={"paths": paths},
                )
            rows.append({"paths": paths, "seconds": time.perf_counter() - began, "peak MB": peak[0]})
    return pd.DataFrame(rows).assign(
        ms_for_each_further_path=lambda r: 1000 * r.seconds.diff() / np.diff(r.paths, prepend=np.nan)
    )


if __name__ == "__main__":
    with serving.in_process() as client:
        show("Sweden", accuracy(client).reset_index(), 2)
        show("Sweden, other origins", accuracy(client, (1960, 1965, 1975, 1985)).reset_index(), 2)
    show("111 ages, two sexes and 50 years", cost(), 2)
