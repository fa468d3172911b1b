"""Sparse LU on dense fronts, for matrices whose factors are dense in large blocks.

Many commodities that meet on the same links give such factors. SuperLU works through them a column at a
time; LAPACK, given them whole, is several times faster.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dgetrf, dgetrs

# What a front costs, in units of one floating-point operation: to copy an entry to its parent, and to exist.
_COPY_COST, _FRONT_COST = 150.0, 3e6


@dataclass
class _Front:
    pivots: np.ndarray
    rows: np.ndarray  # later rows that its pivots reach
    columns: np.ndarray
    children: list["_Front"] = field(default_factory=list)

    def cost(self, more_pivots: int = 0) -> float:
        pivots, rows, columns = len(self.pivots) + more_pivots, len(self.rows), len(self.columns)
        arithmetic = 2 * pivots * (pivots**2 / 3 + pivots * columns + rows * columns)
        return arithmetic + _COPY_COST * (rows * columns + pivots * (pivots + rows + columns)) + _FRONT_COST


class FrontalSolver:
    """For matrices with one pattern, already in a good order of elimination."""

    def __init__(self, pattern: sparse.csr_array) -> None:
        self.size = pattern.shape[0]
        self.fronts = _children_first(_tree(pattern))
        self.owner = np.empty(self.size, dtype=np.int64)  # of an entry: the earlier of its row's and its column's
        for number, front in enumerate(self.fronts):
            self.owner[front.pivots] = number
        # One space for all fronts, since fresh memory costs more than the arithmetic done in it.
        sizes = ((len(f.pivots) + len(f.rows)) * (len(f.pivots) + len(f.columns)) for f in self.fronts)
        self._space = np.empty(max(sizes, default=0))

    def factorise(self, matrix: sparse.csr_array) -> Callable[[np.ndarray], np.ndarray]:
        entries = matrix.tocoo()
        owners = np.minimum(self.owner[entries.row], self.owner[entries.col]).astype(np.int32)
        order = np.argsort(owners.astype(np.uint16) if len(self.fronts) < 2**16 else owners, kind="stable")
        starts = np.searchsorted(owners[order], np.arange(len(self.fronts) + 1))
        row_at, column_at = np.empty((2, self.size), dtype=np.int64)
        updates: dict[int, np.ndarray] = {}
        factors = []
        for number, front in enumerate(self.fronts):
            count = len(front.pivots)
            rows, columns = (np.concatenate([front.pivots, later]) for later in (front.rows, front.columns))
            row_at[rows], column_at[columns] = np.arange(len(rows)), np.arange(len(columns)) * len(rows)
            flat, own = self._space[: len(rows) * len(columns)], order[starts[number] : starts[number + 1]]
            flat[:] = 0.0
            flat[row_at[entries.row[own]] + column_at[entries.col[own]]] = entries.data[own]
            for child in front.children:
                places = (column_at[child.columns, None] + row_at[child.rows]).ravel()
                np.add.at(flat, places, updates.pop(id(child)).ravel(order="F"))
            dense = flat.reshape((len(rows), len(columns)), order="F")

            lu, exchanges, singular = dgetrf(dense[:count, :count])
            if singular:
                raise RuntimeError("the factor is exactly singular")
            below, beside, update = dense[count:, :count].copy(order="F"), dense[:count, count:], dense[count:, count:]
            beside = dgetrs(lu, exchanges, beside)[0] if beside.size else beside.copy()
            updates[id(front)] = dgemm(-1.0, below, beside, 1.0, update) if update.size else update
            factors.append((front, lu, exchanges, below, beside))

        def solve(right_side: np.ndarray) -> np.ndarray:
            step = right_side.copy()
            for front, lu, exchanges, below, _ in factors:
                step[front.pivots] = part = dgetrs(lu, exchanges, step[front.pivots])[0]
                step[front.rows] -= below @ part
            for front, _, _, _, beside in reversed(factors):
                step[front.pivots] -= beside @ step[front.columns]
            return step

        return solve


def _tree(pattern: sparse.csr_array) -> list[_Front]:
    """Eliminate symbolically, a pivot at a time. A front takes in each child that is cheaper inside it."""
    upper, lower = sparse.triu(pattern, 1, format="csr"), sparse.tril(pattern, -1, format="csc")
    waiting: list[list[_Front]] = [[] for _ in range(pattern.shape[0])]
    roots: list[_Front] = []
    seen = np.zeros(pattern.shape[0], dtype=bool)

    def later(pivot: int, own: sparse.csr_array, inherited: list[np.ndarray]) -> np.ndarray:
        for part in (own.indices[own.indptr[pivot] : own.indptr[pivot + 1]], *inherited):
            seen[part] = True
        found = np.flatnonzero(seen[pivot + 1 :]) + pivot + 1
        seen[found] = False
        return found

    for pivot, children in enumerate(waiting):
        rows = later(pivot, lower, [child.rows for child in children])
        columns = later(pivot, upper, [child.columns for child in children])
        front = _Front(np.array([pivot]), rows, columns)
        for child in sorted(children, key=lambda child: -len(child.rows) * len(child.columns)):
            if front.cost(len(child.pivots)) <= front.cost() + child.cost():
                front.pivots = np.concatenate([child.pivots, front.pivots])
                front.children += child.children
            else:
                front.children.append(child)
        children.clear()
        first = min((int(part[0]) for part in (rows, columns) if len(part)), default=None)
        (roots if first is None else waiting[first]).append(front)
    return roots


def _children_first(roots: list[_Front]) -> list[_Front]:
    order, stack = [], list(roots)
    while stack:
        order.append(front := stack.pop())
        stack += front.children
    return order[::-1]
