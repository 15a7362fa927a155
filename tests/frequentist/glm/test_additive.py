import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from scipy.interpolate import BSpline

import bayesmap as bm
from bayesmap.frequentist.glm import likelihood
from bayesmap.frequentist.glm.design import Design
from bayesmap.frequentist.glm.likelihood import fit_by_likelihood
from bayesmap.frequentist.mquantiles.gcv import CANDIDATES
from tests.frequentist.scotland import fit, table
from tests.reference import reference

SURFACE = "observed ~ z + tps(easting_km, northing_km, k=25)"
MGCV = [(name, key) for name in ("scotland", "nc_sids_1974") for key in reference("gam")[name]]


def mgcv_margin(values, knots):
    """A margin as mgcv holds it, by its heights at five points, turned to make its penalty diagonal."""

    def splines(at):
        return BSpline.design_matrix(at, np.array(knots), 3).toarray()

    from_heights = np.linalg.inv(splines(np.linspace(values.min(), values.max(), 5)))
    differences = np.diff(from_heights, 2, axis=0)
    eigenvalues, vectors = np.linalg.eigh(differences.T @ differences)
    vectors[:, :2] = np.linalg.qr(np.vander(np.arange(5), 2, increasing=True))[0]
    return splines(values) @ from_heights @ vectors, np.r_[0, 0, eigenvalues[2:]]


@pytest.mark.parametrize(("name", "key"), MGCV)
def test_on_mgcvs_basis_the_restricted_likelihood_gives_mgcvs_fit(name, key, monkeypatch):
    known, data = reference("gam")[name][key], table(name)
    plain = Design.of(bm.Model("observed ~ " + ("z" if "cov" in key else "1"), data, expected="expected"))
    (x, along_x), (y, along_y) = map(
        mgcv_margin, data[["easting_km", "northing_km"]].to_numpy().T, known["knots"]
    )
    first, ones = plain.matrix.shape[1], np.ones(5)
    design = Design(
        plain.model,
        np.hstack([plain.matrix, (x[:, :, None] * y[:, None]).reshape(len(x), -1)[:, 1:]]),
        plain.level,
        {"te": slice(first, None)},
        {
            axis: np.r_[np.zeros(first), penalty[1:]]
            for axis, penalty in (("x", np.kron(along_x, ones)), ("y", np.kron(ones, along_y)))
        },
    )
    # The criterion has several optima, so start beside mgcv's, whose smoothing follows from its score
    # equations.
    means = np.array(known["fitted"])
    coefficients = np.linalg.lstsq(design.matrix, np.log(means / data["expected"]))[0]
    score = (data["observed"] - means) / (1 + means / known.get("theta", np.inf)) @ design.matrix
    theirs = np.linalg.lstsq(
        np.transpose([each * coefficients for each in design.penalties.values()]), score
    )[0]
    monkeypatch.setattr(likelihood, "_FIRST", [np.log(theirs) - 0.5])
    equations, found, _ = fit_by_likelihood(design, None if "theta" in known else 0.0, None)
    assert_allclose(equations.means(found), known["fitted"], rtol=1e-3)
    assert_allclose(found.theta, known.get("theta", np.inf), rtol=1e-3)
    assert_allclose(equations.freedom(found).sum(), known["edf_total"], rtol=2e-3)
    errors = design.log_errors(equations.inverse_information(found))
    assert_allclose(errors, known["se_log_relative_risk"], rtol=2e-3)


@pytest.mark.parametrize(
    ("q", "known"),
    [(0.25, (0.4172, 8.139, 75.55)), (0.5, (0.3980, 9.265, 54.50)), (0.75, (0.4351, 8.925, 70.11))],
)
def test_the_thin_plate_figures_of_a_separate_implementation(q, known):
    data = table()
    data[["u", "v"]] = data[["longitude", "latitude"]].to_numpy()[[*range(54), 55, 54]]
    model = bm.Model("observed ~ z + tps(u, v, k=56)", data, expected="expected")
    # Its penalty is 1 on d² log d, with the coordinates divided by 5.37. Ours is on d² log d², standardised.
    (penalty,) = Design.of(model).penalties.values()
    smoothing = 2 * 5.37**2 / data[["u", "v"]].var(ddof=0).mean() / penalty.max()
    result = bm.frequentist.mquantile(model, q=q, theta=10, smoothing=smoothing)
    found = result.params["z"], result.statistics["edf"], result.statistics["deviance"]
    assert_allclose(found, known, rtol=0.005)
    assert (penalty[4:] > 0).all() and not penalty[:4].any()


@pytest.mark.parametrize("estimator", ["mquantile", "negative_binomial"])
def test_turning_the_map_changes_nothing(estimator):
    data, axes = table(), ["easting_km", "northing_km"]
    data[axes] = data[axes].to_numpy() @ linalg.expm([[0, 0.7], [-0.7, 0]])
    assert_allclose(fit(estimator, SURFACE, data).risks.mean, fit(estimator, SURFACE).risks.mean, rtol=1e-4)


def test_endless_smoothing_gives_the_plane():
    smooth = fit("mquantile", SURFACE, q=0.7, smoothing=1e12)
    plane = fit("mquantile", "observed ~ z + easting_km + northing_km", q=0.7)
    assert_allclose(smooth.risk()[["mean", "sd"]], plane.risk()[["mean", "sd"]], rtol=1e-5)


@pytest.mark.parametrize("theta", [4.0, np.inf])
def test_the_deviance_is_twice_the_log_likelihood_ratio(theta):
    result, data = fit("mquantile", SURFACE, theta=theta), table()

    def total(means):
        law = stats.poisson(means) if np.isinf(theta) else stats.nbinom(theta, theta / (theta + means))
        return law.logpmf(data["observed"]).sum()

    ratio = total(data["observed"]) - total(data["expected"] * result.risks.mean)
    assert_allclose(result.statistics["deviance"], 2 * ratio)


def test_the_chosen_smoothing_has_the_least_gcv():
    chosen = fit("mquantile", SURFACE, theta=10)
    scores = [
        fit("mquantile", SURFACE, theta=chosen.theta, smoothing=each).statistics["gcv"]
        for each in CANDIDATES[::2]
    ]
    assert chosen.statistics["gcv"] <= min(scores) + 1e-6 < scores[0]


def test_splines_find_a_curve_and_the_robust_one_does_so_among_outliers():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": np.sort(rng.random(300)), "expected": 20.0})
    truth = 0.5 * np.sin(2 * np.pi * data["x"].to_numpy())
    data["observed"] = rng.poisson(20 * np.exp(truth) * rng.gamma(20, 1 / 20, 300))

    def error(estimator):
        return np.sqrt(
            np.mean((np.log(fit(estimator, "observed ~ s(x)", data).curves()["risk"]) - truth) ** 2)
        )

    assert error("negative_binomial") < 0.07
    data.loc[::20, "observed"] *= 10
    assert error("mquantile") < 0.1 and error("negative_binomial") > 0.25
