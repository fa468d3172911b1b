"""The manual's Python runs, its links resolve, and what is generated is up to date."""

import re
import runpy
from pathlib import Path

import pytest

import parkopt
from parkopt.cases.writer import write_table

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name)
def test_snippets_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for snippet in snippets(page):
        exec(snippet, names)
    results = [value for value in names.values() if isinstance(value, parkopt.Result)]
    assert all(check.passed for result in results for check in result.checks if check.binding)


def test_links_resolve():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_reference_is_up_to_date():
    assert (ROOT / "docs/reference.md").read_text(encoding="utf-8") == runpy.run_path(ROOT / "docs/reference.py")[
        "reference"
    ]()


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/make_*.py")), ids=lambda path: path.stem)
def test_synthetic_examples_are_what_their_scripts_make(script, tmp_path):
    for name, table in runpy.run_path(script)["make_tables"]().items():
        write_table(table, tmp_path / "made.csv")
        bundled = ROOT / "data" / script.stem.removeprefix("make_").replace("_", "-") / f"{name}.csv"
        assert (tmp_path / "made.csv").read_text() == bundled.read_text()
