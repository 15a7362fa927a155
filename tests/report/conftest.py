import shutil
import warnings

import pandas as pd
import pytest

import bayesmap as bm
from tests.report.samples import HOSTILE, grid


def quietly_fitted(formula, data, graph=None, fit=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bm.DataWarning)
        warnings.simplefilter("ignore", bm.ConvergenceWarning)
        return bm.Model(formula, data, graph, **options).fit(seed=1, progress=False, **(fit or {}))


@pytest.fixture(scope="session")
def scotland():
    return quietly_fitted("observed ~ aff + bym2(id)", bm.datasets.scotland(), expected="expected")


@pytest.fixture(scope="session")
def awkward():
    """Hostile names, a hidden and a missing count, an area without a row, and too few draws."""
    areas = grid(3, 2).assign(name=[*HOSTILE, "Águilas", "Plain"])
    data = pd.DataFrame(
        {
            "id": list("edcba"),
            "y": ["12", "", "1-4", "0", "30"],
            "e": [9.0, 7, 5, 4, 11],
            "<b>x": [1, 5, 2, 4, 3],
        }
    )
    graph = bm.Graph.from_polygons(areas, id="id")
    return quietly_fitted("y ~ `<b>x` + bym2(id)", data, graph, {"draws": 20}, expected="e")


@pytest.fixture(scope="session")
def panel():
    """Area a is high in 2001 only, and f has no row for 2002."""
    data = pd.DataFrame({"id": list("abcdef" * 2), "year": [2001] * 6 + [2002] * 6, "y": 50, "e": 50.0})
    data = data.assign(y=[200] + [50] * 11, cell=[f"c{row}" for row in range(12)]).iloc[:-1]
    graph = bm.Graph.from_polygons(grid(3, 2), id="id")
    return quietly_fitted(
        "y ~ iid(cell)", data, graph, {"method": "laplace"}, expected="e", area="id", time="year"
    )


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    found = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    # Stopped with the module's tests, because its event loop would break later tests that run notebooks.
    with playwright.sync_playwright() as driver:
        path = found or shutil.which(driver.chromium.executable_path)
        if path is None:
            pytest.skip("Chromium is not on PATH; install it, or run 'playwright install chromium'")
        launched = driver.chromium.launch(executable_path=path)
        yield launched
        launched.close()


@pytest.fixture
def visit(browser):
    """Opens a page, and afterwards requires that it raised no error and fetched nothing."""
    faults, contexts = [], []

    def open_page(path, **device):
        contexts.append(browser.new_context(**{"viewport": {"width": 1280, "height": 900}, **device}))
        page = contexts[-1].new_page()
        page.set_default_timeout(15_000)
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []
