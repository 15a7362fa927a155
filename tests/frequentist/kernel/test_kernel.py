import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import expit, logit, logsumexp

import bayesmap as bm
from bayesmap.frequentist import kernel_risk
from bayesmap.frequentist.kernel.sums import Sources
from tests.people import bump, people
from tests.reference import reference

pytestmark = pytest.mark.filterwarnings("error")
CHORLEY = reference("case_control")["chorley"]
PLACES = pd.DataFrame(CHORLEY["points"])
METHODS = ["nadaraya_watson", "local_linear", "gam_nadaraya_watson", "gam_local_linear", "plugin"]


def dense_smoother(xy, bandwidth, linear, weights=1.0, leave_out=False):
    """The smoother's matrix, a weighted least squares fit at a time."""
    rows = []
    for number, place in enumerate(xy):
        kernel = weights * np.exp(-((xy - place) ** 2).sum(axis=1) / (2 * bandwidth**2))
        kernel[number] *= not leave_out
        design = np.column_stack([np.ones(len(xy)), xy - place])[:, : 3 if linear else 1]
        rows.append(np.linalg.solve((design.T * kernel) @ design, design.T * kernel)[0])
    return np.array(rows)


@pytest.mark.parametrize("method", ["nadaraya_watson", "local_linear"])
@pytest.mark.parametrize("bandwidth", [1, 2])
def test_estimates_equal_those_of_sm(method, bandwidth):
    fit = kernel_risk(bm.datasets.chorley(), method=method, bandwidth=bandwidth)
    expected = CHORLEY[f"bandwidth_{bandwidth}"][method]["estimate"]
    np.testing.assert_allclose(fit.predict(PLACES), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("method", ["nadaraya_watson", "plugin"])
def test_log_relative_risk_equals_that_of_sparr_less_its_constant(method):
    fit, known = kernel_risk(bm.datasets.chorley(), method=method, bandwidth=2), CHORLEY["log_relative_risk"]
    found = np.log(fit.risk(at=PLACES)["relative_risk"]) + known["mean_difference_from_direct"]
    np.testing.assert_allclose(found, known["estimate"], atol=1e-9)


@pytest.mark.parametrize("criterion", ["likelihood", "least_squares"])
def test_cross_validation_equals_that_of_spatstat(criterion):
    known = CHORLEY[f"cv_{criterion.replace('_', '')}"]
    tried = [*known["h"], *known["direct"]["large_h"]]
    found = kernel_risk(bm.datasets.chorley(), bandwidth=criterion, candidates=tried).cross_validation[
        "criterion"
    ]
    direct = np.array([*known["direct"]["criterion"], *known["direct"]["criterion_at_large_h"]], float)
    # R's weights underflow at the seven smallest bandwidths, which the next test covers.
    first = 7 if criterion == "likelihood" else 0
    np.testing.assert_allclose(found[first:], direct[first:], rtol=1e-9)
    np.testing.assert_allclose(found[6:32], known["criterion"][6:], rtol=1e-5)


def test_the_likelihood_holds_where_weights_underflow():
    data, tried = bm.datasets.chorley(), CHORLEY["cv_likelihood"]["h"][:7]
    squares = cdist(data[["x", "y"]], data[["x", "y"]], "sqeuclidean") + np.diag(np.full(len(data), np.inf))
    alike = np.where(data["case"].to_numpy() == data[["case"]].to_numpy(), squares, np.inf)
    expected = [
        np.mean(logsumexp(-squares / (2 * h * h), 1) - logsumexp(-alike / (2 * h * h), 1)) for h in tried
    ]
    np.testing.assert_allclose(kernel_risk(data, candidates=tried).cross_validation["criterion"], expected)


@pytest.mark.parametrize("criterion", ["likelihood", "least_squares", "weighted_least_squares"])
def test_chorley_supports_a_constant_risk(criterion):
    fit = kernel_risk(bm.datasets.chorley(), bandwidth=criterion, simulations=99, seed=1)
    assert fit.bandwidth == np.inf and fit.constant
    assert "The data support a constant risk" in repr(fit)
    assert fit.effective_parameters == pytest.approx(1)
    risk = fit.risk(size=10)
    np.testing.assert_allclose(risk["probability"], 58 / 1036)
    assert (risk[["relative_risk", "p_exceed", "p_value"]] == [1, 0.5, 1]).all(axis=None)


def test_other_criteria_equal_dense_algebra():
    data, tried = people(120, bump), [0.1, 0.3, np.inf]
    xy, case = data[["x", "y"]].to_numpy(), data["case"].to_numpy()

    def errors(bandwidth, linear):
        return (case - dense_smoother(xy, bandwidth, linear, leave_out=True) @ case) ** 2

    def curve(**options):
        with warnings.catch_warnings(action="ignore", category=bm.DataWarning):
            return kernel_risk(data, candidates=tried, **options).cross_validation["criterion"]

    np.testing.assert_allclose(
        curve(method="local_linear"), [errors(h, True).mean() for h in tried], rtol=1e-8
    )
    pilot = dense_smoother(xy, 0.2, False, leave_out=True) @ case
    weighted = [(errors(h, False) / pilot / (1 - pilot)).mean() for h in tried]
    np.testing.assert_allclose(curve(bandwidth="weighted_least_squares", pilot=0.2), weighted)

    # The plug-in criterion, with the square of the density integrated on a grid.
    cases, axis = xy[case == 1], np.arange(-2, 3, 0.025)
    grid, found = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2), curve(method="plugin")
    for place, h in enumerate(tried[:2]):
        at_grid, at_cases = (
            np.exp(-cdist(at, cases, "sqeuclidean") / (2 * h * h)) / (2 * np.pi * h * h)
            for at in (grid, cases)
        )
        others = at_cases[~np.eye(len(cases), dtype=bool)].mean()
        assert found[place] == pytest.approx((at_grid.mean(axis=1) ** 2).sum() * 0.025**2 - 2 * others)


def test_plugin_is_the_ratio_of_two_intensities():
    data, at = people(150, bump), np.array([[0.4, 0.6], [0.9, 0.1]])
    cases, controls = (
        np.exp(-cdist(at, data.loc[data["case"] == label, ["x", "y"]], "sqeuclidean") / (2 * h * h)).sum(
            axis=1
        )
        / h**2
        for label, h in ((1, 0.1), (0, 0.25))
    )
    found = kernel_risk(data, method="plugin", bandwidth=(0.1, 0.25)).predict(at)
    np.testing.assert_allclose(found, cases / (cases + controls))


def test_the_search_finds_the_minimum():
    data = people(500, bump)
    fine = kernel_risk(data, candidates=np.geomspace(0.03, 0.3, 300))
    assert kernel_risk(data).bandwidth == pytest.approx(fine.bandwidth, rel=0.03)


@pytest.mark.parametrize("linear", [False, True])
def test_effective_parameters(linear):
    data, method = people(100, bump), "local_linear" if linear else "nadaraya_watson"
    matrix = dense_smoother(data[["x", "y"]].to_numpy(), 0.15, linear)
    found = [kernel_risk(data, method=method, bandwidth=h).effective_parameters for h in (0.15, np.inf)]
    np.testing.assert_allclose(found, [2 * matrix.trace() - (matrix**2).sum(), 3 if linear else 1], rtol=1e-8)


@pytest.mark.parametrize("linear", [False, True])
def test_local_scoring_equals_plain_backfitting(linear):
    data = people(200, bump, slope=0.8)
    xy, case, age = data[["x", "y"]].to_numpy(), data["case"].to_numpy(), data["age"].to_numpy()
    age, slope, surface = age - age.mean(), 0.0, np.zeros(200)
    for _ in range(25):
        chance = expit(surface + slope * age)
        weights = chance * (1 - chance)
        adjusted, matrix = logit(chance) + (case - chance) / weights, dense_smoother(xy, 0.2, linear, weights)
        for _ in range(30):
            surface = matrix @ (adjusted - slope * age)
            slope = (weights * age) @ (adjusted - surface) / ((weights * age) @ age)
    method = "gam_local_linear" if linear else "gam_nadaraya_watson"
    fit = kernel_risk(data, method=method, bandwidth=0.2, covariates="age")
    np.testing.assert_allclose(fit.predict(data), expit(surface + slope * age), atol=1e-6)
    np.testing.assert_allclose(fit.predict(xy), expit(surface), atol=1e-6)

    rough = np.eye(200) - matrix
    to_slope = (weights * age) @ rough / ((weights * age) @ rough @ age)
    hat = matrix + np.outer(rough @ age, to_slope)
    expected = [slope, np.sqrt(to_slope**2 @ (1 / weights))]
    np.testing.assert_allclose(fit.summary().loc["age", ["mean", "sd"]], expected, rtol=1e-5)
    assert fit.effective_parameters == pytest.approx(
        2 * hat.trace() - weights @ hat**2 @ (1 / weights), rel=1e-5
    )


def test_a_gam_of_infinite_bandwidth_is_logistic_regression():
    data = people(300, lambda x, y: x - 2 * y, slope=1.0)
    design = np.column_stack([np.ones(300), data[["x", "y", "age"]]])
    best = minimize(lambda b: np.logaddexp(0, design @ b).sum() - data["case"] @ (design @ b), np.zeros(4))
    fit = kernel_risk(data, method="gam_local_linear", bandwidth=np.inf, covariates=["age"])
    np.testing.assert_allclose(fit.predict(data), expit(design @ best.x), atol=1e-5)
    assert fit.effective_parameters == pytest.approx(4)


def test_a_strong_covariate_does_not_shift_the_relative_risk():
    data = people(1500, lambda x, y: -3 + 0 * x, slope=2.0)
    fit = kernel_risk(data, method="gam_nadaraya_watson", bandwidth=np.inf, covariates="age", simulations=39)
    np.testing.assert_allclose(fit.risk(size=4)["relative_risk"], 1, atol=0.03)


def test_separation_is_reported():
    data = people(100).assign(case=lambda table: (table["age"] > 0).astype(int))
    with pytest.warns(bm.ConvergenceWarning, match="Not converged"):
        fit = kernel_risk(data, method="gam_nadaraya_watson", bandwidth=0.3, covariates="age", simulations=39)
    assert set(fit.risk(size=4)["status"]) == {"not converged"}


@pytest.mark.parametrize("method", METHODS)
def test_tiny_bandwidths_and_far_places_give_numbers(method):
    with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
        fit = kernel_risk(people(60, bump), method=method, bandwidth=1e-3)
    assert np.isfinite(fit.predict([[0.5, 0.5], [300, -40]])).all()


@pytest.mark.parametrize("method", METHODS)
def test_order_units_and_origin_do_not_matter(method):
    data = people(200, bump)
    moved = data.sample(frac=1, random_state=1).assign(
        x=lambda t: 1000 * t["x"] + 4e5, y=lambda t: 1000 * t["y"] + 6e6
    )
    one, other = (kernel_risk(each, method=method, simulations=39, seed=3) for each in (data, moved))
    assert other.bandwidth == pytest.approx(1000 * one.bandwidth)
    columns = ["probability", "p_exceed"]
    np.testing.assert_allclose(
        one.risk(at=data)[columns], other.risk(at=moved.sort_index())[columns], atol=1e-6
    )


@pytest.mark.parametrize("method", METHODS)
def test_binning_agrees_with_every_pair(method, monkeypatch):
    monkeypatch.setattr("bayesmap.frequentist.kernel.sums._FEW_PAIRS", 0)
    data = people(600, bump)
    data.loc[:300, ["x", "y"]] = (0.4 + 0.2 * data.loc[:300, ["x", "y"]]).round(3)
    exact, binned = (kernel_risk(data, method=method, exact=each) for each in (True, False))
    assert binned.bandwidths == exact.bandwidths
    at = np.random.default_rng(0).uniform(-0.05, 1.05, (300, 2))
    np.testing.assert_allclose(binned.predict(at), exact.predict(at), atol=1e-4)
    np.testing.assert_allclose(binned.effective_parameters, exact.effective_parameters, rtol=1e-4)


@pytest.mark.parametrize("bandwidth", [1e-5, 0.004, 0.05, np.inf])
def test_binned_sums_survive_a_far_point_and_any_bandwidth(bandwidth):
    xy = np.vstack([np.random.default_rng(0).random((2100, 2)), [[5e5, 5e5]]])
    xy = xy[np.argsort(xy[:, 0])]
    exact, binned = (Sources(xy, each).log_totals(np.array([bandwidth])) for each in (True, False))
    np.testing.assert_allclose(binned, exact, atol=1e-4, rtol=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_contours_and_test_find_a_planted_peak(method):
    covariates = ["age"] * method.startswith("gam")
    fit = kernel_risk(
        people(400, bump, slope=0.5), method=method, covariates=covariates, simulations=99, seed=1
    )
    (peak,) = fit.risk(at=[[0.4, 0.6]]).itertuples()
    assert peak.p_value == pytest.approx(0.01) and peak.p_exceed == 1
    assert fit.risk(size=12).query("x > 0.75 or y < 0.25")["p_exceed"].mean() < 0.35
    assert fit.global_test().p_value == pytest.approx(0.01)


@pytest.mark.slow
@pytest.mark.parametrize("covariates", [[], ["age"]])
def test_the_tests_hold_their_level(covariates):
    """The covariate varies over the map, so a test that ignored it would reject."""
    p_values = []
    for seed in range(150):
        data = people(120, (lambda x, y: 3 * x - 1.5) if covariates else (lambda x, y: 0 * x), seed, 1.0)
        data["age"] += 3 * data["x"]
        fit = kernel_risk(
            data,
            method="gam_nadaraya_watson",
            bandwidth=np.inf,
            covariates=covariates,
            simulations=39,
            seed=seed,
        )
        local = kernel_risk(
            data,
            method="gam_nadaraya_watson",
            bandwidth=0.3,
            covariates=covariates,
            simulations=39,
            seed=seed,
        )
        p_values.append([fit.global_test().p_value, local.risk(at=[[0.9, 0.5]])["p_value"][0]])
    # Three standard errors of a mean of 150 uniform values, and of a rate of 10%.
    np.testing.assert_allclose(np.mean(p_values, axis=0), 0.5125, atol=0.071)
    np.testing.assert_allclose(np.mean(np.array(p_values) <= 0.1001, axis=0), 0.1, atol=0.074)


def test_the_smallest_bandwidth_is_noted():
    with pytest.warns(bm.DataWarning, match="smallest bandwidth that it tried for the controls"):
        kernel_risk(bm.datasets.chorley(), method="plugin")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "nadaraya"}, "Did you mean 'nadaraya_watson'"),
        ({"bandwidth": "likelyhood"}, "Did you mean 'likelihood'"),
        ({"bandwidth": 0}, "distance above 0"),
        ({"bandwidth": np.nan}, "distance above 0"),
        ({"bandwidth": 1e-200}, "too small"),
        ({"bandwidth": (1, 2)}, "distance above 0"),
        ({"bandwidth": np.inf, "method": "plugin"}, "finite"),
        ({"bandwidth": 1, "candidates": [1, 2]}, "Leave out candidates"),
        ({"candidates": []}, "no finite bandwidth"),
        ({"covariates": "age"}, "gam_local_linear"),
        ({"pilot": 1}, "weighted_least_squares"),
        ({"simulations": 5}, "at least 39"),
        ({"simulations": 10**9}, "past the limit"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bm.InputError, match=message):
        kernel_risk(people(50), **options)
