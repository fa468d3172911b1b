"""Write api.md from the docstrings: python docs/api.py."""

import ast
import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import parkopt
from parkopt import modelling
from parkopt.engine import bundled

PARKOPT = {
    "Cases": "load_case Case examples new_case calibrate calibrate_sites import_case import_lots import_counts check",
    "Solving": "run build solve WhatIf sensitivity sweep try_solvers",
    "Results": "Result Results Map write_report export save_results load_result compare serve overwriting",
    "Predictive control": "Plant Estimator Controller",
    "Errors": "ParkoptError InputError InfeasibleError NotConvergedError ModelError",
}
# Of a class that the package's own code uses too, the members that are public. Other classes offer all of theirs.
MEMBERS = {"Case": ("for_scenario", "plot", "map"), "Attached": (), "Task": (), "Column": (), "Table": ()}
MADE_BY_PARKOPT = ("Case", "Result", "Results", "Map", "Task", "Step")
_OPENING = """# Python API

This page lists all that is public: `parkopt`, `parkopt.modelling`, and what the bundled model files import.
A program that uses only these keeps working in later releases. **Everything else is internal, and may change.**
"""


def imported_by_models() -> dict[str, list[str]]:
    """Return by module the names that the bundled model files take from it, other than from `parkopt.modelling`."""
    found: dict[str, set[str]] = {}
    for path in bundled.model_files():
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
        for node in nodes:
            if not isinstance(node, ast.ImportFrom) or not re.match(r"parkopt\.(?!modelling)", node.module or ""):
                continue
            for alias in node.names:
                member = getattr(__import__(node.module, fromlist=[alias.name]), alias.name)
                if not inspect.ismodule(member):
                    found.setdefault(node.module, set()).add(alias.name)
                    continue
                uses = (each for each in nodes if isinstance(each, ast.Attribute))
                used = {each.attr for each in uses if ast.unparse(each.value) == (alias.asname or alias.name)}
                found.setdefault(member.__name__, set()).update(name for name in used if hasattr(member, name))
    return {module: sorted(found[module]) for module in sorted(found)}


def is_ours(member: Any) -> bool:
    return (inspect.isfunction(member) or inspect.isclass(member)) and member.__module__.startswith("parkopt")


def arguments(member: Any) -> list[inspect.Parameter] | None:
    """Return the arguments that a user passes, or None if users do not call it."""
    if not is_ours(member) or member.__name__ in MADE_BY_PARKOPT or hasattr(member, "model_fields"):
        return None
    if inspect.isclass(member) and (issubclass(member, BaseException) or member.__init__ is object.__init__):
        return None
    return [each for each in inspect.signature(member).parameters.values() if each.name != "self"]


def call(name: str, member: Any) -> str:
    """Return the name with its arguments. A default that is no plain value shows as an ellipsis."""
    if (parameters := arguments(member)) is None:
        return name
    shown = []
    for each in parameters:
        is_plain = each.default is each.empty or isinstance(each.default, str | int | float | None)
        shown.append(each.replace(annotation=each.empty, default=each.default if is_plain else ...))
    return name + str(inspect.Signature(shown)).replace("Ellipsis", "...")


def described(member: Any) -> str:
    """Return a docstring as Markdown, with its sections as lists."""
    text = inspect.cleandoc(member.__doc__ or "") if is_ours(member) or isinstance(member, property) else ""
    if text.startswith(f"{getattr(member, '__name__', '')}("):  # a dataclass without a docstring
        return ""
    text = re.sub(r"\n {8}", " ", text)
    text = re.sub(r"(?m)^(Args|Attributes|Returns|Raises|Yields):\n", r"\1:\n\n", text)
    text = re.sub(r"(?m)^    (\w+): ", r"- `\1`: ", text)
    return re.sub(r"(?m)^    ", "", text).replace("Args:", "Arguments:")


def members(name: str, owner: Any) -> Iterator[tuple[str, Any]]:
    """Yield a public name with its object, and then its public methods."""
    yield name, owner
    if inspect.isclass(owner) and is_ours(owner):
        own = {each: value for each, value in vars(owner).items() if each[0] != "_"}
        methods = [each for each, value in own.items() if inspect.isfunction(value) or isinstance(value, property)]
        for method in MEMBERS.get(owner.__name__, methods):
            yield f"{name}.{method}", getattr(owner, method)


def _entries(module: Any, names: list[str]) -> Iterator[str]:
    for name in names:
        for dotted, member in members(f"{module.__name__}.{name}", getattr(module, name)):
            if module is parkopt or name not in parkopt.__all__:
                yield f"#### `{call(dotted, member)}`\n\n{described(member)}".strip()
            elif "." not in dotted.removeprefix(f"{module.__name__}."):
                yield f"#### `{dotted}`\n\nThe same as `parkopt.{name}`."


def _rows() -> Iterator[str]:
    for module, names in imported_by_models().items():
        for name in names:
            member = getattr(import_module(module), name)
            summary = " ".join(described(member).partition("\n\n")[0].split())
            yield f"| `{call(f'{module}.{name}', member)}` | {summary} |"


def api_page() -> str:
    parts = [_OPENING.strip(), "## parkopt"]
    for heading, names in PARKOPT.items():
        parts += [f"### {heading}", *_entries(parkopt, names.split())]
    parts += ["## parkopt.modelling", "For model files. [Writing a model](modelling.md) shows how these fit together."]
    parts += _entries(modelling, modelling.__all__)
    parts += ["## What the bundled model files import", "Your copy of a model file can rely on these."]
    parts.append("\n".join(["| Name | What it is |", "|---|---|", *_rows()]))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(api_page(), encoding="utf-8")
