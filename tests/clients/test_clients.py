"""Clients generated from the contract, and the examples of docs/clients.md, against the served command."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from cohortcast.models.catalogue import CATALOGUE
from tests.support import contract, serving

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
TOOLS = ROOT / ".venv" / "client-tools"
MANUAL = (ROOT / "docs" / "clients.md").read_text()
KEY = "a-key-for-these-tests-alone"


@pytest.fixture(scope="module")
def served():
    with serving.as_command(admin_key=KEY, workers=1) as api:
        yield api


@pytest.fixture
def folder(served, tmp_path):
    """Stands in for a clone, with the contract that is being served."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "schemas").mkdir()
    (tmp_path / "schemas" / "openapi.json").write_bytes(served.get("/openapi.json").content)
    return tmp_path


@pytest.fixture(scope="module")
def tools():
    if not (TOOLS / "node_modules").exists():
        reason = "The generators are not installed: run tests/clients/tools/install"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def run(folder, *command):
    """Run a command with the generators on the path, and return all that it printed."""
    environment = os.environ | {
        "PATH": os.pathsep.join([str(TOOLS / "bin"), str(TOOLS / "node_modules" / ".bin"), os.environ["PATH"]]),
        "PYTHONPATH": str(folder / "cohortcast-client"),
        "COHORTCAST_KEY": KEY,
        "no_proxy": "*",
    }
    ended = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=300)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    return ended.stdout + ended.stderr


def manual_line(start):
    (line,) = [line for line in MANUAL.splitlines() if line.startswith(start)]
    return line


def manual_example(language, served):
    (code,) = re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)
    return code.replace("localhost:8000", served.base_url.netloc.decode())


def publish_the_towns(served):
    towns = (ROOT / "examples" / "cohortcast_examples" / "towns.csv").read_bytes()
    served.publish("official", served.fit("municipal_pooled", towns))


def test_a_generated_python_client_is_whole_and_goes_from_upload_to_allocation(tools, served, folder):
    commands = f"{manual_line('echo ')} && {manual_line('openapi-python-client generate')} --fail-on-warning"
    assert "warning" not in run(folder, "bash", "-c", commands).lower()

    document = served.get("/openapi.json").json()
    package = folder / "cohortcast-client" / "cohortcast_client"
    operations = {operation["operationId"] for methods in document["paths"].values() for operation in methods.values()}
    assert {path.stem for path in package.glob("api/*/[a-z]*.py")} == operations
    classes = set(re.findall(r'"(\w+)"', (package / "models" / "__init__.py").read_text()))
    titles = [schema["title"] for schema in document["components"]["schemas"].values()]
    assert len(set(titles)) == len(titles)
    assert set(titles) <= classes

    printed = run(folder, "python", "-c", manual_example("python", served))
    assert sum(map(int, re.findall(r": '(\d+)'", printed))) == 1_000_000
    assert printed.startswith(served.get("/v1/publications/official/places/0102").json()["name"])
    run(folder, "python", HERE / "through_the_client.py", str(served.base_url))


def test_generated_typescript_compiles_and_the_example_gets_its_answer(tools, served, folder):
    run(folder, "bash", "-c", manual_line("npx openapi-typescript").removeprefix("npx "))
    (folder / "example.ts").write_text(manual_example("ts", served))
    run(folder, "tsc", "--strict", "--target", "es2022", "--module", "commonjs", "--skipDefaultLibCheck", "example.ts")

    publish_the_towns(served)
    call = "require('./example').preview(process.env.COHORTCAST_KEY).then(a => console.log(JSON.stringify(a.rows)))"
    assert sum(int(row["amount"]) for row in json.loads(run(folder, "node", "-e", call))) == 1_000_000


def test_the_call_from_r_reads_the_published_figures(request):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(httr2)"], capture_output=True).returncode
    ):
        pytest.skip("R with httr2 is not installed")
    served = request.getfixturevalue("served")
    folder = request.getfixturevalue("folder")
    publish_the_towns(served)
    (folder / "example.R").write_text(manual_example("r", served))
    printed = [line.split() for line in run(folder, "Rscript", "example.R").splitlines()[1:]]
    published = served.rows("/v1/publications/official/forecast", year=2025)
    assert {place: float(forecast) for _, place, forecast, _, _ in printed} == pytest.approx(
        {row["place"]: row["forecast"] for row in published}
    )


def test_the_manual_names_the_versions_that_are_tested():
    packages = json.loads((HERE / "tools" / "package.json").read_text())["dependencies"]
    assert all(f"{name}@{version}" in MANUAL for name, version in packages.items())
    assert manual_line("pip install openapi").split()[-1] in (HERE / "tools" / "requirements.txt").read_text().split()


def test_sending_the_contracts_defaults_beside_a_preset_changes_nothing():
    schemas = contract.current()["components"]["schemas"]
    for model in CATALOGUE.values():
        options = schemas[model.options_type.__name__]["properties"]
        if options["preset"].get("type") == "null":
            continue  # it follows no paper
        defaults = {name: option["default"] for name, option in options.items() if "default" in option}
        assert model.options_type(**defaults, preset="paper") == model.options_type(preset="paper"), model.name
