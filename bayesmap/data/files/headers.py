"""Telling a row of column names from a title, from a second row of names, and from a first record."""

import re
from itertools import accumulate, pairwise

import numpy as np

from bayesmap.data.counts import is_suppression
from bayesmap.data.files.sources import Source
from bayesmap.data.numbers import MISSING_MARKS, is_number, tidy
from bayesmap.errors import InputError, quoted

#: A row's line number and its cells, without padding.
Record = tuple[int, list[str]]
#: How a note above or below a table starts.
NOTE = re.compile(
    r"(?:data )?(?:sources?|notes?|footnotes?|quelle|fuente|fonte|bron)\s*\d*\s*:|[*†‡#]+\s|©|```|---"
    r"|\(\d+ rows?( affected)?\)",
    re.IGNORECASE,
)

_YEAR = re.compile(r"(?:19|20)\d\d")
_BAND = re.compile(r"\d{1,3} ?(?:[-–]|to) ?\d{1,3}")
_NUMBERED = re.compile(r"(?:((?:19|20)\d\d)[-/._]?(?=\d\d))?(\d{1,5})|(\d\d?)[-/.]((?:19|20)\d\d)", re.ASCII)


def fill(cells: list[str]) -> int:
    """How many cells are not blank."""
    return len(cells) - cells.count("")


def shown(cells: list[str]) -> str:
    """A row as it goes into a message."""
    return quoted(", ".join(filter(None, cells)))


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or stands for a suppressed one."""
    text = tidy(cell)
    return is_number(text) or is_suppression(text)


def is_word(cell: str) -> bool:
    """Whether a cell is neither a value nor a mark for a missing one."""
    text = tidy(cell)
    # Columns are often called x, or named after an age group.
    return text not in MISSING_MARKS and not is_number(text) and (text.isalpha() or not is_suppression(text))


def is_name(cell: str) -> bool:
    """Whether a cell could name a column, which a year can."""
    return is_word(cell) or bool(_YEAR.fullmatch(cell.strip()))


def find_header(
    head: list[Record], sample: list[list[str]], numeric: list[int], source: Source, separator: str | None
) -> tuple[range, list[str]]:
    """The positions in `head` of the header's one or two rows, and the names.

    `sample` is rows that are very likely data, and `numeric` their columns of numbers.
    """
    usual = float(np.median([fill(row) for row in sample]))
    worded = _periods_as_words(head)
    for position, (upper, lower) in enumerate(pairwise(head)):
        if lower[0] == upper[0] + 1 and (names := _joined(upper[1], lower[1], sample, numeric, separator)):
            return range(position, position + 2), names
        if fill(upper[1]) >= usual and fill(upper[1]) > 2:
            break
    start = _header_position(worded, usual, numeric, source)
    if _is_record(worded[start][1], [cells for _, cells in head[start + 1 :]], numeric):
        raise InputError(
            f"{source.name} has no header: line {head[start][0]} is {shown(head[start][1])}. "
            "Add a row of column names above it."
        )
    return range(start, start + 1), head[start][1]


def _periods(cells: list[str]) -> list[int]:
    """The places of numbers that count off periods, as 51, 52, 1, 2 do, and 202401 or Excel's day numbers."""
    found = {place: match for place, cell in enumerate(cells) if (match := _NUMBERED.fullmatch(cell))}
    dated = [place for place, match in found.items() if match[1] or match[4]]
    if len(dated) > 2:
        times = [(int(found[p][1] or found[p][4]), int(found[p][2] or found[p][3])) for p in dated]
        steps = [(after[0] - before[0], after > before) for before, after in pairwise(times)]
        # A year and its month, week or day, in either order of time.
        regular = set(steps) <= {(0, True), (1, True)} or set(steps) <= {(0, False), (-1, False)}
        return dated if regular and len(set(times)) == len(times) and max(t[1] for t in times) < 1232 else []
    numbers = [int(match[0]) for match in found.values() if match[0].isdigit()]
    days = len(numbers) > 2 and 20_000 < min(numbers) < max(numbers) < 60_000
    gaps = {
        1 if (after, before) in ((1, 12), (1, 52), (1, 53)) else after - before
        for before, after in pairwise(numbers)
    }
    regular = (gaps in ({1}, {7}) or gaps <= {28, 29, 30, 31}) if days else gaps == {1} and len(numbers) > 3
    return list(found) if regular else []


def _periods_as_words(head: list[Record]) -> list[Record]:
    """The rows, with a header of numbered periods spelt so that it is not taken for data."""
    fullest = 0
    for position, ((line, cells), (_, below)) in enumerate(pairwise(head[:30])):
        places = set(_periods(cells))
        if len(places) > fullest + 1 and not _periods(below):
            worded = [f"period {cell}" if place in places else cell for place, cell in enumerate(cells)]
            return [*head[:position], (line, worded), *head[position + 1 :]]
        fullest = max(fullest, fill(cells))
    return head


def _joined(
    upper: list[str], lower: list[str], sample: list[list[str]], numeric: list[int], separator: str | None
) -> list[str] | None:
    """The names in a cross-table's two rows: the upper names the first columns, and spans the lower's labels."""
    width = max(map(len, sample))
    if lower[0] or not upper[0] or max(len(upper), len(lower)) > width + 1 or NOTE.match(upper[0]):
        return None
    runs_on = " " in upper[0] or any(" " in cell and not cell[0].isupper() for cell in upper)
    if separator == "," and len(upper) < len(lower) and runs_on:
        return None  # A title with a comma in it.
    upper, lower = ((row + [""] * width)[: max(width, len(lower))] for row in (upper, lower))
    labelled = [place for place, cell in enumerate(lower) if cell]
    over = list(accumulate(upper[1:], lambda left, cell: cell or left, initial=upper[0]))
    spans = {over[place] for place in labelled}
    if not all(upper[: labelled[0] + 1]) or not all(map(is_name, filter(None, upper))):
        return None
    labels = [lower[place] for place in labelled]
    if len(labels) == 1:
        # Only a year above much smaller numbers tells this from a record that has no id.
        small = all(len(row) == 2 and len(row[1]) < 4 for row in sample)
        crossed = small and bool(_YEAR.fullmatch(labels[0]))
    elif len(spans) == 1:
        named = all(is_name(cell) or _BAND.fullmatch(cell) or _NUMBERED.fullmatch(cell) for cell in labels)
        crossed = named and len(set(labels)) == len(labels)
    else:
        crossed = len(spans) < len(labels) and all(is_name(cell) or _BAND.fullmatch(cell) for cell in labels)
    if not crossed or (len(labels) > 1 and set(labelled).isdisjoint(numeric)):
        return None
    return [
        f"{span} {label}" if label and len(spans) > 1 else label or own
        for own, span, label in zip(upper, over, lower, strict=True)
    ]


def _header_position(head: list[Record], usual: float, numeric: list[int], source: Source) -> int:
    """The last row of names before the data that is fuller than, or set apart from, those above it."""
    wide = [position for position, (_, cells) in enumerate(head) if fill(cells) > usual / 2]
    chosen = None
    for position in wide:
        line, cells = head[position]
        over_numbers = [cells[place] if place < len(cells) else "" for place in numeric]
        if any(is_name(cell) and not is_value(cell) for cell in over_numbers):
            # Beside other names, "." is one too: R and SAS give it to a column that has no other.
            over_numbers = ["" if cell == "." else cell for cell in over_numbers]
        named = all(map(is_name, filter(None, over_numbers))) and any(over_numbers)
        if chosen is not None and not named and _are_units(cells, over_numbers):
            raise _two_headers(head[chosen][0], head[position], source)
        if not named or (chosen is not None and not any(map(is_word, over_numbers))):
            if all(map(is_value, over_numbers)) or fill(cells) >= usual:
                break
            continue
        if chosen is None:
            chosen = position
            continue
        above_line, above = head[chosen]
        if cells == above:
            continue
        apart = line - above_line > position - chosen and fill(cells) >= fill(above)
        if not any(map(is_value, over_numbers)) or apart:
            if fill(cells) > fill(above) or apart or NOTE.match(above[0]):
                chosen = position
            elif sum(map(is_word, over_numbers)) > 1:
                raise _two_headers(above_line, head[position], source)
    return wide[0] if chosen is None else chosen


def _is_record(cells: list[str], below: list[list[str]], numeric: list[int]) -> bool:
    """Whether some cell of a row is like those below it, and none is a name above figures."""
    below = [row for row in below[:50] if row != cells]
    figures = recurring = 0
    years = []
    for place, cell in enumerate(cells):
        column = [row[place] for row in below if place < len(row) and row[place]]
        shapes = [_shape(each) for each in column]
        if _YEAR.fullmatch(cell):
            years.append(len(column) > 1 and all(map(_YEAR.fullmatch, column)))
        elif is_number(tidy(cell)):
            figures += place in numeric
        elif "0" in _shape(cell) and not _BAND.fullmatch(cell) and _shape(cell) in shapes:
            figures += 1
        elif cell in column:
            recurring += 1
        elif is_word(cell) and not is_value(cell):
            figured = 2 * sum(bool(re.search(r"00|^0\W", shape)) for shape in shapes) > len(shapes)
            if place in numeric or figured:
                return False
    ages = len(set(filter(_BAND.fullmatch, cells))) > 1
    return not ages and (figures > 0 or (bool(years) and all(years)) or 2 * recurring >= len(cells) > 1)


def _shape(cell: str) -> str:
    """What the dates or codes of a column have in common: "3 Jan 2024" and "19 Feb 2023" are "0 a 00"."""
    digits = re.sub(r"\d+", lambda run: "00" if len(run[0]) > 3 else "0", cell)
    return re.sub(r"[^\W\d]+", "a", digits) if "00" in digits and " " in digits else digits


def _are_units(cells: list[str], over_numbers: list[str]) -> bool:
    """Whether a row has no id and no number, but words such as "km" above numbers."""
    words = any(is_word(cell) and not is_value(cell) for cell in over_numbers)
    return words and not is_word(cells[0]) and not any(is_number(tidy(cell)) for cell in cells)


def _two_headers(first_line: int, second: Record, source: Source) -> InputError:
    return InputError(
        f"Lines {first_line} and {second[0]} of {source.name} both look like column names or units: "
        f"{shown(second[1])}. Keep one row of names above the data."
    )
