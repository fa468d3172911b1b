"""The zones, policies, spaces, events and sessions in a CDS feed's JSON files."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from parkopt.importers.curb.cds_rules import POLICY
from parkopt.importers.curb.cds_sessions import EVENT, SESSION, Record
from parkopt.importers.curb.feeds import Kind, faults_at, listed, word
from parkopt.importers.tables import TableReader
from parkopt.tables.records import parse_json

_HEADER = Kind("feed", "version time_zone currency author license_url links", "last_updated type")
_ZONE = Kind(
    "zones",
    "curb_zone_id geometry curb_policy_ids start_date end_date last_updated_date length num_spaces curb_space_ids "
    "location_references parking_angle street_name cross_street_start_name cross_street_end_name street_side",
    "published_date prev_policies prev_curb_zone_ids name description user_zone_id available available_spaces "
    "available_space_lengths availability_time width median entire_roadway curb_area_ids curb_object_ids "
    "jurisdiction_type owner_name address_number custom_attributes external_references",
)
_SPACE = Kind(
    "spaces",
    "curb_space_id curb_zone_id",
    "geometry name published_date last_updated_date space_number length width available availability_time",
)
_KINDS = {"zones": _ZONE, "policies": POLICY, "spaces": _SPACE, "events": EVENT, "sessions": SESSION}
# Where a response is one object or a bare list, the first of these fields that an object has tells its kind.
_KIND_BY_FIELD = {"event_type": "events", "event_time_start": "sessions", "curb_space_id": "spaces"}
_KIND_BY_FIELD |= {"curb_zone_id": "zones", "curb_policy_id": "policies"}


class Feed:
    """The header and the objects of a CDS feed, gathered from its JSON files."""

    def __init__(self, reader: TableReader, faults: list[str]) -> None:
        self.header: Record = {}
        self.found: dict[str, list[tuple[str, Record]]] = defaultdict(list)  # by kind, each with its place
        self._reader = reader
        self._faults = faults

    def read(self, file: Path) -> None:
        """Add the objects of one file."""
        given = parse_json(file.name, self._reader.text(file))
        with faults_at(file.name, self._faults):
            for kind, members in self._lists(file.name, given):
                if kind not in _KINDS:
                    self._reader.ledger.ignore(f"{file.name}, {kind}", "the model has no use for them", len(members))
                    continue
                for number, member in enumerate(members, start=1):
                    place = f"{file.name}, {kind} {number}"
                    with faults_at(place, self._faults):
                        self.found[kind].append((place, _KINDS[kind].read(member, self._reader.ledger)))

    def records(self, kind: str) -> list[Record]:
        """Return the objects of one kind, such as "zones"."""
        return [record for _, record in self.found[kind]]

    def _lists(self, file_name: str, given: Any) -> Iterator[tuple[str, list[Any]]]:
        """Yield each kind of object in a JSON value with its list, however the response wraps them."""
        if isinstance(given, dict) and not any(key in given for key in _KIND_BY_FIELD):
            lists = {key: each for key, each in given.items() if isinstance(each, list) or word(key) == "data"}
            header = {key: each for key, each in given.items() if key not in lists and word(key) not in _KINDS}
            self._add_header(file_name, header)
            for key, each in given.items():
                if word(key) in ("data", "features"):
                    yield from self._lists(file_name, each or [])
                elif key in lists or word(key) in _KINDS:
                    yield word(key), listed(each)
            return
        by_kind = defaultdict(list)
        for each in listed(given):
            member = each["properties"] | {"geometry": each.get("geometry")} if "properties" in each else each
            kind = next((kind for key, kind in _KIND_BY_FIELD.items() if key in member), "other objects")
            by_kind[kind].append(member)
        yield from by_kind.items()

    def _add_header(self, file_name: str, given: Record) -> None:
        header = _HEADER.read(given, self._reader.ledger)
        links = header.pop("links", None)
        if isinstance(links, dict) and links.get("next"):
            self._reader.notes.append("Warning: the feed comes in pages; check that the folder holds all of them")
        merged = header | self.header  # the earlier file counts
        if "currency" in header and word(merged["currency"]) != word(header["currency"]):
            self._faults.append(
                f"{file_name}, currency: {header['currency']}, but {merged['currency']} in an earlier file; use one"
            )
        if "time_zone" in header and merged["time_zone"] != header["time_zone"]:
            why = f"an earlier file has {merged['time_zone']}; --time-zone sets it"
            self._reader.ledger.ignore(f"{file_name}, time_zone", why)
        self.header = merged
