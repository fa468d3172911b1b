"""The edits made on the page, and the scenario of case.toml that they amount to."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict
from scipy.spatial import KDTree

from parkopt.cases.case import Case
from parkopt.cases.changes import read_change
from parkopt.cases.reader import Findings
from parkopt.cases.scenarios import change_faults
from parkopt.cases.settings import Settings
from parkopt.errors import InputError
from parkopt.support.network.geometry import flattening

Cells = dict[str, str | float | bool]  # by column; "" is a blank
FEE_KEY = ("zone", "lot_id", "days", "start", "end", "after_min")  # what tells the rows of fees.csv apart


class Message(BaseModel):
    """Something that the page sends."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class FeeEdit(Message):
    """A row of fees.csv as it was and as it is now. A new row lacks the one, and a removed row the other."""

    was: Cells | None = None
    now: Cells | None = None


class DemandEdit(Message):
    """More or fewer trips: to all destinations, or to those within `within_m` of the lots in `near`."""

    percent: float | str
    near: list[str] = []
    within_m: float | str = 300


class Variant(Message):
    """All edits to one scenario of the case. The keys of `fees`, `garages` and `demand` are the page's own."""

    based_on: str | None = None
    parameters: dict[str, Any] = {}
    fees: dict[str, FeeEdit] = {}
    lots: dict[str, Cells] = {}  # by lot id
    garages: dict[str, Cells] = {}
    demand: dict[str, DemandEdit] = {}


@dataclass
class WrittenScenario:
    """A scenario as case.toml has it. Each change comes with the part of the page that made it, such as "fees/3"."""

    based_on: str
    parameters: dict[str, Any]
    changes: list[tuple[str, dict[str, Any]]]

    @classmethod
    def of(cls, case: Case, variant: Variant) -> "WrittenScenario":
        """Return the scenario that a variant amounts to, or raise InputError."""
        base = case.for_scenario(variant.based_on or case.baseline)
        garages = [(f"garages/{key}", _adding("parking", row)) for key, row in variant.garages.items()]
        changes = [
            *_fee_changes(variant.fees, base.tables.get("fees", pd.DataFrame())),
            *garages,
            *_lot_changes(variant.lots),
            *(_demand_change(f"demand/{key}", edit, base, variant) for key, edit in variant.demand.items()),
        ]
        return cls(base.scenario_name(None), variant.parameters, changes)

    def added_to(self, case: Case, name: str, label: str) -> Case:
        """Return the case with this scenario too, read and checked as if from case.toml.

        Raises:
            InputError: Each fault begins with its part of the page, if it has one.
        """
        findings = Findings()
        schemas = case.formulation.TABLES
        own = [read_change(part, change, schemas, Path(), Settings(), findings) for part, change in self.changes]
        changes = [*case.changes.get(self.based_on, ()), *filter(None, own)]
        faults = findings.faults or list(map(_without_row_numbers, change_faults(case.tables, schemas, changes)))
        try:
            case.resolve(self.based_on, self.parameters)
        except InputError as error:
            faults += [fault.replace("parameter override, ", "parameters/") for fault in error.faults]
        if faults:
            raise InputError(*faults)
        return replace(
            case,
            scenarios=case.scenarios | {name: case.scenarios[self.based_on] | self.parameters},
            changes=case.changes | {name: changes},
            labels=case.labels | {name: label},
        )


def _without_row_numbers(fault: str) -> str:
    """The page shows a fault beside its row, and has no numbers for the rows."""
    return re.sub(r"row \d+$", "another row", re.sub(r"\w+\.csv, row \d+, ", "", fault))


def _adding(table: str, row: Cells) -> dict[str, Any]:
    return {"table": table, "add": {column: cell for column, cell in row.items() if cell != ""}}


def _fee_changes(edits: dict[str, FeeEdit], fees: pd.DataFrame) -> Iterator[tuple[str, dict[str, Any]]]:
    """A row whose hours, days or tier change is removed and added, so that no later change finds it by mistake."""
    used = [column for column in FEE_KEY if column in fees and fees[column].notna().any()]
    alike = defaultdict(list)  # by zone and new cells
    added = []
    for key, edit in edits.items():
        was = edit.was or {}
        now = edit.now or {}
        where = {column: was.get(column, "") for column in used}
        differences = {column: cell for column, cell in now.items() if cell != was.get(column)}
        if was and now and not differences.keys() & set(FEE_KEY):
            alike[was.get("zone"), tuple(differences.items())].append((f"fees/{key}", where))
            continue
        if was:
            yield f"fees/{key}", {"table": "fees", "where": where, "remove": True}
        if now:
            added.append((f"fees/{key}", _adding("fees", now)))
    for (zone, cells), rows in alike.items():
        if "zone" in used and len(rows) == (fees["zone"] == zone).sum():
            rows = [(rows[0][0], {"zone": zone or ""})]
        yield from ((part, {"table": "fees", "where": where, "set": dict(cells)}) for part, where in rows if cells)
    yield from added


def _lot_changes(edits: dict[str, Cells]) -> Iterator[tuple[str, dict[str, Any]]]:
    lots_of = defaultdict(list)
    for lot, cells in edits.items():
        for column, cell in cells.items():
            lots_of[column, cell].append(lot)
    for (column, cell), lots in lots_of.items():
        yield "lots", {"table": "parking", "where": {"lot_id": lots}, "set": {column: cell}}


def _demand_change(part: str, edit: DemandEdit, base: Case, variant: Variant) -> tuple[str, dict[str, Any]]:
    if isinstance(edit.percent, str) or edit.percent < -100:
        raise InputError(f'{part}: "{edit.percent}" is no change of demand; write a percentage from -100 up')
    change: dict[str, Any] = {"table": "demand", "scale": {"trips": round(1 + edit.percent / 100, 12)}}
    if edit.near:
        change["where"] = {"destination": _destinations_near(part, edit, base, variant)}
    return part, change


def _destinations_near(part: str, edit: DemandEdit, base: Case, variant: Variant) -> list[str]:
    if isinstance(edit.within_m, str) or edit.within_m <= 0:
        raise InputError(f'{part}: "{edit.within_m}" is no distance; write a number of metres above 0')
    if not {"parking", "destinations", "demand"} <= base.tables.keys():
        raise InputError(f"{part}: this model has no destinations")
    lots = pd.concat([base.tables["parking"], pd.DataFrame(variant.garages.values())])
    places = lots[lots["lot_id"].isin(edit.near)][["x", "y"]].apply(pd.to_numeric, errors="coerce").dropna().to_numpy()
    destinations = base.tables["destinations"]
    destinations = destinations[destinations["destination"].isin(base.tables["demand"]["destination"])]
    if not len(places):
        raise InputError(f"{part}: its lots are gone; remove this change")
    flatten = flattening(base.crs, places)
    metres, _ = KDTree(flatten(places)).query(flatten(destinations[["x", "y"]].to_numpy()))
    if np.min(metres) > edit.within_m:
        raise InputError(
            f"{part}: no trips end within {edit.within_m:g} m; the nearest end {np.min(metres):.0f} m away"
        )
    return destinations["destination"][metres <= edit.within_m].tolist()
