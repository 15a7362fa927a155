"""Area outlines as short SVG paths."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from geopandas import GeoSeries

# The longer side of the drawing. Coordinates are whole numbers, which are short to write.
_SIDE = 10_000
_MARGIN = 100
# A fifth of a pixel on a map 700 pixels wide, which leaves something to zoom in on.
_TOLERANCE = 3
_VERTICES = 60_000
_VERTICES_PER_AREA = 16


@dataclass(frozen=True)
class Outlines:
    """Each area's path and box (left, top, right, bottom), in a drawing of `width` by `height` units."""

    paths: list[str]
    boxes: list[list[int]]
    width: int
    height: int


def svg_outlines(geometry: "GeoSeries") -> Outlines:
    """Project, simplify and encode the areas. Neighbours keep their shared borders."""
    import shapely

    from bayesmap.graph.geometry import projected

    shapes = np.array(projected(geometry), dtype=object)
    west, south, east, north = shapely.total_bounds(shapes)
    factor = _SIDE / max(east - west, north - south)
    shapes = shapely.transform(shapes, lambda xy: (xy - (west, north)) * (factor, -factor) + _MARGIN)
    bounds = np.nan_to_num(shapely.bounds(shapes))
    boxes = np.column_stack([np.floor(bounds[:, :2]), np.ceil(bounds[:, 2:]) + 2]).astype(int)

    parts, areas = shapely.get_parts(shapes, return_index=True)
    # Areas of one colour are drawn as one path, in which a hole must run against its outer ring.
    parts = shapely.orient_polygons(_simplified(parts, len(shapes)))
    rings, ring_parts = shapely.get_rings(parts, return_index=True)
    corners, corner_rings = shapely.get_coordinates(rings, return_index=True)
    pieces = np.split(corners.round().astype(int), np.searchsorted(corner_rings, np.arange(1, len(rings))))
    paths = [""] * len(shapes)
    for area, ring in zip(areas[ring_parts], pieces, strict=True):
        paths[area] += _ring_path(ring)
    # An area smaller than the grid stays on the map as a speck, so that it can be found by zooming.
    paths = [path or f"M{left} {top}h2v2h-2z" for path, (left, top, _, _) in zip(paths, boxes, strict=True)]
    width, height = (round(side * factor) + 2 * _MARGIN for side in (east - west, north - south))
    return Outlines(paths, boxes.tolist(), width, height)


def _simplified(polygons: NDArray[np.object_], n_areas: int) -> NDArray[np.object_]:
    import shapely

    budget = max(_VERTICES, _VERTICES_PER_AREA * n_areas)
    for tolerance in _TOLERANCE * 2 ** np.arange(4):
        try:
            polygons = shapely.coverage_simplify(polygons, tolerance)
        except (shapely.errors.ShapelyError, TypeError):
            # Rounding needs no valid coverage, and it too moves both sides of a border alike.
            return shapely.transform(polygons, lambda xy: (xy / _TOLERANCE).round() * _TOLERANCE)
        if shapely.get_num_coordinates(polygons).sum() <= budget:
            break
    return polygons


def _ring_path(ring: NDArray[np.int_]) -> str:
    steps = np.diff(ring, axis=0)
    steps = steps[steps.any(axis=1)][:-1]
    if len(steps) < 2:
        return ""
    moves = " ".join(map(str, steps.ravel().tolist())).replace(" -", "-")
    return f"M{ring[0, 0]} {ring[0, 1]}l{moves}z"
