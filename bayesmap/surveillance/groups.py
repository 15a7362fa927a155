"""Small groups of neighbouring areas, within which an outbreak may be shared."""

import numpy as np

from bayesmap.data.labels import label
from bayesmap.graph import Graph


def neighbourhoods(graph: Graph) -> np.ndarray:
    """Each area's group: a centre and some of its neighbours. No two centres touch, and an island is alone.

    The groups depend on the map alone, and not on the order of its areas.
    """
    adjacency = graph.adjacency.tocsr()
    neighbours = np.split(adjacency.indices, adjacency.indptr[1:-1])
    order = sorted(range(graph.n_areas), key=lambda area: (-len(neighbours[area]), label(graph.ids[area])))
    centres, covered = np.full(graph.n_areas, -1), np.zeros(graph.n_areas, dtype=bool)
    sizes: list[int] = []
    for area in order:
        if not covered[area]:
            centres[area] = len(sizes)
            sizes.append(1)
            covered[neighbours[area]] = True
    groups = centres.copy()
    for area in order:
        if groups[area] < 0:
            near = centres[neighbours[area]]
            groups[area] = min(near[near >= 0], key=lambda group: (sizes[group], group))
            sizes[groups[area]] += 1
    # One group for the whole map would only repeat the trend, so there each area is its own.
    return groups if len(sizes) > 1 else np.argsort(order)
