"""GAL, the format of GeoDa, spdep and libpysal: a header, then "id count" and a line of neighbours per area."""

from typing import Any

from scipy import sparse

from bayesmap.errors import InputError, counted, quoted
from bayesmap.graph import links, sources
from bayesmap.graph.formats.text import whole_number, word_lines
from bayesmap.graph.links import Parts


def parse(text: str) -> Parts:
    lines = word_lines(text)
    number, header = next(lines, (1, [""]))
    size = whole_number(header[1] if header[0] == "0" and len(header) > 1 else " ".join(header))
    if size is None:
        raise InputError(
            f"Line {number:,} is {quoted(' '.join(header))}. A GAL file starts with the number of areas, "
            "alone or as in '0 56 map id'."
        )
    links.check_areas(size)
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
        links.check_areas(len(neighbours))
    if len(neighbours) != size:
        raise InputError(
            f"The header promises {counted(size, 'area')}, but the file has {len(neighbours):,}. "
            "Check that it is complete, or correct the header."
        )
    return sources.from_neighbours(neighbours)


def has_short_header(text: str) -> bool:
    """Whether the header is the older one, which does not name a column of ids."""
    return len(next(word_lines(text))[1]) == 1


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
