"""Adding up the samples of rows within groups, in bounded memory."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from bayesmap.results.posterior import Posterior, chunk_length
from bayesmap.results.tables import shown_risks
from bayesmap.threads import in_threads

#: Samples for some rows, as (row, sample).
Samples = Callable[[np.ndarray], np.ndarray]

# The number of partial sums is fixed, so that their rounding does not depend on the number of cores.
_PARTIAL_SUMS = 8
# Adding up does little work for each sample, so in single chunks the cost of each call would dominate.
_CHUNKS_IN_A_PIECE = 4


def shares_within(groups: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each row's share of its group's size. In a group without any size, the rows share evenly."""
    sizes = np.nan_to_num(sizes)
    sizes = np.where(np.bincount(groups, sizes)[groups] > 0, sizes, 1.0)
    return sizes / np.bincount(groups, sizes)[groups]


def summed(add_up: Callable[[Sequence[np.ndarray]], np.ndarray], chunks: list[np.ndarray]) -> np.ndarray:
    """The sum of `add_up` over runs of the chunks, which share the cores."""
    length = -(-len(chunks) // _PARTIAL_SUMS)
    first, *others = in_threads(add_up, [chunks[at : at + length] for at in range(0, len(chunks), length)])
    return sum(others, first)


@dataclass(frozen=True, eq=False)
class Totals:
    """Rows in groups that are numbered from 0."""

    posterior: Posterior
    #: The rows to add up, in the order in which they are best read, and the group of each.
    rows: np.ndarray
    groups: np.ndarray

    def _pieces(self, items: np.ndarray) -> list[np.ndarray]:
        length = _CHUNKS_IN_A_PIECE * chunk_length(self.posterior.n_samples)
        return [items[start : start + length] for start in range(0, len(items), length)]

    def batches(self, groups: np.ndarray | None = None) -> list[np.ndarray]:
        """These groups, or all that have rows, in pieces whose samples take a few megabytes."""
        return self._pieces(pd.unique(self.groups) if groups is None else groups)

    def of(self, batch: np.ndarray, samples: Samples) -> np.ndarray:
        """The totals of these groups, as (group, sample)."""
        wanted = np.flatnonzero(np.isin(self.groups, batch))
        rows, places = self.rows[wanted], pd.Index(batch).get_indexer(self.groups[wanted])

        def add_up(chunks: Sequence[np.ndarray]) -> np.ndarray:
            total = None
            for chunk in chunks:
                values, (touched, codes) = samples(rows[chunk]), np.unique(places[chunk], return_inverse=True)
                total = np.zeros((len(batch), values.shape[1])) if total is None else total
                total[touched] += (
                    sparse.csr_array((np.ones(len(chunk)), (codes, np.arange(len(chunk))))) @ values
                )
            assert total is not None
            return total

        return summed(add_up, self._pieces(np.arange(len(rows))))

    def table(self, n_groups: int, figures: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The `figures` of each batch of groups, with NaN for a group without rows."""
        return gathered(self.batches(), n_groups, figures)


def gathered(
    batches: list[np.ndarray], n_groups: int, figures: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    result = None
    for batch in batches:
        found = figures(batch)
        result = np.full((n_groups, found.shape[1]), np.nan) if result is None else result
        result[batch] = found
    assert result is not None
    return result


def mean_risks(
    posterior: Posterior,
    log_risk: Samples,
    rows: np.ndarray,
    groups: np.ndarray,
    sizes: np.ndarray,
    summarise: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """A summary of the samples of each group's mean risk, in which the rows weigh as their `sizes`."""
    shares, totals = shares_within(groups, sizes), Totals(posterior, np.arange(len(rows)), groups)

    def weighted(chunk: np.ndarray) -> np.ndarray:
        return shares[chunk, None] * shown_risks(posterior.model, log_risk(rows[chunk]))

    return totals.table(groups.max() + 1, lambda batch: summarise(totals.of(batch, weighted)))
