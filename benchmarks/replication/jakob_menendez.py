"""Jakob and Menendez (2019): a day of curb and garage parking in Zurich."""

from typing import Any

import pandas as pd
from measure import SHARED

import parkopt
from replication.output import Page, beside, solved

TITLE = "Jakob and Menendez (2019)"
ARRIVALS = SHARED / "data/zurich/arrivals_per_minute.csv"
TABLE_6 = {
    "Searching, min": 4323,
    "Driving to a garage, min": 7458,
    "Other driving, min": 10047,
    "Total, min": 21827,
    "Searching, km": 901,
    "Driving to a garage, km": 1554,
    "Other driving, km": 2093,
    "Total, km": 4547,
    "Mean search, min": 3.72,
    "Mean drive to a garage, min": 2.96,
    "Mean other driving, min": 4.46,
    "Mean total, min": 9.69,
    "Curb revenue, CHF": 3968,
    "Garage revenue, CHF": 13163,
}
# By scenario: mean search, mean drive to a garage, and revenue.
TABLE_7 = {
    "reference": (3.72, 2.96, 17131),
    "curb_fee_quarter": (4.32, 2.29, 14754),
    "curb_fee_equal": (3.61, 3.31, 21207),
    "curb_fee_double": (3.53, 3.83, 27479),
    "live_information": (2.93, 2.14, 17105),
    "convert_10": (2.61, 4.04, 18034),
    "convert_30": (0.89, 5.38, 19798),
    "convert_50": (0.18, 5.93, 21642),
}
_MINUTES = {
    "Searching": "search_min_total",
    "Into garages": "garage_drive_min_total",
    "of which waiting": "gate_wait_min_total",
    "On the road": "time_min_total",
}


def rebuild(page: Page) -> None:
    example = parkopt.load_case("zurich-day")
    cases = {"example": example}
    if ARRIVALS.is_file():
        cases = {"by minute": _with_arrivals_by_minute(), **cases}
    else:
        page.say("Skipped: the study's arrivals by minute are validation data; set PARKOPT_VALIDATION_DATA.")
    name, best = next(iter(cases.items()))
    page.say(f"Except in Table 6 and in the tables of the sound reference, the arrivals are: {name}.")
    conventions = example.scenarios["published"] | {"round_stays_up": True}

    days = {f"`published`, {name}": solved(case, "published") for name, case in cases.items()}
    _table_6(page, days | {"`reference`, example": solved(example, "reference")})
    replicated = {name: solved(best, name, **conventions) for name in TABLE_7}
    rows = [
        {"Scenario": f"`{name}`"}
        | beside("Search, min", search, replicated[name].metrics["search_min_per_parker"], ".2f")
        | beside("Drive, min", drive, replicated[name].metrics["garage_drive_min_per_parker"], ".2f")
        | beside("Revenue, CHF", revenue, replicated[name].metrics["revenue"], ",.0f")
        for name, (search, drive, revenue) in TABLE_7.items()
    ]
    page.table("table-7", "Table 7, under the authors' conventions", rows)
    both = {"Replication": replicated["reference"], "Sound reference": solved(best, "reference")}
    series, curb_only = {name: day.tables["series"] for name, day in both.items()}, solved(best, "curb_only")
    rows = [
        {"Figure": f"Hour at which the garages reach 99%: {name.lower()}"}
        | beside("Value", 9.5, day["time_h"][day["garage_occupancy"] >= 0.99].min(), ".1f")
        for name, day in series.items()
    ]
    rows += [
        {"Figure": "Hours of cruising, all spaces at the curb (Cao, Menendez and Waraich 2019)"}
        | beside("Value", 83, curb_only.metrics["cruising_hours"], ".1f"),
    ]
    page.table("text", "Other published figures", rows)
    _sound_reference(page, example)
    _figures_of_the_day(page, replicated, series)
    _figures_of_policies(page, best, conventions)


def _with_arrivals_by_minute() -> parkopt.Case:
    case, trips = parkopt.load_case("zurich-day"), pd.read_csv(ARRIVALS)
    periods = trips.assign(start_min=trips.index, end_min=trips.index + 1)
    case.tables["arrivals"] = periods.melt(["start_min", "end_min"], var_name="class_id", value_name="trips")
    return case


def _as_table_6(result: parkopt.Result) -> list[float]:
    """The paper leaves out through traffic, and takes means over all who park, but the search's over the curb's."""
    metrics = result.metrics
    parkers = metrics["garage_drive_min_total"] / metrics["garage_drive_min_per_parker"]
    own = 1 - metrics["through_min_total"] / metrics["non_searching_min_total"]
    minutes = [metrics["search_min_total"], metrics["garage_drive_min_total"], own * metrics["non_searching_min_total"]]
    km = [metrics["search_km"], metrics["garage_drive_km"], own * metrics["non_searching_km"]]
    means = [metrics["search_min_per_parker"], minutes[1] / parkers, minutes[2] / parkers, sum(minutes) / parkers]
    return [*minutes, sum(minutes), *km, sum(km), *means, metrics["curb_revenue"], metrics["garage_revenue"]]


def _table_6(page: Page, days: dict[str, parkopt.Result]) -> None:
    rows, ours = [], {name: _as_table_6(result) for name, result in days.items()}
    for place, (label, published) in enumerate(TABLE_6.items()):
        form = ",.0f" if published > 100 else ".2f"
        row = {"Figure": label, "Paper": format(published, form)}
        for name, values in ours.items():
            row[name] = format(values[place], form)
            if name.startswith("`published`"):
                row[f"Difference, {name.partition(', ')[2]}"] = f"{values[place] / published - 1:+.1%}"
        rows.append(row)
    page.table("table-6", "Table 6, and the revenue of Table 7", rows)


def _sound_reference(page: Page, case: parkopt.Case) -> None:
    def figures(scenario: str, **parameters: Any) -> dict[str, str]:
        metrics = solved(case, scenario, **parameters).metrics
        minutes = {f"{label}, min": f"{metrics[name]:,.0f}" for label, name in _MINUTES.items()}
        return minutes | {"Revenue, CHF": f"{metrics['revenue']:,.0f}"}

    policies = [name for name in TABLE_7 if not name.startswith("convert")]
    rows = [{"Scenario": f"`{name}`"} | figures(name) for name in (*policies, "optimal_fees")]
    page.table("policies", "Fees and information, on the sound reference", rows)
    readings = {
        "With the control's changes": ("convert_0", False),
        "Alone": ("reference", False),
        "Alone, stays kept": ("reference", True),
    }
    rows = [
        {"Conversion": label, "Share": f"{share:.0%}"}
        | figures(scenario, converted_share=share, drivers_keep_stay=kept)
        for label, (scenario, kept) in readings.items()
        for share in (0.0, 0.1, 0.3, 0.5)
    ]
    page.table("conversion", "Conversion, on the sound reference", rows)
    rows = [
        {"Slice, min": f"{minutes:g}"} | figures("reference", slice_min=minutes) for minutes in (0.25, 0.5, 1, 5, 15)
    ]
    page.table("slices", "The sound reference, by length of slice", rows)


def _figures_of_the_day(page: Page, replicated: dict[str, parkopt.Result], days: dict[str, pd.DataFrame]) -> None:
    hours = {"xlabel": "Hour of the day", "xlim": (0, 24), "xticks": range(0, 25, 3)}
    with page.figure("figures-6-7-8", "Figures 6, 7a and 8", 3) as (garages, searchers, cruising):
        for name, series in days.items():
            garages.plot(series["time_h"], 100 * series["garage_occupancy"], label=name)
            searchers.plot(series["time_h"], series["searching"], label=name)
            cruising.plot(series["time_h"], series["cruising_min"], label=name)
        garages.axvline(9.5, color="grey", ls=":", label="Nearly full, in the paper's text")
        garages.set(ylabel="Garage occupancy, %", **hours)
        searchers.set(ylabel="Cars searching the curb", **hours)
        cruising.set(ylabel="Expected search, min", **hours)
    with page.figure("figure-9", "Figure 9, replication: means over ten minutes", 2) as (shares, flows):
        table = replicated["reference"].tables["composition"]
        states = {"searching": "Searching", "to_garage": "Bound for a garage", "non_searching": "Other"}
        shares.stackplot(
            table["time_min"] / 60, *(100 * table[f"{name}_share"] for name in states), labels=states.values()
        )
        shares.set(ylabel="Share of the traffic, %", ylim=(0, 100), **hours)
        for name, label in (("direct", "Straight to a garage"), ("switches", "From the curb"), ("returns", "Refused")):
            flows.plot(table["time_min"] / 60, table[f"{name}_per_min"], label=label)
        flows.set(ylabel="Cars per minute", **hours)
    with page.figure("figure-11", "Figure 11, replication: the choice of a garage") as (choice,):
        for name, label in (("reference", "Without information"), ("live_information", "With live information")):
            series = replicated[name].tables["series"]
            choice.plot(series["time_h"], 100 * series["garage_preference"], label=label)
        choice.set(ylabel="Of those who may choose, %", **hours)


def _figures_of_policies(page: Page, case: parkopt.Case, conventions: dict[str, Any]) -> None:
    by_fee = dict(
        zip((0.75, 1.5, 3.0, 6.0), ("curb_fee_quarter", "reference", "curb_fee_equal", "curb_fee_double"), strict=True)
    )
    by_share = {0.1: "convert_10", 0.3: "convert_30", 0.5: "convert_50"}
    studies = (
        ("Curb fee, CHF per hour", "reference", "curb_fee_per_h", (0.75, 1.5, 2.25, 3.0, 4.5, 6.0), by_fee),
        ("Share of the curb converted", "convert_0", "converted_share", (0.0, 0.1, 0.2, 0.3, 0.4, 0.5), by_share),
    )
    means = {"search_min_per_parker": "Search", "garage_drive_min_per_parker": "Drive to a garage"}
    with page.figure("figures-10-12", "Figures 10 and 12a, replication, with the values of Table 7", 2) as axes:
        for panel, (label, scenario, parameter, values, published) in zip(axes, studies, strict=True):
            days = [solved(case, scenario, **conventions, **{parameter: value}).metrics for value in values]
            for place, (metric, name) in enumerate(means.items()):
                panel.plot(values, [day[metric] for day in days], f"C{place}", label=f"{name}: parkopt")
                points = [TABLE_7[each][place] for each in published.values()]
                panel.plot(list(published), points, f"C{place}o", label=f"{name}: paper")
            panel.set(xlabel=label, ylabel="Minutes per car")
