"""The shortest links that join islands and components to the rest of a map."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from scipy.cluster.hierarchy import DisjointSet

from bayesmap.data.labels import label
from bayesmap.errors import InputError, quoted
from bayesmap.graph.geometry import projected

if TYPE_CHECKING:
    from geopandas import GeoSeries


def bridges(
    ids: list[Any], geometry: "GeoSeries", components: np.ndarray, join_all: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of each new link. With `join_all` they form a minimum spanning tree (Borůvka's method)."""
    shapes = projected(geometry).to_numpy()
    if (lost := np.flatnonzero(~np.isfinite(shapely.bounds(shapes)).all(axis=1))).size:
        raise InputError(
            f"The area {quoted(ids[lost[0]])} has no place on the map. Check its polygon, and that the map's "
            "coordinate system is the one its coordinates are in."
        )
    tree = shapely.STRtree(shapes)
    joined = DisjointSet(range(components.max() + 1))
    added = []
    while joined.n_subsets > 1:
        groups = np.array([joined[component] for component in range(components.max() + 1)])[components]
        members = sorted(pd.Series(groups).groupby(groups).indices.values(), key=len)
        seekers = members[:-1] if join_all else [areas for areas in members if len(areas) == 1]
        for *_, i, j in sorted(_shortest(ids, tree, groups, areas) for areas in seekers):
            if joined.merge(components[i], components[j]):
                added.append((i, j))
        if not join_all:
            break
    first, second = np.array(sorted(added), dtype=int).reshape(-1, 2).T
    return first, second


def _shortest(
    ids: list[Any], tree: shapely.STRtree, groups: np.ndarray, areas: np.ndarray
) -> tuple[Any, ...]:
    """The shortest link out of one group: a key by which links sort, then its two ends."""
    shapes = tree.geometries
    bounds = shapely.total_bounds(shapes[areas])

    def outsiders(reach: float) -> np.ndarray:
        found = tree.query(shapely.box(*(bounds + reach * np.array([-1, -1, 1, 1]))))
        return found[groups[found] != groups[areas[0]]]

    reach = float((bounds[2:] - bounds[:2]).max()) or 1.0
    while not (others := outsiders(reach)).size:
        reach *= 2
    # The box reaches further at its corners, so something just outside it may be nearer still.
    others = outsiders(reach + shapely.distance(shapes[areas], shapes[others[0]]).min())
    (own, other), gaps = shapely.STRtree(shapes[others]).query_nearest(shapes[areas], return_distance=True)
    tied = gaps == gaps.min()
    # Ties go to the nearer centre and then to the ids, so that the order of the rows does not matter.
    pairs = zip(areas[own[tied]], others[other[tied]], strict=True)
    return min(
        (
            gaps.min(),
            shapes[i].centroid.distance(shapes[j].centroid),
            *sorted(map(label, (ids[i], ids[j]))),
            i,
            j,
        )
        for i, j in pairs
    )
