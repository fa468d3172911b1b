"""CDS sessions, from tables or from pairs of events."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from parkopt.calibration.observations import drop_bad_rows, parse_times
from parkopt.calibration.sessions import bad_sessions
from parkopt.cases.schema import Column, Table
from parkopt.errors import InputError
from parkopt.importers.curb.feeds import Kind, word
from parkopt.importers.curb.rules import LOADING, PARKING, PICK_UP, errand_of
from parkopt.importers.tables import TableReader
from parkopt.tables.cells import parse_id
from parkopt.tables.times import local_times
from parkopt.tables.values import NOT_OBSERVED

# By our name, the other names of each field. They are the same in tables and in JSON.
_SHARED_FIELDS = {
    "zone": ("curb_zone_id",),
    "vehicle": ("vehicle_type",),
    "purpose": ("event_purpose", "use"),
    "session": ("event_session_id",),
}
_SESSION_FIELDS = _SHARED_FIELDS | {
    "start": ("event_time_start", "start_time", "arrival"),
    "end": ("event_time_end", "end_time", "departure"),
    "session_type": (),
}
_EVENT_FIELDS = _SHARED_FIELDS | dict.fromkeys(("event_type", "event_time", "curb_space_id", "vehicle_id"), ())
_MINUTES = Column("minutes", "number", "", required=False, blanks=NOT_OBSERVED, aliases=("duration_min", "stay_min"))
_IRRELEVANT_FIELDS = (
    "event_id event_id_start event_id_end event_location event_publication_time curb_area_ids curb_object_id "
    "data_source_type data_source_operator_id data_source_operator_name data_source_device_id data_source_model "
    "data_source_manufacturer sensor_status_is_commissioned sensor_status_is_online vehicle_license_plate "
    "vehicle_permit_number vehicle_length vehicle_propulsion_types vehicle_blocked_lane_types "
    "curb_occupants actual_cost"
)


def _table(name: str, fields: Mapping[str, tuple[str, ...]], *more: Column) -> Table:
    columns = (Column(each, "text", "", required=False, aliases=aliases) for each, aliases in fields.items())
    return Table(name, "", (*columns, *more))


def _kind(name: str, fields: Mapping[str, tuple[str, ...]]) -> Kind:
    return Kind(name, " ".join("=".join((each, *aliases)) for each, aliases in fields.items()), _IRRELEVANT_FIELDS)


_SESSIONS = _table("sessions", _SESSION_FIELDS, _MINUTES)
_EVENTS = _table("events", _EVENT_FIELDS)
SESSION = _kind("sessions", _SESSION_FIELDS)
EVENT = _kind("events", _EVENT_FIELDS)
Record = dict[str, Any]


def read_sessions(
    files: Sequence[Path],
    sessions: Sequence[Record],
    events: Sequence[Record],
    use_of_zone: Mapping[str, str | None],
    time_zone: str,
    reader: TableReader,
) -> pd.DataFrame | None:
    """Return the sessions of the `files` and the feed's JSON, with `use`, local `start` and `minutes`, or None."""
    tables = [_with_times(_frame(sessions, _SESSIONS), "sessions")]
    events = list(events)
    for file in files:
        schema = _schema_of(file, reader)
        if schema is _SESSIONS:
            tables.append(_with_times(_read(file, schema, ["end", "minutes"], reader), file.name))
        elif schema is _EVENTS:
            events += _read(file, schema, ["event_time"], reader).to_dict("records")
    paired = list(_paired(_frame(events, _EVENTS), reader))
    tables.append(_with_times(_frame(paired, _SESSIONS), "events"))
    tables = [table for table in tables if len(table)]
    if not tables:
        return None
    table = pd.concat(tables, ignore_index=True)
    table["zone"] = table["zone"].map(parse_id, na_action="ignore")
    uses = {parse_id(zone): use for zone, use in use_of_zone.items()}
    is_elsewhere = table["zone"].notna() & ~table["zone"].isin(list(uses))
    if is_elsewhere.all():
        reader.notes.append("Warning: no session is in a zone of these files, so all were taken for this curb's")
    table, dropped = drop_bad_rows(
        table,
        {
            "in an area, not at the curb": table["session_type"].map(word) == "area",
            "in a zone that is not in the files": is_elsewhere & ~is_elsewhere.all(),
            "listed twice": table["session"].notna() & table.duplicated(["session", "start"]),
            **bad_sessions(table["minutes"].where(table["start"].notna())),
        },
    )
    for cause, count in dropped.items():
        reader.notes.append(f"Dropped {count:,} sessions: {cause}")
        reader.ledger.ignore("sessions", cause, count, minor=True)
    if table.empty:
        reader.notes.append("Warning: no session is usable; write times in milliseconds since 1970, or as ISO 8601")
    table["use"] = list(_uses(table, uses, reader))
    return table.assign(start=local_times(table["start"], time_zone or "UTC"))


def _schema_of(file: Path, reader: TableReader) -> Table | None:
    for schema, key in ((_SESSIONS, "start"), (_EVENTS, "event_type")):
        match = reader.headings(schema).match

        def score(row: list[str], key: str = key, match: Any = match) -> int:
            return any(found and found.name == key for found in map(match, row))

        if reader.rows(file, score)[1]:
            return schema
    header, *rows = reader.rows(file, len)[1] or [(0, [])]
    reader.saw(_SESSIONS, header[1])
    if not rows:
        reader.notes.append(f"Warning: {file.name} has no rows")
    why = "no column event_time_start; if the rows are sessions, pass --column start=HEADING --column end=HEADING"
    reader.ledger.ignore(f"{file.name}, rows", why, len(rows))
    return None


def _read(file: Path, schema: Table, needs_one_of: list[str], reader: TableReader) -> pd.DataFrame:
    table = reader.read(file, schema)
    if table.empty:
        reader.notes.append(f"Warning: {file.name} has no rows")
    elif table[needs_one_of].isna().all(axis=None):
        raise InputError(
            f"{file.name}: the column {' or '.join(needs_one_of)} is missing or blank; "
            f"if another heading stands for it, pass --column {needs_one_of[0]}=HEADING"
        )
    return table


def _frame(records: Sequence[Record], schema: Table) -> pd.DataFrame:
    names = [column.name for column in schema.columns]
    rows = [[_text(record.get(name)) for name in names] for record in records]
    return pd.DataFrame(rows, columns=names, dtype=object)


def _text(value: object) -> str | None:
    return None if value is None or value != value else str(value)


def _with_times(table: pd.DataFrame, place: str) -> pd.DataFrame:
    """Return the sessions with `start` in UTC, and `minutes`."""
    if table.empty:
        return table
    start = _times(table["start"], place)
    end = _times(table["end"], place)
    return table.assign(
        start=start, minutes=table["minutes"].astype(float).fillna((end - start).dt.total_seconds() / 60)
    )


def _times(texts: pd.Series, place: str) -> pd.Series:
    try:
        return parse_times(texts)
    except InputError as error:
        raise InputError(*(f"{place}, {texts.name}: {fault}" for fault in error.faults)) from None


def _paired(events: pd.DataFrame, reader: TableReader) -> Iterator[Record]:
    """Yield sessions from start and end events, paired by session id, or else by vehicle or space.

    What either event says of the visit counts.
    """
    if events.empty:
        return
    events = events.assign(event_type=events["event_type"].map(word), at=_times(events["event_time"], "events"))
    for kind, count in Counter(events["event_type"]).items():
        if kind not in ("park start", "park end"):
            reader.ledger.ignore(f'events of the type "{kind}"', "only park_start and park_end make sessions", count)
    events = events[events["event_type"].isin(["park start", "park end"])]
    names = ["session", "vehicle_id", "curb_space_id"]
    repeated = events.duplicated([*names, "event_type", "at"]) & events[names].notna().any(axis=1)
    reader.ledger.ignore("events", "listed twice", repeated.sum())
    open_sessions: dict[object, Record] = {}
    for number, event in enumerate(events[~repeated].sort_values(["at", "event_type"]).to_dict("records")):
        key = next(((name, event[name]) for name in names if event[name]), number)
        facts = {name: event[name] for name in _SHARED_FIELDS if event[name] and word(event[name]) != "unspecified"}
        begun = open_sessions.pop(key, {})
        if event["event_type"] == "park end":
            yield facts | begun | {"end": event["event_time"]}
        else:
            if begun:
                yield begun
            open_sessions[key] = facts | {"start": event["event_time"]}
    yield from open_sessions.values()


def _uses(table: pd.DataFrame, use_of_zone: Mapping[str, str | None], reader: TableReader) -> Iterator[str]:
    """Yield each session's use: by its purpose, or else its vehicle, or else its zone."""
    by_purpose = {"parking": PARKING, "vehicle parking": PARKING, "loading": LOADING, "pick up": PICK_UP}
    for purpose, vehicle, zone in table[["purpose", "vehicle", "zone"]].fillna("").itertuples(index=False):
        named = word(purpose)
        use = by_purpose.get(named) or errand_of([named])
        if not use and named not in ("", "unspecified"):
            reader.ledger.ignore(f'sessions, purpose "{named}"', "none of the model's uses, so vehicle and zone decide")
        yield use or errand_of([word(vehicle)]) or use_of_zone.get(zone) or PARKING
