"""The importers, on public files and on synthetic grids."""

from collections.abc import Iterator
from pathlib import Path

from measure import SHARED, Rows, parkopt

_PUBLIC = {
    "Helsinki": ("osm", "osm/helsinki.osm.pbf"),
    "Neukölln": ("osm", "osm/neukoelln.osm"),
    "Lima": ("gmns", "gmns/lima"),
    "Arlington": ("gmns", "gmns/arlington"),
    "Sioux Falls": ("matsim", "matsim/siouxfalls_network.xml"),
    "Rudolfplatz": ("matsim", "matsim/rudolfplatz_network.xml"),
    "Portland": ("curblr", "curb/portland_2020-07-30.curblr.json"),
    "CDS examples": ("cds", "curb/cds_examples"),
}
_WIDTH = 50


def imports(scratch: Path) -> Rows:
    for name, (kind, path) in _PUBLIC.items():
        yield f"`import {kind}`, {name}", parkopt("import", kind, SHARED / "data" / path, "--out", scratch / name)
    yield "`run` on the imported Helsinki", parkopt("run", scratch / "Helsinki", "--out", scratch / "out")


def import_growth(scratch: Path) -> Rows:
    for kind, write in (("osm", _osm), ("gmns", _gmns), ("matsim", _matsim)):
        small, large = (
            parkopt("import", kind, write(scratch, nodes), "--out", scratch / f"{kind}{nodes}")
            for nodes in (2_500, 25_000)
        )
        yield f"`import {kind}`, grids of 2,500 and 25,000 nodes", f"{small}; {large}"


def _streets(nodes: int) -> Iterator[tuple[int, tuple[int, int]]]:
    across = [(node, node + 1) for node in range(1, nodes) if node % _WIDTH]
    return enumerate(across + [(node, node + _WIDTH) for node in range(1, nodes - _WIDTH + 1)], start=1)


def _places(nodes: int, step: float) -> Iterator[tuple[int, float, float]]:
    return ((node + 1, step * (node % _WIDTH), step * (node // _WIDTH)) for node in range(nodes))


def _osm(folder: Path, nodes: int) -> Path:
    tags = '<tag k="highway" v="residential"/><tag k="parking:both" v="lane"/>'
    parts = [f'<node id="{node}" lon="{x:.4f}" lat="{y:.4f}"/>' for node, x, y in _places(nodes, 0.001)]
    parts += [f'<way id="{way}"><nd ref="{a}"/><nd ref="{b}"/>{tags}</way>' for way, (a, b) in _streets(nodes)]
    (path := folder / "grid.osm").write_text(f'<osm version="0.6">{"".join(parts)}</osm>')
    return path


def _gmns(folder: Path, nodes: int) -> Path:
    places = "".join(f"{node},{x},{y}\n" for node, x, y in _places(nodes, 100))
    links = "".join(f"{link},{a},{b},false,0.1\n" for link, (a, b) in _streets(nodes))
    (folder / "node.csv").write_text("node_id,x_coord,y_coord\n" + places)
    (folder / "link.csv").write_text("link_id,from_node_id,to_node_id,directed,length\n" + links)
    return folder


def _matsim(folder: Path, nodes: int) -> Path:
    parts = [f'<node id="{node}" x="{x}" y="{y}"/>' for node, x, y in _places(nodes, 100)]
    parts += [
        f'<link id="{a}-{b}" from="{a}" to="{b}" length="100" freespeed="10" capacity="600"/>'
        for _, ends in _streets(nodes)
        for a, b in (ends, ends[::-1])
    ]
    (path := folder / "grid.xml").write_text(f"<network>{''.join(parts)}</network>")
    return path
