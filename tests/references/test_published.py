"""Files as their publishers lay them out."""

import io
import json

import pandas as pd
import pytest

from cohortcast.core.age_labels import standard_age
from cohortcast.core.spellings import sex_named
from tests.support.client import refused, succeeded
from tests.support.shared import DATA, needs_shared, tidy

pytestmark = needs_shared

CITIES, E4 = "Table 2 City County", "E-4_2010-2020-Internet-Version.xlsx"
# Each parameter, after the code of the refusal that names it.
STEPS = {
    E4: [("several_sheets", "sheet", CITIES), ("ambiguous_year", "drop", "4/1/2020")],
    "E-4_2025_InternetVersion.xlsx": [("several_sheets", "sheet", CITIES)],
    "ons_uk_projection_summary.xlsx": [("several_sheets", "sheet", "PERSONS"), ("several_tables", "range", "A34:CY57")],
    "pobmun13.xls": [("no_year_column", "set", "year:2013")],
    "sub-est2019_55.csv": [("mixed_levels", "where", "SUMLEV:061")],
}
# Checks that lie in another part of their file.
ELSEWHERE = {
    (E4, "4/1/2020"): {"drop": "1/1/2020"},
    ("ons_uk_projection_summary.xlsx", "2022 -2023"): {"range": "A6:CY31"},
}
EXPECTED = json.loads((DATA / "published" / "expected.json").read_text()) if DATA.is_dir() else {}


def content(name):
    return (DATA / "published" / name).read_bytes()


def upload(service, name, series="published", **other):
    return service.upload(
        series, content(name), **{parameter: value for _, parameter, value in STEPS.get(name, ())} | other
    )


def figure(rows, answer, check):
    """The value in the one row that has all the check's labels; None if there is no such row."""
    column, label = check.get("column", ""), check["row_label"]
    labels = [] if label[:4] == str(check["year"]) else label.replace("JAN,", "").split(" | ")
    labels += [check["age"]] if check.get("age") not in (None, label.partition(" | ")[2]) else []
    labels += [column] if "sex" in answer["reading"]["across"] else []
    rows = rows[(rows.year == check["year"]) & (rows.get("section") != "Percentages")]
    texts = rows[answer["keys"] + answer["labels"]].fillna("")
    texts = texts.assign(both=texts.get("place", "") + " " + texts.get("name", ""))
    for part in set(labels):
        hits = texts.isin([part, sex_named(part), standard_age(part)]).sum(axis=1)
        same = [other for other in labels if other == part or sex_named(other) == sex_named(part) == "total"]
        texts = texts[hits >= len(same)]
    found = rows.loc[texts.index, column if column in answer["values"] else answer["values"][0]]
    assert len(found) <= 1, check
    return None if found.isna().all() else found.item()


@pytest.mark.parametrize("name", sorted(set(EXPECTED) - {"seychelles.dat"}))
def test_a_file_gives_its_values_at_once_or_with_the_parameters_that_its_refusals_name(service, name):
    given, expected, tables = {}, EXPECTED[name], {}
    for code, parameter, value in STEPS.get(name, ()):
        detail = refused(service.try_upload("published", content(name), **given), code)["detail"]
        assert (f"{parameter}={value}" if parameter != "set" else "set=year:") in detail
        given[parameter] = value
    answer = upload(service, name)
    # A period is filed under its first year, so the last one's end is not kept.
    last_year = 2010 if name == "AUS.Mx_5x10.txt" else expected["last_year"]
    assert (answer["first_year"], answer["last_year"]) == (expected["first_year"], last_year)
    for check in expected["spot_checks"]:
        other = ELSEWHERE.get((name, check.get("column")), {})
        if "where" in given:
            other = {"where": f"SUMLEV:{check['row_label'][:3]}"}
        if str(other) not in tables:
            answer = upload(service, name, **other)
            tables[str(other)] = (
                answer,
                pd.read_parquet(
                    io.BytesIO(succeeded(service.get("/v1/series/published/observations?format=parquet")).content)
                ),
            )
        answer, rows = tables[str(other)]
        if check.get("column") in answer["reading"]["columns_left_out"]:
            assert check["value"] is None
        else:
            assert figure(rows, answer, check) == pytest.approx(check["value"]), check


def test_a_file_with_no_header_and_no_year_is_refused(service):
    refused(service.try_upload("published", content("seychelles.dat")), "no_table")


@pytest.mark.parametrize(
    ("name", "places", "people"),
    [
        ("sub-est2019_55.csv", 1911, 5_822_434),
        ("be0101_folkmangdkom_1950-2019.xlsx", 290, 10_327_589),
        ("brazil_tabnet.csv", 5565, 193_976_530),
        ("E-4_2025_InternetVersion.xlsx", 540, 39_529_101),
    ],
)
def test_files_of_places_go_on_to_a_forecast_that_counts_everyone_once(service, name, places, people):
    upload(service, name)
    last = service.table(service.run("constant", "published", horizon=1))
    assert (len(last), last.forecast.sum()) == (places, people)
    assert service.table(service.run("municipal_pooled", "published"), table="total").forecast[0] == pytest.approx(
        people, rel=0.02
    )


def test_mortality_and_fertility_files_give_the_forecasts_of_their_tidy_forms(service):
    upload(service, "AUS.Exposures_1x1.txt", "exposure")
    upload(service, "AUS.Deaths_1x1.txt")
    fields = {"where": {"sex": ["female"]}, "from_year": 1970, "horizon": 2}
    run = service.run("lee_carter", "published", inputs={"exposure": "exposure"}, **fields)
    assert service.table(run).forecast.tolist() == pytest.approx(
        service.table(service.fit("lee_carter", tidy("australia_mortality"), **fields)).forecast
    )
    upload(service, "USAasfrRR.txt")
    assert service.table(
        service.run("pca_var", "published", value="ASFR"), table="tfr"
    ).forecast.tolist() == pytest.approx(service.table(service.fit("pca_var", tidy("usa_asfr")), table="tfr").forecast)


def test_census_codes_that_end_in_zeros_by_chance_are_no_totals(service):
    answer = service.upload("towns", (DATA / "published" / "sub-est2019_55.csv").read_bytes(), where="SUMLEV:061")
    assert "places_overlap" not in {warning["code"] for warning in answer["warnings"]}
