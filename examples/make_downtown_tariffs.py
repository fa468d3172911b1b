"""Write the tables of `downtown-tariffs`: python examples/make_downtown_tariffs.py FOLDER"""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt.cases.writer import write_table

RINGS = ["1 core", "2 inner", "3 outer", "4 fringe"]


def make_tables() -> dict[str, pd.DataFrame]:
    """Those of `downtown`, with the curb in four zones by the walk to the nearest destination."""
    tables = runpy.run_path(str(Path(__file__).with_name("make_downtown.py")))["make_tables"]()
    lots, walk_min = tables["parking"], tables["walk"].groupby("lot_id")["walk_min"].min()
    curb = lots["kind"] == "curb"
    rings = pd.qcut(lots["lot_id"][curb].map(walk_min), len(RINGS), labels=False)
    lots["zone"] = pd.Series(np.array(RINGS)[rings], rings.index)
    return tables


if __name__ == "__main__":
    for table_name, table in make_tables().items():
        write_table(table, Path(sys.argv[1], f"{table_name}.csv"))
