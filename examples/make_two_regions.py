"""Make the tables of the `two-regions` example: python examples/make_two_regions.py data/two-regions

From Zheng and Geroliminis (2016): the trapezoid with a peak of one hour in four, the 70% of trips bound for the
centre, its critical accumulation, 6-minute trip, bus lanes and the spacing of curb spaces. PEAK_TRIPS_PER_H and
CURB_SPACES are calibrated (calibrate_two_regions.py). Everything else is assumed.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt.cases.writer import write_table

PEAK_TRIPS_PER_H, CURB_SPACES = 66713, 10809
OFF_PEAK_SHARE, PERIOD_MIN = 0.05, 6
ORIGIN_SHARES = {"centre": 0.5, "periphery": 0.5}


def make_tables() -> dict[str, pd.DataFrame]:
    starts = np.arange(0, 240, PERIOD_MIN)
    profile = np.interp(starts + PERIOD_MIN / 2, [0, 90, 150, 240], [OFF_PEAK_SHARE, 1, 1, OFF_PEAK_SHARE])
    rows: dict[str, tuple[str, list]] = {
        "regions": (
            "region_id free_flow_kmh critical_cars jam_cars trip_km buses bus_lane_share curb_spaces spacing_m",
            [
                ("centre", 25, 5200, 15600, 2.5, 80, 0.15, CURB_SPACES, 20),
                ("periphery", 35, 12000, 36000, 3.5, 80, 0, "", ""),
            ],
        ),
        "destinations": (
            "origin destination share",
            [(origin, to, share) for origin in ORIGIN_SHARES for to, share in (("centre", 0.7), ("periphery", 0.3))],
        ),
        "departures": (
            "region_id start_min end_min trips",
            [
                (region, start, start + PERIOD_MIN, round(share * level * PEAK_TRIPS_PER_H * PERIOD_MIN / 60, 1))
                for region, share in ORIGIN_SHARES.items()
                for start, level in zip(starts, profile, strict=True)
            ],
        ),
    }
    return {table: pd.DataFrame(body, columns=header.split()) for table, (header, body) in rows.items()}


if __name__ == "__main__":
    for table_name, table in make_tables().items():
        write_table(table, Path(sys.argv[1], f"{table_name}.csv"))
