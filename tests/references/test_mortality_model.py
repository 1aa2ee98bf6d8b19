"""The model `mortality` on real countries: its accuracy, and its shape fifty years ahead."""

import numpy as np
import pandas as pd
import pytest

import cohortcast
from benchmarks import mortality
from tests.support.shared import DATA, needs_shared

pytestmark = needs_shared

FILES = sorted(path.name for path in (DATA / "tidy").glob("*_mortality*"))
QUICK_FILE = "usa_mortality_to_2023.csv.gz"


@pytest.mark.slow
def test_accuracy_and_coverage_in_six_countries():
    scores = mortality.score(mortality.RECENT, ["mortality"])["mortality"]
    assert scores["log_rate"] <= 0.142
    assert scores["e0"] <= 0.68
    assert scores["e65"] <= 0.41
    assert scores["e0_far"] <= 1.5
    assert 76 <= scores["rates_80"] <= 88
    assert 92 <= scores["rates_95"] <= 98
    for sex in ("female", "male"):
        assert 75 <= scores[f"e0_{sex}_80"] <= 90
        assert scores[f"e0_{sex}_95"] >= 88


@pytest.mark.slow
def test_it_is_no_worse_than_lee_carter_in_sweden_australia_and_the_usa():
    scores = mortality.score(mortality.OLDER)
    for measure in ("log_rate", "e0", "e65"):
        assert scores["mortality"][measure] <= scores["lee_carter"][measure]


@pytest.mark.parametrize(
    "file", [pytest.param(file, marks=[] if file == QUICK_FILE else [pytest.mark.slow]) for file in FILES]
)
def test_fifty_years_on_rates_are_below_todays_and_mens_above_womens(file):
    """Today's rate is that of the last year, or of the last ten at an age that had one death or none."""
    rows = pd.read_csv(DATA / "tidy" / file).query("sex != 'total' and year >= 1950")
    last_year = rows.year.max()
    forecast = cohortcast.fit(rows, "mortality", horizon=1).forecast(horizon=50, age=list(range(91)))
    rates = forecast.astype({"age": int}).pivot(index=["sex", "age"], columns="year", values="forecast")

    last, last_ten = (
        rows[rows.year > last_year - span].groupby(["sex", "age"]).sum().loc[rates.index] for span in (1, 10)
    )
    today = np.where(last.deaths > 1, last.deaths / last.exposure, last_ten.deaths / last_ten.exposure)
    assert (rates[last_year + 50] < today).all()
    if rows.sex.nunique() > 1:
        assert (rates.loc["male"] > rates.loc["female"]).loc[20:90].all(axis=None)


@pytest.mark.parametrize("open_age", [85, 100])
def test_the_life_table_reaches_100_and_goes_on_from_the_observed_life_expectancy(open_age):
    rows = mortality.deaths_of("france").query("sex == 'female'")
    run = cohortcast.fit(rows, "mortality", horizon=1, options={"ages": [0, open_age]})
    table = run.forecast(table="life_table")
    observed = run.diagnostics("observed_life_table", age="0", year=2019).ex.item()
    assert table.age.tolist() == [*map(str, range(100)), "100+"]
    assert (np.diff(table.mx[75:]) > 0).all()
    assert 0 < table.ex[0] - observed < 0.3  # a year's usual gain is about 0.15
