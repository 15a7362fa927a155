"""Sums of columns weighted by ``exp(-distance² / (2 bandwidth²))``, on which every kernel estimate rests."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

#: Up to this many points, every pair is summed unless told otherwise.
MOST_EXACT = 2_000
_FEW_PAIRS = 4_000_000
_BLOCK = 100_000
# Binning loses the far tail of the kernel, which is all that a target with so little weight has.
_LEAST_BINNED = 1e-3
# A log weight this far below the nearest point's is lost in rounding. The floor avoids slow subnormal
# numbers.
_DEPTH, _FLOOR = 40.0, -200.0


@dataclass(frozen=True, eq=False)
class Sources:
    """Places in ascending order of x. Unless `exact`, sums are binned."""

    xy: np.ndarray
    exact: bool

    def __len__(self) -> int:
        return len(self.xy)

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.xy)

    def sums(
        self, columns: np.ndarray, bandwidths: np.ndarray, targets: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sums as (bandwidth, target, column), and the log of a factor taken out of each target's.

        The first column is positive. Without `targets` the sums are at the sources, each leaving itself out.
        """
        places = self.xy if targets is None else targets
        own = np.arange(len(self)) if targets is None else None
        if self.exact or len(self) * len(places) * len(bandwidths) <= _FEW_PAIRS:
            return self._direct(columns, bandwidths, places, own)
        from bayesmap.frequentist.kernel.lattice import lattice_sums

        sums = np.empty((len(bandwidths), len(places), columns.shape[1]))
        logs = np.zeros(sums.shape[:2])
        for number, bandwidth in enumerate(bandwidths):
            binned = lattice_sums(self.xy, columns, bandwidth, targets)
            rows = np.arange(len(places))
            if binned is not None:
                sums[number], rows = binned, rows[binned[:, 0] < _LEAST_BINNED * columns[:, 0].mean()]
            if len(rows):
                (sums[number, rows],), (logs[number, rows],) = self._direct(
                    columns, bandwidths[[number]], places[rows], None if own is None else rows
                )
        return sums, logs

    def log_totals(self, bandwidths: np.ndarray, targets: np.ndarray | None = None) -> np.ndarray:
        """The log of the sum of the weights alone, as (bandwidth, target)."""
        sums, logs = self.sums(np.ones((len(self), 1)), bandwidths, targets)
        return np.log(sums[..., 0]) + logs

    def subset(self, chosen: np.ndarray) -> "Sources":
        return Sources(self.xy[chosen], self.exact)

    def _direct(
        self, columns: np.ndarray, bandwidths: np.ndarray, targets: np.ndarray, own: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `sums`, pair by pair. `own` is the source that each target leaves out."""
        nearest = self.tree.query(targets, k=[1 if own is None else 2])[0][:, 0] ** 2
        rates = -0.5 / bandwidths**2
        reach = np.sqrt(nearest * (1 + 1e-9) + 2 * _DEPTH * bandwidths.max() ** 2)
        starts = np.searchsorted(self.xy[:, 0], targets[:, 0] - reach)
        stops = np.searchsorted(self.xy[:, 0], targets[:, 0] + reach, side="right")
        x, y = np.ascontiguousarray(self.xy.T)
        sums, order = np.empty((len(rates), len(targets), columns.shape[1])), np.argsort(targets[:, 0])
        # With many columns the product is the work, and it is faster in tall blocks.
        length = max(
            _BLOCK // (len(rates) * len(self)), 8, min(columns.shape[1] // 8, 20 * _BLOCK // len(self))
        )
        for first in range(0, len(order), length):
            rows = order[first : first + length]
            near = slice(starts[rows].min(), stops[rows].max())
            squares = (x[near] - targets[rows, :1]) ** 2
            squares += (y[near] - targets[rows, 1:]) ** 2
            # Against the nearest point's, weights cannot all underflow to 0 / 0.
            squares -= nearest[rows, None]
            weights = rates[:, None, None] * squares
            np.exp(np.clip(weights, _FLOOR, 1.0, out=weights), out=weights)
            if own is not None:
                weights[:, np.arange(len(rows)), own[rows] - near.start] = 0.0
            product = weights.reshape(-1, weights.shape[2]) @ columns[near]
            sums[:, rows] = product.reshape(len(rates), len(rows), -1)
        return sums, np.outer(rates, nearest)
