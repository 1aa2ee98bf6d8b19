import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from tests.support import serving
from tests.support.client import panel, refused, warning_codes, yearly

TOWNS = """place,name,parent,year,population
01001,Alder,North,2019,100
01001,Alder,North,2020,103
01001,Alder,North,2021,104
01002,Birch,South,2019,2000
01002,Birch,South,2020,
01002,Birch,South,2021,2010
"""
OBSERVATIONS = "/v1/series/towns/observations"


def test_an_upload_is_described(api):
    response = api.try_upload("towns", TOWNS, unit="persons", reference_date="01-01")
    assert (response.status_code, response.headers["location"]) == (201, "/v1/series/towns?version=1")
    expected = {"version": 1, "keys": ["place"], "labels": ["name", "parent"], "values": ["population"], "step": 1}
    expected |= {"first_year": 2019, "last_year": 2021, "row_count": 6, "unit": "persons", "reference_date": "01-01"}
    assert expected.items() <= response.json().items()
    assert "municipal_pooled" in response.json()["models"]
    assert "municipal_ar2" not in response.json()["models"]  # three years are too few for it
    assert response.json()["created_at"].endswith("Z")
    assert api.get(response.headers["location"]).json() == response.json()


def test_codes_keep_their_zeros_and_missing_numbers_are_null(api):
    api.upload("towns", TOWNS)
    assert api.rows(OBSERVATIONS, year=2020) == [
        {"place": "01001", "name": "Alder", "parent": "North", "year": 2020, "population": 103},
        {"place": "01002", "name": "Birch", "parent": "South", "year": 2020, "population": None},
    ]
    assert api.get(OBSERVATIONS, params={"format": "csv"}).text == TOWNS.replace("\n", "\r\n")
    assert api.get("/v1/series/towns/original").text == TOWNS


def test_the_same_content_in_any_form_is_no_new_version(api):
    first = api.upload("towns", TOWNS)
    frame = pd.read_csv(io.StringIO(TOWNS), dtype={"place": str})
    for again in (
        api.try_upload("towns", frame.iloc[::-1, ::-1]),
        api.put("/v1/series/towns", json={"rows": api.rows(OBSERVATIONS)}),
        api.put("/v1/series/towns", files={"file": ("any.txt", TOWNS)}),
        api.put("/v1/series/towns", content=TOWNS, headers={"Content-Type": "application/x-www-form-urlencoded"}),
    ):
        assert (again.status_code, again.json()["version"]) == (200, 1)
        assert again.json()["content_hash"] == first["content_hash"]


def test_a_new_description_is_a_new_version_and_a_lost_one_is_reported(api):
    api.upload("towns", TOWNS, source="Census")
    described = api.upload("towns", TOWNS, unit="persons")
    assert (described["version"], described["source"], described["unit"]) == (2, "Census", "persons")
    replaced = api.upload("towns", TOWNS.replace("104", "105"))
    assert replaced["unit"] is None
    assert "description_dropped" in warning_codes(replaced)


def test_a_revision_leaves_the_old_version_and_its_runs_alone(api):
    api.upload("towns", TOWNS)
    run = api.run("constant", "towns", horizon=1)
    assert api.upload("towns", TOWNS.replace("104", "999"))["version"] == 2
    assert api.rows(OBSERVATIONS, version=1, year=2021)[0]["population"] == 104
    assert api.rows(OBSERVATIONS, year=2021)[0]["population"] == 999
    assert api.table(run).forecast[0] == 104
    assert api.post(run["links"]["self"] + "/replay").json()["identical"]
    assert [row["version"] for row in api.rows("/v1/series/towns/versions")] == [1, 2]
    assert [row["version"] for row in api.rows("/v1/series")] == [2]
    refused(api.get("/v1/series/towns?version=3"), "version_not_found", 404)


def test_observations_add_and_correct_rows_and_inherit_labels(api):
    api.upload("towns", TOWNS, unit="persons")
    addition = "place,year,population\n01001,2022,110\n01002,2020,2005\n01002,2021,2010\n01003,2022,7\n"
    answer = api.post(OBSERVATIONS, content=addition)
    assert (answer.status_code, answer.json()["unit"]) == (201, "persons")
    assert answer.json()["changes"] == {"based_on": 1, "rows_added": 2, "rows_corrected": 1}
    assert "ended_early" in warning_codes(answer.json())
    whole = TOWNS.replace("2020,\n", "2020,2005\n") + "01001,Alder,North,2022,110\n01003,,,2022,7\n"
    assert api.upload("whole", whole)["content_hash"] == answer.json()["content_hash"]
    assert api.post(OBSERVATIONS, content=addition).status_code == 200


def test_a_correction_keeps_the_values_that_it_does_not_name(api):
    api.upload("towns", "year,births,deaths\n2020,5,6\n")
    api.post(OBSERVATIONS, json={"rows": [{"year": 2020, "births": 7}]})
    refused(
        api.post(OBSERVATIONS, json={"rows": [{"year": 2020, "births": 8}, {"year": 2021, "deaths": 1}]}),
        "missing_column",
    )
    assert api.rows(OBSERVATIONS) == [{"year": 2020, "births": 7, "deaths": 6}]


def test_rows_in_another_unit_cannot_be_added(api):
    api.upload("towns", TOWNS, unit="persons")
    refused(api.post(f"{OBSERVATIONS}?unit=thousands", content=TOWNS), "description_differs")


def test_an_open_age_needs_no_escaping_in_a_filter(api):
    api.upload("towns", "age,year,count\n85,2020,1\n85+,2020,2\n")
    assert [row["count"] for row in api.get(f"{OBSERVATIONS}?age=85+").json()["rows"]] == [2]


def test_a_refusal_or_a_dry_run_stores_nothing(api):
    refused(api.post(OBSERVATIONS, content=TOWNS), "series_not_found", 404)
    refused(api.try_upload("towns", TOWNS + "01001,Alder,North,2022,many\n"), "invalid_cells")
    assert api.upload("towns", TOWNS, dry_run=True)["version"] is None
    assert api.rows("/v1/series") == []
    api.upload("towns", TOWNS)
    refused(api.post(OBSERVATIONS, content="year,population\n2022,1\n"), "missing_column")
    refused(api.post(OBSERVATIONS, content="place,year,people\n01001,2022,1\n"), "unknown_column")
    assert len(api.rows("/v1/series/towns/versions")) == 1


@pytest.mark.parametrize("query", ["limit=7", "limit=3&year=2015&year=2019", "limit=4&place=3&place=5"])
def test_pages_join_up_even_when_a_new_version_arrives(api, query):
    api.upload("towns", panel({str(place): range(place + 1) for place in range(9)}))
    whole = api.get(f"{OBSERVATIONS}?limit=1000&{query.partition('&')[2]}").json()
    rows, address = [], f"{OBSERVATIONS}?{query}"
    while address:
        page = api.get(address).json()
        api.upload("towns", TOWNS)
        assert page["row_count"] == len(whole["rows"])
        rows, address = rows + page["rows"], page["next"]
    assert rows == whole["rows"]


def test_any_key_or_label_filters(api):
    api.upload("towns", "sex,age,a:b,year,count\nf,10-14,x,2020,1\nf,5-9,x,2020,2\nm,5-9,x,2020,3\nm,5-9,y',2020,4\n")

    def counts(**filters):
        return [row["count"] for row in api.rows(OBSERVATIONS, **filters)]

    assert counts(sex="f") == [2, 1]
    assert counts(age="5-9", where="a:b:x") == [2, 3]
    assert counts(where="a:b:y'") == [4]
    assert counts(sex="nobody") == counts(offset=99) == []
    refused(api.get(OBSERVATIONS, params={"place": "1"}), "unknown_column")


def test_numbers_come_back_bit_for_bit(api):
    random = np.random.default_rng(0)
    numbers = [*(random.normal(size=300) * 10.0 ** random.integers(-25, 25, 300)), 1e22, 2.0**53, 2.0**64, 0.1, 5.0]
    api.upload("towns", yearly(numbers, "value"))
    assert [float(row["value"]) for row in api.rows(OBSERVATIONS)] == numbers


def test_text_stays_text(api):
    names = ["=1+1", "Robert'); DROP TABLE series;--", 'back\\slash "quoted"\ttab\nline', "Åmål 🏠", "\\N", "null"]
    api.put("/v1/series/towns", json={"rows": [{"place": n, "name": n, "year": 2020, "value": -1} for n in names]})
    for name in names:
        assert [row["name"] for row in api.rows(OBSERVATIONS, place=name)] == [name]
    assert "'=1+1,'=1+1,2020,-1\r\n" in api.get(OBSERVATIONS, headers={"Accept": "text/csv"}).text


def test_an_etag_saves_the_transfer_until_the_content_changes(api):
    api.upload("towns", TOWNS)
    addresses = [OBSERVATIONS, f"{OBSERVATIONS}?format=csv", "/v1/series/towns", "/v1/series/towns/original"]
    tags = {address: {"If-None-Match": api.get(address).headers["etag"]} for address in addresses}
    assert {api.get(address, headers=tag).status_code for address, tag in tags.items()} == {304}
    api.upload("towns", TOWNS.replace("104", "105"))
    assert {api.get(address, headers=tag).status_code for address, tag in tags.items()} == {200}


def test_a_series_cannot_be_deleted_while_a_run_uses_it(api):
    api.upload("towns", TOWNS)
    run = api.run("constant", "towns")
    assert run["id"] in refused(api.delete("/v1/series/towns"), "series_in_use", 409)["detail"]
    assert api.delete(run["links"]["self"]).status_code == api.delete("/v1/series/towns").status_code == 204
    refused(api.delete("/v1/series/towns"), "series_not_found", 404)
    with api.app.state.database.reading() as connection:
        for table in ("series", "tidy_tables", "tidy_rows", "run_inputs", "run_tables"):
            assert connection.exec_driver_sql(f"SELECT count(*) FROM {table}").scalar() == 0


def test_additions_at_the_same_time_all_last(api):
    api.upload("towns", "year,population\n1999,1\n")
    with ThreadPoolExecutor(8) as pool:
        answers = pool.map(lambda y: api.post(OBSERVATIONS, content=f"year,population\n{y},1\n"), range(2000, 2008))
    assert sorted(answer.json()["version"] for answer in answers) == list(range(2, 10))
    assert len(api.rows(OBSERVATIONS)) == 9


def test_an_upload_over_the_limit_is_refused():
    with serving.in_process(max_upload_bytes=100) as api:
        refused(api.try_upload("towns", TOWNS), "upload_too_large", 413)
        refused(api.put("/v1/series/towns", files={"file": TOWNS}), "upload_too_large", 413)


def test_an_addition_that_respells_a_key_is_refused_and_a_new_one_is_named(service):
    service.upload("cities", "place,year,population\nSt. Helena,2020,5400\nAntioch,2020,115000")
    address = "/v1/series/cities/observations"
    refusal = refused(service.post(address, content="place,year,population\nSt helena,2021,5300"), "keys_respelt")
    assert "'St helena' for 'St. Helena'" in refusal["detail"]
    added = service.post(address, content="place,year,population\nAntioch City,2020,115000").json()
    assert (added["version"], "new_keys" in warning_codes(added)) == (2, True)


def test_a_list_of_boundary_changes_has_no_gaps(service):
    changes = "from_place,to_place,year,persons,share\na,b,2011,5,\nc,d,2020,,1\na,b,2021,5,"
    assert service.upload("changes", changes)["warnings"] == []
