"""Rows that a constraint ties so closely to another that a parabola cannot stand for their likelihood.

The effects of two areas that form an island sum to zero, so one falls as far as the other rises. Arrays are
(sample, row).
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse, special

from bayesmap.checks.integration import NORMAL_NODES, NORMAL_SHARES, Outline, evaluated
from bayesmap.inference.likelihood import Likelihood, likelihood_of
from bayesmap.spec.specification import Specification

_MOST_STEPS = 12
#: An error in the log likelihood, two sds from the centre, that is not worth mending.
_NEGLIGIBLE = 0.005


class Partners:
    """Puts the partners' exact likelihood in place of the parabola in `OwnEffects`."""

    def __init__(
        self, model: Specification, rows: np.ndarray, ties: sparse.csr_array, outline: Outline
    ) -> None:
        """`ties` holds how far each row's own effect moves each of its partners."""
        self._model, self._rows, self._outline = model, rows, outline
        self._owners = np.flatnonzero(np.diff(ties.indptr))
        self._ties = ties[self._owners]
        self._counts = likelihood_of(model, rows[self._ties.indices])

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
        remainder = self._remainder(self._ties, self._counts, parameter, drawn)
        mean, variance = tied[:, :, self._owners]
        errors = np.abs([remainder(mean + side * np.sqrt(variance)) for side in (-2, 2)])
        if not len(chosen := np.flatnonzero(errors.max(axis=(0, 1)) > _NEGLIGIBLE)):
            return
        owners, ties = self._owners[chosen], self._ties[chosen]
        mean, variance = tied[:, :, owners]
        remainder = self._remainder(
            ties, likelihood_of(self._model, self._rows[ties.indices]), parameter, drawn
        )
        linear, curvature = self._outline.linear[owners], self._outline.curvature[owners]
        gain = variance / (1 + curvature * scale[:, owners] ** 2)
        given_count = (
            mean + gain * (linear - curvature * centre[:, owners]),
            variance * (1 - gain * curvature),
        )
        normaliser, true_mean, true_variance = _tilted(remainder, mean, variance)
        logs[:, owners] += _tilted(remainder, *given_count)[0] - normaliser
        centre[:, owners] += true_mean - mean
        scale[:, owners] = np.sqrt(np.maximum(scale[:, owners] ** 2 - variance, 0.0) + true_variance)

    def _remainder(
        self, ties: sparse.csr_array, counts: Likelihood, parameter: np.ndarray, drawn: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray]:
        """What the parabolas miss of the partners' log likelihood, as a function of each owner's move."""
        start, curvature = drawn[:, ties.indices], self._outline.curvature[ties.indices]
        value, slope = evaluated(counts, parameter, start)

        def remainder(move: np.ndarray) -> np.ndarray:
            step = np.repeat(move, np.diff(ties.indptr), axis=1) * ties.data
            exact = evaluated(counts, parameter, start + step)[0]
            missed = exact - value - step * (slope - 0.5 * curvature * step)
            return np.add.reduceat(missed, ties.indptr[:-1], axis=1)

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
