"""An upload's `models` are those that would accept it."""

from pathlib import Path

import pandas as pd
import pytest

import cohortcast_examples
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.runs import suitability
from tests.support.client import TEXT_COLUMNS, panel


def example(name):
    path = Path(cohortcast_examples.__file__).with_name(name.removeprefix("example-") + ".csv")
    return pd.read_csv(path, dtype=TEXT_COLUMNS)


def models(api, frame, **parameters):
    return set(api.upload("suited", frame, dry_run=True, **parameters)["models"])


@pytest.mark.parametrize("name", CATALOGUE)
def test_a_model_is_listed_for_its_own_example(service, name):
    assert name in models(service, example(CATALOGUE[name].example["series"]))


def test_every_model_that_is_left_out_refuses_a_run_and_the_list_is_kept(api):
    listed = api.upload("short", panel({"a": [500, 510], "b": [70, 80]}))["models"]
    assert "constant" in listed
    assert "municipal_ar2" not in listed
    for name in CATALOGUE:
        assert api.try_run(name, "short", wait=0).is_success == (name in listed), name
    assert api.get("/v1/series/short").json()["models"] == api.rows("/v1/series")[0]["models"] == listed

    longer = panel({"a": range(400, 500, 10), "b": range(50, 70, 2)}, last_year=2017)
    assert (
        "municipal_ar2"
        in api.post("/v1/series/short/observations", content=longer.to_csv(index=False)).json()["models"]
    )


def test_a_model_that_lacks_only_an_input_is_listed_unless_the_series_has_another_fault(service):
    deaths = example("mortality").drop(columns="exposure")
    assert {"lee_carter", "brass"} <= models(service, deaths)
    assert not {"lee_carter", "brass"} & models(service, deaths[deaths.year == deaths.year.max()])
    assert "pca_var" in models(service, example("fertility").eval("births = rate * 3000").drop(columns="rate"))

    people = example("population")
    assert "cohort_component" in models(service, people)
    assert "cohort_component" not in models(service, people.assign(sex=people.sex.map({"female": "q", "male": "z"})))
    assert "cohort_component" not in models(service, people.assign(age=people.age.map(lambda age: f"x{age}x")))


def test_a_model_is_listed_if_any_value_column_suits_it(service):
    frame = panel({"a": range(400, 500, 10), "b": range(50, 70, 2)}, column="homes").assign(jobs=7)
    assert {"drift", "municipal_pooled"} <= models(service, frame)


def test_a_sample_of_a_large_series_gives_the_same_models(service, monkeypatch):
    by_place = pd.concat(example("population").query("year > 2018").assign(place=place) for place in "abcde")
    frames = [example("towns"), by_place]
    from_all_rows = [models(service, frame) for frame in frames]
    monkeypatch.setattr(suitability, "MOST_CELLS_CHECKED", 10)
    assert [models(service, frame) for frame in frames] == from_all_rows
