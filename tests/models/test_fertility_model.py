"""The model `fertility`, on small simulated data."""

import numpy as np
import pandas as pd
import pytest

import cohortcast
from cohortcast.models.fertility.trend.damped_trend import DampedTrend
from tests.support.ages import by_age, fertility, grouped, matrix

AGES = np.arange(15, 50)
YEARS = np.arange(1990, 2020)


def schedule(tfr=2.0, mean_age=29.0):
    """A bell curve for each year, with no noise."""
    shares = np.exp(-0.5 * ((AGES[:, None] + 0.5 - np.broadcast_to(mean_age, len(YEARS))) / 5.5) ** 2)
    return tfr * shares / shares.sum(axis=0)


def fit(rows, horizon=5, **options):
    return cohortcast.fit(rows, "fertility", horizon=horizon, options=options)


def tfr_of(run, **arguments):
    return run.forecast(table="tfr", **arguments)


def codes(run):
    return {warning.code for warning in run.warnings}


def test_the_filter_gives_the_conditional_mean_and_its_error():
    """The levels are jointly normal, so the last can be found from the observed changes in one solve."""
    damping, shock, noise, count = 0.6, 0.03, 0.05**2, 12
    observed = np.random.default_rng(0).normal(0, 0.1, count)
    is_used = np.arange(count) != 7
    trend = DampedTrend(carry=np.array([[damping]]), slope_shocks=np.array([[shock]]), level_shocks=np.zeros((1, 0)))
    filtered = trend.filter(
        observed[None], np.full((1, count), noise), is_used=is_used, is_new_level=np.zeros(count, bool), step=1
    )

    years = np.arange(count)
    slopes = shock**2 / (1 - damping**2) * damping ** abs(years[:, None] - years)
    summing = np.tril(np.ones((count, count)))
    levels = 1e5 + summing @ slopes @ summing.T
    with_last = levels[-1, is_used]
    weights = np.linalg.solve(levels[np.ix_(is_used, is_used)] + noise * np.eye(count - 1), with_last)
    assert filtered.level.item() == pytest.approx(weights @ observed[is_used], rel=1e-4)
    assert filtered.level_se.item() == pytest.approx(np.sqrt(levels[-1, -1] - weights @ with_last), rel=1e-4)


@pytest.mark.parametrize("last_tfr", [0.9, 3.0])
def test_the_last_change_of_the_tfr_halves_each_year_and_no_level_draws_it(last_tfr):
    run = fit(by_age(AGES, YEARS, rate=schedule(last_tfr * np.exp(-0.02 * (YEARS - 2019)))))
    ahead = np.arange(1, 51)
    tfr = tfr_of(run, horizon=50)
    np.testing.assert_allclose(tfr.forecast, last_tfr * np.exp(-0.02 * (1 - 0.5**ahead)), rtol=1e-4)
    assert (tfr.upper_95 / tfr.forecast).max() < 2.2


def test_postponement_goes_on_and_dies_away():
    run = fit(by_age(AGES, YEARS, rate=schedule(mean_age=29 + 0.1 * (YEARS - 2019))), horizon=40)
    rises = np.diff(run.forecast(table="mean_age").forecast)
    assert 0.06 < rises[0] < 0.1
    assert 0 < rises[-1] < 0.015


def test_a_pulse_is_found_stored_and_fades():
    run = fit(by_age(AGES, YEARS, rate=schedule(np.where(YEARS == 2019, 1.5, 2.0))))
    assert run.options["interventions"] == [{"year": 2019, "kind": "pulse"}]
    assert {"interventions_applied", "shock_fades"} <= codes(run)
    tfr = tfr_of(run)
    np.testing.assert_allclose(tfr.forecast, 2 * 0.75 ** (0.5 ** np.arange(1, 6)), rtol=1e-4)
    assert tfr.lower_95.iloc[-1] < 1.5


@pytest.mark.parametrize(("kind", "year", "expected"), [("pulse", 2018, 2.0), ("step", 2019, 1.5)])
def test_an_unusual_year_is_no_slope(kind, year, expected):
    rows = by_age(AGES, YEARS, rate=schedule(np.where(year == YEARS, 1.5, 2.0)))
    named = fit(rows, interventions=[{"year": year, "kind": kind}])
    np.testing.assert_allclose(tfr_of(named).forecast, expected, rtol=1e-4)
    assert abs(tfr_of(fit(rows, interventions=[])).forecast.iloc[-1] - expected) > 0.3


def test_the_tfr_and_the_rates_reach_a_target():
    run = fit(fertility(), targets=[{"year": 2023, "value": 1.2}])
    np.testing.assert_allclose(tfr_of(run).forecast[3:], 1.2)
    np.testing.assert_allclose(matrix(run.forecast()).sum(axis=0)[3:], 1.2)


def test_classic_intervals_are_narrower_and_there_is_no_preset():
    rows = fertility()
    assert (tfr_of(fit(rows, intervals="classic")).upper_95 < tfr_of(fit(rows)).upper_95).all()
    with pytest.raises(cohortcast.Refusal, match="preset"):
        fit(rows, preset="paper")


def town(women=300, seed=0):
    births = np.random.default_rng(seed).poisson(schedule() * women)
    return by_age(AGES, YEARS, births=births.astype(float), exposure=women)


def test_a_towns_noise_is_not_taken_for_a_trend():
    rows = pd.concat(town(women=60, seed=seed).assign(place=f"town {seed}") for seed in range(8))
    run = fit(rows, horizon=1, interventions=[])
    last = rows.query("year == 2019").births.to_numpy().reshape(8, -1) / 60
    true = schedule()[:, -1]
    far = run.forecast(horizon=15, year=2034).forecast.to_numpy().reshape(8, -1)
    assert abs(far - true).mean() < 0.4 * abs(last - true).mean()
    assert "leave out chance" not in " ".join(warning.message for warning in run.warnings)


def test_rates_without_exposure_show_how_many_women_they_rest_on():
    rows = town(women=2000).eval("rate = births / exposure")[["age", "year", "rate"]]
    assert fit(rows).parameters("by_age").women.median() == pytest.approx(2000, rel=0.25)


def test_a_thin_age_has_an_interval_and_one_without_births_is_held():
    rates = schedule()
    rates[-2, ::2] = 0
    rates[-1] = 0
    forecast = fit(by_age(AGES, YEARS, rate=rates)).forecast(year=2024).set_index("age")
    assert forecast.model_used[["48", "49"]].tolist() == ["fertility", "constant"]
    assert forecast.lower_95["48"] < rates[-2].mean() < forecast.upper_95["48"]


@pytest.mark.parametrize(
    ("rows", "step"),
    [
        (grouped(fertility(), "rate"), 1),
        (grouped(fertility(), "rate").query("year % 5 == 4"), 5),
        (fertility().query("year not in (2005, 2018)"), 1),
        (fertility().query("year >= 2015"), 1),
    ],
    ids=["groups", "five-year steps", "gaps", "five years"],
)
def test_any_layout_gives_about_the_forecast_of_the_whole(rows, step):
    expected = tfr_of(fit(fertility()), year=2024).iloc[0]
    tfr = tfr_of(fit(rows, horizon=5 // step), year=2024).iloc[0]
    for column in ("forecast", "lower_80", "upper_80"):
        assert tfr[column] == pytest.approx(expected[column], rel=0.04)


@pytest.mark.parametrize("rows", [fertility(), town()], ids=["nation", "town"])
def test_the_joint_paths_of_the_rates_sum_to_the_bounds_of_the_tfr(rows):
    run = fit(rows)
    drawn = run.paths(paths=1000, year=[2020, 2024]).groupby(["year", "path"]).value.sum().groupby("year")
    tfr = tfr_of(run, year=[2020, 2024])
    width = (tfr.upper_80 - tfr.lower_80).to_numpy()
    assert (abs(drawn.quantile(0.1).to_numpy() - tfr.lower_80) < 0.06 * width).all()
    assert (abs(drawn.quantile(0.9).to_numpy() - tfr.upper_80) < 0.06 * width).all()


def test_a_projection_takes_its_births_from_the_run():
    ages = np.arange(91)
    sexes = ("female", "male")
    people = pd.concat(by_age(ages, [2019, 2020], population=1000.0).assign(sex=sex) for sex in sexes)
    deaths = pd.concat(by_age(ages, [2019], mx=0.0001 * np.exp(0.08 * ages)[:, None]).assign(sex=sex) for sex in sexes)
    rates = fit(fertility())
    projection = cohortcast.fit(
        people,
        "cohort_component",
        horizon=1,
        inputs={"mortality": deaths, "fertility": rates},
        options={"migration": "zero"},
    )
    births = projection.forecast(table="components", component="births").iloc[0]
    tfr = tfr_of(rates).iloc[0]
    for column in ("forecast", "lower_80", "upper_80"):
        assert births[column] == pytest.approx(1000 * tfr[column], rel=0.01)


def test_a_backtest_picks_it_for_fertility_and_not_for_proportions():
    def first_candidate(series):
        return cohortcast.backtest(series, origins=[2017], horizon=1).cells("fits").candidate[0]

    assert first_candidate(fertility()) == "fertility"
    assert first_candidate(cohortcast.read(fertility(), quantity="rate:proportion")) == "pca_var"
