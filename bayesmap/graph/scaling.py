"""The scaling that gives an intrinsic CAR effect a typical variance of 1 on any map."""

import numpy as np
from scipy import sparse

from bayesmap.linalg.laplacian import intrinsic_variances, laplacian


def scaling_factors(adjacency: sparse.sparray, component_labels: np.ndarray) -> np.ndarray:
    """Each component's geometric mean variance under the unscaled ICAR prior; NaN for an island.

    The variances are the diagonal of the Moore-Penrose inverse of the structure matrix (Sørbye and Rue 2014).
    """
    sizes = np.bincount(component_labels)
    variances = intrinsic_variances(laplacian(adjacency), component_labels)
    variances[sizes[component_labels] == 1] = np.nan
    return np.exp(np.bincount(component_labels, np.log(variances)) / sizes)
