"""The sections of the network models: map, fees, and gains by class."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from parkopt.cases.case import Case
from parkopt.report.parts import Cell, Figure, Grid, Section, colour, number, plain
from parkopt.results.comparison import gains_table
from parkopt.results.result import Result
from parkopt.support.network.geometry import flattening, link_lines, lot_ends, node_positions

_GARAGES_LISTED = 30
_LABELLED_PLACES = 12
_LINK_COLUMNS = ["flow", "search_flow", "time_min"]
_LOT_COLUMNS = ["spaces", "parked", "occupancy", "success_probability", "fee_per_h"]


def _have(results: Sequence[Result], table: str, columns: list[str]) -> bool:
    return all(column in result.tables.get(table, ()) for result in results for column in columns)


def _suit_as_labels(names: Sequence[str]) -> bool:
    """Few, and not the long numbers of an import."""
    return len(names) <= _LABELLED_PLACES and not any(name.isdigit() and len(name) > 4 for name in names)


def map_section(case: Case, results: Sequence[Result]) -> Section | None:
    if not ({"nodes", "links", "demand"} <= set(case.tables) and _have(results, "links", _LINK_COLUMNS)):
        return None
    positions = node_positions(case).dropna()
    links = case.tables["links"]
    links = links[links["from_node"].isin(positions.index) & links["to_node"].isin(positions.index)]
    if links.empty:
        return Section("map", "Map", "There is no map, since nodes.csv gives no coordinates.")
    lots = pd.DataFrame(columns=["from_node", "to_node", "kind", "link_id"])
    if "parking" in case.tables and _have(results, "parking", _LOT_COLUMNS):
        lots = lot_ends(case).join(case.tables["parking"].set_index("lot_id")[["kind", "link_id"]])
        lots = lots[lots["from_node"].isin(positions.index) & lots["to_node"].isin(positions.index)]

    flatten = flattening(case.crs, case.tables["nodes"][["x", "y"]].to_numpy())
    lines = {link: flatten(line).tolist() for link, line in link_lines(case).items()}
    lot_lines = [
        lines[link] if kind == "curb" else [positions.loc[node].tolist()] * 2
        for node, kind, link in lots[["from_node", "kind", "link_id"]].to_numpy()
    ]

    def places(column: str) -> dict[str, Any]:
        trips = case.tables["demand"].groupby(column)["trips"].sum()
        placed = positions.join(trips[trips > 0], how="inner")
        return {
            "names": list(map(plain, placed.index)),
            "labelled": _suit_as_labels(placed.index),
        } | placed.to_dict("list")

    def by_scenario(table: str, key: str, names: Sequence[str], columns: list[str]) -> list[dict[str, Any]]:
        return [
            result.tables[table].set_index(key).reindex(names)[columns].round(4).to_dict("list") if len(names) else {}
            for result in results
        ]

    data = {
        "currency": plain(case.currency),
        "scenarios": [result.scenario for result in results],
        "links": {
            "names": list(map(plain, links["link_id"])),
            "lines": list(lines.values()),
            "values": by_scenario("links", "link_id", links["link_id"], _LINK_COLUMNS),
        },
        "lots": {
            "names": list(map(plain, lots.index)),
            "lines": lot_lines,
            "labelled": _suit_as_labels(lots.index),
            "kinds": lots["kind"].tolist(),
            "values": by_scenario("parking", "lot_id", lots.index, _LOT_COLUMNS),
        },
        "origins": places("origin"),
        "destinations": places("destination"),
    }
    intro = "Point at a street or garage for its figures, and drag to zoom. Colours mean the same in every scenario."
    if hidden := len(case.tables["links"]) - len(links):
        intro += f" {hidden} links lack coordinates and are not drawn."
    return Section("map", "Map", intro, map=data)


def fees_section(case: Case, results: Sequence[Result]) -> Section | None:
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
    garages = tables[0][tables[0]["kind"] == "garage"].sort_values("spaces", ascending=False)
    for name, spaces in garages["spaces"].head(_GARAGES_LISTED).items():
        lots = [table.reindex([name]).iloc[0] for table in tables]
        cells = [Cell(f"{lot['fee_per_h']:.2f}", f"{number(lot['occupancy'], '%')} full") for lot in lots]
        rows.append([Cell(name, f"{spaces:,.0f} spaces"), *cells])
    intro = f"Hourly fees, in {case.currency or 'money'}. Every lot is on the map and in parking.csv."
    return Section("fees", "What parking costs", intro, grids=[Grid(["", *(r.scenario for r in results)], rows)])


def _fee_range(lots: pd.DataFrame) -> Cell:
    fees = lots["fee_per_h"]
    spread = f"{fees.min():.2f} to {fees.max():.2f}" if fees.max() - fees.min() >= 0.005 else ""
    return Cell(f"{np.average(fees, weights=lots['spaces']):.2f}", spread)


def gains_section(case: Case, results: Sequence[Result]) -> Section | None:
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
            "name": plain(result.scenario),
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
    figures = [Figure(f"Gain over {results[0].scenario}; below zero is a loss", bars, layout)] if bars else []
    intro = (
        "A trip's cost is its time, valued by the driver, plus fees and tolls. "
        "What the city does with the revenue is not counted."
    )
    grid = Grid(["", *(result.scenario for result in results)], rows, f"Cost per trip, {case.currency}".strip(", "))
    return Section("gains", "Who gains and who loses", intro, figures, [grid])


def costs_section(case: Case, results: Sequence[Result]) -> Section | None:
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
        figures.append(Figure(result.scenario, bars, layout, "half" if len(results) > 1 else "full"))
    intro = (
        f"The mean trip of each class, in {case.currency or 'money'}, with time at the class's own value and weights."
    )
    return Section("costs", "What a trip costs", intro, figures)


def _cost_and_gain(row: pd.Series) -> Cell:
    cost, gain = row["cost_per_trip"], row["gain_per_trip"]
    if not abs(gain) >= 0.005:
        return Cell("n/a" if pd.isna(cost) else f"{cost:.2f}")
    share = "" if pd.isna(row["gain_share"]) else f" ({abs(row['gain_share']):.0%})"
    return Cell(
        f"{cost:.2f}",
        f"{'gains' if gain > 0 else 'loses'} {abs(gain):.2f}{share}",
        "good" if gain > 0 else "bad",
    )
