"""The curb plan against enumeration, single vehicles, and what a planner would expect."""

import heapq
import json
import math
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

import parkopt
from parkopt import InfeasibleError
from parkopt.exporters.cds import curb_feed
from parkopt.importers.curb_survey import import_curb_survey
from tests.samples import write_case

STREET = {
    "case.toml": 'model = "curb_plan"\ncrs = "EPSG:32632"\n[parameters]\nhorizon_min = 120\nepoch_min = 60\nmax_gap = 0.0',
    "uses.csv": "use,share,mean_stay_min,fee_per_min\nparking,0.7,60,0.03\nloading,0.3,15,0",
    "faces.csv": "face_id,street,spaces,geometry\n" + "\n".join(f'{name},Elm St,4,"LINESTRING ({5e5 + x} 5e6, {5e5 + x + 24} 5e6)"' for name, x in zip("abc", (0, 40, 300), strict=True)),
    "face_today.csv": "face_id,use,spaces\na,parking,4\nb,parking,4\nc,parking,4",
    "face_demand.csv": "face_id,use,demand\na,parking,3\nb,parking,1\nc,parking,3\na,loading,1",
}  # fmt: skip


@pytest.fixture
def street(tmp_path):
    return lambda **changes: parkopt.load_case(write_case(tmp_path / "case", STREET, **changes))


def solve(case, **parameters):
    return parkopt.solve(parkopt.build(case, None, parameters))


def loading(result):
    return result.tables["faces"].query("use == 'loading' and epoch == 0").set_index("face_id")["spaces"].to_dict()


def erlang(spaces, load):
    terms = [load**count / math.factorial(count) for count in range(spaces + 1)]
    return load * (1 - terms[-1] / sum(terms))


def random_demand(seed):
    chance = np.random.default_rng(seed)
    return {(face, use): round(chance.uniform(0, most), 2) for face in "abc" for use, most in (("parking", 5), ("loading", 1))}  # fmt: skip


def as_table(demand):
    return "face_id,use,demand\n" + "\n".join(f"{face},{use},{vehicles}" for (face, use), vehicles in demand.items())


@pytest.mark.parametrize("seed", range(4))
def test_without_walks_the_plan_equals_an_enumeration_by_hand(street, seed):
    demand = random_demand(seed)

    def benefit(zones):
        served = sum(
            2 * erlang(4 - size, demand[face, "parking"]) * (6.51 + 1.8)
            + 8 * erlang(size, demand[face, "loading"]) * 6.51
            for face, size in zip("abc", zones, strict=True)
        )
        return served - 5 * np.count_nonzero(zones)

    best = max(benefit(zones) for zones in product(range(5), repeat=3) if np.count_nonzero(zones) <= 2)
    result = solve(street(face_demand=as_table(demand)), walk_m=0.0, max_changes=2)
    assert (result.metrics["net_benefit"], result.metrics["bound"], result.optimality) == (approx(best), approx(best), "optimal")  # fmt: skip


@pytest.mark.parametrize("seed", range(2))
def test_with_walks_the_plan_is_the_best_of_all_layouts_and_its_gains_add_up(street, seed):
    case = street(face_demand=as_table(random_demand(seed)))
    model = parkopt.build(case)
    highs = pyo.SolverFactory("appsi_highs")

    def benefit(zones):
        for face, size in zip("abc", zones, strict=True):
            model.spaces[0, face, "loading"].bounds = size, size  # after `fix`, Pyomo would pass the rows again
        highs.solve(model)
        return pyo.value(model.net_benefit)

    result = solve(case)
    assert result.metrics["net_benefit"] == approx(max(map(benefit, product(range(5), repeat=3))))
    gain = result.metrics["net_benefit"] - solve(case, policy="fixed").metrics["net_benefit"]
    assert result.tables["face_changes"]["benefit"].sum() == approx(gain)


def test_single_vehicles_are_served_as_the_plan_says():
    case = parkopt.load_case("high-street")
    result = parkopt.solve(parkopt.build(case, "static", {"horizon_min": 180.0, "max_gap": 0.05}))
    spaces = result.tables["faces"].set_index(["face_id", "use"])["spaces"]
    walks = dict(iter(result.tables["walks"].groupby(["use", "from_face"])))
    stays, minutes, chance = case.tables["uses"].set_index("use")["mean_stay_min"], 30_000, np.random.default_rng(0)
    arrivals = []
    for row in case.tables["face_demand"].query("start == '08:00'").itertuples():
        times = chance.uniform(0, minutes, chance.poisson(row.demand * minutes / stays[row.use]))
        sent = walks.get((row.use, row.face_id), pd.DataFrame({"to_face": [row.face_id], "share": [row.use == "parking"]}))  # fmt: skip
        shares = np.append(sent["share"], max(1 - sent["share"].sum(), 0)).astype(float)
        faces = chance.choice([*sent["to_face"], "nowhere"], len(times), p=shares / shares.sum())
        arrivals += [(time, face, row.use) for time, face in zip(times, faces, strict=True)]
    leaving, served = {}, dict.fromkeys(stays.index, 0.0)
    for time, face, use in sorted(arrivals):
        standing = leaving.setdefault((face, use), [])
        while standing and standing[0] < time:
            heapq.heappop(standing)
        if len(standing) < spaces.get((face, use), 0):
            heapq.heappush(standing, time + chance.gamma(2, stays[use] / 2))
            served[use] += 180 / minutes
    assert result.tables["uses"].set_index("use")["served"].to_dict() == approx(served, rel=0.06)


def test_the_zone_follows_the_demand_to_a_quiet_face_within_a_walk(street):
    near = solve(street())
    assert set(loading(near)) == {"b"}
    assert near.tables["face_changes"]["stretch"][0].endswith("to 24 m, from the west end")
    moved = solve(street(face_demand=STREET["face_demand.csv"].replace("a,loading,1", "c,loading,2")))
    assert set(loading(moved)) == {"c"}
    assert moved.metrics["unserved"] > near.metrics["unserved"] + 1


def test_a_dynamic_plan_gives_the_zone_back_when_deliveries_end(street):
    demand = "face_id,use,demand,start,end\nc,parking,4,,\nc,loading,1.5,00:00,01:00"
    changes = solve(street(face_demand=demand), policy="dynamic").tables["face_changes"]
    assert changes[["face_id", "start", "end"]].values.tolist() == [["c", "00:00", "01:00"]]


def test_the_limits_of_a_city_hold(street):
    case = street()
    faces, uses = case.tables["faces"], case.tables["uses"]

    def under(**tables):
        return solve(replace(case, tables=case.tables | tables))

    assert set(loading(under(faces=faces.assign(fixed=[False, True, False])))) == {"a"}
    assert loading(under(faces=faces.assign(uses=[("parking",), ("parking",), None]))) == {}
    assert list(loading(under(uses=uses.assign(min_zone=[1, 4]))).values()) == [4]
    assert sum(loading(under(uses=uses.assign(min_spaces=[0, 7]))).values()) == 7
    assert loading(solve(case, max_uses_per_face=1)) == {"b": 4}
    long_bays = replace(case, tables=case.tables | {"uses": uses.assign(space_size=[1, 2])})
    result = solve(long_bays)
    assert (result.tables["faces"].eval("spaces * (1 + (use == 'loading'))").sum()) == 2 * 12
    assert sum(zone["num_spaces"] for zone in json.loads(json.dumps(curb_feed(long_bays, result, None, None)))["data"]["zones"]) == result.tables["faces"].query("epoch == 0")["spaces"].sum()  # fmt: skip
    with pytest.raises(InfeasibleError, match="min_spaces"):
        under(uses=uses.assign(min_spaces=[10, 7]))


def test_a_survey_becomes_a_case(tmp_path):
    (tmp_path / "lots.csv").write_text("lot_id,name,x,y,spaces\n1,Elm St,0,0,6\n2,Oak St,30,0,5\n3,Ash St,900,0,5")
    (tmp_path / "survey.csv").write_text(
        "time,lot_id,parking,loading,pick_up,illegal\n2025-03-04 09:00,1,5,1,0,2\n2025-03-04 10:00,1,6,0,0,0\n"
        "2025-03-04 09:00,2,1,0,1,0\n2025-03-04 10:00,2,-1,0,0,0\n2025-03-04 10:00,9,1,0,0,0"
    )
    notes = " ".join(import_curb_survey(tmp_path / "survey.csv", tmp_path / "lots.csv", tmp_path / "case"))
    case = parkopt.load_case(tmp_path / "case")
    demand = case.tables["face_demand"].set_index(["face_id", "use", "start"])["demand"]
    assert (demand["1", "loading", "09:00"], demand["2", "pick-up", "10:00"]) == (3, 1)
    assert case.tables["faces"]["spaces"].tolist() == [7, 5]
    assert all(words in notes for words in ("negative", "not in the list of lots", "no count of them"))
    results = parkopt.run(case, tmp_path / "out", ["static"])
    assert results["static"].metrics["unserved"] < results["fixed"].metrics["unserved"]
