"""The list of changes, as a council and a street crew need it: where, when, what, why, and for what gain."""

from itertools import groupby

import pandas as pd
import pyomo.environ as pyo

from parkopt.support.curb_plan.curb import Curb

_COLUMNS = ["face_id", "street", "side", "start", "end", "today", "proposed", "stretch", "reason", "rank"]


def spaces_on(model: pyo.ConcreteModel, epoch: int, face: str) -> dict[str, int]:
    """Return the planned spaces by use."""
    curb: Curb = model.curb
    return {use: round(model.spaces[curb.layout_of[epoch], face, use].value or 0) for use in curb.uses.index}


def changed_faces(model: pyo.ConcreteModel) -> list[str]:
    """Return the faces whose planned spaces differ from today's."""
    today = model.curb.today
    differing = (key[1] for key, each in model.spaces.items() if round(each.value or 0) != today.get(key[1:], 0))
    return list(dict.fromkeys(differing))


def listed(
    model: pyo.ConcreteModel, gains: dict[str, float], served_today: dict[tuple[int, str, str], float]
) -> pd.DataFrame:
    """Return a row for each changed face and run of epochs, best first.

    A face's `benefit` is what it adds to the changes before it, over the whole period. It stands in its first row.
    """
    curb: Curb = model.curb
    rows = []
    for rank, face in enumerate(gains or changed_faces(model), start=1):
        today = {use: curb.today.get((face, use), 0) for use in curb.uses.index}
        by_epoch = [spaces_on(model, epoch, face) for epoch in range(len(curb.hours))]
        for planned, run in groupby(range(len(by_epoch)), by_epoch.__getitem__):
            if planned == today:
                continue
            epochs = list(run)
            where = (face, curb.faces["street"][face], curb.faces["side"][face])
            when = (curb.starts[epochs[0]], curb.ends[epochs[-1]])
            reason = _reason(model, face, epochs, today, planned, served_today)
            stretch = curb.positions.in_words(face, planned, curb.main_use)
            rows.append((*where, *when, _in_words(today), _in_words(planned), stretch, reason, rank))
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table["benefit"] = table["face_id"].map(gains).astype(float).mask(table["face_id"].duplicated(), 0.0)
    return table.assign(cumulative_benefit=table["benefit"].cumsum())


def _in_words(spaces: dict[str, int]) -> str:
    return ", ".join(f"{count} {use}" for use, count in spaces.items() if count) or "no spaces"


def _reason(
    model: pyo.ConcreteModel,
    face: str,
    epochs: list[int],
    today: dict[str, int],
    planned: dict[str, int],
    served_today: dict[tuple[int, str, str], float],
) -> str:
    curb: Curb = model.curb
    served = []
    idle = []
    for use in sorted((use for use in today if planned[use] != today[use]), key=lambda use: today[use] - planned[use]):
        now = sum(pyo.value(model.served[epoch, face, use]) * curb.hours[epoch] for epoch in epochs)
        before = sum(served_today.get((epoch, face, use), 0.0) * curb.hours[epoch] for epoch in epochs)
        stops = (now - before) * 60 / curb.stay_min[use]
        if abs(stops) >= 0.05:
            decimals = 1 if abs(stops) < 10 else 0
            served.append(f"{abs(stops):.{decimals}f} {'more' if stops > 0 else 'fewer'} {use} stops")
        elif planned[use] < today[use]:
            idle.append(f"the {use} spaces are hardly used")
    parts = [f"serves {', '.join(served)}"] if served else []
    text = "; ".join(parts + idle) or "the plan's limits require it"
    return text[:1].upper() + text[1:]
