"""The same data and request give the figures that each release gave, draws included.

Tables may gain columns, and runs may gain tables, options and warnings. Pick a model's cases with `-k lee_carter`.
"""

import gzip
import json
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest

from tests.support import figures, serving

RECORDS = {
    path.parent.name: json.loads(gzip.decompress(path.read_bytes()))
    for path in sorted(Path(__file__).parent.glob("*/figures.json.gz"))
}
CASES = [
    pytest.param(version, case_id, id=f"{case_id}-{version}")
    for version, record in RECORDS.items()
    for case_id in record["cases"]
]
TOLERANCE = 1e-9
# A residual or a sum that should be 0 holds rounding errors alone, which differ between processors.
ROUNDING = 1e-12


@pytest.fixture(scope="module")
def player_of():
    """A service of its own, since other tests store other data under the same names."""
    with ExitStack() as services:
        players = {}
        for version, record in RECORDS.items():
            api = services.enter_context(serving.in_process())
            players[version] = figures.Player(api, record["series"], record["cases"])
        yield players


def are_close(found, expected, tolerance):
    """Missing figures must be missing in both lists."""
    found = np.array(found, dtype=float)
    expected = np.array(expected, dtype=float)
    if found.shape != expected.shape:
        return False
    rounding = ROUNDING * np.nanmax(np.abs(expected), initial=1)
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


@pytest.mark.parametrize(("version", "case_id"), CASES)
def test_the_figures_are_those_of_the_release(player_of, version, case_id):
    recorded = RECORDS[version]["results"][case_id]
    result = player_of[version].result(case_id)
    assert set(recorded["tables"]) <= set(result.tables)
    changed = []
    for name, old in recorded["tables"].items():
        table = result.tables[name]
        new = figures.summarise(table, [column for column in old["columns"] if column in table])
        changed += [f"{name}: {difference}" for difference in differences(old, new, TOLERANCE)]
    assert not changed, "\n".join(changed)
    assert set(recorded["warnings"]) <= {warning["code"] for warning in result.warnings}
    assert {name: result.options.get(name) for name in recorded["options"]} == recorded["options"]


def test_the_first_release_has_figures_for_every_table_of_its_models():
    record = RECORDS["1.0.0"]
    recorded = {}
    for case_id, case in record["cases"].items():
        if "run" in case:
            recorded.setdefault(case["run"]["model"], set()).update(record["results"][case_id]["tables"])
    contract = json.loads(gzip.decompress(Path(__file__).with_name("1.0.0").joinpath("contract.json.gz").read_bytes()))
    released = [name.split(" table ") for name in contract["names"] if " table " in name]
    assert len(released) > 30
    assert [(model, table) for model, table in released if f"forecast/{table}" not in recorded[model]] == []
