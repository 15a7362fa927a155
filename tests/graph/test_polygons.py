import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from shapely import LineString, MultiPolygon, Point, Polygon, box

from bayesmap import Graph, datasets
from bayesmap.report.outlines import svg_outlines
from tests.graph.checks import linked, no_warnings, noted, pairs, refused

pytestmark = no_warnings


def square(x, y, gap=0.0):
    return box(x, y, x + 1 - gap, y + 1 - gap)


def grid(gap=0.0):
    return [square(x, y, gap) for y in (0, 1) for x in (0, 1)]


def as_map(shapes, ids="abcdefgh", crs=None):
    return gpd.GeoDataFrame({"id": list(ids)[: len(shapes)]}, geometry=list(shapes), crs=crs)


SIDES, CORNERS = [(0, 1), (0, 2), (1, 3), (2, 3)], [(0, 3), (1, 2)]
CROSSED_RING = Polygon([(0, 0), (1, 0), (1, 1), (0, 1), (-1, 0), (-1, 1)])
#: Shapes, the area of each, the rook links, the further queen links, and the note.
MAPS = {
    "clean": (grid(), range(4), SIDES, CORNERS, None),
    "1e-9 apart": (grid(1e-9), range(4), SIDES, CORNERS, None),
    "overlapping by 1e-9": (grid(-1e-9), range(4), SIDES, CORNERS, None),
    "no shared vertex": (
        [box(0, 0, 1, 5), square(1, 1), square(1, 3), square(7, 7)],
        range(4),
        [(0, 1), (0, 2)],
        [],
        None,
    ),
    "invalid ring": ([CROSSED_RING, *grid()[1:]], range(4), SIDES, CORNERS, "Repaired the invalid polygon"),
    "one area in two rows": (
        [box(0, 0, 1, 0.5), *grid()[1:], box(0, 0.5, 1, 1)],
        [0, 1, 2, 3, 0],
        SIDES,
        CORNERS,
        "Dissolved",
    ),
    "a row for each period": (grid() * 2, [0, 1, 2, 3] * 2, SIDES, CORNERS, None),
    "sliver": (
        [MultiPolygon([square(0, 0), box(10, 0, 10.01, 0.01)]), square(1, 0), square(9, 0), square(5, 5)],
        range(4),
        [(0, 1), (0, 2)],
        [],
        "1 doubtful link",
    ),
}


@pytest.mark.parametrize("contiguity", ["queen", "rook"])
@pytest.mark.parametrize("case", MAPS)
def test_true_neighbours_in_any_order_and_id_type(case, contiguity, ids, order):
    shapes, areas, sides, corners, note = MAPS[case]
    rows = sorted(range(len(shapes)), key=lambda row: (row // 4, order.index(areas[row])))
    frame = as_map(shapes, [ids[area] for area in areas]).iloc[rows]
    options = {"id": "id", "contiguity": contiguity}
    graph = (
        noted(note, Graph.from_polygons, frame, **options) if note else Graph.from_polygons(frame, **options)
    )
    assert graph.ids == [ids[area] for area in order]
    assert pairs(graph) == linked(*((ids[i], ids[j]) for i, j in sides + corners * (contiguity == "queen")))
    assert graph.geometry.is_valid.all()
    assert graph.geometry[order.index(1)].equals(shapes[1])
    assert list(frame.geometry) == [shapes[row] for row in rows]


@pytest.mark.parametrize("crs", [None, "EPSG:27700", "EPSG:3857"])
def test_the_coordinate_system_changes_no_link(crs):
    scotland = datasets.scotland()
    moved = scotland.to_crs(crs) if crs else scotland.set_crs(None, allow_override=True)
    assert pairs(Graph.from_polygons(moved, id="id")) == pairs(Graph.from_polygons(scotland, id="id"))


def test_tolerance_closes_gaps():
    cracked = as_map(grid(1e-4))
    assert noted("pass tolerance=0.0002", Graph.from_polygons, cracked, id="id").n_links == 0
    assert Graph.from_polygons(cracked, id="id", tolerance=0.0002).n_links == 12
    assert Graph.from_polygons(cracked, id="id", tolerance=0.0002, contiguity="rook").n_links == 8
    assert Graph.from_polygons(as_map(grid(1e-9)), id="id", tolerance=0).n_links == 0


def test_a_crack_that_parts_components_gets_a_note():
    frame = as_map([square(0, 0), square(0, 1), square(1.0001, 0), square(1.0001, 1)])
    assert noted("pass tolerance=0.0002", Graph.from_polygons, frame, id="id").n_components == 2


def test_an_enclave_is_a_neighbour():
    frame = as_map([box(0, 0, 3, 3) - square(1, 1), square(1, 1)])
    assert Graph.from_polygons(frame, id="id", contiguity="rook").n_links == 2


def test_ids_from_the_index_and_names_from_an_obvious_column():
    frame = as_map(grid()).assign(state_name="One", county_name=["W", "X", None, "Z"])
    graph = Graph.from_polygons(frame.set_index("id"))
    assert (graph.ids, graph.names) == (list("abcd"), ["W", "X", "c", "Z"])
    assert Graph.from_polygons(pd.DataFrame(frame), id="id", name="state_name").names == ["One"] * 4


@pytest.mark.parametrize(
    ("pattern", "frame", "options"),
    [
        ("with id=. It has 'id'", as_map(grid()), {"id": None}),
        ("'code'", as_map(grid()), {"id": "code"}),
        ("'queen' or 'rook'", as_map(grid()), {"contiguity": "bishop"}),
        ("tolerance", as_map(grid()), {"tolerance": -1}),
        ("tolerance", as_map(grid()), {"tolerance": np.nan}),
        ("no id in row 2", as_map(grid(), ["a", None, "c", "d"]), {}),
        ("No row of the map has a polygon", as_map([None, Polygon()]), {}),
        ("'b' is a Point", as_map([square(0, 0), Point(0, 0)]), {}),
        ("'b' is a LineString", as_map([square(0, 0), LineString([(0, 0), (1, 1)])]), {}),
        ("'b' has missing or infinite", as_map([square(0, 0), box(0, 0, np.inf, 1)]), {}),
        ("no areas", as_map([]), {}),
        ("without polygons", pd.DataFrame({"id": ["a"]}), {}),
    ],
)
def test_unusable_maps(pattern, frame, options):
    refused(pattern, Graph.from_polygons, frame, **{"id": "id", **options})


def test_connect_islands_measures_from_shore_to_shore(ids, order):
    # The island's nearest shore is the long area's, though the square's centre is nearer.
    shapes = [box(0, 0, 20, 1), square(0, 1), square(3, 1.5), square(30, 0)]
    graph = Graph.from_polygons(as_map(shapes, ids).iloc[order], id="id")
    connected = graph.connect_islands()
    assert pairs(connected) - pairs(graph) == linked((ids[0], ids[2]), (ids[0], ids[3]))
    assert "added 2 links" in connected.notes[-1]
    assert connected.connect_islands() is connected


def test_components_are_joined_only_when_asked():
    graph = Graph.from_polygons(as_map([square(x, 0) for x in (0, 1, 5, 7, 20, 21)]), id="id")
    assert pairs(graph.connect_islands()) == linked("ab", "cd", "ef")
    assert pairs(graph.connect_islands(components=True)) == linked("ab", "bc", "cd", "de", "ef")


@pytest.mark.parametrize("contiguity", ["queen", "rook"])
@pytest.mark.parametrize(("east", "west"), [(180, -180), (360, 0)])
def test_neighbours_across_the_cut_of_a_map_in_degrees(contiguity, east, west):
    halves = MultiPolygon([box(east - 1, 5, east, 6), box(west, 5, west + 0.01, 6)])
    shapes = [square(x, 0) for x in (east - 2, east - 1, west, west + 1)]
    frame = as_map([*shapes, square(west, 1), halves, square(west + 0.01, 5)], crs=4326)
    corners = linked("be", "de") if contiguity == "queen" else set()
    graph = Graph.from_polygons(frame, id="id", contiguity=contiguity)
    assert pairs(graph) == linked("ab", "bc", "cd", "ce", "fg") | corners
    assert "c" not in Graph.from_polygons(as_map(shapes, crs=3857), id="id").neighbours("b")
    drawing = svg_outlines(graph.geometry)
    lefts = [left for left, *_ in drawing.boxes[:4]]
    assert lefts == sorted(lefts) and drawing.width < drawing.height
    assert drawing.paths[5].count("M") == 1


def test_connect_islands_across_the_180th_meridian():
    shapes = [square(178.5, 0), square(-179.5, 0), square(-178.5, 0), square(170, 0), square(171, 0)]
    graph = Graph.from_polygons(as_map(shapes, crs="EPSG:4326"), id="id")
    assert graph.connect_islands().neighbours("a") == ["b"]
