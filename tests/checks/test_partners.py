"""Rows that a constraint ties together, against integration on a fine grid."""

import numpy as np
import pytest
from scipy import sparse, special, stats

import bayesmap as bm
from bayesmap.checks.predictions import Predictor, evenly
from bayesmap.terms.expression import evaluate
from tests.checks.simulated import counts, fitted
from tests.maps import lattice

#: Islands of two, three and four areas.
ISLANDS = bm.Graph.from_matrix(sparse.block_diag([lattice(1, n) for n in (2, 3, 4)]), ids=range(9))


def log_mass(count, exposure, predictor, shape=None):
    mean = exposure * np.exp(predictor)
    if shape is None:
        return stats.poisson.logpmf(count, mean)
    return stats.nbinom.logpmf(count, shape, shape / (shape + mean))


def on_a_grid(fit, sample, row):
    """The log probability of the row's count, with its constrained effect and any free one integrated out."""
    model, rows, posterior = fit.model, np.arange(fit.model.n_rows), fit.posterior
    values = {name: each[sample] for name, each in posterior.values.items()}
    start, noise = posterior.predictor(rows)[:, sample], np.zeros(1)
    for term, block in model.blocks:
        precision, design, sigma = block.precision, term.design.toarray(), posterior.scale(block)[sample]
        effect = sigma * posterior.field(block)[:, sample]
        if precision.independent:
            noise = sigma * stats.norm.ppf((np.arange(300) + 0.5) / 300) - design[row] @ effect
            continue
        basis = np.eye(precision.size) if precision.basis is None else precision.basis.toarray()
        pairs = zip(precision.weights, precision.structures, strict=True)
        prior = basis @ sum(evaluate(weight, values) * each.toarray() for weight, each in pairs) @ basis.T
        constraints = precision.constraints.toarray() @ basis.T
        direction = (basis @ basis.T - constraints.T @ constraints) @ design[row]
        move = min(3.0, 15 * sigma) * np.linspace(-1, 1, 1201)[:, None]
        moved = effect + move * direction / (design[row] @ direction)
        log_prior = -0.5 * ((moved @ prior) * moved).sum(axis=1) / sigma**2
        predictor = start + (moved - effect) @ design.T
    shape = [values[name] for name in model.family_parameters]
    seen, exposure = model.outcome.counts.low, model.outcome.exposure
    others = log_prior + log_mass(seen, exposure, predictor, *shape)[:, rows != row].sum(axis=1)
    own = log_mass(seen[row], exposure[row], predictor[:, row, None] + noise, *shape)
    weights = special.softmax(others)
    total = special.logsumexp(own + special.log_softmax(others)[:, None]) - np.log(len(noise))
    centre = weights @ predictor[:, row]
    spread = np.sqrt(weights @ (predictor[:, row] - centre) ** 2 + noise.var())
    return total, centre + noise.mean(), spread


@pytest.mark.parametrize("size", [2.0, 10.0, 1000.0])
@pytest.mark.parametrize(
    ("terms", "periods", "family"),
    [
        ("icar(id)", 1, "poisson"),
        ("bym2(id)", 1, "poisson"),
        ("leroux(id)", 1, "negative_binomial"),
        ("iid(id):rw1(t)", 3, "poisson"),
        ("icar(id):rw1(t)", 2, "poisson"),
    ],
)
def test_predictions_match_a_fine_grid(terms, periods, family, size):
    rng = np.random.default_rng(1)
    data = counts(rng, rng.normal(0, 0.4, (9, periods)), size).sample(frac=1, random_state=1)
    fit, samples = fitted(terms, data, ISLANDS, family=family), evenly(800, 2)
    made = Predictor(fit.posterior, samples).collected()
    wanted = np.array([[on_a_grid(fit, sample, row) for row in range(len(data))] for sample in samples])
    logs, centre, scale = wanted.transpose(2, 0, 1)
    assert made.log_likelihood == pytest.approx(logs, abs=0.005)
    assert (abs(made.centre - centre) < 0.005 * scale).all()
    assert made.scale == pytest.approx(scale, rel=0.005)
