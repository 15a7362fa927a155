"""From a map as it was saved to one valid polygon for each area, and the links between them."""

import math
import numbers
import re
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from bayesmap.data.columns import find_column
from bayesmap.errors import InputError, counted, listing, quoted
from bayesmap.graph import contiguity, links, stray
from bayesmap.graph.links import Parts
from bayesmap.notes import notes_of

_POLYGONAL = [shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON]
#: Headers of columns of names, the most certain first: "name", "NAME_2", "county_name", "LAD21NM".
_NAME_HEADERS = [
    re.compile(r"name|nom|nome|nombre|naam|navn"),
    re.compile(r"(name|nombre|nom)([\W_\d].*|lsad\d*)|.*name|.*(\d|_)nm"),
]


def from_polygons(frame: Any, id: str | None, rule: str, tolerance: float | None, name: str | None) -> Parts:
    if not isinstance(rule, str) or rule.lower() not in ("queen", "rook"):
        raise InputError(f"There is no contiguity {quoted(rule)}. Choose 'queen' or 'rook'.")
    if tolerance is not None and not (
        isinstance(tolerance, numbers.Real) and 0 <= float(tolerance) < math.inf
    ):
        raise InputError(f"The tolerance is {quoted(tolerance)}. Give a distance of 0 or more, in map units.")
    inherited = notes_of(frame) if isinstance(frame, pd.DataFrame) else ()
    frame = _as_map(frame)
    ids, area_of_row = _areas(frame, id)
    shapes, notes = _one_shape_each(frame.geometry.to_numpy(), ids, area_of_row)
    names = _names(frame, name, area_of_row)

    gap = contiguity.default_tolerance(shapes) if tolerance is None else float(tolerance)
    first, second = contiguity.touching(shapes, gap)
    if tolerance is None:
        notes += stray.crack_notes(ids, shapes, first, second)
    if rule.lower() == "rook":
        kept = contiguity.share_more_than_a_point(shapes[first], shapes[second], gap)
        first, second = first[kept], second[kept]
    if (doubtful := stray.doubtful_links(shapes, first, second, gap)).any():
        notes.append(stray.stray_note(ids, names, first[doubtful], second[doubtful]))
    geometry = gpd.GeoSeries(shapes, crs=frame.crs)
    return Parts(ids, links.undirected(len(ids), first, second), geometry, names, (*inherited, *notes))


def _as_map(frame: Any) -> gpd.GeoDataFrame:
    if isinstance(frame, gpd.GeoSeries):
        frame = gpd.GeoDataFrame(geometry=frame)
    if not isinstance(frame, gpd.GeoDataFrame) and isinstance(frame, pd.DataFrame):
        # Merging a table with a map, in that order, keeps the polygons but loses the class.
        columns = [column for column, dtype in frame.dtypes.items() if dtype.name == "geometry"]
        if len(columns) == 1:
            frame = gpd.GeoDataFrame(frame, geometry=columns[0])
    if not isinstance(frame, gpd.GeoDataFrame) or frame.active_geometry_name not in frame.columns:
        raise InputError(
            f"The map is a {type(frame).__name__} without polygons. Give a GeoDataFrame, as bm.read gives "
            "for a GeoJSON, GeoPackage or shapefile."
        )
    links.check_areas(len(frame))
    return frame


def _areas(frame: gpd.GeoDataFrame, id: str | None) -> tuple[list[Any], np.ndarray]:
    """The distinct ids in order of first appearance, and which of them each row has."""
    index = frame.index
    if id is None:
        if index.nlevels > 1 or (index.name is None and index.dtype.kind in "iu"):
            columns = [quoted(column) for column in frame.columns if column != frame.active_geometry_name]
            raise InputError(
                "Say which column of the map holds the areas' ids, with id=. "
                + (f"It has {listing(columns, 12)}." if columns else "It has none, so add one.")
            )
        values = index.tolist()
    elif id in index.names and id not in frame.columns:
        values = index.get_level_values(id).tolist()
    else:
        values = frame[find_column(frame, id, "the map's ids")].tolist()
    if blank := [f"{row:,}" for row, value in enumerate(values, 1) if links.is_blank(value)]:
        raise InputError(f"The map has no id in row {listing(blank)}. Give each row an id, or remove it.")
    area_of_row = pd.factorize(np.array([links.label(value) for value in values], dtype=object))[0]
    first_rows = np.unique(area_of_row, return_index=True)[1]
    return links.checked_ids(values[row] for row in first_rows), area_of_row


def _one_shape_each(
    rows: np.ndarray, ids: list[Any], area_of_row: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    def named(areas: np.ndarray) -> str:
        return listing(quoted(ids[area]) for area in np.unique(areas))

    drawn = ~(shapely.is_missing(rows) | shapely.is_empty(rows))
    if (undrawn := np.setdiff1d(area_of_row, area_of_row[drawn])).size:
        raise InputError(f"The map has no polygon for {named(undrawn)}. Add it, or remove the row.")
    pieces, owners = _distinct(rows[drawn], area_of_row[drawn])
    points, piece_of_point = shapely.get_coordinates(pieces, return_index=True)
    if (wild := piece_of_point[~(np.abs(points) < 1e100).all(axis=1)]).size:
        raise InputError(
            f"The polygon of {named(owners[wild])} has missing or infinite coordinates. "
            "Check the coordinate system that the map was converted from."
        )

    notes = []
    polygonal = np.isin(shapely.get_type_id(pieces), _POLYGONAL)
    faulty = ~polygonal | ~shapely.is_valid(pieces)
    for place in np.flatnonzero(faulty):
        kind = pieces[place].geom_type
        pieces[place] = _repaired(pieces[place])
        if pieces[place].is_empty:
            raise InputError(
                f"The shape of {named(owners[[place]])} is a {kind} that encloses no area. Give polygons, "
                "or list the neighbours with Graph.from_edges."
            )
    if (invalid := owners[faulty & polygonal]).size:
        notes.append(f"Repaired the invalid polygon of {named(invalid)}.")
    if (mixed := owners[~polygonal]).size:
        notes.append(f"Kept only the polygons in the collection of shapes of {named(mixed)}.")

    shapes = np.empty(len(ids), dtype=object)
    shapes[owners] = pieces
    joined = []
    in_pieces = np.flatnonzero(np.bincount(owners)[owners] > 1)
    for area, places in pd.Series(in_pieces).groupby(owners[in_pieces]):
        own = pieces[places.to_numpy()]
        if not shapely.equals(own, own[0]).all():
            shapes[area] = shapely.union_all(own)
            joined.append(area)
    if joined:
        notes.append(
            f"Dissolved the rows that share an id into one area, for {counted(len(joined), 'id')}: "
            f"{named(np.array(joined))}."
        )
    return shapes, notes


def _distinct(pieces: np.ndarray, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Without the rows that repeat their area's first polygon, as the periods of a panel do."""
    first = np.unique(owners, return_index=True)[1][owners]
    kept = first == np.arange(len(owners))
    kept[~kept] = ~shapely.equals_identical(pieces[~kept], pieces[first[~kept]])
    return pieces[kept], owners[kept]


def _repaired(shape: shapely.Geometry) -> shapely.Geometry:
    # "structure" joins overlapping parts, where the default method would cut their overlap out.
    parts = shapely.get_parts(shapely.make_valid(shape, method="structure", keep_collapsed=False))
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts = shapely.get_parts(parts)
    return shapely.union_all(parts[shapely.get_type_id(parts) == shapely.GeometryType.POLYGON])


def _names(frame: gpd.GeoDataFrame, name: str | None, area_of_row: np.ndarray) -> list[Any] | None:
    def by_area(column: Any) -> pd.Series:
        return frame[column].astype(object).groupby(area_of_row).first()

    if name is not None:
        return list(by_area(find_column(frame, name, "the areas' names")))
    for header in _NAME_HEADERS:
        columns = [
            column
            for column in frame.columns.drop_duplicates(keep=False)
            if header.fullmatch(str(column).strip().lower())
        ]
        # A map of counties often names their states too. Only the areas' own names are nearly all different.
        best = max(map(by_area, columns), key=pd.Series.nunique, default=None)
        if best is not None and best.nunique() > best.count() / 2:
            return list(best)
    return None
