"""Moran's I."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Moran:
    """The statistic, with its mean and variance if the values were shuffled (Cliff and Ord 1981)."""

    statistic: np.ndarray
    expectation: float
    variance: np.ndarray
    #: Its variance if the values kept their places and had random signs, which allows unequal spreads.
    variance_by_signs: np.ndarray

    @property
    def z(self) -> np.ndarray:
        return (self.statistic - self.expectation) / np.sqrt(self.variance)


def morans_i(values: np.ndarray, adjacency: sparse.sparray, standardise: bool = True) -> Moran:
    """Moran's I of a vector, or of each column, as spdep's ``moran.test`` has it: islands do not count in n.

    With `standardise`, each area's weights sum to 1. At least four areas must have a neighbour.
    """
    weights = sparse.csr_array(adjacency, dtype=float)
    degrees = weights.sum(axis=1)
    if standardise:
        weights = sparse.csr_array(sparse.diags_array(1 / np.where(degrees > 0, degrees, 1.0)) @ weights)
    n, both_ways = float((degrees > 0).sum()), weights + weights.T
    s0, s1, s2 = weights.sum(), (both_ways.data**2).sum() / 2, (both_ways.sum(axis=1) ** 2).sum()
    centred = values - values.mean(axis=0)
    shares = centred**2 / (centred**2).sum(axis=0)
    statistic = n / s0 * (centred * (weights @ centred)).sum(axis=0) / (centred**2).sum(axis=0)
    kurtosis = len(values) * (shares**2).sum(axis=0)
    square = n * (s1 * (n * n - 3 * n + 3) - n * s2 + 3 * s0**2) - kurtosis * (
        s1 * (n * n - n) - 2 * n * s2 + 6 * s0**2
    )
    variance = square / ((n - 1) * (n - 2) * (n - 3) * s0**2) - 1 / (n - 1) ** 2
    by_signs = (n / s0) ** 2 * (shares * ((both_ways * both_ways) @ shares)).sum(axis=0) / 2
    return Moran(statistic, -1 / (n - 1), variance, by_signs)
