"""R-INLA's graph file: the number of areas, then each area's number, count of neighbours and neighbours."""

from array import array
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import sparse

from bayesmap.errors import InputError, counted, quoted
from bayesmap.graph import links
from bayesmap.graph.formats.text import Numbered, whole_number, word_lines


def header(text: str) -> tuple[int, int]:
    """The number of areas, and of words in the header."""
    return next(_numbers(text), 0), 1


def parse(text: str) -> Numbered:
    numbers = _numbers(text)
    size = next(numbers, 0)
    areas, counts, neighbours = array("q"), array("q"), array("q")
    for area in islice(numbers, size):
        count = next(numbers, None)
        expected = len(neighbours) + (count or 0)
        links.check_links(expected)
        neighbours.extend(islice(numbers, count or 0))
        if count is None or len(neighbours) < expected:
            raise InputError(f"The file ends within the entry of area {area}. Check that it is complete.")
        areas.append(area)
        counts.append(count)
    if not size or len(areas) < size or next(numbers, None) is not None:
        raise InputError(
            f"The first number promises {counted(size, 'area')}, but the entries that follow do not add up "
            "to that. Check that the file is complete, and each area's count of neighbours."
        )

    base = 0 if 0 in areas else 1
    if (absent := np.setdiff1d(np.arange(base, base + size), areas)).size:
        raise InputError(
            f"There is no entry for area {absent[0]}. An INLA graph has one for each number from {base} to "
            f"{base + size - 1}; check the counts of neighbours, or pass format='gal' for a file with ids."
        )
    return Numbered.checked(size, base, np.repeat(areas, counts), np.array(neighbours))


def _numbers(text: str) -> Iterator[int]:
    for number, words in word_lines(text, comment="#"):
        for word in words:
            if (value := whole_number(word)) is None:
                raise InputError(
                    f"Line {number:,} has {quoted(word)}, but an INLA graph holds only whole numbers. "
                    "Correct it, or pass format='gal' for a file with ids."
                )
            yield value


def render(adjacency: sparse.csr_array) -> str:
    lines = [str(adjacency.shape[0])]
    for area, others in enumerate(adjacency.tolil().rows, 1):
        lines.append(" ".join(map(str, [area, len(others), *(other + 1 for other in others)])))
    return "\n".join(lines) + "\n"
