"""Commands that take observations in, and give results out."""

from pathlib import Path
from typing import Annotated

import typer

from parkopt.cli import terminal
from parkopt.cli.application import CaseArgument, ModelOption, SetOption, app, assignments, open_case
from parkopt.errors import InputError, nearest

TimeZoneOption = Annotated[str, typer.Option(metavar="ZONE", help="As in Europe/Zurich.")]


@app.command()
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
    start: Annotated[str, typer.Option(metavar="HH:MM", help="For CDS, the clock time of minute 0.")] = "00:00",
    time_zone: TimeZoneOption = "UTC",
) -> None:
    """Write results for GIS, spreadsheets or CDS; or a scenario's model as an AMPL .nl file."""
    import parkopt
    from parkopt.exporters import files

    if (suffix := out.suffix.casefold()) not in (*files.SUFFIXES, ".nl"):
        raise InputError(f"--out {out}: the name must end in {', '.join(files.SUFFIXES)} or .nl")
    loaded, parameters = open_case(case, model), assignments(overrides, "--set")
    if suffix == ".nl":
        from parkopt.attachments import Attached
        from parkopt.solvers.compile.nl_file import export_nl

        built = parkopt.build(loaded, scenario, parameters)
        if (dynamics := Attached(built).parkopt_dynamics) and not dynamics.equations:
            raise InputError(f"--out {out}: this scenario is only simulated, so it has no equations to write")
        export_nl(built, out)
        terminal.say(f"Wrote {out}, with the names of its rows and columns in {out.stem}.row and {out.stem}.col")
        return
    if results is None:
        names = None if suffix == ".xlsx" and scenario is None else [loaded.scenario_name(scenario)]
        with terminal.progress_line() as progress:
            solved = parkopt.run(loaded, None, names, parameters, progress=progress)
    elif parameters:
        raise InputError("--set cannot change results that exist; leave it or --results out")
    else:
        solved = {result.scenario: result for result in files.load_results(results)}
    if scenario is not None and scenario not in solved:
        raise InputError(f'{results}: no scenario "{scenario}"{nearest(scenario, solved)}')
    chosen = [solved[scenario]] if scenario else list(solved.values())
    if results and chosen[0].inputs_hash != loaded.fingerprint(
        loaded.formulation.Parameters.model_construct(**chosen[0].parameters)
    ):
        terminal.warn([f"{results}: solved from other tables, or another model file, than the case has now"])
    files.export(loaded, chosen, out, start=start, time_zone=time_zone)
    terminal.say(f"Wrote {out}")


@app.command()
def calibrate(
    observations: Annotated[Path, typer.Argument(metavar="FILE", help="A table of parking sessions, or of occupancy.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder for the fits, with a case for each site.")
    ] = None,
    site: Annotated[str | None, typer.Option(metavar="NAME", help="Only this car park.")] = None,
    stay_min: Annotated[float | None, typer.Option(help="The mean stay, if you know it.")] = None,
    time_zone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Convert times to it, from UTC if they have no offset.")
    ] = None,
    weekends: Annotated[bool, typer.Option("--weekends", help="Fit those instead of weekdays.")] = False,
    column: Annotated[
        list[str] | None, typer.Option(metavar="NAME=HEADING", help="The file's heading for a column; repeatable.")
    ] = None,
    day_first: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="How to read a date such as 03/04/2024.")
    ] = None,
) -> None:
    """Fit stays to sessions, or the day model to occupancy."""
    from parkopt.calibration import study
    from parkopt.report.parts import number

    with terminal.progress_line() as progress:
        found = study.calibrate(
            observations,
            out,
            site=site,
            stay_min=stay_min,
            time_zone=time_zone,
            weekends=weekends,
            progress=progress,
            columns=_headings(column),
            day_first=day_first,
        )
    errors = found.table.filter(like="_error")
    shown = found.table.drop(columns=["capacity", "days_fitted"], errors="ignore")
    rows = [
        [
            cell
            if isinstance(cell, str)
            else f"{cell:.1%}"
            if name in errors
            else str(cell)
            if isinstance(cell, int)
            else number(cell)
            for name, cell in row.items()
        ]
        for row in shown.to_dict("records")
    ]
    terminal.show_table([name.replace("_", " ") for name in shown], rows, numbers=True)
    if len(errors.columns):
        model, hourly, overall = errors.mean()
        terminal.say(
            f"Mean error on days left out, as a share of capacity: {model:.1%}. "
            f"Naive: mean by hour {hourly:.1%}, overall mean {overall:.1%}."
        )
    terminal.say(
        f"Rows dropped: {', '.join(f'{count:,} {cause}' for cause, count in found.dropped.items()) or 'none'}."
    )
    for note in found.notes:
        terminal.say(note)


def _headings(texts: list[str] | None) -> dict[str, str]:
    """A heading is taken as typed, not as TOML: it may well be 2024 or true."""
    columns: dict[str, str] = {}
    for text in texts or ():
        name, _, heading = text.partition("=")
        if not name.strip() or not heading.strip():
            raise InputError(f"--column {text}: write it as NAME=HEADING, as in site=Garage")
        if columns.setdefault(name.strip(), heading) != heading:
            raise InputError(f"--column {text}: {name} is given twice")
    return columns
