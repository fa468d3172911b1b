"""Sides of streets by the compass. Lines are in metres east and north, a row a point."""

import numpy as np

_POINTS = ("east", "north", "west", "south")
_LEAST_STRAIGHTNESS = 0.75  # the distance between a line's ends, over its length


def heading(line: np.ndarray, quarter_turns_left: int = 0) -> str | None:
    """Return the compass point to which a line runs, after the turns, or None if it bends too much to have one."""
    east, north = line[-1] - line[0]
    if not np.hypot(east, north) > _LEAST_STRAIGHTNESS * np.hypot(*np.diff(line, axis=0).T).sum():
        return None
    return _POINTS[(round(np.arctan2(north, east) / (np.pi / 2)) + quarter_turns_left) % 4]


def compass_side(line: np.ndarray, side: object) -> str | None:
    """Return the compass point of the "left" or "right" side, looking along the line, or None."""
    return heading(line, 1 if side == "left" else -1) if side in ("left", "right") else None
