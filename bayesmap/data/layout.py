"""Finding the table among the rows of a text file or a sheet: titles above, a header, data, notes below."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd

from bayesmap.data.counts import is_suppression
from bayesmap.data.numbers import MISSING_MARKS, is_number, tidy
from bayesmap.data.sources import Source
from bayesmap.errors import InputError, counted, quoted

#: A row's line number and its cells, without padding.
Record = tuple[int, list[str]]
#: The rows that are looked at to find the header.
HEAD_ROWS = 200

_YEAR = re.compile(r"(?:19|20)\d\d")
_NOTE = re.compile(
    r"(?:data )?(?:sources?|notes?|footnotes?|quelle|fuente|fonte|bron)\s*\d*\s*:|[*†‡#]+\s|©|```|---"
    r"|\(\d+ rows?( affected)?\)",
    re.IGNORECASE,
)


def is_name(cell: str) -> bool:
    """Whether a cell could name a column, which a year can."""
    return _is_word(cell) or bool(_YEAR.fullmatch(cell.strip()))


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
    start = _header_position(head, sample, numeric, source)
    if start:
        notes.append(f"Skipped {counted(start, 'line')} above the header, from {_shown(head[0][1])}.")
    header = head[start][1]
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


def _fill(cells: list[str]) -> int:
    return len(cells) - cells.count("")


def _shown(cells: list[str]) -> str:
    return quoted(", ".join(filter(None, cells)))


def _is_value(cell: str) -> bool:
    text = tidy(cell)
    return is_number(text) or is_suppression(text)


def _is_word(cell: str) -> bool:
    text = tidy(cell)
    # Columns are often called x, or named after an age group.
    return text not in MISSING_MARKS and not is_number(text) and (text.isalpha() or not is_suppression(text))


def _typical_rows(head: list[Record], separator: str | None) -> list[list[str]]:
    """Rows that are very likely data: the later half of those that have the table's shape."""
    rows = [cells for _, cells in head if _fill(cells) > 1 and not _NOTE.match(cells[0])]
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
        if 2 * sum(map(_is_value, cells)) > len(cells):
            numeric.append(place)
    return numeric


def _header_position(head: list[Record], sample: list[list[str]], numeric: list[int], source: Source) -> int:
    """The last row of names before the data that is fuller than, or set apart from, those above it."""
    usual = float(np.median([_fill(row) for row in sample]))
    wide = [position for position, (_, cells) in enumerate(head) if _fill(cells) > usual / 2]
    chosen = None
    for position in wide:
        line, cells = head[position]
        over_numbers = [cells[place] if place < len(cells) else "" for place in numeric]
        named = all(map(is_name, filter(None, over_numbers))) and any(over_numbers)
        if chosen is not None and not named and _are_units(cells, over_numbers):
            raise _two_headers(head[chosen][0], head[position], source)
        if not named or (chosen is not None and not any(map(_is_word, over_numbers))):
            if all(map(_is_value, over_numbers)) or _fill(cells) >= usual:
                break
            continue
        if chosen is None:
            chosen = position
            continue
        above_line, above = head[chosen]
        if cells == above:
            continue
        apart = line - above_line > position - chosen and _fill(cells) >= _fill(above)
        if not any(map(_is_value, over_numbers)) or apart:
            if _fill(cells) > _fill(above) or apart or _NOTE.match(above[0]):
                chosen = position
            elif sum(map(_is_word, over_numbers)) > 1:
                raise _two_headers(above_line, head[position], source)
    if chosen is not None:
        return chosen
    line, cells = head[wide[0]]
    if numeric and all(place < len(cells) and is_number(tidy(cells[place])) for place in numeric):
        raise InputError(
            f"{source.name} has no header: line {line} is {_shown(cells)}. "
            "Add a row of column names above it."
        )
    return wide[0]


def _are_units(cells: list[str], over_numbers: list[str]) -> bool:
    """Whether a row has no id and no number, but words such as "km" above numbers."""
    words = any(_is_word(cell) and not _is_value(cell) for cell in over_numbers)
    return words and not _is_word(cells[0]) and not any(is_number(tidy(cell)) for cell in cells)


def _two_headers(first_line: int, second: Record, source: Source) -> InputError:
    return InputError(
        f"Lines {first_line} and {second[0]} of {source.name} both look like column names or units: "
        f"{_shown(second[1])}. Keep one row of names above the data."
    )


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
                f"Line {below[0]:,} of {source.name}, {_shown(below[1])}, is not a row of the table, but "
                f"more data follow at line {line:,}. Complete or delete it, and keep one table to a file."
            )
        if not fits:
            cure = "Name every column." if separator is None else _ragged_cure(separator)
            raise InputError(
                f"Line {line:,} of {source.name} has {counted(len(cells), 'cell')} but the header has "
                f"{width}: {_shown(cells)}. {cure}"
            )
        if len(cells) != width:
            cells = (cells + [""] * width)[:width]
        flat.extend(map(shared.setdefault, cells, cells))
    if repeats:
        notes.append(f"Skipped {counted(repeats, 'repeat')} of the header among the data.")
    if below:
        notes.append(f"Skipped {counted(skipped, 'line')} below the table, from {_shown(below[1])}.")
    return np.array(flat, dtype=object).reshape(-1, width)


def _ragged_cure(separator: str) -> str:
    return (
        f"Give every row all its cells and put quotes around a cell that contains {separator!r}, "
        "or give the right separator= to bayesmap.read."
    )


def _is_note(cells: list[str], numeric: list[int], fits: bool, *, apart: bool, in_notes: bool) -> bool:
    """Whether a row is prose. A row that has just its id is data whose values are missing."""
    first = next(filter(None, cells))
    if fits and len(cells) > 1 and cells[-1] and not in_notes and not apart and not _NOTE.match(first):
        return False
    values = sum(_is_value(cells[place]) for place in numeric if 0 < place < len(cells))
    if _NOTE.match(first):
        return not (fits and values and values == sum(place > 0 for place in numeric))
    if values or (fits and not numeric and not in_notes):
        return False
    if in_notes:
        return True
    words = len(" ".join(cells).split())
    if not fits:
        return _is_word(first) and (apart or len(first.split()) > 2)
    return _fill(cells) == 1 and _is_word(first) and words > (2 if apart or 0 in numeric else 6)
