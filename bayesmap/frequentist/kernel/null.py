"""What kernel estimates look like under a constant risk: tolerance contours and a global test."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayesmap.frequentist.kernel.smoother import Smoother
from bayesmap.frequentist.kernel.sums import Sources

_LABELS_AT_ONCE = 4_000_000
_MOST_PLACES = 2_000


@dataclass(frozen=True, eq=False)
class Null:
    """Labels that owe nothing to place (Kelsall and Diggle 1998).

    Without covariates they are the study's own, shuffled. With them they are drawn from the logistic
    regression, whose probabilities are `chance`.
    """

    case: np.ndarray
    chance: np.ndarray
    design: np.ndarray  #: of that regression, with its intercept
    simulations: int
    seed: int

    @property
    def weights(self) -> np.ndarray:
        return self.chance * (1 - self.chance)

    def labels(self, n_targets: int) -> Iterator[np.ndarray]:
        """The same simulations every time, a few at once, as (person, simulation)."""
        rng, size = np.random.default_rng(self.seed), len(self.case)
        step = max(_LABELS_AT_ONCE // max(size, n_targets), 1)
        for first in range(0, self.simulations, step):
            number = min(step, self.simulations - first)
            if self.design.shape[1] == 1:
                yield np.column_stack([rng.permutation(self.case) for _ in range(number)])
            else:
                yield (rng.random((number, size)) < self.chance).T.astype(float)

    def residuals(self, labels: np.ndarray) -> np.ndarray:
        """The working residuals that are left once the regression has been refitted by one scoring step."""
        errors, weights = labels - self.chance[:, None], self.weights[:, None]
        step = np.linalg.solve(self.design.T @ (weights * self.design), self.design.T @ errors)
        return errors / weights - self.design @ step

    def pointwise(
        self, statistic: Callable[[np.ndarray], np.ndarray], n_targets: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """By target, the share of simulations below the study (ties count half), and the p-value."""
        observed = statistic(self.case[:, None])
        below, above = np.zeros((2, n_targets))
        for labels in self.labels(n_targets):
            gap = statistic(labels) - observed
            below += (gap < -1e-9).sum(axis=1)
            above += (gap > 1e-9).sum(axis=1)
        return 0.5 + (below - above) / (2 * self.simulations), (self.simulations + 1 - below) / (
            self.simulations + 1
        )

    def global_p_value(self, sources: Sources, bandwidths: np.ndarray) -> float:
        """Of the mean squared smoothed residual, standardised, at whichever of the bandwidths it is largest.

        Each simulation picks its own largest, so that looking at several bandwidths does not flatter the
        result.
        """
        smoother = Smoother(sources, False, self.weights)
        places = sources.xy[:: -(-len(sources) // _MOST_PLACES)]

        def squares(labels: np.ndarray) -> np.ndarray:
            residuals = self.residuals(labels)
            return np.array([(smoother.at(places, each, residuals) ** 2).mean(axis=0) for each in bandwidths])

        roots = np.sqrt(np.hstack([squares(self.case[:, None]), *map(squares, self.labels(len(places)))]))
        spread = np.maximum(roots.std(axis=1, keepdims=True), 1e-6)
        largest = ((roots - roots.mean(axis=1, keepdims=True)) / spread).max(axis=0)
        return float((largest >= largest[0] - 1e-6).mean())
