"""The parameters recode and where_not."""

import pytest

from tests.support.client import warning_codes
from tests.support.uploads import read, refusal_of, rows, warnings_of

CODED = "Code,sex,year,population\n01,1,2020,10\n01,2,2020,20\n02,1,2020,30\n02,2,2020,45\n"


def test_recode_respells_a_key():
    frame = read(CODED, recode={"sex": {1: "men", 2: "female"}})
    assert rows(frame, "sex", "population")[:2] == [("female", 20), ("male", 10)]
    assert frame.attrs["reading"]["spellings"]["sex"].items() >= {"1": "male", "2": "female"}.items()


@pytest.mark.parametrize("column", ["Code", "place"])
def test_a_parameter_may_call_the_place_by_either_name(column):
    assert set(read(CODED, recode=f"{column}:01:0114").place) == {"0114", "02"}
    assert set(read(CODED, where=f"{column}:01").place) == {"01"}
    assert set(read(CODED, where_not=f"{column}:01").place) == {"02"}


def test_recode_reaches_figures_years_and_what_ran_across():
    frame = read(
        "year,M,F\n20x0,few,2\n2021,3,4\n2022,5,6\n",
        recode=["year:20x0:2020", "value:few:", "sex:M:female", "sex:F:male"],
    )
    assert rows(frame.fillna(0))[::3] == [("female", 2020, 0), ("male", 2020, 2)]


def test_recode_takes_colons_in_values_and_a_plus_that_became_a_space():
    frame = read("age,year,value\nband:9,2020,1\n0-84,2020,2\n", recode="age:band:9:85 ")
    assert rows(frame, "age") == [("0-84",), ("85+",)]


def test_a_recode_that_matches_nothing_is_pointed_out():
    assert "recode_unused" in warnings_of(read(CODED, recode="sex:9:total"))


def test_codes_may_be_shifted_all_at_once_and_are_then_not_kept():
    frame = read("age,year,value\n1,2020,5\n2,2020,6\n", recode=["age:1:0", "age:2:1"])
    assert rows(frame, "age", "value") == [("0", 5), ("1", 6)]
    assert "recode_not_kept" in warnings_of(frame)
    assert rows(read(frame), "age", "value") == [("0", 5), ("1", 6)]


def test_where_not_leaves_out_the_rows_that_match_any_of_its_values():
    frame = read(CODED, where_not=["Code:01", "sex:1"])
    assert (rows(frame, "population"), frame.attrs["reading"]["rows_left_out"]) == ([(45,)], {"where_not": 3})


def test_a_slip_in_where_not_is_refused():
    assert refusal_of(CODED, where_not="Code:1").code == "no_rows"


def test_a_series_keeps_what_recode_said_for_filters_and_additions(service):
    service.upload("recoded", CODED, recode=["sex:1:male", "sex:2:female", "Code:01:0114"])
    added = service.post("/v1/series/recoded/observations", content="Code,sex,year,population\n01,2,2021,21\n").json()
    assert "new_keys" not in warning_codes(added)
    found = service.rows("/v1/series/recoded/observations", sex="2", place="01")
    assert [row["population"] for row in found] == [20, 21]
    run = service.run("constant", "recoded", where={"sex": ["2"], "place": ["01"]}, horizon=1)
    assert service.table(run).forecast.tolist() == [21]


@pytest.mark.parametrize(
    "layout",
    [
        "Notes,Year,Year Code,State,Deaths\n,{year},{year},Alder,1\n,{year},{year},Birch,2\n",
        "year,AGE,AGE_NAME,value\n{year},24,0 to 15,1\n{year},22,16 and over,2\n",
        "Year,Male,,Female,\n,0-14,15+,0-14,15+\n{year},1,2,3,4\n",
        "LAU2_CODE,LAU2_NAME,CensusYear,population\n401,Alder,{year},1\n402,Birch,{year},2\n",
        "Area,year,population\n.Alder,{year},1\n.Birch,{year},2\n",
    ],
)
def test_next_years_file_can_be_added_as_it_stands(service, layout):
    first = service.upload("yearly", layout.format(year=2020))
    added = service.post("/v1/series/yearly/observations", content=layout.format(year=2021)).json()
    assert (added.get("key_count"), added.get("last_year")) == (first["key_count"], 2021), added


def test_added_rows_with_codes_in_two_columns_are_joined_as_the_series_was(service):
    layout = "STATE,COUNTY,CTYNAME,POP{},POP{}\n01,001,Ash,5,6\n01,003,Elm,7,8\n02,001,Fir,9,9\n02,003,Oak,2,3\n"
    service.upload("counties", layout.format(2020, 2021))
    added = service.post("/v1/series/counties/observations", content=layout.format(2022, 2023)).json()
    assert (added.get("key_count"), added.get("last_year")) == (4, 2023), added
