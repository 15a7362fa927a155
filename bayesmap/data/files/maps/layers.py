"""Reading GeoJSON, TopoJSON, GeoPackage and shapefiles."""

import json
import re
import shutil
import struct
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesmap.data.files.column_types import is_id_name
from bayesmap.data.files.decoding import RAW, file_encoding, recoded
from bayesmap.data.files.maps.topojson import topology_features
from bayesmap.data.files.sources import SHAPEFILE_PARTS, Source, sidecar
from bayesmap.data.labels import label
from bayesmap.errors import InputError, listing, quoted

# The language byte of a .dbf file that means "the writer's code page", which GDAL takes for Latin-1.
_WRITERS_PAGE = 87


def read_geojson(source: Source, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    """The features as a GeoDataFrame.

    GDAL is not used here: it follows links inside a file, and turns text such as "2020-01" into dates.
    """
    import geopandas as gpd

    source.check_shape(rows=source.count(b'"Feature"'))
    document = _parsed(source, file_encoding(source, encoding, notes))
    features = [document] if document.get("type") == "Feature" else document.get("features")
    if document.get("type") == "Topology":
        features = topology_features(document, source)
    elif source.layer is not None:
        raise source.without_layers()
    if not isinstance(features, list):
        raise _not_geojson(source)
    source.check_shape(rows=len(features))
    records = [_properties(feature, number, source) for number, feature in enumerate(features, 1)]
    source.check_shape(columns=len({name for record in records for name in record}))
    shapes = [_shape(feature.get("geometry"), number, source) for number, feature in enumerate(features, 1)]
    table = pd.DataFrame(records, index=range(len(records)))
    table = with_feature_ids(table, [feature.get("id") for feature in features], notes)
    return gpd.GeoDataFrame(table, geometry=shapes, crs=_crs(document, source))


def with_feature_ids(table: pd.DataFrame, ids: list[Any], notes: list[str]) -> pd.DataFrame:
    """The properties, and the features' own ids. Those are often row numbers, so a property comes first."""
    table = table.rename(columns={"geometry": "geometry_property"})
    if "id" in table or all(each is None for each in ids):
        return table
    rivals = [name for name in table if name.strip().casefold() == "id"]
    if all(list(map(label, table[name])) == list(map(label, ids)) for name in rivals):
        table.insert(0, "id", ids)
    elif "feature_id" not in table:
        table["feature_id"] = ids
        notes.append(
            f"The ids are the property {quoted(rivals[0])}. The features' own ids differ from it, and are in "
            "'feature_id'."
        )
    return table


def without_false_degrees(frame: Any, notes: list[str]) -> pd.DataFrame:
    """A map loses a system of degrees that its coordinates are too large for. A table stays as it is."""
    if not hasattr(type(frame), "crs") or frame.crs is None or not frame.crs.is_geographic:
        return frame
    west, south, east, north = frame.geometry.bounds.abs().max()
    # The edge of a world map can lie a rounding error past the pole.
    if max(west, east) > 360.001 or max(south, north) > 90.001:
        notes.append("The coordinates are not longitudes and latitudes, so the map has no coordinate system.")
        return frame.set_crs(None, allow_override=True)
    return frame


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
            f"{quoted(error.doc[error.pos : error.pos + 20])}: {error.msg}. Correct it or export the map again."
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
    source = _plainly_named(source)
    try:
        with warnings.catch_warnings(record=True, action="always") as remarks:
            names = [name for name, _ in pyogrio.list_layers(source.path)]
            # QGIS keeps its colours in a layer of their own.
            layer = source.chosen_layer(
                [name for name in names if name != "layer_styles" or name == source.layer]
            )
            about = pyogrio.read_info(source.path, layer=layer, force_feature_count=True)
            source.check_shape(about["features"], len(about["fields"]))
            writers_page = shapefile and encoding is None and _has_writers_page(source)
            unstated = writers_page or (shapefile and encoding is None and about["encoding"] != "UTF-8")
            key = about["fid_column"] if about["fid_column"] not in ("", *about["fields"]) else None
            frame = pyogrio.read_dataframe(
                source.path,
                layer=layer,
                encoding=RAW if unstated else encoding if shapefile else None,
                fid_as_index=key is not None,
            )
        if unstated:
            frame = _recoded(frame, source, notes, latin_is_usual=writers_page)
    except InputError:
        raise
    except UnicodeError as error:
        raise source.misencoded() from error
    except (DataSourceError, DataLayerError, ShapelyError, RuntimeError, ValueError, LookupError) as error:
        raise source.damaged("a map", error) from error
    notes.extend(
        f"The map reader reports: {' '.join(str(remark.message).replace(str(source.path), 'it').split())}"
        for remark in remarks[:3]
        if issubclass(remark.category, RuntimeWarning | UserWarning)
    )
    # GDAL numbers the rows in "fid" unless it is given ids to put there.
    if key == "fid" and list(frame.index) == list(range(1, len(frame) + 1)):
        key = None if any(is_id_name(name) and frame[name].is_unique for name in frame) else key
    return frame.rename_axis(key).reset_index(drop=key is None)


def _plainly_named(source: Source) -> Source:
    """The file, or a copy if pyogrio would take its path for a URI or for a member of an archive."""
    if not re.search(r"[!;?\t\r\n]|\.zip$", str(source.path)):
        return source
    if source.format == "geopackage":
        return replace(source, path=shutil.copyfile(source.path, source.scratch / "map.gpkg"))
    for suffix in SHAPEFILE_PARTS:
        if part := sidecar(source.path, suffix):
            shutil.copyfile(part, source.scratch / f"map{suffix}")
    return replace(source, path=source.scratch / "map.shp")


def _has_writers_page(source: Source) -> bool:
    with (sidecar(source.path, ".dbf") or source.path).open("rb") as file:
        return file.read(30)[29] == _WRITERS_PAGE and not sidecar(source.path, ".cpg")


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


def _recoded(frame: pd.DataFrame, source: Source, notes: list[str], *, latin_is_usual: bool) -> pd.DataFrame:
    columns = [name for name in frame if pd.api.types.is_string_dtype(frame[name].dtype)]
    guesses: list[str] = []
    right = recoded([*frame.columns, *(text for name in columns for text in frame[name])], source, guesses)
    if not latin_is_usual or any(text != each for text, each in right.items()):
        notes.extend(guesses)
    for name in columns:
        frame[name] = frame[name].map(lambda text: right.get(text, text))
    return frame.rename(columns=right)
