"""IPOPT in this process, from CasADi's wheel, with exact first and second derivatives."""

from collections.abc import Mapping
from typing import Any

import casadi
import numpy as np

from parkopt.errors import InputError
from parkopt.solvers.compile.elimination import Reduced
from parkopt.solvers.compile.problems import Program, declared_bounds
from parkopt.solvers.outcome import Outcome, Progress

_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found")


class Ipopt:
    """Compiled once. Each call reads the start, bounds and parameters from the model, and writes back."""

    def __init__(self, program: Program | Reduced, options: Mapping[str, Any], progress: Progress) -> None:
        self.program = program
        variables, parameters, outputs = program.symbolic()
        objective, rows = casadi.vertsplit(outputs, [0, 1, 1 + len(program.rows)])
        self._reporter = _Reporter(progress)
        settings: dict[str, Any] = {
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "iteration_callback": self._reporter,
            # An ipopt.opt in the working folder is not ours to obey.
            "ipopt": {"print_level": 0, "sb": "yes", "option_file_name": "", **options},
        }
        nlp = {"x": variables, "p": parameters, "f": casadi.densify(objective), "g": casadi.densify(rows)}
        if isinstance(program, Reduced) and options.get("hessian_approximation") != "limited-memory":
            settings["hess_lag"] = _dense_hessian(nlp)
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


def _dense_hessian(nlp: dict[str, casadi.SX]) -> casadi.Function:
    """A column at a time from one Hessian-vector product. Written out, it would be that many times as long."""
    size, objective_weight, multipliers = (
        nlp["x"].numel(),
        casadi.SX.sym("weight"),
        casadi.SX.sym("multiplier", nlp["g"].numel()),
    )
    direction = casadi.SX.sym("direction", size)
    gradient = casadi.gradient(objective_weight * nlp["f"] + casadi.dot(multipliers, nlp["g"]), nlp["x"])
    inputs = [nlp["x"], nlp["p"], objective_weight, multipliers]
    product = casadi.Function(
        "product", [*inputs, direction], [casadi.densify(casadi.jtimes(gradient, nlp["x"], direction))]
    )
    arguments = [casadi.MX.sym("argument", each.numel()) for each in inputs]
    return casadi.Function("hessian", arguments, [casadi.triu(product.map(size)(*arguments, np.eye(size)))])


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
