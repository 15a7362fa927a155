"""Cross-validation criteria, and the search for the bandwidth that minimises one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayesmap.frequentist.kernel.smoother import Smoother
from bayesmap.frequentist.kernel.sums import Sources

#: From bandwidths to the criterion at each.
Criterion = Callable[[np.ndarray], np.ndarray]

_RATIO, _REFINEMENTS = 1.4, 3
_LEAST_VARIANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Search:
    """The bandwidths to try. With `refine`, the best is then located to within 2%."""

    candidates: np.ndarray
    refine: bool

    @classmethod
    def around(cls, xy: np.ndarray) -> "Search":
        """From the typical gap between neighbouring places to twice the extent, and infinity."""
        places = np.unique(xy, axis=0)
        extent = float(np.hypot(*np.ptp(places, axis=0)))
        gap = float(np.median(KDTree(places).query(places, k=[2])[0]))
        steps = int(np.ceil(np.log(2 * extent / gap) / np.log(_RATIO)))
        return cls(np.r_[gap * _RATIO ** np.arange(steps + 1), np.inf], True)

    def curve(self, criterion: Criterion) -> pd.Series:
        """The criterion at every bandwidth tried, in ascending order."""
        curve = pd.Series(criterion(self.candidates), self.candidates)
        for halvings in range(1, _REFINEMENTS + 1) if self.refine else ():
            if not self.candidates[0] < (best := best_of(curve)) < self.candidates[-2]:
                break
            beside = best * _RATIO ** (np.array([-1, 1]) / 2**halvings)
            curve = pd.concat([curve, pd.Series(criterion(beside), beside)]).sort_index()
        return curve.rename_axis("bandwidth")


def best_of(curve: pd.Series) -> float:
    """The minimiser; of equals, the largest."""
    values = np.nan_to_num(curve.to_numpy(), nan=np.inf, posinf=np.inf)
    return float(curve.index[np.flatnonzero(values <= values.min() + 1e-14 * abs(values.min()))[-1]])


def likelihood(sources: Sources, case: np.ndarray) -> Criterion:
    """The mean negative log probability that the others give to each person's label."""
    cases, controls = sources.subset(case == 1), sources.subset(case == 0)

    def criterion(bandwidths: np.ndarray) -> np.ndarray:
        losses = [
            np.logaddexp(0, other.log_totals(bandwidths, own.xy) - own.log_totals(bandwidths))
            for own, other in ((cases, controls), (controls, cases))
        ]
        return np.hstack(losses).mean(axis=1)

    return criterion


def least_squares(smoother: Smoother, values: np.ndarray, weights: np.ndarray | float = 1.0) -> Criterion:
    """The weighted mean squared error with which the others predict each value."""

    def criterion(bandwidths: np.ndarray) -> np.ndarray:
        return (weights * (values - smoother.left_out(bandwidths, values[:, None])[..., 0]) ** 2).mean(axis=1)

    return criterion


def weighted_least_squares(smoother: Smoother, case: np.ndarray, pilot: float) -> Criterion:
    """Least squares, each term divided by its variance at a pilot bandwidth (Kelsall and Diggle 1998)."""
    chance = smoother.left_out(np.array([pilot]), case[:, None])[0, :, 0]
    return least_squares(smoother, case, 1 / np.maximum(chance * (1 - chance), _LEAST_VARIANCE))


def density_least_squares(sources: Sources) -> Criterion:
    """The integrated squared error of a kernel density over the whole plane, less a constant."""
    size = len(sources)

    def pairs(bandwidths: np.ndarray) -> np.ndarray:
        return np.exp(sources.log_totals(bandwidths)).sum(axis=1)

    def criterion(bandwidths: np.ndarray) -> np.ndarray:
        square = (size + pairs(bandwidths * np.sqrt(2))) / (2 * size**2)
        return (square - 2 * pairs(bandwidths) / (size * (size - 1))) / (2 * np.pi * bandwidths**2)

    return criterion
