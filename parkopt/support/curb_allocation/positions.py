"""Where on a block face each use lies, today and under a plan."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from parkopt.cases.case import Case
from parkopt.cases.lines import parse_line
from parkopt.cases.schema import Column, Table, Tables, cell_fault
from parkopt.support.network.geometry import flattening

_NO_ROOM = 1e-6
_SHORTEST_SPACE_M = 2.0  # a line with less for each space only marks where the face is
_POINT_M = 1.0  # the length of a face that is drawn as a point
_POINTS = ("east", "north-east", "north", "north-west", "west", "south-west", "south", "south-east")


def _stretches_lie_apart(tables: Tables) -> Iterator[str]:
    stretches = tables["face_stretches"]
    for row in stretches.index[stretches["to_m"] <= stretches["from_m"]]:
        yield cell_fault(stretches, row, "to_m", "it must be greater than from_m")
    in_order = stretches.sort_values("from_m")
    end_of_previous = in_order.groupby("face_id")["to_m"].shift()
    for row in in_order.index[in_order["from_m"] < end_of_previous]:
        yield cell_fault(stretches, row, "from_m", "it lies within another stretch of this face")


FACE_STRETCHES = Table(
    "face_stretches",
    "Where today's spaces lie on each face. Curb between the stretches, as at a hydrant or driveway, gets no use.",
    (
        Column("face_id", "id", "Where", refers_to="faces"),
        Column("use", "id", "For what", refers_to="uses"),
        Column("from_m", "number", "Metres from the first point of the face's `geometry`", at_least=0),
        Column("to_m", "number", "Where it ends", at_least=0),
    ),
    required=False,
    rules=(_stretches_lie_apart,),
)


@dataclass(frozen=True)
class Stretch:
    """A length of curb with one use, or with None if no spaces are marked on it.

    Attributes:
        room: Its size, in the face's spaces.
        is_new: Whether it is known to have another use today.
    """

    from_m: float
    to_m: float
    use: str | None
    room: float
    is_new: bool = False

    def in_words(self) -> str:
        """Return its use and its ends, as in "new loading from 6 to 18 m"."""
        use = f"new {self.use}" if self.is_new else self.use
        return f"{use if self.use else 'no spaces'} from {self.from_m:.0f} to {self.to_m:.0f} m"

    def split(self, room: float) -> tuple["Stretch", "Stretch"]:
        """Return its first so much room, and the rest."""
        edge = self.from_m + (self.to_m - self.from_m) * room / self.room
        return replace(self, to_m=edge, room=room), replace(self, from_m=edge, room=self.room - room)


class Zone(NamedTuple):
    """A part of a face, between two shares of its length, with its use in each epoch."""

    shares: tuple[float, float]
    uses: tuple[str | None, ...]
    spaces: int


class FacePositions:
    """Places the spaces of a plan along the block faces.

    Where face_stretches.csv has today's positions, as little curb as possible changes its use. Elsewhere the uses
    follow one another in the order of uses.csv, spread evenly along the face.

    Attributes:
        lines: By face, its course in metres. Faces without a geometry are left out.
        sizes: By use, the length of one of its spaces, in the face's spaces.
    """

    def __init__(self, case: Case) -> None:
        faces = case.tables["faces"].set_index("face_id")
        uses = case.tables["uses"].set_index("use")
        self.sizes: dict[str, float] = uses.reindex(columns=["space_size"])["space_size"].fillna(1.0).to_dict()
        self._room = faces["spaces"].to_dict()
        lines = faces.reindex(columns=["geometry"])["geometry"].dropna().map(parse_line)
        flatten = flattening(case.crs, np.vstack([np.full((1, 2), np.nan), *lines]))
        self.lines: dict[str, np.ndarray] = {face: flatten(line) for face, line in lines.items()}
        self._today: dict[str, list[Stretch]] = {}
        if {"face_stretches", "face_today"} <= set(case.tables):
            spaces = case.tables["face_today"].set_index(["face_id", "use"])["spaces"].to_dict()
            for (face, use), rows in case.tables["face_stretches"].groupby(["face_id", "use"]):
                room = spaces.get((face, use), 0) * self.sizes[use]
                self._today.setdefault(face, []).extend(_sharing(room, rows))

    def length_m(self, face: str) -> float:
        """Return the length of a face that has a geometry."""
        drawn = np.hypot(*np.diff(self.lines[face], axis=0).T).sum()
        return max([float(drawn) or _POINT_M, *(each.to_m for each in self._today.get(face, ()))])

    def stretches(self, face: str, spaces: Mapping[str, int]) -> list[Stretch]:
        """Return the stretches that give a face these spaces by use, in order along it."""
        wanted: dict[str | None, float] = {use: spaces.get(use, 0) * size for use, size in self.sizes.items()}
        wanted[None] = max(self._room[face] - sum(wanted.values()), 0.0)
        all_room = sum(wanted.values())
        today = self._today.get(face, [])
        if today and abs(sum(each.room for each in today) - all_room) < _NO_ROOM:
            return _rearranged(today, wanted, self.length_m(face))
        edges = np.cumsum([0.0, *wanted.values()]) * self.length_m(face) / (all_room or 1.0)
        return [
            Stretch(edges[place], edges[place + 1], use, room)
            for place, (use, room) in enumerate(wanted.items())
            if room > _NO_ROOM
        ]

    def zones(self, face: str, by_epoch: Sequence[Mapping[str, int]]) -> Iterator[Zone]:
        """Yield the parts of a face that have one use in each epoch, given each epoch's spaces by use."""
        layouts = [self.stretches(face, spaces) for spaces in by_epoch]
        length_m = self.length_m(face)
        edges = sorted({round(edge, 6) for layout in layouts for each in layout for edge in (each.from_m, each.to_m)})
        for from_m, to_m in pairwise(edges):
            here = [each for layout in layouts for each in layout if each.from_m <= (from_m + to_m) / 2 < each.to_m]
            first = next((each for each in here if each.use), None)
            if first is None or len(here) < len(layouts):
                continue
            room = first.room * (to_m - from_m) / (first.to_m - first.from_m)
            spaces = max(round(room / self.sizes[str(first.use)]), 1)
            yield Zone((from_m / length_m, to_m / length_m), tuple(each.use for each in here), spaces)

    def in_words(self, face: str, spaces: Mapping[str, int], main_use: str) -> str:
        """Tell a street crew what to mark, in metres from one end. It is empty if the face has no length.

        Where today's positions are known, it names what changes. Elsewhere it names all but the main use.
        """
        if face not in self.lines or self.length_m(face) < _SHORTEST_SPACE_M * self._room[face]:
            return ""
        stretches = self.stretches(face, spaces)
        named = [each for each in stretches if each.is_new]
        named = named or [each for each in stretches if each.use not in (main_use, None)]
        if not named:
            return ""
        parts = [each.in_words() for each in named]
        east, north = self.lines[face][0] - self.lines[face][-1]
        end = _POINTS[round(np.arctan2(north, east) / (np.pi / 4)) % 8]
        return f"{', '.join(parts)}, from the {end} end"


def _sharing(room: float, rows: pd.DataFrame) -> list[Stretch]:
    """Share room among rows of face_stretches.csv by length. It goes in whole spaces, by the largest remainder."""
    lengths = (rows["to_m"] - rows["from_m"]).to_numpy()
    exact = room * lengths / lengths.sum()
    shares = np.floor(exact)
    for place in np.argsort(shares - exact, kind="stable"):
        shares[place] += min(room - shares.sum(), 1.0)
    return [
        Stretch(row.from_m, row.to_m, row.use, share)
        for row, share in zip(rows.itertuples(), shares.tolist(), strict=True)
        if share > _NO_ROOM
    ]


def _rearranged(today: list[Stretch], wanted: Mapping[str | None, float], length_m: float) -> list[Stretch]:
    """Move room from the uses that have too much to those that lack it.

    A new zone is in one piece if it can be. It then adjoins curb of its own use, or else lies nearest to a corner.
    """
    stretches = list(today)
    spare = {use: -room for use, room in wanted.items()}
    for each in stretches:
        spare[each.use] += each.room

    def preference(cut: tuple[Stretch, Stretch, Stretch]) -> tuple[float, bool, float]:
        _, new, _ = cut
        adjoins = any(each.use == new.use and {each.from_m, each.to_m} & {new.from_m, new.to_m} for each in stretches)
        return -new.room, not adjoins, min(new.from_m, length_m - new.to_m)

    for use in sorted(wanted, key=lambda use: use is None):
        while spare[use] < -_NO_ROOM:
            cuts = [
                cut
                for each in stretches
                if spare[each.use] > _NO_ROOM
                for cut in _cuts(each, use, min(-spare[use], spare[each.use], each.room))
            ]
            if not cuts:  # all that is lacking is rounding
                break
            old, new, rest = min(cuts, key=preference)
            stretches.remove(old)
            stretches += [each for each in (new, rest) if each.room > _NO_ROOM]
            spare[old.use] -= new.room
            spare[use] += new.room
    return sorted(stretches, key=lambda each: each.from_m)


def _cuts(stretch: Stretch, use: str | None, room: float) -> Iterator[tuple[Stretch, Stretch, Stretch]]:
    """Yield the two ways to give a use so much of a stretch, from either end: the stretch, that part, and the rest."""
    first, rest = stretch.split(room)
    yield stretch, replace(first, use=use, is_new=True), rest
    rest, last = stretch.split(stretch.room - room)
    yield stretch, replace(last, use=use, room=room, is_new=True), rest
