"""Two operations on large arrays that NumPy and SciPy do several times as slowly."""

import numpy as np
from scipy import sparse

from bayesmap.linalg.elementary import quick_exp
from bayesmap.linalg.records import Integers, Matrix, Vector, as_argument
from bayesmap.linalg.routines import routine


def add_product(total: np.ndarray, left: sparse.csr_array, right: np.ndarray) -> np.ndarray:
    """Add ``left @ right`` to `total`, and return it."""
    if left.nnz > 4 * left.shape[0] and 4 * left.nnz > np.prod(left.shape):
        total += left.toarray() @ right
    else:
        assert total.shape == (left.shape[0], right.shape[1]) and left.shape[1] == len(right)
        starts, columns = left.indptr.astype(np.int64), left.indices.astype(np.int64)
        add_rows(total, starts, columns, left.data.astype(float), as_argument(right))
    return total


def exponentials(values: np.ndarray, most: float = 700.0) -> np.ndarray:
    """Of the values, or of `most` where they pass it. They are good to 1e-13."""
    result = np.empty(values.shape)
    fill_exponentials(as_argument(values).ravel(), most, result.ravel())
    return result


@routine
def add_rows(total: Matrix, starts: Integers, columns: Integers, entries: Vector, right: Matrix) -> None:
    for row in range(len(total)):
        for at in range(starts[row], starts[row + 1]):
            entry, source, target = entries[at], right[columns[at]], total[row]
            for place in range(len(target)):
                target[place] += entry * source[place]


@routine
def fill_exponentials(values: Vector, most: float, result: Vector) -> None:
    for place in range(len(values)):
        value = values[place]
        power = quick_exp(most if value > most else value)
        result[place] = 0.0 if value < -700.0 else power
