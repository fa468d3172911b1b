"""Questions about OpenStreetMap's tags that the importer no longer asks."""

from parkopt.importers.osm.parking_rules import curb_of
from parkopt.importers.osm.reading import ReadTags
from parkopt.importers.osm.tags import Tags, closure, why_not_drivable


def is_closed(tags: Tags) -> bool:
    """Return whether an access tag keeps cars out."""
    return closure(tags) is not None


def is_drivable(tags: Tags) -> bool:
    """Return whether a way is a street for cars."""
    return why_not_drivable(tags) is None


def curb_spaces(tags: Tags, side: str, metres: float) -> tuple[float, bool]:
    """Return the public spaces along one side, and whether their number is tagged."""
    curb = curb_of(ReadTags(tags), side)
    return (0.0, False) if curb.terms.barred_by else (curb.spaces(metres), curb.tagged is not None)
