"""Every summary, under every family, equals plain NumPy on the full draws."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesmap as bm
from bayesmap.results import posterior
from tests.by_age import FAMILIES, WEIGHTS, fit_of, flat, lowered, risks, statistics, table

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")
STATISTICS = ["mean", "sd", "lower", "median", "upper"]
DATA = table()


@pytest.fixture(params=FAMILIES)
def fit(request, monkeypatch):
    found = fit_of(request.param)
    monkeypatch.setattr(posterior, "_CHUNK_VALUES", 250)  # Several chunks in a group, and several batches.
    return found


def pooled(values, weights, keys, chosen=slice(None)):
    groups = DATA[chosen].groupby(keys).groups.values()
    return np.array([np.average(values[rows], axis=0, weights=np.asarray(weights)[rows]) for rows in groups])


def sizes(fit):
    return np.ones(len(DATA)) if fit.model.family.continuous else fit.risk()["expected"].to_numpy()


def rates(fit):
    scale = (
        np.ones(len(DATA)) if fit.model.family.continuous else 1e5 * sizes(fit) / DATA["people"].to_numpy()
    )
    return scale[:, None] * risks(fit)


def standardised(values, keys, chosen=slice(None)):
    by_age = pooled(values, DATA["people"], [*keys, "age"], chosen).reshape(-1, len(WEIGHTS), values.shape[1])
    return np.average(by_age, axis=1, weights=list(WEIGHTS.values()))


def band(samples):
    return statistics(samples)[:, [3, 2, 4]]


def limits(found, name):
    return found[[name, f"{name}_lower", f"{name}_upper"]]


def test_aggregate(fit):
    found, samples = (
        fit.aggregate(["side", "year"], threshold=1.1, level=0.8),
        pooled(risks(fit), sizes(fit), ["side", "year"]),
    )
    assert_allclose(found[STATISTICS], statistics(samples, 0.8))
    assert_allclose(found["p_exceed"], (samples > 1.1).mean(axis=1))
    totals = DATA.groupby(["side", "year"], as_index=False)["y"].agg(
        "mean" if fit.model.family.continuous else "sum"
    )
    assert found[["side", "year"]].to_numpy().tolist() == totals[["side", "year"]].to_numpy().tolist()
    assert_allclose(found["observed"], totals["y"])
    assert set(fit.risk()) - set(found) - {"id", "age"} == {each for each in fit.risk() if "quantile" in each}
    if "rate" in found:
        by_people = statistics(pooled(rates(fit), DATA["people"], ["side", "year"]), 0.8)
        assert_allclose(limits(found, "rate"), by_people[:, [0, 2, 4]])
    counts = flat(fit.draws("count", by=["side", "year"]))
    assert_allclose(
        limits(found, "predicted"), np.quantile(counts, [0.5, 0.1, 0.9], axis=1, method="inverted_cdf").T
    )


def test_groups_of_one_row_are_the_rows_of_risk(fit):
    keys = ["id", "year", "age"]
    found, own = (each.sort_values(keys).reset_index(drop=True) for each in (fit.aggregate(keys), fit.risk()))
    shared = [name for name in own if name in found]
    pd.testing.assert_frame_equal(found[shared], own[shared], check_dtype=False)


def test_simulated_totals_have_the_family_s_mean_and_variance(fit):
    family, values, people = fit.model.family.name, risks(fit), DATA["people"].to_numpy()[:, None]
    mean, own = sizes(fit)[:, None] * values, fit.model.family.parameter
    own = own and fit.parameter_draws(own.name).ravel()
    variance = {
        "poisson": lambda: mean,
        "negative_binomial": lambda: mean + mean**2 / own,
        "zero_inflated_poisson": lambda: (1 - own) * mean * (1 + own * mean),
        "binomial": lambda: mean * (1 - mean / people),
        "beta_binomial": lambda: mean * (1 - mean / people) * (1 + (people - 1) * own),
        "gaussian": lambda: 0 * mean + (DATA[["se"]].to_numpy() if own is None else own) ** 2,
    }[family]()
    mean = mean * (1 - own) if family == "zero_inflated_poisson" else mean
    keys, n_rows = ["id", "year"], len(WEIGHTS)
    mean, variance = (n_rows * pooled(each, np.ones(len(DATA)), keys) for each in (mean, variance))
    order = fit.aggregate(keys).sort_values(keys).index
    counts = flat(fit.draws("count", by=keys))[order] * (n_rows if family == "gaussian" else 1)
    scores = (counts - mean) / np.sqrt(variance)
    assert abs(scores.mean()) < 4 / np.sqrt(scores.size) and abs((scores**2).mean() - 1) < 4 * stats.sem(
        scores.ravel() ** 2
    )
    if family != "gaussian":
        assert_allclose(flat(fit.draws("cases", by=keys))[order], mean)


def test_standardised(fit):
    found = fit.standardised("age", WEIGHTS, population="people").sort_values(["id", "year"])
    samples, overall = (
        standardised(rates(fit), ["id", "year"]),
        np.tile(standardised(rates(fit), ["year"]), (12, 1)),
    )
    assert_allclose(
        found[["rate", "rate_sd", "rate_lower", "rate_median", "rate_upper"]], statistics(samples)
    )
    assert_allclose(found["p_above_overall"], (samples > overall).mean(axis=1))
    assert_allclose(found["overall_rate"], np.median(overall, axis=1))
    raw = DATA["y"] if fit.model.family.continuous else 1e5 * DATA["y"] / DATA["people"]
    assert_allclose(found["raw_rate"], standardised(raw.to_numpy()[:, None], ["id", "year"])[:, 0])
    by_side = fit.standardised("age", WEIGHTS, "side", rows={"year": [2003, 2004]}, population="people")
    assert_allclose(by_side["rate"], standardised(rates(fit), ["side"], DATA["year"] > 2002).mean(axis=1))


def test_the_change_between_two_periods(fit):
    found = fit.contrast({"year": 2004}, "year=2001", "id").sort_values("id")
    a, b = (pooled(risks(fit), sizes(fit), "id", DATA["year"] == year) for year in (2004, 2001))
    assert_allclose(limits(found, "difference"), band(a - b))
    assert_allclose(
        found[["a", "b", "p_positive"]].T, [np.median(a, axis=1), np.median(b, axis=1), (a > b).mean(axis=1)]
    )
    if not fit.model.family.continuous:
        assert_allclose(limits(found, "ratio"), band(a / b))
        baseline = pooled(
            1e5 * sizes(fit)[:, None] / DATA[["people"]].to_numpy(),
            DATA["people"],
            "id",
            DATA["year"] == 2004,
        )
        assert_allclose(limits(found, "rate_difference"), band(baseline * (a - b)))


def test_a_standardised_gap(fit):
    found = fit.contrast(DATA["side"] == "east", {"side": "west"}, standard=WEIGHTS, population="people")
    east, west = standardised(rates(fit), ["side"])
    assert_allclose(limits(found, "difference"), band((east - west)[None]))
    assert "attributable" not in found


def test_the_cases_that_a_lower_covariate_would_spare(fit):
    found, values = fit.contrast(None, DATA.assign(x=DATA["x"] - 0.5), "side"), risks(fit)
    gaps = values - lowered(fit, values, 0.5)
    assert_allclose(limits(found, "difference"), band(pooled(gaps, sizes(fit), "side")))
    if not fit.model.family.continuous:
        is_inflated = fit.model.family.name == "zero_inflated_poisson"
        share = 1 - fit.parameter_draws("zero_probability").ravel() if is_inflated else 1
        spared, cases = (
            np.array(
                [(sizes(fit)[:, None] * each)[DATA["side"] == side].sum(axis=0) for side in ("east", "west")]
            )
            for each in (gaps, values)
        )
        assert_allclose(limits(found, "attributable"), band(share * spared))
        assert_allclose(limits(found, "attributable_percent"), band(100 * spared / cases))


def test_changed_rows_to_come_share_their_future(fit):
    later = table([2005, 2006])
    found = fit.contrast(later, later.assign(x=later["x"] - 1), "id")
    slope = fit.parameter_draws("x").reshape(1, -1)
    if fit.model.family.continuous:
        assert_allclose(limits(found, "difference"), band(slope).repeat(12, axis=0))
    elif not fit.model.family.logit:
        assert_allclose(limits(found, "ratio"), band(np.exp(slope)).repeat(12, axis=0))
    else:
        assert_allclose(found["p_positive"], (slope > 0).mean())


def test_two_periods_to_come_lie_on_one_path():
    fit, later = fit_of("poisson"), table([2020, 2021])
    found = fit.contrast(later[later["year"] == 2021], later[later["year"] == 2020], ["id", "age"])
    paths = fit.draws(rows=later.sort_values("year", ascending=False)).sel(id="a", age="65+")
    own = found.query("id == 'a' and age == '65+'")
    assert_allclose(limits(own, "ratio"), band(flat(paths)[[0]] / flat(paths)[[1]]))


def test_excess(fit):
    later = table([2005, 2006]).assign(y=lambda rows: rows["y"] + 2)
    found, counts = fit.excess(later, "side", level=0.875), flat(fit.draws("count", later, "side"))
    observed = later.groupby("side")["y"].agg("mean" if fit.model.family.continuous else "sum").to_numpy()
    ends = np.quantile(counts, [0.5, 15 / 16, 1 / 16], axis=1, method="inverted_cdf").T
    assert_allclose(found["observed"], observed)
    assert_allclose(limits(found, "excess"), observed[:, None] - ends)
    assert_allclose(limits(found, "excess_percent"), 100 * (observed[:, None] / ends - 1))
    assert_allclose(found["p_positive"], (counts < observed[:, None]).mean(axis=1))
    # The same future as the forecast's, except that a quantile model draws each row's error apart.
    if fit.model.quantile is None:
        assert_allclose(flat(fit.draws(rows=later)).mean(axis=1), fit.predict(later)["mean"])


@pytest.mark.parametrize("standard", [None, WEIGHTS])
def test_ranks(fit, standard):
    found = fit.ranks(top=0.2, level=0.875, standard=standard, population=standard and "people").sort_values(
        ["id", "year"]
    )
    keys = ["id", "year"]
    samples = standardised(rates(fit), keys) if standard else pooled(risks(fit), sizes(fit), keys)
    ranks = stats.rankdata(-samples.reshape(12, 4, -1), axis=0).reshape(48, -1)
    assert_allclose(
        limits(found, "rank"), np.quantile(ranks, [0.5, 1 / 16, 15 / 16], axis=1, method="inverted_cdf").T
    )
    assert_allclose(found[["p_top", "p_bottom"]].T, [(ranks <= 3).mean(axis=1), (ranks >= 10).mean(axis=1)])
    assert_allclose(found["median"], np.median(samples, axis=1))


def test_variance_shares(fit):
    draws = az.extract(fit.idata)
    parts = {
        "x": DATA[["x"]].to_numpy() * draws["x"].to_numpy(),
        "age": sum(
            (DATA[["age"]] == age).to_numpy() * draws[f"age[T.{age}]"].to_numpy() for age in ("40-64", "65+")
        ),
        "bym2_id": draws["bym2_id"].sel(id=DATA["id"].to_numpy()).to_numpy(),
        "rw1_year": draws["rw1_year"].to_numpy()[DATA["year"] - 2001],
    }
    if fit.model.quantile:
        parts[fit.model.terms[-1].name] = draws[fit.model.terms[-1].name].to_numpy()
    chosen = DATA["year"] > 2001
    effects = np.array(list(parts.values()))[:, chosen]
    found = fit.variance_shares(rows=chosen).set_index("term").loc[list(parts)]
    assert_allclose(found[STATISTICS], statistics(effects.var(axis=1) / effects.var(axis=1).sum(axis=0)))
    assert_allclose(found["spread"], effects.std(axis=1).mean(axis=1))
    total = effects.sum(axis=0) - effects.sum(axis=0).mean(axis=0)
    assert_allclose(found["with_overlap"], ((effects * total).mean(axis=1) / total.var(axis=0)).mean(axis=1))
    assert len(fit.variance_shares(split=True)) == len(parts) + 1


def test_draws_keep_their_chains_and_labels(fit):
    found = fit.draws(rows="year=2002")
    chosen = DATA[DATA["year"] == 2002]
    assert found.shape == (2, 100, 36) and found.attrs["status"] == "not converged"
    assert_allclose(flat(found), risks(fit)[chosen.index])
    row = chosen.query("id == 'c' and age == '65+'").index[0]
    assert_allclose(found.sel(id="c", age="65+", year=2002).to_numpy().ravel(), risks(fit)[row])
    if not fit.model.family.continuous:
        assert_allclose(flat(fit.draws("rate")), rates(fit))


def test_a_loaded_fit_gives_the_same(fit, tmp_path):
    loaded, later = bm.load(fit.save(tmp_path / "fit.nc", columns=["side", "people"])), table([2005])
    for call in (
        lambda each: each.aggregate("side"),
        lambda each: each.standardised("age", WEIGHTS, population="people"),
        lambda each: each.excess(later.drop(columns="side"), "side"),
        lambda each: each.contrast({"side": "east"}, {"side": "west"}),
        lambda each: each.ranks(),
        lambda each: each.variance_shares(),
    ):
        pd.testing.assert_frame_equal(call(loaded), call(fit))
        assert (call(fit)["status"] == "not converged").all()


def test_the_number_of_cores_changes_nothing(monkeypatch):
    monkeypatch.setattr(posterior, "_CHUNK_VALUES", 250)
    found = []
    for threads in "13":
        monkeypatch.setenv("BAYESMAP_THREADS", threads)
        found.append(fit_of("negative_binomial").aggregate("side"))
    assert found[0].equals(found[1])
