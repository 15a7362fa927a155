"""The bend leaves the density as it was, and the kicks follow its gradient."""

import numpy as np
import pytest
from scipy import stats

from bayesmap.inference.block import noise, sampler
from bayesmap.inference.block import whitening as w
from bayesmap.inference.block.sampler import BlockSampler
from bayesmap.linalg.compiled import kernel
from tests import examples


@kernel
def gradient_of(system, work, gaussian, point, result):
    w.push(system, work, gaussian, point, 1.0, result)


@kernel
def whiten(system, work, gaussian, point, rng):
    w.whiten(system, work, gaussian, point, rng)


@kernel
def fill_normal(rng, values):
    noise.fill_normal(rng, values)


@pytest.fixture(params=[1.0, 30.0], ids=["as fitted", "far too strong"])
def state(request):
    chains = BlockSampler(examples.model("x + bym2(id)"), 1, seed=1)
    chains.warm_up()
    chain, system = chains.chains[0], chains.system._replace(is_skewed=True)
    gaussian, point = chain.gaussians[chain.current[0]], chain.points[0]
    gaussian.rows[w.THIRD] *= request.param
    point.z[len(point.x) :] = np.linspace(-4, 4, system.n_own)
    w.prepare(system, chain.work, gaussian)
    return system, chain.work, gaussian, point


def differences(function, z):
    start, found = z.copy(), []
    for step in 1e-6 * np.eye(len(z)):
        z[:] = start + step
        above = np.copy(function())
        z[:] = start - step
        found.append((above - function()) / 2e-6)
    z[:] = start
    return np.array(found)


def test_the_density_changes_by_the_jacobian_alone(state):
    system, work, gaussian, point = state
    own = point.z[len(point.x) :]

    def predictor():
        w.evaluate(*state)
        return point.rows[w.PREDICTOR]

    stretches = np.diag(differences(predictor, own)) / gaussian.rows[w.NOISE]
    bent = w.evaluate(*state) - own @ own / 2
    wanted = point.rows[w.PREDICTOR].copy()
    own[:] = (
        wanted - gaussian.rows[w.SHRINK] * point.rows[w.SHARED] - gaussian.rows[w.PULL]
    ) / gaussian.rows[w.NOISE]
    straight = w.evaluate(system._replace(is_skewed=False), work, gaussian, point) - own @ own / 2
    assert point.rows[w.PREDICTOR] == pytest.approx(wanted)
    assert np.ptp(stretches) > 0.01 and stretches.min() > 0.29
    assert bent == pytest.approx(straight + np.log(stretches).sum(), abs=1e-5)


def test_a_kick_is_the_remainders_gradient(state):
    wanted, found = differences(lambda: w.evaluate(*state), state[-1].z), np.zeros_like(state[-1].z)
    w.evaluate(*state)
    gradient_of(*state, found)
    assert found == pytest.approx(wanted, rel=1e-5, abs=1e-5)


def test_the_bend_can_be_undone(state):
    point = state[-1]
    w.evaluate(*state)
    before = point.z[len(point.x) :].copy()
    whiten(*state, np.random.default_rng(0))
    assert point.z[len(point.x) :] == pytest.approx(before, abs=1e-6)


def test_a_fit_has_one_posterior_with_and_without_it(monkeypatch):
    data = examples.table().assign(cases=lambda data: data["cases"] * (data.index % 3 == 0))
    model, fits = examples.model("x + bym2(id)", data=data), []
    for is_skewed in False, True:
        monkeypatch.setattr(sampler, "is_worth_bending", lambda *_, answer=is_skewed: answer)
        fits.append(model.fit(draws=8000, seed=1))
    examples.assert_agree(*fits)


def test_the_noise_is_independent_and_normal():
    values = np.empty(400_001)
    fill_normal(np.random.default_rng(0), values)
    one, other = values[:-1].reshape(2, -1)
    assert stats.kstest(values, "norm").pvalue > 1e-3
    assert stats.kstest(one**2 + other**2, "chi2", [2]).pvalue > 1e-3
    assert stats.kstest(np.arctan2(one, other), "uniform", [-np.pi, 2 * np.pi]).pvalue > 1e-3
