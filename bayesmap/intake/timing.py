"""Each row's period, and the span of periods that is used."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.data.columns import Rows, column_title
from bayesmap.data.periods.calendars import Calendar
from bayesmap.data.periods.columns import read_periods
from bayesmap.data.periods.indexing import parse_periods, to_periods
from bayesmap.data.periods.settling import settle_periods
from bayesmap.data.periods.text import period_text, read_period, week_rule
from bayesmap.errors import InputError, counted, quoted
from bayesmap.intake.draft import DATE, PERIOD, Draft

# A pause this long, and longer than all the rest of a line list, comes from a mistyped date.
_LONGEST_PAUSE_DAYS = 730
# Rows are strays beyond a gap of this many periods, which would have had this many rows.
_STRAY_GAP, _STRAY_MISSED = 3, 15
_STEADY_PERIODS, _LEAST_FLARE = 6, 5


def period_labels(calendar: Calendar, n_periods: int, column: str) -> pd.Index:
    """The periods, spelt so that they are read back: in a column called "week", 2020-01 is a week."""
    labels = calendar.labels(0, n_periods)
    if calendar.unit == "month":
        named = pd.Series(labels, name=column)
        if read_periods(named, Rows(named), []).periods[0].kind != "month":
            return labels.str.replace("-", "-M")
    return labels


def place_in_time(draft: Draft) -> None:
    """Leave one column of periods, with each row's code, and the day or finer period that it was given."""
    roles, options, is_list = draft.roles, draft.options, draft.roles.cases is None

    def settled(period: str | None, listed: bool, notes: list[str]) -> pd.Series:
        return settle_periods(
            draft.frame,
            roles.time,
            area=roles.area,
            spare=draft.spare,
            weeks=options.weeks,
            week_year=options.week_year,
            timezone=options.timezone,
            period=period,
            listed=listed,
            rows=draft.rows,
            notes=notes,
        )

    # Cases and reports in periods that are plain numbers cannot be grouped into weeks.
    if is_list and roles.reported and options.period is None:
        is_list = (
            read_periods(settled(None, True, []), draft.rows, [], weeks=options.weeks).periods[0].kind
            != "step"
        )
    column = settled((options.period or "week") if is_list else options.period, is_list, draft.notes)
    name = roles.time_name or ("period" if column.name in roles.others else str(column.name))
    added: dict[str, object] = {}
    if is_list or options.period:
        dates = read_periods(
            column if is_list else settled(None, True, []), draft.rows, [], weeks=options.weeks
        )
        added[DATE] = np.array([each.ordinal for each in dates.periods])[dates.places]
        draft.is_dated = dates.periods[0].kind == "day"
    if is_list:
        unit = options.period or "week"
        column = to_periods(column, unit, draft.rows, draft.notes, weeks=options.weeks)
        read = read_periods(column.rename(None), draft.rows, [], weeks=options.weeks)
        codes = np.array([each.ordinal for each in read.periods])[read.places]
        calendar = Calendar(unit, int(codes.min()), day_first=dates.day_first, weeks=week_rule(options.weeks))
        codes = codes - codes.min()
        if not draft.is_dated:
            del added[DATE]
    else:
        periods = parse_periods(column.rename(name), draft.rows, draft.notes, weeks=options.weeks)
        codes, calendar = periods.codes, periods.calendar
    draft.frame = draft.frame.assign(**added, **{name: column.array, PERIOD: codes})
    draft.roles = replace(roles, time=(name,))
    draft.calendar = calendar
    draft.n_periods = int(codes.max()) + 1


def cut_to_span(draft: Draft) -> None:
    """Apply ``since=`` and ``as_of=``, and refuse a date that stretches the span alone."""
    options, is_list = draft.options, draft.roles.cases is None
    first = 0 if options.since is None else _code(draft, options.since)
    last = draft.n_periods - 1 if options.as_of is None else _code(draft, options.as_of)
    if last < 0:
        raise InputError(
            f"The data start in {draft.label(0)}, after {quoted(options.as_of)}. Correct as_of= (--as-of)."
        )
    if last >= draft.n_periods and not is_list:
        raise InputError(
            f"The data end in {draft.label(draft.n_periods - 1)}, before {quoted(options.as_of)}. Add the new rows, "
            "or correct as_of= (--as-of)."
        )
    if not 0 <= first <= min(last, draft.n_periods - 1):
        raise InputError(
            f"The data in use run from {draft.label(0)} to {draft.label(min(last, draft.n_periods - 1))}, which "
            f"does not include {quoted(options.since)}. Correct since= (--since)."
        )
    # New cases need the total before theirs, unless the totals run along the reports.
    first = max(first - bool(options.cumulative and not draft.roles.reported), 0)
    draft.leave_out(draft.periods < first, f"before {draft.label(first)}", with_cases=not options.cumulative)
    later = (draft.periods > last) | (
        _after_the_day(draft, last) if is_list and draft.is_dated and not draft.roles.reported else False
    )
    # What comes later changes nothing in the results, so only the terminal hears of it.
    draft.n_later, draft.frame = draft.n_later + int(later.sum()), draft.frame[~later]
    if not len(draft.frame):
        raise InputError(
            f"No row lies in the periods in use, up to {quoted(options.as_of)}. Correct as_of= (--as-of)."
        )
    draft.n_periods = last + 1
    draft.start_at(first)
    assert draft.calendar is not None
    if is_list and not options.span_checked and draft.calendar.unit != "step":
        _refuse_long_pause(draft)
    limits.check("PERIODS", draft.n_periods, "The number of periods", "Use longer periods")
    if not options.span_checked:
        _refuse_strays(draft)


def _code(draft: Draft, period: object) -> int:
    assert draft.calendar is not None
    return draft.calendar.code(period)


def _after_the_day(draft: Draft, last: int) -> np.ndarray:
    """The cases of a list that are later than `as_of`, where that is a date."""
    days, as_of = draft.frame[DATE].to_numpy(), draft.options.as_of
    calendar = draft.calendar
    assert calendar is not None
    conventions = calendar.day_first, calendar.weeks
    asked = None if as_of is None else read_period(period_text(as_of), "month", *conventions)
    if as_of is not None and (asked is None or asked.kind != "day"):
        return np.zeros(len(days), dtype=bool)
    today = int(days.max()) if asked is None else asked.ordinal
    if (end := calendar.last_day(last)) is not None and today < end.toordinal():
        draft.notes.append(
            f"The cases end on {datetime.date.fromordinal(today)}, before their {calendar.unit} does, so its "
            "counts may be incomplete and an alarm may be missed."
        )
    return days > today


def _refuse_long_pause(draft: Draft) -> None:
    assert draft.calendar is not None
    dates = draft.calendar.dates(np.unique([*np.unique(draft.periods), draft.n_periods - 1]))
    assert dates is not None
    pauses = np.diff(dates.to_numpy()) / np.timedelta64(1, "D")
    if len(pauses) and pauses.max() > max(_LONGEST_PAUSE_DAYS, pauses.sum() / 2):
        before, after = dates[pauses.argmax() :][:2].date
        early = draft.periods <= np.unique(draft.periods)[pauses.argmax()]
        fewer = early if early.mean() <= 0.5 or early.all() else ~early
        raise InputError(
            f"No case in {column_title(draft.frame[draft.roles.time[0]])} lies between {before} and {after}. Correct "
            f"a mistyped date, perhaps in {draft.rows.describe(fewer)}, or choose the span with since= (--since) "
            "or as_of= (--as-of)."
        )


def _refuse_strays(draft: Draft) -> None:
    """A few rows long after the rest make their period the latest, and a few long before dilute the baseline."""
    n_rows = np.bincount(draft.periods)
    for option, step in ("as_of", 1), ("since", -1):
        if (
            getattr(draft.options, option) is not None
            or (edge := edge_of_main_span(n_rows[::step], step)) is None
        ):
            continue
        edge, end = (edge, len(n_rows) - 1) if step > 0 else (len(n_rows) - 1 - edge, 0)
        strays = (draft.periods - edge) * step > 0
        given = f"{option}={{0!r}} (--{option.replace('_', '-')} {{0}})".format
        found = (
            f"The {counted(abs(end - edge), 'period')} {'after' if step > 0 else 'before'} {draft.label(edge)} "
            f"hold only {draft.rows.describe(strays)}"
        )
        # Several cases close together are more likely a new flare than as many slips of typing.
        if step > 0 and strays.sum() >= _LEAST_FLARE and np.ptp(draft.periods[strays]) < _STRAY_GAP:
            draft.cautions.append(f"{found}. If their dates are mistyped, give {given(draft.label(edge))}.")
            continue
        raise InputError(
            f"{found}. Correct a mistyped date, or give {given(draft.label(edge))} to leave such rows out, or "
            f"{given(draft.label(end))} if they are right."
        )


def edge_of_main_span(n_rows: np.ndarray, step: int) -> int | None:
    """The last period before a gap that only a few rows lie beyond, when the periods are taken in that direction."""
    filled = np.flatnonzero(n_rows)
    beyond, gaps = (n_rows.sum() - np.cumsum(n_rows[filled]))[:-1], np.diff(filled) - 1
    is_far = beyond <= n_rows.sum() / 10
    usual = gaps[~is_far & (beyond < n_rows.sum() * 0.9)].max(initial=0)  # The other end may have strays too.
    for place in np.flatnonzero(is_far & (gaps >= max(_STRAY_GAP, 2 * usual))):
        edge = int(filled[place])
        rate, added = n_rows[max(edge - 3, 0) : edge + 1].mean(), len(n_rows) - 1 - edge
        # Scattered cases before an outbreak are usual, but not before a long span that starts at its full level.
        is_outbreak = (
            edge < _STEADY_PERIODS or n_rows[edge - 1 : edge + 1].mean() < np.median(n_rows[: edge + 1]) / 2
        )
        if step < 0 and (is_outbreak or added < edge / 2):
            continue
        if rate * gaps[place] >= _STRAY_MISSED and beyond[place] <= rate * added / 4:
            return edge
    return None
