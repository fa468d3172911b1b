"""An imported network's curb lots and car parks, and the record of where their figures come from."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from parkopt.cases.lines import parse_line
from parkopt.cases.settings import Source
from parkopt.importers.ledger import Ledger
from parkopt.importers.lot_names import told_apart
from parkopt.importers.places import Places

CURB_FEE = 2.0  # per hour, where none is given
GARAGE_FEE = 4.0  # likewise
METRES_A_SPACE = {"parallel": 5.75, "diagonal": 3.1, "perpendicular": 2.5}
FURTHEST_ENTRANCE_M = 500.0
LOT_COLUMNS = [
    *("lot_id", "name", "kind", "link_id", "node_id", "spaces", "fee_per_h", "source"),
    *("max_stay_h", "x", "y", "geometry"),
]


class Curb(NamedTuple):
    """Those spaces of a link that share a fee and a time limit."""

    spaces: float
    source: str
    street: str | None = None
    side: str | None = None  # "left", "right" or "both", looking along the link
    geometry: str | None = None  # if it covers only part of the link
    fee_per_h: float | None = None
    max_stay_h: float | None = None


@dataclass
class Lot:
    """An imported lot: a row of parking.csv, with the source of its fee."""

    name: str | None
    kind: str
    spaces: float
    source: str
    link_id: str | None = None
    node_id: str | None = None
    x: float | None = None
    y: float | None = None
    geometry: str | None = None
    fee_per_h: float | None = None
    fee_source: str = "tagged"  # or "user"
    max_stay_h: float | None = None


def curb_lots(links: pd.DataFrame, places: Places, ledger: Ledger) -> dict[str, Lot]:
    """Return by id the links' curb lots, from the column `curbs`, or else from `curb_spaces` and `curb_source`."""
    lots = {}
    if not {"curbs", "curb_spaces"} & set(links):
        return {}
    for link in links.itertuples():
        curbs = link.curbs if "curbs" in links else [Curb(link.curb_spaces, link.curb_source)]
        ledger.ignore("Stretches of curb", "too short for a car", sum(0 < c.spaces < 0.5 for c in curbs), minor=True)
        for number, curb in enumerate((curb for curb in curbs if curb.spaces >= 0.5), start=1):
            line = None if curb.geometry is None else places.flatten(parse_line(curb.geometry))
            part = f" part {number}" if number > 1 else ""
            lots[f"curb{link.link_id}{part}"] = Lot(
                places.names.of_curb(link.link_id, curb.side, curb.street, line),
                "curb",
                round(curb.spaces + 1e-9),
                curb.source,
                link_id=link.link_id,
                geometry=curb.geometry,
                fee_per_h=curb.fee_per_h,
                max_stay_h=curb.max_stay_h,
            )
    return lots


def car_park_lots(parks: pd.DataFrame, places: Places, ledger: Ledger) -> dict[str, Lot]:
    """Return by id the car parks that lie near the connected streets, each at its nearest node or link."""
    entrances = places.nearest(places.nodes, parks, FURTHEST_ENTRANCE_M)
    sides = places.nearest(places.links, parks, FURTHEST_ENTRANCE_M)
    lots = {
        park.lot_id: _car_park(park, link, node, places)
        for park, node, link in zip(parks.itertuples(), entrances, sides, strict=True)
        if node is not None and link is not None
    }
    ledger.ignore(
        "Car parks", f"more than {FURTHEST_ENTRANCE_M:.0f} m from the connected streets", len(parks) - len(lots)
    )
    return lots


def _car_park(park: Any, link: str, node: str, places: Places) -> Lot:
    point = np.array([park.x, park.y])
    name = park.name if pd.notna(park.name) else places.names.of_place(places.flatten(point), on_street=park.on_street)
    lot = Lot(name, "curb" if park.on_street else "garage", park.spaces, park.source)
    lot.x, lot.y = point.round(7)
    lot.fee_per_h = getattr(park, "fee_per_h", None)
    lot.max_stay_h = getattr(park, "max_stay_h", None)
    if park.on_street:
        lot.link_id = link
        lot.geometry = getattr(park, "geometry", None)
    else:
        lot.node_id = node
    return lot


def lots_table(lots: dict[str, Lot], notes: list[str]) -> pd.DataFrame:
    """Return the lots as parking.csv, with `fee_source`. Lots without a fee get the usual one."""
    rows = [{"lot_id": lot_id, **vars(lot)} for lot_id, lot in lots.items()]
    table = pd.DataFrame(rows, columns=[*LOT_COLUMNS, "fee_source"]).astype({"fee_per_h": float, "max_stay_h": float})
    unknown = table["fee_per_h"].isna()
    if unknown.any():
        notes.append(
            f"Assumed fees of {CURB_FEE:g} per hour on the curb and {GARAGE_FEE:g} in car parks, "
            f"at the {unknown.sum():,} of {len(table):,} lots whose fee is not given"
        )
    return table.assign(
        name=told_apart(table["name"]),
        fee_per_h=np.where(unknown, np.where(table["kind"] == "curb", CURB_FEE, GARAGE_FEE), table["fee_per_h"]),
        fee_source=table["fee_source"].mask(unknown, "assumed"),
    )


def lot_sources(lots: pd.DataFrame, users_file: str) -> Iterator[Source]:
    """Yield the sources of the lots' spaces, fees and time limits, for case.toml."""
    Origins = dict[str, tuple[str, Literal["measured", "assumed"], str]]
    of_spaces: Origins = {
        "user": ("Listed spaces", "measured", f"as given in {users_file}"),
        "tagged": ("Tagged spaces", "measured", "whose number the map gives"),
        "estimated": ("Estimated spaces", "assumed", "from the length of the curb, or a car park's area or kind"),
        "assumed": ("Assumed spaces", "assumed", "as half of each minor street's curb, since none has parking tags"),
    }
    for origin, (what, basis, how) in of_spaces.items():
        spaces = lots["spaces"][lots["source"] == origin]
        if len(spaces):
            detail = f"{spaces.sum():,.0f} spaces in {len(spaces):,} of {len(lots):,} lots, {how}"
            yield Source(what=what, basis=basis, detail=detail)
    free = ((lots["fee_source"] == "tagged") & (lots["fee_per_h"] == 0)).sum()
    of_fees: Origins = {
        "user": ("Listed fees", "measured", f", as given in {users_file}"),
        "tagged": ("Tagged fees", "measured", f", as the map gives them; {free:,} are free"),
        "assumed": ("Fees", "assumed", f": {CURB_FEE:g} per hour on the curb, and {GARAGE_FEE:g} in car parks"),
    }
    for origin, (what, basis, how) in of_fees.items():
        if count := (lots["fee_source"] == origin).sum():
            yield Source(what=what, basis=basis, detail=f"At {count:,} of {len(lots):,} lots{how}")
    if limited := lots["max_stay_h"].count():
        detail = f"At {limited:,} of {len(lots):,} lots; the others are taken to have none"
        yield Source(what="Time limits", basis="measured", detail=detail)
