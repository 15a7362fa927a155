"""Giving each column of a file its type: ids stay text, numbers become numbers, and marks are kept."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmap.data import numbers
from bayesmap.data.counts import is_suppression
from bayesmap.data.labels import label
from bayesmap.errors import InputError, quoted

_ID_NAME = re.compile(
    r"(?:^|[\W_])(?:id|code|cd|key|fips|geoid|geocode|gid|uid|objectid|zip|zipcode|zcta|postcode|plz|ags|nuts"
    r"|insee|ibge|tract|tractce|statefp|countyfp|codigo|código)[\W_]?\d*$|^(?:id|cod|code|codigo|fips)[\W_]"
)
# Leading zeros, or more digits than a float holds.
_ID_VALUE = re.compile(r"0\d+|\d{16,}")
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
# A point that cannot be one between thousands.
_POINTED = re.compile(r".*\.(?:.{1,2}|.{4,})")


@dataclass(frozen=True)
class _Column:
    """A column as its distinct cells. `evidence` is None unless it holds numbers, perhaps with marks."""

    name: str
    codes: np.ndarray
    cells: list[str]
    texts: list[str]
    evidence: dict[str, str] | None


def is_id_name(name: object) -> bool:
    """Whether a column's name says that it holds ids: "id", "area_code", "GEOID10", "countyFips"."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", str(name)).casefold()
    return bool(_ID_NAME.search(words)) and not re.search(r"[\W_](?:per|by|in)[\W_]", words)


def ids_as_text(frame: pd.DataFrame) -> pd.DataFrame:
    """Make text of the id columns that a typed format holds as numbers."""
    for place, name in enumerate(frame.columns):
        column = frame.iloc[:, place]
        if is_id_name(name) and column.dtype.kind in "iuf":
            frame.isetitem(place, column.astype(object).map(label, na_action="ignore"))
    return frame


def typed_table(
    table: pd.DataFrame, decimal: str | None, separator: str | None, notes: list[str]
) -> pd.DataFrame:
    """Type a table of text. `separator` is None for a sheet."""
    columns = [_survey(name, cells) for name, cells in table.items()]
    shown = {mark for column in columns for mark in column.evidence or () if mark != "?"}
    # A sheet's true numbers say nothing about how its text was typed.
    of_file = shown.pop() if len(shown) == 1 and separator is not None else None
    typed = {}
    for place, column in enumerate(columns):
        mark = _decimal_mark(column, decimal, of_file, separator)
        typed[place] = (
            _as_text(column, _without_points(column, notes))
            if mark is None
            else _as_numbers(column, mark, notes)
        )
    return pd.DataFrame(typed).set_axis(table.columns, axis="columns")


def _survey(name: str, cells: pd.Series) -> _Column:
    codes, distinct = pd.factorize(cells)
    values = distinct.tolist()
    if is_id_name(name) or any(map(_ID_VALUE.fullmatch, values)):
        return _Column(name, codes, values, values, None)
    if all(map(_PLAIN.fullmatch, values)) and (clear := next(filter(_POINTED.fullmatch, values), None)):
        return _Column(name, codes, values, values, {".": clear})  # The usual case, in a fifth of the time.
    texts = [numbers.tidy(cell) for cell in values]
    words = np.array(
        [not (numbers.is_number(t) or t in numbers.MISSING_MARKS or is_suppression(t)) for t in texts],
        dtype=bool,
    )
    mostly_words = 2 * words[codes].sum() > len(codes)
    return _Column(name, codes, values, texts, None if mostly_words else numbers.decimal_evidence(texts))


def _decimal_mark(
    column: _Column, given: str | None, of_file: str | None, separator: str | None
) -> str | None:
    """The column's decimal mark, or None if it is to stay as it was written."""
    if column.evidence is None:
        return None
    if own := column.evidence.keys() - {"?"}:
        return own.pop() if len(own) == 1 else None
    doubtful = column.evidence.get("?")
    if doubtful is None or given:
        return given or "."
    if of_file == ",":
        return ","
    if separator == ",":
        return "."
    # 80.000 and 20.000, and nothing else in a column, are as likely round thousands as whole numbers.
    numeric = (text for text in column.texts if numbers.is_number(text))
    rounded = separator is not None and not of_file and all(text.endswith(".000") for text in numeric)
    if rounded or any("," in text for text in column.texts):
        if of_file:
            return of_file
    # 512 beside 1.234 suggests thousands, and semicolons suggest a language that writes them so.
    elif not any(re.fullmatch(r"\d{3}", text) for text in column.texts) and (of_file or separator != ";"):
        return "."
    row = int(np.argmax(column.codes == column.texts.index(doubtful))) + 1
    raise InputError(
        f"In column {quoted(column.name)}, {quoted(doubtful)} in row {row} could be "
        f"{numbers.plain_number(doubtful, '.')} or {numbers.plain_number(doubtful, ',')}. "
        f"Give the decimal mark as {numbers.DECIMAL_CURE}."
    )


def _without_points(column: _Column, notes: list[str]) -> list[str]:
    """The cells, less the ".0" that every id gains from having been stored as a float."""
    filled = list(filter(None, column.cells))
    if not filled or not all(re.fullmatch(r"\d+[.,]0", cell) for cell in filled):
        return column.cells
    notes.append(
        f"Read the ids in column {quoted(column.name)} as whole numbers: {quoted(filled[0])} is "
        f"{filled[0][:-2]}."
    )
    return [cell[:-2] for cell in column.cells]


def _as_text(column: _Column, cells: list[str]) -> pd.Series:
    if cells and {cell.casefold() for cell in cells} <= {"true", "false"}:
        return pd.Series(np.array([cell.casefold() == "true" for cell in cells])[column.codes])
    return pd.Series(np.array([cell or None for cell in cells], dtype=object)[column.codes])


def _as_numbers(column: _Column, decimal: str, notes: list[str]) -> pd.Series:
    plain = [numbers.plain_number(text, decimal) for text in column.texts]
    notes.extend(numbers.conversion_note(f"column {quoted(column.name)}", column.texts, decimal))
    others = {text for text, number in zip(column.texts, plain, strict=True) if number is None}
    if not others <= numbers.MISSING_MARKS or (not any(plain) and others - {""}):
        # The file's decimal mark is known only here, so the numbers among the marks are rewritten now.
        return _as_text(column, [number or cell for number, cell in zip(plain, column.cells, strict=True)])
    whole = all(number and len(number) < 17 and number.lstrip("+-").isdigit() for number in plain)
    values = np.array([float(number or "nan") for number in plain])
    return pd.Series((values.astype(np.int64) if whole else values)[column.codes])
