"""From a table's own way of giving time to one column that `parse_periods` reads rightly.

Guesses and refusals that need the whole table are made here, once, and not again when a saved fit is loaded.
"""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesmap.data.columns import Rows, column_title
from bayesmap.data.periods.columns import Cells, meaning_of_pairs, read_periods
from bayesmap.data.periods.dates import period_headers, refuse_swapped, spell_out
from bayesmap.data.periods.parts import join_columns, refuse_turn_without_year, with_spare_year
from bayesmap.data.periods.spacing import grouped, refuse_changes
from bayesmap.data.periods.stamps import check_midnights, check_zone, local_dates, read_stamps
from bayesmap.data.periods.text import UNITS, check_choice, fields_of, period_text, week_rule
from bayesmap.data.periods.weeks import check_rule, mend_turns, week_numbers
from bayesmap.errors import InputError

__all__ = ["period_headers", "settle_periods"]

_FIRST_OF_1970 = datetime.date(1970, 1, 1).toordinal()


def settle_periods(
    table: pd.DataFrame,
    time: Sequence[str],
    *,
    area: str | None,
    spare: Sequence[str],
    weeks: str | None,
    week_year: str | None,
    timezone: str | None,
    period: str | None,
    listed: bool,
    rows: Rows,
    notes: list[str],
) -> pd.Series:
    """The table's periods, named after the finer of the `time` columns; that column itself if it is sound.

    `spare` are the columns without a role, among which the year may be. `listed` says that a row is a case, whose
    date is kept for `to_periods`. Rows of counts get the label of the `period` that holds them, if one is given.
    """
    rule, zone = week_rule(weeks), check_zone(timezone)
    check_choice(week_year, "week_year", ("calendar", "iso"))
    check_choice(period, "period", UNITS)
    if len(time) not in (1, 2):
        raise InputError("time= (--time) takes one column, or two such as YEAR,WEEK.")
    areas = np.zeros(len(table), dtype=np.int64) if area is None else pd.factorize(table[area])[0] + 1
    as_written, given, n_notes = week_year == "iso", table[time[0]], len(notes)
    if len(time) == 2:
        given = join_columns(given, table[time[1]], rows, as_written, notes)
    stamps = read_stamps(given, notes)
    cells = bare = Cells.of(given if stamps is None else stamps.dates, rows)
    others = [table[name] for name in spare if name not in time]
    if (joined := with_spare_year(cells, others, areas, listed, as_written, notes)) is not None:
        cells = Cells.of(joined, rows)
    elif (texts := spell_out(cells, notes)) is not None:
        cells = Cells.of(cells.rewritten(texts), rows)
    else:
        refuse_turn_without_year(cells, as_written, notes)

    if numbers := week_numbers(cells, rule):
        if (mended := mend_turns(cells, numbers, areas, rule, week_year, notes)) is not None:
            cells = Cells.of(mended, rows)
        if weeks is None:
            check_rule(week_numbers(cells, rule) or [], cells.title, notes)
    own: list[str] = []  # `parse_periods` says the same, unless it gets other values.
    read, before = read_periods(cells.column, rows, own, rule), cells
    dated = read.periods[0].kind == "day"
    if dated and period != "day":
        refuse_swapped(cells, [datetime.date.fromordinal(each.ordinal) for each in read.periods])
    if dated and stamps is not None:
        if zone is None:
            check_midnights(stamps, given, rows, notes)
        else:
            days = np.array([each.ordinal for each in read.periods])[read.places] - _FIRST_OF_1970
            if (local := local_dates(stamps, days, zone, notes)) is not None:
                cells, read = Cells.of(local, rows), read_periods(local, rows, [])
    if period is None and dated and not listed:
        refuse_changes(cells, read, areas)
    elif (
        period is not None
        and not (dated and listed)
        and (labels := grouped(cells, read, period, rule, listed, notes))
    ):
        cells = Cells.of(cells.rewritten(labels), rows)

    by_week = read.periods[0].kind == "week" or (period or ("week" if listed else None)) == "week"
    turned = any("week_year=" in note for note in notes[n_notes:])
    for option, idle, lack in (
        ("weeks= (--weeks)", weeks and not by_week, "numbered weeks, and is not grouped by week"),
        ("week_year= (--week-year)", week_year and not turned, "week that stands under the wrong year"),
        ("timezone= (--timezone)", zone and not (dated and stamps), "times of day"),
    ):
        if idle:
            notes.append(f"{option} has no effect: {column_title(given)} has no {lack}.")
    if cells is not before:
        notes.extend(own)
    if cells is not bare or len(time) == 2:
        return _plainly(cells, rule)
    if stamps is None:
        return given
    # Times go where rows are counted or added up by date, and where `parse_periods` could not read them.
    readable = not stamps.counted and fields_of(period_text(given.iloc[0]))
    return given if readable and not (listed or period) else cells.column


def _plainly(cells: Cells, weeks: str) -> pd.Series:
    """2024-M01 as 2024-01, unless the column's name or values would make a week or a season of that."""
    if not all(re.fullmatch(r"\d{4}-m\d\d", text) for text in cells.texts):
        return cells.column
    plain = replace(cells, texts=[text.replace("m", "") for text in cells.texts])
    either = (plain, replace(plain, column=cells.column.rename(None)))
    clear = all(meaning_of_pairs(each, weeks, []) == "month" for each in either)
    return cells.rewritten(plain.texts) if clear else cells.column
