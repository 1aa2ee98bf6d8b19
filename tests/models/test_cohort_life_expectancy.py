"""Cohort life expectancy, the forecast kt, and deaths by age."""

import numpy as np
import pandas as pd
import pytest

import cohortcast
from cohortcast.stats.diagonal_errors import Diagonals, variance_along_diagonals
from cohortcast.stats.fan import Fan, Source, Stream

ABRIDGED = [0, 1, *range(5, 90, 5)]


def force(age, year, decline):
    """Gompertz and Makeham's law, falling steadily. The year 2020 begins at 2020.0."""
    return (0.0003 + 0.00002 * np.exp(0.1 * age)) * np.exp(-decline * (year - 2020))


def mortality(starts, years, decline, noise=0.0):
    """Each group's rate is that of the stationary population under the year's force."""
    fine = np.arange(0.025, 130, 0.05)
    group = np.searchsorted(starts, fine, side="right") - 1
    ends = [*starts[1:], None]
    labels = [
        f"{a}+" if b is None else str(a) if b == a + 1 else f"{a}-{b - 1}" for a, b in zip(starts, ends, strict=True)
    ]
    random = np.random.default_rng(1)
    level = np.cumsum(random.normal(0, noise, len(years)))
    frames = []
    for year, shift in zip(years, level, strict=True):
        hazard = force(fine, year + 0.5, decline) * np.exp(shift)
        alive = np.exp(-0.05 * (np.cumsum(hazard) - hazard / 2))
        rate = np.bincount(group, alive * hazard) / np.bincount(group, alive)
        frames.append(pd.DataFrame({"age": labels, "year": year, "rate": rate * random.lognormal(0, noise, len(rate))}))
    return pd.concat(frames)


def true_cohort_expectancy(age, year, decline):
    ahead = np.arange(0.005, 140 - age, 0.01)
    hazard = force(age + ahead, year + ahead, decline)
    return 0.01 * np.exp(-0.01 * (np.cumsum(hazard) - hazard / 2)).sum()


@pytest.mark.parametrize(
    ("starts", "step", "tolerance"),
    [(list(range(101)), 1, 0.15), (list(range(101)), 5, 0.15), ([*ABRIDGED, 90, 95, 100], 1, 0.15)],
)
def test_it_is_the_integral_of_the_cohorts_own_survival(starts, step, tolerance):
    data = mortality(starts, range(1980, 2021, step), decline=0.01)
    run = cohortcast.fit(data, "lee_carter", horizon=2, options={"ages": [0, 100]})
    year = 2020 + step
    ours = run.forecast("cohort_life_expectancy", year=year).forecast.to_numpy()
    period = run.forecast("life_expectancy", year=year).forecast.to_numpy()
    for age in (40, 65, 80):
        assert ours[starts.index(age)] == pytest.approx(true_cohort_expectancy(age, year, 0.01), abs=tolerance)
    assert ours[0] > period[0] + 5


@pytest.mark.parametrize("starts", [list(range(101)), ABRIDGED])
def test_under_rates_that_never_change_it_is_the_periods(starts):
    run = cohortcast.fit(mortality(starts, range(2000, 2021), decline=0), "brass", horizon=3)
    np.testing.assert_allclose(
        run.forecast("cohort_life_expectancy").forecast, run.forecast("life_expectancy").forecast
    )


@pytest.mark.parametrize(
    ("step", "options"), [(1, {}), (5, {}), (1, {"interventions": [{"year": 2020, "kind": "pulse"}]})]
)
def test_its_bounds_agree_with_drawn_paths(step, options):
    run = cohortcast.fit(
        mortality(ABRIDGED, range(1960, 2021, step), 0.012, 0.02), "lee_carter", horizon=4, options=options
    )
    wanted = {"year": 2020 + 4 * step, "age": ["0", "65-69", "85+"]}
    bounds = run.forecast("cohort_life_expectancy", **wanted)
    drawn = run.paths("cohort_life_expectancy", paths=1000, **wanted).groupby("age").value
    width = bounds.upper_80 - bounds.lower_80
    assert (np.abs(drawn.quantile(0.1).to_numpy() - bounds.lower_80) < 0.07 * width).all()
    assert (np.abs(drawn.quantile(0.9).to_numpy() - bounds.upper_80) < 0.07 * width).all()


def test_a_bound_beyond_any_human_life_is_flagged():
    run = cohortcast.fit(mortality(ABRIDGED, range(1960, 2021), 0.02, 0.02), "lee_carter", horizon=1, levels=50)
    flags = run.forecast("cohort_life_expectancy").set_index("age")["flags"]
    assert (flags["0"], flags["65-69"]) == ("beyond_lifespan", "")


def test_the_variance_along_diagonals_is_that_of_draws_for_every_kind_of_source():
    random = np.random.default_rng(0)
    cells, steps = 4, 12
    sources = [
        Source.recurring(random.normal(size=(cells, 2)), persistence=0.7),
        Source.lasting(random.normal(size=(cells, 3)), growth=np.arange(1.0, steps + 1) / 6),
        Source(
            random.normal(size=(cells, 2)),
            np.ones((1, 1)),
            np.array([[0.9, 0.5], [0.0, 0.6]]),
            np.array([[0.2], [1.0]]),
        ),
    ]
    diagonals = Diagonals(
        weight=random.uniform(0.5, 1.5, (cells, steps - 2)),
        carried=random.uniform(0.5, 1, (cells, steps - 2)),
        jumps=np.array([1, 0, 3, 0]),
    )
    for source in sources:
        fan = Fan(np.zeros((cells, steps)), [source], np.inf).after(2)
        errors = np.stack(list(fan.paths(0, 0, Stream.mortality, 100_000)), axis=1)
        total, carried, step = 0.0, 1.0, 1
        for cell in range(cells):
            total = total + carried * diagonals.weight[cell, step] * errors[cell, step]
            carried *= diagonals.carried[cell, step]
            step += diagonals.jumps[cell]
        assert variance_along_diagonals(fan, diagonals, 3)[0, 1] == pytest.approx(total.var(), rel=0.03)


def test_the_forecast_kt_gives_the_forecast_rates_also_after_a_last_pulse():
    data = mortality(ABRIDGED, range(1980, 2021), 0.012, 0.02)
    options = {"preset": "paper", "adjust": "none", "interventions": [{"year": 2020, "kind": "pulse"}]}
    run = cohortcast.fit(data, "lee_carter", horizon=40, options=options)
    by_age = run.parameters("by_age")
    kt = run.forecast("kt", year=2060).forecast.item()
    np.testing.assert_allclose(np.log(run.forecast(year=2060).forecast), by_age.ax + by_age.bx * kt)


def test_the_cohort_familys_indexes_give_its_rates_path_by_path():
    rates = mortality(list(range(101)), range(1995, 2021), 0.012, 0.02)
    counts = rates.assign(exposure=1e5, deaths=1e5 * rates.rate).drop(columns="rate")
    options = {"structure": "cbd", "preset": "paper", "older_ages": "drop"}
    run = cohortcast.fit(counts, "age_period_cohort", horizon=5, options=options)
    responses = run.parameters("by_age")[["b1", "b2"]].to_numpy()
    indexes = run.paths("kt", paths=3, year=2025).value.to_numpy().reshape(2, 3)
    drawn = run.paths(paths=3, year=2025).value.to_numpy().reshape(-1, 3)
    np.testing.assert_allclose(np.log(drawn), responses @ indexes)


@pytest.mark.parametrize("width", [1, 5])
def test_a_stationary_populations_deaths_by_age_are_its_life_tables(width):
    starts = list(range(0, 91, width))
    rates = mortality(starts, range(2010, 2021), decline=0).assign(sex="female")
    life = cohortcast.fit(rates, "brass", horizon=1, options={"ages": [0, 90]}).forecast("life_table")
    people = pd.DataFrame({"age": life.age, "year": 2021, "population": 1000 * life.Lx})
    is_fertile = (np.array(starts) >= 15) & (np.array(starts) < 50)
    fertility = pd.DataFrame({"age": life.age[is_fertile], "year": 2020, "rate": 0.06})
    run = cohortcast.fit(
        people.assign(sex="female"),
        "cohort_component",
        horizon=1,
        options={"migration": "zero"},
        inputs={"mortality": rates, "fertility": fertility},
    )
    deaths = run.forecast("deaths").forecast
    assert deaths.sum() == pytest.approx(run.forecast("components", component="deaths").forecast.item())
    # The first group depends on the births, which do not quite replace the population.
    np.testing.assert_allclose(deaths[1:], 1000 * width * life.dx[1:], rtol=1e-3)
