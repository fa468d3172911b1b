"""Commands that write a case leave the folder as it was when they fail, and a run says what it removes."""

import errno
import os
import stat

import pandas as pd
import pytest

from parkopt.cases import writer


def content(folder):
    return {path.name: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def calibrate(tmp_path, cli):
    (tmp_path / "lots.csv").write_text("lot_id,spaces,x,y\nA,20,0,0")
    (tmp_path / "counts.csv").write_text("time,lot_id,occupied\n2025-03-04 10:00,A,5\n2025-03-04 11:00,A,9")
    arguments = ("calibrate", tmp_path / "counts.csv", "--lots", tmp_path / "lots.csv", "--out", tmp_path / "city")
    return lambda *more: cli(*arguments, *more)


def test_calibrate_replaces_a_case_only_when_forced(tmp_path, calibrate):
    assert calibrate().exit_code == 0
    (tmp_path / "lots.csv").write_text("lot_id,spaces,x,y\nA,30,0,0")
    assert "--force" in calibrate().output
    assert calibrate("--force").exit_code == 0
    assert list(pd.read_csv(tmp_path / "city" / "parking.csv")["spaces"]) == [30]


def test_a_full_disk_is_named_and_leaves_the_earlier_case(tmp_path, calibrate, monkeypatch):
    def write_until_full(table, path):
        path.write_text("half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))

    calibrate()
    before = content(tmp_path / "city")
    monkeypatch.setattr(writer, "write_table", write_until_full)
    failed = calibrate("--force")
    assert failed.exit_code == 2
    assert "No space left" in failed.output
    assert content(tmp_path / "city") == before


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_no_folder_is_private(tmp_path, cli):
    cli("run", "three-lots", "--out", tmp_path / "out")
    (tmp_path / "plain").mkdir()
    modes = {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.rglob("*") if path.is_dir()}
    assert modes == {stat.S_IMODE((tmp_path / "plain").stat().st_mode)}


def test_a_run_says_what_it_removes_and_add_keeps_it(tmp_path, cli, two_lots):
    case = two_lots()
    with (case / "case.toml").open("a") as settings:
        settings.write("\n[scenarios.one]\n[scenarios.two]\n[scenarios.three]\n")

    def run(*options):
        output = cli("run", case, "--out", tmp_path / "out", "--workers", 1, *options).output
        return output, {path.name for path in (tmp_path / "out").iterdir()} & {"one", "two", "three"}

    run("--scenario", "one")
    assert run("--scenario", "two", "--add")[1] == {"one", "two"}
    assert {"one", "two"} <= set(pd.read_csv(tmp_path / "out" / "comparison.csv")["scenario"])
    output, kept = run("--scenario", "three")
    assert kept == {"three"}
    assert "This run removes one, two" in output


def test_a_stray_node_is_named_before_its_streets_fill_the_memory(tmp_path, cli):
    cli("new", "market-town", tmp_path / "town")
    nodes = pd.read_csv(tmp_path / "town" / "nodes.csv")
    nodes.loc[0, ["x", "y"]] += 1e8
    nodes.to_csv(tmp_path / "town" / "nodes.csv", index=False)
    refused = cli("check", tmp_path / "town")
    assert refused.exit_code == 2
    assert "nodes.csv, row 2, x and y" in refused.output
