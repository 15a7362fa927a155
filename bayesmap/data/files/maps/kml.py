"""Reading the placemarks of a KML file. Its links, styles and overlays are passed over."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesmap.data.files.column_types import typed_table
from bayesmap.data.files.maps.layers import with_feature_ids
from bayesmap.data.files.markup import parse_xml
from bayesmap.data.files.sources import Source
from bayesmap.errors import InputError, quoted

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element


def read_kml(source: Source, notes: list[str]) -> pd.DataFrame:
    """The placemarks with their names and extended data, as a GeoDataFrame."""
    from xml.etree.ElementTree import TreeBuilder

    import geopandas as gpd

    source.check_shape(rows=source.count(b"<Placemark"))
    source.check_cells(10 * source.count(b"<"))  # An element takes the room of about ten cells.
    builder = TreeBuilder()
    with source.path.open("rb") as file:
        parse_xml(file, source, builder.start, builder.end, builder.data)
    marks = list(_placemarks(builder.close()))
    if not marks:
        raise InputError(
            f"{source.name} has no placemarks, and links to other files are not followed. "
            "Export the areas themselves."
        )
    folders = list(dict.fromkeys(folder for folder, _ in marks))
    if source.layer is not None:
        folders = [source.chosen_layer(folders)]
        marks = [(folder, mark) for folder, mark in marks if folder in folders]
    elif len(folders) > 1:
        notes.append(f"Read all {len(folders):,} folders as one map. Choose one with layer= (--layer).")
    records = [({"folder": folder} if len(folders) > 1 else {}) | _fields(mark) for folder, mark in marks]
    width = len({name for record in records for name in record})
    source.check_shape(len(records), width)
    source.check_cells(len(records) * width)
    cells = pd.DataFrame(records, index=range(len(records)), dtype=object)
    table = typed_table(cells.where(cells.notna(), ""), None, ",", notes).reindex(cells.index)
    table = with_feature_ids(table, [mark.get("id") for _, mark in marks], notes)
    shapes = [_shape(mark, number, source) for number, (_, mark) in enumerate(marks, 1)]
    return gpd.GeoDataFrame(table, geometry=shapes, crs="EPSG:4326")


def _placemarks(root: "Element") -> Iterator[tuple[str, "Element"]]:
    for parent in root.iter():
        marks = parent.findall("Placemark")
        yield from (((parent.findtext("name") or parent.tag).strip(), mark) for mark in marks)


def _fields(mark: "Element") -> dict[str, str]:
    data = {each.get("name", ""): each.findtext("value") for each in mark.iter("Data")}
    data |= {each.get("name", ""): each.text for each in mark.iter("SimpleData")}
    taken = {name.casefold() for name in data}
    own = {tag: text for tag in ("name", "description") if (text := mark.findtext(tag)) and tag not in taken}
    return {name: (text or "").strip() for name, text in (own | data).items()}


def _shape(mark: "Element", number: int, source: Source) -> Any:
    """The polygons, or else the lines or points: a point beside a polygon only places its label."""
    import shapely

    try:
        polygons = [
            shapely.Polygon(_points(each, "outerBoundaryIs")[0], _points(each, "innerBoundaryIs"))
            for each in mark.iter("Polygon")
        ]
        lines = [shapely.LineString(each) for each in _points(mark, "LineString")]
        points = [shapely.Point(each[0]) for each in _points(mark, "Point")]
    except (ValueError, IndexError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"Placemark {number:,} of {source.name} has faulty coordinates: {quoted(error)}. "
            "Correct them, or export the map again."
        ) from error
    several = shapely.MultiPolygon if polygons else shapely.MultiLineString if lines else shapely.MultiPoint
    parts = polygons or lines or points
    return several(parts) if len(parts) > 1 else next(iter(parts), None)


def _points(parent: "Element", tag: str) -> list[np.ndarray]:
    """The longitudes and latitudes of each list of coordinates within that tag."""
    texts = [re.sub(r",\s+", ",", each.text or "") for each in parent.iterfind(f".//{tag}//coordinates")]
    found = [np.array([point.split(",")[:2] for point in text.split()], dtype=float) for text in texts]
    if not all(np.isfinite(points).all() for points in found):
        raise ValueError("a coordinate is missing or infinite")
    return found
