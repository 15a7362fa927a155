"""Alarms with a controlled share of false ones (Newton and others 2004), and the clusters that they form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayesmap.arguments import check_fdr
from bayesmap.errors import InputError, quoted, suggestion
from bayesmap.results import tables
from bayesmap.results.diseases.levels import diseases_of, row_diseases
from bayesmap.results.protocol import AreaFit
from bayesmap.spec.specification import Specification
from bayesmap.threads import in_threads

#: What a risk is compared with, and the column of the probability that it is higher.
QUESTIONS = {"baseline": "p_exceed", "map": "p_above_map"}
MAP_COLUMNS = ["map_ratio", "map_ratio_lower", "map_ratio_upper", "p_above_map"]


def false_shares(probabilities: np.ndarray) -> np.ndarray:
    """For each row, the expected share of false alarms among it and the likelier rows; infinite below a half.

    Of equal probabilities, the earlier counts as the likelier.
    """
    order = np.argsort(-probabilities, kind="stable")
    shares = np.empty(len(order))
    shares[order] = np.cumsum(1 - probabilities[order]) / np.arange(1, len(order) + 1)
    return np.where(probabilities >= 0.5, shares, np.inf)


def row_places(model: Specification) -> tuple[np.ndarray, np.ndarray]:
    """Each row's area, by its place in the graph if there is one, and its period."""
    areas, periods = model.setting.areas, model.setting.periods
    when = np.zeros(model.n_rows, dtype=int) if periods is None else periods.codes
    if areas is None:
        return np.arange(model.n_rows) * (periods is None), when
    return areas.codes if model.row_areas is None else model.row_areas, when


@dataclass(frozen=True, eq=False)
class Comparison:
    """A fit's risks against `threshold` times the baseline, or times the rest of the map in their period."""

    fit: AreaFit
    threshold: float
    against: str

    def __post_init__(self) -> None:
        if self.against not in QUESTIONS:
            raise InputError(
                f"Cannot compare with {quoted(self.against)}. {suggestion(self.against, QUESTIONS)}"
            )
        self.fit.model.threshold(self.threshold)
        if self.against == "map" and self.fit.model.family.continuous:
            raise InputError(
                "against='map' takes the ratio to the other areas' risk, which a continuous outcome does not have. "
                "Leave it out: the threshold is by default the overall mean."
            )
        if self.against == "map" and self.fit.model.area is None:
            raise InputError("A comparison with the rest of the map needs areas. Build the model with area=.")

    @cached_property
    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        return row_places(self.fit.model)

    @cached_property
    def _steps(self) -> np.ndarray:
        """Each row's period. Diseases follow one another with a gap, so that none is judged or joined with another."""
        periods = self._places[1]
        return row_diseases(self.fit.model) * (periods.max() + 2) + periods

    @cached_property
    def _periods(self) -> list[np.ndarray]:
        """The rows with a count, for each period of each disease that has any."""
        rows = np.flatnonzero(self.fit.model.outcome.informative)
        return [rows[part] for part in pd.Series(rows).groupby(self._steps[rows]).indices.values()]

    def _samples(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One period's risks, and what they are compared with: 1, or the other areas' mean risk."""
        posterior = self.fit.posterior
        risks = np.exp(np.vstack([posterior.log_risk(part) for part in posterior.chunks(rows)]).clip(max=300))
        if self.against == "baseline":
            return risks, np.ones((len(rows), 1))
        expected, areas = self.fit.model.outcome.expected[rows], pd.factorize(self._places[0][rows])[0]
        if not areas.any():
            return risks, np.full((len(rows), 1), np.nan)
        weights = sparse.csr_array((expected, (areas, np.arange(len(rows)))))
        cases, sizes = weights @ risks, weights.sum(axis=1)[:, None]
        return risks, ((cases.sum(axis=0) - cases).clip(min=1e-300) / (sizes.sum() - sizes))[areas]

    @cached_property
    def table(self) -> pd.DataFrame:
        """`Fit.risk`, and against the map the `MAP_COLUMNS`, which are missing in rows without a count."""
        table = self.fit.risk(self.threshold)
        if self.against == "baseline":
            return table

        def summarise(rows: np.ndarray) -> np.ndarray:
            ratios = np.divide(*self._samples(rows))
            above = np.where(np.isnan(ratios[:, 0]), np.nan, (ratios > self.threshold).mean(axis=1))
            return np.column_stack([tables.summarise(ratios, 0.95)[:, [3, 2, 4]], above])

        figures = np.full((len(table), len(MAP_COLUMNS)), np.nan)
        for rows, part in zip(self._periods, in_threads(summarise, self._periods), strict=True):
            figures[rows] = part
        table[MAP_COLUMNS] = figures
        return table

    def alarms(self, fdr: float, of: str = "risk") -> pd.DataFrame:
        """The flagged rows of `table`, with their ``cluster``."""
        limit, column = check_fdr(fdr), self._column(of)
        probabilities, sizes = self.table[column].to_numpy(), self.table["median"].to_numpy()
        flagged = np.zeros(len(probabilities), dtype=bool)
        for rows in self._periods:
            ranked = rows[np.argsort(-sizes[rows], kind="stable")]  # A tie goes to the higher risk.
            flagged[ranked] = false_shares(probabilities[ranked]) <= limit + 1e-12
        return self.of_rows(np.flatnonzero(flagged))

    def of_rows(self, rows: np.ndarray) -> pd.DataFrame:
        """These rows of `table`, which are in rising order, with the ``cluster`` that they form as alarms."""
        return self.table.iloc[rows].assign(cluster=self._join(rows))

    def _column(self, of: str) -> str:
        if of == "risk":
            return QUESTIONS[self.against]
        if (of, self.against) != ("quantile", "baseline") or self.fit.model.quantile is None:
            raise InputError(
                "of= is 'risk', or 'quantile' for a quantile model against the baseline, "
                f"so not {quoted(of)} here."
            )
        return "p_quantile_exceed"

    def _join(self, rows: np.ndarray) -> np.ndarray:
        """Number the clusters from 1, the earliest first. Alarms join within one border and one period."""
        if not len(rows):
            return np.zeros(0, dtype=int)
        areas, periods, graph = self._places[0], self._steps, self.fit.model.graph
        near = sparse.eye_array(areas.max() + 1, format="csr")
        if graph is not None and self.fit.model.row_areas is not None:
            near = graph.adjacency + sparse.eye_array(graph.n_areas, format="csr")
        size = near.shape[0]
        cells, cell_of_row = np.unique(periods[rows] * size + areas[rows], return_inverse=True)
        sources, neighbours = near[cells % size].nonzero()
        reached = np.concatenate([(cells[sources] // size + step) * size + neighbours for step in (0, 1)])
        linked = np.isin(reached, cells)
        ends = np.tile(sources, 2)[linked], np.searchsorted(cells, reached[linked])
        links = sparse.csr_array((np.ones(linked.sum()), ends), shape=(len(cells), len(cells)))
        return pd.factorize(connected_components(links, directed=False)[1])[0][cell_of_row] + 1

    def clusters(self, alarms: pd.DataFrame) -> pd.DataFrame:
        """A row for each cluster of `alarms`."""
        model, (areas, periods), rows = self.fit.model, self._places, alarms.index.to_numpy()
        if model.family.continuous:
            raise InputError(
                "clusters() adds up excess cases, which a continuous outcome does not have. The table of alarms() "
                "gives each flagged row's cluster."
            )
        counts, names = model.outcome.counts, np.array(model.row_names, dtype=object)
        cells = pd.DataFrame(
            {"area": areas[rows], "period": periods[rows], "low": counts.low[rows], "high": counts.high[rows]}
        )
        groups = cells.groupby(alarms["cluster"].to_numpy())
        start, end = groups["period"].min().to_numpy(), groups["period"].max().to_numpy()
        means, references = self._cases(alarms, len(start))
        excess = tables.summarise(means - references, 0.95)
        table = pd.DataFrame({"cluster": np.arange(1, len(start) + 1)})
        codes, seen = row_diseases(model), model.outcome.informative
        own = pd.Series(codes[rows]).groupby(alarms["cluster"].to_numpy()).first().to_numpy()
        if model.setting.periods is not None:
            last = pd.Series(periods[seen]).groupby(codes[seen]).max().loc[own].to_numpy()
            labels = model.setting.periods.axis.labels
            table["state"] = np.where(end < last, "over", np.where(start < last, "continuing", "new"))
            table["start"], table["end"] = labels[start], labels[end]
        table["n_areas"] = groups["area"].nunique().to_numpy()
        # The areas with most cases come first, since a long list is cut short for display.
        ranked = (
            part.groupby("area")["low"].transform("sum").sort_values(ascending=False, kind="stable")
            for _, part in groups
        )
        table["areas"] = ["; ".join(dict.fromkeys(names[rows[each.index]])) for each in ranked]
        low, high = groups["low"].sum().to_numpy(), groups["high"].sum().to_numpy()
        table["observed"] = pd.array(np.where(low == high, low, np.nan), dtype="Int64")
        if counts.censored.any():
            table["suppressed"] = [
                None if least == most else f"{least:.0f} to {most:.0f}"
                for least, most in zip(low, high, strict=True)
            ]
        table["expected"] = references.mean(axis=1)
        table[["excess", "excess_lower", "excess_upper"]] = excess[:, [3, 2, 4]]
        if (diseases := diseases_of(model)) is not None:
            name = diseases.column + "_" * (diseases.column in table)
            table.insert(1, name, pd.Series(diseases.values).array[own])
        return self.fit.labelled(table)

    def _cases(self, alarms: pd.DataFrame, n_clusters: int) -> np.ndarray:
        """Samples of each cluster's mean number of cases, and of that at the risk it is compared with."""
        expected, cluster = self.fit.model.outcome.expected, np.zeros(self.fit.model.n_rows, dtype=int)
        cluster[alarms.index] = alarms["cluster"]
        totals = np.zeros((2, n_clusters, self.fit.posterior.n_samples))
        for rows in self._periods:
            if len(chosen := np.flatnonzero(cluster[rows])):
                places = cluster[rows[chosen]] - 1, chosen
                weights = sparse.csr_array((expected[rows[chosen]], places), shape=(n_clusters, len(rows)))
                for total, samples in zip(totals, self._samples(rows), strict=True):
                    total += weights @ samples
        return totals
