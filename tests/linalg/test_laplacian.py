import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval
from scipy import linalg, sparse

from bayesmap.linalg.laplacian import blend_determinant, intrinsic_log_det, intrinsic_variances, laplacian
from tests.maps import ADJACENCIES, components, dense_laplacian, islands, joined, lattice


def star(n):
    spokes = sparse.csr_array((np.ones(n - 1), (np.zeros(n - 1, int), np.arange(1, n))), shape=(n, n))
    return spokes + spokes.T


GRAPHS = {
    **ADJACENCIES,
    "one area": islands(1),
    "one pair": lattice(2, 1),
    "long path": lattice(400, 1),
    "star": star(60),
    "complete": sparse.csr_array(1 - np.eye(12)),
    "mixed": joined(lattice(15, 15), star(9), islands(3), lattice(40, 1), seed=2),
}
each_graph = pytest.mark.parametrize("adjacency", GRAPHS.values(), ids=GRAPHS)


@pytest.fixture(params=[0, 1000], ids=["sparse", "dense"])
def either_way(request, monkeypatch):
    monkeypatch.setattr("bayesmap.linalg.laplacian._FEW_NODES", request.param)


def positive_eigenvalues(adjacency, diagonal):
    values = linalg.eigvalsh(dense_laplacian(adjacency), np.diag(diagonal))
    return values[components(adjacency).max() + 1 :]


@each_graph
def test_variances_are_the_diagonal_of_the_pseudoinverse(adjacency, either_way):
    dense = np.linalg.pinv(dense_laplacian(adjacency), hermitian=True, rtol=1e-10)
    found = intrinsic_variances(laplacian(adjacency), components(adjacency))
    np.testing.assert_allclose(found, np.diag(dense), rtol=1e-9, atol=1e-12)


@each_graph
def test_log_det_sums_the_positive_eigenvalues(adjacency, either_way):
    dense = np.log(positive_eigenvalues(adjacency, np.ones(adjacency.shape[0]))).sum()
    assert intrinsic_log_det(laplacian(adjacency), components(adjacency)) == pytest.approx(dense, abs=1e-9)


@each_graph
@pytest.mark.parametrize("base", ["identity", "degrees"])
def test_blend_determinant_holds_from_zero_to_one(adjacency, base):
    diagonal = np.maximum(adjacency.sum(axis=1) * (base == "degrees"), 1.0)
    values = positive_eigenvalues(adjacency, diagonal)
    table = blend_determinant(laplacian(adjacency), diagonal, components(adjacency))
    assert table.rank == len(values)
    assert ((table.low < values) & (values <= table.high * (1 + 1e-12))).all()

    rho = np.array([0, 1e-9, 1e-3, *np.linspace(0.05, 0.95, 19), 0.999, 1 - 1e-6, 1 - 1e-12, 1])
    top = rho * table.high + (1 - rho)
    point = 1 - 2 * np.log((rho * table.low + (1 - rho)) / top) / np.log(table.low / table.high)
    found = chebval(point, table.coefficients) + table.rank * np.log(top)
    dense = np.log(np.outer(values, rho) + (1 - rho)).sum(axis=0)
    np.testing.assert_allclose(found, dense, rtol=0, atol=1e-8)
