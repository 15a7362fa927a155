"""Reading a column of periods, whose values settle what one value alone leaves open."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesmap.data.columns import Rows, column_title, folded
from bayesmap.data.numbers import MISSING_MARKS, refuse_values
from bayesmap.data.periods.text import (
    PAIRS,
    YEAR_LAST,
    Period,
    canonical,
    period_text,
    range_end,
    read_period,
    week_rule,
    whole_number,
)
from bayesmap.data.periods.words import hinted
from bayesmap.errors import InputError, quoted

_NAMES = {
    "week": re.compile(r"(?:iso|epi|year|yr|calendar)?[\W_]?(?:week|wk)|yyyyww|kw|woche|semaine|semana"),
    "month": re.compile(r"(?:year|yr|calendar)?[\W_]?month|yyyymm|monat|mois|mes"),
}
_KINDS = {"step": "a number", "range": "a range of years", "day": "a date"}
LONGEST_RANGE = 30


@dataclass(frozen=True, eq=False)
class PeriodColumn:
    """A column's distinct values as periods of one kind, and each row's place among them."""

    periods: list[Period]
    places: np.ndarray
    day_first: bool | None


@dataclass(frozen=True, eq=False)
class Cells:
    """A column's distinct values as tidy text, and each row's place among them."""

    column: pd.Series
    rows: Rows
    places: np.ndarray
    texts: list[str]

    @classmethod
    def of(cls, column: pd.Series, rows: Rows) -> "Cells":
        """Refuses rows without a value."""
        title = column_title(column)
        try:
            places, values = pd.factorize(column)
        except TypeError:
            raise InputError(f"The periods in {title} must be text, numbers or dates, one per row.") from None
        texts = [period_text(value) for value in values]
        missing = np.array([*(text in MISSING_MARKS or text == "nat" for text in texts), True])[places]
        if missing.any():
            raise InputError(
                f"In {rows.describe(missing)}, {title} has no period. Fill it in or remove the row; where= "
                f"(--where {quoted(f'{column.name}!=')}) leaves out such rows."
            )
        if not texts:
            raise InputError(f"There is no period in {title}. Give at least one row.")
        return cls(column, rows, places, texts)

    @property
    def title(self) -> str:
        return column_title(self.column)

    def rewritten(self, texts: list[str]) -> pd.Series:
        """The column with a new text for each distinct value."""
        values = np.array(texts, dtype=object)[self.places]
        return pd.Series(values, index=self.column.index, name=self.column.name)

    def refuse(self, bad: list[bool], fault: str) -> None:
        refuse_values(self.column, self.rows, np.array(bad, dtype=bool)[self.places], fault)

    def example(self, place: int) -> str:
        row = int(np.argmax(self.places == place))
        return f"{quoted(self.column.iloc[row])} in {self.rows.describe([row])}"


def read_periods(column: pd.Series, rows: Rows, notes: list[str], weeks: str | None = None) -> PeriodColumn:
    """Read every value, or refuse the rows that are missing, unreadable, ambiguous or of another kind."""
    cells, title, weeks = Cells.of(column, rows), column_title(column), week_rule(weeks)
    _refuse_short_numbers(cells)
    pair, day_first = meaning_of_pairs(cells, weeks, notes), _day_first(cells, notes)
    found = [read_period(text, pair, day_first, weeks) for text in cells.texts]
    rival = "mmwr" if weeks == "iso" else "iso"
    cells.refuse(
        [
            p is None and bool(re.search(r"(?<!\d)53\b|^\d{4}53$", t))
            for p, t in zip(found, cells.texts, strict=True)
        ],
        f"but that year has no {weeks.upper()} week 53. For {rival.upper()} weeks give weeks={rival!r} "
        f"(--weeks {rival}); for any other rule, give the date on which each week starts.",
    )
    cells.refuse(
        [period is None for period in found],
        "which is not a period of the calendar. Write it like 2007, 2007-Q3, 2007-09, 2007-W09, 2007-09-30 "
        "or 1974-78, or as a whole number.",
    )
    periods = [period for period in found if period is not None]
    kinds = [period.kind for period in periods]
    if other := next((place for place, kind in enumerate(kinds) if kind != kinds[0]), 0):
        one, another = (f"{cells.example(p)} is {_KINDS.get(kinds[p], f'a {kinds[p]}')}" for p in (0, other))
        raise InputError(
            f"The periods in {title} are of different kinds: {one}, but {another}. Use one kind."
        )
    if kinds[0] == "day" and whole_number(cells.texts[0]):
        notes.append(f"Read {title} as dates: {cells.texts[0]} is {canonical(periods[0].ordinal, 'day')}.")
    return PeriodColumn(periods, cells.places, day_first)


def _refuse_short_numbers(cells: Cells) -> None:
    short = [bool(re.fullmatch(r"(?:19|20)\d\d[1-9]", text)) for text in cells.texts]
    if all(each or PAIRS[1].fullmatch(text) for each, text in zip(short, cells.texts, strict=True)):
        cells.refuse(
            short,
            "which looks like a year and a quarter, month or week. "
            "Write it like 2007-Q3, 2007-03 or 2007-W03.",
        )


def meaning_of_pairs(cells: Cells, weeks: str, notes: list[str]) -> str:
    """Whether values such as 2007-09 and 200709 are months, weeks or ranges of years."""
    plain = (text.partition(".")[0] if whole_number(text) else text for text in cells.texts)
    matches = [next(filter(None, (form.fullmatch(text) for form in PAIRS)), None) for text in plain]
    pairs = sorted({(int(match["year"]), int(match["part"])) for match in matches if match})
    if not pairs:
        return "month"
    first = next(filter(None, matches))
    title, parts = column_title(cells.column), {part for _, part in pairs}
    named = next((unit for unit, name in _NAMES.items() if name.fullmatch(folded(cells.column.name))), None)
    beside_ranges = any(re.fullmatch(r"\d{4}\D+\d{4}", text) for text in cells.texts)
    if named:
        meaning = named
    elif first.re is PAIRS[0] and (beside_ranges or _are_ranges(pairs)):
        meaning = "range"
    elif sum(part > 12 for part in parts) > 1:
        meaning = "week"
    elif max(parts) <= 12 and (first.re is not PAIRS[1] or _turns_year(pairs)):
        meaning = "month"
    elif (hint := hinted(cells.column.name)) in ("week", "month"):
        meaning = hint
    else:
        year, part = max(pairs, key=lambda pair: pair[1])
        raise InputError(
            f"It is unclear whether {title} holds months or weeks, such as number {part} of {year}. "
            f"Write them like {year}-M09 or {year}-W09, or call the column 'month' or 'week'."
        )
    if meaning == "week" or first.re is PAIRS[1] or (meaning == "range" and min(parts) <= 12):
        what = {"week": f"{weeks.upper()} weeks", "month": "months", "range": "ranges of years"}[meaning]
        notes.append(f"Read values such as {quoted(first[0])} in {title} as {what}.")
    return meaning


def _turns_year(pairs: list[tuple[int, int]]) -> bool:
    return any(part == 1 and (year - 1, 12) in pairs for year, part in pairs)


def _are_ranges(pairs: list[tuple[int, int]]) -> bool:
    ranges = [(year, range_end(year, part)) for year, part in pairs]
    lengths = {end - start for start, end in ranges}
    if len(dict(ranges)) < len(ranges) or not 0 < min(lengths) <= max(lengths) < LONGEST_RANGE:
        return False
    if any(not 1 <= part <= 12 for _, part in pairs):
        return True
    # 2007-08, 2008-09 and 2009-10 as months would be thirteen months apart.
    adjoining = all(later[0] == earlier[1] + 1 for earlier, later in pairwise(ranges))
    return len(ranges) > 1 and (len(lengths) == 1 or adjoining)


def _day_first(cells: Cells, notes: list[str]) -> bool | None:
    """The order of day and month in dates such as 03/04/2021, if a value shows it."""
    shown: dict[bool | None, int] = {}
    for place, match in enumerate(map(YEAR_LAST.fullmatch, cells.texts)):
        if match and (first := int(match["first"])) != (second := int(match["second"])):
            shown.setdefault(None if max(first, second) <= 12 else first > second, place)
    title = column_title(cells.column)
    if True in shown and False in shown:
        raise InputError(
            f"The dates in {title} have the day first, as {cells.example(shown[True])}, and the month first, "
            f"as {cells.example(shown[False])}. Write them all like 2021-04-30."
        )
    for day_first in (True, False):
        if day_first in shown:
            lead = "day" if day_first else "month"
            notes.append(
                f"Read the dates in {title} with the {lead} first, as {cells.example(shown[day_first])} "
                "shows."
            )
            return day_first
    if shown:
        raise InputError(
            f"In {title}, {cells.example(shown[None])} could have the day or the month first, and no other date "
            "settles it. Write the dates like 2021-04-30, or convert them with pandas.to_datetime(..., dayfirst=)."
        )
    return None
