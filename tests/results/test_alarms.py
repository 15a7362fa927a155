"""Alarms and clusters, against enumeration and the raw draws."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmap as bm
from bayesmap.results.alarms import false_shares
from tests.surveillance.samples import AREAS, flat

GRAPH = bm.Graph.from_polygons(AREAS, id="id")
pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning", "ignore::bayesmap.ConvergenceWarning")


@pytest.fixture(scope="module")
def fit():
    """Shuffled rows, a week without rows, a missing count, and scattered excesses of every size."""
    rng, data = np.random.default_rng(0), flat([1, 2, 3, 5, 6])
    data["e"] = rng.uniform(5, 30, len(data))
    data["n"] = rng.poisson(data["e"] * rng.lognormal(0, 0.6, len(data))).astype(float)
    data.loc[7, "n"] = np.nan
    model = bm.Model(
        "n ~ rw1(week)", data.sample(frac=1, random_state=1), GRAPH, "e", quantile=0.5, area="id"
    )
    return model.fit(draws=100, seed=1)


def draws(fit):
    return np.exp(fit.posterior.log_risk(np.arange(fit.model.n_rows)))


def references(fit, against):
    table, risks = fit.risk(), draws(fit)
    if against == "baseline":
        return np.ones_like(risks)
    others = [
        (table["week"] == row.week) & (table["id"] != row.id) & table["observed"].notna()
        for row in table.itertuples()
    ]
    return np.array([np.average(risks[each], axis=0, weights=table["expected"][each]) for each in others])


@given(st.lists(st.integers(0, 64), max_size=8), st.sampled_from([0.03125, 0.125, 0.5]))
def test_the_set_is_the_largest_of_all_subsets(counts, fdr):
    p = np.array(counts) / 64
    subsets = (each for size in range(1, len(p) + 1) for each in itertools.combinations(p, size))
    allowed = [each for each in subsets if min(each) >= 0.5 and 1 - np.mean(each) <= fdr]
    chosen = p[false_shares(p) <= fdr]
    assert (len(chosen), chosen.sum()) == max([(len(each), sum(each)) for each in allowed], default=(0, 0))


@pytest.mark.parametrize("against", ["baseline", "map"])
def test_each_period_has_its_own_largest_set(fit, against):
    table, alarms = fit.risk(1.2), fit.alarms(1.2, 0.1, against)
    p = pd.Series((draws(fit) > 1.2 * references(fit, against)).mean(axis=1))[table["observed"].notna()]
    pd.testing.assert_frame_equal(alarms[table.columns], table.loc[alarms.index])
    assert np.allclose(alarms["p_exceed" if against == "baseline" else "p_above_map"], p[alarms.index])
    for _, own in p.groupby(table["week"]):
        inside, outside = own[own.index.isin(alarms.index)], own[~own.index.isin(alarms.index)]
        assert inside.mean() >= 0.9 and inside.min() >= max(0.5, outside.max())
        assert outside.max() < 0.5 or np.mean([*inside, outside.max()]) < 0.9


@pytest.mark.parametrize("against", ["baseline", "map"])
def test_clusters_are_the_chains_of_alarms_with_their_excess(fit, against):
    alarms, clusters = fit.alarms(1.5, against=against), fit.clusters(1.5, against=against)
    rows = list(alarms.itertuples())
    near = [
        [abs(a.week - b.week) <= 1 and b.id in [a.id, *GRAPH.neighbours(a.id)] for a in rows] for b in rows
    ]
    numbers = alarms["cluster"].to_numpy()
    assert np.array_equal(
        np.linalg.matrix_power(np.array(near, dtype=float), len(rows)) > 0, numbers == numbers[:, None]
    )
    assert 2 < len(clusters) < len(alarms) and clusters["start"].is_monotonic_increasing
    excess = fit.risk()[["expected"]].to_numpy() * (draws(fit) - references(fit, against))
    for cluster in clusters.itertuples():
        own = alarms[numbers == cluster.cluster]
        ends = np.quantile(excess[own.index].sum(axis=0), [0.025, 0.5, 0.975])
        assert np.allclose([cluster.excess_lower, cluster.excess, cluster.excess_upper], ends)
        assert (cluster.start, cluster.end) == (own["week"].min(), own["week"].max())
        assert (cluster.observed, cluster.n_areas) == (own["observed"].sum(), own["id"].nunique())


def test_a_row_without_a_count_raises_no_alarm(fit):
    (missing,) = np.flatnonzero(fit.risk()["observed"].isna())
    assert fit.risk(0.01)["p_exceed"][missing] > 0.95
    assert set(fit.risk().index) - set(fit.alarms(0.01).index) == {missing}


def test_no_alarm_gives_empty_tables_that_keep_their_columns_and_status(fit):
    for against in "baseline", "map":
        assert fit.alarms(1000, against=against).empty and fit.clusters(1000, against=against).empty
        assert {"excess", "state", "status"} <= set(fit.clusters(1000, against=against))


def test_the_quantile_can_be_judged_in_place_of_the_risk(fit):
    assert len(fit.alarms(2)) > 0 and fit.alarms(2, of="quantile").empty
    assert len(fit.alarms(0.3, of="quantile")) == 99


@pytest.mark.parametrize("area", ["id", None])
def test_a_model_without_periods_or_neighbours_has_alarms(area):
    data = pd.DataFrame({"k": list("abc"), "y": [90, 10, 80], "e": 10.0}).rename(columns={"k": area or "k"})
    fit = bm.Model(f"y ~ C({area or 'k'})", data, expected="e").fit(draws=100, seed=1)
    assert fit.alarms(2)["cluster"].to_dict() == {0: 1, 2: 2}
    assert fit.clusters(2)["observed"].tolist() == [90, 80]


@pytest.mark.parametrize(
    "options", [{"fdr": 5}, {"fdr": 0}, {"fdr": "x"}, {"threshold": -1}, {"against": "mop"}, {"of": "mean"}]
)
def test_bad_options_are_refused(fit, options):
    with pytest.raises(bm.InputError):
        fit.alarms(**options)
