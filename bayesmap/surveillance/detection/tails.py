"""Whether an area's passing noise is gamma, as the model assumes, or has the longer tail of a log-normal."""

import numpy as np
from scipy import special

_NODES = np.linspace(-4, 4, 33)
#: The variances that are tried, over that of the negative binomial fit.
_SCALES = np.array([0.85, 1.0, 1.15, 1.3])
_MOST_COUNTS = 8_000
#: The most that one count adds to the log Bayes factor, so that past outbreaks do not decide.
_VOTE = 0.3


def _log_mass(counts: np.ndarray, means: np.ndarray, excess: np.ndarray) -> np.ndarray:
    """Negative binomial, less the log of the count's factorial."""
    shape = means / excess
    return (
        special.gammaln(counts + shape)
        - special.gammaln(shape)
        + counts * np.log(excess)
        - (counts + shape) * np.log1p(excess)
    )


def log_normal_chance(counts: np.ndarray, means: np.ndarray, jitter: np.ndarray, other: np.ndarray) -> float:
    """From counts, their forecasts, and the relative variances of their passing noise and of all else but Poisson's."""
    # The noise must show through the Poisson's, and the nodes must lie close enough to sum over it.
    ratio = jitter / (other + 1 / means)
    telling = np.flatnonzero((ratio > 0.25) & (ratio < 30))
    if not len(telling):
        return 0.5
    chosen = telling[:: -(-len(telling) // _MOST_COUNTS)]
    counts, means, jitter, other = (each[chosen, None] for each in (counts, means, jitter, other + 1e-6))
    gammas = _log_mass(counts, means, (other + _SCALES * jitter) * means).T
    weights, normals = special.softmax(-(_NODES**2) / 2), []
    for scale in _SCALES:
        moved = means * np.exp(np.sqrt(scale * jitter) * _NODES - scale * jitter / 2)
        normals.append(special.logsumexp(_log_mass(counts, moved, other * moved), b=weights, axis=1))
    votes = max(normals, key=np.sum) - max(gammas, key=np.sum)
    return float(special.expit(votes.clip(max=_VOTE).sum()))
