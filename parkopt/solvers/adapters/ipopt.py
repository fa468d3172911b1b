"""IPOPT in this process, from CasADi's wheel, with exact first and second derivatives."""

import io
from collections.abc import Mapping
from contextlib import redirect_stdout
from typing import Any

import casadi
import numpy as np

from parkopt.errors import InputError
from parkopt.solvers import deadline
from parkopt.solvers.compile.elimination import Reduced
from parkopt.solvers.compile.problems import Program, declared_bounds
from parkopt.solvers.outcome import Outcome, Progress

_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found")
_QUIET = {"print_level": 0, "sb": "yes", "option_file_name": ""}  # an ipopt.opt in the working folder is not ours
_ENDINGS = {
    "Maximum_WallTime_Exceeded": "reached the time limit max_wall_time",
    "Maximum_CpuTime_Exceeded": "reached the time limit max_cpu_time",
}


class Ipopt:
    """IPOPT, compiled once for one program.

    Each call reads the start, bounds and parameters from the model, and writes the solution back.
    """

    plugin = "ipopt"
    title = "IPOPT"

    def __init__(self, program: Program | Reduced, options: Mapping[str, Any], progress: Progress) -> None:
        self.program = program
        variables, parameters, outputs = program.symbolic()
        objective, rows = casadi.vertsplit(outputs, [0, 1, 1 + len(program.rows)])
        self._reporter = _Reporter(self.title, progress)
        settings: dict[str, Any] = {
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "iteration_callback": self._reporter,
        }
        # With as many equations as free variables IPOPT ignores the objective, and with more it gives up, although
        # equations may repeat each other. Spare variables prevent both; those that a call does not need stay fixed.
        has_objective = bool(casadi.depends_on(objective, variables))
        self._least_free = int((program.lower == program.upper).sum()) + int(has_objective)
        if has_objective or program.is_integer.any():
            self._spares = self._least_free
        else:
            self._spares = max(self._least_free - variables.numel(), 0)
        spares = casadi.SX.sym("spare", self._spares)
        is_free = casadi.SX.sym("is_free", variables.numel())
        nlp = {
            "x": casadi.vertcat(variables, spares),
            "p": casadi.vertcat(parameters, is_free),
            "f": casadi.densify(objective + casadi.sumsqr(spares)),
            "g": casadi.densify(rows),
        }
        if isinstance(program, Reduced) and options.get("hessian_approximation") != "limited-memory":
            settings["hess_lag"] = _dense_hessian(nlp, variables)
        self._nlp = nlp
        self._common = settings
        self._options = options
        self._compile()

    def _compile(self) -> None:
        try:
            self._solver = casadi.nlpsol(
                "program", self.plugin, self._nlp, self._common | self._settings(self._options)
            )
        except RuntimeError as error:
            if "bad_alloc" in str(error):
                raise MemoryError from None
            self._name_refused_option()
            cause = str(error).splitlines()[-1].split(": ", 1)[-1]
            raise InputError(f"{self.title} refused its options: {cause}") from None

    def _name_refused_option(self) -> None:
        """Raise InputError for an option with which the solver fails even on a problem of one variable."""
        x = casadi.SX.sym("x")
        for name, setting in self._options.items():
            options = {self.plugin: {**_QUIET, name: setting}, "print_time": False}
            with redirect_stdout(io.StringIO()):
                try:
                    trial = casadi.nlpsol("trial", self.plugin, {"x": x, "f": x**2}, options)
                    trial(x0=1)
                    is_refused = trial.stats()["return_status"] == "Invalid_Option"
                except RuntimeError:
                    is_refused = True
            if is_refused:
                raise InputError(
                    f"{self.title} refused the option {name} = {setting!r}; "
                    "its name or its value is wrong, or this build lacks what it asks for"
                )

    def _settings(self, options: Mapping[str, Any]) -> dict[str, Any]:
        return {"ipopt": {**_QUIET, **options}}

    def _run(self, start: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, float, dict[str, Any]]:
        """Run the solver, and return the point that it reached, its objective, and the solver's statistics."""
        program = self.program
        self._reporter.steps = 0
        self._reporter.stopped_by = None
        free = ((lower < upper) & ~program.is_integer).sum()
        room = np.where(np.arange(self._spares) < self._least_free - free, np.inf, 0.0)
        limits = {
            "lbx": np.append(lower, -room),
            "ubx": np.append(upper, room),
            "lbg": program.lower,
            "ubg": program.upper,
        }
        parameters = np.append(program.parameter_values(), lower < upper)
        answer = self._solver(x0=np.append(start, np.zeros(self._spares)), p=parameters, **limits)
        return answer["x"].full().ravel()[: len(start)], float(answer["f"]), self._solver.stats()

    def __call__(self) -> Outcome:
        point, _, stats = self._run(self.program.point(), *declared_bounds(self.program.variables))
        self.program.store(point)
        self._reporter.raise_if_stopped()
        if stats["return_status"] in ("User_Requested_Stop", "NonIpopt_Exception_Thrown"):
            raise KeyboardInterrupt  # CasADi swallows it
        if stats["return_status"] == "Insufficient_Memory":
            raise MemoryError
        if stats["return_status"] == "Invalid_Option":
            self._name_refused_option()
        steps = stats.get("iterations", {})
        history = np.max([steps.get(measure, []) for measure in ("inf_pr", "inf_du", "mu")], axis=0).tolist()
        message = _ENDINGS.get(stats["return_status"]) or stats["return_status"].replace("_", " ").lower()
        return Outcome(stats["return_status"] in _SOLVED, message, history, "locally optimal")


def _dense_hessian(nlp: dict[str, casadi.SX], variables: casadi.SX) -> casadi.Function:
    """Return the Lagrangian's Hessian as a function that makes each column by one Hessian-vector product.

    Written out, it would be as many times as long as it has columns.

    The last parameters say which variables are free. The columns of the others are not needed, and are left at zero.
    """
    size = variables.numel()
    objective_weight = casadi.SX.sym("weight")
    multipliers = casadi.SX.sym("multiplier", nlp["g"].numel())
    direction = casadi.SX.sym("direction", size)
    gradient = casadi.gradient(objective_weight * nlp["f"] + casadi.dot(multipliers, nlp["g"]), variables)
    inputs = [nlp["x"], nlp["p"], objective_weight, multipliers]
    product = casadi.Function(
        "product", [*inputs, direction], [casadi.densify(casadi.jtimes(gradient, variables, direction))]
    )
    arguments = [casadi.MX.sym("argument", each.numel()) for each in inputs]
    of_spares = 2 * arguments[2] * casadi.DM.eye(nlp["x"].numel() - size)
    skipped = casadi.Function("skipped", [*inputs, direction], [casadi.SX.zeros(size)])
    columns = casadi.Function.if_else("column", product, skipped).map(size)
    is_free = arguments[1][nlp["p"].numel() - size :].T
    hessian = casadi.diagcat(casadi.triu(columns(is_free, *arguments, np.eye(size))), of_spares)
    return casadi.Function("hessian", arguments, [hessian])


class _Reporter(casadi.Callback):
    """Reports each step and checks the deadline.

    An exception cannot pass through the solver, so it stops the solver and is kept.
    """

    def __init__(self, title: str, progress: Progress) -> None:
        super().__init__()
        self.title = title
        self.progress = progress
        self.steps = 0
        self.stopped_by: BaseException | None = None
        self.construct("progress", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_n_out(self) -> int:
        return 1

    def get_sparsity_in(self, position: int) -> casadi.Sparsity:
        return casadi.Sparsity.scalar() if casadi.nlpsol_out(position) == "f" else casadi.Sparsity(0, 0)

    def eval(self, arguments: list[casadi.DM]) -> list[int]:
        try:
            objective = float(arguments[casadi.nlpsol_out().index("f")])
            self.progress(f"{self.title} step {self.steps}" + (f", objective {objective:,.6g}" if objective else ""))
            deadline.check()
        except BaseException as error:
            self.stopped_by = error
        self.steps += 1
        return [int(self.stopped_by is not None)]

    def raise_if_stopped(self) -> None:
        if self.stopped_by is not None:
            raise self.stopped_by
