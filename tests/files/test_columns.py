"""Which column is the year, the place, the parent, a code or a value."""

import pytest

from tests.support.uploads import read, rows, warnings_of


def roles(frame):
    return frame.attrs["keys"], frame.attrs["labels"], frame.attrs["values"]


@pytest.mark.parametrize("header", ["Year at 30 June", "CensusYear", "School Year", "Berichtsjahr"])
def test_a_column_of_years_may_have_a_longer_name(header):
    assert rows(read(f"{header},pupils\n2020,5\n2021,6\n")) == [(2020, 5), (2021, 6)]


def test_empty_columns_copies_of_the_year_and_codes_are_no_values():
    frame = read(
        "Notes,Year,Year Code,State,State Code,LocID,Deaths,STATUS\n"
        ",2020,2020,Alder,10,4,7,..\n,2021,2021,Alder,10,4,8,\n"
    )
    assert roles(frame) == (["place"], ["LocID", "State Code"], ["deaths"])
    assert frame.attrs["reading"]["columns_left_out"] == ["Notes", "Year Code", "STATUS"]


def test_a_filter_may_name_a_column_that_is_left_out():
    assert rows(read("year,Year Code,value\n2020,2020,1\n2021,2021,2\n", where="Year Code:2021")) == [(2021, 2)]


def test_beside_a_column_called_value_numbers_that_never_change_are_labels():
    content = "year,geo,COORDINATE,DECIMALS,value,margin\n2020,A,1.1,0,5,1\n2021,A,1.1,0,6,2\n"
    assert roles(read(content)) == (["place"], ["COORDINATE", "DECIMALS"], ["value", "margin"])


def test_a_count_that_never_changes_is_still_a_value():
    assert read("year,place,population,area\n2020,A,5,12\n2021,A,6,12\n").attrs["values"] == ["population", "area"]


def test_codes_are_known_by_their_cells_under_any_header():
    lines = [f"{4100 + town},Town {town},{year},{town * 7 + year % 10}" for town in range(5) for year in (2020, 2021)]
    assert read("\n".join(["Ziffer,Ort,year,population", *lines])).attrs["values"] == ["population"]


def test_numeric_codes_of_areas_are_the_place():
    frame = read("NUTS2;LAU2_CODE;LAU2_NAME;YEAR;AGE_0_TO_4;AGE_5_PLUS\nX1;401;Alder;2020;1;2\nX1;402;Birch;2020;3;4\n")
    assert rows(frame, "place", "name", "age", "value")[-1] == ("402", "Birch", "5+", 4)


@pytest.mark.parametrize(
    "header",
    ["SEX,SEX_NAME,AGE,AGE_NAME", "SEX,Sex,AGE,Age", "sex,sex label,age,AgeLabel", "C_SEX,C_SEX_NAME,C_AGE,C_AGE_NAME"],
)
def test_of_codes_and_their_labels_the_readable_column_is_the_key(header):
    frame = read(f"year,{header},value\n2020,5,Male,24,0 to 15,1\n2020,6,Female,22,16 and over,2\n")
    assert rows(frame, "sex", "age", "value") == [("female", "16+", 2), ("male", "0-15", 1)]


def test_codes_that_read_rightly_stay_the_key():
    frame = read("year,sex,sex_name,age,age_name,value\n2020,M,Male,0,Under 1,1\n2020,F,Female,1,1 and over,2\n")
    assert roles(frame) == (["sex", "age"], ["age_name", "sex_name"], ["value"])


def test_names_are_the_place_where_some_have_no_code():
    frame = read("Entity,Code,Year,value\nAlder,ALD,2020,1\nIsles,,2020,2\nCoast,,2020,4\n")
    assert rows(frame, "place", "value") == [("Alder", 1), ("Coast", 4), ("Isles", 2)]


def test_rows_with_an_empty_key_that_call_themselves_totals_are_totals():
    frame = read(
        "Notes,Year,State,County,Deaths\n,2020,North,Alder,1\n,2020,North,Birch,2\nTotal,2020,North,,3\n"
        ",2020,South,Cedar,4\n,2020,South,Dale,6\nTotal,2020,South,,10\nTotal,2020,,,13\n"
    )
    assert frame.attrs["totals"] == {"place": ["North: Total", "South: Total", "Total"]}


def test_the_last_part_of_a_joined_code_is_not_the_parent():
    frame = read(
        "REGION,STATE,COUNTY,CTYNAME,POP2020,POP2021\n3,01,001,Ash,5,6\n3,01,003,Elm,7,8\n3,02,001,Fir,9,9\n3,02,003,Oak,2,3\n"
    )
    assert rows(frame, "place", "name", "parent")[::2] == [
        ("01001", "Ash", "01"),
        ("01003", "Elm", "01"),
        ("02001", "Fir", "02"),
        ("02003", "Oak", "02"),
    ]


def test_counties_with_one_code_in_two_states_are_two_parents():
    frame = read("geoid,state,county,year,population\n01a,01,001,2020,5\n01b,01,001,2020,7\n02a,02,001,2020,9\n")
    assert rows(frame, "parent") == [("01001",), ("01001",), ("02001",)]


@pytest.mark.parametrize("header", ["name", "town"])
def test_one_name_in_two_counties_is_two_places(header):
    frame = read(
        f"{header},county,year,population\nAsh,North,2020,1\nElm,North,2020,2\nAsh,South,2020,4\nElm,South,2020,8\n"
    )
    assert rows(frame, "place", "name", "parent", "population")[2] == ("South: Ash", "Ash", "South", 4)


def test_dots_that_indent_places_are_stripped_unless_they_tell_two_apart():
    assert rows(read("Area,2020\n.Alder,1\n.Birch,3\n"), "place") == [("Alder",), ("Birch",)]
    assert rows(read("Area,2020\nAlder,1\n.Alder,3\n"), "place") == [(".Alder",), ("Alder",)]


def test_the_time_of_the_last_change_is_not_the_year_and_a_rows_number_is_no_key():
    frame = read(
        "Id,Land,TimeDim,Date,TimeBegin,value\n"
        "17,A,2003,2024-08-02T09:43:39Z,2003-01-01,1\n18,A,2004,2024-08-02T09:43:39Z,2004-01-01,2\n"
        "19,B,2003,2024-08-02T09:43:39Z,2003-01-01,4\n"
    )
    assert rows(frame, *frame.attrs["keys"], "year") == [("A", 2003), ("A", 2004), ("B", 2003)]


def test_a_name_is_a_better_key_than_its_numeric_code():
    assert read("place,VarID,Variant,year,value\nA,2,Low,2020,1\nA,3,High,2020,2\n").attrs["keys"] == [
        "place",
        "Variant",
    ]


def test_groups_that_meet_exclude_their_last_age():
    frame = read("age,year,value\nunter 3,2020,1\n3 - 6,2020,2\n6 - 10,2020,4\n10 - 15,2020,8\n15+,2020,16\n")
    assert (frame.age.tolist(), warnings_of(frame)) == (["0-2", "3-5", "6-9", "10-14", "15+"], {"age_labels"})


def test_groups_that_only_overlap_keep_their_ages():
    assert read("age,year,value\n0-15,2020,1\n15-64,2020,2\n65+,2020,4\n").age.tolist() == ["0-15", "15-64", "65+"]


def test_a_key_that_seems_to_hold_ages_or_sexes_says_how_to_make_it_one():
    content = "who,band,year,value\nTotal Male Residents,0-4,2020,1\nTotal Female Residents,0-4,2020,2\n"
    content += "Total Male Residents,5+,2020,4\nTotal Female Residents,5+,2020,8\n"
    messages = " ".join(warning["message"] for warning in read(content).attrs["warnings"])
    assert "rename=who:sex" in messages
    assert "rename=band:age" in messages
    assert rows(read(content, rename=["who:sex", "band:age"]), "sex", "age", "value")[1] == ("female", "5+", 8)


def test_ages_that_a_filter_removes_are_not_warned_of():
    assert not warnings_of(read("age,year,value\n0-4,2020,1\nMedian,2020,40\n", where_not="age:Median"))


def test_a_scale_in_the_name_of_the_measure_is_pointed_out():
    assert "unit_in_title" in warnings_of(read("geo,MEASURE,year,value\nA,MLN_PER,2020,24.19\n"))


def test_ages_whose_total_is_number_0_are_pointed_out_as_codes():
    content = "agegrp,2020,2021,2022\n0,9063,9204,9333\n1,2011,2057,2090\n2,3023,3068,3101\n3,4029,4079,4142\n"
    assert "unreadable_ages" in warnings_of(read(content))
    mended = read(content, recode={"age": {0: "total", 1: "0-4", 2: "5-9", 3: "10+"}})
    assert warnings_of(mended) == {"totals"}
