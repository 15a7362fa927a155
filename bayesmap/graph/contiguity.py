"""Which polygons touch."""

import numpy as np
import shapely

from bayesmap.graph.links import check_links

#: Pairs looked up at a time, so that a map on which everything overlaps is refused before memory runs out.
_CANDIDATES = 2_000_000


def default_tolerance(shapes: np.ndarray) -> float:
    """Wide enough for gaps from rounding, and far narrower than anything surveyed."""
    width = float(np.sqrt(np.median(shapely.area(shapes))))
    return float(np.clip(1e-8, 1e-7 * width, 1e-3 * width))


def nearby(shapes: np.ndarray, tolerance: float) -> np.ndarray:
    """Each pair of shapes whose bounding boxes are at most `tolerance` apart, once, as two rows."""
    tree = shapely.STRtree(shapes)
    reach = shapely.box(*(shapely.bounds(shapes) + tolerance * np.array([-1, -1, 1, 1])).T)
    step = max(1, _CANDIDATES // len(shapes))
    starts, found, count = range(0, len(shapes), step), [], 0
    for start in starts:  # Counted before any is kept. Each shape also finds itself.
        batch = reach[start : start + step]
        count += tree.query(batch).shape[1] - len(batch)
        check_links(count)
    for start in starts:
        first, second = tree.query(reach[start : start + step])
        first += start
        found.append(np.array([first, second], dtype=np.int32)[:, first < second])
    return np.hstack(found)


def touching(shapes: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of shapes that are at most `tolerance` apart, once."""
    first, second = nearby(shapes, tolerance)
    # Preparing copies leaves the user's own polygons as they were.
    prepared = shapely.transform(shapes, lambda points: points)
    shapely.prepare(prepared)
    near = shapely.intersects(prepared[first], shapes[second])
    if tolerance > 0:
        near[~near] = shapely.dwithin(prepared[first[~near]], shapes[second[~near]], tolerance)
    return first[near], second[near]


def share_more_than_a_point(first: np.ndarray, second: np.ndarray, tolerance: float) -> np.ndarray:
    """For pairs of touching shapes, whether they meet along a line or in several places."""
    bounds = shapely.bounds(shapely.intersection(first, second))
    wide = _span(bounds) > 2 * tolerance
    # Across a gap there is no intersection, but a shared stretch begins and ends at a vertex of one shape.
    rest = np.flatnonzero(~wide)
    for own, other in (first, second), (second, first):
        points, pair = shapely.get_coordinates(own[rest], return_index=True)
        near = shapely.dwithin(other[rest[pair]], shapely.points(points), tolerance)
        np.fmin.at(bounds[:, :2], rest[pair[near]], points[near])
        np.fmax.at(bounds[:, 2:], rest[pair[near]], points[near])
    return _span(bounds) > 2 * tolerance


def _span(bounds: np.ndarray) -> np.ndarray:
    return (bounds[:, 2:] - bounds[:, :2]).max(axis=1)
