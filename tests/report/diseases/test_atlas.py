"""What an atlas's file holds, and which fits make one."""

import base64
import html
import json
import re

import numpy as np
import pytest

import bayesmap as bm
from bayesmap.report.diseases import atlas
from tests import several
from tests.report.conftest import quietly_fitted
from tests.report.samples import HOSTILE


class Page:
    def __init__(self, path):
        self.source = path.read_text("utf-8")
        self.data = json.loads(re.search(r'<script id="data".*?>(.*?)</script>', self.source, re.S)[1])
        self.layers = re.findall(r"<option.*?>(.*?)</option>", self.source)

    def section(self, name):
        found = re.search(rf'<section id="{name}">(.*?)</section>', self.source, re.S)
        return found and " ".join(html.unescape(re.sub(r"<.*?>", " ", found[1])).split())

    def place(self, disease, area, layer=None):
        own, layer = self.data["atlas"], 0 if layer is None else self.layers.index(str(layer))
        return (own["diseases"].index(disease) * own["nLayers"] + layer) * len(own["ids"]) + own["ids"].index(
            area
        )

    def cell(self, key, *place):
        column = self.data["atlas"]["columns"][key]
        return column["labels"][column["codes"][self.place(*place)]]


@pytest.fixture
def page(tmp_path):
    return lambda fits, **options: Page(bm.atlas(fits, tmp_path / "atlas.html", **options))


def alone(data, formula="y ~ iid(id)", **options):
    options = {"expected": "e", "map": several.squares()} | options
    return quietly_fitted(formula, data, fit={"method": "laplace", "draws": 20}, **options)


def test_every_cell_has_the_figures_of_its_own_row(page, joint, yearly):
    for fit in joint, yearly:
        found = page(fit, threshold=1.2)
        for row in fit.risk(1.2).itertuples():
            place = row.disease, row.id, getattr(row, "year", None)
            assert found.cell("observed", *place) == str(row.observed)
            assert found.cell("upper", *place) == f"{row.upper:.2f}"
            assert (found.place(*place) in found.data["atlas"]["flagged"]) == (row.p_exceed >= 0.95)
    assert found.layers == ["9", "10", "11"]


def test_the_parts_are_in_the_order_of_the_areas(page, joint, yearly):
    found, parts = page(yearly), yearly.parts()
    column, ids = found.data["parts"]["columns"]["mean"], found.data["atlas"]["ids"]
    for row in parts.itertuples():
        part = [None, "liver", "lung"].index(row.disease)
        assert column["labels"][column["codes"][part * len(ids) + ids.index(row.id)]] == f"{row.mean:.2f}"
    assert "an assumption of the model" in found.section("correlations")
    assert page(joint).section("parts") is None


def test_the_correlations_are_those_of_the_fit(page, joint):
    text = page(joint).section("correlations").replace("−", "-")
    for row in joint.correlations().itertuples():
        assert f"{row.first} and {row.second} {row.mean:z.2f} {row.lower:z.2f} to {row.upper:z.2f}" in text


def test_correlations_beside_a_shared_map_say_what_they_leave_out(page, joint):
    fit = several.fitted("y ~ bym2(id) + iid(id, across=disease)", several.counts(), draws=8)
    assert "leave out the pattern that all share" in page(fit).section("correlations")
    assert "leave out" not in page(joint).section("correlations")


def test_many_diseases_get_a_matrix_and_open_with_the_commonest(page):
    names = [f"d{number}" for number in range(1, 8)]
    fit = several.fitted("y ~ iid(id, across=disease)", several.counts(names, side=3), side=3, draws=8)
    found, table = page(fit), fit.correlations().set_index(["first", "second"])["mean"]
    cells = re.findall(r'title="(\w+) and (\w+)">(.*?)<', found.source)
    assert {(one, other): mean.replace("−", "-") for one, other, mean in cells} == dict(
        table.map("{:z.2f}".format)
    )
    commonest = fit.risk().groupby("disease")["observed"].sum().nlargest(4).index
    ticked = re.findall(r'name="disease" [^>]*checked> (\w+)', found.source)
    assert set(ticked) == set(commonest)


def test_a_large_atlas_keeps_some_draws_of_every_chain_and_says_so(page, joint, monkeypatch):
    assert "The page holds" not in page(joint).section("joint")
    monkeypatch.setattr(atlas, "_MOST_DRAWS", 25)
    found, risks = page(joint), np.exp(joint.posterior.log_risk(np.arange(joint.model.n_rows)))
    assert "The page holds 25 of the 100 draws" in found.section("joint")
    bits = np.unpackbits(np.frombuffer(base64.b64decode(found.data["joint"]["bits"]), np.uint8)).reshape(
        -1, 32
    )
    places = [found.place(row.disease, row.id) for row in joint.risk().itertuples()]
    assert (bits[places, :25] == (risks[:, ::4] > 1)).all() and not bits[:, 25:].any()


def test_gaps_show_as_such_and_the_users_text_is_escaped(page, gappy):
    found = page(gappy, title="<h1>Mine")
    cells = [
        [found.cell(key, HOSTILE[0], area) for key in ("observed", "smr")] for area in ("a00", "a01", "a02")
    ]
    assert cells == [["hidden (1 to 9)", "–"], ["no count", "–"], ["no count", "–"]]
    assert "Count hidden" in found.section("atlas") and "at least" in found.section("brief")
    assert not [text for text in (HOSTILE[0], HOSTILE[2], "<i>site", "<h1>Mine") if text in found.source]


def test_a_doubtful_fit_says_so_in_every_section_with_estimates(page, yearly):
    found = page(yearly)
    for name in "overview", "atlas", "profile", "joint", "parts", "correlations", "brief":
        assert "Not converged" in found.section(name)
    assert "(not converged)</title>" in found.source


def test_separate_fits_are_matched_by_id_and_give_no_correlation(page, apart):
    found = page(apart)
    for name, fit in apart.items():
        for row in fit.risk().itertuples():
            assert found.cell("mean", name, row.id) == f"{row.mean:.2f}"
    assert found.cell("mean", "liver", "a33") == "–" and len(found.data["atlas"]["outlines"]["paths"]) == 36
    assert "are not known" in found.section("correlations") and not re.search(
        r"\d\.\d", found.section("correlations")
    )
    assert "if they are unrelated" in found.section("joint") and "bits" not in found.data["joint"]
    assert found.data["atlas"]["marks"] == ["approximate", ""]
    assert "For liver: Approximate" in found.section("overview")


def test_separate_fits_may_cover_different_periods_and_strata(page):
    data = several.counts(["f", "m"], [9, 10, 11]).rename(columns={"disease": "sex"})
    spans = {"early": data.query("year < 11"), "late": data.query("year > 9 and id != 'a00'")}
    fits = {name: alone(rows, "y ~ sex + iid(id)", time="year") for name, rows in spans.items()}
    found = page(fits)
    assert found.layers == [f"{year}, {sex}" for year in (9, 10, 11) for sex in "fm"]
    for row in spans["late"].itertuples():
        assert found.cell("observed", "late", row.id, f"{row.year}, {row.sex}") == str(row.y)
    assert found.cell("mean", "early", "a01", "11, f") == found.cell("mean", "late", "a01", "9, m") == "–"
    # The area without data has one prediction for both sexes.
    assert found.cell("mean", "late", "a00", "10, f") == found.cell("mean", "late", "a00", "10, m") != "–"


def test_it_says_when_the_model_gives_every_period_the_same_pattern(page, yearly):
    data = several.counts(["a"], [1, 2, 3])
    data["y"] *= np.where((data["year"] == 3) & (data["id"] < "a10"), 3, 1)
    changing = alone(data, "y ~ iid(id) + iid(id):iid(year)", time="year")
    assert 'id="one-pattern"' in page(yearly).source
    assert 'id="one-pattern"' not in page({"a": changing, "b": changing}).source


def test_a_fit_without_polygons_has_all_but_the_maps(page):
    graph = bm.Graph.from_edges(bm.Graph.from_polygons(several.squares(), id="id").to_edges())
    found = page(several.fitted(several.SHARED, several.counts([1, 2]), map=None, graph=graph, draws=8))
    assert "There are no maps" in found.section("atlas") and 'class="map"' not in found.source
    assert "disease 1 and disease 2" in found.section("correlations") and found.data["parts"]
    ids = found.data["atlas"]["ids"]
    assert {ids[each] for each in found.data["profile"]["neighbours"][ids.index("a00")]} == {
        "a01",
        "a06",
        "a07",
    }


def test_continuous_outcomes_are_in_their_own_units(page):
    data = several.counts(["a", "b"]).assign(y=lambda table: table["y"] - 35.5, se=3.0)
    options = {"family": "gaussian", "se": "se", "expected": None}
    joint = several.fitted(several.CORRELATED, data, draws=8, **options)
    fits = {name: alone(rows, **options) for name, rows in data.groupby("disease")}
    for found in page(joint, threshold=-2), page(fits, threshold=-2):
        assert float(found.cell("observed", "b", "a00")) == data["y"][36]
        assert "clearly above -2" in found.section("overview") and "isk" not in found.section("atlas")
    with pytest.raises(bm.InputError, match="threshold="):
        page(fits)
    with pytest.raises(bm.InputError, match="cannot share a colour scale"):
        page(fits | {"counts": alone(several.counts(["a"]))}, threshold=1)


def test_what_makes_no_atlas_is_refused_and_leaves_the_earlier_file(tmp_path, joint, apart):
    lung, data, path = apart["lung"], several.counts(["a"]), tmp_path / "atlas.html"
    elsewhere = several.squares().pipe(lambda areas: areas.set_geometry(areas.translate(50)))
    path.write_text("earlier")
    for fits, words in [
        (lung, "of one outcome"),
        ([lung, lung], "dict of two or more"),
        ({"a": lung}, "dict of two or more"),
        ({"a": lung, "b": lung.model}, "'b' is of type Model"),
        ({"a": lung, "b": joint}, "'b' has several diseases"),
        ({1: lung, "1": lung}, "'1' does not tell"),
        ({"a": lung, "b": alone(data.assign(id="x" + data["id"]), map=None)}, "'b' has none of the areas"),
        ({"a": lung, "b": alone(data, map=elsewhere)}, "different maps: area 'a00'"),
        ({"a": lung, "b": alone(several.counts(["a"], [1, 2]), time="year")}, "'b' are by area and 'year'"),
        ({"a": lung, "b": alone(data[["y", "e"]], "y ~ 1", map=None)}, "'b' has no column of areas"),
    ]:
        with pytest.raises(bm.InputError, match=words):
            bm.atlas(fits, path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["earlier"]


def test_a_saved_fit_gives_the_same_atlas(tmp_path, gappy):
    loaded = bm.load(gappy.save(tmp_path / "fit.nc"))
    assert Page(loaded.atlas(tmp_path / "one.html")).data == Page(gappy.atlas(tmp_path / "other.html")).data
