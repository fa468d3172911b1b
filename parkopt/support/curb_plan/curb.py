"""A case's block faces, uses and demand, as the sets and numbers of a curb plan."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from parkopt.cases.case import Case
from parkopt.engine.formulation import SharedByClones
from parkopt.errors import InputError
from parkopt.support.curb_allocation.district import CURB_TABLES, demand_by_epoch, epoch_edges
from parkopt.support.curb_allocation.positions import FacePositions
from parkopt.support.dynamics.clock import clock_time
from parkopt.support.dynamics.stays import read_stays
from parkopt.support.network.geometry import is_geographic

PLAN_TABLES = tuple(
    replace(table, required=table.name != "profile") if table.name in ("profile", "faces", "face_demand") else table
    for table in CURB_TABLES
)


class Curb(SharedByClones):
    """The inputs of `curb_plan`: the block faces, the uses, their demand and the walks between faces.

    An epoch is a period with one demand. A layout holds for one epoch, or under a static policy for all.

    Attributes:
        demand: By epoch, face and use, the mean number of vehicles that want a space; only where there are any.
        today: By face and use, today's spaces. It is empty if the case does not record them.
        walks: By use and face, each face that its drivers may use, with the walk in metres.
        walkers: The uses whose drivers walk. Any other is served only at its own face.
    """

    def __init__(self, case: Case, parameters: Any) -> None:
        self.parameters = parameters
        self.faces = case.tables["faces"].set_index("face_id")
        self.uses = case.tables["uses"].set_index("use")
        self.is_geographic = is_geographic(case.crs)
        self.stay_min = {use: stay.mean_min for use, stay in read_stays(case.tables, "uses", "use").items()}
        edges = epoch_edges(parameters)
        self.hours = (np.diff(edges) / 60).tolist()
        self.starts = [clock_time(edge) for edge in edges[:-1]]
        self.ends = [clock_time(edge, is_end=True) for edge in edges[1:]]
        self.layout_of = list(range(len(self.hours))) if parameters.policy == "dynamic" else [0] * len(self.hours)
        wanted = demand_by_epoch(case.tables["face_demand"], edges).groupby(["epoch", "face_id", "use"])["demand"].sum()
        self.demand: dict[tuple[int, str, str], float] = wanted[wanted > 0].to_dict()
        recorded = case.tables["face_today"].itertuples() if "face_today" in case.tables else ()
        self.today = {(row.face_id, row.use): int(row.spaces) for row in recorded}
        self._require_room_for_today()

        by_use = wanted.groupby("use").sum().reindex(self.uses.index, fill_value=0.0)
        self.main_use = "parking" if "parking" in by_use else by_use.idxmax()
        usual_walk_m = pd.Series(parameters.walk_m, self.uses.index).mask(self.uses.index == self.main_use, 0.0)
        self.walk_m = self.uses["max_walk_m"].fillna(usual_walk_m)
        self.walkers = list(self.uses.index[self.walk_m > 0])
        self.positions = FacePositions(case)
        self.lines = self.positions.lines
        self.walks = {use: self._walks(self.walk_m[use]) for use in self.walkers}

    def _require_room_for_today(self) -> None:
        taken = defaultdict[str, float](float)
        for (face, use), spaces in self.today.items():
            taken[face] += spaces * self.uses["space_size"][use]
        faults = []
        for face, size in taken.items():
            room = self.faces["spaces"][face]
            if size > room + 1e-9:
                faults.append(
                    f'face_today.csv: the spaces of "{face}" take the room of {size:g}, but faces.csv gives it {room:g}'
                )
        if faults:
            raise InputError(*faults)

    def _walks(self, longest_m: float) -> dict[str, list[tuple[str, float]]]:
        """Return by face the faces within reach and the metres to them, between their middles in a straight line."""
        walks = {face: [(face, 0.0)] for face in self.faces.index}
        names = list(self.lines)
        middles = np.array([(line[0] + line[-1]) / 2 for line in self.lines.values()]).reshape(-1, 2)
        for one, other in sorted(KDTree(middles).query_pairs(longest_m)):
            metres = float(np.hypot(*(middles[one] - middles[other])))
            walks[names[one]].append((names[other], metres))
            walks[names[other]].append((names[one], metres))
        return walks

    def is_fixed(self, face: str) -> bool:
        """Return whether a face must stay as it is today."""
        return bool(self.today) and (self.parameters.policy == "fixed" or bool(self.faces["fixed"][face]))

    def sizes(self, face: str, use: str) -> list[int]:
        """Return the numbers of spaces that a use may have on a face, in order. Today's is always among them."""
        today = self.today.get((face, use), 0)
        if self.is_fixed(face):
            return [today]
        allowed = self.faces["uses"][face]
        if isinstance(allowed, tuple) and use not in allowed:
            return sorted({0, today})
        most = int(self.faces["spaces"][face] / self.uses["space_size"][use] + 1e-9)
        if use in self.walkers and use != self.main_use and self.parameters.policy != "fixed":
            most = min(most, max(self.parameters.max_zone_spaces, today, int(self.uses["min_zone"][use])))
        return sorted({0, today, *range(int(np.ceil(self.uses["min_zone"][use])), most + 1)})

    def with_clock_times(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add the `start` and `end` of each row's epoch."""
        return table.assign(
            start=table["epoch"].map(self.starts.__getitem__), end=table["epoch"].map(self.ends.__getitem__)
        )

    def warnings(self) -> list[str]:
        """Return notes on what missing geometry or a missing face_today.csv leaves out."""
        found = []
        unplaced = len(self.faces) - len(self.lines)
        if self.walkers and unplaced:
            found.append(f"faces.csv, geometry: {unplaced:,} faces have none, so nobody walks to or from them")
        if not self.today:
            found.append("face_today.csv is missing, so no changes are listed, and max_changes and fixed do not apply")
        return found
