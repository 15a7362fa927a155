"""Posteriors against independent ones."""

import numpy as np
import pytest

import bayesmap as bm
from tests import examples
from tests.reference import reference

#: Between them, every term and family.
AGAINST_NUTS = {
    "bym2, censored": {"right": "x + bym2(id)", "hide": True},
    "bym, binomial": {"right": "bym(id) + rw2(year)", "family": "binomial", "hide": True},
    "leroux, negative binomial": {
        "right": "leroux(id) + ar1(year)",
        "family": "negative_binomial",
        "hide": True,
    },
    "car, zero-inflated": {
        "right": "car(id) + seasonal(year, period=3)",
        "family": "zero_inflated_poisson",
        "hide": True,
    },
    "curve and tensor, Bernoulli": {
        "right": "s(trials, k=6) + te(x, y, k=4)",
        "family": "bernoulli",
        "years": 12,
    },
    "thin plate": {"right": "iid(id) + tps(x, y, k=8)", "years": 6},
    "types I and IV": {"right": "icar(id) + rw1(year) + iid(id):iid(year) + icar(id):rw1(year)"},
    "types II and III": {"right": "iid(year) + iid(id):rw2(year) + icar(id):iid(year)"},
    "autoregressive interaction": {
        "right": "leroux(id):ar1(year) + iid(id):rw1(year)",
        # Under the default prior rho nears 1, where NUTS does not always converge.
        "priors": {"leroux_id_ar1_year_rho": bm.priors.Beta(4, 4)},
    },
    "quantile": {"right": "x + icar(id) + rw1(year)", "quantile": 0.8},
    "flexible errors": {
        "right": "x + icar(id)",
        "quantile": 0.8,
        "errors": "flexible",
        "years": 2,
        "hide": True,
    },
}


@pytest.mark.parametrize("method", ["auto", "laplace", pytest.param("nuts", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", ["scotland_queen", "scotland_breslow_clayton"])
def test_the_scottish_reference_posteriors(name, method):
    known, data = reference("bym2_posterior")[name], bm.datasets.scotland()
    graph = (
        None if name == "scotland_queen" else bm.Graph.read(bm.datasets.path("scotland_breslow_clayton.gal"))
    )
    fit = bm.Model(known["formula"], data, graph, expected="expected").fit(method, seed=1)
    assert list(fit.risk()["id"]) == known["id"]
    log_risk, sd = fit.posterior.log_risk(np.arange(56)), np.array(known["log_risk_sd"])
    assert np.sqrt(np.mean(((log_risk.mean(axis=1) - known["log_risk_mean"]) / sd) ** 2)) < 0.1
    np.testing.assert_allclose(log_risk.std(axis=1), sd, rtol=0.1)
    np.testing.assert_allclose(fit.exceedance(), known["p_risk_above_1"], atol=0.05)
    np.testing.assert_allclose(fit.exceedance(1.5), known["p_risk_above_1_5"], atol=0.05)
    for (_, row), figures in zip(fit.summary().iterrows(), known["parameters"].values(), strict=True):
        assert abs(row["mean"] - figures["mean"]) < 0.2 * figures["sd"]
    assert fit.diagnose().status == ("approximate" if method == "laplace" else "converged")


@pytest.mark.slow
@pytest.mark.parametrize("case", AGAINST_NUTS)
def test_the_block_sampler_and_nuts_agree(case):
    model = examples.model(**AGAINST_NUTS[case])
    # Flexible errors mix slowly, and with fewer draws their R-hat often passes 1.01 by chance.
    block, nuts = model.fit("block", draws=12_000, seed=1), model.fit("nuts", seed=1)
    assert block.diagnose().converged and nuts.diagnose().converged
    examples.assert_agree(block, nuts)
    assert block.idata.posterior.sizes.keys() == nuts.idata.posterior.sizes.keys()


@pytest.mark.parametrize("family", examples.FAMILIES)
@pytest.mark.slow
def test_the_laplace_fit_is_near_the_exact_one(family):
    model = examples.model("x + bym2(id) + rw1(year)", family)
    exact, rough = (
        model.fit(method, seed=1).posterior.log_risk(np.arange(model.n_rows))
        for method in ("block", "laplace")
    )
    assert np.sqrt(np.mean(((rough.mean(axis=1) - exact.mean(axis=1)) / exact.std(axis=1)) ** 2)) < 0.1
    np.testing.assert_allclose(rough.std(axis=1), exact.std(axis=1), rtol=0.15)


def test_a_quantile_model_has_no_laplace_fit():
    with pytest.raises(bm.InputError, match="method='block'"):
        examples.model("icar(id)", quantile=0.5).fit("laplace")


@pytest.mark.parametrize("counts", ["mostly zeros", "no variation"])
@pytest.mark.slow
def test_hard_versions_of_new_york_converge_by_default(validation, counts):
    data, rng = bm.read(validation / "nyc.csv"), np.random.default_rng(0)
    data["cases"] = (
        rng.binomial(data["events"], 0.05)
        if counts == "mostly zeros"
        else rng.poisson(0.002 * data["exposure"])
    )
    fit = bm.Model(
        "cases ~ bym2(id)", data, bm.Graph.read(validation / "nyc.gal"), population="exposure"
    ).fit(seed=1)
    assert fit.diagnose().converged
    assert (fit.summary().loc["bym2_id_sigma", "median"] < 0.05) == (counts == "no variation")
