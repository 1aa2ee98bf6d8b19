"""Age groups that differ between years or inputs, unknown ages, and withheld counts."""

import re

import numpy as np
import pandas as pd
import pytest

import cohortcast
from cohortcast.core.cube import Cube
from cohortcast.core.data import Data
from cohortcast.core.errors import Invalid
from cohortcast.core.tidy import Table
from cohortcast.files.additions import merge
from tests.support.ages import ABRIDGED, by_age, death_rates, fertility, mortality

STARTS = np.array([0, 1, *range(5, 90, 5)])
YEARS = range(1995, 2020)


def summed(table, label_of):
    """Sum a table of single ages into the groups that `label_of` names."""
    return table.assign(age=table.age.astype(int).map(label_of)).groupby(["age", "year"], as_index=False).sum()


def open_at(top):
    return lambda age: f"{top}+" if age >= top else str(age)


def abridged(age):
    return ABRIDGED[np.searchsorted(STARTS, age, side="right") - 1]


def abridged_in_plain_numbers(age):
    return abridged(age).split("-")[0].removesuffix("+")


def changing(table, before, after, year=2005):
    return pd.concat([summed(table[table.year < year], before), summed(table[table.year >= year], after)])


def warnings_of(run):
    return {warning.code: warning.message for warning in run.warnings}


def assert_same_rates(run, reference):
    columns = ["age", "year", "forecast", "upper_95"]
    pd.testing.assert_frame_equal(run.forecast()[columns], reference.forecast()[columns], rtol=1e-9)


def fit(table, model="lee_carter", **request):
    return cohortcast.fit(table, model, horizon=2, levels=[95], **request)


@pytest.fixture(scope="module")
def deaths():
    return mortality(range(101))


@pytest.fixture(scope="module")
def births():
    table = fertility()
    return table.assign(births=(table.rate * 20_000).round(), exposure=20_000.0).drop(columns="rate")


@pytest.mark.parametrize(
    ("before", "after", "shared"),
    [
        (open_at(90), open_at(100), open_at(90)),
        (open_at(100), abridged, abridged),
        (abridged_in_plain_numbers, str, abridged),
    ],
)
def test_layouts_that_change_give_the_forecast_of_the_shared_one(deaths, before, after, shared):
    run = fit(changing(deaths, before, after))
    assert_same_rates(run, fit(summed(deaths, shared)))
    assert "from 2005" in warnings_of(run)["ages_summed"]


def test_a_sum_with_a_missing_part_is_missing(deaths):
    table = changing(deaths, abridged, open_at(100))
    table.loc[(table.age == "42") & (table.year == 2010), "deaths"] = np.nan
    assert "1 cell: age 40-44 in 2010" in warnings_of(fit(table))["missing_cells"]


@pytest.mark.parametrize("as_input", [True, False])
def test_deaths_are_summed_to_the_groups_of_their_exposure(deaths, as_input):
    events = summed(deaths, open_at(100)).drop(columns="exposure")
    exposure = summed(deaths, open_at(90)).drop(columns="deaths")
    if as_input:
        run = fit(events, inputs={"exposure": exposure})
    else:
        run = fit(events.merge(exposure, how="outer"))
    assert_same_rates(run, fit(summed(deaths, open_at(90))))
    assert "90+" in warnings_of(run)["ages_summed"]


def test_births_are_summed_to_the_groups_of_the_women(births):
    births.loc[births.age.astype(int) > 45, "births"] = 0
    women = summed(births, abridged).drop(columns="births")
    run = fit(births[births.age.astype(int) <= 45].drop(columns="exposure"), "pca_var", inputs={"exposure": women})
    assert_same_rates(run, fit(summed(births, abridged), "pca_var"))


def test_rates_are_weighted_by_their_exposure_or_refused_with_a_year_that_works(deaths):
    table = changing(deaths, open_at(90), open_at(100))
    rates = table.assign(rate=table.deaths / table.exposure).drop(columns="deaths")
    assert_same_rates(fit(rates), fit(table))

    with pytest.raises(Invalid) as refusal:
        fit(rates.drop(columns="exposure"))
    year = int(re.search(r'"from_year": (\d+)', refusal.value.detail)[1])
    assert year == 2005
    assert fit(rates.drop(columns="exposure"), from_year=year).forecast().age.iloc[-1] == "100+"


def test_a_backtest_scores_across_a_change_of_layout(deaths):
    def scores(table):
        return cohortcast.backtest(table, ["lee_carter"], origins=[2012], horizon=5).scores()

    changed = scores(changing(deaths, abridged, open_at(100), year=2014))
    pd.testing.assert_frame_equal(changed, scores(summed(deaths, abridged)))


def test_deaths_of_unknown_age_are_spread_pro_rata(deaths):
    whole = summed(deaths, abridged)
    unknown = (whole.groupby("year").deaths.sum() * 0.05).reset_index().assign(age="Not stated")
    run = fit(pd.concat([whole.assign(deaths=whole.deaths * 0.95), unknown]))
    assert_same_rates(run, fit(whole))
    assert "5.0% of deaths" in warnings_of(run)["unknown_ages_spread"]


def stored_unread():
    """Make a series as release 1.0.0 stored it, in which the open group of 2020 starts at 70."""
    ages = ["0-69", "70-79", "UNK", "Y_OPEN"]
    columns = {"age": np.repeat(ages, 2), "year": [2020, 2021] * 4, "deaths": [10.0, 10, np.nan, 20, 6, 0, 50, 40]}
    return Table.of(columns, ["age"])


def test_a_series_that_was_stored_with_unread_ages_is_laid_out():
    cube = Cube.of(Data(stored_unread(), "deaths"))
    assert cube.groups.labels.tolist() == ["0-69", "70+"]
    np.testing.assert_allclose(cube.values("deaths")[0], [[11, 10], [55, 60]])


def test_rows_added_to_such_a_series_take_its_spellings():
    added = Table.of({"age": ["80+", "unknown"], "year": [2021, 2021], "deaths": [41.0, 1.0]}, ["age"])
    merged = merge(stored_unread(), added)
    assert (merged.rows_added, merged.rows_corrected) == (0, 2)


def small_town(seed, exposure=15_000):
    """Give true rates, and deaths drawn from them. Some 7 to 10 are expected at the ages from 1 to 14."""
    rates = death_rates(STARTS + 2, len(YEARS), pace=0.01)
    drawn = np.random.default_rng(seed).poisson(rates * exposure)
    return by_age(ABRIDGED, YEARS, deaths=drawn.astype(float), exposure=exposure)


def withheld(table, mark):
    return table.assign(deaths=table.deaths.where(table.deaths >= 10, mark)).to_csv(index=False).encode()


@pytest.mark.parametrize("mark", ["<10", "Suppressed", ""])
def test_withheld_counts_leave_the_rates_unbiased(mark):
    ratios = []
    for seed in range(4):
        whole = small_town(seed)
        run = fit(withheld(whole, mark))
        assert any("expected value" in warning.message for warning in run.warnings)
        young = run.parameters("by_age").age.isin(["1-4", "5-9", "10-14"])
        ratios.append(np.exp(run.parameters("by_age").ax - fit(whole).parameters("by_age").ax)[young])
    assert np.mean(ratios) == pytest.approx(1, abs=0.06)


def test_a_large_count_that_is_missing_is_not_taken_for_a_small_one():
    table = small_town(0)
    table.loc[(table.age == "70-74") & (table.year == 2003), "deaths"] = np.nan
    table.loc[table.year == 2008, "deaths"] = np.nan
    marked = table.assign(deaths=table.deaths.mask(table.deaths < 10, "<10")).to_csv(index=False).encode()
    assert f"({1 + len(ABRIDGED)} cells" in warnings_of(fit(marked))["missing_cells"]


def test_counts_that_are_missing_at_random_are_not_taken_as_withheld():
    for seed in range(6):
        table = small_town(seed, exposure=25_000)
        table.loc[np.random.default_rng(seed).random(len(table)) < 0.05, "deaths"] = np.nan
        assert "expected value" not in " ".join(warnings_of(fit(table)).values())


def test_an_age_that_never_shows_a_count_is_named_as_rough():
    run = fit(withheld(small_town(0, exposure=4_000), "<10"))
    assert any("standard curve" in warning.message and "10-14" in warning.message for warning in run.warnings)


def test_a_backtest_scores_the_groups_that_outlast_a_change(deaths):
    table = changing(deaths, open_at(100), open_at(90), year=2014)
    cells = cohortcast.backtest(table, ["lee_carter"], origins=[2012], horizon=5).cells()
    assert set(cells.age) == set(map(str, range(90)))


def test_a_projection_takes_mortality_whose_groups_change(deaths, births):
    people = summed(deaths, open_at(90)).rename(columns={"exposure": "population"}).drop(columns="deaths")

    def project(table):
        return fit(people[people.year == 2019], "cohort_component", inputs={"mortality": table, "fertility": births})

    run = project(changing(deaths, open_at(90), open_at(100)))
    assert_same_rates(run, project(summed(deaths, open_at(90))))
    assert "ages_summed" in warnings_of(run)
