"""Finding a local file, unpacking it within the limits, and telling its format from its content."""

import bz2
import gzip
import lzma
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from bayesmap import limits
from bayesmap.errors import InputError, listing, quoted, suggestion
from bayesmap.files import PathLike

_CHUNK = 1 << 20
_SMALLER = "Use a smaller file"
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_COMMON_SUFFIXES = (".shp", ".gpkg", ".geojson", ".csv", ".tsv", ".xlsx", ".parquet", ".geoparquet", ".json")
_OTHER_SUFFIXES = (
    *(".xls", ".xlsb", ".ods", ".dta", ".sav", ".zsav", ".sas7bdat", ".xpt", ".rds", ".rda", ".rdata"),
    *(".topojson", ".kml", ".kmz", ".map", ".cas", ".ctl", ".pop", ".geo"),
)
_COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_ZIP = b"PK\x03\x04"
#: The member that makes a zip file a workbook.
_WORKBOOKS = {"xl/workbook.bin": "xlsb", "[Content_Types].xml": "xlsx", "META-INF/manifest.xml": "ods"}
_SIGNATURES = {
    "parquet": rb"PAR1",
    "geopackage": rb"SQLite format 3\0",
    "shapefile": rb"\0\0\x27\x0a",
    "xls": rb"\xd0\xcf\x11\xe0",
    "stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "spss": rb"\$FL[23]",
    "sas": rb"\0{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "r": rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n",
}
_MARKUP = rb"<(?:\?xml|!doctype|!--|(?:html|head|meta|style|body|div|table)\b)|mime-version:|%pdf"
# zipfile raises a RuntimeError for a password, and for a rare method of compression.
_BAD_ARCHIVE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError)
_DAMAGE = (*_BAD_ARCHIVE, EOFError, RuntimeError, ValueError)


@dataclass(frozen=True)
class Source:
    """An unpacked file. `name` is the user's own name for it, quoted; `layer` is still to be chosen.

    `scratch` is a folder that lasts as long as the file is open.
    """

    path: Path
    name: str
    format: str
    layer: str | None
    scratch: Path

    def chunks(self) -> Iterator[bytes]:
        """The content in pieces, so that a limit can be checked without holding the file."""
        with self.path.open("rb") as file:
            while chunk := file.read(_CHUNK):
                yield chunk

    def count(self, word: bytes) -> int:
        """How often the file has a word."""
        found, tail = 0, b""
        for chunk in self.chunks():
            found += (tail + chunk).count(word)
            tail = chunk[len(chunk) + 1 - len(word) :]
        return found

    def chosen_layer(self, names: list[str]) -> str:
        """The layer that the user named, or else the only one."""
        if self.layer is not None and self.layer not in names:
            raise InputError(
                f"{self.name} has no layer {quoted(self.layer)}. {suggestion(self.layer, names)}"
            )
        if self.layer is None and len(names) > 1:
            raise InputError(
                f"{self.name} has the layers {listing(map(quoted, names), most=12)}. "
                "Choose one with layer= (--layer)."
            )
        return names[0] if self.layer is None else self.layer

    def without_layers(self) -> InputError:
        """The error for a layer that was asked of a file with just one table."""
        return InputError(f"{self.name} has no layers to choose from. Leave out layer= (--layer).")

    def misencoded(self) -> InputError:
        """The error for text that a library cannot decode."""
        return InputError(
            f"The text in {self.name} is not in the encoding it was read with. Give encoding= (--encoding)."
        )

    def check_shape(self, rows: int = 0, columns: int = 0) -> None:
        """Refuse a table past the limits."""
        limits.check("ROWS", rows, f"The number of rows in {self.name}", "Aggregate or split the data")
        limits.check("COLUMNS", columns, f"The number of columns in {self.name}", "Keep the columns you need")

    def check_cells(self, cells: int, text_bytes: int = 0) -> None:
        """Refuse a table whose blank or repeated cells take little room in the file but much once read."""
        size = max(8 * cells, text_bytes)
        limits.check("FILE_BYTES", size, f"The size of {self.name} in bytes once read", _SMALLER)

    def damaged(self, kind: str, error: BaseException) -> InputError:
        """The error for a file that its library cannot read."""
        reason = " ".join(str(error).replace(str(self.path), self.path.name).split())[:150].rstrip(".")
        return InputError(
            f"Cannot read {self.name} as {kind}: {reason or type(error).__name__}. Save or copy it again."
        )


@contextmanager
def opened(given: PathLike, layer: str | None) -> Iterator[Source]:
    """The file as a `Source`, unpacked into a scratch folder if it is compressed."""
    name = repr(os.fspath(given))
    try:
        path = _local_file(os.fspath(given), name)
        with tempfile.TemporaryDirectory(prefix="bayesmap-") as folder:
            try:
                path, kind, layer = _unpacked(path, name, layer, Path(folder))
            except InputError:
                raise
            except _DAMAGE as error:
                raise Source(path, name, "", None, Path(folder)).damaged(
                    "a compressed file", error
                ) from error
            yield Source(path, name, kind, layer, Path(folder))
    except OSError as error:
        reason = error.strerror or type(error).__name__
        raise InputError(
            f"Cannot read {name}: {reason}. Check that it is whole and may be opened."
        ) from error


def sidecar(path: Path, suffix: str) -> Path | None:
    """The part of a shapefile with that suffix."""
    return next((part for s in (suffix, suffix.upper()) if (part := path.with_suffix(s)).is_file()), None)


def _local_file(text: str, name: str) -> Path:
    if re.match(r"[A-Za-z][\w+.-]+://|/vsi\w+[/?]", text):
        raise InputError(
            f"{name} is a URL, and bayesmap reads only local files. Download it and give its path."
        )
    path = Path(os.path.expanduser(text))
    if path.is_dir():
        raise InputError(f"{name} is a folder. Give the file in it, such as the .shp file of a shapefile.")
    if not path.exists():
        alike = [each.name for each in path.parent.glob("*") if each.suffix.lower() == path.suffix.lower()]
        hint = suggestion(path.name, alike) if alike else ""
        raise InputError(f"There is no file {name}. {hint if hint.endswith('?') else 'Check the path.'}")
    if not path.is_file():
        raise InputError(f"{name} is not an ordinary file. Save the data to a file and give its path.")
    if path.suffix.lower() in SHAPEFILE_PARTS:
        path = sidecar(path, ".shp") or path
        size = sum(part.stat().st_size for suffix in SHAPEFILE_PARTS if (part := sidecar(path, suffix)))
    else:
        size = path.stat().st_size
    limits.check("FILE_BYTES", size, f"The size of {name} in bytes", _SMALLER)
    return path.absolute()


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def _unpacked(path: Path, name: str, layer: str | None, folder: Path) -> tuple[Path, str, str | None]:
    """The innermost file, its format, and the layer if no member answered to it."""
    # R's files and KMZ are compressed already, and may be packed again.
    for _ in range(4):
        start, inner = _start(path), Path(tempfile.mkdtemp(dir=folder))
        if opener := next((each for mark, each in _COMPRESSIONS.items() if re.match(mark, start)), None):
            path = _decompressed(opener, path, name, inner)
        elif start.startswith(_ZIP):
            with _archive(path, name) as archive:
                if kinds := [kind for member, kind in _WORKBOOKS.items() if member in archive.namelist()]:
                    return path, kinds[0], layer
                path, layer = _extracted(archive, name, layer, inner)
        else:
            return path, _format(path, name), layer
    raise InputError(f"{name} is compressed many times over. Unpack it first.")


def _decompressed(opener: Callable[[Path], Any], path: Path, name: str, folder: Path) -> Path:
    # These formats do not state their size reliably, so it is measured before any of it is written.
    target = folder / f"unpacked{Path(path.stem).suffix}"
    with opener(path) as packed:
        while packed.read(_CHUNK):
            limits.check(
                "FILE_BYTES", packed.tell(), f"The size in bytes unpacked so far from {name}", _SMALLER
            )
        packed.seek(0)
        with target.open("wb") as file:
            shutil.copyfileobj(packed, file)
    return target


def _archive(path: Path, name: str) -> zipfile.ZipFile:
    # zipfile never gives more of a member than its stated size.
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    limits.check("FILE_BYTES", size, f"The unpacked size of {name} in bytes", _SMALLER)
    return zipfile.ZipFile(path)


def _extracted(
    archive: zipfile.ZipFile, name: str, layer: str | None, folder: Path
) -> tuple[Path, str | None]:
    members = {PurePosixPath(each): each for each in archive.namelist() if not each.endswith("/")}
    visible = [each for each in members if "__MACOSX" not in each.parts and not each.name.startswith(".")]
    common, texts, others = (
        [each for each in visible if each.suffix.lower() in suffixes]
        for suffixes in (_COMMON_SUFFIXES, (".txt",), _OTHER_SUFFIXES)
    )
    # A .txt file beside a table or a map is its read-me, and another program's file is a copy or a codebook.
    tables = [each for each in texts if not others or _has_figures(archive, members[each])]
    choices = common or tables or others
    if not choices:
        raise InputError(
            f"{name} holds no table or map that bayesmap reads. Save the data as CSV or GeoPackage."
        )
    for group in (choices, texts + others):
        if named := [each for each in group if layer in (str(each), each.name, each.stem)]:
            choices, layer = named, None
            break
    if len(choices) > 1:
        raise InputError(
            f"{name} holds {listing(map(quoted, choices), most=12)}. Choose one with layer= (--layer)."
        )
    chosen = choices[0]
    for member in visible:
        suffix = member.suffix.lower()
        if member == chosen or (
            suffix in SHAPEFILE_PARTS and member.with_suffix("") == chosen.with_suffix("")
        ):
            # The archive's own paths are never used, so nothing lands outside the scratch folder.
            with archive.open(members[member]) as packed, (folder / f"member{suffix}").open("wb") as file:
                shutil.copyfileobj(packed, file)
    return folder / f"member{chosen.suffix.lower()}", layer


def _has_figures(archive: zipfile.ZipFile, member: str) -> bool:
    """Whether a text starts with several lines, most of which end in a number."""
    with archive.open(member) as file:
        lines = file.read(1 << 16).replace(b"\0", b"").splitlines()[:50]
    return 2 * sum(bool(re.search(rb"[\t,;| ]\"?\d[^a-z]*$", line[-200:])) for line in lines) > len(lines) > 2


def _format(path: Path, name: str) -> str:
    start, suffix = _start(path), path.suffix.lower()
    if not start:
        raise InputError(f"{name} is empty. Save or copy it again.")
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start):
            return kind
    if suffix == ".shp":
        raise InputError(f"{name} is not the shapefile that its name says. Save it again or rename it.")
    if suffix in SHAPEFILE_PARTS:
        raise InputError(f"{name} is one part of a shapefile. Put the .shp file beside it.")
    opening = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").lower()
    if opening.startswith(b"<") and re.search(rb"<(?:\w+:)?kml[\s>]", opening):
        return "kml"
    if re.match(_MARKUP, opening):
        cure = "Open it in a spreadsheet program and save it as xlsx or CSV"
        cure = cure if ".xls" in name.lower() else "Save the data as CSV, xlsx, GeoJSON or GeoPackage"
        raise InputError(f"{name} is a web page, XML or PDF. {cure}.")
    if re.match(rb"(?:[^\r\n]*+[\r\n]++){0,5}?map: *\d+[ \t]*[\r\n]\s*(?:[xy]scale|\d+[ \t])", opening):
        return "geobugs"
    return "geojson" if suffix in (".geojson", ".json") or opening.startswith(b"{") else "text"
