"""How the time and memory of reading a download grow with its rows, beside pandas reading the same file.

python benchmarks/reading.py

A run is `surveil` up to the fit, in a process of its own. Its peak of memory is read from /proc, so it needs Linux.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import bayesmap as bm

REPEATS, LIST_AREAS, WIDE_WEEKS = 3, 400, 100


def line_list(n_rows: int, random: np.random.Generator) -> pd.DataFrame:
    days = pd.date_range("2022-01-03", periods=728).strftime("%Y-%m-%d").to_numpy()
    return pd.DataFrame(
        {
            "case_id": np.arange(n_rows),
            "id": random.integers(LIST_AREAS, size=n_rows) + 10_000,
            "date": random.choice(days, n_rows),
            "age": random.integers(99, size=n_rows),
            "sex": random.choice(["F", "M"], n_rows),
        }
    )


def wide_table(n_rows: int, random: np.random.Generator) -> pd.DataFrame:
    weeks = pd.date_range("2022-01-03", periods=WIDE_WEEKS, freq="7D").strftime("%G-W%V")
    counts = pd.DataFrame(random.poisson(9, (n_rows, WIDE_WEEKS)), columns=weeks)
    return counts.set_axis(pd.Index(np.arange(n_rows) + 10_000, name="id")).reset_index()


def squares(ids: np.ndarray) -> gpd.GeoDataFrame:
    y, x = np.divmod(np.arange(len(ids)), int(len(ids) ** 0.5))
    return gpd.GeoDataFrame(
        {"id": ids, "population": 50_000}, geometry=shapely.box(x, y, x + 1, y + 1), crs=3857
    )


def peak_megabytes() -> float:
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def measure(reader: str, folder: Path, kind: str) -> None:
    """Print the processor seconds and the megabytes, beyond those of a first run on a small file."""

    def stop(*_: object) -> None:
        raise StopIteration

    def read(name: str) -> None:
        if reader == "pandas":
            pd.read_csv(folder / f"{name}.csv")
            return
        options = {"wide": True} if kind == "wide_table" else {"time": "date"}
        data, areas = bm.read(folder / f"{name}.csv"), bm.read(folder / f"{name}.gpkg")
        try:
            bm.surveil(data, areas, population="population", on_read=stop, **options)
        except StopIteration:
            return

    warnings.simplefilter("ignore", bm.DataWarning)
    read("small")
    memory, started = peak_megabytes(), time.process_time()
    read("large")
    print(time.process_time() - started, peak_megabytes() - memory)


def least_cost(reader: str, folder: Path, kind: str) -> np.ndarray:
    command = [sys.executable, __file__, reader, str(folder), kind]
    return np.min(
        [list(map(float, subprocess.check_output(command).split())) for _ in range(REPEATS)], axis=0
    )


def main() -> None:
    print(
        "| Table | Rows | Seconds | MB | Times pandas | Growth of time | Growth of memory |\n"
        + "|---" * 7
        + "|"
    )
    for make, sizes in (line_list, (100_000, 1_000_000)), (wide_table, (1_000, 10_000)):
        before = None
        for n_rows in sizes:
            with tempfile.TemporaryDirectory() as name:
                for stem, size in ("small", sizes[0] // 100), ("large", n_rows):
                    table = make(size, np.random.default_rng(0))
                    table.to_csv(Path(name, f"{stem}.csv"), index=False)
                    squares(np.unique(table["id"])).to_file(Path(name, f"{stem}.gpkg"))
                own, peer = (least_cost(each, Path(name), make.__name__) for each in ("bayesmap", "pandas"))
            growth = "– | –" if before is None else "{:.1f} | {:.1f}".format(*own / before)
            figures = f"{n_rows:,} | {own[0]:.2f} | {own[1]:.0f} | {own[0] / peer[0]:.0f} | {growth}"
            print(f"| {make.__name__.replace('_', ' ')} | {figures} |", flush=True)
            before = own


if __name__ == "__main__":
    measure(sys.argv[1], Path(sys.argv[2]), sys.argv[3]) if len(sys.argv) > 1 else main()
