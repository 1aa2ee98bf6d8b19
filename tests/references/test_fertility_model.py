"""The model `fertility` on real countries: its accuracy, and its shape fifty years ahead."""

import pandas as pd
import pytest

import cohortcast
from benchmarks import fertility
from tests.support.shared import DATA, needs_shared

pytestmark = needs_shared

FILES = sorted(path.name for path in (DATA / "tidy").glob("*_asfr*"))
QUICK_FILE = "czechia_asfr.csv.gz"


@pytest.mark.slow
def test_accuracy_and_coverage_in_six_countries():
    scores = fertility.score(fertility.six_countries(), ["fertility"])["fertility"]
    assert scores["years"] == 449
    assert scores["rates"] <= 6.1
    assert scores["tfr"] <= 0.135
    for table in ("rates", "tfr"):
        assert 74 <= scores[f"{table}_80"] <= 88
        assert scores[f"{table}_95"] >= 90


def test_it_is_near_a_plain_damped_trend_in_finland():
    """An independent rule of weighted slopes, with no filter, gives 1.5795."""
    run = cohortcast.fit(fertility.rates_of("finland", last=2015), "fertility", horizon=5)
    assert run.forecast(table="tfr", year=2020).forecast.item() == pytest.approx(1.5795, rel=0.015)


@pytest.mark.parametrize(
    "file", [pytest.param(file, marks=[] if file == QUICK_FILE else [pytest.mark.slow]) for file in FILES]
)
def test_fifty_years_on_the_bounds_are_plausible(file):
    run = cohortcast.fit(pd.read_csv(DATA / "tidy" / file), "fertility", horizon=50)
    tfr = run.forecast(table="tfr")
    assert (tfr.upper_95 / tfr.forecast).max() < 2.2
    assert (tfr.forecast / tfr.lower_95).max() < 2.2

    highest = run.forecast().astype({"age": int}).groupby("age").upper_95.max()
    assert highest.max() < 0.4
    assert (highest.loc[45:] < 0.04).all()
    assert (highest.loc[50:] < 0.005).all()
