"""The manual's snippets run, its links resolve, its site works offline, and what is generated is up to date."""

import re
import runpy
import shlex
import subprocess
import sys
from dataclasses import fields
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest
import typer.main

import parkopt
from parkopt import modelling
from parkopt.cases.writer import write_table
from parkopt.cli import app
from parkopt.cli.application import assignments
from parkopt.engine.formulation import Formulation
from parkopt.solvers.profiles import read_profile
from parkopt.studies.grids import parse_axes
from tests.importers.test_tntp import NET, TRIPS

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
# Commands that begin so take up to many minutes. They run with these additions, and sweeps on their first point.
SHORTENED = {
    "parkopt run downtown --out out --versus": "--scenario pricing",
    "parkopt run downtown-tariffs": "--set fee_min_per_h=4.0 --set fee_max_per_h=4.0 --set compare_zones=[2]",
    "parkopt run market-town --out": "--scenario review",
    "parkopt run market-town --scenario": "--set max_solves=10 --set ranges=false",
    "parkopt sweep three-lots --vary demand_scale=0:": "",  # test_sweeps.py runs it whole
    "parkopt sweep two-regions": "--set horizon_min=30",
    "parkopt sweep detroit-curb": "--set slice_min=20",
}
RUN_ELSEWHERE = {"your-own-city.md"}  # by test_street_importers.py, which has files to import
STAND_INS = {"importing.md": {"SiouxFalls/b_net.tntp": NET, "SiouxFalls/b_trips.tntp": TRIPS}}


class Block(NamedTuple):
    file: str  # named at the end of the paragraph before, if any
    language: str
    text: str


def blocks(page):
    fence = r"(?:`([\w/-]+\.\w+)`:\n\n)?^```(\w*)\n(.*?)^```"
    return [Block(*found) for found in re.findall(fence, page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)]


def commands(script):
    lines = (shlex.split(line, comments=True) for line in script.replace("\\\n", " ").splitlines())
    return [words for words in lines if words[:1] == ["parkopt"]]


def apply_diff(diff, path):
    lines, source = diff.splitlines(keepends=True), path.read_text(encoding="utf-8")
    old, new = ("".join(line[1:] for line in lines if line[0] in marks) for marks in (" -", " +"))
    assert source.count(old) == 1, old
    path.write_text(source.replace(old, new), encoding="utf-8")


def subcommand(words):
    command, rest = typer.main.get_command(app), words[1:]
    while rest and hasattr(command, "commands") and not rest[0].startswith("-"):
        command = command.commands[rest.pop(0)]
    return command, rest


def parse(words):
    """Raise unless the flags, the case, its scenarios and every parameter value are good."""
    command, rest = subcommand(words)
    given = command.make_context(command.name, rest).params
    case = parkopt.load_case(given["case"])
    fixed = assignments(given["overrides"], "--set")
    axes = parse_axes(given.get("vary", ()), case.formulation.Parameters)
    variants = [assignments(given.get("versus"), "--versus"), *({key: each} for key in axes for each in axes[key])]
    for scenario in given["scenario"] or case.scenarios:
        for variant in variants:
            case.resolve(scenario, fixed | variant)


def shortened(words):
    extra = next((extra for start, extra in SHORTENED.items() if " ".join(words).startswith(start)), None)
    if extra is None:
        return words
    parse(words)
    first = [
        re.sub(r"=(\[.*?\]|[^,:]*).*", r"=\1", word) if flag == "--vary" else word for flag, word in pairwise(words)
    ]
    return [words[0], *first, *extra.split()]


def is_runnable(page):
    return page.name not in RUN_ELSEWHERE and any(
        block.language == "python" or (block.language == "sh" and commands(block.text)) for block in blocks(page)
    )


@pytest.mark.parametrize("page", list(filter(is_runnable, PAGES)), ids=lambda page: page.name)
def test_snippets_run(page, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)

    def save(name, text):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")

    for name, text in STAND_INS.get(page.name, {}).items():
        save(name, text)
    names = {}
    for file, language, text in blocks(page):
        if language == "sh":
            for words in commands(text):
                assert (done := cli(*shortened(words)[1:])).exit_code == 0, (words, done.output)
        elif language == "diff":
            apply_diff(text, Path(file))
        elif file:
            save(file, text)
        elif language == "python":
            exec(text, names)
    results = [value for value in names.values() if isinstance(value, parkopt.Result)]
    assert all(check.passed for result in results for check in result.checks if check.binding)


@pytest.mark.parametrize(
    ("fault", "named"),
    [("--vari trips=1", "--vari"), ("--vary trip=1", "trip"), ("--vary trips=1 --scenario statik", "statik")],
)
def test_parsing_alone_finds_a_stale_command(fault, named):
    with pytest.raises(Exception, match=named):
        parse(f"parkopt sweep detroit-curb {fault}".split())


def test_commands_in_running_text_have_real_flags():
    spans = [span for page in PAGES for span in re.findall(r"`(parkopt [^`]+)`", page.read_text(encoding="utf-8"))]
    assert spans
    for span in spans:
        words = span.replace("FORMAT", "tntp").split()
        flags = {flag for option in subcommand(words)[0].params for flag in option.opts}
        assert {word for word in words if word.startswith("--")} <= {*flags, "--help"}, span


def test_no_block_escapes_these_tests():
    samples = {("cases.md", "toml"), ("solvers.md", "toml"), ("your-own-city.md", "csv")}  # each has its own test
    for page in PAGES:
        for file, language, _ in blocks(page):
            assert file or language in ("python", "sh", "text") or (page.name, language) in samples, page.name


def toml_on(page):
    return next(block.text for block in blocks(ROOT / "docs" / page) if block.language == "toml")


def test_the_sample_settings_solve(two_lots):
    case = parkopt.load_case(two_lots(toml=toml_on("cases.md"), nodes="node_id,x,y\nA,8.54,47.37\nB,8.55,47.37"))
    parking = parkopt.solve(parkopt.build(case, "priced")).tables["parking"].set_index("lot_id")
    assert parking["occupancy"]["curb"] == pytest.approx(0.85)


def test_the_sample_profile_is_read(tmp_path):
    (tmp_path / "mine.toml").write_text(toml_on("solvers.md"), encoding="utf-8")
    assert read_profile(tmp_path / "mine.toml").adapter == "ampl"


def test_the_site_works_from_a_folder_without_a_network(tmp_path, open_report):
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "-q", "-d", tmp_path], cwd=ROOT, check=True)
    page = open_report(tmp_path / "index.html")
    page.get_by_role("link", name="Lot search").first.click()
    page.get_by_role("link", name="lot_search.py").click()
    page.wait_for_url("**/lot_search.py.html")
    assert "def target_choice" in page.inner_text("pre")


def test_links_resolve():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_modelling_page_names_all_that_is_offered():
    named = set(re.findall(r"`(\w+)[`(]", (ROOT / "docs/modelling.md").read_text(encoding="utf-8")))
    protocol = {item.name for item in fields(Formulation)} - {"path", "source", "imported"}
    assert {*modelling.__all__, *modelling.Attached.__annotations__, *protocol} - named == set()


def test_the_reference_is_up_to_date():
    assert (ROOT / "docs/reference.md").read_text(encoding="utf-8") == runpy.run_path(ROOT / "docs/reference.py")[
        "reference"
    ]()


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/make_*.py")), ids=lambda path: path.stem)
def test_synthetic_examples_are_what_their_scripts_make(script, tmp_path):
    for name, table in runpy.run_path(script)["make_tables"]().items():
        write_table(table, tmp_path / "made.csv")
        bundled = ROOT / "data" / script.stem.removeprefix("make_").replace("_", "-") / f"{name}.csv"
        # Some figures come from a solve, whose last digit may differ between machines.
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "made.csv"), pd.read_csv(bundled), rtol=1e-4, atol=1e-4)
