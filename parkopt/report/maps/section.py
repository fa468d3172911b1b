"""The map's data: shapes in metres, and the layers that colour them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from parkopt.cases.lines import parse_shape
from parkopt.report.basis import credits_of
from parkopt.report.lots import described_faces, described_lots, face_lines, lot_shapes, street_in, street_lines
from parkopt.report.maps import layers
from parkopt.report.maps.areas import zone_areas
from parkopt.report.maps.labels import street_labels
from parkopt.report.parts import Section, name_of
from parkopt.report.study import Study
from parkopt.support.network.geometry import flattening, halfway

_LABELLED_PLACES = 12
Flatten = Callable[[np.ndarray], np.ndarray]


def map_of(study: Study, *, shows_spaces: bool = False) -> Section | None:
    """Return the map, or None if the model has nothing with a place. `shows_spaces` offers those as a layer."""
    cases = list({id(case): case for case in map(study.case_of, study.results[::-1])}.values())
    streets, lots, faces = (
        {name: shape for case in cases for name, shape in read(case).items()}
        for read in (street_lines, lot_shapes, face_lines)
    )
    if not (shapes := [*streets.values(), *lots.values(), *faces.values()]):
        return (
            Section("map", "Map", "There is no map, since nodes.csv gives no coordinates.")
            if "nodes" in study.case.tables
            else None
        )
    # About the case's own shapes, so that the map stays put when a scenario adds a lot.
    own = [shape for read in (street_lines, lot_shapes, face_lines) for shape in read(study.case).values()]
    flatten = flattening(study.case.crs, np.vstack(own or shapes))
    streets, items = ({name: flatten(shape) for name, shape in each.items()} for each in (streets, faces or lots))
    times, on_items = layers.face_layers(study, list(items)) if faces else layers.lot_layers(study, list(items))
    if shows_spaces:
        on_items = [layer | {"told_only": False} for layer in on_items]
    pairs, on_pairs = layers.diversion_layers(study, list(items))
    if not (shown := [*on_items, *on_pairs, *layers.link_layers(study, list(streets))]):
        return None
    described = described_faces(study.case) if faces else _described_lots(study)
    described = described.reindex(list(items)).reindex(columns=["name", "kind", "street", "side"])
    street_names = _street_names(study, list(streets))
    named = [(name, line) for name, line in zip(street_names, streets.values(), strict=True) if name]
    named = named or _named_in_backdrop(study, flatten)
    named = named or [(name, items[item]) for item, name in described["street"].map(street_in).dropna().items()]
    data = {
        "scenarios": [name_of(result) for result in study.results],
        "times": times,
        "layers": shown,
        "first": _first_view(study, shown),
        "links": {"ids": list(streets), "names": street_names, "shapes": _rounded(streets)},
        "lots": {
            "ids": list(items),
            "names": described["name"].tolist(),
            "kinds": described["kind"].tolist(),
            "borrowed": np.flatnonzero(described.index.isin(_borrowed(study))),
            "shapes": _rounded(items),
            "sides": [_side(shape, side) for shape, side in zip(items.values(), described["side"], strict=True)],
            "numbers": [
                (place, study.face_numbers[item]) for place, item in enumerate(items) if item in study.face_numbers
            ],
            "labelled": _suit_as_labels(described["name"].tolist()),
        },
        "diversions": pairs,
        "zones": [] if faces else _zones(study, items),
        "labels": street_labels(named),
        "backdrop": _backdrop(study, flatten),
        "places": _places(study, flatten),
        "projection": flatten(np.array([[0.0, 0.0], [1.0, 1.0]])).tolist(),  # where these two points fall
        "credit": credits_of(study.case.sources),
    }
    intro = "Point at a place for its figures, or choose it to keep them in view."
    listed = sum(len(study.case.tables.get(name, ())) for name in ("links", "faces" if faces else "parking"))
    if (hidden := listed - len(streets) - len(items)) > 0:
        intro += f" {hidden} streets or lots lack coordinates and are not drawn."
    return Section("map", "Map", intro, map=data)


def _side(shape: np.ndarray, side: object) -> int:
    """Return 1 to draw a face to the right of its line, or -1 for the left. Both sides may have the same line."""
    east, north = shape[-1] - shape[0]
    to_the_right = {"e": north, "w": -north, "n": -east, "s": east, "l": -1, "r": 1}
    return -1 if isinstance(side, str) and to_the_right.get(side[:1].casefold(), 1) < 0 else 1


def _rounded(shapes: dict[str, np.ndarray]) -> list[Any]:
    """Return the shapes to 10 cm, unless the coordinates are only schematic."""
    digits = 1 if shapes and np.ptp(np.vstack(list(shapes.values())), axis=0).max() > 100 else 6
    return [shape.round(digits).tolist() for shape in shapes.values()]


def _described_lots(study: Study) -> pd.DataFrame:
    lots = pd.concat([described_lots(study.case_of(result), result) for result in study.results])
    lots = lots[~lots.index.duplicated()]
    has_street = (lots["kind"] == "curb") & (lots["name"] != lots.index)
    return lots.assign(
        street=[name.split(",")[0] if named else None for name, named in zip(lots["name"], has_street, strict=True)]
    )


def _street_names(study: Study, links: list[str]) -> list[str]:
    table = study.case.tables.get("links", pd.DataFrame()).reindex(columns=["link_id", "name"])
    return table.set_index("link_id")["name"].astype(object).reindex(links).fillna("").tolist()


def _borrowed(study: Study) -> list[str]:
    tables = (result.tables.get("parking", pd.DataFrame()) for result in study.results)
    return [lot for table in tables if "borrowed" in table for lot in table["lot_id"][table["borrowed"].astype(bool)]]


def _suit_as_labels(names: list[str]) -> bool:
    """Return whether the names are few, and are not the long numbers of an import."""
    return len(names) <= _LABELLED_PLACES and not any(name.isdigit() and len(name) > 4 for name in names)


def _zones(study: Study, shapes: dict[str, np.ndarray]) -> list[dict[str, Any]]:
    """Return by scenario each lot's zone, and the zones' areas."""
    found = []
    known = dict[tuple[str, ...], list]()
    middles = np.array([halfway(shape) for shape in shapes.values()]).reshape(-1, 2)
    for result in study.results:
        zones = described_lots(study.case_of(result), result)["zone"].reindex(list(shapes)).fillna("")
        if (key := tuple(zones)) not in known:
            is_zoned = (zones != "").to_numpy()
            known[key] = (
                zone_areas(middles[is_zoned], zones[is_zoned].tolist())
                if zones.nunique() > 1 and is_zoned.any()
                else []
            )
        found.append({"of_lot": list(key), "areas": known[key]})
    return found


def _first_view(study: Study, shown: list[layers.Layer]) -> dict[str, int]:
    """Return what the map opens with: the first proposal at the busiest time, and its fees if they change."""
    labels = [layer["label"] for layer in shown]
    scenario = [each.scenario for each in study.results].index(study.proposals[0].scenario)
    layer = next(place for place, each in enumerate(shown) if not each.get("told_only"))
    if "Occupancy" not in labels:
        return {"scenario": scenario, "layer": layer, "time": 0}
    fees, occupancy = (shown[labels.index(label)]["values"] for label in ("Fee", "Occupancy"))
    layer = labels.index("Fee" if (np.abs(fees[scenario] - fees[0]) > 0.005).any() else "Occupancy")
    return {"scenario": scenario, "layer": layer, "time": int(np.nansum(occupancy[0], axis=1).argmax())}


def _backdrop(study: Study, flatten: Flatten) -> list[dict[str, Any]]:
    table = study.case.tables.get("backdrop", pd.DataFrame(columns=["kind", "geometry"]))
    shapes: dict[tuple[str, bool], list] = {}
    for kind, text in table[["kind", "geometry"]].to_numpy():
        is_area, rings = parse_shape(text)
        shapes.setdefault((kind, is_area), []).append([flatten(ring).round(1).tolist() for ring in rings])
    return [{"kind": kind, "is_area": is_area, "shapes": each} for (kind, is_area), each in shapes.items()]


def _named_in_backdrop(study: Study, flatten: Flatten) -> list[tuple[str, np.ndarray]]:
    table = study.case.tables.get("backdrop", pd.DataFrame()).reindex(columns=["kind", "name", "geometry"])
    streets = table[table["kind"] == "street"].dropna()
    return [(street.name, flatten(parse_shape(street.geometry)[1][0])) for street in streets.itertuples()]


def _places(study: Study, flatten: Flatten) -> list[dict[str, Any]]:
    """Return the places at which the trips of a network model start and end."""
    demand = study.case.tables.get("demand", pd.DataFrame())
    found = []
    if not {"origin", "destination", "trips"} <= set(demand):
        return []
    nodes = study.case.tables["nodes"].set_index("node_id")[["x", "y"]].dropna()
    for column, verb in (("origin", "start"), ("destination", "end")):
        placed = nodes.join(demand.groupby(column)["trips"].sum().loc[lambda trips: trips > 0], how="inner")
        labelled = _suit_as_labels(list(placed.index))
        found += [
            {"name": name, "kind": column, "at": at, "text": f"{trips:,.0f} trips {verb} here", "labelled": labelled}
            for name, at, trips in zip(
                placed.index, flatten(placed[["x", "y"]].to_numpy()).tolist(), placed["trips"], strict=True
            )
        ]
    return found
