"""Zheng and Geroliminis (2016): dynamic fees in two regions."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import parkopt
from replication.output import Page, beside, solved

TITLE = "Zheng and Geroliminis (2016)"
# By scenario: the saving in per cent, tolls in hours, toll efficiency in per cent, and cruising in minutes.
TABLE_2: dict[str, tuple[float | None, ...]] = {
    "no_fee": (None,) * 4,
    "constant": (2.7, 2641, 45.8, 1.9),
    "optimal_cost": (15.4, 5857, 119.5, 1.2),
    "optimal_time": (15.6, 9800, 72.4, 1.1),
    "feedback": (13.0, 7207, 82.5, 1.4),
    "mpc": (None,) * 4,
}
BUS_SHARE = {45: 47, 60: 45, 75: 50}  # under feedback, by minutes of stay (section 5.3)
_FEW = {"starts": 3}
_HOURS: dict[str, Any] = {"xlabel": "Hour of the day", "xticks": range(8, 13)}


def rebuild(page: Page) -> None:
    case = parkopt.load_case("two-regions")
    results = {name: solved(case, name) for name in ("base", *TABLE_2)}
    base, constant = results["base"].metrics, _centre(results["constant"]).iloc[0]
    rows = [
        {"Figure": label} | beside("Value", published, ours, form)
        for label, published, ours, form in (
            ("`base`: person-hours", 45337, base["person_hours"], ",.0f"),
            ("`base`: tolls, h", 4660, base["toll_hours"], ",.0f"),
            ("`base`: cruising, min", 3.7, base["cruising_min"], ".2f"),
            ("`feedback`: trips by bus, %", 45, 100 * results["feedback"].metrics["bus_share"], ".1f"),
        )
    ]
    page.table("fitted", "The four figures to which the example is fitted", rows)
    rows = []
    for name, (saving, tolls, efficiency, cruising) in TABLE_2.items():
        metrics = results[name].metrics
        rows.append(
            {"Scenario": f"`{name}`"}
            | beside("Saving, %", saving, 100 * (1 - metrics["person_hours"] / base["person_hours"]), ".1f")
            | beside("Tolls, h", tolls, metrics["toll_hours"], ",.0f")
            | beside("Efficiency, %", efficiency, 100 * metrics.get("toll_efficiency", np.nan), ".0f")
            | beside("Cruising, min", cruising, metrics["cruising_min"], ".1f")
            | {"Time and fees, h: parkopt": f"{metrics['total_cost_hours']:,.0f}"}
        )
    page.table("table-2", "Table 2", rows)
    rows = [
        {"Best flat fee, USD per hour": place} | beside("Value", published, constant[f"{place}_fee_per_h"], ".2f")
        for place, published in (("curb", 0.4), ("garage", 1.6))
    ]
    page.table("section-4.1", "Section 4.1", rows)
    _papers_own_settings(page, case)
    _dynamics(page, results)
    _competition(page, case)
    _supply(page, case)
    _stays(page, case)


def _centre(result: parkopt.Result) -> pd.DataFrame:
    centre = result.tables["series"].query("region == 'centre'")
    return centre.set_index(8 + centre["time_min"] / 60)


def _papers_own_settings(page: Page, case: parkopt.Case) -> None:
    """The paper has 15% of bus lanes in the peak and 5% outside it. That the peak is its one full hour is assumed."""
    lanes = parkopt.load_case("two-regions")
    lanes.tables["bus_lanes"] = pd.DataFrame(
        {
            "region_id": "centre",
            "start_min": [0, 90, 150],
            "end_min": [90, 150, 240],
            "bus_lane_share": [0.05, 0.15, 0.05],
        }
    )
    rows = []
    for label, variant, fixed in (
        ("Fixed stays", case, True),
        ("Bus lanes over time", lanes, False),
        ("Both", lanes, True),
    ):
        base = solved(variant, "base", fixed_stay=fixed).metrics["person_hours"]
        row = {"Setting": label, "`base`, person-hours": f"{base:,.0f}"}
        for name in ("no_fee", "constant", "optimal_cost", "feedback"):
            hours = solved(variant, name, fixed_stay=fixed, **_FEW).metrics["person_hours"]
            row[f"`{name}`, saving, %"] = f"{100 * (1 - hours / base):.1f}"
        rows.append(row)
    page.table("settings", "With the paper's fixed stays and changing bus lanes, without a new fit", rows)


def _dynamics(page: Page, results: dict[str, parkopt.Result]) -> None:
    for number, name in ((5, "constant"), (6, "optimal_cost")):
        centre = _centre(results[name])
        with page.figure(f"figure-{number}", f"Figure {number}: the centre under {name}", 4) as (modes, *others):
            shares = [100 * centre[f"{mode}_share"] for mode in ("bus", "curb", "garage")]
            modes.stackplot(centre.index, *shares, labels=["Bus", "Curb", "Garage"])
            modes.set(ylabel="Trips, %", **_HOURS)
            _diagram_and_fees(centre, *others[:2])
            others[2].plot(centre["cruising_min"])
            others[2].set(ylabel="Cruising, min", **_HOURS)
    with page.figure("figure-7", "Figure 7: (a) with a free curb; (b) to (d) under feedback", 4) as axes:
        base, centre = _centre(results["base"]), _centre(results["feedback"])
        axes[0].plot(base["searching"], base["cruising_min"], ".")
        axes[0].plot(900, 3, "rx", label="The paper's threshold")
        axes[0].set(xlabel="Cars searching", ylabel="Cruising, min")
        _diagram_and_fees(centre, *axes[1:3])
        for place, (cars, limit) in enumerate((("cars", "critical_cars"), ("searching", "tolerated_searchers"))):
            axes[3].plot(centre[cars], f"C{place}", label=cars.capitalize())
            axes[3].plot(centre[limit], f"C{place}:", label=limit.replace("_", " ").capitalize())
        axes[3].set(ylabel="Cars", **_HOURS)
    with page.figure("figure-8", "Figure 8: cars bound for the curb, less the mean rate", 3) as axes:
        for panel, name in zip(axes, ("constant", "optimal_cost", "feedback"), strict=True):
            curves = _centre(results[name]).filter(like="cumulative_")
            mean_rate = np.linspace(0, curves.iloc[-1, 0], len(curves) + 1)[1:]
            for column, label in zip(curves, ("Set out", "Began to search", "Parked"), strict=True):
                panel.plot(curves[column] - mean_rate, label=label)
            panel.set(title=name, ylabel="Cars", **_HOURS)


def _diagram_and_fees(centre: pd.DataFrame, diagram: Any, fees: Any) -> None:
    diagram.plot(centre["cars"], 3 * centre["outflow_per_min"], ".")
    diagram.set(xlabel="Cars on the road", ylabel="Trips finished in 3 min")
    for place, line in (("curb", "-"), ("garage", "--")):
        fees.step(centre.index, centre[f"{place}_fee_per_h"], line, where="post", label=place.capitalize())
    fees.set(ylabel="Fee, USD per hour", ylim=(-0.3, 10.3), **_HOURS)


def _competition(page: Page, case: parkopt.Case) -> None:
    starts = {"optimal_cost": "slightly up", "optimal_time": "down", "feedback": "down"}  # the city's cost, section 4.5
    games = {name: solved(case, "competition", competition_start=name) for name in starts}
    rows = []
    for name, is_held in product(starts, (True, False)):
        row = {"Begun from": f"`{name}`", "Curb fee at most the garage's": "Yes" if is_held else "No"}
        try:
            free = {"competition_start": name, "competition_curb_below_garage": False}
            game = games[name] if is_held else solved(case, "competition", **free)
        except parkopt.NotConvergedError:
            rows.append(row | {"Rounds: parkopt": "does not settle"})
            continue
        rounds = game.tables["rounds"][["total_cost_hours", "garage_toll_hours"]]
        cost, revenue = rounds.iloc[-1] / rounds.iloc[0] - 1
        rows.append(
            row
            | beside("City's cost", starts[name], cost, "+.0%")
            | beside("Garage revenue", "up", revenue, "+.0%")
            | beside("Rounds", "10 to 15" if name == "optimal_cost" else None, game.metrics["rounds"], ".0f")
        )
    page.table("section-4.5", "Section 4.5: competition", rows)
    with page.figure("figure-9", "Figure 9: competition", 2) as (plane, course):
        frontier = games["optimal_cost"].tables["competition"].query("kind == 'frontier'")
        plane.plot(frontier["total_cost_hours"], frontier["garage_toll_hours"], "k.-", label="Frontier")
        for name, game in games.items():
            rounds = game.tables["rounds"]
            plane.plot(rounds["total_cost_hours"], rounds["garage_toll_hours"], "o--", label=f"From {name}")
        plane.set(xlabel="Time and fees, h", ylabel="Garage fees, h")
        for column, label in (("total_cost_hours", "Time and fees"), ("garage_toll_hours", "Garage fees")):
            course.plot(hours := games["optimal_cost"].tables["rounds"][column], "o-", label=label)
        course.set(xlabel="Round, from optimal_cost", ylabel="Hours", xticks=hours.index)


def _supply(page: Page, case: parkopt.Case) -> None:
    scales, names = (1.0, 0.95, 0.9, 0.85), ("base", "optimal_cost", "feedback")
    fewer = {name: [solved(case, name, curb_scale=scale, **_FEW) for scale in scales] for name in names}
    hours = {name: np.array([each.metrics["person_hours"] for each in results]) for name, results in fewer.items()}
    with page.figure("figure-12", "Figure 12: fewer curb spaces; (a) and (b) under optimal_cost", 4) as axes:
        for scale, result in zip(scales, fewer["optimal_cost"], strict=True):
            axes[0].plot(100 * _centre(result)["curb_occupancy"], label=f"{scale:.0%} of the spaces")
            axes[1].plot(_centre(result)["cruising_min"])
        axes[0].axhline(90, color="grey", ls=":", label="The paper's peak")
        for place, name in enumerate(names):
            axes[2].plot(scales, hours[name], "o-", label=name)
            for mode, line in (("bus", "-"), ("garage", "--")):
                shares = [100 * each.metrics[f"{mode}_share"] for each in fewer[name]]
                axes[3].plot(scales, shares, f"C{place}{line}", label=f"{name}, {mode}")
        for panel, label in zip(axes, ("Curb occupancy, %", "Cruising, min", "Person-hours", "Share, %"), strict=True):
            panel.set(ylabel=label, **(_HOURS if panel in axes[:2] else {"xlabel": "Share of the curb spaces left"}))

    totals, shares = [12000, 16000, 20000, 24000], [0.2, 0.4, 0.6, 0.8]
    split = {
        name: [
            [
                solved(case, name, total_spaces=total, curb_share=share, road_cars_per_space=0.05, **_FEW)
                for total in totals
            ]
            for share in shares
        ]
        for name in ("feedback", "constant")
    }
    panels = {
        f"Person-hours over those at 24,000 and 0.8: {name}": np.array(
            [[each.metrics["person_hours"] / grid[-1][-1].metrics["person_hours"] for each in row] for row in grid]
        )
        for name, grid in split.items()
    } | {
        f"Mean {place} fee in the peak hour: feedback": np.array(
            [[_centre(each).loc[9.5:10.49, f"{place}_fee_per_h"].mean() for each in row] for row in split["feedback"]]
        )
        for place in ("garage", "curb")
    }
    page.say("With few spaces many trips are unfinished at noon, and the rest of their time is not counted.")
    with page.figure("figures-10-11", "Figures 10 and 11: the split of the spaces", 4) as axes:
        for panel, (title, values) in zip(axes, panels.items(), strict=True):
            panel.figure.colorbar(panel.contourf(totals, shares, values))
            panel.set(xlabel="All spaces", ylabel="The curb's share", xticks=totals)
            panel.set_title(title, fontsize="medium")
    peak = max(_centre(each)["curb_occupancy"].max() for each in fewer["optimal_cost"])
    rows = [
        {"Figure": f"Person-hours with 20,000 spaces, 60% at the curb: `{name}`"}
        | beside("Value", published, values[2, 2] - 1, "+.0%")
        for name, published, values in zip(split, (0.05, 0.3), panels.values(), strict=False)
    ]
    rows += [
        {"Figure": f"Person-hours with 15% fewer curb spaces: `{name}`"}
        | beside("Value", "within 4%", hours[name][-1] / hours[name][0] - 1, "+.0%")
        for name in names[1:]
    ]
    rows.append({"Figure": "Peak curb occupancy under `optimal_cost`"} | beside("Value", 0.9, peak, ".0%"))
    page.table("sections-5.1-5.2", "Sections 5.1 and 5.2", rows)


def _stays(page: Page, case: parkopt.Case) -> None:
    results = {minutes: solved(case, "feedback", stay_min=minutes, fixed_stay=True) for minutes in BUS_SHARE}
    usual = results[60].metrics["person_hours"]
    rows = [
        {"Stay, min": str(minutes)}
        | beside("Trips by bus, %", BUS_SHARE[minutes], 100 * result.metrics["bus_share"], ".0f")
        | beside("Person-hours", "within 0.5%", result.metrics["person_hours"] / usual - 1, "+.1%")
        for minutes, result in results.items()
    ]
    page.table("section-5.3", "Section 5.3: fixed stays, under feedback", rows)
    with page.figure("figure-13", "Figure 13: fixed stays, under feedback", 2) as (diagram, fees):
        for minutes, result in results.items():
            centre = _centre(result)
            diagram.plot(centre["cars"], 3 * centre["outflow_per_min"], ".", label=f"{minutes} min")
            fees.step(centre.index, centre["curb_fee_per_h"], where="post")
        diagram.set(xlabel="Cars on the road", ylabel="Trips finished in 3 min")
        fees.set(ylabel="Curb fee, USD per hour", **_HOURS)
