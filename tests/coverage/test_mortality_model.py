"""Coverage of `mortality`, where rates wander and their declines turn by about as much as nations' have."""

import numpy as np
import pytest

import cohortcast
from tests.support.ages import ABRIDGED
from tests.support.coverage import A_LITTLE_WIDE, assert_coverage, history, tidy, trend_that_turns

PAST, HORIZON = 30, 15
STARTS = np.array([0, 1, *range(5, 90, 5)])
FIRST_RATES = 0.01 * np.exp(-1.5 * STARTS) + 0.0005 + 0.00005 * np.exp(0.095 * STARTS)


def simulated_deaths(places, exposure):
    """Ages within a band of 15 years move as one, and a fifth of the variance moves all ages."""
    random = np.random.default_rng(0)

    def shocks(years):
        by_band = random.normal(size=(places, STARTS[-1] // 15 + 1, years))[:, STARTS // 15]
        return np.sqrt(0.2) * random.normal(size=(places, 1, years)) + np.sqrt(0.8) * by_band

    turn = np.interp(STARTS, [40, 90], [0.01, 0.005])[:, np.newaxis] * shocks(1)
    changes = trend_that_turns(-0.018, turn, PAST, HORIZON) + 0.012 * shocks(PAST + HORIZON)
    winters = random.normal(0, 0.015, (places, 1, PAST + HORIZON))
    return random.poisson(exposure * FIRST_RATES[:, np.newaxis] * np.exp(changes.cumsum(axis=2) + winters))


@pytest.mark.slow
@pytest.mark.parametrize("exposure", [50_000, 2_000_000])
def test_rates_and_life_expectancy_are_covered(exposure):
    deaths = simulated_deaths(80, exposure)
    counts = tidy(deaths, "deaths", PAST, ABRIDGED).assign(exposure=exposure)
    options = {"interventions": []}
    whole = cohortcast.fit(counts, "mortality", horizon=1, options=options)
    expectancy = whole.diagnostics("observed_life_table", age="0")[["place", "year", "ex"]]
    run = cohortcast.fit(history(counts), "mortality", horizon=HORIZON, options=options)
    for step in (1, HORIZON):
        assert_coverage(run.forecast(), tidy(deaths / exposure, "rate", PAST, ABRIDGED), step, A_LITTLE_WIDE)
        assert_coverage(run.forecast(table="life_expectancy", age="0"), expectancy, step, A_LITTLE_WIDE)
