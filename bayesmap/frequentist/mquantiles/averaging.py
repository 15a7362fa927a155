"""Weights that average the M-quantile coefficients of nearby areas. Only rows with a count lend theirs."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from bayesmap import limits
from bayesmap.arguments import positive_number
from bayesmap.data.columns import Rows, find_column
from bayesmap.data.coordinates import plane_for
from bayesmap.errors import InputError, quoted
from bayesmap.fitting.model import Model
from bayesmap.frequentist import inputs
from bayesmap.graph.geometry import all_polygons, projected
from bayesmap.terms.setting import covariate_values

# Bandwidths past which a Gaussian weight, then under 2e-8, is left out.
_REACH = 6.0


def by_neighbours(model: Model) -> sparse.csr_array:
    """Half an area's own coefficient and half its neighbours' mean, or whichever of the two exists."""
    used = sparse.diags_array(model.outcome.informative.astype(float))
    around = _shares(inputs.row_adjacency(model, "Averaging over neighbours") @ used)
    return _or_own(_shares(around + used))


def by_distance(model: Model, points: np.ndarray, bandwidth: Any) -> tuple[sparse.csr_array, float]:
    """Gaussian weights, and their bandwidth: by default the median distance to the nearest other place.

    `points` belong to the leading rows. Any others have no count, and keep the median's coefficient.
    """
    inputs.one_row_per_area(model, "Averaging by distance")
    if bandwidth is None:
        if len(places := np.unique(points, axis=0)) < 2:
            raise InputError("Every row is at the same place, so there are no distances. Check coords=.")
        bandwidth = np.median(KDTree(places).query(places, 2)[0][:, 1])
    width, tree = positive_number(bandwidth, "bandwidth=", 25, most=1e100), KDTree(points)
    n_pairs = int(tree.count_neighbors(tree, _REACH * width))
    limits.check("LINKS", n_pairs, "The number of pairs in reach", "Choose a smaller bandwidth")
    pairs = tree.sparse_distance_matrix(tree, _REACH * width, output_type="ndarray")
    weights = np.exp(-0.5 * (pairs["v"] / width) ** 2) * model.outcome.informative[pairs["j"]]
    kernel = sparse.csr_array((weights, (pairs["i"], pairs["j"])), shape=(model.n_rows, model.n_rows))
    return _or_own(_shares(kernel)), width


def places_of(model: Model, data: pd.DataFrame | None, coords: Any, notes: list[str]) -> np.ndarray:
    """Two columns of the data, or else the areas' centroids, in kilometres if the map has a unit."""
    if coords is not None:
        if not isinstance(coords, tuple | list) or len(coords) != 2:
            raise InputError(f"coords= names two columns, such as ('x', 'y'), not {quoted(coords)}.")
        table = (model.data if data is None else data).reset_index(drop=True)
        x, y = (find_column(table, name, "coords=") for name in coords)
        points = covariate_values(table, (x, y), Rows(table, model.area), notes)
        if not np.isfinite(points).all():
            raise InputError(f"Column {quoted(x)} or {quoted(y)} holds an infinite value. Correct it.")
        return plane_for(points, (x, y), None, notes).project(points)
    if model.row_areas is None or (geometry := all_polygons(model.graph)) is None:
        raise InputError(
            "Averaging by distance needs to know where each area is. Give coords=('x', 'y'), or a map "
            "(--map)."
        )
    centres = projected(geometry).centroid
    unit = 1.0 if centres.crs is None else centres.crs.axis_info[0].unit_conversion_factor / 1000
    return unit * np.column_stack([centres.x, centres.y])[model.row_areas]


def _shares(weights: Any) -> sparse.csr_array:
    totals = weights.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(1 / np.where(totals > 0, totals, 1.0)) @ weights)


def _or_own(shares: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(shares + sparse.diags_array((shares.sum(axis=1) == 0).astype(float)))
