"""Write the tables of data/high-street: five blocks of shops, whose loading zones lie far from them."""

from pathlib import Path

import numpy as np
import pandas as pd

from parkopt.cases.lines import line_text
from parkopt.cases.writer import write_table

BLOCK_M = 80.0
SPACES = 10
CROSS_STREETS = ("Mill Lane", "Church Street", "Market Street", "Station Road")
HOURS = (("08:00", "11:00"), ("11:00", "14:00"), ("14:00", "17:00"))
# Vehicles at the busiest face, by those hours.
PARKING = (5.0, 8.0, 7.0)
LOADING = (1.2, 0.4, 0.1)
PICK_UP = (0.1, 0.2, 0.5)


def faces() -> pd.DataFrame:
    rows = []
    for block in range(len(CROSS_STREETS) + 1):
        for side, north in (("north", 6.0), ("south", -6.0)):
            line = [(BLOCK_M * block + 10, north), (BLOCK_M * block + 70, north)]
            rows.append((f"H{block + 1}{side[0]}", f"High Street, block {block + 1}", side, line))
    for number, street in enumerate(CROSS_STREETS, start=1):
        for side, east in (("east", 5.0), ("west", -5.0)):
            line = [(BLOCK_M * number + east, 15.0), (BLOCK_M * number + east, 75.0)]
            rows.append((f"{street[:2]}{side[0]}", street, side, line))
    return pd.DataFrame(rows, columns=["face_id", "street", "side", "line"])


def make_tables() -> dict[str, pd.DataFrame]:
    table = faces()
    east, north = np.array([np.mean(line, axis=0) for line in table["line"]]).T
    shops = np.exp(-(((east - 160) / 110) ** 2)) * np.where(north > 10, 0.3, 1.0)
    station = np.exp(-(((east - 330) / 50) ** 2))
    weights = {"parking": (0.5 + 0.5 * shops, PARKING), "loading": (shops, LOADING), "pick-up": (station, PICK_UP)}
    demand = [
        (face, use, round(weight * peak, 2), *hours)
        for use, (by_face, peaks) in weights.items()
        for face, weight in zip(table["face_id"], by_face, strict=True)
        for peak, hours in zip(peaks, HOURS, strict=True)
        if weight * peak >= 0.02
    ]
    loading_today = {"H5n": 3, "Miw": 2}
    today = [(face, "parking", SPACES - loading_today.get(face, 0)) for face in table["face_id"]]
    today += [(face, "loading", spaces) for face, spaces in loading_today.items()]
    return {
        "faces": table.assign(spaces=SPACES, geometry=table["line"].map(line_text)).drop(columns="line"),
        "face_today": pd.DataFrame(today, columns=["face_id", "use", "spaces"]),
        "face_demand": pd.DataFrame(demand, columns=["face_id", "use", "demand", "start", "end"]),
    }


if __name__ == "__main__":
    for name, made in make_tables().items():
        write_table(made, Path(__file__).parents[1] / "data" / "high-street" / f"{name}.csv")
