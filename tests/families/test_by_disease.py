"""Each disease has its own value of the family's parameter, wherever that is read."""

from functools import cache

import numpy as np
import pytest
from scipy import special, stats

import bayesmap as bm
from bayesmap.checks.predictions import predictions_of
from bayesmap.inference.block import whitening as w
from bayesmap.inference.block.levels import level_moves
from bayesmap.inference.block.system import build
from tests import examples
from tests.density import assert_same_density
from tests.diseases import SITES, lattice, quietly, rows

#: The parameter's name, and its value for each site. Alphabetical order is not the order of the rows.
TRUTHS = {
    "negative_binomial": ("nb_shape", [1.5, 60.0, 6.0, 20.0]),
    "zero_inflated_poisson": ("zero_probability", [0.5, 0.004, 0.25, 0.1]),
    "beta_binomial": ("bb_correlation", [0.2, 0.005, 0.05, 0.02]),
    "gaussian": ("gaussian_sigma", [30.0, 2.0, 10.0, 5.0]),
}
FORMULA = "cases ~ icar(id, across=site)"


class ZeroInflated:
    def __init__(self, mean, zero):
        self.poisson, self.zero = stats.poisson(mean), zero

    def logpmf(self, count):
        return np.log((1 - self.zero) * self.poisson.pmf(count) + self.zero * (count == 0))

    def rvs(self, size, random_state):
        return self.poisson.rvs(size, random_state) * (random_state.random(size) > self.zero)


def law(family, predictor, parameter):
    """SciPy's distribution, with 40 expected cases or 80 trials."""
    if family == "negative_binomial":
        return stats.nbinom(parameter, parameter / (parameter + 40 * np.exp(predictor)))
    if family == "zero_inflated_poisson":
        return ZeroInflated(40 * np.exp(predictor), parameter)
    if family == "beta_binomial":
        size, chance = 1 / parameter - 1, special.expit(predictor)
        return stats.betabinom(80, size * chance, size * (1 - chance))
    return stats.norm(predictor, parameter)


def log_mass(family, count, predictor, parameter):
    found = law(family, predictor, parameter)
    return found.logpdf(count) if family == "gaussian" else found.logpmf(count)


def truth_by_row(family, data):
    return data["site"].map(dict(zip(SITES, TRUTHS[family][1], strict=True))).to_numpy(float)


def model_of(family, side, n_sites, formula=FORMULA, hide=False, years=1, **options):
    graph = lattice(side)
    data = rows(graph, SITES[:n_sites], year=range(2001, 2001 + years)).assign(expected=40.0, trials=80)
    data["cases"] = law(family, 0.0, truth_by_row(family, data)).rvs(len(data), np.random.default_rng(0))
    if hide:
        data["cases"] = data["cases"].astype(object)
        data.loc[[1, 6], "cases"] = ["", ""] if family == "gaussian" else ["<30", "20-50"]
        data = data.drop(index=4)
    sizes = {"gaussian": {}, "beta_binomial": {"trials": "trials"}}.get(family, {"expected": "expected"})
    return quietly(formula, data, graph, family=family, area="id", **sizes, **options)


def fixed(family):
    name, values = TRUTHS[family]
    return {f"{name}[{site}]": bm.priors.Fixed(value) for site, value in zip(SITES, values, strict=True)}


@cache
def fitted(family):
    return model_of(family, 8, 2).fit("laplace", draws=500, seed=1, progress=False)


def draws_by_row(fit):
    name = TRUTHS[fit.model.family.name][0]
    return np.array([fit.posterior.values[f"{name}[{site}]"] for site in fit.model.data["site"]])


@pytest.mark.parametrize("family", TRUTHS)
def test_the_samplers_density_is_pymcs(family):
    assert_same_density(model_of(family, 2, 2, "cases ~ shared(id, across=site)", hide=True), False)


@pytest.mark.parametrize("family", TRUTHS)
def test_very_different_values_are_recovered(family):
    name, values = TRUTHS[family]
    for site, value in zip(SITES[:2], values, strict=False):
        low, high = np.quantile(fitted(family).posterior.values[f"{name}[{site}]"], [0.001, 0.999])
        assert low < value < high
    one, other = (fitted(family).posterior.values[f"{name}[{site}]"] for site in SITES[:2])
    assert ((one < other) == (values[0] < values[1])).mean() > 0.99
    assert f"{name}[site]" in str(fitted(family).model)


@pytest.mark.parametrize("family", TRUTHS)
def test_leave_one_out_likelihoods_are_scipys(family):
    fit, samples = fitted(family), np.arange(8)
    made, counts = predictions_of(fit.posterior, samples), fit.model.data["cases"].to_numpy()
    nodes, shares = special.roots_hermitenorm(60)
    predictors = made.centre + made.scale * nodes[:, None, None]
    logs = log_mass(family, counts, predictors, draws_by_row(fit)[:, samples].T)
    direct = special.logsumexp(logs, axis=0, b=shares[:, None, None] / shares.sum())
    np.testing.assert_allclose(made.log_likelihood, direct, atol=2e-3)


@pytest.mark.parametrize("family", TRUTHS)
def test_simulated_counts_have_their_diseases_spread(family):
    fit = fitted(family)
    data, rng = fit.model.data, np.random.default_rng(0)
    predictor = fit.posterior.predictor(np.arange(len(data)))
    direct = law(family, predictor, draws_by_row(fit)).rvs(predictor.shape, rng)

    def widths(table):
        return (table["predicted_upper"] - table["predicted_lower"]).groupby(table["site"]).mean()

    low, high = np.quantile(direct, [0.025, 0.975], axis=1)
    wanted = widths(data.assign(predicted_lower=low, predicted_upper=high))
    assert wanted["lung"] > 1.4 * wanted["oral"]
    for table in fit.predict(data.iloc[::-1]), fit.aggregate(["id", "site"]):
        np.testing.assert_allclose(widths(table), wanted, rtol=0.1)


@pytest.mark.parametrize("family", TRUTHS)
def test_a_levels_own_move_has_that_diseases_likelihood(family):
    model = model_of(family, 2, 4, priors=fixed(family))
    system, layout = build(model)
    moves = level_moves(model, system, layout, 1)[0]
    assert len(moves._levels) == 4
    for level in moves._levels:
        own, data = level.residuals[0], model.data.iloc[level.rows]
        gaussian, origin, unit = own.gaussians[0], model.outcome.origin, model.setting.unit
        w.prepare(own.system, own.work, gaussian)  # It reads the parameters off the tape.
        found = []
        for centre in (-0.5, 0.5):
            own.work.rows[w.CENTRE], own.work.rows[w.SPREAD] = centre, 1e-3
            w.fit_stand_in(own.system, gaussian.results, own.work.rows, gaussian.rows)
            found.append(gaussian.rows[w.LINEAR] - gaussian.rows[w.WEIGHT] * centre)
        predictors = origin + unit * (np.array([-0.5, 0.5])[:, None] + np.array([-1e-5, 1e-5])[:, None, None])
        below, above = log_mass(family, data["cases"].to_numpy(), predictors, truth_by_row(family, data))
        np.testing.assert_allclose(found, (above - below) / 2e-5, rtol=1e-3, atol=1e-3)


def test_a_prior_without_a_level_is_every_diseases_and_one_with_a_level_wins():
    priors = {"nb_shape[oral]": bm.priors.Fixed(9.0), "nb_shape": bm.priors.Gamma(2, 0.1)}
    model = model_of("negative_binomial", 2, 3, priors=priors)
    assert model.constants == {"nb_shape[oral]": 9.0}
    assert model.priors["nb_shape[lung]"] == model.priors["nb_shape[skin]"] == priors["nb_shape"]


def test_checks_and_a_saved_fit_keep_the_diseases_apart(tmp_path):
    fit = fitted("negative_binomial")
    assert fit.check().passed
    # With each other's shapes, the same counts are far too spread in one disease and too close in the other.
    swapped = {"nb_shape[lung]": bm.priors.Fixed(60.0), "nb_shape[oral]": bm.priors.Fixed(1.5)}
    swapped["icar_id_across_site_sigma"] = bm.priors.Fixed(0.05)
    wrong = model_of("negative_binomial", 8, 2, priors=swapped).fit(
        "laplace", draws=500, seed=1, progress=False
    )
    assert not wrong.check().passed
    loaded = bm.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.predict(fit.model.data).equals(fit.predict(fit.model.data))


def test_regions_are_refused():
    with pytest.raises(bm.InputError, match=r"regions cannot take icar\(id, across=site\)"):
        model_of("negative_binomial", 4, 2).fit(regions=2, progress=False)


@pytest.mark.slow
def test_the_block_sampler_agrees_with_nuts_on_four_diseases():
    model = model_of("negative_binomial", 3, 4, years=3, hide=True, time="year")
    examples.assert_agree(
        model.fit(seed=1, draws=4000, progress=False), model.fit("nuts", seed=1, draws=1000, progress=False)
    )
