"""Numbered weeks that were counted by another rule, or joined to the wrong year."""

import datetime

import numpy as np
import pandas as pd

from bayesmap.data.periods.columns import Cells, meaning_of_pairs
from bayesmap.data.periods.text import canonical, fields_of, first_week, ordinal_of, weeks_in
from bayesmap.errors import InputError, counted, quoted

_HALF_YEAR, _LONG_GAP, _NEAR = 26, 8, 2


def week_numbers(cells: Cells, weeks: str) -> list[tuple[int, int]] | None:
    """The year and the week of each distinct value, even if there is no such week; None for other periods."""
    key = "part" if meaning_of_pairs(cells, weeks, []) == "week" else "week"
    found = []
    for fields in map(fields_of, cells.texts):
        if not 1 <= (week := int(fields.get("week", fields.get(key, 0)))) <= 53:
            return None
        found.append((int(fields["year"]), week))
    return found


def check_rule(numbers: list[tuple[int, int]], title: str, notes: list[str]) -> None:
    """Refuse weeks that skip an ISO week 53 and fit MMWR's calendar throughout."""
    present = set(numbers)

    def skipped(weeks: str) -> list[int]:
        turns = (year for year, week in present if week == 52 and (year + 1, 1) in present)
        return sorted(year for year in turns if weeks_in(year, weeks) == 53 and (year, 53) not in present)

    exist = all(week <= weeks_in(year, rule) for year, week in present for rule in ("iso", "mmwr"))
    if not exist or not (years := skipped("iso")) or skipped("mmwr"):
        return
    fault = f"The weeks in {title} skip {years[0]}-W53, which ISO's calendar has and MMWR's does not."
    steps = np.diff(sorted(first_week(year, "mmwr") + week for year, week in present))
    if (steps > 1).mean() > 0.1:  # Among many gaps, one more proves nothing.
        notes.append(f"{fault} If they are MMWR weeks, give weeks='mmwr' (--weeks mmwr).")
        return
    raise InputError(
        f"{fault} Give weeks='mmwr' (--weeks mmwr) if they are MMWR weeks, or weeks='iso' (--weeks iso) if that "
        "week has no rows."
    )


def mend_turns(
    cells: Cells,
    numbers: list[tuple[int, int]],
    areas: np.ndarray,
    weeks: str,
    week_year: str | None,
    notes: list[str],
) -> pd.Series | None:
    """The column with the weeks at a turn of the year under their own year; None if it stays as it is."""
    written = np.array([first_week(year, weeks) + week - 1 for year, week in numbers])[cells.places]
    meant = np.array([_other_end(year, week, weeks) for year, week in numbers])[cells.places]
    exists = np.array([week <= weeks_in(year, weeks) for year, week in numbers])[cells.places]
    doubtful = written != meant
    wrong = doubtful & ~exists
    if doubtful.any() and not doubtful.all():
        wrong |= _stranded(written, meant) | _out_of_order(written, meant, areas)
    if not wrong.any():
        return None
    row = int(np.argmax(wrong))
    value, label = quoted(cells.column.iloc[row]), canonical(int(meant[row]), "week", weeks)
    if week_year is None or (week_year == "iso" and not exists[row]):
        raise InputError(
            f"In {cells.rows.describe(wrong)}, {cells.title} holds {value}, which "
            f"{'is out of place' if exists[row] else 'does not exist'}. Is that {label}, with the year taken "
            "from a date? If so, give week_year='calendar' (--week-year calendar)"
            + ("; week_year='iso' (--week-year iso) takes it as written." if exists[row] else ".")
        )
    if (~exists & ~wrong).any():  # `read_periods` refuses these.
        return None
    notes.append(
        f"As week_year= (--week-year) says, {value} in {cells.title} is "
        f"{'taken as written' if week_year == 'iso' else label} in {counted(int(wrong.sum()), 'row')}."
    )
    if week_year == "iso":
        return None
    places, ordinals = pd.factorize(np.where(wrong, meant, written))
    labels = np.array([canonical(int(ordinal), "week", weeks) for ordinal in ordinals], dtype=object)
    return pd.Series(labels[places], index=cells.column.index, name=cells.column.name)


def _other_end(year: int, week: int, weeks: str) -> int:
    """The week of that number in the year before or after, if it has days in this one; or else the week itself."""
    for other, day in ((year + 1, datetime.date(year, 12, 31)), (year - 1, datetime.date(year, 1, 1))):
        if week <= weeks_in(other, weeks) and first_week(other, weeks) + week - 1 == ordinal_of(
            day, "week", weeks
        ):
            return ordinal_of(day, "week", weeks)
    return first_week(year, weeks) + week - 1


def _stranded(written: np.ndarray, meant: np.ndarray) -> np.ndarray:
    """The rows whose week lies far from all others, and would adjoin them under the other year."""
    sure, wrong = np.unique(written[written == meant]), np.zeros(len(written), dtype=bool)
    widest = np.diff(sure).max(initial=_LONG_GAP)
    for here, there in set(
        zip(written[written != meant].tolist(), meant[written != meant].tolist(), strict=True)
    ):
        if np.abs(sure - here).min() > widest and np.abs(sure - there).min() <= _NEAR:
            wrong |= (written == here) & (meant == there)
    return wrong


def _out_of_order(written: np.ndarray, meant: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """In a table that runs by time, overall or within each area, the rows that stand a year from their week."""
    sure = pd.Series(np.where(written == meant, written, np.nan))
    overall = np.diff(sure.dropna())
    in_one_run = (np.sign(np.sign(overall).sum()) * overall).min(initial=0) >= -_LONG_GAP
    groups = np.zeros_like(areas) if in_one_run else areas
    before, after = sure.groupby(groups).ffill(), sure.groupby(groups).bfill()
    steps = (sure - before.groupby(groups).shift()).dropna()
    steps = steps[steps != 0]
    if len(steps) < 3 or (steps.abs() <= _NEAR).mean() < 0.75:
        return np.zeros(len(written), dtype=bool)
    sign = 1 if (steps > 0).mean() >= 0.5 else -1
    misplaced = (sign * (written - before) < 0) | (sign * (after - written) < 0)
    distances = np.abs(np.array([before, after]) - meant)
    wrong = misplaced.to_numpy() & (written != meant) & ~(distances > _HALF_YEAR).any(axis=0)
    # An area with few cases has no row near the turn, so one row that does vouches for its week.
    return wrong & np.isin(meant, meant[wrong & (distances <= _NEAR).any(axis=0)])
