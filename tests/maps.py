"""Small graphs, and dense algebra on them to test the sparse code against."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components


def lattice(rows, columns):
    def path(n):
        return sparse.diags_array([np.ones(n - 1)] * 2, offsets=[-1, 1], shape=(n, n))

    return sparse.csr_array(sparse.kronsum(path(rows), path(columns)))


def islands(n):
    return sparse.csr_array((n, n))


def joined(*parts, seed=None):
    adjacency = sparse.block_diag(parts, format="csr")
    if seed is None:
        return sparse.csr_array(adjacency)
    order = np.random.default_rng(seed).permutation(adjacency.shape[0])
    return sparse.csr_array(adjacency[order][:, order])


ADJACENCIES = {
    "connected": lattice(3, 4),
    "islands first": joined(islands(2), lattice(2, 3)),
    "components and islands, shuffled": joined(
        lattice(3, 3), islands(1), lattice(2, 1), lattice(4, 1), islands(1), seed=1
    ),
    "no edges": islands(4),
}


def components(adjacency):
    return connected_components(adjacency, directed=False)[1]


def dense_laplacian(adjacency):
    dense = adjacency.toarray()
    return np.diag(dense.sum(axis=1)) - dense


def dense_covariance(kind, adjacency, rho=None):
    """The covariance of a spatial effect with sigma = 1, component by component."""
    structure, labels = dense_laplacian(adjacency), components(adjacency)
    covariance = np.eye(len(labels))
    for label in np.unique(labels):
        block = np.ix_(labels == label, labels == label)
        part, n = structure[block], (labels == label).sum()
        if n == 1:
            continue
        if kind == "car":
            covariance[block] = np.linalg.inv(rho * part + (1 - rho) * np.diag(np.diag(part)))
        elif kind.startswith("leroux"):
            free = np.linalg.inv(rho * part + (1 - rho) * np.eye(n))
            centre = np.eye(n) - (kind == "leroux") / n
            covariance[block] = centre @ free @ centre
        else:
            inverse = np.linalg.pinv(part, hermitian=True, rtol=1e-10)
            covariance[block] = inverse / np.exp(np.log(np.diag(inverse)).mean())
    return rho * covariance + (1 - rho) * np.eye(len(labels)) if kind == "bym2" else covariance
