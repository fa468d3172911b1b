"""The command that reports on results of separate runs."""

from pathlib import Path
from typing import Annotated

import typer

from parkopt.cli import terminal
from parkopt.cli.application import app, writing
from parkopt.cli.solving import OutOption, show_comparison


@app.command()
@writing
def compare(
    results: Annotated[
        list[Path], typer.Argument(metavar="RESULTS...", help="The --out of a run, or a scenario's folder in it.")
    ],
    out: OutOption,
) -> None:
    """Write one report on results of separate runs. The first is the baseline."""
    from parkopt.studies.comparisons import compare_with_case

    case, compared = compare_with_case(results, out)
    terminal.warn(case.warnings)
    show_comparison(case, list(compared.values()))
    terminal.say(f"Report: {out / 'report.html'}")
