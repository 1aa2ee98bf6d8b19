"""Scores `municipal_cohort` on six panels of places by age and sex.

    python -m benchmarks.places_by_age [PANEL ...]

The constants were chosen on all six, with none left out. The rows marked "between" have other origins.
"""

import sys

import numpy as np
import pandas as pd

import cohortcast
from benchmarks.report import show
from tests.support.shared import DATA

ORIGINS = {
    "usa": range(1992, 2018, 5),
    "norway": range(2011, 2022, 5),
    "sweden": range(1985, 2011, 5),
    "finland": range(1995, 2021, 5),
    "japan": range(1985, 2011, 5),
    "spain": range(2007, 2018, 5),
}
HORIZONS = (1, 5, 10, 15)
SCHOOL_AGES = "ages_05_to_14"
CELL = ["place", "sex", "age", "year"]


def in_fives(rows, column):
    """Sum to the groups 0-4, ..., 85+."""
    start = {age: min(int(age.rstrip("+").split("-")[0]) // 5 * 5, 85) for age in rows.age.unique()}
    labels = {age: "85+" if first == 85 else f"{first}-{first + 4}" for age, first in start.items()}
    keys = [key for key in ("parent", *CELL) if key in rows]
    return rows.assign(age=rows.age.map(labels)).groupby(keys, as_index=False)[column].sum()


def read_panel(name):
    """Keep the places that are there in every year. Norway lacks two in 2005, so it starts in 2006."""
    (path,) = (DATA / "tidy").glob(f"ages_{name}_*")
    rows = pd.read_csv(path, dtype={"place": str, "parent": str, "age": str}).drop(columns="name")
    if name == "norway":
        rows = rows[rows.year >= 2006]
    years = rows.groupby("place").year.nunique()
    return rows[rows.place.isin(years.index[years == years.max()])]


def outcomes(rows):
    school = rows[rows.age.isin(["5-9", "10-14"])]
    return {
        "population": rows.set_index(CELL).population,
        "places": rows.groupby(["place", "year"]).population.sum(),
        "parents": rows.groupby(["parent", "year"]).population.sum(),
        "total": rows.groupby("year").population.sum(),
        "indicators": school.groupby(["place", "year"]).population.sum(),
    }


def scored_cells(rows, origins, options=None):
    """Give each table's forecasts at the horizons, beside what happened."""
    actual = outcomes(in_fives(rows, "population"))
    own_cells = rows.set_index(CELL).population
    step = int(np.diff(np.unique(rows.year)).min())
    found = {name: [] for name in (*actual, "in_fives")}
    for origin in origins:
        horizon = min(max(HORIZONS), rows.year.max() - origin) // step
        run = cohortcast.fit(rows[rows.year <= origin], "municipal_cohort", horizon=horizon, options=options)
        years = [origin + ahead for ahead in HORIZONS]
        for name, outcome in (actual | {"population": own_cells}).items():
            table = run.forecast(name, year=years, **({"indicator": SCHOOL_AGES} if name == "indicators" else {}))
            if name == "population":
                found["in_fives"].append(beside(in_fives(table, "forecast"), actual[name], origin))
            found[name].append(beside(table, outcome, origin))
    return {name: pd.concat(parts) for name, parts in found.items()}


def beside(table, outcome, origin):
    return table.join(outcome.rename("actual"), on=outcome.index.names, how="inner").assign(origin=origin)


def errors(cells):
    """A place's error is the sum of its cells' absolute errors, in per cent of its people."""
    sums = cells.assign(error=(cells.forecast - cells.actual).abs(), ahead=cells.year - cells.origin)
    sums = sums.groupby(["ahead", "origin", "place"])[["error", "actual"]].sum()
    return (100 * sums.error / sums.actual).groupby("ahead").mean()


def coverage(cells, aheads=(5, 10, 15)):
    cells = cells[(cells.year - cells.origin).isin(aheads)]
    return tuple(100 * cells.actual.between(cells[f"lower_{n}"], cells[f"upper_{n}"]).mean() for n in (80, 95))


def row(label, found):
    shown = {"panel": label} | {f"error_{ahead}": error for ahead, error in errors(found["in_fives"]).items()}
    covered = {
        "cells": coverage(found["population"]),
        "cells_1": coverage(found["population"], [1]),
        "places": coverage(found["places"]),
        "places_1": coverage(found["places"], [1]),
        "school": coverage(found["indicators"]),
        "parents": coverage(found["parents"]),
        "total": coverage(found["total"]),
    }
    return shown | {name: "{:.0f}/{:.0f}".format(*both) for name, both in covered.items()}


def main(names):
    default = []
    paper = []
    for name in names:
        rows = read_panel(name)
        fives = in_fives(rows, "population")
        default.append(row(name, scored_cells(fives, ORIGINS[name])))
        if len(rows) > len(fives):
            default.append(row(f"{name}, single ages", scored_cells(rows, ORIGINS[name])))
        if name not in ("japan", "usa"):
            default.append(row(f"{name}, between", scored_cells(fives, [origin + 2 for origin in ORIGINS[name][:-1]])))
        paper.append(row(name, scored_cells(fives, ORIGINS[name], {"preset": "paper"})))
    show("municipal_cohort: mean error in per cent by years ahead, and coverage at 80/95", default, 2)
    show("Its paper preset, Hamilton and Perry", paper, 2)


if __name__ == "__main__":
    main(sys.argv[1:] or ORIGINS)
