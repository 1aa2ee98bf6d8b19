"""Headers in several rows or of several parts, a sheet for each year, and what stands under a table."""

import pytest

from tests.support.uploads import read, refusal_of, remedied, rows, warnings_of, workbook

BY_SEX_AND_AGE = [
    ("female", "0-14", 2020, 3),
    ("female", "0-14", 2021, 7),
    ("female", "15+", 2020, 4),
    ("female", "15+", 2021, 8),
    ("male", "0-14", 2020, 1),
    ("male", "0-14", 2021, 5),
    ("male", "15+", 2020, 2),
    ("male", "15+", 2021, 6),
]
FIGURES = "2020,1,2,3,4\n2021,5,6,7,8\n"


@pytest.mark.parametrize(
    "header",
    [
        ",Male,,Female,\n,0-14,15+,0-14,15+",
        "Year,Male,,Female,\n,0-14,15+,0-14,15+",
        ",Male,,Female,\nYear,0-14,15+,0-14,15+",
        "Year,Male,Male,Female,Female\nYear,0-14,15+,0-14,15+",
        "Sex,Men,,Women,\nYear,Under 15,15 and over,Under 15,15 and over",
        "Jahr,männlich,,weiblich,\n,0 bis 14,15 und mehr,0 bis 14,15 und mehr",
        "year,male_0_14,male_15_plus,female_0_14,female_15_plus",
        "year,M0-14,M15+,F0-14,F15+",
        "year,Males aged 0 to 14 years,Males aged 15 and over,Females aged 0 to 14 years,Females aged 15 and over",
        "year,POP_AGE_0_14_M,POP_AGE_15_PLUS_M,POP_AGE_0_14_F,POP_AGE_15_PLUS_F",
        "year,Male!!0 to 14,Male!!15+,Female!!0 to 14,Female!!15+",
        ",People ; Male ; 0-14 ;,People ; Male ; 15+ ;,People ; Female ; 0-14 ;,People ; Female ; 15+ ;\n"
        "Unit,Persons,Persons,Persons,Persons\nMonth,6,6,6,6\nStart,2020-06-01,2020-06-01,2020-06-01,2020-06-01\n"
        "Series,A1,A2,A3,A4",
    ],
)
def test_sexes_and_ages_come_down_from_any_header(header):
    assert rows(read(f"Residents\n{header}\n{FIGURES}")) == BY_SEX_AND_AGE


def test_ages_may_stand_over_sexes():
    content = "Year,0-14,,15+,\n,Male,Female,Male,Female\n2020,1,3,2,4\n2021,5,7,6,8\n"
    assert rows(read(content)) == BY_SEX_AND_AGE


@pytest.mark.parametrize(
    "header",
    [
        ",2020,,,,2021,,,\n,Male,,Female,,Male,,Female,\nplace,0-14,15+,0-14,15+,0-14,15+,0-14,15+",
        "place,2020,,,,2021,,,\n,Male,,Female,,Male,,Female,\n,0-14,15+,0-14,15+,0-14,15+,0-14,15+",
    ],
)
def test_years_may_stand_over_sexes_over_ages(header):
    frame = read(f"{header}\nAlder,1,2,3,4,5,6,7,8\n")
    assert rows(frame, "sex", "age", "year", "value") == BY_SEX_AND_AGE


@pytest.mark.parametrize("corner", [("", ""), ("Year", ""), ("", "Year")])
def test_single_ages_in_a_header_are_no_figures(corner):
    frame = read(f"{corner[0]},Male,,,Female,,\n{corner[1]},0,1,2,0,1,2\n2020,11,12,13,14,15,16\n")
    assert rows(frame, "sex", "age", "value")[2:4] == [("female", "2", 16), ("male", "0", 11)]


def test_a_total_beside_the_sexes_is_that_of_both_keys():
    frame = read("Year,Total,Male,,Female,\n,,0-14,15+,0-14,15+\n2020,10,1,2,3,4\n")
    assert rows(frame, "sex", "age", "value")[-1] == ("total", "total", 10)


def test_measures_over_sexes_become_columns():
    frame = read("Year,Births,,Deaths,\n,Male,Female,Male,Female\n2020,1,2,3,4\n")
    assert rows(frame, "sex", "births", "deaths") == [("female", 2, 4), ("male", 1, 3)]


def test_a_summary_among_many_ages_is_left_out_with_a_warning():
    ages = ",".join(f"{age}-{age + 4}" for age in range(0, 50, 5))
    frame = read(f"year,{ages},Median age\n2020,{','.join('1' * 10)},31.5\n")
    assert (len(frame), warnings_of(frame)) == (10, {"column_left_out"})


@pytest.mark.parametrize(
    "names",
    ["q1,q2,q3,q4", "size 1,size 2,size 3-4,size 5+", "pop_male,pop_female,homes,cars", "a,income 0-19,b,income 20+"],
)
def test_numbered_columns_that_are_no_ages_stay_values(names):
    assert sorted(read(f"year,{names}\n{FIGURES}").attrs["values"]) == sorted(names.split(","))


def test_thousands_in_the_rows_under_a_header_are_pointed_out():
    content = ",Residents\nUnit,000\nFrequency,Annual\nSeries,A1\n2020,1\n2021,2\n"
    assert "unit_in_title" in warnings_of(read(content))


def test_a_row_of_units_under_years_is_no_row_of_data():
    frame = read('"Age group 2",2020,2021\n,Thousands,\n0 to 14 years,1,2\n15 years and over,3,4\n')
    assert rows(frame)[0] == ("0-14", 2020, 1)
    assert "unit_in_title" in warnings_of(frame)


@pytest.mark.parametrize(
    "footer", ["Updated:\n9 March 2024 10:45am\nContact: the office", "2024-03-09", "Notes\nCopyright:,2024\n2024"]
)
def test_a_footer_may_hold_dates_and_numbers(footer):
    assert rows(read(f"place,2020,2021\nAlder,1,2\n{footer}\n")) == [("Alder", 2020, 1), ("Alder", 2021, 2)]


def test_figures_under_a_remark_are_never_taken_for_a_footer():
    frame = read("place,2020,2021\nAlder,1,2\nNew towns,,\nBirch,,5\n")
    assert ("Birch", 2021, 5) in rows(frame)


def sheet_of(year, *figures, ages=("0-14", "15+")):
    gap = [""] * (len(ages) - 1)
    return [
        [f"Population in {year}"],
        ["Areas", "", "Men", *gap, "Women", *gap],
        ["", "", *ages, *ages],
        ["01", "Alder", *figures],
    ]


def test_sheets_that_are_named_for_years_are_stacked():
    frame = read(
        workbook({"About": [["Made up"]], "2021": sheet_of(2021, 5, 6, 7, 8), "2020": sheet_of(2020, 1, 2, 3, 4)})
    )
    assert rows(frame, "sex", "age", "year", "population") == BY_SEX_AND_AGE
    assert set(rows(frame, "place", "name")) == {("01", "Alder")}


def test_yearly_sheets_may_differ_in_their_oldest_ages():
    sheets = {
        "Mid-2020": sheet_of(2020, *range(1, 9), ages=("0-4", "5-9", "10-14", "15+")),
        "Mid-2021": sheet_of(2021, *range(1, 11), ages=("0-4", "5-9", "10-14", "15-19", "20+")),
    }
    frame = read(workbook(sheets))
    assert frame.groupby("year").population.agg(["size", "sum"]).to_numpy().tolist() == [[8, 36], [10, 55]]


def test_a_table_by_year_wins_over_yearly_sheets_and_says_how_to_get_them():
    content = workbook(
        {
            "Summary": [["year", "population"], [2020, 10]],
            "2020": sheet_of(2020, 1, 2, 3, 4),
            "2021": sheet_of(2021, 5, 6, 7, 8),
        }
    )
    (warning,) = read(content).attrs["warnings"]
    assert warning["message"].endswith("add sheet=*")
    assert len(read(content, sheet="*")) == 8
    of_one_year = remedied({"sheet": "2021"}, refusal_of(content, sheet="2021").remedies[0])
    assert set(read(content, **of_one_year).year) == {2021}


def test_a_lone_fiscal_year_in_a_header_is_no_figure():
    assert rows(read("school,FY2018\nAlder,410\n")) == [("Alder", 2018, 410)]


def test_a_code_that_a_place_lacks_is_not_taken_from_the_row_above():
    frame = read(
        "Code,Town,sex,2020,2021\n01,Ash,M,1,2\n01,Ash,F,1,2\n02,Elm,M,3,5\n02,Elm,F,3,5\n,Isle,M,9,9\n,Isle,F,9,9\n"
    )
    assert frame[frame.place == "Isle"].Code.isna().all()


@pytest.mark.parametrize(
    "header", ["Residents: towns, by day;\n;Day\n;31.12.2020", "Land;Year\nLand;2020", "Land;2020", ";2020"]
)
def test_a_table_may_have_a_single_year_across(header):
    assert rows(read(f"{header}\nAlder;11103\nBirch;13140\n")) == [("Alder", 2020, 11103), ("Birch", 2020, 13140)]


def test_one_summary_beside_the_mothers_ages_does_not_keep_them_across():
    frame = read("Year,15-19,20-24,25-29,30-34,35-39,TFR\n2020,10,60,90,80,30,1.35\n")
    assert (frame.attrs["keys"], warnings_of(frame)) == (["age"], {"column_left_out"})


def test_totals_under_coded_places_need_no_name():
    content = (
        "Areas,,Men,,Women,\n,,0-14,15+,0-14,15+\n01,Ash,1,2,3,4\n02,Elm,5,6,7,8\nMainland,,6,8,10,12\nAll,,6,8,10,12\n"
    )
    assert rows(read(content, set="year:2020"), "place", "name")[0] == ("01", "Ash")


def test_a_year_in_a_title_or_among_the_figures_is_no_header():
    assert rows(read(",2020\nplace,population\nAlder,11\nBirch,13\n", set="year:2020"))[0] == ("Alder", 2020, 11)
    assert refusal_of("place,population\n,1950\nAlder,950\nBirch,1000\n", set="year:2020").code == "invalid_cells"


def test_rows_of_figures_above_the_first_year_are_no_metadata():
    assert refusal_of("year,births\nearlier,50\nunknown,2\n2020,5\n2021,6\n").code == "invalid_cells"
