"""The Typer application, and the arguments that commands share."""

import atexit
import gc
import inspect
import logging
import shlex
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import parkopt
from parkopt.cases.overwrite import overwriting
from parkopt.cli import terminal
from parkopt.errors import InputError, NotConvergedError, ParkoptError, UndecidedError

CaseArgument = Annotated[str, typer.Argument(metavar="CASE", help="A case folder, or an example's name.")]
ScenariosOption = Annotated[
    list[str] | None, typer.Option("--scenario", metavar="NAME", help="Only this one; repeatable.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a parameter in every scenario; repeatable."),
]
ModelOption = Annotated[
    Path | None,
    typer.Option("--model", metavar="FILE", help="Solve this model file. It is Python, and is run."),
]
SolverOption = Annotated[
    str | None,
    typer.Option("--solver", metavar="NAME", help="See `parkopt solvers`; or a profile or an executable."),
]
SolverOptionsOption = Annotated[
    list[str] | None,
    typer.Option("--solver-option", metavar="KEY=VALUE", help="An option for the solver; repeatable."),
]
_ForceOption = Annotated[
    bool, typer.Option("--force", help="Replace files that parkopt did not write, or that were changed since.")
]


class _Commands(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["typed"] = list(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except UndecidedError as error:
            terminal.show_faults(error.faults)
            join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
            terminal.say(f"Try: {join(['parkopt', *ctx.meta['typed'], *error.options])}", aside=True)
            raise typer.Exit(error.exit_status) from None
        except ParkoptError as error:
            terminal.show_faults([*error.faults, *getattr(error, "__notes__", [])])
            raise typer.Exit(error.exit_status) from None
        except KeyboardInterrupt as interrupt:
            terminal.show_faults(getattr(interrupt, "__notes__", []))
            raise
        except MemoryError:
            terminal.show_faults(["Out of memory; use a smaller input, or a machine with more memory"])
            raise typer.Exit(NotConvergedError.exit_status) from None


def writing(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command that writes files the option --force."""

    @wraps(command)
    def forcible(*arguments: Any, force: bool = False, **options: Any) -> None:
        with ExitStack() as stack:
            warnings = stack.enter_context(overwriting()) if force else []
            command(*arguments, **options)
        terminal.warn(warnings)

    force = inspect.Parameter("force", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=_ForceOption)
    vars(forcible)["__signature__"] = inspect.Signature([*inspect.signature(command).parameters.values(), force])
    forcible.__annotations__ = command.__annotations__ | {"force": _ForceOption}
    return forcible


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        terminal.say(f"parkopt {parkopt.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """What should parking cost here, and what should this curb be used for?

    Exit status: 0 solved and checked, 2 bad input, 3 infeasible or not converged, 130 interrupted.
    """
    atexit.register(gc.freeze)  # taking a city's model apart on the way out would take seconds
    logging.getLogger("pyomo.core").addFilter(_is_no_interrupt)


def _is_no_interrupt(_: logging.LogRecord) -> bool:
    """Return False for Ctrl-C, which Pyomo logs as an error in the component that it was building."""
    return not isinstance(sys.exception(), KeyboardInterrupt)


def assignments(texts: list[str] | None, option: str) -> dict[str, Any]:
    """Return the values of an option that is written KEY=VALUE."""
    from parkopt.cases.settings import parse_assignment

    return dict(parse_assignment(text, option) for text in texts or ())


def open_case(case: str, model: Path | None) -> "parkopt.Case":
    """Load a case, and print its warnings."""
    try:
        loaded = parkopt.load_case(case, model)
    except InputError as error:
        terminal.warn(vars(error).pop("__notes__", []))
        raise
    terminal.warn(loaded.warnings)
    return loaded
