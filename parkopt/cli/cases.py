"""Commands that make or inspect a case without solving it."""

import shutil
import tomllib
from pathlib import Path
from typing import Annotated

import typer

from parkopt import bundled
from parkopt.cli import terminal
from parkopt.cli.application import (
    CaseArgument,
    ModelOption,
    ScenariosOption,
    SetOption,
    app,
    assignments,
    open_case,
    writing,
)
from parkopt.errors import InputError, nearest


def _settings(example: Path) -> dict:
    return tomllib.loads((example / "case.toml").read_text(encoding="utf-8"))


@app.command()
def examples() -> None:
    """List the bundled examples."""
    settings = {name: _settings(folder) for name, folder in bundled.examples().items()}
    rows = [
        (name, each["model"], each["name"], ", ".join(each.get("scenarios", ["base"])))
        for name, each in settings.items()
    ]
    terminal.show_table(["Example", "Model", "What it is", "Scenarios"], rows)


@app.command()
@writing
def new(
    example: Annotated[str, typer.Argument(help="See `parkopt examples`.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    with_model: Annotated[bool, typer.Option("--with-model", help="Add the model file and its imports.")] = False,
) -> None:
    """Copy an example to edit."""
    from parkopt.cases.writer import new_folder
    from parkopt.model_files import read_model_files

    known = bundled.examples()
    if example not in known:
        raise InputError(f'no example "{example}"{nearest(example, known)}; there are {", ".join(known)}')
    model = bundled.models()[_settings(known[example])["model"]]
    with new_folder(folder) as scratch:
        for path in known[example].iterdir():
            shutil.copyfile(path, scratch / path.name)
        for path in read_model_files(model, model.read_bytes()).paths if with_model else ():
            (copy := scratch / path.relative_to(bundled.MODELS)).parent.mkdir(exist_ok=True)
            shutil.copyfile(path, copy)
    own_model = f" --model {folder / model.name}" if with_model else ""
    terminal.say(f"Made {folder}. Edit it, then: parkopt run {folder} --out out{own_model}")


@app.command()
def check(
    case: CaseArgument,
    scenario: ScenariosOption = None,
    overrides: SetOption = None,
    model: ModelOption = None,
) -> None:
    """List every input fault at once, without solving."""
    from parkopt.studies.scenarios import check_scenarios

    loaded = open_case(case, model)
    terminal.warn(check_scenarios(loaded, scenario, assignments(overrides, "--set")))
    sizes = ", ".join(f"{name} {len(table):,}" for name, table in loaded.tables.items())
    terminal.say(
        f"{loaded.name}: no faults. Rows: {sizes or 'none'}. Scenarios: {', '.join(scenario or loaded.scenarios)}."
    )
