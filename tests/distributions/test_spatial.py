"""Log densities and draws against dense algebra."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayesmap as bm
from tests.maps import ADJACENCIES, dense_covariance

KINDS = {
    "icar": lambda graph, **options: bm.distributions.ICAR.dist(graph, 0.7, **options),
    "bym2": lambda graph, **options: bm.distributions.BYM2.dist(graph, 0.7, 0.6, **options),
    "leroux": lambda graph, **options: bm.distributions.Leroux.dist(graph, 0.7, 0.6, **options),
    "leroux, free": lambda graph, **options: bm.distributions.Leroux.dist(
        graph, 0.7, 0.6, constrained=False, **options
    ),
}
PLAIN = "FAST_COMPILE"


def graph_of(name):
    return bm.Graph(range(ADJACENCIES[name].shape[0]), ADJACENCIES[name])


@pytest.mark.parametrize("name", ADJACENCIES)
@pytest.mark.parametrize("kind", KINDS)
def test_density_and_draws(kind, name):
    graph, covariance = graph_of(name), 0.49 * dense_covariance(kind, ADJACENCIES[name], 0.6)
    draws = pm.draw(KINDS[kind](graph, size=6000), random_seed=1, mode=PLAIN)
    variances, axes = np.linalg.eigh(covariance)
    free = variances > 1e-9
    white = draws @ axes[:, free] / np.sqrt(variances[free])
    assert abs(np.cov(white.T) - np.eye(free.sum())).max() < 4.5 * np.sqrt(2 / len(draws))
    assert abs(draws @ axes[:, ~free]).max(initial=0) < 1e-9

    expected = stats.norm.logpdf(white[:3]).sum(axis=1) - 0.5 * np.log(variances[free]).sum()
    np.testing.assert_allclose(pm.logp(KINDS[kind](graph), draws[:3]).eval(mode=PLAIN), expected, atol=1e-7)
    if not free.all():
        assert pm.logp(KINDS[kind](graph), draws[0] + 0.1).eval(mode=PLAIN) == -np.inf


@pytest.mark.parametrize("kind", ["ICAR", "BYM2", "Leroux"])
@pytest.mark.slow
def test_gradients_in_a_users_model(kind):
    graph = graph_of("components and islands, shuffled")
    with pm.Model(coords={"area": graph.ids}) as model:
        shares = [] if kind == "ICAR" else [pm.Beta("mixing", 2, 2)]
        effect = getattr(bm.distributions, kind)(
            "effect", graph, pm.HalfNormal("sigma"), *shares, dims="area"
        )
        pm.Poisson("cases", 5 * pm.math.exp(effect), observed=np.arange(graph.n_areas))
    rng, logp = np.random.default_rng(0), model.compile_logp(mode=PLAIN)
    point = {name: rng.normal(0, 0.3, np.shape(value)) for name, value in model.initial_point().items()}
    step = {each.name: rng.normal(size=np.shape(point[each.name])) for each in model.value_vars}
    up, down = (logp({name: point[name] + size * step[name] for name in point}) for size in (1e-5, -1e-5))
    slope = model.compile_dlogp(mode=PLAIN)(point) @ np.concatenate(
        [np.ravel(each) for each in step.values()]
    )
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-5)


def test_a_dimension_in_another_order_than_the_graph_is_refused():
    graph = graph_of("connected")
    with pm.Model(coords={"area": list(graph.ids)[::-1]}), pytest.raises(bm.InputError, match=r"graph\.ids"):
        bm.distributions.ICAR("u", graph, dims="area")


@pytest.mark.slow
def test_nuts_recovers_the_prior_of_a_centred_field():
    name = "islands first"
    with pm.Model():
        bm.distributions.BYM2("total", graph_of(name), 0.7, 0.6)
        bm.distributions.ICAR("intrinsic", graph_of(name), 0.7)
        posterior = pm.sample(3000, chains=2, cores=1, random_seed=1, progressbar=False).posterior
    for variable, kind in (("total", "bym2"), ("intrinsic", "icar")):
        found = np.cov(posterior[variable].to_numpy().reshape(6000, -1).T)
        np.testing.assert_allclose(found, 0.49 * dense_covariance(kind, ADJACENCIES[name], 0.6), atol=0.06)
