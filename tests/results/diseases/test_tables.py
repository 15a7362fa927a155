"""The tables of several diseases, against NumPy on the draws."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesmap as bm
from tests import several


def risks(fit):
    """As (row, sample)."""
    return np.exp(fit.posterior.log_risk(np.arange(fit.model.n_rows)))


def named(fit, part):
    """The samples of the parameters whose names have this part, as (parameter, sample)."""
    return np.array([fit.parameter_draws(name).ravel() for name in fit.summary().index if part in name])


def test_correlations_summarise_the_parameters(correlated):
    table, draws = correlated.correlations(level=0.8), named(correlated, "_correlation[")
    assert list(zip(table["first"], table["second"], strict=True)) == [
        ("liver", "lung"),
        ("liver", "skin"),
        ("lung", "skin"),
    ]
    assert_allclose(table["mean"], draws.mean(axis=1))
    assert_allclose(table[["lower", "upper"]].T, np.quantile(draws, [0.1, 0.9], axis=1))
    assert list(np.sign(table["mean"])) == [1, -1, -1] and "term" not in table
    assert set(table["status"]) == {"not converged"} and set(table["kind"]) == {"estimated"}


def test_each_term_has_its_own_correlations(panel):
    assert list(panel.correlations()["term"]) == ["bym2_id_across_disease", "rw1_year_across_disease"]
    with pytest.raises(bm.InputError, match="Name one"):
        panel.plot_correlations()
    assert panel.plot_correlations("rw1_year_across_disease").get_xlim() == (-1, 1)


def test_a_shared_field_implies_a_correlation_and_shares_of_variance(shared):
    loadings, sigmas = named(shared, "_loading["), named(shared, "_sigma")
    shares = loadings**2 / (loadings**2 + sigmas**2)
    [row], table = shared.correlations().itertuples(), shared.loadings()
    assert row.kind == "implied" and row.mean == pytest.approx(np.sqrt(shares.prod(axis=0)).mean())
    assert_allclose(table["mean"], loadings.mean(axis=1))
    assert_allclose(table["share"], np.median(shares, axis=1))
    assert table["relative"][0] == pytest.approx(np.median(np.sqrt(loadings[0] / loadings[1])))


def test_correlated_specific_parts_count_towards_the_implied_correlation():
    fit = several.fitted(
        "y ~ shared(id, across=disease) + iid(id, across=disease)",
        several.counts(several.NAMES[:2]),
        draws=30,
    )
    loadings, sigmas, [rho] = (named(fit, part) for part in ("_loading[", "_sigma[", "_correlation["))
    implied = (loadings.prod(0) + rho * sigmas.prod(0)) / np.sqrt((loadings**2 + sigmas**2).prod(0))
    assert_allclose(fit.correlations()["mean"], [rho.mean(), implied.mean()])


def test_a_leroux_field_is_measured_since_its_variance_is_not_one():
    formula = "y ~ shared(id, across=disease, spatial='leroux') + iid(id, by=disease, separate=True)"
    fit = several.fitted(formula, several.counts(several.NAMES[:2]), draws=30)
    variance = fit.posterior.effect(fit.model.terms[0], np.arange(36)).var(axis=0)
    share = variance / (variance + named(fit, "_sigma")[0] ** 2)
    assert fit.loadings()["share"][0] == pytest.approx(np.median(share), rel=1e-4)


def test_the_parts_are_the_shared_field_at_the_mean_loading_and_each_own_effect(shared):
    effects = [shared.posterior.effect(term, np.arange(36)) for term in shared.model.terms]
    loadings, table = named(shared, "_loading["), shared.parts()
    wanted = np.vstack([effects[0] / loadings[0] * np.sqrt(loadings.prod(axis=0)), *effects[2:]])
    assert_allclose(table["mean"], np.exp(wanted).mean(axis=1), rtol=1e-5)
    assert_allclose(table["p_exceed"], (wanted > 0).mean(axis=1))
    assert list(table["part"][::36]) == ["shared", "specific", "specific"]
    assert list(table["disease"][::36]) == [None, "liver", "lung"]
    assert [ax.get_title() for ax in shared.plot_parts(diseases="lung").axes[:2]] == [
        "Shared",
        "Specific to lung",
    ]


@pytest.mark.parametrize(
    "names, threshold, least",
    [(None, None, None), (["skin", "liver"], 0.9, None), (None, 1.1, 2), ("lung", None, None)],
)
def test_joint_exceedance_counts_the_joint_draws(correlated, names, threshold, least):
    codes = [several.NAMES.index(each) for each in np.atleast_1d(names or several.NAMES)]
    number = (risks(correlated).reshape(3, 36, -1)[codes] > (threshold or 1)).sum(axis=0)
    table = correlated.joint_exceedance(names, threshold, least)
    assert list(table["id"]) == list(several.squares()["id"])
    assert_allclose(table["p_joint"], (number >= (least or len(codes))).mean(axis=1))
    assert_allclose(table["mean_high"], number.mean(axis=1))


def test_joint_exceedance_is_by_period(panel):
    table = panel.joint_exceedance()
    assert list(table.columns[:2]) == ["id", "year"]
    assert_allclose(table["p_joint"], (risks(panel).reshape(2, 108, -1) > 1).all(axis=0).mean(axis=1))


def test_neither_the_order_of_the_rows_nor_an_absent_one_mixes_the_diseases_up():
    data = several.counts([3, 10]).sample(frac=1, random_state=1).query("id != 'a07' or disease == 3")
    fit = several.fitted(several.CORRELATED, data, draws=30)
    high = pd.DataFrame(risks(fit) > 1).groupby(fit.risk()["id"].to_numpy()).all().mean(axis=1)
    table = fit.joint_exceedance([10, "3"]).set_index("id")
    assert_allclose(table["p_joint"], high[table.index])
    assert list(table.index[table["n_predicted"] > 0]) == ["a07"]
    assert fit.correlations()[["first", "second"]].to_numpy().tolist() == [[3, 10]]


def test_errors_name_the_cure(correlated):
    alone = several.fitted("y ~ bym2(id)", several.counts(["lung"]), method="laplace")
    for call, cure in (
        (alone.correlations, "across=disease"),
        (alone.joint_exceedance, "across=disease"),
        (correlated.loadings, r"add shared\(id, across=disease\)"),
        (correlated.parts, r"add shared\(id, across=disease\)"),
        (lambda: correlated.joint_exceedance(["lnug"]), "Choose from 'liver'"),
        (lambda: correlated.joint_exceedance(["lung", "lung"]), "once"),
        (lambda: correlated.joint_exceedance(at_least=4), "from 1 to 3"),
    ):
        with pytest.raises(bm.InputError, match=cure):
            call()
