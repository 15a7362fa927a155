"""Finding the column that a user named, and naming rows in messages."""

import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.data.labels import label
from bayesmap.errors import InputError, listing, quoted, suggestion
from bayesmap.notes import attach

_ROWS_NAMED = 3
#: An index of this name holds each row's number in the user's table, and 0 for a row that was added.
ROW_NUMBERS = "bayesmap_row"


def folded(text: object) -> str:
    """The text without differences of case, spacing, invisible characters or Unicode form."""
    plain = str(text)
    if not plain.isascii():
        plain = "".join(c for c in unicodedata.normalize("NFKC", plain) if unicodedata.category(c) != "Cf")
    return " ".join(plain.casefold().split())


def find_column(frame: pd.DataFrame, name: str, role: str) -> str:
    """The column called `name`, or else the only one that differs from it just in case or padding.

    `role` says what the column is for, as in "the expected counts".
    """
    if not pd.api.types.is_scalar(name):
        raise InputError(f"Give {role} as the name of a column, not as a {type(name).__name__}.")
    found = [column for column in frame.columns if column == name]
    found = found or [column for column in frame.columns if folded(column) == folded(name)]
    if len(found) == 1:
        return found[0]
    if len(set(found)) == 1:
        raise InputError(
            f"{len(found)} columns are called {quoted(found[0])}, so it is unclear which holds {role}. "
            "Rename or remove all but one."
        )
    if found:
        raise InputError(
            f"{quoted(name)} could mean the columns {listing(map(quoted, found))}. "
            f"Give the exact name of the one that holds {role}."
        )
    own = [column for column in frame.columns if not str(column).startswith("\0")]  # Not the intake's codes.
    cure = suggestion(name, own) if own else "The table has no columns."
    raise InputError(f"There is no column {quoted(name)} for {role}. {cure}")


def has_column(frame: pd.DataFrame, name: object) -> bool:
    """Whether a column has that name, in any case or padding."""
    return folded(name) in map(folded, frame.columns)


def listed_columns(frame: pd.DataFrame, given: object) -> list[str]:
    """From one name or a list. A comma separates names, unless a column is called just that."""
    texts: list[Any] = (
        [] if given is None else list(given) if isinstance(given, list | tuple | pd.Index) else [given]
    )
    names: list = []
    for text in texts:
        is_list = isinstance(text, str) and not has_column(frame, text)
        names += map(str.strip, text.split(",")) if is_list else [text]
    return names


def numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """The table with an index by which messages name its rows, whichever are later left out."""
    if frame.index.name == ROW_NUMBERS:
        return frame
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name=ROW_NUMBERS))


def column_title(column: pd.Series) -> str:
    """ "column 'cases'", for use inside a sentence."""
    return "the column" if column.name is None else f"column {quoted(column.name)}"


class Rows:
    """Names the rows of a table in messages: counted from 1 below the header, with any id and disease."""

    def __init__(
        self, frame: pd.DataFrame | pd.Series, id_column: str | None = None, across: str | None = None
    ) -> None:
        self._keys = [frame[name] for name in dict.fromkeys([id_column, across]) if name is not None]
        self._numbers = frame.index if frame.index.name == ROW_NUMBERS else None

    def describe(self, positions: Iterable[int] | np.ndarray | int) -> str:
        """ "row 3 (id 'a')" or "rows 3 (id 'a'), 9 (id 'c') and 4 more", from positions or a boolean mask."""
        given = np.atleast_1d(list(positions) if isinstance(positions, Iterable) else positions)
        chosen = np.flatnonzero(given) if given.dtype == bool else given.astype(int)
        if self._numbers is not None:  # The cells of a wide table's row all have its number.
            numbers = self._numbers[chosen]
            chosen = chosen[~numbers.duplicated() | (numbers == 0)]
        words = [self._name(int(position)) for position in chosen[:_ROWS_NAMED]]
        if len(chosen) > _ROWS_NAMED:
            words.append(f"{len(chosen) - _ROWS_NAMED:,} more")
        return f"{'row' if len(chosen) == 1 else 'rows'} {listing(words)}"

    def _name(self, position: int) -> str:
        number = position + 1 if self._numbers is None else self._numbers[position] or "added"
        values = [(column.name, column.iloc[position]) for column in self._keys]
        known = ", ".join(f"{name} {quoted(label(value))}" for name, value in values if not pd.isna(value))
        return f"{number} ({known})" if known else str(number)


def respelled(data: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """The key columns as `keys` spells them, so that a header's case does not reach the results."""
    for key in keys:
        alike = [column for column in data.columns if folded(column) == folded(key)]
        if len(alike) == 1 and alike != [key]:
            data = data.rename(columns={alike[0]: key})
            attach(data, [f"Took column {quoted(alike[0])} for {quoted(key)}."])
    return data
