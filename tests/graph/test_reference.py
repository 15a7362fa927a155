"""Links and scaling factors against R, dense algebra and figures that can be checked by hand."""

from functools import cache
from itertools import combinations

import geopandas as gpd
import numpy as np
import pytest

from bayesmap import Graph, datasets
from tests.graph.checks import linked, noted, pairs, quietly
from tests.maps import ADJACENCIES, dense_laplacian
from tests.reference import reference

REFERENCE = reference("graphs")
SPAIN_CORNERS = [("04031", "04062"), ("18043", "18901"), ("21005", "21074"), ("34022", "34058")]


@cache
def built(path, contiguity):
    if path.suffix == ".gal":
        return Graph.read(path)
    frame = gpd.read_file(path)
    key = "fips" if "fips" in frame else "id"
    return quietly(Graph.from_polygons, frame.astype({key: str}), id=key, contiguity=contiguity)


@pytest.fixture
def graph(name, request):
    folder, file = REFERENCE["contiguity"][name]["data"].split("/")
    path = datasets.path(file) if folder == "examples" else request.getfixturevalue("validation") / file
    return built(path, name.rpartition("_")[2])


@pytest.mark.parametrize("name", REFERENCE["contiguity"])
@pytest.mark.slow
def test_links_equal_those_of_spdep(name, graph):
    if name == "spain_rook":
        # These touch at one point, so they are no rook neighbours. The point is listed twice, as the start
        # and the end of a ring, and spdep's count is reached by taking it for two points.
        shapes = dict(zip(graph.ids, graph.geometry, strict=True))
        assert {shapes[a].intersection(shapes[b]).geom_type for a, b in SPAIN_CORNERS} == {"Point"}
        assert pairs(graph).isdisjoint(linked(*SPAIN_CORNERS))
        graph = graph.add_links(SPAIN_CORNERS)
    wanted = REFERENCE["contiguity"][name]
    assert (graph.n_areas, graph.n_links) == (wanted["n"], wanted["links"])
    assert graph.n_components == wanted["components"]
    assert sorted(np.bincount(graph.component_labels), reverse=True) == wanted["component_sizes"]
    assert graph.islands == wanted["island_ids"]
    assert graph.adjacency.sum(axis=1).max() == wanted["max_neighbours"]


@pytest.mark.parametrize("name", REFERENCE["bym2_scaling"])
def test_scaling_factors_equal_those_of_r(name, graph):
    wanted = REFERENCE["bym2_scaling"][name]["components"]
    firsts = np.unique(graph.component_labels, return_index=True)[1]
    assert [graph.ids[first] for first in firsts] == [part["first_id"] for part in wanted]
    factors = np.array([part["scaling_factor"] for part in wanted], dtype=float)
    np.testing.assert_allclose(graph.scaling_factors, factors, rtol=1e-10)


@pytest.mark.parametrize("name", ["nyc_queen", "spain_queen", "glasgow_queen", "penn_queen"])
def test_polygons_give_the_very_links_of_the_gal_file(name, graph, validation):
    assert pairs(graph) == pairs(Graph.read(validation / name.replace("_queen", ".gal")))


def test_the_false_links_of_slivers_are_named(validation):
    frame = gpd.read_file(validation / "scotland_with_slivers.geojson").astype({"id": str})
    graph = noted("9 doubtful links.*Skye.*Aberdeen", Graph.from_polygons, frame, id="id")
    false = pairs(graph) - pairs(Graph.from_polygons(datasets.scotland(), id="id"))
    assert len(false) == 9
    names = dict(zip(graph.ids, graph.names, strict=True))
    for first, second in (sorted(pair, key=int) for pair in false):
        assert f"'{first}' ({names[first]})–'{second}'" in graph.notes[0]


@pytest.mark.parametrize("adjacency", ADJACENCIES.values(), ids=ADJACENCIES)
def test_scaling_factors_equal_dense_algebra(adjacency):
    graph = Graph(range(adjacency.shape[0]), adjacency)
    variances = np.diag(np.linalg.pinv(dense_laplacian(adjacency), hermitian=True, rtol=1e-10))
    parts = [variances[graph.component_labels == label] for label in range(graph.n_components)]
    dense = [np.exp(np.log(part).mean()) if len(part) > 1 else np.nan for part in parts]
    np.testing.assert_allclose(graph.scaling_factors, dense, rtol=1e-10)


def test_scaling_factors_by_hand():
    cycle, complete = [(1, 2), (2, 3), (3, 4), (4, 1)], combinations("abcd", 2)
    graph = Graph.from_edges([("alone", None), *cycle, *complete, ("x", "y")])
    np.testing.assert_allclose(graph.scaling_factors, [np.nan, 5 / 16, 3 / 16, 1 / 4], rtol=1e-12)
