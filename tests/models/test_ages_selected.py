"""What reading and selecting keep of open groups, unknown ages and withheld counts."""

import pandas as pd

import cohortcast
from cohortcast.core.filters import respelt
from cohortcast.core.tidy import Table
from tests.support.ages import by_age, fertility, mortality


def warnings_of(run):
    return {warning.code: warning.message for warning in run.warnings}


def test_eurostats_open_group_starts_above_each_years_last_age():
    table = by_age([*(f"Y{age}" for age in range(100)), "Y_OPEN"], [2000, 2001], population="50")
    table.loc[(table.year == 2000) & table.age.isin([f"Y{age}" for age in range(85, 100)]), "population"] = ":"
    frame = cohortcast.read(table.to_csv(index=False).encode())
    open_rows = frame[frame.age.str.endswith("+")]
    assert dict(zip(open_rows.year, open_rows.age, strict=True)) == {2000: "85+", 2001: "100+"}


def test_a_filter_that_passes_over_unknown_ages_says_what_share_was_lost():
    known = mortality(steps=5)
    unknown = (known.groupby("year").deaths.sum() / 19).reset_index().assign(age="UNK")
    run = cohortcast.fit(pd.concat([known, unknown]), "lee_carter", where={"age": list(known.age.unique())})
    assert any("5.0% of deaths" in warning.message for warning in run.warnings)


def test_a_filter_finds_labels_that_were_stored_before_they_could_be_read():
    stored = Table.of({"sex": ["Begge kjønn"] * 2, "age": ["2 år eller eldre", "UNK"]}, ["sex", "age"])
    where = respelt({"sex": ["Begge kjønn"], "age": ["2+", "UNK"]}, {}, stored)
    assert where == {"sex": ["Begge kjønn"], "age": ["2 år eller eldre", "UNK"]}


def test_a_projection_says_that_it_spread_people_of_unknown_age():
    people = by_age([*range(91), "Not stated"], [2019], population=100.0)
    run = cohortcast.fit(people, "cohort_component", inputs={"mortality": mortality(), "fertility": fertility()})
    assert "1.1% of population" in warnings_of(run)["unknown_ages_spread"]


def test_the_bound_of_withheld_counts_outlasts_an_addition(service):
    service.upload("withheld", "year,deaths\n2019,<10\n2020,14\n")
    added = service.post("/v1/series/withheld/observations", content="year,deaths\n2021,17\n")
    assert added.json()["reading"]["withheld_under"] == {"deaths": 10}
