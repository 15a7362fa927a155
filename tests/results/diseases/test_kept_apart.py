"""The outputs of any fit never pool or confuse its diseases."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesmap as bm
from bayesmap.report.outputs import write_outputs
from tests import several


def test_totals_are_by_disease(correlated):
    data = several.counts()
    table = correlated.aggregate("half")
    assert list(table.columns[:2]) == ["half", "disease"] and len(table) == 6
    assert list(correlated.aggregate()["observed"]) == list(data.groupby("disease")["y"].sum())
    assert "disease" not in correlated.aggregate("half", rows={"disease": "lung"})
    assert len(correlated.contrast({"disease": "lung"}, {"disease": "skin"})) == 1
    assert len(correlated.contrast({"half": "north"}, {"half": "south"})) == 3


def test_combined_diseases_count_their_people_once(correlated):
    with pytest.warns(bm.DataWarning, match="counted once"):
        [rate] = correlated.aggregate(combine=True)["rate"]
    assert rate == pytest.approx(correlated.aggregate()["rate"].sum())


def test_combined_sexes_add_their_people_up():
    data = several.counts(["f", "m"]).eval("people = people + 50 * (disease == 'f')")
    fit = several.fitted(several.CORRELATED, data, draws=30, population="people")
    with pytest.warns(bm.DataWarning, match="different populations"):
        [rate] = fit.aggregate(combine=True)["rate"]
    assert rate == pytest.approx(np.average(fit.risk()["rate"], weights=data["people"]))


def test_areas_are_ranked_within_a_disease(correlated):
    table = correlated.ranks().set_index(["disease", "id"])
    assert set(table["n_ranked"]) == {36}
    assert table.loc[("liver", "a05"), "rank"] < 15 < table.loc[("skin", "a05"), "rank"]


def test_rates_are_standardised_for_each_disease_unless_the_levels_are_the_ages():
    data = pd.concat([several.counts(seed=seed).assign(age=age) for seed, age in enumerate(["0-49", "50+"])])
    weights, options = {"0-49": 1, "50+": 1}, {"draws": 30, "population": "people", "expected": None}
    fit = several.fitted("y ~ age + bym2(id, across=disease)", data, **options)
    table, whole = fit.standardised("age", weights), fit.standardised("age", weights, by=[])
    assert len(table) == 108 and set(table["population"]) == set(2 * data["people"])
    assert_allclose(table["overall_rate"][:3], whole["rate_median"])
    assert_allclose(whole["overall_rate"], whole["rate_median"])
    by_age = several.fitted("y ~ bym2(id, across=age)", data.query("disease == 'lung'"), **options)
    assert len(by_age.standardised("age", weights)) == 36


def test_each_disease_has_its_own_trend(panel):
    table = panel.trend()
    liver, lung = (table.loc[table["disease"] == name, "median"] for name in ("liver", "lung"))
    assert liver.is_monotonic_increasing and lung.is_monotonic_decreasing
    assert_allclose(lung, panel.aggregate("year", rows={"disease": "lung"})["median"])
    ahead = panel.trend("a05", forecast=1, where={"disease": "lung"})
    wanted = panel.forecast(1).query("id == 'a05' and disease == 'lung'")
    assert len(ahead) == 4 and ahead["median"].iloc[-1] == pytest.approx(wanted["median"].item())
    assert [text.get_text() for text in panel.plot_trend(forecast=1).get_legend().get_texts()] == [
        "liver",
        "lung",
    ]
    with pytest.raises(bm.InputError, match=r"where=\{'disease': 'liver'\}"):
        panel.trend(where={"year": 2001})


def test_figures_name_their_disease(correlated, panel):
    def titles(figure):
        return [ax.get_title().split("\n")[0] for ax in figure.axes if ax.get_title()]

    assert titles(correlated.plot_maps()) == several.NAMES
    assert "2003" in (latest := panel.plot_maps()).get_suptitle() and titles(latest) == ["liver", "lung"]
    assert titles(panel.plot_maps(periods=[2001]))[0] == "liver, 2001"
    assert titles(panel.plot_maps(where={"disease": "lung"})) == ["2001", "2002", "2003"]
    assert titles(panel.plot_components({"disease": "lung"})) == ["Spatial, lung", "Temporal, lung"]
    assert correlated.plot_map(where={"disease": "skin"}).get_title().endswith("skin")
    assert correlated.check().plot_residuals(where={"disease": "skin"}).get_title() == "Residuals for skin"
    with pytest.raises(bm.InputError, match="where="):
        correlated.plot_map()


def test_alarms_and_clusters_stay_within_a_disease(correlated):
    alarms, clusters = correlated.alarms(), correlated.clusters()
    assert (alarms.groupby("cluster")["disease"].nunique() == 1).all()
    assert list(clusters["disease"]) == list(alarms.groupby("cluster")["disease"].first())
    assert ((1 - alarms["p_exceed"]).groupby(alarms["disease"]).mean() <= 0.05).all()
    row = correlated.alarms(against="map").query("disease == 'skin'").iloc[0]
    risks = np.exp(correlated.posterior.log_risk(np.arange(72, 108)))
    own = risks[int(row["id"][1:])]
    assert row["map_ratio"] == pytest.approx(np.median(35 * own / (risks.sum(axis=0) - own)))


def test_opposite_patterns_in_the_residuals_do_not_cancel():
    data = several.counts().query("disease != 'lung'")
    fit = several.fitted(
        "y ~ iid(id, across=disease)", data, priors={"iid_id_across_disease_sigma": bm.priors.Fixed(0.001)}
    )
    assert "Moran's I of the residuals of each disease" in repr(fit.check())
    assert not fit.check().table.loc["spatial", "passed"]


def test_the_methods_describe_the_ties(correlated, shared):
    assert "In bym2(id), each level of disease had its own standard deviation" in correlated.methods()
    assert any(each.startswith("Lewandowski") for each in correlated.methods().references)
    assert any(each.startswith("Knorr-Held L, Best") for each in shared.methods().references)


def test_the_report_and_the_folder(shared, panel, tmp_path):
    names = {path.name for path in write_outputs(shared, tmp_path)}
    assert {"correlations.csv", "loadings.csv", "parts.csv", "joint_exceedance.csv"} <= names
    assert "Relative loading" in (tmp_path / "report.html").read_text("utf-8")
    write_outputs(panel, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "For liver, over all areas, risk was highest in 2003" in page and "All areas, lung" in page
    assert not (tmp_path / "parts.csv").exists()
    pd.testing.assert_frame_equal(bm.load(tmp_path / "fit.nc").correlations(), panel.correlations())
