"""How a copy of a model's files differs from the bundled ones, apart from comments, docstrings and layout."""

import ast
from functools import lru_cache

from parkopt.engine import bundled
from parkopt.engine.model_files import ModelFiles, read_model_files


@lru_cache(maxsize=32)
def edited_statements(files: ModelFiles) -> tuple[ast.stmt, ...]:
    """Return the top-level statements that were added or removed, against the bundled model that is most alike.

    A function that was changed is there twice: as it was, and as it is. Statements that were only moved all count.
    """
    same_text = [path for path in bundled.models().values() if path.read_bytes() == files.main.text]
    originals = [read_model_files(path, path.read_bytes()) for path in same_text or bundled.models().values()]
    if any(original.contents == files.contents for original in originals):
        return ()
    own = _statements(files)
    return min((_differences(own, _statements(original)) for original in originals), key=len)


def names_in(statement: ast.stmt) -> set[str]:
    """Return every name, attribute and text that a statement holds."""
    fields = (value for node in ast.walk(statement) for _, value in ast.iter_fields(node))
    return {value for value in fields if isinstance(value, str)}


def _differences(own: list[tuple[str, ast.stmt]], original: list[tuple[str, ast.stmt]]) -> tuple[ast.stmt, ...]:
    if [form for form, _ in own] == [form for form, _ in original]:
        return ()
    shared = {form for form, _ in own} & {form for form, _ in original}
    changed = tuple(statement for form, statement in (*own, *original) if form not in shared)
    return changed or tuple(statement for _, statement in own)


def _statements(files: ModelFiles) -> list[tuple[str, ast.stmt]]:
    """Return the top-level statements, each with a text that is equal for those that do the same in the same file."""
    return [
        (f"{'' if source is files.main else source.name} {ast.dump(statement)}", statement)
        for source in files.sources
        for statement in _without_docstrings(source.text).body
    ]


@lru_cache(maxsize=64)
def _without_docstrings(text: bytes) -> ast.Module:
    tree = ast.parse(text)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node) is not None:
            del node.body[0]
    return tree
