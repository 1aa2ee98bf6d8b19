"""Births, headship and household positions out of sample."""

import pandas as pd

from benchmarks.report import show
from tests.support import serving
from tests.support.shared import tidy, tidy_bytes


def coverage(scores):
    return {name: scores[name].mean() for name in ("coverage_80", "coverage_95")}


def score_births(api, model, options):
    """Windows of 56 years that end in 1905, 1910, ..., 1990; 25 years ahead."""
    errors = {}
    overall = []
    for country in ("norway", "sweden"):
        api.upload(country, tidy_bytes(f"{country}_births"))
        backtest = api.backtest(
            country, (model, options), value="births", origins=list(range(1905, 1991, 5)), window=56, horizon=25
        )
        overall.append(api.scores(backtest))
        errors |= {
            f"{country}_10": api.scores(backtest, horizon=list(range(1, 11))).mape[0],
            f"{country}_25": overall[-1].mape[0],
        }
    return errors | coverage(pd.concat(overall))


def score_headship(api, options, origins=(2000, 2005, 2010), horizon=15):
    """The error is weighted by population within each year, and the coverage is not."""
    api.upload("headship", tidy_bytes("us_headship_1982_2025"))
    api.upload("people", tidy_bytes("us_headship_1982_2025"), values="population")
    common = {"origins": list(origins), "horizon": horizon, "inputs": {"population": "people"}}
    rates = api.backtest("headship", ("headship", options), weights="population", **common)
    total = api.scores(api.backtest("headship", ("headship", options), table="total", **common)).iloc[0]
    return {
        "mae": 100 * api.scores(rates).mae[0],
        **coverage(api.scores(rates, weighted=False)),
        "total_mape": total.mape,
        "total_80": total.coverage_80,
    }


def upload_positions(api):
    rows = tidy("nl_positions7_age5_1995_2025")
    api.upload("positions", tidy_bytes("nl_positions7_age5_1995_2025"))
    api.upload("people", rows.groupby(["year", "sex", "age"], as_index=False)["count"].sum())
    return rows


def run_positions(api, options, horizon=15):
    upload_positions(api)
    fields = {"from_year": 1996, "to_year": 2010, "horizon": horizon, "inputs": {"population": "people"}}
    return api.run("household_positions", "positions", options=options, **fields)


def score_positions(api, options, first=1996, last=2010, horizon=15):
    """At ages 15 and over, weighted by population; coverage leaves out the child share."""
    rows = upload_positions(api)

    def backtest(**fields):
        common = {"from_year": first, "origins": [last], "horizon": horizon, "inputs": {"population": "people"}}
        return api.backtest("positions", ("household_positions", options), **common, **fields)

    shares = backtest(weights="population", score_where={"age": sorted(set(rows.age) - {"0-4", "5-9", "10-14"})})
    coupled = api.table(backtest(table="persons"), "cells", position=["cohabiting", "married"], horizon=horizon)
    coupled = coupled.groupby("sex").forecast.sum()
    total = backtest(table="total")
    return {
        "mae": 100 * api.scores(shares).mae[0],
        **coverage(api.scores(shares, position=sorted(set(rows.position) - {"child"}))),
        "gap": coupled["male"] - coupled["female"],
        "total_error": api.scores(total, horizon=horizon).percent_bias[0],
        "total_80": api.scores(total).coverage_80[0],
    }


def main():
    with serving.in_process() as api:
        births = [("births_arima", {}), ("births_arima", {"preset": "paper"}), ("constant", {})]
        show("Births", [{"model": m, "options": str(o), **score_births(api, m, o)} for m, o in births], 2)
        scenarios = [{"scenario": name} for name in ("pooled", "constant", "series_a", "middle", "regression_1978")]
        show("Headship", [o | score_headship(api, o) for o in scenarios], 2)
        show("Headship, later origins", [o | score_headship(api, o, range(2011, 2016), 10) for o in scenarios], 2)
        methods = [{}, {"preset": "paper"}, {"preset": "paper", "method": "lee_carter"}]
        for window in ({}, {"last": 2005}, {"first": 2001, "last": 2015, "horizon": 10}):
            show(f"Positions {window}", [{"options": str(o), **score_positions(api, o, **window)} for o in methods], 2)


if __name__ == "__main__":
    main()
