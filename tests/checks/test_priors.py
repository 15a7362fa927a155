"""Draws from the priors, the prior check and the sensitivity check."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesmap as bm
from bayesmap import priors
from bayesmap.checks.prior_draws import draw_values, prior_batches
from bayesmap.fitting.sensitivity import alternatives
from bayesmap.terms.expression import evaluate, variable
from tests.checks.simulated import counts, fitted, model_of
from tests.maps import ADJACENCIES, dense_covariance

SCALES = [
    priors.Exponential(3),
    priors.HalfNormal(0.5),
    priors.HalfStudentT(4, 0.5),
    priors.HalfCauchy(0.5),
    priors.LogNormal(-1, 0.5),
    priors.Gamma(2, 5),
    priors.InverseGamma(3, 2),
    priors.GammaPrecision(3, 0.5),
    priors.Uniform(0.1, 2),
]
DATA = counts(np.random.default_rng(0), np.zeros(100))


@pytest.mark.parametrize("prior", [*SCALES, priors.Normal(1, 2), priors.Beta(2, 5)], ids=str)
def test_draws_follow_the_density_that_the_samplers_use(prior):
    kernel, (low, high) = prior.log_kernel(variable("x")), prior.support

    def mass(upto):
        return integrate.quad(lambda x: np.exp(evaluate(kernel, {"x": x})), low, upto)[0]

    points = np.quantile(draw_values(prior, np.random.default_rng(1), 40_000), [0.1, 0.5, 0.9])
    assert [mass(point) / mass(high) for point in points] == pytest.approx([0.1, 0.5, 0.9], abs=0.01)


@pytest.mark.parametrize(
    ("kind", "share"), [("icar", None), ("bym2", "mixing"), ("leroux", "mixing"), ("car", "rho")]
)
def test_fields_have_the_dense_covariance(kind, share):
    adjacency = ADJACENCIES["components and islands, shuffled"]
    fixed = {f"{kind}_id_sigma": priors.Fixed(1)} | (
        {f"{kind}_id_{share}": priors.Fixed(0.6)} if share else {}
    )
    model = model_of(f"{kind}(id)", DATA[:17], bm.Graph.from_matrix(adjacency, ids=range(17)), priors=fixed)
    (draws,) = prior_batches(model, np.random.default_rng(2), [20_000])
    found = np.cov(draws.effect(model.terms[0], np.arange(17)))
    assert found == pytest.approx(dense_covariance(kind, adjacency, 0.6), abs=0.07)


def test_the_prior_check_gives_relative_risks():
    chosen = {"Intercept": priors.Normal(0, 0.5), "iid_id_sigma": priors.Fixed(0.3)}
    rng = np.random.default_rng(1)
    data = counts(rng, rng.normal(0, 0.3, 100))
    check = model_of("iid(id)", data, priors=chosen).check_priors(4000)
    assert np.log(check.table.loc["iid_id", ["lower", "upper"]].tolist()) == pytest.approx(
        [-0.588, 0.588], abs=0.01
    )
    assert np.log(check.table.at["overall risk", "upper"]) == pytest.approx(0.98, abs=0.07)
    assert check.table.at["cases", "observed"] == data["y"].sum()
    assert check.passed and "vague" not in check.verdict and check.risks.shape == (4000, 100)
    assert [label.get_text() for label in check.plot().get_yticklabels()] == [
        "all parts",
        "iid_id",
        "overall risk",
    ]


def test_the_prior_check_tells_vague_priors_and_conflicts():
    assert "vague about overall risk" in model_of("bym2(id)", DATA).check_priors().verdict
    check = model_of("iid(id)", DATA, priors={"Intercept": priors.Normal(2, 0.1)}).check_priors()
    assert not check and "cases" in check.verdict
    winbugs = {"iid_id_sigma": priors.GammaPrecision(0.001, 0.001)}
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        assert "and iid_id" in model_of("iid(id)", DATA, priors=winbugs).check_priors().verdict
    with pytest.raises(bm.InputError, match="draws="):
        model_of("1", DATA).check_priors(10)


@pytest.mark.parametrize("terms", ["rw2(t, slope=0.2)", "s(t, k=5, slope=0.2)"])
def test_the_slope_option_sets_the_prior_of_the_straight_part(terms):
    data = counts(np.random.default_rng(0), np.zeros((1, 30)))
    model = model_of(terms, data, None)
    (draws,) = prior_batches(model, np.random.default_rng(3), [4000])
    effect = draws.applied(model.terms[0].design, model.terms[0].blocks)
    assert np.polyfit(stats.zscore(data["t"]), effect, 1)[0].std() == pytest.approx(0.2, rel=0.06)
    with pytest.raises(bm.InputError, match="slope"):
        model_of(terms.replace("0.2", "0"), data, None)


@pytest.mark.parametrize("prior", SCALES, ids=str)
def test_wider_means_three_times_the_scale(prior):
    wider = alternatives(model_of("iid(id)", DATA, priors={"iid_id_sigma": prior}))["wider"]["iid_id_sigma"]
    before, after = (draw_values(each, np.random.default_rng(4), 5) for each in (prior, wider))
    assert after == pytest.approx(3 * before)


def test_large_counts_do_not_depend_on_the_priors():
    data = counts(np.random.default_rng(5), np.tile([-0.3, 0.3], 10), 500.0)
    with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
        result = fitted("iid(id)", data, None).sensitivity()
    assert result.stable and result.table["flagged"].tolist() == [10, 10, 10] and result.rows.empty


def test_one_small_excess_does():
    data = pd.DataFrame({"id": range(12), "e": 5.0, "y": [14] + [5] * 11})
    fit = model_of("iid(id)", data, None, priors={"iid_id_sigma": priors.Fixed(0.6)}).fit(
        seed=1, progress=False
    )
    result = fit.sensitivity(priors={"sceptical": {"iid_id_sigma": priors.PC(0.1, 0.01)}})
    assert not result and "depends on the priors: under 'sceptical'" in result.verdict
    assert result.rows["id"].tolist() == [0] and result.table.at["sceptical", "dropped"] == 1
    assert fit.model.priors["iid_id_sigma"] == priors.Fixed(0.6)


@pytest.mark.parametrize(
    "options",
    [
        {"probability": 95},
        {"threshold": -1},
        {"priors": {"aff": priors.Normal()}},
        {"priors": {"a": {"afff": priors.Normal()}}},
        {"priors": {"id": {"aff": priors.Normal()}}},
    ],
)
def test_bad_options_are_refused(lip_fits, options):
    with pytest.raises(bm.InputError):
        lip_fits["plain"].sensitivity(**options)
