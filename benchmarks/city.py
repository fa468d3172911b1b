"""The importers, on public files."""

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


def imports(scratch: Path) -> Rows:
    for name, (kind, path) in _PUBLIC.items():
        yield f"`import {kind}`, {name}", parkopt("import", kind, SHARED / "data" / path, "--out", scratch / name)
    yield "`run` on the imported Helsinki", parkopt("run", scratch / "Helsinki", "--out", scratch / "out")
