"""A model's description as flat arrays for the compiled code.

The latent vector x holds the coefficients and the blocks, in the order of their sparse factor. One block with
an independent value for each row, the rows' own effects, is kept out of it and eliminated by hand.

The compiled code expects a predictor of order 1, so it sees a continuous outcome, and x, in the outcome's unit.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse, special

from bayesmap import limits
from bayesmap.inference.block.eigenmodes import ModeLayout, in_eigenmodes
from bayesmap.inference.block.matrices import Design, Structures, lay_out
from bayesmap.inference.block.prior_density import (
    Piece,
    hyperparameters_from_free,
    in_free_coordinates,
    pieces_of,
)
from bayesmap.inference.block.tape import Tape, record
from bayesmap.inference.likelihood import Likelihood, is_compiled, likelihood_of, standardised
from bayesmap.linalg.pattern import Pattern
from bayesmap.linalg.records import Indices, Integers, IntegerTable, Record, Vector
from bayesmap.spec.specification import Specification
from bayesmap.terms.description import Block, Hyperparameter, Term
from bayesmap.terms.expression import Expression, lift, substitute, variable

#: The first results of the tape. The structures' weights follow, and then the family's parameter for each disease
#: if there are several, the blocks' scales, the loadings and the hyperparameters.
LOG_PRIOR, FAMILY_PARAMETER, OWN_SCALE, FIRST_WEIGHT = range(4)


class System(Record):
    pattern: Pattern
    design: Design
    structures: Structures
    likelihood: Likelihood
    tape: Tape
    n_own: int  #: as many as there are rows, or none
    has_parameter: bool  #: whether the likelihood depends on a hyperparameter
    quantile: float  #: of own effects that are Laplace errors, or 0
    own_coordinate: int  #: the free coordinate of those errors' scale, or -1
    #: The range of the tape's results that holds the family's parameter, by disease.
    parameters: tuple[int, int]
    own_moments: tuple[float, float] = (0.0, 1.0)  #: the mean and variance of own effects at unit scale
    is_skewed: bool = False  #: whether the map from z to the own effects has a bend


class Layout(Record):
    """From x to a draw: the hyperparameters, the coefficients, then each block's field at unit scale."""

    n_free: int
    start: Integers  #: with `column` and `entry`, a sparse matrix whose rows follow the hyperparameters
    column: Indices
    entry: Vector
    scale: Indices  #: the tape's result by which each of its rows is divided
    own_place: Indices
    idle_place: Indices  #: own effects that no row informs
    shift: Vector  #: the coefficients' prior means
    in_modes: IntegerTable  #: the ranges of a draw that this matrix leaves in modes


def build(model: Specification, in_modes: bool = True) -> tuple[System, Layout]:
    """`in_modes` allows a stand-in that is cruder and much cheaper, where the model and its counts suit it."""
    limits.check(
        "CORRELATED_VALUES",
        sum(len(term.correlation.levels) * term.design.shape[1] for term in model.terms if term.correlation),
        "The size of the correlated fields, times the number of levels in across=,",
        "Fit the diseases in smaller groups, or with shared()",
    )
    modal = in_eigenmodes(model) if in_modes else None
    rows = _rows_in_order(model) if modal is None else modal.rows
    own = _own_block(model, rows) if modal is None else None
    origin, unit = model.outcome.origin, model.setting.unit
    blocks = [
        (term, block if modal is None else modal.blocks.get(block, block)) for term, block in model.blocks
    ]
    joint = [(term, block) for term, block in blocks if block is not own]
    means, sigmas = (
        np.array([[each.mu, each.sigma] for each in model.coefficient_priors.values()]).reshape(-1, 2).T
    )

    def scale_in_x(block: Block) -> Expression:
        """A shared field is at unit scale, since its scales are loadings in the design."""
        return lift(1.0) if block.is_shared else block.scale / unit

    pieces, log_constant = pieces_of(
        [replace(block, scale=scale_in_x(block)) for _, block in joint], model.correlations
    )
    values, log_prior = in_free_coordinates(model)
    outputs = _first_outputs(model, log_constant, lift(0.0) if own is None else scale_in_x(own), pieces)
    first_scale = len(outputs)
    outputs += [lift(1.0), *(scale_in_x(block) for _, block in blocks)]

    # Coefficients are in units of their prior's sd. Without any, an idle one keeps the factor from being empty.
    fixed = model.coefficients.centred_design(rows) / unit
    offset = fixed @ means - origin / unit
    if modal is not None:
        offset, fixed = np.split(modal.turned(np.column_stack([offset, fixed])).toarray(), [1], axis=1)
    parts: list[Any] = [fixed * sigmas if len(means) else np.zeros((len(rows), 1))]
    is_loaded = any(block.is_shared or term.loading for term, block in joint)
    loadings = np.full((1 + len(joint), len(rows)), first_scale) if is_loaded else None
    for term, block in joint:
        design = term.design[rows]
        if loadings is not None and block.is_shared:
            users = [
                (each.design[rows], its)
                for each in model.terms
                for its in each.blocks
                if its.name == block.name
            ]
            design = sum(each for each, _ in users)
            for each, its in users:
                loadings[len(parts), np.diff(each.indptr) > 0] = len(outputs)
                outputs.append(its.scale / unit)
        if loadings is not None and (loading := term.loading):
            distinct, which = np.unique(loading.values[rows], return_inverse=True)
            loadings[len(parts)] = len(outputs) + which
            outputs += [substitute(loading.factor, {loading.name: each}) for each in distinct]
        design = design @ _basis(block)
        parts.append(design if modal is None or block in modal.blocks.values() else modal.turned(design))
    pattern, design, structures = lay_out(
        offset.ravel(), parts, [block for _, block in joint], pieces, loadings, modal.modes if modal else None
    )

    assert is_compiled(model.family), "The compiled likelihood does not know this family."
    names = [each.name for each in model.hyperparameters]
    outputs = [substitute(each, values) for each in [*outputs, *map(variable, names)]]
    outputs[LOG_PRIOR] += log_prior
    quantile = 0.0 if own is None or own.quantile is None or own.spread else own.quantile
    system = System(
        pattern,
        design,
        structures,
        standardised(likelihood_of(model, rows), origin, unit),
        record(outputs, names),
        0 if own is None else len(rows),
        model.family.parameter is not None,
        float(quantile),
        names.index(own.scale.name) if own is not None and quantile and own.scale.name in names else -1,
        _parameter_range(model, pieces),
        _moments(own),
    )
    return system, _layout(model, blocks, pattern, rows, own, means, sigmas, first_scale, modal)


def system_of_terms(
    model: Specification, terms: list[Term], rows: np.ndarray, moved: list[Hyperparameter], extra: str = ""
) -> System:
    """Some terms on some rows, with the priors of the `moved` hyperparameters alone, whose values end its tape.

    The tape takes the model's coordinates and one `extra`, which the blocks' scales may name.
    """
    pairs = [(term, block) for term in terms for block in term.blocks]
    blocks = [replace(block, scale=block.scale / model.setting.unit) for _, block in pairs]
    pieces, log_constant = pieces_of(blocks)
    parts = [np.zeros((len(rows), 1)), *(term.design[rows] @ _basis(block) for term, block in pairs)]
    values, log_priors = hyperparameters_from_free(model)
    outputs = [*_first_outputs(model, log_constant, lift(0.0), pieces), *(each.value for each in moved)]
    outputs = [substitute(each, values) for each in outputs]
    outputs[LOG_PRIOR] += sum(log_priors[each.name] for each in moved)
    likelihood = standardised(likelihood_of(model, rows), model.outcome.origin, model.setting.unit)
    matrices = lay_out(np.zeros(len(rows)), parts, blocks, pieces)
    tape = record(outputs, [*(each.name for each in model.hyperparameters), extra])
    has_parameter = any(each.name in model.family_parameters for each in moved)
    return System(*matrices, likelihood, tape, 0, has_parameter, 0.0, -1, _parameter_range(model, pieces))


def _first_outputs(
    model: Specification, log_prior: Expression, own_scale: Expression, pieces: list[Piece]
) -> list[Expression]:
    parameters = [*map(variable, model.family_parameters)] or [lift(0.0)]
    by_disease = parameters if len(parameters) > 1 else []
    return [log_prior, parameters[0], own_scale, *(piece.weight for piece in pieces), *by_disease]


def _parameter_range(model: Specification, pieces: list[Piece]) -> tuple[int, int]:
    count = max(len(model.family_parameters), 1)
    start = FAMILY_PARAMETER if count == 1 else FIRST_WEIGHT + len(pieces)
    return start, start + count


def _rows_in_order(model: Specification) -> np.ndarray:
    """The rows with a count. An area's lie together, except for moves of their own, which expect the data's order."""
    rows = np.flatnonzero(model.outcome.informative)
    if model.across or model.arguments.errors or model.setting.areas is None:
        return rows
    return rows[np.argsort(model.setting.areas.codes[rows], kind="stable")]


def _basis(block: Block) -> sparse.csr_array:
    precision = block.precision
    return sparse.eye_array(precision.size, format="csr") if precision.basis is None else precision.basis


def _own_block(model: Specification, rows: np.ndarray) -> Block | None:
    eligible = [block for term in model.terms for block in term.own_effects(rows)]
    return max(eligible, key=lambda block: block.quantile is not None, default=None)


def _moments(own: Block | None) -> tuple[float, float]:
    """Until their mixing weights or components are drawn, a quantile's errors are normal with these moments."""
    if own is None or not (tau := own.quantile):
        return 0.0, 1.0
    return (
        (-float(special.ndtri(tau)), 1.0)
        if own.spread
        else (1 / tau - 1 / (1 - tau), tau**-2 + (1 - tau) ** -2)
    )


def _layout(
    model: Specification,
    blocks: list[tuple[Term, Block]],
    pattern: Pattern,
    rows: np.ndarray,
    own: Block | None,
    means: np.ndarray,
    sigmas: np.ndarray,
    first_scale: int,
    modal: ModeLayout | None,
) -> Layout:
    parts = [sparse.diags_array(sigmas) if len(sigmas) else sparse.csr_array((0, 1))]
    own_place = idle_place = np.empty(0, np.int64)
    in_modes = []
    for term, block in blocks:
        first = len(model.hyperparameters) + sum(part.shape[0] for part in parts)
        if modal is not None and block in modal.blocks.values():
            in_modes.append([first, first + term.design.shape[1]])
        if block is own:
            own_place = first + term.design[rows].indices.astype(np.int64)
            idle_place = np.setdiff1d(first + np.arange(block.precision.size), own_place)
        parts.append(sparse.csr_array((block.precision.size, 0)) if block is own else _basis(block))
    matrix = sparse.csr_array(sparse.block_diag(parts, format="csr"))[:, pattern.order]
    scale = np.repeat(first_scale + np.arange(len(parts)), [part.shape[0] for part in parts])
    return Layout(
        len(model.hyperparameters),
        *(matrix.indptr, matrix.indices, matrix.data),
        *(scale, own_place, idle_place, means),
        np.reshape(in_modes, (-1, 2)),
    )
