"""From a table of counts, or a list of cases, to a count for every area in every period."""

import datetime
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.data.columns import Rows, column_title, folded
from bayesmap.data.counts import Counts, parse_counts
from bayesmap.data.ids import match_ids
from bayesmap.data.numbers import refuse_values, to_numbers
from bayesmap.data.period_columns import read_periods
from bayesmap.data.period_text import first_day, period_text, read_period
from bayesmap.data.periods import Calendar, parse_periods, to_periods
from bayesmap.errors import InputError, counted, listing, quoted, suggestion
from bayesmap.graph import Graph

_NAMES_OF_COUNTS = {"cases", "count", "counts", "observed", "n"}
# A pause this long, and longer than all the rest of a line list, comes from a mistyped date.
_LONGEST_PAUSE_DAYS = 730


class KeptRows(Rows):
    """Names some rows of a table by their numbers in the whole."""

    def __init__(self, frame: pd.DataFrame, id_column: str, kept: np.ndarray) -> None:
        super().__init__(frame, id_column)
        self.kept = kept

    def _name(self, position: int) -> str:
        return super()._name(int(self.kept[position]))


@dataclass(frozen=True, eq=False)
class Panel:
    """Arrays are (period, area), with the areas in the graph's order."""

    graph: Graph
    calendar: Calendar
    counts: Counts
    rows: KeptRows  #: the rows of the data that are used
    cells: np.ndarray  #: the flat place of each of them
    listed: bool  #: whether the data are a line list

    @property
    def shape(self) -> tuple[int, ...]:
        return self.counts.low.shape

    def label(self, code: int) -> str:
        return str(self.calendar.labels(code, code + 1)[0])

    def hiding(self, below: int) -> "Panel":
        """With every count from 1 to ``below - 1`` known only to lie in that range."""
        small = (self.counts.low >= 1) & (self.counts.high < below)
        low, high = np.where(small, 1, self.counts.low), np.where(small, below - 1, self.counts.high)
        return replace(self, counts=Counts(low, high))

    def spread(self, column: pd.Series, notes: list[str]) -> np.ndarray:
        """A column of the data on the grid. An area keeps its latest value in the periods without a row."""
        values = _sizes(column.iloc[self.rows.kept], self.rows, notes)
        grid, given = np.full(self.shape, np.nan), np.zeros(self.shape, dtype=bool)
        grid.flat[self.cells], given.flat[self.cells] = values, True
        return np.where(given & (not self.listed), grid, pd.DataFrame(grid).ffill().bfill())

    def by_area(self, areas: pd.DataFrame, ids: str, column: str, notes: list[str]) -> np.ndarray:
        """A column of the map on the grid."""
        grid, places = np.full(self.shape, np.nan), match_ids(areas[ids], self.graph.ids, [])
        values = _sizes(areas[column], Rows(areas, ids), notes)
        if (pd.Series(values).groupby(places).nunique() > 1).any():
            raise InputError(f"An area has several values in the map's column {quoted(column)}. Give it one.")
        grid[:, places] = values
        return grid

    def check_sizes(self, sizes: np.ndarray, column: str) -> None:
        """Refuse a count without a population or expected count, and cases where that is 0."""
        cure = "Give every area's in a column of the map" if self.listed else "Fill it in"
        for bad, fault in (
            (np.isnan(sizes) & ~self.counts.missing, f"is missing, so the count has no meaning. {cure}."),
            ((sizes == 0) & (self.counts.low > 0), "is 0, but there are cases. Correct one of them."),
        ):
            if bad.any():
                raise InputError(f"For {self.describe(bad)}, {quoted(column)} {fault}")

    def describe(self, chosen: np.ndarray) -> str:
        """ "'a' in 2007-W09 and 3 more", from a mask of the grid."""
        periods, areas = np.nonzero(chosen)
        first = f"{quoted(self.graph.ids[areas[0]])} in {self.label(periods[0])}"
        return first + f" and {len(areas) - 1:,} more" * (len(areas) > 1)


def from_counts(
    data: pd.DataFrame,
    graph: Graph,
    columns: tuple[str, str, str],
    as_of: object,
    absent: str | None,
    suppressed: tuple[int, int] | None,
    notes: list[str],
) -> Panel:
    """`columns` are those of the areas, the periods and the cases."""
    (area, time, cases), every = columns, np.arange(len(data))
    if absent not in (None, "zero", "missing"):
        raise InputError(
            f"absent= (--absent) cannot be {quoted(absent)}. {suggestion(absent, ['zero', 'missing'])}"
        )
    periods = parse_periods(data[time], KeptRows(data, area, every), notes)
    last = _last_period(periods.calendar, periods.n_periods - 1, as_of)
    if last >= periods.n_periods:
        latest = periods.calendar.labels(0, periods.n_periods)[-1]
        raise InputError(
            f"The data end in {latest}, before {quoted(as_of)}. Add the new rows, "
            "or correct as_of= (--as-of)."
        )
    rows = KeptRows(data, area, every[periods.codes <= last])
    cells = periods.codes[rows.kept] * graph.n_areas + match_ids(data[area].iloc[rows.kept], graph.ids, notes)
    if (repeated := pd.Series(cells).duplicated().to_numpy()).any():
        raise InputError(
            "The data have duplicates: "
            f"{rows.describe(cells == cells[repeated][0])} share one area and period. "
            "Remove or add up the repeats; for a list with a row for each case, leave out cases= (--cases)."
        )
    read, shape = parse_counts(data[cases].iloc[rows.kept], rows, notes, suppressed), _shape(last, graph)
    low, high = np.full((2, *shape), 0.0 if absent == "zero" else np.nan)
    low.flat[cells], high.flat[cells] = read.low, read.high
    panel = Panel(graph, periods.calendar, Counts(low, high), rows, cells, False)
    gaps = np.bincount(cells, minlength=low.size).reshape(shape) == 0
    if absent is None and _lacks_zeros(read, gaps):
        raise InputError(
            f"Column {quoted(cases)} has no zero, and there is no row for {panel.describe(gaps)}. "
            "Say what an absent row means with absent= (--absent): 'zero' or 'missing'."
        )
    if gaps.any():
        taken = (
            "zero" if absent == "zero" else "missing, not as zero; absent='zero' (--absent zero) changes that"
        )
        notes.append(f"There is no row for {panel.describe(gaps)}. Such a count is taken as {taken}.")
    return panel


def _lacks_zeros(read: Counts, gaps: np.ndarray) -> bool:
    """Whether the table looks like a tally, which leaves out the cells without a case."""
    inner = gaps[:, ~gaps.all(axis=0)]
    return bool(inner.mean() > 0.02 and not (read.low == 0).any() and (read.low == 1).any())


def from_line_list(
    data: pd.DataFrame,
    graph: Graph,
    area: str,
    time: str,
    period: str | None,
    as_of: object,
    notes: list[str],
) -> Panel:
    """Count the rows. The `period` is a week unless it is given."""
    unit, every = period or "week", KeptRows(data, area, np.arange(len(data)))
    named = [column for column in data.columns if folded(column) in _NAMES_OF_COUNTS]
    grid_like = (
        len(data) == data[area].nunique() * data[time].nunique() and not data.duplicated([area, time]).any()
    )
    if period is None and (named or grid_like):
        raise InputError(
            f"The data look like counts{f', in {listing(map(quoted, named))}' * bool(named)}. "
            "Name their column with "
            "cases= (--cases), or if each row is one case say so with period='week' (--period week)."
        )
    grouped = read_periods(to_periods(data[time], unit, every, notes), every, [])
    ordinals = np.array([each.ordinal for each in grouped.periods])[grouped.places]
    calendar = Calendar(unit, int(ordinals.min()))
    codes = ordinals - calendar.origin
    last = _last_period(calendar, int(codes.max()), as_of)
    kept = (codes <= last) & _up_to_the_day(data[time], every, as_of, calendar, last, notes)
    _check_pauses(np.unique([*codes[kept], last]), calendar, data[time])
    rows, shape = KeptRows(data, area, np.flatnonzero(kept)), _shape(last, graph)
    cells = codes[kept] * graph.n_areas + match_ids(data[area].iloc[rows.kept], graph.ids, notes)
    counts = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape).astype(float)
    notes.append(f"Counted {counted(len(cells), 'row')} as one case each, by {unit}. No row means no case.")
    if not counts[-1].any():
        notes.append(f"No row lies in the latest {unit}. Check that the list is up to date.")
    return Panel(graph, calendar, Counts(counts, counts), rows, cells, True)


def _up_to_the_day(
    column: pd.Series, rows: Rows, as_of: object, calendar: Calendar, last: int, notes: list[str]
) -> np.ndarray:
    """The cases that are not later than `as_of`, where both are dates."""
    read = read_periods(column, rows, [])
    days = np.array([each.ordinal for each in read.periods])[read.places]
    asked = None if as_of is None else read_period(period_text(as_of), "month", read.day_first)
    if read.periods[0].kind != "day" or (asked is not None and asked.kind != "day"):
        return np.ones(len(days), dtype=bool)
    today = int(days.max()) if asked is None else asked.ordinal
    if today + 1 < first_day(calendar.origin + last + 1, calendar.unit).toordinal():
        notes.append(
            f"The cases end on {datetime.date.fromordinal(today)}, before their {calendar.unit} does, so its "
            "counts may be incomplete and an alarm may be missed."
        )
    return days <= today


def _check_pauses(filled: np.ndarray, calendar: Calendar, column: pd.Series) -> None:
    dates = calendar.dates(filled)
    assert dates is not None
    pauses = np.diff(dates.to_numpy()) / np.timedelta64(1, "D")
    if len(pauses) and pauses.max() > max(_LONGEST_PAUSE_DAYS, pauses.sum() / 2):
        before, after = dates[pauses.argmax() :][:2].date
        raise InputError(
            f"No case in {column_title(column)} lies between {before} and {after}. Correct a mistyped date, "
            "or give counts in place of a list of cases."
        )


def _last_period(calendar: Calendar, latest: int, as_of: object) -> int:
    if as_of is None:
        return latest
    if (code := calendar.code(as_of)) < 0:
        raise InputError(
            f"The data start in {calendar.labels(0, 1)[0]}, after {quoted(as_of)}. Correct as_of= (--as-of)."
        )
    return code


def _shape(last: int, graph: Graph) -> tuple[int, int]:
    limits.check("PERIODS", last + 1, "The number of periods", "Use longer periods")
    limits.check("ROWS", (last + 1) * graph.n_areas, "The number of areas times periods", "Use fewer periods")
    return last + 1, graph.n_areas


def _sizes(column: pd.Series, rows: Rows, notes: list[str]) -> np.ndarray:
    values = to_numbers(column, rows, notes)
    refuse_values(column, rows, values < 0, "which is negative. Correct it.")
    return values
