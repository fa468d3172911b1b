"""What OpenStreetMap's tags say about a road. None means that they do not say."""

import re
from collections.abc import Mapping

from parkopt.importers.streets import METRES_A_SPACE

Tags = Mapping[str, str]
CREDIT = "© OpenStreetMap contributors, ODbL"

# Speed in km/h, and capacity of a lane in vehicles an hour.
ROAD_CLASSES = {
    "motorway": (100, 1900),
    "trunk": (70, 1500),
    "primary": (50, 900),
    "secondary": (50, 800),
    "tertiary": (40, 700),
    "unclassified": (30, 600),
    "residential": (30, 600),
    "road": (30, 600),
    "living_street": (10, 300),
}
_CLOSED = {
    "no",
    "private",
    "psv",
    "bus",
    "emergency",
    "agricultural",
    "forestry",
    "delivery",
    "permit",
    "residents",
    "employees",
}
_ON_STREET = {"lane", "street_side", "on_kerb", "half_on_kerb", "shoulder", "yes"}
_BANS = {
    "no_parking",
    "no_stopping",
    "no_standing",
    "loading_only",
    "charging_only",
    "fire_lane",
    "loading",
    "private",
    "no",
}


def road_class(tags: Tags) -> str:
    return tags.get("highway", "").removesuffix("_link")


def is_closed(tags: Tags) -> bool:
    """The most specific key decides."""
    return next((tags[key] for key in ("motorcar", "motor_vehicle", "vehicle", "access") if key in tags), "") in _CLOSED


def is_drivable(tags: Tags) -> bool:
    return road_class(tags) in ROAD_CLASSES and tags.get("area") != "yes" and not is_closed(tags)


def directions(tags: Tags) -> tuple[bool, bool]:
    """Whether cars may go along the way, and against it."""
    implied = tags.get("junction") in ("roundabout", "circular") or tags.get("highway") == "motorway"
    oneway = tags.get("oneway", "yes" if implied else "no")
    return oneway not in ("-1", "reverse"), oneway not in ("yes", "true", "1")


def count(text: str | None) -> int | None:
    """A word, as in capacity=yes, means unknown."""
    return int(match[1]) if (match := re.fullmatch(r"\s*~?\s*([0-9]{1,6})\s*", text or "")) else None


def speed_kmh(text: str | None) -> float | None:
    match = re.match(r"\s*([0-9]{1,3}(?:\.[0-9]+)?)\s*(mph)?", text or "")
    return float(match[1]) * (1.609344 if match[2] else 1) or None if match else None


def lanes(tags: Tags, forward: bool) -> int:
    both = all(directions(tags))
    return max(
        count(tags.get("lanes:forward" if forward else "lanes:backward"))
        or (count(tags.get("lanes")) or 0) // (1 + both),
        1,
    )


def has_parking_tags(tags: Tags) -> bool:
    return any(re.match(r"parking:(lane:)?(left|right|both)", key) for key in tags)


def curb_spaces(tags: Tags, side: str, metres: float) -> tuple[float, bool]:
    """Spaces along one side, and whether their number is tagged. The newer scheme and the named side come first."""

    def on_side(pattern: str) -> str | None:
        return tags.get(pattern.format(side), tags.get(pattern.format("both")))

    tagged = count(on_side("parking:{}:capacity") or on_side("parking:lane:{}:capacity"))
    if (position := on_side("parking:{}")) is not None:
        allowed, orientation = position in _ON_STREET, on_side("parking:{}:orientation")
    else:
        orientation = on_side("parking:lane:{}")
        allowed = orientation in (*METRES_A_SPACE, "marked", "yes") or (orientation is None and tagged is not None)
    at_times = on_side("parking:condition:{}:time_interval") is not None
    banned = on_side("parking:{}:restriction") in _BANS or on_side("parking:{}:access") in ("no", "private")
    if not allowed or banned or (on_side("parking:condition:{}") in _BANS and not at_times):
        return 0.0, False
    return (
        (metres / METRES_A_SPACE.get(orientation or "", METRES_A_SPACE["parallel"]), False)
        if tagged is None
        else (tagged, True)
    )
