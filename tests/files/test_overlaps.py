"""Wholes beside only some of their parts, parts within parts, and real places that look like either."""

import json

import numpy as np
import pandas as pd
import pytest

import cohortcast
from tests.files.test_totals import YEARS, by_sex_and_age, doubts, sums, totals, towns
from tests.library.test_sums import advised, summed, warning

VILLAGES = {"Alby": 9_000, "Borg": 31_000, "Dal": 4_000, "Ek": 17_000}
CODED = {"4601": 9_000, "4602": 31_000, "4611": 4_000, "4612": 17_000}


def places(sizes):
    """Make figures of about these sizes, which are in no exact relation."""
    figures = towns(len(sizes))
    return (figures.div(figures[YEARS[0]], axis=0).set_axis(list(sizes)).mul(pd.Series(sizes), axis=0)).round()


def long(*blocks, **labels):
    wide = pd.concat(blocks).rename_axis("place").reset_index()
    wide = wide.assign(**{name: wide.place.map(by_place).fillna(wide.place + "x") for name, by_place in labels.items()})
    return wide.melt(["place", *labels], var_name="year", value_name="population")


def read(rows):
    return cohortcast.read(rows.to_csv(index=False).encode())


def suspects(frame):
    """Give those of a run, after checking that its advice ends the warning."""
    message = warning(cohortcast.fit(frame, "municipal_ar2", horizon=1), "places_overlap")
    assert bool(message) == bool(doubts(frame))
    if not message:
        return set()
    where_not = advised(message)
    assert not warning(cohortcast.fit(frame, "municipal_ar2", horizon=1, where_not=where_not), "places_overlap")
    return set(where_not["place"])


@pytest.mark.parametrize(
    ("whole", "size", "parts"),
    [
        ("Denmark", 90_000, VILLAGES),
        ("Carinthia State", 90_000, VILLAGES),
        ("Carinthia", 2_000_000, VILLAGES),
        ("46", 90_000, CODED),
        ("4600", 90_000, CODED),
        ("NO", 90_000, CODED),
    ],
)
def test_one_sign_makes_a_whole_beside_some_of_its_parts_a_suspect(whole, size, parts):
    frame = read(long(places({whole: size} | parts)))
    assert (totals(frame), suspects(frame)) == (set(), {whole})


def test_a_large_row_after_a_sorted_list_is_a_suspect():
    (message,) = doubts(read(long(places(VILLAGES | {"Carinthia": 90_000}))))
    assert message.endswith("totals=place:Carinthia")


@pytest.mark.parametrize(("code", "name"), [("0", "Norge"), ("NO", "Norway"), ("0000", "Vestland fylke")])
def test_a_name_and_a_code_together_mark_it(code, name):
    frame = read(long(places({code: 90_000} | CODED), name={code: name}))
    assert (totals(frame), suspects(frame)) == ({code}, set())


@pytest.mark.parametrize(("name", "size", "marked"), [("Reykjavík", 140_000, set()), ("Arcadia", 5_000_000, {"0000"})])
def test_a_code_of_zeros_marks_a_nation_and_not_a_capital(name, size, marked):
    assert totals(read(long(places({"0000": size} | CODED), name={"0000": name}))) == marked


@pytest.mark.parametrize(
    "sizes",
    [
        {"Alby": 9_000, "Borg": 31_000, "Capital": 190_000, "Dal": 4_000, "Ek": 17_000},
        dict(sorted((CODED | {"4605": 2_000_000}).items())),
        {"China": 1_400_000, "Japan": 125_000, "Mongolia": 3_000, "Nepal": 30_000},
        {str(number): 90_000 // number for number in range(1, 25)},
    ],
)
def test_a_place_that_is_merely_large_is_no_suspect(sizes):
    frame = read(long(places(sizes)))
    assert (totals(frame), suspects(frame)) == (set(), set())


@pytest.mark.parametrize("has_total", [True, False])
def test_a_city_listed_below_its_district_is_left_out_and_the_district_stays(has_total):
    districts = places(CODED)
    total = sums(districts, **{"46": slice(None)})
    frame = read(long(total[: int(has_total)], districts, places({"4602001": 12_000})))
    expected = ({"46", "4602001"}, set()) if has_total else (set(), {"4602001"})
    assert (totals(frame), suspects(frame)) == expected


@pytest.mark.parametrize("levels", [["03"], ["0301"], ["03", "0301"]])
def test_a_city_that_is_its_own_county_counts_once(levels):
    parts = places({"0301": 700_000, "1101": 15_000, "1103": 140_000} | CODED)
    counties = sums(parts, **{"03": [0], "11": [1, 2], "46": slice(3, None)})
    rows = pd.concat([counties, parts]).drop(list({"03", "0301"} - set(levels)))
    frame = read(long(rows))
    assert rows.drop(list(totals(frame))).sum().equals(parts.sum())
    assert not suspects(frame)


def test_of_a_district_and_its_only_town_the_town_stays():
    parts = places({"8111000": 600_000, "8115001": 9_000, "8115002": 4_500})
    frame = read(long(sums(parts, **{"8111": [0]}), parts))
    assert (totals(frame), suspects(frame)) == ({"8111"}, set())


@pytest.mark.parametrize(("wider", "narrower"), [("FR", "FX"), ("Portugal", "Mainland Portugal")])
def test_an_area_in_two_extents(wider, narrower):
    others = {"Spain": 47_000, "Italy": 59_000}
    assert suspects(read(long(places({wider: 66_000, narrower: 60_000} | others)))) == {narrower}


def test_a_long_series_shows_a_near_twin():
    parts = towns(12, typical=3_000_000, years=range(1990, 2024))
    near = sums(parts, Most=[3]) - np.arange(20_000, 23_400, 100)
    assert suspects(read(long(parts, near))) == {"Most"}


def test_counties_with_no_nation_above_them_are_no_excess():
    parts = places({"A": 70_000, "B": 9_000, "C": 31_000, "D": 24_000, "E": 17_000, "F": 45_000})
    counties = sums(parts, North=[0, 1], Middle=[2, 3], South=[4, 5])
    frame = read(long(counties[:1], parts[:2], counties[1:2], parts[2:4], counties[2:], parts[4:]))
    assert (totals(frame), suspects(frame)) == (set(counties.index), set())


def test_a_merged_town_stays_though_it_is_the_parent_of_the_old_ones():
    parts = towns(12)
    merged = sums(parts, Merged=[0, 1, 2])
    parts.iloc[:3, -2:] = np.nan
    assert not totals(read(long(parts, merged, parent=dict.fromkeys(parts.index[:3], "Merged"))))


def test_a_divided_town_is_the_total_of_parts_that_were_0_before():
    parts = towns(12)
    old = sums(parts, Old=[0, 1, 2])
    parts.iloc[:3, :-3] = 0
    assert totals(read(long(parts, old))) == {"Old"}


@pytest.mark.parametrize(("column", "is_marked"), [("deaths", False), ("immigration", True)])
def test_a_mark_must_hold_in_every_count_that_adds_up(column, is_marked):
    parts = towns(6)
    rows = long(sums(parts, Sum=slice(None)).rename({"Sum": "Zeta"}), parts)
    rows[column] = np.random.default_rng(0).integers(200, 400, len(rows))
    frame = read(rows)
    assert (bool(totals(frame)), bool(doubts(frame))) == (is_marked, not is_marked)


def test_totals_of_rates_are_known_by_names_that_echo_their_key():
    index = pd.MultiIndex.from_product(
        [["Total Nacional", "Norte"], ["Ambas nacionalidades", "Nacional", "Ambos padres"], YEARS],
        names=["Zona", "Nacionalidad", "year"],
    )
    frame = read(pd.DataFrame({"rate": np.linspace(5.01, 9, len(index))}, index=index).reset_index())
    assert totals(frame) == {"Total Nacional", "Ambas nacionalidades"}


@pytest.mark.parametrize("key", ["Variant", "Indicator"])
def test_a_sum_of_variants_or_indicators_is_warned_of(key):
    rows = long(places(VILLAGES)).rename(columns={"place": key}).assign(place="Norway")
    frame = cohortcast.read(rows, keys=f"place,{key}")
    (warning,) = [each for each in cohortcast.fit(frame, "municipal_pooled").warnings if each.code == "places_overlap"]
    where = json.loads(warning.message.partition('"where": ')[2].removesuffix("."))
    assert "places_overlap" not in {
        each.code for each in cohortcast.fit(frame, "municipal_pooled", where=where).warnings
    }


def test_immigrants_are_no_total_of_the_emigrants_and_the_balance():
    content = b"flow,2020,2021,2022\nImmigration,91234,95871,99313\nEmigration,50121,51002,49877\n"
    content += b"Net migration,41113,44869,49436\n"
    assert cohortcast.read(content).attrs["totals"] == {}


def test_both_sexes_may_include_people_of_unknown_sex():
    rows = summed(by_sex_and_age("0", "999").query("age == '999'"), "age")
    rows.loc[rows.sex == "0", "population"] += 500
    assert set(read(rows).sex) == {"1", "2", "total"}


def test_all_ages_need_not_add_up_in_small_perturbed_counts():
    rows = by_sex_and_age("0", "999").query("sex == '1'")
    noise = np.random.default_rng(0).integers(-2, 3, len(rows))
    assert totals(read(rows.assign(population=(rows.population / 100).round() + noise))) == {"999"}


def test_an_open_age_group_is_the_total_of_one_that_has_to_stay():
    rows = ["0-64,900,911", "65-69,100,110", "70-79,120,", "80+,80,", "70+,200,215", "65+,300,325"]
    assert totals(cohortcast.read("\n".join(["age,2020,2021", *rows]).encode())) == {"65+"}


def test_codes_that_look_like_years_are_places_beside_a_column_of_years():
    codes = ["0301", "1101", "1505", "1506", "1507"]
    assert set(read(long(places(dict.fromkeys(codes, 20_000)))).place) == set(codes)
