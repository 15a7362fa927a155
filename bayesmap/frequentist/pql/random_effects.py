"""A model's area and group effects as one sparse Gaussian field, for the penalised likelihood."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from bayesmap.fitting.model import Model
from bayesmap.linalg import factor as kernels
from bayesmap.linalg.cholesky import Cholesky, Factor
from bayesmap.linalg.pattern import analyse, blank_values, locate, places
from bayesmap.terms.description import Block, NewRows, Term
from bayesmap.terms.expression import evaluate
from bayesmap.terms.precision import intrinsic
from bayesmap.terms.splines import Smooth

Values = Mapping[str, float]

INTRINSIC = ("icar", "bym", "bym2")


class RandomEffects:
    """The blocks at unit scale, end to end, with prior precision ``K`` and design ``A``.

    Unless `scaled`, an ICAR block has the covariance ``Q⁻`` itself, which gives an island nothing.
    """

    def __init__(self, model: Model, scaled: bool) -> None:
        self._parts: list[tuple[Term, Block, np.ndarray]] = []
        for call, term in zip(model.parsed.calls, model.terms, strict=True):
            for block in () if isinstance(term, Smooth) else term.blocks:
                reaches = np.ones(block.precision.size)
                if not scaled and call.kind in INTRINSIC and not block.precision.independent:
                    neighbours = model.setting.neighbours
                    block = replace(block, precision=intrinsic(replace(neighbours, scaling=reaches)))
                    reaches = 1.0 - neighbours.islands
                self._parts.append((term, block, reaches))
        self.blocks = [block for _, block, _ in self._parts]
        self.names = [each.name for term, _, _ in self._parts for each in term.hyperparameters]
        precisions = [block.precision for block in self.blocks]
        # A first, idle value keeps the factor from being empty.
        self._starts = np.cumsum([1, *(each.size for each in precisions)])
        self._designs = [sparse.csr_array(term.design * reaches) for term, _, reaches in self._parts]
        self._unit = _side_by_side(model.n_rows, self._designs)
        self._constraints = sparse.block_diag(
            [sparse.csr_array((0, 1)), *(each.constraints for each in precisions)], format="csr"
        )
        self._links = self._unit.T @ self._unit + sparse.block_diag(
            [sparse.eye_array(1), *(sum(map(abs, each.structures)) for each in precisions)]
        )
        self._layout = _Layout(self, self._constraints)
        self._covariances: dict[int, tuple[list[float], np.ndarray]] = {}

    def _scales(self, values: Values) -> np.ndarray:
        return np.array([evaluate(block.scale, values) for block in self.blocks], dtype=float)

    def design(self, values: Values, new: NewRows | None = None) -> sparse.csr_array:
        """``A``, with each block's scale, for the model's rows or for new ones."""
        unit = self._unit
        if new is not None:
            designs = [term.design_at(new) * reaches for term, _, reaches in self._parts]
            unit = _side_by_side(len(new.data), designs)
        return sparse.csr_array(
            unit * np.repeat(np.r_[0.0, self._scales(values)], np.diff(np.r_[0, self._starts]))
        )

    def factorise(self, values: Values, weights: np.ndarray) -> Factor:
        """``H = K + A' diag(weights) A``, under the blocks' constraints."""
        return self._layout.factorise(values, weights)

    def prior_log_det(self, values: Values) -> float:
        return sum(float(evaluate(block.precision.log_det, values)) for block in self.blocks)

    def variances(self, values: Values, weights: np.ndarray) -> np.ndarray:
        """The diagonal of ``A H⁻¹ A'``, from the sparse inverse less what the constraints take from it."""
        layout = _Layout(self, None)
        factor = layout.factorise(values, weights)
        inverse, scales = np.zeros_like(factor.values), self._scales(values)
        kernels.invert(factor.pattern, factor.values, inverse, np.zeros(factor.pattern.n_scratch))
        total = np.zeros(len(weights))
        for one, other, rows, where in layout.pairs:
            total[rows] += (1 + (one != other)) * scales[one] * scales[other] * inverse[where]
        design = self.design(values)
        if self._constraints.shape[0]:
            solved = factor.solve(self._constraints.toarray()).T
            total -= ((design @ solved @ _inverse_root(self._constraints @ solved)) ** 2).sum(axis=1)
        return np.maximum(total, 0.0)

    def covariance(self, values: Values, rows: np.ndarray) -> np.ndarray | float:
        """The effects' prior covariance between a few rows, which are the same at every call."""
        total: np.ndarray | float = 0.0
        for index, (block, scale) in enumerate(zip(self.blocks, self._scales(values), strict=True)):
            precision = block.precision
            weights = [float(evaluate(weight, values)) for weight in precision.weights]
            if index not in self._covariances or self._covariances[index][0] != weights:
                factor = Cholesky(precision.ridged(), precision.constraints).factorise(weights)
                design = self._designs[index][rows]
                self._covariances[index] = weights, design @ factor.solve(design.toarray()).T
            total = total + scale**2 * self._covariances[index][1]
        return total


class _Layout:
    """Where the prior's structures, and each row's products of two blocks, go in a factor."""

    def __init__(self, effects: RandomEffects, constraints: sparse.sparray | None) -> None:
        self._effects, self._pattern = effects, analyse(effects._links, constraints)
        self._blank, column_of = blank_values(self._pattern, constraints), np.argsort(self._pattern.order)
        self._blank[locate(self._pattern, sparse.eye_array(1))[0]] = 1.0
        self._structures = [
            (weight, *locate(self._pattern, structure, start))
            for block, start in zip(effects.blocks, effects._starts, strict=False)
            for weight, structure in zip(block.precision.weights, block.precision.ridged(), strict=True)
        ]
        columns = np.full((len(effects.blocks), effects._unit.shape[0]), -1)
        for own, design, start in zip(columns, effects._designs, effects._starts, strict=False):
            rows, levels = design.nonzero()
            own[rows] = column_of[start + levels]
        self.pairs = []
        for one, other in combinations_with_replacement(range(len(columns)), 2):
            rows = np.flatnonzero((columns[[one, other]] >= 0).all(axis=0))
            both = columns[[one, other]][:, rows]
            self.pairs.append((one, other, rows, places(self._pattern, both.max(axis=0), both.min(axis=0))))

    def factorise(self, values: Values, weights: np.ndarray) -> Factor:
        entries, scales = self._blank.copy(), self._effects._scales(values)
        for weight, where, structure in self._structures:
            entries[where] += evaluate(weight, values) * structure
        for one, other, rows, where in self.pairs:
            np.add.at(entries, where, scales[one] * scales[other] * weights[rows])
        half_log_det = kernels.factorise(self._pattern, entries, np.zeros(self._pattern.n_scratch))
        return Factor(self._pattern, entries, 2 * half_log_det)


def _side_by_side(n_rows: int, designs: list[sparse.csr_array]) -> sparse.csr_array:
    return sparse.csr_array(sparse.hstack([sparse.csr_array((n_rows, 1)), *designs], format="csr"))


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.linalg.cholesky(matrix)).T
