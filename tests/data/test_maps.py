import json
import shutil

import geopandas as gpd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely import box

import bayesmap as bm
from bayesmap.notes import notes_of

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")


@pytest.fixture
def areas():
    return gpd.GeoDataFrame(
        {"id": ["02", "01"], "fips": [6037, 6038], "name": ["Genève", "NA"], "month": ["2020-01", "2020-02"]},
        geometry=[box(0, 0, 1, 1), box(1, 0, 2, 1)],
        crs="EPSG:27700",
    )


def assert_same(found, areas):
    assert found.drop(columns="geometry").equals(areas.drop(columns="geometry").astype({"fips": str}))
    assert found.geom_equals(areas).all() and found.crs == areas.crs


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.shp", "a.parquet"])
def test_a_map_is_read_plain_and_zipped(tmp_path, areas, name):
    path = tmp_path / "map" / name
    path.parent.mkdir()
    areas.to_parquet(path) if name == "a.parquet" else areas.to_file(path)
    for each in (path, shutil.make_archive(tmp_path / "packed", "zip", tmp_path, "map")):
        found = bm.read(each)
        assert_same(found, areas)
        assert notes_of(found) == ()


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_shapefile_that_does_not_state_its_encoding(tmp_path, areas, encoding):
    areas.to_file(tmp_path / "a.shp", encoding=encoding)
    (tmp_path / "a.cpg").unlink()
    assert_same(bm.read(tmp_path / "a.shp"), areas)


def test_a_shapefile_needs_its_parts(tmp_path, areas):
    areas.to_file(tmp_path / "a.shp")
    (tmp_path / "a.dbf").unlink()
    with pytest.raises(bm.InputError, match=r"lacks its \.dbf"):
        bm.read(tmp_path / "a.shp")


def test_the_user_chooses_among_layers(tmp_path, areas):
    path = tmp_path / "a.gpkg"
    areas[:1].to_file(path, layer="states")
    areas.to_file(path, layer="counties")
    with pytest.raises(bm.InputError, match="Choose one with layer="):
        bm.read(path)
    with pytest.raises(bm.InputError, match="Did you mean 'counties'"):
        bm.read(path, layer="county")
    assert_same(bm.read(path, layer="counties"), areas)


@pytest.mark.parametrize("name", ["a.geojson", "a.gpkg", "a.shp", "a.shx", "a.dbf"])
def test_a_truncated_map_is_refused(tmp_path, areas, name):
    path = tmp_path / name
    areas.to_file(path if name in ("a.geojson", "a.gpkg") else tmp_path / "a.shp")
    path.write_bytes(path.read_bytes()[: 300 if name == "a.gpkg" else -8])
    with pytest.raises(bm.InputError, match="again"):
        bm.read(path)


def test_projected_geojson_is_not_taken_for_longitudes(tmp_path, areas):
    (tmp_path / "a.json").write_text(
        areas.set_geometry(areas.translate(4e5)).set_crs(None, allow_override=True).to_json()
    )
    found = bm.read(tmp_path / "a.json")
    assert found.crs is None and "no coordinate system" in notes_of(found)[0]


JSON = st.recursive(
    st.none() | st.integers() | st.floats() | st.sampled_from(["Polygon", "Point", "Total", ""]),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(["type", "coordinates", "id"]), inner)
    ),
    max_leaves=8,
)


@given(st.none() | JSON, JSON, st.none() | JSON)
def test_any_feature_gives_a_map_or_an_input_error(tmp_path_factory, geometry, properties, crs):
    path = tmp_path_factory.getbasetemp() / "any.geojson"
    path.write_text(json.dumps({"features": [{"geometry": geometry, "properties": properties}], "crs": crs}))
    try:
        assert len(bm.read(path)) == 1
    except bm.InputError as error:
        assert "\n" not in str(error)
