"""A case's scenarios, solved and written as one result."""

import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from parkopt import runner
from parkopt.cases.case import Case
from parkopt.errors import InfeasibleError, InputError
from parkopt.results.folder import require_writable, save_results
from parkopt.results.result import Result
from parkopt.solvers import deadline
from parkopt.solvers.outcome import Progress, silent
from parkopt.solvers.profiles import find_profile
from parkopt.studies.sharing import share_out


@dataclass(frozen=True)
class _Job:
    name: str
    scenario: str
    overrides: dict[str, Any]
    variant: str = ""
    heading: str = ""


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
) -> dict[str, Result]:
    """Solve the scenarios (by default all), and write tables and report to `out` once all have succeeded.

    `parameters` override every scenario. With `versus`, each is solved again with these overrides too,
    as NAME.versus, and the report sets the two series side by side. `workers` processes, this one included,
    solve scenarios at once; None is one per core. `time_limit` is in seconds, for each solve.
    """
    jobs = _jobs(case, scenarios, parameters, versus)
    deadline.require_valid(time_limit)
    _check(case, jobs)
    if solver is not None:
        find_profile(solver)
    if out is not None:
        require_writable(Path(out), [job.name for job in jobs])

    results: dict[str, Result] = {}
    tasks = [partial(_solve, case, each, solver, options, time_limit) for each in _chains(case, jobs)]
    with closing(share_out(tasks, workers, progress)) as solved:
        for result in itertools.chain.from_iterable(solved):
            results[result.scenario] = result
            if on_result:
                on_result(result)
    results = {job.name: results[job.name] for job in jobs}
    if out is not None:
        progress("writing the report")
        save_results(case, list(results.values()), out)
    return results


def check_scenarios(
    case: Case, scenarios: Sequence[str] | None = None, parameters: Mapping[str, Any] | None = None
) -> list[str]:
    """Raise for whatever can be known to fail in any scenario, without solving, and return warnings."""
    return _check(case, _jobs(case, scenarios, parameters, None))


def _chains(case: Case, jobs: list[_Job]) -> list[list[_Job]]:
    """A job that starts from an earlier one's solution goes with it."""
    chains: list[list[_Job]] = []
    chain_of: dict[str | None, list[_Job]] = {}
    for number, job in enumerate(jobs, start=1):
        if (chain := chain_of.get(_start_key(case, job))) is None:
            chains.append(chain := [])
        chain.append(replace(job, heading=f"{job.name} ({number} of {len(jobs)})"))
        chain_of[_key(case, job.scenario, job.overrides)] = chain
    return chains


def _solve(
    case: Case,
    chain: list[_Job],
    solver: runner.Solver,
    options: Mapping[str, Any] | None,
    time_limit: float | None,
    progress: Progress,
) -> list[Result]:
    results, solutions = [], dict[str | None, runner.Values]()
    for job in chain:

        def report(line: str, heading: str = job.heading) -> None:
            progress(f"{heading}: {line}")

        report("building")
        model = runner.build(case, job.scenario, job.overrides)
        result = runner.solve(
            model, solver, options, report, start=solutions.get(_start_key(case, job)), time_limit=time_limit
        )
        results.append(replace(result, scenario=job.name, variant=job.variant))
        if job is not chain[-1]:
            solutions[_key(case, job.scenario, job.overrides)] = runner.variable_values(model)
    return results


def _start_key(case: Case, job: _Job) -> str | None:
    neighbour = case.formulation.start_from(case.resolve(job.scenario, job.overrides))
    return None if neighbour is None else _key(case, job.scenario, job.overrides | dict(neighbour))


def _key(case: Case, scenario: str, overrides: Mapping[str, Any]) -> str:
    """Equal for scenarios with the same parameters and the same changes."""
    return repr([case.resolve(scenario, overrides), [change.place for change in case.changes.get(scenario, ())]])


def _jobs(
    case: Case,
    scenarios: Sequence[str] | None,
    parameters: Mapping[str, Any] | None,
    versus: Mapping[str, Any] | None,
) -> list[_Job]:
    names = [case.scenario_name(name) for name in dict.fromkeys(scenarios or case.scenarios)]
    jobs = [_Job(name, name, dict(parameters or {})) for name in names]
    if versus:
        label = ", ".join(
            f"{key} = {str(value).lower() if isinstance(value, bool) else value}" for key, value in versus.items()
        )
        jobs += [_Job(f"{job.name}.versus", job.scenario, job.overrides | dict(versus), label) for job in jobs]
    return jobs


def _check(case: Case, jobs: list[_Job]) -> list[str]:
    warnings: list[str] = []
    bad_input: dict[str, list[_Job]] = {}
    infeasible: dict[str, list[str]] = {}
    for job in jobs:
        try:
            warnings += runner.check(case, job.scenario, job.overrides)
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
    return list(dict.fromkeys(warnings))
