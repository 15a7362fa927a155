"""A picture of a graph."""

from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from bayesmap.errors import counted
from bayesmap.graph.geometry import projected
from bayesmap.graph.links import each_pair_once

if TYPE_CHECKING:
    from bayesmap.graph.graph import Graph

_LINK, _ISLAND = "#2166ac", "#d55e00"
_MOST_LABELS = 30
_PIVOTS = 50
_MOST_RELAXED = 300


def plot(graph: "Graph", ax: Axes | None) -> Axes:
    if ax is None:
        _, ax = plt.subplots(figsize=(7, 7), layout="constrained")
    adjacency, geometry = graph.adjacency, graph.geometry
    scale = float(np.clip(12 / np.sqrt(len(graph)), 0.25, 1))
    if geometry is None:
        points = layout(adjacency, graph.component_labels)
    else:
        shapes = projected(geometry)
        shapes.plot(ax=ax, facecolor="#f3f3f0", edgecolor="#b0b0b0", linewidth=0.5 * scale, aspect=None)
        points = shapes.representative_point().get_coordinates().reindex(shapes.index).to_numpy()
    ends = np.column_stack(each_pair_once(adjacency))
    ax.add_collection(LineCollection(list(points[ends]), colors=_LINK, linewidths=0.9 * scale, zorder=2))
    x, y = points.T
    alone = np.diff(adjacency.indptr) == 0
    ax.scatter(x[~alone], y[~alone], s=14 * scale**2, color=_LINK, linewidths=0, zorder=3)
    if alone.any():
        ax.scatter(
            x[alone], y[alone], s=36, marker="D", color=_ISLAND, edgecolors="w", zorder=4, label="Island"
        )
        # Below the picture, where it hides no area.
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), edgecolor="#b0b0b0")

    shown = graph.names or graph.ids
    labelled = np.arange(len(graph)) if len(graph) <= _MOST_LABELS else np.flatnonzero(alone)
    for area in labelled if len(labelled) <= _MOST_LABELS else ():
        ax.annotate(
            str(shown[area]), points[area], (5, 4), textcoords="offset points", fontsize=8, parse_math=False
        ).set_path_effects([withStroke(linewidth=2, foreground="w")])
    facts = (len(graph), "area"), (graph.n_links, "link"), (graph.n_components, "component")
    ax.set_title(", ".join(counted(*fact) for fact in facts))
    ax.set_aspect("equal")
    ax.autoscale_view()
    ax.set_axis_off()
    return ax


def layout(adjacency: sparse.csr_array, components: np.ndarray) -> np.ndarray:
    """A place for each area, with links about one unit long and the components in rows, largest first."""
    groups = sorted(pd.Series(components).groupby(components).indices.values(), key=len, reverse=True)
    drawings = [
        _drawing(adjacency[areas][:, areas]) if len(areas) > 1 else np.zeros((1, 2)) for areas in groups
    ]
    sizes = np.array([np.ptp(drawing, axis=0) + 1.2 for drawing in drawings])
    page_width = max(sizes[:, 0].max(), 1.2 * np.sqrt(sizes.prod(axis=1).sum()))
    points = np.empty((len(components), 2))
    left = top = row_height = 0.0
    for areas, drawing, (width, height) in zip(groups, drawings, sizes, strict=True):
        if left + width > page_width:
            left, top, row_height = 0.0, top - row_height, 0.0
        points[areas] = drawing - [drawing[:, 0].min(), drawing[:, 1].max()] + [left, top]
        left, row_height = left + width, max(row_height, height)
    return points


def _drawing(adjacency: sparse.csr_array) -> np.ndarray:
    """Multidimensional scaling of the steps from a few pivot areas, which needs no n by n matrix."""
    size = adjacency.shape[0]
    pivots = np.random.default_rng(0).choice(size, min(size, _PIVOTS), replace=False)
    squares = shortest_path(adjacency, unweighted=True, indices=pivots).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    vectors, values, _ = np.linalg.svd(squares, full_matrices=False)
    points = vectors[:, :2] * np.sqrt(values[:2])
    first, second = each_pair_once(adjacency)
    points /= np.linalg.norm(points[first] - points[second], axis=1).mean()
    return _relaxed(points, adjacency) if 2 < size <= _MOST_RELAXED else points


def _relaxed(points: np.ndarray, adjacency: sparse.csr_array) -> np.ndarray:
    """Stress majorisation, which parts the areas that the scaling put on one spot."""
    steps = shortest_path(adjacency, unweighted=True)
    weights = np.divide(1, steps**2, out=np.zeros_like(steps), where=steps > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, rcond=1e-10, hermitian=True)
    points = points + np.random.default_rng(0).normal(0, 0.05, points.shape)
    for _ in range(100):
        pull = weights * steps / np.maximum(np.linalg.norm(points[:, None] - points, axis=2), 1e-9)
        points = inverse @ (pull.sum(axis=1, keepdims=True) * points - pull @ points)
    return points
