import os
import subprocess
import sys
from itertools import combinations

import geopandas as gpd
import numpy as np
import pytest
from shapely import box

from bayesmap import Graph, limits
from tests.graph.checks import refused

COMPLETE = list(combinations(range(1, 7), 2))


@pytest.mark.parametrize("suffix", [".gal", ".csv", ".graph", ".bugs"])
@pytest.mark.parametrize("limit", ["ROWS", "LINKS", "FILE_BYTES"])
def test_a_file_is_read_at_a_limit_and_refused_past_it(tmp_path, monkeypatch, suffix, limit):
    Graph.from_edges(COMPLETE).write(path := tmp_path / f"graph{suffix}")
    amount = {"ROWS": 15 if suffix == ".csv" else 6, "LINKS": 30, "FILE_BYTES": path.stat().st_size}[limit]
    monkeypatch.setattr(limits, limit, amount)
    assert Graph.read(path, ids=range(1, 7)).n_links == 30
    monkeypatch.setattr(limits, limit, amount - 1)
    refused(f"limits.{limit}", Graph.read, path)


@pytest.mark.parametrize(("limit", "amount"), [("ROWS", 5), ("LINKS", 29)])
@pytest.mark.parametrize(
    "build",
    [
        lambda: Graph.from_edges(COMPLETE),
        lambda: Graph.from_matrix(1 - np.eye(6), range(6)),
        lambda: Graph.from_neighbours({i: set(range(6)) - {i} for i in range(6)}),
        lambda: Graph.from_polygons(gpd.GeoSeries([box(0, 0, 1, 1)] * 6, index=list("abcdef"))),
    ],
)
def test_objects_past_a_limit(monkeypatch, build, limit, amount):
    monkeypatch.setattr(limits, limit, amount)
    refused(f"limits.{limit}", build)


CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
import geopandas, shapely
from bayesmap import Graph, InputError
pile = geopandas.GeoSeries([shapely.box(0, 0, 1, 1)] * 20_000, index=map(str, range(20_000)))
for build, source in [*((Graph.read, path) for path in sys.argv[1:]), (Graph.from_polygons, pile)]:
    try:
        print(build(source))
    except InputError as error:
        print(str(error).rpartition("limits.")[2])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
@pytest.mark.slow
def test_the_real_limits_under_a_memory_cap(saved):
    os.truncate(huge := saved("1\n", ".gal"), limits.FILE_BYTES + 1)
    files = {
        huge: "FILE_BYTES.",
        saved("1,2\n" * (limits.ROWS + 2), ".csv"): "ROWS.",
        saved("999999999999\n", ".gal"): "ROWS.",
        saved("999999999999\n1 0\n", ".graph"): "ROWS.",
        saved("list(num=rep(0, 999999999999))", ".bugs"): "ROWS.",
        saved("2\na 999999999999\n", ".gal"): "LINKS.",
        saved("2\n1 999999999999\n", ".graph"): "LINKS.",
        saved("list(adj=1:999999999999)", ".bugs"): "LINKS.",
        saved("2\n" + "1 " * (limits.LINKS + 5), ".graph"): "LINKS.",
    }
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.check_output([sys.executable, "-c", CAPPED, *files], text=True, env=environment)
    for path in files:
        path.unlink()
    assert output.split() == [*files.values(), "LINKS."]
