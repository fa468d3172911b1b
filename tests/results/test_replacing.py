"""No command replaces what parkopt did not write, unless it is forced."""

import json

import pytest

import parkopt
from parkopt.results.replace import MANIFEST, replacing
from tests.importers import towns


def write(folder, **texts):
    with replacing(folder) as fresh:
        for name, text in texts.items():
            (fresh / name).write_text(text)


def texts(folder):
    return {path.name: path.is_dir() or path.read_text() for path in folder.iterdir() if path.name != MANIFEST}


@pytest.mark.parametrize(
    ("out", "in_the_way"), [("a.xlsx", "a.xlsx"), ("a.nl", "a.nl"), ("a.nl", "a.row"), ("a.nl", "a.col")]
)
def test_an_export_replaces_only_an_unchanged_export(two_lots, tmp_path, cli, out, in_the_way):
    command = ("export", two_lots(), "--scenario", "reference", "--out", tmp_path / out)
    (mine := tmp_path / in_the_way).write_text("mine")
    refused = cli(*command)
    assert (refused.exit_code, mine.read_text()) == (2, "mine")
    assert f"{in_the_way}: not written by parkopt" in refused.stderr and "--force" in refused.stderr
    assert [cli(*command, "--force").exit_code, cli(*command).exit_code] == [0, 0]
    assert mine.read_bytes() != b"mine"
    mine.write_text("edited")
    assert "changed since parkopt wrote it" in cli(*command).stderr
    assert mine.read_text() == "edited"


def test_an_export_does_not_become_a_table_of_the_case(two_lots, cli):
    case = two_lots()
    refused = cli("export", case, "--out", case / "Parking.xlsx")
    assert (refused.exit_code, "one of its tables" in refused.stderr) == (2, True)
    assert not (case / "Parking.xlsx").exists()


@pytest.mark.parametrize("command", ["run", "compare", "new", "import", "calibrate"])
def test_commands_refuse_a_users_file_until_forced(two_lots, tmp_path, cli, command):
    (out := tmp_path / "out").mkdir()
    (sessions := tmp_path / "sessions.csv").write_text("minutes\n10\n20\n")
    name, arguments = {
        "run": ("report.html", [two_lots(), "--scenario", "reference", "--out"]),
        "compare": ("comparison.csv", [tmp_path / "earlier", "--out"]),
        "new": ("parking.csv", ["three-lots"]),
        "import": ("uses.csv", ["curblr", towns.write_json(tmp_path / "curb.json", towns.curblr_feed()), "--out"]),
        "calibrate": ("stays.csv", [sessions, "--out"]),
    }[command]
    if command == "compare":
        parkopt.run(parkopt.load_case(two_lots()), tmp_path / "earlier")
    for each in (name, "other.csv"):
        (out / each).write_text("mine")
    refused = cli(command, *arguments, out)
    assert (refused.exit_code, "--force" in refused.stderr) == (2, True)
    assert texts(out) == {name: "mine", "other.csv": "mine"}
    forced = cli(command, *arguments, out, "--force")
    assert (forced.exit_code, (out / "other.csv").read_text()) == (0, "mine")
    assert (out / name).read_text(encoding="utf-8") != "mine"
    assert ("still holds other.csv" in forced.stderr) == (command not in ("run", "compare"))


def test_an_edited_result_is_neither_replaced_nor_removed(tmp_path):
    write(tmp_path, a="first", b="first", c="first")
    (tmp_path / "b").write_text("my notes")
    with pytest.raises(parkopt.InputError, match="b: changed since"):
        write(tmp_path, a="second", b="second")
    write(tmp_path, a="second")
    assert texts(tmp_path) == {"a": "second", "b": "my notes"}


def test_results_of_the_first_release_are_replaced(tmp_path):
    (tmp_path / "a").write_text("first")
    (tmp_path / MANIFEST).write_text(json.dumps(["a"]))
    write(tmp_path, a="second")
    assert texts(tmp_path) == {"a": "second"}


def test_forcing_replaces_a_link_and_not_what_it_leads_to(tmp_path, cli):
    (precious := tmp_path / "precious").write_text("mine")
    (out := tmp_path / "out").mkdir()
    for name in ("a", "parking.csv"):
        (out / name).symlink_to(precious)
    with parkopt.overwriting():
        write(out, a="new")
    assert cli("new", "three-lots", out, "--force").exit_code == 0
    assert ((out / "a").read_text(), precious.read_text()) == ("new", "mine")


def test_staging_folders_are_cleared_unless_in_use_or_the_last_copy(tmp_path):
    for name in (".parkopt-staging-killed/new", ".parkopt-staging-swapping/old"):
        (tmp_path / name).mkdir(parents=True)
    with replacing(tmp_path) as slow:
        assert set(texts(tmp_path)) == {slow.parent.name, ".parkopt-staging-swapping"}
        write(tmp_path, a="quick")
        (slow / "a").write_text("slow")
    assert texts(tmp_path) == {"a": "slow"}
