"""A table on its way to a model, with the record of what was done to it."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.data.columns import Rows, find_column, has_column
from bayesmap.data.counts import Counts, bounds_of, parse_counts
from bayesmap.data.dimensions import cells_of, combined, spare_columns, splitting_columns
from bayesmap.data.numbers import to_numbers
from bayesmap.data.periods.calendars import Calendar
from bayesmap.data.reports import Reports
from bayesmap.errors import InputError, counted
from bayesmap.graph import Graph
from bayesmap.intake.options import Options, Roles, flag

#: Columns that only the draft has: each row's position in `Draft.ids` or -1, its code in the calendar, and
#: where rows are grouped into longer periods the ordinal of its own.
AREA, PERIOD, DATE = "\0area", "\0period", "\0date"
#: With dates of reports: the ordinal of each row's, and the periods by which it follows the case.
REPORT, DELAY = "\0report", "\0delay"
#: The column of areas in a table that is one series.
SERIES = "\0series"
#: What messages call the map when a column is taken from it.
MAP = "the map"


@dataclass(eq=False)
class Draft:
    """Each step changes it in place. The frame's index holds the rows' numbers in the user's table."""

    frame: pd.DataFrame
    roles: Roles
    options: Options
    n_given: int  #: the rows of the user's table
    graph: Graph | None = None
    ids: list[Any] = field(default_factory=list)  #: the graph's, or without one the data's
    calendar: Calendar | None = None
    n_periods: int = 1
    strata: list[str] = field(default_factory=list)
    #: The columns beside the area and the period that tell rows apart.
    dimensions: list[str] = field(default_factory=list)
    #: The columns that the counts were added over, each with its levels.
    added_over: dict[str, list[str]] = field(default_factory=dict)
    #: By column, the rows that fail only its condition in ``where=``.
    filtered: dict[str, pd.DataFrame] = field(default_factory=dict)
    #: The tables in which a column that the data lack is looked for, each with what to call it.
    second_tables: list[tuple[str, pd.DataFrame]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    found_totals: bool = False
    is_tally: bool = False  #: whether the counts were made from a list of cases
    #: The options and second tables that have had an effect.
    used: set[str] = field(default_factory=set)
    #: The rows after ``as_of=``.
    n_later: int = 0
    #: Whether `DATE` holds days.
    is_dated: bool = False
    #: With dates of reports: the last day or period that counts, and the cases by their delays.
    as_of: str | None = None
    reports: Reports | None = None

    @property
    def rows(self) -> Rows:
        across = self.roles.across if self.roles.across in self.frame else None
        return Rows(self.frame, None if self.roles.area == SERIES else self.roles.area, across)

    @property
    def areas(self) -> np.ndarray:
        return self._codes(AREA)

    @property
    def periods(self) -> np.ndarray:
        return self._codes(PERIOD)

    def _codes(self, name: str) -> np.ndarray:
        return self.frame[name].to_numpy() if name in self.frame else np.zeros(len(self.frame), dtype=np.intp)

    def series(self, dimensions: list[str] | None = None) -> np.ndarray:
        """A code for each area and combination of the dimensions."""
        names = self.dimensions if dimensions is None else dimensions
        return combined([self.areas, cells_of(self.frame, names)], len(self.frame))

    def find_dimensions(self) -> None:
        """The strata, and the formula's or failing those any other columns that tell an area's rows apart."""
        placed, found = self.frame[self.areas >= 0], list(self.strata)
        if self.roles.across in placed and self.roles.across not in found:
            found.append(str(self.roles.across))
        times = [name for name in (DATE, PERIOD) if name in placed][:1] or self.roles.time
        own = [name for name in (*self.roles.others, self.roles.reported) if name and name in placed]
        for candidates in own, self.spare:
            cells = cells_of(placed, [AREA, *times, *found])
            found += splitting_columns(placed, cells, [name for name in candidates if name not in found])
        self.dimensions = found

    def put(self, name: Any, values: Any) -> None:
        """Set a column from an array, leaving the user's table as it was."""
        self.frame = self.frame.copy(deep=False)
        self.frame[name] = values

    @property
    def spare(self) -> list[str]:
        """The columns that have no role."""
        roles = self.roles
        taken = [AREA, PERIOD, DATE, REPORT, DELAY, roles.area, roles.cases, roles.reported]
        taken += [*roles.time, *roles.sizes.values(), *roles.others]
        return spare_columns(self.frame, [*taken, *self.strata])

    def real(self, name: str, role: str) -> str:
        """The table's own spelling of a column that it may lack so far."""
        is_named = pd.api.types.is_scalar(name)
        return name if is_named and not has_column(self.frame, name) else find_column(self.frame, name, role)

    def bounds(self) -> Counts:
        """What each row's count can be, before anything in the column is refused."""
        if self.roles.cases is None:
            return Counts(*np.ones((2, len(self.frame))))
        known = bounds_of(self.frame[self.roles.cases])
        if self.roles.measured:  # A measurement holds no cases.
            return Counts(np.zeros(len(self.frame)), np.where(known.exact, 0.0, np.inf))
        return known

    def measurements(self) -> np.ndarray:
        return to_numbers(self.frame[self.roles.cases], self.rows, [])

    def counts(self, notes: list[str] | None = None) -> Counts:
        notes = self.notes if notes is None else notes
        return parse_counts(self.frame[self.roles.cases], self.rows, notes, self.options.suppressed)

    def sizes(self, roles: tuple[str, ...] = ("population", "trials", "expected")) -> np.ndarray:
        """Each row's value for the first of these roles that has a column, with NaN where there is none."""
        for role in roles:
            if (name := self.roles.sizes.get(role)) in self.frame:
                with suppress(InputError):
                    return to_numbers(self.frame[name], self.rows, [])
                return bounds_of(self.frame[name]).observed
        return np.full(len(self.frame), np.nan)

    def leave_out(self, chosen: np.ndarray, reason: str, *, with_cases: bool = True) -> None:
        """Drop rows, and say so in a note and among what was read. `reason` follows "3 rows with 9 cases"."""
        if not chosen.any():
            return
        amount = counted(int(chosen.sum()), "row")
        if with_cases and self.roles.cases in self.frame and not (self.roles.people or self.roles.measured):
            known = self.bounds()
            is_whole = self.options.blank == "zero" and self.options.suppressed is None
            least = "" if is_whole or known.exact[chosen].all() else "at least "
            amount += f" with {least}{counted(int(known.low[chosen].sum()), 'case')}"
        self.left_out.append(f"{amount} {reason}")
        self.notes.append(f"Left out {amount} {reason}: {self.rows.describe(chosen)}.")
        self.frame = self.frame[~chosen]

    def start_at(self, period: int) -> None:
        """Make this period the first, once the rows before it are gone."""
        assert self.calendar is not None
        self.calendar = self.calendar.starting_at(period)
        self.put(PERIOD, self.periods - period)
        self.n_periods -= period

    def no_effect(self, option: str, reason: str) -> None:
        self.notes.append(f"{reason}, so {flag(option)} has no effect.")

    def label(self, period: int | np.integer) -> str:
        assert self.calendar is not None
        return str(self.calendar.labels(int(period), int(period) + 1)[0])
