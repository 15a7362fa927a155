"""One period as people write it, read as its place on the calendar."""

import datetime
import re
from typing import NamedTuple

from bayesmap.data.labels import label
from bayesmap.data.numbers import tidy
from bayesmap.data.periods.words import QUARTER, WEEK, month_number, unaccented
from bayesmap.errors import InputError, quoted, suggestion

#: The calendar's units, from the shortest to the longest.
UNITS = ("day", "week", "month", "quarter", "year")

_YEAR = r"(?P<year>[12]\d{3})"
_GAP = r"[-/._, ]{0,2}"
_CLOCK = r"(?:[ t](?P<clock>\d\d?:\d\d[\d:.]*(?: ?[ap]m)?) ?(?:z|utc|[+-]\d\d:?\d\d)?)?"
_WEEK = rf"{WEEK} ?(?P<week>\d\d?)"
_QUARTER = rf"{QUARTER} ?(?P<quarter>\d)"
_NAME = r"(?:de )?(?P<name>[a-z]{3,12})\.?(?: del?)?"

#: A year and a number, which may be a month, a week or the end of a range of years: 2007-09, 200709, 9/2007.
PAIRS = (
    re.compile(rf"{_YEAR}[-–/_ ](?P<part>\d\d?)", re.ASCII),
    re.compile(r"(?P<year>(?:19|20)\d\d)(?P<part>\d\d)", re.ASCII),
    re.compile(rf"(?P<part>\d\d?)[-/]{_YEAR}", re.ASCII),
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
            rf"(?P<quarter>\d)(?:\.|o|er?|st|nd|rd|th)? ?{QUARTER}{_GAP}{_YEAR}",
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


def check_choice(value: object, option: str, choices: tuple[str, ...]) -> None:
    """Refuse an option's value unless it is None or one of the choices."""
    if value is not None and not (isinstance(value, str) and value in choices):
        flag = option.replace("_", "-")
        raise InputError(f"{option}= (--{flag}) cannot be {quoted(value)}. {suggestion(value, choices)}")


def week_rule(weeks: str | None) -> str:
    """ "iso", for weeks from Monday, or "mmwr", for weeks from Sunday."""
    weeks = weeks.lower() if isinstance(weeks, str) else weeks
    check_choice(weeks, "weeks", ("iso", "mmwr"))
    return weeks or "iso"


def ordinal_of(day: datetime.date, unit: str, weeks: str = "iso") -> int:
    """The year, quarter, month, week or day that holds a date, counted from the start of the era."""
    months = 12 * day.year + day.month - 1
    days = day.toordinal()  # Day 1 is a Monday.
    week = (days - (weeks == "iso")) // 7
    return {"year": day.year, "quarter": months // 3, "month": months, "week": week, "day": days}[unit]


def first_day(ordinal: int, unit: str, weeks: str = "iso") -> datetime.date:
    """The date on which a period starts."""
    if unit in ("week", "day"):
        return datetime.date.fromordinal(7 * ordinal + (weeks == "iso") if unit == "week" else ordinal)
    year, month = divmod(ordinal * {"year": 12, "quarter": 3, "month": 1}[unit], 12)
    return datetime.date(year, month + 1, 1)


def first_week(year: int, weeks: str) -> int:
    """The ordinal of a year's week 1."""
    if weeks == "iso":
        return ordinal_of(datetime.date.fromisocalendar(year, 1, 1), "week")
    import epiweeks

    return ordinal_of(epiweeks.Week(year, 1, "cdc").startdate(), "week", weeks)


def weeks_in(year: int, weeks: str) -> int:
    return first_week(year + 1, weeks) - first_week(year, weeks)


def year_and_week(ordinal: int, weeks: str) -> tuple[int, int]:
    """Under both rules, a week belongs to the year of its fourth day."""
    year = (first_day(ordinal, "week", weeks) + datetime.timedelta(3)).year
    return year, ordinal - first_week(year, weeks) + 1


def canonical(ordinal: int, unit: str, weeks: str = "iso") -> str:
    """ "2007", "2007-Q3", "2007-09", "2020-W53" or "2024-12-30"."""
    if unit in ("step", "year"):
        return str(ordinal)
    if unit == "week":
        return "{}-W{:02}".format(*year_and_week(ordinal, weeks))
    day = first_day(ordinal, unit)
    if unit == "quarter":
        return f"{day.year}-Q{ordinal % 4 + 1}"
    return day.isoformat()[:7] if unit == "month" else day.isoformat()


def fields_of(text: str) -> dict[str, str]:
    """The year, the month and so on as they are written; nothing if the text has no period's form."""
    number = whole_number(text)
    plain = unaccented(text) if number is None else str(number)
    match = next(filter(None, (form.fullmatch(plain) for form in _FORMS)), None)
    return {name: part for name, part in match.groupdict().items() if part} if match else {}


def read_period(text: str, pair: str, day_first: bool | None, weeks: str = "iso") -> Period | None:
    """The period, or None if the text is none. `pair` says if 2007-09 is a "month", a "week" or a "range"."""
    if fields := fields_of(text):
        try:
            return _from_fields(fields, pair, day_first, weeks)
        except ValueError:
            return None
    return None if (number := whole_number(text)) is None else Period("step", number)


def range_end(year: int, digits: int) -> int:
    """The first year from `year` on that ends in those two digits."""
    return year + (digits - year) % 100


def _from_fields(fields: dict[str, str], pair: str, day_first: bool | None, weeks: str) -> Period | None:
    found = {name: int(text) for name, text in fields.items() if text.isdigit()}
    year = found["year"]
    if "name" in fields:
        found["month"] = month_number(fields["name"])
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
        exists = 1 <= found["week"] <= weeks_in(year, weeks)
        return Period("week", first_week(year, weeks) + found["week"] - 1) if exists else None
    if "quarter" in found:
        return Period("quarter", ordinal_of(datetime.date(year, 3 * found["quarter"], 1), "quarter"))
    day = datetime.date(year, found["month"], found.get("day", 1))
    if "day" not in found:
        return Period("month", ordinal_of(day, "month"))
    if "until" in fields and (datetime.date.fromisoformat(fields["until"]) - day).days != 6:
        return None
    if "until" in fields and day == first_day(week := ordinal_of(day, "week", weeks), "week", weeks):
        return Period("week", week)
    clock = fields.get("clock", "")
    return Period("day", day.toordinal(), clock=clock if clock.strip("0:.") else "")
