"""The sections of the network models: fees, costs, and gains by class."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from parkopt.cases.case import Case
from parkopt.report.lots import described_lots
from parkopt.report.model_report import ModelReport, Sections
from parkopt.report.parts import Cell, Figure, Grid, Section, colour, name_of, number, plain
from parkopt.report.study import Study
from parkopt.results.comparison import gains_table
from parkopt.results.result import Result

_GARAGES_LISTED = 30
_DIVERSIONS_LISTED = 12
_LOT_COLUMNS = ["spaces", "parked", "occupancy", "success_probability", "fee_per_h"]


class NetworkReport(ModelReport):
    """The report of a network model.

    A designed tariff leads. Fees, diversions, costs and each class's gain follow the comparison.
    """

    def rank(self, result: Result) -> int:
        return 0 if "tariffs_tried" in result.metrics else 1

    def is_reference(self, result: Result) -> bool:
        return bool(result.parameters.get("system_optimum"))

    def aim(self, result: Result) -> str:
        if "tariffs_tried" not in result.metrics or not (objective := result.parameters.get("objective")):
            return ""
        return f"The best fees found for this aim, within the limits: {objective.replace('_', ' ')}."

    def measures(self, study: Study, result: Result) -> list[str]:
        if not self.is_reference(result):
            return []
        return ["A yardstick, not a tariff: every driver is told which route and lot to take, and nobody pays."]

    def details(self, study: Study) -> Sections:
        return [
            fees_section(study.case, study.results),
            diversions_section(study),
            costs_section(study.case, study.results),
            gains_section(study.case, study.results),
        ]


def _have(results: Sequence[Result], table: str, columns: list[str]) -> bool:
    return all(column in result.tables.get(table, ()) for result in results for column in columns)


def fees_section(case: Case, results: Sequence[Result]) -> Section | None:
    """Return the section on fees at the curb and in the largest garages, or None if the results have no lots."""
    if not _have(results, "parking", [*_LOT_COLUMNS, "kind"]) or results[0].tables["parking"].empty:
        return None
    tables = [result.tables["parking"].query("spaces > 0").set_index("lot_id") for result in results]
    rows = []
    for kind, label in (("curb", "All curb"), ("garage", "All garages")):
        groups = [table[table["kind"] == kind] for table in tables]
        if all(len(group) for group in groups):
            rows.append(
                [
                    Cell(label, f"{groups[0]['spaces'].sum():,.0f} spaces; mean and range"),
                    *map(_fee_range, groups),
                ]
            )
    names = described_lots(case, results[0])["name"]
    garages = tables[0][tables[0]["kind"] == "garage"].sort_values("spaces", ascending=False)
    for name, spaces in garages["spaces"].head(_GARAGES_LISTED).items():
        lots = [table.reindex([name]).iloc[0] for table in tables]
        cells = [
            Cell(f"{lot['fee_per_h']:.2f}", f"{number(lot['occupancy'], '%')} full")
            if lot["spaces"] > 0
            else Cell("closed")
            for lot in lots
        ]
        rows.append([Cell(names.get(name, name), f"{spaces:,.0f} spaces"), *cells])
    intro = f"Hourly fees, in {case.currency or 'money'}. Every lot is on the map and in parking.csv."
    return Section("fees", "What parking costs", intro, grids=[Grid(["", *map(name_of, results)], rows)])


def _fee_range(lots: pd.DataFrame) -> Cell:
    fees = lots["fee_per_h"]
    spread = f"{fees.min():.2f} to {fees.max():.2f}" if fees.max() - fees.min() >= 0.005 else ""
    return Cell(f"{np.average(fees, weights=lots['spaces']):.2f}", spread)


def gains_section(case: Case, results: Sequence[Result]) -> Section | None:
    """Return the section on each class's gain over the first result, or None if there is nothing to compare."""
    if len(results) < 2 or (gains := gains_table(results)) is None or gains.empty:
        return None
    classes = gains.drop_duplicates("class_id").sort_values("value_of_time_per_h").set_index("class_id")
    by_scenario = [gains[gains["scenario"] == r.scenario].set_index("class_id").reindex(classes.index) for r in results]
    worth = {
        name: f"{number(value)} {case.currency} per hour" for name, value in classes["value_of_time_per_h"].items()
    }
    rows = [
        [
            Cell(name, f"{number(classes['trips'][name])} trips; time is worth {worth[name]}"),
            *(_cost_and_gain(table.loc[name]) for table in by_scenario),
        ]
        for name in classes.index
    ]
    bars = [
        {
            "type": "bar",
            "name": plain(name_of(result)),
            "x": [f"{plain(name)}<br>{plain(worth[name])}" for name in classes.index],
            "y": table["gain_per_trip"].tolist(),
            "marker": {"color": colour(position)},
            "hovertemplate": "%{y:+.2f}",
        }
        for position, (result, table) in enumerate(zip(results, by_scenario, strict=True))
        if position
    ]
    layout = {
        "showlegend": True,
        "yaxis": {"title": {"text": plain(f"Gain per trip, {case.currency}".strip(", "))}},
        "xaxis": {"type": "category"},
    }
    figures = [Figure(f"Gain over {name_of(results[0])}; below zero is a loss", bars, layout)] if bars else []
    intro = (
        "A trip's cost is its time, valued by the driver, plus fees and tolls. "
        "What the city does with the revenue is not counted."
    )
    if "gain" in results[0].tables["classes"]:
        intro += " Gains and losses also count longer walks, and the drivers who stay away."
    grid = Grid(["", *map(name_of, results)], rows, f"Cost per trip, {case.currency}".strip(", "))
    return Section("gains", "Who gains and who loses", intro, figures, [grid])


def diversions_section(study: Study) -> Section | None:
    """Return the section on the largest flows from a full lot to the next, or None if there are none."""
    if not _have(study.results, "diversions", ["from_lot", "to_lot", "flow"]):
        return None
    flows = [result.tables["diversions"].groupby(["from_lot", "to_lot"])["flow"].sum() for result in study.results]
    table = pd.concat(flows, axis=1).astype(float).fillna(0.0)
    largest = table.loc[table.max(axis=1).loc[lambda cars: cars >= 0.5].nlargest(_DIVERSIONS_LISTED).index]
    names = described_lots(study.case, study.baseline)["name"]
    rows = [
        [
            Cell(
                f"{names.get(one, one)}: try again"
                if one == other
                else f"{names.get(one, one)} to {names.get(other, other)}"
            ),
            *(Cell(number(each)) for each in cars),
        ]
        for (one, other), cars in largest.iterrows()
    ]
    rows.append([Cell("All diversions"), *(Cell(number(each), strong=True) for each in table.sum())])
    intro = "Cars that find a lot full and go on to another: the largest flows. The map can show them all."
    grid = Grid(["", *map(name_of, study.results)], rows)
    return Section("diversions", "Diversions", intro, grids=[grid]) if len(largest) else None


def costs_section(case: Case, results: Sequence[Result]) -> Section | None:
    """Return the section on the parts of each class's trip cost, or None if the results lack them."""
    parts = {
        "Run": "drive_cost_per_trip",
        "Search": "search_cost_per_trip",
        "Walk": "walk_cost_per_trip",
        "Fee": "fee_per_trip",
    }
    if not _have(results, "classes", list(parts.values())):
        return None
    longest = max(
        (result.tables["classes"][list(parts.values())].sum(axis=1) for result in results), key=lambda sums: sums.max()
    )
    figures = []
    for result in results:
        classes = result.tables["classes"]
        bars = [
            {
                "type": "bar",
                "orientation": "h",
                "name": label,
                "x": classes[column].tolist(),
                "y": list(map(plain, classes["class_id"])),
                "marker": {"color": colour(position)},
                "hovertemplate": "%{x:.2f}",
            }
            for position, (label, column) in enumerate(parts.items())
        ]
        layout = {
            "barmode": "stack",
            "height": 110 + 28 * len(classes),
            "margin": {"t": 30, "b": 30, "l": 4, "r": 8},
            "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
            "xaxis": {"range": [0, 1.03 * longest.max()]},
            "yaxis": {"type": "category", "autorange": "reversed", "ticksuffix": " "},
        }
        figures.append(Figure(name_of(result), bars, layout, "half" if len(results) > 1 else "full"))
    intro = (
        f"The mean trip of each class, in {case.currency or 'money'}, with time at the class's own value and weights."
    )
    return Section("costs", "What a trip costs", intro, figures)


def _cost_and_gain(row: pd.Series) -> Cell:
    cost = row["cost_per_trip"]
    gain = row["gain_per_trip"]
    if not abs(gain) >= 0.005:
        return Cell("n/a" if pd.isna(cost) else f"{cost:.2f}")
    share = "" if pd.isna(row["gain_share"]) else f" ({abs(row['gain_share']):.0%})"
    return Cell(
        f"{cost:.2f}",
        f"{'gains' if gain > 0 else 'loses'} {abs(gain):.2f}{share}",
        "good" if gain > 0 else "bad",
    )
