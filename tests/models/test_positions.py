import numpy as np
import pandas as pd
import pytest
from scipy import special

import cohortcast
from tests.support.ages import by_age
from tests.support.client import refused, warning_codes

AGES = ["0-14", *(f"{start}-{start + 4}" for start in range(15, 70, 5)), "70+"]
START = np.random.default_rng(0).normal(0, 0.7, (5, len(AGES), 1))


def counts(logits, sex="female", child=0.1):
    """Keilman's own back-transformation of his five logits."""
    e2, e3, e4, e5, e6 = np.exp(logits)
    cohabiting = (1 - child) * e2 / ((1 + e2) * (1 + e3))
    other = (1 - child - cohabiting * (1 + e3)) / ((1 + e4) * (1 + e6))
    shares = {
        "child": np.full(e2.shape, child),
        "alone": (1 - child) * e4 * e5 / ((1 + e2) * (1 + e4) * (1 + e5)),
        "cohabiting": cohabiting,
        "married": cohabiting * e3,
        "lone_parent": other * e6,
        "other": other,
        "institution": other * e4 * (1 + e6) / (1 + e5),
    }
    years = range(2000, 2000 + e2.shape[1])
    return pd.concat(
        by_age(AGES, years, count=1e5 * share).assign(sex=sex, position=name) for name, share in shares.items()
    )


def both_sexes():
    random = np.random.default_rng(1)
    return pd.concat(
        counts(START + random.normal(drift, 0.02, (5, len(AGES), 15)).cumsum(axis=2), sex)
        for sex, drift in (("female", -0.02), ("male", 0.02))
    )


def adult_error(service, run, truth):
    cells = service.table(run).query("age != '0-14'").merge(truth)
    return (cells.forecast - cells["count"] / 1e5).abs().max()


@pytest.mark.parametrize("method", ["brass", "lee_carter"])
def test_logits_that_drift_in_a_line_are_continued(service, method):
    truth = counts(START + (0.01 - 0.004 * START) * np.arange(25))
    run = service.fit("household_positions", truth, to_year=2014, horizon=10, options={"method": method})
    assert adult_error(service, run, truth) < 1e-12


def test_the_cohort_method_carries_a_generations_habits_to_older_ages(service):
    born = 2000 + np.arange(30) - np.arange(10, 75, 5)[:, None]
    truth = counts(START + 0.8 * special.expit((born - 1965) / 3))
    service.upload("cohorts", truth)
    cohort, brass = (
        adult_error(
            service, service.run("household_positions", "cohorts", to_year=2014, options={"method": method}), truth
        )
        for method in ("cohort", "brass")
    )
    assert cohort < 0.75 * brass


def test_shares_add_up_and_couples_stay_in_balance(service):
    table = both_sexes()
    service.upload(
        "people",
        pd.concat(
            by_age(AGES, range(2015, 2030), population=n).assign(sex=s) for s, n in (("female", 1000), ("male", 900))
        ),
    )
    run = service.fit("household_positions", table, inputs={"population": "people"})
    shares, persons, households, total = (service.table(run, table=name) for name in run["tables"]["forecast"])
    assert shares.groupby(["sex", "age", "year"]).forecast.sum().tolist() == pytest.approx(
        [1] * 2 * len(AGES) * 15, rel=1e-14
    )
    before, after = (
        rows.query("age != '0-14'").pivot_table(column, "position", "sex", "sum")
        for rows, column in ((table[table.year == 2014], "count"), (persons[persons.year == 2029], "forecast"))
    )
    for positions in (["married"], ["married", "cohabiting"]):
        assert np.divide(*after.loc[positions].sum()) == pytest.approx(np.divide(*before.loc[positions].sum()))
    expected = persons[persons.year == 2029].groupby("position").forecast.sum().drop(["child", "institution"]) * [
        1,
        0.5,
        1,
        0.5,
        0.2,
    ]
    assert households[households.year == 2029].forecast.tolist() == pytest.approx(expected.tolist())
    assert total.forecast.iloc[-1] == pytest.approx(expected.sum())
    young = shares[shares.age == "0-14"]
    assert (young.upper_95 == young.lower_95).all()
    assert set(young.model_used) == {"constant"}


def test_positions_are_matched_by_name_or_mapped(service):
    table = both_sexes()
    expected = service.table(service.fit("household_positions", table, horizon=2))
    other = table[table.position == "other"].assign(count=lambda rows: rows["count"] / 2)
    renamed = table[table.position != "other"].replace({"position": {"child": "CHLD", "lone_parent": "Lone parent"}})
    service.upload("renamed", pd.concat([renamed, other.assign(position="lodger"), other]))
    assert "lodger" in refused(service.try_run("household_positions", "renamed"), "unknown_position")["detail"]
    run = service.run("household_positions", "renamed", horizon=2, options={"positions": {"lodger": "other"}})
    pd.testing.assert_frame_equal(service.table(run), expected)


def test_a_position_that_changes_its_name_is_counted_once(service):
    table = both_sexes()
    expected = service.table(service.fit("household_positions", table, horizon=2))
    renamed = table.assign(position=table.position.mask((table.position == "other") & (table.year > 2007), "lodger"))
    assert service.table(
        service.fit("household_positions", renamed, horizon=2, options={"positions": {"lodger": "other"}})
    ).equals(expected)


def test_areas_are_fitted_apart_and_repairs_are_named(service):
    table = both_sexes().reset_index(drop=True)
    spoilt = table.assign(count=table["count"].mask(table.index == 250, 0)).drop(index=280)
    spoilt = spoilt[(spoilt.age != "0-14") | (spoilt.position != "married")]
    areas = pd.concat([table.assign(place="a"), spoilt.assign(place="b"), table[table.year < 2010].assign(place="c")])
    run = service.fit("household_positions", areas, horizon=2)
    assert warning_codes(run) == {"zero_cells", "missing_cells", "absent_rows", "left_out"}
    alone = service.table(service.fit("household_positions", table, horizon=2))
    pd.testing.assert_frame_equal(service.table(run, place="a").drop(columns="place"), alone)


def test_cohorts_that_cannot_be_followed_are_warned_of(service):
    assert "cohorts_not_followed" in warning_codes(service.fit("household_positions", both_sexes(), from_year=2010))
    refused(service.try_run("household_positions", "data", options={"coherent": True}), "unsuitable_options")


def test_a_blank_under_one_of_two_names_is_a_missing_count(service):
    whole = counts(START + 0 * np.arange(15))
    married = whole.query("position == 'married'").assign(count=lambda t: t["count"] / 2)
    partners = married.assign(position="partner", count=married["count"].mask(married.year == 2014))
    split = pd.concat([whole.query("position != 'married'"), married, partners])
    run = service.fit("household_positions", split, horizon=1, options={"positions": {"partner": "married"}})
    assert "missing_cells" in warning_codes(run)
    assert adult_error(service, run, counts(START + 0 * np.arange(16))) < 1e-9


def test_filled_in_counts_are_not_scored(service):
    service.upload("positions", both_sexes().query("not (sex == 'male' and year == 2014)"))
    backtest = service.backtest("positions", "household_positions", "constant", origins=[2013], horizon=1)
    assert set(service.table(backtest, "cells").sex) == {"female"}


@pytest.mark.parametrize(("options", "ratio"), [({}, 1), ({"preset": "paper"}, np.sqrt(3 / 4 + 1 / 40))])
def test_a_census_that_is_a_year_late_leaves_the_intervals_as_wide(service, options, ratio):
    """Brass's variance includes the ages' own drifts: a quarter of it over four decades, a tenth of that by years."""
    logits = START + np.random.default_rng(2).normal(0, 0.02, (5, len(AGES), 41)).cumsum(axis=2)
    even = counts(logits).query("year % 10 == 0")
    widths = []
    for table, horizon in ((even, 1), (even.replace({"year": {2020: 2021}}), 10)):
        shares = service.table(service.fit("household_positions", table, horizon=horizon, options=options), year=2050)
        widths.append((shares.upper_80 - shares.lower_80).mean())
    assert widths[1] == pytest.approx(ratio * widths[0], rel=0.1)


@pytest.mark.parametrize(("factor", "warned"), [(1, False), (13, True), (np.array([1] * 12 + [1.4])[:, None], True)])
def test_a_population_unlike_the_series_own_is_pointed_out(service, factor, warned):
    service.upload("people", by_age(AGES, [2015], population=1e5 * factor).assign(sex="female"))
    run = service.fit(
        "household_positions", both_sexes().query("sex == 'female'"), horizon=1, inputs={"population": "people"}
    )
    assert ("population_differs" in warning_codes(run)) is warned


def in_thousands(table, column="count"):
    return cohortcast.read(table.assign(**{column: table[column] / 1000}), unit="thousands")


def codes_of(run):
    return {warning.code for warning in run.warnings}


def test_counts_in_thousands_are_persons_to_the_stand_in_and_the_thresholds():
    """In thousands no figure is above 1, the children are 0.1, and half of a unit would be 500 persons."""
    random = np.random.default_rng(3)
    table = both_sexes().reset_index(drop=True)
    table["count"] = (table["count"] / 100 * random.uniform(0.95, 1.05, len(table))).round()
    table.loc[(table.position == "institution") & (table.age == "15-19") & (table.year == 2014), "count"] = 0

    persons = cohortcast.fit(table, "household_positions", horizon=2)
    thousands = cohortcast.fit(in_thousands(table), "household_positions", horizon=2)
    pd.testing.assert_frame_equal(thousands.forecast(), persons.forecast(), rtol=1e-9)
    assert codes_of(thousands) == {"zero_cells"}


@pytest.mark.parametrize(("column", "unit"), [("share", "per 1,000"), ("count", "%"), ("share", None)])
def test_shares_are_refused_by_their_quantity_whatever_they_add_up_to(column, unit):
    shares = both_sexes().eval("count = count / 100").rename(columns={"count": column})
    with pytest.raises(cohortcast.Refusal, match="needs counts of people"):
        cohortcast.fit(cohortcast.read(shares, unit=unit), "household_positions")


@pytest.mark.parametrize(("series_scale", "people_scale"), [(1, 1000), (1000, 1)])
def test_persons_are_forecast_and_scored_in_the_scale_of_the_population(series_scale, people_scale):
    women = both_sexes().query("sex == 'female'")
    series = in_thousands(women) if series_scale == 1000 else women
    people = by_age(AGES, range(2000, 2016), population=1e5).assign(sex="female")
    if people_scale == 1000:
        people = in_thousands(people, "population")
    fields = {"horizon": 1, "inputs": {"population": people}}

    run = cohortcast.fit(series, "household_positions", **fields)
    assert run.forecast("persons").forecast.sum() == pytest.approx(len(AGES) * 1e5 / people_scale)
    assert {run.quantities[table].scale for table in ("persons", "households", "total")} == {people_scale}
    assert "population_differs" not in codes_of(run)

    cells = cohortcast.backtest(series, ["household_positions"], table="persons", origins=[2013], **fields).cells()
    assert cells.actual.sum() == pytest.approx(len(AGES) * 1e5 / people_scale)
    assert cells.forecast.sum() == pytest.approx(cells.actual.sum())
