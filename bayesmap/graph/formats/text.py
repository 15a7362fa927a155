"""The lines, words and counts of a graph file."""

import io
from collections.abc import Iterator


def word_lines(text: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that has any."""
    for number, line in enumerate(io.StringIO(text, newline=None), 1):
        if words := line.split():
            yield number, words


def is_count(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) <= 18
