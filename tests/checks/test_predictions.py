"""The leave-one-out predictions, against numerical integration, exact algebra and real refits."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesmap as bm
from bayesmap import limits
from bayesmap.checks.comparison import leave_one_out
from bayesmap.checks.integration import evaluated, tail_probability
from bayesmap.checks.leave_one_out_prior import OwnEffects
from bayesmap.checks.predictions import Predictor, evenly
from bayesmap.checks.prior_draws import prior_batches
from bayesmap.families.catalogue import FAMILIES
from bayesmap.inference.likelihood import likelihood_of
from bayesmap.terms.expression import evaluate
from bayesmap.terms.quantile.shape import WEIGHTS
from tests.checks.simulated import counts, fitted, model_of
from tests.maps import ADJACENCIES

AWKWARD = bm.Graph.from_matrix(ADJACENCIES["components and islands, shuffled"], ids=range(17))


def cdf(family, count, exposure, predictor, parameter):
    mean = exposure * np.exp(predictor)
    if family == "binomial":
        return stats.binom.cdf(count, exposure, special.expit(predictor))
    if family == "negative_binomial":
        return stats.nbinom.cdf(count, parameter, parameter / (parameter + mean))
    return parameter * (count >= 0) + (1 - parameter) * stats.poisson.cdf(count, mean)


@pytest.mark.parametrize(
    ("terms", "size", "options"),
    [
        ("iid(id)", 0.5, {}),
        ("iid(id)", 5000.0, {}),
        ("bym2(id)", 6.0, {"family": "negative_binomial"}),
        ("iid(id)", 6.0, {"family": "zero_inflated_poisson"}),
        ("leroux(id)", 12.0, {"family": "binomial"}),
        ("1", 6.0, {"quantile": 0.9}),
        ("1", 0.5, {"quantile": 0.5}),
        ("1", 5000.0, {"quantile": 0.25}),
        ("1", 0.5, {"quantile": 0.9, "errors": "flexible"}),
        ("1", 200.0, {"quantile": 0.1, "errors": "flexible"}),
    ],
)
def test_quadrature_matches_a_fine_grid(terms, size, options):
    rng = np.random.default_rng(1)
    data = counts(rng, rng.normal(0, 0.7, 17), size)
    data["y"] = data["y"].clip(upper=size) if options.get("family") == "binomial" else data["y"]
    data.loc[0, "y"] *= "zero" not in options.get("family", "")
    data["y"] = data["y"].astype(str).mask(data["y"].between(1, 3), "1-3")
    fit = fitted(terms, data, AWKWARD, **options)
    made = Predictor(fit.posterior, evenly(800, 3)).collected()
    noise, tau = np.linspace(-8, 8, 4001), options.get("quantile")
    density = stats.norm.pdf(noise)
    if made.mixture:
        noise = np.linspace(-20, 20, 8001)
    elif tau:
        noise = np.linspace(-14 / (1 - tau), 14 / tau, 30_001 if size > 100 else 4001)
        density = tau * (1 - tau) * np.exp(-noise * (tau - (noise < 0)))
    family, seen = fit.model.family.name, made.counts
    # The prediction of a row that has partners is not normal.
    untied = np.setdiff1d(range(17), OwnEffects(fit.model, np.arange(17), np.ones(17)).ties.nonzero()[0])
    assert len(untied) >= 11
    for sample, parameter in enumerate(made.parameter):
        if mixture := made.mixture:
            density = stats.norm.pdf(noise[:, None], mixture.means[sample], mixture.sds[sample]) @ WEIGHTS
        predictor = np.minimum(made.centre[sample] + made.scale[sample] * noise[:, None], 30)
        upto, under = (cdf(family, end, size, predictor, parameter) for end in (seen.high, seen.low - 1))
        wanted = np.log(np.trapezoid((upto - under) * density[:, None], noise, axis=0))
        assert made.log_likelihood[sample, untied] == pytest.approx(wanted[untied], abs=0.01)


@pytest.mark.parametrize(
    ("terms", "periods"),
    [
        ("icar(id)", 1),
        ("leroux(id)", 1),
        ("car(id)", 1),
        ("iid(id):rw2(t)", 5),
        ("icar(id):rw1(t)", 4),
        ("leroux(id):ar1(t)", 3),
    ],
)
def test_the_conditional_prior_matches_dense_algebra(terms, periods):
    rng = np.random.default_rng(2)
    data = counts(rng, np.zeros((17, periods))).sample(frac=1, random_state=1)[1:]
    model, rows = model_of(terms, data, AWKWARD), np.arange(len(data))
    (draw,), (term, block) = prior_batches(model, rng, [1]), model.blocks[0]
    curvature, slope, predictor = (
        rng.uniform(1, 9, len(rows)),
        rng.normal(size=len(rows)),
        draw.predictor(rows),
    )
    centre, scale = OwnEffects(model, rows, curvature).given_the_rest(draw, predictor, slope[:, None])

    precision, sigma = block.precision, draw.scale(block)[0]
    basis = np.eye(precision.size) if precision.basis is None else precision.basis.toarray()
    pairs = zip(precision.weights, precision.structures, strict=True)
    inner = sum(evaluate(weight, draw.values) * each.toarray() for weight, each in pairs)
    prior, constraints = basis @ inner @ basis.T / sigma**2, precision.constraints.toarray()
    projection = basis @ (np.eye(precision.size) - constraints.T @ constraints) @ basis.T
    effect, design = sigma * draw.field(block)[:, 0], term.design[rows].toarray()
    for row in rows:
        direction = projection @ design[row]
        direction /= design[row] @ direction
        others = design @ direction * (rows != row)
        variance = 1 / (direction @ prior @ direction + curvature @ others**2)
        shift = variance * (slope @ others - direction @ prior @ effect)
        assert (centre[row, 0], scale[row, 0] ** 2) == pytest.approx((predictor[row, 0] + shift, variance))


def refit_scores(terms, data, graph, rows, draws, **options):
    scores = []
    for row in rows:
        fit = fitted(terms, data.assign(y=data["y"].mask(data.index == row)), graph, draws, **options)
        mean = data["e"][row] * np.exp(fit.posterior.log_risk(np.array([row]))[0])
        batches = stats.poisson.pmf(data["y"][row], mean).reshape(40, -1).mean(axis=1)
        scores.append((np.log(batches.mean()), stats.sem(batches) / batches.mean()))
    return np.transpose(scores)


@pytest.mark.parametrize(
    ("terms", "periods", "options"),
    [
        ("icar(id)", 1, {}),
        ("iid(id) + icar(id):rw1(t)", 3, {}),
        ("icar(id)", 1, {"quantile": 0.75}),
    ],
)
@pytest.mark.slow
def test_scores_match_refits_where_constraints_bind_few_rows(terms, periods, options):
    rng = np.random.default_rng(3)
    data = counts(rng, rng.normal(0, 0.4, (17, periods)), 10.0)
    degrees = np.diff(AWKWARD.adjacency.indptr)
    pair = np.flatnonzero(np.bincount(AWKWARD.component_labels)[AWKWARD.component_labels] == 2)[0]
    rows = periods * np.array([pair, degrees.argmin(), degrees.argmax()])
    ours = leave_one_out(fitted(terms, data, AWKWARD, 1000, **options))
    exact, errors = refit_scores(terms, data, AWKWARD, rows, 1500, **options)
    assert (abs(ours.elpd[rows] - exact) < 4 * np.hypot(errors, ours.monte_carlo_error[rows])).all()


@pytest.mark.slow
def test_scotland_matches_56_refits(lip_cancer):
    graph = bm.Graph.from_polygons(lip_cancer, id="id")
    data = pd.DataFrame(lip_cancer).rename(columns={"observed": "y", "expected": "e"})
    ours = leave_one_out(fitted("aff + bym2(id)", data, graph, 1000))
    exact, errors = refit_scores("aff + bym2(id)", data, graph, range(56), 2000)
    assert abs(ours.elpd.sum() - exact.sum()) < 3 * np.hypot(ours.total_error, np.linalg.norm(errors))
    assert np.sqrt(np.mean(((ours.elpd - exact) / np.hypot(errors, ours.monte_carlo_error)) ** 2)) < 1.5


@pytest.mark.parametrize(
    ("family", "parameter"),
    [("poisson", 0.0), ("negative_binomial", 2.5), ("zero_inflated_poisson", 0.2), ("binomial", 0.0)],
)
@pytest.mark.parametrize("count", [0, 1, 5, 12])
def test_tail_probabilities_match_scipy(family, parameter, count):
    predictor = np.linspace(-2, 2, 5)
    upper, lower = (
        tail_probability(FAMILIES[family], count, side, 12.0, predictor, np.array(parameter))
        for side in (True, False)
    )
    assert lower == pytest.approx(cdf(family, count, 12, predictor, parameter))
    assert upper == pytest.approx(1 - cdf(family, count - 1, 12, predictor, parameter))


def test_without_own_effects_the_likelihood_is_the_plain_one():
    fit = fitted("iid(id)", counts(np.random.default_rng(4), np.zeros((17, 2))), AWKWARD)
    rows = np.arange(34)
    made, predictor = Predictor(fit.posterior, np.arange(800)).collected(), fit.posterior.predictor(rows).T
    assert made.log_likelihood == pytest.approx(
        stats.poisson.logpmf(made.counts.low, 20 * np.exp(predictor)), abs=1e-5
    )
    slopes = evaluated(likelihood_of(fit.model, rows), np.zeros(800), predictor)[1]
    assert slopes == pytest.approx(made.counts.low - 20 * np.exp(predictor))


def test_draws_kept_in_several_files_give_the_same_check(monkeypatch):
    data = counts(np.random.default_rng(5), np.zeros(100))
    monkeypatch.setattr("bayesmap.inference.draws._SEGMENT_BYTES", 200_000)
    in_memory = fitted("bym2(id)", data)
    monkeypatch.setattr(limits, "DRAW_MEMORY", 0)
    on_disk = fitted("bym2(id)", data)
    assert len(on_disk.posterior.draws.segments) > 1
    pd.testing.assert_frame_equal(on_disk.check().residuals, in_memory.check().residuals)
    picked = on_disk.posterior.draws.pick(np.array([0, 199, 200, 799]))
    whole = on_disk.posterior.draws.field("bym2_id_structured")
    assert (picked.field("bym2_id_structured")[0] == whole[[0, 0, 1, 3], [0, 199, 0, 199]]).all()
