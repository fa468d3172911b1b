"""Make the tables of the `downtown` example: python examples/make_downtown.py data/downtown

The streets are invented: a town on both banks of a river, at the head of a lake. Their number, and the
garages, demand and values of time, are those of van Nieuwkoop, Axhausen and Rutherford (2016), Tables 1 to 4.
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

Cell = tuple[int, int]  # column from the west, row from the south
Street = tuple[Cell, Cell]

COLUMNS, ROWS, BLOCK_M = 11, 13, 140
LINKS, STREETS, CURB_SPACES, CURB_FEE = 215, 170, 1652, 2.5
LAKE = {(column, 0) for column in range(3, 9)} | {(column, 1) for column in range(4, 8)}
OLD_TOWN = {(4, 5), (4, 6), (4, 7), (5, 6)}  # closed to cars
HILLSIDE = {(10, 12), (10, 11), (0, 12)}
LAST_WEST_COLUMN, BRIDGE_ROWS = 5, (2, 4, 9, 11)
ORIGINS = {  # place, trips, value of time an hour
    "ETH": ((10, 10), 655, 36),
    "Kunsthaus": ((10, 5), 345, 54),
    "Utoquai": ((9, 0), 276, 48),
    "Buerkliplatz": ((3, 1), 621, 42),
    "Selnau": ((0, 6), 655, 30),
    "Stampfenbachplatz": ((7, 12), 897, 24),
}
DESTINATIONS = {"Central": (6, 9), "Bellevue": (7, 2), "Paradeplatz": (3, 4), "Bahnhofstrasse": (3, 8)}
GARAGES = {  # place, spaces, fee an hour
    "Globus": ((3, 10), 170, 3.5),
    "Hohe Promenade": ((9, 4), 502, 4.0),
    "Talgarten": ((2, 6), 110, 4.0),
    "Gessnerallee": ((1, 10), 608, 4.0),
    "Sihlporte": ((1, 5), 40, 4.5),
    "Centrum Garage": ((0, 4), 11, 8.0),
    "Migros City": ((2, 9), 56, 3.0),
    "ETH HG": ((9, 9), 146, 2.0),
    "Central": ((7, 10), 49, 4.0),
    "Jelmoli": ((1, 8), 218, 3.5),
    "Urania": ((5, 8), 450, 3.9),
    "Opera": ((8, 1), 299, 4.5),
}
SPEED_KMH, CAPACITY_VPH, WALK_MIN_PER_M = 25, 1400, 1.3 * 0.06 / 4.8


def strongly_connected(cells: list[Cell], links: set[Street]) -> bool:
    ends = np.array([[cells.index(cell) for cell in link] for link in links]).T
    graph = sparse.csr_array((np.ones(len(links)), tuple(ends)), (len(cells), len(cells)))
    return connected_components(graph, connection="strong")[0] == 1


def lay_streets(cells: list[Cell], chance: random.Random) -> list[Street]:
    """Start from a full two-way grid; close some streets, then make others one-way."""
    streets = [
        (cell, neighbour)
        for cell in cells
        for neighbour in ((cell[0] + 1, cell[1]), (cell[0], cell[1] + 1))
        if neighbour in cells and (cell[0] != LAST_WEST_COLUMN or neighbour[0] == cell[0] or cell[1] in BRIDGE_ROWS)
    ]
    links = {link for street in streets for link in (street, street[::-1])}
    minor = [street for street in streets if (street[0][0], street[1][0]) != (LAST_WEST_COLUMN, LAST_WEST_COLUMN + 1)]
    chance.shuffle(minor)
    for street in minor:
        rest = links - {street, street[::-1]}
        no_dead_end = all(sum(link[0] == cell for link in rest) >= 2 for cell in street)
        if len(links) > 2 * STREETS and no_dead_end and strongly_connected(cells, rest):
            links = rest
    for street in minor:
        # Parallel one-way streets alternate, as they do in most town centres.
        across = street[0][0] if street[0][0] == street[1][0] else street[0][1]
        rest = links - {street if across % 2 else street[::-1]}
        if len(links) > LINKS and strongly_connected(cells, rest):
            links = rest
    return sorted(links)


def make_tables() -> dict[str, pd.DataFrame]:
    chance = random.Random(2016)
    cells = [(c, r) for c in range(COLUMNS) for r in range(ROWS) if (c, r) not in LAKE | OLD_TOWN | HILLSIDE]
    named = {origin[0]: name for name, origin in ORIGINS.items()} | {cell: name for name, cell in DESTINATIONS.items()}
    name = {cell: named.get(cell, f"{chr(ord('A') + cell[0])}{cell[1] + 1}") for cell in cells}
    place = {
        (c, r): (
            round(c * BLOCK_M + 50 * (c > LAST_WEST_COLUMN) + 45 * math.sin(r / 2.2) + chance.uniform(-18, 18)),
            round(r * BLOCK_M + 30 * math.cos(c / 2) + chance.uniform(-18, 18)),
        )
        for c, r in cells
    }
    links = {f"{name[tail]}-{name[head]}": (tail, head) for tail, head in lay_streets(cells, chance)}
    km = {link: round(math.dist(place[tail], place[head]) / 1000, 3) for link, (tail, head) in links.items()}

    with_curb = [link for link in links if chance.random() < 0.6]
    bays = chance.choices(with_curb, [km[link] * chance.uniform(0.4, 1.6) for link in with_curb], k=CURB_SPACES)
    lots = [(f"curb {link}", "curb", link, "", bays.count(link), CURB_FEE) for link in with_curb if link in bays]
    middle = {lot[0]: np.mean([place[end] for end in links[lot[2]]], axis=0) for lot in lots}
    lots += [(garage, "garage", "", name[cell], spaces, fee) for garage, (cell, spaces, fee) in GARAGES.items()]
    middle |= {garage: np.array(place[cell]) for garage, (cell, _, _) in GARAGES.items()}

    rows: dict[str, tuple[str, list]] = {
        "nodes": ("node_id x y", [(name[cell], *place[cell]) for cell in cells]),
        "links": (
            "link_id from_node to_node length_km free_flow_min capacity_vph bpr_b bpr_power",
            [
                (
                    link,
                    name[tail],
                    name[head],
                    km[link],
                    round(60 * km[link] / SPEED_KMH, 4),
                    CAPACITY_VPH,
                    0.15,
                    4,
                )
                for link, (tail, head) in links.items()
            ],
        ),
        "parking": ("lot_id kind link_id node_id spaces fee_per_h", lots),
        "classes": (
            "class_id value_of_time_per_h stay_h",
            [(origin, value, 2) for origin, (_, _, value) in ORIGINS.items()],
        ),
        "demand": (
            "origin destination class_id trips",
            [
                (origin, to, origin, trips / len(DESTINATIONS))
                for origin, (_, trips, _) in ORIGINS.items()
                for to in DESTINATIONS
            ],
        ),
        "walk": (
            "lot_id destination walk_min",
            [
                (lot, to, round(math.dist(point, place[cell]) * WALK_MIN_PER_M, 2))
                for lot, point in middle.items()
                for to, cell in DESTINATIONS.items()
            ],
        ),
    }
    return {table: pd.DataFrame(body, columns=header.split()) for table, (header, body) in rows.items()}


if __name__ == "__main__":
    for table_name, table in make_tables().items():
        write_table(table, Path(sys.argv[1], f"{table_name}.csv"))
