"""MATSim's network.xml. Expat reads it as a stream, and never fetches the DTD that it names."""

import gzip
import math
import zlib
from pathlib import Path
from typing import Any
from xml.parsers import expat

import pandas as pd

from parkopt import size_limits
from parkopt.cases.settings import Source
from parkopt.errors import InputError
from parkopt.importers.osm.tags import CREDIT
from parkopt.importers.streets import File, Streets, write_streets
from parkopt.support.network.geometry import to_degrees


def import_matsim(
    path: File,
    out: File,
    *,
    crs: str | None = None,
    parking: File | None = None,
    demand: File | None = None,
    matrix: str | None = None,
) -> list[str]:
    """`crs` is that of the coordinates; by default the file's own, and without one local metres."""
    network = _Network(Path(path))
    nodes = pd.DataFrame(network.nodes, columns=["node_id", "x", "y"])
    links = pd.DataFrame(
        network.links, columns=["link_id", "from_node", "to_node", "length_km", "free_flow_min", "capacity_vph"]
    )
    links.insert(1, "name", [network.street_names.get(link, "").strip() or None for link in links["link_id"]])
    if crs := crs or network.crs.strip().removeprefix("Atlantis"):
        nodes[["x", "y"]] = to_degrees(nodes[["x", "y"]].to_numpy(), crs)
    notes = [f"Dropped {network.closed:,} links that are closed to cars"] if network.closed else []
    notes += [] if crs else ["The file names no coordinate system; pass --crs if you want GeoJSON later"]
    source = Source(
        what="Streets",
        basis="measured",
        detail=f"With speeds and capacities, from the MATSim network {Path(path).name}",
        credit=CREDIT if network.is_from_osm else "",
    )
    streets = Streets(
        Path(path).name.split(".")[0],
        "Imported from MATSim.",
        "EPSG:4326" if crs else None,
        nodes,
        links,
        notes,
        sources=[source],
    )
    return write_streets(streets, out, demand=demand, matrix=matrix, parking=parking)


class _Network:
    def __init__(self, path: Path) -> None:
        self.name, self.nodes, self.links, self.faults = path.name, list[tuple](), list[tuple](), list[str]()
        self.closed, self.period_h, self.crs = 0, 1.0, ""
        self.street_names, self.is_from_osm = dict[str, str](), False
        self._link: str | None = None
        self._depth, self._attribute, self._ids = 0, "", {"node": set[str](), "link": set[str]()}
        self._parser = parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.EntityDeclHandler = self._text, self._refuse_entity
        size_limits.require_file(path, size_limits.NETWORK_BYTES)
        try:
            with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as file:
                while chunk := file.read(1 << 20):
                    size_limits.require_within(
                        path.name, file.tell(), size_limits.NETWORK_BYTES, "bytes unpacked", "cut the network down"
                    )
                    parser.Parse(chunk)
            parser.Parse(b"", True)
        except (expat.ExpatError, OSError, EOFError, zlib.error, LookupError, ValueError) as error:
            raise InputError(f"{path.name}: not readable as XML ({error})") from None
        if self.faults:
            raise InputError(*self.faults)

    def _refuse_entity(self, name: str, *_: Any) -> None:
        raise InputError(
            f'{self.name}, line {self._parser.CurrentLineNumber}: declares the entity "{name}", which no network needs'
        )

    def _text(self, text: str) -> None:
        if self._attribute == "coordinateReferenceSystem":
            self.crs += text
        elif self._attribute in ("osm:way:name", "name") and self._link is not None:
            self.street_names[self._link] = self.street_names.get(self._link, "") + text

    def _end(self, element: str) -> None:
        self._depth, self._attribute = self._depth - 1, ""
        self._link = None if element == "link" else self._link

    def _start(self, element: str, given: dict[str, str]) -> None:
        self._depth += 1
        size_limits.require_within(self.name, self._depth, size_limits.NESTING, "levels of nesting", "is it a network?")
        self._attribute = given.get("name", "") if element == "attribute" else ""
        self.is_from_osm |= self._attribute.startswith("osm:")
        try:
            if element in self._ids:
                if not given["id"].strip() or given["id"] in self._ids[element]:
                    raise ValueError(f'the id "{given["id"]}" is blank or stands twice')
                self._ids[element].add(given["id"])
            if element == "node":
                x, y = float(given["x"]), float(given["y"])
                if not math.isfinite(x + y):
                    raise ValueError("x and y must be finite")
                self.nodes.append((given["id"], x, y))
            elif element == "links":
                self.period_h = sum(
                    float(part) / 60**place for place, part in enumerate(given.get("capperiod", "1").split(":"))
                )
                if not 0 < self.period_h < 1e6:
                    raise ValueError("capperiod must be a positive time")
            elif element == "link":
                self._link = given["id"]
                self._add_link(given)
        except (KeyError, ValueError, ZeroDivisionError) as error:
            cause = f"the attribute {error} is missing" if isinstance(error, KeyError) else error
            self.faults.append(f"{self.name}, line {self._parser.CurrentLineNumber}, {element}: {cause}")

    def _add_link(self, given: dict[str, str]) -> None:
        metres, speed, capacity = (float(given[name]) for name in ("length", "freespeed", "capacity"))
        if "car" not in given.get("modes", "car").replace(" ", "").split(",") or capacity == 0:
            self.closed += 1
            return
        if strangers := [given[end] for end in ("from", "to") if given[end] not in self._ids["node"]]:
            raise ValueError(f'no node "{strangers[0]}"')
        if not (0 <= metres < 1e9 and speed > 0 and capacity > 0):
            raise ValueError("length, freespeed and capacity must be positive")
        self.links.append(
            (
                given["id"],
                given["from"],
                given["to"],
                metres / 1000,
                metres / speed / 60,
                min(capacity / self.period_h, 1e9),
            )
        )
