"""The partition samplers against the prior, enumeration, importance sampling and the PyMC models."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import stats
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist
from scipy.special import betaln, expit, gammaln, logsumexp

import bayesmap as bm
from bayesmap.partitions.sampler import PartitionSampler, Target, cell_values
from bayesmap.partitions.tessellation import CELLS
from bayesmap.results.rhat_ess import ESS_BULK, mixing
from tests.people import people, step

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")
# An L with a hole, which fills 71% of its box.
WINDOW = shapely.box(0, 0, 1, 1) - shapely.box(0.5, 0.5, 1, 1) - shapely.box(0.1, 0.1, 0.3, 0.3)
CONNECTED = ["ab", "bc", "ac", "cd", "de", "ef", "bf"]
WITH_ISLAND = ["ab", "bc", "cd", "bd", "de"]


def assert_means(draws, expected, other_error=0.0):
    """Each quantity of (chain, draw, quantity) is within four Monte Carlo errors, which are small."""
    flat = draws.reshape(-1, draws.shape[2]).T.astype(float)
    error = np.hypot(flat.std(axis=1) / np.sqrt(mixing(flat, len(draws))[:, ESS_BULK]), other_error)
    assert (error <= 0.02 * np.maximum(abs(np.asarray(expected)), 0.5)).all()
    np.testing.assert_array_less(abs(flat.mean(axis=1) - expected), 4 * error + 1e-9)


def six_areas(links, observed=(9, 7, 2, 1, 6, 3), **options):
    graph = bm.Graph.from_edges(map(tuple, links), ids=list("abcdef"))
    data = pd.DataFrame({"id": list("abcdef"), "observed": observed, "expected": [3, 2.5, 4, 3, 2, 3.5]})
    return bm.models.partition(data, graph=graph, expected="expected", **options)


def graph_cells(model, centres):
    distances = shortest_path(model.adjacency.toarray(), unweighted=True)[:, list(centres)]
    return np.where(distances.min(axis=1) < np.inf, distances.argmin(axis=1), len(centres) + model.components)


def without_likelihood(target):
    return Target(
        target.sites._replace(exposure=0 * target.sites.exposure),
        0 * target.events,
        target.most,
        target.scatter,
    )


def test_without_the_likelihood_points_follow_the_prior():
    target = Target.in_plane(bm.models.partition(people(10), window=WINDOW, max_cells=6))
    draws = PartitionSampler(without_likelihood(target), 4, 1).draw(5000, 30)
    assert_means(draws["n_cells"][..., None] == np.arange(1, 7), np.full(6, 1 / 6))
    centre = draws["cells"][:, :, 0, :2]
    assert shapely.intersects_xy(WINDOW, *centre.reshape(-1, 2).T).all()
    assert_means(centre, shapely.get_coordinates(WINDOW.centroid)[0])


def test_without_the_likelihood_two_centres_are_independent():
    """The move of a pair changes the gap between them, which a wrong Jacobian would bias."""
    target = Target.in_plane(bm.models.partition(people(10), window=shapely.box(0, 0, 1, 1), max_cells=2))
    target = without_likelihood(target)
    draws = PartitionSampler(target, 4, 1).draw(200_000, 5)
    gap = np.hypot(*(draws["cells"][:, :, 0, :2] - draws["cells"][:, :, 1, :2]).transpose(2, 0, 1))
    mean_gap = (2 + np.sqrt(2) + 5 * np.arcsinh(1)) / 15
    assert_means(np.where(draws["n_cells"] == 2, gap - mean_gap, 0)[..., None], [0.0])


@pytest.mark.parametrize("links", [CONNECTED, WITH_ISLAND])
def test_without_the_likelihood_areas_follow_the_prior(links):
    draws = PartitionSampler(without_likelihood(Target.on_graph(six_areas(links))), 4, 1).draw(5000, 30)
    assert_means(draws["n_cells"][..., None] == np.arange(1, 7), np.full(6, 1 / 6))


@pytest.mark.parametrize(
    ("links", "observed"), [(CONNECTED, (9, 7, 2, 1, 6, 3)), (WITH_ISLAND, ("9", "1-4", "", "1", "6", "3"))]
)
def test_six_areas_equal_full_enumeration(links, observed):
    model = six_areas(links, observed, priors={"cell_risk": bm.priors.Gamma(2, 1.5)})
    counts, pairs = model.outcome.counts, [("abcdef".index(a), "abcdef".index(b)) for a, b in links]
    expected = np.where(counts.missing, 0, model.outcome.expected)
    ranges = [
        range(int(a), int(b) + 1) for a, b in zip(*np.nan_to_num([counts.low, counts.high]), strict=True)
    ]
    logs, figures = [], []
    for centres in itertools.chain(*(itertools.permutations(range(6), k) for k in range(1, 7))):
        cell, k = graph_cells(model, centres), len(centres)
        for cases in map(np.array, itertools.product(*ranges)):
            shape, rate = 2 + np.bincount(cell, cases), 1.5 + np.bincount(cell, expected)
            poisson = cases @ np.log(model.outcome.expected) - gammaln(cases + 1).sum()
            cells = gammaln(shape) - shape * np.log(rate) - gammaln(2) + 2 * np.log(1.5)
            logs.append(poisson + cells.sum() - np.log(math.perm(6, k)))
            figures.append(
                [*(k == np.arange(1, 7)), *(shape / rate)[cell], *(cell[a] != cell[b] for a, b in pairs)]
            )
    exact = np.exp(logs - logsumexp(logs)) @ np.array(figures, float)

    fit = model.fit(draws=6000, thin=30, seed=1)
    risk = np.exp(fit.posterior.log_risk(np.arange(6))).T.reshape(4, -1, 6)
    differ = np.stack([risk[..., a] != risk[..., b] for a, b in pairs], axis=2)
    assert_means(
        np.dstack([fit.parameter_draws("n_cells")[..., None] == np.arange(1, 7), risk, differ]), exact
    )
    reported = {frozenset(row[:2]): row[2] for row in fit.borders().itertuples(index=False)}
    np.testing.assert_allclose([reported[frozenset(link)] for link in links], differ.mean(axis=(0, 1)))
    np.testing.assert_allclose(fit.risk()["mean"], risk.mean(axis=(0, 1)))


def test_points_equal_importance_sampling_from_the_prior():
    data = people(25, step).round(1)  # Some share an address.
    model = bm.models.partition(
        data, window=WINDOW, max_cells=4, priors={"cell_probability": bm.priors.Beta(1, 2)}
    )
    rng, at, size = np.random.default_rng(2), np.array([[0.2, 0.8], [0.55, 0.3], [0.9, 0.1]]), 100_000
    k, centres = rng.integers(1, 5, size), model.points.window.scatter(rng, 4 * size)
    squares = cdist(np.vstack([at, model.points.xy]), centres).reshape(-1, size, 4)
    cell = np.where(np.arange(4) < k[:, None], squares, np.inf).argmin(axis=2)
    member = cell[3:, :, None] == np.arange(4)
    a, b = 1 + member[data["case"] == 1].sum(axis=0), 2 + member[data["case"] == 0].sum(axis=0)
    weights = np.exp((betaln(a, b) - betaln(1, 2)).sum(axis=1))
    weights /= weights.sum()
    figures = np.column_stack(
        [k[:, None] == np.arange(1, 5), np.take_along_axis(a / (a + b), cell[:3].T, axis=1)]
    )
    exact = weights @ figures

    draws = PartitionSampler(Target.in_plane(model), 4, 1).draw(5000, 40)
    chance = expit(cell_values(draws["n_cells"], draws["cells"], at)).T.reshape(4, -1, 3)
    found = np.dstack([draws["n_cells"][..., None] == np.arange(1, 5), chance])
    assert_means(found, exact, np.sqrt(weights**2 @ (figures - exact) ** 2))


def active_centres(target, state):
    centres = state.centres[state.slots[: state.counts[CELLS]]]
    return centres[np.argsort(centres[:, 1])] if target.sites.on_graph else centres


def integrated(logp, point, name, nodes, weights):
    """The log density with each entry of one variable integrated out by quadrature. It is a sum over them."""
    base, total = logp(point), 0.0
    for place in range(len(point[name])):
        varied = [np.where(np.arange(len(point[name])) == place, node, point[name]) for node in nodes]
        total += logsumexp([logp({**point, name: values}) - base for values in varied], b=weights)
    return base + total


def compiled_logp(model):
    from pymc.model.transform.conditioning import remove_value_transforms

    from bayesmap.versions import without_notices

    with without_notices():
        built = model.to_pymc()
        for variable in built.free_RVs:
            built.set_initval(variable, None)
        return remove_value_transforms(built).compile_logp(mode="FAST_COMPILE")


def test_the_target_in_the_plane_is_the_pymc_density():
    """At states that the moves reached, so that their running totals are what is checked."""
    model = bm.models.partition(
        people(30, step).round(1),
        window=WINDOW,
        max_cells=4,
        priors={"cell_probability": bm.priors.Beta(2, 3)},
    )
    target, logp, rng = Target.in_plane(model), compiled_logp(model), np.random.default_rng(0)
    sampler, (nodes, weights) = PartitionSampler(target, 6, 1), np.polynomial.legendre.leggauss(20)
    sampler.draw(1, 2000)
    assert len({state.counts[CELLS] for state in sampler.states}) > 1
    for state in sampler.states:
        k = state.counts[CELLS]
        centres = np.vstack([active_centres(target, state), model.points.window.scatter(rng, 4 - k)])
        point = {"n_cells": np.array(k), "centres": centres, "cell_probability": np.full(4, 0.5)}
        # The density is flat in an inactive centre, whose integral is therefore the window's area.
        whole = integrated(logp, point, "cell_probability", (nodes + 1) / 2, weights / 2) + (4 - k) * np.log(
            WINDOW.area
        )
        assert target.log_density(state) == pytest.approx(whole, abs=1e-8)
    centres[-1] = 0.2  # In the hole.
    assert logp(point) == -np.inf


@pytest.mark.parametrize("links", [CONNECTED, WITH_ISLAND])
def test_the_target_on_a_graph_is_the_pymc_density(links):
    model = six_areas(links, max_cells=4, priors={"cell_risk": bm.priors.Gamma(2, 1.5)})
    target, logp = Target.on_graph(model), compiled_logp(model)
    sampler, (nodes, weights) = PartitionSampler(target, 4, 1), np.polynomial.legendre.leggauss(60)
    sampler.draw(1, 2000)
    cases, expected = model.outcome.counts.low, model.outcome.expected
    constant = (stats.poisson.logpmf(cases, expected) + expected).sum()
    for state in sampler.states:
        active = active_centres(target, state)[:, 0].astype(int)
        k, rest = len(active), np.setdiff1d(np.arange(6), active)
        point = {
            "n_cells": np.array(k),
            "centres": np.r_[active, rest][:4],
            "cell_risk": np.ones(5 + model.components.max()),
        }
        whole = integrated(logp, point, "cell_risk", 8 * (nodes + 1), 8 * weights) + np.log(
            math.perm(6 - k, 4 - k)
        )
        assert target.log_density(state) + constant == pytest.approx(whole, abs=1e-6)
    assert logp({**point, "centres": np.array([0, 1, 2, 0])}) == -np.inf


def test_local_updates_on_a_real_map_equal_a_fresh_partition():
    model = bm.models.partition(bm.datasets.scotland(), expected="expected")
    sampler = PartitionSampler(Target.on_graph(model), 4, 1)
    for state in (state for _ in range(25) for state in (sampler.draw(1, 400), sampler.states)[1]):
        cells = graph_cells(model, active_centres(sampler.target, state)[:, 0].astype(int))
        assert pd.factorize(cells)[0].tolist() == pd.factorize(state.cell)[0].tolist()


@pytest.mark.filterwarnings("ignore::bayesmap.ConvergenceWarning")
@pytest.mark.parametrize("draws", [500, pytest.param(None, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_planted_step_is_sharper_than_by_a_kernel(draws):
    data = people(1000, step)
    across, up = np.arange(0.3, 0.7, 0.005), np.linspace(0.1, 0.9, 9)
    at = np.stack(np.meshgrid(across, up), axis=-1).reshape(-1, 2)
    truth = expit(step(*at.T))
    partition = bm.models.partition(data, window=shapely.box(0, 0, 1, 1)).fit(draws=draws, seed=1)

    def width_and_error(fit):
        chance = fit.predict(at)
        blurred = abs(chance - (truth.min() + truth.max()) / 2) < np.ptp(truth) / 4
        return np.array([blurred.mean(), np.abs(chance - truth).mean()])

    assert draws or partition.diagnose().converged
    for method in "nadaraya_watson", "gam_local_linear":
        assert (
            width_and_error(partition) < width_and_error(bm.frequentist.kernel_risk(data, method=method)) / 2
        ).all()


def test_draws_depend_on_the_seed_alone(monkeypatch):
    data = people(80, step)

    def draws(table, threads):
        monkeypatch.setenv("BAYESMAP_THREADS", threads)
        return PartitionSampler(Target.in_plane(bm.models.partition(table)), 3, 5).draw(50, 30)["cells"]

    np.testing.assert_array_equal(draws(data, "1"), draws(data[::-1], "3"))
