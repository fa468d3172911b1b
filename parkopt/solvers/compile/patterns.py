"""Which entries a sparse matrix has, for many matrices that differ only in their numbers."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse


class Pattern:
    """A sparsity pattern in CSR form. A matrix is then a vector of its entries, in the order of rows and columns."""

    def __init__(self, structure: sparse.csr_array) -> None:
        structure.sum_duplicates()
        self.shape = structure.shape
        self.count = structure.nnz
        self.starts = np.asarray(structure.indptr, np.int32)
        self.columns = np.asarray(structure.indices, np.int32)

    @classmethod
    def of_entries(cls, entries: list[tuple[np.ndarray, np.ndarray]], shape: tuple[int, int]) -> "Pattern":
        """Return the pattern of these entries, each given as an array of rows and one of columns."""
        rows, columns = _joined(entries)
        return cls(sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape))

    @classmethod
    def with_diagonal(cls, structure: sparse.csr_array) -> "Pattern":
        """Return the pattern of a square matrix, with the whole diagonal added."""
        return cls((structure + sparse.eye_array(structure.shape[0], dtype=bool)).tocsr())

    @property
    def rows(self) -> np.ndarray:
        return np.arange(self.shape[0], dtype=np.int32).repeat(np.diff(self.starts))

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The places of the diagonal entries."""
        return np.flatnonzero(self.rows == self.columns)

    def places_of(self, *entries: tuple[np.ndarray, np.ndarray]) -> list[np.ndarray]:
        """Return the places of the entries, for each pair of rows and columns. They must be in the pattern."""
        rows, columns = _joined(entries)  # asked for a few at a time, SciPy would scan each row instead of bisecting it
        places = self.filled(np.arange(self.count, dtype=np.int32))[rows, columns] if len(rows) else rows
        return np.split(places, np.cumsum([len(each) for each, _ in entries])[:-1])

    def filled(self, numbers: np.ndarray) -> sparse.csr_array:
        """Return the sparse matrix with these numbers as its entries."""
        return sparse.csr_array((numbers, self.columns, self.starts), self.shape)


def _joined(entries: Sequence[tuple[np.ndarray, np.ndarray]]) -> Iterator[np.ndarray]:
    return (np.concatenate(parts, dtype=np.int32) for parts in zip(*entries, strict=True))
