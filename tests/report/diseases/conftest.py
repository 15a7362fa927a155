import pytest

import bayesmap as bm
from tests import several
from tests.report.conftest import quietly_fitted
from tests.report.samples import HOSTILE


@pytest.fixture(scope="session")
def joint():
    """The rows are in no order, so that a figure in the wrong cell shows."""
    data = several.counts().sample(frac=1, random_state=2)
    return several.fitted(several.CORRELATED, data, population="people", draws=50)


@pytest.fixture(scope="session")
def yearly():
    formula = f"{several.SHARED} + rw1(year, by=disease, separate=True)"
    data = several.counts(several.NAMES[:2], [9, 10, 11]).sample(frac=1, random_state=2)
    return several.fitted(formula, data, draws=50)


@pytest.fixture(scope="session")
def gappy():
    """Hostile names. The first disease's count is hidden in a00 and missing in a01, and it has no row in a02."""
    data = several.counts(HOSTILE[:2]).astype({"y": str}).rename(columns={"disease": "<i>site"})
    data.loc[[0, 1], "y"] = "1-9", ""
    areas = several.squares()
    areas["name"] = [*HOSTILE, "Águilas", *(f"Place {number}" for number in range(5, len(areas)))]
    return several.fitted("y ~ bym2(id, across=`<i>site`)", data.drop(2), map=areas, draws=20)


@pytest.fixture(scope="session")
def apart():
    """Lung is exact, on the whole map. Liver is approximate, on a map in another order that lacks the top row."""
    data, areas = several.counts(), several.squares()
    lung, liver = data.query("disease == 'lung'"), data.query("disease == 'liver' and id < 'a30'")
    part = bm.Graph.from_polygons(areas[29::-1].to_crs(4326), id="id")
    return {
        "liver": quietly_fitted("y ~ bym2(id)", liver, part, {"method": "laplace"}, expected="e"),
        "lung": quietly_fitted("y ~ bym2(id)", lung, map=areas, expected="e"),
    }
