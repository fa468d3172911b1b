"""Make the arrivals of the `zurich-day` example: python examples/make_zurich_day.py data/zurich-day

They are the hourly totals of the demand in Jakob and Menendez (2019), spread within each hour by a cubic spline
through the cumulative count. A staircase would flatten the peak on which the queue depends.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from parkopt.cases.writer import write_table

PERCENT_BY_HOUR = np.array(
    [
        [0.5, 0.6, 0.8, 1.2, 2.2, 3.2, 6.0, 5.8, 7.6, 9.4, 8.3, 7.6],
        [6.0, 7.3, 5.8, 4.7, 5.2, 5.3, 3.4, 2.5, 1.9, 2.0, 2.0, 0.7],
    ]
).ravel()
TRIPS = {"class_1": 806, "class_2": 564, "class_3": 677, "class_4": 640}
PERIOD_MIN = 10


def make_tables() -> dict[str, pd.DataFrame]:
    edges, so_far = np.arange(0, 1441, PERIOD_MIN), np.cumsum([0, *PERCENT_BY_HOUR]) / PERCENT_BY_HOUR.sum()
    shares = np.diff(CubicSpline(60 * np.arange(25), so_far, bc_type="natural")(edges))
    periods = {"start_min": edges[:-1], "end_min": edges[1:]}
    by_class = [
        pd.DataFrame({"class_id": name, **periods, "trips": (trips * shares).round(3)}) for name, trips in TRIPS.items()
    ]
    return {"arrivals": pd.concat(by_class)}


if __name__ == "__main__":
    for table_name, table in make_tables().items():
        write_table(table, Path(sys.argv[1], f"{table_name}.csv"))
