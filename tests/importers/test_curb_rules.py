"""The rule resolver against a plain evaluation of the feeds' own JSON, which shares no code with it."""

import random
from collections import Counter
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from parkopt.importers.cds import import_cds
from parkopt.importers.curblr import import_curblr
from tests.importers.curbs import cds_feed, curblr_feature, zone
from tests.importers.towns import write_json

WEEK = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
USE = {"parking": "parking", "loading": "loading", "stopping": "pick-up"}
ERRAND = {"truck": "loading", "taxi": "pick-up"}


def random_rules(chance, now):
    """In words of neither format. Priorities differ, as both formats ask."""
    rules = []
    for priority in chance.sample(range(8), chance.randint(1, 5)):
        spans = []
        for _ in range(chance.choice([0, 0, 1, 1, 2])):
            first = now.date() + timedelta(days=chance.randint(-4, 1))
            fields = {
                "weekdays": chance.sample(range(7), 4),
                "hours": chance.sample(range(24), 2),
                "month_days": chance.sample(range(1, 32), 20),
                "weeks": chance.sample(range(1, 6), 3),
                "dates": (first, first + timedelta(days=chance.randint(0, 4))),
            }
            spans.append({name: fields[name] for name in chance.sample(sorted(fields), chance.randint(1, 2))})
        activity = chance.choice([*USE, "parking", "no parking", "no stopping"])
        who = chance.choice([None, None, None, "car", "truck", "taxi", "permit"])
        rules.append({"priority": priority, "activity": activity, "who": who, "spans": spans})
    return rules


def holds(span, now):
    start, end = span.get("hours", (0, 24))
    for day in (now.date(), now.date() - timedelta(days=1)):
        opens = datetime(day.year, day.month, day.day, start)
        if (
            opens <= now < opens + timedelta(hours=(end - start) % 24 or 24)
            and day.weekday() in span.get("weekdays", range(7))
            and day.day in span.get("month_days", range(32))
            and len(range(day.day, 0, -7)) in span.get("weeks", range(6))
        ):
            first, last = span.get("dates", (now.date(), now.date()))
            return first <= now.date() <= last
    return False


def plain_use(rules, now, zones_shut_others_out):
    signs = [rule for rule in rules if not rule["spans"] or any(holds(span, now) for span in rule["spans"])]
    signs.sort(key=lambda rule: rule["priority"])

    def sign_for(who):
        for sign in signs:
            if sign["who"] in (None, who):
                return sign if sign["activity"] in USE else None
            if zones_shut_others_out and sign["activity"] in ("loading", "stopping"):
                return None
        return None

    if sign := sign_for("car"):
        return USE[sign["activity"]]
    for sign in signs:
        if sign["who"] in ERRAND and sign is sign_for(sign["who"]):
            return ERRAND[sign["who"]]
        # A courier on no truck, or a taxi, where only cars are kept out.
        other = {"loading": "courier", "stopping": "taxi"}.get(sign["activity"])
        if sign["who"] is None and other and sign is sign_for(other):
            return USE[sign["activity"]]
    return None


def as_cds(places):
    def milliseconds(day):
        return 1000 * int(datetime(day.year, day.month, day.day, tzinfo=UTC).timestamp())

    def span_of(span):
        hours, dates = span.get("hours"), span.get("dates")
        return {
            "days_of_week": [WEEK[day] for day in span.get("weekdays", [])],
            "days_of_month": span.get("month_days"),
            "weeks_of_month": span.get("weeks"),
            "time_of_day_start": hours and f"{hours[0]:02}:00",
            "time_of_day_end": hours and f"{hours[1]:02}:00",
            "start_date": dates and milliseconds(dates[0]),
            "end_date": dates and milliseconds(dates[1] + timedelta(days=1)),
        }

    policies = [
        {
            "curb_policy_id": f"{name}-{rule['priority']}",
            "priority": rule["priority"],
            "rules": [{"activity": rule["activity"], "user_classes": rule["who"] and [rule["who"]]}],
            "time_spans": list(map(span_of, rule["spans"])),
        }
        for name, rules in places.items()
        for rule in rules
    ]
    zones = [zone(name, [f"{name}-{rule['priority']}" for rule in rules]) for name, rules in places.items()]
    return cds_feed(zones, policies)


def as_curblr(places):
    def span_of(span):
        hours, dates = span.get("hours"), span.get("dates")
        return {
            "daysOfWeek": {
                "days": [WEEK[day][:2] for day in span.get("weekdays", [])],
                "occurrencesInMonth": [["1st", "2nd", "3rd", "4th", "5th"][n - 1] for n in span.get("weeks", [])],
            },
            "daysOfMonth": list(map(str, span.get("month_days", []))),
            "timesOfDay": hours and [{"from": f"{hours[0]:02}:00", "to": f"{hours[1]:02}:00"}],
            "effectiveDates": dates and [{"from": str(dates[0]), "to": str(dates[1])}],
        }

    def regulation(rule):
        return {
            "rule": {
                "activity": rule["activity"].replace("stopping", "standing"),
                "priorityCategory": f"p{rule['priority']}",
            },
            "userClasses": [{"classes": [rule["who"]]} if rule["who"] else {}],
            "timeSpans": list(map(span_of, rule["spans"])),
        }

    features = [curblr_feature(name, 0, 60, *map(regulation, rules)) for name, rules in places.items()]
    return {"manifest": {"priorityHierarchy": [f"p{rank}" for rank in range(8)]}, "features": features}


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("importer", "write"), [(import_cds, as_cds), (import_curblr, as_curblr)])
def test_the_resolver_agrees_with_a_plain_evaluation(tmp_path, importer, write, seed):
    chance = random.Random(seed)
    now = datetime(2024, 1, 1) + timedelta(days=chance.randrange(730), hours=4 * seed, minutes=chance.choice([0, 59]))
    places = {f"z{number}": random_rules(chance, now) for number in range(200)}
    importer(write_json(tmp_path / "feed.json", write(places)), tmp_path / "case", at=f"{now:%Y-%m-%d %H:%M}")
    found = {face.split()[0]: use for face, use, _ in pd.read_csv(tmp_path / "case/face_today.csv").to_numpy()}
    expected = {name: plain_use(rules, now, importer is import_curblr) for name, rules in places.items()}
    assert min(Counter(expected.values())[use] for use in (None, *USE.values())) >= 10
    assert {name: found.get(name) for name in places} == expected


@pytest.mark.parametrize(("importer", "write"), [(import_cds, as_cds), (import_curblr, as_curblr)])
def test_an_ordinary_day_has_the_use_of_most_such_days(tmp_path, importer, write):
    chance = random.Random(0)
    wednesdays = [datetime(2030, 1, 2, 10) + timedelta(weeks=week) for week in range(156)]
    places = {f"z{number}": random_rules(chance, wednesdays[0]) for number in range(120)}
    places = {name: rules for name, rules in places.items() if "dates" not in str(rules)}
    importer(write_json(tmp_path / "feed.json", write(places)), tmp_path / "case", at="wed 10:00")
    found = {face.split()[0]: use for face, use, _ in pd.read_csv(tmp_path / "case/face_today.csv").to_numpy()}
    votes = {
        name: Counter(plain_use(rules, day, importer is import_curblr) for day in wednesdays)
        for name, rules in places.items()
    }
    assert sum(len(each) > 1 for each in votes.values()) >= 5
    # Three years are a sample, so a close vote may go either way.
    assert [name for name, each in votes.items() if each[found.get(name)] < max(each.values()) - 8] == []
