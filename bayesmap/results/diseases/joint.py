"""The probability that a place is high for several diseases at once, from the joint draws."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmap.arguments import is_whole
from bayesmap.data.dimensions import cells_of, combined, first_rows
from bayesmap.errors import InputError, counted, quoted
from bayesmap.notes import announce
from bayesmap.results.diseases.levels import Levels, required
from bayesmap.results.effects import beside
from bayesmap.results.posterior import Posterior, chunk_length
from bayesmap.results.totals import Totals, shares_within


@dataclass(frozen=True, eq=False)
class Cells:
    """The rows that differ only in their disease form a cell: an area, in one period and stratum."""

    posterior: Posterior
    keys: list[str]
    first: np.ndarray  #: a row of each cell
    rows: np.ndarray  #: those of the chosen diseases
    slots: np.ndarray  #: for each of them, its cell × the number of chosen diseases + its place among those
    size: int  #: the number of chosen diseases

    @classmethod
    def of(cls, posterior: Posterior, diseases: Levels, chosen: list[int]) -> "Cells":
        model = posterior.model
        keys = [name for name in model.key_columns if name != diseases.column]
        strata = [name for name in keys if name not in (model.area, model.time)]
        known = [each.codes for each in (model.setting.areas, model.setting.periods) if each is not None]
        cells = combined([*known, cells_of(model.row_keys, strata)], model.n_rows)
        places = pd.Index(chosen).get_indexer(pd.Index(diseases.codes))
        rows = np.flatnonzero(places >= 0)
        return cls(
            posterior, keys, first_rows(cells), rows, cells[rows] * len(chosen) + places[rows], len(chosen)
        )

    def count(self, is_counted: np.ndarray | None = None) -> np.ndarray:
        """How many of the chosen diseases each cell has a row for, among all rows or those of a mask."""
        slots = self.slots if is_counted is None else self.slots[is_counted[self.rows]]
        return np.bincount(np.unique(slots) // self.size, minlength=len(self.first))

    def summarise(self, threshold: float, figures: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The `figures` of whether each risk is high, given as (cell, disease, sample). A missing row is never high."""
        posterior, found = self.posterior, []
        # Rows of people share a slot, whose risk is then their mean.
        shares = shares_within(self.slots, np.ones(len(self.slots)))
        totals = Totals(posterior, np.arange(len(self.rows)), self.slots)

        def weighted(chunk: np.ndarray) -> np.ndarray:
            return shares[chunk, None] * posterior.model.family.shown(posterior.log_risk(self.rows[chunk]))

        length = max(8 * chunk_length(posterior.n_samples) // self.size, 1)
        for start in range(0, len(self.first), length):
            slots = np.arange(start * self.size, min(start + length, len(self.first)) * self.size)
            is_high = np.zeros((len(slots), posterior.n_samples), dtype=bool)
            if (is_there := np.isin(slots, self.slots)).any():
                is_high[is_there] = totals.of(slots[is_there], weighted) > threshold
            found.append(figures(is_high.reshape(-1, self.size, posterior.n_samples)))
        return np.concatenate(found)


def high_draws(posterior: Posterior, threshold: float, samples: np.ndarray) -> np.ndarray:
    """For each row of the model, a bit for each of these samples: whether its disease is high in its cell."""
    diseases = required(posterior.model, "joint probabilities")
    cells = Cells.of(posterior, diseases, diseases.chosen(None))
    bits = cells.summarise(threshold, lambda is_high: np.packbits(is_high[:, :, samples], axis=2))
    return bits.reshape(-1, bits.shape[2])[cells.slots]


def joint_table(posterior: Posterior, names: object, threshold: float, at_least: int | None) -> pd.DataFrame:
    model, diseases = posterior.model, required(posterior.model, "joint probabilities")
    cells = Cells.of(posterior, diseases, chosen := diseases.chosen(names))
    least = len(chosen) if at_least is None else at_least
    if not is_whole(least) or not 1 <= least <= len(chosen):
        raise InputError(f"at_least= is a whole number from 1 to {len(chosen)}, not {quoted(at_least)}.")

    def figures(is_high: np.ndarray) -> np.ndarray:
        number = is_high.sum(axis=1)
        return np.column_stack([(number >= least).mean(axis=1), number.mean(axis=1)])

    table = pd.DataFrame(cells.summarise(threshold, figures), columns=["p_joint", "mean_high"])
    if (is_partial := cells.count() < len(chosen)).any():
        table[is_partial] = np.nan
        announce(
            [
                f"There is no joint probability for {counted(int(is_partial.sum()), 'row')}, where the model has no "
                f"row for some {diseases.column}. To predict them, add those rows with an empty count."
            ]
        )
    table["n_predicted"] = cells.count() - cells.count(model.outcome.informative)
    table = beside(model.row_keys.iloc[cells.first][cells.keys], table)
    table.attrs = {"diseases": [diseases.names[code] for code in chosen], "at_least": int(least)}
    table.attrs["threshold"] = threshold
    return table
