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
from bayesmap.graph import contiguity, links, meridian, stray
from bayesmap.graph.attributes import Attributes, plain_columns
from bayesmap.graph.links import Parts
from bayesmap.graph.map_rows import map_rows
from bayesmap.graph.namesakes import refuse_namesakes
from bayesmap.notes import notes_of

_POLYGONAL = [shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON]
#: Headers of columns of names, the most certain first: "name", "NAME_2", "county_name", "LAD21NM".
_NAME_HEADERS = [
    re.compile(r"name|nom|nome|nombre|naam|navn"),
    re.compile(r"(name|nombre|nom)([\W_\d].*|lsad\d*)|.*name|.*(\d|_)nm"),
]


def from_polygons(
    frame: Any, id: str | None, rule: str, tolerance: float | None, name: str | None, dissolve: bool
) -> Parts:
    if not isinstance(rule, str) or rule.lower() not in ("queen", "rook"):
        raise InputError(f"There is no contiguity {quoted(rule)}. Choose 'queen' or 'rook'.")
    if tolerance is not None and not (
        isinstance(tolerance, numbers.Real) and 0 <= float(tolerance) < math.inf
    ):
        raise InputError(f"The tolerance is {quoted(tolerance)}. Give a distance of 0 or more, in map units.")
    inherited = notes_of(frame) if isinstance(frame, pd.DataFrame) else ()
    rows = map_rows(frame, id)
    if not dissolve:
        refuse_namesakes(rows, id)
    ids, kept = rows.ids, rows.areas >= 0
    table, area_of_row = plain_columns(rows.frame[kept]), rows.areas[kept]
    shapes, notes = _one_shape_each(rows.shapes[kept], ids, area_of_row)
    if not kept.all():
        which = listing(map(quoted, rows.undrawn)) or "no id"
        notes.append(f"Left out {counted(int((~kept).sum()), 'row')} of the map without a polygon: {which}.")
    names = _names(rows.frame[kept], name, area_of_row)

    gap = contiguity.default_tolerance(shapes) if tolerance is None else float(tolerance)
    first, second = contiguity.touching(shapes, gap)
    east, west = meridian.at_the_cut(shapes, rows.frame.crs, gap)
    across = meridian.links_across(shapes, east, west, gap, rook := rule.lower() == "rook")
    if tolerance is None:
        notes += stray.crack_notes(ids, shapes, *np.hstack([[first, second], across]))
    if rook:
        shared = contiguity.share_more_than_a_point(shapes[first], shapes[second], gap)
        first, second = first[shared], second[shared]
    # The halves of an area that the meridian cuts only seem to lie far apart.
    whole = ~np.isin([first, second], np.intersect1d(east, west)).any(axis=0)
    if (doubtful := stray.doubtful_links(shapes, first, second, gap) & whole).any():
        notes.append(stray.stray_note(ids, names, first[doubtful], second[doubtful]))
    adjacency = links.undirected(len(ids), *np.hstack([[first, second], across]))
    geometry, attributes = gpd.GeoSeries(shapes, crs=rows.frame.crs), Attributes.of(table, area_of_row)
    return Parts(ids, adjacency, geometry, names, (*inherited, *notes), attributes, tuple(rows.undrawn))


def _one_shape_each(
    rows: np.ndarray, ids: list[Any], area_of_row: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    def named(areas: np.ndarray) -> str:
        return listing(quoted(ids[area]) for area in np.unique(areas))

    drawn = ~(shapely.is_missing(rows) | shapely.is_empty(rows))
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
        distinct = frame.columns.drop_duplicates(keep=False)
        columns = [column for column in distinct if header.fullmatch(str(column).strip().lower())]
        # A map of counties often names their states too. Only the areas' own names are nearly all different.
        best = max(map(by_area, columns), key=pd.Series.nunique, default=None)
        if best is not None and best.nunique() > best.count() / 2:
            return list(best)
    return None
