"""Which column is the year, the place, the parent, a code or a value."""

import pytest

from tests.support.uploads import read, rows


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


@pytest.mark.parametrize("header", ["SEX,SEX_NAME,AGE,AGE_NAME", "SEX,Sex,AGE,Age", "sex,sex label,age,AgeLabel"])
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
