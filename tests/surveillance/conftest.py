import warnings

import pytest

import bayesmap as bm
from tests.report.conftest import browser  # noqa: F401
from tests.surveillance.samples import AREAS, COLUMNS, outbreak


@pytest.fixture(scope="session")
def found():
    return bm.surveil(outbreak(), AREAS, **COLUMNS, seed=1, progress=False)


@pytest.fixture
def quick():
    """`surveil` with too few draws to converge, for tests of all that comes before and after the sampler."""

    def run(data, areas=AREAS, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bm.DataWarning)
            warnings.simplefilter("ignore", bm.ConvergenceWarning)
            return bm.surveil(data, areas, **{**COLUMNS, "draws": 20, "chains": 2, "seed": 1, **options})

    return run
