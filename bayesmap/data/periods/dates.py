"""Dates whose year is short, or whose day and month may have changed places."""

import datetime
import re
from collections.abc import Sequence
from itertools import product

import numpy as np

from bayesmap.data.periods.columns import LONGEST_RANGE, Cells
from bayesmap.data.periods.indexing import spacing
from bayesmap.data.periods.text import YEAR_LAST, Period, first_day, ordinal_of, period_text, read_period
from bayesmap.data.periods.words import month_number, unaccented
from bayesmap.errors import InputError

_TRIPLE = re.compile(
    r"(\d\d?)(?:[-/.](\d\d?)[-/.]|[-/. ]{0,2}([a-z]{3,12})[-/., ]{0,2})(\d\d|\d{4})", re.ASCII
)
_SHORT_MONTH = re.compile(r"([a-z]{3,12})\.?[-/ ]?'?(\d\d)", re.ASCII)
#: Where each order has its year, its month and its day.
_ORDERS = {"day": (2, 1, 0), "month": (2, 0, 1), "year": (0, 1, 2)}


def period_headers(names: Sequence[str]) -> list[bool]:
    """Which headers of a wide table are years from 1900 to 2100, or other periods within those years."""
    return [_is_period(period_text(name)) for name in names]


def _is_period(text: str) -> bool:
    if any(_date(text, order) for order in ("day", "month")) or _short_month(text):
        return bool(re.search(r"(?<!\d)(19\d\d|20\d\d|2100|\d\d)$", text))
    readings = product(("month", "week", "range"), (True, False), ("iso", "mmwr"))
    return any(_is_modern(period) for each in readings if (period := read_period(text, *each)))


def _is_modern(period: Period) -> bool:
    if period.kind in ("step", "range"):
        return 1900 <= period.ordinal <= 2100 and period.end - period.ordinal < LONGEST_RANGE
    return 1900 <= first_day(period.ordinal, period.kind).year <= 2100


def _year(digits: str) -> int:
    """Two digits are 1969 to 2068, as in POSIX."""
    return int(digits) if len(digits) > 2 else 1969 + (int(digits) - 69) % 100


def _date(text: str, order: str) -> datetime.date | None:
    """A date in three parts, with the "day", the "month" or a short "year" first."""
    if not (match := _TRIPLE.fullmatch(unaccented(text))) or (match[3] and order == "month"):
        return None
    parts = (match[1], match[2] or str(month_number(match[3])), match[4])
    year, month, day = (parts[place] for place in _ORDERS[order])
    try:
        return datetime.date(_year(year), int(month), int(day)) if len(year) > 1 else None
    except ValueError:
        return None


def _short_month(text: str) -> datetime.date | None:
    match = _SHORT_MONTH.fullmatch(unaccented(text))
    return datetime.date(_year(match[2]), month, 1) if match and (month := month_number(match[1])) else None


def _fill(dates: Sequence[datetime.date]) -> float:
    """The share of the days, weeks or months from the first date to the last that have one."""
    days = sorted(set(dates))
    unit = spacing(days)
    steps = np.diff([ordinal_of(day, unit) for day in days])
    return float(np.gcd.reduce(steps) / steps.mean()) if len(steps) > 1 else 0.0


def _span(dates: Sequence[datetime.date]) -> datetime.timedelta:
    return max(dates) - min(dates)


def spell_out(cells: Cells, notes: list[str]) -> list[str] | None:
    """The texts with short years in full and day and month in order; None if `read_periods` needs no help."""
    months = list(filter(None, map(_short_month, cells.texts)))
    if len(months) == len(cells.texts):
        # Jan-24 may be a day without a year, but days would not run on from month to month.
        names, years = len({day.month for day in months}), len({day.year for day in months})
        if names > years or (names > 1 and _fill(months) == 1):
            notes.append(
                f"Read {cells.title} as months with short years: {cells.example(0)} is {months[0]:%Y-%m}."
            )
            return [f"{day:%Y-M%m}" for day in months]
    matches = {
        p: match for p, text in enumerate(cells.texts) if (match := _TRIPLE.fullmatch(unaccented(text)))
    }
    short = any(len(match[4]) == 2 for match in matches.values())
    if not short and (len(matches) < len(cells.texts) or not matches):
        return None
    tried = {order: [_date(cells.texts[place], order) for place in matches] for order in _ORDERS}
    readings = {order: list(filter(None, dates)) for order, dates in tried.items() if all(dates)}
    if "year" in readings and not _year_may_lead(readings):
        del readings["year"]
    if not readings and short:
        best = max(("day", "month"), key=lambda order: sum(map(bool, tried[order])))
        bad = {place for place, date in zip(matches, tried[best], strict=True) if date is None}
        cells.refuse(
            [place in bad for place in range(len(cells.texts))],
            f"which is not a date with the {best} first. Write all the dates like 2021-04-30.",
        )
    differ = len(set(map(tuple, readings.values()))) > 1
    even = [order for order, dates in readings.items() if not differ or _fill(dates) == 1]
    if not short and (not differ or len(even) != 1):
        return None
    if differ and len(even) != 1:
        place, dates = next(
            (p, d) for p, *d in zip(matches, *readings.values(), strict=True) if len(set(d)) > 1
        )
        raise InputError(
            f"In {cells.title}, {cells.example(place)} could be {' or '.join(dict.fromkeys(map(str, dates)))}, "
            "and no other date settles it. Write the dates like 2021-04-30."
        )
    chosen, first = dict(zip(matches, readings[even[0]], strict=True)), next(iter(matches))
    notes.append(
        f"Read the dates in {cells.title} with the {even[0]} first"
        f"{', since only then are they evenly spaced' * differ}: {cells.example(first)} is {chosen[first]}."
    )
    return [str(chosen.get(place, text)) for place, text in enumerate(cells.texts)]


def _year_may_lead(readings: dict[str, list[datetime.date]]) -> bool:
    """A short year comes last, unless that scatters the dates and they are not the starts or ends of months."""
    return not any(
        _span(dates) <= _span(readings["year"])
        or all(1 in (day.day, (day + datetime.timedelta(1)).day) for day in dates)
        for order, dates in readings.items()
        if order != "year"
    )


def refuse_swapped(cells: Cells, dates: list[datetime.date]) -> None:
    """A spreadsheet that expects the other order swaps day and month wherever the day is at most 12."""
    swapped = [day.replace(month=day.day, day=day.month) if day.day <= 12 else day for day in dates]
    present = set(dates)
    moved = [day not in present for day in swapped]
    # The dates that it could not swap stay as text, and so keep another form than the rest.
    forms = {(day.day > 12, bool(YEAR_LAST.fullmatch(t))) for day, t in zip(dates, cells.texts, strict=True)}
    plain = forms == {(True, True), (False, False)} and _span(swapped) < _span(dates)
    if not plain and len(present) >= 6 and sum(moved) >= 3:
        before, after = _fill(dates), _fill(swapped)
        plain = before < after == 1 or after > max(0.5, 2 * before)
    if plain:
        cells.refuse(
            moved,
            f"which fits the other dates as {swapped[int(np.argmax(moved))]}: a spreadsheet seems to have swapped "
            "day and month where the day is at most 12. Export the dates again, like 2021-04-30; period='day' "
            "(--period day) takes them as they are.",
        )
