"""Workbooks, cubes, tables that run across, totals, and limits."""

import gzip
import io
import json
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cohortcast.core.age_labels import standard_age
from cohortcast.files.meaning.time_labels import parse_time
from tests.support import serving
from tests.support.client import panel, refused, warning_codes

TOWNS = {"0114": [100, 104, 109], "0115": [50, 51, 49], "0305": [700, 690, 688], "0319": [20, 25, 27]}


def workbook(merge=None, **sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if merge:
        sheet.merge_cells(merge)
    book.save(buffer)
    return buffer.getvalue()


def stored(service, content, **parameters):
    service.upload("layout", content, **parameters)
    return [tuple(row.values()) for row in service.rows("/v1/series/layout/observations")]


def test_a_workbook_keeps_codes_and_typed_numbers_and_asks_for_its_sheet(service):
    rows = [
        [],
        [None, "Title"],
        [None, "place", "year", "population"],
        [None, "01001", date(2020, 1, 1), 16.814],
        [None, None, 2021, 17],
    ]
    one = workbook("B4:B5", About=[["Made in 2022"]], Data=rows)
    assert stored(service, one) == [("01001", 2020, 16.814), ("01001", 2021, 17)]
    two = workbook(First=rows[:4], Second=[["year", "value"], [2020, "x"]])
    assert "sheet=First" in refused(service.try_upload("layout", two), "several_sheets")["detail"]
    assert stored(service, two, sheet="First", range="B3:D4") == [("01001", 2020, 16.814)]
    assert refused(service.try_upload("layout", two, sheet="Second"), "invalid_cells")["errors"][0]["row"] == 2
    refused(service.try_upload("layout", two, sheet="Third"), "unknown_sheet")
    assert service.get("/v1/series/layout/original").content == two


@pytest.mark.parametrize(
    "content",
    [
        "Deaths\nYear Age Female Male\n2020 0 1 2\n2020 1+ 3 4\n",
        "Deaths\nJaar;Geslacht;0 tot 1 jaar;1 jaar of ouder\n2020;Vrouwen;1;3\n2020;Mannen;2;4\n",
        "Deaths\n,2020,,2021,\nAge,Women,Men,Women,Men\nUnder 1,1,2,,\n1 and over,3,4,,\n",
        "Deaths\n,Females,,Males,\nAge,2020,2021,2020,2021\n0,1,,2,\n1+,3,,4,\n",
        "Deaths\nsex,age\\time\t2020 \t2021 \nF,Y_LT1\t1 \t: \nF,Y_GE1\t3 p\t: \nM,Y_LT1\t2\t: \nM,Y_GE1\t4\t: \n",
        'CHARSET="ANSI";\nCONTENTS="Deaths";\nSTUB="sex",\n"age";HEADING="year";VALUES("sex")="wo"\n"men","men";\n'
        'VALUES("age")="0","1+";VALUES("year")="2020";NOTE="a;b=c";\nDATA=\n1 3\n2 4;',
    ],
)
def test_layouts_by_sex_and_age_give_one_table(service, content):
    expected = "sex,age,year,deaths\nfemale,0,2020,1\nfemale,1+,2020,3\nmale,0,2020,2\nmale,1+,2020,4\n"
    assert stored(service, content) == stored(service, expected)
    assert service.upload("layout", content)["values"] == ["deaths"]


@settings(max_examples=25)
@given(
    st.permutations(["geo", "time", "sex"]),
    st.lists(st.integers(0, 999) | st.none(), min_size=12, max_size=12),
    st.booleans(),
)
def test_cubes_are_read_in_row_major_order(service, order, cells, sparse):
    labels = {"geo": ["01", "02", "03"], "time": ["2020", "2021"], "sex": ["female", "male"]}
    cells[0] = 7
    index = pd.MultiIndex.from_product([labels[name] for name in order], names=order).reorder_levels(
        ["geo", "sex", "time"]
    )
    expected = sorted((geo, sex, geo, int(year), cell) for (geo, sex, year), cell in zip(index, cells, strict=True))
    dataset = {
        "id": order,
        "size": [len(labels[name]) for name in order],
        "dimension": {
            name: {"category": {"index": {c: n for n, c in reversed(list(enumerate(labels[name])))}}} for name in order
        },
        "value": dict(enumerate(cells)) if sparse else cells,
    }
    assert stored(service, json.dumps(dataset)) == expected
    quoted = {name: ",".join(f'"{label}"' for label in labels[name]) for name in order}
    pc_axis = f'MATRIX="x";STUB="{order[0]}";HEADING="{order[1]}","{order[2]}";CODES("geo")={quoted["geo"]};'
    pc_axis += "".join(f'VALUES("{name}")={quoted[name]};\n' for name in order)
    assert stored(service, pc_axis + "DATA=" + " ".join('".."' if c is None else str(c) for c in cells)) == expected
    refused(service.try_upload("layout", pc_axis + "DATA=1 2 3"), "damaged_file")


@given(
    st.floats(0, 1e9).map(lambda x: round(x, 2)),
    st.sampled_from([(".", ","), (",", "."), (",", " "), (".", "'"), (",", "")]),
)
def test_numbers_are_read_in_any_convention(service, number, marks):
    text = f"{number:,.2f}".translate(str.maketrans({".": marks[0], ",": marks[1]}))
    assert stored(service, f"year;value\n2020;{text}\n") == [(2020, number)]


@given(st.integers(0, 100), st.integers(1, 9), st.dates(date(1750, 1, 1), date(2150, 1, 1)))
def test_spellings_of_ages_and_dates(first, width, day):
    last = first + width
    groups = [
        f"{first} to {last} years",
        f"Y{first}-{last}",
        f"{first} tot {last + 1} jaar",
        f"Aged {first}\u2013{last}",
    ]
    assert set(map(standard_age, groups)) == {f"{first}-{last}"}
    assert set(map(standard_age, [f"{first} & over", f"Y_GE{first}", f"{first}+ \u00e5r"])) == {f"{first}+"}
    forms = ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %B %Y", "%b %d, %Y", "%Y-%m-%dT00:00:00Z")
    assert {parse_time(day.strftime(form)).year for form in forms} == {day.year}


def test_doubts_about_the_layout_name_a_parameter_that_works(service):
    twice = "place,1/1/2019,1/1/2020,4/1/2020\na,1,2,3\n"
    assert "drop=4/1/2020" in refused(service.try_upload("layout", twice), "ambiguous_year")["detail"]
    assert stored(service, twice, drop="4/1/2020") == [("a", 2019, 1), ("a", 2020, 2)]
    stacked = "place,2018,2019,2020\na,1,2,3\n\nLater\nplace,2021,2022,2023\na,4,5,6\n"
    assert "range=A5:D6" in refused(service.try_upload("layout", stacked), "several_tables")["detail"]
    assert stored(service, stacked, range="A5:D6")[0] == ("a", 2021, 4)
    levels = "level,place,2019,2020\nstate,s,6,9\ntown,a,1,2\ntown,b,2,3\ntown,c,3,4\n"
    assert "where=level:town" in refused(service.try_upload("layout", levels), "mixed_levels")["detail"]
    assert len(stored(service, levels, where="level:town")) == 6
    assert stored(service, "county,town,year,count\n01,005,2020,7\n", keys="county+town")[0][0] == "01005"


@pytest.mark.parametrize(
    "totals",
    [
        {"Total": list(TOWNS)},
        {"Sweden": list(TOWNS)},
        {"01": ["0114", "0115"], "03": ["0305", "0319"], "00": list(TOWNS)},
    ],
)
def test_totals_are_stored_and_no_run_counts_them(service, totals):
    sums = {code: np.sum([TOWNS[part] for part in parts], axis=0) for code, parts in totals.items()}
    assert service.upload("totals", panel(TOWNS | sums))["totals"] == {"place": sorted(totals)}
    run = service.run("municipal_pooled", "totals")
    assert (service.table(run).place.unique().tolist(), "totals_left_out" in warning_codes(run)) == (list(TOWNS), True)
    chosen = list(totals)[:1]
    assert service.table(service.run("drift", "totals", where={"place": chosen})).place.unique().tolist() == chosen
    assert service.upload("totals", panel(TOWNS | sums), totals="none")["totals"] == {}


def test_a_stated_total_outlasts_an_addition_with_years_across(service):
    assert service.upload("stated", panel(TOWNS))["totals"] == {}
    service.upload("stated", panel(TOWNS), totals="place:0305")
    added = service.post("/v1/series/stated/observations", content="place,2020\n0114,111\nTotal,900\n").json()
    assert (added["totals"], added["changes"]["rows_added"]) == ({"place": ["0305", "Total"]}, 2)


def parquet(frame):
    return frame.to_parquet()


@pytest.mark.parametrize(
    ("content", "code", "status"),
    [
        (b"x" * 200_001, "upload_too_large", 413),
        (gzip.compress(b"0" * 2_000_000), "unpacked_too_large", 413),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"x")))), "nested_too_deep", 422),
        ('{"rows": [{"year": [[1]]}]}', "nested_too_deep", 422),
        ("year,value\n" + "2020,1\n" * 101, "too_many_rows", 422),
        ("year,value\r" + "2020,1\r" * 101, "too_many_rows", 422),
        ("place,2019,2020\n" + "a,1,2\n" * 60, "too_many_rows", 422),
        (parquet(pd.DataFrame({"year": range(101)})), "too_many_rows", 422),
        (json.dumps({"rows": [{"year": 1}] * 101}), "too_many_rows", 422),
        ("year,value" + "," * 50 + "\n2020,1\n", "too_many_columns", 422),
        ("year,a,b,c,d,e,f,g,h,i\n" + "2020,1,1,1,1,1,1,1,1,1\n" * 90, "too_many_cells", 422),
        (workbook(Far=[{"A": 1}, *[[]] * 50_000, {"XFD": 1}]), "unpacked_too_large", 413),
    ],
)
def test_past_a_limit_comes_a_refusal_that_names_its_setting(content, code, status):
    limits = {"upload_bytes": 200_000, "unpacked_bytes": 10**6, "rows": 100, "columns": 50, "cells": 800, "nesting": 3}
    with serving.in_process(**{f"max_{name}": limit for name, limit in limits.items()}) as api:
        assert "COHORTCAST_MAX_" in refused(api.try_upload("large", content), code, status)["detail"]


def test_a_scale_in_the_title_is_pointed_out_until_a_unit_is_stated(service):
    content = "Population, thousands\nplace,2019,2020\nNew\u00a0Town,1.5,1.6\n"
    assert "unit_in_title" in warning_codes(service.upload("layout", content))
    assert "unit_in_title" in warning_codes(service.upload("layout", content))  # also when nothing has changed
    assert "unit_in_title" not in warning_codes(service.upload("layout", content, unit="thousands"))
    assert stored(service, content)[0] == ("New Town", 2019, 1.5)


def test_a_county_that_is_listed_only_as_its_total_is_a_place(service):
    content = "City,2019,2020\nA County\nAlby,50,60\nBorg,70,80\nCounty Total,120,140\nB County\nCounty Total,7,8\n"
    assert service.upload("layout", content)["totals"] == {"place": ["A County: County Total"]}


NESTED = ["Denmark,10000,10150,10330", "North,3000,3060,3130", "A,1000,1010,1030", "B,2000,2050,2100"]
NESTED += ["South,7000,7090,7200", "C,3300,3320,3400", "D,3700,3770,3800"]


@pytest.mark.parametrize(
    ("key", "rows", "totals"),
    [
        ("region", NESTED, ["Denmark", "North", "South"]),
        ("Gebiet", NESTED[::-1], ["Denmark", "North", "South"]),
        ("Gebiet", [NESTED[0], *NESTED[2:4], *NESTED[5:]], ["Denmark"]),
        ("geo", ["AT,8,9,9", "DE,80,81,83", "DE_TOT,80,81,83"], ["DE_TOT"]),
        ("place", ["A,90,95,97", "of which B,20,22,21", "C,5,6,7"], ["of which B"]),
        ("age", ["0,200,220,221", "1,300,320,353", "2,400,440,445", "999,900,980,1019"], ["999"]),
        ("place", [f"{name},{1000 * n},{1100 * n},{1200 * n}" for n, name in enumerate("abcdefg", 1)], []),
    ],
)
def test_totals_are_found_by_their_sums_and_their_place_in_the_file(service, key, rows, totals):
    found = service.upload("layout", "\n".join([f"{key},2020,2021,2022", *rows]))["totals"]
    assert [value for values in found.values() for value in values] == totals


@pytest.mark.parametrize("rows", ["01,2400,2500\n0114,47,48\n0115,34,35", "a,10,11\nb,20,22\nc,5,5\nTotal,30,33"])
def test_places_that_may_overlap_are_pointed_out(service, rows):
    assert "places_overlap" in warning_codes(service.upload("layout", f"place,2020,2021\n{rows}"))


def test_headers_that_only_look_like_years_and_years_that_do_not(service):
    assert stored(service, "place,2020,20211),Change 2010-2021,Rank 2023\na,1,2,3,4\n") == [
        ("a", 2020, 1),
        ("a", 2021, 2),
    ]
    refused(service.try_upload("layout", "place,2018,2019\na,1,2\nplace,2020,2021\nb,3,4\n"), "several_tables")
    assert stored(service, "Year Population\n1913 5\n1914- 6\n1914+ 7\n") == [(1913, 5), (1914, 7)]


def test_outer_labels_are_filled_down(service):
    rows = [["Population"], [None, None, None, 2020, 2021], ["0114", "Alby", "men", 1, 2], [None, None, "women", 3, 4]]
    rows += [["0115", "Borg", "men", 5, 6], [None, None, "women", 7, 8], [], ["Special value"], [":", "not available"]]
    assert stored(service, workbook(Data=rows))[:2] == [
        ("0114", "female", "Alby", 2020, 3),
        ("0114", "female", "Alby", 2021, 4),
    ]


def test_codes_that_repeat_between_states_are_joined(service):
    content = (
        "STATE,COUNTY,CTYNAME,POPESTIMATE2020,POPESTIMATE2021\n10,001,Kent,5,6\n10,003,New Castle,7,8\n11,001,DC,9,9\n"
    )
    assert sorted({row[0] for row in stored(service, content)}) == ["10001", "10003", "11001"]


def test_a_header_with_no_rows_above_another_table_is_refused_with_the_range_that_works(service):
    content = "place,2001,2002,2003\nRevised\nplace,2004,2005,2006\nElm,31,32,34\n"
    detail = refused(service.try_upload("stacked", content), "several_tables")["detail"]
    assert detail.endswith("Choose one: range=A3:D4.")
    assert service.upload("stacked", content, range="A3:D4")["first_year"] == 2004
