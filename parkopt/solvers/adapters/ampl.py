"""Solver executables that speak AMPL's protocol: `solver problem.nl -AMPL` answers in problem.sol."""

import os
import queue
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from pyomo.opt.plugins.sol import ResultsReader_sol

from parkopt.errors import InputError, NotConvergedError
from parkopt.solvers import deadline
from parkopt.solvers.compile.nl_file import NlModel
from parkopt.solvers.compile.problems import Problem
from parkopt.solvers.outcome import Outcome, Progress

_LOG_LINES_SHOWN = 5


class AmplSolver:
    """A solver executable, set up for one problem.

    Each call reads the start, bounds and parameters from the model, and writes the solution back.
    """

    def __init__(self, problem: Problem, executable: Path, options: Mapping[str, Any], progress: Progress) -> None:
        self.file = NlModel(problem)
        self.executable = executable
        self.progress = progress
        self.settings = [f"{name}={_option_text(setting)}" for name, setting in options.items()]
        self.optimality = {"mcp": "equilibrium", "minlp": "best found", "milp": "best found"}.get(
            problem.kind, "locally optimal"
        )

    def __call__(self) -> Outcome:
        with tempfile.TemporaryDirectory(prefix="parkopt-") as folder:
            problem = Path(folder, "problem.nl")
            self.file.write(problem)
            log = self._run(problem)
            try:
                answer = ResultsReader_sol()(str(problem.with_suffix(".sol")))
            except (OSError, ValueError, IndexError):
                raise NotConvergedError(f"{self.executable} left no readable solution. It said: {log}") from None
        message = str(answer.solver.message).replace("\\x3a", ":")
        columns = answer.solution(0).variable if len(answer.solution) else {}
        # AMPL's codes: below 100 solved, below 200 solved with doubts, which our own check then settles.
        solved = bool(columns) and answer.solver.id < 200
        if solved:
            try:
                self.file.store(column["Value"] for column in columns.values())
            except ValueError:
                raise NotConvergedError(f"{self.executable} answered with the wrong number of variables") from None
        return Outcome(solved, message, optimality=self.optimality)

    def _run(self, problem: Path) -> str:
        """Run the executable on an .nl file, and return the last lines of its output."""
        # Some solvers take options from the command line, others only from NAME_options.
        command = [str(self.executable), str(problem), "-AMPL", *self.settings]
        variable = f"{self.executable.stem.removesuffix('ampl')}_options"
        environment = os.environ | {variable: " ".join([os.environ.get(variable, ""), *self.settings]).strip()}
        lines: list[str] = []
        try:
            with subprocess.Popen(
                command,
                cwd=problem.parent,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
            ) as process:
                for words in _output_lines(process):
                    lines = [*lines[1 - _LOG_LINES_SHOWN :], words]
                    self.progress(f"{self.executable.name}: {words[:60]}")
        except OSError as error:
            raise InputError(f"solver {self.executable}: cannot be run ({error.strerror})") from None
        return " | ".join(lines) or "nothing"


def _output_lines(process: subprocess.Popen[str]) -> Iterator[str]:
    """Yield the process's lines as they come. It is killed at the deadline, even if it has gone silent."""
    lines = queue.Queue[str | None]()
    stream = process.stdout
    process.stdout = None  # the thread closes it: a child of the process may hold it open

    def listen() -> None:
        with stream or nullcontext(()) as output:
            for line in output:
                lines.put(" ".join(line.split()))
        lines.put(None)

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            deadline.check()
            with suppress(queue.Empty):
                if (line := lines.get(timeout=0.2)) is None:
                    return
                if line:
                    yield line
    except BaseException:
        process.kill()
        raise


def _option_text(setting: Any) -> str:
    if isinstance(setting, bool):
        return "yes" if setting else "no"
    return str(setting)
