"""Coverage of `cohort_component`, where the rates are known and migration is estimated."""

import numpy as np
import pandas as pd
import pytest

from tests.support.ages import by_age
from tests.support.coverage import A_LITTLE_WIDE, FIRST_FORECAST_YEAR, NOMINAL, assert_coverage, history, tidy

pytestmark = pytest.mark.slow

PLACES, PAST, HORIZON = 40, 9, 20
AGES = np.arange(61)
FERTILITY = np.where((AGES >= 28) & (AGES <= 32), 0.41, 0.0)
GIRLS = 1 / 2.05
OLDEST_SURVIVE = 0.75  # T(60) / T(59), where nobody dies before 60 and the death rate is a third from then on


def women():
    """(place, age, year). Each year's net migrants at each age are independent draws around a fixed mean."""
    random = np.random.default_rng(0)
    years = [np.full((PLACES, len(AGES)), 10_000.0)]
    for _ in range(PAST + HORIZON - 1):
        before = years[-1]
        after = random.normal(20, 50, before.shape)
        after[:, 1:-1] += before[:, :-2]
        after[:, -1] += OLDEST_SURVIVE * before[:, -2:].sum(axis=1)
        after[:, 0] += GIRLS * (before + after) @ FERTILITY / 2
        years.append(after)
    return np.stack(years, axis=2)


@pytest.fixture(scope="module")
def projected(service):
    people = women()
    years = range(FIRST_FORECAST_YEAR - PAST, FIRST_FORECAST_YEAR)
    mortality = by_age(AGES, years, rate=(AGES == 60)[:, None] / 3).assign(sex="female")
    service.upload("known-mortality", mortality, open_age=60)
    service.upload("known-fertility", by_age(AGES[15:50], years, rate=FERTILITY[15:50, None]))
    inputs = {"mortality": "known-mortality", "fertility": "known-fertility"}
    table = tidy(people, "population", PAST, AGES)
    service.upload("women", history(table).assign(sex="female"), open_age=60)
    runs = {}
    for place in table.place.unique():
        fields = {"where": {"place": [place]}, "inputs": inputs, "options": {"paths": 200}}
        runs[place] = service.run("cohort_component", "women", horizon=HORIZON, **fields)
    return runs, people


def gathered(service, runs, table):
    years = [FIRST_FORECAST_YEAR, FIRST_FORECAST_YEAR + HORIZON - 1]
    return pd.concat(service.table(run, table=table, year=years).assign(place=place) for place, run in runs.items())


def test_cohorts_are_covered_though_mean_migration_is_only_an_estimate(service, projected):
    """Twenty years after eight steps of history, the error in the mean is most of the variance.

    The persistence is estimated too, and is never below 0, its true value. That widens the intervals a little.
    """
    runs, people = projected
    forecast = gathered(service, runs, "population")
    forecast["age"] = forecast.age.str.rstrip("+")
    outcomes = tidy(people, "population", PAST, AGES)
    assert_coverage(forecast, outcomes, 1, NOMINAL)
    assert_coverage(forecast, outcomes, HORIZON, A_LITTLE_WIDE)


def test_the_total_is_covered(service, projected):
    runs, people = projected
    forecast = gathered(service, runs, "total")
    outcomes = tidy(people.sum(axis=1), "population", PAST)
    assert_coverage(forecast, outcomes, 1, NOMINAL)
    assert_coverage(forecast, outcomes, HORIZON, A_LITTLE_WIDE)
