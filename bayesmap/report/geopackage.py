"""The table of risks with its areas' polygons, for a GIS."""

import io
import shutil
import sqlite3
import warnings
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

    from bayesmap.results.protocol import AreaResult

_LARGE = 50_000_000  # Bytes.


def write_geopackage(fit: "AreaResult", risk: "pd.DataFrame", path: Path, compact: bool = False) -> None:
    """The layer ``risk`` has a polygon in every row or, if `compact`, leaves each polygon to the layer ``areas``."""
    # A GeoPackage ignores case in column names, and keeps two columns for itself.
    columns: list[str] = []
    for column in reversed(risk.columns):
        columns.insert(0, unused(str(column), [*columns, "geometry"]))
    model, table = fit.model, risk.set_axis(columns, axis=1)
    assert model.graph is not None and model.graph.geometry is not None and model.row_areas is not None
    shapes = model.graph.geometry.array
    if compact:
        areas, first = np.unique(model.row_areas, return_index=True)
        ids = table.iloc[first, [risk.columns.get_loc(model.area)]]
        path.write_bytes(_joined(_in_memory("areas", ids, shapes.take(areas)), _in_memory("risk", table)))
    elif _goes_straight_to_disk(path, shapes.count_coordinates()[model.row_areas].sum(), table.size):
        _write_layer(path.absolute(), "risk", table, shapes.take(model.row_areas))
        _check_whole(path, len(table))
    else:
        path.write_bytes(_in_memory("risk", table, shapes.take(model.row_areas)))


def _goes_straight_to_disk(path: Path, n_vertices: int, n_cells: int) -> bool:
    """In memory it takes four times its size. But pyogrio takes a path with "!" or ";" for a URI, and on a full disk
    GDAL can leave a part out without an error.
    """
    size = 16 * n_vertices + 8 * n_cells
    is_plain = not {"!", ";"} & set(str(path.absolute())) and not path.exists()
    return size > _LARGE and is_plain and shutil.disk_usage(path.parent).free > 3 * size


def _check_whole(path: Path, n_rows: int) -> None:
    import pyogrio

    found = pyogrio.read_info(path.absolute(), force_feature_count=True)
    if found["features"] != n_rows or not found["capabilities"]["fast_spatial_filter"]:
        raise OSError("a part of it was not written")


def _joined(areas: memoryview, rows: memoryview) -> bytes:
    """The first file with the second's table. pyogrio cannot add a layer to a file in memory."""
    with closing(sqlite3.connect(":memory:")) as both:
        both.execute("ATTACH ':memory:' AS other")
        both.deserialize(areas)
        both.deserialize(rows, name="other")
        [[creation]] = both.execute("SELECT sql FROM other.sqlite_master WHERE name = 'risk'")
        both.execute(creation)
        for name in "risk", "gpkg_contents":
            both.execute(f"INSERT INTO main.{name} SELECT * FROM other.{name}")
        both.commit()
        return both.serialize()


def _in_memory(layer: str, table: "pd.DataFrame", shapes: Any = None) -> memoryview:
    _write_layer(content := io.BytesIO(), layer, table, shapes)
    return content.getbuffer()


def _write_layer(target: Path | io.BytesIO, layer: str, table: "pd.DataFrame", shapes: Any) -> None:
    import geopandas
    import pyogrio

    own = {"FID": unused("fid", table.columns)}
    if shapes is not None:
        own["GEOMETRY_NAME"] = unused("geom", table.columns)
        table = geopandas.GeoDataFrame(table, geometry=shapes)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_dataframe(table, target, layer, "GPKG", layer_options=own)


def unused(name: str, taken: Iterable[object]) -> str:
    lowered = {str(other).lower() for other in taken}
    while name.lower() in lowered:
        name += "_"
    return name
