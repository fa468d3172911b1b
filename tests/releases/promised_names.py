"""Print, as JSON, what the release in the working folder promises by the names that its own users' files use.

Each entry maps "module:name" or "module:Class.method" to its arguments by position and by keyword, or to null.
"""

import ast
import inspect
import json
import re
import sys
from importlib import import_module
from pathlib import Path

USERS = ("docs", "notebooks", "examples", "benchmarks", "models", "tests")


def users_files():
    yield Path("README.md")
    for folder in USERS:
        yield from (path for path in Path(folder).rglob("*") if path.suffix in (".py", ".md", ".ipynb"))


def programs_in(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".py":
        return [text]
    if path.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        return ["\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")]
    return ["\n".join(re.findall(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE))]


def dotted_names(tree):
    """Every `parkopt.a.b` that a program imports or looks up, whatever it calls the module."""
    full_name_of = {"parkopt": "parkopt"}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("parkopt"):
            full_name_of |= {alias.asname or alias.name: f"{node.module}.{alias.name}" for alias in node.names}
    yield from full_name_of.values()
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute):
            first, _, rest = ast.unparse(node).partition(".")
            if first in full_name_of:
                yield f"{full_name_of[first]}.{rest}"


def located(dotted, modules):
    """The module that a dotted name lies in, and its first name there."""
    parts = dotted.split(".")
    depth = max(count for count in range(1, len(parts) + 1) if ".".join(parts[:count]) in modules)
    return ".".join(parts[:depth]), parts[depth] if depth < len(parts) else ""


def arguments(function):
    is_own = getattr(function, "__module__", "").startswith("parkopt")
    if not is_own or not (inspect.isfunction(function) or inspect.isclass(function)):
        return None
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return None
    by_position = [each.name for each in parameters if each.kind == each.POSITIONAL_OR_KEYWORD]
    by_keyword = [each.name for each in parameters if each.kind == each.KEYWORD_ONLY]
    return by_position, by_keyword


def promised():
    modules = {".".join(path.with_suffix("").parts).removesuffix(".__init__") for path in Path("parkopt").rglob("*.py")}
    dotted, attributes = set(), set()
    for path in users_files():
        if path.suffix == ".md":
            dotted |= set(re.findall(r"\bparkopt(?:\.\w+)+", path.read_text(encoding="utf-8")))
        for tree in map(ast.parse, programs_in(path)):
            dotted |= set(dotted_names(tree))
            attributes |= {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    found = {}
    for module, name in {located(each, modules) for each in dotted}:
        if name.startswith("_") or not hasattr(import_module(module), name):
            continue
        member = getattr(import_module(module), name)
        found[f"{module}:{name}"] = arguments(member)
        if inspect.isclass(member):
            own_classes = [each for each in member.__mro__ if each.__module__.startswith("parkopt")]
            methods = {method for each in own_classes for method in vars(each) if not method.startswith("_")}
            found |= {f"{module}:{name}.{each}": arguments(getattr(member, each)) for each in methods & attributes}
    return found


if __name__ == "__main__":
    json.dump(promised(), sys.stdout)
