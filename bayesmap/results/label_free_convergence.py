"""Convergence of models whose cells swap labels, judged on the risks that they give."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesmap.results.diagnostics import Diagnosis, Mixing, diagnose
from bayesmap.results.posterior import chunk_length
from bayesmap.results.rhat_ess import mixing
from bayesmap.threads import in_threads

#: Arrays by name, each (chain, draw, ...).
Samples = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Judged:
    """Log risks at `n_places` places, and the parameters that mean the same under any labelling."""

    shape: tuple[int, int]  #: chains, and draws in each
    parameters: dict[str, np.ndarray]
    log_risk: Callable[[np.ndarray], np.ndarray]  #: from the places' numbers to (place, sample)
    n_places: int
    divergent: float = 0.0

    def mixing(self) -> Mixing:
        chains, samples = self.shape[0], self.shape[0] * self.shape[1]
        # The data can settle the number of cells, and R-hat is undefined for a constant.
        named = {name: draws for name, draws in self.parameters.items() if name != "n_cells" or np.ptp(draws)}
        stacked = np.array(list(named.values()), float).reshape(len(named), samples)
        parameters = mixing(stacked, chains) if named else np.empty((0, 3))
        risks = by_chunk(lambda places: mixing(self.log_risk(places), chains), self.n_places, samples)
        return Mixing(list(named), parameters, risks, self.divergent)

    def diagnosis(self, measured: Mixing, method: str, capped: bool) -> Diagnosis:
        like_posterior: Any = self
        found = diagnose(like_posterior, measured, method, capped)
        if found.converged or self.shape[0] == 1 or method not in _CURES or not (capped or measured.diverged):
            return found
        faults = "; ".join(measured.faults())
        return replace(
            found, verdict=f"Not converged: {faults}. Do not rely on these results. {_CURES[method]}"
        )


_CURES = {
    "partition": "Fit again with a larger thin= (--thin), the number of steps between draws.",
    "soft": "The cells can be arranged in ways between which NUTS hardly moves. Raise temperature=, "
    "which blurs their edges, or use the exact partition model or case_control.",
}


def by_chunk(function: Callable[[np.ndarray], np.ndarray], n_places: int, samples: int) -> np.ndarray:
    """`function` of the places' numbers, a few megabytes of samples at a time, on all cores."""
    length = chunk_length(samples)
    return np.concatenate(
        in_threads(function, np.split(np.arange(n_places), range(length, n_places, length)))
    )
