"""What OpenStreetMap's tags say about a road. None means that they do not say."""

import re
from collections.abc import Mapping

from parkopt.importers.osm.parking_rules import ACCESS_KEYS, is_barred
from parkopt.importers.osm.parking_rules import count as count
from parkopt.importers.osm.reading import doubt, remembered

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
_ONE_WAY = {
    **dict.fromkeys(("yes", "true", "1"), (True, False)),
    **dict.fromkeys(("-1", "reverse"), (False, True)),
    **dict.fromkeys(("no", "false", "0", "alternating"), (True, True)),
}
_KMH_PER = {"mph": 1.609344, "knots": 1.852}
_WALKING_KMH = 7.0
_FOR_BUSES = ("bus", "psv")


def road_class(tags: Tags) -> str:
    """Return the way's `highway`, with a slip road counted under its main road's class."""
    return tags.get("highway", "").removesuffix("_link")


def closure(tags: Tags, direction: str = "") -> str | None:
    """Return the tag that keeps cars out, or None. The most specific key decides."""
    values = {key: tags.get(key) for mode in ACCESS_KEYS for key in (mode + direction, mode)}
    key = next((key for key, value in values.items() if value is not None), None)
    return f"{key}={values[key]}" if key and is_barred(tags, key) else None


@remembered
def why_not_drivable(tags: Tags) -> str | None:
    """Return why a way is no street for cars, or None if it is one."""
    if road_class(tags) not in ROAD_CLASSES:
        return f"highway={tags.get('highway')}"
    if tags.get("area") == "yes":
        return "area=yes"
    if any(directions(tags)):
        return None
    return closure(tags, ":forward") or closure(tags, ":backward") or "bus lanes only"


@remembered
def _one_way(tags: Tags) -> tuple[bool, bool]:
    keys = [key for key in (*(f"oneway:{mode}" for mode in ACCESS_KEYS[:3]), "oneway") if tags.get(key) is not None]
    if keys and tags[keys[0]] in _ONE_WAY:
        return _ONE_WAY[tags[keys[0]]]
    if keys:
        doubt(tags, keys[0])
    return True, not (tags.get("junction") in ("roundabout", "circular") or tags.get("highway") == "motorway")


@remembered
def directions(tags: Tags) -> tuple[bool, bool]:
    """Return whether cars may go along the way, and whether against it."""
    along, against = (
        allowed and not closure(tags, _suffix(forward)) and _open_lanes(tags, forward) != 0
        for forward, allowed in zip((True, False), _one_way(tags), strict=True)
    )
    return along, against


def _suffix(forward: bool) -> str:
    return ":forward" if forward else ":backward"


def speed_kmh(text: str | None) -> float | None:
    """Return the speed of a `maxspeed`, which is a number or a zone such as DE:zone30, or None."""
    if text == "walk":
        return _WALKING_KMH
    match = re.match(r"\s*(?:([A-Z]{2}):(?:zone:?)?)?([0-9]{1,3}(?:\.[0-9]+)?)\s*(mph|knots)?", text or "")
    if not match:
        return None
    country, number, unit = match.groups()
    if unit is None and country in ("GB", "UK", "US"):
        unit = "mph"
    return float(number) * _KMH_PER.get(unit, 1) or None


@remembered
def speed_limit(tags: Tags, forward: bool) -> float | None:
    """Return the speed limit in km/h in one direction, or None."""
    keys = [key for key in (f"maxspeed{_suffix(forward)}", "maxspeed", "zone:maxspeed") if tags.get(key) is not None]
    for key in keys:
        limit = speed_kmh(tags[key])
        if limit is not None:
            return limit
        doubt(tags, key)
    return None


def lanes(tags: Tags, forward: bool) -> int:
    """Return the number of lanes that are open to cars in one direction, and at least 1."""
    return _open_lanes(tags, forward) or 1


def _counted(tags: Tags, key: str) -> int | None:
    text = tags.get(key)
    if text is None:
        return None
    number = count(text)
    if number is None:
        doubt(tags, key)
    return number


@remembered
def _open_lanes(tags: Tags, forward: bool) -> int | None:
    """Return the lanes for cars in one direction, or None if the tags do not say.

    `lanes` counts both directions, a shared turning lane and bus lanes.
    """
    is_one_way = not all(_one_way(tags))
    mine = _suffix(forward)
    other = _suffix(not forward)
    total, own, opposite = (_counted(tags, f"lanes{suffix}") for suffix in ("", mine, other))
    reserved = _bus_lanes(tags, forward, is_one_way)
    reserved_opposite = _bus_lanes(tags, not forward, is_one_way)
    in_all = max(_counted(tags, f"lanes:{mode}") or 0 for mode in _FOR_BUSES)
    unplaced = max(in_all - reserved - reserved_opposite, 0)
    total = max(total - (_counted(tags, "lanes:both_ways") or 0), 1) if total else None
    listed = _listed_open(tags, mine, is_one_way)
    if listed is not None:
        return min(listed, own or total or listed)
    if own is None and total is None:
        return None
    if own is None and opposite is None and not is_one_way:
        shared = (total or 0) - reserved - reserved_opposite - unplaced
        if shared == 1 and bool(reserved) != bool(reserved_opposite):  # the one lane left runs the other way
            return 0 if reserved else 1
        return max(shared // 2, 1) if shared > 0 else 0
    if own is None:
        own = max((total or 0) - (opposite or reserved_opposite), 1)
    has_more = own > (opposite or (total or 0) - own)
    # On a two-way street the bus lanes of unknown direction are halved, and an odd one goes to the wider side.
    own_unplaced = unplaced if is_one_way else (unplaced + has_more) // 2
    return max(own - reserved - own_unplaced, 0)


def _lane_list(tags: Tags, mode: str, suffix: str, is_whole_way: bool) -> list[str] | None:
    text = tags.get(f"{mode}:lanes{suffix}") or (tags.get(f"{mode}:lanes") if is_whole_way else None)
    return None if text is None else [lane.strip() for lane in text.split("|")]


def _listed_open(tags: Tags, suffix: str, is_one_way: bool) -> int | None:
    """Return the number of lanes for cars in a list such as `motor_vehicle:lanes=yes|yes|no`, or None."""
    listed = next(filter(None, (_lane_list(tags, mode, suffix, is_one_way) for mode in ACCESS_KEYS)), None)
    return None if listed is None else sum(lane not in ("no", "private", *_FOR_BUSES) for lane in listed)


def _bus_lanes(tags: Tags, forward: bool, is_one_way: bool) -> int:
    """Return the number of bus lanes known to run in this direction. Traffic is taken to keep right."""
    suffix = _suffix(forward)
    is_with_cars = _one_way(tags)[not forward]
    counts = [_counted(tags, f"lanes:{mode}{suffix}") or 0 for mode in _FOR_BUSES]
    lists = (_lane_list(tags, mode, suffix, is_one_way and is_with_cars) for mode in _FOR_BUSES)
    counts += [listed.count("designated") for listed in lists if listed]
    curb_side = "right" if forward else "left"
    sides = ("left", "right") if is_one_way else (curb_side,)
    busways = [tags.get(key) for key in ("busway", "busway:both", *(f"busway:{side}" for side in sides))]
    return max(*counts, int(("lane" if is_with_cars else "opposite_lane") in busways))


@remembered
def has_parking_tags(tags: Tags) -> bool:
    """Return whether a way has tags for parking along it, in either scheme."""
    return any(re.match(r"parking:(lane:)?(left|right|both)", key) for key in tags)
