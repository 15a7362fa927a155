"""Periods indexed by the calendar, never by rank or by the order of their text, so that a gap stays a gap."""

import datetime
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.data.columns import Rows, column_title
from bayesmap.data.numbers import holds_numbers
from bayesmap.data.periods.calendars import Calendar
from bayesmap.data.periods.columns import read_periods
from bayesmap.data.periods.text import UNITS, Period, canonical, check_choice, ordinal_of, week_rule
from bayesmap.errors import InputError, counted, listing, quoted

__all__ = ["Calendar", "Periods", "parse_periods", "to_periods"]

YEARS = range(1500, 2300)
# More empty periods than both of these come from a mistyped date, not from a pause in reporting.
_EMPTY_PERIODS, _EMPTY_PER_FILLED = 500, 10


@dataclass(frozen=True, eq=False)
class Periods:
    """Each row's period as the whole steps since the earliest, and the calendar that names the steps."""

    codes: np.ndarray
    calendar: Calendar

    @property
    def n_periods(self) -> int:
        """The periods from the earliest to the latest, those without rows included."""
        return int(self.codes.max()) + 1


def parse_periods(column: pd.Series, rows: Rows, notes: list[str], weeks: str | None = None) -> Periods:
    """Read a column of years, quarters, months, weeks, dates, ranges of years or whole numbers."""
    read, title, weeks = read_periods(column, rows, notes, weeks), column_title(column), week_rule(weeks)
    periods, unit, weekday = read.periods, read.periods[0].kind, None
    ordinals = np.array([period.ordinal for period in periods], dtype=np.int64)
    if unit == "range":
        calendar = _calendar_of_ranges(periods, title, notes)
        starts = [start for start, _ in calendar.ranges]
        codes = np.searchsorted(starts, ordinals)
    else:
        if unit == "day":
            if any(period.clock for period in periods):
                notes.append(f"Ignored the times of day in {title}.")
            days = [datetime.date.fromordinal(period.ordinal) for period in periods]
            unit = spacing(sorted(set(days)))
            weekday = days[0].weekday() if unit == "week" else None
            ordinals = np.array([ordinal_of(day, unit, weeks) for day in days], dtype=np.int64)
            if unit not in ("day", "week"):
                notes.append(
                    f"Read the dates in {title} as {unit}s: {days[0]} is {canonical(int(ordinals[0]), unit)}."
                )
        elif unit == "step" and all(period.ordinal in YEARS for period in periods):
            unit = "year"
        numeric = periods[0].kind == "step" and _holds_numbers(column)
        origin, stride = int(ordinals.min()), _stride(ordinals)
        calendar = Calendar(unit, origin, stride, numeric, weekday, day_first=read.day_first, weeks=weeks)
        codes = (ordinals - origin) // stride
    if calendar.stride > 1 and not calendar.ranges:
        size = f"{calendar.stride:,}" if unit == "step" else counted(calendar.stride, unit)
        notes.append(f"The periods in {title} are {size} apart, which is taken as one step.")
    result = Periods(codes.astype(np.int64)[read.places], calendar)
    _check_gaps(result, column, rows, notes)
    return result


def to_periods(
    column: pd.Series, unit: str, rows: Rows, notes: list[str], weeks: str | None = None
) -> pd.Series:
    """The label of the "day", "week", "month", "quarter" or "year" in which each date of a line list falls."""
    check_choice(unit, "period", UNITS)
    read, weeks = read_periods(column, rows, notes, weeks), week_rule(weeks)
    years = all(period.kind == "step" and period.ordinal in YEARS for period in read.periods)
    if (kind := "year" if years else read.periods[0].kind) not in ("day", unit):
        raise InputError(
            f"To be grouped by {unit}, {column_title(column)} must hold dates such as 2021-04-30, not "
            f"{quoted(column.iloc[0])}. Give the dates."
        )
    ordinals = [period.ordinal for period in read.periods]
    if kind == "day":
        ordinals = [ordinal_of(datetime.date.fromordinal(day), unit, weeks) for day in ordinals]
    labels = np.array([canonical(ordinal, unit, weeks) for ordinal in ordinals], dtype=object)
    return pd.Series(labels[read.places], index=column.index, name=column.name)


def _holds_numbers(column: pd.Series) -> bool:
    return holds_numbers(column) or holds_numbers(column.astype(object).infer_objects())


def _stride(ordinals: np.ndarray) -> int:
    """The smallest distance between three or more periods, if all the others are its multiples."""
    distances = np.diff(np.unique(ordinals))
    regular = len(distances) > 1 and not (distances % distances.min()).any()
    return int(distances.min()) if regular else 1


def spacing(days: list[datetime.date]) -> str:
    """The coarsest unit by which sorted dates advance."""
    if len(days) == 1:
        return "day"
    distances = np.diff([day.toordinal() for day in days])
    months = np.diff([ordinal_of(day, "month") for day in days])
    month_ends = all((day + datetime.timedelta(1)).day == 1 for day in days)
    if not (month_ends or len({day.day for day in days}) == 1):
        if not (distances % 7).any():
            return "week"
        # The first working day of each month, say, wanders by a few days.
        if len(days) < 4 or not months.all() or np.abs(distances - 30.44 * months).max() > 5:
            return "day"
    return "month" if (months % 3).any() else "quarter" if (months % 12).any() else "year"


def _calendar_of_ranges(periods: list[Period], title: str, notes: list[str]) -> Calendar:
    ranges = sorted({(period.ordinal, period.end) for period in periods})
    origin, lengths = ranges[0][0], [end - start + 1 for start, end in ranges]
    if len(set(lengths)) > 1:
        for earlier, later in pairwise(ranges):
            if later[0] != earlier[1] + 1:
                raise InputError(
                    "The ranges of years in {} differ in length, and {}-{} is followed by {}-{}. "
                    "Make each start "
                    "after the last ends, or number the periods.".format(title, *earlier, *later)
                )
        notes.append(f"The ranges of years in {title} differ in length; each is taken as one step.")
        return Calendar("year", origin, lengths[-1], ranges=tuple(ranges))
    starts, length = np.array([start for start, _ in ranges]), lengths[0]
    # Two years make a season or a financial year, such as 2007-08, unless several show that they adjoin.
    adjoining = length > 2 and not (np.diff(starts) % length).any()
    calendar = Calendar("year", origin, length if adjoining else _stride(starts))
    if calendar.stride < length > 2:
        notes.append(f"The ranges of years in {title} overlap, so a case counts in several periods.")
    grid = range(origin, ranges[-1][0] + 1, calendar.stride)
    return replace(calendar, ranges=tuple((start, start + length - 1) for start in grid))


def _check_gaps(periods: Periods, column: pd.Series, rows: Rows, notes: list[str]) -> None:
    filled, title = np.unique(periods.codes), column_title(column)
    empty = periods.n_periods - len(filled)

    def example(code: int) -> str:
        row = int(np.argmax(periods.codes == code))
        return f"{quoted(column.iloc[row])} in {rows.describe([row])}"

    if empty > max(_EMPTY_PERIODS, _EMPTY_PER_FILLED * len(filled)):
        widest = int(np.diff(filled).argmax())
        raise InputError(
            f"Only {len(filled):,} of the {counted(periods.n_periods, periods.calendar.unit)} that {title} "
            f"spans have rows; none lies between {example(filled[widest])} and {example(filled[widest + 1])}. "
            "Correct a mistyped period, or group the rows into longer periods."
        )
    subject = f"The number of periods from {example(0)} to {example(filled[-1])} of {title}"
    limits.check("PERIODS", periods.n_periods, subject, "Group the rows into longer periods")
    if empty:
        gaps = np.setdiff1d(np.arange(periods.n_periods), filled)
        names = periods.calendar.labels(0, periods.n_periods)[gaps]
        advice = " If the numbers start again each year, add the year, as in 2007-W09."
        notes.append(
            f"Kept {counted(empty, 'period')} without rows in {title} as a gap: "
            f"{listing(map(str, names), most=3)}." + advice * (periods.calendar.unit == "step")
        )
