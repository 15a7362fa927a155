"""The transform that lets a sampler move freely while a field meets its constraints exactly."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy import sparse

from bayesmap.distributions.operations import flattened, product, shaped
from bayesmap.linalg.wavelets import wavelet_basis


class Constrained(Transform):
    """An isometry onto ``basis @ x`` for the x that meet orthonormal constraints.

    One Householder reflection per constraint turns it into the axis of its first variable, which is then dropped.
    """

    name = "constrained"

    def __init__(
        self, constraints: sparse.csr_array, basis: sparse.csr_array | None, shape: tuple[int, ...]
    ) -> None:
        if len(np.unique(constraints.indices)) < constraints.nnz:  # Reflections would disturb one another.
            within = wavelet_basis(constraints.toarray())
            basis = within if basis is None else basis @ within
            constraints = sparse.csr_array((0, within.shape[1]))
        self.ndim_supp, self._basis, self._shape = len(shape), basis, shape
        rows = constraints.sorted_indices()
        first = rows.indptr[:-1]
        mirrors = rows.copy()
        mirrors.data[first] += np.sign(rows.data[first])
        self._mirrors = sparse.csr_array(sparse.diags_array((1 + abs(rows.data[first])) ** -0.5) @ mirrors)
        self._free = np.setdiff1d(np.arange(rows.shape[1]), rows.indices[first])

    def _reflect(self, x: Any) -> Any:
        if not self._mirrors.shape[0]:
            return x
        along = product(self._mirrors, x)
        if self._mirrors.shape[0] == 1:
            return x - along * self._mirrors.toarray()[0]
        return x - product(self._mirrors.T, along)

    def forward(self, value: Any, *inputs: Any) -> Any:
        flat = flattened(value, self._shape)
        free = self._reflect(flat if self._basis is None else product(self._basis.T, flat))[..., self._free]
        return free[..., None, :] if self._shape[1:] else free  # PyMC wants as many axes as the variable has.

    def backward(self, value: Any, *inputs: Any) -> Any:
        value = value[..., 0, :] if self._shape[1:] else value
        padded = pt.zeros((*value.shape[:-1], self._mirrors.shape[1]))
        flat = self._reflect(pt.set_subtensor(padded[..., self._free], value))
        return shaped(flat if self._basis is None else product(self._basis, flat), self._shape)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros(value.shape[: -self.ndim_supp])
