"""One series of counts as it was read, with what there is to say about the reading."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.errors import InputError, counted, quoted
from bayesmap.intake import steps
from bayesmap.intake.draft import SERIES
from bayesmap.intake.options import Options, Roles
from bayesmap.intake.reading import Reading
from bayesmap.surveillance.panel import Panel
from bayesmap.surveillance.settings import LEAST_PERIODS


@dataclass(frozen=True, eq=False)
class Observed:
    """With ``hide_below`` the panel has the ranges alone, but the notes and the reading may quote a count."""

    panel: Panel
    names: dict[str, str]  #: of the columns for the "area", the "time" and the "cases"
    leading: np.ndarray  #: the cells that the user's table had rows for, in its order
    notes: tuple[str, ...]
    reading: Reading
    later: tuple[str, ...]  #: the rows after ``as_of=``, of which only the terminal hears
    source: "Source"

    @property
    def told(self) -> tuple[Reading, tuple[str, ...]]:
        """What ``on_read=`` is called with."""
        reading = replace(self.reading, left_out=(*(self.reading.left_out or ()), *self.later))
        return reading, (*self.notes, *self.panel.graph.notes)

    def spanning(self, first: int, stop: int, gap: float = np.nan) -> "Observed":
        """These periods, with a count of `gap` in any that the data did not reach."""
        n_areas = self.panel.shape[1]
        leading = self.leading[(self.leading >= first * n_areas) & (self.leading < stop * n_areas)]
        return replace(self, panel=self.panel.spanning(first, stop, gap), leading=leading - first * n_areas)

    def known_by(self, period: int) -> "Observed":
        """As it was when this period was the latest."""
        # A running total that was later revised changes the counts before the revision, and so does a late report.
        if self.panel.reports is not None and period == self.panel.shape[0] - 1:
            return self
        if self.source.options.cumulative or self.panel.reports is not None:
            return self.source.with_options(as_of=self.panel.label(period)).observe()
        return self.spanning(0, period + 1)

    def check(self, task: str = "surveillance") -> None:
        """Refuse a series whose latest period cannot be judged."""
        panel, n_periods = self.panel, self.panel.shape[0]
        if n_periods < LEAST_PERIODS:
            raise InputError(
                f"Up to {panel.label(n_periods - 1)} the data have {counted(n_periods, 'period')}, but "
                f"{task} needs at least {LEAST_PERIODS}. Add earlier periods; for one map of risk, use a "
                "Model (bayesmap fit)."
            )
        if panel.counts.missing[-1].all():
            raise InputError(
                f"No area has a count for {panel.label(n_periods - 1)}, so there is nothing to judge. "
                "Add the counts, or give an earlier period with as_of= (--as-of)."
            )


@dataclass(frozen=True, eq=False)
class Source:
    """The user's table, and how to read it."""

    data: pd.DataFrame
    roles: Roles
    area: str | None  #: None for one series
    options: Options
    hide_below: int | None

    def with_options(self, **changes: Any) -> "Source":
        return replace(self, options=replace(self.options, **changes))

    def observe(self) -> Observed:
        roles, options, hide_below = self.roles, self.options, self.hide_below
        draft = steps.start(self.data, roles, options)
        if self.area is None:
            draft.frame = pd.DataFrame(draft.frame).assign(**{SERIES: "all"})
        prepared = steps.finish(draft, self.area or SERIES)
        assert prepared.roles and prepared.reading and prepared.cells is not None
        notes, found = [*prepared.notes], prepared.roles
        panel = Panel.of(prepared, options.suppressed, notes)
        if hide_below is not None:
            summed = options.sum_over or options.period or options.cumulative or options.duplicates == "keep"
            panel = panel.hiding(hide_below, bool(summed or roles.reported))
        names = {"area": str(found.area), "time": str(found.time[0]), "cases": str(found.cases)}
        if len(set(names.values())) < len(names):
            raise InputError(
                "The areas, the periods and the cases need a column each. Name three different columns."
            )
        # The order of a table that was sorted by its counts would give hidden ones away.
        in_order = (roles.cases is not None or options.wide) and not (hide_below or roles.reported)
        leading = prepared.cells[(prepared.data.index.to_numpy() > 0) & in_order]
        later = [f"{counted(prepared.n_later, 'row')} after {quoted(options.as_of)}"] * bool(prepared.n_later)
        return Observed(panel, names, leading, tuple(notes), prepared.reading, tuple(later), self)


def withheld(below: int | None) -> list[str]:
    if below is None:
        return []
    return [
        f"Counts from 1 to {below - 1} were replaced by that range before anything was computed. The notes "
        "on reading the data are left out, since they may quote a count or a case."
    ]
