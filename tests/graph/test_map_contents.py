"""What a graph takes from its map beside the links: columns, namesakes, overlaps and undrawn rows."""

import pickle
import uuid

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from shapely import MultiPolygon, Polygon, box

from bayesmap import Graph, datasets
from bayesmap.graph.namesakes import telling_columns
from bayesmap.graph.overlaps import Overlaps, overlaps
from tests.graph.checks import linked, no_warnings, noted, pairs, quietly, refused

pytestmark = no_warnings
NAMES = ["Aliso", "Abedul", "Cedro", "Olmo", "Abeto", "Aliso"]


def strip(size=6, **columns):
    return gpd.GeoDataFrame(columns, geometry=[box(x, 0, x + 1, 1) for x in range(size)])


def test_attributes_follow_the_areas():
    frame = strip(3, id=list("abc"), people=[1, 2, 3], tags=[[1], [2], None], beds=[None, 5, 6])
    panel = pd.concat([frame, frame.assign(people=[1, 9, 3], beds=[4, None, 6])])
    graph = Graph.from_polygons(panel, id="id")
    panel["beds"] = 0
    assert list(graph.attributes) == ["id", "people", "tags", "beds"]
    assert graph.attributes["people"].fillna(-1).tolist() == [1, -1, 3]
    assert graph.conflicting_columns == {"people"}
    changed = graph.remove_links([("a", "b")]).connect_islands().add_links([("a", "c")])
    changed = changed.with_names(list("AYZ")).with_notes(["Checked."]).subgraph(["c", "a"])
    for each in changed, pickle.loads(pickle.dumps(changed)):
        assert each.attributes["beds"].tolist() == [6, 4]
        assert (each.conflicting_columns, each.names, each.notes[-1]) == (set(), ["Z", "A"], "Checked.")
    bare = Graph.from_edges([("a", "b"), ("b", "c")])
    assert bare == graph and bare.attributes is None


def test_a_pickle_does_not_hold_the_panel():
    panel = strip(id=list("abcdef")).iloc[np.arange(6000) % 6].assign(cases=np.arange(6000))
    assert len(pickle.dumps(Graph.from_polygons(panel, id="id"))) < 6000


@pytest.mark.parametrize(
    "values",
    [
        ["99001", "99003", "99005", "99007", "99009", "99011"],
        [9001, 9003, 9005, 10001, 10003, 10005],
        [28001.0, 28002.0, 28003.0, 28004.0, 28005.0, 28006.0],
        ["01", "02", "03", "04", "05", "06"],
        [f"E0600000{n}" for n in range(6)],
        ["ESP.1.9_1", "ESP.1.10_1", "ESP.1.11_1", "ESP.2.1_1", "ESP.2.2_1", "ESP.2.3_1"],
        ["AL", "AB", "CE", "OL", "AT", "AS"],
        ["Oeste"] * 3 + ["Este"] * 3,
        pd.Categorical(["北", "北", "中", "中", "中", "南"]),
        [1, 1, 1, 2, 2, 2],
    ],
    ids=lambda values: str(values[0]),
)
@pytest.mark.parametrize("periods", [1, 2])
def test_namesakes_are_refused(values, periods):
    frame = pd.concat([strip(nombre=NAMES, x=values, n=range(6)).assign(t=t) for t in range(periods)])
    assert telling_columns(frame, "nombre") == ["x"]
    refused("Rows 1 and 6 .*'Aliso'.*'x'.*--map-id.*--dissolve", Graph.from_polygons, frame, id="nombre")
    assert len(noted("Dissolved", Graph.from_polygons, frame, id="nombre", dissolve=True)) == 5


def test_a_code_that_is_unique_only_within_its_region_has_namesakes():
    local = ["001", "003", "005", "007", "009", "001"]
    regions = ["06"] * 3 + ["08"] * 3
    frame = strip(local=local, region=regions, full=[a + b for a, b in zip(regions, local, strict=True)])
    assert telling_columns(frame, "local") == ["region", "full"]


@pytest.mark.parametrize(
    "columns",
    [
        {"x": range(6)},
        {"x": list("123456")},
        {"x": [1203, 1204, 1205, 1207, 1208, 1209]},
        {"x": [3, 17, 18, 250, 251, 900]},
        {"x": [f"comuni.{n}" for n in range(7, 13)]},
        {"x": [str(uuid.UUID(int=7**n)) for n in range(40, 46)]},
        {"x": [1.25, 1.5, 2.75, 1.125, 3.5, 0.5]},
        {"x": [52311, 48007, 91250, 33019, 70442, 12005]},
        {"x": [0, 1, 0, 1, 0, 1]},
        {"x": [1, 1, 1, 1, 1, 2]},
        {"x": ["Festland"] * 5 + ["Insel"]},
        {"x": [None] * 5 + ["Isla Verde"]},
        {"x": [*NAMES[:5], "Isla Verde"]},
        {"x": [f"P{n}" for n in range(6)], "code": ["01", "02", "03", "04", "05", "01"]},
        {"nombre": list("WWWEEE"), "x": ["01", "02", "03", "04", "05", "06"]},
    ],
    ids=str,
)
def test_parts_of_one_area_are_joined(columns):
    frame = strip(**{"nombre": NAMES, **columns})
    assert telling_columns(frame, "nombre") == []
    noted("Dissolved", Graph.from_polygons, frame, id="nombre")


@pytest.mark.parametrize("nothing", [None, Polygon()])
def test_rows_without_a_polygon_are_left_out(nothing):
    shapes = [nothing, box(0, 0, 1, 1), box(1, 0, 2, 1), nothing, nothing]
    frame = gpd.GeoDataFrame({"id": ["z", "a", "b", "a", None], "name": list("ZABAY")}, geometry=shapes)
    graph = noted("Left out 2 rows of the map without a polygon: 'z'", Graph.from_polygons, frame, id="id")
    assert (graph.ids, graph.names, graph.subgraph(["a"]).undrawn) == (["a", "b"], ["A", "B"], ["z"])
    assert graph.attributes["name"].tolist() == ["A", "B"]


def overlaps_of(*shapes):
    return overlaps(Graph(range(len(shapes)), np.zeros((len(shapes),) * 2), gpd.GeoSeries(shapes)))


def test_overlaps_of_each_kind():
    children = [box(0, 0, 1, 1), box(1, 0, 2, 1)]
    found = overlaps_of(*children, box(0, 0, 4, 1), box(3.8, 0, 4.8, 1), box(4.77, 0, 6, 1), None)
    assert {area: list(others) for area, others in found.covered.items()} == {2: [0, 1]}
    assert (found.share, found.partial) == ({2: pytest.approx(0.5)}, [(2, 3)])
    islands = MultiPolygon([box(0, 0, 1, 1), box(90, 90, 91, 91)])
    assert overlaps_of(islands, islands).share == {0: 1, 1: 1}
    assert overlaps_of(box(0, 0, 3, 3) - box(1, 1, 2, 2), box(1, 1, 2, 2)) == Overlaps()
    assert overlaps(Graph.from_edges([("a", "b")])) == Overlaps()


def test_a_parent_with_simpler_borders_covers_its_areas():
    counties = datasets.nc_sids().drop_duplicates("fips").geometry.to_numpy()
    assert overlaps_of(*counties) == Overlaps()
    found = overlaps_of(*counties, shapely.union_all(counties).simplify(0.1))
    assert list(found.covered) == [100] and len(found.covered[100]) >= 98
    assert found.share[100] > 0.9


@pytest.mark.parametrize("reading", ["positions", "ids"])
def test_the_map_decides_what_a_gal_files_numbers_are(saved, reading):
    frame = strip(4, id=[2, 4, 1, 3], name=list("BDAC"))
    text = {
        "positions": "1 1\n2\n2 2\n1 3\n3 2\n2 4\n4 1\n3\n",
        "ids": "1 2\n4 3\n2 1\n4\n3 1\n1\n4 2\n2 1\n",
    }
    path = saved("4\n" + text[reading], ".gal")
    for options in {"map": Graph.from_polygons(frame, id="id")}, {"map": frame, "ids": frame["id"]}:
        graph = noted(f"taken as {reading}", Graph.read, path, **options)
        assert pairs(graph) == linked((2, 4), (4, 1), (1, 3))
        assert graph.names == graph.attributes["name"].tolist() == list("BDAC")
        assert graph.geometry.equals(frame.geometry) and "3 of its 3 pairs" in graph.notes[-1]


def test_a_gal_file_that_fits_the_map_both_ways_is_refused(saved):
    frame, path = strip(3, id=[2, 3, 1]), saved("3\n1 0\n\n2 1\n3\n3 1\n2\n", ".gal")
    options = {"map": frame, "ids": frame["id"]}
    refused("equally well.*numbers='ids' or numbers='positions'", Graph.read, path, **options)
    assert pairs(quietly(Graph.read, path, numbers="ids", **options)) == linked((2, 3))
    assert pairs(quietly(Graph.read, path, numbers="positions", **options)) == linked((3, 1))


def test_a_file_is_held_against_its_map(saved):
    frame, path = strip(4, id=list("abcd")), saved("4\n1 2 3 4\n2 1 4\n3 1 1\n4 2 1 2\n", ".graph")
    drawn = Graph.from_polygons(frame, id="id")
    refused("does not fit the map: only 0 of its 3 pairs", Graph.read, path, map=drawn)
    assert quietly(Graph.read, path, map=drawn, ids=list("bdac")) == drawn
    refused("'d' is not in ids=", Graph.read, path, map=drawn, ids=list("abc"))
    refused("Give the map's ids", Graph.read, path, map=frame)
    refused("4 rows, but ids= has 3", Graph.read, path, map=frame, ids=list("abc"))
    refused("has no polygons", Graph.read, path, map=Graph.from_edges([("a", "b")]))
