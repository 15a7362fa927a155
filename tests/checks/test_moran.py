from itertools import permutations

import numpy as np
import pytest

import bayesmap as bm
from bayesmap.checks.moran import morans_i
from tests.maps import lattice
from tests.reference import reference

CASES = [name for name in reference("moran") if name != "about"]


@pytest.mark.parametrize("name", CASES)
def test_it_equals_spdep(name):
    wanted = reference("moran")[name]
    if name.startswith("scotland"):
        data, key = bm.datasets.scotland(), "id"
        ratio = data["observed"] / data["expected"]
    else:
        data, key = bm.datasets.nc_sids(), "fips"
        ratio = data["sids_1974"] / data["births_1974"]
    if "breslow" in name:
        graph = bm.Graph.read(bm.datasets.path("scotland_breslow_clayton.gal"))
    else:
        graph = bm.Graph.from_polygons(data, id=key)
    found = morans_i(ratio.set_axis(data[key])[graph.ids].to_numpy(), graph.adjacency, name.endswith("_W"))
    assert [found.statistic, found.expectation, found.variance, found.z] == pytest.approx(
        [wanted[figure] for figure in ("I", "expectation", "variance_randomisation", "z")], rel=1e-9
    )


def test_its_moments_are_those_of_every_shuffle():
    shuffles = np.array(list(permutations([0.0, 1, 1.5, 4, 9, 20]))).T
    found = morans_i(shuffles, lattice(2, 3))
    assert found.statistic.mean() == pytest.approx(found.expectation)
    assert found.variance == pytest.approx(found.statistic.var())
