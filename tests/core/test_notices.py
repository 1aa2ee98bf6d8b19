"""The registry of warnings."""

import ast
from pathlib import Path

import pytest

import cohortcast
from cohortcast.core import notices

SOURCE = Path(cohortcast.__file__).parent


def codes_raised_in(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if not isinstance(node, ast.Call) or not node.args or not isinstance(node.args[0], ast.Constant):
            continue
        if getattr(node.func, "id", getattr(node.func, "attr", None)) in ("notice", "decide", "warn", "guess"):
            yield node.args[0].value


def test_every_code_in_the_source_is_registered():
    raised = {code for path in SOURCE.rglob("*.py") for code in codes_raised_in(path)}
    assert len(raised) > 50
    assert raised - set(notices.MEANINGS) == set()


def test_an_unregistered_code_cannot_be_raised():
    with pytest.raises(KeyError, match="not registered"):
        notices.notice("left_otu", "A slip of the pen.")
