import json
import re

import pytest

from benchmarks.contract import fuzz
from cohortcast.server.workflows import demo
from tests.support import contract
from tests.support.client import refused

JSON = {"Content-Type": "application/json"}


def operations():
    paths = contract.current()["paths"]
    return [(method, path, operation) for path, methods in paths.items() for method, operation in methods.items()]


def test_the_published_contract_is_current():
    assert json.loads(contract.PUBLISHED.read_text()) == contract.current(), "run `make openapi`"


def test_every_reference_in_the_contract_resolves():
    document = contract.current()
    assert set(re.findall(r'#/components/schemas/([^"]+)', json.dumps(document))) == set(
        document["components"]["schemas"]
    )


def test_every_route_has_a_summary_and_typed_answers():
    for _, path, operation in operations():
        assert operation["summary"], path
        for status, answer in operation["responses"].items():
            assert status in ("204", "304") or all(kind["schema"] for kind in answer["content"].values()), path
            assert int(status) < 400 or list(answer["content"]) == ["application/problem+json"], path


def test_every_example_succeeds_on_the_demo_data(api):
    demo.load(api.app.state.database)
    for method, path, operation in sorted(operations(), key=lambda entry: entry[0] == "delete"):
        parameters = operation.get("parameters", [])
        in_path = {p["name"]: p["examples"] for p in parameters if p["in"] == "path"}
        # Swagger UI sends the defaults that it shows.
        query = {p["name"]: p["schema"]["default"] for p in parameters if p["schema"].get("default") is not None}
        kinds = operation.get("requestBody", {}).get("content", {})
        bodies = [(name, each["value"]) for kind in kinds.values() for name, each in kind.get("examples", {}).items()]
        assert bodies or not kinds, path
        for name, body in bodies or [("demo", None)]:
            address = path.format(**{part: each.get(name, each["demo"])["value"] for part, each in in_path.items()})
            sent = {"json": body} if isinstance(body, dict) else {"content": body}
            response = api.request(method, address, params=query, **sent)
            assert response.is_success, (method, path, response.text)
            if response.status_code == 202:
                assert api.get(response.headers["location"], params={"wait": 200}).json()["status"] == "succeeded"


def test_every_route_refuses_an_unknown_parameter(service):
    for method, path, _ in operations():
        if path.startswith("/v1"):
            refused(service.request(method, re.sub("{.*?}", "x", path) + "?lmit=3"), "unknown_parameter")
    refused(service.get("/v1/series?limit=1&limit=2"), "repeated_parameter")


def test_swagger_needs_no_other_host(service):
    page = service.get("/docs").text
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(assets) == 3
    assert "://" not in page
    assert all(service.get(asset).status_code == 200 for asset in assets)


@pytest.mark.parametrize(
    "body",
    [
        '{"model": "drift", "series": "x", "horizon": NaN}',
        '{"model": "arima", "series": "x", "options": {"order": [1, 0, 0], "fixed": {"ar1": Infinity}}}',
        '{"model": "drift", "series": "x", "note": "\\ud800", "\\ud800": 1}',
        '{"model": "drift", "series": "x", "seed": 1' + "0" * 30 + "}",
        '{"model": ["drift"]}',
        '{"model": "drift",',
        "[]",
        "",
    ],
)
def test_a_senseless_body_is_a_422(service, body):
    refused(service.post("/v1/runs", content=body, headers=JSON), "invalid_request")


def test_other_mistakes_are_problems_too(service):
    assert "--json" in refused(service.post("/v1/runs", data={"model": "drift"}), "not_json")["detail"]
    refused(service.post("/v1/runs", content=b"\xff\xfe\xfd", headers=JSON), "malformed_body", 400)
    refused(service.put("/v1/series/x", headers={"Content-Type": "multipart/form-data"}), "malformed_body")
    refused(service.get("/v1/nothing"), "route_not_found", 404)
    refused(service.patch("/v1/runs"), "method_not_allowed", 405)
    refused(service.get("/v1/runs/7"), "invalid_request")
    refused(service.get("/v1/series/a%00b"), "invalid_request")
    refused(service.get("/v1/models/prophet"), "model_not_found", 404)


@pytest.mark.slow
def test_schemathesis_finds_no_fault_and_no_answer_outside_its_schema():
    ended, tracebacks = fuzz(None, 3, "fuzzing")
    assert (ended.returncode, tracebacks, "Authentication failed" in ended.stdout) == (0, [], False), ended.stdout
