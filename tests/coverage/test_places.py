"""Coverage of `municipal_ar2`, `municipal_pooled` and `censal_ratio`."""

import numpy as np
import pytest
from scipy import signal

from tests.support.coverage import FIRST_FORECAST_YEAR, NOMINAL, assert_coverage, history, tidy


def in_parents(places, each):
    """The places with a parent for every `each` of them, and the parents' sums."""
    places = places.assign(parent=(places.place.astype(int) // each).map("P{:04}".format))
    return places, places.groupby(["parent", "year"], as_index=False).population.sum()


def palits_places(places, past, horizon):
    """Natural increase of 0.5% a year, and migration that follows an AR(1): equation 13 of Palit et al."""
    shocks = np.random.default_rng(0).normal(0, 20, (places, 50 + past + horizon))
    migration = signal.lfilter([1], [1, -0.5], shocks)[:, 50:]
    migration[:, 0] += 10_000
    return tidy(signal.lfilter([1], [1, -1.005], migration), "population", past)


def test_municipal_ar2s_intervals_hold_next_year_and_are_too_narrow_later(service):
    """Least squares on twenty years understates how long migration lasts."""
    truth = palits_places(1000, past=20, horizon=10)
    places, parents = in_parents(truth, each=2)
    run = service.fit("municipal_ar2", history(places), horizon=10)
    for table, outcomes, replicate in (("places", truth, "place"), ("parents", parents, "parent")):
        forecast = service.table(run, table=table)
        assert_coverage(forecast, outcomes, 1, NOMINAL, replicate)
        assert_coverage(forecast, outcomes, 10, {80: (72, 76), 95: (88, 92)}, replicate)


def test_municipal_ar2s_sums_allow_for_the_doubt_about_sigma_in_a_short_history(service):
    """Six years leave two degrees of freedom. Normal draws would hold about 81% at the 95% level."""
    places, parents = in_parents(palits_places(1000, past=6, horizon=1), each=1)
    run = service.fit("municipal_ar2", history(places), horizon=1, options={"fallback": False})
    assert_coverage(service.table(run, table="parents"), parents, 1, {80: (80, 82), 95: (95, 96)}, "parent")


@pytest.fixture(scope="module")
def pooled(service):
    """Each place's growth has a part that fades by 5% a year, as the model supposes, and noise."""
    random = np.random.default_rng(0)
    places, past, horizon = 1000, 25, 15
    lasting = signal.lfilter([1], [1, -0.95], random.normal(0, 0.003, (places, 100 + past + horizon)))[:, 100:]
    growth = lasting + random.normal(0, 0.004, lasting.shape)
    truth = tidy(random.lognormal(8, 0.5, (places, 1)) * np.exp(growth.cumsum(axis=1)), "population", past)
    labelled, parents = in_parents(truth, each=4)
    return service.fit("municipal_pooled", history(labelled), horizon=horizon), truth, parents


def test_municipal_pooleds_intervals_hold_over_the_steps_that_it_fits(service, pooled):
    """The quantiles of past errors are themselves estimates, and come partly from shorter histories."""
    run, places, parents = pooled
    expected = {80: (80, 83), 95: (95, 97)}
    for step in (1, 3):
        assert_coverage(service.table(run), places, step, expected)
        assert_coverage(service.table(run, table="parents"), parents, step, expected, "parent")


def test_municipal_pooleds_intervals_go_on_widening_beyond_those_steps(service, pooled):
    """They widen as h to the power 0.8. Where growth lasts as long as here, errors grow faster, and they fall short."""
    run, places, parents = pooled
    expected = {80: (58, 64), 95: (81, 85)}
    assert_coverage(service.table(run), places, 15, expected)
    assert_coverage(service.table(run, table="parents"), parents, 15, expected, "parent")


def test_municipal_pooleds_growth_is_unbiased_far_ahead(service, pooled):
    """Where it forecasts 1% more growth, 1% more follows. The slope's standard error is about 0.05."""
    run, places, _ = pooled
    people = places.pivot(index="place", columns="year", values="population")
    last = people[FIRST_FORECAST_YEAR - 1].to_numpy()
    forecast = service.table(run, year=people.columns[-1]).forecast.to_numpy()
    slope = np.polyfit(np.log(forecast / last), np.log(people.iloc[:, -1] / last), 1)[0]
    assert slope == pytest.approx(1, abs=0.15)


def test_censal_ratios_intervals_hold_between_censuses_and_after_the_last(service):
    """Each place's tax returns per person follow a random walk. Its variance is estimated once for all places."""
    random = np.random.default_rng(0)
    people = random.lognormal(8, 0.5, (1500, 1)) * np.exp(random.normal(0.005, 0.01, (1500, 21)).cumsum(axis=1))
    returns = 0.4 * people * np.exp(random.normal(0, 0.01, people.shape).cumsum(axis=1))
    truth = tidy(people, "population", past=11)
    censuses = truth.population.where(truth.year.isin([FIRST_FORECAST_YEAR - 11, FIRST_FORECAST_YEAR - 1]))
    service.upload("area", truth.groupby("year", as_index=False).population.sum())
    symptoms = truth.assign(population=censuses, tax_returns=returns.ravel())
    estimates = service.table(service.fit("censal_ratio", symptoms, inputs={"control_total": "area"}))
    for years_after_census in (-5, 1, 10):
        assert_coverage(estimates, truth, years_after_census, {80: (79, 81), 95: (94, 96)})
