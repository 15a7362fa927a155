"""A count for every area in every period."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesmap.data.columns import Rows, find_column
from bayesmap.data.counts import Counts, parse_counts
from bayesmap.data.labels import label
from bayesmap.data.numbers import refuse_values, to_numbers
from bayesmap.data.periods.calendars import Calendar
from bayesmap.data.periods.words import hinted
from bayesmap.data.reports import Reports
from bayesmap.errors import InputError, quoted
from bayesmap.graph import Graph
from bayesmap.intake.options import flag
from bayesmap.intake.steps import Prepared

_NUMBERED: dict[str | None, float] = {"day": 365.25, "month": 12, "quarter": 4, "year": 1}


def area_names(graph: Graph) -> list[str]:
    return list(graph.names or map(label, graph.ids))


@dataclass(frozen=True, eq=False)
class Panel:
    """Arrays are (period, area), with the areas in the graph's order."""

    graph: Graph
    calendar: Calendar
    counts: Counts
    sizes: dict[str, np.ndarray]  #: the "population" and the "expected" counts that are given
    #: The periods in a year. Plain numbers are taken for weeks, unless their column's name says otherwise.
    year_length: float = 52
    #: With dates of reports, the same counts by their delays.
    reports: Reports | None = None
    hide_below: int | None = None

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
        year = prepared.calendar.year_length or _NUMBERED.get(hinted(roles.time[0]), 52)
        counts = Counts(counts.low[order], counts.high[order])
        panel = cls(graph, prepared.calendar, counts, sizes, year, prepared.reports)
        for role, name in roles.sizes.items():
            panel.check_sizes(sizes[role], name)
        return panel

    @property
    def shape(self) -> tuple[int, ...]:
        return self.counts.low.shape

    @property
    def hidden_range(self) -> tuple[float, float] | None:
        """The commonest range among the counts that are one."""
        ranges = np.array([self.counts.low, self.counts.high])[:, self.counts.censored]
        distinct, times = np.unique(ranges, axis=1, return_counts=True)
        return tuple(distinct[:, times.argmax()]) if len(times) else None

    @property
    def unit(self) -> str:
        """What to call a period."""
        return self.calendar.unit if self.calendar.stride == 1 and self.calendar.unit != "step" else "period"

    @cached_property
    def names(self) -> list[str]:
        return area_names(self.graph)

    def ends(self, span: object, option: str) -> tuple[int, int]:
        """The codes of the first and the last period that an option such as ``baseline=`` names."""
        ends = span.split(":") if isinstance(span, str) else span
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise InputError(
                f"{flag(option)} takes a first and a last period, as in "
                f"{self.label(0)}:{self.label(1)}, not {quoted(span)}."
            )
        (first, last), latest = map(self.calendar.code, ends), self.shape[0] - 1
        if not 0 <= first <= last <= latest:
            raise InputError(
                f"The {option}, {quoted(ends[0])} to {quoted(ends[1])}, must run forwards within the periods in "
                f"use, {self.label(0)} to {self.label(latest)}. Correct {flag(option)}."
            )
        return first, last

    def spanning(self, first: int, stop: int, gap: float = np.nan) -> "Panel":
        """These periods. Any beyond the data have a count of `gap`, and the nearest period's sizes."""
        codes = np.arange(first, stop)
        nearest = codes.clip(0, self.shape[0] - 1)
        ends = (
            np.where((codes == nearest)[:, None], end[nearest], gap)
            for end in (self.counts.low, self.counts.high)
        )
        sizes = {role: grid[nearest] for role, grid in self.sizes.items()}
        calendar, reports = (
            self.calendar.starting_at(first),
            self.reports and self.reports.spanning(first, stop),
        )
        return replace(self, calendar=calendar, counts=Counts(*ends), sizes=sizes, reports=reports)

    def label(self, code: int) -> str:
        return str(self.calendar.labels(code, code + 1)[0])

    def hiding(self, below: int, summed: bool) -> "Panel":
        """With every count from 1 to ``below - 1`` known only to lie in that range.

        If counts were `summed`, the lower end of a range may be a small count that was added to a suppressed one.
        """
        low, high = self.counts.low, self.counts.high
        small = (low >= 1) & (low < below) & ((high < below) | summed)
        top = below - 1 + (high - low) * summed
        counts = Counts(np.where(small, 1, low), np.where(small, top, high))
        reports = self.reports and self.reports.hiding(small, counts)
        return replace(self, counts=counts, reports=reports, hide_below=below)

    def reported_by(self, period: int) -> "Panel":
        """With the counts up to this period as they stood in it. Of a hidden one, only the first case is known."""
        assert self.reports is not None
        then = self.reports.spanning(0, period + 1).totals(self.shape)
        later = np.arange(self.shape[0])[:, None] > period
        counts = Counts(
            np.where(later, self.counts.low, then.low), np.where(later, self.counts.high, then.high)
        )
        panel = replace(self, counts=counts, reports=None)
        return panel if self.hide_below is None else panel.hiding(self.hide_below, False)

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
