"""One period as people write it, read as its place on the calendar."""

import datetime
import re
from typing import NamedTuple

from bayesmap.data.labels import label
from bayesmap.data.numbers import tidy

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    spelling: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for spelling in (name, name[:3])
} | {"sept": 9}

_YEAR = r"(?P<year>[12]\d{3})"
_GAP = r"[-/._, ]{0,2}"
_CLOCK = r"(?:[ t](?P<clock>\d\d?:\d\d[\d:.]*(?: ?[ap]m)?) ?(?:z|utc|[+-]\d\d:?\d\d)?)?"
_WEEK = r"(?:w|wk|week|kw|cw) ?(?P<week>\d\d?)"
_QUARTER = r"q(?P<quarter>\d)"
_NAME = r"(?P<name>[a-z]{3,9})"

#: A year and a number, which may be a month, a week or the end of a range of years: 2007-09, 200709, 9/2007.
PAIRS = tuple(
    re.compile(pattern, re.ASCII)
    for pattern in (
        rf"{_YEAR}[-–/_ ](?P<part>\d\d?)",
        r"(?P<year>(?:19|20)\d\d)(?P<part>\d\d)",
        rf"(?P<part>\d\d?)[-/]{_YEAR}",
    )
)
#: A date that does not show whether its day or its month comes first.
YEAR_LAST = re.compile(rf"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.]{_YEAR}{_CLOCK}", re.ASCII)
_FORMS = (
    *PAIRS,
    YEAR_LAST,
    *(
        re.compile(pattern, re.ASCII)
        for pattern in (
            rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_CLOCK}",
            r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
            rf"{_YEAR}-(?P<month>\d\d)-(?P<day>\d\d)/(?P<until>\d{{4}}-\d\d-\d\d)",  # A week in pandas.
            rf"{_YEAR}{_GAP}{_WEEK}",
            rf"{_WEEK}[-/., ]{{1,2}}{_YEAR}",
            rf"{_YEAR}{_GAP}{_QUARTER}",
            rf"{_QUARTER}{_GAP}{_YEAR}",
            rf"{_YEAR}-?m(?P<month>\d\d?)",
            rf"{_YEAR}{_GAP}{_NAME}",
            rf"(?:(?P<day>\d\d?){_GAP})?{_NAME}{_GAP}{_YEAR}",
            rf"{_NAME}{_GAP}(?P<day>\d\d?),? {_YEAR}",
            rf"{_YEAR} ?(?:[-–/]|to) ?(?P<end>[12]\d{{3}})",
        )
    ),
)
_WHOLE = re.compile(r"([+-]?\d{1,15})(?:\.0+)?", re.ASCII)


class Period(NamedTuple):
    """A count of its `kind`: "step", "quarter", "month", "week", "day", or a "range" of years to `end`."""

    kind: str
    ordinal: int
    end: int = 0
    clock: str = ""


def period_text(value: object) -> str:
    """A cell as it is parsed. Dates and pandas periods print in forms that `read_period` knows."""
    return tidy(label(value))


def whole_number(text: str) -> int | None:
    """The text as an integer, if it is one."""
    return int(match[1]) if (match := _WHOLE.fullmatch(text)) else None


def ordinal_of(day: datetime.date, unit: str) -> int:
    """The year, quarter, month, ISO week or day that holds a date, counted from the start of the era."""
    months = 12 * day.year + day.month - 1
    days = day.toordinal()  # Day 1 is a Monday.
    counts = {"year": day.year, "quarter": months // 3, "month": months, "week": (days - 1) // 7, "day": days}
    return counts[unit]


def first_day(ordinal: int, unit: str) -> datetime.date:
    """The date on which a period starts."""
    if unit in ("week", "day"):
        return datetime.date.fromordinal(7 * ordinal + 1 if unit == "week" else ordinal)
    year, month = divmod(ordinal * {"year": 12, "quarter": 3, "month": 1}[unit], 12)
    return datetime.date(year, month + 1, 1)


def canonical(ordinal: int, unit: str) -> str:
    """ "2007", "2007-Q3", "2007-09", "2020-W53" or "2024-12-30"."""
    if unit in ("step", "year"):
        return str(ordinal)
    day = first_day(ordinal, unit)
    if unit == "week":
        return "{}-W{:02}".format(*day.isocalendar())
    if unit == "quarter":
        return f"{day.year}-Q{ordinal % 4 + 1}"
    return day.isoformat()[:7] if unit == "month" else day.isoformat()


def read_period(text: str, pair: str, day_first: bool | None) -> Period | None:
    """The period, or None if the text is none. `pair` says if 2007-09 is a "month", a "week" or a "range"."""
    number = whole_number(text)
    plain = text if number is None else str(number)
    for form in _FORMS:
        if match := form.fullmatch(plain):
            try:
                return _from_fields({k: v for k, v in match.groupdict().items() if v}, pair, day_first)
            except ValueError:
                return None
    return None if number is None else Period("step", number)


def range_end(year: int, digits: int) -> int:
    """The first year from `year` on that ends in those two digits."""
    return year + (digits - year) % 100


def _from_fields(fields: dict[str, str], pair: str, day_first: bool | None) -> Period | None:
    found = {name: int(text) for name, text in fields.items() if text.isdigit()}
    year = found["year"]
    if "name" in fields:
        found["month"] = _MONTHS.get(fields["name"], 0)
    if "part" in found:
        found |= {"end": range_end(year, found["part"])} if pair == "range" else {pair: found["part"]}
    if "first" in found:
        first, second = found["first"], found["second"]
        if day_first is None and first != second and max(first, second) <= 12:
            return None
        leads = first > 12 if day_first is None else day_first
        found["day"], found["month"] = (first, second) if leads else (second, first)
    if "end" in found:
        return Period("range", year, found["end"]) if found["end"] >= year else None
    if "week" in found:
        return Period("week", ordinal_of(datetime.date.fromisocalendar(year, found["week"], 1), "week"))
    if "quarter" in found:
        return Period("quarter", ordinal_of(datetime.date(year, 3 * found["quarter"], 1), "quarter"))
    day = datetime.date(year, found["month"], found.get("day", 1))
    if "day" not in found:
        return Period("month", ordinal_of(day, "month"))
    if "until" in fields and (datetime.date.fromisoformat(fields["until"]) - day).days != 6:
        return None
    if "until" in fields and day.weekday() == 0:
        return Period("week", ordinal_of(day, "week"))
    clock = fields.get("clock", "")
    return Period("day", day.toordinal(), clock=clock if clock.strip("0:.") else "")
