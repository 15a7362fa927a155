"""Reading GeoJSON, GeoPackage and shapefiles."""

import json
import struct
import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.data.decoding import file_encoding, guess_encoding
from bayesmap.data.sources import Source, sidecar
from bayesmap.errors import InputError, listing, quoted, suggestion


def read_geojson(source: Source, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    """The features as a GeoDataFrame.

    GDAL is not used here: it follows links inside a file, and turns text such as "2020-01" into dates.
    """
    import geopandas as gpd

    source.check_shape(rows=_count_features(source))
    document = _parsed(source, file_encoding(source, encoding, notes))
    features = [document] if document.get("type") == "Feature" else document.get("features")
    if not isinstance(features, list):
        raise _not_geojson(source)
    source.check_shape(rows=len(features))
    records = [_properties(feature, number, source) for number, feature in enumerate(features, 1)]
    source.check_shape(columns=len({name for record in records for name in record}))
    shapes = [_shape(feature.get("geometry"), number, source) for number, feature in enumerate(features, 1)]
    table = pd.DataFrame(records, index=range(len(records))).rename(columns={"geometry": "geometry_property"})
    if "id" not in table and any("id" in feature for feature in features):
        table.insert(0, "id", [feature.get("id") for feature in features])
    frame = gpd.GeoDataFrame(table, geometry=shapes, crs=_crs(document, source))
    west, south, east, north = frame.total_bounds if any(shapes) else (0, 0, 0, 0)
    if not document.get("crs") and (max(-west, east) > 360 or max(-south, north) > 90):
        notes.append("The coordinates are not longitudes and latitudes, so the map has no coordinate system.")
        frame = frame.set_crs(None, allow_override=True)
    return frame


def _count_features(source: Source) -> int:
    word, count, tail = b'"Feature"', 0, b""
    for chunk in source.chunks():
        count += (tail + chunk).count(word)
        tail = chunk[1 - len(word) :]
    return count


def _not_geojson(source: Source) -> InputError:
    return InputError(
        f"{source.name} is JSON but has no GeoJSON features. Save a map as GeoJSON and a table as CSV."
    )


def _parsed(source: Source, encoding: str) -> dict[str, Any]:
    try:
        document = json.loads(source.path.read_text(encoding), strict=False)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source.name} is not valid JSON at line {error.lineno:,}, column {error.colno:,}, near "
            f"{quoted(error.doc[error.pos : error.pos + 20])}: {error.msg}. "
            "Correct it or export the map again."
        ) from error
    except (RecursionError, ValueError) as error:
        raise source.damaged("GeoJSON", error) from error
    if not isinstance(document, dict):
        raise _not_geojson(source)
    return document


def _properties(feature: object, number: int, source: Source) -> dict[str, Any]:
    if isinstance(feature, dict) and isinstance(properties := feature.get("properties") or {}, dict):
        return properties
    raise InputError(f"Feature {number:,} of {source.name} is not a GeoJSON feature. Export the map again.")


def _shape(geometry: Any, number: int, source: Source) -> Any:
    import shapely
    from shapely.geometry import shape

    if geometry is None:
        return None
    try:
        with np.errstate(invalid="ignore"):
            parsed = shape(geometry)
        if not np.isfinite(shapely.get_coordinates(parsed)).all():
            raise ValueError("a coordinate is missing or infinite")
    except (
        shapely.errors.ShapelyError,
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        OverflowError,
    ) as error:
        raise InputError(
            f"Feature {number:,} of {source.name} has a faulty geometry: {quoted(error)}. "
            "Correct its type and coordinates, or export the map again."
        ) from error
    return parsed


def _crs(document: dict[str, Any], source: Source) -> Any:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    if not (stated := document.get("crs")):
        return "EPSG:4326"
    try:
        properties = stated["properties"]
        name = str(properties.get("name") or f"EPSG:{properties['code']}")
        return "EPSG:4326" if name.endswith("CRS84") else CRS.from_user_input(name)
    except (CRSError, LookupError, TypeError, AttributeError, UnicodeError) as error:
        raise InputError(
            f"{source.name} has an unknown coordinate system, {quoted(stated)}. Export the map in WGS84."
        ) from error


def read_layer(source: Source, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    """A shapefile, or one layer of a GeoPackage."""
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError
    from shapely.errors import ShapelyError

    shapefile = source.format == "shapefile"
    if shapefile and (absent := [suffix for suffix in (".shx", ".dbf") if not sidecar(source.path, suffix)]):
        raise InputError(
            f"The shapefile {source.name} lacks its {listing(absent)} part. Keep all parts together."
        )
    if shapefile:
        _refuse_cut_short(source)
    try:
        with warnings.catch_warnings(record=True, action="always") as remarks:
            layer = _layer(source, pyogrio.list_layers(source.path))
            about = pyogrio.read_info(source.path, layer=layer, force_feature_count=True)
            source.check_shape(about["features"], len(about["fields"]))
            # Latin-1 keeps the bytes of a shapefile that does not state its encoding.
            unstated = shapefile and encoding is None and about["encoding"] != "UTF-8"
            key = about["fid_column"] if about["fid_column"] not in ("", "fid", *about["fields"]) else None
            frame = pyogrio.read_dataframe(
                source.path,
                layer=layer,
                encoding="ISO-8859-1" if unstated else encoding if shapefile else None,
                fid_as_index=key is not None,
            )
        if unstated:
            frame = _recoded(frame, source, notes)
    except InputError:
        raise
    except UnicodeError as error:
        raise InputError(
            f"The text in {source.name} is not in the encoding it was read with. Give encoding= (--encoding)."
        ) from error
    except (DataSourceError, DataLayerError, ShapelyError, RuntimeError, ValueError, LookupError) as error:
        raise source.damaged("a map", error) from error
    notes.extend(
        f"The map reader reports: {' '.join(str(remark.message).replace(str(source.path), 'it').split())}"
        for remark in remarks[:3]
        if issubclass(remark.category, RuntimeWarning | UserWarning)
    )
    return frame.rename_axis(key).reset_index(drop=key is None)


def _refuse_cut_short(source: Source) -> None:
    """GDAL reads a truncated shapefile without a word, leaving out the shapes or rows that are lost."""
    for suffix in (".shp", ".shx", ".dbf"):
        part = sidecar(source.path, suffix) or source.path
        with part.open("rb") as file:
            header = file.read(28).ljust(28, b"\xff")
        if suffix == ".dbf":
            records, start, width = struct.unpack_from("<IHH", header, 4)
            stated = start + records * width
        else:
            stated = 2 * int.from_bytes(header[24:], "big")
        if part.stat().st_size < stated:
            raise InputError(f"The {suffix} part of {source.name} is cut short. Save or copy it again.")


def _layer(source: Source, layers: np.ndarray) -> str:
    names = [name for name, _ in layers]
    if source.layer is not None:
        if source.layer not in names:
            raise InputError(
                f"{source.name} has no layer {quoted(source.layer)}. {suggestion(source.layer, names)}"
            )
        return source.layer
    names = [name for name in names if name != "layer_styles"]  # QGIS keeps its colours there.
    if len(names) > 1:
        raise InputError(
            f"{source.name} has the layers {listing(map(quoted, names), most=12)}. "
            "Choose one with layer= (--layer)."
        )
    return names[0]


def _recoded(frame: pd.DataFrame, source: Source, notes: list[str]) -> pd.DataFrame:
    columns = [name for name in frame if pd.api.types.is_string_dtype(frame[name].dtype)]
    texts = [*frame.columns, *(text for name in columns for text in frame[name].dropna())]
    raw = {text: text.encode("latin-1") for text in texts if isinstance(text, str) and not text.isascii()}
    sample = b" ".join(raw.values())
    try:
        sample.decode(encoding := "utf-8")
    except UnicodeDecodeError:
        encoding = guess_encoding(sample, source.name, notes)
    decoded = {text: content.decode(encoding) for text, content in raw.items()}
    for name in columns:
        frame[name] = frame[name].map(lambda text: decoded.get(text, text))
    return frame.rename(columns=decoded)
