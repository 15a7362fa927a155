"""Gaussian kernel sums in linear time, by binning on a lattice.

A Gaussian of width h is two of width h/√2 in turn: one spreads each point over the nodes near it, and the
other gathers the nodes near each target. The trapezoid rule is nearly exact for Gaussians, so with nodes 0.6
h apart a pair's weight is right to 5 parts in a million up to 4 h apart. No weight is negative.
"""

import math

import numpy as np

from bayesmap.linalg.compiled import LANES, address, kernel, lane_sum, load, multiply_add, splat, store

_SPACING = 0.6
_WIDTH = 2 * LANES
_MOST_NODES = 16_000_000


def lattice_sums(
    sources: np.ndarray, columns: np.ndarray, bandwidth: float, targets: np.ndarray | None
) -> np.ndarray | None:
    """The weighted sums as (target, column), or None if the lattice would be too large.

    Without `targets` they are the sums at the sources, each leaving itself out.
    """
    places = sources if targets is None else np.vstack([sources, targets])
    (x_nodes, x_weights), (y_nodes, y_weights) = (_stencils(axis / bandwidth) for axis in places.T)
    height = int(y_nodes.max()) + _WIDTH
    if (size := (int(x_nodes.max()) + _WIDTH) * height) > _MOST_NODES:
        return None
    first_target = 0 if targets is None else len(sources)
    sums = np.empty((columns.shape[1], len(places) - first_target))
    corners, values = x_nodes * height + y_nodes, np.ascontiguousarray(columns.T)
    _spread_and_gather(corners, x_weights, y_weights, values, height, np.empty(size), sums)
    if targets is None:
        sums -= (
            values * np.einsum("ij,ij->i", x_weights, x_weights) * np.einsum("ij,ij->i", y_weights, y_weights)
        )
    return sums.T


def _stencils(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along one axis, in bandwidths: each point's first node, and its weights from there on."""
    steps = positions / _SPACING
    first = np.floor(steps) - (LANES - 1)
    weights = (steps - first)[:, None] - np.arange(_WIDTH)
    np.square(weights, out=weights)
    weights *= -(_SPACING**2)
    weights += math.log(_SPACING * math.sqrt(2 / math.pi)) / 2
    # Stretches that no stencil reaches are cut out, so that one far point does not blow the lattice up.
    lines, line_of_point = np.unique(first, return_inverse=True)
    packed = np.r_[0, np.cumsum(np.minimum(np.diff(lines), _WIDTH))].astype(np.int64)
    return packed[line_of_point], np.exp(weights, out=weights)


@kernel
def _spread_and_gather(
    corners: np.ndarray,
    x_weights: np.ndarray,
    y_weights: np.ndarray,
    values: np.ndarray,
    height: int,
    lattice: np.ndarray,
    sums: np.ndarray,
) -> None:
    nodes, across, up = address(lattice), address(x_weights), address(y_weights)
    first_target = len(corners) - sums.shape[1]
    for column in range(len(values)):
        for node in range(len(lattice)):
            nodes[node] = 0.0
        for point in range(values.shape[1]):
            value = values[column, point]
            if value == 0:
                continue
            lower, upper = load(up, point * _WIDTH), load(up, point * _WIDTH + LANES)
            for step in range(_WIDTH):
                node, share = corners[point] + step * height, splat(value * across[point * _WIDTH + step])
                store(nodes, node, multiply_add(share, lower, load(nodes, node)))
                store(nodes, node + LANES, multiply_add(share, upper, load(nodes, node + LANES)))
        for point in range(first_target, len(corners)):
            lower, upper = splat(0.0), splat(0.0)
            for step in range(_WIDTH):
                node, share = corners[point] + step * height, splat(across[point * _WIDTH + step])
                lower = multiply_add(share, load(nodes, node), lower)
                upper = multiply_add(share, load(nodes, node + LANES), upper)
            total = multiply_add(lower, load(up, point * _WIDTH), splat(0.0))
            total = multiply_add(upper, load(up, point * _WIDTH + LANES), total)
            sums[column, point - first_target] = lane_sum(total)
