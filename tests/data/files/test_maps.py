import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely import Point, box

import bayesmap as bm
from bayesmap.notes import notes_of
from tests.data.files.saved import zipped

pytestmark = pytest.mark.filterwarnings("ignore::bayesmap.DataWarning")

FILES = Path(__file__).parents[2] / "inputs" / "files"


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


@pytest.mark.parametrize(
    ("name", "srs"), [("a.geojson", None), ("a.shp", None), ("a.gpkg", None), ("a.gpkg", 0)]
)
def test_metres_that_are_called_degrees_have_no_coordinate_system(tmp_path, name, srs):
    found = bm.read(FILES / "metres_called_degrees.geojson")
    assert found.crs is None
    found.set_crs(4326).to_file(tmp_path / name)
    if srs is not None:
        with closing(sqlite3.connect(tmp_path / name)) as database, database:
            for table in ("gpkg_contents", "gpkg_geometry_columns"):
                database.execute(f"UPDATE {table} SET srs_id = {srs}")
    found = bm.read(tmp_path / name)
    assert found.crs is None and "no coordinate system" in notes_of(found)[-1]


@pytest.mark.parametrize("name", ["ID", "Id", "id"])
def test_a_property_beats_a_feature_id(read, name):
    found = read((FILES / "feature_ids.geojson").read_text().replace('"ID"', f'"{name}"'), "a.json")
    graph = bm.Graph.from_polygons(found, id="id")
    assert dict(zip(graph.ids, found["name"], strict=True))["1"] == "Alder"


def test_feature_ids_that_agree_with_the_property_stay(read):
    features = [{"id": 7, "properties": {"ID": "7"}, "geometry": None}]
    found = read(json.dumps({"features": features}), "a.json")
    assert list(found) == ["id", "ID", "geometry"] and not notes_of(found)


@pytest.mark.parametrize(
    ("name", "encoding", "noted"),
    [
        ("Łódź", "utf-8", False),
        ("Łódź", "cp1250", True),
        ("Côte-d’Or", "cp1252", True),
        ("Genève", "cp1252", False),
    ],
)
def test_a_shapefile_in_the_writers_code_page(tmp_path, areas, name, encoding, noted):
    areas.assign(name=name).to_file(tmp_path / "a.shp", encoding=encoding)
    (tmp_path / "a.cpg").unlink()
    with (tmp_path / "a.dbf").open("r+b") as file:
        file.seek(29)
        file.write(bytes([87]))
    found = bm.read(tmp_path / "a.shp")
    assert found["name"][0] == name and bool(notes_of(found)) == noted


@pytest.mark.parametrize(("ids", "columns"), [([99001, 99003], ["id", "name"]), ([1, 2], ["name"])])
def test_a_geopackage_whose_ids_are_its_row_keys(tmp_path, areas, ids, columns):
    areas[[*columns, "geometry"]].assign(fid=ids).to_file(tmp_path / "a.gpkg")
    assert bm.read(tmp_path / "a.gpkg")["fid"].tolist() == ids


@pytest.mark.parametrize(
    "name", ["final!/a.gpkg", "a/b;c.gpkg", "final!/a.shp", "a/b;c.shp", "a.zip!/b!.shp"]
)
def test_a_path_is_never_taken_for_a_uri(tmp_path, areas, name):
    path = tmp_path / name
    path.parent.mkdir()
    areas.to_file(tmp_path / f"map{path.suffix}")
    for part in tmp_path.glob("map.*"):
        part.rename(path.with_suffix(part.suffix))
    assert_same(bm.read(path), areas)


@pytest.mark.parametrize("name", ["map.topo.json", "geobugs.txt"])
def test_other_programs_maps_give_their_neighbours(read, name):
    content = (FILES / name).read_bytes()
    for found in (read(content, "misnamed.csv"), read(zipped({name: content}), "a.zip")):
        assert all(shape.equals(box(x, 0, x + 1, 1)) for x, shape in enumerate(found.geometry))
        assert list(found) == ["id", "name", "geometry"]
        assert bm.Graph.from_polygons(found, id="id").adjacency.nnz == 2 * 5


TOPOLOGY = {
    "type": "Topology",
    "transform": {"scale": [0.5, 2], "translate": [10, 20]},
    "arcs": [[[2, 0], [0, 1]], [[2, 1], [-2, 0], [0, -1], [2, 0]], [[2, 0], [2, 0], [0, 1], [-2, 0]]],
    "objects": {
        "areas": {
            "type": "GeometryCollection",
            "geometries": [
                {"type": "Polygon", "arcs": [[0, 1]], "id": "01"},
                {"type": "MultiPolygon", "arcs": [[[2, -1]]], "id": "02"},
                {"type": None, "id": "03"},
            ],
        },
        "capital": {"type": "Point", "coordinates": [2, 1]},
    },
}


def test_a_quantised_topology_with_several_objects(read):
    with pytest.raises(bm.InputError, match="'areas' and 'capital'"):
        read(json.dumps(TOPOLOGY))
    found = read(json.dumps(TOPOLOGY), layer="areas")
    assert found["id"].tolist() == ["01", "02", "03"] and found.geometry[2] is None
    assert found.geometry[0].equals(box(10, 20, 11, 22)) and found.geometry[1].equals(box(11, 20, 12, 22))
    assert read(json.dumps(TOPOLOGY), layer="capital").geometry[0] == Point(11, 22)


def ring(tag, shape):
    points = " ".join(f"{x}, {y},0" for x, y in shape.exterior.coords)
    return f"<{tag}><LinearRing><coordinates>{points}</coordinates></LinearRing></{tag}>"


KML = f"""<?xml version="1.0" encoding="UTF-8"?>
<kml xmlns="http://www.opengis.net/kml/2.2"><Document>
<Folder><name>West</name><Placemark id="1"><name>Genève</name><ExtendedData>
<Data name="ID"><value>02</value></Data><Data name="people"><value>512</value></Data></ExtendedData>
<MultiGeometry><Point><coordinates>0,0</coordinates></Point>
<Polygon>{ring("outerBoundaryIs", box(0, 0, 3, 3))}{ring("innerBoundaryIs", box(1, 1, 2, 2))}</Polygon>
</MultiGeometry></Placemark></Folder>
<Folder><name>East</name><Placemark id="2"><name>NA</name><ExtendedData><SchemaData>
<SimpleData name="ID">01</SimpleData><SimpleData name="people">1400</SimpleData></SchemaData></ExtendedData>
<Polygon>{ring("outerBoundaryIs", box(3, 0, 4, 3))}</Polygon></Placemark></Folder>
</Document></kml>"""
GEOBUGS = (FILES / "geobugs.txt").read_text()


def test_kml_has_its_extended_data_and_its_holes(read):
    for found in (read(KML), read(zipped({"doc.kml": KML, "files/icon.png": "x"}), "a.kmz")):
        columns = {"name": ["Genève", "NA"], "ID": ["02", "01"], "people": [512, 1400]}
        assert found[list(columns)].to_dict("list") == columns and "id" not in found
        assert found.geometry[0].equals(box(0, 0, 3, 3) - box(1, 1, 2, 2)) and found.crs == "EPSG:4326"
    assert read(KML, layer="East")["ID"].tolist() == ["01"]


def test_a_geobugs_map_has_scales_islands_and_enclaves(read):
    rings = [("West", box(0, 0, 3, 3)), ("Town", box(1, 1, 2, 2)), ("West", box(5, 0, 6, 1))]
    lines = "NA NA NA\n".join("".join(f"{n} {x} {y}\n" for x, y in each.exterior.coords) for n, each in rings)
    found = read(f"map: 2\n\nXscale: 1000\nYscale: 10\n\n2 Town\n1 West\n\n{lines}END\n")
    assert found[["id", "name"]].to_dict("list") == {"id": ["1", "2"], "name": ["West", "Town"]}
    assert found.area.tolist() == [90_000, 10_000] and found.crs is None


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (KML[:-20], "again"),
        (KML.replace("3.0, 0.0", "3.0, north"), "Placemark 1"),
        (KML.replace("<kml", '<!DOCTYPE kml [<!ENTITY a SYSTEM "other.txt">]><kml'), "entities"),
        ("<kml><NetworkLink><Link><href>other.kml</href></Link></NetworkLink></kml>", "not followed"),
        (GEOBUGS[:-20].rpartition("\n")[0], "cut short"),
        (GEOBUGS.replace("map:6", "map:5"), "Line 7"),
        (GEOBUGS.replace("map:6", "map:99999999"), "limits.ROWS"),
        (json.dumps(TOPOLOGY | {"objects": {"a": {"type": "Polygon", "arcs": [[7]]}}}), "again"),
        (
            json.dumps(
                {
                    "type": "Topology",
                    "arcs": [[[0, 0]] * 10**4],
                    "objects": {"a": {"type": "Polygon", "arcs": [[0] * 10**4]}},
                }
            ),
            "limits.FILE_BYTES",
        ),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_a_faulty_map_is_refused_with_its_cause(read, content, message):
    with pytest.raises(bm.InputError, match=message):
        read(content)


@given(
    st.sampled_from([KML, GEOBUGS, (FILES / "map.topo.json").read_text()]),
    st.integers(0, 9999),
    st.integers(0, 3),
    st.text('0-9e.,[]<" \n', max_size=3),
)
def test_any_damage_gives_a_map_or_an_input_error(read, content, place, lost, added):
    place %= len(content)
    try:
        assert len(read(content[:place] + added + content[place + lost :]))
    except bm.InputError as error:
        assert "\n" not in str(error)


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
