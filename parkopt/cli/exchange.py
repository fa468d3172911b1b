"""The command that gives results out in other tools' formats."""

from pathlib import Path
from typing import Annotated

import typer

import parkopt
from parkopt.cli import terminal
from parkopt.cli.application import CaseArgument, ModelOption, SetOption, app, assignments, open_case, writing

TimeZoneOption = Annotated[
    str | None, typer.Option(metavar="ZONE", help="For CDS, as Europe/Zurich; by default the case's.")
]


@app.command()
@writing
def export(
    case: CaseArgument,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Ends in .geojson, .xlsx, .json (CDS policies) or .nl (for PATH).")
    ],
    results: Annotated[
        Path | None, typer.Option(metavar="DIR", help="An earlier run's; without it the case is solved.")
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default the first, or for .xlsx all.")
    ] = None,
    overrides: SetOption = None,
    model: ModelOption = None,
    start: Annotated[
        str | None, typer.Option(metavar="HH:MM", help="For CDS, the clock time of minute 0; by default start_time.")
    ] = None,
    time_zone: TimeZoneOption = None,
) -> None:
    """Write results for GIS, spreadsheets or CDS; or a scenario's model as an AMPL .nl file."""
    loaded = open_case(case, model)
    parameters = assignments(overrides, "--set")
    with terminal.progress_line() as progress:
        warnings = parkopt.export(
            loaded,
            results,
            out,
            scenario=scenario,
            parameters=parameters,
            start=start,
            time_zone=time_zone,
            progress=progress,
        )
    terminal.warn(warnings)
    beside = f", with the names of its rows and columns in {out.stem}.row and {out.stem}.col"
    terminal.say(f"Wrote {out}{beside if out.suffix.casefold() == '.nl' else ''}")
