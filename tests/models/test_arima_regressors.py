"""`arima`'s input `regressors`, and its table `fitted`."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from statsmodels.tsa.arima.model import ARIMA

import cohortcast
from cohortcast.core.errors import Invalid

pytestmark = pytest.mark.filterwarnings("ignore:::statsmodels", "ignore::statsmodels.tools.sm_exceptions.ModelWarning")

PAST = 40
YEARS = np.arange(1980, 2028)  # the last eight are the future
FIGURES = ["forecast", "lower_80", "upper_80"]
ORDER = {"order": [1, 1, 0]}


def town(seed=0):
    """A series, and the two columns that drive it."""
    random = np.random.default_rng(seed)
    drivers = pd.DataFrame({"year": YEARS, "jobs": random.normal(size=48).cumsum(), "homes": random.normal(size=48)})
    errors = signal.lfilter([1], [1, -0.5], random.normal(size=48)).cumsum()
    series = pd.DataFrame({"year": YEARS, "value": errors + 2 * drivers.jobs - 3 * drivers.homes})
    return series[:PAST].copy(), drivers


def fit(series, regressors, horizon=5, **options):
    return cohortcast.fit(series, "arima", horizon=horizon, inputs={"regressors": regressors}, options=options)


def refusal(call, *arguments, **fields):
    with pytest.raises(Invalid) as caught:
        call(*arguments, **fields)
    return caught.value.detail


def messages(run, code):
    return " ".join(warning.message for warning in run.warnings if warning.code == code)


@pytest.mark.parametrize(("order", "trend"), [((1, 1, 0), "n"), ((0, 1, 1), "t"), ((2, 0, 0), "c")])
def test_coefficients_forecasts_bounds_and_fitted_values_match_statsmodels(order, trend):
    series, drivers = town()
    columns = np.column_stack([drivers.jobs, drivers.homes, YEARS >= 2000])
    oracle = ARIMA(series.value.to_numpy(), columns[:PAST], order=order, trend=trend).fit()
    run = fit(
        series.assign(value=np.exp(series.value)),
        drivers,
        order=order,
        constant=trend != "n",
        transform="log",
        interventions=[{"year": 2000, "kind": "step"}],
        intervals="classic",
    )
    ours = run.parameters().iloc[0]
    theirs = oracle.params if trend == "n" else oracle.params[1:]
    assert [ours.regressor_jobs, ours.regressor_homes, ours.step_2000] == pytest.approx(theirs[:3], abs=2e-3)
    ahead = oracle.get_forecast(5, exog=columns[PAST : PAST + 5])
    expected = np.column_stack([ahead.predicted_mean, ahead.conf_int(alpha=0.2)])
    np.testing.assert_allclose(np.log(run.forecast()[FIGURES]), expected, atol=0.01)
    d = order[1]
    np.testing.assert_allclose(np.log(run.diagnostics("fitted").fitted[d:]), oracle.fittedvalues[d:], atol=0.01)


@pytest.mark.parametrize("d", [0, 1, 2])
@pytest.mark.parametrize("missing", [[], [7, 8, 20], [1, 2, 38]])
def test_fitted_values_are_the_kalman_filters_forecasts_and_never_look_ahead(d, missing):
    series, _ = town()
    series.loc[missing, "value"] = np.nan
    options = {"order": [2, d, 1], "constant": False, "fixed": {"ar1": 0.5, "ar2": -0.2, "ma1": 0.4}}
    table = cohortcast.fit(series, "arima", options=options).diagnostics("fitted")
    expected = ARIMA(series.value, order=(2, d, 1), trend="n").filter([0.5, -0.2, 0.4, 1]).fittedvalues.copy()
    expected[[*missing, *series.dropna().index[:d]]] = np.nan
    np.testing.assert_allclose(table.fitted, expected, atol=1e-3)
    np.testing.assert_allclose(table.residual, series.value - expected, atol=1e-3)


def test_a_key_that_falls_back_is_fitted_by_its_value_before():
    series, drivers = town()
    short = pd.DataFrame({"place": "new", "year": [2017, 2018, 2019], "value": [5.0, 7, 6]})
    run = fit(pd.concat([series.assign(place="old"), short]), drivers)
    assert run.diagnostics("fitted").query("place == 'new'").fitted.dropna().tolist() == [5, 7]
    assert run.diagnostics()["flags"].tolist() == ["too_short|term_dropped", ""]


@pytest.mark.parametrize("options", [{}, ORDER], ids=["auto", "stated"])
def test_each_key_is_fitted_to_its_own_regressors_whatever_their_unit(options):
    towns = {"a": town(1), "b": town(2), "unused": town(3)}
    series = pd.concat([towns[name][0].assign(place=name) for name in "ab"])
    drivers = pd.concat([own.assign(place=name, jobs=own.jobs * 1e-12) for name, (_, own) in towns.items()])
    together = fit(series, drivers, **options)
    alone = pd.concat([fit(*towns[name], **options).forecast() for name in "ab"])
    np.testing.assert_allclose(together.forecast()[FIGURES], alone[FIGURES], rtol=1e-5)
    assert together.parameters().regressor_jobs.tolist() == pytest.approx([2e12, 2e12], rel=0.2)
    assert "(homes, jobs) are taken as certain" in messages(together, "future_assumed")
    assert "1 place: b" in refusal(fit, series, drivers[drivers.place != "b"])
    assert "differs by place" in refusal(fit, towns["a"][0], drivers)


def test_a_regressor_that_carries_the_trend_leaves_errors_with_a_fixed_mean():
    random = np.random.default_rng(0)
    drivers = pd.DataFrame({"year": 1900 + np.arange(105), "jobs": random.normal(1, 1, 105).cumsum()})
    series = pd.DataFrame({"year": drivers.year, "value": 5 * drivers.jobs + random.normal(size=105)})
    estimates = fit(series[:100], drivers).parameters().iloc[0]
    assert (estimates.d, estimates.regressor_jobs) == (0, pytest.approx(5, abs=0.05))


def test_regressors_must_reach_to_any_horizon_that_is_asked_for():
    series, drivers = town()
    assert "no homes, jobs for 2028. Add the values that you expect, or set horizon to 8" in refusal(
        fit, series, drivers, horizon=9
    )
    run = fit(series, drivers)
    assert "horizon of 8 at most" in refusal(run.forecast, horizon=9)
    pd.testing.assert_frame_equal(run.forecast(horizon=8), fit(series, drivers, horizon=8).forecast())
    assert "no homes, jobs for 2020" in refusal(fit, series, drivers[:PAST])
    assert "no homes, jobs for 2022" in refusal(fit, series, drivers[drivers.year != 2022])


def test_a_missing_past_value_is_refused_unless_the_series_lacks_that_year_too():
    series, drivers = town()
    holed = drivers.assign(homes=drivers.homes.where(drivers.year != 1985))
    detail = refusal(fit, series, holed)
    assert "no homes for 1985" in detail
    assert "from_year to 1986" in detail
    assert len(cohortcast.fit(series, "arima", from_year=1986, horizon=5, inputs={"regressors": holed}).forecast()) == 5
    with_gap = series[series.year != 1985]
    pd.testing.assert_frame_equal(fit(with_gap, holed).forecast(), fit(with_gap, drivers).forecast())


@pytest.mark.parametrize("options", [{}, ORDER], ids=["auto", "stated"])
@pytest.mark.parametrize("repeats_jobs", [0, 1e9])
def test_a_regressor_that_adds_nothing_is_reported_and_its_effect_can_be_stated(repeats_jobs, options):
    series, drivers = town()
    plain = fit(series, drivers, **options).forecast()[FIGURES]
    run = fit(series, drivers.assign(plant=repeats_jobs * drivers.jobs + 7), **options)
    assert '"fixed": {"regressor_plant": 0.5}' in messages(run, "term_dropped")
    np.testing.assert_allclose(run.forecast()[FIGURES], plain, rtol=1e-6)

    stated = fit(series, drivers.assign(plant=100.0 * (YEARS >= 2020)), fixed={"regressor_plant": 0.5}, **options)
    assert not messages(stated, "term_dropped")
    np.testing.assert_allclose(stated.forecast()[FIGURES], plain + 50, rtol=1e-6)


def test_a_fixed_regressor_must_exist_and_regressors_need_years():
    series, drivers = town()
    assert "regressor_homes, regressor_jobs" in refusal(fit, series, drivers, fixed={"regressor_job": 1})
    assert "with 2 regressors needs 6" in refusal(fit, series[-5:], drivers)


def test_a_run_gives_its_history_and_then_its_forecast():
    series, drivers = town()
    past = drivers[["year", "jobs"]][:PAST]
    jobs = cohortcast.fit(past, "drift", horizon=6)
    by_hand = pd.concat([past, jobs.forecast().rename(columns={"forecast": "jobs"})[["year", "jobs"]]])
    pd.testing.assert_frame_equal(fit(series, jobs).forecast(), fit(series, by_hand).forecast())
    assert "longer horizon" in refusal(fit, series, jobs, horizon=7)


def test_a_backtest_uses_the_regressors_and_calls_its_scores_conditional():
    series, drivers = town()
    panel = pd.concat([series.assign(place="a", value=series.value + 100), series[-9:].assign(place="b")])
    backtest = cohortcast.backtest(
        panel, ["drift", "arima"], origins=[2005, 2010, 2015], horizon=2, complete=True, inputs={"regressors": drivers}
    )
    errors = backtest.scores().set_index("candidate").mae
    assert errors["arima"] < errors["drift"] / 2
    assert "at a disadvantage: drift" in messages(backtest, "conditional_scores")
