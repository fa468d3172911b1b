"""case.toml, and the parameters in it."""

import codecs
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator

from parkopt.cases.time_zones import time_zone_named
from parkopt.errors import InputError, explain, nearest
from parkopt.tables.text import read_text

CASE_FORMAT = 1
# A scenario's name becomes a folder's, on any system.
_SCENARIO_NAME = re.compile(r"\w([\w +-]{0,78}\w)?")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


class Source(BaseModel):
    """Where a part of a case comes from."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    what: str
    basis: Literal["measured", "assumed", "invented"]
    detail: str = ""
    credit: str = ""


class Settings(BaseModel):
    """The content of case.toml."""

    model_config = ConfigDict(extra="forbid", strict=True)

    format: int = CASE_FORMAT
    name: str = ""
    description: str = ""
    model: str = ""
    currency: str = ""
    period: str = ""
    baseline: str | None = None
    crs: str | None = None
    time_zone: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    parameters: dict[str, Any] = {}
    scenarios: dict[str, dict[str, Any]] = {}
    sources: list[Source] = []

    @field_validator("time_zone")
    @classmethod
    def _known_time_zone(cls, name: str) -> str:
        return time_zone_named(name)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, encoding: str) -> str:
        try:
            "".encode(encoding)
        except LookupError:
            raise ValueError("not an encoding that Python knows") from None
        return codecs.lookup(encoding).name


def read_settings(path: Path, faults: list[str], warnings: list[str]) -> Settings:
    """Return the content of case.toml. A faulty setting takes its default, so the tables can still be checked."""
    try:
        given = tomllib.loads(re.sub(r"\r\n?", "\n", read_text(path, warnings)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path.name}: not valid TOML: {error}") from None
    if isinstance(version := given.get("format"), int) and version != CASE_FORMAT:
        advice = "; upgrade parkopt" if version > CASE_FORMAT else ""
        raise InputError(f"{path.name}, format: this release reads format {CASE_FORMAT}, not {version}{advice}")
    try:
        settings = Settings(**given)
    except ValidationError as error:
        faults += [f"{path.name}, {key}: {cause}" for key, cause in explain(error, Settings, "setting")]
        faulty = {detail["loc"][0] for detail in error.errors()}
        settings = Settings(**{key: value for key, value in given.items() if key not in faulty})
    faults += _scenario_name_faults(path.name, settings.scenarios)
    if settings.baseline is not None and settings.baseline not in (known := settings.scenarios or ["base"]):
        faults.append(f'{path.name}, baseline: no scenario "{settings.baseline}"{nearest(settings.baseline, known)}')
    return settings


def _scenario_name_faults(file_name: str, scenarios: Mapping[str, object]) -> Iterator[str]:
    seen: dict[str, str] = {}
    for name in scenarios:
        if not _SCENARIO_NAME.fullmatch(name) or _WINDOWS_DEVICE.fullmatch(name):
            yield f'{file_name}, scenario "{name}": cannot name a folder; use letters, digits, _ and -'
        elif (twin := seen.setdefault(name.casefold(), name)) != name:
            yield f'{file_name}, scenario "{name}": differs from "{twin}" in letter case only'


def parse_assignment(text: str, option: str) -> tuple[str, Any]:
    """Return the key and the value of KEY=VALUE on the command line."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f'{option} "{text}": write KEY=VALUE')
    return key.strip(), parse_value(value)


def parse_value(text: str) -> Any:
    """Return a TOML value, or the text itself if it is a bare word."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()
