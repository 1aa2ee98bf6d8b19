"""Real histories that are short or end in a crisis, against the forecast from a long and ordinary one."""

import pandas as pd
import pytest

import cohortcast
from tests.support.shared import DATA, needs_shared

pytestmark = needs_shared


def read(name):
    return pd.read_csv(next((DATA / "tidy").glob(f"{name}.csv*")))


def last_e0(rows):
    return cohortcast.fit(rows, "mortality", horizon=30).forecast("life_expectancy", age=0).iloc[-1]


def test_polish_men_end_near_the_same_life_expectancy_from_any_years():
    men = read("poland_mortality").query("sex == 'male' and year <= 2023")
    usual = last_e0(men).forecast
    for years in ("year >= 2021", "2013 <= year <= 2021", "year <= 2021 and year != 2020"):
        assert last_e0(men.query(years)).forecast == pytest.approx(usual, abs=2), years


def test_swedens_war_of_1808_is_found_in_both_sexes():
    run = cohortcast.fit(read("sweden_mortality").query("year <= 1809"), "mortality", horizon=1)
    assert [each["year"] for each in run.options["interventions"]][-2:] == [1808, 1809]


def test_five_years_around_japans_1966_hold_the_next():
    run = cohortcast.fit(read("japan_asfr").query("1963 <= year <= 1967"), "fertility", horizon=1)
    assert run.forecast("tfr").forecast[0] == pytest.approx(2.14, abs=0.2)


def test_a_converged_rh_that_runs_off_is_forecast_from_the_constrained_fit():
    women = read("france_mortality").query("sex == 'female' and 1980 <= year <= 2019")
    run = cohortcast.fit(women, "age_period_cohort", horizon=5, options={"structure": "rh"})
    assert run.diagnostics("fit").converged[0]
    assert "forecast_constrained" in {warning.code for warning in run.warnings}
    assert run.forecast("life_expectancy", age=65).forecast.between(23, 25.5).all()
