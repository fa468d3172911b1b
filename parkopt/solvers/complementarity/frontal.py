"""Sparse LU on dense fronts, for matrices whose factors are dense in large blocks.

Many commodities that meet on the same links give such factors. SuperLU works through them a column at a
time; LAPACK, given them whole, is several times faster.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dgetrf, dgetrs

# What a front costs, in units of one floating-point operation: to copy an entry to its parent, and to exist.
_COPY_COST = 150.0
_FRONT_COST = 5e5


@dataclass
class _Front:
    pivots: np.ndarray
    rows: np.ndarray  # later rows that its pivots reach
    columns: np.ndarray
    children: list["_Front"] = field(default_factory=list)
    entries: tuple[np.ndarray, ...] = ()  # its own, as places in the matrix and in the front
    in_parent: tuple[np.ndarray, ...] = ()  # the places of its rows, and of its columns

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.pivots) + len(self.rows), len(self.pivots) + len(self.columns)

    def cost(self, more_pivots: int = 0) -> float:
        pivots = len(self.pivots) + more_pivots
        rows = len(self.rows)
        columns = len(self.columns)
        arithmetic = 2 * pivots * (pivots**2 / 3 + pivots * columns + rows * columns)
        return arithmetic + _COPY_COST * (rows * columns + pivots * (pivots + rows + columns)) + _FRONT_COST


class FrontalSolver:
    """Multifrontal LU for matrices of one pattern, which are already in a good order of elimination."""

    def __init__(self, size: int, rows: np.ndarray, columns: np.ndarray, *, is_large: bool = False) -> None:
        self._is_large = is_large
        pattern = sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), (size, size))
        self.fronts = _postorder(_assembly_tree(pattern))
        owner = np.empty(size, dtype=np.int32)
        row_at, column_at = np.empty((2, size), dtype=np.int64)
        for number, front in enumerate(self.fronts):
            owner[front.pivots] = number
        owners = np.minimum(owner[rows], owner[columns])  # of an entry: the earlier of its row's and its column's
        order = np.argsort(owners, kind="stable").astype(np.int32)
        by_front = np.split(order, np.searchsorted(owners[order], np.arange(1, len(self.fronts))))
        for front, own in zip(self.fronts, by_front, strict=True):
            height, width = front.shape
            row_at[np.append(front.pivots, front.rows)] = np.arange(height)
            column_at[np.append(front.pivots, front.columns)] = np.arange(width) * height
            front.entries = (
                own,
                (row_at[rows[own]] + column_at[columns[own]]).astype(np.min_scalar_type(height * width)),
            )
            for child in front.children:
                child.in_parent = row_at[child.rows], column_at[child.columns]
        # One space for all fronts, since fresh memory costs more than the arithmetic done in it.
        self._workspace = np.empty(max(math.prod(front.shape) for front in self.fronts))

    def factorise(self, numbers: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Factorise the matrix with these entries, in the order first given. Return a function that solves with it."""
        add_block: Callable[..., None] = _add_block
        if self._is_large:
            from parkopt.solvers.complementarity import kernels

            add_block = kernels.add_block
        updates: dict[int, np.ndarray] = {}
        factors = []
        for front in self.fronts:
            count = len(front.pivots)
            flat = self._workspace[: math.prod(front.shape)]
            own, places = front.entries
            flat[:] = 0.0
            flat[places] = numbers[own]
            for child in front.children:
                add_block(flat, *child.in_parent, updates.pop(id(child)).ravel(order="F"))
            dense = flat.reshape(front.shape, order="F")

            lu, exchanges, singular = dgetrf(dense[:count, :count])
            if singular:
                raise RuntimeError("the factor is exactly singular")
            below = dense[count:, :count].copy(order="F")
            beside = dense[:count, count:]
            update = dense[count:, count:]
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


def _add_block(flat: np.ndarray, rows: np.ndarray, offsets: np.ndarray, block: np.ndarray) -> None:
    np.add.at(flat, (rows + offsets[:, None]).ravel(), block)


def _assembly_tree(pattern: sparse.csr_array) -> list[_Front]:
    """Eliminate symbolically, a pivot at a time. A front takes in each child that is cheaper inside it."""
    upper = sparse.triu(pattern, 1, format="csr")
    lower = sparse.tril(pattern, -1, format="csc")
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


def _postorder(roots: list[_Front]) -> list[_Front]:
    order = []
    stack = list(roots)
    while stack:
        front = stack.pop()
        order.append(front)
        stack += front.children
    return order[::-1]
