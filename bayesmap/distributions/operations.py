"""PyTensor operations that call the sparse Cholesky factor."""

from collections.abc import Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify
from scipy import sparse

from bayesmap.linalg.cholesky import Cholesky


class _OnFactor(Op):
    """Applies the factor of ``Σ weights * matrices`` to vectors along the last axis."""

    def __init__(self, matrices: Sequence[sparse.sparray], constraints: sparse.sparray | None = None) -> None:
        self.matrices = matrices
        self._cholesky = Cholesky(matrices, constraints)

    def make_node(self, weights: Any, vectors: Any) -> Apply:
        weights, vectors = (pt.as_tensor(each).astype("float64") for each in (weights, vectors))
        return Apply(self, [weights, vectors], [vectors.type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.compute(*inputs)

    def compute(self, weights: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        factor = self._cholesky.factorise(weights)
        if np.isnan(factor.log_det):
            return np.full(vectors.shape, np.nan)
        return getattr(factor, self.action)(vectors)


class Colour(_OnFactor):
    """Turns standard normal noise into draws with that precision."""

    action = "colour"


class Solve(_OnFactor):
    """Multiplies by the inverse."""

    action = "solve"

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        back = self(inputs[0], cotangents[0])
        by_weight = [-bilinear(matrix, back, outputs[0]).sum() for matrix in self.matrices]
        return [pt.stack(by_weight), back]

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback


@numba_funcify.register(_OnFactor)
def _call_from_numba(op: _OnFactor, node: Apply, **_: Any) -> Any:
    compute, result_type = op.compute, numba.types.Array(numba.float64, node.outputs[0].ndim, "C")

    @numba.njit
    def call(weights: Any, vectors: Any) -> Any:
        with numba.objmode(result=result_type):
            result = compute(weights, vectors)
        return result

    return call


def bilinear(matrix: sparse.sparray, left: Any, right: Any) -> Any:
    """``left' matrix right`` along the last axis."""
    entries = sparse.coo_array(matrix)
    return (left[..., entries.row] * right[..., entries.col] * entries.data).sum(axis=-1)


def quadratic(matrix: sparse.sparray, x: Any) -> Any:
    """``x' matrix x`` for a symmetric matrix, as squared differences: half the work, and no cancellation."""
    links, excess = sparse.triu(matrix, k=1, format="coo"), matrix.sum(axis=1)
    total = pt.zeros(x.shape[:-1])
    if links.nnz:
        total -= ((x[..., links.row] - x[..., links.col]) ** 2 * links.data).sum(axis=-1)
    if (abs(excess) > 1e-13 * matrix.diagonal()).any():
        total += (x**2 * excess).sum(axis=-1)
    return total


def product(matrix: sparse.sparray, x: Any) -> Any:
    """``matrix @ x`` along the last axis."""
    entries = sparse.coo_array(sparse.csr_array(matrix))
    if matrix.shape[0] == 1:
        return (x * entries.toarray()[0]).sum(axis=-1, keepdims=True)
    if 2 * entries.nnz > np.prod(matrix.shape) and matrix.shape[1] > 2:
        return x @ entries.toarray().T
    picked = x if np.array_equal(entries.col, np.arange(matrix.shape[1])) else x[..., entries.col]
    picked = picked if (entries.data == 1).all() else picked * entries.data
    if np.array_equal(entries.row, np.arange(matrix.shape[0])):
        return picked
    return pt.inc_subtensor(pt.zeros((*x.shape[:-1], matrix.shape[0]))[..., entries.row], picked)


def flattened(x: Any, shape: tuple[int, ...]) -> Any:
    """Join the last axes, which have this shape."""
    return x.reshape((*x.shape[: -len(shape)], int(np.prod(shape)))) if shape[1:] else x


def shaped(x: Any, shape: tuple[int, ...]) -> Any:
    """The reverse of `flattened`."""
    return x.reshape((*x.shape[:-1], *shape)) if shape[1:] else x
