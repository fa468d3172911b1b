"""Make the tables of the `campus` example: python examples/make_campus.py data/campus

All of it is invented. Only its size is that of the Cité Descartes study of Leurent and Boujnah (2014): nodes,
lots, spaces by kind, segments, and trips by class.

With `--paper` after another folder, it writes a whole case there, whose scenario `paper` has the study's longer walks.
"""

import math
import random
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from parkopt.cases.writer import write_table
from parkopt.engine import bundled

Cell = tuple[int, int]

COLUMNS, ROWS, BLOCK_M, STREETS = 20, 13, 70, 310
AVENUE_COLUMNS, AVENUE_ROWS = (0, 6, 13, 19), (0, 6, 12)
GATES = {"West gate": (0, 6), "East gate": (19, 6), "North gate": (13, 12), "Motorway": (0, 0), "South gate": (13, 0)}
STATION, BUSY_PLACES = (9, 2), ((15, 4), (3, 3))  # the faculties, and the offices
PARK_AND_RIDE = {"P+R west": ((8, 1), 210), "P+R east": ((10, 1), 230), "P+R north": ((9, 4), 150)}
CURB_LOTS, CURB_SPACES, PRIVATE_LOTS, PRIVATE_SPACES = 140, 3320, 100, 3100
WORKPLACES, SHOPS, COMMUTERS, VISITORS, TRAIN_RIDERS = 111, 12, 4388, 79, 639
WALK_M = 450
PAPERS_WALK_M = 900
WALK_MIN_PER_M = 0.06 / 3.6
PAPERS_SCENARIO = """
[scenarios.base]

[scenarios.paper]
label = "Walks of up to 900 m"

[[scenarios.paper.change]]
table = "walk"
file = "walk_900_m.csv"
"""


def is_avenue(street: tuple[Cell, Cell]) -> bool:
    (column, row), (other_column, _) = street
    return column in AVENUE_COLUMNS if column == other_column else row in AVENUE_ROWS


def lay_streets(cells: list[Cell], chance: random.Random) -> list[tuple[Cell, Cell]]:
    """A grid of avenues, between which side streets are closed until few loops are left."""
    streets = [(c, n) for c in cells for n in ((c[0] + 1, c[1]), (c[0], c[1] + 1)) if n in cells]
    number = {cell: position for position, cell in enumerate(cells)}
    for street in chance.sample(streets, len(streets)):
        rest = [other for other in streets if other != street]
        ends = np.array([[number[cell] for cell in other] for other in rest]).T
        graph = sparse.csr_array((np.ones(len(rest)), tuple(ends)), (len(cells), len(cells)))
        if len(streets) > STREETS and not is_avenue(street) and connected_components(graph, directed=False)[0] == 1:
            streets = rest
    return streets


def share_out(total: int, weights: list[float]) -> list[int]:
    """Whole numbers in proportion to the weights that add up to `total`."""
    return np.diff(np.round(np.cumsum([0, *weights]) / sum(weights) * total)).astype(int).tolist()


def make_tables(longest_walk_m: float = WALK_M) -> dict[str, pd.DataFrame]:
    chance = random.Random(2014)
    cells = [(column, row) for column in range(COLUMNS) for row in range(ROWS)]
    named = {cell: name for name, cell in GATES.items()} | {STATION: "Station"}
    name = {cell: named.get(cell, f"{chr(ord('A') + cell[0])}{cell[1] + 1}") for cell in cells}
    place = {cell: tuple(round(index * BLOCK_M + chance.uniform(-10, 10)) for index in cell) for cell in cells}
    links = {}
    for street in lay_streets(cells, chance):
        speed_kmh, capacity = (40, 1600) if is_avenue(street) else (20, 800)
        km = round(math.dist(*(place[cell] for cell in street)) / 1000, 3)
        for tail, head in (street, street[::-1]):
            links[f"{name[tail]}-{name[head]}"] = (tail, head, km, round(60 * km / speed_kmh, 4), capacity)

    buildings = chance.sample([cell for cell in cells if cell not in named], WORKPLACES + SHOPS)
    workplaces, shops = buildings[:WORKPLACES], buildings[WORKPLACES:]
    pull = [
        chance.uniform(0.5, 1.5) * (1 + 4 * sum(math.exp(-(math.dist(cell, busy) ** 2) / 8) for busy in BUSY_PLACES))
        for cell in workplaces
    ]
    segments = [(cell, "commuter", trips) for cell, trips in zip(workplaces, share_out(COMMUTERS, pull), strict=True)]
    segments += [(cell, "visitor", trips) for cell, trips in zip(shops, share_out(VISITORS, [1] * SHOPS), strict=True)]
    demand = [(chance.choice(list(GATES)), name[cell], class_id, trips) for cell, class_id, trips in segments]
    demand += [
        (gate, "Station", "train", trips)
        for gate, trips in zip(GATES, share_out(TRAIN_RIDERS, [1] * len(GATES)), strict=True)
    ]

    with_curb = chance.sample(list(links), CURB_LOTS)
    curb_spaces = share_out(CURB_SPACES, [chance.uniform(0.6, 1.4) for _ in with_curb])
    private_spaces = share_out(PRIVATE_SPACES, [chance.uniform(0.2, 1.8) for _ in range(PRIVATE_LOTS)])
    lots = [
        (f"curb {link}", "curb", link, "", spaces, 0, "") for link, spaces in zip(with_curb, curb_spaces, strict=True)
    ]
    lots += [(lot, "garage", "", name[cell], spaces, 0, "train") for lot, (cell, spaces) in PARK_AND_RIDE.items()]
    middle = {f"curb {link}": np.mean([place[end] for end in links[link][:2]], axis=0) for link in with_curb}
    walks = [
        (lot, name[cell], round(metres * WALK_MIN_PER_M, 2))
        for cell in [*buildings, STATION]
        for lot, point in middle.items()
        if (metres := float(np.abs(point - place[cell]).sum())) <= longest_walk_m
    ]
    walks += [
        (lot, "Station", round(math.dist(place[cell], place[STATION]) * WALK_MIN_PER_M, 2))
        for lot, (cell, _) in PARK_AND_RIDE.items()
    ]
    # A private lot is one from which walk.csv leads to a single building.
    for cell, spaces in zip(workplaces, private_spaces, strict=False):
        lots.append((f"private {name[cell]}", "garage", "", name[cell], spaces, 0, "commuter"))
        walks.append((f"private {name[cell]}", name[cell], 0.5))

    rows: dict[str, tuple[str, list]] = {
        "nodes": ("node_id x y", [(name[cell], *place[cell]) for cell in cells]),
        "links": (
            "link_id from_node to_node length_km free_flow_min capacity_vph",
            [(link, name[tail], name[head], *numbers) for link, (tail, head, *numbers) in links.items()],
        ),
        "parking": ("lot_id kind link_id node_id spaces fee_per_h classes", lots),
        "classes": (
            "class_id value_of_time_per_h stay_h walk_weight",
            [("commuter", 12, 8, 1.65), ("visitor", 15, 2, 1.2), ("train", 12, 10, 1.65)],
        ),
        "demand": ("origin destination class_id trips", demand),
        "walk": ("lot_id destination walk_min", walks),
    }
    return {table: pd.DataFrame(body, columns=header.split()) for table, (header, body) in rows.items()}


def add_papers_scenario(folder: Path) -> None:
    """Write the example's settings, with a second scenario in which drivers walk as far as in the paper."""
    write_table(make_tables(PAPERS_WALK_M)["walk"], folder / "walk_900_m.csv")
    settings = (bundled.examples()["campus"] / "case.toml").read_text(encoding="utf-8")
    (folder / "case.toml").write_text(settings + PAPERS_SCENARIO, encoding="utf-8")


if __name__ == "__main__":
    out = Path(sys.argv[1])
    out.mkdir(parents=True, exist_ok=True)
    for table_name, table in make_tables().items():
        write_table(table, out / f"{table_name}.csv")
    if "--paper" in sys.argv[2:]:
        add_papers_scenario(out)
