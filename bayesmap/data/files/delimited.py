"""Splitting CSV, TSV and other text files into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TextIO

import pandas as pd

from bayesmap.data.files import satscan
from bayesmap.data.files.decoding import file_encoding
from bayesmap.data.files.headers import Record, is_name
from bayesmap.data.files.sources import Source
from bayesmap.data.files.table_finding import HEAD_ROWS, find_table
from bayesmap.errors import InputError, quoted

# In order of preference: commas also occur in numbers and in names.
_SEPARATORS = "\t;|,"
_LONGEST_LINE = 1 << 24
_SNIFFED = 1 << 20


def read_delimited(
    source: Source, encoding: str | None, separator: str | None, notes: list[str]
) -> tuple[pd.DataFrame, str]:
    """The table as text, and its separator."""
    _check_length(source)
    encoding = file_encoding(source, encoding, notes)
    # A cell may hold a whole polygon, which is past the csv module's own limit.
    usual_limit = csv.field_size_limit(_LONGEST_LINE)
    try:
        with source.path.open(encoding=encoding) as file:
            head = file.read(_SNIFFED).split("\n")[:HEAD_ROWS]
            declared = re.fullmatch(r'"?sep=(.)"?\1*', head[0].strip(" "), re.IGNORECASE)
            separator = separator or (declared[1] if declared and declared[1] != '"' else None)
            titles = _mended_titles(head, separator or _detect(head))
            head[: len(titles)] = titles
            separator = separator or _detect(head)
            if declared:
                head[0], titles[:1] = "", [""]
            _refuse_quoted_rows(head, source)
            headless = satscan.layout(source, head, separator)
            if headless:
                separator, titles = headless.separator, [""] * len(headless.titles)
            file.seek(0)
            lines = _lines(file, source, separator, any_space=headless is not None)
            lines = chain((f"{title}\n" for title in titles), islice(lines, len(titles), None))
            records = _records(lines, source, separator)
            if headless:
                return satscan.table(records, headless, source, notes), separator
            return find_table(records, source, notes, separator), separator
    finally:
        csv.field_size_limit(usual_limit)


def _check_length(source: Source) -> None:
    feeds = returns = 0
    closed = True
    for chunk in source.chunks():
        feeds += chunk.count(b"\n")
        returns += chunk.count(b"\r")
        closed = chunk.rstrip(b"\0").endswith((b"\n", b"\r"))
    source.check_shape(rows=max(feeds, returns) - closed)


def _refuse_quoted_rows(head: list[str], source: Source) -> None:
    """A spreadsheet that opened the file with the wrong separator saves each row as one quoted cell."""
    rows = [line for line in head if any(each in line for each in _SEPARATORS)]
    if len(rows) > 1 and rows[0] == head[0] and all(re.fullmatch(r'"(?:[^"]|"")*+"', line) for line in rows):
        raise InputError(
            f"Each row of {source.name} is one quoted cell, such as {quoted(rows[1])}. "
            "Split it into columns in a spreadsheet program, or read the file that it was saved from."
        )


def _mended_titles(head: list[str], separator: str) -> list[str]:
    """The lines down to the last title whose quotation marks break the rules of CSV, without those marks."""
    counts = [max(map(line.count, _SEPARATORS)) for line in head]
    ordered = sorted(filter(None, counts)) or [0]
    usual = ordered[len(ordered) // 2]
    titles: list[str] = []
    position = 0
    while position < len(head) and counts[position] < usual:
        reader = csv.reader(head[position:], delimiter=separator, skipinitialspace=True, strict=True)
        try:
            next(reader)
            position += reader.line_num
        except csv.Error:
            titles += [*head[len(titles) : position], head[position].replace('"', "")]
            position += 1
    return titles


def _lines(file: TextIO, source: Source, separator: str, *, any_space: bool) -> Iterator[str]:
    number = 0
    while line := file.readline(_LONGEST_LINE):
        number += 1
        if len(line) == _LONGEST_LINE:
            source.check_shape(columns=line.count(separator) + 1)
            raise InputError(
                f"Line {number:,} of {source.name} is too long to be a row. Save the data as CSV."
            )
        # Padding from fixed-width exports, the DOS end-of-file mark, and the marks of joined files.
        line = line.replace("\0", "").rstrip("\x1a").lstrip("\ufeff")
        if separator == " ":
            line = (line.replace("\t", " ") if any_space else line).strip() + "\n"
        yield line


def _records(lines: Iterable[str], source: Source, separator: str) -> Iterator[Record]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"A quotation mark in the row at line {line:,} of {source.name} is not closed at the end of its "
            'cell. Close it, and write a mark inside a quoted cell twice ("").'
        ) from error


def _detect(head: list[str]) -> str:
    best = max(_SEPARATORS, key=lambda separator: _fit(head, separator))
    filled = sum(bool(line.strip()) for line in head)
    if _fit(head, best)[1] < filled / 2:
        named, regular = _fit([line.strip() for line in head], " ")
        if (named or regular == filled) and regular > max(1, 0.8 * filled):
            return " "
    return best if _fit(head, best)[1] else ","


def _fit(head: list[str], separator: str) -> tuple[bool, int]:
    """Whether the rows of the commonest length start with column names, and how many they are."""
    lines = (line.replace("\0", "") for line in head)
    try:
        rows = [row for row in csv.reader(lines, delimiter=separator, skipinitialspace=True) if len(row) > 1]
    except csv.Error:
        return False, 0
    if not rows:
        return False, 0
    width, times = Counter(map(len, rows)).most_common(1)[0]
    first = next(row for row in rows if len(row) == width)
    # A separator that occurs in only a title or a note must not win by looking like a header.
    common = times > sum(bool(line.strip()) for line in head) / 2
    return common and all(is_name(cell) or not cell.strip() for cell in first), times
