"""Maps in planar coordinates, for distances and for drawing."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from geopandas import GeoSeries


def projected(geometry: "GeoSeries") -> "GeoSeries":
    """The map in planar coordinates.

    Longitude and latitude become metres in a Lambert azimuthal equal-area projection centred on the map,
    which serves a town or a continent, a pole, and a map across the 180th meridian. A map that spans most of
    the globe gets the Equal Earth projection. One that is planar, or has no coordinate system, is unchanged.
    """
    crs = geometry.crs
    if crs is None or not crs.is_geographic:
        return geometry
    lonlat = geometry.to_crs("EPSG:4326")
    longitude, latitude = np.radians(lonlat.get_coordinates().to_numpy()).T
    # Averaging directions, not angles, keeps the centre of Fiji or Alaska out of the Atlantic.
    directions = np.array(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    directions = directions[:, np.isfinite(directions).all(axis=0)]
    x, y, z = centre = directions.sum(axis=1)
    if (centre @ directions < 0).any():
        return lonlat.to_crs("EPSG:8857")
    middle = (
        f"+lon_0={np.degrees(np.arctan2(y, x)):.2f} +lat_0={np.degrees(np.arctan2(z, np.hypot(x, y))):.2f}"
    )
    from bayesmap.graph.meridian import welded

    lonlat = type(lonlat)(welded(lonlat.to_numpy(), lonlat.crs), lonlat.index, lonlat.crs, name=lonlat.name)
    return lonlat.to_crs(f"+proj=laea {middle} +datum=WGS84 +units=m +type=crs")


def all_polygons(graph: Any) -> "GeoSeries | None":
    """A graph's polygons, if there is a graph and it has one for every area."""
    geometry = None if graph is None else graph.geometry
    return None if geometry is None or (geometry.isna() | geometry.is_empty).any() else geometry
