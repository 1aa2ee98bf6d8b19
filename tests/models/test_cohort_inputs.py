"""The projection takes its inputs for what they mean. The right figures follow by hand from 100 people an age."""

import numpy as np
import pandas as pd
import pytest

import cohortcast
from tests.support.ages import by_age

AGES = np.arange(61)
MOTHERS_AGES = np.arange(15, 50)
FERTILE = np.isin(MOTHERS_AGES, range(28, 33))[:, None]
YEARLY_BIRTHS = 205  # five ages of 100 women, at 0.41 each
# The life table gives the open group 3 years, so 3 in 4 of the 400 people aged 59 and 60+ survive.
YEARLY_DEATHS = 100


def both_sexes(table):
    return pd.concat([table.assign(sex=sex) for sex in ("female", "male")], ignore_index=True)


def with_open_group(table):
    return table.assign(age=table.age.astype(str).replace("60", "60+"))


PEOPLE = with_open_group(both_sexes(by_age(AGES, [2020], population=100.0)))
DEATH_RATES = with_open_group(both_sexes(by_age(AGES, [2020], rate=(AGES == 60)[:, None] / 3)))
BIRTH_RATES = by_age(MOTHERS_AGES, [2020], rate=FERTILE * 0.41)
GIRLS = by_age(MOTHERS_AGES, [2020], births=FERTILE * 200.0, exposure=1000.0).assign(sex="female")
BOYS = GIRLS.assign(sex="male", births=GIRLS.births * 1.05)
CHILDREN = GIRLS.assign(sex="total", births=GIRLS.births + BOYS.births)


def project(people=PEOPLE, options=None, **inputs):
    inputs = {"mortality": DEATH_RATES, "fertility": BIRTH_RATES} | inputs
    return cohortcast.fit(people, "cohort_component", horizon=1, inputs=inputs, options=options)


def component(run, name):
    return run.forecast("components", component=name).forecast.item()


def codes(run):
    return {warning.code for warning in run.warnings}


def test_a_series_keeps_its_own_exposure_beside_one_that_is_given_for_the_births():
    nation = DEATH_RATES.assign(exposure=9000.0, deaths=DEATH_RATES.rate * 9000).drop(columns="rate")
    region = PEOPLE.rename(columns={"population": "exposure"})
    births = by_age(MOTHERS_AGES, [2020], births=FERTILE * 41.0)

    run = project(mortality=nation, fertility=births, exposure=region)

    assert component(run, "deaths") == pytest.approx(YEARLY_DEATHS)
    assert component(run, "births") == pytest.approx(YEARLY_BIRTHS)
    assert any("not used for the mortality" in warning.message for warning in run.warnings)


def test_the_mothers_exposure_alone_serves_beside_death_rates():
    run = project(fertility=CHILDREN[["age", "year", "births"]], exposure=CHILDREN[["age", "year", "exposure"]])
    assert component(run, "births") == pytest.approx(YEARLY_BIRTHS)


def as_rates(births):
    return births.assign(rate=births.births / births.exposure).drop(columns=["births", "exposure"])


@pytest.mark.parametrize(
    "fertility",
    [
        pd.concat([GIRLS, BOYS]),
        pd.concat([GIRLS, BOYS, CHILDREN]),
        pd.concat([GIRLS, CHILDREN]),
        pd.concat([GIRLS, BOYS.assign(exposure=1100.0)]),
        as_rates(pd.concat([GIRLS, BOYS])),
    ],
    ids=["girls and boys", "with their total", "girls and the total", "beside the men's exposure", "as rates"],
)
def test_births_by_the_childs_sex_all_count(fertility):
    run = project(fertility=fertility)
    assert component(run, "births") == pytest.approx(YEARLY_BIRTHS)
    assert "births_by_sex" in codes(run)


def test_births_by_the_childs_sex_take_the_women_of_an_exposure_input():
    births = pd.concat([GIRLS, BOYS]).drop(columns="exposure")
    exposure = PEOPLE.assign(population=np.where(PEOPLE.sex == "female", 1000.0, 1200.0))
    assert component(project(fertility=births, exposure=exposure), "births") == pytest.approx(YEARLY_BIRTHS)


@pytest.mark.parametrize(
    ("male_births", "is_warned_of"),
    [(0.0, False), (np.nan, False), (CHILDREN.births, True), (CHILDREN.births.shift(2, fill_value=0), True)],
    ids=["zeros", "empty", "repeated", "fathers"],
)
def test_male_rows_that_hold_no_further_births_are_not_added(male_births, is_warned_of):
    mothers = CHILDREN.assign(sex="female")
    run = project(fertility=pd.concat([mothers, mothers.assign(sex="male", births=male_births, exposure=1100.0)]))
    assert component(run, "births") == pytest.approx(YEARLY_BIRTHS)
    assert ("births_by_sex" in codes(run)) == is_warned_of


def test_births_per_man_beside_births_per_woman_are_not_added():
    fertility = pd.concat(
        [BIRTH_RATES.assign(sex="female"), BIRTH_RATES.assign(sex="male", rate=BIRTH_RATES.rate * 0.97)]
    )
    run = project(fertility=fertility)
    assert component(run, "births") == pytest.approx(YEARLY_BIRTHS)
    assert "births_by_sex" in codes(run)


def test_flows_whose_directions_are_unknown_are_not_summed():
    flows = [both_sexes(by_age([20], [2020], migration=size)).assign(flow=flow) for flow, size in (("A", 3), ("B", 2))]
    with pytest.raises(cohortcast.Refusal, match="differ by flow"):
        project(migration=pd.concat(flows))


def test_people_are_not_summed_over_alternatives():
    births = by_age(MOTHERS_AGES, [2020], births=FERTILE * 41.0)
    exposure = pd.concat([PEOPLE.assign(variant=label) for label in ("low", "high")])
    with pytest.raises(cohortcast.Refusal, match="where"):
        project(fertility=births, exposure=exposure)

    run = project(fertility=births, exposure={"series": exposure, "where": {"variant": "low"}})
    assert component(run, "births") == pytest.approx(YEARLY_BIRTHS)


def test_people_are_not_summed_with_their_whole_and_a_mere_part_of_it_is_pointed_out():
    births = by_age(MOTHERS_AGES, [2020], births=FERTILE * 41.0)
    foreign = PEOPLE.assign(origin="foreign", population=PEOPLE.population * 0.75)
    exposure = pd.concat([PEOPLE.assign(origin="All origins"), foreign])
    warnings = {warning.code: warning.message for warning in project(fertility=births, exposure=exposure).warnings}
    assert "All origins, of which the other rows hold only 75%" in warnings["totals_left_out"]

    run = project(fertility=births, exposure={"series": exposure, "where": {"origin": "All origins"}})
    assert component(run, "births") == pytest.approx(YEARLY_BIRTHS)


def test_death_rates_that_were_divided_once_too_often_are_warned_of():
    assert "implausible_lifespan" in codes(project(mortality=cohortcast.read(DEATH_RATES, unit="per 1,000")))
    assert "implausible_lifespan" not in codes(project())


def test_deaths_with_an_exposure_and_the_unit_of_rates_are_refused_with_advice_that_works():
    deaths = DEATH_RATES.assign(deaths=DEATH_RATES.rate * 100).drop(columns="rate")
    with pytest.raises(cohortcast.Refusal, match="quantity=deaths:events:1"):
        project(mortality=cohortcast.read(deaths, unit="per 1,000"), exposure=PEOPLE)

    counts = cohortcast.read(deaths, unit="per 1,000", quantity="deaths:events:1")
    assert component(project(mortality=counts, exposure=PEOPLE), "deaths") == pytest.approx(YEARLY_DEATHS)


def test_a_run_on_girls_and_boys_apart_is_refused_and_one_with_their_total_is_used():
    shape = np.exp(-(((MOTHERS_AGES - 30) / 6) ** 2))[:, None] * np.linspace(0.12, 0.14, 12)
    noise = np.exp(np.random.default_rng(0).normal(0, 0.01, shape.shape))
    all_births = by_age(MOTHERS_AGES, range(2009, 2021), rate=shape * noise)
    parts = [
        all_births.assign(sex=sex, rate=all_births.rate * share) for sex, share in (("female", 0.49), ("male", 0.51))
    ]

    with pytest.raises(cohortcast.Refusal, match="Sum the series over the child's sex"):
        project(fertility=cohortcast.fit(pd.concat(parts), "fertility_curve"))
    with_total = cohortcast.fit(pd.concat([*parts, all_births.assign(sex="total")]), "fertility_curve")
    expected = 100 * all_births.query("year == 2020").rate.sum()
    assert component(project(fertility=with_total), "births") == pytest.approx(expected)


def test_thousands_apply_to_the_population_and_not_to_the_rates_beside_it():
    box = PEOPLE.merge(DEATH_RATES.rename(columns={"rate": "mx"}))
    box["asfr"] = np.where(box.age.isin(map(str, range(28, 33))) & (box.sex == "female"), 0.41, 0.0)
    box = cohortcast.read(box, unit="thousands")

    run = project(box, mortality=box, fertility=box)

    assert component(run, "births") == pytest.approx(YEARLY_BIRTHS)
    assert component(run, "deaths") == pytest.approx(YEARLY_DEATHS)
    assert run.quantities["components"].scale == 1000
    assert "thousands" in run.chart("components").svg()


def test_migrants_are_converted_to_the_populations_scale():
    migrants = both_sexes(by_age([20], [2020], migration=1500.0))
    run = project(cohortcast.read(PEOPLE, unit="thousands"), migration=migrants)
    assert component(run, "migration") == pytest.approx(3)
    assert "input_aligned" in codes(run)


def test_deaths_by_cause_are_summed_and_their_repeated_exposure_is_not():
    deaths = DEATH_RATES.assign(exposure=9000.0, deaths=DEATH_RATES.rate * 4500).drop(columns="rate")
    run = project(mortality=pd.concat([deaths.assign(cause="cancer"), deaths.assign(cause="heart")]))
    assert component(run, "deaths") == pytest.approx(YEARLY_DEATHS)
    assert "input_aligned" in codes(run)

    with pytest.raises(cohortcast.Refusal, match="differ by cause"):
        project(mortality=pd.concat([deaths.assign(cause="cancer"), deaths.assign(cause="heart", exposure=8000.0)]))


def test_a_share_of_boys_is_refused_with_the_ratio_that_it_means():
    with pytest.raises(cohortcast.Refusal) as refusal:
        project(options={"sex_ratio_at_birth": 0.515})
    advised = float(refusal.value.detail.rpartition(": ")[2].rstrip("."))

    newborn = project(options={"sex_ratio_at_birth": advised}).forecast(age=0).set_index("sex").forecast
    assert newborn["male"] / newborn.sum() == pytest.approx(0.515, abs=1e-4)


@pytest.mark.parametrize(("ratio", "is_warned_of"), [(0.95, True), (1.0, False), (1.18, False), (1.5, True)])
def test_an_unusual_sex_ratio_is_warned_of(ratio, is_warned_of):
    assert ("unusual_sex_ratio" in codes(project(options={"sex_ratio_at_birth": ratio}))) == is_warned_of
