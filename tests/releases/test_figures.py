"""The same data and request give the figures that each release gave, draws included.

Tables may gain columns, and runs may gain tables, options and warnings. Pick a model's cases with `-k lee_carter`.
"""

from contextlib import ExitStack

import numpy as np
import pytest

from tests.support import figures, release, serving
from tests.support.client import succeeded

RECORDS = {path.parent.name: release.read(path) for path in sorted(release.RELEASES.glob("*/figures.json.gz"))}
CASES = [
    pytest.param(version, case_id, id=f"{case_id}-{version}")
    for version, record in RECORDS.items()
    for case_id in record["cases"]
]


@pytest.fixture(scope="module")
def player_of():
    """A service of its own, since other tests store other data under the same names."""
    with ExitStack() as services:
        players = {}
        for version, record in RECORDS.items():
            api = services.enter_context(serving.in_process())
            players[version] = figures.Player(api, record["series"], figures.cases_as_stored(record))
        yield players


def are_close(found, expected, tolerance):
    """Missing figures must be missing in both lists."""
    found = np.array(found, dtype=float)
    expected = np.array(expected, dtype=float)
    if found.shape != expected.shape:
        return False
    rounding = figures.ROUNDING * np.nanmax(np.abs(expected), initial=1)
    return np.allclose(found, expected, rtol=tolerance, atol=rounding, equal_nan=True)


def differences(old, new, tolerance):
    """How a table's summary departs from the recorded one."""
    if new["rows"] != old["rows"]:
        yield f"has {new['rows']} rows, and had {old['rows']}"
        return
    for column, recorded in old["columns"].items():
        for part, expected in recorded.items():
            found = new["columns"].get(column, {}).get(part)
            if found is not None and part in ("sample", "sums"):
                agrees = are_close(found, expected, tolerance)
            else:
                agrees = found == expected
            if not agrees:
                yield f"{column}, {part}: {found}, and was {expected}"


def models_behind(cases, case_id):
    case = cases[case_id]
    if "backtest" in case:
        return [candidate["model"] for candidate in case["backtest"]["candidates"]]
    if "edition" in case:
        return models_behind(cases, case["edition"]["run"])
    if "allocation" in case:
        return models_behind(cases, case["of"])
    models = [case["run"]["model"]]
    for given in case["run"].get("inputs", {}).values():
        if isinstance(given, dict) and "run" in given:
            models += models_behind(cases, given["run"])
    return models


def assert_as_recorded(result, version, case_id):
    recorded = RECORDS[version]["results"][case_id]
    assert set(recorded["tables"]) <= set(result.tables)
    tolerance = figures.tolerance(*models_behind(RECORDS[version]["cases"], case_id))
    changed = []
    for name, old in recorded["tables"].items():
        table = result.tables[name]
        new = figures.summarise(table, [column for column in old["columns"] if column in table])
        changed += [f"{case_id}, {name}: {difference}" for difference in differences(old, new, tolerance)]
    assert not changed, "\n".join(changed)
    assert set(recorded["warnings"]) <= {warning["code"] for warning in result.warnings}
    assert {name: result.options.get(name) for name in recorded["options"]} == recorded["options"]


@pytest.mark.parametrize(("version", "case_id"), CASES)
def test_the_figures_are_those_of_the_release(player_of, version, case_id):
    assert_as_recorded(player_of[version].result(case_id), version, case_id)


@pytest.mark.parametrize("version", RECORDS)
def test_work_that_a_release_left_queued_ends_with_its_figures(version, database_url):
    engine = database_url.partition(":")[0]
    queued = release.read(release.RELEASES / version / f"queued-{engine}.json.gz")
    release.upgrade(database_url, queued["script"])
    with serving.in_process(database_url) as api:
        player = figures.Player(api, RECORDS[version]["series"], RECORDS[version]["cases"])
        for case_id, address in queued["addresses"].items():
            answer = succeeded(api.get(address, params={"wait": 600})).json()
            assert answer["status"] == "succeeded", (case_id, answer["error"])
            player.answers[case_id] = answer
            assert_as_recorded(player.result(case_id), version, case_id)


def test_the_first_release_has_figures_for_every_table_of_its_models():
    record = RECORDS["1.0.0"]
    recorded = {}
    for case_id, case in record["cases"].items():
        if "run" in case:
            recorded.setdefault(case["run"]["model"], set()).update(record["results"][case_id]["tables"])
    contract = release.read(release.RELEASES / "1.0.0" / "contract.json.gz")
    released = [name.split(" table ") for name in contract["names"] if " table " in name]
    assert len(released) > 30
    assert [(model, table) for model, table in released if f"forecast/{table}" not in recorded[model]] == []
