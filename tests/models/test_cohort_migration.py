"""Migrants as flows, totals, periods and wide groups. The right figures follow by hand from 100 people an age."""

import re
from urllib.parse import parse_qs

import numpy as np
import pandas as pd
import pytest

import cohortcast
from tests.models.test_cohort_inputs import (
    AGES,
    BIRTH_RATES,
    DEATH_RATES,
    FERTILE,
    MOTHERS_AGES,
    PEOPLE,
    YEARLY_BIRTHS,
    both_sexes,
    codes,
    component,
    with_open_group,
)
from tests.support.ages import by_age


def project(people=PEOPLE, **inputs):
    inputs = {"mortality": DEATH_RATES, "fertility": BIRTH_RATES} | inputs
    return cohortcast.fit(people, "cohort_component", horizon=1, inputs=inputs, options={"paths": 2})


def migrants(run):
    """Give the first year's migrants, with a row for each age and a column for each sex."""
    table = run.parameters("migration").assign(age=lambda rows: rows.age_start)
    return table[table.year == table.year.min()].pivot(index="age", columns="sex", values="per_year")


@pytest.mark.parametrize(
    ("arriving", "leaving", "sign"),
    [("immigration", "emigration", 1), ("Zuzüge", "Fortzüge", 1), ("in_migrants", "out_migrants", -1)],
)
def test_two_columns_are_netted(arriving, leaving, sign):
    run = project(migration=both_sexes(by_age([20], [2020], **{leaving: 2 * sign, arriving: 7})))
    assert component(run, "migration") == pytest.approx(10)
    assert "migration_netted" in codes(run)


def test_two_values_of_a_key_are_netted_and_their_balance_is_not_counted_again():
    sizes = {"Invandringar": 7, "Utvandringar": 2, "Netto": 5}
    flows = [both_sexes(by_age([20], [2020], value=size)).assign(flow=flow) for flow, size in sizes.items()]
    assert component(project(migration=pd.concat(flows)), "migration") == pytest.approx(10)


def test_emigrants_alone_are_not_added_to_the_population():
    with pytest.raises(cohortcast.Refusal, match="negative numbers"):
        project(migration=both_sexes(by_age([20], [2020], emigration=2)))
    assert component(project(migration=both_sexes(by_age([20], [2020], emigration=-2))), "migration") == -4


@pytest.mark.parametrize(("parameters", "expected"), [({}, 20), ({"period_years": 1}, 100)])
def test_migrants_of_a_period_are_its_total_unless_the_user_says_otherwise(parameters, expected):
    rows = both_sexes(by_age([20], ["2020-2025", "2025-2030"], migration=50))
    run = project(migration=cohortcast.read(rows, **parameters))
    assert component(run, "migration") == pytest.approx(expected)
    assert ("period_totals" in codes(run)) == (not parameters)


def test_births_of_a_period_are_divided_beside_a_population_and_not_beside_its_person_years():
    births = by_age(MOTHERS_AGES, ["2020-2024"], births=FERTILE * 5 * 41.0)
    assert component(project(fertility=births, exposure=PEOPLE), "births") == pytest.approx(YEARLY_BIRTHS)
    assert component(project(fertility=births.assign(exposure=500.0)), "births") == pytest.approx(YEARLY_BIRTHS)
    rates = BIRTH_RATES.assign(year="2020-2024")
    assert component(project(fertility=rates), "births") == pytest.approx(YEARLY_BIRTHS)


@pytest.mark.parametrize("total", [300, -300])
def test_a_bare_total_follows_the_standard_schedule(total):
    run = project(migration=pd.DataFrame({"year": [2020], "migration": [total]}))
    assert component(run, "migration") == pytest.approx(total)
    women = migrants(run).female
    # The schedule by hand: 0.023 at birth, and 0.002707 + 0.06 / e + 0.003 at 20.
    assert women[20] / women[0] == pytest.approx(0.027780 / 0.023, rel=1e-4)
    assert "standard" in next(warning.message for warning in run.warnings if warning.code == "migration_spread")


def test_totals_by_sex_or_by_age_alone_are_kept():
    by_sex = pd.DataFrame({"year": 2020, "sex": ["female", "male"], "migration": [90, -30]})
    assert migrants(project(migration=by_sex)).sum().tolist() == pytest.approx([90, -30])
    by_age_alone = migrants(project(migration=by_age(["0-19", "20-39"], [2020], migration=[[40], [-10]])))
    assert by_age_alone.loc[:19].sum().tolist() == pytest.approx([20, 20])
    assert by_age_alone.loc[20:].sum().tolist() == pytest.approx([-5, -5])


def with_history(moves):
    """Give five years in which nobody is born or dies under 60, and each age gains its `moves` a year."""
    counts = [np.full(len(AGES), 100.0)]
    for _ in range(4):
        moved_up = np.concatenate([[0], counts[-1][:-1]])
        moved_up[-1] = 0.75 * counts[-1][-2:].sum()
        counts.append(moved_up + [moves.get(age, 0) for age in AGES])
    years = range(2016, 2021)
    return {
        "people": with_open_group(both_sexes(by_age(AGES, years, population=np.column_stack(counts)))),
        "mortality": pd.concat([DEATH_RATES.assign(year=year) for year in years]),
        "fertility": pd.concat([BIRTH_RATES.assign(year=year, rate=BIRTH_RATES.rate * 1e-9) for year in years]),
    }


@pytest.mark.parametrize(
    ("moves", "total", "expected"),
    [
        ({45: 10, 50: 30}, 160, {45: 20, 50: 60}),
        ({19: -10, 45: 10}, 20, {19: -5, 45: 15}),  # a past balance of 0
        ({19: -30, 45: 10}, 8, {19: -12, 45: 16}),  # one of the other sign
    ],
)
def test_a_bare_total_follows_the_past_pattern(moves, total, expected):
    run = project(**with_history(moves), migration=pd.DataFrame({"year": [2020], "migration": [total]}))
    assert migrants(run).female.tolist() == pytest.approx([expected.get(age, 0) for age in AGES], abs=1e-4)


def test_a_past_with_next_to_no_moves_gives_no_pattern():
    run = project(**with_history({50: 0.5}), migration=pd.DataFrame({"year": [2020], "migration": [300]}))
    assert migrants(run).female.idxmax() in range(20, 26)


def test_wide_groups_of_migrants_keep_their_totals_and_their_signs():
    totals = {"0-14": 30, "15-24": -50, "25-44": 200, "45+": 20}
    run = project(migration=both_sexes(by_age(list(totals), [2020], migration=np.c_[list(totals.values())])))
    women = migrants(run).female
    groups = np.searchsorted([15, 25, 45], women.index, side="right")
    assert women.groupby(groups).sum().tolist() == pytest.approx(list(totals.values()))
    assert (np.sign(women) == np.sign(list(totals.values()))[groups]).all()
    assert "ages_split" in codes(run)


@pytest.mark.parametrize("role", ["people", "mortality"])
def test_coded_sexes_are_refused_with_advice_that_works(role):
    plain = {"people": PEOPLE.assign(population=np.where(PEOPLE.sex == "male", 50, 100.0)), "mortality": DEATH_RATES}
    coded = plain[role].replace({"sex": {"male": "1", "female": "2"}})
    with pytest.raises(cohortcast.Refusal, match="which is which") as refusal:
        project(**plain | {role: coded})
    advice = re.search(r"recode=\S+", refusal.value.detail).group()
    assert advice == "recode=sex:1:male&recode=sex:2:female"
    run = project(**plain | {role: cohortcast.read(coded, **parse_qs(advice))})
    assert component(run, "births") == pytest.approx(YEARLY_BIRTHS)


def test_people_and_migrants_of_unknown_age_are_spread_with_a_warning_each():
    people = pd.concat([PEOPLE, both_sexes(by_age(["unknown"], [2020], population=610.0))])
    run = project(people, migration=both_sexes(by_age(["20", "unknown"], [2020], migration=[[4], [1]])))
    assert component(run, "births") == pytest.approx(1.1 * YEARLY_BIRTHS)
    assert component(run, "migration") == pytest.approx(10)
    assert [warning.code for warning in run.warnings].count("unknown_ages_spread") == 2


def test_periods_of_unequal_length_are_pointed_out_by_the_run():
    periods = [both_sexes(by_age([20], [2020], migration=5)).assign(year=label) for label in ("2020-2021", "2022-2026")]
    (warning,) = [each for each in project(migration=pd.concat(periods)).warnings if each.code == "period_totals"]
    assert "period_years=1" in warning.message
