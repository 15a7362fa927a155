"""Reading one sheet of an xlsx workbook as the cells that its author sees."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import pandas as pd

from bayesmap.data.headers import Record
from bayesmap.data.labels import label
from bayesmap.data.layout import find_table
from bayesmap.data.numbers import cell_text, is_number, tidy
from bayesmap.data.sources import Source
from bayesmap.errors import InputError, listing, quoted, suggestion

_ROW = re.compile(rb"<(?:\w+:)?row[\s>/]")
_CELL = re.compile(rb"<(?:\w+:)?c[\s>/]")
_FAR_ROW = re.compile(rb"""row\s[^<>]{0,200}?\br=["'](\d{7,18})""")
# A formatted row may list all of a sheet's columns, though they are empty.
_SHEET_COLUMNS = 16_384


def read_sheet(source: Source, sheet: str | int | None, notes: list[str]) -> pd.DataFrame:
    """The table as text."""
    from openpyxl import load_workbook

    # openpyxl warns of styles and extensions that it would lose on saving, which does not happen here.
    with source.path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            lengths = _sheet_lengths(source)
            chosen = _choose(load_workbook(file, read_only=True, data_only=True), sheet, source, notes)
            valueless: set[str] = set()
            length = lengths.get(chosen._worksheet_path, 0)
            table = find_table(_records(chosen, source, valueless), source, notes, length=length)
            if valueless:
                _refuse_uncalculated(load_workbook(file, read_only=True)[chosen.title], valueless, source)
            return table
        except (InputError, MemoryError):
            raise
        except Exception as error:  # openpyxl lets through whatever its zip and XML parsers raise.
            raise source.damaged("an xlsx workbook", error) from error


def _sheet_lengths(source: Source) -> dict[str, int]:
    """The rows with values in each part of the workbook, counted and checked without the slow parser."""
    lengths = {}
    with zipfile.ZipFile(source.path) as archive:
        for name in archive.namelist():
            if not name.lower().endswith(".xml"):
                continue
            rows = filled = cells = 0
            with archive.open(name) as part:
                while chunk := part.read(1 << 20):
                    continued, *started = _ROW.split(chunk)
                    rows += len(started)
                    filled += sum(b"v>" in row or b"is>" in row for row in started)
                    cells += len(_CELL.findall(continued)) if rows else 0
                    farthest = max(map(int, _FAR_ROW.findall(chunk)), default=0)
                    source.check_shape(max(rows, farthest) - 1, cells if cells > _SHEET_COLUMNS else 0)
                    cells = len(_CELL.findall(started[-1])) if started else cells
            lengths[name] = filled
    return lengths


def _choose(book: Any, wanted: str | int | None, source: Source, notes: list[str]) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    for sheet in sheets.values():
        sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the table short.
    if wanted is not None:
        by_position = {str(position): sheet for position, sheet in enumerate(sheets.values(), 1)}
        if (found := (by_position | (sheets if isinstance(wanted, str) else {})).get(str(wanted))) is None:
            raise InputError(f"{source.name} has no sheet {quoted(wanted)}. {suggestion(wanted, sheets)}")
        return found
    filled = [
        sheet for sheet in sheets.values() if any(any(row) for _, row in _records(sheet, source, set()))
    ]
    filled = [sheet for sheet in filled if sheet.sheet_state == "visible"] or filled
    if len(filled) > 1:
        if len(tables := [sheet for sheet in filled if _has_figures(sheet, source)]) == 1:
            notes.append(f"Read the sheet {quoted(tables[0].title)}, the only one with a table of figures.")
            return tables[0]
        names = listing((quoted(sheet.title) for sheet in filled), most=12)
        raise InputError(f"{source.name} has the sheets {names}. Choose one with sheet= (--sheet).")
    return (filled or book.worksheets)[0]


def _has_figures(sheet: Any, source: Source) -> bool:
    """Whether some row has a number beside another cell, which a read-me or a cover sheet has not."""
    rows = (list(filter(None, cells)) for _, cells in _records(sheet, source, set()))
    return any(len(row) > 1 and any(is_number(tidy(cell)) for cell in row) for row in rows)


def _records(sheet: Any, source: Source, valueless: set[str]) -> Iterator[Record]:
    """The rows up to their last filled cell. `valueless` collects cells that exist but hold nothing."""
    for line, row in enumerate(sheet.iter_rows(), 1):
        source.check_shape(rows=line - 1)
        cells = [_text(cell) for cell in row]
        if "" in cells:
            valueless.update(
                cell.coordinate
                for cell in row
                if cell.value is None and cell.data_type == "n" and hasattr(cell, "coordinate")
            )
        while cells and not cells[-1]:
            cells.pop()
        yield line, cells


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).strip()
    if not float(value).is_integer():
        return cell_text(value)
    padding = re.fullmatch(r"(0+)(?:;.*)?", cell.number_format or "")
    return label(value).zfill(len(padding[1]) if padding else 0)


def _refuse_uncalculated(sheet: Any, valueless: set[str], source: Source) -> None:
    sheet.reset_dimensions()
    for row in sheet.iter_rows():
        for cell in row:
            if cell.data_type == "f" and cell.coordinate in valueless:
                raise InputError(
                    f"Cell {cell.coordinate} of {source.name} holds a formula that was never calculated. "
                    "Open the workbook in a spreadsheet program and save it."
                )
