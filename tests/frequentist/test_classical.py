import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import bayesmap as bm
from tests.frequentist.scotland import fit, graph, simulated, table
from tests.reference import reference

SHRUNK = reference("empirical_bayes")["scotland"]


@pytest.mark.parametrize("name", ["scotland", "nc_sids_1974"])
@pytest.mark.parametrize("estimator", ["poisson", "negative_binomial"])
def test_regressions_match_r(name, estimator):
    known, data = reference("glm")[name][estimator], table(name)
    result = fit(estimator, data=data)
    assert_allclose(result.params, known["coefficients"], atol=1e-6)
    assert_allclose(result.errors, known["se"], atol=1e-6)
    assert_allclose(result.risk()["mean"] * data["expected"], known["fitted"], rtol=1e-6)
    for ours, theirs in (("deviance", "deviance"), ("log_likelihood", "loglik"), ("aic", "aic")):
        assert_allclose(result.statistics[ours], known[theirs], atol=1e-5)
    if estimator == "poisson":
        assert result.theta is None
    else:
        theta, y, mean = known["theta"], data["observed"], np.array(known["fitted"])
        assert_allclose(result.theta, theta, rtol=1e-6)
        information = special.polygamma(1, theta) - special.polygamma(1, theta + y) - 1 / theta
        information += 2 / (mean + theta) - (y + theta) / (mean + theta) ** 2
        error = result.summary().loc["theta", "se"]
        assert_allclose(error, information.sum() ** -0.5, rtol=1e-5)
        # R's figure is further than that from the closed form at its own estimates.
        assert_allclose(error, known["theta_se"], rtol=1e-4)


def test_a_factor_and_an_interaction_match_statsmodels():
    import statsmodels.formula.api as smf

    data = table().assign(half=lambda rows: np.where(rows["latitude"] > 56, "north", "south"))
    peer = smf.negativebinomial("observed ~ z * half", data, exposure=data["expected"]).fit(disp=0, gtol=1e-9)
    ours = fit("negative_binomial", "observed ~ z * half", data)
    assert_allclose(ours.params, peer.params[ours.params.index], atol=1e-5)
    assert_allclose(1 / ours.theta, peer.params["alpha"], atol=1e-5)
    assert_allclose(ours.ratios()["estimate"], np.exp(ours.params.iloc[1:]))


def test_a_formula_without_an_intercept_gives_the_same_fit():
    data = table().assign(half=lambda rows: np.where(rows["latitude"] > 56, "north", "south"))
    with_it, without = (fit("negative_binomial", f"observed ~ {one} + half + z", data) for one in (1, 0))
    assert_allclose(without.risk()[["mean", "sd"]], with_it.risk()[["mean", "sd"]], rtol=1e-6)
    assert_allclose(without.params["half[north]"], with_it.params["Intercept"], atol=1e-6)


def test_poisson_regression_says_when_its_errors_are_too_small():
    assert set(fit("poisson").risk()["status"]) == {"errors too small"}
    assert "status" not in fit("poisson", data=simulated(np.random.default_rng(0))[0]).risk()


def test_without_overdispersion_theta_is_infinite():
    data = table().assign(observed=lambda rows: rows["expected"].round())
    result = fit("negative_binomial", data=data)
    assert result.theta == np.inf and result.converged
    assert_allclose(result.params, fit("poisson", data=data).params)
    with pytest.warns(bm.DataWarning, match="no more than Poisson"):
        risk = fit("empirical_bayes", data=data).risk()
    assert_allclose(risk["mean"], result.risk()["mean"])
    assert (risk["upper"] > 1.05 * risk["lower"]).all()


def test_one_huge_area_does_not_hide_the_overdispersion_of_the_rest():
    data = pd.DataFrame({"observed": [100_000, *[0, 0, 1, 30, 14, 2] * 3], "expected": [1e5, *[8.0] * 18]})

    def loss(point):
        theta, means = np.exp(point[1]), data["expected"] * np.exp(point[0])
        return -stats.nbinom.logpmf(data["observed"], theta, theta / (theta + means)).sum()

    best = optimize.minimize(loss, [0.1, 0.1], method="Nelder-Mead", options={"xatol": 1e-7})
    assert_allclose(fit("negative_binomial", "observed ~ 1", data).theta, np.exp(best.x[1]), rtol=1e-4)


def test_exact_intervals_match_r():
    risk, known = fit("smr", "observed ~ 1").risk(threshold=1.5), SHRUNK["smr_exact_95"]
    assert_allclose(risk[["mean", "lower", "upper"]].T, [known[key] for key in ("smr", "lower", "upper")])
    assert_allclose(risk["p_value"], stats.poisson.sf(risk["observed"] - 1, 1.5 * risk["expected"]))


@pytest.mark.parametrize(("key", "right"), [("poisson_gamma", "1"), ("poisson_gamma_aff", "z")])
def test_poisson_gamma_matches_spatialepi(key, right):
    result, known = fit("empirical_bayes", f"observed ~ {right}"), SHRUNK[key]
    risk = result.risk()
    assert_allclose([result.theta, *result.params], [known["alpha"], *known["beta"]], atol=1e-6)
    assert_allclose(risk[["mean", "median"]].T, [known["rr_mean"], known["rr_median"]], atol=1e-6)
    plug_in = risk["mean"] / np.sqrt(risk["observed"] + known["alpha"])
    assert (risk["sd"] > plug_in).all() and (risk["sd"] < 1.2 * plug_in).all()


def test_poisson_gamma_intervals_cover():
    rng, covered = np.random.default_rng(0), []
    for _ in range(60):
        data, truth = simulated(rng, sd=0.5)
        risk = fit("empirical_bayes", data=data).risk(level=0.9)
        covered.append((risk["lower"] < truth) & (truth < risk["upper"]))
    assert abs(np.mean(covered) - 0.9) < 0.025


def test_marshalls_global_estimate_matches_spdep():
    result, known = (
        fit("empirical_bayes", "observed ~ 1", method="marshall_global"),
        SHRUNK["marshall_global"],
    )
    assert_allclose(result.risk()["mean"], known["estimate"], atol=1e-9)
    assert_allclose(result.summary()["estimate"], [known["prior_mean"], known["prior_variance"]], atol=1e-9)


@pytest.mark.filterwarnings("ignore:The local estimate is just the raw ratio in 3 areas")
@pytest.mark.parametrize("kind", ["queen", "breslow_clayton"])
@pytest.mark.parametrize("geoda", [False, True])
def test_marshalls_local_estimate_matches_spdep_in_any_order(kind, geoda):
    known, data = SHRUNK[f"marshall_local_{kind}{'_geoda' * geoda}"], table().sample(frac=1, random_state=0)
    options = {"graph": graph(kind), "method": "marshall_local", "geoda": geoda}
    risk = fit("empirical_bayes", "observed ~ 1", data, **options).risk()
    for ours, theirs in (("mean", "estimate"), ("prior_mean",) * 2, ("prior_variance",) * 2):
        assert_allclose(risk[ours], np.array(known[theirs])[data.index], atol=1e-9)
