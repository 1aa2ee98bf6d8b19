"""Reading data by age: groups, units, further inputs, and zero and missing cells."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from tests.support.ages import ABRIDGED, by_age, death_rates, fertility, grouped, matrix, mortality
from tests.support.client import refused, warning_codes

both_models = pytest.mark.parametrize("model", ["lee_carter", "brass"])
NUMBERS = ["lower_95", "lower_80", "forecast", "upper_80", "upper_95"]


def as_rates(table):
    return table.assign(rate=table.deaths / table.exposure).drop(columns=["deaths", "exposure"])


def messages(run):
    return {warning["code"]: warning["message"] for warning in run["warnings"]}


def expectancy(service, run):
    return service.table(run, table="life_expectancy").forecast[0]


@pytest.mark.parametrize(
    ("model", "options"), [("lee_carter", {}), ("lee_carter", {"method": "poisson"}), ("brass", {})]
)
def test_a_zero_and_an_empty_cell_barely_move_the_fit_and_are_named(service, model, options):
    clean = mortality(range(60, 65), 12)
    spoilt = clean.copy()
    spoilt.loc[[15, 31], "deaths"] = [0, np.nan]
    for change in (lambda table: table, as_rates)[: 1 if options else 2]:
        expected = service.table(service.fit(model, change(clean), horizon=5, options=options))
        run = service.fit(model, change(spoilt), horizon=5, options=options)
        forecast, warnings = service.table(run), {warning["code"]: warning["message"] for warning in run["warnings"]}
        np.testing.assert_allclose(forecast.forecast, expected.forecast, rtol=0.02)
        assert "age 61 in 2011" in warnings["doubtful_zeros"]
        assert "age 62 in 2015" in warnings["missing_cells"]
        assert set(forecast.age[forecast["flags"] == "cells_repaired"]) == {"61", "62"}


@pytest.mark.parametrize("seed", range(4))
def test_a_tiny_country_has_a_finite_poisson_fit_and_its_empty_age_is_pooled(service, seed):
    tiny = mortality(range(0, 90, 5), 15, exposure=400, seed=seed)
    tiny.loc[tiny.age == "10", "deaths"] = 0
    assert (tiny.deaths == 0).mean() > 0.3
    run = service.fit("lee_carter", tiny, options={"method": "poisson"})
    assert {"empty_age_pooled", "sparse_counts"} <= warning_codes(run)
    assert "not_converged" not in warning_codes(run)
    assert np.isfinite(service.table(run)[NUMBERS]).all(axis=None)
    assert 65 < expectancy(service, run) < 85


@both_models
def test_abridged_ages_and_five_yearly_steps(service, model):
    starts = [0, 1, *range(5, 90, 5)]
    run = service.fit(model, by_age(ABRIDGED, range(1960, 2006, 5), rate=death_rates(starts, 10, 0.1)), horizon=2)
    table = service.table(run, table="life_table")
    assert (table.age.unique().tolist(), table.year.unique().tolist()) == (ABRIDGED, [2010, 2015])
    assert service.table(run, "parameters").age_width[:3].tolist() == [1, 4, 5]
    assert (matrix(table, "Lx") / matrix(table, "lx"))[:3, 0] == pytest.approx([1, 4, 5], rel=0.01)
    assert "open_group_assumed" not in warning_codes(run)


@both_models
def test_the_open_group_has_a_finite_expectancy_or_is_refused_by_name(service, model):
    ages, rates = ["70-74", "75-79", "80-84", "85+"], np.tile([[0.03], [0.05], [0.1], [0.2]], 6)
    for last_rate in (0.2, 0):
        rates[-1, -1] = last_rate
        top = service.table(
            service.fit(model, by_age(ages, range(2000, 2006), rate=rates)), table="life_table", age="85+"
        )
        assert top[["qx", "ex"]].to_numpy() == pytest.approx(np.tile([1, 5], (20, 1)))
    rates[-1] = 0
    service.upload("empty", by_age(ages, range(2000, 2006), rate=rates))
    assert "85+" in refused(service.try_run(model, "empty", options={"ages": [70, 85]}), "empty_age")["detail"]


def test_adults_get_life_expectancy_at_their_first_age_and_no_infant_rule(service):
    whole = service.fit("lee_carter", mortality(), options={"jump_off": "observed"}, horizon=1)
    adults = service.run("lee_carter", "data", options={"jump_off": "observed", "ages": [20, 90]}, horizon=1)
    first = service.table(adults, table="life_table").iloc[0]
    assert (first.age, first.lx, first.ax) == ("20", 1, 0.5)
    assert first.ex == pytest.approx(service.table(whole, table="life_expectancy", age="20").forecast[0], abs=0.02)


def test_older_ages_are_pooled_or_dropped(service):
    table = mortality(range(60, 100))
    oldest = table[(table.year == 2019) & (table.age.astype(int) >= 90)]

    def top(content, **options):
        run = service.fit("lee_carter", content, options={"ages": [60, 90], **options})
        return service.table(run, "diagnostics", "observed_life_table").iloc[-1]

    assert top(table)[["age", "mx"]].tolist() == ["90+", pytest.approx(oldest.deaths.sum() / oldest.exposure.sum())]
    assert top(table, older_ages="drop")[["age", "mx"]].tolist() == ["90", pytest.approx(as_rates(oldest).rate.iloc[0])]
    unpooled = service.table(service.fit("lee_carter", as_rates(table)), "diagnostics", "observed_life_table", age="90")
    assert top(as_rates(table)).ex == pytest.approx(unpooled.ex.iloc[-1])


@pytest.mark.parametrize(
    ("model", "rates", "derived"),
    [
        ("lee_carter", as_rates(mortality()), "life_expectancy"),
        ("brass", as_rates(mortality()), "life_expectancy"),
        ("pca_var", fertility(), "tfr"),
        ("fertility_curve", fertility(), "tfr"),
    ],
)
def test_rates_per_thousand_are_recognised_or_refused(service, model, rates, derived):
    expected = service.fit(model, rates, horizon=2)
    service.upload("scaled", rates.assign(rate=rates.rate * 1000, note=model))
    assert '"per"' in refused(service.try_run(model, "scaled"), "implausible_rates")["detail"]
    by_option = service.run(model, "scaled", horizon=2, options={"per": 1000})
    service.upload("scaled", rates.assign(rate=rates.rate * 1000), unit="per 1,000")
    for run in (by_option, service.run(model, "scaled", horizon=2)):
        for table, factor in (("rates", 1000), (derived, 1)):
            scaled, plain = (service.table(r, table=table)[NUMBERS] for r in (run, expected))
            np.testing.assert_allclose(scaled, factor * plain, rtol=1e-5)
    assert service.put("/v1/series/saved", json={"run": by_option["id"]}).json()["unit"] == "per 1,000"


def in_thousands(table, *columns):
    return table.assign(**{column: table[column] / 1000 for column in columns})


def births_and_women(women):
    rates = fertility()
    births = np.random.default_rng(0).poisson(rates.rate * women)
    return rates.drop(columns="rate").assign(births=births, exposure=women)


def assert_same_forecasts(service, run, expected, tables):
    for table in tables:
        found, wanted = (service.table(own, table=table)[NUMBERS] for own in (run, expected))
        np.testing.assert_allclose(found, wanted, rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "options", "table", "events", "derived"),
    [
        ("lee_carter", {}, mortality(), "deaths", "life_expectancy"),
        ("lee_carter", {}, mortality(exposure=3000), "deaths", "life_expectancy"),
        ("lee_carter", {"method": "poisson"}, mortality(exposure=40), "deaths", "life_expectancy"),
        ("brass", {}, mortality(), "deaths", "life_expectancy"),
        ("pca_var", {}, births_and_women(8), "births", "tfr"),
    ],
    ids=["ample", "some-zeros", "sparse", "brass", "sparse-births"],
)
def test_counts_in_thousands_give_the_forecast_of_the_same_in_persons(service, model, options, table, events, derived):
    expected = service.fit(model, table, horizon=2, options=options)
    service.upload("thousands", in_thousands(table, events, "exposure"), unit="thousands")
    run = service.run(model, "thousands", horizon=2, options=options)
    assert_same_forecasts(service, run, expected, ["rates", derived])
    assert warning_codes(run) == warning_codes(expected)


@pytest.mark.parametrize(("deaths_unit", "people_unit"), [("thousands", "persons"), ("deaths", "thousands")])
def test_exposure_in_another_scale_than_the_deaths_is_converted(service, deaths_unit, people_unit):
    counts = mortality()
    expected = service.fit("lee_carter", counts, horizon=2)
    scaled = in_thousands(counts, "deaths" if deaths_unit == "thousands" else "exposure")
    service.upload("deaths", scaled.drop(columns="exposure"), unit=deaths_unit)
    service.upload("people", scaled.drop(columns="deaths"), unit=people_unit)
    run = service.run("lee_carter", "deaths", horizon=2, inputs={"exposure": "people"})
    assert_same_forecasts(service, run, expected, ["rates", "life_expectancy"])
    assert "converted from" in messages(run)["input_aligned"]


@pytest.mark.parametrize("as_input", [False, True])
def test_rates_beside_exposure_in_thousands_have_the_noise_of_persons(service, as_input):
    counts = mortality()
    expected = service.fit("lee_carter", counts, horizon=2)
    exposure = in_thousands(counts, "exposure").drop(columns="deaths")
    if as_input:
        service.upload("rates", as_rates(counts))
        service.upload("people", exposure, unit="thousands")
        run = service.run("lee_carter", "rates", horizon=2, inputs={"exposure": "people"})
    else:
        service.upload("rates", exposure.assign(rate=as_rates(counts).rate), unit="thousands")
        run = service.run("lee_carter", "rates", horizon=2)
    assert_same_forecasts(service, run, expected, ["rates", "life_expectancy"])


@pytest.mark.parametrize(
    ("model", "table"), [("lee_carter", mortality()), ("brass", mortality()), ("pca_var", births_and_women(10_000))]
)
def test_an_exposure_input_that_replaces_the_series_own_is_pointed_out(service, model, table):
    doubled = table.assign(exposure=2 * table.exposure)
    expected = service.fit(model, doubled, horizon=1)
    service.upload("own", table)
    service.upload("doubled", doubled[["age", "year", "exposure"]])
    run = service.run(model, "own", horizon=1, inputs={"exposure": "doubled"})
    assert_same_forecasts(service, run, expected, ["rates"])
    assert "exposure_replaced" in warning_codes(run)
    with_the_same = service.run(model, "own", horizon=1, inputs={"exposure": "own"})
    assert "exposure_replaced" not in warning_codes(with_the_same)


def test_an_option_that_overrules_the_stated_scale_is_pointed_out(service):
    service.upload("rates", as_rates(mortality()), unit="per 1,000")
    run = service.run("lee_carter", "rates", horizon=1, options={"per": 1})
    assert "overruled" in messages(run)["rates_scaled"]


@pytest.mark.parametrize(
    ("model", "column", "unit", "named"),
    [
        ("lee_carter", "population", "persons", "numbers of persons"),
        ("lee_carter", "population", "millions", "numbers of persons"),
        ("brass", "count", "persons", "holds counts"),
        ("pca_var", "population", "thousands", "numbers of persons"),
        ("pca_var", "deaths", "persons", "about deaths"),
        ("fertility_curve", "mx", "persons", "about deaths"),
    ],
)
def test_a_column_that_measures_something_else_is_refused_by_name(service, model, column, unit, named):
    values = fertility().rate * (1000 if column in ("count", "population") and unit != "millions" else 1)
    service.upload("other", fertility().drop(columns="rate").assign(**{column: values}), unit=unit)
    assert named in refused(service.try_run(model, "other"), "implausible_rates")["detail"]


@pytest.mark.parametrize(
    ("column", "unit", "transform"),
    [
        ("mx", None, "log"),
        ("value", None, "log"),
        ("value", "deaths / exposure", "log"),
        ("mortality", None, "log"),
        ("value", "probability of dying", "log"),
        ("qx", None, "logit"),
        ("share", None, "logit"),
        ("employed", None, "logit"),
        ("persons_living_alone", None, "logit"),
        ("marriage_rate", None, "logit"),
    ],
)
def test_the_transform_follows_what_the_column_holds(service, column, unit, transform):
    described = {"unit": unit} if unit else {}
    service.upload("named", as_rates(mortality()).rename(columns={"rate": column}), **described)
    assert service.run("lee_carter", "named", horizon=1)["options"]["transform"] == transform


def test_data_of_another_kind_or_unit_are_refused(service):
    children = as_rates(mortality(range(1, 20)))
    service.upload("wrong", children.assign(rate=1000 * children.rate))
    refused(service.try_run("lee_carter", "wrong"), "implausible_rates")
    service.upload("wrong", as_rates(mortality(range(71))))
    refused(service.try_run("pca_var", "wrong"), "implausible_rates")
    service.upload("sparse", fertility().query("year % 5 == 0 or year > 2016"))
    refused(service.try_run("pca_var", "sparse"), "too_many_gaps")


def test_exposure_may_be_a_second_series_with_finer_ages_and_more_years(service):
    table = mortality(range(60, 95, 5))
    expected = service.table(service.fit("lee_carter", table, to_year=2015))
    service.upload("deaths", table.drop(columns="exposure"))
    refused(service.try_run("lee_carter", "deaths"), "missing_column")
    people = by_age(range(95), range(1990, 2020), population=20_000)
    series = service.upload("people", people)
    run = service.run("lee_carter", "deaths", to_year=2015, inputs={"exposure": "people"})
    pd.testing.assert_frame_equal(service.table(run), expected)
    assert service.get(run["links"]["provenance"]).json()["inputs"][1]["content_hash"] == series["content_hash"]
    refused(service.delete("/v1/series/people"), "series_in_use", 409)
    for wrong, named in (
        (people[people.year > 2000], "1995 to 2000"),
        (people[people.age.astype(int) < 88], "up to 85"),
    ):
        service.upload("people", wrong)
        assert (
            named
            in refused(service.try_run("lee_carter", "deaths", inputs={"exposure": "people"}), "input_mismatch")[
                "detail"
            ]
        )


@both_models
def test_populations_are_fitted_apart_and_an_unusable_one_is_left_out(service, model):
    regions = {"east": mortality(seed=1), "new": mortality(steps=2), "old": mortality().query("year < 2010")}
    regions["west"] = mortality(steps=15, seed=2).query("year != 2012")
    run = service.fit(model, pd.concat(table.assign(place=name) for name, table in regions.items()), horizon=2)
    left_out = service.table(run, "diagnostics", "left_out")
    assert left_out[["place", "reason"]].to_numpy().tolist() == [["new", "too_few_years"], ["old", "retired"]]
    alone = service.table(service.fit(model, regions["west"], horizon=2))
    np.testing.assert_allclose(service.table(run, place="west")[NUMBERS], alone[NUMBERS])


@pytest.mark.parametrize(
    ("ages", "code"),
    [
        (["0-4", "5-9", "15-19"], "ages_do_not_fit"),
        (["0-4", "3-9", "10+"], "ages_do_not_fit"),
        (["60", "61", "63", "64"], "ages_do_not_fit"),
        (["80+", "85+"], "ages_do_not_fit"),
        (["0-4", "5+", "Adults"], "unreadable_age"),
        (["65"], "too_few_ages"),
    ],
)
def test_ages_that_do_not_tile_are_refused(service, ages, code):
    service.upload("ages", by_age(ages, range(2000, 2010), rate=0.01))
    refused(service.try_run("lee_carter", "ages"), code)


CELLS = st.sampled_from([0, 0, 1, 2, 30, 99, 100, np.nan])
SOUND_CELLS = np.random.default_rng(0).choice([1, 2, 30, 99, 100], (5, 7)).tolist()


@pytest.mark.parametrize(
    ("model", "options", "counts"),
    [
        ("lee_carter", {}, True),
        ("lee_carter", {"method": "poisson", "adjust": "deaths_by_age"}, True),
        ("lee_carter", {"index_model": "ar1", "recent_trend": True}, False),
        ("lee_carter", {"transform": "logit"}, False),
        ("brass", {}, True),
        ("brass", {"transform": "logit"}, False),
        ("pca_var", {}, False),
        ("fertility_curve", {"curve": "double_exponential"}, False),
    ],
)
@settings(max_examples=25)
@given(cells=st.lists(st.lists(CELLS, min_size=7, max_size=7), min_size=5, max_size=5))
@example(cells=SOUND_CELLS)  # so that refusing every table does not pass
def test_any_small_table_is_forecast_or_refused_beforehand(service, model, options, counts, cells):
    table = by_age(range(20, 25), range(2000, 2007), deaths=np.array(cells, dtype=float), exposure=1000)
    service.upload("any", table if counts else as_rates(table))
    response = service.try_run(model, "any", horizon=3, options=options)
    if response.status_code == 422:
        assert cells != SOUND_CELLS, response.text
    else:
        assert response.json()["error"] is None
        assert (np.diff(service.table(response.json())[NUMBERS], prepend=0) >= 0).all()


def small_town(exposure):
    return mortality(range(91), 25, exposure)


@pytest.mark.parametrize(
    ("model", "options"), [("lee_carter", {}), ("lee_carter", {"method": "poisson"}), ("brass", {})]
)
def test_a_small_town_has_the_life_expectancy_of_its_true_rates(service, model, options):
    """With half a death for each zero, it would be over 20 years too low."""
    true = expectancy(service, service.fit(model, small_town(10**7), horizon=1))
    run = service.fit(model, small_town(40), horizon=1, options=options)
    found = service.table(run, table="life_expectancy").iloc[0]
    assert (found.forecast, "sparse_counts" in warning_codes(run)) == (pytest.approx(true, abs=2), True)
    assert found.lower_80 < found.forecast - 0.5 < found.forecast + 0.5 < found.upper_80
    observed = service.table(run, "diagnostics", "observed_life_table").query("age != '90'")
    assert observed.mx.tolist() == pytest.approx((small_town(40).query("age != '90'").deaths / 40).tolist(), abs=0.03)
    assert (observed.mx == 0).mean() > 0.5


def test_many_zero_rates_without_counts_are_refused(service):
    service.upload("town", as_rates(small_town(300)))
    assert "with exposure" in refused(service.try_run("lee_carter", "town"), "too_many_zeros")["detail"]
    assert "many_zeros" in warning_codes(service.fit("lee_carter", as_rates(small_town(1000)), horizon=1))


def test_three_years_of_a_small_population_give_a_believable_upper_bound(service):
    run = service.fit("lee_carter", mortality(steps=3, exposure=1000), horizon=1)
    assert service.table(run, table="life_expectancy").upper_95[0] < 100


def test_a_small_towns_tfr_is_not_raised_by_its_zeros(service):
    true = fertility()
    births = np.random.default_rng(0).poisson(true.rate * 8)
    run = service.fit("pca_var", true.assign(births=births, exposure=8).drop(columns="rate"))
    fitted = np.exp(service.table(run, "parameters", "by_year").log_tfr)
    assert fitted.mean() == pytest.approx(births.sum() / 8 / 30, rel=0.02)


def test_open_ends_of_fertility_stand_for_five_years(service):
    closed = grouped(fertility(), "rate")
    service.upload("women", by_age(range(101), range(2020, 2022), population=1000).assign(sex="female"))
    runs = [
        service.fit("pca_var", rates, horizon=2, inputs={"population": "women"})
        for rates in (closed, closed.replace({"age": {"15-19": "<20", "45-49": "45+"}}))
    ]
    for table in ("tfr", "mean_age", "births"):
        np.testing.assert_allclose(*(service.table(run, table=table)[NUMBERS] for run in runs))
    assert ["open_group_closed" in warning_codes(run) for run in runs] == [False, True]


ABRIDGED_STARTS = np.array([0, 1, *range(5, 90, 5)])


def true_survivors(ages, year):
    """Survivors under a Siler law whose every term falls by 2% a year."""
    hazard = 0.004 * -np.expm1(-4 * ages) + 0.0003 * ages + 0.00001 / 0.105 * np.expm1(0.105 * ages)
    return np.exp(-hazard * 0.98 ** (year - 2010))


def true_expectancy(year):
    ages = np.linspace(0, 130, 13_001)
    return np.trapezoid(true_survivors(ages, year), ages)


def probabilities(column="value", per=1):
    """Probabilities of dying in 2010 to 2019, which are 1 at 85+."""
    years = np.arange(2010, 2020)
    survivors = true_survivors(ABRIDGED_STARTS[:, None], years)
    dying = np.vstack([1 - survivors[1:] / survivors[:-1], np.ones(10)])
    return by_age(ABRIDGED, years, **{column: per * dying})


@both_models
@pytest.mark.parametrize("top", ["85+", "80-84"])
def test_probabilities_of_dying_give_the_true_life_expectancy(service, model, top):
    table = probabilities()
    service.upload("dying", table if top == "85+" else table[table.age != "85+"], unit="probability of dying")
    run = service.run(model, "dying", horizon=1)
    assert expectancy(service, run) == pytest.approx(true_expectancy(2020), abs=0.1)
    assert "extrapolated" in messages(run)["probabilities_converted"]
    observed = service.table(run, "diagnostics", "observed_life_table")
    np.testing.assert_allclose(observed.qx, table.value, rtol=1e-9)
    np.testing.assert_allclose(service.table(run).forecast, service.table(run, table="life_table").mx)


@pytest.mark.parametrize(
    ("table", "described", "options"),
    [
        (probabilities(per=1000), {"unit": "probability of dying, per 1,000"}, {}),
        (probabilities(), {"quantity": "value:probability"}, {}),
        (probabilities("qx"), {}, {"transform": "log"}),
        (probabilities().query("age != '85+'").assign(exposure=1e9), {"quantity": "value:probability"}, {}),
    ],
    ids=["per-thousand", "stated", "named", "with-exposure"],
)
def test_probabilities_are_converted_however_they_are_known(service, table, described, options):
    service.upload("dying", table, **described)
    run = service.run("lee_carter", "dying", horizon=1, options=options, value=table.columns[2])
    assert expectancy(service, run) == pytest.approx(true_expectancy(2020), abs=0.1)


def test_probabilities_whose_open_group_moves_are_closed_where_each_year_ends(service):
    table = probabilities()
    table.loc[(table.age == "80-84") & (table.year >= 2015), "value"] = 1
    service.upload("dying", table[(table.age != "85+") | (table.year < 2015)], unit="probability")
    run = service.run("lee_carter", "dying", horizon=1)
    assert expectancy(service, run) == pytest.approx(true_expectancy(2020), abs=0.1)


def test_a_projection_takes_probabilities_as_it_takes_their_death_rates(service):
    service.upload("dying", probabilities().query("age != '85+'"), unit="probability")
    life_table = service.table(service.run("lee_carter", "dying", horizon=1), "diagnostics", "observed_life_table")
    service.upload("mx", life_table[["age", "year", "mx"]])
    service.upload("fertility", grouped(fertility(), "rate"))
    service.upload("women", by_age(["0-4", *ABRIDGED[2:]], [2019], population=1000).assign(sex="female"))
    runs = [
        service.run("cohort_component", "women", horizon=2, inputs={"mortality": name, "fertility": "fertility"})
        for name in ("dying", "mx")
    ]
    assert_same_forecasts(service, *runs, ["population"])
    assert "probabilities_converted" in warning_codes(runs[0])


def test_zero_and_missing_probabilities_are_repaired_like_rates(service):
    table = probabilities()
    table.loc[[3, 25], "value"] = [np.nan, 0]
    service.upload("dying", table, unit="probability")
    run = service.run("lee_carter", "dying", horizon=1)
    assert {"missing_cells", "doubtful_zeros"} <= warning_codes(run)
    assert expectancy(service, run) == pytest.approx(true_expectancy(2020), abs=0.1)


def test_a_column_named_qx_is_forecast_as_it_stands_and_says_how_to_get_life_tables(service):
    run = service.fit("lee_carter", probabilities("qx"), horizon=1)
    assert service.table(run, age="80-84").forecast[0] == pytest.approx(
        1 - true_survivors(85, 2020) / true_survivors(80, 2020), rel=0.01
    )
    assert '"transform": "log"' in messages(run)["read_as_proportions"]


@pytest.mark.parametrize(
    ("per", "described", "remedy"),
    [(1, {}, "quantity=value:probability,"), (1000, {"unit": "probability"}, "quantity=value:probability:1000")],
)
def test_probabilities_that_are_not_stated_in_full_are_refused_with_a_remedy(service, per, described, remedy):
    service.upload("dying", probabilities(per=per), **described)
    assert remedy in refused(service.try_run("lee_carter", "dying"), "implausible_rates")["detail"]
    service.upload("dying", probabilities(per=per), quantity=remedy.removeprefix("quantity=").rstrip(","))
    run = service.run("lee_carter", "dying", horizon=1)
    assert expectancy(service, run) == pytest.approx(true_expectancy(2020), abs=0.1)


@pytest.mark.parametrize(
    ("model", "table", "column"), [("lee_carter", mortality(), "deaths"), ("pca_var", fertility(), "rate")]
)
def test_a_last_year_that_is_partly_counted_is_pointed_out(service, model, table, column):
    partly = table.assign(**{column: table[column] * np.where(table.year == 2019, 0.8, 1)})
    warned = ["last_year_outlier" in warning_codes(service.fit(model, own, horizon=1)) for own in (table, partly)]
    assert warned == [False, True]


@pytest.mark.parametrize("top", [85, 92])
def test_an_open_group_that_moves_is_pooled_at_its_lowest(service, top):
    whole = mortality(range(101))
    service.upload("people", whole.drop(columns="deaths"))
    ages = whole.age.astype(int)
    moved = whole.assign(age=ages.mask((whole.year >= 2010) & (ages > top), top))
    runs = [
        service.fit("lee_carter", deaths, horizon=1, inputs={"exposure": "people"}, options=options)
        for deaths, options in (
            (whole.drop(columns="exposure"), {"ages": [0, top]}),
            (moved.groupby(["age", "year"], as_index=False).deaths.sum(), {}),
        )
    ]
    np.testing.assert_allclose(*(service.table(run)[NUMBERS] for run in runs))


def test_an_input_that_cannot_be_matched_to_a_selection_is_pointed_out(service):
    counts = mortality(range(71))
    service.upload("people", counts.drop(columns="deaths"))
    service.upload("deaths", pd.concat(counts.drop(columns="exposure").assign(place=place) for place in "NS"))
    run = service.run("lee_carter", "deaths", where={"place": ["N"]}, inputs={"exposure": "people"}, horizon=1)
    assert any("no key place, and was taken to be of N" in warning["message"] for warning in run["warnings"])


def test_births_by_the_childs_sex_are_not_divided_by_men(service):
    births = pd.concat(fertility().assign(sex=sex, births=lambda t: 500 * t.rate) for sex in ("female", "male"))
    service.upload("people", births[["sex", "age", "year"]].assign(population=1000))
    service.upload("births", births.drop(columns="rate"))
    refused(service.try_run("pca_var", "births", inputs={"exposure": "people"}), "input_mismatch")


def test_births_of_both_sexes_are_those_of_women_alone(service):
    counts = births_and_women(1000)
    women = by_age(range(15, 50), range(1990, 2021), population=1000)
    service.upload("women", women)
    expected = service.fit("pca_var", counts, horizon=1, inputs={"population": "women"})
    people = [women.assign(sex="female"), women.assign(sex="male"), women.assign(sex="total", population=2000)]
    service.upload("people", pd.concat(people))
    service.upload("births", counts.drop(columns="exposure").assign(sex="total"))
    run = service.run("pca_var", "births", horizon=1, inputs={"exposure": "people", "population": "people"})
    assert_same_forecasts(service, run, expected, ["tfr", "births"])


def test_a_backtest_scores_births_in_the_scale_of_the_women(service):
    service.upload("births", births_and_women(10_000))
    women = by_age(range(15, 50), range(2010, 2020), population=10_000)
    errors = []
    for table, unit in ((women, "persons"), (in_thousands(women, "population"), "thousands")):
        service.upload("women", table, unit=unit)
        fields = {"inputs": {"population": "women"}, "table": "births", "origins": [2015], "horizon": 2}
        errors.append(service.scores(service.backtest("births", "pca_var", **fields)).mape.tolist())
    assert errors[1] == pytest.approx(errors[0])
