"""GMNS rows as one-way links: their ids, directions and courses."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd

from parkopt.cases.lines import line_text, parse_line
from parkopt.cases.schema import cell_fault
from parkopt.errors import InputError
from parkopt.importers.places import lines_in_degrees
from parkopt.importers.tables import TableReader
from parkopt.support.network.geometry import flattening


def with_directions(nodes: pd.DataFrame, links: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return the links with unique ids, and with the columns `two_way` and `is_second`.

    `is_second` marks the second of two rows that share an id, one for each way.
    """
    ids = links["link_id"].where(links["link_id"].notna(), "row " + links.index.astype(str))
    rows = list(zip(ids, links["from_node_id"], links["to_node_id"], strict=True))
    every_row = set(rows)
    is_paired = np.array([tail != head and (name, head, tail) in every_row for name, tail, head in rows], dtype=bool)
    is_second = is_paired & ids.duplicated().to_numpy()
    links = links.assign(link_id=ids.mask(is_second, ids + " back"), is_second=is_second)
    if faults := list(_faults(nodes, links)):
        raise InputError(*faults)

    # Without `directed`, the specification lets dir_flag 0 stand for an undirected link.
    two_way = links["directed"].eq(False) | (links["directed"].isna() & (links["dir_flag"] == 0))
    two_way &= ~is_paired
    streets = list(zip(links["from_node_id"], links["to_node_id"], links["length"].fillna(0), strict=True))
    undirected = {street for street, both in zip(streets, two_way, strict=True) if both}
    has_twin = two_way & np.array([a != b and (b, a, length) in undirected for a, b, length in streets], dtype=bool)
    if has_twin.any():
        notes.append(f"{has_twin.sum():,} undirected links have a row for each way, and were not doubled again")
    return links.assign(two_way=two_way & ~has_twin)


def _faults(nodes: pd.DataFrame, links: pd.DataFrame) -> Iterator[str]:
    for table, key in ((nodes, "node_id"), (links, "link_id")):
        for row, name in table[key][table[key].duplicated()].items():
            yield cell_fault(table, row, key, f'"{name}" stands twice')
    for end in ("from_node_id", "to_node_id"):
        for row, name in links[end][~links[end].isin(nodes["node_id"])].items():
            yield cell_fault(links, row, end, f'no node "{name}" in {nodes.attrs["file"]}')


def polylines(
    links: pd.DataFrame, shapes: pd.DataFrame | None, nodes: pd.DataFrame, crs: str | None, reader: TableReader
) -> dict[int, np.ndarray]:
    """Return by row the link's polyline, from its first node to its last.

    `nodes` and the polylines are in degrees if there is a `crs`.
    """
    texts = links["geometry"]
    if shapes is not None:
        texts = texts.where(texts.notna(), links["geometry_id"].map(dict(shapes.to_numpy().tolist())))
    lines = {}
    for row, text in texts.dropna().items():
        with suppress(ValueError):
            lines[row] = parse_line(text)
    try:
        lines = lines_in_degrees(lines, crs) if crs else lines
    except InputError:  # the shapes are in another system than the nodes
        lines = {}
    place = dict(zip(nodes["node_id"], nodes[["x", "y"]].to_numpy(), strict=True))
    found = {}
    for row, tail, head in links.loc[list(lines), ["from_node_id", "to_node_id"]].itertuples():
        line = lines[row]
        ends = np.array([place[tail], place[head]])
        # The ends decide which way the shape runs, since tools disagree on dir_flag.
        along = np.abs(line[[0, -1]] - ends).sum()
        against = np.abs(line[[-1, 0]] - ends).sum()
        if min(along, against) <= np.abs(np.diff(line, axis=0)).sum():
            found[row] = line if along <= against else line[::-1]
    why = "not a LINESTRING between the link's nodes, so the link is drawn straight"
    reader.ledger.ignore(f"{links.attrs['file']}, shapes", why, texts.count() - len(found))
    return found


def polyline_km(lines: dict[int, np.ndarray], crs: str | None, nodes: pd.DataFrame) -> pd.Series:
    """Return by row the length of its polyline."""
    flatten = flattening(crs, nodes[["x", "y"]].to_numpy())
    metres = {row: np.hypot(*np.diff(flatten(line), axis=0).T).sum() for row, line in lines.items()}
    return pd.Series(metres, dtype=float) / 1000


def both_ways(table: pd.DataFrame, two_way: pd.Series, lines: dict[int, np.ndarray]) -> pd.DataFrame:
    """Return the links with their geometry, and after them the reverse of each that is `two_way`."""
    bent = {row: line for row, line in lines.items() if len(line) > 2}
    back = table[two_way].rename(columns={"from_node": "to_node", "to_node": "from_node"})
    back = back.assign(link_id=back["link_id"] + " back")
    parts = [
        part.assign(geometry=[line_text(bent[row][::step]) if row in bent else None for row in part.index])
        for part, step in ((table, 1), (back, -1))
        if len(part)
    ]
    return pd.concat(parts, ignore_index=True)
