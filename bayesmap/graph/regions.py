"""Cutting a map into compact regions, and the areas around each."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


def bisect(adjacency: sparse.csr_array, n_regions: int) -> np.ndarray:
    """Each area's region, of nearly equal sizes, by cutting again and again across the longest direction."""
    if n_regions == 1:
        return np.zeros(adjacency.shape[0], dtype=int)
    components = csgraph.connected_components(adjacency, directed=False)[1]
    distances = [_steps_from(adjacency, np.unique(components, return_index=True)[1])]
    for _ in range(2):  # The farthest area from anywhere is an end, and the farthest from that is the other.
        order = np.lexsort((-distances[-1], components))
        distances.append(_steps_from(adjacency, order[np.unique(components[order], return_index=True)[1]]))
    order, first = np.lexsort((distances[1], distances[1] - distances[2], components)), n_regions // 2
    regions = np.empty(len(order), dtype=int)
    near, far = np.split(order, [len(order) * first // n_regions])
    regions[near] = bisect(adjacency[near][:, near], first)
    regions[far] = first + bisect(adjacency[far][:, far], n_regions - first)
    return regions


def fill_in(adjacency: sparse.csr_array, regions: np.ndarray) -> np.ndarray:
    """Give each area whose region is -1 the nearest area's, or if none can be reached the largest region."""
    known = np.flatnonzero(regions >= 0)
    nearest = csgraph.dijkstra(
        adjacency, indices=known, unweighted=True, min_only=True, return_predecessors=True
    )[2]
    return np.where(nearest >= 0, regions[np.maximum(nearest, 0)], np.bincount(regions[known]).argmax())


def with_halo(adjacency: sparse.csr_array, core: np.ndarray, halo: int) -> np.ndarray:
    """The areas within `halo` borders of the core, in ascending order."""
    return np.flatnonzero(
        csgraph.dijkstra(adjacency, indices=core, unweighted=True, min_only=True, limit=halo) <= halo
    )


def _steps_from(adjacency: sparse.csr_array, areas: np.ndarray) -> np.ndarray:
    return csgraph.dijkstra(adjacency, indices=areas, unweighted=True, min_only=True)
