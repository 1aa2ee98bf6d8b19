"""What a run sums: `where_not`, the guard against overlaps, and the municipal models on sexes and ages."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import cohortcast
from tests.files.test_totals import YEARS, by_sex_and_age, read, sums, towns
from tests.support.client import succeeded

AGES = ["0-14", "15-64", "65+"]


def warning(run, code):
    return " ".join(each.message for each in run.warnings if each.code == code)


def advised(message):
    return json.loads(re.search(r'"where_not": (\{.*?\]\})', message)[1])


def refusal(*arguments, **fields):
    with pytest.raises(cohortcast.Refusal) as refused:
        cohortcast.fit(*arguments, **fields)
    return refused.value


@pytest.fixture(scope="module")
def unmarked():
    parts = towns(8)
    return read(sums(parts, Nation=slice(8), East=slice(4), West=slice(4, 8)), parts, totals="none")


@pytest.fixture(scope="module")
def cells():
    index = pd.MultiIndex.from_product([list("ABCD"), ["female", "male"], AGES, YEARS])
    people = np.random.default_rng(0).integers(950, 1050, len(index)) * (1 + index.codes[0].astype(int) ** 2)
    rows = pd.DataFrame({"population": people}, index=index.set_names(["place", "sex", "age", "year"])).reset_index()
    return rows.assign(parent=rows.place.map({"A": "North", "B": "North", "C": "South", "D": "South"}))


def summed(rows, *keys):
    kept = [column for column in rows if column not in (*keys, "population")]
    return rows.groupby(kept, as_index=False).population.sum()


def test_where_not_leaves_out_what_any_of_its_columns_names(cells):
    run = cohortcast.fit(cells, "constant", where={"age": "65+"}, where_not={"parent": "North", "sex": "Men"})
    assert set(map(tuple, run.forecast()[["place", "sex"]].to_numpy())) == {("C", "female"), ("D", "female")}
    assert refusal(cells, "constant", where_not={"place": "Z"}).code == "no_rows"
    assert refusal(cells, "constant", where_not={"parent": ["North", "South"]}).code == "no_rows"


def test_the_guard_stays_until_its_advice_is_followed_in_full(unmarked):
    where_not = advised(warning(cohortcast.fit(unmarked, "municipal_pooled"), "places_overlap"))
    assert set(where_not["place"]) == {"Nation", "East", "West"}
    for some in (["Nation"], ["Nation", "East"], ["East", "West"], ["East", "West", *towns(8).index[:3]]):
        left = advised(warning(cohortcast.fit(unmarked, "municipal_ar2", where_not={"place": some}), "places_overlap"))
        assert set(left["place"]) == {"Nation", "East", "West"} - set(some)
    sound = cohortcast.fit(unmarked, "municipal_pooled", where_not=where_not)
    assert not warning(sound, "places_overlap")
    assert sound.forecast("total").forecast[0] == pytest.approx(towns(8)[2023].sum(), rel=0.05)


def test_one_level_of_a_hierarchy_is_a_sound_sum(unmarked):
    assert not warning(
        cohortcast.fit(unmarked, "municipal_pooled", where={"place": ["East", "West"]}), "places_overlap"
    )


def test_backtests_and_censal_estimates_are_guarded(unmarked):
    tested = cohortcast.backtest(unmarked, "municipal_pooled", origins=2022, horizon=1)
    assert "Nation" in warning(tested, "places_overlap")
    symptoms = unmarked.assign(returns=unmarked.population // 2)
    symptoms.loc[~symptoms.year.isin([2018, 2022]), "population"] = np.nan
    estimated = cohortcast.fit(cohortcast.read(symptoms.to_csv(index=False).encode(), totals="none"), "censal_ratio")
    assert "Nation" in warning(estimated, "places_overlap")


def test_an_input_that_is_summed_beside_its_total_is_guarded():
    people = by_sex_and_age("0", "999").query("age != '999'")
    deaths = summed(people.query("sex == '0'"), "sex").rename(columns={"population": "deaths"})
    deaths["deaths"] = deaths.deaths // 1000 * (1 + deaths.age.astype(int))
    exposure = {"series": cohortcast.read(people, totals="none")}
    message = warning(cohortcast.fit(deaths, "lee_carter", inputs={"exposure": exposure}), "places_overlap")
    exposure["where_not"] = advised(message)
    assert exposure["where_not"] == {"sex": ["0"]}
    assert not warning(cohortcast.fit(deaths, "lee_carter", inputs={"exposure": exposure}), "places_overlap")


def test_publishing_and_allocating_warn_though_the_model_made_no_sum(service, unmarked):
    service.upload("overlapping", unmarked, totals="none")
    run = service.run("drift", "overlapping", where_not={"place": ["Nation"]})
    assert run["where_not"] == {"place": ["Nation"]}
    edition = succeeded(service.put("/v1/publications/overlapping", json={"run": run["id"]})).json()
    pool = {"year": 2024, "pool": "1000.00"}
    allocation = succeeded(service.post("/v1/publications/overlapping/allocations", json=pool)).json()
    for answer in (edition, allocation):
        (message,) = (each["message"] for each in answer["warnings"] if each["code"] == "places_overlap")
        assert set(advised(message)["place"]) == {"East", "West"}


def with_totals(rows):
    rows = pd.concat([rows, summed(rows, "sex").assign(sex="0")])
    return pd.concat([rows, summed(rows, "age").assign(age="999")])


def with_overlapping_groups(rows):
    extra = rows[rows.age == "65+"]
    return pd.concat([rows, extra.assign(age="85+", population=40), extra.assign(age="0-17", population=1200)])


def with_coarser_early_years(rows):
    is_joined = (rows.year < 2021) & (rows.age != "65+")
    return pd.concat([rows[~is_joined], summed(rows[is_joined], "age").assign(age="0-64")])


def with_a_total_beside_some_groups(rows):
    return pd.concat([rows[rows.age != "15-64"], summed(rows, "age").assign(age="total")])


@pytest.mark.parametrize(
    ("rewritten", "totals"),
    [
        (pd.DataFrame.copy, []),
        (with_totals, []),
        (with_totals, "none"),
        (with_overlapping_groups, []),
        (with_coarser_early_years, []),
        (with_a_total_beside_some_groups, []),
    ],
)
def test_sexes_and_ages_give_the_projection_of_their_sums(cells, rewritten, totals):
    run = cohortcast.fit(cohortcast.read(rewritten(cells), totals=totals), "municipal_ar2")
    assert warning(run, "keys_summed")
    assert not warning(run, "places_overlap")
    assert run.result_hash == cohortcast.fit(summed(cells, "sex", "age"), "municipal_ar2").result_hash


@pytest.mark.parametrize("lacking", ["age == '65+' and sex == 'male'", "sex == 'male'", "age == '0-14'"])
def test_a_sum_that_lacks_a_part_is_missing(cells, lacking):
    run = cohortcast.fit(cells.query(f"not (place == 'B' and year == 2023 and {lacking})"), "municipal_pooled")
    whole = summed(cells, "sex", "age").astype({"population": float})
    whole.loc[(whole.place == "B") & (whole.year == 2023), "population"] = np.nan
    assert "1 place: B" in warning(run, "keys_summed")
    assert run.result_hash == cohortcast.fit(whole, "municipal_pooled").result_hash


def test_chosen_ages_are_summed_and_not_replaced_by_the_total(cells):
    run = cohortcast.fit(with_totals(cells), "municipal_ar2", where_not={"age": "0-14"})
    adults = summed(cells[cells.age != "0-14"], "sex", "age")
    assert "15-64 to 65+" in warning(run, "keys_summed")
    assert run.result_hash == cohortcast.fit(adults, "municipal_ar2").result_hash


def test_the_advice_to_join_a_county_and_a_town_works(cells):
    rows = cells.assign(town=cells.place.replace({"C": "A"})).drop(columns="place").rename(columns={"parent": "county"})
    content = rows.to_csv(index=False).encode()
    apart = cohortcast.read(content, rename="town:place", keys="county,place,sex,age")
    keys = re.search(r"keys=(\S+)", refusal(apart, "municipal_ar2").detail)[1]
    assert len(cohortcast.fit(cohortcast.read(content, keys=keys), "municipal_ar2", horizon=1).forecast()) == 4


def test_rates_are_not_summed(cells):
    rates = cells.assign(rate=cells.population / 1e6).drop(columns="population")
    assert refusal(rates, "municipal_pooled").code == "too_many_keys"


def test_a_backtest_scores_the_sums_even_where_a_part_is_0(cells):
    rows = cells.assign(population=cells.population.mask((cells.place == "A") & (cells.age == "65+"), 0))
    asked = {"candidates": ["municipal_ar2", "drift"], "origins": 2022, "horizon": 1, "complete": True}
    of_sums = cohortcast.backtest(summed(rows, "sex", "age"), **asked)
    pd.testing.assert_frame_equal(cohortcast.backtest(rows, **asked).cells(), of_sums.cells())
