"""A change to a table in plain words, for readers who never see case.toml."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from parkopt.cases.changes import Change
from parkopt.cases.schema import Table

_NAMES_SHOWN = 3
_UNITS = {
    "_per_h": "{currency} per hour",
    "_per_min": "{currency} per minute",
    "_kmh": "km/h",
    "_vph": "vehicles per hour",
    "_min": "min",
    "_km": "km",
    "_h": "h",
    "_id": "",
}
_WORDS = {"max_stay": "time limit", "max_walk": "longest walk", "free_flow": "free-flow time", "closed": "closed hours"}


def describe(change: Change, schema: Table, rows: pd.DataFrame, currency: str) -> str:
    """Return a sentence on a change. `rows` are those that it touches, as they were; or the new one."""
    if change.replacement is not None:
        return f"{_capital(_words(schema.name))}: replaced by {change.replacement.attrs['file']}"
    if change.add:
        hidden = {"name", "x", "y", "geometry", "source", *(schema.key if _noun(schema) else ())}
        details = [
            f"{_words(name)} {_amount(name, value, currency)}"
            for name, value in change.add.items()
            if name not in hidden and value is not None
        ]
        subject = _names(schema, rows) if _noun(schema) else _capital(_words(schema.name))
        return f"{subject}: added" + (f", with {_joined(details, 'and')}" if details else "")
    effects = [f"{_words(name)} {_setting(name, value, currency)}" for name, value in change.set.items()]
    effects += [f"{_words(name)} multiplied by {factor:g}" for name, factor in change.scale.items()]
    return f"{_subject(change, schema, rows, currency)}: {_joined(effects or ['removed'], 'and')}"


def name_in_words(name: str, currency: str) -> tuple[str, str]:
    """Return what a reader calls a parameter or column, and its unit: "Longest walk" and "min" for max_walk_min."""
    unit = next((unit for ending, unit in _UNITS.items() if name.endswith(ending)), "")
    return _capital(_words(name)), unit.format(currency=currency).strip()


def parameter_in_words(name: str, value: Any, currency: str) -> str:
    """Return a parameter's setting as a phrase, such as "Longest walk: 8 min"."""
    amount = ", ".join(map(shown, value)) if isinstance(value, list) else _amount(name, value, currency)
    return f"{name_in_words(name, currency)[0]}: {amount or 'none'}"


def shown(value: Any) -> str:
    """Return a cell's value as a reader would write it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, tuple):
        return ", ".join(value)
    return f"{value:,.10g}" if isinstance(value, float) else "" if value is None else str(value)


def _subject(change: Change, schema: Table, rows: pd.DataFrame, currency: str) -> str:
    noun = _noun(schema)
    where = dict(change.where)
    by_id = bool(noun) and where.pop(schema.key[0], None) is not None
    if noun and (len(rows) == 1 or (by_id and len(rows) <= _NAMES_SHOWN)):
        return _names(schema, rows)
    subject = _capital(_words(schema.name))
    if noun:
        kind = f"{where.pop('kind')[0]} " if len(where.get("kind", ())) == 1 else ""
        plural = f"{noun}es" if noun.endswith("s") else f"{noun}s"
        subject = f"{'' if change.where else 'All '}{len(rows):,} {kind}{plural}"
        if by_id and "name" in rows and 0 < len(names := rows["name"].dropna().unique()) <= _NAMES_SHOWN:
            subject += f" ({_joined(names, 'and')})"
    for name, values in where.items():
        lead = {"zone": "in zone", "name": "named", "start": "from", "end": "until"}.get(name, f"with {_words(name)}")
        subject += f" {lead} {_joined([_amount(name, value, currency) or 'not given' for value in values], 'or')}"
    return subject


def _noun(schema: Table) -> str:
    """Return what one row is called, or "" if rows have no ids."""
    return _words(schema.key[0]) if len(schema.key) == 1 else ""


def _names(schema: Table, rows: pd.DataFrame) -> str:
    names = []
    for _, row in rows.iterrows():
        key = str(row[schema.key[0]])
        is_code = any(map(str.isdigit, key)) or not key[:1].isupper()
        names.append(row["name"] if isinstance(row.get("name"), str) else f"{_noun(schema)} {key}" if is_code else key)
    return _capital(_joined(list(dict.fromkeys(names)), "and"))


def _words(column: str) -> str:
    stem = column.removesuffix(next((ending for ending in _UNITS if column.endswith(ending)), ""))
    return _WORDS.get(stem, stem.replace("_", " "))


def _amount(column: str, value: Any, currency: str) -> str:
    unit = next((unit for ending, unit in _UNITS.items() if column.endswith(ending)), "")
    return " ".join(f"{shown(value)} {unit.format(currency=currency) if isinstance(value, float) else ''}".split())


def _setting(column: str, value: Any, currency: str) -> str:
    return "removed" if value is None else f"set to {_amount(column, value, currency)}"


def _joined(parts: Sequence[str], word: str) -> str:
    return f"{', '.join(parts[:-1])} {word} {parts[-1]}" if len(parts) > 1 else parts[0]


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
