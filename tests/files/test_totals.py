"""Totals that only arithmetic gives away, and places that merely look like totals."""

import numpy as np
import pandas as pd
import pytest

import cohortcast

YEARS = range(2018, 2024)


def towns(count, seed=0, typical=30_000, years=YEARS):
    """Make a row of figures for each town, under a name that says nothing of its place in any order."""
    random = np.random.default_rng(seed)
    growth = np.exp(random.normal(0, 0.02, (count, len(years))).cumsum(axis=1))
    figures = np.rint(typical * random.lognormal(0, 1, (count, 1)) * growth)
    names = [f"Town {number:04}x" for number in random.permutation(count)]
    return pd.DataFrame(figures, index=names, columns=list(years))


def sums(parts, **members):
    return pd.DataFrame({name: parts.iloc[rows].sum() for name, rows in members.items()}).T


def read(*blocks, key="place", shuffled=False, **parameters):
    wide = pd.concat(blocks)
    if shuffled:
        wide = wide.sample(frac=1, random_state=1)
    long = wide.rename_axis(key).reset_index().melt(key, var_name="year", value_name="population")
    return cohortcast.read(long.to_csv(index=False).encode(), **parameters)


def totals(frame):
    return {value for values in frame.attrs["totals"].values() for value in values}


def doubts(frame):
    return [warning["message"] for warning in frame.attrs["warnings"] if warning["code"] == "places_overlap"]


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("unit", [1, 10])
def test_regions_of_scattered_states_and_a_nation_that_leaves_one_out(shuffled, unit):
    states = towns(41, typical=2_000_000)
    wholes = sums(states, Nation=slice(40), **{f"Region{n}": slice(n, 40, 4) for n in range(4)})
    frame = read(*((block / unit).round() * unit for block in (wholes, states)), key="Gebiet", shuffled=shuffled)
    assert (totals(frame), doubts(frame)) == (set(wholes.index), [])


@pytest.mark.parametrize("sums_come_first", [True, False])
def test_a_block_of_sums_with_no_row_for_all(sums_come_first):
    parts = towns(120)
    wholes = sums(parts, **{f"County{n}": slice(n, None, 6) for n in range(6)})
    blocks = [wholes, parts] if sums_come_first else [parts, wholes]
    assert totals(read(*blocks)) == set(wholes.index)


def test_many_years_single_out_many_parts_in_any_order():
    parts = towns(70, years=range(1980, 2024))
    wholes = sums(parts, Coast=slice(12), Hills=slice(12, 23))
    assert totals(read(wholes, parts, shuffled=True)) == {"Coast", "Hills"}


def test_of_two_breakdowns_the_coarser_is_left_out():
    parts = towns(9)
    nation = sums(parts, Nation=slice(None))
    urban = (nation * np.linspace(0.6, 0.68, len(YEARS)) ** 1.1).round().rename({"Nation": "Urban"})
    rural = (nation - urban.to_numpy()).rename({"Nation": "Rural"})
    assert totals(read(nation, urban, rural, parts, shuffled=True)) == {"Nation", "Urban", "Rural"}


@pytest.mark.parametrize("missing_years", [[2018, 2019], [2023]])
def test_parts_that_are_missing_in_some_years_do_not_hide_their_total(missing_years):
    parts = towns(8)
    wholes = sums(parts, East=slice(4), West=slice(4, 8))
    parts.loc[parts.index[1], missing_years] = np.nan
    assert totals(read(wholes[:1], parts[:4], wholes[1:], parts[4:])) == {"East", "West"}


def test_of_twins_the_one_with_the_longer_history_stays():
    parts = towns(8)
    twin = sums(parts, Again=[2])
    twin[2018] = np.nan
    assert totals(read(twin, parts)) == {"Again"}


def test_twins_that_a_total_counts_both_are_two_places():
    parts = pd.concat([towns(8), sums(towns(8), Half=[2])])
    assert totals(read(sums(parts, Nation=slice(None)), parts)) == {"Nation"}


@pytest.mark.parametrize("after", [np.nan, 0])
def test_a_merged_town_with_a_restated_history_keeps_its_people(after):
    parts = towns(12)
    merged = sums(parts, Merged=[0, 1, 2])
    parts.iloc[:3, -2:] = after
    frame = read(merged, parts)
    assert (totals(frame), doubts(frame)) == (set(), [])


def test_a_country_that_completes_a_group_is_no_total():
    countries = towns(60)
    groups = sums(countries, Union=slice(30), Older=slice(1, 30), Newer=[0, *range(3, 30)])
    found = totals(read(groups, countries, shuffled=True))
    assert "Union" in found
    assert found <= set(groups.index)


def test_rates_that_two_places_share_are_no_twins():
    rates = (pd.concat([towns(8), sums(towns(8), Other=[2])]) / 1000).round(3).rename_axis("place")
    assert cohortcast.read(rates.to_csv().encode()).attrs["totals"] == {}


def test_a_town_is_not_the_total_of_its_rows_of_which():
    parts = towns(8)
    whole = sums(parts, Oslo=[0, 1])
    parts.index = ["of which urban", "of which rural", *parts.index[2:]]
    assert totals(read(whole, parts)) == {"of which urban", "of which rural"}


@pytest.mark.parametrize(("code", "is_marked"), [("00000", True), ("Nation", False)])
def test_a_nation_beside_one_of_its_regions(code, is_marked):
    parts = towns(5)
    nation = towns(1, seed=3, typical=9_000_000).set_axis([code])
    frame = read(nation, sums(parts, Region=slice(None)), parts)
    assert totals(frame) == ({code, "Region"} if is_marked else {"Region"})
    assert [message.endswith("totals=place:Nation") for message in doubts(frame)] == ([] if is_marked else [True])


def test_levels_that_cannot_be_told_apart_are_warned_of():
    parts = towns(300, years=range(2020, 2023))
    wholes = sums(parts, Nation=slice(None), **{f"County{n}": slice(n, None, 15) for n in range(15)})
    frame = read(wholes, parts, shuffled=True)
    assert "Nation" in totals(frame)
    assert totals(frame) == set(wholes.index) or "times as many as the total Nation" in doubts(frame)[0]


@pytest.mark.parametrize("year_count", [1, 2, 3, 5])
def test_tiny_towns_that_agree_by_chance_are_no_totals(year_count):
    frame = read(towns(400, seed=year_count, typical=60, years=range(2000, 2000 + year_count)))
    assert (totals(frame), doubts(frame)) == (set(), [])


def by_sex_and_age(both, all_ages):
    random = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([["1", "2"], ["0", "20", "40", "60"], YEARS], names=["sex", "age", "year"])
    rows = pd.DataFrame({"population": random.integers(900, 1100, len(cells))}, index=cells).reset_index()
    rows = pd.concat([rows, rows.groupby(["age", "year"], as_index=False).population.sum().assign(sex=both)])
    return pd.concat([rows, rows.groupby(["sex", "year"], as_index=False).population.sum().assign(age=all_ages)])


@pytest.mark.parametrize("both", ["0", "9", "Molemmat yhdessä"])
def test_the_sum_of_the_sexes_is_called_total_and_filters_know_its_spelling(both):
    frame = cohortcast.read(by_sex_and_age(both, "999"))
    assert set(frame.sex) == {"1", "2", "total"}
    assert frame.attrs["totals"] == {"sex": ["total"], "age": ["999"]}
    assert set(cohortcast.fit(frame, "constant", where={"sex": both}).forecast().sex) == {"total"}


def test_totals_none_leaves_the_sexes_as_they_are():
    assert set(cohortcast.read(by_sex_and_age("0", "999"), totals="none").sex) == {"0", "1", "2"}


def test_an_age_group_that_is_split_only_in_later_years_is_no_total():
    rows = ["0-64,900,911,925", "65+,300,321,343", "65-79,,200,215", "80+,,121,128"]
    assert cohortcast.read("\n".join(["age,2020,2021,2022", *rows]).encode()).attrs["totals"] == {}
