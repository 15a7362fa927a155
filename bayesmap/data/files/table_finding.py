"""Finding the table among the rows of a text file or a sheet: titles above, a header, data, notes below."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd

from bayesmap.data.files.headers import NOTE, Record, fill, find_header, is_value, is_word, shown
from bayesmap.data.files.sources import Source
from bayesmap.errors import InputError, counted

#: The rows that are looked at to find the header.
HEAD_ROWS = 200
# A column of case ids never repeats, and would slow every look-up as it grew.
_SHARED_CELLS = 100_000


def find_table(
    records: Iterator[Record], source: Source, notes: list[str], separator: str | None = None, length: int = 0
) -> pd.DataFrame:
    """The table as text.

    `separator` is None for a sheet, whose rows end at their last filled cell. They are padded here, so its
    `length` in rows is needed to tell the size of the table in advance.
    """
    rows = _filled(records, source)
    head = list(islice(rows, HEAD_ROWS))
    if not head:
        raise InputError(f"{source.name} is empty. Save or copy it again.")
    sample = _typical_rows(head, separator)
    numeric = _numeric_columns(sample)
    taken, header = find_header(head, sample, numeric, source, separator)
    start = taken[-1]
    if taken[0]:
        notes.append(f"Skipped {counted(taken[0], 'line')} above the header, from {shown(head[0][1])}.")
    if len(taken) > 1:
        notes.append(f"Read lines {head[start - 1][0]} and {head[start][0]} as one header: {shown(header)}.")
    if head[start + 1 :] and _is_rule(head[start + 1][1]):
        start += 1
        notes.append(f"Skipped line {head[start][0]}, which has only dashes.")
    source.check_cells(length * len(header))
    if separator is None:
        header = header + [""] * (max(map(len, sample)) - len(header))
    elif separator != "," and all(len(row) == len(header) + 1 and row[-1] for row in sample):
        header = ["", *header]
        notes.append(
            "The header is one name short, so the first column was read as row names, as R writes them."
        )
    body = chain(head[start + 1 :], rows)
    cells = _body(body, head[start][0], header, numeric, source, notes, separator)
    source.check_shape(rows=len(cells))
    kept = [place for place, name in enumerate(header) if name or (cells[:, place] != "").any()]
    names = [" ".join(header[place].split()) or f"column_{place + 1}" for place in kept]
    return pd.DataFrame(cells[:, kept], columns=names, dtype=object)


def _filled(records: Iterator[Record], source: Source) -> Iterator[Record]:
    widest = 0
    for record in records:
        if any(record[1]):
            if len(record[1]) > widest:
                widest = len(record[1])
                source.check_shape(columns=widest)
            yield record


def _is_rule(cells: list[str]) -> bool:
    """Whether a row only underlines the header, or says that the columns have no units."""
    return cells[0] != "-" and fill(cells) > 1 and not "".join(cells).strip("-–—")


def _typical_rows(head: list[Record], separator: str | None) -> list[list[str]]:
    """Rows that are very likely data: the later half of those that have the table's shape."""
    rows = [cells for _, cells in head if fill(cells) > 1 and not NOTE.match(cells[0])]
    rows = rows or [cells for _, cells in head]
    if separator is not None:
        lengths = Counter(map(len, rows))
        width = max(lengths, key=lambda length: (lengths[length], length))
        rows = [cells for cells in rows if len(cells) == width]
    return rows[len(rows) // 2 :]


def _numeric_columns(sample: list[list[str]]) -> list[int]:
    numeric = []
    for place in range(max(map(len, sample))):
        cells = [row[place] for row in sample[:20] if place < len(row) and row[place]]
        if 2 * sum(map(is_value, cells)) > len(cells):
            numeric.append(place)
    return numeric


def _body(
    rows: Iterator[Record],
    previous: int,
    header: list[str],
    numeric: list[int],
    source: Source,
    notes: list[str],
    separator: str | None,
) -> np.ndarray:
    width = len(header)
    named = max(place for place, name in enumerate(header) if name) + 1
    flat: list[str] = []
    # Equal cells share one string, which keeps a long table small.
    shared: dict[str, str] = {}
    below: Record | None = None
    skipped = repeats = 0
    for line, cells in rows:
        after_gap, previous = line > previous + 1, line
        if cells == header:
            repeats += 1
            continue
        fits = (separator is None or len(cells) >= named) and not any(cells[width:])
        if _is_note(cells, numeric, fits, apart=after_gap, in_notes=below is not None):
            below = below or (line, cells)
            skipped += 1
            continue
        if below:
            raise InputError(
                f"Line {below[0]:,} of {source.name}, {shown(below[1])}, is not a row of the table, but "
                f"more data follow at line {line:,}. Complete or delete it, and keep one table to a file."
            )
        if not fits:
            cure = "Name every column." if separator is None else _ragged_cure(separator)
            raise InputError(
                f"Line {line:,} of {source.name} has {counted(len(cells), 'cell')} but the header has "
                f"{width}: {shown(cells)}. {cure}"
            )
        if len(cells) != width:
            cells = (cells + [""] * width)[:width]
        flat.extend(map(shared.setdefault, cells, cells))
        if len(shared) > _SHARED_CELLS:
            shared.clear()
    if repeats:
        notes.append(f"Skipped {counted(repeats, 'repeat')} of the header among the data.")
    if below:
        notes.append(f"Skipped {counted(skipped, 'line')} below the table, from {shown(below[1])}.")
    return np.array(flat, dtype=object).reshape(-1, width)


def _ragged_cure(separator: str) -> str:
    return (
        f"Give every row all its cells and put quotes around a cell that contains {separator!r}, "
        "or give the right separator= to bayesmap.read."
    )


def _is_note(cells: list[str], numeric: list[int], fits: bool, *, apart: bool, in_notes: bool) -> bool:
    """Whether a row is prose. A row that has just its id is data whose values are missing."""
    first = next(filter(None, cells))
    if fits and len(cells) > 1 and cells[-1] and not in_notes and not apart and not NOTE.match(first):
        return False
    values = sum(is_value(cells[place]) for place in numeric if 0 < place < len(cells))
    if NOTE.match(first):
        return not (fits and values and values == sum(place > 0 for place in numeric))
    if values or (fits and not numeric and not in_notes):
        return False
    if in_notes:
        return True
    words = len(" ".join(cells).split())
    if not fits:
        return is_word(first) and (apart or len(first.split()) > 2)
    return fill(cells) == 1 and is_word(first) and words > (2 if apart or 0 in numeric else 6)
