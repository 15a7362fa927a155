"""Prior covariances by dense algebra: of any block, and of each term without the package's own structures."""

import re

import numpy as np
from scipy.linalg import null_space

from bayesmap.terms.expression import evaluate
from tests.maps import dense_covariance


def scaled_inverse(structure):
    inverse = np.linalg.pinv(structure, hermitian=True, rtol=1e-12)
    return inverse / np.exp(np.log(np.diag(inverse)).mean())


def time_covariance(call, length, rho):
    if call.startswith("seasonal"):
        period, order = int(re.search(r"period=(\d+)", call)[1]), 2 if "order=2" in call else 1
        steps = np.linalg.matrix_power(np.roll(np.eye(period), 1, axis=1) - np.eye(period), order)
        return scaled_inverse(steps.T @ steps)
    if call.startswith("rw"):
        steps = np.diff(np.eye(length), int(call[2]), axis=0)
        return scaled_inverse(steps.T @ steps)
    return (rho if call.startswith("ar1") else 0.0) ** abs(np.subtract.outer(*[np.arange(length)] * 2))


def space_covariance(call, adjacency, share):
    kind = call.split("(")[0]
    if kind in ("iid", "bym"):
        return np.eye(adjacency.shape[0]) + (dense_covariance("icar", adjacency) if kind == "bym" else 0)
    return dense_covariance("leroux, free" if "False" in call else kind, adjacency, share)


def term_covariance(text, adjacency, length, share):
    """With every sigma 1 and every other hyperparameter at `share`, and without rw2's line."""
    parts = [
        time_covariance(call, length, share) if "year" in call else space_covariance(call, adjacency, share)
        for call in text.split(":")
    ]
    return np.kron(*parts) if len(parts) == 2 else parts[0]


def dense_block(block, values):
    """The block's covariance, and the log determinant of its precision on the constrained space."""
    precision = block.precision
    matrix = sum(
        evaluate(w, values) * s.toarray()
        for w, s in zip(precision.weights, precision.structures, strict=True)
    )
    free = (
        null_space(precision.constraints.toarray())
        if precision.rank < precision.size
        else np.eye(precision.size)
    )
    inner = free.T @ matrix @ free
    free = free if precision.basis is None else precision.basis @ free
    return free @ np.linalg.solve(inner, free.T), np.linalg.slogdet(inner)[1]
