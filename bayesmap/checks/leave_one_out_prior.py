"""What the rest of the model says about a row's own effect, before its count is seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bayesmap.results.posterior import Posterior
from bayesmap.spec.specification import Specification
from bayesmap.terms.description import Block, Correlation, Term
from bayesmap.terms.expression import evaluate
from bayesmap.terms.precision import Precision, diagonal

#: A row that moves at least this far for each unit of another's own effect is its partner.
_CLOSE_TIE = 0.3
#: A constraint with entries under this binds too many values to tie any two.
_THIN = 0.1


@dataclass(frozen=True, eq=False)
class _Owned:
    """A block, and the rows that each have one of its values to themselves."""

    block: Block
    design: sparse.csr_array
    rows: np.ndarray
    columns: np.ndarray
    correlation: Correlation | None

    def shares_rows_with(self, other: "_Owned") -> bool:
        return bool((np.diff(self.design.indptr) * np.diff(other.design.indptr)).any())

    def departure(self, posterior: Posterior) -> tuple[np.ndarray, Any]:
        """The field less what the other diseases' fields predict of it, and what they divide its variance by."""
        if self.correlation is None or not (names := self.correlation.fields_with(self.block)):
            return posterior.field(self.block), 1.0
        place, blocks = names.index(self.block.name), {each.name: each for _, each in posterior.model.blocks}
        weights = np.linalg.inv(self.correlation.matrices(posterior.values))[:, place].T
        total = sum(each * posterior.field(blocks[name]) for each, name in zip(weights, names, strict=True))
        return total / weights[place], weights[place]


class _Space:
    """The space that a field's constraints leave, whose projection P is never formed."""

    def __init__(self, precision: Precision) -> None:
        identity = diagonal(np.ones(precision.size))
        self.basis = identity if precision.basis is None else precision.basis
        self._constraints = precision.constraints
        self._normals = sparse.csr_array(self.basis @ precision.constraints.T)
        self.is_whole = precision.basis is None and precision.rank == precision.size
        self.own_share = self.form(identity)

    def lift(self, vectors: np.ndarray) -> np.ndarray:
        """From the basis's coordinates to the field's, less what the constraints forbid."""
        return self.basis @ vectors - self._normals @ (self._constraints @ vectors)

    def form(self, matrix: sparse.sparray) -> np.ndarray:
        """The diagonal of ``P M P``, for M in the basis's coordinates."""
        half, normals, across = self.basis @ matrix, self._normals, self._constraints.T
        mixed = normals @ (self._constraints @ matrix @ across) - 2 * (half @ across)
        return np.asarray((half * self.basis).sum(axis=1) + (mixed * normals).sum(axis=1))

    def ties(self, owned: _Owned) -> sparse.coo_array:
        """How far each row's own effect moves its partners, as (row, row)."""
        # The squares of the other values' moves sum to 1 / share - 1, so most rows can have no partner.
        shares = self.own_share[owned.columns]
        close = (shares > 1e-9) & (shares * (1 + _CLOSE_TIE**2) <= 1)
        columns, normals = owned.columns[close], self._normals * (abs(self._normals) > _THIN)
        projected = self.basis[columns] @ self.basis.T - normals[columns] @ normals.T
        moves = sparse.coo_array(diagonal(1 / shares[close]) @ projected @ owned.design.T)
        rows = owned.rows[close][moves.row]
        kept = (abs(moves.data) >= _CLOSE_TIE) & (rows != moves.col)
        return sparse.coo_array(
            (moves.data[kept], (rows[kept], moves.col[kept])), shape=2 * owned.design.shape[:1]
        )


class OwnEffects:
    """Each row's linear predictor given everything but its count and its own effects.

    A value of a field that sums to zero cannot move alone, so it moves along the nearest direction that the
    constraints allow. The other rows then move a little too, and their likelihood enters to second order,
    with the `curvature` of each. The rows in `ties` move further than that can describe.
    """

    def __init__(self, model: Specification, rows: np.ndarray, curvature: np.ndarray) -> None:
        found = [each for term in model.terms for each in _owned(term, rows)]
        errors = [each for each in found if each.block.quantile]
        #: Given, the own effect is a quantile model's error with this share below zero, and not normal.
        self.quantile = errors[0].block.quantile if errors else None
        self._parts: list[tuple[_Owned, _Space, list[np.ndarray], np.ndarray]] = []
        self.ties = sparse.csr_array((len(rows), len(rows)))
        for owned in errors or sorted(found, key=lambda each: -each.block.precision.rank):
            space = _Space(owned.block.precision)
            # Two constrained fields would move the same other rows, so only the first is integrated out.
            # The second is handled by importance weights, which are less reliable.
            rivals = [other for other, its_space, _, _ in self._parts if not its_space.is_whole]
            if space.is_whole or not any(map(owned.shares_rows_with, rivals)):
                forms = [space.form(each)[owned.columns] for each in owned.block.precision.structures]
                by_column = diagonal(owned.design.T @ curvature)
                everyone = space.form(space.basis.T @ by_column @ space.basis)[owned.columns]
                others = everyone - space.own_share[owned.columns] ** 2 * curvature[owned.rows]
                self._parts.append((owned, space, forms, np.maximum(others, 0.0) * (not space.is_whole)))
                self.ties += space.ties(owned)

    def __bool__(self) -> bool:
        return bool(self._parts)

    def given_the_rest(
        self,
        posterior: Posterior,
        predictor: np.ndarray,
        slope: np.ndarray,
        factor: Any = 1.0,
        tied: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The centre and the scale, as (row, sample), from the predictors and their likelihoods' slopes.

        `factor` multiplies the curvatures in each row and sample, where they change with the family's parameter.
        `tied` takes the constrained effect's part of the centre's shift and of the variance.
        """
        centre, variance = predictor.copy(), np.zeros_like(predictor)
        for owned, space, forms, others in self._parts:
            block, columns = owned.block, owned.columns
            rows = slice(None) if len(owned.rows) == len(predictor) else owned.rows
            scale, precision = posterior.scale(block), block.precision
            field, shrinkage = owned.departure(posterior)
            if precision.independent:
                centre[rows] -= scale * field[columns]
                variance[rows] += scale**2 / shrinkage
                continue
            weights = [evaluate(each, posterior.values) * shrinkage for each in precision.weights]
            field = space.basis.T @ field.astype(float)
            pull: Any = -sum(
                weight * (each @ field) for weight, each in zip(weights, precision.structures, strict=True)
            )
            stiffness = sum(weight * form[:, None] for weight, form in zip(weights, forms, strict=True))
            if (seen := block.measurement) is not None:
                pull += seen.weights[:, None] * (
                    seen.values[:, None] - evaluate(seen.mean, posterior.values) - field
                )
                stiffness = stiffness + seen.weights[columns, None]
            share = space.own_share[columns, None]
            if space.is_whole:
                pull = pull[columns]
            else:
                pull = space.lift(pull + scale * (space.basis.T @ (owned.design.T @ slope)))[columns]
                pull -= scale * share * slope[rows]
            step = (
                scale
                * share
                / (stiffness + scale**2 * np.broadcast_to(factor, predictor.shape)[rows] * others[:, None])
            )
            centre[rows] += step * pull
            variance[rows] += step * scale * share
            if tied is not None and not space.is_whole:
                tied[:, rows] = step * pull, step * scale * share
        return centre, np.sqrt(variance)


def _owned(term: Term, rows: np.ndarray) -> list[_Owned]:
    if not term.is_plain:
        return []
    design = term.design[rows]
    alone = np.bincount(design.indices, minlength=design.shape[1])[design.indices] == 1
    owners, columns = np.flatnonzero(np.diff(design.indptr))[alone], design.indices[alone]
    # A block of one value, such as a trend's line, moves every row, and a shared one moves other diseases' rows.
    blocks = [block for block in term.blocks if block.precision.size > 1 and not block.is_shared]
    return [_Owned(block, design, owners, columns, term.correlation) for block in blocks if len(owners)]
