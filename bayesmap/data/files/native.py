"""Calls to the compiled readers, for `isolated` to run. They do without pandas, so the child starts quickly."""

import shutil
import zipfile
from dataclasses import dataclass, field
from typing import Any

from bayesmap import limits
from bayesmap.data.files.markup import parse_xml
from bayesmap.data.files.sources import Source
from bayesmap.errors import InputError

_READSTAT = {"stata": "read_dta", "spss": "read_sav", "sas": "read_sas7bdat", "xport": "read_xport"}


def load_sheets(source: Source) -> list[tuple[str, bool, list[list[Any]], set[int]]]:
    """The title, visibility, rows and hidden lines of each sheet of an xls, xlsb or ods workbook."""
    import python_calamine as calamine

    survey = _OdsSurvey(source)
    if source.format == "ods":
        with zipfile.ZipFile(source.path) as archive:
            if b"encryption-data" in archive.read("META-INF/manifest.xml"):
                raise _locked(source)
            with archive.open("content.xml") as content:
                parse_xml(content, source, survey.start, survey.end, survey.text)
    # calamine goes by the suffix.
    path = shutil.copyfile(source.path, source.scratch / f"book.{source.format}")
    try:
        book = calamine.CalamineWorkbook.from_path(path)
    except calamine.CalamineError as error:
        # Excel wraps a locked xlsx workbook in the container of an xls.
        if (
            isinstance(error, calamine.PasswordError)
            or "EncryptedPackage".encode("utf-16-le") in path.read_bytes()
        ):
            raise _locked(source) from error
        raise
    sheets, cells = [], 0
    for about in book.sheets_metadata:
        if about.typ == calamine.SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            last_row, last_column = sheet.end or (0, 0)
            source.check_shape(last_row, last_column + 1)
            source.check_cells(cells := cells + (last_row + 1) * (last_column + 1))
            rows = sheet.to_python(skip_empty_area=False)
            visible = about.visible == calamine.SheetVisibleEnum.Visible
            sheets.append((about.name, visible, rows, survey.hidden.get(about.name, set())))
    return sheets


def _locked(source: Source) -> InputError:
    return InputError(f"{source.name} is password-protected. Save it without a password.")


@dataclass
class _OdsSurvey:
    """Holds an ods workbook to the limits before its repeated rows, cells and spaces are written out."""

    source: Source
    hidden: dict[str, set[int]] = field(default_factory=dict)
    title: str = ""
    concealed: bool = False
    #: Where the current row and cell end, and how many they stand for.
    row: int = 0
    column: int = 0
    rows: int = 1
    columns: int = 1
    #: The extent of this sheet's values, the cells of earlier sheets, and all text so far.
    height: int = 0
    width: int = 0
    cells: int = 0
    characters: int = 0

    def start(self, tag: str, given: dict[str, str]) -> None:
        if tag == "table":
            self.title, self.cells = given.get("name", ""), self.cells + self.height * self.width
            self.row = self.height = self.width = 0
        elif tag == "table-row":
            self.rows = max(int(given.get("number-rows-repeated", 1)), 1)
            self.row, self.column = self.row + self.rows, 0
            self.concealed = given.get("visibility", "visible") != "visible"
        elif tag in ("table-cell", "covered-table-cell"):
            self.columns = max(int(given.get("number-columns-repeated", 1)), 1)
            self.column += self.columns
            # Blank cells are repeated to the edge of every sheet, and cost nothing.
            if any(name.endswith(("value", "value-type", "formula")) for name in given):
                self.height, self.width = self.row, max(self.width, self.column)
                self.source.check_shape(self.height - 1, self.width)
                self._count(len(given.get("string-value", "")))
                if self.concealed:
                    lines = range(self.row - self.rows + 1, self.row + 1)
                    self.hidden.setdefault(self.title, set()).update(lines)
                    self.concealed = False
        elif tag == "s":
            self._count(max(int(given.get("c", 1)), 1))

    def end(self, tag: str) -> None:
        if tag == "table-row":
            self.rows = self.columns = 1

    def text(self, text: str) -> None:
        if not text.isspace() or self.column <= self.width:
            self._count(len(text))

    def _count(self, characters: int) -> None:
        self.characters += characters * self.rows * self.columns
        self.source.check_cells(self.cells + self.height * self.width, self.characters)


def load_variables(source: Source, encoding: str | None) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """The columns of a Stata, SPSS or SAS file as they are stored, and what the file says about them."""
    import pyreadstat

    read = getattr(pyreadstat, _READSTAT[source.format])
    options = {"encoding": encoding, "output_format": "dict", "disable_datetime_conversion": True}
    if source.format != "xport":
        options["user_missing"] = True
    try:
        _, about = read(str(source.path), metadataonly=True, **options)
        width = max(about.number_columns, 1)
        row_bytes = sum(about.variable_storage_width.values())

        def check(rows: int) -> None:
            source.check_shape(rows, width)
            source.check_cells(rows * width, rows * row_bytes)

        check(about.number_rows or 0)
        # Some files do not state their length, so reading stops one row past the limits.
        most = min(limits.ROWS, limits.FILE_BYTES // max(8 * width, row_bytes))
        columns, about = read(str(source.path), row_limit=int(most) + 1, **options)
    except (UnicodeError, pyreadstat.ReadstatError) as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error) or "character set" in str(error):
            raise source.misencoded() from error
        raise
    check(about.number_rows or 0)
    source.check_cells(0, sum(len(v) for column in columns.values() for v in column if isinstance(v, str)))
    return {name: list(column) for name, column in columns.items()}, vars(about)
