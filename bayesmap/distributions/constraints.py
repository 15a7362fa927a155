"""The transform that lets a sampler move freely while a field meets its constraints exactly."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy import sparse

from bayesmap.distributions.operations import product


class Constrained(Transform):
    """An isometry onto the null space of orthonormal constraints, of which no two share a variable.

    One Householder reflection per constraint turns it into the axis of its first variable, which is then dropped.
    """

    name = "constrained"
    ndim_supp = 1

    def __init__(self, constraints: sparse.csr_array) -> None:
        rows = constraints.sorted_indices()
        first = rows.indptr[:-1]
        mirrors = rows.copy()
        mirrors.data[first] += np.sign(rows.data[first])
        self._mirrors = sparse.csr_array(sparse.diags_array((1 + abs(rows.data[first])) ** -0.5) @ mirrors)
        self._free = np.setdiff1d(np.arange(rows.shape[1]), rows.indices[first])

    def _reflect(self, x: Any) -> Any:
        along = product(self._mirrors, x)
        if self._mirrors.shape[0] == 1:
            return x - along * self._mirrors.toarray()[0]
        return x - product(self._mirrors.T, along)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return self._reflect(value)[..., self._free]

    def backward(self, value: Any, *inputs: Any) -> Any:
        padded = pt.zeros((*value.shape[:-1], self._mirrors.shape[1]))
        return self._reflect(pt.set_subtensor(padded[..., self._free], value))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros(value.shape[:-1])
