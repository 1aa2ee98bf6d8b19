"""The intervals of `municipal_pooled` where growth does not fade."""

import numpy as np
import pandas as pd
import pytest

import cohortcast

YEARS = np.arange(2000, 2031)
ORIGIN = 2020


def steady_places(count, slowest, fastest, noise):
    random = np.random.default_rng(0)
    growth = random.uniform(slowest, fastest, (count, 1)) + random.normal(0, noise, (count, len(YEARS)))
    people = random.lognormal(9, 0.5, (count, 1)) * np.exp(growth.cumsum(axis=1))
    index = pd.MultiIndex.from_product([[f"{place:03}" for place in range(count)], YEARS], names=["place", "year"])
    return pd.DataFrame({"population": people.ravel()}, index).reset_index()


def fit(truth, **options):
    return cohortcast.fit(truth[truth.year <= ORIGIN], "municipal_pooled", horizon=10, options=options)


def share_held(run, truth):
    last = run.forecast(year=2030)
    actual = truth[truth.year == 2030].population.to_numpy()
    return np.mean((last.lower_80 <= actual) & (actual <= last.upper_80))


@pytest.mark.parametrize(
    ("count", "slowest", "fastest", "noise"),
    [(100, 0.02, 0.02, 0.0005), (1000, 0.01, 0.03, 0.002), (5, 0.03, 0.03, 0.001), (100, -0.02, -0.02, 0.001)],
)
def test_the_ten_year_interval_holds_steady_growth_and_decline(count, slowest, fastest, noise):
    truth = steady_places(count, slowest, fastest, noise)
    run = fit(truth)
    assert run.options["intervals"] == "lasting"
    assert share_held(run, truth) >= 0.8 - 2 * 0.013  # two standard errors of a share among 1,000
    assert share_held(fit(truth, intervals="full"), truth) < 0.3
    total = run.forecast("total", year=2030).iloc[0]
    assert total.lower_80 < truth[truth.year == 2030].population.sum() < total.upper_80


def test_the_forecast_and_the_first_three_steps_are_those_of_full_intervals():
    truth = steady_places(30, -0.01, 0.03, 0.004)
    lasting = fit(truth)
    full = fit(truth, intervals="full")
    for table in ("places", "total"):
        early = {"table": table, "year": [2021, 2022, 2023]}
        pd.testing.assert_frame_equal(lasting.forecast(**early), full.forecast(**early), check_exact=True)
        assert lasting.forecast(table).forecast.equals(full.forecast(table).forecast)


def test_the_paths_agree_with_the_wider_bounds():
    run = fit(steady_places(20, -0.02, 0.03, 0.002))
    paths = run.paths(paths=1000, year=2030).merge(run.forecast(year=2030), on="place")
    for level, tolerance in ((80, 0.04), (95, 0.025)):  # three standard errors of 1,000 draws
        inside = paths.value.between(paths[f"lower_{level}"], paths[f"upper_{level}"]).groupby(paths.place).mean()
        np.testing.assert_allclose(inside, level / 100, atol=tolerance)
