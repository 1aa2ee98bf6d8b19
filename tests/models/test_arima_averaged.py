"""`arima`'s default: intervals averaged over the AR and MA coefficients, and no fixed mean that does not show."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import cohortcast

FIGURES = ["forecast", "lower_80", "upper_80", "lower_95", "upper_95"]


def arma(ar, ma, shape):
    shocks = np.random.default_rng(0).normal(size=(shape[0], shape[1] + 100))
    return signal.lfilter([1, *ma], [1, *-np.array(ar)], shocks)[:, 100:]


def fit(values, horizon=10, **options):
    place, year = np.indices(values.shape).reshape(2, -1)
    frame = pd.DataFrame({"place": np.char.mod("p%04d", place), "year": 2000 + year, "value": values.ravel()})
    return cohortcast.fit(frame, "arima", horizon=horizon, options=options)


def held_at_steps_1_and_10(values, **options):
    forecast = fit(values[:, :-10], **options).forecast()
    outcomes = values[:, -10:].ravel()
    is_held = (forecast.lower_80 <= outcomes) & (outcomes <= forecast.upper_80)
    return is_held.to_numpy().reshape(-1, 10).mean(axis=0)[[0, 9]]


@pytest.mark.parametrize(("years", "ar", "drift"), [(8, 0, 0), (8, 0, 0.4), (8, 0.5, 1), (15, 0.6, 0), (30, 0, 0.1)])
def test_the_automatic_intervals_hold_on_short_walks(years, ar, drift):
    walks = (drift + arma([ar], [], (1000, years + 10))).cumsum(axis=1)
    assert held_at_steps_1_and_10(walks) == pytest.approx(0.8, abs=0.08)


@pytest.mark.parametrize(("ar", "d", "ma"), [([0.6], 1, []), ([0.8], 0, []), ([0.5], 1, [0.4]), ([], 1, [-0.5])])
def test_a_stated_orders_intervals_count_the_error_in_its_coefficients(ar, d, ma):
    values = arma(ar, ma, (1000, 15 + 10))
    if d:
        values = values.cumsum(axis=1)
    options = {"order": [len(ar), d, len(ma)], "constant": True}
    assert held_at_steps_1_and_10(values, **options) == pytest.approx(0.8, abs=0.06)
    assert held_at_steps_1_and_10(values, intervals="full", **options)[1] < 0.72


def test_a_long_series_bounds_are_those_of_the_exact_posterior():
    """With no mean, an AR(1)'s posterior has one dimension, and a fine grid gives its predictive distribution."""
    values = arma([0.8], [], (1, 80))
    bounds = fit(values, order=[1, 0, 0], constant=False).forecast().iloc[-1]
    y = values[0]
    ar = np.linspace(-0.999, 0.999, 2000)
    squares = (1 - ar**2) * y[0] ** 2 + ((y[1:] - np.outer(ar, y[:-1])) ** 2).sum(axis=1)
    weights = (squares / squares.min()) ** (-len(y) / 2)  # Jeffreys' prior cancels the first value's determinant
    scale = np.sqrt(squares / len(y) * (1 - ar**20) / (1 - ar**2))
    for column, probability in (("lower_80", 0.1), ("upper_80", 0.9)):
        below = stats.t.cdf(bounds[column], len(y), loc=ar**10 * y[-1], scale=scale)
        assert np.average(below, weights=weights) == pytest.approx(probability, abs=0.005)


@pytest.mark.parametrize(
    "options",
    [
        {"order": [2, 1, 2]},
        {"order": [0, 2, 2]},
        {"order": [3, 1, 1], "fixed": {"ar2": 0, "ma1": 0.3}},
        {"order": [1, 0, 1]},
    ],
    ids=str,
)
def test_a_stated_order_keeps_its_forecast_inside_nested_bounds_that_ignore_the_horizon(options):
    walks = arma([], [], (30, 14)).cumsum(axis=1)
    run = fit(walks, **options)
    assert run.forecast().forecast.equals(fit(walks, intervals="full", **options).forecast().forecast)
    far = run.forecast(horizon=100, levels=[10, 80, 95])
    in_order = far[["lower_95", "lower_80", "lower_10", "forecast", "upper_10", "upper_80", "upper_95"]]
    assert (np.diff(in_order) > 0).all()
    np.testing.assert_array_equal(far[far.year == 2014][FIGURES], run.forecast(horizon=1)[FIGURES])


def test_eight_years_of_a_town_show_no_fixed_mean():
    town = np.array([[4020.0, 4051, 4033, 3990, 4012, 4060, 4041, 4066]])
    assert fit(town, intervals="full").parameters().d.item() == 0
    forecast = fit(town).forecast()
    widths = (forecast.upper_80 - forecast.lower_80).to_numpy()
    assert forecast.forecast.tolist() == [4066] * 10
    assert widths[-1] > np.sqrt(10) * widths[0]


def test_a_series_that_shows_its_mean_keeps_it_and_a_walk_hardly_ever_does():
    steady = arma([0.3], [], (200, 50))
    by_kpss_alone = (fit(steady, intervals="full").parameters().d == 0).mean()
    assert (fit(steady).parameters().d == 0).mean() == pytest.approx(by_kpss_alone, abs=0.05)
    assert (fit(arma([], [], (400, 20)).cumsum(axis=1)).parameters().d == 0).mean() < 0.02


def test_a_step_in_mid_series_hides_no_trend():
    values = (3 + arma([], [], (100, 20))).cumsum(axis=1) + 40 * (np.arange(20) >= 10)
    step = [{"year": 2010, "kind": "step"}]
    assert (fit(values, interventions=step, intervals="full").parameters().d == 0).mean() > 0.5
    estimates = fit(values, interventions=step).parameters()
    assert (estimates.d > 0).all()
    assert estimates.constant.median() == pytest.approx(3, abs=0.1)
