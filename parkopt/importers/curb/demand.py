"""A curb case's arrivals and stays: measured from sessions, or else invented."""

from typing import NamedTuple

import pandas as pd

from parkopt.calibration.sessions import fit_stays
from parkopt.cases.settings import Source
from parkopt.importers.curb.times import Moment
from parkopt.importers.sources import how_to_update
from parkopt.support.dynamics.clock import DAY_MIN, clock_time
from parkopt.tables.cells import parse_id

# Mean stay and gamma shape, after Yu (2019).
USUAL_STAYS = {"parking": (40.0, 2.195), "pick-up": (8.0, 1.0), "loading": (15.0, 1.0)}
_INVENTED_LOAD = 0.8  # the share of today's spaces that invented arrivals fill
_INVENTED_MIN = 360  # the length of the period that they last


class Demand(NamedTuple):
    """The stays, trips and arrival profile of a curb case, with its period and sources."""

    stays: pd.DataFrame  # by use
    trips: pd.Series
    profile: pd.DataFrame
    start_min: int
    horizon_min: int
    period: str
    sources: list[Source]


def _usual_stays() -> pd.DataFrame:
    return pd.DataFrame(USUAL_STAYS, ["mean_stay_min", "stay_shape"]).T.rename_axis("use")


def invented_demand(spaces: pd.Series, moment: Moment, notes: list[str]) -> Demand:
    """Return steady arrivals from `moment` on, with the usual stays, that fill most of today's spaces."""
    stays = _usual_stays()
    arrivals = f"arrivals that fill {_INVENTED_LOAD:.0%} of today's spaces"
    notes.append(f"Invented steady {arrivals}, and assumed the stays; see uses.csv")
    notes.append(how_to_update("the shares in uses.csv, profile.csv and the parameter trips"))
    means = ", ".join(f"{use} {minutes:g} min" for use, minutes in stays["mean_stay_min"].items())
    return Demand(
        stays,
        _INVENTED_MIN * _INVENTED_LOAD * spaces / stays["mean_stay_min"],
        pd.DataFrame([{"use": "all", "start_min": 0, "end_min": _INVENTED_MIN, "weight": 1}]),
        moment.minute,
        _INVENTED_MIN,
        f"{moment} to {clock_time(moment.minute + _INVENTED_MIN, is_end=True)}",
        [
            Source(what="Demand", basis="invented", detail=f"Steady {arrivals}"),
            Source(what="Stays", basis="assumed", detail=f"On average: {means}", credit="After Yu (2019)"),
        ],
    )


def measured_demand(spaces: pd.Series, sessions: pd.DataFrame, credit: str, notes: list[str]) -> Demand:
    """Return an average day's arrivals by hour, and the stays, fitted to the sessions."""
    stays = _usual_stays()
    fitted = fit_stays(sessions, "use").set_index("use")
    stays.update(fitted[["mean_stay_min", "stay_shape"]])
    days = sessions["start"].dt.normalize().nunique()
    by_hour = pd.crosstab(sessions["use"], sessions["start"].dt.hour).reindex(columns=range(24), fill_value=0)
    trips = by_hour.sum(axis=1).reindex(stays.index, fill_value=0) / days
    by_hour.loc["all"] = by_hour.sum()
    periods = [(use, 60 * hour, 60 * hour + 60, count) for (use, hour), count in by_hour.stack().items()]
    detail = f"{len(sessions):,} sessions on {days} days; drivers who found no space are not in them"
    notes.append(f"Took arrivals and stays from {detail}")
    notes += [
        f"Warning: {use} sessions last {minutes / 60:,.0f} hours on average; remove any that were never closed"
        for use, minutes in stays["mean_stay_min"].items()
        if minutes > DAY_MIN
    ]
    sources = [Source(what="Demand and stays", basis="measured", detail=detail, credit=credit)]
    unseen = " and ".join(use for use in stays.index if use not in fitted.index and spaces[use] > 0)
    if unseen:
        sources.append(
            Source(what="Other demand", basis="assumed", detail=f"None for {unseen}, which no session shows")
        )
    profile = pd.DataFrame(periods, columns=["use", "start_min", "end_min", "weight"])
    return Demand(stays, trips, profile, 0, DAY_MIN, "an average day, 00:00 to 24:00", sources)


def demand_by_face(sessions: pd.DataFrame, faces: pd.Index) -> pd.DataFrame | None:
    """Return the mean number of vehicles at each face, by use and hour; or None if no session names a face."""
    face_of = {parse_id(face): face for face in faces}
    zones = sessions.reindex(columns=["zone"])["zone"]
    placed = sessions.assign(face_id=zones.map(face_of)).dropna(subset="face_id")
    if placed.empty:
        return None
    days = sessions["start"].dt.normalize().nunique()
    begins = 60 * placed["start"].dt.hour + placed["start"].dt.minute + placed["start"].dt.second / 60

    def minutes_in(hour: int, until: pd.Series) -> pd.Series:
        """Return the minutes from the first midnight to `until` that lie in that hour of any day."""
        return 60 * (until // DAY_MIN) + (until % DAY_MIN - 60 * hour).clip(0, 60)

    parts = []
    for hour in range(24):
        minutes = minutes_in(hour, begins + placed["minutes"]) - minutes_in(hour, begins)
        demand = (minutes.groupby([placed["face_id"], placed["use"]]).sum() / 60 / days).round(5).rename("demand")
        hours = {"start": clock_time(60 * hour), "end": clock_time(60 * hour + 60, is_end=True)}
        parts.append(demand[demand > 0].reset_index().assign(**hours))
    return pd.concat(parts, ignore_index=True)
