"""Counts by period, area and the delay with which they were reported."""

from dataclasses import dataclass, replace

import numpy as np

from bayesmap.data.counts import Counts


@dataclass(frozen=True, eq=False)
class Reports:
    """An entry for each period, area and delay that has a case, in that order."""

    periods: np.ndarray
    areas: np.ndarray
    delays: np.ndarray
    low: np.ndarray
    high: np.ndarray
    #: The entries that stand for all of a hidden count, and have the delay of its first report.
    hidden: np.ndarray
    as_of: str  #: the last day or period whose reports are in

    @classmethod
    def of(
        cls, periods: np.ndarray, areas: np.ndarray, delays: np.ndarray, counts: Counts, as_of: str
    ) -> "Reports":
        some = counts.high > 0
        keys, places = np.unique(np.array([periods, areas, delays])[:, some], axis=1, return_inverse=True)
        low, high = (np.bincount(places.ravel(), end[some]) for end in (counts.low, counts.high))
        return cls(keys[0], keys[1], keys[2], low, high, np.zeros(len(low), dtype=bool), as_of)

    def where(self, chosen: np.ndarray) -> "Reports":
        arrays = {name: values[chosen] for name, values in vars(self).items() if name != "as_of"}
        return replace(self, **arrays)

    def spanning(self, first: int, stop: int) -> "Reports":
        """What had been reported of the periods from `first` on, before `stop`."""
        kept = self.where((self.periods >= first) & (self.periods + self.delays < stop))
        return replace(kept, periods=kept.periods - first)

    def totals(self, shape: tuple[int, ...]) -> Counts:
        """As (period, area)."""
        cells, size = self.periods * shape[1] + self.areas, shape[0] * shape[1]
        return Counts(
            *(np.bincount(cells, end, size).reshape(shape).astype(float) for end in (self.low, self.high))
        )

    def hiding(self, small: np.ndarray, totals: Counts) -> "Reports":
        """Of the `small` totals, keep the range and when the first case came, which a published zero shows anyway."""
        is_small = small[self.periods, self.areas]
        is_first = np.diff(self.periods * small.shape[1] + self.areas, prepend=-1) > 0
        low, high = (
            np.where(is_small, total[self.periods, self.areas], own)
            for total, own in ((totals.low, self.low), (totals.high, self.high))
        )
        return replace(self, low=low, high=high, hidden=self.hidden | is_small).where(is_first | ~is_small)
