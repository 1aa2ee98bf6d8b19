"""`headship` and `household_positions` on a run of `municipal_cohort`, against plain multiplication."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import cohortcast
from cohortcast.models.positions import by_place

HORIZON = 3
PER_PERSON = {"alone": 1, "cohabiting": 0.5, "married": 0.5, "lone_parent": 1, "other": 0.2}


def example(name):
    return pd.read_csv(files("cohortcast_examples") / f"{name}.csv", dtype={"place": str, "age": str})


TOWNS = example("town-ages").query("place in ['0101', '0102', '0301', '0302']")
HEADSHIP = example("headship")
POSITIONS = example("positions")


@pytest.fixture(scope="module")
def towns():
    return cohortcast.fit(TOWNS, "municipal_cohort", horizon=HORIZON + 1)


def fit(series, model, population, **fields):
    fields = {"horizon": HORIZON} | fields
    if model == "headship":
        fields["options"] = {"scenario": "constant"} | fields.get("options", {})
    return cohortcast.fit(series, model, inputs={"population": population}, **fields)


@pytest.fixture(scope="module")
def headship(towns):
    return fit(HEADSHIP, "headship", towns)


@pytest.fixture(scope="module")
def positions(towns):
    return fit(POSITIONS, "household_positions", towns)


def messages(run, code):
    return " ".join(warning.message for warning in run.warnings if warning.code == code)


def first_age(labels):
    return labels.str.extract(r"(\d+)")[0].astype(int)


def multiplied(rates, people, column):
    """Put the people in the rates' age groups, and multiply on the keys that both have."""
    labels = rates.age.drop_duplicates()
    groups = pd.cut(first_age(people.age), [*first_age(labels), 200], right=False, labels=list(labels))
    on = [key for key in ("place", "parent", "sex", "age", "year", "path") if key in rates]
    grouped = people.assign(age=groups.astype(object)).groupby(list({"place", "parent", *on}))[column].sum()
    both = grouped.reset_index().merge(rates.drop(columns="name", errors="ignore"), on=on)
    return both.assign(expected=both[f"{column}_x"] * both[f"{column}_y"])


def assert_sums(found, expected, keys, column):
    by = [*keys, "year", *(["path"] if column == "value" else [])]
    sums = expected.groupby(by).expected.sum()
    assert len(found) == len(sums)
    np.testing.assert_allclose(found[column], sums.loc[found.set_index(by).index], rtol=1e-10)


def readers(run, towns, rates_table):
    """Give the forecasts, and then the paths, each with the product of the two runs' own."""
    yield run.forecast, multiplied(run.forecast(rates_table), towns.forecast("population"), "forecast"), "forecast"
    product = multiplied(run.paths(rates_table, paths=3), towns.paths("population", paths=3), "value")
    yield lambda table: run.paths(table, paths=3), product, "value"


def test_national_headship_rates_give_every_place_its_households(headship, towns):
    tables = {"households": ["place", "age"], "total": ["place"], "parents": ["parent"], "all_places": []}
    assert headship.tables.forecast == ["rates", *tables]
    assert list(headship.forecast("total").columns[:3]) == ["place", "name", "parent"]
    assert "each of 4 places" in messages(headship, "other_population")
    for read, expected, column in readers(headship, towns, "rates"):
        for table, keys in tables.items():
            assert_sums(read(table), expected, keys, column)


def test_national_positions_give_every_place_its_persons_and_households(positions, towns):
    for read, persons, column in readers(positions, towns, "shares"):
        assert_sums(read("persons"), persons, ["place", "sex", "position", "age"], column)
        heads = persons.assign(expected=persons.expected * persons.position.map(PER_PERSON)).dropna(subset="expected")
        assert_sums(read("households"), heads, ["place", "position"], column)
        for table, keys in {"total": ["place"], "parents": ["parent"], "all_places": []}.items():
            assert_sums(read(table), heads, keys, column)


def test_couples_are_balanced_over_all_the_places_that_share_the_rates(positions):
    def men_per_woman(rows, column):
        by_sex = rows[rows.position == "married"].groupby("sex")[column].sum()
        return by_sex["male"] / by_sex["female"]

    last = men_per_woman(POSITIONS[POSITIONS.year == 2024], "count")
    assert men_per_woman(positions.forecast("persons", year=2027), "forecast") == pytest.approx(last)


@pytest.mark.parametrize("table", ["total", "parents", "all_places"])
def test_the_bounds_are_those_of_the_joint_paths(headship, table):
    last = headship.forecast(table, year=2027)
    paths = headship.paths(table, paths=1000, year=2027).value.to_numpy().reshape(len(last), -1)
    np.testing.assert_allclose(np.quantile(paths, [0.1, 0.975], axis=1).T, last[["lower_80", "upper_95"]])


def test_another_horizon_and_a_filter_give_the_same_figures(headship, positions):
    for run in (headship, positions):
        again = run.forecast("households", horizon=HORIZON + 1, place="0301").query("year <= 2027")
        pd.testing.assert_frame_equal(again.reset_index(drop=True), run.forecast("households", place="0301"))
        with pytest.raises(cohortcast.Refusal, match="ends before that horizon"):
            run.forecast("total", horizon=HORIZON + 2)


def in_areas(key, codes):
    parts = [
        HEADSHIP.assign(**{key: code}, headship_rate=HEADSHIP.headship_rate / n) for n, code in enumerate(codes, 1)
    ]
    return pd.concat(parts)


@pytest.mark.parametrize(("key", "column"), [("place", "place"), ("place", "parent"), ("parent", "parent")])
def test_each_place_takes_its_own_rates_or_its_parents(towns, key, column):
    series = cohortcast.read(in_areas(key, ["00 unused", *TOWNS[column].unique()]), keys=[key, "age"])
    run = fit(series, "headship", towns)
    expected = multiplied(run.forecast("rates").rename(columns={key: column}), towns.forecast("population"), "forecast")
    assert_sums(run.forecast("households"), expected, ["place", "age"], "forecast")
    assert ("its parent" in messages(run, "other_population")) == (column == "parent")


def test_positions_by_parent_go_to_that_parents_places(towns):
    more_alone = POSITIONS.assign(count=POSITIONS["count"] * np.where(POSITIONS.position == "alone", 2, 1))
    series = pd.concat([POSITIONS.assign(place="North County"), more_alone.assign(place="South County")])
    run = fit(series, "household_positions", towns, horizon=1)
    shares = run.forecast("shares").rename(columns={"place": "parent"})
    expected = multiplied(shares, towns.forecast("population"), "forecast")
    assert_sums(run.forecast("persons"), expected, ["place", "sex", "position", "age"], "forecast")


def test_a_place_with_no_rates_is_named_and_is_in_no_sum(towns):
    run = fit(in_areas("place", ["0101", "0102", "0301"]), "headship", towns)
    assert "(0302)" in messages(run, "left_out")
    assert set(run.forecast("total").place) == {"0101", "0102", "0301"}
    assert set(run.forecast("parents").parent) == {"North County"}
    assert "all_places" not in run.tables.forecast


def test_rates_of_other_areas_are_refused_until_one_is_kept(towns, headship):
    series = in_areas("place", ["East", "West"])
    with pytest.raises(cohortcast.Refusal, match="keep one area"):
        fit(series, "headship", towns)
    kept = fit(series, "headship", towns, where={"place": "East"})
    np.testing.assert_allclose(kept.forecast("total").forecast, headship.forecast("total").forecast)


def test_categories_are_counted_in_each_place(towns, headship):
    series = pd.concat([HEADSHIP.assign(category="head"), HEADSHIP.assign(category="owner", headship_rate=0.25)])
    categories = {"head": {}, "owner": {"share_of": "head", "household": True}}
    owners = fit(series, "headship", towns, options={"categories": categories}).forecast("categories")
    assert set(owners.category) == {"owner"}
    np.testing.assert_allclose(owners.forecast, headship.forecast("total").forecast / 4)


def test_rates_that_end_earlier_take_the_people_that_the_run_observed(towns):
    run = fit(HEADSHIP, "headship", towns, to_year=2022)
    people = pd.concat([TOWNS.rename(columns={"population": "forecast"}), towns.forecast("population")])
    expected = multiplied(run.forecast("rates"), people.reset_index(drop=True), "forecast")
    assert_sums(run.forecast("total"), expected, ["place"], "forecast")
    drawn = multiplied(run.paths("rates", paths=2), towns.paths("population", paths=2), "value")
    assert_sums(run.paths("total", paths=2, year=2025), drawn, ["place"], "value")


def test_a_place_founded_after_the_rates_end_is_named_and_left_out():
    founded = example("town-ages").query("place in ['0101', '0304']")
    run = fit(HEADSHIP, "headship", cohortcast.fit(founded, "municipal_cohort", horizon=1), to_year=2021)
    assert "Town L (0304)" in messages(run, "left_out")
    assert set(run.forecast("total").place) == {"0101"}


def test_a_series_by_place_is_still_summed(towns, headship):
    frame = towns.forecast("population")[["place", "sex", "age", "year", "forecast"]]
    run = fit(HEADSHIP, "headship", frame.rename(columns={"forecast": "population"}))
    assert "summed over place" in messages(run, "input_aligned")
    np.testing.assert_allclose(run.forecast("total").forecast, headship.forecast("all_places").forecast)


def test_positions_at_older_ages_than_the_run_has_are_summed_to_its_top_group(towns, positions):
    oldest = POSITIONS[POSITIONS.age == "85+"].assign(count=lambda rows: rows["count"] / 2)
    finer = pd.concat([POSITIONS[POSITIONS.age != "85+"], oldest.assign(age="85-89"), oldest.assign(age="90+")])
    run = fit(finer, "household_positions", towns)
    assert "85+" in messages(run, "ages_summed")
    np.testing.assert_allclose(run.forecast("total").forecast, positions.forecast("total").forecast)


def test_very_many_places_get_persons_by_position_alone(towns, positions, monkeypatch):
    monkeypatch.setattr(by_place, "MOST_PERSONS_KEYS", 100)
    run = fit(POSITIONS, "household_positions", towns)
    assert "summed over sex and age" in messages(run, "keys_summed")
    by_age = positions.forecast("persons").rename(columns={"forecast": "expected"})
    assert_sums(run.forecast("persons"), by_age, ["place", "position"], "forecast")


def test_a_backtest_scores_all_places_only_against_their_own_households(towns):
    counted = multiplied(HEADSHIP.assign(population=HEADSHIP.headship_rate), TOWNS.reset_index(drop=True), "population")
    counted = counted.rename(columns={"expected": "households", "population_x": "population"})
    own = counted.groupby(["age", "year"], as_index=False)[["households", "population"]].sum()
    candidate = {"model": "headship", "options": {"scenario": "constant"}}
    fields = {"origins": 2021, "horizon": 3, "table": "all_places", "inputs": {"population": towns}}
    cells = cohortcast.backtest(own, candidate, **fields).cells()
    np.testing.assert_allclose(cells.actual, own.groupby("year").households.sum().loc[2022:])
    np.testing.assert_allclose(cells.forecast, cells.actual, rtol=0.03)

    national = own.assign(households=own.households * 50, population=own.population * 50)
    with pytest.raises(cohortcast.Refusal, match="nothing to score all_places against"):
        cohortcast.backtest(national, candidate, **fields)


def test_charts_show_all_places_or_the_one_that_is_asked_for(headship, positions):
    for run in (headship, positions):
        assert "Households in all places" in run.chart().svg()
        assert "Town A" in run.chart(place="0101").svg()
