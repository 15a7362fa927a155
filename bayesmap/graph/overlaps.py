"""Which areas of a map lie on top of others."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import shapely

from bayesmap.graph.contiguity import nearby

if TYPE_CHECKING:
    from bayesmap.graph.graph import Graph

#: The shares of an area from which it lies within another, and from which an overlap is more than a sliver.
_WITHIN, _REAL = 0.9, 0.1
#: How far simplifying may have moved a border, as a share of its area's width.
_SIMPLIFIED = 0.03
#: Test points for each area's worth of ground, so that the least real overlap holds about four.
_POINTS = 40
_MOST_POINTS = 400
_PAIRS_AT_A_TIME = 5_000
#: Steps that spread any number of points evenly over a square: the inverse powers of the plastic number.
_STEPS = np.array([0.7548776662466927, 0.5698402909980532])


@dataclass(frozen=True)
class Overlaps:
    """Areas are given by their positions in the graph. Two with the same outline cover each other."""

    #: For each area that covers others, those that lie within it.
    covered: dict[int, np.ndarray] = field(default_factory=dict)
    #: How much of each covering area they fill.
    share: dict[int, float] = field(default_factory=dict)
    #: The other pairs that overlap by more than a sliver.
    partial: list[tuple[int, int]] = field(default_factory=list)


def overlaps(graph: "Graph") -> Overlaps:
    """The overlaps among a graph's polygons, which are found once for each graph."""
    return graph._overlaps


def among(shapes: np.ndarray) -> Overlaps:
    # Preparing copies leaves the user's own polygons as they were.
    shapes = shapely.transform(shapes, lambda points: points)
    shapely.prepare(shapes)
    small, large = _suspects(shapes)
    involved = np.union1d(small, large)
    invalid = involved[~shapely.is_valid(shapes[involved])]
    shapes[invalid] = shapely.make_valid(shapes[invalid])
    areas = shapely.area(shapes)
    common = areas[small]
    cut = ~shapely.covers(shapes[large], shapes[small])
    common[cut] = shapely.area(shapely.intersection(shapes[small[cut]], shapes[large[cut]]))

    inner, outer = np.concatenate([small, large]), np.concatenate([large, small])
    inside = np.tile(common, 2) / areas[inner]
    nearly = np.flatnonzero((inside > 0.5) & (inside < _WITHIN))
    parents, parent = np.unique(outer[nearly], return_inverse=True)
    widened = shapely.buffer(shapes[parents], _SIMPLIFIED * np.sqrt(areas[parents]))[parent]
    inside[nearly] = shapely.area(shapely.intersection(shapes[inner[nearly]], widened)) / areas[inner[nearly]]
    within = inside >= _WITHIN

    covered = {int(area): np.sort(inner[within & (outer == area)]) for area in np.unique(outer[within])}
    share = {
        area: float(shapely.union_all(shapes[others]).intersection(shapes[area]).area / areas[area])
        for area, others in covered.items()
    }
    real = (common > _REAL * areas[small]) & ~within.reshape(2, -1).any(axis=0)
    pairs = np.sort([small[real], large[real]], axis=0).tolist()
    return Overlaps(covered, share, sorted(zip(*pairs, strict=True)))


def _suspects(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The smaller and the larger of each pair with a test point in both. Intersecting all would be slow."""
    areas, bounds = shapely.area(shapes), shapely.bounds(shapes)
    pairs = nearby(shapes, 0)
    small, large = np.where(areas[pairs[0]] <= areas[pairs[1]], pairs, pairs[::-1])
    corner = np.maximum(bounds[small, :2], bounds[large, :2])
    sides = np.minimum(bounds[small, 2:], bounds[large, 2:]) - corner
    room = sides.prod(axis=1) / np.where(areas[small] > 0, areas[small], np.inf)
    # Scattered islands fill too little of their box for points to find them.
    suspect = room * _POINTS > _MOST_POINTS
    tested = np.flatnonzero((room > _REAL) & ~suspect)
    for batch in np.array_split(tested, len(tested) // _PAIRS_AT_A_TIME + 1):
        counts = np.ceil(room[batch] * _POINTS).astype(int)
        pair = np.repeat(batch, counts)
        step = np.arange(len(pair)) - np.repeat(np.cumsum(counts) - counts, counts)
        points = corner[pair] + sides[pair] * ((0.5 + step[:, None] * _STEPS) % 1)
        for end in large, small:
            hit = shapely.contains_xy(shapes[end[pair]], *points.T)
            pair, points = pair[hit], points[hit]
        suspect[pair] = True
    return small[suspect], large[suspect]
