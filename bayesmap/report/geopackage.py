"""The table of risks with its areas' polygons, for a GIS."""

import io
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


def write_geopackage(fit: "AreaResult", risk: "pd.DataFrame", path: Path, compact: bool = False) -> None:
    """The layer ``risk`` has a polygon in every row or, if `compact`, leaves each polygon to the layer ``areas``."""
    # A GeoPackage ignores case in column names, and keeps two columns for itself.
    columns: list[str] = []
    for column in reversed(risk.columns):
        columns.insert(0, unused(str(column), [*columns, "geometry"]))
    model, table = fit.model, risk.set_axis(columns, axis=1)
    assert model.graph is not None and model.graph.geometry is not None and model.row_areas is not None
    if not compact:
        with _in_memory("risk", table, model.graph.geometry, model.row_areas).getbuffer() as view:
            path.write_bytes(view)
        return
    areas, first = np.unique(model.row_areas, return_index=True)
    ids = table.iloc[first, [risk.columns.get_loc(model.area)]]
    with closing(sqlite3.connect(":memory:")) as both:  # pyogrio cannot add a layer to a file in memory.
        both.execute("ATTACH ':memory:' AS rows")
        both.deserialize(_in_memory("areas", ids, model.graph.geometry, areas).getvalue())
        both.deserialize(_in_memory("risk", table).getvalue(), name="rows")
        [[creation]] = both.execute("SELECT sql FROM rows.sqlite_master WHERE name = 'risk'")
        both.execute(creation)
        for name in "risk", "gpkg_contents":
            both.execute(f"INSERT INTO main.{name} SELECT * FROM rows.{name}")
        both.commit()
        path.write_bytes(both.serialize())


def _in_memory(layer: str, table: "pd.DataFrame", shapes: Any = None, areas: Any = None) -> io.BytesIO:
    """pyogrio takes a path with "!" or ";" for a URI, and on a full disk GDAL can leave a part out without an error."""
    import geopandas
    import pyogrio

    content, own = io.BytesIO(), {"FID": unused("fid", table.columns)}
    if shapes is not None:
        own["GEOMETRY_NAME"] = unused("geom", table.columns)
        table = geopandas.GeoDataFrame(table, geometry=shapes.array.take(areas))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_dataframe(table, content, layer, "GPKG", layer_options=own)
    return content


def unused(name: str, taken: Iterable[object]) -> str:
    lowered = {str(other).lower() for other in taken}
    while name.lower() in lowered:
        name += "_"
    return name
