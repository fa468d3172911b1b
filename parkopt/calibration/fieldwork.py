"""Stays and counts from what is seen of single cars: sessions, bay sensors' states, and licence-plate rounds."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from parkopt.calibration import headings
from parkopt.calibration.changes import held_until_next
from parkopt.calibration.layout import Layout
from parkopt.calibration.observations import drop_bad_rows
from parkopt.calibration.sessions import bad_sessions
from parkopt.calibration.sites import take_listed_sites
from parkopt.calibration.time_columns import read_times, take_time
from parkopt.calibration.wide_tables import stack_hours

_TAKEN = ("occupied", "present", "taken", "busy", "belegt", "besetzt", "occupé", "occupe", "bezet", "ocupado")
_EMPTY = ("vacant", "unoccupied", "free", "empty", "available", "frei", "libre", "vrij")
_FLAGS = {"1": True, "true": True, "0": False, "false": False}
_FLAG_NAMES = ("status", "occupied", "present")  # the columns in which a flag may be a bay's state
_STATES = dict.fromkeys(_TAKEN, True) | dict.fromkeys(_EMPTY, False) | _FLAGS
_SAME_ROUND = np.timedelta64(4, "m")  # a surveyor notes the cars of one lot within minutes of each other
_MINUTE = np.timedelta64(1, "m")
ONE_SITE = "site"


@dataclass
class Visits:
    """What was seen of single cars.

    Attributes:
        stays: A row for each stay: `site`, `start`, `minutes`, `use`, and `least_min`, which it lasted at least.
        dropped: The number of rows dropped for each cause.
        counts: The cars by `site` and `time`, where they were counted and need not be worked out from the stays.
        bays: By site, the number of bays that were watched, if known.
    """

    stays: pd.DataFrame
    dropped: dict[str, int]
    counts: pd.DataFrame | None = None
    bays: pd.Series | None = None

    def readings(self, spaces: Mapping[str, float]) -> pd.DataFrame:
        """Return the counts of these lots, with `site`, `time`, `capacity` and `occupied`."""
        stays = self.stays[self.stays["site"].isin(list(spaces))]
        if self.counts is not None:
            counts = self.counts[self.counts["site"].isin(list(spaces))]
        else:
            ends = stays["start"] + pd.to_timedelta(stays["minutes"], unit="m")
            moves = pd.concat([stays.assign(time=stays["start"], cars=1.0), stays.assign(time=ends, cars=-1.0)])
            moves = moves.astype({"site": str}).groupby(["site", "time"])["cars"].sum()
            counts = moves.groupby("site").cumsum().rename("occupied").reset_index()
        sites = counts["site"].astype(str)
        counts = counts.assign(site=pd.Categorical(sites), capacity=sites.map(spaces).astype(float))
        counts = counts[["site", "time", "capacity", "occupied"]].reset_index(drop=True)
        return counts if self.counts is not None or counts.empty else held_until_next(counts)

    def turnover(self, spaces: pd.Series | None = None, limit_h: pd.Series | None = None) -> pd.DataFrame:
        """Return by lot its `cars`, `mean_stay_min`, `turnover` in cars a space and day, and `overstay_share`."""
        stays = self.stays.astype({"site": str})
        limit_min = np.nan if limit_h is None else 60 * stays["site"].map(limit_h)
        stays = stays.assign(day=stays["start"].dt.normalize(), limit_min=limit_min)
        stays["is_over"] = (stays["least_min"] > stays["limit_min"]).astype(float).where(stays["limit_min"].notna())
        by_lot = stays.groupby("site")
        table = pd.DataFrame({"cars": by_lot.size(), "mean_stay_min": by_lot["minutes"].mean()})
        spaces = self.bays if spaces is None else spaces
        table["turnover"] = np.nan if spaces is None else table["cars"] / by_lot["day"].nunique() / spaces
        table["overstay_share"] = by_lot["is_over"].mean()
        return table.round(3).rename_axis("lot_id").reset_index()


def holds_plates(layout: Layout) -> bool:
    """Return whether it is a licence-plate survey. If its rounds head columns, they are stacked."""
    if layout.has("plate"):
        return True
    if layout.offers("end", "minutes", "seconds", "hours", "duration"):
        return False
    layout.take("plate")
    return layout.has("plate") or stack_hours(layout, "plate")


def holds_bay_states(layout: Layout) -> bool:
    """Return whether it is a log of bays that become occupied and vacant, and if so take that column."""
    if layout.offers("capacity") or (layout.offers("start") and layout.offers("end")):
        return False
    for position in [layout.positions["status"]] if layout.has("status") else layout.spare():
        words = [text.casefold() for text in layout.sample(position)]
        heading = layout.table.headings[position]
        is_flag = set(words) <= set(_FLAGS)
        may_be_flag = layout.offers("bay") and any(headings.rank(heading, each) is not None for each in _FLAG_NAMES)
        states = {_STATES.get(word) for word in words if is_flag or word not in _FLAGS}
        if states >= {True, False} and len(words) <= 6 and (not is_flag or may_be_flag):
            if not is_flag and not layout.offers("bay") and _has_other_counts(layout, position):
                return False
            layout.positions["status"] = position
            return True
    return False


def _has_other_counts(layout: Layout, position: int) -> bool:
    return any(each != position for name in ("occupied", "free", "share") for each in layout.candidates(name))


def _sightings(
    layout: Layout, spaces: Mapping[str, float] | None, time_zone: str | None, day_first: bool | None
) -> pd.DataFrame:
    """Return the `site`, `bay` and `time` of each row."""
    is_apart = take_time(layout, time_zone)
    if spaces is not None:
        take_listed_sites(layout, spaces)
    layout.take("bay", "site")
    if not layout.has("bay", "site", "plate"):
        raise layout.refusal("bay", "bay", "A log of states needs the bay")
    layout.read(clocks=["time"] if is_apart else [])
    time, _ = read_times(layout, is_apart, time_zone, day_first)
    only = next(iter(spaces)) if spaces is not None and len(spaces) == 1 else ONE_SITE
    site = layout.labels("site") if layout.has("site") else pd.Categorical([only] * len(time))
    bay = layout.labels("bay").codes if layout.has("bay") else 0
    return pd.DataFrame({"site": site, "bay": bay, "time": time})


def bay_visits(
    layout: Layout, spaces: Mapping[str, float] | None, time_zone: str | None, day_first: bool | None
) -> Visits:
    """Return the stays in a log of bay states, by pairing each change to occupied with the next change to vacant."""
    log = _sightings(layout, spaces, time_zone, day_first)
    states = layout.labels("status")
    is_taken = np.array([_STATES.get(word.casefold(), np.nan) for word in states.categories], float)
    log["is_taken"] = is_taken[states.codes]
    log, dropped = drop_bad_rows(log, {"time not understood": log["time"].isna()})
    log = log.sort_values(["site", "bay", "time"], kind="stable")
    log = log[log["is_taken"] != log.groupby(["site", "bay"], observed=True)["is_taken"].shift()]
    following = log.groupby(["site", "bay"], observed=True)[["time", "is_taken"]].shift(-1)
    minutes = ((following["time"] - log["time"]) / _MINUTE).where(following["is_taken"] == 0)
    stays = log.assign(start=log["time"], minutes=minutes, least_min=minutes, use="all")[log["is_taken"] == 1]
    stays, unpaired = drop_bad_rows(stays, bad_sessions(stays["minutes"]))
    layout.report(len(stays), dropped | unpaired)
    bays = log.astype({"site": str}).groupby("site")["bay"].nunique()
    return Visits(stays, dropped | unpaired, bays=bays)


def plate_visits(
    layout: Layout, spaces: Mapping[str, float] | None, time_zone: str | None, day_first: bool | None
) -> Visits:
    """Return the stays and counts of a licence-plate survey.

    A plate that is seen in n rounds of its lot running has stayed n times the time between rounds.
    """
    layout.table.secret.add(layout.positions["plate"])
    seen = _sightings(layout, spaces, time_zone, day_first)
    plates = layout.labels("plate")
    spellings = ["".join(filter(str.isalnum, plate.casefold())) for plate in plates.categories]
    is_car = np.array([bool(each) and each not in _EMPTY for each in spellings])
    seen["plate"] = np.where(is_car, pd.factorize(np.array(spellings, dtype=object))[0], -1)[plates.codes]
    seen, dropped = drop_bad_rows(seen, {"time not understood": seen["time"].isna()})
    layout.report(len(seen), dropped)
    seen = seen.astype({"site": str}).sort_values(["site", "time"], kind="stable")
    seen["day"] = seen["time"].dt.normalize()
    seen["round"] = (~(seen.groupby(["site", "day"])["time"].diff() <= _SAME_ROUND)).cumsum()
    rounds = seen.groupby("round")[["site", "day", "time"]].first()
    between_min = rounds.groupby(["site", "day"])["time"].diff().median() / _MINUTE
    if not between_min > 0:
        raise layout.refusal("time", "time", "Plates need two rounds of a lot on one day, five minutes or more apart")

    cars = seen[seen["plate"] >= 0].drop_duplicates(["round", "plate"]).sort_values(["site", "plate", "round"])
    by_car = cars.groupby(["site", "day", "plate"])
    is_still_there = (by_car["round"].diff() == 1) & (by_car["time"].diff() / _MINUTE < 2 * between_min)
    by_stay = cars.groupby((~is_still_there).cumsum())
    stays = pd.DataFrame({"site": by_stay["site"].first(), "start": by_stay["time"].first(), "use": "all"})
    stays["minutes"] = by_stay.size() * between_min
    stays["least_min"] = (by_stay.size() - 1) * between_min
    layout.table.note(
        f"The rounds are {between_min:g} minutes apart. Cars that came and went between two rounds were not seen, "
        "so the mean stay is somewhat too long; stays that outlast the survey are cut short."
    )
    counts = rounds.assign(occupied=cars.groupby("round").size()).fillna({"occupied": 0.0})
    return Visits(stays, dropped, counts, seen.groupby("site")["bay"].nunique() if layout.has("bay") else None)
