"""Joining ids by label, and repairing those that nearly match."""

import difflib
import heapq
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayesmap.data.columns import Rows, column_title, folded
from bayesmap.data.labels import label
from bayesmap.errors import InputError, counted, listing, quoted

_DIGITS = re.compile(r"0*(\d+?)(?:\.0+)?", re.ASCII)
_NAMED = 5
_SHORTLIST = 30


def _loose(text: str) -> str:
    """The id without what spreadsheets and typists change: case, padding, leading zeros and ".0"."""
    text = folded(text)
    digits = _DIGITS.fullmatch(text) if len(text) < 100 else None
    return digits[1] if digits else text


# From the mildest repair to the boldest, so that "01 " finds "01" on a map that also has "1".
_REPAIRS: tuple[Callable[[str], str], ...] = (str.strip, folded, _loose)


def distinct_labels(values: pd.Series) -> tuple[np.ndarray, list[str]]:
    """The distinct labels in order of appearance, and each row's position among them. Blanks are refused."""
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:
        raise InputError(f"The ids in {column_title(values)} must be text or numbers, one per row.") from None
    labels = np.array([*map(label, distinct), ""], dtype=object)  # A missing value has the code -1.
    blank = np.array([not text.strip() for text in labels])[codes]
    if blank.any():
        raise InputError(
            f"In {Rows(values).describe(blank)}, {column_title(values)} is empty. Fill it in or remove the "
            "row; if the value was 'NA', read the file with bayesmap.read, which keeps it as text."
        )
    merged, names = pd.factorize(labels[:-1])
    return merged[codes], list(names)


def match_ids(
    values: pd.Series, known: Sequence, notes: list[str], *, against: str = "the map"
) -> np.ndarray:
    """Each value's position in `known`, by label. An id is repaired only if one known id alone fits it."""
    codes, given = distinct_labels(values)
    names = [label(value) for value in known]
    place = {name: position for position, name in enumerate(names)}
    if len(place) < len(names):
        twice = next(name for name, times in Counter(names).items() if times > 1)
        raise InputError(f"The id {quoted(twice)} occurs more than once in {against}. Make its ids unique.")
    repaired = _repair([text for text in given if text not in place], names, values, against)
    found = np.array([place.get(repaired.get(text, text), -1) for text in given], dtype=np.intp)
    if (found < 0).any():
        unmatched = [text for text, position in zip(given, found, strict=True) if position < 0]
        unused = [names[position] for position in np.setdiff1d(np.arange(len(names)), found)]
        raise InputError(_mismatch(column_title(values), unmatched, unused, names, against))
    if repaired:
        examples = listing((f"{quoted(old)} to {quoted(new)}" for old, new in repaired.items()), most=3)
        notes.append(
            f"Matched {counted(len(repaired), 'id')} in {column_title(values)} to {against} by ignoring "
            f"case, spacing, leading zeros and the like: {examples}."
        )
    return found[codes]


def _repair(strays: list[str], names: list[str], values: pd.Series, against: str) -> dict[str, str]:
    repaired: dict[str, str] = {}
    for simplify in _REPAIRS:
        if len(repaired) == len(strays):
            break
        alike = defaultdict(list)
        for name in names:
            alike[simplify(name)].append(name)
        for text in strays:
            if text in repaired or not (fits := alike.get(simplify(text))):
                continue
            if len(fits) > 1:
                raise InputError(
                    f"The id {quoted(text)} in {column_title(values)} fits {listing(map(quoted, fits))} in "
                    f"{against} equally well. Write it exactly as {against} does."
                )
            repaired[text] = fits[0]
    return {text: repaired[text] for text in strays if text in repaired}


def _mismatch(title: str, unmatched: list[str], unused: list[str], names: list[str], against: str) -> str:
    pool = {folded(name): name for name in unused or names}
    shown = []
    for text in unmatched[:_NAMED]:
        near = _nearest(folded(text)[:100], pool)
        shown.append(quoted(text) + ("" if near is None else f" (nearest: {quoted(near)})"))
    verb = "is" if len(unmatched) == 1 else "are"
    message = (
        f"{counted(len(unmatched), 'id')} in {title} {verb} not in {against}: "
        f"{listing([*shown, *unmatched[_NAMED:]], most=_NAMED)}. "
    )
    if unused:
        message += f"Unmatched in {against}: {listing(map(quoted, unused), most=_NAMED)}. "
    if len(unused) == len(names):
        return message + "No id matches, so check that both sides use the same kind of id."
    return message + f"Correct the ids, remove those rows, or add them to {against}."


def _nearest(text: str, pool: dict[str, str]) -> str | None:
    # difflib takes seconds over a large map, so it sees only the ids that share most pairs of letters.
    pairs = {text[start : start + 2] for start in range(len(text) - 1)}
    shortlist = heapq.nlargest(_SHORTLIST, pool, key=lambda name: sum(map(name.__contains__, pairs)))
    near = difflib.get_close_matches(text, shortlist, n=1)
    return pool[near[0]] if near else None
