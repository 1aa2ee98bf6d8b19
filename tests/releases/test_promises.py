"""Every later release is held to each one recorded here."""

import copy
from contextlib import contextmanager

import pandas as pd
import pytest

from tests.support import contract, figures, release, serving
from tests.support.client import succeeded
from tests.support.compatibility import breaks

FOLDERS = sorted(path.parent for path in release.RELEASES.glob("*/contract.json.gz"))
each_release = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
REQUEST_FIELDS = ("model", "series", "version", "value", "to_year", "horizon", "levels", "options", "inputs", "seed")


def assert_kept(old, new, where):
    """Answers may gain fields, and lists of names may gain entries."""
    if isinstance(old, dict):
        for name, part in old.items():
            assert_kept(part, new[name], f"{where}.{name}")
    elif isinstance(old, list) and where.endswith((".columns", ".models")):
        assert set(old) <= set(new), where
    elif isinstance(old, list):
        for first, second in zip(old, new, strict=True):
            assert_kept(first, second, where)
    else:
        assert new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old), where


@contextmanager
def upgraded(folder, database_url):
    """Yield a service on the release's database, and the answers that the release gave."""
    recorded = release.read(folder / f"{database_url.partition(':')[0]}.json.gz")
    release.upgrade(database_url, recorded["script"])
    with serving.in_process(database_url) as api:
        api.headers["Authorization"] = f"Bearer {recorded['key']}"
        yield api, recorded["answers"]


def assert_same_table(stored, fresh, model, name):
    """The fresh table may have more columns."""
    tolerances = {"rtol": figures.tolerance(model), "atol": figures.ROUNDING}
    pd.testing.assert_frame_equal(fresh[stored.columns], stored, check_dtype=False, obj=f"{model} {name}", **tolerances)


@each_release
def test_a_released_database_opens_whole(folder, database_url):
    with upgraded(folder, database_url) as (api, answers):
        assert set(answers) == set(release.addresses(api))
        for address, old in answers.items():
            assert_kept(old, release.answer(api, address, old.get("columns")), address)
        api.publish("official", api.run("drift", "estimates"))
        assert succeeded(api.get("/v1/publications/official")).json()["edition"] == 3


@each_release
def test_stored_parameters_give_the_stored_forecasts_and_bounds(folder, database_url):
    with upgraded(folder, database_url) as (api, _):
        for run in api.rows("/v1/runs"):
            for name in run["tables"]["forecast"]:
                stored = api.table(run, table=name)
                # A further level makes the service compute every bound again.
                fresh = api.table(run, table=name, levels=[50, *run["levels"]])
                assert ("lower_50" in fresh) == ("lower_80" in stored)
                assert_same_table(stored, fresh, run["model"], name)


@each_release
def test_stored_runs_and_backtests_replay(folder, database_url):
    with upgraded(folder, database_url) as (api, _):
        for job in api.rows("/v1/runs") + api.rows("/v1/backtests"):
            replay = succeeded(api.post(job["links"]["self"] + "/replay")).json()
            model = job.get("model")
            assert replay["max_relative_difference"] <= figures.tolerance(model), (model, replay)


@each_release
def test_a_stored_runs_request_gives_its_tables_again(folder, tmp_path):
    """A replay measures only the numbers that both results have, and would miss a lost row or another flag."""
    with upgraded(folder, f"sqlite:///{tmp_path}/test.db") as (api, _):
        for run in api.rows("/v1/runs"):
            request = {name: run[name] for name in REQUEST_FIELDS}
            if run["model"] == "censal_ratio":
                del request["horizon"]
            again = api.run(**request)
            for section, names in run["tables"].items():
                for name in names:
                    stored = api.table(run, section, name).drop(columns=figures.SENTENCES, errors="ignore")
                    assert_same_table(stored, api.table(again, section, name), run["model"], name)


@each_release
def test_a_stored_edition_gives_its_allocation_again_to_the_cent(folder, database_url):
    with upgraded(folder, database_url) as (api, _):
        (summary,) = api.rows("/v1/publications/official/allocations")
        stored = pd.DataFrame(api.rows(f"/v1/publications/official/allocations/{summary['id']}"))
        # The very same request would be answered from the store.
        request = {name: summary[name] for name in ("year", "pool", "rules")} | {"levels": [50, *summary["levels"]]}
        response = api.post("/v1/publications/official/allocations", json=request)
        assert response.status_code == 201, response.text
        fresh = pd.DataFrame(response.json()["rows"])
        pd.testing.assert_frame_equal(fresh[stored.columns], stored, check_exact=True)


@each_release
def test_nothing_released_is_removed_or_made_stricter(folder):
    recorded = release.read(folder / "contract.json.gz")
    assert breaks(recorded["openapi"], contract.current()) == []
    assert set(recorded["names"]) <= set(release.names())


def test_the_first_release_is_recorded():
    assert FOLDERS[0].name == "1.0.0"


def schema(document, name):
    return document["components"]["schemas"][name]


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda d: d["paths"].pop("/v1/models"), "GET /v1/models is gone"),
        (lambda d: d["paths"]["/v1/runs"]["get"]["parameters"].pop(0), "query:limit is gone"),
        (lambda d: d["paths"]["/v1/runs"]["get"]["parameters"][0].update(required=True), "is required now"),
        (lambda d: schema(d, "ArimaOptions")["properties"].pop("constant"), "options.constant is gone"),
        (lambda d: schema(d, "HeadshipOptions")["properties"]["scenario"]["enum"].pop(), "scenario is stricter"),
        (lambda d: schema(d, "CohortComponentOptions")["properties"]["paths"].update(maximum=10), "paths is stricter"),
        (lambda d: schema(d, "PublishedPlace")["properties"].pop("flags"), "flags is gone"),
        (lambda d: schema(d, "PublishedPlace")["properties"]["place"].update(type="integer"), "changed its type"),
        (lambda d: schema(d, "CohortComponentOptions")["properties"]["paths"].update(maximum=10**6), None),
        (lambda d: schema(d, "ArimaOptions")["properties"].update(new={"type": "string"}), None),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(change, named):
    old = release.read(FOLDERS[0] / "contract.json.gz")["openapi"]
    change(new := copy.deepcopy(old))
    found = breaks(old, new)
    assert named in " ".join(found) if named else found == []
