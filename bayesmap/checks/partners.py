"""Rows that a constraint ties so closely to another that a parabola cannot stand for their likelihood.

The effects of two areas that form an island sum to zero, so one falls as far as the other rises. Arrays are
(sample, row).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse, special

from bayesmap.checks.integration import NORMAL_NODES, NORMAL_SHARES, Outline, evaluated
from bayesmap.inference.likelihood import likelihood_of
from bayesmap.spec.specification import Specification

_MOST_STEPS = 12


class Partners:
    """Puts the partners' exact likelihood in place of the parabola in `OwnEffects`."""

    def __init__(
        self, model: Specification, rows: np.ndarray, ties: sparse.coo_array, outline: Outline
    ) -> None:
        """`ties` holds how far each row's own effect moves each of its partners."""
        self.owners, self._owner = np.unique(ties.row, return_inverse=True)
        self._partner, self._moves, self._outline = ties.col, ties.data, outline
        self._counts = likelihood_of(model, rows[ties.col])
        self._by_owner = sparse.csr_array((np.ones(ties.nnz), (self._owner, np.arange(ties.nnz))))

    def correct(
        self,
        parameter: np.ndarray,
        drawn: np.ndarray,
        tied: np.ndarray,
        centre: np.ndarray,
        scale: np.ndarray,
        logs: np.ndarray,
    ) -> None:
        """Mend the last three in place. `tied` is the mean and the variance of the constrained effect's move."""
        owners, remainder = self.owners, self._remainder(parameter, drawn)
        mean, variance = tied[:, :, owners]
        linear, curvature = self._outline.linear[owners], self._outline.curvature[owners]
        gain = variance / (1 + curvature * scale[:, owners] ** 2)
        with_count, _, _ = _tilted(
            remainder,
            mean + gain * (linear - curvature * centre[:, owners]),
            variance * (1 - gain * curvature),
        )
        without_count, true_mean, true_variance = _tilted(remainder, mean, variance)
        logs[:, owners] += with_count - without_count
        centre[:, owners] += true_mean - mean
        scale[:, owners] = np.sqrt(np.maximum(scale[:, owners] ** 2 - variance, 0.0) + true_variance)

    def _remainder(self, parameter: np.ndarray, drawn: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """What the parabolas miss of the partners' log likelihood, as a function of each owner's move."""
        start, curvature = drawn[:, self._partner], self._outline.curvature[self._partner]
        value, slope = evaluated(self._counts, parameter, start)

        def remainder(move: np.ndarray) -> np.ndarray:
            step = move[:, self._owner] * self._moves
            exact = evaluated(self._counts, parameter, start + step)[0]
            return (self._by_owner @ (exact - value - step * (slope - 0.5 * curvature * step)).T).T

        return remainder


def _tilted(
    function: Callable[[np.ndarray], np.ndarray], mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log integral, mean and variance of a normal density times ``exp(function)``, by nodes that follow it."""
    nodes, sd = NORMAL_NODES[:, None, None], np.sqrt(variance)
    middle = np.zeros_like(mean)
    for _ in range(_MOST_STEPS):
        places = middle + nodes
        terms = np.array([function(mean + sd * each) for each in places])
        terms += np.log(NORMAL_SHARES)[:, None, None] + 0.5 * (nodes**2 - places**2)
        total = special.logsumexp(terms, axis=0)
        weights = np.exp(terms - total)
        shift = (weights * nodes).sum(axis=0)
        middle = middle + shift
        if abs(shift).max() < 1:
            break
    return total, mean + sd * middle, variance * (weights * (nodes - shift) ** 2).sum(axis=0)
