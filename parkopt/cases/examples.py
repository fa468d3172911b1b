"""The bundled examples: what they are, and copies to edit."""

import os
import shutil
import tomllib
from pathlib import Path
from typing import Any

from parkopt.engine import bundled
from parkopt.errors import InputError, nearest


def examples() -> dict[str, dict[str, Any]]:
    """Return by name each bundled example's `model`, its `title` and the names of its `scenarios`."""
    found = {}
    for name, folder in bundled.examples().items():
        settings = tomllib.loads((folder / "case.toml").read_text(encoding="utf-8"))
        scenarios = list(settings.get("scenarios", ["base"]))
        found[name] = {"model": settings["model"], "title": settings["name"], "scenarios": scenarios}
    return found


def new_case(example: str, folder: str | os.PathLike[str], *, with_model: bool = False) -> Path:
    """Copy an example to edit, and return the folder.

    Args:
        example: One of `parkopt.examples()`.
        folder: A new or empty folder.
        with_model: Whether to add the model file, and the files that it imports.
    """
    from parkopt.cases.writer import new_folder
    from parkopt.engine.model_files import read_model_files

    known = bundled.examples()
    if example not in known:
        raise InputError(f'no example "{example}"{nearest(example, known)}; there are {", ".join(known)}')
    model = bundled.models()[examples()[example]["model"]]
    with new_folder(Path(folder)) as scratch:
        for path in known[example].iterdir():
            shutil.copyfile(path, scratch / path.name)
        for path in read_model_files(model, model.read_bytes()).paths if with_model else ():
            copy = scratch / path.relative_to(bundled.MODELS)
            copy.parent.mkdir(exist_ok=True)
            shutil.copyfile(path, copy)
    return Path(folder)
