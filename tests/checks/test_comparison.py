import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesmap as bm
from bayesmap.checks.comparison import ComparisonWarning, leave_one_out
from bayesmap.versions import without_notices
from tests.checks.simulated import counts, fitted


@pytest.fixture(scope="module")
def table(lip_fits):
    return bm.compare(lip_fits)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    return counts(rng, rng.normal(0, 0.3, 100))


def test_the_best_comes_first_with_paired_errors(lip_fits, table):
    assert list(table.index) == ["spatial", "independent", "plain"]
    gaps = leave_one_out(lip_fits["spatial"]).elpd - leave_one_out(lip_fits["independent"]).elpd
    assert table.loc["independent", ["elpd_diff", "dse"]].tolist() == pytest.approx(
        [gaps.sum(), 56 * stats.sem(gaps)]
    )
    assert table.loc["spatial", ["elpd_diff", "dse", "high_k"]].tolist() == [0, 0, 0]


def test_waic_and_dic_follow_their_definitions(lip_fits, lip_cancer, table):
    log_risk = lip_fits["spatial"].posterior.log_risk(np.arange(56)).T
    y, expected = lip_cancer["observed"].to_numpy(), lip_cancer["expected"].to_numpy()
    logs = stats.poisson.logpmf(y, expected * np.exp(log_risk))
    p_waic, mean_deviance = logs.var(axis=0, ddof=1).sum(), -2 * logs.sum(axis=1).mean()
    p_dic = mean_deviance + 2 * stats.poisson.logpmf(y, expected * np.exp(log_risk.mean(axis=0))).sum()
    waic = -2 * (special.logsumexp(logs, axis=0, b=1 / len(logs)).sum() - p_waic)
    found = table.loc["spatial", ["waic", "p_waic", "dic", "p_dic"]].tolist()
    assert found == pytest.approx([waic, p_waic, mean_deviance + p_dic, p_dic])


@pytest.mark.filterwarnings("ignore:Variables observed")
def test_arviz_reads_the_groups(lip_fits, table):
    with without_notices():
        import arviz

    fit = lip_fits["spatial"]
    fit.check()
    loo = arviz.loo(fit.idata)
    assert (loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd) == pytest.approx(
        table.at["spatial", "elpd_loo"], abs=0.05
    )
    assert fit.idata.posterior_predictive["observed"].dims == ("chain", "draw", "id")
    plot = getattr(arviz, "plot_ppc", None) or arviz.plot_ppc_dist
    assert (
        plot(fit.idata, **{"num_pp_samples" if hasattr(arviz, "plot_ppc") else "num_samples": 5}) is not None
    )


def test_an_idata_in_hand_gains_the_groups_and_keeps_suppressed_counts_apart(data):
    hidden = data["y"].between(1, 12)
    fit = fitted("iid(id)", data.assign(y=data["y"].astype(str).mask(hidden, "1-12")))
    idata = fit.idata
    assert not hasattr(idata, "log_likelihood")
    fit.check()
    assert idata.log_likelihood["y"].shape == (4, 200, 100 - hidden.sum())
    inside, chance = idata.posterior_predictive["y_in_range"], np.exp(idata.log_likelihood["y_in_range"])
    assert float(inside.mean()) == pytest.approx(float(chance.mean()), abs=0.015)


def test_rows_are_paired_by_id(data):
    one, other = fitted("iid(id)", data), fitted("iid(id)", data.sample(frac=1, random_state=1))
    table = bm.compare({"one": one, "other": other})
    assert table["dse"].max() < 0.3 < table["se"].min()
    assert "status" in table


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[1:], "has 99 counts and 'one' has 100"),
        (lambda data: data.assign(y=data["y"] + (data["id"] == 5)), "different counts"),
        (lambda data: data.assign(y=data["y"].to_numpy()[::-1]), "different counts"),
        (lambda data: data.assign(y=data["y"].astype(str).mask(data["y"] < 13, "<13")), "different counts"),
    ],
)
def test_different_data_are_refused(data, change, message):
    with pytest.raises(bm.InputError, match=message):
        bm.compare({"one": fitted("1", data, draws=30), "other": fitted("1", change(data), draws=30)})


def test_what_is_not_a_set_of_fits_is_refused(lip_fits, data):
    for wrong in ([lip_fits["plain"]], {}, {"a": lip_fits["plain"].model}, {"a": fitted("1", data, draws=5)}):
        with pytest.raises(bm.InputError):
            bm.compare(wrong)


def test_unreliable_scores_are_announced():
    """A factor with a level for each row is a free effect per row that cannot be integrated out."""
    data = pd.DataFrame({"id": range(8), "e": 200.0, "y": range(100, 500, 50)})
    with pytest.warns(ComparisonWarning, match="unreliable in"):
        assert bm.compare({"saturated": fitted("C(id)", data, None)}).at["saturated", "high_k"] > 0
