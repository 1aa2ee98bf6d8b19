"""`age_period_cohort` out of sample, at ages 60 to 89: whether the structures that fit best also forecast best."""

import sys

import numpy as np
import pandas as pd

import cohortcast
from benchmarks.report import show
from tests.support.shared import DATA

COUNTRIES = ("japan", "france", "poland", "finland", "netherlands", "lithuania")
ORIGINS = range(1980, 2011, 5)
HORIZON = 15
LAST_YEAR = 2019
MOST_YEARS_FITTED = 50
FIRST_AGE = 60
LAST_AGE = 89
STRUCTURES = ("cbd", "apc", "m6", "plat", "rh", "m7")


def deaths_of(country):
    rows = pd.read_csv(DATA / "tidy" / f"{country}_mortality.csv.gz", dtype={"age": str})
    rows = rows[(rows.sex != "total") & (rows.year <= LAST_YEAR)]
    ages = rows.age.str.rstrip("+").astype(int).clip(upper=100)
    rows = rows.assign(age=ages).groupby(["sex", "year", "age"], as_index=False)[["deaths", "exposure"]].sum()
    return rows.assign(age=rows.age.astype(str).replace("100", "100+"), deaths=rows.deaths.replace(0, 0.5))


def outcomes_of(deaths):
    """What happened: the rates at the scored ages, and life expectancy at 65 by the life table of every age."""
    rates = deaths[deaths.age.isin(map(str, range(FIRST_AGE, LAST_AGE + 1)))].eval("actual = deaths / exposure")
    life_tables = cohortcast.fit(deaths, "lee_carter", horizon=1).diagnostics("observed_life_table", age=65)
    return {"rates": rates, "life_expectancy": life_tables.rename(columns={"ex": "actual"})}


def scores(cells, label, scale):
    row = {f"{label}_mae": (scale(cells.forecast) - scale(cells.actual)).abs().mean()}
    for level in (80, 95):
        row[f"{label}_{level}"] = 100 * cells.actual.between(cells[f"lower_{level}"], cells[f"upper_{level}"]).mean()
    return row


def score(candidate, countries, outcomes):
    """Score a structure, or another model with its defaults and every age."""
    cells = {"rates": [], "life_expectancy": []}
    fits = []
    for country, deaths in countries.items():
        for origin in ORIGINS:
            if candidate in STRUCTURES:
                options = {"structure": candidate, "ages": [FIRST_AGE, LAST_AGE]}
                years = {"from_year": origin - MOST_YEARS_FITTED + 1, "to_year": origin}
                run = cohortcast.fit(deaths, "age_period_cohort", options=options, horizon=HORIZON, **years)
                fits.append(run.diagnostics("fit"))
            else:
                run = cohortcast.fit(deaths, candidate, to_year=origin, horizon=HORIZON)
            for table, actual in outcomes[country].items():
                cells[table].append(run.forecast(table).merge(actual[["sex", "age", "year", "actual"]]))

    row = {"model": candidate}
    row |= scores(pd.concat(cells["rates"]), "log_rate", np.log)
    row |= scores(pd.concat(cells["life_expectancy"]), "e65", np.positive)
    if fits:
        fit = pd.concat(fits)
        row |= {"deviance_per_cell": (fit.deviance / fit.cells).mean(), "not_converged": (~fit.converged).sum()}
    return row | {"forecast_years": sum(map(len, cells["life_expectancy"]))}


if __name__ == "__main__":
    by_country = {country: deaths_of(country) for country in COUNTRIES}
    happened = {country: outcomes_of(deaths) for country, deaths in by_country.items()}
    candidates = sys.argv[1:] or [*STRUCTURES, "lee_carter"]
    show("Ages 60-89", [score(candidate, by_country, happened) for candidate in candidates])
