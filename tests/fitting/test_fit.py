import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesmap as bm
from bayesmap import limits
from bayesmap.fitting import samplers
from bayesmap.inference.draws import Draws
from bayesmap.results import posterior
from tests import examples

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def fit():
    return examples.model("x + bym2(id)").fit(seed=1)


def test_the_risk_table_summarises_the_draws(fit):
    risks, table = (
        np.exp(fit.idata.posterior["log_risk"].to_numpy()).reshape(4000, -1),
        fit.risk(1.2, level=0.8),
    )
    assert list(table) == [
        "id",
        "observed",
        "expected",
        "smr",
        "mean",
        "sd",
        "lower",
        "median",
        "upper",
        "p_exceed",
    ]
    expected = [
        risks.mean(axis=0),
        risks.std(axis=0, ddof=1),
        *np.quantile(risks, [0.1, 0.5, 0.9], axis=0),
        (risks > 1.2).mean(axis=0),
    ]
    np.testing.assert_allclose(table.iloc[:, 4:].T, expected)
    pd.testing.assert_series_equal(fit.exceedance(1.2), table["p_exceed"])


def test_a_single_rate_has_its_gamma_posterior():
    data = pd.DataFrame({"y": [7, 12], "e": [4.0, 6.0]})
    row = bm.Model("y ~ 1", data, expected="e").fit(draws=10_000, seed=1).risk().iloc[0]
    np.testing.assert_allclose(
        row[["lower", "median", "upper"]].astype(float),
        stats.gamma(19, scale=0.1).ppf([0.025, 0.5, 0.975]),
        rtol=0.012,
    )


def test_ratios_are_the_slopes_exponentiated(fit):
    np.testing.assert_allclose(
        fit.ratios().loc["x", "upper"], np.exp(np.quantile(fit.parameter_draws("x"), 0.975))
    )


def test_changing_a_table_leaves_the_fit_alone(fit):
    table = fit.risk()
    table.loc[0, ["id", "mean"]] = "changed", -1.0
    assert fit.risk().loc[0, "id"] == "a0" and fit.risk().loc[0, "mean"] > 0


@pytest.mark.parametrize("options", [{"draws": 20}, {"draws": 1}, {"chains": 1}], ids=str)
def test_an_unfinished_fit_says_so_everywhere(options):
    with pytest.warns(bm.ConvergenceWarning, match="Fit again"):
        fit = examples.model("x + bym2(id)").fit(seed=1, **options)
    assert not fit.diagnose().converged
    assert_labelled(fit, "not converged")


def test_a_laplace_fit_says_that_it_is_approximate_everywhere():
    assert_labelled(examples.model("x + bym2(id)").fit("laplace", seed=1), "approximate")


def assert_labelled(fit, status):
    for table in (fit.risk(), fit.summary(), fit.ratios()):
        assert (table["status"] == status).all()
    for text in (repr(fit), fit._repr_html_(), fit.exceedance().name, fit.idata.posterior.attrs["status"]):
        assert status in text.lower()


@pytest.mark.filterwarnings("ignore:The data contradict the Laplace shape")
def test_it_goes_on_until_converged_and_thins_to_fit(monkeypatch):
    monkeypatch.setattr(samplers, "_first_draws", lambda store: 20)
    monkeypatch.setattr(samplers, "_most_draws", lambda store: 400)
    fit = examples.model("icar(id) + rw1(year)", quantile=0.05).fit(seed=1)
    assert fit.diagnose().converged and fit.run.thin > 1 and fit.run.draws <= 400
    assert (fit.diagnose().table[["ess_bulk", "ess_tail"]] > 400).all(axis=None)


def test_it_stops_at_the_cap_and_says_so(monkeypatch):
    monkeypatch.setattr(samplers, "_first_draws", lambda store: 20)
    monkeypatch.setitem(samplers.CAPS, "block", 60)
    with pytest.warns(bm.ConvergenceWarning, match="cap"):
        assert examples.model("bym2(id)").fit(seed=1).run.draws == 60


def test_a_chosen_seed_is_kept_and_repeats_the_fit():
    model = examples.model("bym2(id)")
    first = model.fit()
    pd.testing.assert_frame_equal(first.risk(), model.fit(seed=first.run.seed).risk())


@pytest.mark.parametrize(
    "options",
    [
        {"method": "inla"},
        {"draws": 0},
        {"draws": 2.5},
        {"chains": 0},
        {"seed": -1},
        {"draws": 10**8},
        {"chains": 10**6},
    ],
    ids=str,
)
def test_wrong_options_are_refused(fit, options):
    with pytest.raises(bm.InputError):
        fit.model.fit(**options)


@pytest.mark.parametrize("options", [{"threshold": 0}, {"threshold": "2"}, {"level": 95}], ids=str)
def test_wrong_thresholds_and_levels_are_refused(fit, options):
    with pytest.raises(bm.InputError, match="such as"):
        fit.risk(**options)


def test_draws_on_disk_and_in_small_chunks_give_the_same_results(monkeypatch):
    model = examples.model(
        "x + bym2(id) + iid(id):rw1(year)", data=examples.table(6).sample(frac=0.9, random_state=0)
    )
    whole = model.fit(seed=1).risk()
    monkeypatch.setattr(limits, "DRAW_MEMORY", 1_000_000)
    monkeypatch.setattr(Draws, "segment_length", 77)
    monkeypatch.setattr(posterior, "_CHUNK_VALUES", 30_000)
    fit = model.fit(seed=1)
    files = [each for each in fit.posterior.draws.segments if not isinstance(each, np.ndarray)]
    assert files and all(each.exists() for each in files)
    pd.testing.assert_frame_equal(fit.risk(), whole)


@pytest.mark.parametrize("filed_by", ["append", "spill", "halve"])
def test_a_file_keeps_a_variables_draws_together_and_is_parsed_once(fit, filed_by, monkeypatch):
    store = Draws(fit.model, 2)
    batch = np.random.default_rng(0).normal(size=(2, 6, len(store.scalar_names) + store.width))
    if filed_by != "spill":
        monkeypatch.setattr(limits, "DRAW_MEMORY", 0)
    store.append(batch)
    store.spill()
    if filed_by == "halve":
        store.halve()
    saved, name = np.load(store.segments[0]), next(iter(store.spans))
    assert saved.flags.f_contiguous
    store.field(name)
    monkeypatch.delattr(np, "load")
    np.testing.assert_array_equal(store.field(name, np.array([0, 2])), saved[:, :, [0, 2]])


@pytest.mark.parametrize("lengths", [(5, 4, 3), (4, 4), (1, 2, 2)])
def test_halving_keeps_every_second_draw_up_to_the_last(fit, lengths):
    store = Draws(fit.model, 1)
    for part in np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1]):
        store.append(np.tile(1.0 * part[None, :, None], len(store.scalar_names) + store.width))
    store.halve()
    assert (
        list(store.scalar("x")[0])
        == list(store.field("bym2_id_structured")[0, :, 0])
        == list(range(sum(lengths)))[::-2][::-1]
    )
