import gzip

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.client import refused, warning_codes

CLEAN = "place,name,year,population\n01,Åby,2020,16814\n01,Åby,2021,950\n"


def read(service, content, column="population", **parameters):
    answer = service.upload("read", content, **parameters)
    return [row[column] for row in service.rows("/v1/series/read/observations")], answer


def test_the_content_hash_is_fixed_for_good(service):
    assert (
        service.upload("read", CLEAN)["content_hash"]
        == "sha256:285663e0b619d7768fda11fb2784e84f25d6850a0eaa9d0393df99c1bed23398"
    )


@pytest.mark.parametrize(
    ("content", "parameters"),
    [
        (CLEAN.encode("utf-8-sig"), {}),
        (CLEAN.encode("utf-16"), {}),
        (CLEAN.encode("cp1252"), {}),
        (CLEAN.encode("mac_roman"), {"encoding": "mac_roman"}),
        (CLEAN.encode("utf-16-le"), {}),
        (gzip.compress(CLEAN.encode()), {}),
        (CLEAN.replace("Å", "A\u030a"), {}),
        ("sep=;\n" + CLEAN.replace(",", ";"), {}),
        (CLEAN.replace(",", "   "), {}),
        (CLEAN.replace("population\n", "population\n,,,persons\n"), {}),
        (CLEAN.replace("01,", '="01",'), {}),
        (
            "Table 1, people in 2020 and 2021\nSource,Office\n\n"
            + CLEAN
            + "\n1 Revised, in part.\nSource: Office, 2022\n",
            {},
        ),
        ("# exported,2022\n" + CLEAN + CLEAN, {}),
        (CLEAN.replace(",2020,", ",2020-01-01,").replace(",2021,", ",1/1/2021,"), {}),
        (CLEAN.replace(",2020,", ',"2,020",').replace(",2021,", ",2021*,"), {}),
        (CLEAN.replace("place,name,year,population", "Code,Kommun,År,Folkmängd"), {}),
        (",place,name,year,population\n0,01,Åby,2020,16814\n1,01,Åby,2021,950\n", {}),
        ("place,name,2021,2020\n01,Åby,950,16814\n", {"values": "population"}),
        ("place,name,POP_2020,POP_2021,Change\n01,Åby,16814,950,-15864\n", {}),
        ("Population\nplace;1 January 2020;1 January 2021\n01 Åby;16.814;950\n", {}),
        ("a,b,c,d,e\n" + "".join(f"x,{line}\n" for line in CLEAN.splitlines()) + "1,2,3,4,5\n", {"range": "B2:E4"}),
        (CLEAN.replace(",", ";").replace("\n", "\r\n"), {}),
        (CLEAN.replace(",", "\t").replace("\n", "\r"), {}),
        ("\n" + CLEAN.replace(",", " , ").replace("\n", "\n\n"), {}),
        (CLEAN.replace("\n", ",\n"), {}),
        (CLEAN.replace("place,name,year,population", "Place,NAME,Year,Population"), {}),
        (CLEAN.replace("16814", '"16,814"'), {}),
        (CLEAN.replace("16814", "16.814"), {}),
        (CLEAN.replace("16814", "16 814").replace("950", "950.0"), {}),
        (CLEAN + "01,Åby,2021,950\n", {}),
        (CLEAN.replace("year,population", "år,folk"), {"time": "år", "rename": "folk:population"}),
        (CLEAN.replace("place,", "").replace("01,", ""), {"set": "place:01"}),
        (CLEAN.replace("\n", ",x\n") + "02,B,2020,1,y\n", {"where": "x:x", "drop": "x"}),
    ],
)
def test_ordinary_ways_of_saving_give_the_same_table(service, content, parameters):
    expected = service.upload("read", CLEAN)["content_hash"]
    assert service.upload("read", content, **parameters)["content_hash"] == expected


def test_missing_marks_are_null_and_a_flag_is_reported(service):
    values, answer = read(service, "year,population\n2000,.\n2001,:\n2002,..\n2003,-\n2004,1234 b\n")
    assert values == [None, None, None, None, 1234]
    assert warning_codes(answer) == {"publisher_flags", "missing_values"}


def test_a_thousands_mark_is_shown_or_asked_about(service):
    values, answer = read(service, "year,population\n2000,16500\n2001,16.814\n")
    assert values == [16500, 16814]
    assert answer["reading"]["decisions"][0]["code"] == "thousands_mark"
    unsettled = "year,population\n2000,16.500\n2001,16.814\n"
    assert "decimal=" in refused(service.try_upload("read", unsettled), "ambiguous_number")["detail"]
    assert read(service, unsettled, decimal=",")[0] == [16500, 16814]
    assert read(service, unsettled, decimal=".")[0] == [16.5, 16.814]
    assert read(service, "year;population\n2000;16,5\n2001;1.016,814\n")[0] == [16.5, 1016.814]


def test_a_gap_is_reported(service):
    answer = service.upload("read", "year,value\n2023,4\n2019,1\n2022,3\n2020,2\n")
    assert (answer["step"], warning_codes(answer)) == (1, {"gaps"})
    assert "2021" in answer["warnings"][0]["message"]
    assert service.upload("read", "year,value\n1960,1\n1965,1\n1975,1\n")["step"] == 5


def test_two_values_for_one_year_name_both_rows_as_an_editor_counts(service):
    content = 'name,year,value\n"two\nlines",2019,1\n\nx,2020,2\nx,2021,2\nx,2020,3\n'
    assert [fault["row"] for fault in refused(service.try_upload("read", content), "duplicate_rows")["errors"]] == [
        5,
        7,
    ]


def test_other_columns_get_a_role_that_can_be_overridden(service):
    content = "number,title,year,households\n7,A,2020,1\n8,B,2020,2\n"
    assert service.upload("read", content)["values"] == ["households", "number"]
    answer = service.upload("read", content, keys="number")
    assert (answer["keys"], answer["labels"], answer["values"]) == (["number"], ["title"], ["households"])
    assert service.upload("read", content.replace("7,", "07,"))["keys"] == ["number"]
    assert service.upload("read", content, values="households")["reading"]["columns_left_out"] == ["number"]


@pytest.mark.parametrize(
    ("content", "code", "row"),
    [
        ("", "empty_upload", None),
        ("year,value2020,12021,2", "no_rows", None),
        ("when,value\n2020,1\n", "no_year_column", None),
        ("year,name\n2020,x\n", "no_value_column", None),
        ("year,value,value\n2020,1,2\n", "duplicate_column", None),
        ("year,value\n2020,1\n2021,1,5\n", "ragged_row", 3),
        ('year,value\n2020,"1\n', "malformed_csv", 2),
        ("year,value\n2020.5,1\n", "invalid_cells", 2),
        ("year,value\n2020,Infinity\n", "invalid_cells", 2),
        ("year,value\n2020,1e999\n", "invalid_cells", 2),
        ("year,value\n2020,12 k\n", "invalid_cells", 2),
        ("year,homes\n2020,1\n2021,2\n2022,3x\n", "invalid_cells", 4),
        ("year,population\n2020,-5\n", "invalid_cells", 2),
        ("place,year,value\n,2020,1\n", "invalid_cells", 2),
        (CLEAN.replace("Åby", "Łódź").encode("cp1250"), "wrong_encoding", 2),
        (CLEAN.replace("Åby", "Třebíč").encode("cp1250"), "wrong_encoding", 2),
        (CLEAN.replace("Åby", "Москва").encode("cp1251"), "wrong_encoding", 2),
        (CLEAN.replace("Åby", "Malmö").encode("mac_roman"), "wrong_encoding", 2),
        (CLEAN.replace("Åby", "Malmö").encode("cp850"), "wrong_encoding", 2),
        (b"year,value\n2020,\x00\n", "wrong_encoding", 2),
        (b"PK\x03\x04...", "damaged_file", None),
        (b"\xd0\xcf\x11\xe0...", "damaged_file", None),
        (b"\x1f\x8b...", "damaged_file", None),
        (b"PAR1...", "damaged_file", None),
        (b"%PDF-1.7", "unsupported_format", None),
        (CLEAN + "01,Åby,2022\n", "ragged_row", 4),
        (CLEAN + "01;Åby;2022;7\n", "ragged_row", 4),
        ("place,2020,2021\na,1,2\nb,3,many\n", "invalid_cells", 3),
        ("place,2020,2021\na,1,2\nb,3x,4x\n", "invalid_cells", 3),
        ("year,value\n2020-03,1\n", "invalid_cells", 2),
        ('{"rows": [{"year": 2020, "value": NaN}]}', "malformed_json", None),
        ('{"rows": [{"year": 2020, "value": [1]}]}', "invalid_cells", 1),
        ('{"rows": [{"year": 2020, "value": 1}], "unit": "x"}', "unknown_field", None),
        pytest.param("[" * 100_000, "nested_too_deep", None, id="deep"),
    ],
)
def test_a_faulty_file_is_refused_by_cause_and_row(service, content, code, row):
    problem = refused(service.try_upload("read", content), code)
    assert {fault["row"] for fault in problem["errors"]} == ({row} if row else set())


CELLS = st.sampled_from(["", "2020", "2021", "1.5", "1,500", "-", "x", '"', "07", " ", "\n", ";", "1e400", "²"])
COLUMNS = st.sampled_from(["year", "Year", "place", "age", "name", "value", "population", "x", "", "flags"])


@given(st.lists(COLUMNS, max_size=3), st.lists(st.lists(CELLS, min_size=4, max_size=4), max_size=3))
def test_any_text_is_read_or_refused(service, columns, rows):
    lines = [["year", *columns], *(["2020", *row[: len(columns)]] for row in rows)]
    assert service.try_upload("read", "\n".join(map(",".join, lines))).status_code in (200, 201, 422)


@given(
    st.dictionaries(
        st.tuples(st.text('ab0 ,;"é\n', min_size=1).filter(lambda t: t == t.strip()), st.integers(1990, 1995)),
        st.floats(1e-9, 1e12) | st.integers(-1000, 1000),
        min_size=1,
    )
)
def test_a_table_survives_csv_and_json(service, cells):
    rows = [{"place": place, "year": year, "value": value} for (place, year), value in sorted(cells.items())]
    stored = service.upload("read", pd.DataFrame(rows))
    assert service.rows("/v1/series/read/observations") == rows
    assert service.put("/v1/series/read", json={"rows": rows[::-1]}).json()["version"] == stored["version"]
