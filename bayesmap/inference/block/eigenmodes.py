"""Space-time interactions in a basis of time in which neither their prior nor the stand-in links two modes.

The stand-in then has a weight for each area and mode, in place of each area and period. Type IV becomes one map for
each mode, and not a map as thick as all the periods. The posterior is exact with any weights, and the chains mix best
if all areas rise and fall together.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

import numpy as np
from numba import types
from scipy import linalg, sparse

from bayesmap.linalg.records import Matrix, Record, Vector
from bayesmap.linalg.routines import inner_routine, seldom
from bayesmap.spec.specification import Specification
from bayesmap.terms.description import Block, Term
from bayesmap.terms.interactions import in_basis
from bayesmap.terms.precision import Precision, independent

_MOST_PERIODS = 600
#: The modes through which an area's own effect reaches its interaction.
_MOST_LINKED = 5
#: The further values that one series may take from another term, unless that term has few in all.
_MOST_EFFECTS, _FEW = 16, 60
#: As shares of the periods' mean weight: the sd up to which they count as equal, and the least that one has.
_STEADY, _LEAST_WEIGHT = 0.3, 2e-3
#: Products in a factorisation for each row. Below this, unsteady counts lose more sweeps than the modes save.
_CHEAP = 2500
#: From this many periods on, turning the rows takes much of a sweep.
_LONG = 80

SingleMatrix = Annotated[np.ndarray, types.float32[:, ::1]]


class Modes(Record):
    """Matrices that `turn` applies to rows which run through all the series, for one period or mode after another."""

    to_periods: Matrix  #: the basis, as (period, mode)
    to_modes: Matrix  #: its inverse
    for_slopes: Matrix  #: its transpose
    for_weights: Matrix  #: the squares of those entries
    is_close: bool  #: whether weights by mode are close to the rows' own
    #: The basis for `turn_roughly`, if that is to serve the forces. Any force leaves the posterior exact.
    rough: SingleMatrix


def modes_of(basis: np.ndarray, is_close: bool, is_rough: bool = False) -> Modes:
    return Modes(basis, np.linalg.inv(basis), basis.T, basis.T**2, is_close, basis if is_rough else basis[:0])


def no_modes() -> Modes:
    return modes_of(np.empty((0, 0)), True)


@seldom
@partial(inner_routine, _nrt=True)  # Numba's matrix product needs its reference counts.
def turn(matrix: Matrix, source: Vector, target: Vector) -> None:
    shape = len(matrix), len(source) // len(matrix)
    np.dot(matrix, source.reshape(shape), target.reshape(shape))


@seldom
@partial(inner_routine, _nrt=True)
def turn_roughly(
    basis: SingleMatrix, for_slopes: bool, source: Vector, target: Vector, spare: Vector
) -> None:
    """`turn` by the basis or its transpose, in single precision and half the time."""
    singles, shape = spare.view(np.float32), (len(basis), len(source) // len(basis))
    before, after = singles[: len(source)], singles[len(source) :]
    for row in range(len(source)):
        before[row] = source[row]
    if for_slopes:
        np.dot(basis.T, before.reshape(shape), after.reshape(shape))
    else:
        np.dot(basis, before.reshape(shape), after.reshape(shape))
    for row in range(len(target)):
        target[row] = after[row]


@seldom
@partial(inner_routine, _nrt=True)
def turn_series(modes: Modes, source: Vector, target: Vector) -> None:
    """To the periods, for values that run through one series after another."""
    shape = len(source) // len(modes.for_slopes), len(modes.for_slopes)
    np.dot(source.reshape(shape), modes.for_slopes, target.reshape(shape))


@dataclass(frozen=True, eq=False)
class ModeLayout:
    """The blocks that are in modes, and the order of rows that this needs."""

    rows: np.ndarray
    modes: Modes
    blocks: dict[Block, Block]  #: each as it was described, and in modes

    def turned(self, design: sparse.sparray | np.ndarray) -> sparse.csr_array:
        """A design for the rows, as one for the modes."""
        entries, n_series = sparse.coo_array(design), len(self.rows) // len(self.modes.to_modes)
        periods, series = np.divmod(entries.row, n_series)
        pairs, which = np.unique(entries.col.astype(np.int64) * n_series + series, return_inverse=True)
        courses = sparse.csr_array((entries.data, (which, periods)), (len(pairs), len(self.modes.to_modes)))
        values = courses @ self.modes.to_modes.T
        rounding = 1e-10 * (abs(courses) @ abs(self.modes.to_modes.T)).max(axis=1, keepdims=True)
        which, modes = np.nonzero(abs(values) > rounding)
        columns, series = np.divmod(pairs[which], n_series)
        return sparse.csr_array((values[which, modes], (modes * n_series + series, columns)), design.shape)


def in_eigenmodes(model: Specification) -> ModeLayout | None:
    """None unless the model has such an interaction, every series is whole, and the modes will save time."""
    periods = model.setting.periods
    if periods is None or model.quantile is not None or model.across or len(periods.axis) > _MOST_PERIODS:
        return None
    length = len(periods.axis)
    plain = [term for term in model.terms if term.is_plain and term.design.nnz == model.n_rows]
    in_time = [(term, block) for term in plain for block in term.blocks if term.axes[-1] is periods.axis]
    products = [(term, block.precision.factors) for term, block in in_time if block.precision.factors]
    if not products or any(term.loading for term in model.terms):
        return None
    leader, (across, along) = products[0]
    cells = leader.design.indices
    if len(along.structures) > 1 or (np.bincount(cells, minlength=leader.design.shape[1]) != 1).any():
        return None
    rows = np.argsort(cells).reshape(-1, length).T
    weights = _rough_weights(model)[rows]
    is_steady = _is_steady(weights, model.family.continuous)
    if not is_steady and _work_by_row(across, along) < _CHEAP:
        return None

    totals = weights.sum(axis=1) * length / (weights.sum() or 1.0) + _LEAST_WEIGHT
    basis, blocks = _basis(along, totals if totals.std() > _STEADY else np.ones(length)), {}
    for term, block in in_time:
        if term.axes[:-1] in ((), leader.axes[:-1]) and (factors := _factors(block, length)):
            precision = in_basis(*factors, basis)
            if len(term.axes) > 1 and not (precision.factors and precision.factors[1].is_diagonal):
                return None
            blocks[block] = replace(block, precision=precision)
    if any(_changes_much(term, block, rows[:, 0]) for term, block in model.blocks if block not in blocks):
        return None
    # A continuous outcome can be known to more digits than single precision holds.
    is_rough = length >= _LONG and not model.family.continuous
    return ModeLayout(rows.ravel(), modes_of(basis, is_steady, is_rough), blocks)


def _factors(block: Block, length: int) -> tuple[Precision, Precision] | None:
    """Also of a block over time alone, and of an independent value for every cell. A walk's line has none."""
    precision = block.precision
    if block.mean or block.measurement:
        return None
    if precision.factors or precision.basis is not None:
        return precision.factors
    if precision.size == length:
        return independent(1), precision
    return (independent(precision.size // length), independent(length)) if precision.independent else None


def _changes_much(term: Term, block: Block, series: np.ndarray) -> bool:
    """Whether every mode of a series would take many of a large block's values, where a period takes a few."""
    design = term.design[series]
    further = len(np.unique(design.indices)) - np.diff(design.indptr).max()
    return block.precision.size > _FEW and further > _MOST_EFFECTS


def _rough_weights(model: Specification) -> np.ndarray:
    """The curvature of each row's log likelihood, as far as its own count tells."""
    outcome = model.outcome
    if model.family.continuous:
        return np.where(outcome.informative, outcome.exposure, 0.0)
    return np.where(outcome.informative, (outcome.counts.low + outcome.counts.high) / 2, 0.0)


def _is_steady(weights: np.ndarray, are_exact: bool) -> bool:
    """Whether no series has a weight far above its mean, and the series do not rise and fall much together."""
    if are_exact:
        return bool((weights.max(axis=0) <= 1.5 * weights.min(axis=0)).all())
    means, totals = weights.mean(axis=0), weights.sum(axis=1)
    has_no_spike = (weights <= 2 * means + 6 * np.sqrt(means) + 6).all()
    return bool(has_no_spike and totals.std() <= _STEADY * totals.mean())


def _work_by_row(across: Precision, along: Precision) -> float:
    """Roughly, for a factor without modes: the less of cutting a planar map, and of cutting between periods."""
    if across.is_diagonal:
        return 25.0 * along.size
    by_map = 4 * across.size**0.5 * (along.size + 2) ** 3 / along.size
    return min(by_map, across.size**2 * (0.6 if along.is_diagonal else 5.0 + along.size))


def _basis(along: Precision, weights: np.ndarray) -> np.ndarray:
    """Unit columns, of which a constant needs only the first few. Those that break the constraints lead.

    They are orthogonal under the prior's structure, and all but so under the periods' `weights`.
    """
    constraints, structure = along.constraints.toarray(), along.structures[0].toarray()
    within = linalg.null_space(constraints) if len(constraints) else np.eye(len(weights))
    informations, vectors = linalg.eigh(within.T * weights @ within, within.T @ structure @ within)
    vectors = within @ vectors
    # Modes on which the counts say about as much can be turned among themselves, until one holds their constant.
    constant = weights @ vectors / informations
    shares = informations * constant**2 / weights.sum()
    linked, free = [], []
    for group in _groups(np.log(informations), shares):
        own = vectors[:, group]
        if shares[group].sum() < 1e-20:
            constant[group] = 0.0
        else:
            turned = own @ np.linalg.qr(constant[group, None], mode="complete")[0]
            linked.append(turned[:, :1])
            own = turned[:, 1:] @ np.linalg.eigh(turned[:, 1:].T * weights @ turned[:, 1:])[1]
        free.append(own)
    outside = constraints.T / weights[:, None]
    if len(constraints):  # The first is what the constant lacks, exactly, whatever the rounding in the modes.
        rest = 1 - vectors @ constant
        outside = np.column_stack([rest, outside @ linalg.null_space([rest @ constraints.T])])
    basis = np.hstack([outside, *linked, *free])
    return basis / np.linalg.norm(basis, axis=0)


def _groups(values: np.ndarray, shares: np.ndarray) -> list[np.ndarray]:
    """Runs of the ascending values, merged by Ward's rule until there are few and no merger is free."""
    groups, sizes, means = [np.array([place]) for place in range(len(values))], shares + 1e-30, values.copy()
    while len(groups) > 1:
        costs = np.diff(means) ** 2 / (1 / sizes[1:] + 1 / sizes[:-1])
        if costs[at := costs.argmin()] > 1e-4 and len(groups) <= _MOST_LINKED:
            break
        pair = slice(at, at + 2)
        groups[pair] = [np.concatenate(groups[pair])]
        means[at], sizes[at] = np.average(means[pair], weights=sizes[pair]), sizes[pair].sum()
        means, sizes = np.delete(means, at + 1), np.delete(sizes, at + 1)
    return groups
