"""Curb feeds as they are really written, against figures worked out by hand."""

import json

import pandas as pd
import pytest
from pytest import approx

import parkopt
from parkopt import InputError
from parkopt.importers.cds import import_cds
from parkopt.importers.curblr import import_curblr
from tests.importers.curbs import cds_feed, curblr_feature, zone
from tests.importers.towns import write_json

NOON = 1_700_049_600_000  # UTC, on 15 November 2023
PARKING = {"activity": "parking"}


def policy(name, priority, rule, *spans):
    return {"curb_policy_id": name, "priority": priority, "rules": [rule], "time_spans": list(spans)}


def one_zone(*policies, header=None, **more):
    policies = policies or [policy("p", 9, PARKING)]
    return cds_feed(
        [zone("z", [each["curb_policy_id"] for each in policies], **more)], list(policies), **(header or {})
    )


class Imported:
    def __init__(self, folder, feed, files=None, **options):
        (source := folder / "feed").mkdir()
        path = write_json(source / "feed.json", feed)
        for name, content in (files or {}).items():
            (source / name).write_bytes(content)
        self.case = folder / "case"
        importer, path = (import_curblr, path) if "features" in feed else (import_cds, source)
        self.notes = "\n".join(importer(path, self.case, **options))
        self.uses = pd.read_csv(self.case / "uses.csv", index_col="use")
        self.spaces = self.uses.query("spaces > 0")["spaces"].to_dict()

    def ignored(self):
        return pd.read_csv(self.case / "import-ignored.csv").groupby("what")["count"].sum().to_dict()


@pytest.mark.parametrize(
    ("currency", "rates", "per_h"),
    [
        ("JPY", [{"rate": 300, "rate_unit": "hour"}], 300),
        ("KWD", [{"rate": 5, "rate_unit": "Minute"}], 0.3),
        ("EUR", [{"rate": 219_150, "rate_unit": "quarter"}], 1),
        # A stay is 40 minutes: 10 of them at 0.10 cost 1.00.
        ("USD", [{"rate": 10, "rate_unit": "minute", "start_duration": 30}, {"rate": 0, "rate_unit": "minute", "end_duration": 30}], 1.5),
        ("USD", [{"rate": 600, "rate_unit": "hour", "maximum_fee": 200}], 3),
    ],
)  # fmt: skip
def test_cds_rates(tmp_path, currency, rates, per_h):
    found = Imported(tmp_path, one_zone(policy("p", 1, PARKING | {"rate": rates}), header={"currency": currency}))
    assert list(60 * found.uses["fee_per_min"]) == approx([per_h, 0, 0])


def test_each_use_has_the_fee_of_the_rule_and_rate_in_force(tmp_path):
    evening = {"fees": [9], "durations": [60], "timeSpans": [{"timesOfDay": [{"from": "18:00", "to": "22:00"}]}]}
    paid = {"rule": PARKING, "priority": 5, "payment": {"rates": [{"fees": [1, 3], "durations": [20, 20]}, evening]}}
    loading = {"rule": {"activity": "loading"}, "priority": 2, "payment": {"rates": [{"fees": [2], "durations": [60]}]}}
    feed = {"features": [curblr_feature("a", 0, 60, paid), curblr_feature("a", 0, 18, loading)]}
    for at, parking in (("wed 10:00", 6), ("wed 19:00", 9)):
        (tmp_path / at[4:6]).mkdir()
        found = Imported(tmp_path / at[4:6], feed, at=at)
        assert (found.spaces, list(60 * found.uses["fee_per_min"])) == (
            {"parking": 7, "loading": 3},
            approx([parking, 0, 2]),
        )


@pytest.mark.parametrize(
    ("version", "spans", "use"),
    [
        ("1.0", [{"months": [1]}], "parking"),
        ("1.0", [{"months": list(range(3, 12))}], "loading"),
        ("1.0", [{"start_date": 10**13}], "parking"),
        ("1.0", [{"start_date": 0, "end_date": 10**13}], "loading"),
        ("1.0", [{"end_date": "2020-01-01T00:00:00Z"}], "parking"),
        ("1.0", [{"designated_period": "snow emergency"}], "parking"),
        ("1.0", [{"days_of_week": ["sun"], "designated_period": "holidays", "designated_period_except": True}], "parking"),
        ("1.0", [{"days_of_week": ["sun"]}, {"designated_period": "holidays", "designated_period_except": True}], "parking"),
        ("1.1", [{"days_of_week": ["wed"], "designated_period_except": True}], "parking"),
        ("1.1", [{"days_of_week": ["sun"], "designated_period_except": True}], "loading"),
    ],
)  # fmt: skip
def test_cds_time_spans_on_an_ordinary_wednesday(tmp_path, version, spans, use):
    feed = one_zone(
        policy("a", 1, {"activity": "loading"}, *spans), policy("b", 2, PARKING), header={"version": version}
    )
    assert Imported(tmp_path, feed).spaces == {use: 10}


@pytest.mark.parametrize(
    ("rules", "use"),
    [
        ([{"activity": "no stopping", "user_classes_except": ["truck"]}, {"activity": "parking", "user_classes": ["truck"]}], "loading"),
        ([{"activity": "no parking", "user_classes": ["car", "electric"]}, PARKING], "parking"),
        ([{"activity": "no parking"}, {"activity": "loading"}], "loading"),
        ([{"activity": "parking", "purposes": ["permit", "rideshare"]}], "pick-up"),
        ([{"activity": "no travel"}, PARKING], "parking"),
    ],
)  # fmt: skip
def test_cds_rules_of_one_priority(tmp_path, rules, use):
    assert Imported(tmp_path, one_zone(policy("p", 1, {}) | {"rules": rules})).spaces == {use: 10}


@pytest.mark.parametrize(
    ("more", "spaces", "warning"),
    [
        ({"outline": [(x, 0) for x in range(0, 61, 5)] + [(x, 2) for x in range(60, -1, -5)]}, 10, ""),
        ({"outline": [(0, 0), (31, 0), (31, 31), (29, 31), (29, 2), (0, 2), (0, 0)]}, 10, ""),
        ({"parking_angle": "perpendicular"}, 24, ""),
        ({"geometry": None, "location_references": [{"start": 4000, "end": 400}]}, 6, ""),
        ({"curb_space_ids": ["a", "b", "c"]}, 3, ""),
        ({"length": 60}, 10, "must be in centimetres"),
        ({"num_spaces": 400}, 400, "more spaces than fit"),
    ],
)
def test_the_spaces_of_a_zone(tmp_path, more, spaces, warning):
    found = Imported(tmp_path, one_zone(**more))
    assert (found.spaces, "Warning" in found.notes, warning in found.notes) == (
        {"parking": spaces},
        bool(warning),
        True,
    )


@pytest.mark.parametrize(
    ("more", "message"),
    [({"num_spaces": 1.25}, "zones 1: .*must be whole"), ({"outline": [(0, 0), (9e7, 0), (0, 9e7)]}, "zones 1: .*in degrees")],
)  # fmt: skip
def test_senseless_zones_are_refused(tmp_path, more, message):
    with pytest.raises(InputError, match=message):
        Imported(tmp_path, one_zone(**more))


def test_an_older_curblr_feed(tmp_path):
    season = {"effectiveDates": {"from": "12-01", "until": "02-28"}}
    snow = {"designatedPeriods": [{"name": "snow", "apply": "only_during"}]}
    mornings = {"daysOfWeek": {"days": ["We"]}, "timesOfDay": {"from": "07:00", "until": "11:00"}}
    regulations = [
        (0, 60, {"priority": "5", "rule": {"activity": "Parking"}, "payment": {"rates": {"fees": 0.75, "durations": 15}}}),
        (0, 60, {"priority": 1, "rule": {"activity": "no_parking"}, "timeSpans": [season, snow]}),
        (0, 12, {"priority": 3, "rule": {"activity": "loading"}, "timeSpans": mornings, "userClasses": {"classes": "Taxi"}}),
    ]  # fmt: skip
    features = [curblr_feature("a", start, end) for start, end, _ in regulations]
    for feature, (_, _, regulation) in zip(features, regulations, strict=True):
        feature["properties"]["regulations"] = regulation
    found = Imported(tmp_path, json.loads(json.dumps({"features": features}).replace("LocationStart", "LocationSt")))
    assert (found.spaces, found.uses["fee_per_min"]["parking"]) == ({"parking": 8, "pick-up": 2}, approx(0.05))


def test_what_a_curblr_feed_does_not_give_the_case_is_counted(tmp_path):
    features = [
        curblr_feature("a", 0, 60, {"rule": PARKING | {"maxStay": 60}}, streetNmae="Main"),
        curblr_feature("a", 0, 60, {"rule": PARKING | {"maxStay": 60}, "userClasses": [{"classes": ["permit"]}]}),
        curblr_feature("a", 0, 60, {"rule": {"activity": "no standing"}, "timeSpans": [{"daysOfWeek": {"days": ["su"]}}]}),
        curblr_feature("a", 0, 60, {"rule": {"activity": "loading"}}, status="proposed"),
        curblr_feature("b", 0, 14, {"rule": {"activity": "no standing"}}),
        curblr_feature("c", 0, 2, {"rule": PARKING}),
    ]  # fmt: skip
    found = Imported(tmp_path, {"features": features})
    assert found.spaces == {"parking": 10} and 'nearest: "streetName"' in found.notes
    assert found.ignored() == {
        'rules, field "maxStay"': 2,
        'locations, field "streetNmae"': 1,
        "regulations": 2,
        'features with the status "proposed"': 1,
        "metres of curb": 14,
        "stretches of one use on a face": 1,
    }


def test_retired_and_repeated_zones_are_counted(tmp_path):
    feed = one_zone(last_updated_date=NOON)
    feed["data"]["zones"] += [
        zone("z", ["p"], num_spaces=3, last_updated_date=NOON - 1000),
        zone("old", ["p"], end_date=NOON),
    ]
    feed["data"]["areas"] = [{"curb_area_id": "a"}]
    found = Imported(tmp_path, feed)
    assert (found.spaces, found.ignored()) == ({"parking": 10}, {"zones": 2, "feed.json, areas": 1})


def test_events_pair_up_in_any_order_and_by_local_time(tmp_path):
    def event(kind, minute, **more):
        return {"event_type": kind, "event_time": NOON + 60_000 * minute, "curb_zone_id": "z"} | more

    feed = one_zone(header={"time_zone": "Asia/Tokyo"})
    feed["data"]["events"] = [
        event("park_end", 20, event_session_id="1"),
        event("park_start", 0, event_session_id="1", vehicle_type="truck"),
        event("park_start", 0, event_session_id="2", vehicle_type="van"),
        event("park_end", 3, event_session_id="2", event_purpose="ride_hail"),
        *(event(kind, minute, curb_space_id="s") for kind, minute in [("park_start", 0), ("park_end", 30), ("park_start", 30), ("park_end", 120)]),
        event("comms_lost", 5),
        event("park_start", 0, event_session_id="open"),
    ]  # fmt: skip
    found = Imported(tmp_path, feed)
    assert found.uses["mean_stay_min"].to_dict() == approx({"parking": 60, "pick-up": 3, "loading": 20})
    assert found.ignored() == {'events of the type "comms lost"': 1, "sessions": 1}
    assert set(pd.read_csv(found.case / "profile.csv").query("weight > 0")["start_min"]) == {21 * 60}


def test_a_table_of_sessions_takes_the_readers_options(tmp_path):
    rows = f"Příjezd;Doba;curb_zone_id;Barva\n{NOON};1,500;z;modrá\n{NOON};2,500;z;\n{NOON};9;elsewhere;\n"
    files = {"sessions.csv": rows.encode("cp1250"), "totals.csv": b"metric_type,value\nturnover,3\n"}
    options = {"columns": {"start": "Příjezd", "minutes": "Doba"}, "encoding": "cp1250", "decimal": ","}
    found = Imported(tmp_path, one_zone(), files, **options)
    assert found.uses["mean_stay_min"]["parking"] == approx(2)
    assert found.ignored() == {'sessions.csv, column "Barva"': 1, "sessions": 1, "totals.csv, rows": 1}


def test_sessions_without_an_end_are_refused(tmp_path):
    with pytest.raises(InputError, match="--column end=HEADING"):
        Imported(tmp_path, one_zone(), {"sessions.csv": f"event_time_start,left\n{NOON},{NOON + 1}".encode()})


def test_an_export_keeps_the_time_zone_the_currency_and_its_ids(tmp_path, cli):
    rule = PARKING | {"rate": [{"rate": 300, "rate_unit": "hour"}]}
    case = Imported(
        tmp_path, one_zone(policy("p", 1, rule), header={"currency": "JPY", "time_zone": "Asia/Tokyo"})
    ).case
    assert parkopt.load_case(case).labels["fixed"] == "Today"

    def export(*options):
        outcome = cli("export", case, "--out", tmp_path / "out.json", *options)
        return outcome.stderr if outcome.exit_code else json.loads((tmp_path / "out.json").read_text())

    first, again, later = export(), export(), export("--start", "11:00")
    assert (first["time_zone"], first["currency"], first["version"]) == ("Asia/Tokyo", "JPY", "1.1.0")
    assert first["data"]["policies"][0]["rules"] == [rule]
    assert first["data"]["policies"] == again["data"]["policies"]
    assert len({each["curb_policy_id"] for feed in (first, later) for each in feed["data"]["policies"]}) == 6
    assert 'nearest: "Europe/Zurich"' in export("--time-zone", "Zurich")
