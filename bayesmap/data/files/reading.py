"""`read`: a table or a map from a local file, as its author meant it."""

import os
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from bayesmap.data.files.column_types import ids_as_text, typed_table
from bayesmap.data.files.decoding import checked_encoding
from bayesmap.data.files.delimited import read_delimited
from bayesmap.data.files.maps.geobugs import read_geobugs
from bayesmap.data.files.maps.kml import read_kml
from bayesmap.data.files.maps.layers import read_geojson, read_layer, without_false_degrees
from bayesmap.data.files.parquet import read_parquet
from bayesmap.data.files.r_objects import read_r
from bayesmap.data.files.sources import Source, opened
from bayesmap.data.files.spreadsheets import read_sheet
from bayesmap.data.files.statistical import read_statistical
from bayesmap.data.totals import without_total
from bayesmap.errors import InputError, listing, quoted
from bayesmap.files import PathLike
from bayesmap.notes import announce, attach

_WORKBOOKS = ("xlsx", "xls", "xlsb", "ods")
#: The readers of formats whose columns have types. Each takes the source, the user's encoding and the notes.
_TYPED: dict[str, Callable[[Source, str | None, list[str]], pd.DataFrame]] = {
    "parquet": lambda source, *_: read_parquet(source),
    "kml": lambda source, _, notes: read_kml(source, notes),
    "geojson": read_geojson,
    "geobugs": read_geobugs,
    "r": read_r,
    **dict.fromkeys(("geopackage", "shapefile"), read_layer),
    **dict.fromkeys(("stata", "spss", "sas", "xport"), read_statistical),
}


def read(
    path: PathLike,
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    layer: str | None = None,
) -> pd.DataFrame:
    """Read a table or a map.

    Ids stay text, columns of numbers become numbers, and columns with marks such as "<5" stay text for a
    model to read. Repairs are announced in one `DataWarning` and travel with the table into the report.

    Parameters
    ----------
    path : str or path
        A local file, plain or compressed: CSV or other text; xlsx, xls, xlsb or ods; Parquet; a Stata, SPSS,
        SAS, R or SaTScan file; GeoJSON, TopoJSON, GeoPackage, KML, a shapefile or a GeoBUGS map.
    encoding : str, optional
        Such as "cp1250", for text files, shapefiles and statistical programs' files. Detected by default.
    separator : str, optional
        The character between the cells of a text file. Detected by default.
    decimal : str, optional
        The decimal mark, "." or ",", of numbers such as 1.234 that can be read both ways.
    sheet : str or int, optional
        The sheet of a workbook that has several: its name, or its position from 1.
    layer : str, optional
        The layer of a map, the object in an R file, or the file in a zip file, where there are several.

    Returns
    -------
    DataFrame
        In the file's row order; a GeoDataFrame if the file has geometry. A file that is missing, damaged,
        ambiguous or past `bayesmap.limits` raises an `InputError`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"bayesmap.read takes the path of a file, not a {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal= (--decimal) is '.' or ',', not {quoted(decimal)}.")
    separator = "\t" if separator in ("tab", "\\t") else separator
    if separator is not None and (
        not isinstance(separator, str) or len(separator) != 1 or separator in '"\r\n'
    ):
        raise InputError(f"separator= is one character, such as ';', not {quoted(separator)}.")
    encoding = checked_encoding(encoding)
    notes: list[str] = []
    with opened(path, layer) as source:
        _refuse_unused(source, sheet)
        if source.format == "text":
            cells, separator = read_delimited(source, encoding, separator, notes)
            frame = _with_keys_apart(typed_table(cells, decimal, separator, notes), notes)
        elif source.format in _WORKBOOKS:
            frame = typed_table(read_sheet(source, sheet, notes), decimal, None, notes)
        else:
            frame = ids_as_text(_TYPED[source.format](source, encoding, notes))
    if frame.empty:
        raise InputError(f"{source.name} has no rows of data. Check that it was saved in full.")
    frame = without_false_degrees(frame, notes)
    frame = without_total(frame, notes)
    notes = [f"{Path(path).name}: {note}" for note in notes]
    attach(frame, notes)
    announce(notes)
    return frame


def _with_keys_apart(frame: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    r"""Eurostat joins a row's keys by commas in one cell, under a header such as ``sex,geo\TIME_PERIOD``."""
    keys, slash, _ = str(frame.columns[0]).partition("\\")
    names, first = keys.split(","), frame.iloc[:, 0].astype(str)
    if not slash or len(names) < 2 or frame.empty or (first.str.count(",") != len(names) - 1).any():
        return frame
    notes.append(f"Split the first column into {listing(map(quoted, names))}.")
    return pd.concat([first.str.split(",", expand=True).set_axis(names, axis=1), frame.iloc[:, 1:]], axis=1)


def _refuse_unused(source: Source, sheet: str | int | None) -> None:
    if sheet is not None and source.format not in _WORKBOOKS:
        raise InputError(f"{source.name} is not a workbook, so it has no sheets. Leave out sheet= (--sheet).")
    if source.layer is not None and source.format not in ("geopackage", "geojson", "kml", "r"):
        raise source.without_layers()
