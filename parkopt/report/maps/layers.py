"""What a map can show, with its values by scenario, time and item."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from parkopt.report.lots import lot_figures
from parkopt.report.maps import scales
from parkopt.report.study import Study

Layer = dict[str, Any]
_WRITTEN = {"share": lambda size: f"{100 * size:g} points"}


def _layer(
    label: str, on: str, values: np.ndarray, form: str, unit: str = "", scale: scales.Scale | None = None
) -> Layer:
    """Return a layer's data. Without a `scale`, the values get a rising one."""
    least = {"share": 0.02, "money": 0.005, "minutes": 0.05, "count": 0.5}[form]

    def top(numbers: np.ndarray) -> float:
        sizes = np.abs(numbers[np.abs(numbers) >= least])
        return float(np.quantile(sizes, 0.98 if form == "share" else 1.0)) if sizes.size else 0.0

    return {
        "label": label,
        "on": on,
        "form": form,
        "unit": unit,
        "values": _as_shown(values, form),
        "scale": scale or scales.rising_scale(top(values), "Free" if form == "money" else "None", least),
        "change": scales.diverging_scale(top(values - values[0]), least, _WRITTEN.get(form, "{:g}".format)),
    }


def _as_shown(values: np.ndarray, form: str) -> np.ndarray:
    """Round once, and as the tables do, so that the page has only to write each figure out."""
    if form == "share":
        return np.rint(100 * values) / 100
    digits = {"money": 2, "minutes": 1, "count": 0}[form]
    return np.array([round(value, digits) for value in values.ravel().tolist()]).reshape(values.shape)


def _cube(
    tables: Sequence[pd.DataFrame], key: str, names: Sequence[str], times: Sequence[str], column: str
) -> np.ndarray:
    """Return a column's values by scenario, time and item, with NaN where a scenario lacks one."""
    values = np.full((len(tables), len(times), len(names)), np.nan)
    for plane, table in zip(values, tables, strict=True):
        if column in table:
            rows = pd.Index(times).get_indexer(table.get("start", [""] * len(table)))
            columns = pd.Index(names).get_indexer(table[key])
            plane[rows[columns >= 0], columns[columns >= 0]] = table[column].to_numpy(dtype=float)[columns >= 0]
    return values


def lot_layers(study: Study, names: list[str]) -> tuple[list[str], list[Layer]]:
    """Return the times, and the layers of the lots. The first, their spaces, is only told and not drawn."""
    tables = [
        pd.DataFrame({"lot_id": [], "start": []}) if (each := lot_figures(result)) is None else each
        for result in study.results
    ]
    times = sorted({start for table in tables for start in table["start"]})

    def of(column: str) -> np.ndarray:
        return _cube(tables, "lot_id", names, times, column)

    spaces = of("spaces")
    occupancy = of("occupancy")
    observed = of("observed")
    is_open = np.where(spaces > 0, 1.0, np.nan)
    fees = is_open * of("fee_per_h")
    posted = np.unique(fees[np.isfinite(fees)].round(2)).tolist()
    layers = [
        _layer("Spaces", "lots", spaces, "count") | {"told_only": True},
        _layer("Fee", "lots", fees, "money", f"{study.case.currency} per hour".strip(), scales.fee_scale(posted)),
        _layer("Occupancy", "lots", occupancy, "share", scale=scales.occupancy_scale()),
        _layer("Chance that it is full", "lots", of("full_chance"), "share"),
        _layer("Search time", "lots", of("search_min"), "minutes", "min"),
        _layer("Chance of a space", "lots", of("success_probability"), "share", scale=scales.chance_scale()),
    ]
    of_counts = {"change": None, "missing": "No counts, or closed"}
    layers.append(
        _layer("Counted occupancy", "lots", is_open * observed, "share", scale=scales.occupancy_scale()) | of_counts
    )
    miss = scales.diverging_scale(0.15, 0.02, _WRITTEN["share"])
    layers.append(
        _layer("Modelled less counted", "lots", occupancy - observed, "share", scale=miss)
        | of_counts
        | {"untold": True}
    )
    return times, [layer for layer in layers if np.isfinite(layer["values"]).any()]


def link_layers(study: Study, names: list[str]) -> list[Layer]:
    """Return the layers of traffic on the streets."""
    tables = [result.tables.get("links", pd.DataFrame({"link_id": []})) for result in study.results]
    layers = [
        _layer(label, "links", _cube(tables, "link_id", names, [""], column), form, unit)
        for label, column, form, unit in (
            ("Search traffic", "search_flow", "count", "cars"),
            ("All traffic", "flow", "count", "cars"),
            ("Travel time", "time_min", "minutes", "min"),
        )
    ]
    layers[-1]["told_only"] = True
    return [layer for layer in layers if (layer["values"] > 1e-6).any()]


def diversion_layers(study: Study, lots: list[str]) -> tuple[list[tuple[int, int]], list[Layer]]:
    """Return the pairs of lots between which drivers divert, by their places; and a layer if there are any."""
    place = {lot: number for number, lot in enumerate(lots)}
    flows = [
        {
            (place[one], place[other]): cars
            for (one, other), cars in table.groupby(["from_lot", "to_lot"])["flow"].sum().items()
            if one != other and {one, other} <= place.keys()
        }
        if "from_lot" in (table := result.tables.get("diversions", ()))
        else {}
        for result in study.results
    ]
    pairs = sorted({pair for each in flows for pair, cars in each.items() if cars >= 0.5})
    values = np.array([[[each.get(pair, 0.0) for pair in pairs]] for each in flows])
    return pairs, [_layer("Diversions from full lots", "diversions", values, "count", "cars")] if pairs else []


def face_layers(study: Study, names: list[str]) -> tuple[list[str], list[Layer]]:
    """Return the times, and the layers of the block faces' uses."""
    tables = [
        result.tables.get("faces", pd.DataFrame(columns=["face_id", "use", "spaces", "epoch"]))
        for result in study.results
    ]
    tables = [
        table if "start" in table else table.assign(start=table["epoch"].map("Epoch {}".format)) for table in tables
    ]
    times = list(dict.fromkeys(max(tables, key=lambda table: table["start"].nunique()).sort_values("epoch")["start"]))
    times += sorted({start for table in tables for start in table["start"]} - set(times))
    charted = [result.tables["series"] for result in study.results if "series" in result.tables]
    on_faces = {use for table in tables for use in table["use"]}
    # In the charts' order, so that a use has one colour throughout.
    uses = list(dict.fromkeys(use for table in (*charted, *tables) for use in table.get("use", ())))
    if not on_faces:
        return [], []
    spaces = np.nan_to_num(
        [_cube([table[table["use"] == use] for table in tables], "face_id", names, times, "spaces") for use in uses]
    )
    for scenario, table in enumerate(tables):  # an allocation holds until its next epoch
        for time in range(1, len(times)):
            if times[time] not in set(table["start"]):
                spaces[:, scenario, time] = spaces[:, scenario, time - 1]
    words = [use.replace("_", " ") for use in uses]
    gains = spaces - spaces[:, :1]
    drawn_only = {"change": None, "untold": True}
    main = np.where(spaces.sum(axis=0) > 0, spaces.argmax(axis=0), np.nan)
    layers = [
        _layer("Main use", "lots", main, "count", scale=scales.named_scale([word.capitalize() for word in words]))
        | drawn_only
    ]
    if gains.any():
        scale = scales.named_scale(["No change", *(f"More {word}" for word in words)], first_is_nothing=True)
        changed = np.where(gains.any(axis=0), gains.argmax(axis=0) + 1.0, 0.0)
        layers.insert(
            0, _layer("Faces that change", "lots", changed, "count", scale=scale) | drawn_only | {"emphasis": True}
        )
    return times, layers + [
        _layer(f"Spaces for {word}", "lots", each, "count") for word, each in zip(words, spaces, strict=True)
    ]
