"""Periods in two columns: a year or a season, and the number of a week, a month or a quarter in it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmap.data.columns import Rows
from bayesmap.data.periods.columns import Cells
from bayesmap.data.periods.text import period_text, whole_number
from bayesmap.data.periods.words import QUARTER, WEEK, hinted, month_number, unaccented
from bayesmap.errors import InputError, listing, quoted

_LAST = {"week": 53, "month": 12, "quarter": 4}
_FORMATS = {"week": "{}-W{:02}", "month": "{}-M{:02}", "quarter": "{}-Q{}"}
_MARKED = {
    unit: re.compile(rf"{word}[-_. ]{{0,2}}(\d\d?)|(\d\d?)(?:\.|o|er?|st|nd|rd|th)? ?{word}", re.ASCII)
    for unit, word in (("week", WEEK), ("quarter", QUARTER), ("month", "(?:m|month)"))
}
_SEASON = re.compile(r"(\d{4}) ?[-–/_] ?(?:\d\d)?(\d\d)", re.ASCII)
_UNKNOWN, _MOST_YEARS, _BUDDHIST_ERA = 99, 15, 543


@dataclass(frozen=True, eq=False)
class _Parts:
    cells: Cells
    numbers: np.ndarray  #: by row
    unit: str | None  #: if the values say it, as "Jan" and "Q1" do


@dataclass(frozen=True, eq=False)
class _Years:
    column: pd.Series
    numbers: np.ndarray  #: by row; 0 where there is no year
    seasons: bool  #: whether they are written like 2023/24, with the first year as the number


def _part(text: str) -> tuple[int, str | None]:
    """A number within the year, or -1, and its unit if the text shows it."""
    if (number := whole_number(text)) is not None:
        return (number if 0 <= number <= 53 or number == _UNKNOWN else -1), None
    text = unaccented(text).rstrip(".")
    for unit, form in _MARKED.items():
        if match := form.fullmatch(text):
            return int(match[1] or match[2]), unit
    return month_number(text) or -1, "month"


def _parts(cells: Cells) -> _Parts | None:
    if len(cells.texts) > 500:
        return None
    numbers, units = zip(*map(_part, cells.texts), strict=True)
    marked = set(units) - {None}
    if min(numbers) < 0 or len(marked) > 1:
        return None
    return _Parts(cells, np.array(numbers)[cells.places], next(iter(marked), None))


def _year(text: str) -> tuple[int, bool]:
    if (match := _SEASON.fullmatch(text)) and (int(match[1]) + 1) % 100 == int(match[2]):
        return int(match[1]), True
    number = whole_number(text) or 0
    return number * (1800 <= number <= 2100), False


def _years(column: pd.Series) -> _Years | None:
    """None unless nearly all the rows hold a year."""
    try:
        places, values = pd.factorize(column)
    except TypeError:
        return None
    if not 0 < len(values) <= 300:
        return None
    years, seasons = zip(*(_year(period_text(value)) for value in values), strict=True)
    numbers = np.array([*years, 0])[places]
    return _Years(column, numbers, any(seasons)) if (numbers > 0).mean() >= 0.8 else None


def join_columns(
    first: pd.Series, second: pd.Series, rows: Rows, as_written: bool, notes: list[str]
) -> pd.Series:
    """The periods of two columns that the user named, in either order."""
    if _years(first) is None and _years(second) is None:
        first, second = (_in_full(each, notes) for each in (first, second))
    for one, other in ((first, second), (second, first)):
        if (years := _years(one)) is None or _years(other) is not None:
            continue
        cells = Cells.of(other, rows)
        if (parts := _parts(cells)) is not None:
            return _join(years, parts, as_written, notes)
        if all(re.search(r"(?<!\d)(19|20)\d\d", text) for text in cells.texts):
            notes.append(
                f"The periods in {cells.title} have their own years, so {quoted(one.name)} is not used."
            )
            return other
        cells.refuse(
            [_part(text)[0] < 0 for text in cells.texts],
            "which is not a week, a month or a quarter. Correct it.",
        )
    raise InputError(
        f"Of the columns {quoted(first.name)} and {quoted(second.name)} in time= (--time), one must hold years "
        "such as 2024 and the other weeks, months or quarters. Name such columns, or one with whole periods."
    )


def _in_full(column: pd.Series, notes: list[str]) -> pd.Series:
    """Years of the Buddhist era, or of two digits in a column that is called a year, as common years."""
    numbers = pd.to_numeric(column, errors="coerce")
    if numbers.between(1900 + _BUDDHIST_ERA, 2100 + _BUDDHIST_ERA).all():
        years = numbers - _BUDDHIST_ERA
    elif numbers.between(0, 99).all() and hinted(column.name) == "year":
        years = 1969 + (numbers - 69) % 100
    else:
        return column
    notes.append(f"Read {quoted(column.iloc[0])} in column {quoted(column.name)} as {years.iloc[0]:.0f}.")
    return years


def refuse_turn_without_year(cells: Cells, as_written: bool, notes: list[str]) -> None:
    """Refuse weeks or months that run past a new year, since the highest would be taken for the latest."""
    if (parts := _parts(cells)) is None or parts.unit is not None:
        return
    order, numbers = pd.unique(parts.numbers), np.unique(parts.numbers)
    if numbers[0] != 1 or numbers[-1] not in (12, 52, 53) or len(numbers) < 4:
        return
    steps, gaps = np.diff(order), np.diff(numbers)
    in_turn = any(
        _turned(each) and (abs(steps) == 1).sum() == len(steps) - 1 for each in (order, order[::-1])
    )
    is_winter = numbers[-1] > 12 and (gaps > 1).sum() == 1 and gaps.max() > 8 and gaps[-1] == 1
    if (in_turn or is_winter) and as_written:
        notes.append(f"As week_year= (--week-year) says, the numbers in {cells.title} are all of one year.")
    elif in_turn or is_winter:
        raise InputError(
            f"The numbers in {cells.title} seem to start again from 1 after {numbers[-1]}, and have no year. Name "
            "a column of years too, with time= (--time YEAR,WEEK), or write them like 2024-W01; week_year='iso' "
            "(--week-year iso) takes them in the order of their numbers."
        )


def with_spare_year(
    cells: Cells,
    spare: Sequence[pd.Series],
    areas: np.ndarray,
    listed: bool,
    as_written: bool,
    notes: list[str],
) -> pd.Series | None:
    """Numbers within the year joined to the table's column of years; None if there is no such pair."""
    if (parts := _parts(cells)) is None:
        return None
    verdicts = {years: _belongs(years, parts, areas, listed) for years in filter(None, map(_years, spare))}
    possible = [years for years, verdict in verdicts.items() if verdict is not False]
    likely = [years for years in possible if verdicts[years]]
    likely = [years for years in likely if not years.seasons] or likely
    if not possible:
        return None
    if not likely or any((years.numbers != likely[0].numbers).any() for years in likely):
        names = [years.column.name for years in likely or possible]
        raise InputError(
            f"The numbers in {cells.title} have no year, and {listing(map(quoted, names))} may hold it. Name both "
            f"columns with time= (--time {names[0]},{cells.column.name}), or remove a column of other years."
        )
    joined = _join(likely[0], parts, as_written, notes)
    notes.append(
        f"Took the year of {cells.title} from column {quoted(likely[0].column.name)}: {cells.example(0)} is "
        f"{joined.iloc[0].replace('-M', '-')}."
    )
    return joined


def _belongs(years: _Years, parts: _Parts, areas: np.ndarray, listed: bool) -> bool | None:
    """Whether these are the years of the weeks or months; None if it cannot be told."""
    table = pd.DataFrame({"area": areas, "year": years.numbers, "part": parts.numbers})[years.numbers > 0]
    pairs = table[["year", "part"]].drop_duplicates().sort_values(["year", "part"])
    hint, n_years = hinted(years.column.name), pairs.year.nunique()
    if hint == "birth":
        return False
    if n_years == 1:  # Plain numbers are in order as they are, unless a season takes them past the new year.
        return parts.unit is not None or (years.seasons and _season_start(years, parts) is not None)
    by_area = table.groupby("area").year.nunique().max() == 1
    runs_on = (np.diff(pairs.part) >= 0).all() and not years.seasons and parts.unit is None
    if by_area or (runs_on and pairs.part.nunique() > 1):
        return False
    # Such a column differs between areas in one week and tells no rows apart, as years in a sparse tally may.
    idle = not listed and not pairs.part.is_unique and not table.duplicated(["area", "part"]).any()
    if idle and (hint != "year" or len(table) == table.area.nunique() * pairs.part.nunique()):
        return False
    if hint == "year":
        return None if listed and n_years > 2 * _MOST_YEARS else True
    per_year = next(n for n in (4, 12, 52) if n >= min(pairs.part.max(), 52))
    fill = len(pairs) / (np.ptp((per_year * pairs.year + pairs.part).to_numpy()) + 1)
    if np.ptp(pairs.year.to_numpy()) > _MOST_YEARS:
        return bool(fill >= 0.75) and not listed
    return True if years.seasons or (fill >= 0.75 and not (listed and n_years > 3)) else None


def _unit(years: _Years, parts: _Parts) -> str:
    """From the values, and only then from the column's name."""
    numbers, named = np.unique(parts.numbers[parts.numbers != _UNKNOWN]), hinted(parts.cells.column.name)
    top = int(numbers.max(initial=0))
    following = years.numbers[parts.numbers == 1] - (not years.seasons)

    def wraps(last: int) -> bool:
        return bool(np.isin(years.numbers[parts.numbers == last], following).any())

    if parts.unit is not None:
        return parts.unit
    if (numbers > 12).sum() <= 1 and (wraps(12) or (named == "month" and top > 12)):  # One may be a slip.
        return "month" if top <= 12 or named != "week" else "week"
    # Numbers that start again after 13, 26 or 31 may be four-week periods, fortnights or days.
    if top > 12 and named != "day" and not (top in (13, 24, 26, 27, 30, 31) and wraps(top)):
        return "week"
    if named in _LAST:
        return named
    if top == 4 and wraps(4):
        return "quarter"
    raise InputError(
        f"It is unclear whether {parts.cells.title}, which goes up to {top}, holds weeks, months or quarters. "
        "Call the column 'week', 'month' or 'quarter', or give the date on which each period starts."
    )


def _turned(numbers: np.ndarray) -> bool:
    """Whether the numbers first appear like 40, 41, ... 52, 1, 2: rising, but for one fall past the first."""
    order = pd.unique(numbers)
    return bool((np.diff(order) < 0).sum() == 1 and order[-1] < order[0] and len(order) > 2)


def _season_start(years: _Years, parts: _Parts) -> int | None:
    """The lowest number that lies in a season's first year."""
    numbers = np.unique(parts.numbers)
    per_year, gaps = 52 if numbers[-1] > 12 else 12, np.diff(numbers)
    if gaps.max(initial=0) > per_year / 6:
        return int(numbers[gaps.argmax() + 1])
    fullest = parts.numbers[years.numbers == np.bincount(years.numbers).argmax()]
    return int(fullest[0]) if _turned(fullest) else int(numbers[0]) if numbers[0] > per_year / 2 else None


def _join(years: _Years, parts: _Parts, as_written: bool, notes: list[str]) -> pd.Series:
    """`as_written` accepts plain years even if the order of the rows shows them to be seasons."""
    cells, own, numbers = parts.cells, Cells.of(years.column, parts.cells.rows), years.numbers
    own.refuse(
        [_year(text)[0] == 0 or _year(text)[1] != years.seasons for text in own.texts],
        f"which is not a {'season like 2023/24' if years.seasons else 'year'}. Correct it.",
    )
    unit = _unit(years, parts)
    cells.refuse(
        [not 1 <= _part(text)[0] <= _LAST[unit] for text in cells.texts],
        f"but {unit}s are numbered from 1 to {_LAST[unit]}. Correct it, or remove the row.",
    )
    if years.seasons:
        if (start := _season_start(years, parts)) is None:
            raise InputError(
                f"It is unclear with which {unit} of {cells.title} the seasons in {own.title} start. Give a column "
                "of calendar years with time= (--time YEAR,WEEK), or the date on which each period starts."
            )
        notes.append(f"In the seasons of {own.title}, {unit}s from {start} on lie in the first year.")
        numbers = numbers + (parts.numbers < start)
    places, keys = pd.factorize(100 * numbers + parts.numbers)
    if not years.seasons:
        _check_seasons(keys, unit, own, cells, as_written, notes)
    labels = np.array([_FORMATS[unit].format(*divmod(key, 100)) for key in keys.tolist()], dtype=object)
    return pd.Series(labels[places], index=cells.column.index, name=cells.column.name)


def _check_seasons(
    keys: np.ndarray, unit: str, years: Cells, parts: Cells, as_written: bool, notes: list[str]
) -> None:
    """Refuse a year within which the rows run on from its last two weeks or months to its first two."""
    for year in np.unique(keys // 100):
        order = keys[keys // 100 == year] % 100
        steps = np.diff(order)
        unbroken = len(order) > 5 and ((steps == 1) | (steps <= 1 - min(_LAST[unit], 52))).all()
        if unbroken and _turned(order) and steps[0] == steps[-1] == 1:
            if as_written:
                notes.append(f"As week_year= (--week-year) says, {years.title} holds years and not seasons.")
                return
            raise InputError(
                f"Within {year} of {years.title}, {parts.title} runs from {order[0]} past the new year to "
                f"{order[-1]}, as in a season. Write seasons like {year}/{(year + 1) % 100:02}; week_year='iso' "
                "(--week-year iso) takes the years as written."
            )
