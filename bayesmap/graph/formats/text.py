"""What the formats share: lines, words, counts, and areas that are known only by their numbers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayesmap.errors import InputError

_LINE = re.compile(r"([^\r\n]*)(?:\r\n|\r|\n|\Z)")
_WORD = re.compile(r"\S+")
_WORDS_AT_A_TIME = 100_000
_NUMBER = re.compile(r"\d{1,18}(?:\.\d{0,18})?(?:[eE][+-]?\d{1,2})?", re.ASCII)


def lines_of(text: str) -> Iterator[str]:
    """One line at a time, so that a file is refused at its first fault without being copied."""
    return (match[1] for match in _LINE.finditer(text))


def word_lines(text: str, comment: str | None = None) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that has any. A very long line comes in several parts."""
    for number, line in enumerate(lines_of(text), 1):
        rest = line.partition(comment)[0] if comment else line
        if len(rest) < _WORDS_AT_A_TIME:
            if words := rest.split():
                yield number, words
            continue
        found = _WORD.finditer(rest)
        while words := [match[0] for _, match in zip(range(_WORDS_AT_A_TIME), found, strict=False)]:
            yield number, words


def whole_number(word: str) -> int | None:
    """The value of a count, which R may have written as 1e+05 or 3.00000E+00."""
    if word.isascii() and word.isdigit() and len(word) <= 18:
        return int(word)
    if _NUMBER.fullmatch(word) and (value := float(word)).is_integer() and value < 1e18:
        return int(value)
    return None


@dataclass(frozen=True)
class Numbered:
    """The links of a file that numbers its areas from `base`. `rows` and `columns` count from 0."""

    size: int
    base: int
    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray | None = None

    @classmethod
    def checked(
        cls, size: int, base: int, areas: np.ndarray, others: np.ndarray, weights: np.ndarray | None = None
    ) -> "Numbered":
        if (stray := np.flatnonzero((others < base) | (others >= base + size))).size:
            raise InputError(
                f"Area {areas[stray[0]]} lists {others[stray[0]]} as a neighbour, but the areas are numbered "
                f"{base} to {base + size - 1}. Correct that number."
            )
        return cls(size, base, areas - base, others - base, weights)
