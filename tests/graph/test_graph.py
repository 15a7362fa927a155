"""Graphs from Python objects, and what a graph can do."""

import pickle
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from bayesmap import Graph, datasets
from tests.graph.checks import linked, no_warnings, noted, pairs, refused

pytestmark = no_warnings

#: A path of three areas, and an island.
PATH = np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0]])


def as_neighbours(matrix, ids):
    return {area: [ids[j] for j in np.flatnonzero(row)] for area, row in zip(ids, matrix, strict=True)}


def as_edges(matrix, ids):
    return [(ids[i], ids[j]) for i, j in zip(*matrix.nonzero(), strict=True)]


FROM_WEIGHTS = {
    "dense": Graph.from_matrix,
    "sparse": lambda matrix, ids: Graph.from_matrix(sparse.coo_matrix(matrix), np.array(ids)),
    "labelled": lambda matrix, ids: Graph.from_matrix(pd.DataFrame(matrix, ids, ids).iloc[:, ::-1]),
}
FROM_LISTS = {
    **FROM_WEIGHTS,
    "neighbours": lambda matrix, ids: Graph.from_neighbours(as_neighbours(matrix, ids)),
}
BUILDERS = {
    **FROM_LISTS,
    "edges both ways": lambda matrix, ids: Graph.from_edges(as_edges(matrix, ids), ids),
    "table of edges": lambda matrix, ids: Graph.from_edges(
        pd.DataFrame(as_edges(np.triu(matrix), ids), columns=["from", "to"]), pd.Series(ids)
    ),
}


def each(builders):
    return pytest.mark.parametrize("builder", builders.values(), ids=builders)


@pytest.fixture
def build(builder, ids, order):
    return lambda matrix: builder(matrix[np.ix_(order, order)], [ids[place] for place in order])


@each(BUILDERS)
@pytest.mark.parametrize(
    ("links", "factors"),
    [
        ([(0, 1)], [1 / 4, 1 / 4, np.nan, np.nan]),
        ([(0, 1), (2, 3)], [1 / 4] * 4),
        ([(1, 2), (2, 3)], [np.nan, *[(50 / 729) ** (1 / 3)] * 3]),
        ([], [np.nan] * 4),
    ],
    ids=["islands last", "two components", "island first", "no edges"],
)
def test_islands_and_components_in_any_order_and_id_type(build, ids, order, links, factors):
    matrix = np.zeros((4, 4))
    for i, j in links:
        matrix[i, j] = matrix[j, i] = 1
    graph = build(matrix)
    assert graph.ids == [ids[place] for place in order]
    assert {type(area) for area in graph.ids} == {type(ids[0])}
    assert pairs(graph) == linked(*((ids[i], ids[j]) for i, j in links))
    assert (graph.n_links, graph.n_components) == (2 * len(links), 4 - len(links))
    assert graph.islands == [ids[place] for place in order if np.isnan(factors[place])]
    np.testing.assert_allclose(graph.scaling_factors[graph.component_labels], np.array(factors)[order])


@each(FROM_LISTS)
def test_a_one_way_link_is_named(build, ids):
    matrix = PATH.copy()
    matrix[1, 0] = 0
    with pytest.raises(ValueError, match="not symmetric") as caught:
        build(matrix)
    assert f"'{ids[0]}' lists '{ids[1]}'" in str(caught.value)


@each(BUILDERS)
def test_a_self_link_is_named(build, ids):
    refused(f"own neighbour.*'{ids[1]}'–'{ids[1]}'", build, PATH + np.diag([0, 1, 0, 0]))


@each(FROM_WEIGHTS)
def test_row_standardised_weights_are_the_binary_graph(build, ids):
    graph = noted("row-standardised", build, PATH / np.maximum(PATH.sum(axis=1, keepdims=True), 1))
    assert pairs(graph) == linked(ids[:2], ids[1:3])
    assert set(graph.adjacency.data) == {1.0}


@pytest.mark.parametrize("weight", [2, -1, 0.3, np.nan, np.inf])
def test_other_weights_are_refused(weight):
    refused("'a'–'b' has weight", Graph.from_matrix, [[0, weight], [weight, 0]], ["a", "b"])


@pytest.mark.parametrize("kind", [np.array, np.ndarray.tolist, sparse.csr_array, pd.DataFrame])
def test_an_unlabelled_matrix_needs_ids(kind):
    refused("ids=", Graph.from_matrix, kind(PATH))
    assert Graph.from_matrix(kind(PATH), list("dcba")).islands == ["a"]


def test_a_labelled_matrix_is_joined_to_ids_by_label():
    frame = pd.DataFrame(PATH, list("abcd"), list("abcd"))
    graph = Graph.from_matrix(frame, ids=list("dbac"))
    assert (graph.ids, pairs(graph)) == (list("dbac"), linked("ab", "bc"))
    refused("'d' and 'z'", Graph.from_matrix, frame, ids=list("abcz"))


@pytest.mark.parametrize(
    ("pattern", "builder", "arguments"),
    [
        ("shape", Graph.from_matrix, (PATH, ["a", "b"])),
        ("table of numbers", Graph.from_matrix, ([[0, "x"], [1]], ["a", "b"])),
        ("as a list", Graph.from_matrix, (PATH, "abcd")),
        ("'1' is given twice", Graph.from_matrix, (PATH, [1, 2, 3, "1"])),
        ("number 2 has no id", Graph.from_matrix, (PATH, [1, None, 3, 4])),
        ("no areas", Graph.from_edges, ([],)),
        ("as a list", Graph.from_edges, (np.array(3),)),
        ("Edge 1", Graph.from_edges, (sparse.csr_array(PATH),)),
        ("Edge 2", Graph.from_edges, ([("a", "b"), "bc"],)),
        ("3 columns", Graph.from_edges, (pd.DataFrame([[1, 2, 3]]),)),
        ("'z' is not an area", Graph.from_edges, ([("a", "z")], ["a", "b"])),
        ("from_neighbours", Graph.from_edges, ({"a": ["b"]},)),
        ("'b' has no entry", Graph.from_neighbours, ({"a": ["b"]},)),
        ("libpysal W or Graph", Graph.from_libpysal, (PATH,)),
    ],
)
def test_faulty_arguments(pattern, builder, arguments):
    refused(pattern, builder, *arguments)


def test_uneven_lists_get_a_note():
    graph = noted("'b'–'c' only one way", Graph.from_edges, [("a", "b"), ("b", "a"), ("b", "c")])
    assert pairs(graph) == linked("ab", "bc")
    assert noted("more than once", Graph.from_neighbours, {"a": ["b", "b"], "b": ["a"]}).n_links == 2


@pytest.mark.filterwarnings("default")
def test_libpysal_both_ways(ids, order):
    libpysal = pytest.importorskip("libpysal")
    shuffled = [ids[place] for place in order]
    weights = libpysal.weights.W(as_neighbours(PATH, ids), id_order=shuffled, silence_warnings=True)
    graph = Graph.from_libpysal(weights)
    assert (graph.ids, pairs(graph)) == (shuffled, linked(ids[:2], ids[1:3]))
    assert pairs(Graph.from_libpysal(graph.to_libpysal())) == pairs(graph)
    standardised = noted("row-standardised", Graph.from_libpysal, graph.to_libpysal().transform("r"))
    assert (pairs(standardised), standardised.islands) == (pairs(graph), [ids[3]])


def test_changes_give_a_new_graph_and_a_note():
    graph = Graph.from_matrix(PATH, list("abcd"))
    changed = graph.add_links([("d", "a"), ("a", "b")]).remove_links([("c", "b")])
    assert pairs(changed) == linked("ab", "ad")
    assert changed.notes == ("Added 1 link: 'a'–'d'.", "Removed 1 link: 'b'–'c'.")
    assert pairs(graph.subgraph(["c", "d", "b"])) == linked("bc")
    assert graph.to_edges().to_numpy().tolist() == [["a", "b"], ["b", "c"]]
    refused("no link 'a'–'c'", graph.remove_links, [("a", "c")])
    refused("own neighbour", graph.add_links, [("a", "a")])
    refused("needs polygons", graph.connect_islands)
    graph.adjacency.data[:] = 0
    assert graph.neighbours("b") == ["a", "c"]
    assert pairs(graph) == linked("ab", "bc")


def test_equality_ignores_order_and_id_type():
    graph = Graph.from_edges([(1, 2), (2, 3)])
    assert {graph} == {Graph.from_edges([("3", "2"), (2.0, 1.0)])} == {pickle.loads(pickle.dumps(graph))}
    assert graph != Graph.from_edges([(1, 3), (2, 3)])


def test_display_keeps_text_as_text():
    graph = Graph.from_edges([("a", "b"), ("<script>", None)])
    assert repr(graph) == "<Graph: 3 areas, 2 links (1 pair), 2 components, 1 island ('<script>')>"
    assert "&lt;script&gt;" in graph._repr_html_()
    assert "<script>" not in graph._repr_html_()


@pytest.mark.parametrize(
    ("make", "labels"),
    [
        (lambda: Graph.from_polygons(datasets.scotland(), id="id"), {"Orkney", "Shetland", "Western Isles"}),
        (lambda: Graph.from_edges([*map(tuple, ["ab", "bc", "xy"]), ("$^$", None)]), {*"abcxy", "$^$"}),
        (lambda: Graph.from_edges([], ids=["a"]), {"a"}),
    ],
)
def test_plot_draws_each_pair_and_names_the_islands(make, labels):
    graph = make()
    ax = graph.plot()
    ax.figure.canvas.draw()
    plt.close(ax.figure)
    (segments,) = (each.get_segments() for each in ax.collections if hasattr(each, "get_segments"))
    assert len(segments) == graph.n_links // 2
    assert all(np.linalg.norm(start - end) > 0 for start, end in segments)
    assert {text.get_text() for text in ax.texts} == labels


@pytest.mark.slow
def test_files_and_matrices_need_no_heavy_library():
    program = f"""
import sys
from bayesmap.graph import Graph
Graph.read({str(datasets.path("scotland_breslow_clayton.gal"))!r}).scaling_factors
Graph.from_matrix([[0, 1], [1, 0]], ids=["a", "b"])._repr_html_()
print([name for name in ("geopandas", "shapely", "libpysal", "matplotlib", "pymc") if name in sys.modules])
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
