"""What a column measures is settled when it is read, and goes with it from there."""

import json

import pandas as pd
import pytest

import cohortcast
from cohortcast.core.series import SeriesDescription
from tests.support.client import refused, succeeded, warning_codes, yearly


def measured(columns, unit=None, figure=5, **parameters):
    frame = pd.DataFrame({"year": [2020], **dict.fromkeys(columns, figure)})
    quantities = cohortcast.read(frame, unit=unit, **parameters).attrs["quantities"]
    return [(quantity["kind"], quantity["scale"]) for quantity in quantities.values()]


@pytest.mark.parametrize(
    ("column", "unit", "expected"),
    [
        ("population", None, ("persons", 1)),
        ("population", "1000 persons", ("persons", 1000)),
        ("population", "per 1,000", ("persons", 1000)),
        ("population", "persons per municipality", ("persons", 1)),
        ("population", "persons, rounded to the nearest thousand", ("persons", 1)),
        ("population", "000 persons", ("persons", 1000)),
        ("population per 1 January", None, ("persons", 1)),
        ("population per 1 January in thousands", None, ("persons", 1000)),
        ("value", "persons per municipality", ("persons", 1)),
        ("value", "persons per km2", ("rate", 1)),
        ("value", "births for every 1,000 women", ("rate", 1000)),
        ("rate", "fraction", ("rate", 1)),
        ("population", "%", ("rate", 100)),
        ("population (thousands)", None, ("persons", 1000)),
        ("population_share", None, ("proportion", 1)),
        ("population_density", None, ("rate", 1)),
        ("population_growth", None, ("unknown", 1)),
        ("deaths", "millions", ("events", 10**6)),
        ("deaths", "per 100,000", ("rate", 10**5)),
        ("deaths_per_100_000", None, ("rate", 10**5)),
        ("births", "thousands per year", ("events", 1000)),
        ("births", "per woman", ("rate", 1)),
        ("households", None, ("count", 1)),
        ("net_migration", None, ("persons", 1)),
        ("mx", "\u2030", ("rate", 1000)),
        ("rate", "thousands", ("rate", 1000)),
        ("rate", "probability of dying", ("probability", 1)),
        ("headship_rate", "per cent", ("proportion", 100)),
        ("nqx", None, ("probability", 1)),
        ("life expectancy at birth", None, ("years", 1)),
        ("value", None, ("unknown", 1)),
        ("value", "thousands", ("unknown", 1000)),
        ("value", "persons", ("persons", 1)),
        ("value", "probability of dying (nqx), per 1,000", ("probability", 1000)),
        ("value", "births per 1,000 women", ("rate", 1000)),
        ("value", "years", ("years", 1)),
        ("problem_cases", None, ("unknown", 1)),
    ],
)
def test_a_name_and_a_unit_say_what_a_column_measures(column, unit, expected):
    assert measured([column], unit) == [expected]


@pytest.mark.parametrize(
    ("columns", "unit", "expected"),
    [
        (["population", "mx"], "thousands", [("persons", 1000), ("rate", 1)]),
        (["population", "mx"], "per 1,000", [("persons", 1), ("rate", 1000)]),
        (["population", "mx"], "thousands; rates per 100,000", [("persons", 1000), ("rate", 10**5)]),
        (["exposure", "rate"], "1000", [("persons", 1), ("rate", 1000)]),
        (["deaths", "exposure"], "per 1,000", [("events", 1), ("persons", 1)]),
        (["population", "tax_returns"], "persons", [("persons", 1), ("unknown", 1)]),
        (["mx", "qx"], "rates and probabilities", [("rate", 1), ("probability", 1)]),
    ],
)
def test_one_unit_gives_its_multiple_to_counts_and_its_denominator_to_rates(columns, unit, expected):
    assert measured(columns, unit) == expected


def test_a_column_named_per_cent_is_so_only_if_its_figures_are():
    assert measured(["pct_married"], figure=45) == [("proportion", 100)]
    assert measured(["pct_married"], figure=0.45) == [("proportion", 1)]


def test_what_is_stated_wins():
    assert measured(["population"], "thousands", quantity="population:rate") == [("rate", 1000)]
    assert measured(["population"], "thousands", quantity="population:persons:1") == [("persons", 1)]
    assert measured(["Folkmängd"], quantity={"Folkmängd": "count:1000"}) == [("count", 1000)]


@pytest.mark.parametrize(
    ("stated", "code"),
    [
        ("value", "invalid_parameter"),
        ("value:people", "invalid_parameter"),
        ("value:rate:0", "invalid_parameter"),
        ("value:rate:many", "invalid_parameter"),
        ("year:persons", "unknown_column"),
    ],
)
def test_a_statement_that_makes_no_sense_is_refused(service, stated, code):
    refused(service.try_upload("unstated", yearly([1, 2], "value"), quantity=stated), code)


def test_a_stated_quantity_makes_a_version_lasts_through_additions_and_is_missed_when_dropped(api):
    api.upload("pupils", yearly([5, 6], "value"))
    stated = api.upload("pupils", yearly([5, 6], "value"), quantity="value:persons:1000")
    added = succeeded(api.post("/v1/series/pupils/observations", content="year,value\n2002,7\n")).json()
    replaced = api.upload("pupils", yearly([5000, 6000], "value"))

    assert stated["version"] == 2
    assert added["quantities"] == {"value": {"kind": "persons", "scale": 1000, "subject": None, "basis": "stated"}}
    assert replaced["quantities"]["value"]["kind"] == "unknown"
    assert "description_dropped" in warning_codes(replaced)


def test_a_scale_in_a_header_outlasts_its_renaming_and_additions(service):
    header = "Population (thousands)"
    service.upload("headed", yearly([5, 6], header), rename=f"{header}:population")
    for year in (2002, 2003):
        added = succeeded(service.post("/v1/series/headed/observations", content=f"year,population\n{year},7\n")).json()
    assert added["quantities"]["population"]["scale"] == 1000


def test_a_unit_that_names_no_scale_leaves_a_stated_one(service):
    service.upload("relabelled", yearly([5, 6, 8], "value"), quantity="value:persons:1000")
    again = service.upload("relabelled", yearly([5, 6, 8], "value"), unit="pupils")
    run = service.run("drift", "relabelled")
    saved = service.upload("relabelled-ahead", json.dumps({"run": run["id"]}), unit="projected pupils")
    assert again["quantities"]["value"]["scale"] == 1000
    assert saved["quantities"]["value"]["scale"] == 1000


def test_a_scale_that_comes_with_added_rows_is_pointed_out(service):
    service.upload("unscaled", yearly([5000, 6000]))
    answer = service.post("/v1/series/unscaled/observations?unit=thousands", content="year,population\n2002,7\n")
    assert "scale_changed" in warning_codes(succeeded(answer).json())


def test_a_saved_table_keeps_its_quantity_though_its_column_is_named_value(service):
    service.upload("pupils", yearly([5, 6, 8], "value"), quantity="value:persons:1000")
    run = service.run("drift", "pupils")
    saved = service.upload("pupils-ahead", json.dumps({"run": run["id"]}))

    assert run["quantities"]["values"]["scale"] == 1000
    assert saved["unit"] == "thousands"
    assert saved["quantities"]["value"] == {"kind": "persons", "scale": 1000, "subject": None, "basis": "model"}
    assert "thousands" in service.get(run["links"]["self"] + "/chart").text


@pytest.mark.parametrize(
    ("column", "parameters", "lowest"),
    [
        ("mx", {}, 0),
        ("value", {"quantity": "value:persons"}, 0),
        ("value", {"unit": "persons"}, 0),
        ("value", {}, -7),
        ("net_migration", {}, -7),
        ("value", {"unit": "net migration, persons"}, -7),
        ("value", {"unit": "annual %"}, -7),
        ("muuttovoitto", {"unit": "persons"}, -7),
    ],
)
def test_the_floor_follows_the_quantity(column, parameters, lowest):
    frame = cohortcast.read(yearly([9, 5, 1], column), **parameters)
    assert cohortcast.fit(frame, "drift", horizon=2).forecast().forecast.min() == lowest


def test_a_series_of_the_first_release_gets_its_quantities_and_spellings_on_reading():
    stored = cohortcast.read(b"year,sexo,poblacion\n2020,H,1.5\n2020,M,2.5\n", unit="thousands").attrs
    del stored["quantities"]
    del stored["reading"]["spellings"]
    stored["reading"]["decisions"] = [
        {"code": "sex_labels", "message": "In sex, these were read: H as male, M as female."}
    ]

    described = SeriesDescription.from_stored(stored)

    assert described.quantities["population"].scale == 1000
    assert described.reading.spellings == {"sex": {"H": "male", "M": "female"}}
