"""What every registered term and family must do. None is named here.

To test your own, name the module that registers it: ``python -m pytest -p my_term -m "" tests/test_conformance.py``.
"""

import runpy
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

import bayesmap as bm
from bayesmap.families.catalogue import FAMILIES
from bayesmap.families.protocol import NUMPY
from bayesmap.inference.likelihood import is_compiled
from bayesmap.terms.catalogue import KINDS
from bayesmap.terms.expression import evaluate
from tests import examples
from tests.dense import dense_block
from tests.density import assert_same_density

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.ConvergenceWarning", "ignore:The forecast holds")

# The manual's examples are registered for these tests alone.
with mock.patch.dict(KINDS), mock.patch.dict(FAMILIES):
    for path in sorted(Path(__file__).parents[1].glob("docs/examples/*.py")):
        runpy.run_path(str(path))
    EVERY_KIND, EVERY_FAMILY = dict(KINDS), dict(FAMILIES)

MONTHS = 14
COLUMNS = {"area": ["id"], "group": ["id"], "time": ["year"], "smooth": ["x", "y", "trials"]}
COLUMNS["covariate"] = ["x"]
OPTIONS = {"lags": 2, "spacing": 2.0}


@pytest.fixture(autouse=True)
def registered():
    with mock.patch.dict(KINDS, EVERY_KIND), mock.patch.dict(FAMILIES, EVERY_FAMILY):
        yield


def written(name, kind):
    """The term with the columns and the options that it needs, on a small mesh or basis."""
    columns = COLUMNS[kind.role]
    arguments = [*columns[: kind.n_columns[0]], *(f"{role}=error" for role in kind.keyword_columns)]
    arguments += [f"{option}={value}" for option, value in OPTIONS.items() if option in kind.options]
    return f"{name}({', '.join(arguments)})"


TERMS = [written(name, kind) for name, kind in EVERY_KIND.items()]
TERMS += [
    "bym2(id, by=x)",
    "rw2(year, by=sex)",
    "s(x, k=5, by=sex, separate=True)",
    "x:icar(id):rw1(year)",
    "ar1(year, stationary=False)",
    "rw2(age) + iid(age)",
    "ar1(x, bins=5)",
    "rw2(age):ar1(year)",
    "lag(log(trials), 2) + dlnm(x, lags=8, lag_k=4, linear=True)",
    "me(share, se=share_error, spatial='car')",
    "y + me(share, se=share_error, spatial='leroux')",
    "bym2(id, across=sex)",
    "leroux(id, across=age)",
    "icar(id, across=sex) + rw2(year, across=sex)",
    "shared(id, across=sex) + iid(id, by=sex)",
]


@pytest.fixture(params=TERMS)
def term_model(request):
    """A shuffled monthly panel, on a map with islands and several parts."""
    data, rng = examples.table(MONTHS).sample(frac=1, random_state=0), np.random.default_rng(0)
    data["year"] = [f"{2001 + step // 12}-{step % 12 + 1:02}" for step in data["year"] - 2001]
    data["error"], data["sex"] = rng.uniform(0.3, 1, len(data)), rng.choice(["F", "M"], len(data))
    data["age"] = rng.choice(["0-4", "5-14", "15-64", "65+"], len(data))
    data[["share", "share_error"]] = data.groupby("id")[["x", "error"]].transform("first")
    return examples.model(request.param, years=MONTHS, data=data)


def inside(hyperparameter, share):
    """A value of a hyperparameter, this share of the way through its domain or through the first part of it."""
    low, high = np.clip(hyperparameter.domain, -3.0, 3.0)
    return np.float64(low + share * (high - low))


def assert_predicts_reports_and_reloads(fit, rows, folder):
    columns = ["mean", "lower", "median", "upper", "p_exceed"]
    backwards = fit.predict(rows.iloc[::-1])
    np.testing.assert_allclose(backwards[columns], fit.risk()[columns].iloc[::-1], rtol=1e-8)
    has_size = rows.iloc[::-1]["expected"].notna()  # A row that across= added may have none.
    np.testing.assert_array_equal(backwards["predicted_lower"] <= backwards["predicted_upper"], has_size)

    loaded = bm.load(fit.save(folder / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.risk(), fit.risk())
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    pd.testing.assert_frame_equal(loaded.predict(rows.iloc[::-1]), backwards)
    assert (repr(loaded.model), loaded.notes) == (repr(fit.model), fit.notes)

    page = loaded.report(folder / "report.html").read_text("utf-8")
    assert "Model checks" in page and all(each.name in page for each in fit.model.hyperparameters)


def test_a_terms_density_is_the_same_in_the_block_sampler_and_in_pymc(term_model):
    assert_same_density(term_model, in_modes=False)


@pytest.mark.parametrize("share", [0.05, 0.6, 0.95])
def test_a_terms_precision_is_definite_within_its_constraints_and_has_its_determinant(term_model, share):
    values = {each.name: inside(each, share) for each in term_model.hyperparameters}
    for term, block in term_model.blocks:
        precision, rows = block.precision, block.precision.constraints.toarray()
        np.testing.assert_allclose(rows @ rows.T, np.eye(len(rows)), atol=1e-10)
        assert all(abs(each - each.T).max() <= 1e-10 * abs(each).max() for each in precision.structures)
        covariance, log_det = dense_block(block, values)
        assert covariance.shape[0] == term.design.shape[1] == np.prod([len(axis) for axis in term.axes])
        assert np.linalg.eigvalsh(covariance)[-precision.rank] > 0
        assert evaluate(precision.log_det, values) == pytest.approx(log_det, abs=1e-6)


def test_a_term_keeps_its_constraints_predicts_reports_and_reloads(term_model, tmp_path):
    fit = term_model.fit(draws=100, chains=2, seed=1)
    for _, block in term_model.blocks:
        field, basis = fit.posterior.field(block), block.precision.basis
        own = field if basis is None else basis.T @ field
        np.testing.assert_allclose(block.precision.constraints @ own, 0, atol=1e-6)
        np.testing.assert_allclose(own if basis is None else basis @ own, field, atol=1e-6)
    ahead, n_levels = (
        fit.forecast(2),
        term_model.source[term_model.across].nunique() if term_model.across else 1,
    )
    assert len(ahead) == 2 * len(examples.IDS) * n_levels and (ahead["lower"] < ahead["upper"]).all()
    assert_predicts_reports_and_reloads(fit, term_model.source, tmp_path)


def forms(*, continuous=(False, True), slow=False):
    """Each family's name and `se=`. A continuous one comes twice if standard errors change its form."""
    return [
        pytest.param(
            name, se, id=name + ", se" * bool(se), marks=[pytest.mark.slow] * (slow and not is_compiled(each))
        )
        for name, each in EVERY_FAMILY.items()
        for se in [None, "se"][: 1 + (each.for_roles(["se"]) is not each)]
        if each.continuous in continuous
    ]


@pytest.mark.parametrize(("name", "se"), forms(continuous=[True]))
@pytest.mark.parametrize(("predictor", "share"), [(-2.0, 0.1), (700.0, 0.8)])
def test_a_continuous_familys_formulas_describe_one_distribution(name, se, predictor, share):
    family = EVERY_FAMILY[name].for_roles([se])
    parameter, exposure = family.parameter and inside(family.parameter, share), 2.0
    values = predictor + np.sinh(np.linspace(-8, 8, 8001)) / 10
    exposures, predictors = np.full_like(values, exposure), np.full_like(values, predictor)
    logs = family.log_mass(values, exposures, predictors, parameter, NUMPY)
    below = integrate.cumulative_simpson(np.exp(logs), x=values, initial=0)
    assert below[-1] == pytest.approx(1, abs=1e-5)

    with pm.Model():
        variable = family.to_pymc("value", exposures, pt.as_tensor(predictors), parameter, observed=values)
    symbolic = family.log_mass(values, exposures, pt.as_tensor(predictors), parameter, pt)
    for each in pm.logp(variable, values), symbolic:
        np.testing.assert_allclose(each.eval(mode="FAST_COMPILE"), logs, rtol=1e-7, atol=1e-7)

    for value, share_below in zip(values[::200], below[::200], strict=True):
        tails = [family.tail(value, upper, exposure, predictors[:1], parameter)[0] for upper in (False, True)]
        np.testing.assert_allclose(tails, [share_below, 1 - share_below], atol=1e-5)

    centre, scale = predictors[:1] + 0.4, np.array([0.3])
    if (
        closed := family.log_mass_over_normal(predictors[:1], exposures[:1], centre, scale, parameter)
    ) is not None:
        given = family.log_mass(predictors, exposures, values, parameter, NUMPY)
        summed = integrate.simpson(np.exp(given) * stats.norm.pdf(values, centre, scale), x=values)
        assert closed[0] == pytest.approx(np.log(summed), abs=1e-6)

    rng, size = np.random.default_rng(0), 20_000
    drawn = family.simulate(rng, np.full(size, exposure), np.full(size, predictor), parameter)
    assert abs(np.searchsorted(np.sort(drawn), values) / size - below).max() < stats.kstwo.isf(1e-4, size)


@pytest.mark.parametrize(("name", "se"), forms(continuous=[False]))
@pytest.mark.parametrize(("predictor", "share"), [(-2.0, 0.1), (0.7, 0.8)])
def test_a_familys_formulas_describe_one_distribution(name, se, predictor, share):
    family = EVERY_FAMILY[name].for_roles([se])
    parameter = family.parameter and inside(family.parameter, share)
    exposure = 1.0 if family.binary else 9.0
    counts = np.arange(exposure + 1 if family.logit else 2000.0)
    exposures, predictors = np.full_like(counts, exposure), np.full_like(counts, predictor)
    logs = family.log_mass(counts, exposures, predictors, parameter, NUMPY)
    assert np.exp(logs).sum() == pytest.approx(1, abs=1e-9)

    with pm.Model():
        variable = family.to_pymc("count", exposures, pt.as_tensor(predictors), parameter, observed=counts)
    in_pymc = pm.logp(variable, counts).eval(mode="FAST_COMPILE")
    symbolic = family.log_mass(counts, exposures, pt.as_tensor(predictors), parameter, pt)
    np.testing.assert_allclose(symbolic.eval(mode="FAST_COMPILE"), logs, rtol=1e-7)
    # PyMC's mixtures underflow in the far tail.
    np.testing.assert_allclose(np.maximum(in_pymc, -500), np.maximum(logs, -500), rtol=1e-7)

    below = np.cumsum(np.exp(logs))
    for count in range(1, min(len(counts), 30) + 1):
        tails = [family.tail(count, upper, exposure, predictors[:1], parameter)[0] for upper in (False, True)]
        np.testing.assert_allclose(tails, [below[count - 1], 1 - below[count - 1]], atol=1e-9)

    rng, size = np.random.default_rng(0), 20_000
    drawn = family.simulate(rng, np.full(size, exposure), np.full(size, predictor), parameter)
    seen = np.cumsum(np.bincount(drawn, minlength=len(counts))) / size
    assert abs(seen - below).max() < stats.kstwo.isf(1e-4, size)
    assert family.simulate(rng, np.array([0.0, exposure]), np.array([0.0, 300.0]), parameter)[0] == 0


@pytest.mark.parametrize(("name", "se"), forms(slow=True))
def test_a_family_fits_predicts_reports_and_reloads(name, se, tmp_path):
    """Some counts are suppressed and one is missing. The block sampler takes a family only if it has its density."""
    model = examples.model("x + bym2(id)", name, hide=not EVERY_FAMILY[name].binary, se=se)
    family = model.family
    fit = model.fit(draws=100, chains=2, seed=1)
    if is_compiled(family):
        assert_same_density(model, in_modes=False)
    fell_back = any("fell back on NUTS" in note for note in fit.notes)
    assert (fit.run.method, fell_back) == (("block", False) if is_compiled(family) else ("nuts", True))
    assert_predicts_reports_and_reloads(fit, model.source, tmp_path)
