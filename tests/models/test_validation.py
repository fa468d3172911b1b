"""Public data and a checker that shares no code with parkopt. benchmarks/validate.py runs the full set."""

import pandas as pd
import pytest
from pytest import approx

import parkopt
from parkopt.cases.writer import write_table
from parkopt.importers.tntp import import_tntp
from tests.samples import SHARED, needs_shared, shared_tool

pytestmark = needs_shared


def assert_checked(case, out):
    results = parkopt.run(parkopt.load_case(case), out)
    for scenario in results:
        gap, violation, where = shared_tool("check_equilibrium").check(case, out / scenario)
        assert (abs(gap) <= 1e-6, violation <= 1e-2) == (True, True), (scenario, gap, violation, where)
    return results


def test_helsinki(tmp_path):
    results = assert_checked(SHARED / "cases/helsinki", tmp_path)
    distances = [
        results[name].metrics[metric] for name in ("reference", "pricing") for metric in ("vehicle_km", "search_km")
    ]
    assert distances == approx([5736, 3708, 2790, 200], abs=0.5)
    optimum = parkopt.solve(
        parkopt.build(parkopt.load_case(SHARED / "cases/helsinki"), parameters={"system_optimum": True})
    )
    assert optimum.metrics["time_cost"] <= min(result.metrics["time_cost"] for result in results.values())


@pytest.mark.parametrize(("seed", "load"), [(0, 0.5), (1, 0.9), (2, 0.98)])
def test_grids(tmp_path, seed, load):
    shared_tool("make_grid_case").make_case(tmp_path / "case", size=8, load=load, seed=seed)
    assert_checked(tmp_path / "case", tmp_path / "out")


@pytest.mark.parametrize(
    ("network", "published"),
    [("Braess-Example", 386.0), ("SiouxFalls", 4231335.2871), ("Anaheim", 1286032.1711)],
)
def test_beckmann_objectives(tmp_path, network, published):
    import_tntp(SHARED / "data/tntp" / network, tmp_path / "case")
    case = parkopt.load_case(tmp_path / "case")
    result = parkopt.solve(parkopt.build(case))
    links, flow = case.tables["links"], result.tables["links"]["flow"].to_numpy()
    delay = links["bpr_b"] / (links["bpr_power"] + 1) * (flow / links["capacity_vph"]) ** links["bpr_power"]
    assert (links["free_flow_min"] * flow * (1 + delay)).sum() == approx(published, rel=1e-8)
    assert abs(result.metrics["relative_gap"]) <= 1e-8


def test_helsinki_from_openstreetmap(tmp_path, cli):
    assert cli("import", "osm", SHARED / "data/osm/helsinki.osm.pbf", "--out", tmp_path / "case").exit_code == 0
    # The checker knows no limits on who may park or for how long, and takes walks only from a table.
    lots = pd.read_csv(path := tmp_path / "case/parking.csv", dtype=str)
    lots.drop(columns=["classes", "max_stay_h"], errors="ignore").to_csv(path, index=False)
    groups = parkopt.build(parkopt.load_case(tmp_path / "case")).network.commodities.values()
    walks = {(lot, group.destination, minutes) for group in groups for lot, minutes in group.walk_min.items()}
    table = pd.DataFrame(sorted(walks), columns=["lot_id", "destination", "walk_min"])
    write_table(table, tmp_path / "case/walk.csv")
    assert list(assert_checked(tmp_path / "case", tmp_path / "out")) == ["reference", "pricing"]


@pytest.mark.parametrize(
    ("kind", "path"),
    [
        ("osm", "osm/neukoelln.osm"),
        ("gmns", "gmns/lima"),
        ("gmns", "gmns/arlington"),
        ("matsim", "matsim/siouxfalls_network.xml"),
        ("matsim", "matsim/rudolfplatz_network.xml"),
        ("curblr", "curb/portland_2020-07-30.curblr.json"),
        ("cds", "curb/cds_examples"),
    ],
)
def test_public_files_import_and_pass_the_check(tmp_path, cli, kind, path):
    assert cli("import", kind, SHARED / "data" / path, "--out", tmp_path / "case").exit_code == 0
    assert cli("check", tmp_path / "case").exit_code == 0


def test_sioux_falls_demand_from_omx(tmp_path):
    import_tntp(SHARED / "data/tntp/SiouxFalls", tmp_path / "case", demand=SHARED / "data/omx/SiouxFalls.omx")
    assert parkopt.load_case(tmp_path / "case").tables["demand"]["trips"].sum() == 360_600
