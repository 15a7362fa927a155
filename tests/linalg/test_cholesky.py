import numpy as np
import pytest
from scipy import linalg, sparse

from bayesmap.linalg.cholesky import Cholesky


def random_precision(size, density, rng):
    root = sparse.random_array((size, size), density=density, rng=rng)
    return sparse.csr_array(root @ root.T + sparse.eye_array(size))


@pytest.mark.parametrize("size", [1, 2, 9, 40, 150])
@pytest.mark.parametrize("density", [0.0, 0.02, 0.1, 1.0])
@pytest.mark.parametrize("n_constraints", [0, 1, 6])
def test_factor_agrees_with_dense_algebra(size, density, n_constraints):
    rng = np.random.default_rng(size)
    first, second = (random_precision(size, density, rng) for _ in range(2))
    n_constraints = min(n_constraints, size - 1)
    rows = np.eye(n_constraints, size) + rng.random((n_constraints, size)) * (
        rng.random((n_constraints, size)) < 0.3
    )
    factor = Cholesky([first, second], sparse.csr_array(rows)).factorise([0.3, 2.0])
    assert_agrees(factor, (0.3 * first + 2 * second).toarray(), rows)


def assert_agrees(factor, dense, rows):
    n_constraints, size = rows.shape
    basis = linalg.null_space(rows) if n_constraints else np.eye(size)
    reduced = basis.T @ dense @ basis
    covariance = basis @ np.linalg.solve(reduced, basis.T)
    assert factor.log_det == pytest.approx(
        np.linalg.slogdet(reduced)[1] + np.linalg.slogdet(rows @ rows.T)[1]
    )
    np.testing.assert_allclose(factor.solve(np.eye(size)), covariance, atol=1e-11)
    root = factor.colour(np.eye(size))
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-11)
    if not n_constraints:
        np.testing.assert_allclose(factor.inverse_diagonal(), np.diag(covariance))


@pytest.mark.parametrize("weight", [-1.0, 0.0, np.nan, np.inf])
def test_a_matrix_that_is_not_positive_definite_has_no_determinant(weight):
    matrix = random_precision(20, 0.2, np.random.default_rng(0))
    assert np.isnan(Cholesky([matrix]).factorise([weight]).log_det)


@pytest.mark.parametrize("width", [8, 13, 16, 45])
@pytest.mark.parametrize("n_constraints", [0, 1, 6])
@pytest.mark.parametrize("gaps", ["none", "rows", "entries"])
def test_a_factor_with_hubs_agrees_with_dense_algebra(width, n_constraints, gaps):
    """Some variables touch no hub, or only some of the hubs, and the hubs lie anywhere among the others."""
    rng, size = np.random.default_rng(width), 230
    hubs = rng.normal(size=(size, width))
    if gaps != "none":
        hubs *= rng.random((size, 1 if gaps == "rows" else width)) < 0.9
    design = sparse.hstack([sparse.eye_array(size), sparse.csr_array(hubs)], format="csr")
    prior = sparse.block_diag([random_precision(size, 0.007, rng), sparse.eye_array(width)], format="csr")
    shuffle = rng.permutation(size + width)
    matrix = sparse.csr_array(design.T @ design + prior)[shuffle][:, shuffle]
    rows = rng.random((n_constraints, size + width)) * (rng.random((n_constraints, size + width)) < 0.3)

    factor = Cholesky([matrix], sparse.csr_array(rows)).factorise()
    assert_agrees(factor, matrix.toarray(), rows)
