"""The dates on which cases were reported: what had arrived by ``as_of=``, and how late."""

import datetime
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.data import adding
from bayesmap.data.counts import Counts
from bayesmap.data.dimensions import cells_of, combined, n_groups
from bayesmap.data.periods.calendars import Calendar
from bayesmap.data.periods.columns import read_periods
from bayesmap.data.periods.settling import settle_periods
from bayesmap.data.periods.text import UNITS, period_text, read_period
from bayesmap.data.reports import Reports
from bayesmap.errors import InputError, counted, quoted
from bayesmap.intake import timing
from bayesmap.intake.counts import blanks
from bayesmap.intake.draft import AREA, DATE, DELAY, PERIOD, REPORT, Draft
from bayesmap.intake.options import flag

#: Counts look like running totals if at least so many follow one with a case, and they rise so often for each fall.
_LEAST_STEPS, _RISES_FOR_A_FALL = 10, 5
_IDLE_ZONE = f"{flag('timezone')} has no effect"


def place_reports(draft: Draft) -> None:
    """Give each row its delay in periods, and leave out the rows that had not been reported by ``as_of=``."""
    assert draft.calendar is not None
    calendar, as_of, known = draft.calendar, draft.options.as_of, draft.bounds()
    is_filled = np.isfinite(known.high) | (known.low > 0)
    stamps, is_day = _read(draft)
    periods, offsets = _periods_of(calendar, stamps) if is_day else (stamps, np.zeros_like(stamps))
    # A triangle may be padded with blanks or zeros for the reports that are still to come.
    is_real = (is_filled & (known.high > 0)) | (is_filled & (periods < draft.n_periods))
    if not is_real.any():
        raise InputError(f"Column {quoted(draft.roles.cases)} has no count. Check the file.")
    _refuse_impossible(draft, periods, stamps if is_day else None, is_real)
    if as_of is None:
        _refuse_stray_reports(draft, periods, is_real)
        row = np.flatnonzero(is_real)[stamps[is_real].argmax()]
        last, cut = int(periods[row]), int(offsets[row])
    else:
        last, cut = _cut(calendar, as_of, is_day)
    start, end = calendar.dates([last]), calendar.last_day(last)
    day = None if start is None else start[0].date() + datetime.timedelta(min(cut, 366))
    said = draft.label(last)
    if is_day and day is not None and end is not None and day < end and np.ptp(offsets[is_real]):
        # Every period's reports are cut on the same day, so that the latest are as complete as any were by then.
        periods, said = periods + (offsets > cut), day.isoformat()
        draft.notes.append(
            f"The reports end on {day}, before their {calendar.unit} does, so every delay is counted up to that "
            f"day of a {calendar.unit}. If no report came in the days after it, say so with {flag('as_of')}."
        )
    elif is_day:
        periods = periods + (offsets > cut)
    later = periods > last
    if later.all():
        raise InputError(f"No row had been reported by {quoted(as_of)}. Correct {flag('as_of')}.")
    draft.frame = draft.frame.assign(**{DELAY: periods - draft.periods, REPORT: stamps})[~later]
    draft.n_later, draft.n_periods = int((later & is_real).sum()), max(draft.n_periods, last + 1)
    draft.as_of, draft.options = said, replace(draft.options, as_of=draft.label(last))


def _read(draft: Draft) -> tuple[np.ndarray, bool]:
    """Each row's report as the ordinal of its day, or else as the code of its period, and which of the two it is."""
    assert draft.calendar is not None and draft.roles.reported is not None
    calendar, options, name, notes = draft.calendar, draft.options, draft.roles.reported, list[str]()
    column = settle_periods(
        draft.frame,
        (name,),
        area=draft.roles.area,
        spare=(),
        weeks=options.weeks,
        week_year=options.week_year,
        timezone=options.timezone,
        period="day" if calendar.unit == "day" else None,
        listed=True,
        rows=draft.rows,
        notes=notes,
    )
    if not any(note.startswith(_IDLE_ZONE) for note in notes):  # It may have an effect on the reports alone.
        draft.notes[:] = [note for note in draft.notes if not note.startswith(_IDLE_ZONE)]
    draft.notes += [note for note in notes if "has no effect" not in note]
    read = read_periods(column, draft.rows, draft.notes, weeks=options.weeks)
    if read.periods[0].kind == "day" and calendar.unit in UNITS:
        return np.array([each.ordinal for each in read.periods])[read.places], True
    try:
        return calendar.codes(column), False
    except InputError as error:
        raise InputError(
            f"Column {quoted(name)} must hold the date or the period of each report, and not its delay. {error}"
        ) from None


def _periods_of(calendar: Calendar, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The code of the period that holds each day, and the days since its start. It is -1 before the first."""
    assert calendar.year_length is not None
    end = calendar.last_day(0)
    assert end is not None
    # Any day in the future is refused, so the calendar need not reach it.
    latest = min(int(days.max()), _tomorrow().toordinal())
    n_periods = max(int((latest - end.toordinal()) * calendar.year_length / 365), 0) + 4
    limits.check("PERIODS", n_periods, "The number of periods up to the last report", "Use longer periods")
    starts = np.array([each.toordinal() for each in calendar.dates(np.arange(n_periods))])  # type: ignore[union-attr]
    codes = np.searchsorted(starts, days, side="right") - 1
    return codes, days - starts[codes]


def _tomorrow() -> datetime.date:
    """It is already that day somewhere."""
    return datetime.date.today() + datetime.timedelta(1)


def _is_future(calendar: Calendar, periods: np.ndarray, days: np.ndarray | None) -> np.ndarray:
    if days is not None:
        return days > _tomorrow().toordinal()
    starts = calendar.dates(periods)
    return np.zeros(len(periods), dtype=bool) if starts is None else starts > pd.Timestamp(_tomorrow())


def _refuse_impossible(
    draft: Draft, periods: np.ndarray, days: np.ndarray | None, is_real: np.ndarray
) -> None:
    assert draft.calendar is not None
    frame, name, time = draft.frame, draft.roles.reported, draft.roles.time[0]
    if (future := _is_future(draft.calendar, periods, days) & is_real).any():
        raise InputError(
            f"In {draft.rows.describe(future)}, column {quoted(name)} holds {quoted(frame[name][future].iloc[0])}, "
            "which is in the future. Correct the date, or remove the row."
        )
    early = periods < draft.periods
    onsets = frame[time].to_numpy()
    if days is not None and DATE in frame:
        early |= days < frame[DATE].to_numpy()
    if (early := early & is_real & (draft.bounds().high > 0)).any():
        row = int(early.argmax())
        onset = datetime.date.fromordinal(frame[DATE].iloc[row]) if draft.is_dated else onsets[row]
        swapped = f" If the two columns are swapped, exchange {flag('time')} and {flag('reported')}."
        raise InputError(
            f"In {draft.rows.describe(early)}, the report comes before the case: column {quoted(name)} holds "
            f"{quoted(frame[name].iloc[row])}, and {quoted(time)} {quoted(onset)}. Correct one of the dates, or "
            f"remove the row.{swapped * bool(early.mean() > 0.5)}"
        )


def _refuse_stray_reports(draft: Draft, periods: np.ndarray, is_real: np.ndarray) -> None:
    """One mistyped year would otherwise become the present."""
    edge = timing.edge_of_main_span(np.bincount(periods[is_real].clip(0)), 1)
    # The last reports of an outbreak that is over trickle in, but not for longer than all the rest took.
    if edge is not None and periods[is_real].max() - edge > min(
        edge, 2 * np.quantile(periods - draft.periods, 0.9)
    ):
        raise InputError(
            f"After {draft.label(edge)}, column {quoted(draft.roles.reported)} has only "
            f"{draft.rows.describe(is_real & (periods > edge))}, as late as {draft.label(periods[is_real].max())}. "
            f"Correct a mistyped date, or say up to when the reports go with {flag('as_of')}."
        )


def _cut(calendar: Calendar, as_of: object, is_day: bool) -> tuple[int, int]:
    """The period that ``as_of=`` names, and the last of its days whose reports count, from 0."""
    asked = read_period(period_text(as_of), "month", calendar.day_first, calendar.weeks)
    days = np.array([asked.ordinal]) if asked and asked.kind == "day" and calendar.unit in UNITS else None
    periods, offsets = (
        (np.array([calendar.code(as_of)]), None) if days is None else _periods_of(calendar, days)
    )
    if _is_future(calendar, periods, days).any():
        raise InputError(f"{quoted(as_of)} is in the future. Correct {flag('as_of')}.")
    return int(periods[0]), int(offsets[0]) if is_day and offsets is not None else np.iinfo(np.int32).max


def settle_counts(draft: Draft) -> Counts:
    """The cases that each row of a table of counts adds. Rows that differ in any other column are added up."""
    options, rows = draft.options, draft.rows
    if options.absent not in (None, "zero"):
        raise InputError(f"With {flag('reported')}, no row means no report. Leave out {flag('absent')}.")
    draft.used.add("absent")
    draft.find_dimensions()
    blanks.read_blanks(draft)
    blanks.check_suppressed(draft)
    if (counts := draft.counts([])).missing.any():
        raise InputError(
            f"In {rows.describe(counts.missing)}, column {quoted(draft.roles.cases)} has no count, though that "
            f"report was due by {draft.as_of}. Fill it in, or say what a blank means with blank='zero' (--blank "
            f"zero), or give an earlier {flag('as_of')}."
        )
    over = [name for name in draft.dimensions if name != draft.roles.reported]
    keys = [AREA, DATE if DATE in draft.frame else PERIOD, *over]
    cells = cells_of(draft.frame, [*keys, REPORT])
    if options.duplicates == "drop":
        copies = pd.DataFrame({"cell": cells, "low": counts.low, "high": counts.high}).duplicated().to_numpy()
        draft.leave_out(copies, "that copy an earlier row")
        cells = cells_of(draft.frame, [*keys, REPORT])
    if options.duplicates != "keep" and n_groups(cells) < len(cells):
        raise adding.duplicates_error(cells, (), draft.rows, "area, period and report")
    if options.totals is None:
        adding.refuse_named_totals(draft.frame, over, draft.rows)
    if over:
        draft.notes.append(f"Added up the rows over {adding.with_levels(draft.frame, over)}.")
    return _new_cases(draft, draft.counts(), cells_of(draft.frame, keys))


def _new_cases(draft: Draft, counts: Counts, series: np.ndarray) -> Counts:
    """Snapshots give all that was known of a period at each date. Their differences are the new reports."""
    order = np.lexsort((draft.frame[REPORT].to_numpy(), series))
    totals, own, said = pd.Series(counts.low[order]), series[order], draft.options.cumulative
    before = totals.groupby(own).shift()
    steps = (totals - before)[before > 0]
    if (
        said is None
        and len(steps) >= _LEAST_STEPS
        and (steps > 0).sum() > _RISES_FOR_A_FALL * (steps < 0).sum()
    ):
        raise InputError(
            f"Column {quoted(draft.roles.cases)} hardly ever falls from one report to the next, so it looks like all "
            "the cases known by then. If it is, give cumulative=True (--cumulative); if it holds the new reports, "
            "cumulative=False (--no-cumulative)."
        )
    if not said:
        return counts
    if counts.censored.any():
        raise InputError(
            f"In {draft.rows.describe(counts.censored)}, a running total is suppressed, so the new reports cannot be "
            "worked out. Give the new reports of each date."
        )
    kept = totals[::-1].groupby(own[::-1]).cummin()[::-1]
    if withdrawn := int(-steps.clip(upper=0).sum()):
        draft.notes.append(
            f"Later reports withdraw {counted(withdrawn, 'case')}, which are taken never to have been reported."
        )
    new = np.empty(len(order))
    new[order] = kept - kept.groupby(own).shift(fill_value=0)
    return Counts(new, new)


def collect(draft: Draft, counts: Counts) -> None:
    """Keep the counts by period, area and delay, before the rows are added up by period and area."""
    assert draft.as_of is not None
    for name in (name for name in draft.roles.sizes.values() if name in draft.frame and draft.roles.cases):
        cells = combined([draft.periods, draft.areas], len(draft.frame))
        if (varies := draft.frame[name].groupby(cells).transform("nunique").to_numpy() > 1).any():
            raise InputError(
                f"Column {quoted(name)} differs between {draft.rows.describe(varies)}, within one area and period. "
                f"Give each area's own in a column of the map, or in a second file with {flag('join')}."
            )
    delays = draft.frame[DELAY].to_numpy()
    draft.reports = Reports.of(draft.periods, draft.areas, delays, counts, draft.as_of)
