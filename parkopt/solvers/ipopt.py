"""IPOPT in this process, from CasADi's wheel, with exact first and second derivatives."""

from collections.abc import Mapping
from typing import Any

import casadi
import numpy as np

from parkopt.errors import InputError
from parkopt.solvers.outcome import Outcome, Progress
from parkopt.solvers.problems import Program, declared_bounds

_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found")


class Ipopt:
    """Compiled once. Each call reads the start, bounds and parameters from the model, and writes back."""

    def __init__(self, program: Program, options: Mapping[str, Any], progress: Progress) -> None:
        self.program = program
        variables = casadi.SX.sym("variable", len(program.variables))
        parameters = casadi.SX.sym("parameter", len(program.parameters))
        objective, rows = casadi.vertsplit(
            program.algebra.symbolic(casadi.vertcat(variables, parameters)), [0, 1, 1 + len(program.rows)]
        )
        self._reporter = _Reporter(progress)
        settings = {
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "iteration_callback": self._reporter,
            # An ipopt.opt in the working folder is not ours to obey.
            "ipopt": {"print_level": 0, "sb": "yes", "option_file_name": "", **options},
        }
        nlp = {"x": variables, "p": parameters, "f": casadi.densify(objective), "g": casadi.densify(rows)}
        try:
            self._solver = casadi.nlpsol("program", "ipopt", nlp, settings)
        except RuntimeError as error:
            raise InputError(f"IPOPT refused its options: {str(error).splitlines()[-1].split(': ', 1)[-1]}") from None

    def __call__(self) -> Outcome:
        program = self.program
        lower, upper = declared_bounds(program.variables)
        self._reporter.steps = 0
        answer = self._solver(
            x0=program.point(),
            p=program.parameter_values(),
            lbx=lower,
            ubx=upper,
            lbg=program.lower,
            ubg=program.upper,
        )
        stats = self._solver.stats()
        if stats["return_status"] in ("User_Requested_Stop", "NonIpopt_Exception_Thrown"):
            raise KeyboardInterrupt  # CasADi swallows it
        program.store(answer["x"].full().ravel())
        steps = stats.get("iterations", {})
        history = np.max([steps.get(measure, []) for measure in ("inf_pr", "inf_du", "mu")], axis=0).tolist()
        message = stats["return_status"].replace("_", " ").lower()
        return Outcome(stats["return_status"] in _SOLVED, message, history, "locally optimal")


class _Reporter(casadi.Callback):
    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self.progress, self.steps = progress, 0
        self.construct("progress", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_n_out(self) -> int:
        return 1

    def get_sparsity_in(self, position: int) -> casadi.Sparsity:
        return casadi.Sparsity.scalar() if casadi.nlpsol_out(position) == "f" else casadi.Sparsity(0, 0)

    def eval(self, arguments: list[casadi.DM]) -> list[int]:
        objective = float(arguments[casadi.nlpsol_out().index("f")])
        self.progress(f"IPOPT step {self.steps}" + (f", objective {objective:,.6g}" if objective else ""))
        self.steps += 1
        return [0]
