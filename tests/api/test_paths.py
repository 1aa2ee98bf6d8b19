"""Sample paths and fitted values. The catalogue's tests hold every model's to its bounds and its history."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima.model import ARIMA

import cohortcast
from cohortcast.models.headship.parameters import ARIMA_021
from tests.support.client import panel, refused, yearly

WALK = 1000 + np.cumsum(np.random.default_rng(0).normal(5, 10, 40))


@pytest.fixture(scope="module")
def towns(service):
    service.upload("path-towns", panel({"0114": WALK, "0115": 2 * WALK[::-1]}))
    return service.run("drift", "path-towns", horizon=5)


def test_paths_come_as_a_tidy_table_with_pages(service, towns):
    page = service.get(towns["links"]["paths"], params={"paths": 3, "limit": 20}).json()
    assert page["columns"] == ["place", "path", "year", "value", "flags"]
    assert page["row_count"] == 2 * 3 * 5
    assert [(row["place"], row["path"], row["year"]) for row in page["rows"][4:6]] == [
        ("0114", "1", 2024),
        ("0114", "2", 2020),
    ]
    assert len(service.get(page["next"]).json()["rows"]) == 10


def test_a_path_is_the_same_whatever_else_is_asked_for(service, towns):
    few = service.table(towns, "paths", paths=2, place="0115", year=2022)
    many = service.table(towns, "paths", paths=50, horizon=9)
    assert len(few.merge(many)) == len(few) == 2


def test_a_walks_paths_have_ups_and_downs_of_their_own(service, towns):
    paths = service.table(towns, "paths", paths=500, place="0114").pivot(index="path", columns="year", values="value")
    changes = paths.diff(axis="columns").dropna(axis="columns")
    assert abs(changes.corr().iloc[0, 1]) < 0.15
    assert changes.std().mean() == pytest.approx(np.diff(WALK).std(ddof=1), rel=0.1)


def test_an_arimas_paths_move_as_statsmodels_simulates_them_and_may_be_negative():
    values = np.diff(WALK) - 4
    options = {"order": [1, 0, 1], "fixed": {"ar1": 0.5, "ma1": 0.4}, "intervals": "classic"}
    run = cohortcast.fit(yearly(values, "net_migration"), "arima", horizon=4, options=options)
    paths = run.paths(paths=1000).pivot(index="path", columns="year", values="value")
    effects = ARIMA(values, order=(1, 0, 1), trend="n").filter([0.5, 0.4, 1.0]).impulse_responses(3)
    by_shock = np.array([np.pad(effects[: step + 1][::-1], (0, 3 - step)) for step in range(4)])
    covariance = by_shock @ by_shock.T
    spread = np.sqrt(covariance.diagonal())
    np.testing.assert_allclose(paths.corr(), covariance / np.outer(spread, spread), atol=0.1)
    assert (paths < 0).any(axis=None)


@pytest.mark.parametrize("filters", [{"place": "none"}, {"year": 1990}])
def test_filters_that_keep_nothing_give_no_rows(service, towns, filters):
    assert service.rows(towns["links"]["paths"], **filters) == []


def test_too_many_rows_are_refused_with_advice_that_works(service):
    service.upload("path-many", panel({str(place): WALK[:4] for place in range(3000)}))
    run = service.run("constant", "path-many")
    problem = refused(service.get(run["links"]["paths"], params={"paths": 1000}), "result_too_large")
    assert "filter by" in problem["detail"]
    assert service.get(run["links"]["paths"], params={"paths": 1000, "place": "7"}).json()["row_count"] == 10_000


@pytest.mark.parametrize("parameters", [{"paths": 0}, {"paths": 1001}, {"levels": 80}])
def test_bad_parameters_are_refused(service, towns, parameters):
    assert service.get(towns["links"]["paths"], params=parameters).status_code == 422


def test_a_drifts_fitted_values_are_one_step_forecasts_and_a_pulses_residual_is_its_excess():
    values = 100 + 10.0 * np.arange(12)
    values[5] += 33
    values[8:] += 500
    interventions = [{"year": 2005, "kind": "pulse"}, {"year": 2008, "kind": "step"}]
    fitted = cohortcast.fit(yearly(values), "drift", options={"interventions": interventions}).diagnostics("fitted")
    np.testing.assert_array_equal(fitted.observed, values)
    np.testing.assert_allclose(fitted.residual, [np.nan, 0, 0, 0, 0, 33, 0, 0, np.nan, 0, 0, 0], atol=1e-9)


def test_an_ar2s_fitted_values_are_those_of_statsmodels():
    run = cohortcast.fit(panel({"a": WALK}), "municipal_ar2", options={"fallback": False})
    np.testing.assert_allclose(run.diagnostics("fitted").fitted[2:], AutoReg(WALK, 2, trend="n").fit().fittedvalues)


@pytest.mark.slow
def test_headships_changing_slope_is_filtered_as_statsmodels_does():
    random = np.random.default_rng(3)
    logits = -1 + np.cumsum(np.cumsum(random.normal(0, 0.004, 30)) + random.normal(0, 0.004, 30))
    run = cohortcast.fit(
        yearly(1 / (1 + np.exp(-logits)), "headship_rate"), "headship", options={"scenario": "series_a"}
    )
    assert run.diagnostics("fit").method.item() == ARIMA_021
    theta = run.diagnostics("fit").theta.item()
    theirs = ARIMA(np.diff(logits, 2), order=(0, 0, 1), trend="n").filter([-theta, 1.0]).resid
    fitted = run.diagnostics("fitted").fitted.to_numpy()
    np.testing.assert_allclose((logits - np.log(fitted / (1 - fitted)))[2:], theirs, atol=1e-9)


def test_lee_carters_fitted_rates_stay_on_the_level_that_was_observed_before_a_step():
    ages, years = np.meshgrid(np.arange(60, 91), np.arange(1990, 2021), indexing="ij")
    rates = np.exp(-10 + 0.09 * ages - 0.02 * (years - 1990) + 0.3 * (years >= 2005))
    frame = pd.DataFrame({"age": ages.ravel(), "year": years.ravel(), "rate": 1000 * rates.ravel()})
    options = {"per": 1000, "interventions": [{"year": 2005, "kind": "step"}]}
    fitted = cohortcast.fit(frame, "lee_carter", horizon=1, options=options).diagnostics("fitted")
    np.testing.assert_allclose(fitted.observed, frame.rate)
    np.testing.assert_allclose(fitted.fitted, frame.rate, rtol=1e-6)


def test_a_key_named_like_a_column_of_fitted_costs_no_run():
    run = cohortcast.fit(pd.concat([yearly(WALK, residual="a"), yearly(WALK, residual="b")]), "constant")
    assert list(run.diagnostics("fitted").columns) == ["residual_key", "year", "observed", "fitted", "residual"]
