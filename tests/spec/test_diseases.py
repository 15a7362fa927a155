"""Each disease has its own level, overall rate, slopes and rows."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayesmap as bm
from tests.diseases import FORMULA, GRAPH, RATES, by_key, long, model, rows, said

SLOPES = {"lung": 0.4, "oral": -0.4, "skin": 0.0}
LEVELS = {"lung": 0.0, "oral": 1.5, "skin": -1.0}
APART = "cases ~ x:site + bym2(id, across=site)"


def sloped():
    data = long().assign(expected=200.0)
    data["x"] += 3 + data["site"].map(LEVELS)  # Far from zero, and with a mean for each disease.
    logs = data["site"].map(LEVELS) + data["site"].map(SLOPES) * data["x"]
    return data.assign(cases=np.random.default_rng(0).poisson(200 * np.exp(logs)))


@cache
def fitted():
    return model(sloped().drop(index=10), APART, expected="expected").fit("laplace", seed=1, progress=False)


def test_each_disease_has_its_own_intercept_and_slope():
    parameters = fitted().posterior.parameters
    for site in RATES:
        for name, truth in (f"Intercept[{site}]", LEVELS[site]), (f"x:site[{site}]", SLOPES[site]):
            draws = parameters[name]
            assert abs(draws.mean() - truth) < 4 * draws.std() < 0.6, name
    assert not {"Intercept", "x"} & set(parameters)


def test_an_absent_pair_is_predicted_from_its_own_level_and_slope():
    last = fitted().risk().iloc[-1]
    assert (last["id"], last["site"]) == ("a003", "oral") and np.isnan(last["observed"])
    # The covariate differs between an area's diseases, so the added row takes its own disease's mean.
    truth = np.exp(LEVELS["oral"] + SLOPES["oral"] * fitted().model.data.query("site == 'oral'")["x"].mean())
    assert last["median"] == pytest.approx(truth, rel=0.1)


def test_new_rows_take_their_own_diseases_coefficients_and_a_saved_fit_keeps_them(tmp_path):
    fit = bm.load(fitted().save(tmp_path / "fit.nc"))
    new = fit.model.data.iloc[[5, 1, 3]].assign(x=lambda table: table["x"] + 1)
    ratios = fit.predict(new)["median"].to_numpy() / fitted().risk()["median"].iloc[[5, 1, 3]].to_numpy()
    np.testing.assert_allclose(np.log(ratios), new["site"].map(SLOPES), atol=0.06)
    assert fit.model.reading.by_disease == fitted().model.reading.by_disease
    with pytest.raises(bm.InputError, match="'colon'"):
        fit.predict(new.assign(site="colon"))


@pytest.mark.parametrize("right", ["site:x", "x*site", "x + x:site", "0 + site + x:C(site)"])
def test_every_spelling_of_slopes_apart_is_one_model(right):
    one, other = model(formula=APART), model(formula=f"cases ~ {right} + bym2(id, across=site)")
    assert one.priors == other.priors
    np.testing.assert_array_equal(one.coefficients.design, other.coefficients.design)


def test_a_plain_covariate_has_one_slope_for_all():
    found = model(formula="cases ~ x + bym2(id, across=site)")
    assert found.coefficients.names == ("x",)
    np.testing.assert_array_equal(found.coefficients.design[:, 0], long()["x"])


def test_no_disease_is_a_reference_for_the_priors():
    names = {"lung": "z", "oral": "y", "skin": "w"}
    one = model(sloped(), APART, expected="expected")
    other = model(sloped().replace({"site": names}).iloc[::-1], APART, expected="expected")
    for stem in "Intercept", "x:site":
        for site, name in names.items():
            first, second = one.priors[f"{stem}[{site}]"], other.priors[f"{stem}[{name}]"]
            assert first.arguments == pytest.approx(second.arguments)


@pytest.mark.parametrize("options", [{}, {"trials": "population", "family": "binomial"}])
def test_each_disease_has_its_own_overall_rate(options):
    data = long()
    found, totals = model(data, **options), data.groupby("site")[["cases", "population"]].transform("sum")
    rates = totals["cases"] / totals["population"]
    np.testing.assert_allclose(found.outcome.expected, rates * data["population"])
    fit = found.fit("laplace", seed=1, draws=100, progress=False)
    for table in fit.risk(), fit.predict(data):
        shown = table["probability"] if options else table["rate"] / 1e5
        np.testing.assert_allclose(shown / table["mean"], rates, rtol=1e-5)
        np.testing.assert_allclose(table.groupby("site")["mean"].mean(), 1, atol=0.1)
    np.testing.assert_allclose(fit.aggregate("site")["mean"], 1, atol=0.05)


def test_an_area_without_data_has_a_row_for_each_disease_and_period():
    data = rows(GRAPH, RATES, year=[2020, 2021]).assign(population=1e4, cases=np.arange(150) % 17)
    found = model(data[data["id"] != "a007"], f"{FORMULA} + rw1(year)")
    keys = ["id", "site", "year"]
    assert (
        sorted(found.row_keys[keys].astype(str).to_numpy().tolist())
        == data[keys].astype(str).to_numpy().tolist()
    )
    forecast = found.fit("laplace", seed=1, draws=20, progress=False).forecast(1)
    assert len(forecast) == len(forecast.drop_duplicates(["id", "site"])) == 75


def test_an_absent_pair_whose_covariate_is_unknown_takes_its_diseases_mean():
    data = sloped().drop(index=10)
    found = model(data, "cases ~ x + bym2(id, across=site)", expected="expected")
    assert by_key(found, found.coefficients.design[:, 0])["a003", "oral"] == pytest.approx(
        data.loc[data["site"] == "oral", "x"].mean()
    )
    assert said(found.notes, "no row for 'oral' in 'a003'", "average covariates")


def test_expected_counts_of_the_wrong_size_are_found_within_a_disease():
    data = long().assign(
        expected=lambda table: table["population"] * table["site"].map(RATES | {"oral": 0.1})
    )
    assert said(model(data, expected="expected").notes, "The expected counts for site 'oral' sum to")


def test_measurements_on_different_scales_are_pointed_out():
    data = long().assign(cases=np.random.default_rng(0).normal(size=75))
    options = {"formula": "cases ~ icar(id, across=site)", "family": "gaussian"}
    assert not model(data, **options).term_cautions
    data.loc[data["site"] == "lung", "cases"] *= 100
    assert said(model(data, **options).term_cautions, "site 'oral' and 'skin' vary far less")


def changed(column, rows, value):
    data = long().astype({column: object})
    data.loc[rows, column] = value
    return data


@pytest.mark.parametrize(
    ("data", "formula", "message"),
    [
        (changed("site", 3, None), FORMULA, r"'site', which across= names, is empty in row 4 \(id 'a001'\)"),
        (changed("site", 3, "Lung "), FORMULA, "differ only in case or spacing"),
        (changed("site", 3, "lung."), FORMULA, "'lung' and 'lung.' of 'site' differ only in punctuation"),
        (changed("site", 3, "\uff4cung"), FORMULA, "how their letters are encoded"),
        (long().query("site == 'lung'"), FORMULA, "two or more levels.*'lung' in every row"),
        (changed("cases", slice(1, None, 3), 0), FORMULA, "no case for site 'oral'"),
        (changed("cases", slice(1, None, 3), None), FORMULA, "empty in every row for site 'oral'"),
        (pd.concat([long(), long()[3:4]]), FORMULA, r"rows 4 \(id 'a001', site 'lung'\) and 76"),
        (long().assign(x=np.tile([1.0, 2.0, 4.0], 25)), f"{FORMULA} + x", "'x' has one value for each level"),
    ],
)
def test_a_refusal_names_the_disease_or_the_row(data, formula, message):
    with pytest.raises(bm.InputError, match=message):
        model(data, formula)
