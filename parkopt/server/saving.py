"""A variant, written to the end of case.toml as a scenario. All that the file held stays as it is."""

import re
import shutil
import tomllib
from pathlib import Path
from typing import Any

import tomlkit

from parkopt.cases.settings import read_settings
from parkopt.cases.staging import staging_in
from parkopt.engine import bundled
from parkopt.errors import InputError
from parkopt.server.variants import WrittenScenario
from parkopt.tables.text import unicode_encoding

_LONGEST_NAME = 60


def save_scenario(folder: Path, label: str, scenario: WrittenScenario) -> str:
    """Add the scenario to the folder's case.toml as it now is, and return the name that it got from its label.

    Raises:
        InputError: If it cannot be added. The file is then as it was.
    """
    path = folder / "case.toml"
    name = "_".join(re.findall(r"[^\W_]+", label.casefold()))[:_LONGEST_NAME].strip("_")
    if not name:
        raise InputError("Give the scenario a name with letters or digits")
    text = _as_toml(name, label.strip(), scenario)
    if folder.resolve() in map(Path.resolve, bundled.examples().values()):
        raise InputError(f"An example stays as it is. Make a copy with `parkopt new {folder.name} DIR`, and add:", text)
    before = path.read_bytes()
    scenarios = read_settings(path, [], []).scenarios
    if name in map(str.casefold, scenarios or [scenario.based_on]):
        raise InputError(f'case.toml has a scenario "{name}" already; choose another name')
    if not scenarios:  # a case without scenarios has an implied one, which would vanish
        text = f"[scenarios.{scenario.based_on}]\n\n{text}"
    _replace(path, before, _appended(before, text))
    return name


def _as_toml(name: str, label: str, scenario: WrittenScenario) -> str:
    if unset := [key for key, value in scenario.parameters.items() if value is None]:
        raise InputError(f"{', '.join(unset)}: case.toml cannot take a value away; start from a scenario without it")
    heading = f"scenarios.{tomlkit.key(name).as_string()}"
    lines = [f"[{heading}]", *_assignments({"label": label, "based_on": scenario.based_on, **scenario.parameters})]
    for _, change in scenario.changes:
        lines += ["", f"[[{heading}.change]]", *_assignments(change)]
    return "\n".join([*lines, ""])


def _assignments(values: dict[str, Any]) -> list[str]:
    return [f"{tomlkit.key(key).as_string()} = {_inline(value)}" for key, value in values.items()]


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_assignments(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    return tomlkit.item(value).as_string()


def _appended(before: bytes, text: str) -> bytes:
    """In the file's own line endings. Its encoding must be UTF-8, unless the new text is plain ASCII."""
    encoding = unicode_encoding(before) or ""
    if encoding.startswith(("utf-16", "utf-32")) or not (encoding or text.isascii()):
        raise InputError("case.toml is not in UTF-8; save it so, or add this to it yourself:", text)
    newline = "\r\n" if b"\r\n" in before else "\n"
    gap = "\n" if before.endswith(b"\n") else "\n\n"
    after = before + (gap + text).replace("\n", newline).encode()
    try:
        tomllib.loads(after.decode("utf-8-sig", "replace"))
    except tomllib.TOMLDecodeError:
        raise InputError("case.toml has its scenarios in a form that cannot be added to. Add this:", text) from None
    return after


def _replace(path: Path, before: bytes, after: bytes) -> None:
    path = path.resolve()  # a link stays a link
    with staging_in(path.parent) as staging:
        fresh = staging / "new" / "case.toml"
        fresh.write_bytes(after)
        read_settings(fresh, faults := list[str](), [])
        if faults:
            raise InputError(*faults)
        shutil.copymode(path, fresh)
        if path.read_bytes() != before:
            raise InputError("case.toml changed just now, so nothing was saved; save again")
        fresh.replace(path)
