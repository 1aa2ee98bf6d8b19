"""Coverage of `constant`, `drift`, `arima` and `births_arima`."""

import numpy as np
import pytest
from scipy import signal, stats

from tests.support.coverage import NOMINAL, assert_coverage, history, tidy


def integrated(ar, ma, shape, drift=0.0):
    """Sums of ARMA changes with unit shocks. `ar` and `ma` are polynomials in the lag."""
    places, years = shape
    shocks = np.random.default_rng(0).normal(size=(places, years + 100))
    changes = signal.lfilter(ma, ar, shocks)[:, 100:]
    return 1000 + (drift + changes).cumsum(axis=1)


@pytest.mark.parametrize(
    ("model", "options", "drift"),
    [("constant", {}, 0.0), ("drift", {}, 0.5), ("arima", {"order": [0, 1, 0], "constant": True}, 0.5)],
    ids=["constant", "drift", "arima"],
)
def test_a_short_random_walks_intervals_are_exact(service, model, options, drift):
    walks = tidy(integrated([1], [1], (2000, 6 + 20), drift), "value", past=6)
    forecast = service.table(service.fit(model, history(walks), horizon=20, options=options))
    assert_coverage(forecast, walks, 1, NOMINAL)
    assert_coverage(forecast, walks, 20, NOMINAL)


def test_drifts_classic_intervals_fall_short_as_far_as_students_t_says(service):
    walks = tidy(integrated([1], [1], (2000, 6 + 20), drift=0.5), "value", past=6)
    forecast = service.table(service.fit("drift", history(walks), horizon=20, options={"intervals": "classic"}))
    expected = {}
    for level in (80, 95):
        held = 100 * (2 * stats.t.cdf(stats.norm.ppf(0.5 + level / 200), df=4) - 1)
        expected[level] = (held, held)
    assert_coverage(forecast, walks, 1, expected)
    assert_coverage(forecast, walks, 20, expected)


def test_arimas_intervals_are_exact_when_its_ar_coefficient_is_known(service):
    walks = tidy(integrated([1, -0.4], [1], (2000, 20 + 10), drift=1), "value", past=20)
    options = {"order": [1, 1, 0], "constant": True, "fixed": {"ar1": 0.4}}
    forecast = service.table(service.fit("arima", history(walks), horizon=10, options=options))
    assert_coverage(forecast, walks, 1, NOMINAL)
    assert_coverage(forecast, walks, 10, NOMINAL)


def test_arimas_full_intervals_are_too_narrow_by_the_error_in_its_ar_coefficient(service):
    walks = tidy(integrated([1, -0.4], [1], (2000, 20 + 10), drift=1), "value", past=20)
    options = {"order": [1, 1, 0], "constant": True, "intervals": "full"}
    forecast = service.table(service.fit("arima", history(walks), horizon=10, options=options))
    assert_coverage(forecast, walks, 1, {80: (77, 80), 95: (93, 95)})
    assert_coverage(forecast, walks, 10, {80: (72, 74), 95: (88, 92)})


def test_arimas_full_intervals_are_too_narrow_by_the_choice_of_order(service):
    walks = tidy(integrated([1, -0.4], [1], (300, 30 + 10), drift=1), "value", past=30)
    forecast = service.table(service.fit("arima", history(walks), horizon=10, options={"intervals": "full"}))
    assert_coverage(forecast, walks, 1, {80: (75, 80), 95: (92, 95)})
    assert_coverage(forecast, walks, 10, {80: (70, 78), 95: (87, 93)})


def test_births_arimas_intervals_are_a_little_narrow_since_they_take_the_coefficients_as_known(service):
    cycle = [1, -2 * 0.85 * np.cos(2 * np.pi / 28), 0.85**2]
    births = tidy(integrated(np.convolve(cycle, [1, 0.7, 0.25]), [1, -0.5], (200, 60 + 25)), "births", past=60)
    forecast = service.table(service.fit("births_arima", history(births), horizon=25))
    assert_coverage(forecast, births, 1, {80: (76, 80), 95: (92, 95)})
    assert_coverage(forecast, births, 25, {80: (75, 80), 95: (90, 94)})
