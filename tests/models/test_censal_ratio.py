import numpy as np
import pandas as pd
import pytest

from tests.support.client import refused, warning_codes, yearly

YEARS = np.arange(2000, 2015)
PEOPLE = np.array([[1000], [3000], [500]]) * np.array([[1.02], [0.99], [1.0]]) ** np.arange(15)
# Every place's ratio moves by the same amount, which is what eq. 15 assumes.
RATIOS = np.array([[0.4], [0.4], [0.4]]) + 0.002 * np.arange(15) ** 1.5


def table(symptoms=PEOPLE * RATIOS, **more):
    columns = {"population": np.where(YEARS % 10 == 0, PEOPLE, np.nan), "returns": symptoms, **more}
    return pd.DataFrame(
        {"place": np.repeat(list("abc"), 15), "year": np.tile(YEARS, 3), **{k: v.ravel() for k, v in columns.items()}}
    )


def run_on(service, rows, **options):
    service.upload("state", yearly(PEOPLE.sum(axis=0)))
    return service.fit("censal_ratio", rows, inputs={"control_total": "state"}, options=options)


def test_the_true_population_comes_back_where_the_assumption_holds(service):
    estimates = service.table(run_on(service, table()))
    assert estimates.forecast.tolist() == pytest.approx(PEOPLE.ravel())
    assert set(estimates.year[estimates.model_used == "census"]) == {2000, 2010}


def test_equations_15_and_16_with_a_ratio_that_strays(service):
    symptoms = PEOPLE * (RATIOS + np.array([[0.003], [0], [0]]) * np.arange(15))
    own, area = symptoms[0] / PEOPLE[0], symptoms.sum(axis=0) / PEOPLE.sum(axis=0)
    forward, backward = own[0] + area - area[0], own[10] + area - area[10]
    estimates = service.table(run_on(service, table(symptoms)), place="a").set_index("year")
    assert estimates.forecast[2003] == pytest.approx(symptoms[0, 3] / (0.7 * forward[3] + 0.3 * backward[3]))
    assert estimates.forecast[2013] == pytest.approx(symptoms[0, 13] / backward[13])
    widths = np.log(estimates.upper_80 / estimates.forecast)
    assert widths[2010] == 0 < widths[2001] < widths[2005] < widths[2014]

    alone = run_on(service, table(symptoms), census_years=[2000], scale=True)
    assert service.table(alone).groupby("year").forecast.sum().tolist() == pytest.approx(PEOPLE.sum(axis=0))
    assert "no_intervals" in warning_codes(alone)


def test_zero_and_broken_symptoms_are_flagged(service):
    returns = PEOPLE * RATIOS
    returns[0, 12], returns[2, 13:] = 0, 2 * returns[2, 13:]
    estimates = service.table(run_on(service, table(returns, cars=PEOPLE * RATIOS * 2))).set_index(["place", "year"])
    assert estimates["flags"][estimates["flags"] != ""].to_dict() == {
        ("a", 2012): "symptom_missing",
        ("c", 2013): "symptom_break",
        ("c", 2014): "symptom_break",
    }
    assert estimates.forecast["a", 2012] == pytest.approx(PEOPLE[0, 12])
    carried = service.table(run_on(service, table(returns)), place="a").set_index("year")
    assert (carried.model_used[2012], carried.forecast[2012]) == ("constant", carried.forecast[2011])


def test_symptoms_lead_to_money_by_one_traceable_chain(api):
    estimates = run_on(api, table())
    series = api.put("/v1/series/estimates", json={"run": estimates["id"]}).json()
    assert (series["values"], series["lineage"]["run"]) == (["population"], estimates["id"])
    assert [row["population"] for row in api.rows("/v1/series/estimates/observations")] == api.table(
        estimates
    ).forecast.tolist()
    api.publish("official", api.run("municipal_pooled", "estimates"))
    allocation = api.try_allocate("official", 2015, "100.00").json()
    behind = api.get("/v1/publications/official/provenance", params={"edition": allocation["edition"]}).json()
    first = behind["inputs"][0]["provenance"]
    assert first == api.get(estimates["links"]["provenance"]).json()
    assert (first["result_hash"], first["inputs"][0]["name"]) == (series["lineage"]["result_hash"], "data")
    assert api.post(estimates["links"]["self"] + "/replay").json()["identical"]
    refused(api.delete(estimates["links"]["self"]), "run_in_use", 409)


def test_the_closing_error_is_that_of_the_method_as_it_was_run(service):
    assert service.table(run_on(service, table()), "diagnostics").percent_error.tolist() == pytest.approx(
        [0] * 3, abs=1e-9
    )
    closure = service.table(service.fit("censal_ratio", table()), "diagnostics")
    assert closure.year.tolist() == [2010] * 3
    assert closure.percent_error.tolist() == pytest.approx(100 * (RATIOS[:, 10] / RATIOS[:, 0] - 1))


def test_an_override_stops_at_the_next_census(service):
    override = {"place": "c", "year": 2005, "population": 1000, "reason": "Challenge"}
    service.publish("estimates", run_on(service, table()), overrides=[override])
    rows = service.rows("/v1/publications/estimates/forecast", place="c")
    assert [row["forecast"] for row in rows] == pytest.approx([500] * 5 + [1000] * 5 + [500] * 5)


def test_amounts_have_no_interval_where_the_estimates_have_none(service):
    service.publish("estimates", run_on(service, table(), census_years=[2000]))
    answer = service.try_allocate("estimates", 2012, "1000").json()
    assert ({row["upper_80"] for row in answer["rows"]}, "no_intervals" in warning_codes(answer)) == ({None}, True)


@pytest.mark.parametrize("scale", [False, True])
def test_a_special_census_of_one_town_leaves_the_others_right(service, scale):
    rows = table()
    rows.loc[(rows.place == "c") & (rows.year == 2005), "population"] = 500
    estimates = service.table(run_on(service, rows, scale=scale))
    assert estimates.forecast.tolist() == pytest.approx(PEOPLE.ravel())
    assert estimates.model_used[estimates.year == 2005].tolist() == ["censal_ratio", "censal_ratio", "census"]


def test_a_small_place_that_a_census_skipped_does_not_shift_the_others(service):
    rows = table().assign(returns=lambda t: t.returns / np.where(t.place == "c", 10, 1))
    rows.loc[rows.place == "c", "population"] = np.where(YEARS == 2000, 50, np.nan)
    true = PEOPLE * [[1], [1], [0.1]]
    service.upload("state", yearly(true.sum(axis=0)))
    estimates = service.table(service.fit("censal_ratio", rows, inputs={"control_total": "state"}))
    assert estimates.forecast.tolist() == pytest.approx(true.ravel(), rel=3e-4)


@pytest.mark.parametrize("years", [YEARS, YEARS[11:]])
def test_a_control_total_of_another_area_is_refused_or_pointed_out(service, years):
    def with_total(factor):
        service.upload("state", yearly(factor * PEOPLE.sum(axis=0)[years - 2000], first_year=years[0]))
        return service.try_run("censal_ratio", "data", inputs={"control_total": "state"})

    service.upload("data", table())
    for factor in (0.001, 1.2):
        refused(with_total(factor), "input_mismatch")
    assert ["control_total_differs" in warning_codes(with_total(f).json()) for f in (1, 1.06)] == [False, True]


def test_a_special_census_may_come_before_that_years_symptoms(service):
    rows = table()
    rows.loc[rows.year == 2014, "returns"] = np.nan
    rows.loc[(rows.place == "c") & (rows.year == 2014), "population"] = 500
    estimates = service.table(run_on(service, rows)).query("year < 2014")
    assert estimates.forecast.tolist() == pytest.approx(PEOPLE[:, :-1].ravel())


def with_fourth_town(exists, counted_in=()):
    """While it exists, town d holds a fifth of town b's people and returns."""
    moved = 0.2 * PEOPLE[1] * exists
    people = np.vstack([PEOPLE[0], PEOPLE[1] - moved, PEOPLE[2], moved])
    is_counted = np.vstack([*[YEARS % 10 == 0] * 3, np.isin(YEARS, counted_in)])
    rows = pd.DataFrame(
        {
            "place": np.repeat(list("abcd"), 15),
            "year": np.tile(YEARS, 4),
            "population": np.where(is_counted, people, np.nan).ravel(),
            "returns": (people * RATIOS[0]).ravel(),
        }
    )
    return rows[rows.returns > 0]


@pytest.mark.parametrize("scale", [False, True])
@pytest.mark.parametrize(
    ("exists", "counted_in"),
    [
        pytest.param(YEARS >= 2012, [], id="founded-after-the-census"),
        pytest.param(YEARS >= 2007, [], id="founded-and-missed-by-the-census"),
        pytest.param(YEARS >= 2007, [2010], id="founded-before-the-census"),
        pytest.param(YEARS >= 2007, [2013], id="with-a-late-special-census"),
        pytest.param(YEARS <= 2004, [2000], id="dissolved-before-the-census"),
        pytest.param(YEARS <= 2012, [2000, 2010], id="dissolved-after-the-census"),
        pytest.param((YEARS >= 2003) & (YEARS <= 2006), [], id="founded-and-dissolved"),
        pytest.param(YEARS >= 2000, [], id="never-counted"),
    ],
)
def test_a_town_that_comes_or_goes_moves_nobody_elses_estimate(service, exists, counted_in, scale):
    run = run_on(service, with_fourth_town(exists, counted_in), scale=scale)
    estimates = service.table(run, place=["a", "c"])
    assert estimates.forecast.tolist() == pytest.approx(PEOPLE[[0, 2]].ravel())
    assert "control_total_differs" not in warning_codes(run)


def with_silent_rows(rows, first_year, mark):
    later = np.arange(first_year, YEARS[-1] + 1)
    return pd.concat([rows, pd.DataFrame({"place": "d", "year": later, "population": np.nan, "returns": mark})])


@pytest.mark.parametrize("mark", [0.0, np.nan])
@pytest.mark.parametrize(("last_year", "counted_in"), [(2004, [2000]), (2012, [2000, 2010])])
def test_a_dissolved_town_whose_rows_go_on_moves_nobody_and_gets_no_estimate(service, last_year, counted_in, mark):
    rows = with_silent_rows(with_fourth_town(last_year >= YEARS, counted_in), last_year + 1, mark)
    run = run_on(service, rows)
    assert service.table(run, place=["a", "c"]).forecast.tolist() == pytest.approx(PEOPLE[[0, 2]].ravel())
    assert service.table(run, "diagnostics", "left_out").place.tolist() == ["d"]
    assert "taken_as_dissolved" in warning_codes(run)


@pytest.mark.parametrize("mark", [0.0, np.nan])
def test_a_town_that_is_late_to_report_keeps_its_estimate(service, mark):
    rows = with_fourth_town(YEARS >= 2000, [2000, 2010])
    rows.loc[(rows.place == "d") & (rows.year > 2012), "returns"] = mark
    run = run_on(service, rows)
    assert service.table(run, place="d", year=2014).forecast.item() == pytest.approx(0.2 * PEOPLE[1, 12])
    assert "taken_as_dissolved" not in warning_codes(run)


def test_an_uncounted_neighbour_outside_the_control_total_stays_out_of_the_area(service):
    neighbour = yearly(900 * 1.05 ** np.arange(15), "returns", place="x")
    run = run_on(service, pd.concat([table(), neighbour]))
    assert service.table(run).forecast.tolist() == pytest.approx(PEOPLE.ravel())


def test_a_symptom_missing_at_the_first_census_does_not_shift_the_others(service):
    returns = PEOPLE * RATIOS
    returns[2, 0] = np.nan
    estimates = service.table(run_on(service, table(returns), census_years=[2000]), place=["a", "b"])
    assert estimates.forecast.tolist() == pytest.approx(PEOPLE[:2].ravel(), rel=1e-3)


def test_a_new_town_is_published_and_paid_from_its_special_census_on(service):
    run = run_on(service, with_fourth_town(YEARS >= 2012, [2012]))
    override = {"place": "d", "year": 2013, "population": 600, "reason": "Challenge"}
    service.publish("founded", run, overrides=[override])
    town = service.get("/v1/publications/founded/places/d").json()
    assert [(year["year"], year["population"]) for year in town["projections"]] == [
        (2012, round(0.2 * PEOPLE[1, 12])),
        (2013, 600),
        (2014, 594),
    ]
    assert service.allocate("founded", 2013, "1000").set_index("place").population["d"] == 600

    before = service.try_allocate("founded", 2011, "1000", {"weights": {"places": {"d": 2}}}).json()
    assert [row["place"] for row in before["rows"]] == ["a", "b", "c"]
    assert {warning["code"]: warning["message"] for warning in before["warnings"]}["not_estimated"].endswith(": d.")
    too_early = {"run": run["id"], "overrides": [override | {"year": 2011}]}
    refused(service.put("/v1/publications/founded", json=too_early), "unknown_year")


def test_an_allocation_names_a_new_town_that_has_no_estimate(service):
    estimates = run_on(service, with_fourth_town(YEARS >= 2012))
    service.put("/v1/series/estimates", json={"run": estimates["id"]})
    for run, year in ((estimates, 2014), (service.run("municipal_pooled", "estimates"), 2015)):
        service.publish("uncounted", run)
        warnings = service.try_allocate("uncounted", year, "1000").json()["warnings"]
        [message] = [warning["message"] for warning in warnings if warning["code"] == "left_out"]
        assert message.endswith("1 place: d.")


def test_a_control_total_in_thousands_is_converted(service):
    service.upload("thousands", yearly(PEOPLE.sum(axis=0) / 1000), unit="thousands")
    run = service.fit("censal_ratio", table(), inputs={"control_total": "thousands"})
    assert service.table(run).forecast.tolist() == pytest.approx(PEOPLE.ravel())


def test_a_town_founded_while_another_is_still_to_come_moves_nobody_else(service):
    rows = with_fourth_town(YEARS >= 2003)
    is_split = (rows.place == "d") & (rows.year >= 2012)
    rows.loc[is_split, "returns"] /= 2
    run = run_on(service, pd.concat([rows, rows[is_split].assign(place="e")]))
    assert service.table(run, place=["a", "c"]).forecast.tolist() == pytest.approx(PEOPLE[[0, 2]].ravel())
