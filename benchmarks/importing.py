"""How the time of each street importer grows with its input."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import networkx as nx
from measure import Rows

from parkopt.importers.gmns import import_gmns
from parkopt.importers.graphs import import_graph
from parkopt.importers.matsim import import_matsim
from parkopt.importers.osm import import_osm
from parkopt.importers.tntp import import_tntp

_SIZES, _WIDTH, _REPEATS = (2_500, 25_000), 50, 2
_DEGREES_A_METRE = 1 / 111_195
Import = Callable[[Path], object]


def import_growth(scratch: Path) -> Rows:
    """Processor time of the import alone, since Python's start would hide the growth."""
    for name, prepare in _INPUTS.items():
        seconds = []
        for nodes in _SIZES:
            (folder := scratch / f"{name} {nodes}").mkdir()
            run = prepare(folder, nodes)
            seconds.append(min(_seconds(run, folder / f"case {repeat}") for repeat in range(_REPEATS)))
        small, large = seconds
        yield f"{name}, 2,500 and 25,000 nodes", f"{small:.2f} s and {large:.2f} s: {large / small:.1f} times"


def _seconds(run: Import, out: Path) -> float:
    began = time.process_time()
    run(out)
    return time.process_time() - began


def _streets(nodes: int) -> list[tuple[int, int]]:
    across = [(node, node + 1) for node in range(1, nodes) if node % _WIDTH]
    return across + [(node, node + _WIDTH) for node in range(1, nodes - _WIDTH + 1)]


def _links(nodes: int) -> list[tuple[int, int]]:
    return [ends for a, b in _streets(nodes) for ends in ((a, b), (b, a))]


def _places(nodes: int, step: float) -> Iterator[tuple[int, float, float]]:
    return ((node + 1, step * (node % _WIDTH), step * (node // _WIDTH)) for node in range(nodes))


def _pairs(nodes: int) -> Iterator[tuple[int, int]]:
    return ((node, 1 + node * 7 % nodes) for node in range(1, nodes + 1))


def _osm_tags(**tags: str) -> str:
    return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())


def _osm(folder: Path, nodes: int, *, is_one_road: bool = False) -> Import:
    """A grid with a car park in every tenth block, mapped twice; or one road in many ways."""
    street = _osm_tags(highway="residential", name="A", **{"parking:both": "lane", "parking:both:fee": "Mo-Fr 08-18"})
    places = list(_places(nodes, 100 * _DEGREES_A_METRE))
    parts = [f'<node id="{node}" lon="{x:.7f}" lat="{y:.7f}"/>' for node, x, y in places]
    ways = [((node, node + 1), street) for node in range(1, nodes)] if is_one_road else []
    ways = ways or [(ends, street) for ends in _streets(nodes)]
    blocks = [] if is_one_road else places[: -_WIDTH - 1 : 10]
    park = _osm_tags(amenity="parking")
    parts += [f'<node id="{nodes + n}" lon="{x + 6e-4:.7f}" lat="{y + 1e-4:.7f}">{park}</node>' for n, x, y in blocks]
    outlines = [((node, node + 1, node + 1 + _WIDTH, node), park) for node, _, _ in blocks]
    for way, (refs, tags) in enumerate([*ways, *outlines], start=1):
        parts.append(f'<way id="{way}">' + "".join(f'<nd ref="{ref}"/>' for ref in refs) + f"{tags}</way>")
    (folder / "grid.osm").write_text(f'<osm version="0.6">{"".join(parts)}</osm>')
    return partial(import_osm, folder / "grid.osm")


def _gmns(folder: Path, nodes: int) -> Import:
    """With a pair of zones for every node, and a list with a car park for every tenth."""
    places = list(_places(nodes, 100))
    tables = {
        "node": ["node_id,zone_id,x_coord,y_coord", *(f"{node},{node},{x},{y}" for node, x, y in places)],
        "link": [
            "link_id,from_node_id,to_node_id,directed,length,parking",
            *(f"{a}-{b},{a},{b},false,0.1,parallel" for a, b in _streets(nodes)),
        ],
        "demand": ["o_zone_id,d_zone_id,volume", *(f"{a},{b},1" for a, b in _pairs(nodes))],
        "parks": ["name,spaces,fee,x,y", *(f"P{node},50,$2,{x},{y}" for node, x, y in places[::10])],
    }
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(rows))
    return partial(import_gmns, folder, parking=folder / "parks.csv")


def _tntp(folder: Path, nodes: int) -> Import:
    (folder / "grid_net.tntp").write_text("".join(f"{a} {b} 600 0.1 0.2 0.15 4 ;\n" for a, b in _links(nodes)))
    (folder / "grid_trips.tntp").write_text("".join(f"Origin {a}\n{b} : 1;\n" for a, b in _pairs(nodes)))
    return partial(import_tntp, folder)


def _matsim(folder: Path, nodes: int) -> Import:
    parts = [f'<node id="{node}" x="{x}" y="{y}"/>' for node, x, y in _places(nodes, 100)]
    parts += [
        f'<link id="{a}-{b}" from="{a}" to="{b}" length="100" freespeed="10" capacity="600"/>' for a, b in _links(nodes)
    ]
    (folder / "grid.xml").write_text(f"<network>{''.join(parts)}</network>")
    return partial(import_matsim, folder / "grid.xml")


def _graph(_: Path, nodes: int) -> Import:
    graph = nx.MultiDiGraph()
    graph.add_nodes_from((node, {"x": x, "y": y}) for node, x, y in _places(nodes, 100))
    graph.add_edges_from(_links(nodes), length=100, highway="residential")
    return partial(import_graph, graph)


_INPUTS: dict[str, Callable[[Path, int], Import]] = {
    "OpenStreetMap, a grid": _osm,
    "OpenStreetMap, one road": partial(_osm, is_one_road=True),
    "GMNS": _gmns,
    "TNTP": _tntp,
    "MATSim": _matsim,
    "Graph": _graph,
}
