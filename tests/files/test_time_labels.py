"""Years with marks, prefixes and fiscal names, and what dates and periods say of a series."""

import json
from urllib.parse import parse_qs

import pytest

import cohortcast
from cohortcast.core.errors import Invalid


def down(labels, **parameters):
    rows = "".join(f"{label};{100 + row}\n" for row, label in enumerate(labels))
    return cohortcast.read(f"year;births\n{rows}".encode(), **parameters)


def across(labels):
    figures = ";".join(str(100 + column) for column in range(len(labels)))
    return cohortcast.read(f"place;{';'.join(labels)}\nAlby;{figures}\nBro;{figures}1\n".encode())


def codes(frame):
    return {warning["code"] for warning in frame.attrs["warnings"]}


@pytest.mark.parametrize("layout", [down, across])
@pytest.mark.parametrize(
    "mark", ["\u02b3", "\u1d56", "\u2074", "\u2020", "*", "r", " (P)", " [note 2]", " (provisional)", "1)", "(a)(b)"]
)
def test_marks_on_years_are_set_aside_with_a_warning(layout, mark):
    frame = layout(["2018", "2019", f"2020{mark}", f"2021{mark}"])
    assert frame.year.unique().tolist() == [2018, 2019, 2020, 2021]
    assert len(frame.attrs["values"]) == 1
    assert "publisher_flags" in codes(frame)


def test_a_mark_after_words_and_a_year_makes_no_second_column():
    frame = across(["Pupils 2018", "Pupils 2019", "Pupils 2020\u1d56", "Pupils 2021\u1d56"])
    assert frame.attrs["values"] == ["Pupils"]
    assert frame.Pupils.tolist()[:4] == [100, 101, 102, 103]


@pytest.mark.parametrize(
    "labels",
    [
        "FY2018,FY2019,FY2020",
        "FY18,FY19,FY20",
        "SY 2018-19,SY 2019-20,SY 2020-21",
        "201819,201920,202021",
        "20182019,20192020,20202021",
        "Mid-2018,Mid-2019,Mid-2020",
        "2018/19,2019/20,2020/21 (p)",
    ],
)
@pytest.mark.parametrize("layout", [down, across])
def test_fiscal_and_school_years_are_yearly_steps(layout, labels):
    frame = layout(labels.split(","))
    assert frame.year.unique().tolist() == [2018, 2019, 2020]
    assert "periods" in codes(frame)


@pytest.mark.parametrize(
    ("labels", "years", "code"),
    [
        ("1819,1920,2021", [2018, 2019, 2020], "periods"),
        ("9899,9900,0001", [1998, 1999, 2000], "periods"),
        ("18/19,19/20", [2018, 2019], "periods"),
        ("2324", [2023], "periods"),
        ("1920,2021", [1920, 2021], "odd_years"),
        ("2021", [2021], None),
        ("2020,2021,2022", [2020, 2021, 2022], None),
        ("201011,201112", [2010, 2011], "periods"),
        ("201112,201212", [2011, 2012], "dates"),
        ("A10-2019,A10-2020", [2019, 2020], "dates"),
        ("JAHR-2019,JAHR-2020", [2019, 2020], None),
        ("2019Q1,2020Q1", [2019, 2020], "dates"),
        ("YE Jun 2019,YE Jun 2020", [2019, 2020], "periods"),
    ],
)
def test_a_column_of_codes_is_read_as_a_whole(labels, years, code):
    frame = down(labels.split(","))
    assert frame.year.tolist() == years
    assert codes(frame) - {"gaps"} == ({code} if code else set())


def test_a_numbered_name_is_no_fiscal_year():
    frame = cohortcast.read(b"place,School 12,Tax 15\nAlby,1,2\nBro,3,4\n", set="year:2020", values="School 12")
    assert frame.year.tolist() == [2020, 2020]
    with pytest.raises(Invalid):
        down(["School 12", "School 13"])


def test_months_are_refused_and_each_remedy_keeps_one_a_year():
    months = ["201111", "201112", "201211", "201212"]
    with pytest.raises(Invalid) as refusal:
        down(months)
    kept = [down(months, **remedy.add).births.tolist() for remedy in refusal.value.remedies if "where" in remedy.add]
    assert kept == [[100, 102], [101, 103]]


@pytest.mark.parametrize(
    ("labels", "years"),
    [
        ("2019,2020,2021 so far", [[2019, 2020, 2021], [2019, 2020]]),
        ("2019,unknown,2020", [[2019, 2020]]),
        ("2019,,2020", [[2019, 2020]]),
    ],
)
def test_each_remedy_for_a_label_that_is_no_year_works(labels, years):
    with pytest.raises(Invalid) as refusal:
        down(labels.split(","))
    assert [down(labels.split(","), **remedy.add).year.tolist() for remedy in refusal.value.remedies] == years


def test_two_codes_that_may_be_school_years_are_made_so_by_the_warnings_advice():
    warnings = down(["1920", "2021"]).attrs["warnings"]
    advice = next(warning["message"] for warning in warnings if warning["code"] == "odd_years").rpartition(" ")[2]
    assert down(["1920", "2021"], **parse_qs(advice)).year.tolist() == [2019, 2020]


@pytest.mark.parametrize("header", ["year", "Period"])
def test_a_year_column_without_years_is_refused_with_the_column_that_has_them(header):
    content = f"{header},wave,births\nannual,2019,5\nannual,2020,6\n".encode()
    with pytest.raises(Invalid) as refusal:
        cohortcast.read(content)
    (remedy,) = refusal.value.remedies
    parameters = remedy.add | {"time": remedy.add["time"][0]}
    assert cohortcast.read(content, **parameters).year.tolist() == [2019, 2020]


@pytest.mark.parametrize(
    ("form", "day"),
    [
        ("{}-12-31", "12-31"),
        ("31/12/{}", "12-31"),
        ("12/31/{}", "12-31"),
        ("01.07.{}", "07-01"),
        ("July 1, {}", "07-01"),
        ("30 juin {}", "06-30"),
        ("1 de enero de {}", "01-01"),
        ("31DEC{}", "12-31"),
        ("End-{}", "12-31"),
        ("01/07/{}", None),
        ("{}", None),
    ],
)
@pytest.mark.parametrize("layout", [down, across])
def test_dates_that_share_a_day_give_the_reference_date(layout, form, day):
    assert layout([form.format(2019), form.format(2020)]).attrs["reference_date"] == day


def test_dates_on_different_days_give_none():
    assert down(["2019-12-31", "2020-06-30"]).attrs["reference_date"] is None
    assert down(["2019", "2020-12-31"]).attrs["reference_date"] is None


def test_the_header_of_the_years_may_give_the_day():
    frame = cohortcast.read(b"Year at 30 June,population\n2019,5\n2020,6\n", time="Year at 30 June")
    assert frame.attrs["reference_date"] == "06-30"


def test_a_stated_day_wins_and_is_doubted_unless_the_file_has_bare_years_as_dates():
    frame = down(["2019-12-31"], reference_date="01-01")
    assert frame.attrs["reference_date"] == "01-01"
    assert codes(frame) == {"reference_dates_differ"}
    assert not codes(down(["2019-01-01"], reference_date="07-01"))


@pytest.mark.parametrize(
    ("labels", "years"),
    [
        ("2025-2030,2030-2035", 5),
        ("2025-2029,2030-2034", 5),
        ("2025-2029", 5),
        ("2025-2030", 5),
        ("2000-05,2005-10,2010-15", 5),
        ("2018-2020,2019-2021,2020-2022", 3),
        ("2018-2019,2020-2021", 2),
        ("2018-2019,2019-2020", 1),
        ("2018/19,2020/21", 1),
        ("1921-1929,1930-1939", None),
        ("2024,2025-2029", None),
        ("2020,2025", None),
    ],
)
def test_periods_give_their_length(labels, years):
    assert down(labels.split(",")).attrs["period_years"] == years


def test_periods_in_words_give_their_length():
    rows = [{"year": "2025 to 2029", "births": 5}, {"year": "2030 to 2034", "births": 6}]
    assert cohortcast.read(json.dumps({"rows": rows}).encode()).attrs["period_years"] == 5
