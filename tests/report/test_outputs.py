import sys
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest

import bayesmap as bm
from bayesmap.report import geopackage, outputs
from tests.report.samples import grid


def test_each_file_holds_the_fit(awkward, tmp_path):
    written = outputs.write_outputs(awkward, tmp_path / "new" / "folder", threshold=1.5)
    assert [path.name for path in written] == list(outputs.NAMES)
    assert sorted(written[0].parent.iterdir()) == sorted(written)
    risk, parameters, layer = pd.read_csv(written[1]), pd.read_csv(written[2]), gpd.read_file(written[4])
    assert list(risk["id"]) == list(layer["id"]) == list("edcbaf")
    assert list(risk["p_exceed"]) == pytest.approx(list(awkward.exceedance(1.5)))
    assert list(risk["observed"].isna()) == [False, True, True, False, False, True]
    assert {*risk["status"], *parameters["status"], *layer["status"]} == {"not converged"}
    assert list(parameters["mean"]) == pytest.approx(list(awkward.summary()["mean"]))
    assert layer.set_index("id").geometry.geom_equals(grid(3, 2).set_index("id").geometry, align=True).all()
    assert (risk["name"][3], layer["name"][3]) == ("'=1+1", "=1+1")
    assert list(bm.load(written[3]).risk()["mean"]) == pytest.approx(list(risk["mean"]))


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1", "\r=1"])
def test_a_spreadsheet_runs_no_cell_or_header(tmp_path, text):
    table = pd.DataFrame({text: [text, "-1.5"], "kind": pd.Categorical([text, "a"]), "number": [-1.5, 2]})
    outputs.write_csv(table, tmp_path / "table.csv")
    saved = pd.read_csv(tmp_path / "table.csv", dtype=str)
    assert saved.columns[0] == f"'{text}"
    assert saved.to_numpy().tolist() == [[f"'{text}", f"'{text}", "-1.5"], ["-1.5", "a", "2.0"]]


@pytest.mark.parametrize("name", ["final!", "a;b", "old.zip!new", "what?#1 %20é"])
def test_any_name_of_a_folder_gets_its_map(awkward, tmp_path, monkeypatch, name):
    if sys.platform == "win32" and "?" in name:
        pytest.skip("Windows has no such names")
    monkeypatch.chdir(tmp_path)
    Path(name).mkdir()
    outputs.write_geopackage(awkward, awkward.risk(), Path(name, "risk.gpkg"))
    assert [path.name for path in tmp_path.iterdir()] == [name]
    assert list(gpd.read_file(Path(name, "risk.gpkg").rename("plain.gpkg"), layer="risk")["id"]) == list(
        "edcbaf"
    )


def test_a_large_map_goes_straight_to_disk_and_is_the_same(awkward, tmp_path, monkeypatch):
    outputs.write_geopackage(awkward, awkward.risk(), tmp_path / "small.gpkg")
    monkeypatch.setattr(geopackage, "_LARGE", 0)
    monkeypatch.delattr(geopackage, "_in_memory")
    outputs.write_geopackage(awkward, awkward.risk(), tmp_path / "large.gpkg")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["large.gpkg", "small.gpkg"]
    pd.testing.assert_frame_equal(*(gpd.read_file(tmp_path / f"{name}.gpkg") for name in ("small", "large")))


def test_a_compact_map_holds_each_polygon_once_and_joins_to_the_usual_one(tmp_path):
    data = grid(3, 2).merge(pd.DataFrame({"year": [2001, 2002, 2003]}), how="cross")
    fit = bm.Model("cases ~ icar(id) + rw1(year)", data.assign(cases=[3, 9, 4] * 6, e=5.0), expected="e").fit(
        seed=1
    )
    usual, compact = (
        outputs.write_outputs(fit, tmp_path / str(each), compact=each)[-1] for each in (False, True)
    )
    areas, wanted = gpd.read_file(compact, layer="areas"), gpd.read_file(usual, layer="risk")
    assert len(areas) == 6 and list(areas) == ["id", "geometry"]
    joined = gpd.read_file(compact, layer="risk").merge(areas, how="left")
    pd.testing.assert_frame_equal(joined, pd.DataFrame(wanted))
