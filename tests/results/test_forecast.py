"""Forecasts and predictions, against dense conditional Gaussians and simulation from the draws."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesmap as bm
from bayesmap.results.forecast import rows_to_come
from bayesmap.results.prediction import Prediction
from tests.maps import dense_covariance
from tests.panels import AREAS, GRAPH, YEARS, fitted, panel, samples

pytestmark = pytest.mark.filterwarnings("error::bayesmap.DataWarning")
PAST, AHEAD = len(YEARS), 3


@pytest.fixture(scope="module")
def fit():
    return fitted("y ~ x + bym2(id) + rw1(t)", panel(), draws=1000)


def time_precision(kind, rho):
    """Over past and future. A walk has the scale that gives its past a typical variance of 1."""
    length = PAST + AHEAD
    if kind in ("iid", "ar1"):
        return np.linalg.inv(rho ** abs(np.subtract.outer(np.arange(length), np.arange(length))))
    past, whole = (np.diff(np.eye(n), int(kind[-1]), axis=0) for n in (PAST, length))
    return whole.T @ whole * stats.gmean(np.diag(np.linalg.pinv(past.T @ past, hermitian=True, rtol=1e-10)))


@pytest.mark.parametrize(
    ("across", "along"),
    [
        *((None, along) for along in ("rw1", "rw2", "ar1", "iid")),
        *((across, along) for across in ("iid", "icar") for along in ("iid", "rw1", "rw2", "ar1")),
        ("bym2", "rw1"),
        ("leroux", "ar1"),
    ],
)
@pytest.mark.slow
def test_the_future_is_the_dense_conditional_gaussian(across, along):
    term = f"{across}(id):{along}(t)" if across else f"{along}(t)"
    fit = fitted(f"y ~ {term}", panel(), draws=750, area="id", time="t")
    name, n = fit.model.terms[0].name, len(AREAS) if across else 1
    prediction = Prediction(fit.posterior, rows_to_come(fit.model, AHEAD), seed=1)
    future = (prediction.log_risk(np.arange(n * AHEAD)) - samples(fit, "Intercept")).T.reshape(-1, n, AHEAD)
    past, sigma = samples(fit, name).reshape(-1, n, PAST), samples(fit, f"{name}_sigma")

    rhos = samples(fit, f"{name}_rho") if along == "ar1" else [0.0]
    precision = np.array([time_precision(along, rho) for rho in rhos])
    own, shared = precision[:, PAST:, PAST:], precision[:, PAST:, :PAST]
    mean = -past @ np.linalg.solve(own, shared).transpose(0, 2, 1)
    white = ((future - mean) @ np.linalg.cholesky(own) / sigma[:, None, None]).reshape(len(sigma), -1)

    space = np.eye(n)
    if across not in (None, "iid"):
        mixings = samples(fit, f"{name}_mixing")[::10] if across != "icar" else [None]
        space = np.mean([dense_covariance(across, GRAPH.adjacency, each) for each in mixings], axis=0)
    wanted, found = np.kron(space, np.eye(AHEAD)), white.T @ white / len(white)
    error = wanted.max() * np.sqrt(2 / len(white))
    assert abs(found - wanted).max() < 5 * error and abs(white.mean(axis=0)).max() < 5 * error
    assert abs(np.trace(found) - np.trace(wanted)) / len(wanted) < 4 * error / np.sqrt(AHEAD)


@pytest.mark.parametrize("term", ["seasonal(t)", "iid(id):seasonal(t)"])
def test_a_season_comes_round_again(term):
    quarters = [f"{year}-Q{quarter}" for year in (2020, 2021) for quarter in (1, 2, 3, 4)][1:-1]
    fit = fitted(f"y ~ iid(id) + {term}", panel(quarters))
    ahead, risk = fit.forecast(3), fit.risk().set_index(["id", "t"])
    assert list(ahead["t"][:3]) == ["2021-Q4", "2022-Q1", "2022-Q2"]
    before = risk.loc[[(area, t) for area in AREAS for t in ("2020-Q4", "2021-Q1", "2021-Q2")]]
    np.testing.assert_allclose(ahead[["lower", "mean", "upper"]], before[["lower", "mean", "upper"]])


def assert_quantiles(table, columns, simulated):
    """Each column is its quantile of the simulated values, given as (sample, row), which may be whole."""
    for column, share in zip(columns, (0.025, 0.5, 0.975), strict=True):
        slack, point = 5 * np.sqrt(2 * share * (1 - share) / len(simulated)), table[column].to_numpy()
        assert ((simulated < point).mean(axis=0) < share + slack).all()
        assert ((simulated <= point).mean(axis=0) > share - slack).all()


@pytest.mark.parametrize(
    "case", ["expected", "population", "offset", "binomial", "negative_binomial", "quantile"]
)
def test_risks_and_counts_match_a_simulation(case):
    data, rng = panel().assign(n=lambda data: 10 * data["e"]), np.random.default_rng(0)
    options = {
        "population": {"population": "n"},
        "binomial": {"family": "binomial", "trials": "n"},
        "negative_binomial": {"family": "negative_binomial"},
        "quantile": {"quantile": 0.8},
    }.get(case, {})
    formula = "y ~ iid(id) + iid(t)" + " + offset(log(e))" * (case == "offset")
    fit = fitted(formula, data, draws=1000, time="t", **options)
    table, last, overall = fit.forecast(), data[data["t"] == 2006], data["y"].sum() / data["n"].sum()

    shared = samples(fit, "Intercept") + rng.normal(0, samples(fit, "iid_t_sigma"))
    predictor = shared[:, None] + samples(fit, "iid_id")
    if case == "quantile":
        assert_quantiles(table, ["quantile_lower", "quantile_median", "quantile_upper"], np.exp(predictor))
        errors = stats.laplace_asymmetric(2.0, scale=2.5).rvs(predictor.shape, rng)  # τ = 0.8, σ = 1
        predictor = predictor + errors * samples(fit, "quantile_error_sigma")[:, None]
    expected = (last["n"] * overall if case in ("population", "binomial") else last["e"]).to_numpy()
    risk = special.expit(predictor) / overall if case == "binomial" else np.exp(predictor)
    if case == "binomial":
        counts = rng.binomial(last["n"].to_numpy(dtype=int), risk * overall)
    elif case == "negative_binomial":
        shape = samples(fit, "nb_shape")[:, None]
        counts = rng.negative_binomial(shape, shape / (shape + expected * risk))
    else:
        counts = rng.poisson(expected * risk)

    np.testing.assert_allclose(table["expected"], expected)
    assert_quantiles(table, ["lower", "median", "upper"], risk)
    assert_quantiles(table, ["predicted_lower", "predicted", "predicted_upper"], counts)
    np.testing.assert_allclose(table["p_exceed"], (risk > 1).mean(axis=0), atol=0.05)
    assert [name for name in table if "predicted" not in name] == list(fit.risk())
    if case == "population":
        np.testing.assert_allclose(table["rate"], table["mean"] * overall * 1e5)


def test_predicting_the_fitted_rows_gives_their_risks(fit):
    rows = panel().sample(frac=1, random_state=0)
    columns = ["mean", "lower", "upper", "p_exceed", "expected"]
    np.testing.assert_allclose(
        fit.predict(rows.drop(columns="y"))[columns], fit.risk().loc[rows.index, columns]
    )


def test_a_covariate_is_held_with_a_note_or_else_given(fit):
    with pytest.warns(bm.DataWarning, match="holds 'x' at the latest value"):
        held = fit.forecast()
    rows = panel().query("t == 2006").assign(t=2007).drop(columns="y")
    pd.testing.assert_frame_equal(fit.forecast(rows), held)
    pd.testing.assert_frame_equal(fit.forecast(rows.rename(columns=lambda name: f" {name.upper()}")), held)
    low, high = (
        Prediction(fit.posterior, rows.assign(x=value), 1).log_risk(np.arange(6)) for value in (0.0, 2.0)
    )
    np.testing.assert_allclose(high - low, np.tile(2 * samples(fit, "x"), (6, 1)), atol=1e-12)


def test_counts_need_an_exposure_and_risks_do_not(fit):
    rows = pd.DataFrame({"id": ["a", "b"], "t": 2007, "x": 0.0})
    assert "predicted" not in fit.forecast(rows)
    table = fit.forecast(rows.assign(e=[np.nan, 0.0]))
    assert (
        table["median"].notna().all() and np.isnan(table["predicted"][0]) and table["predicted_upper"][1] == 0
    )


def test_a_linear_trend_in_the_period_goes_on():
    fit = fitted("y ~ t + iid(id)", panel(), time="t")
    line = samples(fit, "Intercept") + 2010 * samples(fit, "t") + samples(fit, "iid_id")[:, 0]
    assert fit.forecast([2010])["mean"][0] == pytest.approx(np.exp(line).mean())


def test_periods_are_counted_or_named():
    fit = fitted("y ~ iid(id) + rw1(t)", panel())
    three, named = fit.forecast(3), fit.forecast(["2009", 2007, 2009])
    assert list(named["t"]) == [2009, 2007] * 6
    np.testing.assert_allclose(named["upper"][::2], three["upper"][2::3])


def test_every_series_goes_on_from_its_own_latest_row():
    data = pd.concat([panel().assign(sex="f"), panel(seed=1).assign(sex="m")])
    data = data.query("id != 'b' or t < 2005").sample(frac=1, random_state=0)
    table = fitted("y ~ sex + iid(id) + rw1(t)", data).forecast().set_index(["id", "sex"])
    latest = data.sort_values("t").groupby(["id", "sex"])["e"].last()
    assert set(table["t"]) == {2007} and table["expected"].to_dict() == latest.to_dict()


def test_without_areas_every_row_of_the_latest_period_goes_on():
    data = panel(areas=["f", "m"]).rename(columns={"id": "sex"})
    table = fitted("y ~ sex + rw1(t)", data, graph=None).forecast()
    assert list(table["expected"]) == list(data.query("t == 2006")["e"])


def test_an_area_without_data_is_forecast_unless_it_lacks_covariates():
    data = panel(areas=list("bcdef"))
    table = fitted("y ~ bym2(id) + rw1(t)", data).forecast(2)
    assert list(table["id"]) == list("bbccddeeffaa") and table["median"].notna().all()
    assert list(table["predicted"].isna()) == [False] * 10 + [True] * 2
    with pytest.warns(bm.DataWarning, match="leaves out the areas without data"):
        assert "a" not in set(fitted("y ~ x + bym2(id) + rw1(t)", data).forecast()["id"])


def test_a_forecast_says_when_its_fit_has_not_converged():
    fit = fitted("y ~ iid(id) + rw1(t)", panel(), draws=10)
    assert set(fit.forecast()["status"]) == set(fit.trend()["status"]) == {"not converged"}


@pytest.mark.parametrize(
    ("periods", "message"),
    [
        (0, "from 1 to 1,000"),
        (2007, r"such as \[2012\]"),
        ([], "after '2006'"),
        ([2006], "after '2006'"),
        (["soon"], "Cannot read 'soon'"),
        (1.5, "Cannot read '1.5'"),
        (pd.DataFrame({"id": ["a"], "x": 0}), "'t'"),
        (pd.DataFrame({"t": [2007], "x": 0}), "column with the areas"),
        (pd.DataFrame({"id": ["z"], "t": 2007, "x": 0}), "'z'"),
        (pd.DataFrame({"id": ["a"], "t": 2007}), "'x'"),
        (pd.DataFrame({"id": ["a"], "t": 2007, "x": np.nan}), "'x' is missing"),
        (pd.DataFrame({"id": ["a"], "t": 2007, "x": 0, "e": -1}), "negative"),
    ],
)
def test_bad_periods_and_rows_are_refused(fit, periods, message):
    with pytest.raises(bm.InputError, match=message):
        fit.forecast(periods)


def test_other_refusals(fit):
    with pytest.raises(bm.InputError, match="before the fitted data"):
        fit.predict(panel([2000]))
    with pytest.raises(bm.InputError, match="DataFrame"):
        fit.predict([2007])
    with pytest.raises(bm.InputError, match="needs a model with periods"):
        fitted("y ~ iid(id)", panel([2001])).forecast()
    binomial = fitted("y ~ iid(id) + rw1(t)", panel().assign(n=900), family="binomial", trials="n")
    with pytest.raises(bm.InputError, match="trials are whole"):
        binomial.forecast(panel([2007]).assign(n=2.5))
