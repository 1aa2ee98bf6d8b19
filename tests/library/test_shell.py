"""`cohortcast forecast`."""

import io
from functools import partial

import pandas as pd
import pytest
from typer.testing import CliRunner

from cohortcast import cli
from tests.support.client import panel, yearly

TOWNS = panel({"01": [900, 910, 930, 935], "=02": [500, 490, 470, 0]}).to_csv(index=False)


@pytest.fixture
def forecast(tmp_path, monkeypatch):
    """Run the command in a folder that holds towns.csv."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "towns.csv").write_text(TOWNS)
    return lambda *arguments: CliRunner().invoke(cli.app, ["forecast", *arguments], catch_exceptions=False)


def test_it_prints_the_servers_download_and_warns_apart_from_it(service, forecast, tmp_path):
    served = service.fit("municipal_pooled", TOWNS, horizon=2)

    ended = forecast("towns.csv", "--model", "municipal_pooled", "--horizon", "2")

    assert ended.stdout_bytes == service.get(served["links"]["forecast"], params={"format": "csv"}).content
    assert "Warning zero_population" in ended.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["towns.csv"]


@pytest.mark.parametrize(
    ("name", "reader"),
    [
        ("out.csv", pd.read_csv),
        ("out.xlsx", partial(pd.read_excel, engine="openpyxl")),
        ("out.parquet", pd.read_parquet),
    ],
)
def test_the_outputs_name_chooses_its_format(forecast, name, reader):
    ended = forecast("towns.csv", "--model", "constant", "--horizon", "1", "--output", name)
    assert ended.stdout == ""
    assert reader(name).forecast.tolist() == [935, 0]


def test_reading_inputs_and_further_fields_reach_the_run(forecast, tmp_path):
    (tmp_path / "state.csv").write_text(yearly([1410, 1420], first_year=2019).to_csv(index=False))
    ended = forecast(
        *("towns.csv", "--model", "municipal_pooled", "--horizon", "2", "--table", "total"),
        *("--read", "unit=persons", "--input", "control_total=state.csv"),
        *("--request", '{"to_year": 2018, "levels": [50]}'),
    )
    total = pd.read_csv(io.StringIO(ended.stdout))
    assert total.forecast.tolist() == pytest.approx([1410, 1420])
    assert "lower_50" in total


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["absent.csv", "--model", "drift"], "absent.csv"),
        (["towns.csv", "--model", "drfit"], "municipal_pooled"),
        (["towns.csv", "--model", "lee_carter", "--output", "out.csv"], "the model takes rates"),
        (["towns.csv", "--model", "drift", "--output", "out.txt"], ".xlsx"),
        (["towns.csv", "--model", "drift", "--output", "absent/out.csv"], "absent"),
        (["towns.csv", "--model", "drift", "--read", "thousands"], "NAME=VALUE"),
        (["towns.csv", "--model", "drift", "--request", "to_year=2018"], "JSON"),
        (["towns.csv", "--model", "drift", "--request", '{"to_yaer": 2018}'], "to_year"),
    ],
)
def test_a_refusal_names_its_cause_and_writes_nothing(forecast, tmp_path, arguments, named):
    ended = forecast(*arguments)
    assert ended.exit_code == 1
    assert named in ended.stderr
    assert ended.stdout == ""
    assert [path.name for path in tmp_path.iterdir()] == ["towns.csv"]
