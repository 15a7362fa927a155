"""GAL, of GeoDa, spdep and libpysal: a header, then "id count" and a line of neighbours per area."""

from itertools import islice
from typing import Any

from scipy import sparse

from bayesmap.errors import InputError, counted, quoted
from bayesmap.graph import links, sources
from bayesmap.graph.formats.text import whole_number, word_lines
from bayesmap.graph.links import Parts


def header(text: str) -> tuple[int, int]:
    """The number of areas, and of words in the header. An older header has one, and names no id column."""
    number, words = next(word_lines(text), (1, [""]))
    size = whole_number(words[1] if words[0] == "0" and len(words) > 1 else " ".join(words))
    if size is None:
        raise InputError(
            f"Line {number:,} is {quoted(' '.join(words))}. A GAL file starts with the number of areas, "
            "alone or as in '0 56 map id'."
        )
    return size, len(words)


def parse(text: str) -> Parts:
    size, _ = header(text)
    lines = islice(word_lines(text), 1, None)
    neighbours: dict[str, list[str]] = {}
    total = 0
    for number, words in lines:
        area, count = words[0], whole_number(words[-1])
        if len(words) != 2 or count is None:
            raise InputError(
                f"Line {number:,} is {quoted(' '.join(words))}. It should hold an id, without spaces, and "
                "its number of neighbours."
            )
        if area in neighbours:
            raise InputError(f"Line {number:,} starts a second entry for {quoted(area)}. Keep one.")
        total += count
        links.check_links(total)
        others = neighbours[area] = []
        while len(others) < count and (line := next(lines, None)):
            others += line[1]
        if len(others) != count:
            raise InputError(
                f"Line {number:,} gives {quoted(area)} {counted(count, 'neighbour')}, but another number of "
                "ids follows. Correct the count or the list."
            )
        if len(neighbours) > size:
            break
    if len(neighbours) != size:
        found = "more" if len(neighbours) > size else f"{len(neighbours):,}"
        raise InputError(
            f"The header promises {counted(size, 'area')}, but the file has {found}. "
            "Check that it is complete, or correct the header."
        )
    return sources.from_neighbours(neighbours)


def render(ids: list[Any], adjacency: sparse.csr_array) -> str:
    labels = [links.label(area) for area in ids]
    for area in labels:
        if area.split() != [area] or not area.isprintable():
            raise InputError(
                f"A GAL file cannot hold the id {quoted(area)}, since spaces separate its ids. "
                "Write a .csv file instead."
            )
    lines = [f"0 {len(ids)} map id"]
    for area, others in zip(labels, adjacency.tolil().rows, strict=True):
        lines += [f"{area} {len(others)}", " ".join(labels[other] for other in others)]
    return "\n".join(lines) + "\n"
