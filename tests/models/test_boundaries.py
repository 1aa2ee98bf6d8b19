"""Boundary changes and control totals, for both models for places."""

import numpy as np
import pandas as pd
import pytest

from tests.support.client import panel, refused, warning_codes, yearly

pytestmark = pytest.mark.parametrize("model", ["municipal_ar2", "municipal_pooled"])

GROWTH = np.exp(np.random.default_rng(0).normal(0.01, 0.003, (3, 15)).cumsum(axis=1))
CITY, TOWN, OTHER = GROWTH * [[20_000], [4_000], [1_000]]
TODAY = panel({"1": CITY, "2": TOWN, "3": OTHER}, parent="County")
NUMBERS = ["lower_80", "forecast", "upper_80"]
AFTER = np.arange(2005, 2020) >= 2018


def with_changes(service, model, table, *changes, **fields):
    service.upload("changes", "from_place,to_place,year,persons,share\n" + "\n".join(changes))
    service.upload("data", table)
    return service.try_run(model, "data", inputs={"boundary_changes": "changes"}, **fields)


@pytest.mark.parametrize("amount", [",0.25", f"{TOWN[12] / 3},"])
def test_a_past_annexation_is_not_read_as_growth(service, model, amount):
    moved = TOWN / 3 * ~AFTER
    run = with_changes(
        service, model, panel({"1": CITY - moved, "2": TOWN + moved, "3": OTHER}, parent="County"), f"2,1,2018,{amount}"
    ).json()
    forecast = service.table(run)
    np.testing.assert_allclose(forecast[NUMBERS], service.table(service.fit(model, TODAY))[NUMBERS], rtol=1e-8)
    assert forecast["flags"].tolist() == ["boundary_restated"] * 6 + [""] * 3


def test_a_merger_under_a_new_code_and_a_split_inherit_their_history(service, model):
    before = panel({"a": CITY[:-2] * 0.3, "b": CITY[:-2] * 0.7}, last_year=2017, parent="County")
    now = panel({"1": CITY[-2:], "2": TOWN * np.where(AFTER, 0.9, 1), "3": TOWN[-2:] * 0.1}, parent="County")
    run = with_changes(service, model, pd.concat([before, now]), "a,1,2018,,1", "b,1,2018,,1", "2,3,2018,,0.1").json()
    expected = service.table(service.fit(model, panel({"1": CITY, "2": 0.9 * TOWN, "3": 0.1 * TOWN}, parent="County")))
    np.testing.assert_allclose(service.table(run)[NUMBERS], expected[NUMBERS], rtol=1e-8)
    assert service.table(run, "diagnostics", "left_out").reason.tolist() == ["boundary_change"] * 2
    assert "left_out" not in warning_codes(run)


def test_a_retired_place_names_its_successors_and_warns_only_if_people_are_lost(service, model):
    ended = panel(dict.fromkeys(("split", "half", "vanished"), OTHER[:-2]), last_year=2017, parent="County")
    changes = ("split,1,2018,,0.3", "split,2,2018,,0.7", "half,3,2018,,0.5", "vanished,1,2010,,0.1")
    run = with_changes(service, model, pd.concat([ended, TODAY]), *changes).json()
    [warning] = [warning["message"] for warning in run["warnings"] if warning["code"] == "left_out"]
    assert ("split" in warning, "half" in warning, "vanished" in warning) == (False, True, True)
    service.publish("moved", run)
    for place, ending in (("split", "to: 1, 2."), ("half", "to: 3."), ("vanished", "for its successor.")):
        answer = refused(service.get(f"/v1/publications/moved/places/{place}"), "place_retired", 404)
        assert answer["detail"].endswith(ending)


def test_people_annexed_from_outside_scale_the_history(service, model):
    table = panel({"1": CITY * np.where(AFTER, 1, 0.8), "2": TOWN, "3": OTHER}, parent="County")
    run = with_changes(service, model, table, f"9,1,2018,{0.2 * CITY[12]},").json()
    np.testing.assert_allclose(
        service.table(run)[NUMBERS], service.table(service.fit(model, TODAY))[NUMBERS], rtol=1e-8
    )
    assert "unknown_places" in warning_codes(run)


def test_known_future_changes_move_people_and_keep_the_total(service, model):
    plain = service.fit(model, TODAY)
    city, town, other = service.table(plain).forecast.to_numpy().reshape(3, 3)
    run = with_changes(service, model, TODAY, "3,2,2021,,1", "1,10,2022,500,").json()
    forecast = service.table(run)
    split_off = np.array([0, 0, 500 / city[1]]) * city
    expected = [city - split_off, split_off, town + other * [0, 1, 1], other * [1, 0, 0]]
    assert forecast.place.unique().tolist() == ["1", "10", "2", "3"]
    assert forecast.forecast.tolist() == pytest.approx(np.ravel(expected))
    assert set(forecast["flags"]) == {"boundary_change_ahead"}
    for name in ("parents", "total"):
        np.testing.assert_allclose(service.table(run, table=name)[NUMBERS], service.table(plain, table=name)[NUMBERS])
    assert service.table(run, horizon=1).equals(forecast[forecast.year == 2020].reset_index(drop=True))


@pytest.mark.parametrize(
    "change",
    [
        "2,1,2018,9000,",
        "2,1,2018,5,0.1",
        "2,1,2018,,1.5",
        "9,1,2018,,0.1",
        "2,1,2020,9000,",
        "2,1,2015,,1",
        "outside,9,2021,500,",
        "9,1,2022,,0.5",
        "3,2,2021,,1\n2,9,2021,,1",
    ],
)
def test_an_impossible_change_is_refused(service, model, change):
    refused(with_changes(service, model, TODAY, change), "input_mismatch")


def test_places_are_scaled_to_a_control_total(service, model):
    plain = service.table(service.fit(model, TODAY))
    service.upload("state", yearly([30_000, 30_500, 31_000], first_year=2020))
    run = service.run(model, "data", inputs={"control_total": "state"})
    forecast, total = service.table(run), service.table(run, table="total")
    np.testing.assert_allclose(total[NUMBERS], np.outer([30_000, 30_500, 31_000], np.ones(3)))
    shares = [table.forecast / table.groupby("year").forecast.transform("sum") for table in (forecast, plain)]
    np.testing.assert_allclose(*shares)
    assert (forecast.lower_80 < forecast.forecast).all()
    refused(service.get(run["links"]["forecast"], params={"horizon": 4}), "input_mismatch")
    service.upload("state", yearly([1.01 * (CITY + TOWN + OTHER)[-1]] * 3, first_year=2020))
    for places, differs in ((["1", "2", "3"], False), (["1", "3"], True)):
        part = service.run(model, "data", where={"place": places}, inputs={"control_total": "state"})
        assert ("control_total_differs" in warning_codes(part)) is differs
    for totals in ([30, 31, 32], [30_000, 31, 32_000]):
        service.upload("state", yearly(totals, first_year=2020))
        refused(service.try_run(model, "data", inputs={"control_total": "state"}), "input_mismatch")


def test_a_control_run_brings_its_interval_and_its_provenance(api, model):
    state = api.fit("drift", yearly(CITY + TOWN + OTHER, first_year=2005))
    run = api.fit(model, TODAY, inputs={"control_total": {"run": state["id"]}})
    np.testing.assert_allclose(api.table(run, table="total")[NUMBERS], api.table(state, horizon=3)[NUMBERS], rtol=1e-3)
    origin = api.get(run["links"]["provenance"]).json()["inputs"][1]
    assert (origin["run"], origin["content_hash"]) == (
        state["id"],
        api.get(state["links"]["provenance"]).json()["result_hash"],
    )
    assert api.post(run["links"]["self"] + "/replay").json()["identical"]
    refused(api.delete(state["links"]["self"]), "run_in_use", 409)


def test_changes_within_one_step_apply_in_order_of_their_years(service, model):
    sizes = {"1": 1000, "2": 2000, "3": 3000}
    table = pd.concat(yearly([size] * 8, first_year=1985, step=5, place=code) for code, size in sizes.items())
    for changes, expected in (
        (["1,2,2021,,1", "2,3,2024,,1"], {"1": 0, "2": 0, "3": 6000}),
        (["1,new,2021,,1", "new,2,2023,500,"], {"1": 0, "2": 2500, "3": 3000, "new": 500}),
    ):
        forecast = service.table(with_changes(service, model, table, *changes, horizon=1).json())
        assert dict(zip(forecast.place, forecast.forecast, strict=True)) == pytest.approx(expected)


def test_new_and_retired_codes_in_future_changes_are_named(service, model):
    table = TODAY.query("not (place == '3' and year == 2019)")
    run = with_changes(service, model, table, "1,tow,2021,50,", "1,Outside,2021,50,", "3,2,2021,50,").json()
    named = {warning["code"]: warning["message"].rpartition(": ")[2] for warning in run["warnings"]}
    assert (named["new_places"], named["unknown_places"]) == ("tow (from 1).", "3.")


def test_a_place_founded_on_outside_land_and_a_gap_before_a_change_are_accepted(service, model):
    table = TODAY.query("not (place == '3' and year < 2017) and not (place == '2' and year == 2014)")
    run = with_changes(service, model, table, "outside,3,2017,900,", "2,1,2015,100,").json()
    assert service.table(run, where="flags:boundary_restated").place.unique().tolist() == ["1", "2"]


@pytest.mark.parametrize(
    ("missing", "change"),
    [
        ("place == '3' and year < 2018", "3,1,2019,1,"),
        ("place == '3' and year == 2018", "3,1,2019,1,"),
        ("place == '1' and year < 2012", "2,1,2018,1,"),
        ("place == '1' and year == 2012", "2,1,2018,1,"),
    ],
)
@pytest.mark.parametrize("mark", [np.nan, 0])
def test_one_person_changes_little_whichever_years_either_side_lacks(service, model, missing, change, mark):
    table = TODAY.assign(population=TODAY.population.mask(TODAY.eval(missing), mark))
    run = with_changes(service, model, table, change).json()
    plain = service.run(model, "data")
    np.testing.assert_allclose(*(service.table(r, place="1")[NUMBERS] for r in (run, plain)), rtol=5e-4)


def test_a_merged_place_has_the_parent_of_most_of_its_people(service, model):
    table = pd.concat([panel({"1": OTHER, "2": TOWN}, parent="North"), panel({"3": CITY}, parent="South")])
    run = with_changes(service, model, table, "1,9,2021,,1", "3,9,2021,,1").json()
    assert set(service.table(run, place="9").parent) == {"South"}


def test_changes_need_one_code_for_each_place(service, model):
    service.upload("parts", TODAY.drop(columns="parent").assign(part=TODAY.place, place="1"), keys=["place", "part"])
    service.upload("changes", "from_place,to_place,year,persons\noutside,1,2015,5")
    refused(service.try_run(model, "parts", inputs={"boundary_changes": "changes"}), "input_mismatch")


@pytest.mark.parametrize(
    ("change", "place", "gains"),
    [
        ("2,3,2021,,1", "3", {"3": 1000}),
        ("2,3,2021,,1", "2", {"3": 1000}),
        ("2,9,2021,,0.2", "2", {"2": 800, "9": 200}),
        ("2,9,2021,500,", "2", {"2": 1000}),
    ],
)
def test_people_won_by_an_override_follow_a_later_change(service, model, change, place, gains):
    steady = panel({"1": [9000] * 15, "2": [4000] * 15, "3": [1000] * 15}, parent="County")
    run = with_changes(service, model, steady, change).json()
    won = {"place": place, "year": 2020, "population": {"2": 5000, "3": 2000}[place], "reason": "Challenge"}
    rows = service.table(service.publish("moved", run, overrides=[won]), year=2022).set_index("place")
    assert dict(rows.forecast - rows.model_forecast) == pytest.approx(dict.fromkeys(rows.index, 0) | gains)
    assert set(gains) <= set(rows.index[rows["flags"].str.contains("follows_override")])


def test_an_emptied_place_has_nobody_to_merge(service, model):
    run = with_changes(service, model, TODAY, "3,2,2021,,1").json()
    edition = service.publish(
        "moved", run, overrides=[{"place": "3", "year": 2020, "population": 0, "reason": "Flood"}]
    )
    alone = service.table(service.run(model, "data"), place="2").forecast
    assert service.table(edition, place="2").forecast.tolist() == pytest.approx(alone.tolist(), rel=0.002)


@pytest.mark.parametrize("place", ["2", "9"])
def test_an_override_that_a_later_change_contradicts_is_refused(service, model, place):
    run = with_changes(service, model, TODAY, "2,9,2021,500,").json()
    body = {"run": run["id"], "overrides": [{"place": place, "year": 2020, "population": 400, "reason": "Flood"}]}
    refused(service.put("/v1/publications/moved", json=body), "override_conflict")


def test_last_years_amounts_bind_no_new_place_and_changed_ones_are_named(service, model):
    service.publish("moved", with_changes(service, model, TODAY, "1,9,2021,,0.2", "3,2,2021,,1").json())
    previous = service.allocate("moved", 2020, "1000000").set_index("place").amount.to_dict()
    answer = service.try_allocate("moved", 2021, "1000000", {"cap": {"ratio": 2}, "previous": previous}).json()
    assert [row["amount"] for row in answer["rows"]] == service.allocate("moved", 2021, "1000000").amount.tolist()
    named = {warning["code"]: warning["message"].rpartition(": ")[2] for warning in answer["warnings"]}
    assert named == {
        "no_previous_amount": "9.",
        "previous_not_used": "3.",
        "previous_boundaries": "1, 2.",
        "new_places": "9 (from 1).",
        "no_population": "3.",
    }


def test_a_blank_parent_keeps_a_place_in_its_county(service, model):
    service.upload("data", TODAY.assign(parent=TODAY.parent.mask(TODAY.eval("place == '2' and year == 2019"))))
    run = service.run(model, "data", where={"parent": ["County"]})
    assert "labels_carried" in warning_codes(run)
    assert service.table(run).equals(service.table(service.fit(model, TODAY)))


def test_one_row_in_an_odd_year_is_refused_with_the_remedy(service, model):
    service.upload("data", pd.concat([TODAY, panel({"3": [1200]}, last_year=2020, parent="County")]))
    assert "to_year to 2019" in refused(service.try_run(model, "data"), "last_year_incomplete")["detail"]
    service.upload("data", TODAY.query("year in (2009, 2014, 2019) or (year == 2017 and place == '3')"))
    assert "2014, 2017, 2019" in refused(service.try_run(model, "data"), "uneven_years")["detail"]


def test_persons_moved_are_converted_to_the_scale_of_the_series(service, model):
    expected = service.table(with_changes(service, model, TODAY, "2,1,2018,300,", "1,9,2021,500,").json())
    service.upload("thousands", TODAY.assign(population=TODAY.population / 1000), unit="thousands")
    for past, future, unit in ((300, 500, {}), (0.3, 0.5, {}), (0.3, 0.5, {"unit": "thousands"})):
        moves = f"from_place,to_place,year,persons\n2,1,2018,{past}\n1,9,2021,{future}"
        name = "moved-thousands" if unit else "moved"
        service.upload(name, moves, decimal=".", **unit)
        run = service.run(model, "thousands", inputs={"boundary_changes": name})
        np.testing.assert_allclose(1000 * service.table(run)[NUMBERS], expected[NUMBERS], rtol=1e-6)
        assert ("input_aligned" in warning_codes(run)) == (not unit)


def test_sums_of_rates_are_warned_of(service, model):
    rates = panel({"1": CITY / 1e6, "2": TOWN / 1e6}, "birth_rate")
    assert "not_additive" in warning_codes(service.fit(model, rates))
    assert "not_additive" not in warning_codes(service.fit(model, TODAY))
