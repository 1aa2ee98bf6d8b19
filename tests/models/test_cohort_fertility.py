"""The tables `cohort_fertility` and `fitted` of the fertility models, and `fitted` of `births_arima`."""

import numpy as np
import pandas as pd
import pytest

import cohortcast
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.runs.forecaster import Forecaster
from tests.support.ages import fertility, grouped

MODELS = ["fertility", "pca_var", "fertility_curve"]
ROWS = fertility(steps=36)


def cohorts(run, **arguments):
    return run.forecast(table="cohort_fertility", **arguments).set_index("year_of_birth")


def past_and_future(rows, run):
    future = run.forecast().rename(columns={"forecast": "rate"})
    return pd.concat([rows, future[rows.columns]])


@pytest.mark.parametrize("model", MODELS)
def test_completed_fertility_is_the_sum_along_the_diagonal(model):
    run = cohortcast.fit(ROWS, model, horizon=37)
    rates = past_and_future(ROWS, run)
    expected = rates.groupby(rates.year - rates.age.astype(int)).rate.sum()
    table = cohorts(run)
    assert table.index.tolist() == list(range(1971, 2008))
    assert (table.year == table.index + 49).all()
    np.testing.assert_allclose(table.forecast, expected[table.index])
    assert set(table["flags"]) == {""}


def test_its_bounds_are_those_of_the_diagonals_of_the_joint_paths():
    run = cohortcast.fit(ROWS, "fertility", horizon=1)
    paths = run.paths(paths=1000, horizon=8, age=list(range(42, 50)))
    to_come = paths[paths.year - paths.age.astype(int) == 1978].groupby("path").value.sum()
    so_far = ROWS[ROWS.year - ROWS.age.astype(int) == 1978].rate.sum()
    bounds = cohorts(run, horizon=8).loc[1978, ["lower_80", "upper_80"]].astype(float)
    np.testing.assert_allclose(bounds, so_far + to_come.quantile([0.1, 0.9]))


@pytest.mark.parametrize("step", [1, 5])
def test_five_year_groups_are_followed_five_years_at_a_time(step):
    rows = grouped(ROWS, "rate").query("(2019 - year) % @step == 0")
    run = cohortcast.fit(rows, "fertility", horizon=5)
    rates = past_and_future(rows, run)
    expected = 5 * rates.groupby(rates.year - rates.age.str[:2].astype(int) - 2).rate.sum()
    table = cohorts(run)
    np.testing.assert_allclose(table.forecast, expected[table.index])


def test_single_ages_in_five_year_steps_follow_a_line_between_the_steps():
    rows = ROWS.query("(2019 - year) % 5 == 0")
    run = cohortcast.fit(rows, "fertility", horizon=4)
    by_age = past_and_future(rows, run).groupby("age")
    expected = sum(np.interp(1990 + int(age), own.year, own.rate) for age, own in by_age)
    assert cohorts(run).forecast[1990] == pytest.approx(expected)


def test_each_population_has_its_own_past_and_the_table_is_per_woman():
    rows = pd.concat([ROWS.assign(place="a", rate=1000 * ROWS.rate), ROWS.assign(place="b", rate=500 * ROWS.rate)])
    both = cohorts(cohortcast.fit(rows, "pca_var", horizon=3, options={"per": 1000}))
    alone = cohorts(cohortcast.fit(ROWS, "pca_var", horizon=3)).forecast
    np.testing.assert_allclose(both.forecast, [*alone, *alone / 2])


def test_a_cohort_that_the_data_miss_is_flagged_and_never_short():
    run = cohortcast.fit(ROWS.query("year >= 2005 and year != 2015"), "fertility", horizon=33)
    table = cohorts(run)
    assert table.forecast.loc[:1987].isna().all()
    assert set(table["flags"].loc[:1987]) == {"cohort_incomplete"}
    assert set(table["flags"].loc[1990:2000]) == {"cohort_filled"}
    assert set(table["flags"].loc[2001:]) == {""}
    whole = cohorts(cohortcast.fit(ROWS, "fertility", horizon=33))
    np.testing.assert_allclose(table.forecast.loc[1990:], whole.forecast.loc[1990:], rtol=0.01)


def test_a_backtest_scores_it_against_the_observed_diagonals():
    rows = fertility(steps=45)
    cells = cohortcast.backtest(rows, "fertility", table="cohort_fertility", origins=[2012], horizon=7).cells()
    expected = rows.groupby(rows.year - rows.age.astype(int)).rate.sum()
    np.testing.assert_allclose(cells.actual, expected.loc[1964:1970])
    np.testing.assert_allclose(cells.forecast, cells.actual, atol=0.005)


def test_a_fit_that_was_stored_without_past_rates_gives_its_other_tables():
    run = cohortcast.fit(ROWS, "pca_var", horizon=2)
    forecaster = run._fitted.forecaster
    stored = {name: table for name, table in forecaster.parameters.items() if name != "past_rates"}
    tables = Forecaster(CATALOGUE["pca_var"], stored, forecaster.options, 0, {}).forecast(2, [80, 95])
    assert list(tables) == ["rates", "tfr", "mean_age"]
    np.testing.assert_array_equal(tables["rates"]["forecast"], run.forecast().forecast)


def test_fitted_rates_give_the_reported_error_in_the_series_unit():
    run = cohortcast.fit(ROWS.assign(rate=1000 * ROWS.rate), "pca_var", horizon=1, options={"per": 1000})
    fitted = run.diagnostics("fitted")
    np.testing.assert_allclose(fitted.observed, 1000 * ROWS.rate)
    assert np.sqrt((fitted.residual**2).mean()) == pytest.approx(1000 * run.diagnostics("fit").rate_rmse.item())


def test_fitted_births_are_the_forecasts_from_the_year_before():
    births = 1000 + np.random.default_rng(0).normal(0, 20, 50).cumsum()
    rows = pd.DataFrame({"year": range(1970, 2020), "births": births})
    run = cohortcast.fit(rows, "births_arima", horizon=1, options={"order": [1, 1, 0]})
    ar = run.parameters("estimates").ar1.item()
    expected = [np.nan, np.nan, *(births[1:-1] + ar * np.diff(births)[:-1])]
    np.testing.assert_allclose(run.diagnostics("fitted").fitted, expected)
