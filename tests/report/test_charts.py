"""The charts that models declare, from tables written by hand."""

from types import SimpleNamespace

import pandas as pd

from parkopt.report.charts import chart_section
from parkopt.results.result import Chart

CASE = SimpleNamespace(currency="EUR")


def result(name, start_time=None, **columns):
    tables = {"series": pd.DataFrame(columns)}
    return SimpleNamespace(scenario=name, label=name.title(), parameters={"start_time": start_time}, tables=tables)


def test_a_day_has_clock_times_one_capacity_and_its_observations():
    chart = Chart("Day", ("minute", "Minute"), {"cars": "Cars"}, clock=True, limits={"room": "Spaces"}, observed="seen")
    day = {"minute": [0, 90], "room": 80, "seen": [None, 61]}
    results = [result("today", "23:00", cars=[50, 60], **day), result("plan", "23:00", cars=[40, 45], **day)]
    [figure] = chart_section(CASE, results, chart).figures
    assert [(trace["name"], trace["y"]) for trace in figure.data] == [
        ("Today", [50, 60]),
        ("Spaces", [80, 80]),
        ("Observed", [61]),
        ("Plan", [40, 45]),
    ]
    assert [time[-8:] for time in figure.data[0]["x"]] == ["01 23:00", "02 00:30"]
    assert figure.layout["yaxis"]["rangemode"] == "tozero"


def test_minutes_stay_minutes_without_a_start_time():
    chart = Chart("Day", ("minute", "Minute"), {"cars": "Cars"}, clock=True)
    assert chart_section(CASE, [result("today", minute=[0, 90], cars=[1, 2])], chart).figures[0].data[0]["x"] == [0, 90]


def test_clock_times_as_text_run_on_past_midnight():
    night = result("today", start=["22:00", "23:00", "01:00"], share=[0.9, 0.8, 0.7])
    [figure] = chart_section(CASE, [night], Chart("Night", ("start", "Time"), {"share": "Share"}, "%")).figures
    assert [time[-8:] for time in figure.data[0]["x"]] == ["01 22:00", "01 23:00", "02 01:00"]
