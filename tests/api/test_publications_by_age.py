"""Editions of `municipal_cohort`: their look-ups, overrides, pictures and money."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa

from cohortcast.server.store import tidy_tables
from tests.api.test_charts import words
from tests.support import serving
from tests.support.age_money import between, published, split_exactly
from tests.support.client import TEXT_COLUMNS, refused, succeeded, warning_codes
from tests.support.towns import as_frame, simulate

YEARS = range(2010, 2021)
SIZES = [40_000, 9_000, 2_500, 600, 300]
FRAME = as_frame(simulate(SIZES, YEARS, random=np.random.default_rng(0), wander=0.01).round(), YEARS)
FRAME.loc[(FRAME.place == "004") & (FRAME.year == 2020), "population"] = 0
OVERRIDES = [
    {"place": "001", "year": 2022, "population": 12_000, "reason": "Special census"},
    {"place": "003", "year": 2023, "population": 0, "reason": "Flooded"},
    {"place": "004", "year": 2022, "population": 350, "reason": "Mistyped as 0"},
]
SCHOOL = [{"first": 5, "last": 14, "weight": "1"}, {"first": 15, "last": 19, "weight": "1.37"}]
SCHOOL_AND_CARE = [*SCHOOL, {"first": 80, "last": None, "weight": "2.5"}]
BOUNDS = ["lower_80", "upper_80", "lower_95", "upper_95"]


@pytest.fixture(scope="module")
def towns():
    with serving.in_process() as api:
        api.fitted = api.fit("municipal_cohort", FRAME, horizon=3)
        api.publish("plain", api.fitted)
        api.publish("won", api.fitted)
        api.edition = api.publish("won", api.fitted, overrides=OVERRIDES)
        yield api


@pytest.mark.parametrize("name", ["plain", "won"])
def test_a_look_up_has_the_bands_of_the_published_ages(towns, name):
    cells = published(towns, name, "population").query("place == '001'")
    indicators = published(towns, name, "indicators").set_index(["place", "indicator", "year"])
    for projection in towns.get(f"/v1/publications/{name}/places/001").json()["projections"]:
        bands = projection["age_bands"]
        assert [(band["first"], band["last"]) for band in bands] == [(0, 4), (5, 14), (15, 24), (25, 64), (65, None)]
        for band in bands:
            of_year = between(cells[cells.year == projection["year"]], band["first"], band["last"])
            assert band["population"] == round(of_year.forecast.sum())
            bounds = [interval[side] for interval in band["intervals"] for side in ("lower", "upper")]
            assert bounds == indicators.loc["001", band["name"], projection["year"]][BOUNDS].map(round).tolist()
            assert bounds[0] < band["population"] < bounds[1]


def test_a_look_up_by_age_is_one_query(towns, monkeypatch):
    address = "/v1/publications/won/places/001"
    towns.get(address)
    database = towns.app.state.database
    glance = database.glance
    queries = []

    def count(*arguments):
        queries.append(arguments)

    monkeypatch.setattr(database, "glance", lambda *arguments: count(arguments) or glance(*arguments))
    sa.event.listen(sa.Engine, "before_cursor_execute", count)
    try:
        assert "age_bands" in towns.get(address).text
    finally:
        sa.event.remove(sa.Engine, "before_cursor_execute", count)
    assert len(queries) == 1


def test_other_runs_say_nothing_of_ages(towns):
    towns.publish("totals", towns.run("municipal_pooled", "data"))
    assert "age_" not in towns.get("/v1/publications/totals/places/001").text
    assert not re.search("age_weights|claim", succeeded(towns.try_allocate("totals", 2021, "100")).text)
    assert "By age" not in succeeded(towns.get("/publications/totals/places/001")).text
    problem = refused(towns.try_allocate("totals", 2021, "100", {"age_weights": SCHOOL}), "not_by_age")
    assert "municipal_cohort" in problem["detail"]


def test_every_table_agrees_with_the_overrides(towns):
    places = published(towns, "won", "places").set_index(["place", "year"])
    cells = published(towns, "won", "population")
    bands = published(towns, "won", "indicators").query("indicator.str.startswith('ages_')")
    assert places.forecast["001", 2022] == 12_000
    assert places.forecast["004"].tolist() == [0, 350, 350]
    for parts in (cells, bands):
        assert parts[["forecast", *BOUNDS]].notna().all(axis=None)
        assert ((parts.lower_80 <= parts.forecast) & (parts.forecast <= parts.upper_80)).all()
        np.testing.assert_allclose(parts.groupby(["place", "year"]).forecast.sum(), places.forecast)
    for table, keys in (("parents", ["parent", "year"]), ("total", ["year"])):
        np.testing.assert_allclose(published(towns, "won", table).forecast, cells.groupby(keys).forecast.sum())


@pytest.mark.parametrize("table", ["population", "indicators"])
def test_an_override_scales_people_and_leaves_ratios_and_other_places(towns, table):
    before = published(towns, "plain", table)
    after = published(towns, "won", table)
    factor = 12_000 / published(towns, "plain", "places").query("place == '001' and year == 2022").forecast.item()
    is_people = before.indicator.str.startswith("ages_") if table == "indicators" else True
    later = is_people & (before.place == "001") & (before.year == 2023)
    figures = ["forecast", *BOUNDS]
    np.testing.assert_allclose(after[later][figures], factor * before[later][figures])
    assert set(after[later]["flags"].str.split("|").str[-1]) == {"follows_override"}

    stays = (
        before.place.isin(["000", "002"])
        | (before.year == 2021)
        | (before.place.eq("001") & ~pd.Series(is_people, before.index))
    )
    pd.testing.assert_frame_equal(after[stays][figures], before[stays][figures], check_exact=True)


def test_people_given_to_an_empty_place_have_the_areas_ages_and_say_so(towns):
    area = published(towns, "plain", "population").query("year == 2023").groupby(["sex", "age"]).forecast.sum()
    own = published(towns, "won", "population").query("year == 2023 and place == '004'")
    np.testing.assert_allclose(own.groupby(["sex", "age"]).forecast.sum(), 350 * area / area.sum())
    median_ages = published(towns, "won", "indicators").query("indicator == 'median_age' and year == 2023").forecast
    assert median_ages.isna().tolist() == [False, False, False, True, False]
    assert "ages_borrowed" in towns.get("/v1/publications/won/places/004").json()["flags"]
    assert "ages_borrowed" in warning_codes(towns.edition)
    assert "ages_borrowed" in warning_codes(towns.try_allocate("won", 2023, "9", {"age_weights": SCHOOL}).json())


def test_people_won_go_with_a_later_split_and_merger_under_given_totals(towns):
    changes = {"from_place": ["001", "002"], "to_place": ["001a", "000"], "year": [2023, 2023], "share": [0.25, 1]}
    towns.upload("changes", pd.DataFrame(changes))
    totals = towns.run("municipal_pooled", "data", inputs={"boundary_changes": "changes"})
    inputs = {"boundary_changes": "changes", "place_totals": {"run": totals["id"]}}
    run = towns.run("municipal_cohort", "data", horizon=3, inputs=inputs)
    won = [OVERRIDES[0], {"place": "002", "year": 2021, "population": 5000, "reason": "Annexation"}]
    towns.publish("redrawn", run, overrides=won)

    places = published(towns, "redrawn", "places").set_index(["place", "year"])
    cells = published(towns, "redrawn", "population")
    np.testing.assert_allclose(places.model_forecast, towns.table(totals).forecast)
    assert places.forecast["001a", 2023] > 1.2 * places.model_forecast["001a", 2023]
    np.testing.assert_allclose(cells.groupby(["place", "year"]).forecast.sum(), places.forecast)
    paid = towns.allocate("redrawn", 2023, "1000.00", {"age_weights": SCHOOL})
    assert (paid.claim.tolist(), paid.amount.tolist()) == split_exactly(cells[cells.year == 2023], SCHOOL, "1000.00")
    assert "2023 forecast" in words(towns.get("/v1/publications/redrawn/chart?kind=pyramid&place=001a"))


def test_the_ages_that_moved_can_be_listed_for_one_place(towns):
    changed = towns.rows("/v1/publications/won/changes", table="population", place="001")
    assert {(row["place"], row["year"]) for row in changed} == {("001", 2022), ("001", 2023)}
    assert towns.rows("/v1/publications/won/changes", table="population", place="nowhere") == []


@pytest.mark.parametrize(("name", "year"), [("plain", 2023), ("won", 2022), ("won", 2023)])
def test_money_by_age_is_exact_to_the_cent(towns, name, year):
    cells = published(towns, name, "population").query(f"year == {year}")
    paid = towns.allocate(name, year, "987654321.01", {"age_weights": SCHOOL_AND_CARE})
    assert (paid.claim.tolist(), paid.amount.tolist()) == split_exactly(cells, SCHOOL_AND_CARE, "987654321.01")


@pytest.mark.parametrize("year", [2022, 2023])
def test_the_bounds_of_money_are_quantiles_over_the_runs_paths(towns, year):
    towns.publish("one", towns.fitted, overrides=OVERRIDES[:1])
    address = towns.fitted["links"]["self"] + "/paths"
    text = towns.get(address, params={"table": "population", "year": year, "paths": 1000, "format": "csv"}).text
    paths = pd.read_csv(io.StringIO(text), dtype=TEXT_COLUMNS)
    is_won = paths.place == "001"
    modelled = published(towns, "plain", "places").query("place == '001' and year == 2022").forecast.item()
    paths.loc[is_won, "value"] *= 12_000 / (
        paths[is_won].groupby("path").value.transform("sum") if year == 2022 else modelled
    )
    claims = sum(
        float(each["weight"])
        * between(paths, each["first"], each["last"]).groupby(["path", "place"]).value.sum().round()
        for each in SCHOOL
    ).unstack()
    amounts = 1e6 * claims.div(claims.sum(axis=1), axis=0)
    paid = towns.allocate("one", year, "1000000", {"age_weights": SCHOOL})
    np.testing.assert_allclose(paid[BOUNDS].astype(float), amounts.quantile([0.1, 0.9, 0.025, 0.975]).T, atol=0.006)


def test_a_weight_of_one_on_all_ages_is_per_capita_under_every_other_rule(towns):
    rules = {
        "sub_pools": {"county0": "70", "county1": "30"},
        "base_amount": "1000",
        "weights": {"places": {"002": "1.5"}, "tiers": [{"from_population": 0, "weight": "2"}]},
        "floor": {"ratio": "0.98"},
        "cap": "620000",
        "previous": {"003": "40000"},
        "round_to": "10",
    }
    per_capita = towns.allocate("plain", 2023, "1000000", rules)
    by_age = towns.allocate("plain", 2023, "1000000", rules | {"age_weights": [{"first": 0, "weight": 1}]})
    assert set(by_age.bound_by.dropna()) == {"floor", "cap", "no_population"}
    assert by_age.claim.tolist() == by_age.population.tolist()
    pd.testing.assert_frame_equal(by_age.drop(columns="claim"), per_capita)


def test_tiers_go_by_the_whole_population(towns):
    tiers = [{"from_population": 0, "weight": "0"}, {"from_population": 5000, "weight": "1"}]
    paid = towns.allocate("plain", 2021, "1000", {"age_weights": SCHOOL, "weights": {"tiers": tiers}})
    assert paid.claim[1] < 5000 < paid.population[1]
    assert (paid.amount != "0.00").tolist() == [True, True, False, False, False]


def test_the_same_weights_in_any_order_find_the_stored_allocation(api):
    api.publish("p", api.fit("municipal_cohort", FRAME[FRAME.place < "002"], horizon=1))
    tried = api.try_allocate("p", 2021, "100", {"age_weights": SCHOOL}, dry_run=True).json()
    made = api.try_allocate("p", 2021, "100", {"age_weights": SCHOOL})
    again = api.try_allocate("p", 2021, "100", {"age_weights": SCHOOL[::-1]})
    assert (made.status_code, again.status_code, again.json()) == (201, 200, made.json())
    assert (made.json()["rules"]["age_weights"], made.json()["rows"]) == (SCHOOL, tried["rows"])
    assert ",population,claim,share," in api.get(made.headers["location"], params={"format": "csv"}).text


def test_weights_that_split_a_group_are_refused_with_weights_that_work(towns):
    rules = {"age_weights": [{"first": 6, "last": 17, "weight": "1"}, {"first": 67, "weight": "2"}]}
    detail = refused(towns.try_allocate("plain", 2021, "100", rules), "ages_do_not_fit")["detail"]
    advised = json.loads(detail.partition('"age_weights": ')[2])
    assert "5-9" in detail
    assert [tuple(each.values()) for each in advised] == [
        (5, 9, "0.8"),
        (10, 14, "1"),
        (15, 19, "0.6"),
        (65, 69, "1.2"),
        (70, None, "2"),
    ]
    succeeded(towns.try_allocate("plain", 2021, "100", {"age_weights": advised}))


@pytest.mark.parametrize(
    ("rules", "code", "says"),
    [
        ({"age_weights": [{"first": 90, "weight": 1}]}, "ages_do_not_fit", "begin at 85 or before"),
        ({"age_weights": [{"first": 65, "last": 120, "weight": 1}]}, "ages_do_not_fit", '"last": null'),
        ({"age_weights": [{"first": 5, "last": 14, "weight": 0}]}, "invalid_request", "every weight is 0"),
        ({"age_weights": [{"first": 9, "last": 5, "weight": 1}]}, "invalid_request", "swap"),
        ({"age_weights": [{"first": 5, "weight": -1}]}, "invalid_request", "weight"),
        ({"age_weights": [{"first": 0, "weight": 1}, *SCHOOL]}, "invalid_request", "5 is in two ranges"),
        ({"age_weights": SCHOOL, "brackets": [{"from_population": 0, "coefficient": 1}]}, "invalid_request", "tiers"),
    ],
)
def test_weights_that_cannot_be_meant_are_refused(towns, rules, code, says):
    assert says in refused(towns.try_allocate("plain", 2021, "100", rules), code)["detail"]


def test_a_place_with_no_children_keeps_its_base_amount_and_is_named(towns):
    towns.publish("few", towns.fitted, overrides=[{"place": "003", "year": 2021, "population": 1, "reason": "Left"}])
    answer = towns.try_allocate("few", 2021, "1000", {"age_weights": SCHOOL, "base_amount": "7"}).json()
    assert [answer["rows"][3][column] for column in ("population", "claim", "amount")] == [1, 0, "7.00"]
    assert "003" in next(warning for warning in answer["warnings"] if warning["code"] == "no_claim")["message"]


def test_a_places_page_has_its_pyramid_and_its_bands(towns):
    page = succeeded(towns.get("/publications/won/places/001")).text
    pupils = towns.get("/v1/publications/won/places/001").json()["projections"][-1]["age_bands"][1]["population"]
    assert all(text in page for text in ("Population by age in 2023: 001", "Ages 65 and over", f">{pupils:,}<"))


@pytest.fixture(scope="module")
def many(towns):
    """Twenty places with no sex, counted every five years."""
    people = simulate(np.geomspace(3000, 20_000, 20), YEARS, random=np.random.default_rng(1), wander=0.01)
    frame = as_frame(people.round(), YEARS).query("year % 5 == 0")
    towns.upload("many", frame.groupby(["place", "parent", "age", "year"], as_index=False).population.sum())
    run = towns.run("municipal_cohort", "many", horizon=2, where_not={"place": ["000"]})
    towns.publish("many", run, overrides=[{"place": "019", "year": 2025, "population": 30_000, "reason": "Census"}])
    return run["links"]["self"]


def test_a_series_with_no_sex_is_paid_on(towns, many):
    cells = published(towns, "many", "population").query("year == 2030")
    paid = towns.allocate("many", 2030, "1000.00", {"age_weights": SCHOOL})
    assert (paid.claim.tolist(), paid.amount.tolist()) == split_exactly(cells, SCHOOL, "1000.00")


def test_a_picture_of_one_place_reads_no_other_places_rows(towns, many, monkeypatch):
    fetch = tidy_tables._fetch
    places = set()

    def watched(*arguments, **keywords):
        table = fetch(*arguments, **keywords)
        places.update(table.arrays.get("place", []))
        return table

    monkeypatch.setattr(tidy_tables, "_fetch", watched)
    pyramid = words(towns.get(f"{many}/chart?kind=pyramid&place=019"))
    assert {"Population by age in 2030: 019", "2020", "2030 forecast"} <= set(pyramid)
    assert {"Years", "Per person of working age"} <= set(words(towns.get(f"{many}/chart?table=indicators&place=019")))
    assert "Population by age in 2030" in succeeded(towns.get(f"{many}/report?place=019")).text
    assert "Observed" in succeeded(towns.get("/publications/many/places/019")).text
    assert places == {"019"}


def test_a_report_of_many_places_gives_the_ages_of_the_largest(towns, many):
    assert "in the largest of 19 places" in succeeded(towns.get(f"{many}/report")).text
    assert "where=place:" in refused(towns.get(f"{many}/chart?kind=pyramid"), "unknown_table")["detail"]
    refused(towns.get(f"{many}/chart?kind=pyramid&place=nowhere"), "no_rows")
