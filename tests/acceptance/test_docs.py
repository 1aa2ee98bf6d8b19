import importlib
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from cohortcast.core.flags import MEANINGS
from cohortcast.models.catalogue import CATALOGUE
from cohortcast.server.settings import Settings
from tests.support import serving

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_every_shell_example_works_on_the_demo(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    with_command = os.environ | {"PATH": f"{Path(serving.COMMAND).parent}{os.pathsep}{os.environ['PATH']}"}
    with serving.as_command(None, "--demo") as api:
        for page in PAGES:
            script = "".join(re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL))
            script = script.replace("localhost:8000", api.base_url.netloc.decode())
            strict = 'set -eo pipefail; curl() { command curl --fail --noproxy "*" "$@"; }\n'
            ended = subprocess.run(
                ["bash", "-c", strict + script], cwd=tmp_path, env=with_command, capture_output=True, text=True
            )
            assert ended.returncode == 0, (page.name, ended.stderr)
        assert api.rows("/v1/runs", status="failed") == []


def test_every_python_example_works(tmp_path, monkeypatch, capsys):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    for page in (ROOT / "README.md", ROOT / "docs" / "python.md"):
        exec("".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), {})
    assert "too_few_years" in capsys.readouterr().out
    assert (tmp_path / "life_expectancy.png").exists()


def test_every_model_option_flag_and_setting_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    options = {option for model in CATALOGUE.values() for option in model.options_type.model_fields}
    settings = [f"COHORTCAST_{name.upper()}" for name in Settings.model_fields]
    assert [
        name for name in [*CATALOGUE, *options, *MEANINGS, *settings] if not re.search(f'[`"]{name}[`"]', text)
    ] == []


def test_links_between_pages_resolve():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_every_benchmark_in_the_docs_can_be_loaded():
    names = re.findall(r"-m (benchmarks\.\w+)", (ROOT / "docs" / "benchmarks.md").read_text())
    assert len([importlib.import_module(name) for name in names]) >= 10
