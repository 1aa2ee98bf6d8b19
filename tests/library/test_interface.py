"""The Python interface, and that it gives what the server gives."""

import io
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cohortcast
import cohortcast_examples
from cohortcast.models.catalogue import CATALOGUE
from cohortcast_schemas import ArimaOptions
from tests.support.client import TEXT_COLUMNS, panel, refused, yearly

EXAMPLES = Path(cohortcast_examples.__file__).parent


def example_file(name):
    return EXAMPLES / f"{name.removeprefix('example-')}.csv"


def codes(result):
    return {warning.code for warning in result.warnings}


@pytest.fixture(scope="module")
def towns():
    return cohortcast.read(example_file("towns"))


@pytest.mark.parametrize("model", CATALOGUE)
def test_every_table_is_the_servers_bit_for_bit(service, model):
    fields = dict(CATALOGUE[model].example)
    if CATALOGUE[model].looks_ahead:
        fields["horizon"] = 2
    for name in (fields["series"], *fields.get("inputs", {}).values()):
        service.upload(name, example_file(name).read_bytes())
    served = service.run(model, **fields)

    frame = cohortcast.read(example_file(fields.pop("series")))
    inputs = {role: example_file(name) for role, name in fields.pop("inputs", {}).items()}
    run = cohortcast.fit(frame, model, inputs=inputs, **fields)

    assert run.result_hash == service.get(served["links"]["provenance"]).json()["result_hash"]
    assert run.options == served["options"]
    assert run.tables.model_dump() == served["tables"]
    assert {name: quantity.model_dump() for name, quantity in run.quantities.items()} == served["quantities"]
    assert [warning.model_dump() for warning in run.warnings] == served["warnings"]


def test_another_horizon_and_filters_give_the_servers_rows(service, towns):
    served = service.fit("municipal_pooled", example_file("towns").read_bytes())
    asked = {"horizon": 6, "levels": [50], "place": "0101", "year": [2027, 2030]}
    rows = pd.DataFrame(service.rows(served["links"]["forecast"], **asked))

    ours = cohortcast.fit(towns, "municipal_pooled").forecast(**asked)

    assert ours.year.tolist() == [2027, 2030]
    pd.testing.assert_frame_equal(ours.drop(columns="flags"), rows.drop(columns="flags"), check_exact=True)


def test_a_backtest_gives_the_servers_scores(service, towns):
    service.upload("towns", example_file("towns").read_bytes())
    served = service.backtest("towns", "municipal_pooled", "drift", origins=[2015, 2020], horizon=3)
    rows = pd.DataFrame(service.rows(served["links"]["scores"], by="horizon"))

    ours = cohortcast.backtest(towns, ["municipal_pooled", "drift"], origins=np.array([2015, 2020]), horizon=3)

    pd.testing.assert_frame_equal(ours.scores(by="horizon"), rows, check_exact=True, check_dtype=False)
    assert set(ours.cells(origin=2020, candidate="drift").year) == {2021, 2022, 2023}
    assert "Coverage of the 80% interval" in ours.chart().svg()


def test_a_frame_may_be_shuffled_and_indexed_with_whole_numbers_for_ages():
    as_written = pd.read_csv(example_file("fertility"))
    assert as_written.age.dtype == np.int64
    shuffled = as_written.sample(frac=1, random_state=0)
    expected = cohortcast.fit(example_file("fertility"), "pca_var", horizon=1).result_hash

    for frame in (shuffled, shuffled.set_index(["age", "year"]), shuffled.astype({"age": "category"})):
        assert cohortcast.fit(frame, "pca_var", horizon=1).result_hash == expected


def test_a_frames_numbers_are_never_read_as_thousands_and_its_codes_may_be_numbers():
    frame = panel({101: [1.234, 1.345, 1.456], 202: [2.125, 2.25, 2.375]}, "value")
    run = cohortcast.fit(frame, "constant", where={"place": 101}, horizon=1)
    assert run.forecast()[["place", "forecast"]].to_numpy().tolist() == [["101", 1.456]]


def test_ages_may_mix_numbers_and_text():
    frame = pd.DataFrame({"age": [0, 1, "2+"], "year": 2020, "population": [5, 6, 70]})
    assert cohortcast.read(frame).age.tolist() == ["0", "1", "2+"]


def test_what_was_read_stays_with_a_frame_whose_rows_are_chosen():
    content = panel({"01": [1.5, 1.6, 1.7], "02": [2.5, 2.6, 2.7], "99": [7.0, 7.1, 7.2]}).to_csv(index=False)
    frame = cohortcast.read(content.encode(), unit="thousands", totals={"place": 99}, decimal=".")

    run = cohortcast.fit(frame[frame.year > 2017], "constant")

    assert set(run.forecast().place) == {"01", "02"}
    assert run.quantities["values"].scale == 1000
    assert {"totals_left_out", "scale_carried"} <= codes(run)
    assert "scale_carried" not in codes(cohortcast.fit(frame, "constant"))


@pytest.mark.parametrize(
    ("column", "parameters"),
    [
        ("population", {"unit": "thousands"}),
        ("population", {"quantity": "population:persons:1000"}),
        ("population_thousands", {}),
    ],
)
def test_the_advice_for_a_converted_frame_works(column, parameters):
    frame = cohortcast.read(yearly([1.5, 1.6, 1.7], column), **parameters)
    converted = frame.assign(**{column: frame[column] * 1000})
    assert f'read(frame, quantity="{column}:persons:1")' in cohortcast.fit(converted, "constant").warnings[0].message

    run = cohortcast.fit(cohortcast.read(converted, quantity=f"{column}:persons:1"), "constant")

    assert run.quantities["values"].scale == 1
    assert run.warnings == []


def test_a_scale_that_a_renamed_column_lost_is_pointed_out():
    frame = cohortcast.read(yearly([1.5, 1.6, 1.7], "population_thousands"))
    renamed = frame.rename(columns={"population_thousands": "population"})
    assert "scale_lost" in codes(cohortcast.fit(renamed, "constant"))
    assert cohortcast.fit(cohortcast.read(renamed, unit="thousands"), "constant").warnings == []


def test_a_forecast_frame_brings_its_scale_to_another_run_and_says_so():
    first = cohortcast.fit(cohortcast.read(yearly([1.5, 1.6, 1.7]), unit="thousands"), "drift")
    run = cohortcast.fit(first.forecast()[["year", "forecast"]].rename(columns={"forecast": "population"}), "constant")
    assert run.quantities["values"].scale == 1000
    assert "scale_carried" in codes(run)


def test_a_unit_that_is_set_in_attrs_holds():
    frame = cohortcast.read(yearly([1.5, 1.6, 1.7]))
    frame.attrs["unit"] = "thousands"
    assert cohortcast.fit(frame, "constant").quantities["values"].scale == 1000


def test_a_guess_in_reading_shows_in_the_run():
    frame = yearly([10, 11, 13])
    assert "repeated_rows" in codes(cohortcast.fit(pd.concat([frame, frame.tail(1)]), "drift"))


def test_a_fitted_run_is_anothers_input_as_on_the_server(service):
    for name in ("mortality", "fertility", "population"):
        service.upload(name, example_file(name).read_bytes())
    served_rates = {
        "mortality": {"run": service.run("lee_carter", "mortality", horizon=1)["id"]},
        "fertility": {"run": service.run("pca_var", "fertility", horizon=1)["id"]},
    }
    served = service.run("cohort_component", "population", to_year=2024, horizon=2, inputs=served_rates)

    rates = {
        "mortality": cohortcast.fit(example_file("mortality"), "lee_carter", horizon=1),
        "fertility": {"run": cohortcast.fit(example_file("fertility"), "pca_var", horizon=1), "table": "rates"},
    }
    run = cohortcast.fit(example_file("population"), "cohort_component", to_year=2024, horizon=2, inputs=rates)

    assert run.result_hash == service.get(served["links"]["provenance"]).json()["result_hash"]


def test_a_run_can_be_the_series_of_another():
    estimates = cohortcast.fit(
        example_file("symptoms"), "censal_ratio", inputs={"control_total": example_file("state")}
    )
    last = estimates.forecast().groupby("place").forecast.last()
    assert cohortcast.fit(estimates, "constant", horizon=1).forecast().forecast.tolist() == last.tolist()


@pytest.mark.parametrize(
    ("model", "fields"),
    [
        ("no_such_model", {}),
        ("drift", {"horizon": 0}),
        ("drift", {"options": {"no_such_option": 1}}),
        ("drift", {"value": "deaths"}),
        ("drift", {"where": {"place": ["9999"]}}),
        ("drift", {"from_year": 2023}),
        ("lee_carter", {}),
    ],
)
def test_a_refusal_has_the_servers_code(service, towns, model, fields):
    service.upload("towns", example_file("towns").read_bytes())
    with pytest.raises(cohortcast.Refusal) as raised:
        cohortcast.fit(towns, model, **fields)
    refused(service.try_run(model, "towns", **fields), raised.value.code)
    assert pickle.loads(pickle.dumps(raised.value)).code == raised.value.code


@pytest.mark.parametrize(
    ("call", "code"),
    [
        (lambda run: run.forecast("no_such_table"), "unknown_table"),
        (lambda run: run.forecast(horizon=0), "invalid_request"),
        (lambda run: run.forecast(levels=[0.8]), "invalid_request"),
        (lambda run: run.forecast(horizont=3), "unknown_column"),
        (lambda run: run.forecast(year="next"), "invalid_request"),
        (lambda run: run.chart(kind="pie"), "invalid_request"),
        (lambda run: run.chart().save("chart.pdf"), "invalid_parameter"),
        (lambda run: cohortcast.read(b"year,value\n2020,1\n", units="persons"), "invalid_request"),
        (lambda run: cohortcast.fit([1, 2, 3], "drift"), "invalid_request"),
        (lambda run: cohortcast.fit(run, "drift", inputs={"exposure": run}), "unknown_input"),
    ],
)
def test_a_wrong_argument_is_never_ignored(call, code):
    run = cohortcast.fit(yearly([10, 11, 13]), "drift")
    with pytest.raises(cohortcast.Refusal) as raised:
        call(run)
    assert raised.value.code == code


def test_typed_options_serve_as_a_mapping_does():
    frame = yearly([10, 12, 13, 17, 18, 22, 25, 26])
    typed = cohortcast.fit(frame, "arima", options=ArimaOptions(order=(0, 1, 0)))
    assert typed.result_hash == cohortcast.fit(frame, "arima", options={"order": (0, 1, 0)}).result_hash


def test_changing_a_frame_changes_no_run():
    frame = yearly([10, 11, 13])
    run = cohortcast.fit(frame, "constant", horizon=1)
    forecast = run.forecast()
    forecast.loc[0, "forecast"] = 0
    frame.loc[2, "population"] = 0
    assert run.forecast().forecast.tolist() == [13]
    assert frame.attrs == {}


def test_a_chart_is_saved(tmp_path, towns):
    chart = cohortcast.fit(towns, "drift").chart(place="0101")
    chart.save(tmp_path / "town.png")
    assert (tmp_path / "town.png").read_bytes().startswith(b"\x89PNG")
    assert "Town A" in chart._repr_svg_()


def test_the_library_loads_no_server_and_leaves_the_process_as_it_was(tmp_path):
    script = f"""
import gc, logging, os, sys
import numpy, pandas, scipy.linalg, threadpoolctl
def state():
    threads = [library["num_threads"] for library in threadpoolctl.threadpool_info() if library["user_api"] == "blas"]
    return gc.get_threshold(), logging.root.handlers[:], dict(os.environ), numpy.geterr(), threads
threadpoolctl.threadpool_limits(2)
before = state()
import cohortcast
cohortcast.fit({str(example_file("towns"))!r}, "municipal_pooled").forecast(horizon=5)
assert state() == before
assert not {{"fastapi", "starlette", "sqlalchemy", "psycopg", "cohortcast.server"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert list(tmp_path.iterdir()) == []


def test_a_forecast_has_the_columns_and_cells_of_a_download(service, towns):
    served = service.fit("drift", example_file("towns").read_bytes())
    text = service.get(served["links"]["forecast"], params={"format": "csv"}).text
    downloaded = pd.read_csv(io.StringIO(text), dtype=TEXT_COLUMNS).fillna({"flags": ""})
    pd.testing.assert_frame_equal(cohortcast.fit(towns, "drift").forecast(), downloaded, check_dtype=False)
