from pathlib import Path

import pytest
import shapely

import bayesmap as bm

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("name", "key", "rows", "areas", "column", "total"),
    [
        ("scotland", "id", 56, 56, "observed", 536),
        ("nc_sids", "fips", 100, 100, "sids_1974", 667),
        ("flu", "id", 3640, 140, "cases", 6059),
    ],
)
def test_maps_have_their_published_totals_and_equal_their_files(name, key, rows, areas, column, total):
    data = getattr(bm.datasets, name)()
    assert (len(data), data[key].nunique(), data[column].sum()) == (rows, areas, total)
    assert data.crs == "EPSG:4326" and data.notna().all(axis=None)
    table, polygons = (bm.read(bm.datasets.path(f"{name}.{suffix}")) for suffix in ("csv", "geojson"))
    assert table.to_dict("list") == data[table.columns].to_dict("list")
    assert data.geom_equals(polygons.set_index(key).geometry[data[key]], align=False).all()


def test_ids_keep_their_leading_zeros():
    assert set(bm.datasets.flu()["id"].str.len()) == {5}


def test_chorley_lies_within_its_window():
    points, window = bm.datasets.chorley(), shapely.Polygon(bm.datasets.chorley_window().to_numpy())
    assert points["case"].value_counts().to_dict() == {0: 978, 1: 58}
    for each in (points, bm.datasets.chorley_incinerator()):
        assert shapely.intersects_xy(window, each["x"], each["y"]).all()


def test_every_set_is_credited():
    folder = Path(bm.datasets.__file__).parent
    credits = (folder / "CREDITS.md").read_text("utf-8")
    assert [file.name for file in (folder / "files").iterdir() if file.stem not in credits] == []


def test_an_unknown_file_gets_a_suggestion():
    with pytest.raises(bm.InputError, match=r"Did you mean 'scotland\.csv'"):
        bm.datasets.path("scotlnd.csv")
