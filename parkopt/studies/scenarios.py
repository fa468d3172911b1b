"""A case's scenarios, solved and written as one result."""

import itertools
import os
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from parkopt.cases.case import Case
from parkopt.engine import runner
from parkopt.errors import InfeasibleError, InputError
from parkopt.results.earlier import EarlierResults
from parkopt.results.folder import require_writable, save_results
from parkopt.results.result import Result
from parkopt.results.unfinished import Unfinished
from parkopt.solvers import deadline, interrupts
from parkopt.solvers.outcome import Progress, silent
from parkopt.solvers.profiles import find_profile
from parkopt.studies.points import Point, code_fingerprint
from parkopt.studies.sharing import share_out
from parkopt.studies.tariffs import with_tariff

if TYPE_CHECKING:
    from parkopt.report.notebook import Map


@dataclass(frozen=True)
class _Job:
    name: str
    scenario: str
    overrides: dict[str, Any]
    variant: str = ""
    is_baseline: bool = False  # a report needs it, so it is solved even after Ctrl-C has ended a search
    heading: str = ""
    key: str = ""  # of all that decides the result
    warnings: list[str] | None = None  # once it has been checked


@dataclass(frozen=True)
class _Plan:
    """What every job of a run shares. It travels to the helpers."""

    case: Case
    solver: runner.Solver
    options: dict[str, Any]
    time_limit: float | None
    store: Unfinished | None
    stop: interrupts.Stop


class Results(dict[str, Result]):
    """The results of a run, by scenario.

    Attributes:
        folder: Where the report is, if one was written.
        is_cut_short: Whether Ctrl-C ended a search early, or left scenarios out.
    """

    folder: Path | None = None
    is_cut_short = False
    baseline: str | None = None

    def _in_order(self) -> list[Result]:
        return sorted(self.values(), key=lambda result: result.scenario != self.baseline)

    def _repr_html_(self) -> str:
        from parkopt.report.notebook import results_summary

        return results_summary(self._in_order())

    def plot(self, title: str | None = None) -> Any:
        """Return one of the report's charts as a Plotly figure, with all the scenarios.

        Args:
            title: The chart's heading in the report; by default the first chart.
        """
        from parkopt.report.notebook import results_plot

        return results_plot(self._in_order(), title)

    def map(self) -> "Map":
        """Return the report's map, with all the scenarios."""
        from parkopt.report.notebook import results_map

        return results_map(self._in_order())


def run(
    case: Case,
    out: str | os.PathLike[str] | None = None,
    scenarios: Sequence[str] | None = None,
    parameters: Mapping[str, Any] | None = None,
    *,
    versus: Mapping[str, Any] | None = None,
    solver: runner.Solver = None,
    options: Mapping[str, Any] | None = None,
    progress: Progress = silent,
    on_result: Callable[[Result], None] | None = None,
    workers: int | None = 1,
    time_limit: float | None = None,
    tariff: bool = False,
    add: bool = False,
    on_warning: Callable[[str], None] = silent,
) -> Results:
    """Solve a case's scenarios, and return their checked results.

    A run that fails or is interrupted keeps what it solved in `out`, and the same call resumes.

    Args:
        case: The case.
        out: A folder for the tables and the report, which are written once all scenarios have succeeded. The report
            needs the case's baseline, so that is solved too.
        scenarios: Their names; by default all.
        parameters: Overrides for every scenario.
        versus: Further overrides, with which each scenario is solved again as NAME.versus.
        solver: As for `solve`.
        options: The same.
        progress: Called with a line of text as the work goes on.
        on_result: Called with each result as it arrives.
        workers: The number of processes that solve at once, this one included. None is one for each core.
        time_limit: For each solve, in seconds.
        tariff: Whether to add a zone tariff beside the baseline. The case must have the model `tariff_design`.
        add: Whether to keep the other scenarios that `out` holds, and to report on them too.
        on_warning: Called with each warning about what `out` holds.
    """
    case, scenarios = with_tariff(case, scenarios, {**(parameters or {}), **(versus or {})}, asked=tariff)
    if out is not None and scenarios:
        case, scenarios = _with_baseline(case, scenarios)
    jobs = _jobs(case, scenarios, parameters, versus)
    deadline.require_valid(time_limit)
    jobs = _checked(case, jobs)
    if solver is not None:
        find_profile(solver)
    store = None if out is None else Unfinished(Path(out))
    if store:
        earlier = EarlierResults(case, store.out, [job.name for job in jobs], keep=add)
        require_writable(store.out, [*earlier.kept, *(job.name for job in jobs)])
        for warning in earlier.warnings():
            on_warning(warning)
        profile = None if solver is None else find_profile(solver)
        points = (
            Point(job.scenario, job.overrides, (), profile, dict(options or {}), code_fingerprint()) for job in jobs
        )
        jobs = [replace(job, key=point.key(case)) for job, point in zip(jobs, points, strict=True)]

    solved: dict[str, Result] = {}
    with _kept_named(store, jobs):
        with TemporaryDirectory(ignore_cleanup_errors=True) as flags:
            plan = _Plan(case, solver, dict(options or {}), time_limit, store, interrupts.Stop(Path(flags)))
            with interrupts.heeded(plan.stop), closing(_results(plan, jobs, workers, progress)) as arriving:
                for result in arriving:
                    solved[result.scenario] = result
                    if on_result:
                        on_result(result)
        results = Results({job.name: solved[job.name] for job in jobs if job.name in solved})
        results.baseline = case.baseline
        results.is_cut_short = len(results) < len(jobs) or any(each.is_cut_short for each in results.values())
        if store:
            progress("writing the report")
            results.folder = store.report_folder() if results.is_cut_short else store.out
            if left_out := ", ".join(job.name for job in jobs if job.name not in solved):
                case = replace(case, warnings=[*case.warnings, f"The run was stopped before it solved {left_out}"])
            for warning in earlier.mismatch(results):
                on_warning(warning)
                case = replace(case, warnings=[*case.warnings, warning])
            save_results(case, [*results.values(), *earlier.kept.values()], results.folder, earlier.cases)
            if not results.is_cut_short:
                store.clear(results)
    return results


def _with_baseline(case: Case, scenarios: Sequence[str]) -> tuple[Case, Sequence[str]]:
    """Add the scenario that the report calls today: the case's baseline, or else one that is named so."""
    baseline = case.baseline or "today"
    if baseline not in case.scenarios or baseline in scenarios:
        return case, scenarios
    return replace(case, baseline=baseline), [*scenarios, baseline]


@contextmanager
def _kept_named(store: Unfinished | None, jobs: list[_Job]) -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        if store and (kept := ", ".join(job.name for job in jobs if store.holds(job.name, job.key))):
            error.add_note(f"Kept in {store.folder}: {kept}. The same command resumes.")
        raise


def _results(plan: _Plan, jobs: list[_Job], workers: int | None, progress: Progress) -> Generator[Result, None, None]:
    """Yield the jobs' results, beginning with those that an unfinished run has left."""
    pending = []
    for number, job in enumerate(jobs, start=1):
        if plan.store and (kept := plan.store.reusable(job.name, job.key)):
            yield _named(plan.case, job, kept)
        else:
            pending.append(replace(job, heading=f"{job.name} ({number} of {len(jobs)})"))
    tasks = [partial(_solve, plan, chain) for chain in _chains(plan.case, pending)]
    with closing(share_out(tasks, workers, progress)) as solved:
        job_named = {job.name: job for job in pending}
        for result in itertools.chain.from_iterable(solved):  # one from a helper comes without its case
            yield replace(result, inputs=partial(plan.case.for_scenario, job_named[result.scenario].scenario))


def _named(case: Case, job: _Job, result: Result) -> Result:
    """Return the result with the job's names and labels, which may have changed since it was kept."""
    label = case.labels.get(job.scenario, "")
    return replace(
        result,
        case=case.name,
        currency=case.currency,
        scenario=job.name,
        variant=job.variant,
        label=f"{label}, {job.variant}" if label and job.variant else label,
        changes=list(case.for_scenario(job.scenario).changes_made),
        inputs=partial(case.for_scenario, job.scenario),
    )


def check(case: Case, scenarios: Sequence[str] | None = None, parameters: Mapping[str, Any] | None = None) -> list[str]:
    """Check a case's scenarios without solving them, and return warnings.

    Args:
        case: The case.
        scenarios: Their names; by default all.
        parameters: Overrides for every scenario.

    Raises:
        InputError: With every fault that can be known without solving.
        InfeasibleError: If a scenario can have no solution.
    """
    case, scenarios = with_tariff(case, scenarios, parameters or {}, asked=False)
    jobs = _checked(case, _jobs(case, scenarios, parameters, None))
    return list(dict.fromkeys(warning for job in jobs for warning in job.warnings or ()))


def _chains(case: Case, jobs: list[_Job]) -> list[list[_Job]]:
    """Group the jobs, so that one that starts from an earlier one's solution goes with it."""
    chains: list[list[_Job]] = []
    chain_of: dict[str | None, list[_Job]] = {}
    for job in jobs:
        if (chain := chain_of.get(_start_key(case, job))) is None:
            chains.append(chain := [])
        chain.append(job)
        chain_of[_key(case, job.scenario, job.overrides)] = chain
    return chains


def _solve(plan: _Plan, chain: list[_Job], progress: Progress) -> list[Result]:
    case = plan.case
    results = []
    solutions = dict[str | None, runner.Values]()
    for job in chain:
        if plan.stop.is_asked and not job.is_baseline:
            continue

        def report(line: str, heading: str = job.heading) -> None:
            progress(f"{heading}: {line}")

        report("building")
        model = runner.build_to_solve(
            case, job.scenario, job.overrides, whole=plan.solver is not None or len(chain) > 1, warnings=job.warnings
        )
        start = solutions.get(_start_key(case, job))
        with interrupts.heeded(plan.stop):
            result = runner.solve(model, plan.solver, plan.options, report, start=start, time_limit=plan.time_limit)
        results.append(result := _named(case, job, result))
        if plan.store:
            plan.store.keep(case.for_scenario(job.scenario), result, job.key)
        if job is not chain[-1]:
            solutions[_key(case, job.scenario, job.overrides)] = runner.variable_values(model)
    return results


def _start_key(case: Case, job: _Job) -> str | None:
    neighbour = case.formulation.start_from(case.resolve(job.scenario, job.overrides))
    return None if neighbour is None else _key(case, job.scenario, job.overrides | dict(neighbour))


def _key(case: Case, scenario: str, overrides: Mapping[str, Any]) -> str:
    """Return a text that is equal for scenarios with the same parameters and the same changes."""
    return repr([case.resolve(scenario, overrides), [change.place for change in case.changes.get(scenario, ())]])


def _jobs(
    case: Case,
    scenarios: Sequence[str] | None,
    parameters: Mapping[str, Any] | None,
    versus: Mapping[str, Any] | None,
) -> list[_Job]:
    names = [case.scenario_name(name) for name in dict.fromkeys(scenarios or case.scenarios)]
    baseline = case.baseline if case.baseline in names else names[0]
    jobs = [_Job(name, name, dict(parameters or {}), is_baseline=name == baseline) for name in names]
    if versus:
        label = ", ".join(
            f"{key} = {str(value).lower() if isinstance(value, bool) else value}" for key, value in versus.items()
        )
        jobs += [_Job(f"{job.name}.versus", job.scenario, job.overrides | dict(versus), label) for job in jobs]
    return jobs


def _checked(case: Case, jobs: list[_Job]) -> list[_Job]:
    checked: list[_Job] = []
    bad_input: dict[str, list[_Job]] = {}
    infeasible: dict[str, list[str]] = {}
    for job in jobs:
        try:
            checked.append(replace(job, warnings=runner.check(case, job.scenario, job.overrides)))
        except InputError as error:
            for fault in error.faults:
                bad_input.setdefault(fault, []).append(job)
        except InfeasibleError as error:
            for fault in error.faults:
                infeasible.setdefault(fault, []).append(job.name)
    if bad_input:
        raise InputError(
            *(
                f'case.toml, scenario "{found[0].scenario}", after its changes: {fault}'
                if all(job.scenario in case.changes for job in found)
                else fault
                for fault, found in bad_input.items()
            )
        )
    if infeasible:
        raise InfeasibleError(
            *(
                fault if len(names) == len(jobs) else f"{fault}, in scenario {', '.join(names)}"
                for fault, names in infeasible.items()
            )
        )
    return checked
