import uuid

import numpy as np
import pandas as pd
import pytest

from cohortcast.models.base import ForecastRequest
from cohortcast.models.cohort.model import project
from cohortcast.server.store import runs as run_store
from cohortcast.server.store.schema import tidy_rows
from cohortcast.server.workflows.sources import fitted_run
from tests.models.test_catalogue import example
from tests.support.ages import by_age, grouped
from tests.support.client import refused, warning_codes

AGES = np.arange(61)
SERIES = {"mortality": "deaths", "fertility": "babies"}


def both_sexes(table):
    return pd.concat([table.assign(sex=sex) for sex in ("female", "male")])


def upload_simple(service, people=None, years=(2020,)):
    """Nobody dies before 60, where a third do each year; each woman has 2.05 children, at 30."""
    service.upload("people", both_sexes(by_age(AGES, years, population=100.0)) if people is None else people)
    service.upload("deaths", both_sexes(by_age(AGES, years, rate=(AGES == 60)[:, None] / 3)), open_age=60)
    service.upload(
        "babies", by_age(np.arange(15, 50), years, rate=np.isin(np.arange(15, 50), range(28, 33))[:, None] * 0.41)
    )


def upload_examples(api):
    for name in ("population", "mortality", "fertility", "headship", "positions"):
        api.upload(name, example(name))
    runs = {"mortality": api.run("lee_carter", "mortality"), "fertility": api.run("pca_var", "fertility")}
    return {role: {"run": run["id"]} for role, run in runs.items()}


@pytest.fixture(scope="module")
def chain(service):
    return service.run("cohort_component", "population", to_year=2024, inputs=upload_examples(service))


def test_a_population_at_replacement_keeps_its_cohorts(service):
    upload_simple(service)
    run = service.run(
        "cohort_component", "people", inputs=SERIES, horizon=3, options={"age_bands": {"school": [6, 11]}}
    )
    people = service.table(run, year=2023).set_index(["sex", "age"]).forecast
    assert people[[("female", "0"), ("male", "2"), ("male", "3"), ("female", "59")]].tolist() == pytest.approx(
        [100, 105, 100, 100]
    )
    found = service.table(run, table="indicators", year=2021, where=["indicator:school"]).forecast
    assert found.tolist() == pytest.approx([1200])
    leslie = service.table(run, "diagnostics").iloc[0]
    assert leslie[["eigenvalue", "intrinsic_growth_rate", "net_reproduction_rate"]].tolist() == pytest.approx(
        [1, 0, 1], abs=1e-9
    )
    assert leslie.generation_length == pytest.approx(30.5, abs=0.1)
    assert {"no_migration", "fixed_schedule"} <= warning_codes(run)


def test_indicators_of_an_even_population(service):
    people = both_sexes(by_age(np.arange(81), [2020], population=(np.arange(81) < 80)[:, None] * 10.0))
    upload_simple(service, pd.concat([people, people.assign(year=2021)]), years=(2019,))
    backtest = service.backtest("people", "cohort_component", inputs=SERIES, origins=[2020], table="indicators")
    actual = service.table(backtest, "cells").set_index("indicator").actual.to_dict()
    expected = {
        "median_age": 40,
        "dependency_ratio": 30 / 50,
        "child_dependency_ratio": 15 / 50,
        "old_age_dependency_ratio": 15 / 50,
    }
    assert actual == pytest.approx(expected)


def test_the_residual_recovers_known_migration_and_nobody_leaves_twice(service):
    upload_simple(service, years=range(2010, 2021))
    leaving = both_sexes(by_age([25, 26, 27], [2010], migration=-1e6))
    service.upload(
        "moves", both_sexes(by_age(AGES, [2010], migration=np.select([AGES == 0, AGES == 29], [2, 7])[:, None]))
    )
    fields = {"inputs": SERIES | {"migration": "moves"}, "to_year": 2010}
    truth = service.table(service.run("cohort_component", "people", horizon=13, **fields))
    service.upload(
        "history", truth[truth.year <= 2020][["sex", "age", "year", "forecast"]], rename="forecast:population"
    )
    run = service.run("cohort_component", "history", inputs=SERIES, horizon=3)
    assert run["options"]["migration"] == "residual"
    assert service.table(run).forecast.tolist() == pytest.approx(truth[truth.year > 2020].forecast.tolist())

    service.upload("moves", leaving)
    emptied = service.run("cohort_component", "people", horizon=1, **fields)
    assert service.table(emptied).forecast.min() == 0
    assert service.table(emptied, table="components", where="component:migration").forecast.item() == pytest.approx(
        -600
    )


def test_on_every_path_the_books_balance_and_no_count_is_negative(service, chain):
    with service.app.state.database.reading() as connection:
        run = run_store.find(connection, uuid.UUID(chain["id"]))
        forecaster = fitted_run(connection, run).forecaster
        request = ForecastRequest(60, (), 0, upstream=forecaster.upstream)
    before = forecaster.fit.base.population.sum()
    for step, _, _ in project(forecaster.fit, forecaster.options, request):
        after = step.people.sum(axis=(0, 1))
        np.testing.assert_allclose(after - before, step.births - step.deaths + step.migration, atol=1e-5)
        assert min(step.people.min(), step.births.min(), step.deaths.min()) >= 0
        before = after
    assert len(set(after)) == 1001


def test_a_runs_own_rates_drive_the_births(service, chain):
    """The fertility run, given this population, counts the births of the same paths."""
    ours = service.table(chain, table="components", where="component:births").set_index("year")
    run = service.run("pca_var", "fertility", inputs={"population": {"run": chain["id"]}})
    theirs = service.table(run, table="births").set_index("year")
    # Ours are labelled by the year in which their step ends, and use the step's mean population.
    for column in ("lower_80", "forecast", "upper_80"):
        np.testing.assert_allclose(ours[column][theirs.index + 1], theirs[column], rtol=0.01)


@pytest.mark.parametrize(("model", "series"), [("headship", "headship"), ("household_positions", "positions")])
def test_households_carry_the_populations_doubt(service, chain, model, series):
    service.upload("central", service.table(chain)[["sex", "age", "year", "forecast"]], rename="forecast:population")
    drawn, certain = (
        service.table(service.run(model, series, inputs={"population": given}, horizon=20), table="total")
        for given in ({"run": chain["id"]}, "central")
    )
    assert drawn.forecast.tolist() == pytest.approx(certain.forecast.tolist())
    assert (drawn.upper_80 - drawn.lower_80).iloc[-1] > (certain.upper_80 - certain.lower_80).iloc[-1]


def test_the_chain_is_traced_replayed_and_kept(api):
    inputs = upload_examples(api)
    people = api.run("cohort_component", "population", to_year=2024, inputs=inputs, horizon=3, options={"paths": 20})
    homes = api.run("headship", "headship", inputs={"population": {"run": people["id"]}}, horizon=3)
    origin = api.get(homes["links"]["provenance"]).json()["inputs"][1]["provenance"]
    assert [part["provenance"]["inputs"][0]["name"] for part in origin["inputs"][1:]] == ["mortality", "fertility"]
    assert api.table(homes, table="total", levels=[50, 80]).upper_80.equals(api.table(homes, table="total").upper_80)
    assert api.post(homes["links"]["self"] + "/replay").json()["identical"]
    for run in (people["id"], inputs["mortality"]["run"]):
        refused(api.delete(f"/v1/runs/{run}"), "run_in_use", 409)
    with api.app.state.database.writing() as connection:
        table_id = run_store.find(connection, uuid.UUID(inputs["fertility"]["run"])).tables["forecast"]["tfr"]
        connection.execute(tidy_rows.delete().where(tidy_rows.c.table_id == table_id))
    replayed = api.post(homes["links"]["self"] + "/replay").json()
    assert (replayed["identical"], replayed["changed"]) == (False, ["inputs/population/inputs/fertility/forecast/tfr"])


def test_five_year_groups_agree_with_single_years(service, chain):
    people = example("population").query("year == 2024").replace({"age": {"85+": "85"}})
    groups = pd.concat(grouped(own, "population", how="sum").assign(sex=sex) for sex, own in people.groupby("sex"))
    service.upload("groups", groups.replace({"age": {"85-89": "85+"}}))
    fields = {"inputs": chain["inputs"], "options": {"migration": "zero"}}
    coarse = service.table(service.run("cohort_component", "groups", horizon=4, **fields), table="total")
    fine = service.table(service.run("cohort_component", "population", to_year=2024, **fields), table="total")
    assert coarse.year.tolist() == [2029, 2034, 2039, 2044]
    np.testing.assert_allclose(
        coarse[["lower_80", "forecast"]], fine[fine.year.isin(coarse.year)][["lower_80", "forecast"]], rtol=0.005
    )


@pytest.mark.parametrize(
    ("name", "table", "named"),
    [
        ("deaths", both_sexes(by_age(["0-29", "30-59", "60+"], [2020], rate=0.01)), "its ages (0-29"),
        ("deaths", both_sexes(by_age(AGES[20:], [2020], rate=0.01)), "its ages (20"),
        ("deaths", by_age(AGES, [2020], rate=0.01).assign(sex="female"), "no rows for male"),
        ("deaths", by_age(AGES, [2020], rate=0.01), "no key sex"),
        ("deaths", both_sexes(by_age(AGES[:50], [2020], rate=0.01)), "stop at 49"),
        ("deaths", both_sexes(by_age(AGES, [2020], rate=0.0)), "nobody would ever die"),
        ("deaths", both_sexes(by_age(AGES, [2020], Lx=5000.0)), "radix"),
        ("babies", by_age(["20-24", "25-29"], [2020], rate=0.1), "its ages (20-24"),
        ("babies", by_age(np.arange(15, 30), [2020], rate=0.1), "do not span 17 to 43"),
        ("babies", by_age([20, 21], [2030], rate=0.1), "2030"),
    ],
)
def test_inputs_that_do_not_line_up_are_named(service, name, table, named):
    upload_simple(service)
    service.upload(name, table)
    response = service.try_run("cohort_component", "people", inputs=SERIES)
    assert (response.status_code, named in response.json()["detail"]) == (422, True), response.text


def test_a_run_of_the_wrong_kind_or_from_later_years_is_refused(service, chain):
    inputs = chain["inputs"]
    swapped = {"mortality": inputs["fertility"], "fertility": inputs["mortality"]}
    for fields, named in (
        ({"to_year": 2024, "inputs": swapped}, "no paths of mortality"),
        ({"to_year": 2020, "inputs": inputs}, "up to 2024"),
    ):
        assert named in refused(service.try_run("cohort_component", "population", **fields), "input_mismatch")["detail"]
    refused(service.try_run("cohort_component", "population"), "missing_input")


def test_a_partly_filled_year_is_passed_over_and_migration_keeps_its_years(service):
    upload_simple(service, years=(2019, 2020))
    service.upload("moves", both_sexes(by_age([20], [2020, 2021], migration=[1, 2])))
    fields = {"inputs": SERIES | {"migration": "moves"}, "horizon": 3}
    whole = service.table(service.run("cohort_component", "people", **fields), table="components")
    assert whole[whole.component == "migration"].forecast.tolist() == [2, 4, 4]
    babies = pd.DataFrame(service.rows("/v1/series/babies/observations"))
    service.upload("babies", babies[(babies.year == 2019) | (babies.age < "30")])
    assert service.table(service.run("cohort_component", "people", **fields), table="components").equals(whole)


def test_inputs_are_matched_by_place_and_the_result_keeps_it(service):
    upload_simple(service, both_sexes(by_age(AGES, [2020], population=100.0)).assign(place="b"))
    expected = service.table(service.run("cohort_component", "people", inputs=SERIES))
    assert set(expected.place) == {"b"}
    babies = pd.DataFrame(service.rows("/v1/series/babies/observations"))
    service.upload("babies", pd.concat([babies.assign(place="a", rate=babies.rate / 2), babies.assign(place="b")]))
    assert service.table(service.run("cohort_component", "people", inputs=SERIES)).equals(expected)
    service.upload("babies", babies.assign(place="nation"))
    assert "other_population" in warning_codes(service.run("cohort_component", "people", inputs=SERIES))
    for moves in (by_age([20], [2020], migration=5).assign(place="a"), by_age([20], [2020], rate=0.005)):
        service.upload("moves", both_sexes(moves))
        refused(service.try_run("cohort_component", "people", inputs=SERIES | {"migration": "moves"}), "input_mismatch")


def test_migration_may_end_in_an_open_group_below_the_populations(service):
    upload_simple(service, both_sexes(by_age(np.arange(101), [2020], population=100.0)))
    service.upload("moves", both_sexes(by_age(["89", "90+"], [2020], migration=3)))
    run = service.run("cohort_component", "people", inputs=SERIES | {"migration": "moves"}, horizon=1)
    assert service.table(run, table="components", where="component:migration").forecast.item() == pytest.approx(12)


def test_migrants_grow_older_within_a_step_and_a_period_holds_for_its_years(service):
    groups = [*(f"{age}-{age + 4}" for age in range(0, 60, 5)), "60+"]
    upload_simple(service, by_age(groups, [2020], population=0.0).assign(sex="female"))
    service.upload("moves", by_age([23, 24], [2020, 2025], migration=[[0, 0], [1000, 3000]]).assign(sex="female"))
    run = service.run("cohort_component", "people", inputs=SERIES | {"migration": "moves"}, horizon=2)
    assert service.table(run, year=2025, age=["20-24", "25-29"]).forecast.tolist() == pytest.approx([1000, 4000])
    moved = service.table(run, table="components", where="component:migration").forecast
    assert moved.tolist() == pytest.approx([5000, 15000])


def test_residual_migration_starts_from_its_last_level_and_fades_to_its_mean(service):
    upload_simple(service, years=range(2000, 2021))
    service.upload("moves", both_sexes(by_age([45], range(2000, 2020), migration=np.repeat([10, 50], 10))))
    past = service.run("cohort_component", "people", inputs=SERIES | {"migration": "moves"}, to_year=2000, horizon=20)
    service.put("/v1/series/history", json={"run": past["id"]})
    run = service.run("cohort_component", "history", inputs=SERIES, horizon=3)
    mean = (9 * 20 + 10 * 100) / 19
    moved = service.table(run, table="components", where="component:migration").forecast
    assert moved.tolist() == pytest.approx(mean + (100 - mean) * 0.9 ** np.arange(1, 4))
    paper = service.run("cohort_component", "history", inputs=SERIES, options={"preset": "paper"}, horizon=1)
    assert paper["options"]["migration"] == "zero"


def test_a_backtest_sees_no_rates_of_the_year_that_begins_at_its_origin(service):
    upload_simple(service, years=(2019, 2020, 2021))
    babies, forecasts = pd.DataFrame(service.rows("/v1/series/babies/observations")), []
    for factor in (1, 2):
        service.upload("babies", babies.assign(rate=babies.rate * np.where(babies.year >= 2020, factor, 1)))
        backtest = service.backtest("people", "cohort_component", inputs=SERIES, origins=[2020])
        forecasts.append(service.table(backtest, "cells").forecast.tolist())
    assert forecasts[0] == forecasts[1]


def test_a_hole_in_fertility_is_bridged_and_a_single_age_is_no_open_group(service):
    upload_simple(service)
    whole = service.table(service.run("cohort_component", "people", inputs=SERIES))
    service.post("/v1/series/babies/observations", json={"rows": [{"age": "30", "year": 2020, "rate": None}]})
    run = service.run("cohort_component", "people", inputs=SERIES)
    assert (service.table(run).equals(whole), "cells_repaired" in warning_codes(run)) == (True, True)
    service.upload("people", both_sexes(by_age([*AGES[:-1], "60+"], [2020], population=100.0)))
    service.upload("deaths", both_sexes(by_age(AGES, [2020], rate=0.01)))
    assert (
        "open_age" in refused(service.try_run("cohort_component", "people", inputs=SERIES), "input_mismatch")["detail"]
    )


def test_rates_that_end_a_year_before_the_base_get_its_count(service, chain):
    drawn, certain = (
        service.table(service.run("headship", "headship", to_year=2023, inputs={"population": given}), table="total")
        for given in ({"run": chain["id"]}, "population")
    )
    assert drawn.iloc[0, :6].tolist() == pytest.approx(certain.iloc[0, :6].tolist())
    women = {"series": "population", "where": {"sex": ["female"]}}
    assert "one_sex" in warning_codes(service.run("headship", "headship", inputs={"population": women}))
