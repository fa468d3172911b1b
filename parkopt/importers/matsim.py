"""MATSim's network.xml. Expat reads it as a stream, and never fetches the DTD that it names."""

import gzip
import math
import zlib
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np
import pandas as pd

from parkopt.cases.settings import Source
from parkopt.errors import InputError
from parkopt.importers import units
from parkopt.importers.ledger import Ledger
from parkopt.importers.osm.tags import CREDIT
from parkopt.importers.places import coordinate_system, straight_km
from parkopt.importers.streets import Streets, write_streets
from parkopt.importers.tables import TableReader
from parkopt.solvers.garbage_collection import collector_paused
from parkopt.support.network.geometry import to_degrees
from parkopt.tables import size_limits
from parkopt.tables.members import File
from parkopt.tables.records import DEGREES

_READ = {
    "node": {"id", "x", "y"},
    "link": {"id", "from", "to", "length", "freespeed", "capacity", "permlanes", "modes", "oneway"},
}
_STREET_NAMES = ("osm:way:name", "name")
_GZIP_MARK = b"\x1f\x8b"


@collector_paused()
def import_matsim(
    path: File,
    out: File,
    *,
    crs: str | None = None,
    parking: File | None = None,
    demand: File | None = None,
    matrix: str | None = None,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> list[str]:
    """Write a case from a MATSim network, and return notes on what was assumed.

    `crs` is that of the coordinates; by default the file's own, and without one local metres.
    """
    notes: list[str] = []
    reader = TableReader(notes, Ledger(), encoding=encoding, decimal=decimal, columns=columns)
    network = _Network(Path(path))
    network.account(notes, reader.ledger)
    nodes = pd.DataFrame(network.nodes, columns=["node_id", "x", "y"])
    links = pd.DataFrame(
        network.links, columns=["link_id", "from_node", "to_node", "length_km", "free_flow_min", "capacity_vph"]
    )
    links.insert(1, "name", [network.street_names.get(link, "").strip() or None for link in links["link_id"]])
    points = nodes[["x", "y"]].to_numpy()
    if files_crs := coordinate_system(points, crs, network.crs.strip().removeprefix("Atlantis"), notes):
        nodes[["x", "y"]] = to_degrees(points, files_crs)
    crs = DEGREES if files_crs else None
    notes += units.shortness_warnings(links, straight_km(crs, nodes, links), "lengths must be in metres; check --crs")
    if speed := units.absurd_speed(links):
        notes.append(f"Warning: the median speed is {speed:,.5g} km/h; freespeed must be in metres per second")
    a_lane = np.median(network.lane_capacities) if network.lane_capacities else 0
    if a_lane > units.MOST_A_LANE:
        notes.append(f"Warning: the median lane carries {a_lane:,.0f} cars an hour; check capperiod and permlanes")
    source = Source(
        what="Streets",
        basis="measured",
        detail=f"With speeds and capacities, from the MATSim network {Path(path).name}",
        credit=CREDIT if network.is_from_osm else "",
    )
    name = Path(path).name.split(".")[0]
    streets = Streets(name, "Imported from MATSim.", crs, nodes, links, notes, sources=[source], files_crs=files_crs)
    return write_streets(streets, out, demand=demand, matrix=matrix, parking=parking, reader=reader)


class _Network:
    """The nodes and car links of a network.xml, which is parsed when the object is made."""

    def __init__(self, path: Path) -> None:
        self.name = path.name
        self.nodes = list[tuple]()
        self.links = list[tuple]()
        self.faults = list[str]()
        self.period_h = 1.0
        self.crs = ""
        self.lane_capacities = list[float]()
        self._closed = Counter[str]()
        self._unread = Counter[str]()
        self.street_names = dict[str, str]()
        self.is_from_osm = False
        self._link: str | None = None
        self._depth = 0
        self._attribute = ""
        self._ids = {"node": set[str](), "link": set[str]()}
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._text
        self._parser.EntityDeclHandler = self._refuse_entity
        self._parse(path)

    def _parse(self, path: Path) -> None:
        size_limits.require_file(path, size_limits.NETWORK_BYTES)
        try:
            with path.open("rb") as file:
                is_packed = file.read(2) == _GZIP_MARK
            with (gzip.open if is_packed else open)(path, "rb") as file:
                while chunk := file.read(1 << 20):
                    size_limits.require_within(
                        path.name, file.tell(), size_limits.NETWORK_BYTES, "bytes unpacked", "cut the network down"
                    )
                    self._parser.Parse(chunk)
            self._parser.Parse(b"", True)
        except (expat.ExpatError, OSError, EOFError, zlib.error, LookupError, ValueError) as error:
            raise InputError(f"{path.name}: not readable as XML ({error})") from None
        if self.faults:
            raise InputError(*self.faults)

    def account(self, notes: list[str], ledger: Ledger) -> None:
        """Record the closed links and unread attributes. Raise InputError if no link is left."""
        if not self.links:
            cause = f"all are closed to cars, with {next(iter(self._closed))}" if self._closed else "is it a network?"
            raise InputError(f"{self.name}: no links for cars; {cause}")
        if self._closed:
            notes.append(f"Dropped {self._closed.total():,} links that are closed to cars")
        for mark, count in self._closed.items():
            ledger.ignore(f"{self.name}, links with {mark}", "closed to cars", count, minor=True)
        for name, count in self._unread.items():
            is_ban = name == "disallowedNextLinks"
            why = "the models have no banned turns" if is_ban else "not an attribute that parkopt reads"
            ledger.ignore(f'{self.name}, attribute "{name}"', why, count, minor=not is_ban)

    def _refuse_entity(self, name: str, *_: Any) -> None:
        raise InputError(
            f'{self.name}, line {self._parser.CurrentLineNumber}: declares the entity "{name}", which no network needs'
        )

    def _text(self, text: str) -> None:
        if self._attribute == "coordinateReferenceSystem":
            self.crs += text
        elif self._attribute in _STREET_NAMES and self._link is not None:
            self.street_names[self._link] = self.street_names.get(self._link, "") + text

    def _end(self, element: str) -> None:
        self._depth -= 1
        self._attribute = ""
        if element == "link":
            self._link = None

    def _start(self, element: str, given: dict[str, str]) -> None:
        self._depth += 1
        size_limits.require_within(self.name, self._depth, size_limits.NESTING, "levels of nesting", "is it a network?")
        self._attribute = given.get("name", "") if element == "attribute" else ""
        self.is_from_osm |= self._attribute.startswith("osm:")
        if self._attribute in _STREET_NAMES:
            self.street_names.pop(self._link or "", None)  # a link may have both
        elif self._attribute not in ("", "coordinateReferenceSystem"):
            self._unread[self._attribute] += 1
        try:
            if element in self._ids:
                self._unread.update(given.keys() - _READ[element])
                if not given["id"].strip() or given["id"] in self._ids[element]:
                    raise ValueError(f'the id "{given["id"]}" is blank or stands twice')
                self._ids[element].add(given["id"])
            if element == "node":
                x = float(given["x"])
                y = float(given["y"])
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
        modes = given.get("modes", "car")
        if "car" not in modes.casefold().replace(",", " ").split() or capacity == 0 or speed == 0:
            self._closed[f'modes "{modes}"' if capacity and speed else "a capacity or freespeed of 0"] += 1
            return
        if unknown := [given[end] for end in ("from", "to") if given[end] not in self._ids["node"]]:
            raise ValueError(f'no node "{unknown[0]}"')
        if not (0 <= metres < 1e9 and speed > 0 and capacity > 0):
            raise ValueError("length, freespeed and capacity must be positive")
        lanes = float(given.get("permlanes") or 0)
        if lanes > 0:
            self.lane_capacities.append(capacity / self.period_h / lanes)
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
