import re
from xml.etree import ElementTree

import pytest

from cohortcast.models.catalogue import CATALOGUE
from cohortcast.server.workflows import demo, keys
from tests.support import serving
from tests.support.client import panel, refused, succeeded


@pytest.fixture(scope="module")
def shown():
    with serving.in_process() as api:
        demo.load(api.app.state.database)
        yield api


def words(response):
    return [
        " ".join(part.itertext()) for part in ElementTree.fromstring(succeeded(response).content).findall(".//{*}text")
    ]


@pytest.mark.parametrize("model", CATALOGUE)
def test_every_model_has_a_chart_and_a_report(shown, model):
    here = f"/v1/runs/{demo.run_id(model)}"
    assert {"Year", "80% interval", "95% interval"} <= set(words(shown.get(f"{here}/chart")))
    report = succeeded(shown.get(f"{here}/report")).text
    assert shown.get(f"{here}/provenance").json()["result_hash"] in report
    assert ("<svg" in report, re.findall(r'<script|://|(?:src|href)="(?!#|data:)', report)) == (True, [])


@pytest.mark.parametrize(
    ("address", "expected"),
    [
        (
            f"runs/{demo.run_id('municipal_pooled')}/chart?place=0101",
            ["Population to 2027: Town A (0101)", "Persons, on 1 January"],
        ),
        (f"runs/{demo.run_id('drift')}/chart", ["Population to 2029: the 9 largest of 11"]),
        (
            f"runs/{demo.run_id('lee_carter')}/chart?kind=ages",
            ["Death rates by age, to 2044", "Per person (log scale)", "1985"],
        ),
        (f"runs/{demo.run_id('lee_carter')}/chart?kind=parameters", ["ax", "bx", "kt", "Female"]),
        (
            f"runs/{demo.run_id('cohort_component')}/chart?kind=pyramid",
            ["Population by age in 2044", "Male", "Female", "2024"],
        ),
        (
            f"runs/{demo.run_id('cohort_component')}/chart?table=indicators",
            ["Median age", "Years", "Old age dependency ratio", "Per person of working age"],
        ),
        (
            f"runs/{demo.run_id('municipal_pooled')}/chart?where=flags:level_shift",
            ["Population to 2027: Town D (0104)"],
        ),
        (f"backtests/{demo.run_id('backtest')}/chart", ["Coverage of the 80% interval", "Steps ahead", "constant"]),
        (f"publications/{demo.PUBLICATION}/chart?parent=North County", ["Population by parent to 2027: North County"]),
    ],
)
def test_kinds_of_chart(shown, address, expected):
    response = shown.get(f"/v1/{address}")
    assert set(expected) <= set(words(response))
    assert shown.get(f"/v1/{address}", headers={"If-None-Match": response.headers["etag"]}).status_code == 304
    assert shown.get(f"/v1/{address}", headers={"Accept": "image/png"}).content[:4] == b"\x89PNG"


def test_what_cannot_be_drawn_is_refused(shown):
    chart = f"/v1/runs/{demo.run_id('drift')}/chart"
    for query, code in (
        ("kind=ages", "unknown_table"),
        ("kind=parameters", "invalid_parameter"),
        ("place=x", "no_rows"),
        ("sex=male", "unknown_column"),
    ):
        refused(shown.get(f"{chart}?{query}"), code)


def test_a_name_is_drawn_as_text(service):
    name = r"$\frac{$ <b>&\x01 東京".replace(r"\x01", "\x01")
    run = service.fit("constant", panel({"1": [5, 6]}, name=name))
    assert r"$\frac{$ <b>&  東京" in " ".join(words(service.get(run["links"]["self"] + "/chart")))


def test_the_index_shows_a_reader_no_drafts(api):
    run = api.fit("constant", panel({"1": [5, 6]}, name="Åby"))
    api.publish("official", run)
    assert run["id"] in api.get("/").text
    page = api.get("/?q=aby", auth=("", keys.create(api.app.state.database, "clerk", keys.Role.reader))).text
    assert ("publications/official/places/1" in page, run["id"] in page, "v1/series" in page) == (True, False, False)
