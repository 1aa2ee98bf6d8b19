"""Inputs that combine the usual oddities give the right figure, or say what was not used."""

import re
from urllib.parse import parse_qs

import numpy as np
import pandas as pd
import pytest

import cohortcast
from tests.models.test_age_layouts import STARTS, YEARS, abridged, assert_same_rates, changing, fit, open_at, summed
from tests.models.test_cohort_inputs import (
    AGES,
    BIRTH_RATES,
    DEATH_RATES,
    PEOPLE,
    both_sexes,
    component,
    with_open_group,
)
from tests.support.ages import ABRIDGED, by_age, mortality


def project(migration, people=PEOPLE, horizon=1):
    inputs = {"mortality": DEATH_RATES, "fertility": BIRTH_RATES, "migration": migration}
    return cohortcast.fit(people, "cohort_component", horizon=horizon, inputs=inputs, options={"paths": 2})


def in_2020(**columns):
    return pd.DataFrame(columns | {"year": 2020})


def said(run):
    return " ".join(warning.message for warning in run.warnings)


def yearly_migrants(run):
    return run.forecast("components", component="migration").forecast.tolist()


@pytest.mark.parametrize(("name", "figure", "net"), [("net_emigration", 40, -40), ("Net outflow", -40, -40)])
def test_net_emigration_is_a_loss(name, figure, net):
    assert component(project(in_2020(**{name: [figure]})), "migration") == pytest.approx(net)


def test_two_flows_are_summed_over_citizenship():
    flows = in_2020(citizenship=["own", "other"], immigration=[40, 50], emigration=[10, 5])
    assert component(project(flows), "migration") == pytest.approx(75)


def test_immigrants_whom_reading_took_for_a_total_leave_the_balance():
    random = np.random.default_rng(0)
    flows = both_sexes(by_age(range(40), range(2015, 2021), emigration=random.poisson(130, (40, 6))))
    flows["net"] = random.poisson(170, len(flows))
    flows["immigration"] = flows.emigration + flows.net
    run = project(flows.melt(["sex", "age", "year"], var_name="flow"))
    assert component(run, "migration") == pytest.approx(flows[flows.year == 2020].net.sum())


@pytest.mark.parametrize(("balance", "is_named"), [(30, True), (50, False)])
def test_a_balance_of_other_moves_is_named_as_left_out(balance, is_named):
    run = project(in_2020(immigration=[100], emigration=50, net_internal=balance))
    assert ("net_internal is not that balance" in said(run)) == is_named


def test_four_flows_are_refused_with_advice_that_works():
    flows = in_2020(immigration=[100], emigration=50, internal_in=70, internal_out=40)
    with pytest.raises(cohortcast.Refusal, match="as a column net_migration"):
        project(flows)
    assert component(project(flows.assign(net_migration=80)), "migration") == pytest.approx(80)


def test_a_year_with_the_total_of_the_sexes_alone_is_named_with_advice_that_works():
    rows = in_2020(sex=["female", "male", "total", "total"], migration=[10, 20, 30, 50])
    rows.loc[3, "year"] = 2021
    assert "has rows for 2021" in said(project(rows, horizon=2))
    totals = project({"series": rows, "where": {"sex": ["total"]}}, horizon=2)
    assert yearly_migrants(totals) == pytest.approx([30, 50])


def test_migrants_of_unknown_sex_are_not_lost_unsaid():
    assert "sex is unknown" in said(project(in_2020(sex=["female", "male", "unknown"], migration=[10, 20, 5])))


def test_emigrants_who_are_not_there_to_leave_are_warned_of():
    rows = both_sexes(by_age([20, 21], [2020], migration=-60))
    assert "more people are to leave" not in said(project(rows))
    assert "From 2022 on, more people are to leave" in said(project(rows, horizon=3))


def test_migrants_beside_a_mid_year_count_are_dated_with_advice_that_works():
    people = cohortcast.read(PEOPLE, reference_date="06-30")
    rows = pd.DataFrame({"year": [2020, 2021], "migration": [100, 200]})
    assert "label them 2019/2020" in said(project(rows, people))
    assert yearly_migrants(project(rows.assign(year=["2019/2020", "2020/2021"]), people)) == pytest.approx([200])


def test_a_backtest_takes_no_rates_of_a_period_that_outlasts_its_origin():
    people = pd.concat([PEOPLE.assign(year=year) for year in range(2016, 2022)])

    def forecasts(later_factor):
        later = BIRTH_RATES.assign(year="2018-2022", rate=BIRTH_RATES.rate * later_factor)
        fertility = pd.concat([BIRTH_RATES.assign(year="2013-2017"), later])
        inputs = {"mortality": DEATH_RATES.assign(year=2016), "fertility": fertility}
        candidate = {"model": "cohort_component", "options": {"paths": 2, "migration": "zero"}}
        return cohortcast.backtest(people, [candidate], origins=[2020], horizon=1, inputs=inputs).cells().forecast

    pd.testing.assert_series_equal(forecasts(0.5), forecasts(1))


def test_deaths_of_a_period_are_divided_by_the_people_of_all_its_years():
    years = np.arange(2010, 2021)
    people = np.where(years < 2020, 100.0 + 10 * (years - 2010), 100.0)
    population = with_open_group(both_sexes(by_age(AGES, years, population=people)))
    deaths = DEATH_RATES.assign(year="2015-2019", deaths=DEATH_RATES.rate * people[5:10].sum()).drop(columns="rate")
    inputs = {"mortality": deaths, "fertility": BIRTH_RATES, "exposure": population}
    run = cohortcast.fit(PEOPLE, "cohort_component", horizon=1, inputs=inputs, options={"paths": 2})
    assert run.parameters("mortality").rate.max() == pytest.approx(1 / 3)


def test_lee_carter_takes_deaths_of_periods_beside_a_yearly_population():
    yearly = summed(mortality(range(101), steps=40), abridged)
    starts = yearly.year // 5 * 5
    periods = yearly.assign(year=[f"{start}-{start + 4}" for start in starts]).groupby(["age", "year"]).sum()
    population = yearly.drop(columns="deaths").rename(columns={"exposure": "population"})
    assert_same_rates(fit(periods.drop(columns="exposure"), inputs={"exposure": population}), fit(periods))


def test_the_last_period_has_the_people_of_all_its_years_too():
    yearly = summed(mortality(range(101), steps=40), abridged)
    starts = yearly.year // 5 * 5
    periods = yearly.assign(year=[f"{start}-{start + 4}" for start in starts]).groupby(["age", "year"]).deaths.sum()
    population = yearly.drop(columns="deaths").rename(columns={"exposure": "population"})
    run = fit(periods.reset_index(), inputs={"exposure": population})
    assert not any("stand for all" in warning.message for warning in run.warnings)


def test_a_plain_number_at_the_top_completes_an_earlier_open_group():
    deaths = mortality(range(101))
    table = changing(deaths, open_at(90), lambda age: str(min(age, 95)))
    assert_same_rates(fit(table), fit(summed(deaths, open_at(90))))


def test_an_open_group_that_lacks_a_part_is_missing_and_not_a_younger_one():
    table = changing(mortality(range(101)), open_at(90), open_at(100))
    run = fit(table[(table.age != "98") | (table.year != 2010)])
    assert run.forecast().age.iloc[-1] == "90+"
    assert "age 90+ in 2010" in said(run)


def test_the_age_999_is_refused_with_advice_that_works():
    whole = summed(mortality(range(101)), lambda age: str(min(age, 100)))
    unknown = (whole.groupby("year").deaths.sum() * 0.05).reset_index().assign(age="999")
    table = pd.concat([whole.assign(deaths=whole.deaths * 0.95), unknown])
    with pytest.raises(cohortcast.Refusal) as refusal:
        fit(table)
    advice = re.search(r"recode=\S+", refusal.value.detail).group()
    assert_same_rates(fit(cohortcast.read(table, **parse_qs(advice))), fit(whole))


def test_a_withheld_part_of_a_sum_leaves_no_hole_when_the_exposure_is_an_input():
    table = summed(mortality(range(101)), abridged)
    is_withheld = (table.age == "1-4") & (table.year == 2010)
    deaths = table.assign(deaths=table.deaths.astype(str).mask(is_withheld, "<10")).drop(columns="exposure")
    exposure = table.replace({"age": {"0": "0-4", "1-4": "0-4"}}).groupby(["age", "year"]).exposure.sum()
    run = fit(deaths, inputs={"exposure": exposure.reset_index()})
    assert "half its bound" in said(run)
    assert "missing_cells" not in {warning.code for warning in run.warnings}


def test_ages_far_below_the_bound_are_not_put_at_half_of_it():
    rates = 0.0001 + 0.00003 * np.exp(0.09 * (STARTS + 2))
    drawn = np.random.default_rng(0).poisson(rates[:, np.newaxis] * 2000, (len(STARTS), len(YEARS)))
    table = by_age(ABRIDGED, YEARS, deaths=np.where(drawn < 10, "<10", drawn.astype(str)), exposure=2000)
    ratios = (fit(table).forecast(year=2020).forecast / rates)[2:8]  # half the bound is 3 to 16 times too high
    assert ratios.between(0.5, 2).all()


def test_headship_spreads_householders_and_people_of_unknown_age():
    years = np.arange(2005, 2020)
    shares = np.c_[[0.2, 0.5, 0.6]] + np.random.default_rng(0).normal(0, 0.005, (3, len(years)))
    whole = by_age(["15-29", "30-64", "65+"], years, households=1000 * shares, population=1000.0)
    unknown = (whole.groupby("year")[["households", "population"]].sum() * [0.1, 0.02]).reset_index()
    known = whole.assign(households=whole.households * 0.9, population=980.0)
    run = fit(pd.concat([known, unknown.assign(age="unknown")]), "headship", options={"scenario": "constant"})
    assert_same_rates(run, fit(whole, "headship", options={"scenario": "constant"}))
    assert "10.0% of households" in said(run)
