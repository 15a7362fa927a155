import pytest

import bayesmap as bm


@pytest.fixture(scope="session")
def lip_cancer():
    return bm.datasets.scotland()


@pytest.fixture(scope="session")
def lip_fits(lip_cancer):
    graph = bm.Graph.from_polygons(lip_cancer, id="id")
    return {
        name: bm.Model(f"observed ~ {terms}", lip_cancer, graph, "expected", area="id").fit(
            seed=1, progress=False
        )
        for name, terms in {
            "plain": "aff",
            "independent": "aff + iid(id)",
            "spatial": "aff + bym2(id)",
        }.items()
    }
