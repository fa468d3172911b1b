"""A curb survey: counts of vehicles by block face, hour and use."""

import math
from pathlib import Path

import numpy as np
import pandas as pd

from parkopt.calibration.city.lots import read_lots
from parkopt.cases.lines import line_text
from parkopt.cases.schema import Column, Table, cell_fault
from parkopt.cases.settings import Source
from parkopt.cases.tables import read_checked
from parkopt.errors import InputError
from parkopt.importers.curb.demand import USUAL_STAYS
from parkopt.importers.ledger import Ledger, write_import
from parkopt.importers.sources import recorded
from parkopt.support.dynamics.clock import clock_time
from parkopt.tables.members import File
from parkopt.tables.stamps import split_stamps
from parkopt.tables.stated import stating
from parkopt.tables.times import UnclearDates, join_stamps

_HEADINGS = {
    "parking": ("parked", "paid"),
    "loading": ("load", "delivery", "deliveries", "freight"),
    "pick_up": ("pick-up", "pickup", "passenger", "ride_hailing"),
    "illegal": ("double_parked", "illegally"),
}
_SURVEY = Table(
    "survey",
    "",
    (
        Column("time", "text", "", aliases=("datetime", "timestamp")),
        Column("lot_id", "id", "", aliases=("face_id", "block_id", "id")),
        *(Column(name, "number", "", required=False, aliases=others) for name, others in _HEADINGS.items()),
    ),
)
_LABELS = {"fixed": "Today", "static": "One plan all day", "dynamic": "A plan by time of day"}
_EPOCHS = 3


def import_curb_survey(
    path: File,
    lots: File,
    out: File,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    streets: File | None = None,
) -> list[str]:
    """Write a case of the curb plan to the new folder `out`, and return notes on what was assumed.

    `path` has `time`, `lot_id`, and the vehicles counted under `parking`, `loading`, `pick_up` and `illegal`.
    `lots` lists the faces, as for `calibrate`. `streets` is an OpenStreetMap extract, for their names and the map.
    """
    path = Path(path)
    notes = list[str]()
    ledger = Ledger()
    with stating(encoding, decimal):
        counts = read_checked(path, _SURVEY, notes)
        inventory = read_lots(Path(lots), notes)
    counts = _usable(counts, inventory.parking, ledger, path.name)
    faces = inventory.parking[inventory.parking["lot_id"].isin(counts["lot_id"])].set_index("lot_id")
    ledger.ignore("faces", "the survey has no count of them", len(inventory.parking) - len(faces))
    if counts["illegal"].sum():
        notes.append(f"The {counts['illegal'].sum():,.0f} vehicles that stood illegally were taken to want to load")
    wanted = pd.DataFrame(
        {"parking": counts["parking"], "pick-up": counts["pick_up"], "loading": counts["loading"] + counts["illegal"]}
    )
    first = int(counts["hour"].min())
    last = int(counts["hour"].max()) + 1
    by_hour = wanted.groupby([counts["lot_id"].rename("face_id"), counts["hour"]]).mean()
    by_hour = _with_every_hour(by_hour, range(first, last), notes)
    demand = by_hour.rename_axis(columns="use").stack().rename("demand").round(4).reset_index().query("demand > 0")
    demand = demand.assign(start=(60 * demand["hour"]).map(clock_time))
    demand["end"] = [clock_time(60 * hour + 60, is_end=True) for hour in demand.pop("hour")]

    # A list of lots has the paid spaces. A load zone was at least as large as the most vehicles seen in it.
    today = pd.DataFrame(
        {"parking": faces["spaces"].round(), "loading": np.ceil(counts.groupby("lot_id")["loading"].max())}
    )
    today = today.astype(int).rename_axis("face_id")
    notes.append("Took the most vehicles seen loading on a face for the size of its load zone; see face_today.csv")
    uses = pd.DataFrame(USUAL_STAYS, ["mean_stay_min", "stay_shape"]).T.rename_axis("use")
    stops = by_hour.sum() * 60 / uses["mean_stay_min"]
    uses = uses.assign(share=stops / stops.sum(), spaces=today.sum(), fee_per_min=0.0).fillna({"spaces": 0})
    places = faces[["x", "y"]].to_numpy(dtype=float)
    tables = {
        "uses": uses.reset_index(),
        "faces": pd.DataFrame(
            {
                "face_id": faces.index,
                "street": faces["name"].to_numpy(),
                "spaces": today.sum(axis=1)[faces.index].to_numpy(),
                "geometry": [line_text([place, place]) for place in places],
            }
        ),
        "face_today": today.rename_axis(columns="use").stack().rename("spaces").reset_index().query("spaces > 0"),
        "face_demand": demand,
    }
    means = ", ".join(f"{use} {minutes:g} min" for use, minutes in uses["mean_stay_min"].items())
    sources = [
        Source(what="Demand", basis="measured", detail=f"{path.name}; drivers who found no space are not in it"),
        Source(what="Today's load zones", basis="assumed", detail="As large as the most vehicles seen in them"),
        Source(what="Stays", basis="assumed", detail=f"On average: {means}", credit="After Yu (2019)"),
        Source(what="Fees", basis="assumed", detail="None; see fee_per_min in uses.csv"),
    ]
    if streets is not None:
        from parkopt.importers.curb.street_names import surroundings

        around = surroundings(Path(streets), tables["faces"], inventory.crs, notes)
        tables |= around.tables
        sources.append(around.source)
    horizon_min = 60 * (last - first)
    settings = {
        "name": path.stem,
        "model": "curb_plan",
        "baseline": "fixed",
        **({"crs": inventory.crs} if inventory.crs else {}),
        "parameters": {
            "start_time": clock_time(60 * first),
            "horizon_min": horizon_min,
            "epoch_min": 60 * math.ceil((last - first) / _EPOCHS),
        },
        "scenarios": {name: {"label": label, "policy": name} for name, label in _LABELS.items()},
    }
    period = f"the surveyed day, {clock_time(60 * first)} to {clock_time(60 * last, is_end=True)}"
    notes.insert(0, f"{len(faces):,} block faces with {today.to_numpy().sum():,} spaces")
    return write_import(Path(out), settings | recorded(period, sources), tables, notes, ledger)


def _usable(counts: pd.DataFrame, lots: pd.DataFrame, ledger: Ledger, file_name: str) -> pd.DataFrame:
    """Return the rows of known faces, with their `hour` and with 0 for blank counts."""
    times = _local_times(counts)
    is_known = counts["lot_id"].isin(lots["lot_id"])
    is_blank = counts[list(_HEADINGS)].isna().all(axis=1)
    ledger.ignore("counts", "their face is not in the list of lots", int((~is_known).sum()))
    ledger.ignore("counts", "blank", int((is_known & is_blank).sum()))
    is_negative = (counts[list(_HEADINGS)] < 0).any(axis=1)
    ledger.ignore("counts", "negative", int((is_known & is_negative).sum()))
    usable = counts.assign(hour=times.dt.hour)[is_known & ~is_blank & ~is_negative]
    usable = usable.fillna(dict.fromkeys(_HEADINGS, 0.0))
    if not usable[list(_HEADINGS)].to_numpy().any():
        raise InputError(
            f"{file_name}: no vehicle was counted on a listed face; it needs any of {', '.join(_HEADINGS)}"
        )
    return usable


def _local_times(counts: pd.DataFrame) -> pd.Series:
    """Return the times of the counts. Only the hour is used, so the order of day and month does not matter."""
    stamps = [split_stamps(counts["time"].to_numpy(dtype=object))]
    try:
        [times] = join_stamps(stamps, None, [])
    except UnclearDates:
        [times] = join_stamps(stamps, True, [])
    found = pd.Series(times.clock, counts.index)
    if found.isna().any():
        raise InputError(*(cell_fault(counts, row, "time", "not a date and time") for row in found.index[found.isna()]))
    return found


def _with_every_hour(by_hour: pd.DataFrame, hours: range, notes: list[str]) -> pd.DataFrame:
    """Return the counts with each face's mean in the hours in which it was not counted."""
    whole = by_hour.reindex(pd.MultiIndex.from_product([by_hour.index.levels[0], hours], names=by_hour.index.names))
    if missing := len(whole) - len(by_hour):
        notes.append(f"{missing:,} of the {len(whole):,} face-hours were not counted, and take their face's mean")
    return whole.fillna(whole.groupby("face_id").transform("mean"))
