import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bayesmap.frequentist.glm import newton
from bayesmap.frequentist.glm.moments import huber_moments, log_probability

MEANS = (1e-6, 0.05, 0.9, 4.0, 37.3, 150.0, 800.0, 3000.0)


def direct_sums(mean, k, c):
    sd = np.sqrt(mean + k * mean**2)
    counts = np.arange(int(mean + 60 * sd + 60 * k * mean + 60))
    ratios = np.log(mean * (1 + k * counts[:-1]) / ((1 + k * mean) * counts[1:]), dtype=np.longdouble)
    logs = np.r_[0, np.cumsum(ratios)]
    chances = np.exp(logs - logs.max())
    chances /= chances.sum()
    psi = np.clip((counts - mean) / sd, -c, c)
    return np.array([chances @ psi, chances @ (psi * (counts - mean)) / sd**2, chances @ psi**2], float)


@pytest.mark.parametrize("theta", [0.5, 3.2, 100.0, 1e6, 1e8, 1e12, np.inf])
def test_the_moments_equal_direct_sums(theta):
    for mean, c in itertools.product(MEANS, (0.5, 1.0, 1.345, 10.0)):
        found = huber_moments(mean, 1 / theta, c)[:3]
        assert_allclose(found, direct_sums(mean, 1 / theta, c), rtol=1e-9, atol=2e-10)


@pytest.mark.parametrize(("mean", "theta"), [(0.05, 0.05), (40.0, 0.05), (300.0, 0.05), (20.0, 0.002)])
def test_the_moments_hold_under_extreme_overdispersion(mean, theta):
    assert_allclose(
        huber_moments(mean, 1 / theta, 1.345)[:3], direct_sums(mean, 1 / theta, 1.345), atol=2e-10
    )


def test_bounds_that_are_whole_numbers_need_no_special_case():
    assert_allclose(huber_moments(4.0, 1 / 3.2, 1.0)[:3], [-0.094385647, 0.220870352, 0.518460331], atol=1e-9)
    assert_allclose(huber_moments(400.0, 0.0, 1.0)[:3], direct_sums(400.0, 0.0, 1.0), atol=1e-11)


@pytest.mark.parametrize("c", [1e4, np.inf])
def test_without_clipping_they_are_those_of_the_residual(c):
    for mean, k in itertools.product(MEANS[1:], (0.0, 0.4)):
        assert_allclose(huber_moments(mean, k, c)[:3], [0, (mean + k * mean**2) ** -0.5, 1], atol=1e-9)


def test_the_log_probability_is_scipys():
    for count, mean in itertools.product((0.0, 1.0, 7.0, 40.0, 5000.0), MEANS):
        assert_allclose(log_probability(count, mean, 0.0), stats.poisson.logpmf(count, mean), atol=1e-9)
        for theta in (0.01, 3.0, 200.0):
            expected = stats.nbinom.logpmf(count, theta, theta / (theta + mean))
            assert_allclose(log_probability(count, mean, 1 / theta), expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(("q", "k"), [(0.5, 0.0), (0.2, 0.3), (0.9, 2.0)])
def test_the_curvature_is_minus_the_slope_of_the_score(q, k):
    rng = np.random.default_rng(0)
    log_means = rng.uniform(-2, 7, 200)
    counts = np.round(np.exp(log_means + rng.choice([-1, 1], 200) * rng.uniform(0.5, 2, 200)))

    def terms(shift):
        found = np.empty((newton.N_TERMS, 200))
        newton.fill_terms(log_means + shift, counts, np.ones(200), q, 1.345, k, found)
        return found

    slope = (terms(1e-6) - terms(-1e-6))[newton.SCORE] / 2e-6
    # The score has a corner wherever a count enters or leaves the range that is not clipped.
    means = np.exp(log_means + np.array([[-1e-6], [1e-6]]))
    bounds = np.floor([means + side * 1.345 * np.sqrt(means + k * means**2) for side in (-1, 1)])
    kept = (bounds[:, 0] == bounds[:, 1]).all(axis=0)
    assert_allclose(terms(0.0)[newton.CURVATURE, kept], -slope[kept], rtol=1e-5, atol=1e-6)
