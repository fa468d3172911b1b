"""Which entries a sparse matrix has, for many matrices that differ only in their numbers."""

from functools import cached_property

import numpy as np
from scipy import sparse


class Pattern:
    """A matrix is a vector with a number for each entry, in the order of rows and then columns."""

    def __init__(self, structure: sparse.csr_array) -> None:
        structure.sum_duplicates()
        self.shape, self.count = structure.shape, structure.nnz
        self.starts, self.columns = (np.asarray(each, np.int32) for each in (structure.indptr, structure.indices))

    @classmethod
    def of_entries(cls, entries: list[tuple[np.ndarray, np.ndarray]], shape: tuple[int, int]) -> "Pattern":
        rows, columns = (np.concatenate(parts, dtype=np.int32) for parts in zip(*entries, strict=True))
        return cls(sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, columns)), shape))

    @classmethod
    def with_diagonal(cls, structure: sparse.csr_array) -> "Pattern":
        return cls((structure + sparse.eye_array(structure.shape[0], dtype=bool)).tocsr())

    @property
    def rows(self) -> np.ndarray:
        return np.arange(self.shape[0], dtype=np.int32).repeat(np.diff(self.starts))

    @cached_property
    def diagonal(self) -> np.ndarray:
        return np.flatnonzero(self.rows == self.columns)

    def places_of(self, *entries: tuple[np.ndarray, np.ndarray]) -> list[np.ndarray]:
        """For each pair of rows and columns. They must be in the pattern."""
        width = np.int64(self.shape[1])
        keys = self.rows * width + self.columns
        return [keys.searchsorted(rows * width + columns).astype(np.int32) for rows, columns in entries]

    def filled(self, numbers: np.ndarray) -> sparse.csr_array:
        return sparse.csr_array((numbers, self.columns, self.starts), self.shape)
