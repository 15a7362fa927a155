import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from bayesmap.results.diagnostics import Mixing
from bayesmap.results.rhat_ess import mixing


@pytest.mark.parametrize("shape", [(4, 500), (4, 251), (2, 40), (3, 9)])
@pytest.mark.parametrize("correlation", [-0.5, 0.0, 0.95])
def test_it_equals_arviz(shape, correlation):
    rng = np.random.default_rng(0)
    draws = lfilter([1], [1, -correlation], rng.standard_t(4, (12, *shape)))
    draws[1, 0] += 1.0
    draws[2, 0] *= 3.0
    draws[3:6] = np.repeat(draws[3:6], 3, axis=2)[:, :, : shape[1]]  # Rejected proposals repeat a value.
    expected = (
        array_stats.rhat(draws),
        array_stats.ess(draws),
        array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
    )
    np.testing.assert_allclose(mixing(draws.reshape(12, -1), shape[0]).T, expected, rtol=1e-8)


def test_draws_that_are_constant_or_not_finite_never_pass():
    draws = np.random.default_rng(0).normal(size=(3, 4000))
    draws[0], draws[1, 7] = 1.0, np.nan
    figures = mixing(draws, 4)
    assert [bool(Mixing(["a"], row[None], np.empty((0, 3))).faults()) for row in figures] == [
        True,
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("parameter", "risks", "passes"),
    [
        ([1.009, 401, 401], [[1.02, 500, 500]] * 2, True),
        ([1.009, 401, 401], [[1.02, 500, 500]] * 3, False),
        ([1.009, 401, 401], [[1.06, 500, 500]], False),
        ([1.009, 401, 401], [[1.0, 500, 399]], False),
        ([1.011, 900, 900], [], False),
        ([1.0, 399, 900], [], False),
        ([1.0, 900, 399], [], False),
    ],
)
def test_only_log_risks_get_an_allowance_for_chance(parameter, risks, passes):
    everything = np.array(risks + [[1.0, 900, 900]] * (2000 - len(risks)))
    assert (not Mixing(["sigma"], np.array([parameter]), everything).faults()) == passes


def test_divergences_count():
    good = np.array([[1.0, 900, 900]])
    assert Mixing(["sigma"], good, good, divergent=0.01).faults() == ["1.0% of the draws diverged"]
