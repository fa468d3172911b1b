"""A random network, written in any supported unit and dialect, imports to the case that it was made from."""

import csv
import io
import math
import random
from itertools import pairwise

import networkx as nx
import pytest
from pytest import approx

import parkopt
from parkopt.importers.gmns import import_gmns
from parkopt.importers.graphs import import_graph
from parkopt.importers.matsim import import_matsim
from parkopt.importers.osm import import_osm
from parkopt.importers.tntp import import_tntp
from tests.importers import towns

METRES = {"km": 1000, "m": 1, "mi": 1609.344, "ft": 0.3048}
SPELT = {"km": "Kilometres", "m": "meter", "mi": "mile", "ft": "feet"}
KMH = {"km/h": 1, "kph": 1, "mph": 1.609344, "miles per hour": 1.609344, "m/s": 3.6}
LANE = 600  # what the import takes a residential street's lane to carry


class Town:
    """A ring of two-way streets with a spur at each corner, so that no import can merge two of them."""

    def __init__(self, seed):
        self.random = pick = random.Random(seed)
        corners = pick.randint(3, 5)
        self.metres = {}
        for corner in range(corners):
            turn, radius = 2 * math.pi * corner / corners, pick.uniform(300, 900)
            for node, out in ((corner + 1, radius), (corner + 11, radius + pick.uniform(150, 400))):
                self.metres[node] = (out * math.cos(turn), out * math.sin(turn))
        self.degrees = {node: (30 + x / 111_195, y / 111_195) for node, (x, y) in self.metres.items()}
        self.streets = [*pairwise([*range(1, corners + 1), 1]), *((n, n + 10) for n in range(1, corners + 1))]
        self.links = {  # metres, km/h and lanes
            (a, b): (math.dist(self.metres[a], self.metres[b]), pick.choice([20, 30, 50]), pick.randint(1, 3))
            for street in self.streets
            for a, b in (street, street[::-1])
        }
        self.trips = {tuple(pick.sample(sorted(self.metres), 2)): pick.randint(2, 3000) / 2 for _ in range(4)}

    def save(self, path, rows):
        """As some spreadsheet would."""
        pick, text = self.random, io.StringIO()
        delimiter, mark = pick.choice([",.", ";,", "\t.", "|."])
        rows = [[f"{cell:.7f}".replace(".", mark) if isinstance(cell, float) else cell for cell in row] for row in rows]
        rows[0] = [pick.choice([str, str.upper, str.title])(str(cell)) for cell in rows[0]]
        title = [["Straßen"], []] * (pick.random() < 0.3)
        csv.writer(text, delimiter=delimiter, lineterminator=pick.choice(["\n", "\r\n"])).writerows(title + rows)
        path.write_bytes(text.getvalue().encode(pick.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
        return path

    def demand(self, folder):
        zones, long = sorted(self.metres), [[*pair, trips] for pair, trips in self.trips.items()]
        blank = self.random.choice(["", 0])
        forms = [
            [["origin", "destination", "trips"], *long],
            [["o_zone_id", "d_zone_id", "volume"], *long],
            [["row", "column", "am peak"], *long],
            [["", *zones], *([a, *(self.trips.get((a, b), blank) for b in zones)] for a in zones)],
        ]
        return self.save(folder / "od.csv", self.random.choice(forms))

    def check(self, folder):
        tables = parkopt.load_case(folder).tables
        found = {
            (int(link.from_node), int(link.to_node)): [link.length_km, link.free_flow_min, link.capacity_vph]
            for link in tables["links"].itertuples()
        }
        assert len(tables["links"]) == len(self.links)
        assert found == {
            ends: approx([metres / 1000, 0.06 * metres / kmh, LANE * lanes], rel=1e-3)
            for ends, (metres, kmh, lanes) in self.links.items()
        }
        assert {
            (int(row.origin), int(row.destination)): row.trips for row in tables["demand"].itertuples()
        } == self.trips


def as_gmns(town, folder):
    pick, options, config = town.random, {}, {}
    tool = pick.choice(["specification", "specification", "osm2gmns", "Path4GMNS", "AequilibraE"])
    length, speed = pick.choice(list(METRES)), pick.choice(list(KMH))
    told = pick.choice(["config", "option", "cells", "heading", "nowhere"])
    if told == "config":
        config = {"long_length": SPELT[length], "speed": speed}
    elif told == "option":
        options = {"length_unit": length, "speed_unit": speed}
    elif told == "nowhere":
        speed = "mph" if length in ("mi", "ft") else "km/h"
    rows = []
    for number, ((a, b), (metres, kmh, lanes)) in enumerate(town.links.items()):
        row = {"link_id": number, "from_node_id": a, "to_node_id": b, "lanes": lanes, "capacity": LANE}
        for name, amount, unit in (
            ("length", metres / METRES[length], length),
            ("free_speed", kmh / KMH[speed], speed),
        ):
            row[f"{name} ({unit})" if told == "heading" else name] = (
                f"{amount:.7f} {unit}" if told == "cells" else amount
            )
        if tool == "osm2gmns":
            row |= {"osm_way_id": 7, "facility_type": "residential", "link_type": 6, "capacity": LANE * lanes}
            row["allowed_uses"] = "auto;bike;walk"
        elif tool == "Path4GMNS":
            row |= {"capacity": 1999, "VDF_cap1": LANE * lanes, "VDF_fftt1": 0.06 * metres / kmh, "allowed_uses": "all"}
        elif tool == "AequilibraE":
            row |= {"link_id": number // 2, "directed": number % 2, "dir_flag": (1, -1)[number % 2]}
            row |= {"capacity": LANE * lanes, "allowed_uses": "tcw"}
        else:
            row |= {"directed": pick.choice(["true", "1", "NaN"]), "allowed_uses": pick.choice(["AUTO, BIKE", ""])}
        rows.append(row)
    rows.append(rows[0] | {"link_id": 99, "allowed_uses": "w" if tool == "AequilibraE" else "walk"})
    letters = 10 if told != "heading" and tool != "osm2gmns" and pick.random() < 0.4 else None
    town.save(folder / "link.csv", [[name[:letters] for name in rows[0]], *(row.values() for row in rows)])
    places = [[node, node, *place] for node, place in town.degrees.items()]
    town.save(folder / "node.csv", [["node_id", "zone_id", "x_coord", "y_coord"], *places])
    if config:
        town.save(folder / "config.csv", [config, config.values()])
    import_gmns(folder, folder / "case", demand=town.demand(folder), **options)


def as_tntp(town, folder):
    pick, options = town.random, {}
    length, (time, minutes) = pick.choice(list(METRES)), pick.choice([("min", 1), ("h", 60), ("s", 1 / 60)])
    rows = [
        {"Init node": a, "Term node": b, "Capacity": LANE * lanes, "Length": metres / METRES[length]}
        | {"Free Flow Time": 0.06 * metres / kmh / minutes, "B": 0.15, "Power": 4, "Speed limit": 0, "Type": 1}
        for (a, b), (metres, kmh, lanes) in town.links.items()
    ]
    rows.append(rows[0] | pick.choice([{"Capacity": 0}, {"Free Flow Time": "inf"}]))
    names, gap, header = list(rows[0]), pick.choice(["\t", " "]), ""
    if pick.random() < 0.7:
        pick.shuffle(names)
        units = {"Length": f" ({SPELT[length]})", "Free Flow Time": f" ({time})"}
        header = "~ " + gap.join(name + units.get(name, "") for name in names)
    else:
        options = {"length_unit": length, "time_unit": time}
    lines = [gap.join(str(row[name]) for name in names) + " ;" for row in rows]
    net, trips = pick.choice([("a_net.tntp", "a_trips.tntp"), ("network 2020.txt", "od 2020.txt"), ("x.dat", "y.dat")])
    (folder / net).write_text("\n".join([f"<NUMBER OF LINKS> {len(rows)}", "<END OF METADATA>", header, *lines]))
    (folder / trips).write_text("".join(f"Origin {a}\n {b} : {count};\n" for (a, b), count in town.trips.items()))
    demand = pick.choice([None, folder / trips, town.demand(folder)])
    import_tntp(pick.choice([folder, folder / net]), folder / "case", demand=demand, **options)


def as_osm(town, folder):
    pick = town.random
    parts = [f'<node id="{node}" lon="{x:.7f}" lat="{y:.7f}"/>' for node, (x, y) in town.degrees.items()]

    def limit(kmh):
        return pick.choice([str(kmh), f"{kmh} km/h", f"{kmh / 1.609344:.4f} mph", f"DE:zone{kmh}"])

    for street in town.streets:
        a, b = pick.sample(street, 2)
        (_, kmh, lanes), (_, kmh_back, lanes_back), bus = town.links[a, b], town.links[b, a], pick.randint(0, 1)
        if pick.random() < 0.6:
            tags = {"lanes": lanes + lanes_back + bus, "lanes:forward": lanes + bus, "lanes:backward": lanes_back}
            del tags[pick.choice(list(tags))]
            tags |= {pick.choice(["maxspeed", "maxspeed:forward"]): limit(kmh), "maxspeed:backward": limit(kmh_back)}
            bus_lanes = [{"lanes:psv:forward": 1}, {"busway:right": "lane"}, {"bus:lanes:forward": "|" * lanes + "designated"}]  # fmt: skip
            ways = [((a, b), tags | (pick.choice(bus_lanes) if bus else {}))]
        else:
            along = pick.choice([{"oneway": "yes"}, {"oneway:motor_vehicle": "yes"}])
            along |= {"lanes": lanes + bus, "lanes:bus": bus, "maxspeed": limit(kmh)}
            against = pick.choice([{"oneway": "-1", "lanes": lanes_back}, {"vehicle:forward": "no", "lanes:backward": lanes_back}])  # fmt: skip
            ways = [((a, b), along), ((a, b), against | {"maxspeed": limit(kmh_back)})]
        for ends, tags in ways:
            own = {key: str(value) for key, value in tags.items()}
            parts.append(towns.way(len(parts), ends, own | {"highway": "residential"}))
    (folder / "town.osm").write_text(f'<osm version="0.6">{"".join(parts)}</osm>')
    import_osm(folder / "town.osm", folder / "case", demand=town.demand(folder))


def as_matsim(town, folder):
    hours, places = town.random.choice([1, 12]), town.random.choice([town.metres, town.degrees])
    nodes = "".join(f'<node id="{node}" x="{x}" y="{y}"/>' for node, (x, y) in places.items())
    links = "".join(
        f'<link id="{a}-{b}" from="{a}" to="{b}" length="{metres}" freespeed="{kmh / 3.6}" '
        f'capacity="{LANE * lanes * hours}" permlanes="{lanes}" modes="{town.random.choice(["car", "bike, car"])}"/>'
        for (a, b), (metres, kmh, lanes) in town.links.items()
    )
    (folder / "net.xml").write_text(f'<network><nodes>{nodes}</nodes><links capperiod="{hours}:00:00">{links}</links></network>')  # fmt: skip
    import_matsim(folder / "net.xml", folder / "case", demand=town.demand(folder))


def as_graph(town, folder):
    pick, graph = town.random, nx.MultiDiGraph(crs="epsg:4326")
    typed = pick.choice([str, lambda value: value])  # GraphML makes text of everything
    graph.add_nodes_from((node, {"x": typed(x), "y": typed(y)}) for node, (x, y) in town.degrees.items())
    for (a, b), (metres, kmh, lanes) in town.links.items():
        data = {"highway": "residential", "oneway": True, "lanes": lanes}
        data |= pick.choice([{"length": metres}, {"length_km": metres / 1000}])
        data |= pick.choice([{"maxspeed": [str(kmh), "70"]}, {"speed_kph": kmh}, {"travel_time": 3.6 * metres / kmh}])
        graph.add_edge(a, b, **{key: typed(value) for key, value in data.items()})
    graph.add_edge(1, 12, length=typed(2000), highway=typed(["residential", "steps"]))
    import_graph(graph, folder / "case", demand=town.demand(folder))


SEEDS = {as_gmns: 14, as_tntp: 8, as_osm: 6, as_matsim: 2, as_graph: 3}


@pytest.mark.parametrize(("write", "seed"), [(write, seed) for write, count in SEEDS.items() for seed in range(count)])
def test_every_dialect_gives_the_town(tmp_path, write, seed):
    write(town := Town(seed), tmp_path)
    town.check(tmp_path / "case")
