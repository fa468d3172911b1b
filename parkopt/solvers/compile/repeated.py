"""A CasADi formula, evaluated for many sets of operands."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi
import numpy as np

_FEW_STEPS = 60  # operations; so short a formula goes to NumPy
_MANY = 1000  # sets of operands; so many go to NumPy
_AT_ONCE = 8192  # sets of operands; keeps the arrays in the processor's cache
_IN_NUMPY: dict[int, Callable[..., Any]] = {
    casadi.OP_ADD: np.add,
    casadi.OP_SUB: np.subtract,
    casadi.OP_MUL: np.multiply,
    casadi.OP_DIV: np.divide,
    casadi.OP_NEG: np.negative,
    casadi.OP_EXP: np.exp,
    casadi.OP_LOG: np.log,
    casadi.OP_POW: np.power,
    casadi.OP_CONSTPOW: np.power,
    casadi.OP_SQRT: np.sqrt,
    casadi.OP_SQ: np.square,
    casadi.OP_INV: np.reciprocal,
    casadi.OP_TWICE: lambda operand: operand + operand,
}


class Repeated:
    """A formula that is evaluated for many sets of operands in one call.

    CasADi takes the sets one after another. NumPy takes the operations, which is faster for many sets or few
    operations.
    """

    def __init__(self, unknowns: casadi.SX, numbers: casadi.SX, formula: casadi.SX) -> None:
        self.once = casadi.Function("formula", [unknowns, numbers], [casadi.densify(formula)])
        self._is_short = self.once.n_instructions() <= _FEW_STEPS
        self._width = formula.numel()
        self._mapped = dict[int, casadi.Function]()

    def __call__(self, unknowns: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """Return the formula's values. The arguments and the result have a row for each set."""
        count = len(unknowns)
        answer = np.empty((count, self._width))
        if (self._is_short or count >= _MANY) and self._steps:
            with np.errstate(all="ignore"):
                for first in range(0, count, _AT_ONCE):
                    some = slice(first, first + _AT_ONCE)
                    self._in_numpy((unknowns[some], numbers[some]), answer[some])
            return answer
        if count not in self._mapped:
            self._mapped[count] = self.once.map(count)
        buffer, run = self._mapped[count].buffer()  # which spares CasADi's slow conversion of arrays
        flat = unknowns.ravel(), numbers.ravel()  # the buffer does not keep them alive
        for place, operands in enumerate(flat):
            if operands.size:
                buffer.set_arg(place, operands.data)
        buffer.set_res(0, answer.ravel().data)
        run()
        return answer

    @cached_property
    def _steps(self) -> list[tuple[int, list[Any], list[int]]]:
        """Each operation with what it reads and writes; none if NumPy lacks one."""
        once = self.once
        steps = []
        for step in range(once.n_instructions()):
            operation = once.instruction_id(step)
            if operation not in (*_IN_NUMPY, casadi.OP_CONST, casadi.OP_INPUT, casadi.OP_OUTPUT):
                return []
            is_constant = operation == casadi.OP_CONST
            reads = [np.float64(once.instruction_constant(step))] if is_constant else once.instruction_input(step)
            steps.append((operation, reads, once.instruction_output(step)))
        return steps

    def _in_numpy(self, inputs: tuple[np.ndarray, np.ndarray], answer: np.ndarray) -> None:
        work: dict[int, Any] = {}
        for operation, reads, writes in self._steps:
            if function := _IN_NUMPY.get(operation):
                work[writes[0]] = function(*map(work.__getitem__, reads))
            elif operation == casadi.OP_OUTPUT:
                answer[:, writes[1]] = work[reads[0]]
            elif operation == casadi.OP_CONST:
                work[writes[0]] = reads[0]
            else:
                work[writes[0]] = inputs[reads[0]][:, reads[1]]
