"""Products of two terms: Knorr-Held's (2000) space-time interactions and their relatives."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bayesmap import limits
from bayesmap.errors import InputError, quoted
from bayesmap.linalg.wavelets import wavelet_basis
from bayesmap.terms.description import Block, NewRows, Term
from bayesmap.terms.precision import Precision, independent


def interaction(across: Term, along: Term, texts: tuple[str, str]) -> Term:
    """The effect whose covariance is the Kronecker product of the two terms'. Both are built under its name.

    The first gives the standard deviation. The second, usually over time, keeps its shape alone, with its
    constraints imposed on every series.
    """
    name, (one, other), series = across.name, (*across.axes, *along.axes), along.blocks[0]
    if one.name == other.name:
        raise InputError(f"{quoted(':'.join(texts))} is a product of a column with itself. Name two columns.")
    for term, text in zip((across, along), texts, strict=True):
        if not term.is_plain:
            raise InputError(
                f"{quoted(text)} gives a row more than one plain effect, so it cannot be in a product."
            )
    subject = f"The number of cells in {quoted(':'.join(texts))}"
    limits.check("ROWS", len(one) * len(other), subject, "Use longer periods")
    blocks = []
    # A second-order walk's line is left to the main effects.
    own_blocks = [block for block in across.blocks if block.precision.basis is None]
    for block in own_blocks:
        precision = kronecker(block.precision, series.precision)
        dynamics = series.dynamics and replace(series.dynamics, across=block.precision)
        is_sole = len(own_blocks) == 1 and not precision.independent
        suffix = "_structured" if is_sole else block.name.removeprefix(name)
        blocks.append(Block(name + suffix, precision, block.scale, dynamics=dynamics))

    def design_at(new: NewRows) -> sparse.csr_array:
        return _by_row(across.design_at(new), along.design_at(new))

    def shape_at(new: NewRows) -> tuple[int, int]:
        return across.design_at(new).shape[1], along.design_at(new).shape[1]

    own = [
        replace(each, meaning=f"{each.meaning}, in their interaction with {other.name}")
        for each in across.hyperparameters
    ]
    scales = " and ".join(each.name for each in across.hyperparameters)
    equations = (
        (name, "~", f"Normal(0, covariance of {texts[0]} ⊗ covariance of {texts[1]}), with {scales}"),
    )
    remarks = []
    if n_constraints := series.precision.constraints.shape[0]:
        remarks.append(
            f"For each {one.name}, {name} sums to zero{' and has no slope' * (n_constraints - 1)} over {other.name}."
        )
    if across.blocks[0].precision.constraints.shape[0] and across.blocks[0].dynamics:
        remarks.append(f"For each {other.name}, {name} sums to zero over {one.name}.")
    elif across.blocks[0].precision.constraints.shape[0]:
        remarks.append(
            f"For each {other.name}, the spatial part of {name} sums to zero over the connected areas."
        )
    design = _by_row(across.design, along.design)
    hyperparameters = (*own, *along.hyperparameters[1:])
    return Term(
        name,
        (one, other),
        design,
        design_at,
        tuple(blocks),
        hyperparameters,
        equations,
        tuple(remarks),
        shape_at,
    )


def _by_row(one: sparse.csr_array, other: sparse.csr_array) -> sparse.csr_array:
    """The row-wise Kronecker product of two designs with at most one entry in a row."""
    rows = np.flatnonzero(np.diff(one.indptr) * np.diff(other.indptr))
    columns = (
        one.indices[one.indptr[rows]].astype(np.int64) * other.shape[1] + other.indices[other.indptr[rows]]
    )
    return sparse.csr_array(
        (np.ones(len(rows)), (rows, columns)), shape=(one.shape[0], one.shape[1] * other.shape[1])
    )


def kronecker(across: Precision, along: Precision) -> Precision:
    """A constraint for every series would be slow, so each is written in a basis within its constraints."""
    if across.independent and along.independent:
        return independent(across.size * along.size)
    structures, basis = along.structures, None
    if along.constraints.shape[0]:
        within = wavelet_basis(along.constraints.toarray())
        structures = tuple(_without_rounding(within.T @ each @ within) for each in structures)
        basis = _kron(sparse.eye_array(across.size), within)
    return Precision(
        tuple(_kron(one, other) for one in across.structures for other in structures),
        tuple(one * other for one in across.weights for other in along.weights),
        along.rank * across.log_det + across.rank * along.log_det,
        _kron(across.constraints, sparse.eye_array(along.rank)),
        basis=basis,
        factors=(across, along),
    )


def in_basis(across: Precision, along: Precision, basis: np.ndarray) -> Precision:
    """The product whose series are coordinates in a square `basis`, less those that `along`'s constraints forbid.

    Its `log_det` is off by a constant unless the basis is orthonormal.
    """
    turned = along.constraints @ basis
    kept = abs(turned).max(axis=0, initial=0.0) < 1e-9
    if kept.sum() == along.rank:
        turned = np.empty((0, along.rank))
    else:
        kept[:] = True
    # The added square is zero wherever the constraints hold, and keeps the structure definite.
    structures = [basis[:, kept].T @ each @ basis[:, kept] + turned.T @ turned for each in along.structures]
    own = Precision(
        tuple(map(_without_rounding, structures)), along.weights, along.log_det, sparse.csr_array(turned)
    )
    product = own if across.independent and across.size == 1 else kronecker(across, own)
    chosen = _kron(sparse.eye_array(across.size), sparse.eye_array(len(basis), format="csr")[:, kept])
    return replace(product, basis=chosen, factors=(across, own))


def _kron(one: sparse.sparray, other: sparse.sparray) -> sparse.csr_array:
    return sparse.csr_array(sparse.kron(one, other, format="csr"), dtype=float)


def _without_rounding(matrix: sparse.sparray | np.ndarray) -> sparse.csr_array:
    """Drop the entries that would be zero in exact arithmetic."""
    entries, sizes = sparse.coo_array((matrix + matrix.T) / 2), np.sqrt(abs(matrix.diagonal()))
    kept = abs(entries.data) > np.maximum(
        1e-12 * sizes[entries.row] * sizes[entries.col], 1e-14 * sizes.max() ** 2
    )
    return sparse.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), shape=matrix.shape)
