"""The size of an atlas of twenty diseases on 3,000 areas, and how soon Chromium makes it usable.

    python benchmarks/atlas.py [--map FILE] [--areas 3000] [--diseases 20] [--keep atlas.html]

Without a map, the areas are random cells with winding borders. The page is that of a joint fit, with every
correlation, but nothing is fitted: the draws are simulated, since only their number and spread matter to the page.
For comparison, the report of one of the diseases is opened in the same run.
"""

import argparse
import shutil
import tempfile
import time
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from playwright.sync_api import Browser, sync_playwright
from scipy import stats

import bayesmap as bm
from bayesmap.inference.draws import Draws
from bayesmap.results.posterior import Posterior
from bayesmap.results.protocol import Run

SITES = ["lung", "breast", "prostate", "colon", "rectum", "bladder", "melanoma", "kidney", "pancreas"]
SITES += ["stomach", "leukaemia", "lymphoma", "uterus", "ovary", "oesophagus", "liver", "brain", "thyroid"]
SITES += ["larynx", "myeloma"]
CHAINS, DRAWS, REPEATS = 4, 250, 5
#: After two frames, the first has been painted.
PAINTED = "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


def winding_cells(n_areas: int, rng: np.random.Generator) -> gpd.GeoDataFrame:
    """Half of the areas crowd into towns. Borders wind at every scale down to 100 metres."""
    side, towns = 600_000, rng.uniform(0.1, 0.9, (12, 2))
    crowded = towns[rng.integers(len(towns), size=n_areas // 2)] + rng.normal(0, 0.03, (n_areas // 2, 2))
    centres = side * np.vstack([crowded, rng.random((n_areas - len(crowded), 2))]).clip(0.001, 0.999)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(centres)))
    cells = shapely.segmentize(shapely.intersection(cells, shapely.box(0, 0, side, side)), 100)
    waves = [(length, rng.normal(size=2), rng.uniform(0, 7)) for length in np.geomspace(200, 80_000, 30)]

    def bent(points: np.ndarray) -> np.ndarray:
        # Each wave slides points along its crests, which cannot make two borders cross.
        for length, direction, phase in waves:
            x, y = direction / np.hypot(*direction)
            points = points + 0.3 * length * np.sin(points @ (x, y) / length + phase)[:, None] * (-y, x)
        return points.round(1)

    return gpd.GeoDataFrame(geometry=shapely.make_valid(shapely.transform(cells, bent)), crs=3035)


def areas_of(file: Path | None, n_areas: int, rng: np.random.Generator) -> gpd.GeoDataFrame:
    """Of a larger map, the areas that are nearest to its middle."""
    shapes = winding_cells(n_areas, rng).geometry if file is None else bm.read(file).geometry
    centres = shapely.get_coordinates(shapely.centroid(shapes.to_numpy()))
    kept = np.argsort(np.hypot(*(centres - np.median(centres, axis=0)).T))[:n_areas]
    ids = [f"{number:05}" for number in range(len(kept))]
    names = [f"Municipality {number}" for number in range(len(kept))]
    return gpd.GeoDataFrame({"id": ids, "name": names}, geometry=shapes.iloc[kept].to_numpy(), crs=shapes.crs)


def simulated(areas: gpd.GeoDataFrame, n_diseases: int, rng: np.random.Generator) -> pd.DataFrame:
    """Each disease is a mixture of five smooth patterns. Counts of 1 to 4 are suppressed."""
    places = shapely.get_coordinates(shapely.centroid(areas.geometry.to_numpy()))
    places = (places - places.mean(axis=0)) / places.std(axis=0)
    patterns = np.sin(places @ rng.normal(0, 2, (2, 5)) + rng.uniform(0, 7, 5))
    truth = patterns @ rng.normal(0.04, 0.11, (5, n_diseases)) + rng.normal(0, 0.06, (len(areas), n_diseases))
    people = rng.lognormal(9.5, 1.1, len(areas)).round()
    cases = rng.poisson(people[:, None] * np.geomspace(4e-3, 2e-4, n_diseases) * np.exp(truth)).ravel()
    names = [*SITES, *(f"site {number}" for number in range(len(SITES) + 1, n_diseases + 1))][:n_diseases]
    table = pd.MultiIndex.from_product([areas["id"], names], names=["id", "disease"]).to_frame(index=False)
    return table.assign(
        observed=np.where((cases > 0) & (cases < 5), "1-4", cases.astype(str)),
        people=np.repeat(people, n_diseases),
        truth=truth.ravel(),
    )


def with_simulated_draws(model: bm.Model, truth: np.ndarray, rng: np.random.Generator) -> bm.Fit:
    """Log risks that scatter about the truth, the more widely the fewer cases are expected."""
    store, codes, names = Draws(model, CHAINS), model.diseases.codes, list(model.diseases.levels)
    alike = np.corrcoef([truth[codes == code] for code in range(len(names))])
    centres = [0.0 if name in model.coefficients.sampled_names else 0.5 for name in store.scalar_names]
    store.scalars = centres + rng.normal(0, 0.001, (CHAINS, DRAWS, len(centres)))
    covariances = stats.wishart(200, alike).rvs((CHAINS, DRAWS), random_state=rng)
    (one, other), variances = np.triu_indices(len(names), 1), np.einsum("...ii->...i", covariances)
    store.scalars[..., list(map(store.scalar_names.index, model.correlations[0].names))] = covariances[
        ..., one, other
    ] / np.sqrt(variances[..., one] * variances[..., other])
    fields, widths = (
        np.zeros((CHAINS, DRAWS, store.width), store.dtype),
        (model.outcome.expected + 50) ** -0.5,
    )
    for term in model.terms:
        (rows, columns), block = term.design.nonzero(), term.blocks[0]
        effect = truth[rows] + widths[rows] * rng.normal(size=(CHAINS, DRAWS, len(rows)))
        fields[:, :, store.spans[block.name].start + columns] = (
            effect / Posterior(model, store).scale(block).mean()
        )
    store.segments = [fields]
    run = Run("block", 1, CHAINS, DRAWS, 1, False, 0.0, {"bayesmap": bm.__version__})
    return bm.Fit(Posterior(model, store), run)


def timed_uses(browser: Browser, path: Path, is_atlas: bool) -> dict[str, float]:
    """Seconds until each step has been answered and drawn. A screenshot cannot be taken before that."""
    page, found = browser.new_page(viewport={"width": 1366, "height": 900}), {}

    def timed(step: str, *actions) -> None:
        started = time.perf_counter()
        for action in actions:
            action()
        page.evaluate(PAINTED)
        page.screenshot(type="jpeg", quality=10)
        found[step] = time.perf_counter() - started

    def point() -> None:
        page.locator(".map:visible").first.click()
        page.wait_for_selector("#to-profile:not([hidden])" if is_atlas else "#tip", state="attached")

    timed("open, and click an area", lambda: page.goto(path.as_uri()), point)
    if is_atlas:
        timed(
            "search for an area",
            lambda: page.fill("#search", "01234"),
            lambda: page.press("#search", "Enter"),
        )
        timed("zoom out", lambda: page.click("#zoom-reset"))
        timed("tick one more disease", lambda: page.locator("#atlas [name=disease]").last.click())
        timed("show all the diseases", lambda: page.click("#atlas [data-choose=all]"))
        timed("ask for at least 2 high", lambda: page.select_option("#at-least", "2"))
    page.close()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--map", type=Path)
    parser.add_argument("--areas", type=int, default=3000)
    parser.add_argument("--diseases", type=int, default=20)
    parser.add_argument("--keep", type=Path, help="Where to keep the page.")
    asked, rng = parser.parse_args(), np.random.default_rng(1)
    warnings.simplefilter("ignore", bm.DataWarning)
    areas = areas_of(asked.map, asked.areas, rng)
    table, graph = simulated(areas, asked.diseases, rng), bm.Graph.from_polygons(areas, id="id")
    model = bm.models.multivariate(table, graph=graph, population="people")
    fit = with_simulated_draws(model, table["truth"].to_numpy(), rng)
    fit.diagnose()  # A real fit has done this already.
    alone = bm.models.bym(table[table["disease"] == SITES[0]], graph=graph, population="people")

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        started = time.perf_counter()
        atlas = fit.atlas(asked.keep or Path(folder, "atlas.html")).resolve()
        seconds = time.perf_counter() - started
        report = alone.fit("laplace", 100, seed=1, progress=False).report(Path(folder, "report.html"))
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        runs = [
            (timed_uses(browser, atlas, True), timed_uses(browser, report, False)) for _ in range(REPEATS)
        ]
        own, other = (pd.DataFrame(each) for each in zip(*runs, strict=True))
        vertices = shapely.get_num_coordinates(areas.geometry.to_numpy()).sum()
        print(
            f"{asked.diseases} diseases, {len(areas):,} areas, {vertices:,} vertices; Chromium {browser.version}"
        )
        print(f"The atlas has {atlas.stat().st_size / 1e6:.1f} MB, and was written in {seconds:.0f} s.")
        print(f"The report of one disease has {report.stat().st_size / 1e6:.1f} MB.\n")
    print(f"| Step | Median of {REPEATS}, s | Slowest, s | Ratio to the report |\n|---|---|---|---|")
    for step, times in own.items():
        ratio = f"{times.median() / other[step].median():.1f}" if step in other else ""
        print(f"| {step} | {times.median():.2f} | {times.max():.2f} | {ratio} |")


if __name__ == "__main__":
    main()
