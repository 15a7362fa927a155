"""Which area each row of a map draws."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from bayesmap.data.columns import find_column
from bayesmap.errors import InputError, listing, quoted
from bayesmap.graph import links


@dataclass(frozen=True)
class MapRows:
    """`ids` are in order of first appearance. `areas` has each row's place in them, or -1 if it is undrawn."""

    frame: gpd.GeoDataFrame
    shapes: np.ndarray
    ids: list[Any]
    areas: np.ndarray
    undrawn: list[Any]


def map_rows(frame: Any, id: str | None) -> MapRows:
    frame = as_map(frame)
    shapes, values = frame.geometry.to_numpy(), _ids(frame, id)
    drawn = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if len(frame) and not drawn.any():
        raise InputError("No row of the map has a polygon. Give a map with the areas' outlines.")
    labels = np.array(
        [None if links.is_blank(value) else links.label(value) for value in values], dtype=object
    )
    codes = pd.factorize(labels)[0]
    if blank := [f"{row + 1:,}" for row in np.flatnonzero(drawn & (codes < 0))]:
        raise InputError(f"The map has no id in row {listing(blank)}. Give each row an id, or remove it.")
    distinct, first_rows = np.unique(codes, return_index=True)
    kept = np.isin(distinct, codes[drawn])
    ids = links.checked_ids(values[row] for row in first_rows[kept])
    undrawn = [links.plain(values[row]) for row in first_rows[~kept & (distinct >= 0)]]
    return MapRows(frame, shapes, ids, pd.Index(distinct[kept]).get_indexer(pd.Index(codes)), undrawn)


def as_map(frame: Any) -> gpd.GeoDataFrame:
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


def _ids(frame: gpd.GeoDataFrame, id: str | None) -> list[Any]:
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
    return list(values)
