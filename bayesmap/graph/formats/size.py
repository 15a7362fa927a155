"""Measuring a graph file piece by piece, so that one past the limits is refused before it is loaded."""

import numpy as np

from bayesmap.data.files.sources import Source
from bayesmap.graph import links
from bayesmap.graph.formats import gal, inla


def check(source: Source, format: str, head: str) -> None:
    """`head` is the start of the file's text."""
    if format == "csv":
        links.check_rows(_lines(source) - 1)  # One may be the header.
    elif format == "winbugs":
        links.check_links(_longest_vector(source))
    else:
        size, header_words = (gal if format == "gal" else inla).header(head)
        links.check_areas(size)
        links.check_links(_words(source) - header_words - 2 * size)


def _lines(source: Source) -> int:
    return int(np.sum([(chunk.count(b"\n"), chunk.count(b"\r")) for chunk in source.chunks()], axis=0).max())


def _longest_vector(source: Source) -> int:
    longest = commas = 0
    for chunk in source.chunks():
        first, *others = (piece.count(b",") for piece in chunk.replace(b"(", b")").split(b")"))
        longest = max(longest, commas + first, *others)
        commas = others[-1] if others else commas + first
    return longest + 1


def _words(source: Source) -> int:
    words, inside = 0, False
    for chunk in source.chunks():
        # UTF-16 has a zero byte within each character.
        filled = np.frombuffer(chunk.replace(b"\0", b""), np.uint8) > ord(" ")
        filled = np.concatenate([[inside], filled])
        words, inside = words + int(np.count_nonzero(filled[1:] > filled[:-1])), filled[-1]
    return words
