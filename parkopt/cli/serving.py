"""The command that serves the live page."""

from contextlib import suppress
from typing import Annotated

import typer

import parkopt
from parkopt.cli import terminal
from parkopt.cli.application import CaseArgument, ModelOption, app


@app.command()
def serve(
    case: CaseArgument,
    port: Annotated[int | None, typer.Option(metavar="N", help="By default 8765, or else any free one.")] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    model: ModelOption = None,
) -> None:
    """Open a page on which to change the case and see the model's answer. Only this computer can reach it."""

    def announce(address: str) -> None:
        terminal.say(f"Open {address}\nCtrl-C stops the server.")

    with suppress(KeyboardInterrupt):
        parkopt.serve(case, port=port, model=model, open_browser=not no_browser, on_start=announce)
