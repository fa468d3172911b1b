"""Curb feeds with fields that are unusual, local or flawed."""

import json

import pandas as pd
from pytest import approx

from parkopt.importers.cds import import_cds
from parkopt.importers.curblr import import_curblr


def imported(importer, feed, folder):
    (folder / "feed.json").write_text(json.dumps(feed))
    notes = importer(folder / "feed.json", folder / "case")
    return pd.read_csv(folder / "case/face_today.csv").values.tolist(), " ".join(notes)


def cds(*rules, **more):
    zones = [{"curb_zone_id": f"z{number}", "curb_policy_ids": [f"p{number}"], "num_spaces": 5} for number in range(len(rules))]  # fmt: skip
    policies = [{"curb_policy_id": f"p{number}", "priority": 1, "rules": [rule]} for number, rule in enumerate(rules)]
    return {"version": "1.1.0", "time_zone": "UTC", "currency": "USD", "data": {"zones": zones, "policies": policies, **more}}  # fmt: skip


def test_the_activity_tells_what_a_citys_own_classes_are_for(tmp_path):
    feed = cds(
        {"activity": "loading", "user_classes": ["goods_vehicle"]},
        {"activity": "stopping", "purposes": ["school_run"]},
        {"activity": "stopping", "user_classes": ["tour_bus"]},
    )
    assert imported(import_cds, feed, tmp_path)[0] == [["z0", "loading", 5], ["z1", "pick-up", 5]]


def test_a_flat_rate_is_paid_whole_and_a_flawed_one_refuses_nothing(tmp_path):
    flat = {"activity": "parking", "rate": [{"rate": 400, "rate_unit": "day", "increment_duration": 1}]}
    flawed = {"activity": "parking", "rate": [{"rate": 100, "rate_unit": "fortnight"}]}
    _, notes = imported(import_cds, cds(flat, flawed), tmp_path)
    assert pd.read_csv(tmp_path / "case/uses.csv")["fee_per_min"][0] == approx(4 / 40)
    assert "could not be read" in notes


def test_sessions_give_the_demand_by_face_and_hour(tmp_path):
    stay = {"curb_zone_id": "z1", "event_time_start": "2025-03-04T09:30:00Z", "event_time_end": "2025-03-04T10:15:00Z"}
    imported(import_cds, cds({"activity": "parking"}, {"activity": "parking"}, sessions=[stay]), tmp_path)
    demand = pd.read_csv(tmp_path / "case/face_demand.csv")
    assert demand[["face_id", "start", "demand"]].values.tolist() == [["z1", "09:00", 0.5], ["z1", "10:00", 0.25]]


def test_marked_bays_count_and_a_duration_of_zero_refuses_nothing(tmp_path):
    location = {
        "shstRefId": "r",
        "sideOfStreet": "right",
        "shstLocationStart": 0,
        "shstLocationEnd": 60,
        "baysCount": 7,
    }
    regulation = {"rule": {"activity": "parking"}, "payment": {"rates": [{"fees": [3], "durations": [60, 0]}]}}
    feed = {"features": [{"properties": {"location": location, "regulations": [regulation]}}]}
    faces, notes = imported(import_curblr, feed, tmp_path)
    assert faces == [["r right", "parking", 7]]
    assert "durations must be above 0" in notes
