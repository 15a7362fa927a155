"""The way back from a PyMC trace to a fit."""

from importlib.metadata import version

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayesmap as bm
from bayesmap.versions import inference_data
from tests import examples

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.ConvergenceWarning")


def group(trace, name):
    return getattr(trace[name], "to_dataset", lambda: trace[name])().copy()


def trace_of(model, recorded=True):
    """The block sampler's draws, with what PyMC itself records of a model's data. Nothing is compiled."""
    groups = {"posterior": group(model.fit(draws=200, seed=1).idata, "posterior")}
    if recorded:
        with model.to_pymc():
            prior = pm.sample_prior_predictive(
                1, var_names=["Intercept"], compile_kwargs={"mode": "FAST_COMPILE"}
            )
        groups |= {name: group(prior, name) for name in ("observed_data", "constant_data")}
    return inference_data(groups)


@pytest.fixture(scope="module")
def model():
    return examples.model("x + bym2(id)")


@pytest.mark.parametrize(
    "options",
    [
        {"right": "x + bym2(id)", "hide": True},
        {"right": "s(x, k=5) + leroux(id)", "family": "binomial"},
        {"right": "bym(id) + rw2(year) + icar(id):rw1(year)", "quantile": 0.3},
    ],
    ids=lambda options: options["right"],
)
@pytest.mark.parametrize("recorded", [True, False])
def test_the_same_draws_give_the_same_tables(options, recorded):
    model = examples.model(**options)
    own, back = (
        model.fit(draws=200, seed=1),
        bm.Fit.from_pymc(examples.model(**options), trace_of(model, recorded)),
    )
    columns = ["mean", "lower", "upper", "p_exceed"]
    pd.testing.assert_frame_equal(back.risk()[columns], own.risk()[columns])
    pd.testing.assert_frame_equal(back.summary(), own.summary())
    assert any("does not record its data" in note for note in back.notes) != recorded


def test_added_variables_are_summarised_judged_and_saved(model, tmp_path):
    posterior, rng = group(trace_of(model), "posterior"), np.random.default_rng(0)
    posterior["bias"] = ("chain", "draw"), rng.normal(size=(4, 200)) + np.arange(4)[:, None]
    name = "by/sex" if version("arviz").startswith("0.") else "by sex"  # A DataTree refuses the slash.
    posterior[name] = ("sex", "chain", "draw"), rng.normal(size=(2, 4, 200))
    posterior["wide"] = ("chain", "draw", "many"), rng.normal(size=(4, 200, 21))
    posterior["constant"], posterior["bias_log__"] = 0 * posterior["bias"], posterior["bias"]
    with pytest.warns(bm.ConvergenceWarning, match=r"R-hat too high for .*bias.*Sample again"):
        fit = bm.Fit.from_pymc(model, inference_data({"posterior": posterior.assign_coords(sex=["f", "m"])}))
    assert list(fit.summary().index[4:]) == ["bias", f"{name}[f]", f"{name}[m]"]
    assert fit.summary().at[f"{name}[m]", "mean"] == pytest.approx(float(posterior[name][1].mean()))
    assert (fit.risk()["status"] == "not converged").all()
    assert "does not hold 'wide'" in fit.diagnose().verdict

    loaded = bm.load(fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    assert (loaded.notes, repr(loaded)) == (fit.notes, repr(fit)) and "seed" not in repr(fit)
    assert "sampled in PyMC" in loaded.report(tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(bm.InputError, match="cannot refit"):
        loaded.sensitivity()


def changed(**columns):
    return {"data": examples.table().assign(**columns)}


OTHERS = {
    "no variable 'bym2_id_sigma'": {"right": "x + leroux(id)"},
    "no variable 'x'": {"right": "bym2(id)"},
    "'log_risk' does not follow .* also has 'y'": {"right": "x + y + bym2(id)"},
    "'log_risk' does not follow": changed(x=lambda data: data["y"]),
    "'nb_shape', which belongs to the negative_binomial": {"family": "negative_binomial"},
    "other labels for 'id'": {"data": examples.table().iloc[::-1]},
    "'cases' differs, first for a3": changed(cases=lambda data: data["cases"] + (data["id"] == "a3")),
    "differs in its expected counts": changed(expected=lambda data: 1.1 * data["expected"]),
    "differs in its priors": {"priors": {"x": bm.priors.Normal(0, 0.1)}},
}


@pytest.mark.parametrize("message", OTHERS)
def test_a_trace_of_another_model_is_refused_by_name(model, message):
    other = examples.model(**{"right": "x + bym2(id)"} | OTHERS[message])
    with pytest.raises(bm.InputError, match=f"another model: .*{message}"):
        bm.Fit.from_pymc(model, trace_of(other))


def test_so_is_one_on_another_graph(model):
    graph = bm.Graph(examples.IDS[::-1], examples.ADJACENCY)
    other = bm.Model(model.formula, examples.table(), graph, expected="expected")
    with pytest.raises(bm.InputError, match="differs in its neighbours"):
        bm.Fit.from_pymc(model, trace_of(other))


def test_and_one_of_other_counts_that_does_not_record_them():
    scotland = bm.datasets.scotland()
    other = scotland.assign(observed=np.random.default_rng(0).permutation(scotland["observed"]))
    models = [bm.Model("observed ~ bym2(id)", data, expected="expected") for data in (scotland, other)]
    with pytest.raises(bm.InputError, match="fit 'observed' far worse"):
        bm.Fit.from_pymc(models[0], trace_of(models[1], recorded=False))


def test_what_is_no_model_or_no_trace_is_refused(model):
    posterior = group(trace := trace_of(model), "posterior")
    with pytest.raises(bm.InputError, match=r"Give first the bayesmap\.Model"):
        bm.Fit.from_pymc(model.to_pymc(), trace)
    with pytest.raises(bm.InputError, match="no group 'posterior'"):
        bm.Fit.from_pymc(model, inference_data({"prior": posterior}))
    with pytest.raises(bm.InputError, match="missing or infinite"):
        bm.Fit.from_pymc(model, inference_data({"posterior": posterior.where(posterior["draw"] < 150)}))


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pm.sample", "nutpie"])
def test_an_extended_model_gives_risks_maps_checks_and_a_report(sampler, tmp_path):
    import nutpie

    model = bm.Model("observed ~ aff + bym2(id)", bm.datasets.scotland(), expected="expected")
    with model.to_pymc() as extended:
        bias = pm.Normal("bias", 0, 0.002)
        pm.Normal("earlier_study", extended["aff"] + bias, 0.002, observed=0.08)
        if sampler == "nutpie":
            trace = nutpie.sample(
                nutpie.compile_pymc_model(extended), draws=500, chains=2, seed=1, progress_bar=False
            )
        else:
            trace = pm.sample(300, tune=500, chains=2, cores=1, random_seed=1, progressbar=False)
    fit = bm.Fit.from_pymc(model, trace)
    np.testing.assert_allclose(
        fit.risk()["mean"], np.exp(trace.posterior["log_risk"]).mean(["chain", "draw"])
    )
    assert fit.summary().at["aff", "mean"] == pytest.approx(0.08, abs=0.005) and "bias" in fit.summary().index

    loaded = bm.load(fit.save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.risk(), fit.risk())
    pd.testing.assert_frame_equal(loaded.check().table, fit.check().table)
    assert loaded.plot_map().collections
    page = loaded.report(tmp_path / "report.html").read_text("utf-8")
    assert "Model checks" in page and "bias" in page
