"""Reading a table that holds many series."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesmap import limits
from bayesmap.data.columns import find_column, has_column
from bayesmap.data.dimensions import levels_of
from bayesmap.data.ids import loose
from bayesmap.errors import InputError, listing, quoted
from bayesmap.intake import filtering, reports, steps, timing
from bayesmap.intake.options import flag
from bayesmap.intake.reading import OnRead, Reading
from bayesmap.surveillance.observed import Observed, Source

_BLANK = "(blank)"


def read_each(source: Source, by: str, on_read: OnRead | None) -> dict[str, Observed | Exception]:
    """Each series over the periods of the whole table, or why it cannot be read."""
    column, where = find_column(source.data, by, flag("by")), filtering.conditions(source.options.where)
    if any(
        has_column(source.data[[column]], name)
        for name in (
            str(source.area),
            *source.roles.time,
            source.roles.cases or "",
            source.roles.reported or "",
        )
    ):
        raise InputError(
            f"Column {quoted(column)} has another role. Give {flag('by')} the column that names the series."
        )
    draft = steps.start(source.data, source.roles, source.options)
    # Years between a rare disease's cases are no sign of a mistyped date, if other series fill them.
    try:
        draft.roles = replace(draft.roles, area=find_column(draft.frame, str(source.area), "the area ids"))
        timing.place_in_time(draft)
        if draft.roles.reported:  # A rare disease's last report is not the end of the reporting.
            reports.place_reports(draft)
            source = source.with_options(as_of=draft.as_of)
        timing.cut_to_span(draft)
        source = source.with_options(
            span_checked=True, since=None if source.roles.cases is None else source.options.since
        )
        span = draft.label(0), draft.label(draft.n_periods - 1)
    except InputError:
        span = None
    spellings: dict[str, list[str]] = {}
    for name in sorted(levels_of(draft.frame[column])[1]):
        spellings.setdefault(loose(name.removesuffix(" 00:00:00")), []).append(name)
    limits.check(
        "SERIES", len(spellings), f"The number of series in {quoted(column)}", "Choose another column"
    )

    found: dict[str, Observed | Exception] = {}
    for names in spellings.values():
        condition = filtering.Condition(column, tuple(names), True)
        try:
            observed = source.with_options(where=[*where, condition]).observe()
            merged = [f"Took {listing(map(quoted, names))} for one series."] * (len(names) > 1)
            # That the other series' rows were left out is no news.
            own = [note for note in observed.notes if condition.failure not in note]
            found[names[0] or _BLANK] = replace(observed, notes=(*own, *merged))
        except InputError as error:
            found[names[0] or _BLANK] = error
    found |= _over_one_span({name: each for name, each in found.items() if isinstance(each, Observed)}, span)
    read = {name: each for name, each in found.items() if isinstance(each, Observed)}
    if on_read is not None and read:
        on_read(*_told(found, read))
    return found


def _over_one_span(read: dict[str, Observed], span: tuple[str, str] | None) -> dict[str, Observed]:
    """A series without rows in some periods had no case there, if that is what an absent row means."""
    extended = {}
    # If the whole table's dates cannot be trusted, its largest series sets the span.
    largest = max(read.values(), key=lambda each: each.reading.rows or 0, default=None)
    labels = span or (largest and (largest.reading.first_period, largest.reading.last_period)) or ()
    for name, own in read.items():
        calendar, options = own.panel.calendar, own.source.options
        try:
            codes = [calendar.code(each) for each in labels]
        except InputError:  # Its periods lie on another grid.
            continue
        is_zero = (
            (own.source.roles.cases is None and not options.wide)
            or options.absent == "zero"
            or own.panel.reports is not None
        )
        first, stop = min(codes) if is_zero else 0, max(max(codes) + 1, own.panel.shape[0])
        extended[name] = own.spanning(first, stop, 0 if is_zero else np.nan)
    return extended


def _told(found: dict[str, Observed | Exception], read: dict[str, Observed]) -> tuple[Reading, list[str]]:
    """One reading for all the series, with each remark under its series' name."""
    readings = {name: each.reading for name, each in read.items()}
    panel = max((each.panel for each in read.values()), key=lambda each: each.shape[0])
    sums: dict[str, Any] = {
        figure: sum(getattr(each, figure) for each in readings.values())
        for figure in ("rows", "cases", "most_cases", "missing")
    }
    failed = [f"{name} cannot be read. {each}" for name, each in found.items() if name not in read]
    whole = replace(
        next(iter(readings.values())),
        **sums,
        areas=None,
        population=None,
        first_period=panel.label(0),
        last_period=panel.label(panel.shape[0] - 1),
        periods=panel.shape[0],
        left_out=None,
        cautions=tuple(f"{name}: {text}" for name, each in readings.items() for text in each.cautions),
    )
    notes = [f"{name}: {note}" for name, each in read.items() for note in each.notes]
    return whole, [f"Found {len(found):,} series.", *failed, *notes, *panel.graph.notes]
