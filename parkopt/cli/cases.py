"""Commands that make or inspect a case without solving it."""

from pathlib import Path
from typing import Annotated

import typer

import parkopt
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


@app.command()
def examples() -> None:
    """List the bundled examples."""
    rows = [
        (name, each["model"], each["title"], ", ".join(each["scenarios"])) for name, each in parkopt.examples().items()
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
    parkopt.new_case(example, folder, with_model=with_model)
    model = folder / f"{parkopt.examples()[example]['model']}.py"
    own_model = f" --model {model}" if with_model else ""
    terminal.say(f"Made {folder}. Edit it, then: parkopt run {folder} --out out{own_model}")


@app.command()
def check(
    case: CaseArgument,
    scenario: ScenariosOption = None,
    overrides: SetOption = None,
    model: ModelOption = None,
) -> None:
    """List every input fault at once, without solving."""
    loaded = open_case(case, model)
    terminal.warn(parkopt.check(loaded, scenario, assignments(overrides, "--set")))
    sizes = ", ".join(f"{name} {len(table):,}" for name, table in loaded.tables.items())
    terminal.say(
        f"{loaded.name}: no faults. Rows: {sizes or 'none'}. Scenarios: {', '.join(scenario or loaded.scenarios)}."
    )
