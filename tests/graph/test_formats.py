import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesmap import DataWarning, Graph, InputError, datasets
from tests.graph.checks import linked, no_warnings, noted, pairs, quietly, refused

pytestmark = no_warnings

SUFFIXES = [".gal", ".csv", ".graph", ".bugs"]
#: The path 1-2-3 and the island 4, as other programs write them.
WITH_IDS = [
    (".gal", "0 4 map id\n1 1\n2\n2 2\n1 3\n3 1\n2\n4 0\n\n"),
    (".gal", "4\n4 0\n2 2\n3\n1\n1 1\n2\n3 1\n2"),
    (".txt", "4\n4 0\n\n1 1\n2\n2 2\n1 3\n3 1\n2\n"),
    (".csv", "from,to\n1,2\n2,3\n4,\n"),
    (".csv", "1;2\n2;1\n2;3\n3;2\n4\n"),
    (".csv", "sep=;\nnode1;node2\n 1 ; 2 \n\n2;3\n4;\n"),
    (".csv", '"","i","j"\n"1",1,2\n"2",2,3\n"3",4,\n'),
    (".csv", "focal,neighbor,weight\n1,2,1\n2,1,1\n2,3,1\n3,2,1\n4,4,0\n"),
    (".csv", "to,from\n2,1\n3,2\n,4\n"),
    (".txt", "1\t2\n2\t3\n4\n"),
]
NUMBERED = [
    (".graph", "4\n1 1 2\n2 2 1 3\n3 1 2\n4 0\n"),
    (".adj", "# made by hand\n4\n3 0\n0 1 1\n1 2 0 2\n2 1 1\n"),
    (".dat", "4 1 1 2 2 2 1 3 3 1 2 4 0"),
    (".txt", "list( num = c(1, 2, 1, 0\n),\nadj = c(\n2,\n3, 1,\n2\n),\nsumNumNeigh = 4)"),
    (".R", "adj <-\nc(2L, 1L, 3L, 2L)\nweights <- rep(1, 4)\nnum <- c(1:2, 1L, 0L) # islands\n"),
    (".txt", "list(N=4, O=c(5, 1, 0, 2), num=c(1.00000E+00, 2.00000E+00, 1, 0), adj=c(2, 1, 3, 2))"),
]
SAVINGS = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "Windows": lambda text: text.replace("\n", "\r\n").encode() + b"\x1a",
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "Markdown": lambda text: f"```text\n{text}\n```\n".encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize(("suffix", "text"), WITH_IDS + NUMBERED)
def test_files_of_other_programs(saved, suffix, text, saving):
    path = saved(SAVINGS[saving](text), suffix + ".gz" * (saving == "gzip"))
    graph = Graph.read(path, ids=list("1234") if (suffix, text) in NUMBERED else None)
    assert (pairs(graph), graph.islands) == (linked("12", "23"), ["4"])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_round_trip_in_any_order_and_id_type(tmp_path, suffix, ids, order):
    graph = Graph.from_edges([ids[:2], ids[1:3]], ids=[ids[place] for place in order])
    quietly(graph.write, path := tmp_path / f"graph{suffix}")
    wanted = ids if suffix in (".gal", ".csv") else graph.ids
    again = Graph.read(path, ids=wanted)
    assert (again.ids, pairs(again)) == (wanted, pairs(graph))


def test_what_is_written(tmp_path):
    graph = Graph.from_edges([(1, 2), (2, 3), (4, None)])
    bugs = "list(num = c(\n1, 2, 1, 0\n),\nadj = c(\n2, 1, 3, 2\n),\nsumNumNeigh = 4)\n"
    for suffix, text in WITH_IDS[0], WITH_IDS[3], NUMBERED[0], (".bugs", bugs):
        graph.write(path := tmp_path / f"graph{suffix}")
        assert path.read_text() == text
    Graph.from_edges([("=1+1", "@b")]).write(path := tmp_path / "formula.csv")
    assert path.read_text() == "from,to\n'=1+1,'@b\n"
    refused("which format", graph.write, tmp_path / "graph.xyz")
    refused("cannot hold the id 'New York'", Graph.from_edges([("New York", "b")]).write, tmp_path / "a.gal")


@pytest.mark.filterwarnings("default")
def test_libpysal_reads_our_gal_files(tmp_path):
    libpysal = pytest.importorskip("libpysal")
    graph = Graph.from_polygons(datasets.scotland().assign(id=lambda frame: "S" + frame["id"]), id="id")
    graph.write(path := tmp_path / "scotland.gal")
    assert pairs(Graph.from_libpysal(libpysal.graph.read_gal(str(path)))) == pairs(graph)


@pytest.mark.parametrize("suffix", [".graph", ".bugs"])
def test_files_without_ids_say_so(tmp_path, suffix):
    with pytest.warns(DataWarning, match="holds no ids"):
        Graph.from_edges([("b", "a")]).write(path := tmp_path / f"graph{suffix}")
    assert noted("holds no ids", Graph.read, path).ids == [1, 2]
    refused("2 areas, but ids= has 3", Graph.read, path, ids=list("abc"))


def test_a_file_is_joined_to_ids_by_label(saved):
    path = saved("0 2 map fips\n6037 1\n6059\n6059 1\n6037\n", ".gal")
    assert noted("leading zeros", Graph.read, path, ids=["06059", "06037"]).ids == ["06059", "06037"]
    refused("no entry for '1'", Graph.read, path, ids=[6037, 6059, 1])
    refused("'6059'", Graph.read, path, ids=[6037, 1])
    assert Graph.read(saved("a,b\n", ".csv"), ids=list("cab")).islands == ["c"]


def test_record_numbers_in_a_gal_file(saved):
    path = saved("3\n1 1\n2\n2 1\n1\n3 0\n", ".gal")
    assert noted("only numbers its areas", Graph.read, path, ids=list("cab")).islands == ["b"]
    assert noted("taken as ids.*numbers='positions'.*map=", Graph.read, path, ids=[3, 1, 2]).islands == [3]
    assert Graph.read(path, ids=[3, 1, 2], numbers="ids").islands == [3]
    assert Graph.read(path, ids=[3, 1, 2], numbers="positions").islands == [2]
    assert Graph.read(path, ids=[2, 1, 3]).islands == [3]  # The two readings agree.
    assert Graph.read(saved("0 3 map id\n1 1\n2\n2 1\n1\n3 0\n", ".gal"), ids=[3, 1, 2]).islands == [3]
    refused("Choose 'ids' or", Graph.read, path, ids=[3, 1, 2], numbers="rows")
    refused("applies only", Graph.read, path, numbers="ids")
    refused("holds no positions", Graph.read, path, ids=[1, 2], numbers="positions")
    assert Graph.read(path, ids=[3, 1, 2], format="inla").islands == [2]


def test_edge_lists_that_need_a_note(saved):
    path = saved("Neighbours in 2020\n\nfrom,to\na,b\nb,c\n\nSource: the census\n", ".csv")
    assert pairs(noted("Skipped 2 lines", Graph.read, path)) == linked("ab", "bc")
    assert noted("first row as a link", Graph.read, saved("a,b\nc,d\n", ".csv")).n_links == 4
    path = saved("from;to;w\na;b;1\nb;a;0,5\nb;c;0,5\nc;b;1\n", ".csv")
    assert pairs(noted("row-standardised", Graph.read, path)) == linked("ab", "bc")
    path = saved("from,to\nCórdoba,Jaén\n".encode("cp1252"), ".csv")
    assert noted("cp1252", Graph.read, path).ids == ["Córdoba", "Jaén"]
    assert Graph.read(saved("from,to\nОмск,b\n".encode("cp1251"), ".csv"), encoding="cp1251").ids[0] == "Омск"


@pytest.mark.parametrize(
    ("pattern", "suffix", "text"),
    [
        ("'a' lists 'b'.*omits", ".gal", "2\na 1\nb\nb 0\n"),
        ("'1' lists '2'.*omits", ".graph", "2\n1 1 2\n2 0\n"),
        ("'1' lists '2'.*omits", ".bugs", "list(num=c(1, 0), adj=c(2))"),
        ("'a'–'a'", ".gal", "1\na 1\na\n"),
        ("'a'–'a'", ".csv", "from,to\na,a\n"),
        ("promises 3 areas", ".gal", "3\na 1\nb\nb 1\na\n"),
        ("has more", ".gal", "1\na 0\nb 0\n"),
        ("Line 2 gives 'a' 1 neighbour", ".gal", "2\na 1\nb c\n"),
        ("second entry for 'a'", ".gal", "2\na 0\na 0\n"),
        ("ends within", ".graph", "2\n1 1 2\n2 1"),
        ("lists 3", ".graph", "2\n1 1 3\n2 0"),
        ("adds up to 2", ".bugs", "list(num=c(1, 1), adj=c(2))"),
        ("file ends within", ".bugs", "list(num=c(1, 1), adj=c(2, 1"),
        ("no vector 'adj'", ".bugs", "list(num=c(1, 1))"),
        ("weight 2", ".csv", "from,to,w\na,b,2\nb,a,2\n"),
        ("from_matrix", ".csv", "0,1,0,0\n1,0,0,0\n0,0,0,1\n0,0,1,0\n"),
        ("from_matrix", ".csv", "0,1,1\n1,0,0\n1,0,0\n"),
        ("no links", ".csv", "id\na\nb\n"),
        ("Line 2 has 'road'.*from_edges", ".csv", "from,to,kind\na,b,road\n"),
        ("line 2.*hidden", ".csv", "from,to\na,b\u200b\n"),
        ("is a map", ".geojson", '{"type": "FeatureCollection"}'),
        ("empty", ".gal", ""),
        ("empty", ".csv", " \n"),
    ],
)
def test_faulty_files(saved, pattern, suffix, text):
    refused(pattern, Graph.read, saved(text, suffix))


def test_missing_file_and_unknown_format(tmp_path):
    refused("no file", Graph.read, tmp_path / "absent.gal")
    refused("'winbugs'", Graph.read, tmp_path / "absent.gal", format="winbug")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@st.composite
def graphs(draw):
    characters = st.sampled_from("ab01 ,;|\"'=-#(é") | st.characters(codec="utf-8")
    ids = draw(
        st.lists(st.text(characters, min_size=1, max_size=5).filter(str.strip), min_size=1, unique=True)
    )
    links = draw(st.lists(st.tuples(st.sampled_from(ids), st.sampled_from(ids))))
    return Graph.from_edges(sorted({tuple(sorted(link)) for link in links if link[0] != link[1]}), ids)


@pytest.mark.parametrize("suffix", SUFFIXES)
@given(graph=graphs())
def test_whatever_is_written_reads_back(folder, suffix, graph):
    try:
        quietly(graph.write, path := folder / f"written{suffix}")
    except InputError:
        assert any(" " in area or not area.isprintable() for area in graph.ids)
        return
    again = quietly(Graph.read, path, ids=None if suffix in (".gal", ".csv") else graph.ids)
    assert (set(again.ids), pairs(again)) == (set(graph.ids), pairs(graph))


PIECES = [b"", b"0", b"-1", b"1e99", b"9" * 30, b" ", b"\n", b",", b'"', b")", b"\0", b"\xff", b"NA", b"num="]


@pytest.mark.parametrize("format", [None, "gal", "inla", "winbugs", "csv"])
@given(
    sample=st.sampled_from(WITH_IDS + NUMBERED),
    edits=st.lists(st.tuples(st.integers(0, 80), st.integers(0, 4), st.sampled_from(PIECES)), max_size=4),
    ids=st.sampled_from([None, [4, 3, 2, 1], list("abcd")]),
)
def test_a_damaged_file_gives_a_graph_or_an_input_error(folder, format, sample, edits, ids):
    suffix, content = sample[0], bytearray(sample[1].encode())
    for start, length, piece in edits:
        content[start : start + length] = piece
    (path := folder / f"damaged{suffix}").write_bytes(content)
    try:
        matrix = quietly(Graph.read, path, ids=ids, format=format).adjacency.toarray()
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert (matrix == matrix.T).all() and set(matrix.flat) <= {0, 1} and not matrix.trace()
