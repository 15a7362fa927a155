"""How long the period of each row of counts is, and the longer period that holds it."""

import datetime

import numpy as np
import pandas as pd

from bayesmap.data.periods.columns import Cells, PeriodColumn
from bayesmap.data.periods.indexing import YEARS, spacing
from bayesmap.data.periods.text import UNITS, canonical, first_day, ordinal_of
from bayesmap.errors import InputError

#: The days from one report to the next, for each of `UNITS`. They allow for weekends and holidays.
_STEPS = ((1, 5), (6, 8), (28, 35), (89, 92), (364, 371))
_ADJECTIVES = dict(zip(UNITS, ("daily", "weekly", "monthly", "quarterly", "yearly"), strict=True))


def _runs(days: np.ndarray, groups: np.ndarray) -> pd.DataFrame:
    """The stretches of like steps between a group's sorted days. `unit` is a place in `UNITS`, or -1."""
    steps, within = np.diff(days), np.diff(groups) == 0
    units = np.select([(low <= steps) & (steps <= high) for low, high in _STEPS], range(len(UNITS)), -1)
    starts = np.flatnonzero(np.diff(np.where(within, units, -2), prepend=-3))
    ends = np.r_[starts[1:], len(steps)][: len(starts)]
    runs = {"group": groups[starts], "unit": units[starts], "steps": ends - starts}
    return pd.DataFrame(runs | {"start": days[starts], "end": days[ends]})[within[starts]]


def _stretches(days: np.ndarray) -> list[tuple[str, datetime.date]]:
    """Each spacing that the distinct dates keep for a while, and when it starts; none if they are irregular."""
    runs = _runs(days, np.zeros_like(days))
    # A table is watched as it grows, so at its end two steps are enough.
    least = np.where((np.arange(len(runs)) == len(runs) - 1) & (len(days) > 7), 2, 3)
    chance = (runs.unit == 1) & (runs.steps < 4) & (runs.end - runs.start != 7 * runs.steps)
    runs = runs[(runs.unit >= 0) & (runs.steps >= least) & ~chance]
    if runs.steps.sum() < 0.8 * (len(days) - 2):
        return []
    runs = runs[runs.unit.diff() != 0]
    return [(UNITS[u], datetime.date.fromordinal(s)) for u, s in zip(runs.unit, runs.start, strict=True)]


def refuse_changes(cells: Cells, read: PeriodColumn, areas: np.ndarray) -> None:
    """Refuse counts that cover a day in some rows and a week in others, or the like."""
    ordinals = np.array([period.ordinal for period in read.periods])
    stretches = _stretches(np.unique(ordinals))
    if len(stretches) > 1:
        (earlier, _), (later, when) = stretches[:2]
        change = f"from {_ADJECTIVES[earlier]} to {_ADJECTIVES[later]} after {when}"
        longest = max((unit for unit, _ in stretches), key=UNITS.index)
    elif (row := _weekly_among_daily(ordinals[read.places], areas)) is not None:
        change, longest = f"from daily to weekly in some areas, as in {cells.rows.describe([row])}", "week"
    else:
        return
    raise InputError(
        f"The spacing of the dates in {cells.title} changes {change}, so the counts cannot be compared. Add "
        f"them up with period={longest!r} (--period {longest}); period='day' (--period day) takes them as they are."
    )


def _weekly_among_daily(days: np.ndarray, areas: np.ndarray) -> int | None:
    """A row from an area's weekly reports, if there are daily ones too. Areas with scattered rows do not count."""
    size = days.max() + 1
    groups, distinct = np.divmod(np.sort(pd.unique(areas * size + days)), size)
    runs = _runs(distinct, groups)
    daily = (runs.unit == 0) & (runs.steps >= 7) & (runs.end - runs.start < 2 * runs.steps)
    weekly = (runs.unit == 1) & (runs.steps >= 4) & (runs.end - runs.start == 7 * runs.steps)
    irregular = runs.steps.where(~daily & ~weekly, 0).groupby(runs.group).transform("sum")
    weekly &= irregular <= daily.groupby(runs.group).transform("any")
    if not (daily.any() and weekly.any()):
        return None
    run = runs[weekly].iloc[0]
    return int(np.argmax((areas == run.group) & (days == run.start + 7)))


def grouped(
    cells: Cells, read: PeriodColumn, unit: str, weeks: str, listed: bool, notes: list[str]
) -> list[str] | None:
    """The label of the `unit` that holds each distinct value; None if the values are such periods already."""
    kind, ordinals = read.periods[0].kind, [period.ordinal for period in read.periods]
    kind = "year" if kind == "step" and all(ordinal in YEARS for ordinal in ordinals) else kind
    if kind == unit:
        return None
    if kind not in UNITS:
        raise InputError(
            f"To be grouped by {unit}, {cells.title} must hold dates such as 2021-04-30, not {cells.example(0)}. "
            f"Give the dates{', or leave out period= (--period)' * (not listed)}."
        )
    # A week goes where most of its days are.
    dates = [first_day(each, kind, weeks) + datetime.timedelta(3 * (kind == "week")) for each in ordinals]
    days = sorted(set(dates))
    stretches = _stretches(np.array([day.toordinal() for day in days])) if kind == "day" else []
    own = [each for each, _ in stretches] or [spacing(days) if kind == "day" and len(days) > 2 else kind]
    longest = max(own, key=UNITS.index)
    if UNITS.index(longest) > UNITS.index(unit) or (longest, unit) == ("week", "month"):
        raise InputError(
            f"Rows of {cells.title} cover a {longest} each, and {longest}s do not fit into {unit}s. Give "
            f"period={longest!r} (--period {longest}), or give the counts by day."
        )
    if "week" in own and unit != "week" and (kind, unit) != ("week", "year"):
        notes.append(
            f"Weeks do not fit into {unit}s. Each week in {cells.title} counts in the {unit} of its "
            f"{'date' if kind == 'day' else 'fourth day'}, so some {unit}s have a week more than others."
        )

    def label(day: datetime.date) -> str:
        return canonical(ordinal_of(day, unit, weeks), unit, weeks)

    weekdays = {day.weekday() for day in days} if len(days) > 5 else set(range(7))
    edges = [(days[0], own[0], -1, "start"), (days[-1], own[-1], 1, "end")]
    edges += [
        (when, before, 1, "change their spacing")
        for before, (_, when) in zip(own, stretches[1:], strict=False)
    ]
    for day, step, sign, verb in edges:
        if step != unit and label(_next_report(day, step, sign, weekdays)) == label(day):
            notes.append(
                f"The periods in {cells.title} {verb} within {label(day)}, so its counts may cover only a part "
                f"of that {unit}."
            )
    return [label(day).replace("-", "-M") if unit == "month" else label(day) for day in dates]


def _next_report(day: datetime.date, unit: str, sign: int, weekdays: set[int]) -> datetime.date:
    """A date in the next or the previous period that would have a row."""
    if unit not in ("day", "week"):
        return first_day(ordinal_of(day, unit) + sign, unit)
    later = (day + datetime.timedelta(sign * n) for n in range(1 if unit == "day" else 7, 8))
    return next(each for each in later if each.weekday() in weekdays)
