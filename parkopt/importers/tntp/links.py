"""The links of a TNTP network, by their headings where it has any."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from parkopt.cases.schema import Column, Table
from parkopt.errors import InputError, nearest
from parkopt.importers import units
from parkopt.importers.tntp.files import TntpFile

# In the order of a file without headings.
_ALIASES = {
    "init_node": ("init", "tail", "tail_node", "from", "from_node", "a_node"),
    "term_node": ("term", "head", "head_node", "to", "to_node", "b_node"),
    "capacity": ("cap",),
    "length": ("distance", "dist"),
    "free_flow_time": ("fftt", "fft", "ftime", "time", "ff_time", "free_flow"),
    "b": ("alpha",),
    "power": ("beta",),
    "speed": ("speed_limit", "free_speed"),
    "toll": (),
}
_LINKS = Table("link", "", tuple(Column(name, "number", "", aliases=more) for name, more in _ALIASES.items()))
_FIELDS = list(_ALIASES)
_NEEDED = _FIELDS[:5]
_LEAST_FIELDS = 7
_DEFAULTS = {"b": 0.15, "power": 4.0, "speed": 0.0, "toll": 0.0}
_HEADING = re.compile(
    r"(?:free[ -]?flow(?: travel)?(?: time)?|\w+ (?:node|limit)\b|link type|critical speed|[^\s;]+)", re.IGNORECASE
)
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]")
_INFINITE = ("inf", "+inf", "infinity", "1.#inf")


def read_links(net: TntpFile) -> tuple[pd.DataFrame, list[str]]:
    """Return the open links, indexed by their place in the file from 1, and the nodes of all links."""
    lines = net.lines
    if lines and not any(map(str.isdigit, lines[0][1].split()[0])) and _headings_in(lines[0][1], net):
        net.comments.append(lines[0][1])  # a header without its ~
        lines = lines[1:]
    if not lines:
        raise InputError(f"{net.name}: no links")
    fields = _fields(net, len(_cells(lines[0][1])), len(lines))
    least = max(place + 1 for place, field in enumerate(fields) if field in _FIELDS[:_LEAST_FIELDS])
    rows = {}
    nodes = set[str]()
    closed = 0
    for number, (line, text) in enumerate(lines, start=1):
        cells = _cells(text)
        if len(cells) < least:
            net.fault(line, next(filter(None, fields[len(cells) :])), "missing")
            continue
        row: dict[str, Any] = dict(_DEFAULTS)
        for field, cell in zip(fields, cells, strict=False):
            if field and field.endswith("node"):
                row[field] = net.node(line, field, cell)
            elif field:
                row[field] = math.inf if cell.casefold() in _INFINITE else net.number(line, field, cell)
        nodes.update((row["init_node"], row["term_node"]))
        if row["capacity"] == math.inf:
            row["capacity"] = 1.0
            row["b"] = 0.0
        if (row["capacity"] == 0 and row["b"] > 0) or any(row[name] == math.inf for name in row if name != "speed"):
            closed += 1
        else:
            rows[number] = row
    stated = net.tag("NUMBER OF LINKS")
    if stated is not None and stated != len(lines):
        cause = f"says {stated:,.0f}, but the file has {len(lines):,}"
        net.fault(net.tags["NUMBER OF LINKS"][0], "<NUMBER OF LINKS>", cause)
    if closed == len(lines):
        net.faults.append(f"{net.name}: every link is closed, with a capacity of 0 or an infinite time")
    elif closed:
        net.reader.notes.append(f"Dropped {closed:,} closed links, whose capacity is 0 or whose time is infinite")
    net.reader.ledger.ignore(f"{net.name}, closed links", "capacity 0, or an infinite time", closed, minor=True)
    return pd.DataFrame(list(rows.values()), list(rows), _FIELDS), sorted(nodes, key=int)


def _cells(text: str) -> list[str]:
    return text.replace(";", " ").split()


def _headings_in(comment: str, net: TntpFile, width: int = 0) -> list[str]:
    """Return the headings in a comment, or none unless several are known. Tabs part them, or else blanks do."""
    text = _UNIT.sub("", comment)
    known = net.reader.headings(_LINKS)
    headings = [cell for part in text.split("\t") if (cell := part.strip(" ;"))]
    if len(headings) != width:
        headings = _HEADING.findall(text)
    return headings if sum(known.match(heading) is not None for heading in headings) >= 3 else []


def _fields(net: TntpFile, width: int, count: int) -> list[str | None]:
    """Return what each column holds, with None for one that is not read."""
    reader = net.reader
    known = net.reader.headings(_LINKS)
    headings = next(filter(None, (_headings_in(comment, net, width) for comment in reversed(net.comments))), [])
    reader.saw(_LINKS, headings)
    matches = [known.match(heading) for heading in headings]
    fields: list[str | None] = [None] * len(headings)
    matched = [(place, match) for place, match in enumerate(matches) if match]
    for place, match in sorted(matched, key=lambda each: each[1].rank):
        fields[place] = None if match.name in fields else match.name
    if len(headings) > width and any(field not in (None, *_FIELDS[width:]) for field in fields[width:]):
        reader.notes.append(f"Warning: {net.name} has more headings than columns, so the usual order was assumed")
        headings = []
    if not headings:
        fields = list(_FIELDS)
    for place, field in enumerate(_FIELDS[: min(_LEAST_FIELDS, max(width, len(fields)))]):
        fields += [None] * (place + 1 - len(fields))
        if field not in fields and fields[place] is None:
            fields[place] = field
            reader.notes.append(f"{net.name}: column {place + 1} was read as {field}, which usually stands there")
    if missing := [field for field in _NEEDED if field not in fields]:
        remedy = f"if another heading stands for it, pass --column {missing[0]}=HEADING"
        raise InputError(f"{net.name}, {missing[0]}: the column is missing{nearest(missing[0], headings)}; {remedy}")
    reader.notes += [f"Assumed {_DEFAULTS[field]:g} for {field}" for field in ("b", "power") if field not in fields]
    for place in range(width):
        if place >= len(fields) or fields[place] is None:
            name = f'"{headings[place]}"' if place < len(headings) else place + 1
            hint = nearest(str(name), [field for field in _FIELDS if field not in fields])
            reader.ledger.ignore(f"{net.name}, column {name}", f"not a column that parkopt reads{hint}", count)
    return fields


def length_unit(net: TntpFile, notes: list[str]) -> str:
    """Return the unit of length that the file's header names, or else km."""
    stated = re.search(r"(?:length|distance)\s*[(\[]([a-z]+)[)\]]", " ".join(net.comments), re.IGNORECASE)
    if stated and (unit := units.known_unit(stated[1])):
        notes.append(f"Lengths were read in {unit}, as the file's header says")
        return unit
    notes.append("The file gives no unit of length, so km was assumed; --length-unit sets another")
    return "km"


def time_unit(net: TntpFile, links: pd.DataFrame, notes: list[str]) -> str:
    """Return the unit of time that the file's header names, or else that which its speeds suggest.

    It is minutes, unless the speeds are lengths over times, and are those of an hour or a second.
    """
    stated = re.search(r"(?:time|fftt?)\s*[(\[]([a-z]+)[)\]]", " ".join(net.comments), re.IGNORECASE)
    if stated and (unit := units.known_time_unit(stated[1])):
        if unit != "min":
            notes.append(f"Times were read in {unit}, as the file's header says")
        return unit
    timed = links[(links[["length", "free_flow_time", "speed"]] > 0).all(axis=1)]
    if timed.empty or abs(np.median(timed["length"] / timed["free_flow_time"] / timed["speed"]) - 1) > 0.1:
        return "min"
    speed = timed["speed"].median()
    time = timed["free_flow_time"].median()
    if 5 <= speed <= 160 and time < 1:
        unit = "h"
        name = "hours"
    elif 3 <= speed <= 45 and time > 3:
        unit = "s"
        name = "seconds"
    else:
        return "min"
    notes.append(
        f"Warning: the speeds in {net.name} are its lengths over its times, so the times were read as "
        f"{name}; --time-unit sets another"
    )
    return unit
