"""The accuracy of `fertility` beside `pca_var`, through backtests with default options.

The model's constants were tuned on ten countries from 1950, at every origin, with no country left out. The years
before 1950 were not tuned on. Sweden's counties and the towns drawn from them were looked at once, before the shocks
got their sizes by age and thin ages were modelled.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

import cohortcast
from benchmarks.report import show
from cohortcast.server.runtime import use_one_thread_for_algebra
from tests.support.shared import DATA

MODELS = ("fertility", "pca_var")
SIX_COUNTRIES = ("japan", "france", "finland", "korea", "czechia", "lithuania")
FEWEST_YEARS = 11
TOWN_SHARE = 0.02  # of a county's women, which leaves a typical town some 60 births a year


class Case(NamedTuple):
    rows: pd.DataFrame
    origins: range
    horizon: int = 10  # in steps


def rates_of(country, first=1950, last=9999):
    (path,) = (DATA / "tidy").glob(f"{country}_asfr.csv*")
    rows = pd.read_csv(path)[["age", "year", "rate"]]
    return rows[rows.age.between(15, 45) & rows.year.between(first, last)]


def six_countries():
    return [Case(rates_of(country), range(1975, 2016, 5)) for country in SIX_COUNTRIES]


def four_countries():
    return [Case(rates_of(country), range(1975, 2011, 5)) for country in ("usa", "sweden", "australia", "netherlands")]


def before_1950():
    countries = ("sweden", "australia", "usa_heuser")
    return [Case(rates_of(country, first=0, last=1949), range(1905, 1946, 5)) for country in countries]


def in_five_year_groups():
    """The six countries' ages 15-44, in every fifth year."""
    cases = []
    for country in SIX_COUNTRIES:
        rows = rates_of(country).query("age < 45 and year % 5 == 0")
        grouped = rows.assign(age=rows.age // 5 * 5).groupby(["age", "year"], as_index=False).mean()
        cases.append(Case(grouped, range(2000, 2016, 5), horizon=2))
    return cases


def county_births():
    """Sweden's 21 counties, with the women at the end of each year as their exposure."""
    keys = ["place", "age", "year"]
    births, people = (
        pd.read_csv(DATA / "tidy" / f"{name}_sweden_1968_2015.csv.gz", dtype={"age": str})
        for name in ("births", "ages")
    )
    women = people[people.sex == "female"].set_index(keys).population.rename("exposure")
    rows = births.groupby(keys)[["births"]].sum().join(women).reset_index()
    return rows[rows.age.isin([str(age) for age in range(15, 46)])]


def counties():
    return [Case(county_births(), range(1985, 2006, 10))]


def towns():
    rows = county_births()
    births = np.random.default_rng(0).binomial(rows.births, TOWN_SHARE)
    return [Case(rows.assign(births=births, exposure=TOWN_SHARE * rows.exposure), range(1985, 2006, 10))]


PROTOCOLS = {
    "Six countries (tuned on)": six_countries,
    "The USA, Sweden, Australia and the Netherlands (tuned on)": four_countries,
    "The six, in five-year groups and steps": in_five_year_groups,
    "Sweden, Australia and the USA before 1950": before_1950,
    "Sweden's counties": counties,
    "Towns drawn from them": towns,
}


def cells_of(cases, table, models):
    cells = []
    for case in cases:
        years = np.unique(case.rows.year)
        origins = [int(year) for year in years[FEWEST_YEARS - 1 : -1] if year in case.origins]
        if origins:
            backtest = cohortcast.backtest(case.rows, list(models), origins=origins, horizon=case.horizon, table=table)
            cells.append(backtest.cells())
    return pd.concat(cells)


def score(cases, models=MODELS):
    """Give each model's mean absolute error and coverage, by its name. Rates are per 1,000."""
    scores = {model: {} for model in models}
    for table, per in (("rates", 1000), ("tfr", 1)):
        for model, cells in cells_of(cases, table, models).groupby("candidate"):
            scores[model][table] = per * (cells.forecast - cells.actual).abs().mean()
            for level in (80, 95):
                inside = cells.actual.between(cells[f"lower_{level}"], cells[f"upper_{level}"])
                scores[model][f"{table}_{level}"] = 100 * inside.mean()
    return {model: own | {"years": len(cells)} for model, own in scores.items()}


if __name__ == "__main__":
    use_one_thread_for_algebra()
    for title, cases in PROTOCOLS.items():
        show(title, [{"model": model, **row} for model, row in score(cases()).items()])
