"""Reading one sheet of a workbook as the cells that its author sees."""

import datetime
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from bayesmap.data.files.headers import Record
from bayesmap.data.files.isolation import isolated
from bayesmap.data.files.native import load_sheets
from bayesmap.data.files.sources import Source
from bayesmap.data.files.table_finding import find_table
from bayesmap.data.numbers import cell_text, is_number, tidy
from bayesmap.errors import InputError, counted, listing, quoted, suggestion

_ROW = re.compile(rb"<(?:\w+:)?row[\s>/]")
_CELL = re.compile(rb"<(?:\w+:)?c[\s>/]")
_FAR_ROW = re.compile(rb"""row\s[^<>]{0,200}?\br=["'](\d{7,18})""")
_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row(?=[^<>]*\shidden=["'][1t])[^<>]*?\sr=["'](\d{1,18})["']""")
# A formatted row may list all of a sheet's columns, though they are empty.
_SHEET_COLUMNS = 16_384


class _Sheet(NamedTuple):
    """`length` is its rows with values, and `hidden` its hidden lines."""

    title: str
    visible: bool
    records: Callable[[], Iterator[Record]]
    length: int
    hidden: set[int]


def read_sheet(source: Source, sheet: str | int | None, notes: list[str]) -> pd.DataFrame:
    """The table as text."""
    if source.format == "xlsx":
        return _read_xlsx(source, sheet, notes)
    sheets = [
        _Sheet(title, visible, partial(_listed_records, rows), len(rows), hidden)
        for title, visible, rows, hidden in isolated(load_sheets, f"an {source.format} workbook", source)
    ]
    return _table(_choose(sheets, sheet, source, notes), source, notes)


def _read_xlsx(source: Source, sheet: str | int | None, notes: list[str]) -> pd.DataFrame:
    """openpyxl is slower than calamine, but shows a cell's leading zeros and whether it was calculated."""
    from openpyxl import load_workbook

    # openpyxl warns of styles and extensions that it would lose on saving, which does not happen here.
    with source.path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            surveys = _surveys(source)
            valueless: dict[str, set[str]] = {}
            sheets = []
            for each in load_workbook(file, read_only=True, data_only=True).worksheets:
                each.reset_dimensions()  # Some programs state a wrong size, which would cut the table short.
                records = partial(_records, each, source, valueless.setdefault(each.title, set()))
                survey = surveys.get(each._worksheet_path, (0, set()))
                sheets.append(_Sheet(each.title, each.sheet_state == "visible", records, *survey))
            chosen = _choose(sheets, sheet, source, notes)
            table = _table(chosen, source, notes)
            if empty := valueless[chosen.title]:
                _refuse_uncalculated(load_workbook(file, read_only=True)[chosen.title], empty, source)
            return table
        except (InputError, MemoryError):
            raise
        except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
            raise source.damaged("an xlsx workbook", error) from error


def _table(sheet: _Sheet, source: Source, notes: list[str]) -> pd.DataFrame:
    hidden = []

    def records() -> Iterator[Record]:
        for line, cells in sheet.records():
            if cells and line in sheet.hidden:
                hidden.append(line)
            yield line, cells

    table = find_table(records(), source, notes, length=sheet.length)
    if hidden:
        notes.append(
            f"Read {counted(len(hidden), 'hidden row')} with the rest, from row {hidden[0]:,} of the sheet. "
            "Delete the rows that should not count."
        )
    return table


def _surveys(source: Source) -> dict[str, tuple[int, set[int]]]:
    """How many rows have values in each part of the workbook, and which are hidden, without the slow parser."""
    surveys = {}
    with zipfile.ZipFile(source.path) as archive:
        for name in archive.namelist():
            if not name.lower().endswith(".xml"):
                continue
            rows = filled = cells = 0
            hidden: set[int] = set()
            tail = b""
            with archive.open(name) as part:
                while chunk := part.read(1 << 20):
                    continued, *started = _ROW.split(chunk)
                    rows += len(started)
                    filled += sum(b"v>" in row or b"is>" in row for row in started)
                    cells += len(_CELL.findall(continued)) if rows else 0
                    farthest = max(map(int, _FAR_ROW.findall(chunk)), default=0)
                    source.check_shape(max(rows, farthest) - 1, cells if cells > _SHEET_COLUMNS else 0)
                    cells = len(_CELL.findall(started[-1])) if started else cells
                    if b"hidden" in (joined := tail + chunk):
                        hidden.update(map(int, _HIDDEN_ROW.findall(joined)))
                    tail = chunk[-1000:]
            surveys[name] = filled, hidden
    return surveys


def _choose(book: list[_Sheet], wanted: str | int | None, source: Source, notes: list[str]) -> _Sheet:
    if not book:
        raise InputError(f"{source.name} has no sheet of cells. Save the table in it again.")
    sheets = {sheet.title: sheet for sheet in book}
    if wanted is not None:
        by_position = {str(position): sheet for position, sheet in enumerate(sheets.values(), 1)}
        if (found := (by_position | (sheets if isinstance(wanted, str) else {})).get(str(wanted))) is None:
            raise InputError(f"{source.name} has no sheet {quoted(wanted)}. {suggestion(wanted, sheets)}")
        return found
    filled = [sheet for sheet in book if any(any(row) for _, row in sheet.records())]
    filled = [sheet for sheet in filled if sheet.visible] or filled
    if len(filled) > 1:
        if len(tables := [sheet for sheet in filled if _has_figures(sheet)]) == 1:
            notes.append(f"Read the sheet {quoted(tables[0].title)}, the only one with a table of figures.")
            return tables[0]
        names = listing((quoted(sheet.title) for sheet in filled), most=12)
        raise InputError(f"{source.name} has the sheets {names}. Choose one with sheet= (--sheet).")
    return (filled or book)[0]


def _has_figures(sheet: _Sheet) -> bool:
    """Whether some row has a number beside another cell, which a read-me or a cover sheet has not."""
    rows = (list(filter(None, cells)) for _, cells in sheet.records())
    return any(len(row) > 1 and any(is_number(tidy(cell)) for cell in row) for row in rows)


def _records(sheet: Any, source: Source, valueless: set[str]) -> Iterator[Record]:
    """The rows up to their last filled cell. `valueless` collects cells that exist but hold nothing."""
    for line, row in enumerate(sheet.iter_rows(), 1):
        source.check_shape(rows=line - 1)
        cells = [_text(cell.value, cell) for cell in row]
        if "" in cells:
            valueless.update(
                cell.coordinate
                for cell in row
                if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
            )
        yield line, _trimmed(cells)


def _listed_records(rows: list[list[Any]]) -> Iterator[Record]:
    return enumerate((_trimmed([_text(value) for value in row]) for row in rows), 1)


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _text(value: Any, cell: Any = None) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    # A formula can leave 7.000000000000001, which the sheet shows as 7.
    if not math.isfinite(value) or not math.isclose(value, round(value), rel_tol=1e-14):
        return cell_text(value)
    padding = cell and re.fullmatch(r"(0+)(?:;.*)?", cell.number_format or "")
    return str(round(value)).zfill(len(padding[1]) if padding else 0)


def _refuse_uncalculated(sheet: Any, valueless: set[str], source: Source) -> None:
    sheet.reset_dimensions()
    for row in sheet.iter_rows():
        for cell in row:
            if cell.data_type == "f" and cell.coordinate in valueless:
                raise InputError(
                    f"Cell {cell.coordinate} of {source.name} holds a formula that was never calculated. "
                    "Open the workbook in a spreadsheet program and save it."
                )
