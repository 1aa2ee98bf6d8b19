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


def test_deaths_and_their_exposure_must_be_on_one_scale(service):
    counts = mortality(range(71))
    service.upload("people", counts.drop(columns="deaths"), unit="persons")
    service.upload("deaths", counts.drop(columns="exposure").assign(deaths=counts.deaths / 1000), unit="thousands")
    problem = refused(service.try_run("lee_carter", "deaths", inputs={"exposure": "people"}), "input_mismatch")
    assert "is in persons, and the series in thousands" in problem["detail"]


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
        (["0-4", "5+", "Unknown"], "unreadable_age"),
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


@pytest.mark.parametrize("column", ["value", "qx"])
def test_probabilities_of_dying_are_no_death_rates(service, column):
    dying = -np.expm1(-5 * death_rates([0, 1, *range(5, 90, 5)], 10))
    dying[-1] = 1
    service.upload("dying", by_age(ABRIDGED, range(2010, 2020), **{column: dying}))
    refusal = refused(service.try_run("lee_carter", "dying", options={"transform": "log"}), "implausible_rates")
    assert "probabilities" in refusal["detail"]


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
