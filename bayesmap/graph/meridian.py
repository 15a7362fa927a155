"""Maps in degrees that are cut at the 180th meridian, as GeoJSON requires."""

from typing import Any

import numpy as np
import shapely

from bayesmap.graph import contiguity

_TURN = 360.0


def at_the_cut(shapes: np.ndarray, crs: Any, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """The shapes at the eastern edge of a map that goes right round the globe, and those at the western."""
    west, _, east, _ = shapely.bounds(shapes).T
    # A map that is much wider than the globe is not in degrees, whatever it says.
    if crs is None or not crs.is_geographic or not np.nanmax(east) - np.nanmin(west) < _TURN + 1:
        return np.empty(0, dtype=int), np.empty(0, dtype=int)
    reach = _TURN - gap
    return np.flatnonzero(east >= np.nanmin(west) + reach), np.flatnonzero(west <= np.nanmax(east) - reach)


def links_across(
    shapes: np.ndarray, east: np.ndarray, west: np.ndarray, gap: float, rook: bool
) -> np.ndarray:
    """The pairs that touch across the cut, as two rows."""
    if not east.size:
        return np.empty((2, 0), dtype=int)
    areas, moved = np.concatenate([east, west]), np.concatenate([shapes[east], _turned(shapes[west])])
    first, second = contiguity.touching(moved, gap)
    across = (first < len(east)) & (second >= len(east)) & (areas[first] != areas[second])
    pairs = np.array([first[across], second[across]])
    if rook:
        pairs = pairs[:, contiguity.share_more_than_a_point(moved[pairs[0]], moved[pairs[1]], gap)]
    return areas[pairs]


def welded(shapes: np.ndarray, crs: Any) -> np.ndarray:
    """With the halves of each cut area joined, east of the cut, so that no border is drawn between them."""
    shapes = shapes.copy()
    for area in np.intersect1d(*at_the_cut(shapes, crs, 1e-9)):
        parts = shapely.get_parts(shapely.make_valid(shapes[area]))
        western = shapely.bounds(parts)[:, 2] < shapes[area].bounds[0] + _TURN / 2
        shapes[area] = shapely.union_all([*parts[~western], *_turned(parts[western])])
    return shapes


def _turned(shapes: np.ndarray) -> np.ndarray:
    return shapely.transform(shapes, lambda points: points + np.array([_TURN, 0]))
