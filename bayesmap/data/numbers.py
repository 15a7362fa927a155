"""Numbers as people write them: with a decimal point or comma, and with or without thousands separators."""

import math
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesmap.data.columns import Rows, column_title, folded
from bayesmap.errors import InputError, quoted

#: What spreadsheets, R, SAS, Stata and databases write for a value that is not known, in lower case.
_MISSING_WORDS = ("nan", "null", "missing", "not available", "not applicable")
MISSING_MARKS = frozenset({"", ".", "na", "n/a", "n.a.", "#n/a", "<na>", "\\n", *_MISSING_WORDS})
DECIMAL_CURE = "decimal='.' or decimal=',' to bayesmap.read (--decimal)"
MARK_NAMES = {".": "point", ",": "comma"}

# Thousands are grouped in threes, or in India in twos above the first three.
_GROUPED = r"[1-9]\d{0,2}(?P<gap>[ '’OTHER])(?:\d{3}(?P=gap))*\d{3}|[1-9]\d?(?:[OTHER]\d\d)+[OTHER]\d{3}"
_NUMBER = rf"[+-]?(?:(?:\d+|{_GROUPED})(?:[MARK]\d*)?|[MARK]\d+)(?:e[+-]?\d+)?"
_SPELLINGS = {
    mark: re.compile(_NUMBER.replace("OTHER", other).replace("MARK", mark), re.ASCII)
    for mark, other in (".,", ",.")
}
_TO_PLAIN = {".": str.maketrans("", "", " '’,"), ",": str.maketrans(",", ".", " '’.")}


def tidy(value: object) -> str:
    """A cell as it is parsed: in lower case, without padding, and with plain spaces and minus signs."""
    text = str(value)
    # Folding would turn the footnote mark in "12¹" into a digit.
    if not text.isascii() and any(c.isdigit() and not c.isdecimal() for c in text):
        return text.strip()
    return folded(text).replace("−", "-")


def plain_number(text: str, decimal: str) -> str | None:
    """Tidy text as Python spells the number, or None unless it is a number under that decimal mark."""
    return text.translate(_TO_PLAIN[decimal]) if _SPELLINGS[decimal].fullmatch(text) else None


def is_number(text: str) -> bool:
    """Whether tidy text is a number under either decimal mark."""
    return any(spelling.fullmatch(text) for spelling in _SPELLINGS.values())


def decimal_evidence(texts: Iterable[str]) -> dict[str, str]:
    """For each decimal mark, the first text that needs it; under "?", the first that reads both ways."""
    found: dict[str, str] = {}
    for text in texts:
        if "." in text or "," in text:
            marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]
            if marks:
                found.setdefault(marks[0] if len(marks) == 1 else "?", text)
    return found


def conversion_note(title: str, texts: Iterable[str], decimal: str) -> list[str]:
    """The note for a column some of whose numbers are not written as Python writes them."""
    for text in texts:
        plain = plain_number(text, decimal)
        if plain is not None and plain != text:
            kind = "a decimal comma" if decimal == "," and "," in text else "thousands separators"
            return [f"Read {title} as numbers with {kind}: {quoted(text)} is {plain}."]
    return []


def distinct_texts(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """The distinct values as tidy text, and each row's position among them. An empty cell is ""."""
    cells = column.astype(object).where(column.notna(), "")
    if column.dtype == object or isinstance(column.dtype, pd.CategoricalDtype):
        cells = cells.map(cell_text)
    codes, values = pd.factorize(cells)
    return codes, [tidy(value) for value in values]


def cell_text(value: object) -> str:
    """A typed value as text that reads back as the same number."""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating) and re.fullmatch(r"-?\d+\.\d{3}", str(value)):
        return f"{value}0"  # A true number must not look like grouped thousands.
    return str(value)


def holds_numbers(column: pd.Series) -> bool:
    """Whether the column's type is real numbers or booleans."""
    return column.dtype.kind in "biuf"


def column_decimal(
    column: pd.Series, codes: np.ndarray, texts: list[str], rows: Rows, *, whole: bool = False
) -> str:
    """The decimal mark of a text column, from its own values. `whole` says that it holds counts."""

    def example(text: str) -> str:
        return f"{quoted(text)} in {rows.describe([int(np.argmax(codes == texts.index(text)))])}"

    evidence = decimal_evidence(texts)
    if "." in evidence and "," in evidence:
        raise InputError(
            f"The numbers in {column_title(column)} have both a decimal point, as {example(evidence['.'])}, "
            f"and a decimal comma, as {example(evidence[','])}. Write them all one way."
        )
    if decided := evidence.keys() - {"?"}:
        return decided.pop()
    with_commas = [text for text in texts if "," in text and is_number(text)]
    # "1,234" is not a count under a decimal comma, but "3,000" is one either way.
    if whole and not all(text.endswith(",000") for text in with_commas):
        return "."
    doubtful = next(iter(with_commas), None)
    if whole and doubtful is None and any(text.isdigit() for text in texts):
        doubtful = evidence.get("?") if evidence.get("?", "").endswith(".000") else None
    if doubtful is None:
        return "."
    raise InputError(
        f"In {column_title(column)}, {example(doubtful)} could be {plain_number(doubtful, '.')} or "
        f"{plain_number(doubtful, ',')}. Convert the column to numbers, or give {DECIMAL_CURE}."
    )


def refuse_values(column: pd.Series, rows: Rows, bad: np.ndarray, fault: str) -> None:
    """Refuse the rows of a mask, if there are any, quoting the first. `fault` ends with the cure."""
    if bad.any():
        first = quoted(column.iloc[int(np.argmax(bad))])
        others = " or the like" if column[bad].astype(str).nunique() > 1 else ""
        raise InputError(f"In {rows.describe(bad)}, {column_title(column)} holds {first}{others}, {fault}")


def to_numbers(column: pd.Series, rows: Rows, notes: list[str]) -> np.ndarray:
    """The column as finite floats, with NaN only where a cell is blank or holds a missing mark such as NA."""
    if holds_numbers(column):
        numbers = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        codes, texts = distinct_texts(column)
        decimal = column_decimal(column, codes, texts, rows)
        plain = [plain_number(text, decimal) for text in texts]
        wrong = [
            number is None and text not in MISSING_MARKS for number, text in zip(plain, texts, strict=True)
        ]
        fault = "which is not a number. Correct it, or leave the cell empty if the value is not known."
        refuse_values(column, rows, np.array(wrong, dtype=bool)[codes], fault)
        numbers = np.array([math.nan if number is None else float(number) for number in plain])[codes]
        notes.extend(conversion_note(column_title(column), texts, decimal))
    refuse_values(column, rows, np.isinf(numbers), "which is infinite. Give a finite number.")
    return numbers


def looks_numeric(column: pd.Series) -> bool:
    """Whether most of the values that are not missing are numbers, as they are in a covariate with a typo."""
    if holds_numbers(column):
        return True
    codes, texts = distinct_texts(column)
    numbers = np.array([is_number(text) for text in texts], dtype=bool)[codes]
    present = np.array([text not in MISSING_MARKS for text in texts], dtype=bool)[codes]
    return bool(2 * numbers.sum() > present.sum())
