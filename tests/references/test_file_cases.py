"""Made-up figures in the layouts of real publishers, each of which the first release misread or refused."""

import json

import pytest

import cohortcast
from tests.support.shared import DATA, needs_shared
from tests.support.uploads import warnings_of

pytestmark = needs_shared

FILES = DATA.parent / "cases" / "files"
EXPECTED = json.loads((FILES / "expected.json").read_text()) if FILES.is_dir() else {}


def read_case(name):
    return cohortcast.read(FILES / name, **dict(pair.split("=", 1) for pair in EXPECTED[name]["params"]))


@pytest.mark.parametrize("name", sorted(EXPECTED))
def test_a_file_has_its_figures_under_the_right_keys(name):
    frame = read_case(name)
    assert not warnings_of(frame) & {"unreadable_ages", "places_overlap"}
    # A key that the first release named after the file's header keeps that name.
    place = "place" if "place" in frame else frame.attrs["keys"][0]
    for check in EXPECTED[name]["spot_checks"]:
        found = frame
        for column in check.keys() - {"column", "value", "parent"}:
            found = found[found[place if column == "place" else column] == check[column]]
        assert found[check["column"]].tolist() == [check["value"]]
        if "parent" in check:
            assert found.parent.item() in check["parent"].split(" or ")


@pytest.mark.parametrize("name", sorted(name for name in EXPECTED if "true_sum_of_places" in EXPECTED[name]))
def test_a_run_counts_everyone_once(name):
    truth = EXPECTED[name]["true_sum_of_places"]
    run = cohortcast.fit(read_case(name), "constant", to_year=truth["year"], horizon=1)
    assert run.forecast().forecast.sum() == truth["value"]
