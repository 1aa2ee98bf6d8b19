"""Coverage of `lee_carter` and `brass`.

Their full intervals allow for a future trend that differs from the past one, by half of it as a standard deviation.
They should hold where trends do turn so, and are too wide by design where a trend goes on for ever.
"""

import numpy as np
import pytest
from scipy import special

from tests.support.ages import ABRIDGED
from tests.support.coverage import A_LITTLE_WIDE, assert_coverage, history, tidy, trend_that_turns

pytestmark = pytest.mark.slow

PAST, HORIZON = 30, 20
STARTS = np.array([0, 1, *range(5, 90, 5)])
WIDTHS = np.append(np.diff(STARTS), 5)
FIRST_RATES = 0.01 * np.exp(-1.5 * STARTS) + 0.0005 + 0.00005 * np.exp(0.095 * STARTS)
EXPOSURE = 2_000_000
each_model = pytest.mark.parametrize("model", ["lee_carter", "brass"])


def death_rates(model, places, turning):
    """(place, age, year), from the model's own equation. Its index falls by about 2% a year."""
    random = np.random.default_rng(0)
    turn = random.normal(0, 0.5 * 0.02, (places, 1, 1)) if turning else 0
    changes = trend_that_turns(-0.02, turn, PAST, HORIZON) + random.normal(0, 0.008, (places, 1, PAST + HORIZON))
    index = changes.cumsum(axis=2)
    if model == "lee_carter":
        return FIRST_RATES[:, None] * np.exp((1.2 - STARTS[:, None] / 200) * index)
    dead = special.logit(-np.expm1(-np.cumsum(FIRST_RATES * WIDTHS)))
    log_survivors = special.log_expit(-(dead[:, None] + index))
    return -np.diff(log_survivors, axis=1, prepend=0) / WIDTHS[:, None]


def counted(rates):
    """The deaths and exposure, and the rates that they show."""
    deaths = np.random.default_rng(1).poisson(rates * EXPOSURE)
    counts = tidy(deaths, "deaths", PAST, ABRIDGED).assign(exposure=EXPOSURE)
    return counts, tidy(deaths / EXPOSURE, "rate", PAST, ABRIDGED)


def forecast_rates(service, model, counts, **options):
    # Without the old ages there are no life tables, which take most of the time.
    options |= {"ages": [0, 59], "older_ages": "drop"}
    return service.table(service.fit(model, history(counts), horizon=HORIZON, options=options))


@each_model
def test_rates_are_covered_where_the_trend_turns(service, model):
    """On the wide side: the intervals also allow for a misfit that wanders, and these rates have none."""
    counts, observed = counted(death_rates(model, 120, turning=True))
    forecast = forecast_rates(service, model, counts)
    assert_coverage(forecast, observed, 1, A_LITTLE_WIDE)
    assert_coverage(forecast, observed, HORIZON, A_LITTLE_WIDE)


@each_model
def test_rates_have_intervals_that_are_too_wide_where_the_trend_never_turns(service, model):
    counts, observed = counted(death_rates(model, 30, turning=False))
    forecast = forecast_rates(service, model, counts)
    assert_coverage(forecast, observed, 5, {80: (97, 99)})


def test_lee_carters_classic_intervals_hold_for_rates_that_are_free_of_chance(service):
    """They count kt alone, and take its sigma as known, which costs about a point."""
    rates = tidy(death_rates("lee_carter", 200, turning=False), "rate", PAST, ABRIDGED)
    forecast = forecast_rates(service, "lee_carter", rates, preset="paper", adjust="none")
    assert_coverage(forecast, rates, 1, {80: (79, 80), 95: (94, 95)})
    assert_coverage(forecast, rates, HORIZON, {80: (79, 80), 95: (94, 95)})


@each_model
def test_life_expectancy_is_covered_where_the_trend_turns(service, model):
    counts, _ = counted(death_rates(model, 40, turning=True))
    whole = service.fit(model, counts, horizon=1)
    observed = service.table(whole, "diagnostics", "observed_life_table", age="0")[["place", "year", "ex"]]
    run = service.fit(model, history(counts), horizon=HORIZON)
    forecast = service.table(run, table="life_expectancy", age="0")
    assert_coverage(forecast, observed, 1, A_LITTLE_WIDE)
    assert_coverage(forecast, observed, HORIZON, A_LITTLE_WIDE)
