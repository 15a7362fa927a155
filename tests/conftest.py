import gc
import time
from importlib import import_module
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings
from matplotlib import pyplot

from bayesmap.progress import Progress

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")
gc.set_threshold(50_000)  # With so many libraries loaded, frequent collections cost a twentieth of the time.

STARTED = time.monotonic()


def pytest_addoption(parser):
    parser.addoption("--minutes", type=float, help="skip the slow tests that would start later than this")


def pytest_xdist_setupnodes():
    # The day's first import of ArviZ 0 writes a file, and fails if another worker is writing it too.
    import_module("arviz")
    # Otherwise every worker compiles the same, and whichever command runs first says that it does.
    import_module("bayesmap.fitting.compiling").compile_ahead(Progress(False))


def pytest_runtest_setup(item):
    minutes = item.config.getoption("--minutes")
    if minutes is not None and item.get_closest_marker("slow") and time.monotonic() - STARTED > 60 * minutes:
        pytest.skip("the time for slow tests has run out")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="session")
def validation():
    """The folder of large validation data, which may not be redistributed with the project."""
    folder = Path(__file__).parents[2] / "shared" / "data" / "validation"
    if not folder.is_dir():
        pytest.skip("the validation data are not on this machine")
    return folder
