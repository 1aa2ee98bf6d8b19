"""Coverage of `age_period_cohort`. As in `lee_carter`, full intervals allow for a trend that turns."""

import numpy as np

import cohortcast
from tests.support.cohort_family import AGES, DRIFT, log_rates
from tests.support.coverage import A_LITTLE_WIDE, assert_coverage, history, tidy

PAST = 30
HORIZON = 10
PLACES = 80


def simulated(exposure, turn_sd):
    random = np.random.default_rng(0)
    turns = random.normal(0, turn_sd, PLACES)
    rates = np.exp([log_rates(random, PAST + HORIZON, future_turn=turn, past=PAST) for turn in turns])
    deaths = random.poisson(rates * exposure)
    return tidy(deaths, "deaths", PAST, AGES).assign(exposure=exposure), tidy(deaths / exposure, "rate", PAST, AGES)


def forecast(counts, **options):
    return cohortcast.fit(history(counts), "age_period_cohort", options=options, horizon=HORIZON).forecast()


def test_full_intervals_hold_with_chance_and_a_trend_that_turns():
    counts, observed = simulated(exposure=200_000, turn_sd=0.5 * -DRIFT)
    rows = forecast(counts)
    assert_coverage(rows, observed, 1, A_LITTLE_WIDE)
    assert_coverage(rows, observed, HORIZON, A_LITTLE_WIDE)


def test_classic_intervals_hold_at_first_and_then_lack_the_error_of_the_drift():
    """Ten steps on, that error adds up to a third to the variance, which leaves 73% and 91%."""
    counts, observed = simulated(exposure=10**9, turn_sd=0)
    rows = forecast(counts, preset="paper")
    assert_coverage(rows, observed, 1, {80: (78, 80), 95: (93, 95)})
    assert_coverage(rows, observed, HORIZON, {80: (72, 77), 95: (89, 93)})
