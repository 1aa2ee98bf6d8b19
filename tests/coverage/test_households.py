"""Coverage of `headship` and `household_positions`.

Their full intervals allow for a future trend that is off by as much as the past drifts are large. They should hold
where trends do turn so, and are too wide by design where they do not.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import special

from tests.support.coverage import A_LITTLE_WIDE, WIDE, assert_coverage, history, tidy, trend_that_turns

pytestmark = pytest.mark.slow

PAST, HORIZON = 20, 15
DRIFT, SIGMA = 0.02, 0.02  # of a logit, in a year
HEADS_AGES = ["15-24", "25-34", "35-44", "45-54", "55-64", "65+"]
POSITIONS_AGES = ["0-14", "15-19", "20-29", "30+"]


def headship_rates(places, drift, turn_sd, past=PAST, ages_turn_alike=False):
    """(place, age, year). The future slope is half the past one, as the default supposes, plus the turn."""
    random = np.random.default_rng(0)
    turn = random.normal(-drift / 2, turn_sd, (places, 1 if ages_turn_alike else len(HEADS_AGES), 1))
    shocks = random.normal(0, SIGMA, (places, len(HEADS_AGES), past + HORIZON))
    return special.expit((trend_that_turns(drift, turn, past, HORIZON) + shocks).cumsum(axis=2) - 0.5)


def forecast_households(service, rates, past=PAST, horizon=HORIZON, **options):
    """With 1,000 people in each age group."""
    service.upload("thousands", tidy(np.full(rates.shape, 1000), "population", past, HEADS_AGES))
    table = history(tidy(rates, "headship_rate", past, HEADS_AGES))
    return service.fit("headship", table, horizon=horizon, options=options, inputs={"population": "thousands"})


def test_headship_rates_and_households_are_covered_where_the_trend_turns(service):
    rates = headship_rates(100, DRIFT, turn_sd=DRIFT)
    run = forecast_households(service, rates)
    for step in (1, HORIZON):
        assert_coverage(service.table(run), tidy(rates, "rate", PAST, HEADS_AGES), step, A_LITTLE_WIDE)
        assert_coverage(
            service.table(run, table="total"), tidy(1000 * rates.sum(axis=1), "total", PAST), step, A_LITTLE_WIDE
        )


def test_headships_total_has_intervals_that_are_too_narrow_where_all_ages_turn_alike(service):
    """A known weakness. Its draws take the ages' trends to err together only as far as their past shocks did.

    Here those were independent, so the six errors are drawn to cancel, and the spread is 0.45 to 0.55 of the true one.
    """
    rates = headship_rates(100, DRIFT, turn_sd=DRIFT, ages_turn_alike=True)
    forecast = service.table(forecast_households(service, rates), table="total")
    assert_coverage(forecast, tidy(1000 * rates.sum(axis=1), "total", PAST), HORIZON, {80: (40, 48), 95: (58, 68)})


def test_headship_intervals_are_too_wide_where_the_trend_does_not_turn(service):
    rates = tidy(headship_rates(150, DRIFT, turn_sd=0), "headship_rate", PAST, HEADS_AGES)
    forecast = service.table(service.fit("headship", history(rates), horizon=2))
    assert_coverage(forecast, rates, 2, {80: (95, 98)})


def test_headship_draws_allow_for_the_doubt_about_sigma_in_a_short_history(service):
    """Five years leave four degrees of freedom. Normal draws would hold 73% and 88%."""
    rates = headship_rates(150, drift=0, turn_sd=0, past=5)
    run = forecast_households(service, rates, past=5, horizon=1, scenario="constant")
    outcomes = tidy(1000 * rates, "households", 5, HEADS_AGES)
    assert_coverage(service.table(run, table="households"), outcomes, 1, {80: (80, 83), 95: (95, 97)})


def position_shares(places, drift, turn_sd, past=PAST):
    """A table of shares, from six nested logits. After the history their drifts fade as the default supposes."""
    random = np.random.default_rng(0)
    fading = 0.9 ** np.maximum(np.arange(past + HORIZON) - past + 1, 0)
    drifts = drift * np.array([0, -1, -1, 1, 1, -1]).reshape(6, 1, 1, 1)
    turn = random.normal(0, turn_sd, (6, places, 1, 1)) * (drifts != 0)
    shocks = random.normal(0, SIGMA, (6, places, len(POSITIONS_AGES), past + HORIZON))
    logits = (trend_that_turns(drifts * fading, turn, past, HORIZON) + shocks).cumsum(axis=3)
    child, couple, married, alone_or_institution, alone, lone_parent = special.expit(logits)
    single = (1 - child) * (1 - couple)
    shares = {
        "child": child,
        "married": (1 - child) * couple * married,
        "cohabiting": (1 - child) * couple * (1 - married),
        "alone": single * alone_or_institution * alone,
        "institution": single * alone_or_institution * (1 - alone),
        "lone_parent": single * (1 - alone_or_institution) * lone_parent,
        "other": single * (1 - alone_or_institution) * (1 - lone_parent),
    }
    tables = [tidy(share, "share", past, POSITIONS_AGES).assign(position=name) for name, share in shares.items()]
    return pd.concat(tables)[["place", "position", "age", "year", "share"]]


def forecast_adults_shares(service, shares, horizon=HORIZON):
    counts = history(shares.assign(count=100_000 * shares.share).drop(columns="share"))
    forecast = service.table(service.fit("household_positions", counts, horizon=horizon))
    return forecast[(forecast.age != "0-14") & (forecast.position != "child")]


def test_household_positions_are_covered_where_the_trend_turns(service):
    shares = position_shares(50, DRIFT, turn_sd=DRIFT)
    forecast = forecast_adults_shares(service, shares)
    assert_coverage(forecast, shares, 1, A_LITTLE_WIDE)
    assert_coverage(forecast, shares, HORIZON, A_LITTLE_WIDE)


def test_household_positions_have_intervals_that_are_too_wide_where_the_trend_does_not_turn(service):
    shares = position_shares(30, DRIFT, turn_sd=0)
    assert_coverage(forecast_adults_shares(service, shares, horizon=2), shares, 2, {80: (95, 98)})


def test_household_positions_have_wide_intervals_after_a_short_history(service):
    """The draws are Student's t with two degrees of freedom, and the noise in the drifts counts as trend."""
    shares = position_shares(60, drift=0, turn_sd=0, past=4)
    assert_coverage(forecast_adults_shares(service, shares, horizon=1), shares, 1, WIDE)
