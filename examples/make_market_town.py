"""Write data/market-town: synthetic streets, lots and counts, and the case that `parkopt calibrate` fits to them."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt.calibration.city.fit import calibrate_city
from parkopt.cases.writer import write_case, write_table

BLOCK_M = 110
AVENUES = ["Orchard Way", "Mill Lane", "Church Street", "Market Street", "Bridge Street", "Tannery Row", "Station Road"]
STREETS = ["Meadow Road", "Weavers Lane", "High Street", "Castle Street", "North Road"]
MARKET, STATION = np.array([2.6, 2.0]) * BLOCK_M, np.array([6.0, 1.0]) * BLOCK_M
HOURS = np.arange(8, 20)
# The share of the spaces that drivers would fill in each of the hours, at the heart of each area.
SHOPPING = np.array([0.8, 1.0, 1.1, 1.15, 1.2, 1.2, 1.15, 1.15, 1.1, 0.9, 0.6, 0.4])
COMMUTING = np.array([0.8, 0.85, 0.8, 0.4, 0.3, 0.25, 0.25, 0.25, 0.25, 0.2, 0.15, 0.1])
LIVING = np.array([0.25, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.2, 0.25, 0.3, 0.35, 0.4])
FEES = {"Centre": 1.5, "Station": 1.0, "Outskirts": 1.0}
UNCOUNTED = 3
CLASSES = pd.DataFrame(
    {
        "class_id": ["visitors", "residents"],
        "mean_stay_min": [90, 360],
        "stay_shape": 2,
        "permit": [False, True],
        "share": [0.96, 0.04],
        "value_of_time_per_h": 20.0,
    }
)


def streets(chance: np.random.Generator) -> tuple[pd.DataFrame, pd.DataFrame]:
    grid = [(column, row) for column in range(len(AVENUES)) for row in range(len(STREETS))]
    places = (BLOCK_M * np.array(grid) + chance.normal(0, 9, (len(grid), 2))).round()
    nodes = pd.DataFrame(places, columns=["x", "y"]).assign(node_id=[f"{column}-{row}" for column, row in grid])
    links = [
        (f"{column}-{row}{heading}", f"{column}-{row}", f"{column + east}-{row + north}", name, crossing)
        for column, row in grid
        for heading, east, north, name, crossing in (
            ("E", 1, 0, STREETS[row], AVENUES[column]),
            ("N", 0, 1, AVENUES[column], STREETS[row]),
        )
        if (column + east, row + north) in grid
    ]
    return nodes[["node_id", "x", "y"]], pd.DataFrame(
        links, columns=["link_id", "from_node", "to_node", "name", "crossing"]
    )


def lots_on(nodes: pd.DataFrame, links: pd.DataFrame, chance: np.random.Generator) -> pd.DataFrame:
    place = nodes.set_index("node_id")
    middles = (place.loc[links["from_node"]].to_numpy() + place.loc[links["to_node"]].to_numpy()) / 2
    to_market, to_station = (np.hypot(*(middles - heart).T) for heart in (MARKET, STATION))
    zone = np.select([to_market < 165, to_station < 170], ["Centre", "Station"], "Outskirts")
    sides = np.where(links["link_id"].str.endswith("E"), "S", "E")
    lots = pd.DataFrame(
        {
            "lot_id": [f"C{number + 1:02d}" for number in range(len(links))],
            "name": [
                f"{link.name}, {side} side, from {link.crossing}"
                for link, side in zip(links.itertuples(), sides, strict=True)
            ],
            "kind": "curb",
            "x": middles[:, 0],
            "y": middles[:, 1],
            "spaces": chance.integers(10, 19, len(links)),
            "zone": zone,
            "max_stay_h": np.where(zone == "Centre", 2, np.nan),
            "closed": links["link_id"].map({"3-2N": "06:00-13:00"}),  # the market's stalls
            "link_id": links["link_id"],
        }
    )
    garage = {
        "lot_id": "G1",
        "name": "Castle garage",
        "kind": "garage",
        "x": 385,
        "y": 280,
        "spaces": 160,
        "fee_per_h": 2.0,
    }
    return pd.concat([lots, pd.DataFrame([garage])], ignore_index=True)


def counts_of(lots: pd.DataFrame, chance: np.random.Generator) -> pd.DataFrame:
    """Two working weeks."""
    shopping, commuting = (
        1 / (1 + (np.hypot(*(lots[["x", "y"]].to_numpy() - heart).T) / reach) ** 8)
        for heart, reach in ((MARKET, 170), (STATION, 200))
    )
    wanted = (
        np.outer(shopping, 0.85 * SHOPPING) + np.outer(commuting, COMMUTING) + LIVING * (1 - 0.3 * shopping[:, None])
    )
    wanted *= chance.normal(1, 0.05, (len(lots), 1))
    wanted[lots["kind"] == "garage"] = 0.45 * SHOPPING
    wanted[lots["closed"].notna()] *= HOURS >= 13
    counted = np.ones(len(lots), dtype=bool)
    counted[chance.choice(np.flatnonzero(lots["zone"] == "Outskirts"), UNCOUNTED, replace=False)] = False
    rows = []
    for day in pd.bdate_range("2025-03-03", periods=10):
        cars = chance.binomial(lots[["spaces"]], (wanted * chance.normal(1, 0.04)).clip(0, 0.98))[counted]
        rows += [
            (f"{day:%Y-%m-%d} {hour:02d}:30", lot, count)
            for hour, of_hour in zip(HOURS, cars.T, strict=True)
            for lot, count in zip(lots["lot_id"][counted], of_hour, strict=True)
        ]
    return pd.DataFrame(rows, columns=["time", "lot_id", "occupied"])


def make_tables() -> dict[str, pd.DataFrame]:
    chance = np.random.default_rng(7)
    nodes, links = streets(chance)
    lots = lots_on(nodes, links, chance)
    bands = [("08:00", "11:00"), ("11:00", "17:00"), ("17:00", "20:00")]
    fees = pd.DataFrame(
        [(zone, *band, fee) for zone, fee in FEES.items() for band in bands],
        columns=["zone", "start", "end", "fee_per_h"],
    )
    given = {"counts": counts_of(lots, chance), "drivers": CLASSES}
    town = {"nodes": nodes, "links": links.drop(columns="crossing"), "parking": lots, "fees": fees}
    with tempfile.TemporaryDirectory() as scratch:
        write_case(folder := Path(scratch), {"model": "city_day"}, given | town)
        fit = calibrate_city(folder / "counts.csv", folder, folder / "fees.csv", classes=folder / "drivers.csv")
    return fit.tables | given


if __name__ == "__main__":
    for name, table in make_tables().items():
        write_table(table, Path(__file__).parents[1] / "data" / "market-town" / f"{name}.csv")
