"""The bytes of files, for the tests of reading."""

import io
import struct
import zipfile

import openpyxl
import xlwt


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.remove(book.worksheets[0])
    book.save(buffer)
    return buffer.getvalue()


def xls(**sheets):
    book, buffer = xlwt.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for line, row in enumerate(rows):
            for place, value in enumerate(row):
                shown = "yyyy-mm-dd" if hasattr(value, "year") else "General"
                sheet.write(line, place, value, xlwt.easyxf(num_format_str=shown))
    book.save(buffer)
    return buffer.getvalue()


def xlsb(rows):
    """A workbook of one sheet, with just the records of [MS-XLSB] that a reader needs."""

    def record(kind, body=b""):
        return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(body)]) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    cells = b""
    for line, row in enumerate(rows):
        cells += record(0, struct.pack("<I21x", line))
        for place, value in enumerate(row):
            kind, body = (6, text(value)) if isinstance(value, str) else (5, struct.pack("<d", value))
            cells += record(kind, struct.pack("<I4x", place) + body)
    extent = record(148, struct.pack("<4I", 0, len(rows) - 1, 0, len(rows[0]) - 1))
    link = '<Relationships><Relationship Id="r" Type="{}" Target="{}"/></Relationships>'
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/"
    sheet = record(156, struct.pack("<II", 0, 1) + text("r") + text("data"))
    return zipped(
        {
            "[Content_Types].xml": "<Types/>",
            "_rels/.rels": link.format(kinds + "officeDocument", "xl/workbook.bin"),
            "xl/_rels/workbook.bin.rels": link.format(kinds + "worksheet", "worksheets/sheet1.bin"),
            "xl/workbook.bin": sheet + record(144) + record(132),
            "xl/worksheets/sheet1.bin": record(129)
            + extent
            + record(145)
            + cells
            + record(146)
            + record(130),
        }
    )


def ods_with(rows, before=""):
    """An ods workbook whose sheet has these rows of XML."""
    spaces = " ".join(
        f'xmlns:{each}="urn:oasis:names:tc:opendocument:xmlns:{each}:1.0"'
        for each in ("office", "table", "text")
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f"{before}<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="a">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        }
    )


def ods_row(*texts, row="", cell=""):
    start = f'<table:table-cell office:value-type="string" {cell}>'
    cells = "".join(f"{start}<text:p>{text}</text:p></table:table-cell>" for text in texts)
    return f"<table:table-row {row}>{cells}</table:table-row>"
