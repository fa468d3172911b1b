"""Commands that solve."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import parkopt
from parkopt.cli import terminal
from parkopt.cli.application import (
    CaseArgument,
    ModelOption,
    ScenariosOption,
    SetOption,
    SolverOption,
    SolverOptionsOption,
    app,
    assignments,
    open_case,
    writing,
)
from parkopt.errors import NotConvergedError

if TYPE_CHECKING:
    from parkopt import Case, Result

_INTERRUPTED = 130
OutOption = Annotated[Path, typer.Option(metavar="DIR", help="Where the report and tables go.")]
WorkersOption = Annotated[int | None, typer.Option(min=1, help="Local processes; by default one per core.")]
TimeLimitOption = Annotated[float | None, typer.Option(metavar="SECONDS", help="End any solve that takes longer.")]


@app.command()
@writing
def demo(out: OutOption = Path("parkopt-demo")) -> None:
    """Solve the downtown example's five scenarios and write the report."""
    from parkopt.engine import bundled

    run(str(bundled.examples()["downtown"]), out)


@app.command()
@writing
def run(
    case: CaseArgument,
    out: OutOption,
    scenario: ScenariosOption = None,
    overrides: SetOption = None,
    versus: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Solve every scenario again with this, and compare."),
    ] = None,
    model: ModelOption = None,
    solver: SolverOption = None,
    solver_options: SolverOptionsOption = None,
    workers: WorkersOption = None,
    time_limit: TimeLimitOption = None,
    tariff: Annotated[
        bool, typer.Option("--tariff", help="On a network case, add a zone tariff beside the baseline.")
    ] = False,
    add: Annotated[bool, typer.Option("--add", help="Keep the other scenarios that DIR holds.")] = False,
) -> None:
    """Solve a case's scenarios, check the answers, and write tables and a report. Run it again to resume."""
    from parkopt.studies.pools import load_libraries, one_started_early

    told = set[str]()

    def announce(result: "Result") -> None:
        checks = "; ".join(map(str, result.checks))
        when = "in an earlier run" if result.reused else f"in {result.seconds:.1f} s"
        terminal.say(f"{result.scenario}: {result.optimality}, by {result.solver} {when}. Checked: {checks}")
        terminal.warn(note for note in result.notes if note not in told)
        told.update(result.notes)

    with ExitStack() as stack:
        stack.enter_context(one_started_early(workers != 1 and len(scenario or ()) != 1))
        load_libraries()
        from parkopt.studies import tariffs

        loaded = open_case(case, model or (tariffs.tariff_model_for(case) if tariff else None))
        progress = stack.enter_context(terminal.progress_line())
        results = parkopt.run(
            loaded,
            out,
            scenario,
            assignments(overrides, "--set"),
            versus=assignments(versus, "--versus"),
            solver=solver,
            options=assignments(solver_options, "--solver-option"),
            progress=progress,
            on_result=announce,
            workers=workers,
            time_limit=time_limit,
            tariff=tariff,
            add=add,
            on_warning=lambda warning: terminal.warn([warning]),
        )
    show_comparison(loaded, list(results.values()))
    terminal.say(f"Report: {(results.folder or out) / 'report.html'}")
    if results.is_cut_short:
        terminal.say("The run was cut short. The same command does what is left, and searches again.", aside=True)
        raise typer.Exit(_INTERRUPTED)


def show_comparison(case: "Case", results: list["Result"]) -> None:
    """Print the headline figures of the results."""
    from parkopt.report.overview import shown_metrics
    from parkopt.report.parts import number, unit_of

    headlines = {name: metric for name, metric in shown_metrics(case, results).items() if metric.headline}
    units = {name: unit_of(metric, case.currency) for name, metric in headlines.items()}
    header = ["Scenario", *(f"{metric.label}\n{units[name]}".strip() for name, metric in headlines.items())]
    rows = [
        [result.scenario, *(number(result.metrics.get(name), unit) for name, unit in units.items())]
        for result in sorted(results, key=lambda each: each.scenario != (case.baseline or "today"))
    ]
    terminal.show_table(header, rows, numbers=True)


@app.command()
@writing
def sweep(
    case: CaseArgument,
    vary: Annotated[
        list[str], typer.Option(metavar="KEY=VALUES", help="As 1,2,5 or START:STOP:STEP; repeat for a grid.")
    ],
    out: OutOption = Path("parkopt-sweep"),
    scenario: ScenariosOption = None,
    overrides: SetOption = None,
    track: Annotated[
        list[str] | None, typer.Option(metavar="TABLE.COLUMN", help="Also record this, row by row.")
    ] = None,
    workers: WorkersOption = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Solve on this Dask cluster.")] = None,
    model: ModelOption = None,
    solver: SolverOption = None,
    solver_options: SolverOptionsOption = None,
    time_limit: TimeLimitOption = None,
) -> None:
    """Solve a grid of parameter values. Run it again to resume."""
    from parkopt.studies.grids import parse_axes

    loaded = open_case(case, model)
    with terminal.progress_line() as progress:
        table = parkopt.sweep(
            loaded,
            parse_axes(vary, loaded.formulation.Parameters),
            out,
            scenario,
            assignments(overrides, "--set"),
            track=track or (),
            workers=workers,
            time_limit=time_limit,
            scheduler=scheduler,
            solver=solver,
            options=assignments(solver_options, "--solver-option"),
            progress=progress,
        )
    failed = table[table["status"] != "solved"]
    terminal.say(f"{len(table) - len(failed)} of {len(table)} points solved, {table.attrs['reused']} of them earlier.")
    terminal.say(f"Table: {out / 'sweep.csv'}\nReport: {out / 'report.html'}")
    if len(failed):
        raise NotConvergedError(
            *(f"Point {row['point']}, {row['status']}: {row['error']}" for _, row in failed.iterrows())
        )


@app.command()
def solvers() -> None:
    """Try each solver on a tiny problem, and say which work here."""
    from parkopt.solvers.profiles import bundled_profiles

    trials = parkopt.try_solvers()
    rows = []
    for name, profile in bundled_profiles().items():
        kinds = ", ".join(
            kind.upper() + (" (default)" if kind in profile.default_for else "") for kind in profile.solves
        )
        rows.append((name, profile.description, kinds, trials[name]))
    terminal.show_table(["Solver", "What it is", "Solves", "Here"], rows)
