"""Correlation matrices from partial correlations, which are free of one another (Lewandowski and others 2009).

Pairs are in the order of `itertools.combinations`. The arithmetic serves numbers, arrays and expressions alike.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.linalg import lapack


def partial_shapes(size: int, eta: float) -> np.ndarray:
    """Under LKJ(eta), each partial correlation is a symmetric beta on -1 to 1, with this shape."""
    return eta + (size - 2 - np.triu_indices(size, 1)[0]) / 2


def root_of(partials: Sequence[Any], size: int) -> list[list[Any]]:
    """The rows of the Cholesky factor, up to its diagonal."""
    rows: list[list[Any]] = [[] for _ in range(size)]
    rests: list[Any] = [1.0] * size
    for (_, row), partial in zip(combinations(range(size), 2), partials, strict=True):
        rows[row].append(partial * rests[row])
        rests[row] = rests[row] * ((1 - partial) * (1 + partial)) ** 0.5
    return [[*row, rest] for row, rest in zip(rows, rests, strict=True)]


def pairs_of(root: list[list[Any]]) -> list[Any]:
    """The correlations."""
    return [sum(a * b for a, b in zip(one, other, strict=False)) for one, other in combinations(root, 2)]


def inverse_of(root: list[list[Any]]) -> dict[tuple[int, int], Any]:
    """The upper triangle of the inverse of the correlation matrix."""
    size, solved = len(root), dict[tuple[int, int], Any]()
    for row in range(size):
        solved[row, row] = 1 / root[row][row]
        for column in range(row):
            total = sum(root[row][between] * solved[between, column] for between in range(column, row))
            solved[row, column] = -total * solved[row, row]
    return {
        (one, other): sum(solved[row, one] * solved[row, other] for row in range(other, size))
        for one in range(size)
        for other in range(one, size)
    }


def partials_of(matrix: np.ndarray) -> np.ndarray:
    """The reverse of `root_of`, from the correlation matrix. They are NaN unless it is positive definite."""
    root, failure = lapack.dpotrf(matrix, lower=True)
    rests = np.sqrt(np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1])
    columns, rows = np.triu_indices(len(matrix), 1)
    return np.full(len(rows), np.nan) if failure else root[rows, columns] / rests[rows, columns]
