"""A count for every area in every period."""

from dataclasses import dataclass, replace

import numpy as np

from bayesmap.data.columns import Rows, find_column
from bayesmap.data.counts import Counts, parse_counts
from bayesmap.data.numbers import refuse_values, to_numbers
from bayesmap.data.periods.calendars import Calendar
from bayesmap.errors import InputError, quoted
from bayesmap.graph import Graph
from bayesmap.intake.steps import Prepared


@dataclass(frozen=True, eq=False)
class Panel:
    """Arrays are (period, area), with the areas in the graph's order."""

    graph: Graph
    calendar: Calendar
    counts: Counts
    sizes: dict[str, np.ndarray]  #: the "population" and the "expected" counts that are given

    @classmethod
    def of(cls, prepared: Prepared, suppressed: tuple[int, int] | None, notes: list[str]) -> "Panel":
        """From a row for each area and period."""
        data, roles, graph, cells = prepared.data, prepared.roles, prepared.graph, prepared.cells
        assert roles and graph is not None and prepared.calendar and cells is not None
        rows, order = Rows(data, roles.area), np.argsort(cells).reshape(-1, graph.n_areas)
        counts, sizes = parse_counts(data[roles.cases], rows, [], suppressed), {}
        for role, name in roles.sizes.items():
            column = data[
                find_column(data, name, "the population" if role == "population" else "the expected counts")
            ]
            values = to_numbers(column, rows, notes)
            refuse_values(column, rows, values < 0, "which is negative. Correct it.")
            sizes[role] = values[order]
        panel = cls(graph, prepared.calendar, Counts(counts.low[order], counts.high[order]), sizes)
        for role, name in roles.sizes.items():
            panel.check_sizes(sizes[role], name)
        return panel

    @property
    def shape(self) -> tuple[int, ...]:
        return self.counts.low.shape

    def label(self, code: int) -> str:
        return str(self.calendar.labels(code, code + 1)[0])

    def hiding(self, below: int, summed: bool) -> "Panel":
        """With every count from 1 to ``below - 1`` known only to lie in that range.

        If counts were `summed`, the lower end of a range may be a small count that was added to a suppressed one.
        """
        low, high = self.counts.low, self.counts.high
        small = (low >= 1) & (low < below) & ((high < below) | summed)
        top = below - 1 + (high - low) * summed
        return replace(self, counts=Counts(np.where(small, 1, low), np.where(small, top, high)))

    def check_sizes(self, sizes: np.ndarray, column: str) -> None:
        """Refuse a count without a population or expected count, and cases where that is 0."""
        for bad, fault in (
            (np.isnan(sizes) & ~self.counts.missing, "is missing, so the count has no meaning. Fill it in."),
            ((sizes == 0) & (self.counts.low > 0), "is 0, but there are cases. Correct one of them."),
        ):
            if bad.any():
                raise InputError(f"For {self.describe(bad)}, {quoted(column)} {fault}")

    def describe(self, chosen: np.ndarray) -> str:
        """ "'a' in 2007-W09 and 3 more", from a mask of the grid."""
        periods, areas = np.nonzero(chosen)
        first = f"{quoted(self.graph.ids[areas[0]])} in {self.label(periods[0])}"
        return first + f" and {len(areas) - 1:,} more" * (len(areas) > 1)
