"""Every later release is held to each one recorded here."""

import copy
from contextlib import closing

import pytest

from cohortcast.server.store.database import Database
from cohortcast.server.store.migrating import migrate
from tests.support import contract, release, serving
from tests.support.client import succeeded
from tests.support.compatibility import breaks

FOLDERS = sorted(path.parent for path in release.RELEASES.glob("*/contract.json.gz"))
each_release = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)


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


@each_release
def test_a_released_database_opens_whole(folder, database_url):
    recorded = release.read(folder / f"{database_url.partition(':')[0]}.json.gz")
    release.restore(database_url, recorded["script"])
    with closing(Database(database_url)) as database:
        migrate(database)
    with serving.in_process(database_url) as api:
        api.headers["Authorization"] = f"Bearer {recorded['key']}"
        assert set(recorded["answers"]) == set(release.addresses(api))
        for address, old in recorded["answers"].items():
            assert_kept(old, release.answer(api, address, old.get("columns")), address)
        # The stored parameters must still give the stored forecast.
        for run in api.rows("/v1/runs"):
            stored, again = (api.table(run, **asked).forecast for asked in ({}, {"levels": 50}))
            assert again.tolist() == pytest.approx(stored.tolist(), rel=1e-9), run["model"]
        api.publish("official", api.run("drift", "estimates"))
        assert succeeded(api.get("/v1/publications/official")).json()["edition"] == 3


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
