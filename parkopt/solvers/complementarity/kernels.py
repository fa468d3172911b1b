"""The inner loops of a large factorisation."""

import numpy as np

from parkopt.solvers.jit import compiled


@compiled
def complement(
    starts: np.ndarray,
    columns: np.ndarray,
    numbers: np.ndarray,
    go: np.ndarray,
    inverse: np.ndarray,
    rest: np.ndarray,
    left_starts: np.ndarray,
    left_columns: np.ndarray,
) -> np.ndarray:
    """Return the entries of the Schur complement of the pivots in the mask `go`, in the pattern of what is left."""
    left = np.empty(len(left_columns))
    work = np.zeros(len(go))
    for number, row in enumerate(rest):
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            if go[column]:
                factor = numbers[entry] * inverse[column]
                for other in range(np.uint32(starts[column]), np.uint32(starts[column + 1])):
                    work[np.uint32(columns[other])] -= factor * numbers[other]  # unsigned indices need no test
            else:
                work[column] += numbers[entry]
        for entry in range(left_starts[number], left_starts[number + 1]):
            column = rest[left_columns[entry]]
            left[entry] = work[column]
            work[column] = 0.0
    return left


@compiled
def add_block(flat: np.ndarray, rows: np.ndarray, offsets: np.ndarray, block: np.ndarray) -> None:
    """Add `block` to a front. It holds one column after another, and each begins at its offset in `flat`."""
    for column, offset in enumerate(offsets):
        source = block[column * len(rows) :]
        target = flat[offset:]
        for row in range(len(rows)):
            target[np.uint32(rows[row])] += source[row]
