"""The command that gives results out in other tools' formats."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from parkopt.cli import terminal
from parkopt.cli.application import CaseArgument, ModelOption, SetOption, app, assignments, open_case, writing
from parkopt.cli.fitting import calibrate as calibrate
from parkopt.errors import InputError, nearest

if TYPE_CHECKING:
    from parkopt import Case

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
    import parkopt
    from parkopt.exporters import files
    from parkopt.exporters.destination import exporting, require_exportable
    from parkopt.results.folder import case_of

    if (suffix := out.suffix.casefold()) not in (*files.SUFFIXES, ".nl"):
        raise InputError(f"--out {out}: the name must end in {', '.join(files.SUFFIXES)} or .nl")
    loaded, parameters = open_case(case, model), assignments(overrides, "--set")
    require_exportable(loaded, out)
    if suffix == ".json":
        _check_cds_header(loaded, time_zone)
    if suffix == ".nl":
        from parkopt.attachments import Attached
        from parkopt.solvers.compile.nl_file import export_nl

        built = parkopt.build(loaded, scenario, parameters)
        if (dynamics := Attached(built).parkopt_dynamics) and not dynamics.equations:
            raise InputError(f"--out {out}: this scenario is only simulated, so it has no equations to write")
        with exporting(loaded, out) as path:
            export_nl(built, path)
        terminal.say(f"Wrote {out}, with the names of its rows and columns in {out.stem}.row and {out.stem}.col")
        return
    if results is None:
        names = None if suffix == ".xlsx" and scenario is None else [loaded.scenario_name(scenario)]
        if names and suffix != ".json":  # a rate sheet sets it against today
            names.insert(0, loaded.scenario_name(loaded.baseline))
        with terminal.progress_line() as progress:
            solved = dict(parkopt.run(loaded, None, names, parameters, progress=progress))
    elif parameters:
        raise InputError("--set cannot change results that exist; leave it or --results out")
    else:
        solved = {result.scenario: result for result in files.load_results(results)}
    if scenario is not None and scenario not in solved:
        raise InputError(f'{results}: no scenario "{scenario}"{nearest(scenario, solved)}')
    chosen = [solved[scenario]] if scenario else list(solved.values())
    if results is None and scenario is None and suffix != ".xlsx":
        chosen = [solved[loaded.scenario_name(None)]]
    if model is None and chosen[0].model == "tariff_design" != loaded.formulation.name:  # as after `run --tariff`
        loaded = parkopt.load_case(case, chosen[0].model)
    if results and chosen[0].inputs_hash != case_of(loaded, chosen[0]).fingerprint(
        loaded.formulation.Parameters.model_construct(**chosen[0].parameters)
    ):
        terminal.warn([f"{results}: solved from other tables, or another model file, than the case has now"])
    today = solved.get(loaded.baseline or "", next(iter(solved.values())))
    files.export(
        loaded, chosen, out, start=start or "", time_zone=time_zone, published=_last_edit(case), baseline=today
    )
    terminal.say(f"Wrote {out}")


def _check_cds_header(case: "Case", time_zone: str | None) -> None:
    from parkopt.exporters.cds import time_zone_for
    from parkopt.importers.curb.fees import NO_CURRENCY, currency_code

    time_zone_for(case, time_zone)  # a slip should not wait for the solve
    if not (time_zone or case.time_zone):
        terminal.warn(["the policies' hours are given as UTC; set time_zone in case.toml, or pass --time-zone"])
    if currency_code(case.currency) == NO_CURRENCY:
        terminal.warn([f"the currency is given as {NO_CURRENCY}, for none; set currency in case.toml, as in EUR"])


def _last_edit(case: str) -> float:
    """As the date of publication, it gives an unchanged case the same policies, and so the same ids, every time."""
    from parkopt.cases.case import find_case

    folder = find_case(case)
    return max(path.stat().st_mtime for path in (folder / "case.toml", *folder.glob("uses.*")))
