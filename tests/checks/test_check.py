import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesmap as bm
from bayesmap.fitting.regional import RegionalFit, RegionalPosterior
from bayesmap.fitting.regions import divide, regions_of
from tests.checks.simulated import GRAPH, counts, failures, fitted, model_of, smooth_field


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def test_scotland_needs_a_spatial_effect(lip_fits):
    assert {"dispersion", "spatial"} <= failures(lip_fits["plain"])
    assert failures(lip_fits["independent"]) == {"spatial"}
    assert "Use bym2(id) in place of iid(id)" in lip_fits["independent"].check().verdict
    check = lip_fits["spatial"].check()
    assert check.passed is True and check and not lip_fits["plain"].check()
    assert check.verdict in repr(check) and "<table" in check._repr_html_()
    assert list(check.residuals) == ["id", "observed", "predicted", "pit", "residual"]


def test_overdispersion_is_caught_and_its_cure_passes(rng):
    data = counts(rng, np.log(rng.gamma(5, 0.2, 100)))
    wrong = fitted("1", data)
    assert "dispersion" in failures(wrong) and "negative_binomial" in wrong.check().verdict
    assert not failures(fitted("1", data, family="negative_binomial"))


def test_counts_that_are_too_regular_are_caught(rng):
    check = fitted("1", counts(rng, np.zeros(100)).assign(y=rng.integers(19, 22, 100))).check()
    assert not check and "vary less" in check.verdict


@pytest.mark.parametrize("hidden", [None, "1-4", "<5"])
def test_excess_zeros_are_caught_through_an_effect_per_row_and_through_suppression(rng, hidden):
    data = counts(rng, smooth_field(rng, 0.2))
    data.loc[rng.choice(100, 15, replace=False), "y"] = 0
    if hidden:
        data["y"] = data["y"].astype(str).mask(data["y"].between(hidden == "1-4", 4), hidden)
    wrong = fitted("bym2(id)", data)
    assert failures(wrong) & {"zeros", "pit"}
    assert hidden == "<5" or "zero_inflated_poisson" in wrong.check().verdict
    assert not failures(fitted("bym2(id)", data, family="zero_inflated_poisson"))


def test_a_missing_trend_is_caught_through_an_effect_per_row(rng):
    data = counts(rng, np.tile(np.linspace(-0.4, 0.4, 5), (100, 1)))
    wrong = fitted("iid(id):iid(t)", data)
    assert {"time", "periods"} <= failures(wrong) and "spatial" not in failures(wrong)
    assert "Add rw1(t)" in wrong.check().verdict
    assert not failures(fitted("rw1(t)", data))


def test_a_pattern_in_effects_that_periods_share_is_caught(rng):
    data = counts(rng, np.tile(smooth_field(rng, 0.4)[:, None], 4))
    # Shrinkage leaves about a tenth of the pattern in the residuals, which their own check may also find.
    assert failures(fitted("iid(id)", data)) - {"spatial"} == {"area effects"}
    assert "areas" in failures(fitted("1", data))
    assert not failures(fitted("bym2(id)", data))


def test_a_mistyped_count_is_named(rng):
    data = counts(rng, smooth_field(rng, 0.2))
    data.loc[37, "y"] = 220
    fit = fitted("bym2(id)", data.sample(frac=1, random_state=1))
    assert "extremes" in failures(fit) and "The count of 220 in area 37" in fit.check().verdict


def test_pit_and_tails_match_the_exact_leave_one_out_distribution(rng):
    """With an intercept alone and a flat prior, a count given the others is negative binomial."""
    data = counts(rng, np.zeros(100))
    data.loc[3, "y"] = 38
    ranks, y = fitted("1", data, draws=250).check().ranks, data["y"].to_numpy()
    exact = stats.nbinom(y.sum() - y, 99 / 100)
    assert ranks.below == pytest.approx(exact.cdf(y - 1), abs=0.065)
    assert ranks.through == pytest.approx(exact.cdf(y), abs=0.065)
    assert ranks.suspects[0] == 3 and ranks.suspect_tails[0] == pytest.approx(exact.sf(y - 1)[3], rel=0.25)
    assert ranks.observed_in_bins.sum() == 100 == pytest.approx(ranks.predicted_in_bins.sum())


@pytest.mark.parametrize("case", ["sparse", "binomial", "bernoulli", "quantile", "gaps"])
def test_true_models_of_other_kinds_pass(rng, case):
    field = smooth_field(rng, 0.5)
    if case == "sparse":
        fit = fitted("icar(id)", counts(rng, np.tile(field[:, None], 4), 0.1))
    elif case == "binomial":
        data = counts(rng, field).assign(y=rng.binomial(20, special.expit(field)))
        fit = fitted("icar(id)", data, family="binomial")
    elif case == "bernoulli":
        people = pd.DataFrame({"id": np.repeat(range(100), 8)})
        people["y"] = rng.binomial(1, special.expit(field[people["id"]] - 2))
        fit = fitted("icar(id)", people, family="bernoulli")
        assert "dispersion" not in fit.check().table.index
    elif case == "quantile":
        fit = fitted("icar(id)", counts(rng, field + rng.laplace(0, 0.15, 100)), quantile=0.5)
    else:
        data = counts(rng, field)[5:]
        fit = fitted("bym2(id)", data.assign(y=data["y"].mask(data["id"] % 9 == 0)))
        assert list(fit.check().residuals.index) == list(np.flatnonzero(fit.risk()["observed"].notna()))
    assert fit.check().passed


@pytest.mark.parametrize(
    "cells", [["3"], ["0", "0", "0"], ["<5", "<5", "9", "2-20"], ["1000000000", "999990000"]]
)
def test_tiny_and_odd_data_give_finite_figures(cells):
    data = pd.DataFrame({"id": range(len(cells)), "y": cells, "e": 1e9 if len(cells[0]) > 5 else 3.0})
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        check = fitted("1", data, None).check()
    assert np.isfinite(check.table[["observed", "expected", "p_value"]].to_numpy()).all()
    assert "so few rows" in check.verdict


def test_a_doubtful_fit_says_so(rng):
    check = fitted("bym2(id)", counts(rng, np.zeros(100)), draws=5).check()
    assert "not converged" in check.verdict and set(check.table["status"]) == {"not converged"}


def test_a_saved_fit_and_any_number_of_threads_give_the_same_check(lip_fits, tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESMAP_THREADS", "3")
    loaded = bm.load(lip_fits["spatial"].save(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(loaded.check().table, lip_fits["spatial"].check().table)


def test_a_partition_with_too_few_cells_fails(rng):
    data = counts(rng, np.where(np.arange(100) < 50, -0.4, 0.4))
    with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
        one, many = (
            bm.models.partition(data, "y", area="id", graph=GRAPH, expected="e", max_cells=cells).fit(
                draws=100, seed=1, progress=False
            )
            for cells in (1, 10)
        )
    assert "spatial" in failures(one) and "max_cells" in one.check().verdict
    assert many.check().passed
    assert list(bm.compare({"one": one, "many": many}).index) == ["many", "one"]


@pytest.mark.filterwarnings("ignore:The score of")
def test_a_surface_that_misses_a_cluster_fails(rng):
    people = pd.DataFrame(rng.uniform(1000, 2000, (600, 2)), columns=["x", "y"])
    people["case"] = rng.binomial(1, np.where(people["x"] < 1400, 0.6, 0.15))
    with warnings.catch_warnings(action="ignore"):
        flat, free = (
            bm.models.partition(people, case="case", coords=("x", "y"), max_cells=cells).fit(
                draws=100, seed=1, progress=False
            )
            for cells in (1, 10)
        )
    assert failures(flat) == {"spatial"} and free.check().passed
    assert free.idata.log_likelihood["case"].shape == (4, 100, 600)
    assert list(bm.compare({"flat": flat, "free": free}).index) == ["free", "flat"]


def test_a_fit_by_regions_is_checked_like_a_single_fit(rng):
    data = counts(rng, smooth_field(rng, 0.4)).sample(frac=1, random_state=1)
    model = model_of("bym2(id)", data.assign(y=data["y"].mask(data["id"] == 3)), family="negative_binomial")
    with warnings.catch_warnings(action="ignore", category=bm.ConvergenceWarning):
        division = divide(model, 2, 1)
        regions = regions_of(model, division)
        whole, *parts = (
            each.fit(draws=250, seed=1, progress=False)
            for each in (model, *(region.model for region in regions))
        )
    posterior = RegionalPosterior.of(model, regions, [part.posterior.draws for part in parts])
    split = RegionalFit(posterior, whole.run, whole.mixing.risks, division)
    assert split.checked.passed and "status" in split.checked.table
    assert split.checked.residuals["residual"].corr(whole.checked.residuals["residual"]) > 0.97
    assert bm.compare({"whole": whole, "split": split})["elpd_diff"].max() < 5
