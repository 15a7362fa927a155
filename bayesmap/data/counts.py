"""Counts that are exact, suppressed to a range, or missing: three different things."""

import math
import numbers
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmap import limits
from bayesmap.data.columns import Rows, column_title
from bayesmap.data.numbers import (
    MISSING_MARKS,
    column_decimal,
    conversion_note,
    distinct_texts,
    holds_numbers,
    plain_number,
    refuse_values,
)
from bayesmap.errors import InputError, counted, quoted

_OPTION = "suppressed=(low, high) (--suppressed LOW:HIGH)"
_LARGEST = 2**53  # Floats hold every whole number up to here.

_BELOW = re.compile(r"(?P<sign><=?|=<|≤|⩽|less than|fewer than|under) ?(?P<bound>\d{1,15})\*?", re.ASCII)
_AT_MOST = re.compile(r"(?P<bound>\d{1,15}) or (?:less|fewer)", re.ASCII)
_RANGE = re.compile(r"\[?(?P<low>\d{1,15}) ?(?:[-‐‒–—~]|to|\.\.) ?(?P<high>\d{1,15})\]?\*?", re.ASCII)
_OPEN = re.compile(r"(?:>=?|≥|more than|over|at least) ?\d+|\d+ ?(?:\+|or more|and over)")
_MONTH = "(?:jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\\.?"
_DATE = re.compile(
    rf"\d+[-./ ]+{_MONTH}(?:[-/ ]\d+)?|{_MONTH}[-/ ]\d+|\d{{1,4}}[-./]\d\d?[-./]\d{{1,4}}(?:[ t][\d:]+)?"
)
_MARK = re.compile(
    r"[\[(]?(?:[-–—*.…:†‡§^~/_]+|x+|[cds]|np|n\.p\.|ds|dsu|lne|sup+r?\.?|(?:data |value )?suppressed"
    r"|masked|censored|confidential|redacted|withheld|hidden|not published)[\])]?\*?"
)

_FAULTS = {
    "text": "which is not a count. Write a whole number, a range such as '1-9' or '<5', '*' for a suppressed "
    "count, or nothing for a missing one.",
    "date": "which looks like a range that a spreadsheet turned into a date. Write the range as '1 to 9', or "
    "format the column as text before entering it.",
    "open": "a range with no upper end. Give both ends, as in '10-20', or leave the cell empty to have the "
    "count predicted.",
    "empty": "a range that contains no count. Put the lower end first, as in '1-9'.",
    "mark": f"which marks a suppressed count but not its range. Give the range with {_OPTION}, such as "
    "(1, 4), or (0, 0) if it means none. Leave the cell empty if the count is not known.",
    "clash": "which lies below the range given as suppressed= (--suppressed). Correct one or the other.",
}


@dataclass(frozen=True, eq=False)
class Counts:
    """Each row's count as the closed range `low` to `high`: equal if it is exact, NaN if it is missing."""

    low: np.ndarray
    high: np.ndarray

    @property
    def exact(self) -> np.ndarray:
        """Which counts are known."""
        return self.low == self.high

    @property
    def censored(self) -> np.ndarray:
        """Which counts are known only to lie in a range."""
        return self.low < self.high

    @property
    def missing(self) -> np.ndarray:
        """Which counts are not known at all."""
        return np.isnan(self.low)

    @property
    def observed(self) -> np.ndarray:
        """The exact counts, with NaN for the others."""
        return np.where(self.exact, self.low, np.nan)

    @property
    def text(self) -> np.ndarray:
        """The counts for display, such as "12", "1 to 9" and ""; `parse_counts` reads them back."""
        low, high = (np.nan_to_num(end).astype(np.int64).astype(str) for end in (self.low, self.high))
        ranges = np.strings.add(np.strings.add(low, " to "), high)
        return np.where(self.missing, "", np.where(self.censored, ranges, low)).astype(object)

    @property
    def column(self) -> np.ndarray:
        """The counts for a table: whole numbers if they can be, else with NaN, else as `text`."""
        if self.censored.any():
            return self.text
        return self.low if self.missing.any() else self.low.astype(np.int64)

    def summed(self, groups: np.ndarray) -> "Counts":
        """Each group's total, which is a range or missing if one of its counts is."""
        return Counts(np.bincount(groups, self.low), np.bincount(groups, self.high))


def is_note_on_ranges(note: str) -> bool:
    return "as known only to lie in a range" in note


def parse_counts(
    column: pd.Series, rows: Rows, notes: list[str], suppressed: tuple[int, int] | None = None
) -> Counts:
    """Read a column of counts. `suppressed` is the range that a bare mark such as "*" stands for."""
    hidden = checked_range(suppressed)
    if holds_numbers(column):
        values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        counts = Counts(values, values.copy())
    else:
        counts = _parse_text(column, rows, notes, hidden)
    low, title = counts.low, column_title(column)
    refuse_values(
        column,
        rows,
        low < 0,
        "but a count cannot be negative. Correct it; if it is a code, leave the cell empty for a missing "
        "count or write a range such as '1-4' for a suppressed one. Rows that withdraw a case can be left out "
        "with where= (--where COL!=VALUE).",
    )
    refuse_values(column, rows, low > _LARGEST, "which is too large to be a count. Correct it.")
    fault = "but a count is a whole number. Give the number of cases, not a rate or an average."
    refuse_values(column, rows, np.floor(low) < low, fault)
    if counts.censored.any():
        widest = int(np.nanargmax(counts.high - low))
        limits.check(
            "SUPPRESSED_RANGE",
            int(counts.high[widest] - low[widest]) + 1,
            f"The number of counts that {quoted(column.iloc[widest])} spans in {rows.describe([widest])} "
            f"of {title}",
            "Narrow the range or leave the cell empty",
        )
        first = int(np.argmax(counts.censored))
        notes.append(
            f"Read {counted(int(counts.censored.sum()), 'suppressed count')} in {title} as known only to lie "
            f"in a range: {quoted(column.iloc[first])} is {low[first]:.0f} to {counts.high[first]:.0f}."
        )
    if counts.missing.any():
        notes.append(
            f"Read {counted(int(counts.missing.sum()), 'count')} in {title} as missing, not as zero: "
            f"{rows.describe(counts.missing)}."
        )
    return counts


def bounds_of(column: pd.Series) -> Counts:
    """The least and the most that each cell can stand for, which is 0 and infinity unless it shows a number."""
    if holds_numbers(column):
        low = high = column.to_numpy(dtype=float, na_value=np.nan)
    else:
        codes, texts = distinct_texts(column)
        cells = [_read_cell(text, ".", None) for text in texts]
        ends = np.array([(np.nan, np.nan) if isinstance(cell, str) else cell for cell in cells], dtype=float)
        low, high = ends.reshape(-1, 2)[codes].T
    known = np.isfinite(low)
    return Counts(np.where(known, low, 0), np.where(known, high, np.inf))


def is_suppression(text: str) -> bool:
    """Whether tidy text is a range or a mark that stands in for a count."""
    return any(pattern.fullmatch(text) for pattern in (_BELOW, _AT_MOST, _RANGE, _MARK))


def checked_range(suppressed: object) -> tuple[int, int] | None:
    """The argument ``suppressed=`` as two whole numbers."""
    if suppressed is None:
        return None
    ends = list(suppressed) if isinstance(suppressed, tuple | list | np.ndarray) else []
    whole = all(isinstance(end, numbers.Real) and end % 1 == 0 for end in ends)
    if len(ends) != 2 or not whole or not 0 <= ends[0] <= ends[1] <= _LARGEST:
        raise InputError(
            f"{_OPTION} takes two whole numbers with 0 <= low <= high, such as (1, 4), "
            f"not {quoted(suppressed)}."
        )
    low, high = int(ends[0]), int(ends[1])
    limits.check(
        "SUPPRESSED_RANGE", high - low + 1, "The number of counts in suppressed=", "Narrow the range"
    )
    return low, high


def _parse_text(column: pd.Series, rows: Rows, notes: list[str], hidden: tuple[int, int] | None) -> Counts:
    codes, texts = distinct_texts(column)
    decimal = column_decimal(column, codes, texts, rows, whole=True)
    readings = [_read_cell(text, decimal, hidden) for text in texts]
    for kind, fault in _FAULTS.items():
        refuse_values(column, rows, np.array([each == kind for each in readings], dtype=bool)[codes], fault)
    ends = np.array(readings, dtype=float).reshape(-1, 2)
    notes.extend(conversion_note(column_title(column), texts, decimal))
    below = next(((text, top) for text in texts if (top := _upper_end(text))), None)
    if below and hidden is None and (0, 0) in readings:
        text, top = below
        notes.append(
            f"{quoted(text)} in {column_title(column)} was read as 0 to {top}, but the column shows its "
            f"zeros, so suppressed=(1, {top}) (--suppressed 1:{top}) is probably right."
        )
    if hidden and hidden[0] == hidden[1] and any(_MARK.fullmatch(t) for t in set(texts) - MISSING_MARKS):
        notes.append(f"Read each suppression mark in {column_title(column)} as exactly {hidden[0]}.")
    return Counts(ends[codes, 0], ends[codes, 1])


def _upper_end(text: str) -> int | None:
    """The largest count that a cell such as "<5" or "5 or fewer" allows."""
    if match := _BELOW.fullmatch(text):
        return int(match["bound"]) - (match["sign"] not in ("<=", "=<", "≤", "⩽"))
    match = _AT_MOST.fullmatch(text)
    return int(match["bound"]) if match else None


def _read_cell(text: str, decimal: str, hidden: tuple[int, int] | None) -> tuple[float, float] | str:
    """The two ends of a cell's range, or the key of its fault."""
    if text in MISSING_MARKS:
        return math.nan, math.nan
    if (number := plain_number(text, decimal)) is not None:
        return float(number), float(number)
    if text in ("true", "false"):
        return float(text == "true"), float(text == "true")
    if (top := _upper_end(text)) is not None:
        bottom = hidden[0] if hidden else 0
        return (bottom, top) if bottom <= top else "clash" if top >= 0 else "empty"
    if match := _RANGE.fullmatch(text):
        low, high = int(match["low"]), int(match["high"])
        return (low, high) if low <= high else "empty"
    if _MARK.fullmatch(text):
        return hidden or "mark"
    if _OPEN.fullmatch(text):
        return "open"
    return "date" if _DATE.fullmatch(text) else "text"
