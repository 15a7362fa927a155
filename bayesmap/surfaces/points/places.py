"""Places and outlines as users give them: columns, point geometry, pairs of numbers, polygons."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from bayesmap.data.columns import Rows, find_column, folded
from bayesmap.data.coordinates import Plane, plane_for
from bayesmap.data.numbers import to_numbers
from bayesmap.errors import InputError, counted, quoted
from bayesmap.surfaces.points.far_points import far_points
from bayesmap.surfaces.points.window import Window

_USUAL = (("x", "y"), ("longitude", "latitude"), ("lon", "lat"), ("long", "lat"), ("easting", "northing"))
_DEGREES = "EPSG:4326"


@dataclass(frozen=True)
class Axes:
    """The user's coordinates, and the plane in which distances are measured."""

    names: tuple[str, str]
    plane: Plane
    crs: str | None  #: of the user's coordinates, if it is known

    @property
    def unit(self) -> str:
        """What follows a distance in a sentence."""
        return "" if self.plane.centre is None else " km"

    def read(self, places: Any, role: str) -> np.ndarray:
        """Further places, as pairs in the user's coordinates."""
        if is_map(places) and ((places.crs and self.crs) or not self._named_in(places)):
            return self._ordered(_point_geometry(self._converted(places.geometry), role))
        if isinstance(places, dict):
            places = pd.DataFrame(places)
        if isinstance(places, shapely.Point):
            return self._ordered(shapely.get_coordinates(places))
        if isinstance(places, pd.DataFrame):
            if isinstance(places.columns, pd.RangeIndex) and places.shape[1] == 2:
                places = places.set_axis(self.names, axis=1)
            return _columns(places, [find_column(places, name, role) for name in self.names], [])
        try:
            pairs = np.atleast_2d(np.asarray(places, dtype=float))
        except (TypeError, ValueError):
            pairs = np.empty(0)
        if pairs.ndim != 2 or pairs.shape[1] != 2:
            raise InputError(
                f"Give {role} as pairs of numbers, or as a table with the columns {quoted(self.names[0])} "
                f"and {quoted(self.names[1])}."
            )
        return _columns(pd.DataFrame(pairs, columns=list(self.names)), self.names, [])

    def project(self, pairs: np.ndarray, role: str) -> np.ndarray:
        if not np.isfinite(xy := self.plane.project(pairs) if len(pairs) else pairs).all():
            raise InputError(f"The data are in degrees, so give {role} in degrees too.")
        return xy

    def window(self, given: Any, notes: list[str]) -> Window:
        """From polygons, or from the corners of one."""
        if isinstance(given, shapely.Geometry) or is_map(given):
            shapes = np.array(self._converted(given.geometry) if is_map(given) else [given], dtype=object)
            shapes = shapely.transform(shapes, self._ordered)
        elif len(corners := self.read(given, "the window's corners")) < 3:
            raise InputError(
                f"The window has {counted(len(corners), 'corner')}. Give at least three, in order."
            )
        elif not shapely.is_valid(shapes := np.array([shapely.Polygon(corners)])).all():
            raise InputError("The window's outline crosses itself. List its corners in order round the edge.")
        shapes = shapes[~shapely.is_missing(shapes)]
        if not shapely.is_valid(shapes).all():
            notes.append("The window had an invalid outline, which was repaired.")
        if self.plane.centre is not None:  # A straight edge in degrees is a curve in the plane.
            shapes = shapely.segmentize(shapes[shapely.length(shapes) < 1e5], 0.25)
            shapes = shapely.transform(shapes, lambda pairs: self.project(pairs, "the window"))
        parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shapes)))
        if not len(parts := parts[shapely.area(parts) > 0]):
            raise InputError(
                "The window has no area. Give polygons in the points' coordinates, not points or lines."
            )
        return Window(shapely.union_all(parts))

    def _named_in(self, places: Any) -> bool:
        return set(map(folded, self.names)) <= set(map(folded, getattr(places, "columns", ())))

    def _converted(self, geometry: Any) -> Any:
        return geometry.to_crs(self.crs) if geometry.crs and self.crs else geometry

    def _ordered(self, pairs: np.ndarray) -> np.ndarray:
        """Geometry always has the longitude first, but the data's columns need not."""
        return pairs[:, ::-1] if self.plane.latitude_first else pairs


def is_map(value: Any) -> bool:
    """Whether it is a GeoSeries, or a GeoDataFrame that has geometry."""
    return hasattr(type(value), "crs") and getattr(value, "active_geometry_name", "") is not None


def read_places(
    data: pd.DataFrame, coords: Sequence[str] | None, project: bool | None, window: Any, notes: list[str]
) -> tuple[np.ndarray, Axes, np.ndarray]:
    """The data's places on the plane, their axes, and which are far from the rest and so had no say in them."""
    crs = data.crs if is_map(data) else None
    if coords is None and is_map(data) and (data.geom_type == "Point").any():
        in_degrees = crs is not None and crs.is_geographic
        pairs = _point_geometry(data.geometry.to_crs(_DEGREES) if in_degrees else data.geometry, "the data")
        names = _USUAL[in_degrees]
        project = in_degrees if project is None else project
    else:
        names = _names(data, coords)
        pairs = _columns(data, names, notes)
        # The columns have the geometry's system only if they repeat it.
        drawn = shapely.get_coordinates(np.array(data.geometry)) if crs else np.empty(0)
        crs = crs if drawn.shape == pairs.shape and np.allclose(drawn, pairs) else None
    stated = crs or (window.crs if is_map(window) else None)
    given, far = pairs, far_points(pairs)
    pairs = given[~far]
    could_be_degrees = bool((abs(pairs) <= [180, 90]).all())
    plane = plane_for(pairs, names, project, notes)
    if plane.centre is None and project is None and could_be_degrees:
        if stated is not None and stated.is_geographic:
            plane = plane_for(pairs, names, True, notes)
            notes.append(
                f"The map is in degrees, so {quoted(names[0])} and {quoted(names[1])} were projected to "
                "kilometres. To use them as they are, give project=False."
            )
        elif stated is None and abs(pairs[:, 1]).min() > max(10, np.ptp(pairs, axis=0).max()):
            notes.append(
                f"Columns {quoted(names[0])} and {quoted(names[1])} could be longitude and latitude, but nothing "
                "says so, and they were not projected. If they are, give project=True; if not, project=False."
            )
    known = _DEGREES if plane.centre is not None else crs.to_wkt() if crs else None
    return plane.project(given), Axes(names, plane, known), far


def _names(data: pd.DataFrame, coords: Sequence[str] | None) -> tuple[str, str]:
    if coords is None:
        present = set(map(folded, data.columns))
        coords = next((pair for pair in _USUAL if present.issuperset(pair)), None)
        if coords is None:
            raise InputError(
                "It is not plain which columns hold the coordinates. Name them with coords= (--x, --y)."
            )
    if isinstance(coords, str) or not hasattr(coords, "__len__") or len(coords) != 2:
        raise InputError("coords= takes the names of two columns, as in coords=('x', 'y').")
    first, second = (
        find_column(data, name, f"the {axis} coordinate") for name, axis in zip(coords, "xy", strict=True)
    )
    if first == second:
        raise InputError(f"Column {quoted(first)} is given for both coordinates. Name two columns.")
    return first, second


def _columns(table: pd.DataFrame, names: Sequence[str], notes: list[str]) -> np.ndarray:
    rows = Rows(table)
    pairs = np.column_stack([to_numbers(table[name], rows, notes) for name in names])
    for name, values in zip(names, pairs.T, strict=True):
        if (bad := ~(abs(values) < 1e15)).any():
            fault = "missing" if np.isnan(values).any() else "too large"
            raise InputError(
                f"The coordinate {quoted(name)} is {fault} in {rows.describe(bad)}. Correct it, "
                "or take those rows out."
            )
    return pairs


def _point_geometry(geometry: Any, role: str) -> np.ndarray:
    if (bad := ((geometry.geom_type != "Point") | geometry.is_empty).to_numpy()).any():
        raise InputError(
            f"In {Rows(geometry).describe(bad)} of {role}, the geometry is not a point. "
            "Give each row one point."
        )
    return _columns(pd.DataFrame({"x": geometry.x.to_numpy(), "y": geometry.y.to_numpy()}), ("x", "y"), [])
