"""SaTScan's input files, which have no header: only a file's suffix says what its columns are."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import pandas as pd

from bayesmap.data.files.headers import Record, is_name, is_value
from bayesmap.data.files.sources import Source
from bayesmap.data.files.table_finding import find_table
from bayesmap.errors import counted, listing, quoted

#: What each file is called, the columns that it must have, and the places of those that hold numbers.
_KINDS = {
    ".cas": ("case", ["id", "cases"], [1]),
    ".ctl": ("control", ["id", "controls"], [1]),
    ".pop": ("population", ["id", "time", "population"], [2]),
    ".geo": ("coordinates", ["id", "x", "y"], [1, 2]),
}
_TIME = re.compile(r"-?\d+|\d{4}[-/.*]\d\d?|\d\d?[-/.*]\d{4}|\d\d?/\d\d|\d+(?:[-/.*]\d+){2}")


class Layout(NamedTuple):
    """`titles` are the lines above the first record."""

    kind: str
    separator: str
    names: list[str]
    titles: list[str]


def layout(source: Source, head: list[str], detected: str) -> Layout | None:
    """How to read the file, or None if it is not one of SaTScan's or has a header."""
    if (known := _KINDS.get(source.path.suffix.lower())) is None:
        return None
    kind, names, numbers = known
    for separator in (" ", detected):
        rows = [_split(line, separator) for line in head]
        records = {
            place: row
            for place, row in enumerate(rows)
            if len(row) >= len(names) and all(is_value(row[number]) for number in numbers)
        }
        if 2 * len(records) > sum(map(any, rows)):
            break
    else:
        return None
    width = Counter(map(len, records.values())).most_common(1)[0][0]
    # A title such as "Cases 2020" is no record. Any other short one is kept, to be refused.
    first = next(place for place, row in records.items() if len(row) == width or not all(map(is_name, row)))
    above = [line for line in head[:first] if line.strip()][-1:]
    if any(sum(map(bool, _split(line, each))) == width for line in above for each in (separator, detected)):
        return None
    if len(names) == 2 and all(_TIME.fullmatch(row[2]) for row in records.values() if len(row) > 2):
        names = [*names, "time"]
    extra = "z" if kind == "coordinates" else "covariate"
    names = [*names, *(f"{extra}_{number}" for number in range(1, width))][:width]
    return Layout(kind, separator, names, head[:first])


def table(records: Iterator[Record], found: Layout, source: Source, notes: list[str]) -> pd.DataFrame:
    """The table as text, from the records below the titles."""
    if titles := [line.strip() for line in found.titles if any(_split(line, found.separator))]:
        notes.append(f"Skipped {counted(len(titles), 'line')} above the data, from {quoted(titles[0])}.")
    header = (len(found.titles), found.names)
    cells = find_table(chain([header], records), source, notes, found.separator)
    if found.names == ["id", "x", "y"]:
        first, second = (pd.to_numeric(cells[name].str.replace(",", "."), errors="coerce") for name in "xy")
        if first.abs().max() <= 90 and second.abs().max() <= 180:
            cells = cells.rename(columns={"x": "latitude", "y": "longitude"})
    notes.append(
        f"Named the columns {listing(map(quoted, cells.columns), most=12)}, as in a SaTScan {found.kind} "
        "file. If they hold something else, add a row of names above them."
    )
    return cells


def _split(line: str, separator: str) -> list[str]:
    return [cell.strip('" ') for cell in line.split(None if separator == " " else separator)]
