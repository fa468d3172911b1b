"""Every call on a release's API page still fits. Releases after the second promise just those."""

import ast
import inspect
import pkgutil
import re
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LATER_RELEASES: list[str] = []  # their commits


def broken_calls(page):
    broken = []
    for dotted, arguments in re.findall(r"^(?:#+|\|) `(parkopt[\w.]+)(\(.*\))?`", page, re.MULTILINE):
        try:
            member = pkgutil.resolve_name(dotted)
            if arguments:
                require_fitting(member, ast.parse(f"def call{arguments}: pass").body[0].args)
        except (ImportError, AttributeError, TypeError):
            broken.append(dotted)
    return broken


def require_fitting(member, promised):
    """Raise TypeError unless it takes all the promised arguments in their places, and needs no more than it did."""
    signature = inspect.signature(member)
    own = ["self"] if "self" in signature.parameters else []
    positions = [*own, *(each.arg for each in (*promised.posonlyargs, *promised.args))]
    bound = signature.bind(*positions, **{each.arg: each.arg for each in promised.kwonlyargs})
    if any(bound.arguments.get(each.arg) != each.arg for each in promised.args):
        raise TypeError("an argument has another place")
    needed = {
        each.arg: 0 for each, default in zip(promised.kwonlyargs, promised.kw_defaults, strict=True) if not default
    }
    signature.bind(*positions[: len(positions) - len(promised.defaults)], **needed)


@pytest.mark.parametrize("commit", [None, *LATER_RELEASES])
def test_the_calls_of_an_api_page_fit(commit):
    if commit is None:
        page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    else:
        page = subprocess.check_output(["git", "show", f"{commit}:docs/api.md"], cwd=ROOT, encoding="utf-8")
    assert page.count("`parkopt.") > 100
    assert broken_calls(page) == []


@pytest.mark.parametrize(
    "call", ["gone(case)", "load_case(model, case)", "load_case(case, *, fast=True)", "load_case(case=None)"]
)
def test_a_broken_promise_is_found(call):
    assert broken_calls(f"#### `parkopt.{call}`") == [f"parkopt.{call.partition('(')[0]}"]
