"""Spain over 25 years through ``bayesmap fit``: whole, then killed half way and resumed, and its report in Chromium.

    python benchmarks/country_command.py --data DIR [--out DIR]

DIR holds spain_lung_cancer.csv.gz and spain.gpkg. It needs Playwright, Chromium and 10 GB of disk.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import bayesmap as bm

FORMULA = "obs ~ bym2(id) + rw1(year) + iid(id):iid(year)"
#: Resolves once the page has drawn its next frame.
DRAWN = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


def arguments_for(data: Path, out: Path) -> list:
    files = [data / "spain_lung_cancer.csv.gz", "--map", data / "spain.gpkg", "--out", out]
    return [
        "-m",
        "bayesmap",
        "fit",
        *files,
        "--formula",
        FORMULA,
        "--expected",
        "exp",
        "--seed",
        1,
        "--quiet",
    ]


def launch(data: Path, out: Path, *flags: object) -> subprocess.Popen:
    return subprocess.Popen([sys.executable, *map(str, [*arguments_for(data, out), *flags])])


def finish(title: str, process: subprocess.Popen) -> None:
    started = time.perf_counter()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{title} failed.")
    print(
        f"{title}: {time.perf_counter() - started:.0f} s, {usage.ru_maxrss * 1024 / 1e9:.2f} GB", flush=True
    )


def draws_in(checkpoint: Path) -> int:
    if not (checkpoint / "state.npz").exists():
        return 0
    with np.load(checkpoint / "state.npz") as state:
        return state["scalars"].shape[1]


def resume(data: Path, out: Path) -> None:
    finish("The whole command", launch(data, out / "whole"))
    whole, checkpoint = bm.load(out / "whole" / "fit.nc"), out / "checkpoint"
    print(f"Of that, the fit: {whole.run.seconds:.0f} s, thinned by {whole.run.thin}.", whole.diagnose())

    process = launch(data, out / "resumed", "--checkpoint", checkpoint)
    while process.poll() is None and (saved := draws_in(checkpoint)) < 0.4 * whole.run.draws:
        time.sleep(1)
    time.sleep(3)  # So that it dies between two writes.
    process.kill()
    print(f"Killed (status {process.wait()}) with {saved} of {whole.run.draws} draws per chain saved.")
    finish("Resumed", launch(data, out / "resumed", "--checkpoint", checkpoint))
    one, other = whole.posterior.draws, bm.load(out / "resumed" / "fit.nc").posterior.draws
    same = all(np.array_equal(one.field(name), other.field(name)) for name in one.spans)
    print(f"The same draws: {same and np.array_equal(one.scalars, other.scalars)}.", flush=True)


def browse(report: Path) -> None:
    print(f"The report: {report.stat().st_size / 1e6:.1f} MB")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1280, "height": 900})
        steps = {
            "Open": lambda: page.goto(report.absolute().as_uri()),
            "Point at an area": lambda: page.hover("#map-mean .map"),
            "Another year": lambda: page.select_option("#layer", index=3),
            "Zoom": lambda: page.dblclick("#map-mean .map"),
            "Search the table": lambda: page.fill("#search", "28079"),
        }
        for title, step in steps.items():
            started = time.perf_counter()
            step()
            page.evaluate(DRAWN)
            print(f"{title}: {time.perf_counter() - started:.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--out", type=Path, help="a new folder in which to keep the results")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.out or Path(scratch)
        resume(options.data, folder)
        browse(folder / "whole" / "report.html")
