"""Trends and components, against sums over the posterior's draws."""

import numpy as np
import pandas as pd
import pytest

import bayesmap as bm
from bayesmap.results.trends import BAND, components
from tests.panels import GRAPH, YEARS, fitted, panel, samples

FORMULA = "y ~ bym2(id) + rw1(t) + iid(id):iid(t)"


def band(values):
    return np.quantile(values, [0.025, 0.5, 0.975], axis=0).T


@pytest.fixture(scope="module")
def fit():
    return fitted(FORMULA, panel())


def test_the_overall_trend_weights_the_rows_with_a_count():
    data = panel([2001, 2002, 2004], list("abcde")).astype({"y": object})
    data.loc[[0, 4], "y"] = [None, "1-90"]
    fit = fitted(FORMULA, data)
    trend, risks = fit.trend(), np.exp(samples(fit, "log_risk"))
    assert list(trend.index) == [2001, 2002, 2003, 2004] and trend.loc[2003, [*BAND, "smr"]].isna().all()
    for year, rows in data[1:].groupby("t"):
        mean = np.average(risks[:, rows.index], axis=1, weights=rows["e"])
        np.testing.assert_allclose(trend.loc[year, BAND].astype(float), band(mean))
        ratio = np.nan if year == 2002 else rows["y"].sum() / rows["e"].sum()  # One count is hidden.
        np.testing.assert_allclose(trend.loc[year, "smr"], ratio)
    np.testing.assert_allclose(fit.trend("f")[BAND].dropna(), fit.risk().query("id == 'f'")[BAND])


def test_an_areas_trend_is_its_rows_and_its_forecast(fit):
    trend = fit.trend("C ", forecast=2, level=0.8)
    rows = pd.concat([fit.risk(level=0.8), fit.forecast(2, level=0.8)]).query("id == 'c'")
    assert list(trend.index) == [*YEARS, 2007, 2008] and list(trend["forecast"]) == [False] * 6 + [True] * 2
    np.testing.assert_allclose(trend[[*BAND, "smr"]], rows[[*BAND, "smr"]])


def test_an_areas_strata_are_pooled():
    data = pd.concat([panel().assign(sex="f"), panel(seed=1).assign(sex="m")], ignore_index=True)
    fit, rows = fitted("y ~ sex + iid(id) + rw1(t)", data), data.query("id == 'b' and t == 2003")
    mean = np.average(np.exp(samples(fit, "log_risk")[:, rows.index]), axis=1, weights=rows["e"])
    np.testing.assert_allclose(fit.trend("b").loc[2003, BAND].astype(float), band(mean))


def test_an_area_is_found_by_a_name_that_it_alone_has():
    named = bm.Graph(GRAPH.ids, GRAPH.adjacency, None, ["Ayr", "Ayr", "Perth", "D", "E", "F"])
    fit = fitted(FORMULA, panel(), named, draws=10)
    pd.testing.assert_frame_equal(fit.trend("Perth"), fit.trend("c"))
    for area, message in ("Ayr", "Several areas are called 'Ayr'"), ("Oban", "No area has"):
        with pytest.raises(bm.InputError, match=message):
            fit.trend(area)


def test_each_term_is_in_its_own_component():
    terms = "s(x) + bym2(id) + rw1(t) + seasonal(t, period=2) + icar(id):rw1(t)"
    fit = fitted(f"y ~ {terms}", panel(), draws=50)
    parts = components(fit.posterior)
    wanted = {
        "spatial": samples(fit, "bym2_id"),
        "temporal": samples(fit, "rw1_t") + np.tile(samples(fit, "seasonal_t"), 3),
        "interaction": samples(fit, "icar_id_rw1_t").reshape(200, -1),
    }
    assert list(parts) == list(wanted) and parts["temporal"].terms == ["rw1_t", "seasonal_t"]
    for kind, effect in wanted.items():
        np.testing.assert_allclose(parts[kind].factors, np.exp(band(effect)))


@pytest.mark.parametrize("name", ["trend", "plot_trend", "plot_maps", "plot_components"])
def test_a_model_without_periods_is_refused(name):
    with pytest.raises(bm.InputError, match="no periods"):
        getattr(fitted("y ~ iid(id)", panel([2001]), draws=10), name)()
