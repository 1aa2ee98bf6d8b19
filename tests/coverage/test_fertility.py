"""Coverage of `pca_var` and `fertility_curve`."""

import numpy as np
import pytest
from scipy import signal, stats

from tests.support.coverage import A_LITTLE_WIDE, NOMINAL, WIDE, assert_coverage, history, tidy

pytestmark = pytest.mark.slow

PLACES, PAST, HORIZON = 40, 30, 15
AGES = np.arange(15, 46)


def birth_rates():
    """A gamma curve whose level and timing wander, times a misfit at each age that wanders too."""
    random = np.random.default_rng(0)
    shape = (PLACES, 1, PAST + HORIZON)
    tfr = 2 * np.exp(signal.lfilter([1], [1, -0.4], random.normal(0, 0.01, shape)).cumsum(axis=2))
    scale = 2.2 * np.exp(random.normal(0, 0.002, shape).cumsum(axis=2))
    misfit = random.normal(0, 0.02, (PLACES, len(AGES), PAST + HORIZON)).cumsum(axis=2)
    pattern = stats.gamma.pdf(AGES[:, None] + 0.5 - 13, 6, scale=scale) * np.exp(misfit)
    return tfr * pattern / pattern.sum(axis=1, keepdims=True)


@pytest.fixture(scope="module", params=["pca_var", "fertility_curve"])
def fitted(request, service):
    rates = birth_rates()
    return service.fit(request.param, history(tidy(rates, "rate", PAST, AGES)), horizon=HORIZON), rates


def test_rates_are_covered_though_the_ages_stray_from_the_pattern(service, fitted):
    """On the wide side, as on real data, and more so under `fertility_curve`."""
    run, rates = fitted
    forecast = service.table(run)
    outcomes = tidy(rates, "rate", PAST, AGES)
    assert_coverage(forecast, outcomes, 1, A_LITTLE_WIDE if run["model"] == "pca_var" else WIDE)
    assert_coverage(forecast, outcomes, HORIZON, {80: (84, 92), 95: (96, 99)})


def test_the_tfr_is_covered(service, fitted):
    run, rates = fitted
    forecast = service.table(run, table="tfr")
    outcomes = tidy(rates.sum(axis=1), "tfr", PAST)
    assert_coverage(forecast, outcomes, 1, NOMINAL)
    assert_coverage(forecast, outcomes, HORIZON, NOMINAL)


def test_the_mean_age_is_covered(service, fitted):
    """Under `fertility_curve` the intervals are far too wide: the 80% one holds nearly every outcome."""
    run, rates = fitted
    forecast = service.table(run, table="mean_age")
    outcomes = tidy((AGES + 0.5) @ rates / rates.sum(axis=1), "mean_age", PAST)
    expected = A_LITTLE_WIDE if run["model"] == "pca_var" else {80: (96, 100)}
    assert_coverage(forecast, outcomes, 1, expected)
    assert_coverage(forecast, outcomes, HORIZON, expected)
