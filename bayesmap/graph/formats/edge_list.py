"""A table with a pair of ids in each row. An island has a row of its own, with the second id left empty."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from bayesmap.errors import InputError, counted, listing, quoted
from bayesmap.graph import links, sources
from bayesmap.graph.formats.text import lines_of
from bayesmap.graph.links import Parts

Row = tuple[int, list[str]]

_SEPARATORS = ",;\t|"
_HEADER_WORDS = re.compile(
    r"from|to|src|dst|source|target|origin|dest(ination)?|focal|neighbou?rs?|nb|adj(acent)?|ids?|code|fips|geoid"
    r"|node|area|region|county|district|left|right|first|second|start|end|row|col(umn)?"
)
#: Other kinds of space, and the joiners of Persian and Indic scripts.
_PART_OF_NAMES = dict.fromkeys(map(ord, "\xa0\u202f\u3000\u200c\u200d"))
_SELECT = "To choose columns, use Graph.from_edges(bm.read(path)[[first, second]])"
# A spreadsheet runs a cell that starts like this, unless an apostrophe comes first.
_FORMULA = re.compile(r"(?!-\d+\Z)'*[=+\-@]")


def parse(text: str, known: Collection[str]) -> Parts:
    """`known` are the ids that the user gave, which help to tell a header from a link."""
    rows, notes = _without_surroundings(_rows(text))
    if all(len(cells) < 2 for _, cells in rows):
        raise InputError("There are no links. Give a pair of ids in each row.")
    if rows[0][1][0] == "" and len(rows[0][1]) > 2:
        # Row numbers, as R and pandas write them under an empty heading.
        rows = [(number, cells[1:] or [""]) for number, cells in rows]
    first = rows[0][1][:2]
    others = {cell for _, cells in rows[1:] for cell in cells[:2] if cell}
    if _is_header(rows[0][1], others, known):
        rows = rows[1:]
    elif others and len(first) == 2 and not known and others.isdisjoint(first) and not _digits(first[0]):
        notes.append(
            f"Read the first row as a link between {listing(map(quoted, first))}. If it is a header, "
            "change it to 'from,to'."
        )
    if len(rows) == 3 and all(len(cells) == 3 and set(cells) <= {"0", "1"} for _, cells in rows):
        raise InputError("It holds a matrix, not pairs of ids. Use Graph.from_matrix, with ids=.")
    for number, cells in rows:
        if len(cells) == 2 and not cells[0]:
            del cells[0]
        if len(cells) > 3 or not cells[0]:
            raise InputError(
                f"Line {number:,} is {quoted(','.join(cells))}. Each row should hold two ids, and at most a "
                f"weight after them. {_SELECT}; for a matrix, Graph.from_matrix."
            )
    parts = _graph([(number, [*map(_unescaped, cells), "", ""][:3]) for number, cells in rows])
    return replace(parts, notes=(*notes, *parts.notes))


def _rows(text: str) -> list[Row]:
    """The line number and the trimmed cells of each row that has any."""
    sample = list(islice(filter(str.strip, lines_of(text)), 50))
    declared = re.fullmatch(r"sep=([,;\t|])", sample[0]) if sample else None
    try:
        separator = declared[1] if declared else _separator(sample)
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
        rows = []
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if not all(map(_is_visible, cells)):
                raise InputError(
                    f"A cell that ends on line {reader.line_num:,} holds a line break or another hidden "
                    "character. Remove it, or close the quotation mark."
                )
            if cells:
                rows.append((reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"It is not a table ({error}). Give a pair of ids in each row.") from None
    return rows[1:] if declared else rows


def _is_visible(cell: str) -> bool:
    return cell.isprintable() or cell.translate(_PART_OF_NAMES).isprintable()


def _separator(sample: list[str]) -> str:
    def rows_split(separator: str) -> tuple[int, int]:
        widths = [len(row) for row in csv.reader(sample, delimiter=separator, skipinitialspace=True)]
        return sum(width > 1 for width in widths), -len(set(widths))

    best = max(_SEPARATORS, key=rows_split)
    return best if rows_split(best)[0] else " "


def _without_surroundings(rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Without a title above the header, and notes that a blank row parts from the end of the table."""
    paired = [place for place, (_, cells) in enumerate(rows) if len(cells) > 1]
    if not paired:
        return rows, []
    start = paired[0] if all(map(_names_a_column, rows[paired[0]][1][:2])) else 0
    gaps = [place for place in range(start + 1, len(rows)) if rows[place][0] > rows[place - 1][0] + 1]
    stop = next((place for place in gaps if place > paired[-1] and " " in rows[place][1][0]), len(rows))
    if len(gaps) > (len(rows) - start) / 2:  # Every row is followed by a blank one.
        stop = len(rows)
    skipped = [quoted(cells[0]) for _, cells in rows[:start] + rows[stop:]]
    note = (
        f"Skipped {counted(len(skipped), 'line')} of text around the table of links: {listing(skipped, 3)}."
    )
    return rows[start:stop], [note] if skipped else []


def _digits(cell: str) -> bool:
    return any(character.isdigit() for character in cell)


def _names_a_column(cell: str) -> bool:
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", cell)
    return any(_HEADER_WORDS.fullmatch(word.lower()) for word in words)


def _is_header(cells: list[str], others: set[str], known: Collection[str]) -> bool:
    def shape(cell: str) -> str:
        return re.sub(r"\d+", "0", cell)

    first = cells[:2]
    if first == ["from", "to"] or (len(cells) == 3 and _weight(cells[2]) is None and cells[2].isalpha()):
        return True
    if len(first) < 2 or any(cell in others or cell in known for cell in first):
        return False
    if not set(map(shape, others)).isdisjoint(map(shape, first)):
        return False  # "area1,area2" above "area3,area4".
    codes_below = bool(others) and all(map(_digits, others)) and not any(map(_digits, first))
    numbers_below = (
        bool(others) and all(map(str.isdigit, others)) and all(cell[:1].isalpha() for cell in first)
    )
    # "Cook County,Lake County" is no header where other ids have such words too.
    named = all(map(_names_a_column, first)) and not any(map(_names_a_column, others))
    return codes_below or numbers_below or named


def _weight(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None


def _graph(rows: list[Row]) -> Parts:
    ids = links.checked_ids(dict.fromkeys(cell for _, cells in rows for cell in cells[:2] if cell))
    linked, weights = [], []
    for number, (area, other, cell) in rows:
        if (weight := _weight(cell or "1")) is None:
            raise InputError(
                f"Line {number:,} has {quoted(cell)} after its two ids, which is not a weight. {_SELECT}."
            )
        # libpysal writes an island as a link to itself of weight 0.
        if other and weight != 0:
            linked.append((area, other))
            weights.append(weight)
    if any(weight != 1 for weight in weights):
        ends = links.positions((end for pair in linked for end in pair), links.index_of(ids))
        return links.weighted(ids, ends[::2], ends[1::2], weights)
    parts = sources.from_edges(linked, ids)
    mentions = Counter(end for pair in linked for end in pair)
    alone = [area for area, other in linked if other == "NA" and mentions[area] == 1]
    if alone and len(alone) == mentions["NA"]:
        return sources.noted(
            parts,
            f"Read 'NA' as an area, the only neighbour of {listing(map(quoted, alone))}. "
            "To mark an island, leave the second id empty.",
        )
    return parts


def _unescaped(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def render(ids: list[Any], adjacency: sparse.csr_array) -> str:
    labels = [links.label(area) for area in ids]
    for area in labels:
        if area != area.strip() or not _is_visible(area):
            raise InputError(
                f"The id {quoted(area)} has padding or a hidden character, which a CSV file would not give "
                "back. Clean the ids, or write a .graph file and read it with ids=graph.ids."
            )
    cells = [f"'{area}" if _FORMULA.match(area) else area for area in labels]
    output = io.StringIO()
    # Quotation marks keep another separator inside an id from being taken for the file's own.
    plain = not any(separator in cell for cell in cells for separator in _SEPARATORS)
    writer = csv.writer(output, lineterminator="\n", quoting=csv.QUOTE_MINIMAL if plain else csv.QUOTE_ALL)
    writer.writerow(["from", "to"])
    writer.writerows((cells[i], cells[j]) for i, j in zip(*links.each_pair_once(adjacency), strict=True))
    writer.writerows((cells[island], "") for island in np.flatnonzero(np.diff(adjacency.indptr) == 0))
    return output.getvalue()
