"""Interactions with a random walk, in the walk's eigenvectors.

If the stand-in's weight is the same in all of an area's periods, the modes of the walk do not touch one another
in the factor: type IV becomes one map for each mode, in place of a map as thick as all the periods. The
posterior is exact with any weights, but the chains mix well only if the counts are fairly steady.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesmap.linalg.pattern import Pattern, places
from bayesmap.spec.specification import Specification
from bayesmap.terms.description import Block, Term
from bayesmap.terms.interactions import kronecker
from bayesmap.terms.precision import Precision, independent

_MOST_PERIODS = 200


class Modes(NamedTuple):
    """The part of the design that is in modes, for rows that run through the periods series by series."""

    vectors: np.ndarray  #: (mode, period)
    column: np.ndarray  #: (block, series, mode)
    #: Its part of ``A' W A``: ``factor[place] += entry * weight[row]``.
    place: np.ndarray
    entry: np.ndarray
    row: np.ndarray


@dataclass(frozen=True, eq=False)
class ModeLayout:
    """The blocks that are in modes, and the order of rows that this needs."""

    rows: np.ndarray
    vectors: np.ndarray  #: (period, mode)
    blocks: dict[Block, Block]  #: each as it was described, and in modes
    variables: dict[Block, np.ndarray]  #: (series, mode), within each block in modes

    def couplings(
        self, starts: dict[Block, int], others: sparse.csr_array
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The entries of ``A' W A`` that touch a mode: two variables, a coefficient, and the row of the weight."""
        length, n_modes = self.vectors.shape
        layers = [(starts[block] + variables).ravel() for block, variables in self.variables.items()]
        cross = sparse.coo_array(
            sparse.kron(sparse.eye_array(len(self.rows) // length), self.vectors.T, format="csr") @ others
        )
        kept = (
            abs(cross.data) > 1e-13 * abs(others).max(axis=0).toarray().ravel()[cross.col]
        )  # The rest is rounding.
        at, everywhere, parts = cross.row[kept], np.arange(len(layers[0])), []
        for number, layer in enumerate(layers):
            parts.append((layer[at], cross.col[kept], cross.data[kept], at))
            parts += [(layer, earlier, np.ones(len(layer)), everywhere) for earlier in layers[: number + 1]]
        one, other, entry, place = map(np.concatenate, zip(*parts, strict=True))
        return one, other, entry, place // n_modes * length

    def modes(self, pattern: Pattern, starts: dict[Block, int], couplings: tuple[np.ndarray, ...]) -> Modes:
        column_of = np.argsort(pattern.order)
        one, other = column_of[couplings[0]], column_of[couplings[1]]
        columns = np.array(
            [column_of[starts[block] + variables] for block, variables in self.variables.items()], np.int32
        )
        place = places(pattern, np.maximum(one, other), np.minimum(one, other)).astype(np.int32)
        return Modes(
            np.ascontiguousarray(self.vectors.T), columns, place, couplings[2], couplings[3].astype(np.int32)
        )


def no_modes() -> Modes:
    none = np.empty(0, np.int32)
    return Modes(np.empty((0, 1)), none.reshape(0, 0, 0), none, np.empty(0), none)


def in_eigenmodes(model: Specification) -> ModeLayout | None:
    """None unless the model has such an interaction, every series is whole and the counts are steady."""
    periods = model.setting.periods
    if periods is None or model.quantile is not None or model.across or len(periods.axis) > _MOST_PERIODS:
        return None
    whole = [term for term in model.terms if term.is_plain and not term.level]
    in_time = [(term, block) for term in whole for block in term.blocks if term.axes[-1] is periods.axis]
    walks = [(term, block) for term, block in in_time if _is_walk(_factors(block)[1])]
    if not (products := [(term, block) for term, block in walks if block.precision.factors]):
        return None
    leader, along, length = products[0][0], _factors(products[0][1])[1], len(periods.axis)
    if leader.design.nnz != model.n_rows or model.n_rows % length:
        return None
    rows = np.argsort(leader.design.indices).reshape(-1, length)
    cells = leader.design.indices[rows]
    if (cells != cells[:, :1] // length * length + np.arange(length)).any() or not _is_steady(model, rows):
        return None

    vectors = np.linalg.eigh(along.structures[0].toarray())[1][:, length - along.rank :]
    blocks, variables = {}, {}
    for term, block in walks:
        across, own = _factors(block)
        if (own.structures[0] != along.structures[0]).nnz == 0 and term.axes[:-1] in ((), leader.axes[:-1]):
            blocks[block] = replace(block, precision=kronecker(across, own, sparse.csr_array(vectors)))
            variables[blocks[block]] = _series(term, rows[:, 0], length)[:, None] * along.rank + np.arange(
                along.rank
            )
    return ModeLayout(rows.ravel(), vectors, blocks, variables)


def _factors(block: Block) -> tuple[Precision, Precision]:
    return block.precision.factors or (independent(1), block.precision)


def _is_walk(precision: Precision) -> bool:
    return len(precision.structures) == 1 and precision.rank < precision.size


def _series(term: Term, rows: np.ndarray, length: int) -> np.ndarray:
    return term.design[rows].indices.astype(np.int64) // length


def _is_steady(model: Specification, rows: np.ndarray) -> bool:
    """Whether no series has a count far above its mean, and the series do not rise and fall much together."""
    if model.family.continuous:  # Its weights are known beforehand, and need only be nearly level.
        weights = np.where(model.outcome.informative, model.outcome.exposure, 0.0)[rows]
        return bool((weights.max(axis=1) <= 1.5 * weights.min(axis=1)).all())
    counts = np.where(
        model.outcome.informative, (model.outcome.counts.low + model.outcome.counts.high) / 2, 0.0
    )[rows]
    means, totals = counts.mean(axis=1, keepdims=True), counts.sum(axis=0)
    return bool((counts <= 2 * means + 6 * np.sqrt(means) + 6).all() and totals.std() <= 0.3 * totals.mean())
