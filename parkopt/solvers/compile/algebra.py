"""Pyomo expressions as fast numeric functions with exact derivatives.

Each row is split into a linear part, kept as a sparse matrix, and nonlinear terms. A model repeats few
shapes of term many times, so CasADi differentiates each shape once and maps it over its occurrences.
Against writing an .nl file and importing it, this needs no copy of the model and is several times faster.
"""

import sys
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from parkopt.errors import naming
from parkopt.solvers.compile.batches import Batch
from parkopt.solvers.compile.batches import Shape as Shape
from parkopt.solvers.compile.bulk import BulkSplitter
from parkopt.solvers.compile.patterns import Pattern
from parkopt.solvers.compile.splitting import Expression as Expression
from parkopt.solvers.compile.splitting import Splitter
from parkopt.solvers.compile.splitting import StrayVariableError as StrayVariableError
from parkopt.solvers.compile.splitting import free_variables as free_variables
from parkopt.solvers.garbage_collection import collector_paused

_RECURSION_LIMIT = 200_000  # calls; from Python to Python they take no room on the C stack


class Algebra:
    """Expressions compiled as a function of `unknowns`; other variables and parameters keep their present values.

    If they are to be `closed`, those other variables must be fixed. An error names the expression's source.
    """

    @collector_paused()
    def __init__(
        self,
        expressions: Sequence[Expression],
        unknowns: Sequence[Any],
        *,
        closed: bool = False,
        sources: Sequence[Any] = (),
    ) -> None:
        self.shape = (len(expressions), len(unknowns))
        splitter = BulkSplitter(unknowns, len(expressions), closed)
        limit = sys.getrecursionlimit()
        sys.setrecursionlimit(max(limit, _RECURSION_LIMIT))
        try:
            splitter.add_all(expressions)
        except StrayVariableError:
            raise
        except Exception:
            row_by_row = Splitter(unknowns, len(expressions), closed)  # to find the row at fault
            for row, expression in enumerate(expressions):
                with naming(sources[row] if sources else None):
                    row_by_row.add(row, (expression,), 1.0)
            raise
        finally:
            sys.setrecursionlimit(limit)
        self.constants, self.linear, self.batches = splitter.parts(self.shape)

    @classmethod
    def of_parts(cls, constants: np.ndarray, linear: sparse.csr_array, batches: list[Batch]) -> "Algebra":
        """Return the algebra that is the sum of these constants, linear terms and batches of nonlinear terms."""
        algebra = cls([], [])
        algebra.shape = linear.shape
        algebra.constants = constants
        algebra.linear = linear
        algebra.batches = batches
        return algebra

    @property
    def is_linear(self) -> bool:
        return not self.batches

    def values(self, point: np.ndarray) -> np.ndarray:
        """Return each expression's value at the point."""
        total = self.constants + self.linear @ point
        for batch in self.batches:
            total += np.bincount(batch.rows, batch.values(point), self.shape[0])
        return total

    @cached_property
    def _pattern(self) -> tuple[Pattern, list[np.ndarray]]:
        """The Jacobian's pattern, and the places in it of the linear entries and of each batch's."""
        entries = [self.linear.tocoo().coords]
        entries += [(batch.rows.repeat(batch.columns.shape[1]), batch.columns.ravel()) for batch in self.batches]
        pattern = Pattern.of_entries(entries, self.shape)
        return pattern, pattern.places_of(*entries)

    def jacobian(self, point: np.ndarray) -> sparse.csr_array:
        """Return the Jacobian at the point. Its pattern is the same everywhere, with explicit zeros where needed."""
        pattern, (of_linear, *of_batches) = self._pattern
        numbers = np.zeros(pattern.count)
        np.add.at(numbers, of_linear, self.linear.data)
        for batch, places in zip(self.batches, of_batches, strict=True):
            np.add.at(numbers, places, batch.slopes(point).ravel())
        return pattern.filled(numbers)

    def pattern(self) -> sparse.csr_array:
        """Return a matrix with a 1 for each entry of the Jacobian."""
        return self._pattern[0].filled(np.ones(self._pattern[0].count, dtype=np.int8))

    def holding_others(self, places: np.ndarray, point: np.ndarray) -> "Algebra":
        """Return the rows at these `places` of a square system, in their own unknowns. The others stay at `point`."""
        inner, others = self.rows_at(places)
        return _WithHeldUnknowns(inner, point[others])

    def rows_at(self, places: np.ndarray) -> tuple["Algebra", np.ndarray]:
        """Return these rows of a square system, and the places of the other unknowns that they hold.

        The new algebra's unknowns are the rows' own, followed by those others.
        """
        position = np.full(self.shape[1], -1)
        position[places] = np.arange(len(places))
        kept = self._batches_in(position >= 0)
        linear = self.linear[places]
        used = np.concatenate([linear.indices, *(batch.columns[inside].ravel() for batch, inside in kept)])
        others = np.unique(used[position[used] < 0])
        position[others] = len(places) + np.arange(len(others))
        shape = (len(places), len(places) + len(others))
        linear = sparse.csr_array((linear.data, position[linear.indices], linear.indptr), shape)
        inner = Algebra.of_parts(self.constants[places], linear, [each.part(inside, position) for each, inside in kept])
        return inner, others

    def only(self, rows: np.ndarray) -> "Algebra":
        """Return a copy with terms only in the mask `rows`, which makes it quicker to evaluate."""
        same = np.arange(max(self.shape))
        kept = [batch.part(inside, same) for batch, inside in self._batches_in(rows)]
        return Algebra.of_parts(self.constants * rows, (sparse.diags_array(1.0 * rows) @ self.linear).tocsr(), kept)

    def _batches_in(self, rows: np.ndarray) -> list[tuple[Batch, np.ndarray]]:
        """Return the batches with a term in the mask `rows`, each with a mask of those terms."""
        masked = ((batch, rows[batch.rows]) for batch in self.batches)
        return [(batch, inside) for batch, inside in masked if inside.any()]

    def with_rows(self, places: np.ndarray, rows: "Algebra") -> "Algebra":
        """Return a copy in which the rows at these `places` are others, over the same unknowns."""
        is_kept = np.ones(self.shape[0], dtype=bool)
        is_kept[places] = False
        kept = self.only(is_kept)
        spread = sparse.csr_array(
            (np.ones(len(places)), (places, np.arange(len(places)))), (self.shape[0], len(places))
        )
        batches = [copy(batch) for batch in rows.batches]
        for batch in batches:
            batch.rows = places[batch.rows].astype(np.int32)
        linear = (kept.linear + spread @ rows.linear).tocsr()
        return Algebra.of_parts(kept.constants + spread @ rows.constants, linear, [*kept.batches, *batches])

    def own_slopes(self, point: np.ndarray) -> np.ndarray:
        """Return the Jacobian's diagonal, for a square system."""
        slopes = self.linear.diagonal()
        for batch in self.batches:
            own = batch.columns == batch.rows[:, None]
            if own.any():
                parts = batch.slopes(point)[own]
                slopes = slopes + np.bincount(batch.columns[own], parts, len(slopes))
        return slopes

    def symbolic(self, unknowns: casadi.SX) -> casadi.SX:
        """Return the expressions as one CasADi vector in these symbols."""
        total = casadi.mtimes(_to_casadi(self.linear), unknowns) + self.constants
        for batch in self.batches:
            count, width = batch.columns.shape
            operands = casadi.reshape(unknowns[batch.columns.ravel().tolist()], width, count)
            term = batch.term.once.map(count)
            terms = term(operands, casadi.DM(batch.numbers.T) if batch.numbers.size else casadi.DM(0, count))
            spread = sparse.csr_array((batch.weights, (batch.rows, np.arange(count))), (self.shape[0], count))
            total += casadi.mtimes(_to_casadi(spread), terms.T)
        return total


class _WithHeldUnknowns(Algebra):
    """Another algebra, with its last unknowns held."""

    def __init__(self, inner: Algebra, held: np.ndarray) -> None:
        self.shape = (inner.shape[0], inner.shape[0])
        self._inner = inner
        self._held = held

    def values(self, point: np.ndarray) -> np.ndarray:
        return self._inner.values(np.append(point, self._held))

    def jacobian(self, point: np.ndarray) -> sparse.csr_array:
        return self._inner.jacobian(np.append(point, self._held))[:, : len(point)]

    def own_slopes(self, point: np.ndarray) -> np.ndarray:
        return self._inner.own_slopes(np.append(point, self._held))


def _to_casadi(matrix: sparse.csr_array) -> casadi.DM:
    by_column = matrix.tocsc()
    by_column.sum_duplicates()
    pattern = casadi.Sparsity(*matrix.shape, by_column.indptr.tolist(), by_column.indices.tolist())
    return casadi.DM(pattern, by_column.data)
